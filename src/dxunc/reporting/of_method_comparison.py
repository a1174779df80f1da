"""The report of a change of lot or analyser, for the person who must accept it."""

from collections.abc import Mapping

import numpy as np

from dxunc import plot
from dxunc.design.impact_of_lot import Impact
from dxunc.lab.lots import ACCEPT, INCONCLUSIVE, REJECT, Change, LotChanges, MethodComparison, cells
from dxunc.reporting import laboratory, markup
from dxunc.results.describe import with_unit

_REGRESSIONS = {
    "passing-bablok": (
        "Passing and Bablok's line is a median of the slopes between all pairs of samples, so a few outliers do not "
        "move it. The limits of its slope and intercept are the authors'; the uncertainty of a bias is the bootstrap's."
    ),
    "deming": "Deming's line takes both results' errors to have constant SDs. Its uncertainties are the jackknife's.",
    "weighted-deming": (
        "The weighted Deming line takes both errors to have constant CVs. Its uncertainties are the jackknife's."
    ),
}
_BIAS = (
    "The bias is what the new results read above the old ones, by the line. Its interval holds the covariance of slope "
    "and intercept. A change is accepted if at every decision limit that whole interval is within the allowable bias, "
    "and rejected if at one it is wholly beyond. Each pair is taken to be another sample. If all were measured after "
    "one calibration, that calibration's own error counts as a part of the bias."
)
_DRIFT = "The drift applies the changes' lines one after the other, and takes their errors as independent."
_IMPACT = (
    "The study's results are carried along the line, with any imprecision that the new lot adds, and each measure is "
    "taken again in the same patients. The interval of its change holds the errors of the line and of the study."
)
_MOST_LIMITS = 6  # that get a plot or sentences of their own
_VERDICTS = {
    ACCEPT: "Accept: the bias is within what is allowable at {}.",
    REJECT: "Reject: the bias is beyond what is allowable at {}.",
    INCONCLUSIVE: "Inconclusive: these samples cannot show whether the bias is allowable at {}. Measure more near it.",
}


def _verdict(change: Change) -> str:
    if change.allowable is None:
        return "No allowable bias was given, so this page estimates the bias and accepts nothing."
    verdict = change.verdict()
    limits = [with_unit(limit, change.unit) for limit, _, there in change.judged() if there == verdict]
    return _VERDICTS[verdict].format(" and ".join(limits))


def _biases(change: Change, digits: int | None) -> list[str]:
    """A sentence for each decision limit."""
    unit = f" {change.unit}" if change.unit else ""
    sentences = []
    for limit, allowed, verdict in change.judged():
        value, _, interval = cells(change.bias_at(limit), digits)
        place = f"At {limit:g}{unit}" if change.has_limits else f"At the median result, {limit:g}{unit},"
        sentence = f"{place} the bias is {value}{unit} ({100 * change.level:g} % interval {interval})"
        if limit:
            value, _, interval = cells(change.bias_at(limit, relative=True), digits)
            sentence += f", or {value} % ({interval})"
        if verdict is not None:
            share = f", or {100 * allowed / abs(limit):.3g} %" if limit else ""
            sentence += f". Allowable is {allowed:.3g}{unit}{share}, either way: {verdict}"
        reached = change.line.covers(limit)
        sentences.append(f"{sentence}." if reached else f"{sentence}. The samples do not reach this level.")
    return sentences


def _plots(lot: MethodComparison) -> markup.Html:
    return markup.side_by_side(markup.figure(plot.method_comparison, lot), markup.figure(plot.bland_altman, lot))


def _of_one(lot: MethodComparison, digits: int | None) -> tuple[str, dict[str, markup.Html]]:
    table = lot.table(digits)
    low, high = (with_unit(end, lot.unit) for end in lot.line.span)
    samples = f"{lot.n:,} samples, from {low} to {high}, were measured the old way and the new."
    samples += f" The new results follow the old by the line {lot.equation(digits)}."
    summary = markup.paragraph(samples, "summary") + markup.items(_biases(lot, digits)) + _plots(lot)
    return _verdict(lot), {"Summary": summary, "Line, differences and bias": markup.table(table)}


def _of_several(changes: LotChanges, digits: int | None) -> tuple[str, dict[str, markup.Html]]:
    drift = changes.drift
    heading = changes.heading
    verdict = _verdict(drift)
    if drift.allowable is not None:
        verdicts = {label: part.verdict() for label, part in changes.parts.items()}
        labels = {
            kind: [label for label in verdicts if verdicts[label] == kind] for kind in (REJECT, INCONCLUSIVE, ACCEPT)
        }
        said = [f"{kind.capitalize()}: {heading} {', '.join(labels[kind])}." for kind in labels if labels[kind]]
        words = {
            ACCEPT: "is allowable",
            REJECT: "is beyond what is allowable",
            INCONCLUSIVE: "may or may not be allowable",
        }
        verdict = f"{' '.join(said)} The drift over all {len(verdicts)} changes {words[drift.verdict()]}."
    table = changes.table(digits)
    summary = (
        markup.paragraph("From the first old lot to the last new one, the changes add up to this drift.", "summary")
        + markup.items(sentence.replace("the bias is", "the drift is") for sentence in _biases(drift, digits))
        + markup.side_by_side(
            *(markup.figure(plot.drift, changes, limit) for limit in drift.at.ravel().tolist()[:_MOST_LIMITS])
        )
    )
    each = markup.join(
        markup.subheading(f"{heading} {label}") + markup.items(_biases(part, digits)) + _plots(part)
        for label, part in changes.parts.items()
    )
    return verdict, {"Summary": summary, "Bias and drift": markup.table(table, table.caption), "Each change": each}


def content(
    lot: Change | LotChanges,
    digits: int | None,
    impact: Impact | None = None,
    of_impact: Mapping[str, markup.Html] | None = None,
) -> markup.Content:
    """The report of one change, of several, or of their drift. An impact's sections follow the summary."""
    methods = [_BIAS]
    if isinstance(lot, MethodComparison):
        kind = "Change of lot or analyser"
        parts = [lot]
        verdict, sections = _of_one(lot, digits)
    elif isinstance(lot, LotChanges):
        kind = "Changes of lot"
        parts = list(lot.parts.values())
        verdict, sections = _of_several(lot, digits)
        methods.append(_DRIFT)
    else:
        kind = "Drift over changes of lot"
        parts = []
        verdict = _verdict(lot)
        sections = {"Summary": markup.items(_biases(lot, digits))}
        methods.append(_DRIFT)
    methods[:0] = dict.fromkeys(_REGRESSIONS[part.method] for part in parts)
    if impact is not None:
        methods.append(_IMPACT)
    whole = {"Summary": sections.pop("Summary"), **(of_impact or {}), **sections}
    return laboratory.content(
        kind, [lot] if impact is None else [lot, impact], verdict, whole, " ".join(methods), decides=True
    )


def _change(impact: Impact, name: str, index: tuple[int, ...], digits: int | None) -> str:
    """One measure at one point, in words."""
    row = impact.contents().rows[name]
    contrast, old, new, value, lower, upper = (
        row[heading].cell(index, digits) for heading in ("contrast", "old", "new", "value", "lower", "upper")
    )
    subject = f"{name}, at the sample's prevalence," if name in impact.at_prevalence else name
    interval = f"{100 * impact.level:g} % interval {lower} to {upper}"
    return f"{subject} would go from {old} to {new}: a {contrast} of {value} ({interval})."


def _changes(impact: Impact, digits: int | None) -> list[str]:
    """The changes at each of a few thresholds, and what would undo them. Of several lots they are the drift's."""
    if impact.axes.keys() - {"subgroup", "threshold"} or len(impact.axes.get("threshold", ())) > _MOST_LIMITS:
        return []
    unit = f" {impact.study.unit}" if impact.study.unit else ""
    last = (-1,) if "subgroup" in impact.axes else ()
    paragraphs = []
    for place in np.ndindex(impact.shape[len(last) :]):
        index = (*last, *place)
        start = f"{'After all the changes, at' if last else 'At'} a threshold of {impact.old_threshold[index]:g}{unit}:"
        value, lower, upper = (impact.new_threshold.shown(end, index, digits) for end in ("value", "lower", "upper"))
        undoing = f"A threshold of {value}{unit} ({lower} to {upper}) would undo the bias."
        paragraphs.append(" ".join([start, *(_change(impact, name, index, digits) for name in impact), undoing]))
    return paragraphs


def of_impact(impact: Impact, digits: int | None) -> markup.Content:
    """The lot's report, with what it does to the study's patients."""
    lot = impact.lot.named(impact.lot.measurand or impact.study.measurand, impact.lot.unit or impact.study.unit)
    table = impact.display(digits)
    patients = markup.items(_changes(impact, digits)) + markup.table(table, table.caption)
    if len(impact.axes) <= 2:
        patients += markup.figure(plot.impact, impact, size=(9, 3.6))
    return content(lot, digits, impact, {"What it does to the study's patients": patients})
