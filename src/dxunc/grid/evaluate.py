"""Running the first-order pipeline on a grid.

A small grid is one program with the measures stacked, which compiles soonest. On a large grid each step is a stage
of its own. Measures then share the compiled last stage, and each of their arrays has only the axes it depends on.
"""

import dataclasses
import math
import os
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from dxunc.checks import Floats
from dxunc.grid import devices as placement
from dxunc.grid import padding, region
from dxunc.grid.axes import Grid, Region, regions
from dxunc.grid.fingerprint import Selection
from dxunc.grid.kernel import Runner, Task, call
from dxunc.model import budget, first_order
from dxunc.model.attributes import replace
from dxunc.model.first_order import Prepared
from dxunc.model.rules import Counted, ScoreRegion
from dxunc.model.setting import Setting
from dxunc.model.views import VIEWS
from dxunc.propagation.intervals import Expansion, Fields
from dxunc.propagation.student import Quantile, fit_quantile

FIELDS: tuple[str, ...] = Fields._fields
UNDEFINED = "undefined"
"""May be asked for like a field: a mask of the points at which the `watched` field is NaN."""

Arrays = Mapping[str, Array | Floats]
"""One measure's fields by name. Limits that were searched for a block at a time are already on the host."""

_LIMITS, _OF_THE_VALUE = {"lower", "upper"}, {"value", UNDEFINED}
_SMALL, _TINY = 2**15, 2**10
_BLOCK = 2**12  # beyond this, a search for limits in one program leaves the cache


def _padded(grid: Grid, shape: tuple[int, ...]) -> Setting:
    axes = {name: padding.pad(values, length) for (name, values), length in zip(grid.axes.items(), shape, strict=True)}
    return dataclasses.replace(grid, axes=axes).setting()


def on_grid(task: Task, grid: Grid, *shared: PyTree, block: tuple[int, ...] | None = None) -> PyTree:
    """Run `task(setting, *shared)`, padded to `block` or to a standard shape."""
    outputs = call(task, _padded(grid, block or padding.padded_shape(grid.shape)), *shared)
    return jax.tree.map(partial(padding.trim, shape=grid.shape), outputs)


class _Plan(NamedTuple):
    """All that is known of a computation before it is compiled."""

    selection: Selection
    method: str
    fields: frozenset[str]
    watched: str


def watched(grid: Grid) -> str:
    """The field whose NaN makes a point undefined. At a count of 0, an interval may exist where u does not."""
    return "value" if grid.study.is_empirical else "u_sampling"


def _plan(grid: Grid, selection: Selection, method: str, fields: Collection[str]) -> _Plan:
    return _Plan(selection, method, frozenset(fields), "value" if {*fields} <= _OF_THE_VALUE else watched(grid))


def estimate(
    grid: Grid,
    selection: Selection,
    method: str,
    level: float,
    fields: Collection[str] = FIELDS,
    dtype: str = "float64",
    devices: placement.Devices = (),
    block: tuple[int, ...] | None = None,
) -> list[dict[str, Floats]]:
    """At least these fields of each measure, with length 1 along axes that they do not depend on."""
    with Runner(dtype) as run:
        found = run.fetch(_start(run, grid, _plan(grid, selection, method, fields), level, devices, block))
    if isinstance(found, list):
        return jax.tree.map(partial(padding.trim, shape=grid.shape), found)
    count = len(selection.measures)
    return _rows({name: padding.trim(own, (count, *grid.shape)) for name, own in found.items()}, count)


def on_device(
    run: Runner,
    grid: Grid,
    selection: Selection,
    method: str,
    level: float,
    fields: Collection[str] = FIELDS,
    devices: placement.Devices = (),
    block: tuple[int, ...] | None = None,
) -> Sequence[Arrays]:
    """`estimate` as inputs for further tasks of the runner: still padded, and for the caller to release."""
    found = _start(run, grid, _plan(grid, selection, method, fields), level, devices, block)
    return found if isinstance(found, list) else _rows(run.fetch(found), len(selection.measures))


def _rows(stacked: dict[str, Floats], count: int) -> list[dict[str, Floats]]:
    return [{name: own[row, ...] for name, own in stacked.items()} for row in range(count)]


def _start(
    run: Runner, grid: Grid, plan: _Plan, level: float, devices: placement.Devices, block: tuple[int, ...] | None
) -> Arrays | Sequence[Arrays]:
    """The fields of a small grid, stacked; or those of a large one, measure by measure."""
    searched = _searches(grid, plan.method) and bool(plan.fields & _LIMITS)
    on_sphere = searched and not grid.study.is_empirical
    if on_sphere and math.prod(block or padding.padded_shape(grid.shape)) > _BLOCK:
        return _in_blocks(run.dtype.name, grid, plan, level, devices)
    axis, shape = placement.split(block or padding.padded_shape(grid.shape), devices)
    setting, size = _padded(grid, shape), math.prod(shape)
    setting = replace(run.place(replace(setting, tables={}), axis, devices), tables=setting.tables)
    if size <= _SMALL:  # one compilation serves every choice of fields, unless it would need a search for limits
        spared = _LIMITS if _searches(grid, plan.method) and not searched else ()
        plan = _plan(grid, plan.selection, plan.method, {*FIELDS, UNDEFINED}.difference(spared))
    quantile = fit_quantile(level) if plan.fields & _LIMITS else None
    if on_sphere or size <= (_BLOCK // 2 if searched else _SMALL):
        return run(
            Task(("stacked", plan), partial(_stacked, plan), size <= _TINY, in_loops=searched), setting, quantile
        )
    if not searched and (len(plan.selection.measures) == 1 or plan.fields <= _OF_THE_VALUE):  # nothing to share
        return run(Task(("direct", plan), partial(_direct, plan), in_loops=True), setting, quantile)
    if searched:
        plan = plan._replace(fields=plan.fields - _LIMITS | {"value"})
    run.compile_ahead(Task(plan, partial(_in_stages, plan)), setting, quantile)
    found, prepared = _in_stages(plan, run, setting, quantile)
    if isinstance(prepared.rule, ScoreRegion):
        with jax.default_device(devices[0] if devices else None):
            ends = region.limits(
                run, plan.selection, [jnp.asarray(own["value"]) for own in found], prepared.rule.region
            )
        found = [{**own, "lower": lower, "upper": upper} for own, (lower, upper) in zip(found, ends, strict=True)]
    run.release(prepared)
    return found


def _searches(grid: Grid, method: str) -> bool:
    """Whether the limits come from a search, which costs many times as much as all the rest."""
    return method == "calibrated" and (grid.study.is_empirical or grid.verb == "posterior")


def _in_blocks(dtype: str, grid: Grid, plan: _Plan, level: float, devices: placement.Devices) -> Sequence[Arrays]:
    """A large grid as many small ones."""
    block = padding.standard_block(grid.shape, _BLOCK)
    whole = [
        {name: np.empty(grid.shape, bool if name == UNDEFINED else dtype) for name in plan.fields}
        for _ in plan.selection.measures
    ]

    def fill(region: Region) -> None:
        part = estimate(grid.part(region), plan.selection, plan.method, level, plan.fields, dtype, devices, block)
        for targets, sources in zip(whole, part, strict=True):
            for name, target in targets.items():
                target[region] = sources[name]

    first, *rest = regions(grid.shape, block)
    fill(first)
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as threads:
        list(threads.map(fill, rest))
    return whole


def _only(plan: _Plan, fields: Fields[Array]) -> Arrays:
    """The plan's fields. Whatever only the others need is never computed."""
    arrays = fields._asdict() | {UNDEFINED: jnp.isnan(getattr(fields, plan.watched))}
    return {name: arrays[name] for name in plan.fields}


def _stacked(plan: _Plan, setting: Setting, quantile: Quantile | None) -> Arrays:
    view, measures = VIEWS[plan.selection.verb], plan.selection.measures
    return _only(plan, first_order.estimate_stacked(view, measures, plan.method, setting, quantile))


def _direct(plan: _Plan, setting: Setting, quantile: Quantile | None) -> Sequence[Arrays]:
    view, measures = VIEWS[plan.selection.verb], plan.selection.measures
    return [_only(plan, own) for own in first_order.estimate(view, measures, plan.method, setting, quantile)]


def _in_stages(
    plan: _Plan, run: Runner, setting: Setting, quantile: Quantile | None
) -> tuple[Sequence[Arrays], Prepared]:
    """The fields but for a score region's limits, and what was prepared for them."""
    selection, view = plan.selection, VIEWS[plan.selection.verb]
    prepare = Task(("prepare", view, plan.method), partial(first_order.prepare, view, plan.method), in_loops=True)
    prepared: Prepared = run(prepare, setting, quantile)
    shared = prepared._replace(rule=Counted()) if setting.tables else prepared
    shape = np.broadcast_shapes(*(leaf.shape for leaf in jax.tree.leaves(prepared.p)))
    if math.prod(shape) > _SMALL:  # storing this many coefficients would take longer than computing them
        plans = (plan._replace(selection=one) for one in selection.split())
        return [run(Task(("finish", own), partial(_finish, own), in_loops=True), shared) for own in plans], prepared
    outputs = run(Task(("expand", selection), partial(_expand, selection), in_loops=True), shared)
    # With zeros for the coefficients that a measure lacks, all measures' last stages are alike and compile once.
    zeros = dict.fromkeys(prepared.units, np.zeros(shape))
    conclude = Task(("conclude", plan.fields, plan.watched), partial(_conclude, plan), in_loops=True)
    found = []
    for output in outputs:
        filled = zeros | output.coefficients if output.value.shape == shape else output.coefficients
        found.append(run(conclude, dataclasses.replace(output, coefficients=filled), shared))
    return found, prepared


def _expand(selection: Selection, prepared: Prepared) -> list[Expansion]:
    return [first_order.expand(VIEWS[selection.verb], measure, prepared) for measure in selection.measures]


def _conclude(plan: _Plan, output: Expansion, prepared: Prepared) -> Arrays:
    return _only(plan, first_order.conclude((), output, prepared))  # only a score region evaluates measures again


def _finish(plan: _Plan, prepared: Prepared) -> Arrays:
    return _conclude(plan, _expand(plan.selection, prepared)[0], prepared)


def budget_lines(grid: Grid, selection: Selection, method: str) -> dict[tuple[str, str], budget.Line]:
    """The budget of the selection's one measure."""
    function = partial(budget.budget, VIEWS[selection.verb], selection.measures[0].function, method)
    return on_grid(Task(("budget", selection, method), function), grid)
