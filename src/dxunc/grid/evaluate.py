"""First-order results and budgets on a grid: padding it, placing it, and choosing how to run the pipeline."""

import contextlib
import dataclasses
import math
import os
from collections.abc import Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import jax
import numpy as np
from jaxtyping import PyTree

from dxunc.checks import Floats
from dxunc.grid import devices as placement
from dxunc.grid import executions, padding
from dxunc.grid.axes import Grid, Region, regions
from dxunc.grid.executions import LIMITS, SMALL, UNDEFINED, Arrays, Plan
from dxunc.grid.fingerprint import Selection
from dxunc.grid.kernel import Runner, Task, call
from dxunc.model.arguments import ARGUMENT_TYPES
from dxunc.model.attributes import replace
from dxunc.model.pipeline import budget
from dxunc.model.setting import Setting
from dxunc.propagation.intervals import Fields
from dxunc.propagation.student import fit_quantile

FIELDS: tuple[str, ...] = Fields._fields

_OF_THE_VALUE = {"value", UNDEFINED}
_TINY = 2**10
# The most points on which one program searches for limits. More would leave the cache.
_MOST_ON_REGION, _MOST_ON_SPHERE = 2**11, 2**12


def _padded(grid: Grid, shape: tuple[int, ...]) -> Setting:
    axes = {name: padding.pad(values, length) for (name, values), length in zip(grid.axes.items(), shape, strict=True)}
    return dataclasses.replace(grid, axes=axes).setting()


def on_grid(task: Task, grid: Grid, *shared: PyTree, block: tuple[int, ...] | None = None) -> PyTree:
    """Run `task(setting, *shared)`, padded to `block` or to a standard shape."""
    outputs = call(task, _padded(grid, block or padding.padded_shape(grid.shape)), *shared)
    return jax.tree.map(partial(padding.trim, shape=grid.shape), outputs)


def watched(grid: Grid) -> str:
    """The field whose NaN makes a point undefined. At a count of 0, an interval may exist where u does not."""
    return "value" if grid.study.is_empirical else "u_sampling"


def _searches(grid: Grid, method: str) -> bool:
    """Whether the limits come from a search, which costs many times as much as all the rest."""
    return method == "calibrated" and (grid.study.is_empirical or grid.verb == "posterior")


def _plan(grid: Grid, selection: Selection, method: str, fields: Collection[str], size: int) -> Plan:
    """On a small grid one compilation serves every choice of fields, but limits are searched for only on request."""
    if size <= SMALL:
        spared = LIMITS if _searches(grid, method) and LIMITS.isdisjoint(fields) else ()
        fields = {*FIELDS, UNDEFINED}.difference(spared)
    return Plan(selection, method, frozenset(fields), "value" if {*fields} <= _OF_THE_VALUE else watched(grid))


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
        found = run.fetch(_start(run, grid, selection, method, level, fields, devices, block))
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
    found = _start(run, grid, selection, method, level, fields, devices, block)
    return found if isinstance(found, list) else _rows(run.fetch(found), len(selection.measures))


def _rows(stacked: dict[str, Floats], count: int) -> list[dict[str, Floats]]:
    return [{name: own[row, ...] for name, own in stacked.items()} for row in range(count)]


def _start(
    run: Runner,
    grid: Grid,
    selection: Selection,
    method: str,
    level: float,
    fields: Collection[str],
    devices: placement.Devices,
    block: tuple[int, ...] | None,
) -> Arrays | Sequence[Arrays]:
    """The fields of a small grid, stacked; or those of a large one, measure by measure."""
    block = block or padding.padded_shape(grid.shape)
    size = math.prod(block)
    plan = _plan(grid, selection, method, fields, size)
    quantile = fit_quantile(level) if plan.fields & LIMITS else None
    searched = quantile is not None and _searches(grid, method)
    most = SMALL if not searched else _MOST_ON_REGION if grid.study.is_empirical else _MOST_ON_SPHERE
    if size > most and searched and not grid.study.is_empirical:
        return _in_blocks(run.dtype.name, grid, plan, level, devices)
    axis, shape = placement.split(block, devices)
    setting = _padded(grid, shape)
    setting = replace(run.place(replace(setting, tables={}), axis, devices), tables=setting.tables)
    if size <= most:
        return executions.stacked(run, plan, setting, quantile, unoptimised=size <= _TINY, in_loops=searched)
    if not searched and (len(selection.measures) == 1 or plan.fields <= _OF_THE_VALUE):
        return executions.direct(run, plan, setting, quantile)
    with jax.default_device(devices[0]) if searched and devices else contextlib.nullcontext():
        return executions.staged(run, plan, setting, quantile)


def _in_blocks(dtype: str, grid: Grid, plan: Plan, level: float, devices: placement.Devices) -> Sequence[Arrays]:
    """A large grid as many small ones."""
    block = padding.standard_block(grid.shape, _MOST_ON_SPHERE)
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


def budget_lines(grid: Grid, selection: Selection, method: str) -> dict[tuple[str, str], budget.Line]:
    """The budget of the selection's one measure."""
    function = partial(budget.budget, ARGUMENT_TYPES[selection.verb], selection.measures[0].function, method)
    return on_grid(Task(("budget", selection, method), function, in_loops=True), grid)
