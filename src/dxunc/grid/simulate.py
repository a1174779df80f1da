"""Monte Carlo on a grid, a block of points and a batch of draws at a time."""

from functools import partial

import jax
import numpy as np
from jax import Array

from dxunc.grid.axes import Grid, regions
from dxunc.grid.evaluate import on_grid
from dxunc.grid.fingerprint import Selection
from dxunc.grid.kernel import Task
from dxunc.grid.padding import standard_block
from dxunc.model.arguments import ARGUMENT_TYPES
from dxunc.model.pipeline import simulation
from dxunc.model.setting import Setting
from dxunc.propagation.montecarlo import Simulation, Summary, Tally, batch_key, batch_seed

_VALUES_AT_ONCE = 8_000_000


def _batch(
    selection: Selection, count: int, setting: Setting, seed: Array
) -> tuple[list[Array], list[simulation.Parts]]:
    p_type = ARGUMENT_TYPES[selection.verb]
    draws = simulation.simulate(p_type, selection.measures, count, setting, batch_key(seed))
    return simulation.values(p_type, selection.measures, setting), draws


def simulate(grid: Grid, selection: Selection, level: float, run: Simulation) -> list[Summary]:
    """Each measure's summary, as arrays of the grid's shape."""
    batch = partial(_batch, selection, run.batch_size)
    task = Task(("simulate", selection, run.batch_size), batch, in_loops=True, quick_to_compile=grid.size == 1)
    most = _VALUES_AT_ONCE // (run.batch_size * (3 * len(selection.measures) + 12))
    block = standard_block(grid.shape, most)
    whole: list[Summary] = []
    for region in regions(grid.shape, block):
        part = grid.part(region)
        tallies = [Tally(level) for _ in selection.measures]
        for number in range(run.batches):
            values, draws = on_grid(task, part, batch_seed(run.seed, number), block=block)
            for tally, parts in zip(tallies, draws, strict=True):
                tally.add(*parts)
        found = [tally.summary(value) for tally, value in zip(tallies, values, strict=True)]
        whole = whole or jax.tree.map(lambda _: np.empty(grid.shape), found)
        for target, source in zip(jax.tree.leaves(whole), jax.tree.leaves(found), strict=True):
            target[region] = source
    return whole
