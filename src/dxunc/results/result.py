"""The result of a verb: an estimate for each measure on one grid."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

from numpy.typing import NDArray

from dxunc.grid import memory
from dxunc.model.axes import POSITION
from dxunc.model.sampled import DesignEffect
from dxunc.model.study import Study
from dxunc.results.base import BaseResult, Contents, Names
from dxunc.results.columns import estimate_columns
from dxunc.results.estimate import Estimate
from dxunc.results.fields import FIELDS
from dxunc.results.request import Request
from dxunc.results.several import Several
from dxunc.text.doubt import Doubt


class Result(BaseResult):
    """Estimates by measure name. `warnings` were also issued as Python warnings; `notes` were not.

    `of_numbers` holds only the warnings about the computed numbers, such as undefined points.
    """

    def __init__(
        self, request: Request, estimates: Mapping[str, Estimate], warnings: Sequence[str], notes: Sequence[Doubt] = ()
    ) -> None:
        self.request = request
        self.question = request.grid.verb
        self.of_numbers = tuple(map(Doubt.of, warnings))
        self._notes_of_numbers = notes
        self._estimates = estimates

    def estimates(self) -> Mapping[str, Estimate]:
        return self._estimates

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
        return self.request.warnings(self.of_numbers)

    @cached_property
    def notes(self) -> tuple[Doubt, ...]:
        """How the result is limited, such as that measurement uncertainty was not given."""
        return self.request.notes_with(self, self._notes_of_numbers)

    @property
    def design_effects(self) -> Mapping[str, DesignEffect]:
        """Under a sampling design, the design effect and effective size of the prevalence, and of Se and Sp."""
        design = self.study.design
        grid = self.request.grid
        if design is None:
            return {}
        effects = design.effects(grid.overrides()[POSITION[grid.verb]], self.study.direction)
        return effects if grid.verb == "accuracy" else {"prevalence": effects["prevalence"]}

    def contents(self) -> Contents:
        request = self.request
        simulated = (*FIELDS[:4], "lower", "upper", "error_lower", "error_upper")
        return Contents(
            request.title(),
            request.caption(),
            rows={name: estimate_columns(estimate) for name, estimate in self.items()},
            exported=request.columns or FIELDS,
            printed=request.columns or (simulated if self.method == "montecarlo" else FIELDS),
            coordinates=request.grid.coordinates,
            at_prevalence=request.at_prevalence(),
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
        self.parts = dict(parts)
        self._several = Several(parts)
        first = next(iter(parts.values()))
        estimates = self._several.estimates()
        super().__init__(first.request, estimates, [doubt for part in parts.values() for doubt in part.of_numbers])
        self.axes = self._several.axes
        self.warnings = self._several.warnings
        self.notes = self._several.notes

    @property
    def study(self) -> Study:
        raise AttributeError(f"This result has several studies. Read .parts[{next(iter(self.parts))!r}].study.")

    def contents(self) -> Contents:
        return self._several.contents()

    def _attributes(self, contents: Contents) -> dict[str, Any]:
        first, *others = (part.request.attributes() for part in self.parts.values())
        return {name: value for name, value in first.items() if all(other.get(name) == value for other in others)}
