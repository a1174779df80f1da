"""First-order results and budgets on a grid.

A small grid is one program with the measures stacked. A large one runs in stages: the shared work,
the measures' derivatives, the combination, and the limits. The stages keep XLA from moving small work
into the full-size loops or making full-size temporaries, so each field is written in a single pass.
"""

import math
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from dxunc.grid import devices as placement
from dxunc.grid import padding
from dxunc.grid.axes import Grid
from dxunc.grid.identity import Selection
from dxunc.grid.kernel import Runner, Task, call
from dxunc.model import budget, first_order
from dxunc.model.measures import Measure
from dxunc.model.setting import Setting
from dxunc.model.views import VIEWS
from dxunc.propagation import intervals
from dxunc.propagation.combine import Spread, Term, Uncertainty, combine
from dxunc.propagation.intervals import Expansion, Fields
from dxunc.propagation.student import Quantile, coverage_factors, fit_quantile

_SMALL, _TINY = 2**15, 2**10


def _padded(grid: Grid, shape: tuple[int, ...]) -> Setting:
    axes = {name: padding.pad(values, length) for (name, values), length in zip(grid.axes.items(), shape, strict=True)}
    return Grid(grid.verb, grid.study, grid.fixed, axes).setting()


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
    axis, shape = placement.split(block or padding.padded_shape(grid.shape), devices)
    setting, quantile = _padded(grid, shape), fit_quantile(level)
    with Runner(dtype) as run:
        setting = run.place(setting, axis, devices)
        if math.prod(shape) <= _SMALL:
            function = partial(first_order.estimate_stacked, VIEWS[selection.verb], selection.measures, method)
            stacked = run.fetch(run(Task(("stacked", selection, method), function, math.prod(shape) <= _TINY), setting, quantile))
            whole = [padding.trim(field, (len(field), *grid.shape)) for field in stacked]
            return [Fields(*(field[i, ...] for field in whole)) for i in range(len(selection.measures))]
        stages = partial(_in_stages, selection=selection, method=method, quantile=quantile)
        run.compile_ahead(Task((selection, method, len(quantile.above)), stages), setting)
        fields = run.fetch(stages(run, setting))
    return jax.tree.map(partial(padding.trim, shape=grid.shape), fields)


def _expand(selection: Selection, method: str, *shared: Any) -> list[Expansion]:
    return [first_order.expand(VIEWS[selection.verb], m, method, *shared) for m in selection.measures]


# An inner jit is traced and lowered once for all the measures that call it.
def _combine(outputs: list[tuple[Array, Any]], terms: list[Term]) -> list[Uncertainty]:
    one = jax.jit(lambda *arguments: combine(*arguments))
    return [one(value, coefficients, terms) for value, coefficients in outputs]


def _clipped(rows: list[Any], quantile: Quantile) -> list[tuple[Array, Array]]:
    one = jax.jit(lambda *arguments: intervals.clipped_limits(*arguments))
    return [one(*row, quantile) for row in rows]


def _factor(quantile: Quantile, dof: Array) -> Array:
    return coverage_factors(quantile, dof)[1]


def _calibrated(run: Runner, measure: Measure, output: Expansion, spread: Spread, dof: Array, quantile: Quantile) -> Any:
    """The steps of `calibrated_limits` one by one, so that their full-size buffers are reused."""
    scale, bounds = first_order.scale(measure, "calibrated"), measure.bounds
    linked = run(Task(("link", scale), partial(intervals.link, scale)), output, bounds, quantile)
    t = run(Task("factor", _factor), quantile, dof)
    reaches = run(Task("reaches", intervals.reaches), linked, spread, t)
    ends = run(Task(("unlink", scale), partial(intervals.unlink, scale)), output.value, linked.centre, bounds, *reaches)
    run.release((linked, t, reaches))
    return ends


def _in_stages(run: Runner, setting: Setting, selection: Selection, method: str, quantile: Quantile) -> list[Fields]:
    view = VIEWS[selection.verb]
    prepared = run(Task(("prepare", view, method), partial(first_order.prepare, view, method)), setting)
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
        combined = run(Task("combine", _combine), filled, terms)
        rows = list(zip(batch.measures, outputs, combined, strict=True))
        if spread is None:
            ends = run(
                Task("clipped", _clipped),
                [(o.value, m.bounds, u.u_combined, u.dof) for m, o, u in rows],
                quantile,
            )
        else:
            ends = [_calibrated(run, m, o, spread, u.dof, quantile) for m, o, u in rows]
        results += [Fields(o.value, *u, *pair) for o, u, pair in zip(outputs, combined, ends, strict=True)]
        run.release([output[1:] for output in outputs])
    run.release(prepared)
    return results


def budget_lines(grid: Grid, selection: Selection, method: str) -> dict[tuple[str, str], budget.Line]:
    """The budget of the selection's one measure."""
    function = partial(budget.budget, VIEWS[selection.verb], selection.measures[0].function, method)
    return on_grid(Task(("budget", selection, method), function), grid)
