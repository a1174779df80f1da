"""The report of subgroups: each one's accuracy, whether they differ, and the adjusted answer for all patients."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from dxunc.catalogue.flags import joined
from dxunc.model.direction import POSITIVE
from dxunc.model.study import Study
from dxunc.plot import by_subgroup, roc_curve, style
from dxunc.plot.by_kind import plotted
from dxunc.plot.by_subgroup import BySubgroup
from dxunc.reporting import counts, markup, of_any_result, provenance, sections, sentences, wording
from dxunc.reporting.basis import basis
from dxunc.reporting.findings import is_yes_or_no
from dxunc.reporting.markup import Html
from dxunc.reporting.settings import Settings
from dxunc.results import describe
from dxunc.subgroups.result import Adjusted
from dxunc.subgroups.studies import Subgroups
from dxunc.text.doubt import Doubt
from dxunc.text.table import Table

_USUAL = ("Se", "Sp", "PPV", "NPV")
_WORDS = {"AUC": "AUC", **wording.RATES}
_ADJUSTED = (
    "The adjusted AUC is the chance that a diseased result is more positive than a nondiseased one of the same "
    "subgroup: the mean of the subgroups' AUCs, weighed by their shares of the diseased (Janes and Pepe, 2009). For "
    "the other measures of all patients, each is judged by their own subgroup's threshold, which gives one more 2 x 2 "
    "table. Rates are compared by Pearson's chi-square, and AUCs by Cochran's Q on the logit scale. No p-value is "
    "adjusted for the number of tests."
)
_PLANNED = "The subgroups were chosen before the results were seen. If they were not, a difference may be chance."


def _first(answers: BySubgroup) -> Study:
    return next(iter(answers.studies.values()))


def _whole(answers: BySubgroup) -> Study | None:
    return getattr(answers.studies, "whole", None)


def _places(answers: BySubgroup) -> dict[Any, str]:
    """Each subgroup's threshold in words, unless its test is a plain yes or no."""
    studies = {label: answers.studies[label].replace(threshold=x) for label, x in (answers.thresholds or {}).items()}
    return {
        label: sentences.place(study, study.threshold)
        for label, study in studies.items()
        if study.threshold is not None and not is_yes_or_no(study)
    }


def _rule(answers: BySubgroup) -> str:
    """Which results are positive, in each subgroup if that differs."""
    rules = {label: f"{POSITIVE[answers.studies[label].direction]} {x}" for label, x in _places(answers).items()}
    if not rules:
        return ""
    if len(set(rules.values())) == 1:
        return f"A result was positive {next(iter(rules.values()))}."
    return f"A result was positive {sentences.listed([f'{rule} for “{label}”' for label, rule in rules.items()])}."


def _shown(name: str, estimate: Any, digits: int | None) -> str:
    return sentences.share(estimate, digits) if name in _USUAL else sections.with_limits(estimate, digits)


def _range(answers: BySubgroup, name: str, digits: int | None) -> str:
    """A measure's least and greatest value among the subgroups, and the test of a difference."""
    values = {label: float(part[name].value) for label, part in answers.parts.items()}
    defined = [label for label, value in values.items() if not np.isnan(value)]
    if len(defined) < 2:
        return ""
    ends = min(defined, key=values.__getitem__), max(defined, key=values.__getitem__)
    least, greatest = (f"{_shown(name, answers.parts[label][name], digits)} for “{label}”" for label in ends)
    p_value = answers.p_value(name)
    return f"The {_WORDS[name]} ran from {least} to {greatest}{f'; for a difference, {p_value}' if p_value else ''}."


def _of_all(adjusted: Adjusted | None, digits: int | None) -> str:
    if adjusted is None:
        return ""
    said = [
        f"the {'adjusted AUC' if name == 'AUC' else words} was {_shown(name, adjusted[name], digits)}"
        for name, words in _WORDS.items()
        if name in adjusted
    ]
    return f"For all patients, each judged within their own subgroup, {sentences.listed(said)}." if said else ""


def _paragraphs(answers: BySubgroup, digits: int | None) -> list[str]:
    first = _first(answers)
    whole = _whole(answers)
    test = first.measurand or "the test"
    who = f"{sentences.subjects(whole)} {test}" if whole else test[0].upper() + test[1:]
    opening = (
        f"{who} was studied in {len(answers.studies)} subgroups by {answers.column}, with "
        f"{100 * answers.level:g} % intervals."
    )
    chosen = ""
    if _is_chosen(answers):
        chosen = f"Each subgroup's threshold was chosen from its own data{basis(first).correction}."
    ranges = (_range(answers, name, digits) for name in _WORDS if name in answers.names)
    return sentences.joined([opening, _rule(answers), chosen, *ranges], [_of_all(answers.adjusted, digits)])


def _is_chosen(answers: BySubgroup) -> bool:
    thresholds = answers.thresholds or {}
    return any(study.chosen and study.threshold == thresholds.get(label) for label, study in answers.studies.items())


def _table(answers: BySubgroup, digits: int | None) -> Html:
    """A row for each measure, and a column for each subgroup and for all patients, four to a table."""
    columns = {str(label): (answers.studies[label], part) for label, part in answers.parts.items()}
    if answers.adjusted is not None and (whole := _whole(answers)) is not None:
        columns[by_subgroup.ALL] = whole, answers.adjusted
    lines = {
        "Diseased": [f"{study.diseased.n:,.0f}" for study, _ in columns.values()],
        "Nondiseased": [f"{study.nondiseased.n:,.0f}" for study, _ in columns.values()],
    }
    if places := _places(answers):
        lines["Threshold"] = [*places.values(), ""][: len(columns)]
    is_sampled = _first(answers).prevalence is None and not _has_prior(answers)
    if is_sampled:
        lines["Prevalence in the sample"] = [f"{100 * study.sample_prevalence:.3g} %" for study, _ in columns.values()]
    for name in answers.names:
        heading = f"{name}, at that prevalence" if is_sampled and name in ("PPV", "NPV") else name
        lines[heading] = [sections.with_limits(part[name], digits) for _, part in columns.values()]
    title = f"Estimates by {answers.column}, with {100 * answers.level:g} % intervals"
    tables = []
    for start in range(0, len(columns), 4):
        block = slice(start, start + 4)
        rows = [[name, *cells[block]] for name, cells in lines.items()]
        tables.append(markup.plain_table(Table(title, ["", *list(columns)[block]], rows)))
    return markup.join(tables)


def _has_prior(answers: BySubgroup) -> bool:
    """Whether `dx.adjusted` was given a prior, which its studies do not hold."""
    adjusted = answers.adjusted
    return adjusted is not None and "PPV" in adjusted and "PPV" not in adjusted.contents().at_prevalence


def _cross_table(answers: BySubgroup) -> Html:
    rows = []
    undecided = 0.0
    for label, threshold in (answers.thresholds or {}).items():
        if (counted := counts.cells(answers.studies[label].replace(threshold=threshold))) is None:
            return markup.NOTHING
        (tp, fp), (fn, tn), totals = counted
        undecided += totals.sum() - (tp + fn + fp + tn)
        rows.append([str(label), *(f"{count:,.0f}" for count in (tp, fn, fp, tn))])
    columns = ("subgroup", "true positive", "false negative", "false positive", "true negative")
    caption = [] if _first(answers).design is None else [counts.UNWEIGHTED]
    if undecided:
        caption.append(f"{undecided:,.0f} censored results could be positive or negative, and are in no cell")
    table = Table("The test against the reference standard", columns, rows)
    return markup.table(table, caption) if rows else markup.NOTHING


def _curves(answers: BySubgroup, ax: Axes) -> Axes:
    for (label, study), look in zip(answers.studies.items(), style.SERIES, strict=False):
        ax.plot(*plotted(study).roc_curve(), label=style.shortened(str(label)), **look)
    return roc_curve.finish(ax, f"ROC curves by {answers.column}", "", answers.warnings)


def _summary(answers: BySubgroup, digits: int | None) -> sentences.Opening:
    of_reading = getattr(answers.studies, "notes", ())
    accepted = (note for study in answers.studies.values() for note in study.accepted)
    notes = map(Doubt.of, dict.fromkeys([*of_reading, *accepted, *answers.notes]))
    kept = [note for note in notes if note.kind != "chosen"]
    return sentences.Opening(_paragraphs(answers, digits), answers.warnings, kept)


def _page(answers: BySubgroup, digits: int | None) -> markup.Content:
    paragraphs, warnings, notes = _summary(answers, digits)
    first = _first(answers)
    origin = provenance.origin_of(_whole(answers) or first) if isinstance(answers.studies, Subgroups) else None
    drawn = [name for name in _WORDS if name in answers.names] or answers.names
    rows = len(drawn) * (len(answers.parts) + 2)
    forest = markup.figure(by_subgroup.draw, answers, drawn, size=(9, 1.4 + 0.22 * rows))
    curves = markup.NOTHING
    if len(answers.studies) <= len(style.SERIES):
        curves = markup.figure(_curves, answers, size=(5, 4.6))
    counted = _cross_table(answers)
    method = next(iter(answers.parts.values()))[answers.names[-1]].method
    about = sections.about_method(first, method)
    lines = [f"{label}: {'; '.join(describe.study_lines(study))}" for label, study in answers.studies.items()]
    if answers.adjusted is not None:
        lines = list(answers.adjusted.contents().caption)
    parts = {
        "Summary": sections.summary(paragraphs, warnings, notes) + forest,
        "Each subgroup": _table(answers, digits) + markup.side_by_side(curves, counted),
        "Data": provenance.data(origin)
        + markup.items(lines)
        + markup.remarks(sections.serious(warnings, notes), notes),
        "Method and assumptions": markup.paragraph(about)
        + markup.paragraph("" if answers.adjusted is None else _ADJUSTED)
        + markup.items([wording.TRUE_STANDARD, *sections.assumptions(first.under(method)), _PLANNED]),
        wording.CHECKLIST: provenance.stard(threshold=answers.thresholds, subgroups=True, flow=origin, cross=counted),
    }
    return markup.Content(sections.title(f"Diagnostic accuracy by {answers.column}", first), parts, warnings, origin)


def of_result(adjusted: Adjusted, digits: int | None) -> markup.Content:
    """The page of one point of `dx.adjusted`. A grid gets that of any result."""
    return of_any_result.content(adjusted, digits) if adjusted.axes else _page(BySubgroup.of(adjusted), digits)


def _with_prior(studies: Mapping[Any, Study], settings: Settings) -> Mapping[Any, Study]:
    each = {label: settings.with_prior(study) for label, study in studies.items()}
    if not isinstance(studies, Subgroups):
        return each
    return Subgroups(studies.division, each, studies.whole and settings.with_prior(studies.whole), studies.notes)


def _ask(studies: Mapping[Any, Study], settings: Settings) -> BySubgroup:
    settings.only("subgroups", "threshold", "measures", "prior", "prevalence")
    options = {name: getattr(settings, name) for name in ("level", "method", "draws", "seed")}
    if settings.method != "montecarlo" and not isinstance(settings.threshold, str):
        options["seed"] = None
    measures = settings.measures
    return by_subgroup.ask_by_subgroup(_with_prior(studies, settings), settings.threshold, measures, _USUAL, **options)


def summary(studies: Mapping[Any, Study], settings: Settings) -> sentences.Opening:
    return _summary(_ask(studies, settings), settings.digits)


def content(studies: Mapping[Any, Study], settings: Settings, date: str) -> markup.Content:
    answers = _ask(studies, settings)
    page = _page(answers, settings.digits)
    whole = getattr(_with_prior(studies, settings), "whole", None)
    if whole is None or page.origin is None or page.origin.sha256 is None:
        return page
    threshold = None if answers.thresholds is None else joined(list(answers.thresholds.values()))
    if _is_chosen(answers):
        threshold = getattr(_first(answers).chosen, "rule", threshold)
    return page.with_command(sections.reproduce(whole, settings, answers.names, date, threshold=threshold))
