"""First-order results and budgets on a grid: padding it, placing it, and choosing how to run the pipeline."""

import dataclasses
import math
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, cast

import jax
import numpy as np
from jax import Array
from jaxtyping import PyTree

from dxunc.checks import Floats
from dxunc.grid import devices as placement
from dxunc.grid import executions, interpolated, padding
from dxunc.grid.axes import Along, Grid, Region, regions
from dxunc.grid.demands import demands
from dxunc.grid.executions import LIMITS, SMALL, UNDEFINED, Arrays, Plan
from dxunc.grid.fingerprint import Selection
from dxunc.grid.kernel import Runner, Task, call
from dxunc.grid.memory import points_in_a_launch, searches
from dxunc.grid.on_device import LARGE_BYTES, OnDevice
from dxunc.model.arguments import ARGUMENT_TYPES
from dxunc.model.attributes import replace
from dxunc.model.axes import ADDED_AXES
from dxunc.model.families import LogNormal, Normal
from dxunc.model.pipeline import budget
from dxunc.model.setting import Setting
from dxunc.propagation.intervals import Fields
from dxunc.propagation.student import Quantile, fit_quantile

FIELDS: tuple[str, ...] = Fields._fields

_OF_THE_VALUE = {"value", UNDEFINED}
_OF_THE_ERRORS = {"u_m", "b0", "b1", "n", "n_qc"}  # axes that move no value
_TINY = 2**10
_NODES_AT_ONCE = 2040
_OF_A_CURVE = 200  # points in one piece of a counted curve. The pieces share a program, and run side by side


def padded_setting(grid: Grid, shape: tuple[int, ...]) -> Setting:
    """The grid's setting, with each axis lengthened to the shape."""
    axes = {name: padding.pad(values, length) for (name, values), length in zip(grid.axes.items(), shape, strict=True)}
    return dataclasses.replace(grid, axes=axes).setting()


def on_grid(task: Task, grid: Grid, *shared: PyTree, block: tuple[int, ...] | None = None) -> PyTree:
    """Run `task(setting, *shared)`, padded to `block` or to a standard shape."""
    outputs = call(task, padded_setting(grid, block or padding.padded_shape(grid.shape)), *shared)
    return jax.tree.map(partial(padding.trim, shape=grid.shape), outputs)


def watched(grid: Grid) -> str:
    """The field whose NaN makes a point undefined."""
    return demands(grid.study).watched


class _Question(NamedTuple):
    """What is asked of a grid, where, and the shape to which a sweep pads it."""

    grid: Grid
    selection: Selection
    method: str
    level: float
    fields: Collection[str]
    devices: placement.Devices
    block: tuple[int, ...] | None

    @property
    def is_searched(self) -> bool:
        return searches(self.grid, self.method) and not LIMITS.isdisjoint(self.fields)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape that is computed."""
        costly = searches(self.grid, self.method) or any(self.grid.given(name) is not None for name in ADDED_AXES)
        return self.block or padding.padded_shape(self.grid.shape, costly)

    def plan(self) -> Plan:
        """On a small grid one compilation serves every choice of fields, but a search runs only on request."""
        fields = frozenset(self.fields)
        if math.prod(self.shape) <= SMALL:
            spared = LIMITS if searches(self.grid, self.method) and not self.is_searched else ()
            fields = frozenset((*FIELDS, UNDEFINED)).difference(spared)
        study = self.grid.study
        field = "value" if fields <= _OF_THE_VALUE else watched(self.grid)
        has_loops = any(type(group) not in (Normal, LogNormal) for group in study.kind.families.values())
        return Plan(self.selection, self.method, fields, field, demands(study), has_loops)

    def quantile(self) -> Quantile | None:
        return fit_quantile(self.level) if self.plan().fields & LIMITS else None


def estimate(
    grid: Grid,
    selection: Selection,
    method: str,
    level: float,
    fields: Collection[str] = FIELDS,
    dtype: str = "float64",
    devices: placement.Devices = (),
    block: tuple[int, ...] | None = None,
    on_demand: bool = False,
) -> list[dict[str, Floats]]:
    """At least these fields of each measure, with length 1 along axes that they do not depend on.

    `on_demand` leaves those of a large grid on their GPU, each as an `OnDevice`. `UNDEFINED` must then be among
    the fields. It always comes back, as does a sweep's block.
    """
    with Runner(dtype) as run:
        run.use(devices, grid.size if block is None else math.inf)
        started = _start(run, _Question(grid, selection, method, level, fields, devices, block))
        if on_demand and run.cpu is None and block is None and isinstance(started, Mapping):
            return _left_on_device(run, grid, started)
        return _fetch(run, grid, started)


def _left_on_device(run: Runner, grid: Grid, stacks: Arrays) -> list[dict[str, Any]]:
    """As `_fetch`, but the large fields stay where they are."""
    large = {name: stack for name, stack in stacks.items() if stack.nbytes > LARGE_BYTES and name != UNDEFINED}
    by_measure = _fetch(run, grid, {name: stack for name, stack in stacks.items() if name not in large})
    return [
        arrays | {name: OnDevice(cast(Array, stack), index, grid.shape) for name, stack in large.items()}
        for index, arrays in enumerate(by_measure)
    ]


def _fetch(run: Runner, grid: Grid, started: Arrays | Sequence[Arrays]) -> list[dict[str, Floats]]:
    fetched = run.fetch(started)
    if isinstance(fetched, list):
        return jax.tree.map(partial(padding.trim, shape=grid.shape), fetched)
    return executions.rows({name: padding.trim(rows, (len(rows), *grid.shape)) for name, rows in fetched.items()})


def reduced(
    reduce: Task,
    further: Sequence[tuple[PyTree, ...]],
    grid: Grid,
    selection: Selection,
    method: str,
    level: float,
    fields: Collection[str],
    dtype: str,
    devices: placement.Devices,
    block: tuple[int, ...],
) -> list[PyTree]:
    """`reduce(fields, *further)` of each measure on a padded block. Off the CPU it is one program with the fields."""
    question = _Question(grid, selection, method, level, fields, devices, block)
    with Runner(dtype) as run:
        run.use(devices)
        if run.cpu is None:
            stack = question.is_searched or math.prod(question.shape) <= SMALL
            task = executions.and_then(question.plan(), stack, reduce)
            return run.fetch(run(task, _placed(run, question), question.quantile(), further))
        started = _start(run, question)
        by_measure = started if isinstance(started, list) else executions.rows(run.fetch(started))
        outputs = run.fetch([run(reduce, arrays, *others) for arrays, others in zip(by_measure, further, strict=True)])
        run.release(by_measure)
        return outputs


def _placed(run: Runner, question: _Question) -> Setting:
    """The grid's setting, split over the devices."""
    axis, shape = placement.split(question.shape, question.devices)
    setting = padded_setting(question.grid, shape)
    return replace(run.place(replace(setting, tables={}), axis, question.devices), tables=setting.tables)


def _off_cpu(run: Runner, question: _Question) -> Arrays | Sequence[Arrays]:
    """One program with the measures stacked, or several blocks of a search that would fill the device's memory."""
    grid = question.grid
    if question.is_searched and question.block is None and grid.size > SMALL:
        fitting = points_in_a_launch(grid, len(question.selection.measures), question.method, question.fields)
        if grid.size > fitting:
            return _in_blocks(run, question, padding.standard_block(grid.shape, max(fitting, SMALL)))
    arguments = question.plan(), _placed(run, question), question.quantile()
    return executions.stacked(run, *arguments, unoptimised=False, in_loops=False)


def _start(run: Runner, question: _Question) -> Arrays | Sequence[Arrays]:
    """The fields of a small grid, stacked; or those of a large one, measure by measure."""
    if run.cpu is None:
        return _off_cpu(run, question)
    grid = question.grid
    shape = question.block or padding.in_whole_vectors(question.shape)
    size = math.prod(shape)
    is_searched = question.is_searched
    most_searched = demands(grid.study).most_searched
    if is_searched and run.dtype == np.float64 and (lattice := _lattice(grid)) is not None:
        return _interpolated(run, question, lattice)
    if is_searched and size > most_searched and not demands(grid.study).searches_in_stages:
        return _in_blocks(run, question, _search_block(grid.shape, most_searched))
    plan = question.plan()
    arguments = run, plan, padded_setting(grid, shape), question.quantile()
    if is_searched and not shape and demands(grid.study).searches_in_stages:
        return executions.in_two(*arguments)
    if size <= (most_searched if is_searched else SMALL):
        # A design's correlated scores take many more steps, and then optimising pays from a curve on.
        has_design = grid.study.design is not None and not grid.study.design.is_simple
        is_curve = is_searched and size == _TINY and grid.verb == "accuracy"
        if is_curve and not has_design and len(shape) == 1 and question.block is None:
            return _in_blocks(run, question, (_OF_A_CURVE,))
        unoptimised = size <= _TINY and not (is_curve and has_design)
        return executions.stacked(*arguments, unoptimised=unoptimised, in_loops=is_searched)
    if not is_searched and (len(plan.selection.measures) == 1 or plan.fields <= _OF_THE_VALUE):
        return executions.direct(*arguments)
    values = math.prod(length for name, length in zip(grid.axes, shape, strict=True) if name not in _OF_THE_ERRORS)
    if plan.method == "published" and values * 32 <= size:  # one loop ends all measures, and one launch is quickest
        return executions.stacked(*arguments, unoptimised=False, in_loops=True)
    return executions.staged(*arguments)


def _lattice(grid: Grid) -> interpolated.Lattice | None:
    """The nodes between which a large grid of posteriors may have its limits interpolated."""
    if grid.verb != "posterior" or grid.size < interpolated.FEWEST_POINTS or grid.study.categories is not None:
        return None
    if any(name in grid.axes for name in demands(grid.study).unsearched_axes):  # that spares more
        return None
    varying = {name: values.ravel() for name, values in grid.overrides().items() if np.ndim(values)}
    columns = [{name: varying[name] for name in varying if grid.axis_of(name) == axis} for axis in grid.axes]
    return interpolated.Lattice.of(columns)


def _interpolated(run: Runner, question: _Question, lattice: interpolated.Lattice) -> Sequence[Arrays]:
    """The other fields at every point, and limits that are searched for at only some."""
    grid = question.grid

    def search(columns: Mapping[str, Floats]) -> Sequence[Mapping[str, Floats]]:
        along = tuple(Along(name, "point", values) for name, values in columns.items())
        points = dataclasses.replace(grid, axes={"point": np.arange(len(along[0].values), dtype=float)}, along=along)
        return _in_blocks(run, question._replace(grid=points, fields=("value", *LIMITS)), (_NODES_AT_ONCE,))

    by_measure = _fetch(run, grid, _start(run, question._replace(fields={"value", *question.fields} - LIMITS)))
    values = [np.broadcast_to(arrays["value"], grid.shape) for arrays in by_measure]
    bounds = [measure.bounds for measure in question.selection.measures]
    limits = lattice.limits(search, values, bounds)
    wanted = {"value", *question.fields}
    return [
        {field: np.broadcast_to(array, grid.shape) for field, array in (arrays | ends).items() if field in wanted}
        for arrays, ends in zip(by_measure, limits, strict=True)
    ]


def _search_block(shape: tuple[int, ...], most: int) -> tuple[int, ...]:
    block = padding.standard_block(shape, most)
    if math.prod(block) == max(block) == most:  # arrays of exactly this length would compete for the same cache lines
        return tuple(side - 8 if side > 1 else 1 for side in block)
    return block


def _in_blocks(run: Runner, question: _Question, block: tuple[int, ...]) -> list[dict[str, Floats]]:
    """A large grid as many small ones."""
    grid = question.grid
    whole = [
        {name: np.empty(grid.shape, bool if name == UNDEFINED else run.dtype) for name in question.fields}
        for _ in question.selection.measures
    ]

    def fill(region: Region) -> None:
        part = grid.part(region)
        started = _start(run, question._replace(grid=part, block=block))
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
