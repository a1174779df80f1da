"""First-order results and budgets on a grid: padding it, placing it, and choosing how to run the pipeline."""

import dataclasses
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import PyTree
from numpy.typing import DTypeLike

from dxunc.checks import Floats
from dxunc.grid import devices as placement
from dxunc.grid import executions, interpolated, padding
from dxunc.grid.axes import NUMBERED, Grid, Region, regions
from dxunc.grid.demands import demands
from dxunc.grid.executions import LIMITS, SMALL, UNDEFINED, Arrays, Plan
from dxunc.grid.fingerprint import Selection
from dxunc.grid.kernel import Runner, Task, call
from dxunc.grid.memory import searches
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
_MOST_OFF_CPU = 2**18  # points on which one program searches for limits. More would fill a GPU's memory
_MOST_NODES = 2**11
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


class OnDevice:
    """A field that is copied from its GPU when NumPy first asks for it. Copying takes longer than computing."""

    def __init__(self, padded: Array, shape: tuple[int, ...]) -> None:
        self._padded = padded
        self._shape = shape

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Floats:
        return np.asarray(padding.trim(jax.device_get(self._padded), self._shape), dtype, copy=copy)

    def __reduce__(self) -> tuple[Callable[..., Floats], tuple[Floats]]:
        return np.asarray, (np.asarray(self),)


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

    `on_demand` leaves those of a large grid on their GPU, each as an `OnDevice`. A sweep's block always comes back.
    """
    with Runner(dtype) as run:
        run.use(devices, grid.size if block is None else math.inf)
        started = _start(run, _Question(grid, selection, method, level, fields, devices, block))
        if on_demand and run.cpu is None and block is None and grid.size > SMALL:
            return jax.tree.map(partial(_left_on_device, grid.shape), jax.block_until_ready(started))
        return _fetch(run, grid, started)


def _left_on_device(shape: tuple[int, ...], array: Array | Floats) -> "Floats | OnDevice":
    return array if isinstance(array, np.ndarray) else OnDevice(array, shape)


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
            task, setting = _off_cpu(run, question)
            return run.fetch(run(executions.and_then(task, reduce), setting, question.quantile(), further))
        started = _start(run, question)
        by_measure = started if isinstance(started, list) else executions.rows(run.fetch(started))
        outputs = run.fetch([run(reduce, arrays, *others) for arrays, others in zip(by_measure, further, strict=True)])
        run.release(by_measure)
        return outputs


def _off_cpu(run: Runner, question: _Question) -> tuple[Task, Setting]:
    """The one program of a grid, and its setting, which is split over the devices."""
    axis, shape = placement.split(question.shape, question.devices)
    setting = padded_setting(question.grid, shape)
    setting = replace(run.place(replace(setting, tables={}), axis, question.devices), tables=setting.tables)
    stack = question.is_searched or math.prod(question.shape) <= SMALL
    return executions.in_one_program(question.plan(), stack), setting


def _start(run: Runner, question: _Question) -> Arrays | Sequence[Arrays]:
    """The fields of a small grid, stacked; or those of a large one, measure by measure."""
    grid = question.grid
    shape = question.shape
    size = math.prod(shape)
    is_searched = question.is_searched
    if run.cpu is None:
        if is_searched and question.block is None and size > _MOST_OFF_CPU:
            return _in_blocks(run, question, _search_block(grid.shape, _MOST_OFF_CPU))
        return run(*_off_cpu(run, question), question.quantile())
    most_searched = demands(grid.study).most_searched
    if is_searched and run.dtype == np.float64 and (name := _long_axis(grid)) is not None:
        return _interpolated(run, question, name)
    if is_searched and size > most_searched and not demands(grid.study).searches_in_stages:
        return _in_blocks(run, question, _search_block(grid.shape, most_searched))
    plan = question.plan()
    arguments = run, plan, padded_setting(grid, shape), question.quantile()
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


def _long_axis(grid: Grid) -> str | None:
    """The axis along which a posterior's limits may be interpolated, if there is one."""
    if grid.verb != "posterior" or grid.study.categories is not None:
        return None
    lengths = {name: len(values) for name, values in grid.axes.items() if name not in NUMBERED}
    longest = max(lengths, key=lengths.__getitem__, default=None)
    if longest is None or lengths[longest] <= interpolated.SHORTEST_AXIS:
        return None
    return longest if np.ptp(grid.axes[longest]) > 0 else None


def _interpolated(run: Runner, question: _Question, name: str) -> Sequence[Arrays]:
    """The other fields at every point, and limits that are searched for at only some places of the named axis."""
    grid = question.grid
    axis = list(grid.axes).index(name)
    block = _search_block((*grid.shape[:axis], interpolated.NODES, *grid.shape[axis + 1 :]), _MOST_NODES)

    def search(places: Floats) -> Sequence[Mapping[str, Floats]]:
        thinned = dataclasses.replace(grid, axes={**grid.axes, name: places})
        return _in_blocks(run, question._replace(grid=thinned, fields=("value", *LIMITS)), block)

    by_measure = _fetch(run, grid, _start(run, question._replace(fields={"value", *question.fields} - LIMITS)))
    values = [np.broadcast_to(arrays["value"], grid.shape) for arrays in by_measure]
    bounds = [measure.bounds for measure in question.selection.measures]
    limits = interpolated.limits(search, grid.axes[name], axis, values, bounds)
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
