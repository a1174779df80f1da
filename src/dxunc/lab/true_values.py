"""The true values that `misclassification` adds an error to: results that are counted, or a study's families."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dxunc.checks import Floats
from dxunc.grid.group_curves import curves, landmarks
from dxunc.lab.crossing import Patients, class_edges
from dxunc.model.prevalence import Prevalence
from dxunc.model.rounding_step import step_of_groups
from dxunc.model.study import Study
from dxunc.reading.origin import Origin
from dxunc.text.doubt import Doubt
from dxunc.text.stop import stop
from dxunc.text.wording import option

FEW_RESULTS = 100
_NEGLIGIBLE = 0.01  # a share of all results

Classes = tuple[float | None, Floats, list[str]]
"""The step to which results are rounded, if they are; where an unrounded result changes class; and notes."""


@dataclass(frozen=True)
class _Mixture:
    """Groups, each with its share of the patients, and what is said of them."""

    groups: Sequence[tuple[Any, float]]
    description: str
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    origin: Origin | None = None

    def classes(self, limits: Floats, resolution: float | None, direction: str) -> Classes:
        return resolution or None, class_edges(limits, resolution or None, direction), []


@dataclass(frozen=True, kw_only=True)
class FittedFamilies(_Mixture):
    study: Study

    def patients(self, limits: Floats, edges: Floats) -> tuple[Patients, list[str]]:
        """The families' probabilities in cells that are narrowest at each edge."""
        cuts = landmarks(self.study, np.linspace(-6, 6, 1001))
        offsets = np.ptp(np.quantile(cuts, [0.4, 0.6])) * np.geomspace(1e-5, 0.3, 150)
        near = (edges[:, None] + np.concatenate([-offsets, [0], offsets])).ravel()
        cuts = np.union1d(cuts, near[(near > cuts[0]) & (near < cuts[-1])])
        below = np.sum([share * curves(group, cuts, self.study.transform).cdf for group, share in self.groups], axis=0)
        return Patients((cuts[1:] + cuts[:-1]) / 2, np.diff([0, *below[1:-1], 1]).clip(0), edges), []


class CountedResults(_Mixture):
    def _joined(self, name: str) -> NDArray[Any]:
        """An array of the groups, one after the other."""
        return np.concatenate([getattr(group, name) for group, _ in self.groups])

    def classes(self, limits: Floats, resolution: float | None, direction: str) -> Classes:
        """The step is found unless it is given. Results converted from another unit have their steps where they lie."""
        if resolution is not None or not (step := step_of_groups(*(group for group, _ in self.groups))):
            return super().classes(limits, resolution, direction)
        measured = self._joined("censored") == 0
        values = self._joined("values")[measured]
        counts = self._joined("counts")[measured]
        edges = []
        for limit in limits[:, None]:
            origin = values[np.argmax(counts / (1 + abs(values - limit) / step) ** 2)]  # a common result near the limit
            is_whole = abs(origin / step - round(origin / step)) < 1e-6
            edges.append(class_edges(limit, step, direction, 0.0 if is_whole else origin))
        finding = f"The results are rounded to steps of {step:.6g}, and so are those with the error."
        advice = f"For another step give {option('resolution')}, or 0 for none."
        return step, np.concatenate(edges), [Doubt("resolution", finding, advice)]

    def patients(self, limits: Floats, edges: Floats) -> tuple[Patients, list[str]]:
        """The distinct results with their shares, and notes.

        A censored result is placed at its limit, where it is likeliest to change class. One that could be in either of
        two classes is left out.
        """
        values, censored, counts = map(self._joined, ("values", "censored", "counts"))
        weights = np.concatenate([share * group.counts / group.counts.sum() for group, share in self.groups])
        unknown = ((censored < 0) & (values > limits[0])) | ((censored > 0) & (values < limits[-1]))
        if unknown.all():
            raise ValueError("Every result is censored, and none has a known class. Check the limits and their unit.")
        nearest = edges[[0, -1]] + np.array([-1, 1]) * (1e-9 * abs(edges[[0, -1]]) + 1e-200)
        placed = np.select(
            [censored < 0, censored > 0], [np.minimum(values, nearest[0]), np.maximum(values, nearest[1])], values
        )
        distinct, index = np.unique(placed[~unknown], return_inverse=True)
        notes = []
        if (kept := (censored != 0) & ~unknown).any():
            finding = (
                f"{counts[kept].sum():,.0f} censored results are taken at their limits, which can only overstate how "
                "many change class."
            )
            notes.append(_of_censored(finding, weights[kept & np.isin(values, limits)].sum(), "that bound is wanted"))
        if unknown.any():
            finding = (
                f"{counts[unknown].sum():,.0f} censored results could be in either of two classes, and are left out."
            )
            notes.append(_of_censored(finding, weights[unknown].sum(), "the rest stand for all"))
        if counts.sum() < FEW_RESULTS:
            notes.append(f"Only {counts.sum():.0f} results: few lie near a limit, so the shares are rough.")
        return Patients(distinct, np.bincount(index, weights[~unknown]).astype(float), edges).condensed(), notes


def _of_censored(finding: str, share: float, as_is: str) -> str:
    """A note, or a stop if the finding concerns more than a negligible share of the results."""
    advice = "If the analyser's own numbers are at hand, use those."
    return stop("censored", finding, as_is=as_is, advice=advice) if share > _NEGLIGIBLE else finding


def of_study(study: Study) -> CountedResults | FittedFamilies:
    """A study's two groups, mixed at its prevalence."""
    ill, well = study.diseased, study.nondiseased
    outside = study.prevalence.value if isinstance(study.prevalence, Prevalence) else study.prevalence
    prevalence = float(outside or ill.n / (ill.n + well.n))
    groups = [(ill, prevalence), (well, 1 - prevalence)]
    description = f"The study's two groups at a prevalence of {prevalence:.3g}"
    if study.is_empirical:
        return CountedResults(groups, description, study.accepted)
    return FittedFamilies(groups, description, study.accepted, study=study)
