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
from dxunc.grid.kernel import Runner, Task
from dxunc.grid.padding import standard_block, trim
from dxunc.model.arguments import ARGUMENT_TYPES
from dxunc.model.attributes import replace
from dxunc.model.pipeline import simulation
from dxunc.model.pipeline.one_test import one_test
from dxunc.model.setting import Setting
from dxunc.propagation import montecarlo
from dxunc.propagation.montecarlo import Draws, Simulation, Summary, batch_key, batch_seed, statistics

Shape = tuple[int, ...]

_VALUES_ON_CPU = 8_000_000  # numbers in memory at once
_VALUES_OFF_CPU = 64_000_000


def _batch(
    selection: Selection, count: int, setting: Setting, seed: Array
) -> tuple[list[Array], list[simulation.Parts]]:
    p_type = ARGUMENT_TYPES[selection.verb]
    test = one_test(p_type, setting)
    return test.values(selection.measures), test.simulate(selection.measures, batch_key(seed), count)


def _on_cpu(grid: Grid, selection: Selection, level: float, run: Simulation, block: Shape) -> Iterator[list[Summary]]:
    """Each block's summaries. NumPy sorts the draws, which it does much faster than XLA on a CPU."""
    batch = partial(_batch, selection, run.batch_size)
    task = Task(("simulate", selection, run.batch_size), batch, in_loops=True, quick_to_compile=grid.size == 1)

    def draw(part: Grid, seed: np.ndarray) -> list[Draws]:
        values, draws = on_grid(task, part, seed, block=block)
        return [Draws(value, *parts) for value, parts in zip(values, draws, strict=True)]

    for part in map(grid.part, regions(grid.shape, block)):
        yield montecarlo.simulate(run, level, partial(draw, part))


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
    blocks = jax.tree.map(lambda *arrays: np.stack(arrays), *(replace(setting, tables={}) for setting in settings))
    seeds = np.stack([batch_seed(run.seed, number) for number in range(run.batches)])
    task = Task(("all batches", selection, run.batch_size), partial(_all_batches, selection, run.batch_size))
    with Runner() as runner:
        runner.use(())
        by_block_and_batch = runner.fetch(runner(task, blocks, settings[0].tables, seeds, level))
    for index, part in enumerate(parts):
        padded = [jax.tree.map(itemgetter((index, number, ...)), by_block_and_batch) for number in range(run.batches)]
        batches = jax.tree.map(partial(trim, shape=part.shape), padded)
        *_, summaries = montecarlo.summarise(level, (list(zip(*batch, strict=True)) for batch in batches))
        yield summaries()


def simulate(grid: Grid, selection: Selection, level: float, run: Simulation) -> list[Summary]:
    """Each measure's summary, as arrays of the grid's shape."""
    whole: list[Summary] = []
    with devices.using(devices.for_small_work(work(grid, run))):
        way, values = (_on_cpu, _VALUES_ON_CPU) if devices.default_is_cpu() else (_off_cpu, _VALUES_OFF_CPU)
        block = standard_block(grid.shape, values // (run.batch_size * (3 * len(selection.measures) + 12)))
        for region, summaries in zip(regions(grid.shape, block), way(grid, selection, level, run, block), strict=True):
            whole = whole or jax.tree.map(lambda _: np.empty(grid.shape), summaries)
            for target, source in zip(jax.tree.leaves(whole), jax.tree.leaves(summaries), strict=True):
                target[region] = source
    return whole


def work(grid: Grid, run: Simulation | None) -> int:
    """The size of a computation in first-order points. The default draws at one point count as small work."""
    return grid.size if run is None else grid.size * run.draws // 2
