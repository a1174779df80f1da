"""The greatest or least value of each field over some axes of a block, found on the device."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from dxunc import checks
from dxunc.checks import Floats
from dxunc.grid import evaluate, padding
from dxunc.grid.axes import Grid
from dxunc.grid.kernel import Task, call
from dxunc.propagation.intervals import Bounds
from dxunc.propagation.student import Quantile, coverage_factors, fit_quantile
from dxunc.results.fields import DERIVED
from dxunc.sweeps.job import Done, Job
from dxunc.sweeps.store import Layout
from dxunc.text.wording import option

T = TypeVar("T")
_ABSOLUTE = {
    "relative_sampling": "u_sampling",
    "relative_measurement": "u_measurement",
    "relative_combined": "u_combined",
    "relative_expanded": "expanded",
}


class Extremes(NamedTuple):
    """Arrays over the fields, the measures and the axes that are kept.

    `place` counts through the whole grid's reduced axes, the last fastest. `extreme` is NaN if all points were.
    """

    extreme: Floats
    place: NDArray[np.int64]
    nan_points: NDArray[np.int64]


def _merge(xp: Any, kind: str, one: Extremes, other: Extremes) -> Extremes:
    """`Reduction.merge` for NumPy's arrays or JAX's."""
    beyond = other.extreme > one.extreme if kind == "max" else other.extreme < one.extreme
    taken = beyond | xp.isnan(one.extreme) | ((other.extreme == one.extreme) & (other.place < one.place))
    extreme = xp.where(taken, other.extreme, one.extreme)
    return Extremes(extreme, xp.where(taken, other.place, one.place), one.nan_points + other.nan_points)


@dataclass(frozen=True)
class Reduction:
    """Which extreme, "max" or "min", is taken over which of a grid's axes."""

    kind: str
    over: tuple[str, ...]
    axes: tuple[str, ...]
    shape: tuple[int, ...]

    @classmethod
    def of(cls, grid: Grid, max_over: str | Iterable[str] | None, min_over: str | Iterable[str] | None) -> Self | None:
        if max_over is not None and min_over is not None:
            raise ValueError(
                f"{option('max_over')} and {option('min_over')} were both given, but their order would matter. "
                "Give one, and take the other extreme of its small result."
            )
        kind, given = ("max", max_over) if min_over is None else ("min", min_over)
        if given is None:
            return None
        names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        if not names or not all(isinstance(name, str) and name in grid.axes for name in names):
            raise ValueError(
                f"{option(f'{kind}_over')} is {checks.short_repr(given)}, but must name axes of the sweep, which has "
                f"{checks.listing(grid.axes, 12) or 'none'}. An axis is a setting that is given a list of values."
            )
        return cls(kind, tuple(name for name in grid.axes if name in names), tuple(grid.axes), grid.shape)

    def kept(self, by_axis: Sequence[T]) -> tuple[T, ...]:
        return tuple(entry for name, entry in zip(self.axes, by_axis, strict=True) if name not in self.over)

    def reduced(self, by_axis: Sequence[T]) -> tuple[T, ...]:
        return tuple(entry for name, entry in zip(self.axes, by_axis, strict=True) if name in self.over)

    def joined(self, kept: Sequence[T], reduced: Sequence[T]) -> tuple[T, ...]:
        """The inverse of `kept` and `reduced`."""
        by_name = dict(zip((*self.kept(self.axes), *self.over), (*kept, *reduced), strict=True))
        return tuple(by_name[name] for name in self.axes)

    def merge(self, one: Extremes, other: Extremes) -> Extremes:
        """The extremes of two blocks together. Of equal ones the first counts, in whatever order blocks finish."""
        return _merge(np, self.kind, one, other._replace(nan_points=other.nan_points.astype(np.int64)))

    def places(self, field: str) -> list[str]:
        """The names of the place of a field's extreme on each reduced axis."""
        return [f"{field}_at_{name}" for name in self.over]

    def count(self, field: str) -> str:
        """The name of a field's count of NaN."""
        return f"{field}_nan_points"

    def variables(self, field: str) -> list[str]:
        return [field, *self.places(field), self.count(field)]

    def layout(self, whole: Job) -> Layout:
        """The layout of the sweep's extremes. The reduced axes remain as coordinates."""
        plain = whole.layout()
        version = max(cast(int, plain.attributes["format_version"]), 2)
        attributes = {**plain.attributes, "format_version": version, "reduction": self.kind, "over": list(self.over)}
        variables = {name: "float64" for field in whole.fields for name in self.variables(field)}
        return Layout(
            attributes, plain.coordinates, {**variables, **plain.variables}, self.kept(self.axes), plain.beside
        )

    def arrays(self, final: Extremes, fields: Sequence[str], axes: Mapping[str, Floats]) -> dict[str, Floats]:
        """The variables of finished extremes, each over the measures and the axes that are kept."""
        arrays: dict[str, Floats] = {}
        for field, extreme, place, nan_points in zip(fields, *final, strict=True):
            indices = zip(self.over, np.unravel_index(place, self.reduced(self.shape)), strict=True)
            places = [np.where(np.isnan(extreme), np.nan, axes[name][index]) for name, index in indices]
            arrays |= dict(zip(self.variables(field), (extreme, *places, nan_points), strict=True))
        return arrays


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
        return tuple(_merge(jnp, kind, Extremes(*one), Extremes(*other)))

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
    fields: Mapping[str, Array],
    clipped_at: Bounds | None,
    quantile: Quantile | None,
    lengths: Sequence[Array],
) -> list[_OfOneArray]:
    reduce = _by_axes if on_cpu else _at_once
    return [reduce(kind, axes, _column(name, fields, clipped_at, quantile), lengths) for name in names]


def reduce_block(reduction: Reduction, job: Job) -> tuple[Done, Extremes]:
    """Compute the job's region and reduce it. Only the extremes leave the device."""
    request = job.request
    grid = request.grid
    names = tuple(job.fields)
    block = job.block or ()
    quantile = fit_quantile(request.level) if any("dof" in DERIVED.get(name, ()) for name in names) else None
    is_clipped = request.method == "published"
    further = [(measure.bounds if is_clipped else None, quantile, grid.shape) for measure in request.selection.measures]
    what = reduction.kind, reduction.reduced(range(len(reduction.axes))), names, job.is_on_cpu()
    task = Task(("extremes", *what), partial(_of_columns, *what))
    done = Done(job.region)
    if request.method in ("published", "calibrated"):
        question = grid, request.selection, request.method, request.level, request.fields
        by_measure = evaluate.reduced(task, further, *question, job.dtype, job.devices(), block)
    else:  # its fields are formed on the host
        result = job.compute()
        done = Done(job.region, tuple(doubt for doubt in result.found if doubt.kind != "undefined"))
        widths = [(0, side - length) for side, length in zip(block, result.shape, strict=True)]
        padded = [{name: np.pad(one.column(name), widths, "edge") for name in names} for one in result.values()]
        by_measure = [call(task, fields, *others) for fields, others in zip(padded, further, strict=True)]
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
