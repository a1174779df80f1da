"""The result of a verb: an estimate for each measure on one grid."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from dxunc import checks, doubts
from dxunc.grid import memory
from dxunc.model.axes import POSITION
from dxunc.model.measures import symbol
from dxunc.model.sampled import Effect
from dxunc.model.study import Study
from dxunc.propagation.intervals import Fields
from dxunc.results import describe
from dxunc.results.base import BaseResult, Contents, Names
from dxunc.results.columns import estimate_columns
from dxunc.results.estimate import Estimate
from dxunc.results.fields import FIELDS
from dxunc.results.request import Request
from dxunc.results.several import Several
from dxunc.text.doubt import Doubt

if TYPE_CHECKING:
    import pandas as pd


class Result(BaseResult, Mapping[str, Estimate]):
    """Estimates by measure name. `warnings` were also issued as Python warnings; `notes` were not.

    `found` holds only the warnings about the computed numbers, such as undefined points.
    """

    def __init__(self, request: Request, estimates: Mapping[str, Estimate], warnings: Sequence[str]) -> None:
        self.request = request
        self.found = tuple(map(Doubt.of, warnings))
        self._estimates = estimates

    def __getitem__(self, name: str) -> Estimate:
        key = name if name in self._estimates else symbol(name)
        if key not in self._estimates:
            raise KeyError(checks.unknown("measure", name, self._estimates))
        return self._estimates[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._estimates)

    def __len__(self) -> int:
        return len(self._estimates)

    @property
    def study(self) -> Study:
        return self.request.grid.study

    @cached_property
    def axes(self) -> Mapping[str, NDArray[Any]]:
        return self.request.grid.labelled_axes

    @property
    def level(self) -> float:
        return self.request.level

    @property
    def method(self) -> str:
        return self.request.method

    @cached_property
    def warnings(self) -> tuple[Doubt, ...]:
        """Why the result may be wrong, such as a family that does not fit."""
        return doubts.warnings(self.request.grid, self.found)

    @cached_property
    def notes(self) -> tuple[Doubt, ...]:
        """How the result is limited, such as that measurement uncertainty was not given."""
        return doubts.notes(self.request.grid, self.method, self)

    @property
    def design_effects(self) -> Mapping[str, Effect]:
        """Under a sampling design, the design effect and effective size of the prevalence, and of Se and Sp."""
        design, grid = self.study.design, self.request.grid
        if design is None:
            return {}
        found = design.effects(grid.overrides()[POSITION[grid.verb]], self.study.direction)
        return found if grid.verb == "accuracy" else {"prevalence": found["prevalence"]}

    def contents(self) -> Contents:
        request, grid = self.request, self.request.grid
        simulated = (*FIELDS[:4], "lower", "upper", "error_lower", "error_upper")
        return Contents(
            describe.title(grid),
            [*describe.study_lines(grid.study, grid), request.method_text()],
            rows={name: estimate_columns(estimate) for name, estimate in self.items()},
            exported=request.columns or FIELDS,
            printed=request.columns or (simulated if self.method == "montecarlo" else FIELDS),
            coordinates=grid.coordinates,
        )

    def _attributes(self, contents: Contents) -> dict[str, Any]:
        return self.request.attributes()

    def _behind_table(self, contents: Contents, fields: Names) -> Names:
        return contents.chosen(fields, contents.printed)

    def _check_fits(self, needed: float, what: str) -> None:
        memory.check_fits(self.request.grid, needed, what)


class ResultOfStudies(Result):
    """A verb's results for several studies, along the first axis `study`. `parts` holds each study's own."""

    def __init__(self, parts: Mapping[Any, Result]) -> None:
        self.parts, self._several = dict(parts), Several(parts)
        first = next(iter(parts.values()))
        estimates = {name: _stacked({label: part[name] for label, part in parts.items()}) for name in first}
        super().__init__(first.request, estimates, [doubt for part in parts.values() for doubt in part.found])
        self.axes, self.warnings, self.notes = self._several.axes, self._several.warnings, self._several.notes

    @property
    def study(self) -> Study:
        raise AttributeError(f"This result has several studies. Read .parts[{next(iter(self.parts))!r}].study.")

    def contents(self) -> Contents:
        return self._several.contents()

    def _attributes(self, contents: Contents) -> dict[str, Any]:
        first, *others = (part.request.attributes() for part in self.parts.values())
        return {name: value for name, value in first.items() if all(own.get(name) == value for own in others)}


def _stacked(parts: Mapping[Any, Estimate]) -> Estimate:
    each = list(parts.values())
    first = each[0]
    arrays = {name: np.stack([own.computed[name] for own in each]) for name in first.fields}
    errors = invalid = None
    if first.numerical_error is not None:
        errors = Fields(*np.stack([np.asarray(own.numerical_error) for own in each], axis=1))
        invalid = np.stack([np.asarray(own.invalid_draws) for own in each])
    shape, budget = (len(each), *first.shape), partial(_budgets, parts)
    return Estimate.of(arrays, first.measure, first.level, first.method, shape, budget, None, errors, invalid)


def _budgets(parts: Mapping[Any, Estimate]) -> "pd.DataFrame":
    import pandas as pd

    frames = [own.budget() for own in parts.values()]
    for label, frame in zip(parts, frames, strict=True):
        frame.insert(0, "study", [label] * len(frame))
    return pd.concat(frames, ignore_index=True)
