"""The report of a test against a comparator: another test, which is no reference standard.

The arithmetic is that of sensitivity and specificity. But nobody's true state is known, so the page speaks of
agreement, and has no predictive value or likelihood ratio (FDA, Statistical Guidance on Reporting Results from
Studies Evaluating Diagnostic Tests, 2007).
"""

import re
from typing import Any

from matplotlib.axes import Axes

from dxunc import plot
from dxunc.model.study import Study
from dxunc.reporting import counts, markup, provenance, sections, sentences, wording
from dxunc.reporting.basis import basis
from dxunc.reporting.findings import is_yes_or_no, warnings_of_reading
from dxunc.reporting.settings import Settings
from dxunc.results import describe
from dxunc.results.result import Result
from dxunc.text.doubt import Doubt

_MEASURES = {
    "Se": "Positive percent agreement (PPA)",
    "Sp": "Negative percent agreement (NPA)",
    "ODA": "Overall agreement, in this sample",
}
_GROUPS = ("comparator-positive", "comparator-negative")
_TERMS = {
    "nondiseased": _GROUPS[1],
    "diseased": _GROUPS[0],
    "with the disease": "positive by the comparator",
    "means no disease": "means a negative comparator",
    "means disease": "means a positive comparator",
    "reference standard": "comparator",
    "sensitivity": "PPA",
    "specificity": "NPA",
    "se": "PPA",
    "sp": "NPA",
    "oda": "overall agreement",
    "prevalence": "comparator-positive share",
    "disease": "a positive comparator",
}
# Quoted text comes first in the pattern, and so is passed over: it is the user's.
_TERM = re.compile(rf"(?<!\w)'[^']*'|“[^”]*”|\b(?:(?i:{'|'.join(t for t in _TERMS if len(t) > 3)})|Se|Sp|ODA)\b")
_NO_TRUTH = (
    "The comparator is no reference standard. These figures say how often the two tests agree, and not how often "
    "either is right: both may err together."
)
_COUNTED = (
    "PPA is the share of the comparator-positive subjects whom the test calls positive, and NPA the share of the "
    "comparator-negative ones whom it calls negative. For counts alone the intervals are Wilson's. Any shared error of "
    "the assay varies together with the counts, within the level."
)
_EXACT = "PPA, NPA and the overall agreement are counted proportions, and have Clopper and Pearson's intervals."
_ASSUMED = (
    "Agreement depends on which subjects were tested, and the overall agreement on how many were comparator-positive.",
    "No result was changed after the two tests were compared.",
)


def in_terms_of_agreement(text: str) -> str:
    """A sentence that was written of a reference standard, as it reads of a comparator."""

    def replaced(match: re.Match[str]) -> str:
        words = _TERMS.get(match[0].lower(), match[0])
        return words[0].upper() + words[1:] if match[0][0].isupper() else words

    return _TERM.sub(replaced, text)


def _reworded(doubt: Doubt) -> Doubt:
    remedy = wording.REMEDIES.get(doubt.kind, "")
    kind = "other" if remedy else doubt.kind
    return Doubt(kind, in_terms_of_agreement(f"{doubt.finding} {remedy}".rstrip()))


def _agreement(study: Study, settings: Settings) -> Result:
    """The overall agreement is that of the sample, so an outside prevalence has no part."""
    settings.only("agreement with a comparator", "comparator", "threshold")
    study = settings.settled(study).replace(prevalence=None)
    return settings.ask("accuracy", study, list(_MEASURES))


def _paragraphs(agreement: Result, digits: int | None) -> list[str]:
    study = agreement.study
    who = in_terms_of_agreement(sentences.subjects(study)).replace(" without", " negative")
    names = ("positive percent agreement (PPA)", "negative percent agreement (NPA)")
    overall = f"The overall agreement in this sample was {sentences.share(agreement['ODA'], digits)}."
    choice, *how = map(
        in_terms_of_agreement,
        (sentences.choice(study), basis(study).in_brief(agreement.method), sentences.assay(agreement)),
    )
    return sentences.joined([who, sentences.both_rates(agreement, digits, names), choice, overall, _NO_TRUTH], how)


def _groups(study: Study, **options: Any) -> Axes:
    ax = plot.densities(study, **options)
    legend = ax.get_legend()
    for text in [] if legend is None else legend.get_texts():
        text.set_text(in_terms_of_agreement(text.get_text()))
    return ax


def _summary(agreement: Result, digits: int | None) -> sentences.Opening:
    warnings = dict.fromkeys([*warnings_of_reading(agreement.study), *agreement.warnings])
    notes = sections.notes_of(agreement.study, agreement.notes)
    return sentences.Opening(_paragraphs(agreement, digits), [*map(_reworded, warnings)], [*map(_reworded, notes)])


def summary(study: Study, settings: Settings) -> sentences.Opening:
    return _summary(_agreement(study, settings), settings.digits)


def content(study: Study, settings: Settings, date: str) -> markup.Content:
    agreement = _agreement(study, settings)
    study = agreement.study
    paragraphs, warnings, notes = _summary(agreement, settings.digits)
    origin = provenance.origin_of(study)
    lines = list(map(in_terms_of_agreement, describe.study_lines(study, agreement.request.grid)))
    figure = markup.NOTHING
    if not is_yes_or_no(study):
        lines.append(f"Results are {sentences.rule(study)}")
        figure = markup.figure(_groups, study)
    about = sections.about_method(study, agreement.method, counted=_COUNTED, exact=_EXACT)
    parts = {
        "Summary": sections.summary(paragraphs, warnings, notes)
        + markup.side_by_side(counts.cross_table(study, "comparator", _GROUPS), figure),
        "Agreement": sections.measures(agreement, _MEASURES, settings.digits, _MEASURES),
        "Data": provenance.data(origin, in_terms_of_agreement)
        + markup.items(lines)
        + markup.remarks(sections.serious(warnings, notes), notes),
        "Method and assumptions": markup.paragraph(in_terms_of_agreement(about))
        + markup.items([*_ASSUMED, *sections.assumptions(study)]),
        wording.TO_REPRODUCE: sections.reproduce(study, settings, (), date),
    }
    return markup.Content(sections.title("Agreement with a comparator", study), parts, warnings, origin)
