"""Points that have the subgroups' column: each patient is answered by the study of their own subgroup."""

import dataclasses
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dxunc.model.study import Study
from dxunc.reading.labels import fold
from dxunc.results.base import Contents
from dxunc.results.columns import estimate_columns
from dxunc.results.estimate import Estimate
from dxunc.results.points import columns_of
from dxunc.results.result import Result
from dxunc.results.several import ask_each, gathered
from dxunc.subgroups.division import NOWHERE
from dxunc.subgroups.studies import Subgroups
from dxunc.text.doubt import Doubt

if TYPE_CHECKING:
    import pandas as pd

Places = NDArray[np.intp]


def subgroup_column(studies: object, points: Any) -> str | None:
    """The column of the points that says which subgroup each is in, if there is one."""
    if not isinstance(studies, Subgroups) or points is None:
        return None
    names = list(columns_of(points))
    alike = [name for name in names if fold(name) == fold(studies.column)]
    return studies.column if studies.column in names else next(iter(alike), None)


def ask_in_subgroups(studies: Any, points: Any, ask: Callable[[Study, Mapping[str, Any]], Result]) -> Result:
    """The answer at each point from its own subgroup of the `Subgroups`. `ask` takes a study and some of the points."""
    columns = columns_of(points)
    places = studies.division.places(columns[str(subgroup_column(studies, points))])
    labels = np.array([*studies, ""], object)  # the last is that of NOWHERE
    columns["subgroup_given" if "subgroup" in columns else "subgroup"] = labels[places]
    asked = np.where(places == NOWHERE, max(places.max(), 0), places)  # their answers are blanked afterwards
    chosen = {labels[place]: np.flatnonzero(asked == place) for place in np.unique(asked)}

    def ask_one(label: str) -> Result:
        return ask(studies[label], {name: column[chosen[label]] for name, column in columns.items()})

    parts = ask_each({label: label for label in chosen}, ask_one)
    return ResultInSubgroups(studies.column, parts, chosen, places == NOWHERE)


class ResultInSubgroups(Result):
    """A verb's result along the axis `point`, in the order given. `parts` holds that of each subgroup's points."""

    def __init__(
        self, column: str, parts: Mapping[str, Result], points: Mapping[str, Places], unplaced: NDArray[np.bool_]
    ) -> None:
        first = next(iter(parts.values()))
        self.parts = dict(parts)
        self.axes = {**first.axes, "point": np.arange(len(unplaced))}
        self._column = column
        self._order = np.argsort(np.concatenate(list(points.values())))
        estimates = {name: self._estimate(name, points, unplaced) for name in first}
        super().__init__(first.request, estimates, [])
        self.warnings = gathered({label: part.warnings for label, part in parts.items()})
        self.notes = gathered({label: part.notes for label, part in parts.items()})
        if unplaced.any():
            finding = f"{unplaced.sum():,} of the {len(unplaced):,} points lack {column!r}, so they have no answer."
            self.notes += (Doubt("no_result", finding),)

    def _estimate(self, name: str, points: Mapping[str, Places], unplaced: NDArray[np.bool_]) -> Estimate:
        each = [part[name] for part in self.parts.values()]
        axis = list(self.axes).index("point")
        blank = unplaced.reshape([-1 if heading == "point" else 1 for heading in self.axes])

        def merged(*arrays: ArrayLike) -> Any:
            return np.where(blank, np.nan, np.concatenate(arrays, axis).take(self._order, axis))

        return Estimate.gathered(each, merged, self.shape, partial(_budget, each, list(points.values()), unplaced))

    @property
    def study(self) -> Study:
        raise AttributeError(f"This result has several studies. Read .parts[{next(iter(self.parts))!r}].study.")

    def contents(self) -> Contents:
        each = {label: part.contents() for label, part in self.parts.items()}
        first = next(iter(each.values()))
        shared = [line for line in first.caption if all(line in part.caption for part in each.values())]
        apart = {label: [line for line in part.caption if line not in shared] for label, part in each.items()}
        coordinates = {
            name: ("point", np.concatenate([part.coordinates[name][1] for part in each.values()])[self._order])
            for name in first.coordinates
        }
        return dataclasses.replace(
            first,
            title=f"{first.title}, each in their own subgroup of {self._column}",
            caption=[*(f"{label}: {'; '.join(lines)}" for label, lines in apart.items() if lines), *shared],
            rows={name: estimate_columns(estimate) for name, estimate in self.items()},
            coordinates=coordinates,
            at_prevalence=dict.fromkeys(first.at_prevalence, "the subgroup's"),
        )

    def _attributes(self, contents: Contents) -> dict[str, Any]:
        return {"subgroups": self._column, "level": self.level, "method": self.method}


def _budget(estimates: list[Estimate], points: list[Places], unplaced: NDArray[np.bool_]) -> "pd.DataFrame":
    """The subgroups' budgets, with the points numbered as they were given."""
    import pandas as pd

    frames = [estimate.budget() for estimate in estimates]
    renumbered = (frame.assign(point=numbers[frame["point"]]) for frame, numbers in zip(frames, points, strict=True))
    whole = pd.concat(renumbered).sort_values("point", kind="stable")
    return whole[~unplaced[whole["point"]]].reset_index(drop=True)
