"""A study's accuracy in a few sentences that can go into a paper."""

import math
import re
from typing import Any

from dxunc import doubts
from dxunc.model.study import Study
from dxunc.plot import labels
from dxunc.propagation.intervals import Fields
from dxunc.propagation.montecarlo import DEFAULT_DRAWS
from dxunc.reporting import counts, wording
from dxunc.reporting.findings import Findings, Settings, Threshold, find, is_yes_or_no, prepare
from dxunc.results import describe
from dxunc.results.estimate import Estimate
from dxunc.results.result import Result
from dxunc.text import rounding


def per_cent(
    value: float, lower: float, upper: float, digits: int | None, level: float | None = None, unit: str = "%"
) -> str:
    """A share and its interval in per cent, with the bracket left open. The first of a paragraph names the `level`."""
    shown = counts.in_per_cent(value, lower, upper, digits=digits)
    estimate = "undefined" if math.isnan(value) else f"{shown[0]} {unit}"
    return f"{estimate} ({'' if level is None else f'{100 * level:g} % interval '}{shown[1]} to {shown[2]}"


def _share(estimate: Estimate, digits: int | None, level: float | None = None) -> str:
    return per_cent(float(estimate.value), float(estimate.lower), float(estimate.upper), digits, level) + " %"


def assay_share(estimate: Estimate, index: tuple[int, ...] = ()) -> float:
    """The assay's part of the variance; NaN where there is none to divide."""
    parts = float(estimate.u_sampling[index]) ** 2, float(estimate.u_measurement[index]) ** 2
    return parts[1] / sum(parts) if 0 < sum(parts) < math.inf else math.nan


def _subjects(study: Study) -> str:
    """Who was studied, up to the comma before the test is named."""
    design, ill, well = study.design, f"{study.diseased.n:,.0f}", f"{study.nondiseased.n:,.0f}"
    if design is not None and design.tested is not None:
        return (
            f"Of {design.n_results + design.n_unverified:,} subjects who were tested, {design.n_results:,} had the "
            f"reference standard: {ill} with the disease and {well} without. Corrected for that partial verification,"
        )
    if design is None or "cluster" not in design.columns:
        return f"In {ill} subjects with the disease and {well} without,"
    units = "patients or other clusters" if len(design.columns) == 1 else "sampling units"
    return (
        f"There were {design.n_results:,} results from {design.n_clusters:,} {units}: {ill} results with the disease, "
        f"from {design.clusters_among(design.diseased):,} of them, and {well} without, from "
        f"{design.clusters_among(~design.diseased):,}. In these results,"
    )


def sampling(study: Study) -> str:
    """What is assumed of the reference standard, and of how the subjects were sampled."""
    if study.design is None:
        return wording.REFERENCE
    return wording.UNDER_A_DESIGN if study.design.tested is None else wording.UNDER_VERIFICATION


def _is_weighted(study: Study) -> bool:
    return study.design is not None and not study.design.columns.keys().isdisjoint({"weights", "verified_by"})


def _plain_counts(study: Study) -> list[tuple[float, float]]:
    """The correct and the decided results behind Se and Sp, if those are plain ratios of them."""
    cells = counts.cells(study) if study.is_empirical else None
    if cells is None or _is_weighted(study) or [study.diseased.n, study.nondiseased.n] != list(cells[2]):
        return []
    return [(cells[side, side], cells[:2, side].sum()) for side in (0, 1)]


def rule(study: Study) -> str:
    """Which results are positive. A grade is named, and not numbered."""
    if grade := labels.grades(study).get(math.nan if study.threshold is None else study.threshold):
        return f"positive at or {'above' if study.direction == 'higher' else 'below'} {grade}"
    return describe.rule(study, study.threshold)


def _rates(accuracy: Result, digits: int | None) -> str:
    study = accuracy.study
    counted = [f"; {right:,.0f} of {n:,.0f}" for right, n in _plain_counts(study)] or ["", ""]
    positive = "" if is_yes_or_no(study) else f", {rule(study)},"
    return (
        f"{_subjects(study)} {study.measurand or 'the test'}{positive} had a sensitivity of "
        f"{_share(accuracy['Se'], digits, accuracy.level)}{counted[0]}) and a specificity of "
        f"{_share(accuracy['Sp'], digits)}{counted[1]})."
    )


def _correction(findings: Findings) -> str:
    """The bootstrap's correction, for a threshold that looks chosen from the counts, or was chosen from families."""
    best = findings.counted_best
    if best is None or best.corrected_se is None or best.corrected_sp is None or math.isnan(best.corrected_se):
        return ""
    start = "No other threshold has a greater Youden's index in these data. If it was chosen from them,"
    if findings.subject.chosen is not None:
        start = f"Chosen from the counts instead, the threshold is {rounding.plain(best.threshold)}. There,"
    return (
        f"{start} expect in new patients a sensitivity of {100 * best.corrected_se:.1f} % and a specificity of "
        f"{100 * best.corrected_sp:.1f} %, as corrected by a bootstrap."
    )


def _predictive(accuracy: Result, digits: int | None) -> str:
    source = "estimated under the design" if _is_weighted(accuracy.study) else "that of the sample"
    source = source if accuracy.study.prevalence is None else "taken from outside the study"
    prevalence, (positive, negative) = accuracy.request.grid.setting().prevalence, (accuracy["PPV"], accuracy["NPV"])
    return (
        f"At a prevalence of {100 * prevalence:.3g} %, {source}, the positive predictive value was "
        f"{_share(positive, digits)}) and the negative predictive value {_share(negative, digits)})."
    )


def _area(area: Fields, digits: int | None) -> str:
    shown = rounding.Rounding(max(float(area.upper - area.lower) / 4, 1e-4), 3 if digits is None else digits).value
    return f"The area under the ROC curve (AUC) was {shown(area.value)} ({shown(area.lower)} to {shown(area.upper)})."


def _design(study: Study) -> str:
    """What the estimates and intervals allow for."""
    if (design := study.design) is None or study.threshold is None:
        return ""
    effects = design.effects(study.threshold, study.direction)
    se, sp = (rounding.significant(float(effects[name].design_effect), 2) for name in ("Se", "Sp"))
    named = {name: f"“{column}”" for name, column in design.columns.items()}
    if re.fullmatch(r"[-\d., ]+", cuts := design.columns.get("verified_by", "")):
        named["verified_by"] = f"the result, divided at {cuts}"
    parts = [words.format(named[name]) for name, words in wording.DESIGN.items() if name in named]
    return (
        f" The analysis allows for {' and '.join(filter(None, [', '.join(parts[:-1]), parts[-1]]))}, with a design "
        f"effect of {se} for the sensitivity and {sp} for the specificity."
    )


def _method(findings: Findings) -> str:
    study, method = findings.accuracy.study, findings.accuracy.method
    if study.is_empirical:
        how = wording.IN_BRIEF[method if method == "montecarlo" else "counted"]
        why = "" if findings.subject.given.is_empirical else ", as they do not follow a normal distribution"
        area = "DeLong's method" + ", extended to the design" * (study.design is not None)
        return f"The results were counted{why}.{_design(study)} Intervals are by {how}, and that of the AUC by {area}."
    families = " and ".join(dict.fromkeys(group.family() for group in (study.diseased, study.nondiseased)))
    scale = "" if study.transform is None else " after a transform"
    if (poor := study.poor_fit) is not None:
        scale += (
            f", which fits poorly: the counted AUC is {poor.auc if study.direction == 'higher' else 1 - poor.auc:.3f}"
        )
    return f"The groups were modelled as {families}{scale}. Intervals are by {wording.IN_BRIEF[method]}."


def _size(share: float, at_threshold: float, is_relative: bool, unit: str | None) -> str:
    absolute = describe.with_unit(float(f"{at_threshold:.2g}"), unit)
    return f"{rounding.plain(share)} %" if is_relative else f"{absolute} at the threshold"


def _assay(accuracy: Result) -> str:
    """What the intervals hold of the assay, and in which reading."""
    study, assay = accuracy.study, accuracy.study.assay
    if assay is None:
        return (
            f"They allow for sampling only{', as no uncertainty of the assay was given' * (not is_yes_or_no(study))}."
        )
    at, is_shared, said = abs(study.threshold or 0), assay.acts_on != "each", []
    u_m = assay.b0 + assay.b1 * at if assay.form == "linear" else math.hypot(assay.b0, assay.b1 * at)
    u_cal = math.hypot(assay.u_cal_absolute, assay.u_cal_percent / 100 * at)
    size = _size(100 * assay.b1, u_m, not assay.b0, study.unit)
    if u_m and is_shared:
        said.append(f"They allow for sampling and for the assay's standard uncertainty, {size}.")
        said.append(wording.TAKEN_AS_SHARED)
    elif u_m:
        size = f"{'an SD' if assay.b0 else 'a CV'} of {size}"
        said.append(f"The assay's imprecision, {size}, is already in the results, and does not widen the intervals.")
    if u_cal:
        size = _size(assay.u_cal_percent, u_cal, not assay.u_cal_absolute, study.unit)
        said.append(
            f"The calibration's standard uncertainty, {size}, is shared by all results, and widens the intervals."
        )
    elif not (u_m and is_shared):
        said.append("No uncertainty of the calibration was given, so the intervals allow for none.")
    shares = {words: assay_share(accuracy[name]) for name, words in wording.RATES.items()}
    if parts := [f"{100 * share:.0f} % of the variance of the {words}" for words, share in shares.items() if share > 0]:
        said.append(f"{'Together they account' if u_m and u_cal else 'The assay accounts'} for {' and '.join(parts)}.")
    return " ".join(said)


def _ordinary(accuracy: Result, digits: int | None) -> str:
    """Wilson's intervals, where an error that all results share has widened the reported ones."""
    study, assay, counted = accuracy.study, accuracy.study.assay, _plain_counts(accuracy.study)
    is_widened = assay is not None and (assay.acts_on != "each" or assay.u_cal_percent or assay.u_cal_absolute)
    if not (is_widened and counted and all(n for _, n in counted)) or study.design is not None:
        return ""
    se, sp = (
        " to ".join(counts.in_per_cent(*counts.wilson(right, n, accuracy.level), digits=digits)[1:])
        for right, n in counted
    )
    return (
        f"From the counts alone, the ordinary intervals are {se} % for the sensitivity and {sp} % for the specificity."
    )


def other_assay_words(result: Result) -> str:
    given, unit = result.request.grid.fixed, result.study.unit
    said = (
        words.format(rounding.plain(given[name]), describe.with_unit(given[name], unit))
        for name, words in wording.ANOTHER_ASSAY.items()
        if name in given
    )
    return " and ".join(said)


def _other_assay(result: Result | None, digits: int | None) -> str:
    if result is None:
        return ""
    se, sp = (_share(result[name], digits) for name in ("Se", "Sp"))
    return f"An assay with {other_assay_words(result)} would have a sensitivity of {se}) and a specificity of {sp})."


def paragraphs(findings: Findings, digits: int | None) -> list[str]:
    """What was found, and how."""
    accuracy, chosen = findings.accuracy, findings.subject.chosen
    choice = "" if chosen is None else chosen.statement
    found = _rates(accuracy, digits), choice, _predictive(accuracy, digits), _area(findings.area, digits)
    how = _method(findings), _assay(accuracy), _ordinary(accuracy, digits), _other_assay(findings.other_assay, digits)
    return [" ".join(filter(None, own)) for own in (found, how, [_correction(findings)]) if any(own)]


def summary(
    study: Study,
    threshold: Threshold = None,
    *,
    digits: int | None = None,
    level: float = 0.95,
    method: str | None = None,
    draws: int = DEFAULT_DRAWS,
    seed: int = 0,
    **overrides: Any,
) -> str:
    """The paragraph that opens the report: Se, Sp, the predictive values and the AUC, the method, and any warning.

    The arguments are those of `dx.report`. `digits` is the number of decimals of a fraction, so 3 gives 41.6 %.
    """
    digits = rounding.check_digits(digits)
    settings = Settings(threshold, None, None, digits, level, method, draws, seed, overrides=overrides)
    findings = find(prepare(study, settings))
    unsaid = (doubt.finding for doubt in doubts.announce(findings.warnings) if doubt.kind != "counted_instead")
    return " ".join([*paragraphs(findings, digits), *unsaid])
