"""The report of two thresholds: the three zones, with their shares of patients and what a result in each means."""

from typing import NamedTuple

import numpy as np

from dxunc import plot
from dxunc.checks import Floats
from dxunc.model.direction import POSITIVE
from dxunc.model.study import Study
from dxunc.plot.two_thresholds import thresholds_of
from dxunc.reporting import counts, markup, of_any_result, provenance, sections, sentences, wording
from dxunc.reporting.basis import basis
from dxunc.reporting.findings import warnings_of_reading
from dxunc.reporting.markup import Html
from dxunc.reporting.settings import Settings
from dxunc.results.estimate import Estimate
from dxunc.results.result import Result
from dxunc.text.doubt import Doubt
from dxunc.text.table import Table

_NEEDED = {"ruled_out", "grey", "ruled_in", "LR-", "LR_grey", "LR+", "NPV", "posterior_grey", "PPV", "Se", "Sp"}
_NEGATIVE = {"higher": "below", "lower": "above", "above": "at or below", "below": "at or above"}
_DECIDED = (
    "The sensitivity and specificity outside the grey zone leave out the hardest patients, and so flatter the test. "
    "Give them only with the share that is grey."
)


class _Zone(NamedTuple):
    name: str
    results: str
    share: Estimate
    likelihood_ratio: Estimate
    probability: Estimate


def _complement(estimate: Estimate) -> Estimate:
    """1 less a share, such as the probability of disease from the NPV."""
    fields = {**estimate.computed, "value": 1 - estimate.value}
    fields |= {"lower": 1 - estimate.upper, "upper": 1 - estimate.lower}
    return Estimate.of(fields, estimate.measure, estimate.level, estimate.method, estimate.shape)


def _zones(result: Result) -> list[_Zone]:
    study = result.study
    rule_out, rule_in = (sentences.place(study, threshold) for threshold in thresholds_of(result))
    negative = f"{_NEGATIVE[study.direction]} {rule_out}"
    positive = f"{POSITIVE[study.direction]} {rule_in}"
    return [
        _Zone("Ruled out", negative, result["ruled_out"], result["LR-"], _complement(result["NPV"])),
        _Zone("Grey", "between the two", result["grey"], result["LR_grey"], result["posterior_grey"]),
        _Zone("Ruled in", positive, result["ruled_in"], result["LR+"], result["PPV"]),
    ]


def _choice(result: Result) -> str:
    return " ".join(note.finding for note in map(Doubt.of, result.notes) if note.kind == "chosen")


def _zone_table(result: Result, digits: int | None) -> Html:
    rows = [
        [
            zone.name,
            zone.results,
            sentences.share(zone.share, digits),
            sections.with_limits(zone.likelihood_ratio, digits),
            sentences.share(zone.probability, digits),
        ]
        for zone in _zones(result)
    ]
    columns = ("zone", "results", "share of patients", "likelihood ratio", "probability of disease")
    caption = [f"Shares and probabilities are {sections.at_prevalence(result)}"]
    if _choice(result):
        caption.append("The thresholds were chosen from these data" + basis(result.study).correction)
    title = f"The three zones, with {100 * result.level:g} % intervals"
    return markup.table(Table(title, columns, rows, labels=2), caption)


def _counted(result: Result) -> Floats | None:
    """The results that rule out, are grey, rule in, or are left open by censoring (rows), by group (columns)."""
    at_rule_out, at_rule_in = (counts.cells(result.study.replace(threshold=x)) for x in thresholds_of(result))
    if at_rule_out is None or at_rule_in is None:
        return None
    _, ruled_out, total = at_rule_out
    ruled_in = at_rule_in[0]
    return np.array([ruled_out, total - ruled_out - ruled_in, ruled_in, total])


def _cross_table(result: Result) -> Html:
    if (counted := _counted(result)) is None:
        return markup.NOTHING
    is_censored = any(group.censored.any() for group in result.study.results.values())
    names = ("Ruled out", "Grey, or left open by censoring" if is_censored else "Grey", "Ruled in", "Total")
    return counts.by_group("The zones against the reference standard", "zone", names, counted, result.study)


def _paragraphs(result: Result, digits: int | None) -> list[str]:
    study = result.study
    out, grey, within = _zones(result)
    shares = (
        f"{sentences.subjects(study)} {study.measurand or 'the test'} was read in three zones. A result {out.results} "
        f"ruled the disease out, with a sensitivity of {sentences.share(result['Se'], digits, result.level)}, and "
        f"one {within.results} ruled it in, with a specificity of {sentences.share(result['Sp'], digits)}. "
        f"{sentences.prevalence_words(result)} that left {sentences.share(grey.share, digits)} of patients in the grey "
        "zone."
    )
    zones = out, grey, within
    ratios = (sections.with_limits(zone.likelihood_ratio, digits) for zone in zones)
    probabilities = (sentences.share(zone.probability, digits) for zone in zones)
    meaning = (
        "The likelihood ratios of a result that rules out, a grey one and one that rules in were {}, {} and {}, and "
        "the probabilities of disease after them {}, {} and {}."
    ).format(*ratios, *probabilities)
    how = [basis(study).in_brief(result.method), sentences.assay(result, thresholds_of(result)[1])]
    return sentences.joined([shares, meaning], [_choice(result)], how)


def _summary(result: Result, digits: int | None) -> sentences.Opening:
    warnings = dict.fromkeys([*warnings_of_reading(result.study), *result.warnings])
    return sentences.Opening(_paragraphs(result, digits), [*warnings], sections.notes_of(result.study, result.notes))


def of_result(result: Result, digits: int | None) -> markup.Content:
    """The page of one point of `dx.zones`. A grid, or a choice of measures, gets that of any result."""
    if result.axes or not set(result) >= _NEEDED or result.request.columns is not None:
        return of_any_result.content(result, digits)
    study = result.study
    paragraphs, warnings, notes = _summary(result, digits)
    origin = provenance.origin_of(study)
    counted = _cross_table(result)
    parts = {
        "Summary": _zone_table(result, digits)
        + sections.summary(paragraphs, warnings, notes)
        + markup.side_by_side(markup.figure(plot.zones, result), counted),
        "Data": sections.data(result, "", warnings, notes),
        "All measures": sections.measures(result, result, digits)
        + markup.paragraph(_DECIDED if "Se_decided" in result else "", "small"),
        "Method and assumptions": sections.method(result, counted=wording.COUNTED_CELLS.format(cell="zone")),
        wording.CHECKLIST: provenance.stard(threshold=True, flow=origin, cross=counted),
    }
    return markup.Content(sections.title("Rule-out and rule-in thresholds", study), parts, warnings, origin)


def _ask(study: Study, settings: Settings) -> Result:
    settings.only("two thresholds", "rule_out", "rule_in", "prior", "prevalence")
    study = settings.with_prior(study).replace(threshold=None)
    return settings.ask("zones", study, None, rule_out=settings.rule_out, rule_in=settings.rule_in)


def summary(study: Study, settings: Settings) -> sentences.Opening:
    return _summary(_ask(study, settings), settings.digits)


def content(study: Study, settings: Settings, date: str) -> markup.Content:
    result = _ask(study, settings)
    reported = settings.with_prior(study).replace(accepted=result.study.accepted)
    return of_result(result, settings.digits).with_command(sections.reproduce(reported, settings, (), date))
