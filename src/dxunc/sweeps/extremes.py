"""The greatest or least value of each field over some axes of a block, found on the device."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from dxunc import checks
from dxunc.checks import Floats
from dxunc.grid import padding
from dxunc.grid.axes import Grid
from dxunc.grid.evaluate import on_device
from dxunc.grid.kernel import Runner, Task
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
        return tuple(own for name, own in zip(self.axes, by_axis, strict=True) if name not in self.over)

    def reduced(self, by_axis: Sequence[T]) -> tuple[T, ...]:
        return tuple(own for name, own in zip(self.axes, by_axis, strict=True) if name in self.over)

    def joined(self, kept: Sequence[T], reduced: Sequence[T]) -> tuple[T, ...]:
        """The inverse of `kept` and `reduced`."""
        by_name = dict(zip((*self.kept(self.axes), *self.over), (*kept, *reduced), strict=True))
        return tuple(by_name[name] for name in self.axes)

    def merge(self, one: Extremes, other: Extremes) -> Extremes:
        """The extremes of two blocks together. Of equal ones the first counts, in whatever order blocks finish."""
        beyond = other.extreme > one.extreme if self.kind == "max" else other.extreme < one.extreme
        taken = beyond | np.isnan(one.extreme) | ((other.extreme == one.extreme) & (other.place < one.place))
        extreme, place = np.where(taken, other.extreme, one.extreme), np.where(taken, other.place, one.place)
        return Extremes(extreme, place, np.add(one.nan_points, other.nan_points, dtype=np.int64))

    def variables(self, field: str) -> list[str]:
        """The names of a field's extreme, of its place on each reduced axis, and of its count of NaN."""
        return [field, *(f"{field}_at_{name}" for name in self.over), f"{field}_nan_points"]

    def layout(self, whole: Job) -> Layout:
        """The layout of the sweep's extremes. The reduced axes remain as coordinates."""
        plain = whole.layout()
        attributes = {**plain.attributes, "format_version": 2, "reduction": self.kind, "over": list(self.over)}
        variables = {name: "float64" for field in whole.fields for name in self.variables(field)}
        return Layout(
            attributes, plain.coordinates, {**variables, **plain.variables}, self.kept(self.axes), plain.beside
        )

    def arrays(self, found: Extremes, fields: Sequence[str], axes: Mapping[str, Floats]) -> dict[str, Floats]:
        """The variables of finished extremes, each over the measures and the axes that are kept."""
        arrays: dict[str, Floats] = {}
        for field, extreme, place, nan_points in zip(fields, *found, strict=True):
            indices = zip(self.over, np.unravel_index(place, self.reduced(self.shape)), strict=True)
            places = [np.where(np.isnan(extreme), np.nan, axes[name][index]) for name, index in indices]
            arrays |= dict(zip(self.variables(field), (extreme, *places, nan_points), strict=True))
        return arrays


class _OfOneArray(NamedTuple):
    """An array's extremes, with length 1 along the reduced axes, and their index on each of those."""

    extreme: Array
    indices: list[Array]
    nan_points: Array


def _extremes(kind: str, axes: tuple[int, ...], array: Array, lengths: Sequence[Array]) -> _OfOneArray:
    """Reduce one axis after another, and then walk back to the place.

    On a CPU that is several times faster than `argmax`. Padding, which lies beyond `lengths`, repeats the last
    value, so it matters only to the count.
    """

    def step(one: tuple[Array, Array], other: tuple[Array, Array]) -> tuple[Array, Array]:
        beyond = other[0] > one[0] if kind == "max" else other[0] < one[0]
        return jnp.where(beyond | jnp.isnan(one[0]), other[0], one[0]), one[1] + other[1]

    stages, count = [array], jnp.isnan(array).astype(jnp.int32)
    for axis in reversed(axes):
        length = lengths[axis].astype(jnp.int32)
        if array.shape[axis] == 1:  # the array does not vary along it
            count *= length
        else:
            count = jnp.where(jax.lax.broadcasted_iota(jnp.int32, count.shape, axis) < length, count, 0)
        start = jnp.array(jnp.nan, array.dtype), jnp.int32(0)
        reduced = jax.lax.reduce((stages[-1], count), start, step, (axis,))
        stage, count = (jnp.expand_dims(own, axis) for own in reduced)
        stages.append(stage)
    extreme, indices = stages.pop(), list[Array]()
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
    fields: Mapping[str, Array],
    clipped_at: Bounds | None,
    quantile: Quantile | None,
    lengths: Sequence[Array],
) -> list[_OfOneArray]:
    return [_extremes(kind, axes, _column(name, fields, clipped_at, quantile), lengths) for name in names]


def reduce_block(reduction: Reduction, job: Job) -> tuple[Done, Extremes]:
    """Compute the job's region and reduce it. Only the extremes leave the device."""
    request, grid, names = job.request, job.request.grid, tuple(job.fields)
    axes = reduction.reduced(range(len(reduction.axes)))
    task = Task(("extremes", reduction.kind, axes, names), partial(_of_columns, reduction.kind, axes, names))
    quantile = fit_quantile(request.level) if any("dof" in DERIVED.get(name, ()) for name in names) else None
    bounds = [own.bounds if request.method == "published" else None for own in request.selection.measures]
    with Runner(job.dtype) as run:
        by_measure, done = _fields(run, job)
        arguments = [(*own, quantile, grid.shape) for own in zip(by_measure, bounds, strict=True)]
        found = run.fetch(run.each(task, arguments))
        run.release(by_measure)
    rows = [_in_the_grid(reduction, job, own) for of_field in zip(*found, strict=True) for own in of_field]
    shape = (len(names), len(found), *reduction.kept(grid.shape))
    return done, Extremes(*(np.reshape(own, shape) for own in zip(*rows, strict=True)))


def _fields(run: Runner, job: Job) -> tuple[Sequence[Mapping[str, Array | Floats]], Done]:
    """Each measure's fields, padded to the job's block. Monte Carlo forms its own on the host."""
    request, block = job.request, job.block or ()
    if request.simulation is None:
        where = job.devices(), block
        found = on_device(run, request.grid, request.selection, request.method, request.level, request.fields, *where)
        return found, Done(job.region)
    result = job.compute()
    widths = [(0, side - length) for side, length in zip(block, result.shape, strict=True)]
    padded = [{name: np.pad(own.column(name), widths, "edge") for name in job.fields} for own in result.values()]
    return padded, Done(job.region, tuple(doubt for doubt in result.found if doubt.kind != "undefined"))


def _in_the_grid(reduction: Reduction, job: Job, found: _OfOneArray) -> list[Floats]:
    """An array's extreme, place and count over the kept axes of the job's region, without the padding."""
    kept, starts = reduction.kept(job.request.grid.shape), reduction.reduced([cut.start for cut in job.region])
    indices = [np.asarray(index, np.int64) + start for index, start in zip(found.indices, starts, strict=True)]
    parts = found.extreme, np.ravel_multi_index(indices, reduction.reduced(reduction.shape)), found.nan_points
    squeezed = (np.reshape(part, reduction.kept(np.shape(part))) for part in parts)
    return [np.broadcast_to(padding.trim(part, kept), kept) for part in squeezed]
