"""Summaries of the ROC curve: the area under all or a part of it, and one rate at a stated value of the other."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dxunc import checks
from dxunc.checks import Floats
from dxunc.design.answer import Answer, answer_fields, rate_column
from dxunc.design.asking import DRAWS, question, refuse_given, standing_at, stated
from dxunc.design.points import Numbers, each_point, on_grid
from dxunc.design.summaries import FOUND_AT, curve_request, summaries_of
from dxunc.model.study import Study
from dxunc.results.columns import Column, column
from dxunc.results.describe import with_unit
from dxunc.results.request import Request
from dxunc.text.wording import option


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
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

    def _further(self) -> dict[str, Column]:
        return {"mean_Se": rate_column(self.mean_sensitivity), "standardised": rate_column(self.standardised)}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RateAt(Answer):
    """The fields are those of the rate that was sought.

    `se` and `sp` are the two rates at `threshold`, where counts may put the stated one above what was asked.
    """

    threshold: Numbers
    se: Numbers
    sp: Numbers

    def _further(self) -> dict[str, Column]:
        rates = {"Se": self.se, "Sp": self.sp}
        del rates[self.name]
        return {"threshold": column(self.threshold)} | {name: rate_column(rate) for name, rate in rates.items()}


def _with_at(study: Study, at: ArrayLike | None, options: dict[str, Any]) -> dict[str, Any]:
    """The options, with `at` as their threshold."""
    if at is None:
        return options
    if study.acts_on(options["method"]) != "parameters":
        raise ValueError(
            f"{option('at')} is the result at which an assay that acts on the families' parameters has its u_m taken, "
            "and this study has none. Leave it out."
        )
    if options.get("threshold") is not None:
        raise ValueError("at and threshold were both given, but here they mean the same. Leave one out.")
    return options | {"threshold": checks.in_range("at", at)}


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
    options = axes | {"level": level, "method": method, "draws": draws, "seed": seed}
    request = curve_request(study, _with_at(study, at, options))
    return Answer(title="Area under the ROC curve", **answer_fields(request, "AUC", summaries_of(request).area()))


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


def _counted_part(request: Request) -> str:
    return f"the partial AUC is {summaries_of(request).partial_area().fields.value:.3g}"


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
    study.kind.need_measured("one point and no ROC curve")
    options = _with_at(study, at, axes | {"level": level, "method": method, "draws": draws, "seed": seed})
    ends = _specificities(specificity)
    request = curve_request(study, options, ends)
    low, high = (on_grid(request, request.grid.overrides()[name]) for name in ends)
    title = "Area under the ROC curve at specificities from {} to {}".format(*(stated(request, name) for name in ends))
    fields = answer_fields(request, "partial AUC", summaries_of(request).partial_area(), counted=_counted_part)
    return PartialArea(title=title, specificity=(low, high), **fields)


def _counted_words(name: str, request: Request) -> str:
    solution, (threshold,), _ = summaries_of(request).rate_at(name)
    where = f", at {with_unit(threshold, request.grid.study.unit)}" if np.isfinite(threshold) else ""
    other = "Sp" if name == "specificity" else "Se"
    return f"{FOUND_AT[name]} is {solution.fields.value:.3f} where {other} is at least {stated(request, name)}{where}"


def _rate_at(study: Study, name: str, rate: ArrayLike, options: dict[str, Any]) -> RateAt:
    """The answer at a stated "specificity" or "sensitivity"."""
    study.kind.need_measured(f"only one {name}")
    refuse_given("threshold", options)
    request = curve_request(study, options, {name: checks.probability(name, rate)})
    summaries = summaries_of(request)
    solution, threshold, reached = summaries.rate_at(name)
    if np.isinf(threshold).any():
        least = each_point(request, name)[np.isinf(threshold)].min()
        said = f"Sp reaches {least:g} only if no result is called positive. Choose a lower specificity."
        solution = solution._replace(warnings=(*solution.warnings, said))
    sought = "sensitivity" if name == "specificity" else "specificity"
    rates = {sought: on_grid(request, solution.fields.value), name: on_grid(request, reached)}
    at = standing_at(request, "threshold", threshold)
    return RateAt(
        title=f"{sought.capitalize()} at a {name} of {summaries.reaches}{stated(request, name)}",
        threshold=on_grid(request, threshold),
        se=rates["sensitivity"],
        sp=rates["specificity"],
        **answer_fields(request, FOUND_AT[name], solution, at, partial(_counted_words, name)),
    )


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
) -> RateAt:
    """Se at the threshold that gives a stated Sp. Its uncertainty includes that of finding this threshold.

    An empirical study takes the most lenient observed threshold whose counted Sp is at least the stated one.
    """
    options = axes | {"level": level, "method": method, "draws": draws, "seed": seed}
    return _rate_at(study, "specificity", specificity, options)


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
) -> RateAt:
    """Sp at the threshold that gives a stated Se. Its uncertainty includes that of finding this threshold.

    An empirical study takes the strictest observed threshold whose counted Se is at least the stated one.
    """
    options = axes | {"level": level, "method": method, "draws": draws, "seed": seed}
    return _rate_at(study, "sensitivity", sensitivity, options)
