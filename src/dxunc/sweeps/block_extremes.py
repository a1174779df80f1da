"""The extremes of one block of a sweep, found on the device."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dxunc.checks import Floats
from dxunc.doubts.own_code import check_bounds
from dxunc.doubts.withheld import withheld
from dxunc.grid import evaluate, padding
from dxunc.grid.kernel import Task, call
from dxunc.propagation.intervals import Bounds
from dxunc.propagation.student import Quantile, coverage_factors, fit_quantile
from dxunc.results.estimate import Estimate
from dxunc.results.fields import DERIVED
from dxunc.results.request import Request
from dxunc.sweeps import asked
from dxunc.sweeps.extremes import Extremes, Reduction, merge
from dxunc.sweeps.job import Done, Job

_ABSOLUTE = {
    "relative_sampling": "u_sampling",
    "relative_measurement": "u_measurement",
    "relative_combined": "u_combined",
    "relative_expanded": "expanded",
}


class _OfOneArray(NamedTuple):
    """An array's extremes, with length 1 along the reduced axes, and their index on each of those."""

    extreme: Array
    indices: list[Array]
    nan_points: Array


def _counted(count: Array, axis: int, length: Array) -> Array:
    """Counts of NaN for the first `length` entries of an axis. Padding repeats the last, and so matters only here."""
    length = length.astype(jnp.int32)
    if count.shape[axis] == 1:  # the array does not vary along it
        return count * length
    return jnp.where(jax.lax.broadcasted_iota(jnp.int32, count.shape, axis) < length, count, 0)


def _at_once(kind: str, axes: tuple[int, ...], array: Array, lengths: Sequence[Array]) -> _OfOneArray:
    """One reduction that carries the place along. It reads each number once, so that the array need not be stored."""
    count = jnp.isnan(array).astype(jnp.int32)
    place = jnp.zeros(array.shape, jnp.int32)
    for axis in axes:
        count = _counted(count, axis, lengths[axis])
        place = place * array.shape[axis] + jax.lax.broadcasted_iota(jnp.int32, array.shape, axis)
    start = jnp.array(jnp.nan, array.dtype), jnp.int32(0), jnp.int32(0)

    def step(one: tuple[Any, ...], other: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(merge(jnp, kind, Extremes(*one), Extremes(*other)))

    reduced = jax.lax.reduce((array, place, count), start, step, axes)
    extreme, place, count = (jnp.expand_dims(part, axes) for part in reduced)
    indices = jnp.unravel_index(jnp.where(jnp.isnan(extreme), 0, place), [array.shape[axis] for axis in axes])
    return _OfOneArray(extreme, list(indices), count)


def _by_axes(kind: str, axes: tuple[int, ...], array: Array, lengths: Sequence[Array]) -> _OfOneArray:
    """Reduce one axis after another, and then walk back to the place. On a CPU that is several times faster."""

    def step(one: tuple[Array, Array], other: tuple[Array, Array]) -> tuple[Array, Array]:
        beyond = other[0] > one[0] if kind == "max" else other[0] < one[0]
        return jnp.where(beyond | jnp.isnan(one[0]), other[0], one[0]), one[1] + other[1]

    stages = [array]
    count = jnp.isnan(array).astype(jnp.int32)
    for axis in reversed(axes):
        count = _counted(count, axis, lengths[axis])
        start = jnp.array(jnp.nan, array.dtype), jnp.int32(0)
        reduced = jax.lax.reduce((stages[-1], count), start, step, (axis,))
        stage, count = (jnp.expand_dims(part, axis) for part in reduced)
        stages.append(stage)
    extreme = stages.pop()
    indices: list[Array] = []
    for axis, line in zip(axes, reversed(stages), strict=True):
        for earlier, index in zip(axes, indices, strict=False):
            line = jnp.take_along_axis(line, index, earlier, mode="promise_in_bounds")
        along = jax.lax.broadcasted_iota(jnp.int32, line.shape, axis)
        first = jnp.where(line == extreme, along, line.shape[axis]).min(axis, keepdims=True)
        indices.append(first % line.shape[axis])  # 0 where all are NaN
    return _OfOneArray(extreme, indices, count)


def _column(name: str, fields: Mapping[str, Array], clipped_at: Bounds | None, quantile: Quantile | None) -> Array:
    """A field, or a form that `Estimate` derives from the fields on the host."""
    if name in fields:
        return fields[name]
    if name.startswith("relative_"):
        u = _column(_ABSOLUTE[name], fields, clipped_at, quantile)
        return jnp.where(fields["value"] == 0, jnp.nan, u / abs(fields["value"]))
    if name == "width":
        return fields["upper"] - fields["lower"]
    if name == "clipped":
        low, high = clipped_at or (jnp.nan, jnp.nan)
        at_a_bound = (fields["lower"] == low) | (fields["upper"] == high)
        return (at_a_bound & (fields["u_combined"] > 0)).astype(fields["lower"].dtype)
    assert quantile is not None
    return coverage_factors(quantile, fields["dof"], fields["u_combined"] if name == "expanded" else 1.0)[1]


def _of_columns(
    kind: str,
    axes: tuple[int, ...],
    names: Sequence[str],
    on_cpu: bool,
    has_own_code: bool,
    fields: Mapping[str, Array],
    clipped_at: Bounds | None,
    quantile: Quantile | None,
    lengths: Sequence[Array],
) -> tuple[list[_OfOneArray], Array | None]:
    """Each column's extremes, and the least and greatest value if its bounds are to be checked."""
    reduce = _by_axes if on_cpu else _at_once
    extremes = [reduce(kind, axes, _column(name, fields, clipped_at, quantile), lengths) for name in names]
    return extremes, jnp.stack([jnp.nanmin(fields["value"]), jnp.nanmax(fields["value"])]) if has_own_code else None


def _is_formed_on_the_host(request: Request) -> bool:
    """Whether the fields are not simply the device's, as where a value is withheld."""
    if not asked.is_on_the_device(request):
        return True
    return any(withheld(request.grid, request.selection, request.method, request.level))


def reduce_block(reduction: Reduction, job: Job) -> tuple[Done, Extremes]:
    """Compute the job's region and reduce it. Only the extremes leave the device."""
    request = job.request
    grid = request.grid
    names = tuple(job.fields)
    block = job.block or ()
    quantile = fit_quantile(request.level) if any("dof" in DERIVED.get(name, ()) for name in names) else None
    is_clipped = request.method == "published"
    further = [(measure.bounds if is_clipped else None, quantile, grid.shape) for measure in request.selection.measures]
    on_host = _is_formed_on_the_host(request)
    has_own_code = bool(job.code) and not on_host
    what = reduction.kind, reduction.reduced(range(len(reduction.axes))), names, job.is_on_cpu(), has_own_code
    task = Task(("extremes", *what), partial(_of_columns, *what))
    done = Done(job.region)
    if on_host:
        result = job.compute()
        done = Done(
            job.region, tuple(doubt for doubt in result.of_numbers if doubt.kind != "undefined"), job.notes(result)
        )
        widths = [(0, side - length) for side, length in zip(block, result.shape, strict=True)]
        padded = [{name: np.pad(one.column(name), widths, "edge") for name in names} for one in result.values()]
        outputs = [call(task, fields, *others) for fields, others in zip(padded, further, strict=True)]
    else:
        needed = {*request.fields, "value"} if has_own_code else request.fields
        question = grid, request.selection, request.method, request.level, needed
        outputs = evaluate.reduced(task, further, *question, job.dtype, job.devices(), block)
    by_measure, ranges = zip(*outputs, strict=True)
    for measure, ends in zip(request.selection.given, ranges, strict=True):
        if ends is not None:
            check_bounds({measure.name: Estimate.of({"value": ends}, measure, request.level, request.method, (2,))})
    rows = [_in_the_grid(reduction, job, one) for of_field in zip(*by_measure, strict=True) for one in of_field]
    shape = (len(names), len(by_measure), *reduction.kept(grid.shape))
    return done, Extremes(*(np.reshape(part, shape) for part in zip(*rows, strict=True)))


def _in_the_grid(reduction: Reduction, job: Job, of_block: _OfOneArray) -> list[Floats]:
    """An array's extreme, place and count over the kept axes of the job's region, without the padding."""
    kept = reduction.kept(job.request.grid.shape)
    starts = reduction.reduced([cut.start for cut in job.region])
    indices = [np.asarray(index, np.int64) + start for index, start in zip(of_block.indices, starts, strict=True)]
    place = np.ravel_multi_index(indices, reduction.reduced(reduction.shape))
    parts = of_block.extreme, place, of_block.nan_points
    squeezed = (np.reshape(part, reduction.kept(np.shape(part))) for part in parts)
    return [np.broadcast_to(padding.trim(part, kept), kept) for part in squeezed]
