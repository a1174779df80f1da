"""Monte Carlo on a grid, a block of points and a batch of draws at a time."""

from collections.abc import Iterator
from functools import partial
from operator import itemgetter
from typing import cast

import jax
import numpy as np
from jax import Array
from jaxtyping import PyTree

from dxunc.checks import Floats
from dxunc.grid import devices
from dxunc.grid.axes import Grid, regions
from dxunc.grid.evaluate import on_grid, padded_setting
from dxunc.grid.fingerprint import Selection
from dxunc.grid.kernel import Task, call
from dxunc.grid.padding import standard_block, trim
from dxunc.model.arguments import ARGUMENT_TYPES
from dxunc.model.attributes import replace
from dxunc.model.pipeline import simulation
from dxunc.model.setting import Setting
from dxunc.propagation.montecarlo import Simulation, Summary, Tally, batch_key, batch_seed, statistics

Shape = tuple[int, ...]

_VALUES_ON_CPU, _VALUES_OFF_CPU = 8_000_000, 64_000_000  # numbers in memory at once


def _batch(
    selection: Selection, count: int, setting: Setting, seed: Array
) -> tuple[list[Array], list[simulation.Parts]]:
    p_type = ARGUMENT_TYPES[selection.verb]
    draws = simulation.simulate(p_type, selection.measures, count, setting, batch_key(seed))
    return simulation.values(p_type, selection.measures, setting), draws


def _on_cpu(grid: Grid, selection: Selection, level: float, run: Simulation, block: Shape) -> Iterator[list[Summary]]:
    """Each block's summaries. NumPy sorts the draws, which it does much faster than XLA on a CPU."""
    batch = partial(_batch, selection, run.batch_size)
    task = Task(("simulate", selection, run.batch_size), batch, in_loops=True, quick_to_compile=grid.size == 1)
    for part in map(grid.part, regions(grid.shape, block)):
        tallies = [Tally(level) for _ in selection.measures]
        for number in range(run.batches):
            values, draws = on_grid(task, part, batch_seed(run.seed, number), block=block)
            for tally, parts in zip(tallies, draws, strict=True):
                tally.add(*parts)
        yield [tally.summary(value) for tally, value in zip(tallies, values, strict=True)]


def _all_batches(
    selection: Selection, count: int, blocks: Setting, tables: PyTree, seeds: Array, level: float
) -> tuple[PyTree, PyTree]:
    """The values and each batch's statistics, by block and batch. Only one batch's draws exist at a time."""

    def one_batch(setting: Setting, seed: Array) -> tuple[PyTree, PyTree]:
        values, draws = _batch(selection, count, replace(setting, tables=tables), seed)
        return values, [statistics(level, *cast(list[Floats], parts)) for parts in draws]

    return jax.lax.map(lambda setting: jax.lax.map(partial(one_batch, setting), seeds), blocks)


def _off_cpu(grid: Grid, selection: Selection, level: float, run: Simulation, block: Shape) -> Iterator[list[Summary]]:
    """The same from one program, which leaves the draws on the device."""
    parts = [grid.part(region) for region in regions(grid.shape, block)]
    settings = [padded_setting(part, block) for part in parts]
    blocks = jax.tree.map(lambda *own: np.stack(own), *(replace(setting, tables={}) for setting in settings))
    seeds = np.stack([batch_seed(run.seed, number) for number in range(run.batches)])
    task = Task(("all batches", selection, run.batch_size), partial(_all_batches, selection, run.batch_size))
    found = call(task, blocks, settings[0].tables, seeds, level)
    for index, part in enumerate(parts):
        tallies = [Tally(level) for _ in selection.measures]
        for number in range(run.batches):
            padded = jax.tree.map(itemgetter((index, number, ...)), found)
            values, batches = jax.tree.map(partial(trim, shape=part.shape), padded)
            for tally, batch in zip(tallies, batches, strict=True):
                tally.add_statistics(batch)
        yield [tally.summary(value) for tally, value in zip(tallies, values, strict=True)]


def simulate(grid: Grid, selection: Selection, level: float, run: Simulation) -> list[Summary]:
    """Each measure's summary, as arrays of the grid's shape."""
    way, values = (_on_cpu, _VALUES_ON_CPU) if devices.default_is_cpu() else (_off_cpu, _VALUES_OFF_CPU)
    block = standard_block(grid.shape, values // (run.batch_size * (3 * len(selection.measures) + 12)))
    whole: list[Summary] = []
    for region, found in zip(regions(grid.shape, block), way(grid, selection, level, run, block), strict=True):
        whole = whole or jax.tree.map(lambda _: np.empty(grid.shape), found)
        for target, source in zip(jax.tree.leaves(whole), jax.tree.leaves(found), strict=True):
            target[region] = source
    return whole
