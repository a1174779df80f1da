"""A study's accuracy in a few sentences that can go into a paper."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from dxunc.model.assay import imprecision_at
from dxunc.model.direction import POSITIVE
from dxunc.model.study import Study
from dxunc.plot import asking
from dxunc.reporting import counts, sections, wording
from dxunc.reporting.basis import ReportedArea, basis
from dxunc.reporting.findings import Findings, is_yes_or_no
from dxunc.results import describe
from dxunc.results.estimate import Estimate
from dxunc.results.result import Result
from dxunc.text import rounding
from dxunc.text.doubt import Doubt


class Opening(NamedTuple):
    """The text that opens a report, and the doubts that go with it."""

    paragraphs: Sequence[str]
    warnings: Sequence[Doubt]
    notes: Sequence[Doubt]


def joined(*paragraphs: Iterable[str]) -> list[str]:
    """Paragraphs from their sentences, without the empty ones."""
    texts = (" ".join(filter(None, sentences)) for sentences in paragraphs)
    return [text for text in texts if text]


def listed(words: Sequence[str]) -> str:
    return f"{', '.join(words[:-1])} and {words[-1]}" if words[1:] else words[0]


def per_cent(
    value: float, lower: float, upper: float, digits: int | None, level: float | None = None, unit: str = "%"
) -> str:
    """A share and its interval in per cent, with the bracket left open. The first of a paragraph names the `level`."""
    shown = counts.in_per_cent(value, lower, upper, digits=digits)
    estimate = "no single value" if math.isnan(value) else f"{shown[0]} {unit}"
    return f"{estimate} ({'' if level is None else f'{100 * level:g} % interval '}{shown[1]} to {shown[2]}"


def share(estimate: Estimate, digits: int | None, level: float | None = None, counted: str = "") -> str:
    """Such as "90.1 % (87.7 to 92.0 %; 670 of 744)"."""
    value = float(estimate.value)
    lower = float(estimate.lower)
    upper = float(estimate.upper)
    if math.isnan(value) and math.isnan(lower + upper):
        return "undefined"
    return f"{per_cent(value, lower, upper, digits, level)} %{f'; {counted}' if counted else ''})"


def subjects(study: Study) -> str:
    """Who was studied, up to the comma before the test is named."""
    design = study.design
    ill, well = (f"{group.n:,.0f}" for group in (study.diseased, study.nondiseased))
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


def _is_weighted(study: Study) -> bool:
    return study.design is not None and not study.design.columns.keys().isdisjoint({"weights", "verified_by"})


def _plain_counts(study: Study) -> list[tuple[float, float]]:
    """The correct and the decided results behind Se and Sp, if those are plain ratios of them."""
    assert study.threshold is not None
    ratios = []
    for correct, group in enumerate(study.kind.counted.values()):  # a positive result for Se, a negative one for Sp
        decided = group.decided(study.threshold, study.direction)
        if _is_weighted(study) or group.n != sum(decided):
            return []
        ratios.append((float(decided[correct]), group.n))
    return ratios


def place(study: Study, threshold: float) -> str:
    """A threshold with its unit. A grade is named, and not numbered."""
    return study.grades.get(threshold) or describe.with_unit(threshold, study.unit)


def rule(study: Study) -> str:
    """Which results are positive."""
    assert study.threshold is not None
    return f"positive {POSITIVE[study.direction]} {place(study, study.threshold)}"


def both_rates(accuracy: Result, digits: int | None, names: Iterable[str] = wording.RATES.values()) -> str:
    """The test with its Se and Sp under the two names. Those of a chosen threshold are the corrected ones."""
    study = accuracy.study
    is_corrected = basis(study).is_corrected
    counted = [f"{right:,.0f} of {n:,.0f}" for right, n in _plain_counts(study)]
    if is_corrected or not counted:
        counted = ["", ""]
    test = study.measurand or "the test"
    if not is_yes_or_no(study):
        test += f", {rule(study)},"
    first, second = names
    return (
        f"{test} had a {first} of {share(accuracy['Se'], digits, accuracy.level, counted[0])} and a {second} of "
        f"{share(accuracy['Sp'], digits, counted=counted[1])}"
        + (", corrected for the choice of threshold." if is_corrected else ".")
    )


def choice(study: Study) -> str:
    return "" if study.chosen is None else study.chosen.statement


def _correction(findings: Findings) -> str:
    """The bootstrap's correction, for a threshold that looks chosen from the counts, or was chosen from families."""
    best = findings.counted_best
    if best is None or best.corrected_se is None or best.corrected_sp is None or math.isnan(best.corrected_se):
        return ""
    start = "No other threshold has a greater Youden's index in these data. If it was chosen from them,"
    if findings.accuracy.study.chosen is not None:
        start = f"Chosen from the counts instead, the threshold is {rounding.plain(best.threshold)}. There,"
    return (
        f"{start} expect in new patients a sensitivity of {100 * best.corrected_se:.1f} % and a specificity of "
        f"{100 * best.corrected_sp:.1f} %, as corrected by a bootstrap."
    )


def prevalence_words(result: Result) -> str:
    """Such as "At a prevalence of 5.15 %, that of the sample,"."""
    source = "taken from outside the study"
    if result.study.prevalence is None:
        source = "estimated from the sample under its design" if _is_weighted(result.study) else "that of the sample"
    return f"At a prevalence of {100 * asking.prevalence_of(result):.3g} %, {source},"


def predictive(accuracy: Result, digits: int | None) -> str:
    return (
        f"{prevalence_words(accuracy)} the positive predictive value was {share(accuracy['PPV'], digits)} and the "
        f"negative predictive value {share(accuracy['NPV'], digits)}."
    )


def _area(area: ReportedArea, digits: int | None) -> str:
    shown = rounding.Rounding(max((area.upper - area.lower) / 4, 1e-4), 3 if digits is None else digits).value
    return f"The area under the ROC curve (AUC) was {shown(area.value)} ({shown(area.lower)} to {shown(area.upper)})."


def _size(percent: float, at_threshold: float, is_relative: bool, unit: str | None) -> str:
    absolute = describe.with_unit(float(f"{at_threshold:.2g}"), unit)
    return f"{rounding.plain(percent)} %" if is_relative else f"{absolute} at the threshold"


def assay(result: Result, threshold: float | None = None) -> str:
    """What the intervals hold of the assay, and in which reading. Its size is given at the threshold."""
    study = result.study
    errors = study.assay
    if errors is None and is_yes_or_no(study):
        return "They allow for sampling only."
    if errors is None:
        return "They allow for sampling only, as no uncertainty of the assay was given."
    at = abs((study.threshold if threshold is None else threshold) or 0)
    u_m = float(imprecision_at(at, errors.b0, errors.b1, errors.form))
    u_cal = math.hypot(errors.u_cal_absolute, errors.u_cal_percent / 100 * at)
    is_shared = bool(u_m) and study.acts_on() != "each"
    size = _size(100 * errors.b1, u_m, not errors.b0, study.unit)
    said = []
    if is_shared:
        said.append(f"They allow for sampling and for the assay's standard uncertainty, {size}.")
        said.append(wording.TAKEN_AS_SHARED)
    elif u_m:
        size = f"{'an SD' if errors.b0 else 'a CV'} of {size}"
        said.append(f"The assay's imprecision, {size}, is already in the results, and does not widen the intervals.")
    if u_cal:
        size = _size(errors.u_cal_percent, u_cal, not errors.u_cal_absolute, study.unit)
        said.append(
            f"The calibration's standard uncertainty, {size}, is shared by all results, and widens the intervals."
        )
    elif not is_shared:
        said.append("No uncertainty of the calibration was given, so the intervals allow for none.")
    shares = {words: sections.assay_share(result[name]) for name, words in wording.RATES.items() if name in result}
    if parts := [f"{100 * part:.0f} % of the variance of the {words}" for words, part in shares.items() if part > 0]:
        said.append(f"{'Together they account' if u_m and u_cal else 'The assay accounts'} for {' and '.join(parts)}.")
    return " ".join(said)


def _ordinary(accuracy: Result, digits: int | None) -> str:
    """Wilson's intervals, where an error that all results share has widened the reported ones."""
    study = accuracy.study
    errors = study.assay
    counted = _plain_counts(study)
    is_widened = errors is not None and (study.acts_on() != "each" or errors.u_cal_percent or errors.u_cal_absolute)
    if not (is_widened and counted and all(n for _, n in counted)) or study.design or study.chosen:
        return ""
    se, sp = (
        " to ".join(counts.in_per_cent(*counts.with_wilson(right, n, accuracy.level), digits=digits)[1:])
        for right, n in counted
    )
    return (
        f"From the counts alone, the ordinary intervals are {se} % for the sensitivity and {sp} % for the specificity."
    )


def other_assay_words(result: Result) -> str:
    given = result.request.grid.fixed
    said = (
        words.format(rounding.plain(given[name]), describe.with_unit(given[name], result.study.unit))
        for name, words in wording.ANOTHER_ASSAY.items()
        if name in given
    )
    return " and ".join(said)


def _other_assay(result: Result | None, digits: int | None) -> str:
    if result is None:
        return ""
    se, sp = (share(result[name], digits) for name in ("Se", "Sp"))
    return f"An assay with {other_assay_words(result)} would have a sensitivity of {se} and a specificity of {sp}."


def paragraphs(findings: Findings, digits: int | None) -> list[str]:
    """What was found, and how."""
    accuracy = findings.accuracy
    study = accuracy.study
    what = [subjects(study), both_rates(accuracy, digits), choice(study), predictive(accuracy, digits)]
    how = [basis(study).in_brief(accuracy.method, with_area=True), assay(accuracy), _ordinary(accuracy, digits)]
    return joined(
        [*what, _area(findings.area, digits)],
        [*how, _other_assay(findings.other_assay, digits)],
        [_correction(findings)],
    )
