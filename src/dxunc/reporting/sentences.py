"""A study's accuracy in a few sentences that can go into a paper."""

import math
from typing import NamedTuple

from dxunc import design, doubts
from dxunc.design.area import area_request, solve_area
from dxunc.model.measures import Measures, select
from dxunc.model.study import GROUPS, Study
from dxunc.propagation.intervals import Fields
from dxunc.propagation.montecarlo import DEFAULT_DRAWS
from dxunc.reporting import wording
from dxunc.results import describe
from dxunc.results.estimate import Estimate
from dxunc.results.request import make_request
from dxunc.results.result import Result
from dxunc.text import rounding
from dxunc.text.doubt import Doubt
from dxunc.verbs.calls import compute

_ALWAYS = ("Se", "Sp", "PPV", "NPV")


class Findings(NamedTuple):
    """The accuracy at one threshold, with Se, Sp and the predictive values among its measures, and the AUC."""

    accuracy: Result
    area: Fields
    warnings: tuple[str, ...]


def find(
    study: Study, threshold: float | None, measures: Measures, level: float, method: str | None, draws: int, seed: int
) -> Findings:
    """Compute the findings, without issuing their warnings."""
    chosen = select("accuracy", measures)
    more = [name for name in _ALWAYS if name not in {measure.name for measure in chosen}]
    request = make_request("accuracy", study, {"threshold": threshold}, [*chosen, *more], level, method, draws, seed)
    if request.grid.axes:
        raise ValueError("threshold must be one number here, not a list.")
    accuracy, at = compute(request), request.grid.fixed["threshold"]
    area = solve_area(area_request(study, at, level, method, min(draws, design.answer.DRAWS), seed))
    return Findings(accuracy, area.fields, (*accuracy.warnings, *area.warnings))


def per_cent(
    value: float, lower: float, upper: float, digits: int | None, level: float | None = None, unit: str = "%"
) -> str:
    """A share and its interval in per cent, with the bracket left open. The first of a paragraph names the `level`."""
    width = 100 * (upper - lower)
    decimals = max(digits - 2, 0) if digits is not None else 1 + (width < 1) + (width < 0.1)
    shown = [f"{100 * float(own):.{decimals}f}" for own in (value, lower, upper)]
    estimate = "undefined" if math.isnan(value) else f"{shown[0]} {unit}"
    return f"{estimate} ({'' if level is None else f'{100 * level:g} % interval '}{shown[1]} to {shown[2]}"


def _share(estimate: Estimate, digits: int | None, level: float | None = None) -> str:
    return per_cent(float(estimate.value), float(estimate.lower), float(estimate.upper), digits, level) + " %"


def assay_share(estimate: Estimate, index: tuple[int, ...] = ()) -> float:
    """The assay's part of the variance; NaN where there is none to divide."""
    parts = float(estimate.u_sampling[index]) ** 2, float(estimate.u_measurement[index]) ** 2
    return parts[1] / sum(parts) if 0 < sum(parts) < math.inf else math.nan


def _rates(accuracy: Result, digits: int | None) -> str:
    study, threshold = accuracy.study, accuracy.request.grid.fixed["threshold"]
    counts = ["", ""]
    if study.is_empirical and all(getattr(study, name).n == getattr(study, name).results.total for name in GROUPS):
        decided = (getattr(study, name).decided(threshold, study.direction) for name in GROUPS)
        counts = [f"; {own[side]:,.0f} of {sum(own):,.0f}" for side, own in enumerate(decided)]
    rule = "" if study.is_table else f", {describe.rule(study, threshold)},"
    return (
        f"In {study.diseased.n:,.0f} subjects with the disease and {study.nondiseased.n:,.0f} without, "
        f"{study.measurand or 'the test'}{rule} had a sensitivity of {_share(accuracy['Se'], digits, accuracy.level)}"
        f"{counts[0]}) and a specificity of {_share(accuracy['Sp'], digits)}{counts[1]})."
    )


def _predictive(accuracy: Result, digits: int | None) -> str:
    source = "that of the sample" if accuracy.study.prevalence is None else "taken from outside the study"
    prevalence, (positive, negative) = accuracy.request.grid.setting().prevalence, (accuracy["PPV"], accuracy["NPV"])
    return (
        f"At a prevalence of {100 * prevalence:.3g} %, {source}, the positive predictive value was "
        f"{_share(positive, digits)}) and the negative predictive value {_share(negative, digits)})."
    )


def _area(area: Fields, digits: int | None) -> str:
    shown = rounding.Rounding(max(float(area.upper - area.lower) / 4, 1e-4), 3 if digits is None else digits).value
    return f"The area under the ROC curve (AUC) was {shown(area.value)} ({shown(area.lower)} to {shown(area.upper)})."


def _method(accuracy: Result) -> str:
    study, method = accuracy.study, accuracy.method
    if study.is_empirical:
        how = wording.IN_BRIEF[method if method == "montecarlo" else "counted"]
        return f"The results were counted. Intervals are by {how}, and that of the AUC by DeLong's method."
    families = " and ".join(dict.fromkeys(getattr(study, name).family() for name in GROUPS))
    scale = "" if study.transform is None else " after a transform"
    if (poor := study.poor_fit) is not None:
        scale += (
            f", which fits poorly: the counted AUC is {poor.auc if study.direction == 'higher' else 1 - poor.auc:.3f}"
        )
    return f"The groups were modelled as {families}{scale}. Intervals are by {wording.IN_BRIEF[method]}."


def _assay(accuracy: Result) -> str:
    study, threshold = accuracy.study, accuracy.request.grid.fixed["threshold"]
    if study.assay is None:
        return "They allow for sampling only, as no uncertainty of the assay was given."
    b0, b1 = study.assay.b0, study.assay.b1 * abs(threshold)
    u_m = float(f"{b0 + b1 if study.assay.form == 'linear' else math.hypot(b0, b1):.2g}")
    shares = {words: assay_share(accuracy[name]) for name, words in (("Se", "sensitivity"), ("Sp", "specificity"))}
    parts = " and ".join(
        f"{100 * own:.0f} % of the variance of the {words}" for words, own in shares.items() if own >= 0
    )
    return (
        f"They allow for sampling and for the assay's standard uncertainty, {describe.with_unit(u_m, study.unit)} at "
        f"the threshold{f', which accounts for {parts}' if parts else ''}."
    )


def sentences(findings: Findings, digits: int | None) -> str:
    accuracy = findings.accuracy
    parts = _rates(accuracy, digits), _predictive(accuracy, digits), _area(findings.area, digits)
    return " ".join([*parts, _method(accuracy), _assay(accuracy)])


def summary(
    study: Study,
    threshold: float | None = None,
    *,
    digits: int | None = None,
    level: float = 0.95,
    method: str | None = None,
    draws: int = DEFAULT_DRAWS,
    seed: int = 0,
) -> str:
    """The paragraph that opens the report: Se, Sp, the predictive values and the AUC, the method, and any warning.

    The arguments are those of `dx.accuracy`. `digits` is the number of decimals of a fraction, so 3 gives 41.6 %.
    """
    findings = find(study, threshold, None, level, method, draws, seed)
    warnings = doubts.announce(map(Doubt.of, findings.warnings))
    return " ".join([sentences(findings, rounding.check_digits(digits)), *(doubt.finding for doubt in warnings)])
