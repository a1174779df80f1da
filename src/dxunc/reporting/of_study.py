"""The report of one study at one threshold."""

import contextlib
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from dxunc import doubts, plot, tables
from dxunc.grid.axes import make_grid
from dxunc.model.measures import select
from dxunc.model.study import Study
from dxunc.plot import asking, curves, labels, ranges
from dxunc.plot.computed import Computed
from dxunc.reporting import counts, markup, provenance, variance, wording
from dxunc.reporting.findings import Findings, Settings, find, is_yes_or_no, new_doubts, prepare, search
from dxunc.reporting.sentences import assay_share, other_assay_words, paragraphs, rule, sampling
from dxunc.results import describe
from dxunc.results.estimate import Estimate
from dxunc.results.result import Result
from dxunc.text.doubt import Doubt
from dxunc.text.table import Table

_FIELDS = ("value", "lower", "upper", "u_sampling", "u_measurement", "u_combined")


def _row(estimate: Estimate, digits: int | None, index: tuple[int, ...] = ()) -> list[str]:
    share = assay_share(estimate, index)
    return [*(estimate.shown(name, index, digits) for name in _FIELDS), f"{100 * share:.0f} %" if share >= 0 else "-"]


def _estimates(title: str, first: str, rows: Sequence[Sequence[str]], with_assay: bool) -> str:
    """Without an assay the sampling uncertainty is all that there is."""
    columns = [first, *_FIELDS, "Assay's share"][: None if with_assay else 5]
    return markup.table(Table(title, columns, [row[: len(columns)] for row in rows]))


def _plot_options(settings: Settings) -> dict[str, Any]:
    """A plot uses the method of the tables, with fewer draws."""
    return {"level": settings.level, "method": settings.method, "seed": settings.seed}


def _accuracy(accuracy: Result, names: Sequence[str], settings: Settings) -> str:
    study, title = accuracy.study, f"Estimates with {100 * accuracy.level:g} % intervals"
    rows = [[accuracy[name].measure.label, *_row(accuracy[name], settings.digits)] for name in names]
    options, figures = _plot_options(settings), []
    if not is_yes_or_no(study):
        is_simulated = settings.method == "montecarlo"
        points = ranges.axis_points(study, "threshold", "partial", 64 if is_simulated else 300, {}, steps=True)
        # All the measures, because their program is already compiled.
        measures, given = (
            (select("accuracy", ["Se", "Sp"]), {}) if is_simulated else (settings.all_measures, settings.parameters)
        )
        along = asking.evaluate(
            "accuracy", study, measures, asking.INTERVAL, options | given, {"threshold": points.values}
        )
        rates = Computed(along), ["Se", "Sp"], "threshold", points, asking.INTERVAL
        figures = [markup.figure(plot.densities, study), markup.figure(curves.draw, *rates, mark=study.threshold)]
    if "NB" in names:
        figures.append(markup.figure(plot.decision_curve, study, predicted_risk=False, **options))
    return (
        _estimates(title, "measure", rows, study.assay is not None)
        + markup.paragraph(wording.SAMPLING + f" {wording.ASSAYS_SHARE}" * (study.assay is not None), "small")
        + markup.side_by_side(*figures)
    )


def _another_assay(findings: Findings, names: Sequence[str], settings: Settings) -> str:
    study, other, blocks = findings.accuracy.study, findings.other_assay, []
    if other is not None:
        rows = [
            [other[name].measure.label, findings.accuracy[name].shown("value", (), settings.digits)]
            + [other[name].shown(field, (), settings.digits) for field in asking.INTERVAL]
            for name in names
        ]
        columns = ("measure", "The study's assay", "The other assay", "lower", "upper")
        blocks.append(markup.table(Table(f"With {other_assay_words(other)}", columns, rows)))
    if settings.mapped:
        given = settings.another_assay
        vs = "bias_absolute" if "bias_absolute" in given and "bias_percent" not in given else "bias_percent"
        by = "added_sd" if "added_sd" in given and "added_cv_percent" not in given else "added_cv_percent"
        maps = (
            markup.figure(plot.contour, study, own, vs, by, **given, **settings.parameters_of(own))
            for own in settings.mapped
        )
        blocks.append(markup.side_by_side(*maps))
    return markup.join([markup.paragraph(wording.CONTOURS), *blocks]) if blocks else markup.NOTHING


def _results_asked(study: Study, settings: Settings) -> Any:
    """Where the probability of disease is given: at x, at each category, or at the threshold."""
    return next(own for own in (settings.x, study.categories, study.threshold) if own is not None)


def _posterior(study: Study, settings: Settings) -> tuple[str, Sequence[Doubt], Sequence[Doubt]]:
    """The section on the probability of disease, with its warnings and notes."""
    if is_yes_or_no(study) and settings.x is None:  # the predictive values have said it
        return "", (), ()
    x = np.atleast_1d(asked := _results_asked(study, settings))
    # As an axis, even one result shares its compilation with the curve.
    result = settings.ask("posterior", study, None, x=x)
    rows = [
        [
            labels.grades(study).get(at, describe.with_unit(at, study.unit)),
            *_row(result["posterior"], settings.digits, (i,)),
        ]
        for i, at in enumerate(x)
    ]
    grid, title = make_grid("posterior", study, {"x": asked}), "The probability of disease after a result"
    warnings = doubts.warnings(grid, result.found)
    misfit = markup.items((doubt.finding for doubt in warnings if doubt.kind == "misfit"), "warnings")
    table = _estimates(title, "result", rows, study.assay is not None)
    figure = markup.figure(plot.posterior, study, size=(9, 3.8), x=settings.x, **_plot_options(settings))
    return table + misfit + figure, warnings, doubts.notes(grid, result.method, result)


def _compile_posterior(study: Study, settings: Settings) -> None:
    """Compile what that section will run, beside the accuracy. The section itself reports any error."""
    with contextlib.suppress(ValueError, TypeError):
        if not is_yes_or_no(study) and settings.method != "montecarlo":
            settings.ask("posterior", study, None, x=np.atleast_1d(_results_asked(study, settings)))


def _fit(study: Study, settings: Settings) -> str:
    if study.fit is None or study.is_empirical:
        return ""
    fitted = study.fit.table(settings.digits)
    counted = tables.counted(study, level=settings.level, digits=settings.digits)
    rows = [[wording.RATES[row[0]].capitalize(), *row[1:]] for row in counted.rows]
    return (
        markup.table(fitted, caption=["A lower AIC is better. The p-value allows for the fitted parameters."])
        + markup.items(Doubt.of(note).finding for note in fitted.notes if note not in study.fit.notes)
        + markup.table(replace(counted, rows=rows))
        + markup.side_by_side(markup.figure(plot.qq, study))
    )


def _method(accuracy: Result) -> str:
    study, assay = accuracy.study, accuracy.study.assay
    about = wording.METHODS["counted" if study.is_empirical else accuracy.method]
    assumptions = [
        *[wording.STATED_FAMILY] * (not study.is_empirical),
        *[wording.SMOOTHED] * (study.is_empirical and study.categories is None),
        sampling(study),
        *([wording.READINGS[assay.acts_on]] if assay is not None and (assay.b0 or assay.b1) else []),
        *[wording.CALIBRATION] * bool(assay is not None and (assay.u_cal_percent or assay.u_cal_absolute)),
        *[wording.SAMPLED_PREVALENCE] * (study.prevalence is None),
    ]
    if accuracy.method == "montecarlo":
        about += f" Here the errors were drawn at random. {accuracy.request.method_text()}."
    return markup.paragraph(about) + markup.items(assumptions)


def _flags(accuracy: Result, settings: Settings, names: Sequence[str], date: str) -> list[str]:
    """The report's own settings as flags."""
    words = [] if settings.method is None else ["--method", settings.method]
    words += ["--level", repr(accuracy.level)]
    words += [] if settings.x is None else [f"--x={float(settings.x)!r}"]
    if (run := accuracy.request.simulation) is not None:
        words += ["--draws", str(run.draws)]
    words += ["--seed", str(settings.seed)] if run is not None or settings.seed else []
    words += [] if settings.digits is None else ["--digits", str(settings.digits)]
    words += [] if settings.measures is None else ["--measure", ",".join(names)]
    for name, own in (settings.another_assay | settings.parameters).items():
        value = f"{own.value!r}+-{own.u!r}" if hasattr(own, "u") else repr(float(own))
        if (trials := getattr(own, "trials", None)) is not None:
            value = f"{own.value * trials:.0f}/{trials:.0f}"
        words.append(f"--set={name}={value}")
    words += ["--contour=" + ",".join(own.name for own in settings.mapped)] * bool(settings.mapped)
    return [*words, "--date", date]


def _reproduce(findings: Findings, asked: Settings, names: Sequence[str], date: str) -> str:
    """The command that makes the report again. It repeats a search only if that was for the greatest Youden's index."""
    given, study, settings, chosen, _ = findings.subject
    flags = _flags(findings.accuracy, asked, names, date)
    if chosen is None:
        return provenance.reproduce(given, flags)
    if isinstance(asked.threshold, str) or search(study, settings).statement == chosen.statement:
        return provenance.reproduce(given, ["--threshold=best", *flags])
    return markup.paragraph(wording.OWN_SEARCH) + provenance.reproduce(given, flags)


def _data(accuracy: Result, warnings: Sequence[Doubt], notes: Sequence[Doubt]) -> str:
    study, lines = accuracy.study, describe.study_lines(accuracy.study, accuracy.request.grid)
    notes = [*map(Doubt.of, () if study.fit is None else study.fit.notes), *notes]
    return (
        provenance.data(provenance.origin_of(study))
        + provenance.digests(study)
        + markup.items(lines if is_yes_or_no(study) else [*lines, f"Results are {rule(study)}"])
        + counts.design_effects(study)
        + markup.findings((own for own in notes if own not in warnings and own.kind != "design_effect"), "notes")
    )


def content(given: Study, asked: Settings, date: str) -> markup.Content:
    """The sections of a study's report."""
    subject = prepare(given, asked)
    study, settings, origin = subject.study, subject.settings, provenance.origin_of(given)
    with ThreadPoolExecutor(1) as beside:
        beside.submit(_compile_posterior, study, settings)
        findings = find(subject)
        accuracy, names = findings.accuracy, [measure.name for measure in select("accuracy", settings.measures)]
        parts_of_variance = variance.section(accuracy, names)
        roc, estimates = markup.figure(plot.roc, accuracy, size=(5, 4.6)), _accuracy(accuracy, names, settings)
    posterior, more_warnings, more_notes = _posterior(study, settings)
    # The threshold and the result are usually one number, and then a doubt about that is said once.
    about_x = () if settings.x in (None, study.threshold) else ("outside", "extrapolated", "undefined")
    warnings = [*findings.warnings, *new_doubts(more_warnings, (d for d in findings.warnings if d.kind not in about_x))]
    notes = [*accuracy.notes, *new_doubts(more_notes, (d for d in accuracy.notes if d.kind not in about_x))]
    weighty = [note for note in notes if note.kind in ("published", "direction")]
    tabulated = counts.cross_table(study) + counts.ordinary_intervals(study, settings.level, settings.digits)
    held = {"flow": origin, "cross": tabulated, "analyses": not is_yes_or_no(study)}
    sections = {
        "Summary": markup.join(markup.paragraph(own, "summary") for own in paragraphs(findings, settings.digits))
        + markup.findings((*warnings, *weighty), "warnings")
        + markup.side_by_side(roc, tabulated),
        "Data": _data(accuracy, [*warnings, *weighty], notes),
        "Accuracy": estimates,
        "Another assay": _another_assay(findings, names, settings),
        "Probability of disease": posterior,
        "Which input dominates": parts_of_variance,
        "Checks of the fit": _fit(subject.given, settings),
        "Method and assumptions": _method(accuracy),
        "Reporting checklist (STARD 2015)": provenance.stard(
            "threshold", "methods", "estimates", *filter(held.get, held)
        ),
        wording.TO_REPRODUCE: _reproduce(findings, asked, names, date),
    }
    title = "Diagnostic accuracy" + f": {study.measurand}" * bool(study.measurand)
    return markup.Content(title, sections, warnings, origin)
