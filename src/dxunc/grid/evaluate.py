"""First-order results and budgets on a grid.

A small grid is one program with the measures stacked. A large one runs in stages: the shared work,
the measures' derivatives, the combination, and the limits. The stages keep XLA from moving small work
into the full-size loops or making full-size temporaries, so each field is written in a single pass.
"""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from dxunc.grid import devices as placement
from dxunc.grid import padding
from dxunc.grid.axes import Grid, Region, block_shape, regions
from dxunc.grid.fingerprint import Selection
from dxunc.grid.kernel import Runner, Task, call
from dxunc.model import budget, first_order
from dxunc.model.attributes import replace
from dxunc.model.measures import Measure
from dxunc.model.setting import Setting
from dxunc.model.views import VIEWS
from dxunc.propagation import intervals
from dxunc.propagation.combine import combine
from dxunc.propagation.intervals import Expansion, Fields
from dxunc.propagation.student import Quantile, coverage_factors, fit_quantile

_SMALL, _TINY, _BLOCK = 2**15, 2**10, 2**11


def _padded(grid: Grid, shape: tuple[int, ...]) -> Setting:
    axes = {name: padding.pad(values, length) for (name, values), length in zip(grid.axes.items(), shape, strict=True)}
    return dataclasses.replace(grid, axes=axes).setting()


def on_grid(task: Task, grid: Grid, *shared: Any, block: tuple[int, ...] | None = None) -> Any:
    """Run `task(setting, *shared)`, padded to `block` or to a standard shape."""
    outputs = call(task, _padded(grid, block or padding.padded_shape(grid.shape)), *shared)
    return jax.tree.map(partial(padding.trim, shape=grid.shape), outputs)


def estimate(
    grid: Grid,
    selection: Selection,
    method: str,
    level: float,
    dtype: str = "float64",
    devices: placement.Devices = (),
    block: tuple[int, ...] | None = None,
) -> list[Fields]:
    """Each measure's fields, with length 1 along axes that they do not depend on."""
    if grid.study.is_empirical and math.prod(block or padding.padded_shape(grid.shape)) > _BLOCK:
        return _in_blocks(grid, selection, method, level, dtype, devices)
    axis, shape = placement.split(block or padding.padded_shape(grid.shape), devices)
    setting, quantile = _padded(grid, shape), fit_quantile(level)
    with Runner(dtype) as run:
        setting = replace(run.place(replace(setting, tables={}), axis, devices), tables=setting.tables)
        if math.prod(shape) <= _SMALL:
            function = partial(first_order.estimate_stacked, VIEWS[selection.verb], selection.measures, method)
            stacked = run.fetch(
                run(Task(("stacked", selection, method), function, math.prod(shape) <= _TINY), setting, quantile)
            )
            whole = [padding.trim(field, (len(field), *grid.shape)) for field in stacked]
            return [Fields(*(field[i, ...] for field in whole)) for i in range(len(selection.measures))]
        stages = partial(_in_stages, selection=selection, method=method, quantile=quantile)
        run.compile_ahead(Task((selection, method, len(quantile.above)), stages), setting)
        fields = run.fetch(stages(run, setting))
    return jax.tree.map(partial(padding.trim, shape=grid.shape), fields)


def _in_blocks(
    grid: Grid, selection: Selection, method: str, level: float, dtype: str, devices: placement.Devices
) -> list[Fields]:
    """`estimate` a block at a time, so that the search for a score region's extremes stays in the cache."""
    block = block_shape(grid.shape, _BLOCK)
    whole = Fields(*np.empty((len(Fields._fields), len(selection.measures), *grid.shape), dtype))

    def fill(region: Region) -> None:
        for index, fields in enumerate(estimate(grid.part(region), selection, method, level, dtype, devices, block)):
            for target, source in zip(whole, fields, strict=True):
                target[(index, *region)] = source

    first, *rest = regions(grid.shape, block)
    fill(first)
    with ThreadPoolExecutor(2) as threads:
        list(threads.map(fill, rest))
    return [Fields(*(field[i] for field in whole)) for i in range(len(selection.measures))]


def _expand(selection: Selection, method: str, *shared: Any) -> list[Expansion]:
    return [first_order.expand(VIEWS[selection.verb], m, method, *shared) for m in selection.measures]


def _each(functions: Sequence[Task], rows: list[Any], *shared: Any) -> list[Any]:
    jitted = {task: jax.jit(partial(task.function)) for task in functions}  # traced once for all its rows
    return [jitted[task](*row, *shared) for task, row in zip(functions, rows, strict=True)]


def _factor(dof: Array, quantile: Quantile) -> Array:
    return coverage_factors(quantile, dof)[1]


def _limits(
    run: Runner,
    measures: Sequence[Measure],
    outputs: list[Expansion],
    combined: list[Any],
    spread: Any,
    quantile: Quantile,
) -> list[Any]:
    """`first_order.limits` step by step, each step for all the measures at once."""

    def step(function: Any, rows: Iterable[Any], *shared: Any, scaled: bool = False) -> list[Any]:
        scales = [(first_order.scale(measure, "calibrated"),) * scaled for measure in measures]
        tasks = tuple(Task((function, scale), partial(function, *scale)) for scale in scales)
        return run(Task(tasks, partial(_each, tasks)), list(rows), *shared)

    values, bounds = [output.value for output in outputs], [measure.bounds for measure in measures]
    if spread is None:
        rows = ((value, own, u.u_combined, u.dof) for value, own, u in zip(values, bounds, combined, strict=True))
        return step(intervals.clipped_limits, rows, quantile)
    linked = step(intervals.link, zip(outputs, bounds, strict=True), quantile, scaled=True)
    factors = step(_factor, ([u.dof] for u in combined), quantile)
    reaches = step(intervals.reaches, zip(linked, factors, strict=True), spread)
    run.release(factors)
    places = ((v, own.centre, b, *r) for v, own, b, r in zip(values, linked, bounds, reaches, strict=True))
    ends = step(intervals.unlink, places, scaled=True)
    run.release((linked, reaches))
    return ends


def _in_stages(run: Runner, setting: Setting, selection: Selection, method: str, quantile: Quantile) -> list[Fields]:
    view = VIEWS[selection.verb]
    prepared = run(Task(("prepare", view, method), partial(first_order.prepare, view, method)), setting, quantile)
    p, units, terms, bends, spread = prepared
    shape = np.broadcast_shapes(*(leaf.shape for leaf in jax.tree.leaves(p)))
    # Large derivatives are taken one measure at a time, which keeps them in the cache. Small ones are
    # filled up with zeros, so that all measures' loops are the same and XLA compiles them once.
    small = math.prod(shape) <= _SMALL
    zeros = dict.fromkeys(units, np.zeros(shape)) if small else {}
    results = []
    for batch in [selection] if small else selection.split():
        outputs = run(Task(("expand", batch, method), partial(_expand, batch, method)), p, units, bends)
        filled = [(o.value, zeros | o.coefficients if o.value.shape == shape else o.coefficients) for o in outputs]
        tasks = (Task(combine, combine),) * len(outputs)
        combined = run(Task(tasks, partial(_each, tasks)), filled, terms)
        ends = _limits(run, batch.measures, outputs, combined, spread, quantile)
        results += [Fields(o.value, *u, *pair) for o, u, pair in zip(outputs, combined, ends, strict=True)]
        run.release([output[1:] for output in outputs])
    run.release(prepared)
    return results


def budget_lines(grid: Grid, selection: Selection, method: str) -> dict[tuple[str, str], budget.Line]:
    """The budget of the selection's one measure."""
    function = partial(budget.budget, VIEWS[selection.verb], selection.measures[0].function, method)
    return on_grid(Task(("budget", selection, method), function), grid)
