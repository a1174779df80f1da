"""The design questions' results: what they all hold, and the answer that is one estimate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from numpy.typing import NDArray

from dxunc.design.asking import Counted, as_found, doubts_of
from dxunc.design.points import Numbers
from dxunc.propagation.intervals import Fields
from dxunc.propagation.montecarlo import Simulation, Summary
from dxunc.reading.origin import Origin
from dxunc.results import describe
from dxunc.results.base import BaseResult, Contents
from dxunc.results.columns import Column, column, estimate_columns, plain
from dxunc.results.estimate import FIELDS, Estimate, Quantity
from dxunc.results.request import Request
from dxunc.text import rounding
from dxunc.text.doubt import Doubt


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DesignResult(BaseResult):
    """An answer's words and grid, and the level of its intervals. `origin` says where the study's data were read."""

    title: str
    caption: tuple[str, ...]
    warnings: tuple[str, ...] = field()
    notes: tuple[str, ...] = field()
    axes: Mapping[str, NDArray[Any]] = field()
    coordinates: Mapping[str, tuple[str, NDArray[Any]]]
    level: float
    origin: Origin | None


def context(request: Request, method: str | None = None, lines: Sequence[str] | None = None) -> dict[str, Any]:
    """The fields of any answer that follow from its request.

    The caption has `lines`, by default those on the study, and then the request's method or the words in `method`.
    """
    grid = request.grid
    lines = describe.study_lines(grid.study, grid) if lines is None else lines
    last_line = request.method_text() if method is None else f"Method: {method}, {100 * request.level:g} % interval"
    return {
        "caption": (*lines, last_line),
        "axes": grid.labelled_axes,
        "coordinates": grid.coordinates,
        "level": request.level,
        "origin": grid.study.fit.data.origin if grid.study.fit else None,
    }


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Answer(DesignResult):
    """One quantity's `estimate`. Its fields are attributes of the answer too, and plain numbers at one point."""

    estimate: Estimate

    def __getattr__(self, name: str) -> Numbers:
        if name not in (*FIELDS, "width", "numerical_error"):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return jax.tree.map(plain, getattr(self.estimate, name))

    @property
    def name(self) -> str:
        return self.estimate.measure.name

    def _further(self) -> dict[str, Column]:
        """The columns beside the fields."""
        return {}

    def estimates(self) -> dict[str, Estimate]:
        return {self.name: self.estimate}

    def contents(self) -> Contents:
        further = self._further()
        rows = {self.name: estimate_columns(self.estimate) | further}
        shown = [*FIELDS, *further]
        return Contents(self.title, self.caption, rows, shown, shown, "quantity", self.coordinates)


def rate_column(rate: Numbers) -> Column:
    """A rate that stands beside an answer, with three decimals unless others were asked for."""
    return column(rate, lambda number, digits: rounding.Rounding(0.01, digits).value(number))


class Solution(NamedTuple):
    """A quantity's fields, with what its own computation has to say. `method` replaces the caption's last line.

    Monte Carlo adds each field's numerical `error`, and the number of `invalid` draws.
    """

    fields: Fields
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()
    method: str | None = None
    error: Fields | None = None
    invalid: Any = None

    @classmethod
    def of_draws(cls, summary: Summary, run: Simulation) -> Self:
        most = np.max(np.where(np.isnan(summary.fields.value), 0, summary.invalid))
        lost = f"{most:,.0f} of {run.draws:,} draws made a parameter impossible or had no answer, and are left out."
        warnings = [Doubt("invalid_draws", lost)] if most else []
        return cls(summary.fields, warnings, error=summary.error, invalid=summary.invalid)

    def estimate(self, request: Request, name: str) -> Estimate:
        shape = request.grid.shape
        numbers = self.fields, self.error, self.invalid
        fields, error, invalid = jax.tree.map(lambda array: np.broadcast_to(np.asarray(array, float), shape), numbers)
        about = Quantity(name), request.level, request.method
        return Estimate.of(fields._asdict(), *about, shape, numerical_error=error, invalid_draws=invalid)


def answer_fields(
    request: Request, name: str, solution: Solution, at: Request | None = None, counted: Counted | None = None
) -> dict[str, Any]:
    """All of an `Answer` but its title. One that stands `at` no threshold is about the whole curve."""
    warnings, notes = doubts_of(request, solution.warnings, at=at, whole_curve=at is None, counted=counted)
    return context(request, solution.method) | {
        "estimate": solution.estimate(request, name),
        "warnings": tuple(dict.fromkeys(map(as_found, warnings))),
        "notes": (*solution.notes, *notes),
    }
