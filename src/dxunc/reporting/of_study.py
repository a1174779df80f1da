"""The report of one study at one threshold."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dxunc import doubts, plot, tables
from dxunc.grid.axes import make_grid
from dxunc.grid.overlap import ahead
from dxunc.model.measures import select
from dxunc.model.study import Study
from dxunc.plot import asking, ranges
from dxunc.reporting import counts, markup, provenance, sections, sentences, variance, wording
from dxunc.reporting.basis import basis
from dxunc.reporting.findings import Findings, all_measures, find, is_yes_or_no, tabulated
from dxunc.reporting.markup import Html
from dxunc.reporting.settings import Settings
from dxunc.results import describe
from dxunc.results.request import make_request
from dxunc.results.result import Result
from dxunc.text.doubt import Doubt, unsaid
from dxunc.text.table import Table

_ABOUT_A_PLACE = ("outside", "extrapolated", "undefined")


def _rates_along(study: Study, settings: Settings) -> tuple[Result, ranges.Points]:
    """Se and Sp over the thresholds."""
    options = settings.beyond_proportions(study)
    if options["method"] == "montecarlo":
        count = 64
        measures = list(select("accuracy", ["Se", "Sp"]))
    else:
        count = 300
        measures = all_measures(study, settings)  # whose program is already compiled
        options |= settings.parameters
    points = ranges.axis_points(study, "threshold", "partial", count, {}, steps=True)
    return asking.evaluate("accuracy", study, measures, asking.INTERVAL, options, {"threshold": points.values}), points


def _rates_figure(along: Result, points: ranges.Points) -> Html:
    from dxunc.plot import computed, curves  # which import Matplotlib

    rates = computed.Computed(along), ["Se", "Sp"], "threshold", points, asking.INTERVAL
    return markup.figure(curves.draw, *rates, mark=along.study.threshold)


def _accuracy(accuracy: Result, names: Sequence[str], settings: Settings, *figures: Html) -> Html:
    study = accuracy.study
    if "NB" in names:
        options = settings.beyond_proportions(study)
        figures += (markup.figure(plot.decision_curve, study, predicted_risk=False, **options),)
    corrected = wording.CORRECTED if basis(study).is_corrected else ""
    return (
        markup.paragraph(corrected)
        + sections.measures(accuracy, names, settings.digits)
        + markup.side_by_side(*figures)
    )


def _another_assay(findings: Findings, names: Sequence[str], settings: Settings) -> Html:
    accuracy = findings.accuracy
    other = findings.other_assay
    if other is None and not settings.mapped:
        return markup.NOTHING
    section = markup.paragraph(wording.CONTOURS)
    if other is not None:
        words = sections.labels_of(other)
        rows = [
            [words[name], accuracy[name].shown("value", (), settings.digits)]
            + [other[name].shown(field, (), settings.digits) for field in asking.INTERVAL]
            for name in names
        ]
        columns = ("measure", "The study's assay", "The other assay", "lower", "upper")
        section += markup.table(Table(f"With {sentences.other_assay_words(other)}", columns, rows))
    given = settings.another_assay
    vs = "bias_absolute" if "bias_absolute" in given and "bias_percent" not in given else "bias_percent"
    by = "added_sd" if "added_sd" in given and "added_cv_percent" not in given else "added_cv_percent"
    maps = (
        markup.figure(plot.contour, accuracy.study, measure, vs, by, **given, **settings.parameters_of(measure))
        for measure in settings.mapped
    )
    return section + markup.side_by_side(*maps)


def _results_asked(study: Study, settings: Settings) -> Any:
    """Where the probability of disease is given: at x, at each category, or at the threshold."""
    return next(x for x in (settings.x, study.categories, study.threshold) if x is not None)


def _ask_posterior(study: Study, settings: Settings) -> Result | None:
    if is_yes_or_no(study) and settings.x is None:  # the predictive values say it
        return None
    # As an axis, even one result shares its compilation with the curve.
    return settings.ask("posterior", study, None, x=np.atleast_1d(_results_asked(study, settings)))


def _posterior(
    study: Study, result: Result | None, settings: Settings
) -> tuple[Html, Sequence[Doubt], Sequence[Doubt]]:
    """The section on the probability of disease, with its warnings and notes."""
    if result is None:
        return markup.NOTHING, (), ()
    asked = _results_asked(study, settings)
    rows = [
        (study.grades.get(x, describe.with_unit(x, study.unit)), result["posterior"], (index,))
        for index, x in enumerate(np.atleast_1d(asked))
    ]
    title = f"The probability of disease after a result, {sections.at_prevalence(result)}"
    table = sections.estimates(title, "result", rows, settings.digits, study.assay is not None)
    grid = make_grid("posterior", result.study, {"x": asked})
    warnings = doubts.warnings(grid, result.of_numbers)
    misfit = markup.items((doubt.finding for doubt in warnings if doubt.kind == "misfit"), "warnings")
    mark = None if ranges.is_axis(settings.x) else settings.x
    figure = markup.figure(plot.posterior, study, size=(9, 3.8), x=mark, **settings.beyond_proportions(study))
    return table + misfit + figure, warnings, doubts.notes(grid, result.method, result)


def _about_posterior(accuracy: Result) -> str:
    """A short scale's probabilities are counted like the rest, and need no word."""
    key = basis(accuracy.study).key("calibrated" if accuracy.method == "exact" else accuracy.method)
    return wording.OF_POSTERIOR.get(key, "") if accuracy.study.categories is None else ""


def _compile_budgets(study: Study, settings: Settings) -> None:
    """Compile what the section on the variance will run."""
    method = settings.beyond_proportions(study)["method"]
    tables.budgets_of(
        make_request("accuracy", study, settings.parameters, all_measures(study, settings), method=method)
    )


def _fit(study: Study, settings: Settings) -> Html:
    if study.fit is None or not study.fit.candidates:
        return markup.NOTHING
    fitted = study.fit.table(settings.digits)
    counted = tables.counted(study, level=settings.level_of(study), digits=settings.digits)
    rows = [[wording.RATES[row[0]].capitalize(), *row[1:]] for row in counted.rows]
    return (
        markup.table(fitted, caption=["A lower AIC is better. The p-value allows for the fitted parameters."])
        + markup.items(Doubt.of(note).finding for note in fitted.notes if note not in study.fit.notes)
        + markup.table(replace(counted, rows=rows))
        + markup.side_by_side(markup.figure(plot.qq, study))
    )


def summary(study: Study, settings: Settings) -> sentences.Opening:
    study = settings.settled(study)
    findings = find(study, settings)
    return sentences.Opening(
        sentences.paragraphs(findings, settings.digits), findings.warnings, findings.accuracy.notes
    )


def content(study: Study, settings: Settings, date: str) -> markup.Content:
    """The sections of a study's report."""
    study = settings.settled(study)
    names = [measure.name for measure in tabulated(study, settings)]
    has_scale = not is_yes_or_no(study)
    # XLA compiles one program while the next is traced or figures are drawn. It starts with one that is traced soon.
    budgets = ahead(partial(_compile_budgets, study, settings))
    finding = ahead(partial(find, study, settings))
    of_posterior = ahead(partial(_ask_posterior, study, settings))
    figures = [markup.figure(plot.densities, study)] if has_scale else []
    posterior, more_warnings, more_notes = _posterior(study, of_posterior.result(), settings)
    findings = finding.result()
    accuracy = findings.accuracy
    rates = ahead(partial(_rates_along, accuracy.study, settings)) if has_scale else None
    roc = markup.figure(plot.roc, accuracy, size=(5, 4.6))
    if rates is not None:
        figures.append(_rates_figure(*rates.result()))
    budgets.result()
    # The threshold and the result are usually one number, and then a doubt about that is said once.
    said_anew = () if settings.x is None or np.all(settings.x == study.threshold) else _ABOUT_A_PLACE
    warnings = list(findings.warnings)
    warnings += unsaid(more_warnings, (doubt for doubt in warnings if doubt.kind not in said_anew))
    more_notes = unsaid(more_notes, (doubt for doubt in accuracy.notes if doubt.kind not in said_anew))
    notes = sections.notes_of(study, [*accuracy.notes, *more_notes])

    origin = provenance.origin_of(study)
    counted = counts.cross_table(study) + counts.ordinary_intervals(study, accuracy.level, settings.digits)
    positive = f"Results are {sentences.rule(study)}" if has_scale else ""
    parts = {
        "Summary": sections.summary(sentences.paragraphs(findings, settings.digits), warnings, notes)
        + markup.side_by_side(roc, counted),
        "Data": sections.data(accuracy, positive, warnings, notes),
        "Accuracy": _accuracy(accuracy, names, settings, *figures),
        "Another assay": _another_assay(findings, names, settings),
        "Probability of disease": posterior,
        "Which input dominates": variance.section(accuracy, names),
        "Checks of the fit": _fit(study, settings),
        "Method and assumptions": sections.method(accuracy, _about_posterior(accuracy)),
        wording.CHECKLIST: provenance.stard(threshold=True, flow=origin, cross=counted, analyses=has_scale),
        wording.TO_REPRODUCE: sections.reproduce(
            study.replace(accepted=accuracy.study.accepted), settings, names, date
        ),
    }
    return markup.Content(sections.title("Diagnostic accuracy", study), parts, warnings, origin)
