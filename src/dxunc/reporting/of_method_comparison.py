"""The report of a change of lot or analyser, for the person who must accept it."""

from collections.abc import Sequence
from typing import Any

from dxunc import plot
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
_VERDICTS = {
    ACCEPT: "Accept: the bias is within what is allowable at {}.",
    REJECT: "Reject: the bias is beyond what is allowable at {}.",
    INCONCLUSIVE: "Inconclusive: these samples cannot show whether the bias is allowable at {}.",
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
    samples = f"{lot.n:,} samples, from {low} to {high}, were measured both ways. The line is {lot.equation(digits)}."
    summary = markup.paragraph(samples, "summary") + markup.items(_biases(lot, digits)) + _plots(lot)
    return _verdict(lot), {"Summary": summary, "Line, differences and bias": markup.table(table)}


def _of_several(changes: LotChanges, digits: int | None) -> tuple[str, dict[str, markup.Html]]:
    drift, heading = changes.drift, changes.heading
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
        + markup.side_by_side(*(markup.figure(plot.drift, changes, limit) for limit in drift.at.ravel().tolist()[:6]))
    )
    each = markup.join(
        markup.subheading(f"{heading} {label}") + markup.items(_biases(part, digits)) + _plots(part)
        for label, part in changes.parts.items()
    )
    return verdict, {"Summary": summary, "Bias and drift": markup.table(table, table.caption), "Each change": each}


def content(
    lot: MethodComparison | LotChanges,
    digits: int | None,
    *,
    further: Sequence[Any] = (),
    summary: markup.Html = markup.NOTHING,
    sections: dict[str, markup.Html] | None = None,
    method: str = "",
) -> markup.Content:
    """The report. The keywords add what `further` results make of the change."""
    if isinstance(lot, LotChanges):
        verdict, of_lot = _of_several(lot, digits)
        kind, parts, method = "Changes of lot", list(lot.parts.values()), f"{_DRIFT} {method}"
    else:
        verdict, of_lot = _of_one(lot, digits)
        kind, parts = "Change of lot or analyser", [lot]
    regressions = " ".join(dict.fromkeys(_REGRESSIONS[part.method] for part in parts))
    whole = {"Summary": of_lot.pop("Summary") + summary, **(sections or {}), **of_lot}
    return laboratory.content(kind, [lot, *further], verdict, whole, f"{regressions} {_BIAS} {method}".strip())
