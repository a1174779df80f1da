"""The result of `dx.adjusted`."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dxunc.checks import Floats
from dxunc.results.base import BaseResult, Contents
from dxunc.results.columns import column, estimate_columns
from dxunc.results.estimate import Estimate, roundable
from dxunc.results.fields import FIELDS
from dxunc.results.result import Result
from dxunc.results.several import Several
from dxunc.subgroups.differences import Heterogeneity
from dxunc.subgroups.studies import Subgroups
from dxunc.text import rounding
from dxunc.text.doubt import Doubt

Estimates = Mapping[str, Estimate]
Axes = Mapping[str, Floats]


class Piece(NamedTuple):
    """The AUC, or the measures of a rule: for all patients and by subgroup, over some of the axes.

    `result` is that of the verb which gave the estimates, if one did.
    """

    estimates: Estimates
    by_subgroup: Mapping[str, Estimates]
    differences: Mapping[str, Heterogeneity]
    axes: Axes
    warnings: Sequence[Doubt]
    notes: Sequence[Doubt]
    result: Result | None = None


def _spread(values: ArrayLike, over: Axes, axes: Axes) -> Floats:
    """An array over some of the axes, repeated along the others."""
    lengths = [len(points) if name in over else 1 for name, points in axes.items()]
    return roundable(np.broadcast_to(np.reshape(values, lengths), tuple(map(len, axes.values()))))


def _on_grid(estimate: Estimate, over: Axes, axes: Axes) -> Estimate:
    if over.keys() == axes.keys():
        return estimate
    return Estimate.gathered([estimate], lambda array: _spread(array, over, axes), tuple(map(len, axes.values())))


class Measured(BaseResult):
    """Some estimates on a grid."""

    warnings: tuple[Doubt, ...] = ()
    notes: tuple[Doubt, ...] = ()

    def __init__(self, title: str, estimates: Estimates, axes: Axes, at_prevalence: Mapping[str, str]) -> None:
        self.axes = axes
        self.level = next(iter(estimates.values())).level
        self.method = next(iter(estimates.values())).method
        self._title = title
        self._estimates = estimates
        self._at_prevalence = at_prevalence

    def estimates(self) -> Estimates:
        return self._estimates

    def contents(self) -> Contents:
        rows = {name: estimate_columns(estimate) for name, estimate in self.items()}
        printed = ("value", "u_combined", "lower", "upper")
        return Contents(self._title, (), rows, FIELDS, printed, at_prevalence=self._at_prevalence)


class Adjusted(Measured):
    """The estimates for all patients, by measure name.

    Attributes:
        studies: The subgroups' studies.
        thresholds: Each subgroup's threshold by its label, or None if only the AUC was asked for.
        parts: Each subgroup's own estimates by its label. `by_subgroup` has them along the first axis `study`.
        differences: For the AUC, Se and Sp, the test of whether the subgroups differ.
    """

    question = "adjusted"

    def __init__(
        self, studies: Subgroups, thresholds: Floats | None, pieces: Sequence[Piece], caption: Sequence[str]
    ) -> None:
        axes = pieces[-1].axes
        verb = pieces[-1].result
        at_prevalence = {} if verb is None else verb.contents().at_prevalence
        estimates = {}
        parts: dict[str, dict[str, Estimate]] = {label: {} for label in studies}
        self.differences: dict[str, Heterogeneity] = {}
        for piece in pieces:
            for name, estimate in piece.estimates.items():
                estimates[name] = _on_grid(estimate, piece.axes, axes)
                for label, part in parts.items():
                    part[name] = _on_grid(piece.by_subgroup[label][name], piece.axes, axes)
            for name, (chi2, dof, p_value) in piece.differences.items():
                self.differences[name] = Heterogeneity(
                    _spread(chi2, piece.axes, axes), dof, _spread(p_value, piece.axes, axes)
                )
        of_what = "" if studies.whole is None or not studies.whole.measurand else f" of {studies.whole.measurand}"
        super().__init__(f"Accuracy{of_what}, adjusted for {studies.column}", estimates, axes, at_prevalence)
        self.studies = studies
        self.thresholds = None if thresholds is None else dict(zip(studies, thresholds.tolist(), strict=True))
        title = f"Each subgroup of {studies.column}"
        self.parts = {label: Measured(title, part, axes, at_prevalence) for label, part in parts.items()}
        self.warnings = tuple(dict.fromkeys(doubt for piece in pieces for doubt in piece.warnings))
        self.notes = tuple(dict.fromkeys(doubt for piece in pieces for doubt in piece.notes))
        self._caption = caption

    @property
    def by_subgroup(self) -> Several:
        return Several(self.parts)

    def contents(self) -> Contents:
        rows = {}
        for name, estimate in self.items():
            chi2, _, p_value = self.differences.get(name, (np.nan, 0, np.nan))
            tests = {"chi2": column(chi2, _chi2_text), "p_value": column(p_value, _p_text)}
            rows[name] = estimate_columns(estimate) | tests
        tested = ("chi2", "p_value") if self.differences else ()
        dof = len(self.studies) - 1
        legend = (
            f"chi2 and p_value test whether the subgroups differ, with {dof} degree{'s' if dof > 1 else ''} of freedom"
        )
        return Contents(
            self._title,
            [*self._caption, legend] if tested else self._caption,
            rows,
            exported=(*FIELDS, *tested),
            printed=(*(field for field in FIELDS if field != "dof"), *tested),
            attributes={"subgroups": self.studies.column, "level": self.level, "method": self.method},
            at_prevalence=self._at_prevalence,
        )


def _chi2_text(chi2: Any, digits: int | None) -> str:
    return "" if np.isnan(chi2) else f"{chi2:.{1 if digits is None else digits}f}"


def _p_text(p_value: Any, digits: int | None) -> str:
    return "" if np.isnan(p_value) else rounding.significant(float(p_value), 2)
