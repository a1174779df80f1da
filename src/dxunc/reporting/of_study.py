"""The report of one study at one threshold."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dxunc import doubts, plot, tables
from dxunc.grid.axes import make_grid
from dxunc.grid.kernel import beside
from dxunc.model.measures import select
from dxunc.model.study import Study
from dxunc.plot import asking, curves, ranges
from dxunc.plot.computed import Computed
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


def _rates_along(study: Study, settings: Settings) -> Html:
    """Se and Sp against the threshold."""
    options = settings.beyond_proportions(study)
    if options["method"] == "montecarlo":
        count = 64
        measures = list(select("accuracy", ["Se", "Sp"]))
    else:
        count, measures = 300, all_measures(study, settings)  # whose program is already compiled
        options |= settings.parameters
    points = ranges.axis_points(study, "threshold", "partial", count, {}, steps=True)
    along = asking.evaluate("accuracy", study, measures, asking.INTERVAL, options, {"threshold": points.values})
    rates = Computed(along), ["Se", "Sp"], "threshold", points, asking.INTERVAL
    return markup.figure(curves.draw, *rates, mark=study.threshold)


def _accuracy(accuracy: Result, names: Sequence[str], settings: Settings) -> Html:
    study = accuracy.study
    figures = [] if is_yes_or_no(study) else [markup.figure(plot.densities, study), _rates_along(study, settings)]
    if "NB" in names:
        options = settings.beyond_proportions(study)
        figures.append(markup.figure(plot.decision_curve, study, predicted_risk=False, **options))
    corrected = wording.CORRECTED if basis(study).is_corrected else ""
    return (
        markup.paragraph(corrected)
        + sections.measures(accuracy, names, settings.digits)
        + markup.side_by_side(*figures)
    )


def _another_assay(findings: Findings, names: Sequence[str], settings: Settings) -> Html:
    accuracy, other = findings.accuracy, findings.other_assay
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


def _posterior(study: Study, settings: Settings) -> tuple[Html, Sequence[Doubt], Sequence[Doubt]]:
    """The section on the probability of disease, with its warnings and notes."""
    if is_yes_or_no(study) and settings.x is None:  # the predictive values have said it
        return markup.NOTHING, (), ()
    asked = _results_asked(study, settings)
    # As an axis, even one result shares its compilation with the curve.
    result = settings.ask("posterior", study, None, x=np.atleast_1d(asked))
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


def _compile_ahead(study: Study, settings: Settings) -> None:
    """Compile what the later sections will run. They report any error themselves."""
    with contextlib.suppress(ValueError, TypeError):
        if not is_yes_or_no(study) and settings.method_of(study) != "montecarlo":
            settings.ask("posterior", study, None, x=np.atleast_1d(_results_asked(study, settings)))
        method = settings.beyond_proportions(study)["method"]
        measures = all_measures(study, settings)
        tables.budgets_of(make_request("accuracy", study, settings.parameters, measures, method=method))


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


def summary(study: Study, settings: Settings) -> sentences.Summary:
    study = settings.settled(study)
    findings = find(study, settings)
    return sentences.Summary(
        sentences.paragraphs(findings, settings.digits), findings.warnings, findings.accuracy.notes
    )


def content(study: Study, settings: Settings, date: str) -> markup.Content:
    """The sections of a study's report."""
    study = settings.settled(study)
    names = [measure.name for measure in tabulated(study, settings)]
    # Most of a first report's time goes to compiling, so that is done beside the rest.
    compiled = beside(partial(_compile_ahead, study, settings))
    findings = find(study, settings)
    accuracy = findings.accuracy
    roc = markup.figure(plot.roc, accuracy, size=(5, 4.6))
    estimates = _accuracy(accuracy, names, settings)
    compiled.result()
    posterior, more_warnings, more_notes = _posterior(study, settings)

    # The threshold and the result are usually one number, and then a doubt about that is said once.
    said_anew = () if settings.x is None or np.all(settings.x == study.threshold) else _ABOUT_A_PLACE
    warnings = list(findings.warnings)
    warnings += unsaid(more_warnings, (doubt for doubt in warnings if doubt.kind not in said_anew))
    more_notes = unsaid(more_notes, (doubt for doubt in accuracy.notes if doubt.kind not in said_anew))
    notes = sections.notes_of(study, [*accuracy.notes, *more_notes])

    origin = provenance.origin_of(study)
    counted = counts.cross_table(study) + counts.ordinary_intervals(study, accuracy.level, settings.digits)
    positive = "" if is_yes_or_no(study) else f"Results are {sentences.rule(study)}"
    parts = {
        "Summary": sections.summary(sentences.paragraphs(findings, settings.digits), warnings, notes)
        + markup.side_by_side(roc, counted),
        "Data": sections.data(accuracy, positive, warnings, notes),
        "Accuracy": estimates,
        "Another assay": _another_assay(findings, names, settings),
        "Probability of disease": posterior,
        "Which input dominates": variance.section(accuracy, names),
        "Checks of the fit": _fit(study, settings),
        "Method and assumptions": sections.method(accuracy, _about_posterior(accuracy)),
        wording.CHECKLIST: provenance.stard(
            threshold=True, flow=origin, cross=counted, analyses=not is_yes_or_no(study)
        ),
        wording.TO_REPRODUCE: sections.reproduce(
            study.replace(accepted=accuracy.study.accepted), settings, names, date
        ),
    }
    return markup.Content(sections.title("Diagnostic accuracy", study), parts, warnings, origin)
