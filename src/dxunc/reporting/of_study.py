"""The report of one study at one threshold."""

import contextlib
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from dxunc import doubts, plot, tables
from dxunc.grid.axes import make_grid
from dxunc.model.axes import POSITION
from dxunc.model.measures import Measures, select
from dxunc.model.study import GROUPS, Study
from dxunc.reporting import figures, markup, provenance, wording
from dxunc.reporting.sentences import Findings, assay_share, find, sentences
from dxunc.results import describe
from dxunc.results.estimate import Estimate
from dxunc.results.request import make_request
from dxunc.results.result import Result
from dxunc.text.doubt import Doubt
from dxunc.text.table import Table
from dxunc.verbs.calls import compute

_FIELDS = ("value", "lower", "upper", "u_sampling", "u_measurement", "u_combined")


class Settings(NamedTuple):
    """The arguments of `dx.report` that apply to a study."""

    threshold: float | None
    x: float | None
    measures: Measures
    digits: int | None
    level: float
    method: str | None
    draws: int
    seed: int

    @property
    def computation(self) -> tuple[float, str | None, int, int]:
        """The arguments that follow the measures in a request."""
        return self.level, self.method, self.draws, self.seed


def _row(estimate: Estimate, digits: int | None, index: tuple[int, ...] = ()) -> list[str]:
    share = assay_share(estimate, index)
    return [*(estimate.shown(name, index, digits) for name in _FIELDS), f"{100 * share:.0f} %" if share >= 0 else "-"]


def _estimates(title: str, first: str, rows: Sequence[Sequence[str]], with_assay: bool) -> str:
    """Without an assay the sampling uncertainty is all that there is."""
    columns = [first, *_FIELDS, "Assay's share"][: None if with_assay else 5]
    return markup.table(Table(title, columns, [row[: len(columns)] for row in rows]))


def _cross_table(study: Study) -> str:
    if (counted := study.counted()) is None:
        return ""
    groups = [getattr(counted, name) for name in GROUPS]
    positive, negative = np.transpose([group.decided(study.threshold, study.direction) for group in groups])
    total = np.array([group.results.total for group in groups])
    lines = {
        "Positive": positive,
        "Negative": negative,
        "Censored, either": total - positive - negative,
        "Total": total,
    }
    rows = [
        [name, *(f"{count:,.0f}" for count in (*own, own.sum()))]
        for name, own in lines.items()
        if own.any() or name in ("Positive", "Negative")
    ]
    title = "The test against the reference standard"
    return markup.table(Table(title, ("test", "diseased", "nondiseased", "total"), rows))


def _dominant(accuracy: Result, names: Sequence[str]) -> str:
    def in_words(name: str) -> str:
        group, _, field = name.partition("_")
        return wording.INPUTS[field or group].format(group)

    own = tables.dominant(accuracy)
    rows = [
        [accuracy[name].measure.label, in_words(source), "assay" if part == "measurement" else part, share]
        for name, source, part, share, _ in own.rows
        if name in names
    ]
    return markup.table(replace(own, columns=("measure", "input", "source", "share of the variance"), rows=rows))


def _posterior(study: Study, settings: Settings) -> tuple[str, Sequence[Doubt], Sequence[Doubt]]:
    """The probability of disease at x, or at each category, with its warnings and notes."""
    if study.is_table and settings.x is None:  # the predictive values have said it
        return "", (), ()
    asked = next(own for own in (settings.x, study.categories, study.threshold) if own is not None)
    x = np.atleast_1d(asked)
    # As an axis, even one result shares its compilation with the curve.
    result = compute(make_request("posterior", study, {"x": x}, None, *settings.computation))
    rows = [
        [describe.with_unit(at, study.unit), *_row(result["posterior"], settings.digits, (i,))]
        for i, at in enumerate(x)
    ]
    grid, title = make_grid("posterior", study, {"x": asked}), "The probability of disease after a result"
    warnings = doubts.warnings(grid, result.found)
    misfit = markup.items((doubt.finding for doubt in warnings if doubt.kind == "misfit"), "warnings")
    table = _estimates(title, "result", rows, study.assay is not None)
    return table + misfit, warnings, doubts.notes(grid, result.method, result)


def _fit(study: Study, settings: Settings) -> str:
    if study.fit is None or study.is_empirical:
        return ""
    fitted, counted = (
        study.fit.table(settings.digits),
        tables.counted(study, level=settings.level, digits=settings.digits),
    )
    rows = [[{"Se": "Sensitivity", "Sp": "Specificity"}[row[0]], *row[1:]] for row in counted.rows]
    return (
        markup.table(fitted, caption=["A lower AIC is better. The p-value allows for the fitted parameters."])
        + markup.findings(note for note in fitted.notes if note not in study.fit.notes)
        + markup.table(replace(counted, rows=rows))
        + markup.side_by_side(markup.figure(plot.qq, study))
    )


def _method(accuracy: Result) -> str:
    study = accuracy.study
    about = wording.METHODS["counted" if study.is_empirical else accuracy.method]
    assumptions = [
        *[wording.STATED_FAMILY] * (not study.is_empirical),
        *[wording.SMOOTHED] * (study.is_empirical and study.categories is None),
        wording.REFERENCE,
        *([] if study.assay is None else [wording.READINGS[study.assay.acts_on]]),
        *[wording.SAMPLED_PREVALENCE] * (study.prevalence is None),
    ]
    return markup.paragraph(f"{accuracy.request.method_text()}. {about}") + markup.items(assumptions)


def _words(accuracy: Result, settings: Settings, names: Sequence[str], date: str) -> list[str]:
    """The report's own settings as flags."""
    words = ["--method", accuracy.method, "--level", repr(accuracy.level)]
    words += [] if settings.x is None else [f"--x={float(settings.x)!r}"]
    if (run := accuracy.request.simulation) is not None:
        words += ["--draws", str(run.draws), "--seed", str(run.seed)]
    words += [] if settings.digits is None else ["--digits", str(settings.digits)]
    return words + ([] if settings.measures is None else ["--measure", ",".join(names)]) + ["--date", date]


def _compile_curve(verb: str, measures: Measures, study: Study, settings: Settings) -> None:
    """Compile what a figure will run, beside the main computation. That reports any error."""
    with contextlib.suppress(ValueError, TypeError):
        if not study.is_table and settings.method != "montecarlo":
            compute(make_request(verb, study, {POSITION[verb]: [study.threshold]}, measures, *settings.computation))


def _findings(study: Study, settings: Settings, measures: Measures) -> tuple[Findings, str]:
    with ThreadPoolExecutor(2) as beside:
        beside.submit(_compile_curve, "accuracy", ["Se", "Sp"], study, settings)
        beside.submit(_compile_curve, "posterior", None, study, settings)
        findings = find(study, None, measures, *settings.computation)
        return findings, _dominant(findings.accuracy, [measure.name for measure in select("accuracy", measures)])


def _once(findings: Findings, settings: Settings, more: Sequence[Doubt]) -> list[Doubt]:
    """The posterior's doubts that the accuracy did not raise. The threshold and the result are usually one number."""
    said = {Doubt.of(own).kind for own in (*findings.warnings, *findings.accuracy.notes)} - {"other"}
    if settings.x not in (None, findings.accuracy.study.threshold):
        said -= {"outside", "extrapolated", "undefined"}
    return [own for own in more if own.kind not in said]


def _data(study: Study, notes: Sequence[Doubt]) -> str:
    return (
        provenance.data(provenance.origin_of(study))
        + provenance.digests(study)
        + markup.items([*describe.study_lines(study), f"Results are {describe.rule(study, study.threshold)}"])
        + markup.findings([*(() if study.fit is None else study.fit.notes), *notes], "notes")
    )


def _figure(draw: Callable[..., Axes], accuracy: Result, settings: Settings, size: markup.Size, **more: object) -> str:
    """A plot of the study, by the method of its tables."""
    level, method = accuracy.level, accuracy.method
    return markup.figure(draw, accuracy.study, size=size, level=level, method=method, seed=settings.seed, **more)


def _accuracy(accuracy: Result, estimates: Sequence[Estimate], settings: Settings) -> str:
    study, title = accuracy.study, f"Estimates with {100 * accuracy.level:g} % intervals"
    rows = [[own.measure.label, *_row(own, settings.digits)] for own in estimates]
    curves = []
    if not study.is_table:
        curves = [markup.figure(plot.densities, study), _figure(figures.rates, accuracy, settings, markup.SIZE)]
    return (
        _estimates(title, "measure", rows, study.assay is not None)
        + markup.paragraph(wording.UNCERTAINTIES, "small")
        + markup.side_by_side(*curves)
    )


def _checklist(study: Study) -> str:
    flow, cross = provenance.origin_of(study) is not None, study.counted() is not None
    return provenance.stard(["threshold", "methods", "estimates", *["flow"] * flow, *["cross"] * cross])


def content(study: Study, settings: Settings, date: str, command: Sequence[str] | None) -> markup.Content:
    """The sections of a study's report."""
    threshold = next((own for own in (settings.threshold, study.threshold, settings.x) if own is not None), None)
    study, chosen = study.replace(threshold=threshold), select("accuracy", settings.measures)
    findings, dominant = _findings(study, settings, chosen)
    accuracy, names = findings.accuracy, [measure.name for measure in chosen]
    estimates = [accuracy[name] for name in names]
    posterior, more_warnings, more_notes = _posterior(study, settings)
    read = () if study.fit is None else study.fit.data.warnings
    warnings = (*read, *findings.warnings, *_once(findings, settings, more_warnings))
    notes = [*map(Doubt.of, accuracy.notes), *_once(findings, settings, more_notes)]
    weighty = [note for note in notes if note.kind in ("published", "direction")]
    sections = {
        "Summary": markup.paragraph(sentences(findings, settings.digits), "summary")
        + markup.findings((*warnings, *weighty), "warnings")
        + markup.side_by_side(_figure(plot.roc, accuracy, settings, (5, 4.6)), _cross_table(study)),
        "Data": _data(study, [note for note in notes if note not in weighty]),
        "Accuracy": _accuracy(accuracy, estimates, settings),
        "Probability of disease": posterior
        and posterior + _figure(plot.posterior, accuracy, settings, (9, 3.8), x=settings.x),
        "Which input dominates": dominant
        + ("" if study.assay is None else markup.side_by_side(markup.figure(figures.shares, estimates))),
        "Checks of the fit": _fit(study, settings),
        "Method and assumptions": _method(accuracy),
        "Reporting checklist (STARD 2015)": _checklist(study),
        "To reproduce this report": provenance.command(command, provenance.origin_of(study))
        if command
        else provenance.reproduce(study, _words(accuracy, settings, names, date)),
    }
    return markup.Content("Diagnostic accuracy" + f": {study.measurand}" * bool(study.measurand), sections, warnings)
