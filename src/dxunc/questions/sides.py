"""The one grid of a question about two tests, or two thresholds, and each one's own part of it.

An override whose name ends in _1 or _2 is that test's alone, and any other is for both.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from dxunc.checks import Floats
from dxunc.grid.axes import NUMBERED, Along, Grid
from dxunc.model.axes import PRIOR_AXES, STUDY_AXES
from dxunc.results import points

OF_ONE_TEST = {"threshold", *STUDY_AXES, "diseased_shift", "nondiseased_shift"} - {*PRIOR_AXES}


@dataclass(frozen=True)
class Names:
    """How the test of this `number` reads a question's names. `aliases` has the question's own words for some."""

    number: int
    aliases: Mapping[str, str] = field(default_factory=dict)

    def of(self, name: str) -> str | None:
        """The name under which `dx.accuracy` takes an override, or None if that is the other test's."""
        name = self.aliases.get(name, name)
        stem, _, number = name.rpartition("_")
        if number in ("1", "2") and stem in OF_ONE_TEST:
            return stem if int(number) == self.number else None
        return name

    def among(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """This test's part of some overrides."""
        taken: dict[str, str] = {}
        for name in given:
            if (plain := self.of(name)) in taken:
                one, both = sorted((name, taken[plain]), key=len, reverse=True)
                raise ValueError(f"{one} and {both}, which is for both tests, were both given. Keep one.")
            if plain is not None:
                taken[plain] = name
        return {plain: given[name] for plain, name in taken.items()}

    def call(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """This test's part of a call's overrides, with the columns of `points` that it can use."""
        overrides = self.among(given)
        if "points" in overrides:
            overrides["points"] = self.among(points.columns_of(overrides["points"]))
            if overrides["points"].keys().isdisjoint(("threshold", *STUDY_AXES)) and self._has_others(given["points"]):
                del overrides["points"]
        return overrides

    def _has_others(self, columns: Any) -> bool:
        return any(self.of(str(name)) is None for name in columns)


@dataclass(frozen=True)
class Side:
    """One test of a question: how it reads the names, and a grid that has its study, families and parameters."""

    names: Names
    template: Grid

    @classmethod
    def of(cls, names: Names, grid: Grid) -> Self:
        return cls(names, replace(grid, fixed={}, axes={}, along=()))

    def _axes(self, whole: Grid) -> dict[str, str]:
        """Those of the whole grid's axes along which this test changes, each with its own name for it."""
        used = {column.axis for column in whole.along if column.overrides and self.names.of(column.name)}
        plain = {name: self.names.of(name) for name in whole.axes if name not in NUMBERED or name in used}
        return {name: own_name for name, own_name in plain.items() if own_name is not None}

    def grid(self, whole: Grid) -> Grid:
        """This test's own grid, as `dx.accuracy` would make it."""
        axes = {own_name: whole.axes[name] for name, own_name in self._axes(whole).items()}
        columns = ((column, self.names.of(column.name)) for column in whole.along if column.axis in axes)
        along = tuple(column._replace(name=name) for column, name in columns if name is not None)
        return replace(self.template, fixed=self.names.among(whole.fixed), axes=axes, along=along)

    def overrides(self, whole: Grid) -> dict[str, Any]:
        """Its overrides, as numbers or as arrays that broadcast to the whole grid."""
        return self.names.among(whole.overrides())

    def placed(self, whole: Grid, array: Any) -> Floats:
        """A number, or an array over its own grid, as an array that broadcasts to the whole."""
        own_axes = self._axes(whole) if np.ndim(array) else {}
        return np.expand_dims(array, [place for place, name in enumerate(whole.axes) if name not in own_axes])


def joined(verb: str, given: Mapping[str, Any], names: Sequence[Names], grids: Sequence[Grid]) -> Grid:
    """The whole grid, with its axes in the order written, from the grids that each test's overrides were checked as."""
    fixed: dict[str, float] = {}
    axes: dict[str, Floats] = {}
    along: dict[tuple[str, bool], Along] = {}
    for name in given:
        for reading, grid in zip(names, grids, strict=True):
            if name == "points" and "point" in grid.axes:
                axes["point"] = grid.axes["point"]
                written = {reading.of(str(column)): str(column) for column in given[name]}
                renamed = (column._replace(name=written.get(column.name, column.name)) for column in grid.along)
                along |= {(column.name, column.overrides): column for column in renamed}
            elif (plain := reading.of(name) or "") in grid.axes:
                axes[name] = grid.axes[plain]
            elif plain in grid.fixed:
                fixed[name] = grid.fixed[plain]
    # A measure's uncertain default is a parameter that was not given. An uncertain bias is in under its written name.
    of_measures = dict(grids[0].parameters or {}).keys() - OF_ONE_TEST
    fixed |= {name: value for name, value in grids[0].fixed.items() if name in of_measures}
    return replace(grids[0], verb=verb, fixed=fixed, axes=axes, along=tuple(along.values()))
