"""First-order results and budgets on a grid.

A small grid is one program with the measures stacked. A large one runs in stages: the shared work,
each measure's derivatives, and the full-size combination and limits. The last two are compiled once
and serve every measure, and each writes its fields in a single pass.
"""

import math
from functools import partial
from typing import Any

import jax
import numpy as np

from dxunc.grid import devices as placement
from dxunc.grid import padding
from dxunc.grid.axes import Grid
from dxunc.grid.identity import Selection
from dxunc.grid.kernel import Runner, Task
from dxunc.model import budget, first_order
from dxunc.model.setting import Setting
from dxunc.model.views import VIEWS
from dxunc.propagation.combine import combine
from dxunc.propagation.intervals import Fields, limits
from dxunc.propagation.student import Quantile, fit_quantile

_SMALL = 2**15


def _padded(grid: Grid, shape: tuple[int, ...]) -> Setting:
    axes = {name: padding.pad(values, length) for (name, values), length in zip(grid.axes.items(), shape, strict=True)}
    return Grid(grid.verb, grid.study, grid.fixed, axes).setting()


def on_grid(task: Task, grid: Grid, *shared: Any, block: tuple[int, ...] | None = None) -> Any:
    """Run `task(setting, *shared)`, padded to `block` or to a standard shape."""
    with Runner() as run:
        outputs = run.fetch(run(task, _padded(grid, block or padding.padded_shape(grid.shape)), *shared))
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
            stacked = run.fetch(run(Task(("stacked", selection, method), function), setting, quantile))
            whole = [padding.trim(field, (len(field), *grid.shape)) for field in stacked]
            return [Fields(*(field[i, ...] for field in whole)) for i in range(len(selection.measures))]
        fields = run.fetch(_in_stages(run, selection, method, setting, quantile))
    return jax.tree.map(partial(padding.trim, shape=grid.shape), fields)


def _linear(selection: Selection, method: str, p: Any, units: Any) -> list[first_order.Linear]:
    return [first_order.linear(VIEWS[selection.verb], m, method, p, units) for m in selection.measures]


def _in_stages(run: Runner, selection: Selection, method: str, setting: Setting, quantile: Quantile) -> list[Fields]:
    view = VIEWS[selection.verb]
    prepared = run(Task(("prepare", view, method), partial(first_order.prepare, view, method)), setting)
    p, units, terms = prepared
    shape = np.broadcast_shapes(*(leaf.shape for leaf in jax.tree.leaves(p)))
    # Where the derivatives are large, one measure at a time keeps them in the cache.
    batches = selection.split() if math.prod(shape) > _SMALL else [selection]
    zeros = dict.fromkeys(units, np.zeros(shape)) if len(batches) == 1 else {}
    results = []
    for batch in batches:
        lines = run(Task(("linear", batch, method), partial(_linear, batch, method)), p, units)
        for measure, (value, coefficients, complement) in zip(batch.measures, lines, strict=True):
            filled = zeros | coefficients if value.shape == shape else coefficients
            u = run(Task("combine", combine), value, filled, terms)
            scale = first_order.scale(measure, method)
            arguments = value, complement, measure.bounds, u.u_combined, u.dof, quantile
            results.append(Fields(value, *u, *run(Task(scale, partial(limits, scale)), *arguments)))
            run.release((coefficients, complement))
    run.release(prepared)
    return results


def budget_lines(grid: Grid, selection: Selection, method: str) -> dict[tuple[str, str], budget.Line]:
    """The budget of the selection's one measure."""
    function = partial(budget.budget, VIEWS[selection.verb], selection.measures[0].function, method)
    return on_grid(Task(("budget", selection, method), function), grid)
