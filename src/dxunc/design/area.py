"""Summaries of the ROC curve: the area under all or a part of it, and the sensitivity at a stated specificity."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from dxunc import checks
from dxunc.checks import Floats
from dxunc.design.answer import (
    DRAWS,
    Answer,
    Solution,
    answer_fields,
    check_study,
    rate_column,
    refuse_table,
    search_points,
    simulated,
)
from dxunc.design.counted_curve import CountedCurve, groups_of
from dxunc.fitting import at_specificity
from dxunc.fitting.ranks import Ranking, rank_groups
from dxunc.grid import padding
from dxunc.grid.group_curves import landmarks, quantiles
from dxunc.grid.kernel import Task, call
from dxunc.model.pipeline import roc, whole_curve
from dxunc.model.study import Study
from dxunc.propagation.intervals import Fields
from dxunc.propagation.student import fit_quantile
from dxunc.results.describe import with_unit
from dxunc.results.request import Request, make_request
from dxunc.text import rounding

_DELONG = "DeLong's, on the logit scale"
_FEWEST_BEYOND = 5
"""With fewer nondiseased results than this beyond a specificity, a counted answer there gets a note."""


@dataclass(frozen=True, repr=False)
class PartialArea(Answer):
    """The fields are those of the area between the two ends of `specificity`."""

    specificity: tuple[float, float]

    @property
    def mean_sensitivity(self) -> float:
        """The area over the width of the range."""
        return self.value / (self.specificity[1] - self.specificity[0])

    @property
    def standardised(self) -> float:
        """McClish's index (Med. Decis. Making 9, 1989): 0.5 for a test that tells nothing, and 1 for a perfect one."""
        chance = 1 - sum(self.specificity) / 2
        return (1 + (self.mean_sensitivity - chance) / (1 - chance)) / 2

    def further(self, digits: int | None) -> dict[str, tuple[float, str | None]]:
        rates = {"mean_Se": self.mean_sensitivity, "standardised": self.standardised}
        return {name: rate_column(rate, digits) for name, rate in rates.items()}


@dataclass(frozen=True, repr=False)
class SensitivityAt(Answer):
    """The fields are those of Se. `sp` is the specificity at `threshold`, which counts may put above the one asked."""

    threshold: float
    sp: float

    def further(self, digits: int | None) -> dict[str, tuple[float, str | None]]:
        return {"threshold": (self.threshold, rounding.plain(self.threshold)), "Sp": rate_column(self.sp, digits)}


def _quadrature(study: Study, corners: Floats, fine: bool) -> tuple[Floats, Floats]:
    """Gauss-Legendre panels between both groups' quantiles and the integrand's `corners`, on the groups' scale.

    A panel that spans a large ratio is on log x. The draws of Monte Carlo make do with fewer nodes.
    """
    scores, order = (np.linspace(-12, 12, 97), 10) if fine else (np.sinh(np.linspace(-3.4, 3.4, 29)), 4)
    edges = np.union1d(landmarks(study.replace(transform=None), scores), corners)
    low, high = edges[:-1, None], edges[1:, None]
    t, w = np.polynomial.legendre.leggauss(order)
    t, w = (t + 1) / 2, w / 2
    positive = any(getattr(group, "positive", False) for group in (study.diseased, study.nondiseased))
    logarithmic = (low > 0) & (high > 2 * low) & positive
    span = np.log(np.where(logarithmic, high, 2) / np.where(logarithmic, low, 1))
    nodes = np.where(logarithmic, low * np.exp(span * t), low + (high - low) * t)
    weights = np.where(logarithmic, nodes * span, high - low) * w
    length = 2 * (len(scores) + 1) * order  # always the same, so that a new study does not recompile
    return padding.pad(np.append(edges[0], nodes), length), np.pad(weights.ravel(), (1, length - 1 - weights.size))


def _modelled(share: roc.Share, request: Request, shared: Callable[[bool], tuple[object, ...]]) -> Solution:
    """A share of the families' curve. `shared(fine)` gives its further arguments."""
    method = "calibrated" if request.simulation else request.method
    task = Task((share, method), partial(whole_curve.share_fields, share, method), in_loops=True)
    fields = call(task, request.grid.setting(), fit_quantile(request.level), *shared(True))
    if request.simulation is None:
        return Solution(fields)
    return simulated(share, partial(roc.share_value, share), request, fields.value, *shared(False))


def _scores(study: Study, specificity: Floats) -> Floats:
    """The nondiseased group's normal scores at the thresholds that have these specificities."""
    return np.clip(ndtri(specificity), -12, 12) * (1 if study.direction == "higher" else -1)


class _Resized(NamedTuple):
    values: Floats
    censored: NDArray[np.int8]
    counts: Floats


def _ranking(study: Study) -> Ranking:
    """An empirical study's results in order, with the counts scaled to the sizes that it is supposed to have."""
    ill, well = (_Resized(g.values, g.censored, g.counts * (g.n / g.results.total)) for g in groups_of(study))
    return rank_groups(ill, well, study.direction)


def _counted(
    request: Request, value: Floats, u: Floats, limits: tuple[Floats, Floats], method: str, *notes: str
) -> Solution:
    """The fields of a summary of the counted curve, and the notes that all of them share."""
    if u == 0:
        notes += ("The standard uncertainty is 0 only because the counts show no scatter here. Use the interval.",)
    if request.grid.study.assay is not None:
        notes += ("The assay adds nothing: its scatter is in the results, and an offset moves both groups alike.",)
    if request.simulation is not None:
        notes += ("The counted curve needs no Monte Carlo draws, so none were made.",)
    return Solution(Fields(value, u, 0.0, u, math.inf, *limits), notes=tuple(filter(None, notes)), method=method)


def _few_beyond(study: Study, specificity: float) -> str:
    if (beyond := study.nondiseased.n * (1 - specificity)) >= _FEWEST_BEYOND - 1e-9:
        return ""
    return (
        f"At a specificity of {specificity:g}, only {beyond:.2g} of the {study.nondiseased.n:,.0f} nondiseased are "
        "false positives, so the data say little about the curve there."
    )


def area_request(
    study: Study, at: float | None, level: float, method: str | None, draws: int = DRAWS, seed: int = 0
) -> Request:
    """The request at the result where u_m is taken: `at`, or the study's threshold, or the middle of the groups."""
    check_study(study)
    at = study.threshold if at is None else checks.number("at", at)
    if at is None:
        at = float(np.median(landmarks(study, [0.0]) if study.is_empirical else search_points(study, None)))
    return make_request("accuracy", study, {"threshold": at}, "J", level, method, draws, seed)


def solve_area(request: Request) -> Solution:
    """The AUC of the request's study, with no doubt raised."""
    study = request.grid.study
    if not study.is_empirical:
        return _modelled(roc.area, request, partial(_quadrature, study, np.empty(0)))
    area = _ranking(study).area()
    undecided = rounding.percent(float(area.undecided))
    notes = (
        "A yes/no test has one point on its ROC curve, so the area is the mean of Se and Sp." * study.is_table,
        f"Censoring leaves the order of {undecided} of the pairs open; they count as ties." * bool(area.undecided > 0),
    )
    return _counted(request, area.value, area.u, area.limits(request.level), _DELONG, *notes)


def auc(
    study: Study,
    *,
    at: float | None = None,
    level: float = 0.95,
    method: str | None = None,
    draws: int = DRAWS,
    seed: int = 0,
) -> Answer:
    """The probability that a diseased result is more positive than a nondiseased one.

    An empirical study counts the pairs, a tie as half, and has DeLong's uncertainty on the logit scale. For
    families u_m is taken `at` one result: by default the study's threshold, or else the middle of the groups. An
    error on the measured value shifts both groups alike, and so adds nothing.
    """
    request = area_request(study, at, level, method, draws, seed)
    fields = answer_fields(request, solve_area(request), whole_curve=True)
    return Answer(name="AUC", title="Area under the ROC curve", **fields)


def _specificities(specificity: float | tuple[float, float]) -> tuple[float, float]:
    ends = checks.in_range("specificity", specificity)
    ends = np.append(ends, 1.0) if ends.ndim == 0 else ends
    if ends.shape != (2,) or not 0 <= ends[0] < ends[1] <= 1:
        raise ValueError(
            f"specificity is {checks.short_repr(specificity)}. Give a rising pair of fractions, such as 0.9 and 1."
        )
    return float(ends[0]), float(ends[1])


def _counted_part(low: float, high: float, study: Study) -> str:
    return f"the partial AUC is {CountedCurve.of(study).mean_sensitivity(1 - high, 1 - low).value * (high - low):.3g}"


def partial_auc(
    study: Study,
    specificity: float | tuple[float, float] = (0.9, 1.0),
    *,
    at: float | None = None,
    level: float = 0.95,
    method: str | None = None,
    draws: int = DRAWS,
    seed: int = 0,
) -> PartialArea:
    """The area under the ROC curve between two specificities; one number means from there to 1. See `auc`."""
    refuse_table(study, "one point and no ROC curve")
    low, high = _specificities(specificity)
    request, rates = area_request(study, at, level, method, draws, seed), np.array([1 - high, 1 - low])
    if study.is_empirical:
        mean = CountedCurve.of(study).mean_sensitivity(*rates)
        solution = _counted(request, mean.value, mean.u, mean.limits(request.level), _DELONG, _few_beyond(study, low))
    else:
        corners = quantiles(study.nondiseased, _scores(study, np.array([low, high])))
        solution = _modelled(roc.mean_sensitivity, request, lambda fine: (*_quadrature(study, corners, fine), rates))
    solution = solution._replace(fields=_times(solution.fields, high - low))
    if solution.error is not None:
        solution = solution._replace(error=_times(solution.error, high - low))
    return PartialArea(
        name="partial AUC",
        title=f"Area under the ROC curve at specificities from {low:g} to {high:g}",
        **answer_fields(request, solution, whole_curve=True, counted=partial(_counted_part, low, high)),
        specificity=(low, high),
    )


def _times(fields: Fields, factor: float) -> Fields:
    return Fields(*(factor * own for own in fields))._replace(dof=fields.dof)


def _counted_sensitivity(study: Study, specificity: float, level: float) -> tuple[at_specificity.Sensitivity, float]:
    """Se with its uncertainty, and its threshold in the results' own terms."""
    found = at_specificity.sensitivity_at(_ranking(study), specificity, level)
    threshold = float(found.threshold) * (1 if study.direction == "higher" else -1)
    if math.isfinite(threshold):  # a censored result is ranked a hair beyond its limit
        values = np.concatenate([group.values for group in groups_of(study)])
        threshold = float(values[abs(values - threshold).argmin()])
    return found, threshold


def _counted_words(specificity: float, study: Study) -> str:
    found, threshold = _counted_sensitivity(study, specificity, 0.95)
    where = f", at {with_unit(threshold, study.unit)}" * math.isfinite(threshold)
    return f"Se is {found.value:.3f} where Sp is at least {specificity:g}{where}"


def sensitivity_at(
    study: Study,
    specificity: float = 0.9,
    *,
    level: float = 0.95,
    method: str | None = None,
    draws: int = DRAWS,
    seed: int = 0,
) -> SensitivityAt:
    """Se at the threshold that gives a stated Sp. Its uncertainty includes that of finding this threshold.

    An empirical study takes the most lenient observed threshold whose counted Sp is at least the stated one.
    """
    refuse_table(study, "only one specificity")
    specificity = checks.number("specificity", checks.probability("specificity", specificity))
    if study.is_empirical:
        found, threshold = _counted_sensitivity(study, specificity, checks.level(level))
        reached = math.isfinite(threshold)
        request = area_request(study, threshold if reached else None, level, method, draws, seed)
        positive, negative = groups_of(study)[1].decided(threshold, study.direction)
        sp = float(negative / (positive + negative)) if reached else 1.0
        words = "Wilson's, with the threshold's uncertainty"
        solution = _counted(
            request, found.value, found.u, (found.lower, found.upper), words, _few_beyond(study, specificity)
        )
        if not reached:
            said = f"Sp reaches {specificity:g} only if no result is called positive. Choose a lower specificity."
            solution = solution._replace(warnings=(said,))
    else:
        threshold = float(quantiles(study.nondiseased, _scores(study, np.array(specificity)), study.transform))
        if math.isnan(threshold):
            raise ValueError(f"No result has a specificity of {specificity:g} under the transform. Choose another.")
        request, sp = area_request(study, threshold, level, method, draws, seed), specificity
        solution = _modelled(roc.sensitivity_at, request, lambda fine: (ndtri(specificity),))
    return SensitivityAt(
        name="Se",
        title=f"Sensitivity at a specificity of {'at least ' * study.is_empirical}{specificity:g}",
        **answer_fields(request, solution, counted=partial(_counted_words, specificity)),
        threshold=threshold,
        sp=sp,
    )
