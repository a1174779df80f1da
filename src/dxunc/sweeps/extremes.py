"""The greatest or least value of each field over some axes of a block, found on the device."""

import math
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
from dxunc.analyses.result import column
from dxunc.checks import Floats
from dxunc.grid import padding
from dxunc.grid.axes import Grid
from dxunc.grid.kernel import Runner, Task
from dxunc.sweeps.job import Done, Job
from dxunc.sweeps.store import Layout
from dxunc.text.wording import option

T = TypeVar("T")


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
                f"{option(f'{kind}_over')} is {checks.brief(given)}, but must name axes of the sweep, which has "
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
        return Extremes(extreme, place, one.nan_points + other.nan_points)

    def variables(self, field: str) -> list[str]:
        """The names of a field's extreme, of its place on each reduced axis, and of its count of NaN."""
        return [field, *(f"{field}_at_{name}" for name in self.over), f"{field}_nan_points"]

    def layout(self, whole: Job) -> Layout:
        """The layout of the sweep's extremes. The reduced axes remain as coordinates."""
        plain = whole.layout()
        attributes = {**plain.attributes, "format_version": 2, "reduction": self.kind, "over": list(self.over)}
        variables = {name: "float64" for field in whole.fields for name in self.variables(field)}
        return Layout(attributes, plain.coordinates, {**variables, **plain.variables}, self.kept(self.axes))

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


def _extremes(kind: str, axes: tuple[int, ...], array: Array, lengths: Array) -> _OfOneArray:
    """Reduce one axis after another, and then walk back to the place.

    Only the first step reads the whole array. On a CPU that is ten times faster than `argmax`. Padding, which
    lies beyond `lengths`, repeats the last value, so it matters only to the count.
    """

    def step(one: tuple[Array, Array], other: tuple[Array, Array]) -> tuple[Array, Array]:
        beyond = other[0] > one[0] if kind == "max" else other[0] < one[0]
        return jnp.where(beyond | jnp.isnan(one[0]), other[0], one[0]), one[1] + other[1]

    stages, count = [array], jnp.isnan(array).astype(jnp.int32)
    for axis in reversed(axes):
        real = jax.lax.broadcasted_iota(jnp.int32, count.shape, axis) < lengths[axis].astype(jnp.int32)
        start = jnp.array(jnp.nan, array.dtype), jnp.int32(0)
        reduced = jax.lax.reduce((stages[-1], jnp.where(real, count, 0)), start, step, (axis,))
        stage, count = (jnp.expand_dims(own, axis) for own in reduced)
        stages.append(stage)
    extreme, indices = stages.pop(), list[Array]()
    for axis, line in zip(axes, reversed(stages), strict=True):
        for earlier, index in zip(axes, indices, strict=False):
            line = jnp.take_along_axis(line, index, earlier, mode="promise_in_bounds")
        indices.append(jnp.argmax(line == extreme, axis, keepdims=True))
    return _OfOneArray(extreme, indices, count)


def _of_each(kind: str, axes: tuple[int, ...], arrays: list[Array], lengths: Array) -> list[_OfOneArray]:
    return [_extremes(kind, axes, array, lengths) for array in arrays]


def reduce_block(reduction: Reduction, job: Job) -> tuple[Done, Extremes]:
    """Compute the job's region and reduce it. Only the extremes leave the device."""
    grid, axes = job.request.grid, reduction.reduced(range(len(reduction.axes)))
    task = Task(("extremes", reduction.kind, axes), partial(_of_each, reduction.kind, axes))
    with Runner(job.dtype) as run:
        arrays, done = _fields(run, job)
        found = run.fetch(run(task, arrays, grid.shape))
        run.release(arrays)
    kept, starts = reduction.kept(grid.shape), reduction.reduced([cut.start for cut in job.region])
    rows = []
    for array, (extreme, indices, nan_points) in zip(arrays, found, strict=True):
        lengths = zip(reduction.reduced(grid.shape), reduction.reduced(array.shape), strict=True)
        repeats = math.prod(length for length, own in lengths if own == 1)
        indices = [index + start for index, start in zip(indices, starts, strict=True)]
        place = np.ravel_multi_index(indices, reduction.reduced(reduction.shape))
        parts = extreme, place, repeats * nan_points.astype(np.int64)
        rows.append([np.broadcast_to(padding.trim(part.squeeze(axes), kept), kept) for part in parts])
    return done, Extremes(*(np.reshape(own, (len(job.fields), -1, *kept)) for own in zip(*rows, strict=True)))


def _fields(run: Runner, job: Job) -> tuple[list[Floats], Done]:
    """Each field of each measure, padded to the job's block."""
    assert job.block is not None
    result = job.compute()
    widths = [(0, side - length) for side, length in zip(job.block, result.shape, strict=True)]
    arrays = [np.pad(column(own, name), widths, "edge") for name in job.fields for own in result.values()]
    return arrays, job.done(result)
