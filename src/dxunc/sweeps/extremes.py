"""The greatest or least value of each field over some axes: what is kept of it, and how two parts join."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from dxunc import checks
from dxunc.checks import Floats
from dxunc.grid.axes import Grid
from dxunc.sweeps.job import Job
from dxunc.sweeps.store import StoreLayout
from dxunc.text.wording import option

T = TypeVar("T")


class Extremes(NamedTuple):
    """Arrays over the fields, the measures and the axes that are kept.

    `place` counts through the whole grid's reduced axes, the last fastest. `extreme` is NaN if all points were.
    """

    extreme: Floats
    place: NDArray[np.int64]
    nan_points: NDArray[np.int64]


def merge(xp: Any, kind: str, one: Extremes, other: Extremes) -> Extremes:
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
        return merge(np, self.kind, one, other._replace(nan_points=other.nan_points.astype(np.int64)))

    def places(self, field: str) -> list[str]:
        """The names of the place of a field's extreme on each reduced axis."""
        return [f"{field}_at_{name}" for name in self.over]

    def count(self, field: str) -> str:
        """The name of a field's count of NaN."""
        return f"{field}_nan_points"

    def variables(self, field: str) -> list[str]:
        return [field, *self.places(field), self.count(field)]

    def layout(self, whole: Job) -> StoreLayout:
        """The layout of the sweep's extremes. The reduced axes remain as coordinates."""
        plain = whole.layout()
        version = max(cast(int, plain.attributes["format_version"]), 2)
        attributes = {**plain.attributes, "format_version": version, "reduction": self.kind, "over": list(self.over)}
        variables = {name: "float64" for field in whole.fields for name in self.variables(field)}
        return StoreLayout(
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
