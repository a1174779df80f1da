"""Summaries of the ROC curve: the area under all or a part of it, and one rate at a stated value of the other."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from jax import Array
from numpy.typing import ArrayLike
from scipy.special import ndtri

from dxunc import checks
from dxunc.checks import Floats
from dxunc.design.answer import Answer, Solution, answer_fields, rate_column, stated
from dxunc.design.asking import DRAWS, is_given, pose, question, refuse_given, refuse_table, standing_at
from dxunc.design.counted_summaries import counted_rate_at, few_beyond, group_sizes, method_words
from dxunc.design.points import Numbers, at_each_point, flat, on_grid
from dxunc.engine.curve_measures import AUC, MEAN_SENSITIVITY, RANGE
from dxunc.engine.family_curve import RateAt
from dxunc.grid.kernel import Task
from dxunc.model.measures import UNIT, Measure
from dxunc.model.pipeline import roc
from dxunc.model.study import Study
from dxunc.propagation.intervals import Fields
from dxunc.questions.computation import Computation
from dxunc.questions.curve_supply import CurveSupply
from dxunc.questions.roc import curve_doubts, hold_curve_measures, where_u_m_is_taken
from dxunc.results.columns import Column, column
from dxunc.results.describe import with_unit
from dxunc.results.request import Request
from dxunc.text.doubt import Doubt
from dxunc.text.wording import option

FOUND_AT = {"specificity": "Se", "sensitivity": "Sp"}
"""The rate that is found when the other is stated."""


@dataclass(frozen=True, repr=False)
class PartialArea(Answer):
    """The fields are those of the area between the two ends of `specificity`."""

    specificity: tuple[Numbers, Numbers]

    @property
    def mean_sensitivity(self) -> Numbers:
        """The area over the width of the range."""
        return self.value / (self.specificity[1] - self.specificity[0])

    @property
    def standardised(self) -> Numbers:
        """McClish's index (Med. Decis. Making 9, 1989): 0.5 for a test that tells nothing, and 1 for a perfect one."""
        chance = 1 - sum(self.specificity) / 2
        return (1 + (self.mean_sensitivity - chance) / (1 - chance)) / 2

    def _further(self) -> tuple[dict[str, Column], tuple[str, ...]]:
        return {"mean_Se": rate_column(self.mean_sensitivity), "standardised": rate_column(self.standardised)}, ()


@dataclass(frozen=True, repr=False)
class SensitivityAt(Answer):
    """The fields are those of Se. `sp` is the specificity at `threshold`, which counts may put above the one asked."""

    threshold: Numbers
    sp: Numbers

    def _further(self) -> tuple[dict[str, Column], tuple[str, ...]]:
        return {"threshold": column(self.threshold), "Sp": rate_column(self.sp)}, ()


@dataclass(frozen=True, repr=False)
class SpecificityAt(Answer):
    """The fields are those of Sp. `se` is the sensitivity at `threshold`, which counts may put above the one asked."""

    threshold: Numbers
    se: Numbers

    def _further(self) -> tuple[dict[str, Column], tuple[str, ...]]:
        return {"threshold": column(self.threshold), "Se": rate_column(self.se)}, ()


def curve_request(study: Study, options: dict[str, Any], targets: dict[str, Floats] | None = None) -> Request:
    """The request at the result where u_m is taken: the one given, or the study's threshold, or the groups' middle."""
    if not is_given("threshold", options) and study.threshold is None:
        options = options | {"threshold": where_u_m_is_taken(study)}
    return pose("accuracy", study, "J", options, targets)


def _refuse_idle_at(study: Study, at: ArrayLike | None, method: str | None) -> None:
    if at is not None and study.acts_on(method) != "parameters":
        raise ValueError(
            f"{option('at')} is the result at which an assay that acts on the families' parameters has its u_m taken, "
            "and this study has none. Leave it out."
        )


def _with_at(at: ArrayLike | None, axes: dict[str, Any]) -> dict[str, Any]:
    if at is not None and axes.get("threshold") is not None:
        raise ValueError("at and threshold were both given, but here they mean the same. Leave one out.")
    return axes if at is None else axes | {"threshold": checks.in_range("at", at)}


def area_request(
    study: Study, at: ArrayLike | None, level: float, method: str | None, draws: int = DRAWS, seed: int = 0, **axes: Any
) -> Request:
    """The request for an AUC."""
    return curve_request(study, _with_at(at, axes) | {"level": level, "method": method, "draws": draws, "seed": seed})


def _solve(measure: Measure, request: Request, *stated: str, **changes: Floats) -> Solution:
    """A measure of the curve at each point, with no doubt raised. The `stated` targets are its parameters."""
    grid, run = request.grid, request.simulation
    template = replace(grid, parameters={**(grid.parameters or {}), **dict.fromkeys(stated)})
    overrides = [grid.overrides() | changes]
    supply = CurveSupply.of([template], overrides, request.method)
    computation = Computation(
        supply, overrides, hold_curve_measures("roc", 0, "", [measure]), supply.rule(), request.level
    )

    def spread(of_one: Fields) -> Fields:
        return Fields(*(np.broadcast_to(rows[0], grid.shape) for rows in of_one))

    if run is None:
        fields = spread(computation.fields())
        warnings, notes = curve_doubts(grid, [measure], [fields.u_combined])
        method = method_words(grid.study, is_area=True) if grid.study.is_empirical else None
        return Solution(fields, None, tuple(warnings), tuple(notes), method)
    summary = computation.simulate(run)
    warnings, notes = curve_doubts(grid, [measure], [summary.fields.u_combined])
    if most := np.max(np.where(np.isnan(summary.fields.value), 0, summary.invalid)):
        lost = f"{most:,.0f} of {run.draws:,} draws made a parameter impossible or had no answer, and are left out."
        warnings.append(Doubt("invalid_draws", lost))
    return Solution(spread(summary.fields), spread(summary.error), tuple(warnings), tuple(notes))


def solve_area(request: Request) -> Solution:
    """The AUC at each point of the request."""
    return _solve(AUC, request)


@question
def auc(
    study: Study,
    *,
    at: ArrayLike | None = None,
    level: float = 0.95,
    method: str | None = None,
    draws: int = DRAWS,
    seed: int = 0,
    **axes: Any,
) -> Answer:
    """The probability that a diseased result is more positive than a nondiseased one.

    An empirical study counts the pairs, a tie as half, and has DeLong's uncertainty on the logit scale, or that of
    its sampling design. `axes` are those of `dx.accuracy`: added imprecision lowers the area, and a bias does not.
    An assay that acts on the families' parameters has its u_m taken `at` one result: by default the study's
    threshold, or else the middle of the groups.
    """
    _refuse_idle_at(study, at, method)
    request = area_request(study, at, level, method, draws, seed, **axes)
    fields = answer_fields(request, solve_area(request))
    return Answer(name="AUC", title="Area under the ROC curve", **fields)


def _specificities(specificity: Any) -> dict[str, Floats]:
    """The two ends of the range. Anything but a pair gives the lower ends of ranges that reach 1."""
    is_pair = isinstance(specificity, tuple | list) or np.ndim(specificity) > 0
    ends = specificity if is_pair and len(specificity) == 2 else (specificity, 1.0)
    low, high = (checks.in_range("specificity", end) for end in ends)
    if not (low.size and high.size and 0 <= low.min() <= low.max() < high.min() <= high.max() <= 1):
        raise ValueError(
            f"specificity is {checks.short_repr(specificity)}. Give a rising pair of fractions, such as 0.9 and 1."
        )
    return {"specificity": low, "specificity_to": high}


def _solve_part(request: Request) -> Solution:
    low, high = (request.grid.overrides()[name] for name in RANGE)
    mean = _solve(MEAN_SENSITIVITY, request, *RANGE)
    if request.grid.study.is_empirical:
        few = few_beyond("specificity", flat(request, low), group_sizes(request)[1])
        mean = mean._replace(notes=(*mean.notes, *few))

    def area(fields: Fields) -> Fields:
        return Fields(*((high - low) * field for field in fields))._replace(dof=fields.dof)

    return mean._replace(fields=area(mean.fields), error=mean.error and area(mean.error))


def _counted_part(request: Request) -> str:
    return f"the partial AUC is {_solve_part(request).fields.value:.3g}"


@question
def partial_auc(
    study: Study,
    specificity: ArrayLike | tuple[ArrayLike, ArrayLike] = (0.9, 1.0),
    *,
    at: ArrayLike | None = None,
    level: float = 0.95,
    method: str | None = None,
    draws: int = DRAWS,
    seed: int = 0,
    **axes: Any,
) -> PartialArea:
    """The area under the ROC curve between two specificities; one number means from there to 1. See `auc`.

    Either end may be an array, as in `([0.8, 0.9], 1)`.
    """
    refuse_table(study, "one point and no ROC curve")
    _refuse_idle_at(study, at, method)
    ends = _specificities(specificity)
    settings = {"level": level, "method": method, "draws": draws, "seed": seed}
    request = curve_request(study, _with_at(at, axes) | settings, ends)
    solution = _solve_part(request)
    low, high = (on_grid(request, request.grid.overrides()[name]) for name in ends)
    fields = answer_fields(request, solution, counted=_counted_part)
    title = "Area under the ROC curve at specificities from {} to {}".format(*(stated(request, name) for name in ends))
    return PartialArea(name="partial AUC", title=title, **fields, specificity=(low, high))


def _threshold_at(curve: roc.Curve, score: Array) -> Array:
    return curve.result(curve.at_specificity(curve.edges(), score))


def _of_families(name: str, request: Request) -> tuple[Solution, Floats]:
    """The rate of two families, with the assay's u_m taken at the threshold that gives it; and that threshold."""
    setting = request.grid.setting()
    rate = request.grid.overrides()[name]
    curve = roc.Curve.of(setting) if name == "specificity" else roc.Curve.of(setting).mirrored()
    threshold = at_each_point(Task(_threshold_at, _threshold_at), (curve, ndtri(rate)))
    if np.isnan(threshold).any():
        missed = np.broadcast_to(rate, threshold.shape)[np.isnan(threshold)][0]
        raise ValueError(f"No result has a {name} of {missed:g} under the transform. Choose another.")
    if setting.another_assay is not None:
        threshold = threshold * setting.another_assay.gain + setting.another_assay.offset
    return _solve(Measure(RateAt(name), FOUND_AT[name], bounds=UNIT), request, name, threshold=threshold), threshold


def solve_rate(name: str, request: Request) -> tuple[Solution, Floats, Floats]:
    """The rate at a stated "specificity" or "sensitivity", the threshold that gives it, and the stated rate there."""
    if request.grid.study.is_empirical:
        return counted_rate_at(request, name)
    return *_of_families(name, request), request.grid.overrides()[name]


def _counted_words(name: str, request: Request) -> str:
    solution, (threshold,), _ = solve_rate(name, request)
    where = f", at {with_unit(threshold, request.grid.study.unit)}" if np.isfinite(threshold) else ""
    other = "Sp" if name == "specificity" else "Se"
    return f"{FOUND_AT[name]} is {solution.fields.value:.3f} where {other} is at least {stated(request, name)}{where}"


def _rate_at(study: Study, name: str, rate: ArrayLike, options: dict[str, Any]) -> tuple[dict[str, Any], Numbers]:
    refuse_table(study, f"only one {name}")
    refuse_given("threshold", options)
    request = curve_request(study, options, {name: checks.probability(name, rate)})
    solution, threshold, reached = solve_rate(name, request)
    if np.isinf(threshold).any():
        least = flat(request, request.grid.overrides()[name])[np.isinf(threshold)].min()
        said = f"Sp reaches {least:g} only if no result is called positive. Choose a lower specificity."
        solution = solution._replace(warnings=(*solution.warnings, said))
    at = standing_at(request, "threshold", threshold)
    return {
        "name": FOUND_AT[name],
        "title": f"{'Sensitivity' if name == 'specificity' else 'Specificity'} at a {name} of "
        f"{'at least ' if study.is_empirical else ''}{stated(request, name)}",
        **answer_fields(request, solution, at, partial(_counted_words, name)),
        "threshold": on_grid(request, threshold),
    }, on_grid(request, reached)


@question
def sensitivity_at(
    study: Study,
    specificity: ArrayLike = 0.9,
    *,
    level: float = 0.95,
    method: str | None = None,
    draws: int = DRAWS,
    seed: int = 0,
    **axes: Any,
) -> SensitivityAt:
    """Se at the threshold that gives a stated Sp. Its uncertainty includes that of finding this threshold.

    An empirical study takes the most lenient observed threshold whose counted Sp is at least the stated one.
    """
    options = axes | {"level": level, "method": method, "draws": draws, "seed": seed}
    fields, sp = _rate_at(study, "specificity", specificity, options)
    return SensitivityAt(**fields, sp=sp)


@question
def specificity_at(
    study: Study,
    sensitivity: ArrayLike = 0.9,
    *,
    level: float = 0.95,
    method: str | None = None,
    draws: int = DRAWS,
    seed: int = 0,
    **axes: Any,
) -> SpecificityAt:
    """Sp at the threshold that gives a stated Se. Its uncertainty includes that of finding this threshold.

    An empirical study takes the strictest observed threshold whose counted Se is at least the stated one.
    """
    options = axes | {"level": level, "method": method, "draws": draws, "seed": seed}
    fields, se = _rate_at(study, "sensitivity", sensitivity, options)
    return SpecificityAt(**fields, se=se)
