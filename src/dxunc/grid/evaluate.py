"""First-order results and budgets on a grid: padding it, placing it, and choosing how to run the pipeline."""

import dataclasses
import math
from collections.abc import Collection, Sequence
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
from dxunc.model.axes import ADDED_AXES
from dxunc.model.pipeline import budget
from dxunc.model.setting import Setting
from dxunc.propagation.intervals import Fields
from dxunc.propagation.student import fit_quantile

FIELDS: tuple[str, ...] = Fields._fields

_OF_THE_VALUE = {"value", UNDEFINED}
_OF_THE_ERRORS = {"u_m", "b0", "b1", "n", "n_qc"}  # axes that move no value
_TINY = 2**10
# The most points on which one program searches for limits. More would leave a CPU's cache, or fill a GPU's memory.
_MOST_ON_REGION, _MOST_ON_SPHERE, _MOST_OFF_CPU = 2**11, 2**12, 2**18


def padded_setting(grid: Grid, shape: tuple[int, ...]) -> Setting:
    """The grid's setting, with each axis lengthened to the shape."""
    axes = {name: padding.pad(values, length) for (name, values), length in zip(grid.axes.items(), shape, strict=True)}
    return dataclasses.replace(grid, axes=axes).setting()


def on_grid(task: Task, grid: Grid, *shared: PyTree, block: tuple[int, ...] | None = None) -> PyTree:
    """Run `task(setting, *shared)`, padded to `block` or to a standard shape."""
    outputs = call(task, padded_setting(grid, block or padding.padded_shape(grid.shape)), *shared)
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
        return _fetch(run, grid, _start(run, grid, selection, method, level, fields, devices, block))


def _fetch(run: Runner, grid: Grid, started: Arrays | Sequence[Arrays]) -> list[dict[str, Floats]]:
    found = run.fetch(started)
    if isinstance(found, list):
        return jax.tree.map(partial(padding.trim, shape=grid.shape), found)
    return executions.rows({name: padding.trim(own, (len(own), *grid.shape)) for name, own in found.items()})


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
    return found if isinstance(found, list) else executions.rows(run.fetch(found))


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
    run.use(devices)
    costly = _searches(grid, method) or any(grid.given(name) is not None for name in ADDED_AXES)
    shape = block or padding.padded_shape(grid.shape, costly)
    size = math.prod(shape)
    plan = _plan(grid, selection, method, fields, size)
    quantile = fit_quantile(level) if plan.fields & LIMITS else None
    searched = quantile is not None and _searches(grid, method)
    if run.cpu is None:  # a sweep's chunk is one program, whatever its size
        if searched and block is None and size > _MOST_OFF_CPU:
            return _in_blocks(run, grid, plan, level, devices, _MOST_OFF_CPU)
        axis, shape = placement.split(shape, devices)
        setting = padded_setting(grid, shape)
        setting = replace(run.place(replace(setting, tables={}), axis, devices), tables=setting.tables)
        return (executions.unstacked if searched or size <= SMALL else executions.direct)(run, plan, setting, quantile)
    most = SMALL if not searched else _MOST_ON_REGION if grid.study.is_empirical else _MOST_ON_SPHERE
    if size > most and searched and not grid.study.is_empirical:
        return _in_blocks(run, grid, plan, level, (), _MOST_ON_SPHERE)
    setting = padded_setting(grid, shape)
    if size <= most:
        return executions.stacked(run, plan, setting, quantile, unoptimised=size <= _TINY, in_loops=searched)
    if not searched and (len(selection.measures) == 1 or plan.fields <= _OF_THE_VALUE):
        return executions.direct(run, plan, setting, quantile)
    values = math.prod(length for name, length in zip(grid.axes, shape, strict=True) if name not in _OF_THE_ERRORS)
    if method == "published" and values * 32 <= size:  # one loop ends all measures, and one launch is the quickest
        return executions.stacked(run, plan, setting, quantile, unoptimised=False, in_loops=True)
    return executions.staged(run, plan, setting, quantile)


def _in_blocks(
    run: Runner, grid: Grid, plan: Plan, level: float, devices: placement.Devices, most: int
) -> Sequence[Arrays]:
    """A large grid as many small ones, of at most `most` points."""
    block = padding.standard_block(grid.shape, most)
    if math.prod(block) == max(block) == most:  # arrays of exactly this length would compete for the same cache lines
        block = tuple(side - 8 if side > 1 else 1 for side in block)
    whole = [
        {name: np.empty(grid.shape, bool if name == UNDEFINED else run.dtype) for name in plan.fields}
        for _ in plan.selection.measures
    ]

    def fill(region: Region) -> None:
        part = grid.part(region)
        started = _start(run, part, plan.selection, plan.method, level, plan.fields, devices, block)
        for targets, sources in zip(whole, _fetch(run, part, started), strict=True):
            for name, target in targets.items():
                target[region] = sources[name]

    if run.cpu is None:
        for region in regions(grid.shape, block):
            fill(region)
    else:
        run.in_threads(fill, regions(grid.shape, block))
    return whole


def budget_lines(grid: Grid, selection: Selection, method: str) -> dict[tuple[str, str], budget.Line]:
    """The budget of the selection's one measure."""
    function = partial(budget.budget, ARGUMENT_TYPES[selection.verb], selection.measures[0].function, method)
    return on_grid(Task(("budget", selection, method), function, in_loops=True), grid)
