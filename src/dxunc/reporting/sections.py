"""The sections that the reports of a study share: tables of estimates, the data, the method and the command."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from dxunc.catalogue.flags import joined
from dxunc.model.study import Study
from dxunc.plot import asking
from dxunc.reporting import counts, markup, provenance, wording
from dxunc.reporting.basis import basis
from dxunc.reporting.markup import Html
from dxunc.reporting.settings import Settings
from dxunc.results import describe
from dxunc.results.estimate import Estimate
from dxunc.results.result import Result
from dxunc.text.doubt import Doubt
from dxunc.text.table import Table

_SAID_ELSEWHERE = ("design_effect", "chosen")
_WEIGHTY = ("published", "direction", "no_grey_zone")
"""The kinds of note that a reader must see beside the summary."""


def title(kind: str, study: Study) -> str:
    return f"{kind}: {study.measurand}" if study.measurand else kind


def assay_share(estimate: Estimate, index: tuple[int, ...] = ()) -> float:
    """The assay's part of the variance; NaN where there is none to divide."""
    of_assay = float(estimate.u_measurement[index]) ** 2
    whole = of_assay + float(estimate.u_sampling[index]) ** 2
    return of_assay / whole if 0 < whole < math.inf else math.nan


def with_limits(estimate: Estimate, digits: int | None, index: tuple[int, ...] = ()) -> str:
    """Such as "24.0 (20.4 to 28.2)"."""
    value, lower, upper = (estimate.shown(field, index, digits) for field in ("value", "lower", "upper"))
    if value == lower == upper == "undefined":
        return value
    return f"{value} ({lower} to {upper})".replace("inf", "∞")


def estimates(
    title: str,
    heading: str,
    rows: Iterable[tuple[str, Estimate, tuple[int, ...]]],
    digits: int | None,
    with_assay: bool,
) -> Html:
    """A table of (name, estimate, index) rows. Without an assay the sampling uncertainty is all that there is."""
    fields = ["value", "lower", "upper", "u_sampling"]
    if with_assay:
        fields += ["u_measurement", "u_combined"]
    lines = []
    for name, estimate, index in rows:
        line = [name, *(estimate.shown(field, index, digits) for field in fields)]
        if with_assay:
            share = assay_share(estimate, index)
            line.append(f"{100 * share:.0f} %" if share >= 0 else "-")
        lines.append(line)
    columns = [heading, *fields, "Assay's share"] if with_assay else [heading, *fields]
    return markup.table(Table(title, columns, lines))


def at_prevalence(result: Result) -> str:
    """The prevalence that a result's probabilities rest on, and whose it is."""
    whose = "the sample's" if result.study.prevalence is None else "a"
    return f"at {whose} prevalence of {100 * asking.prevalence_of(result):.3g} %"


def labels_of(result: Result) -> dict[str, str]:
    """Each measure in words. One that rests on the sample's prevalence says so, to stand beside its value."""
    labels = {name: estimate.measure.label for name, estimate in result.items()}
    where = at_prevalence(result)
    return labels | {name: f"{labels[name]}, {where}" for name in result.contents().at_prevalence}


def measures(result: Result, names: Iterable[str], digits: int | None, labels: Mapping[str, str] | None = None) -> Html:
    """The named measures of one point, under their own labels or these."""
    labels = labels or labels_of(result)
    rows = [(labels[name], result[name], ()) for name in names]
    with_assay = result.study.assay is not None
    key = f"{wording.SAMPLING} {wording.ASSAYS_SHARE}" if with_assay else wording.SAMPLING
    title = f"Estimates with {100 * result.level:g} % intervals"
    return estimates(title, "measure", rows, digits, with_assay) + markup.paragraph(key, "small")


def notes_of(study: Study, notes: Iterable[str]) -> list[Doubt]:
    """The reader's notes and a question's, each once."""
    of_reading = () if study.fit is None else study.fit.notes
    every = map(Doubt.of, dict.fromkeys([*of_reading, *study.accepted, *notes]))
    return [note for note in every if note.kind not in _SAID_ELSEWHERE]


def serious(warnings: Iterable[Doubt], notes: Iterable[Doubt]) -> list[Doubt]:
    """The warnings, and the notes that weigh as much."""
    return [*warnings, *(note for note in notes if note.kind in _WEIGHTY)]


def summary(paragraphs: Iterable[str], warnings: Sequence[Doubt], notes: Sequence[Doubt]) -> Html:
    opening = markup.join(markup.paragraph(text, "summary") for text in paragraphs)
    return opening + markup.cautions(serious(warnings, notes), notes)


def data(result: Result, further: str, warnings: Sequence[Doubt], notes: Sequence[Doubt]) -> Html:
    """Where the results came from, what they are, one `further` line, and the notes."""
    study = result.study
    return (
        provenance.data(provenance.origin_of(study))
        + provenance.digests(study)
        + markup.items([*describe.study_lines(study, asking.first_grid(result)), further])
        + counts.design_effects(study)
        + markup.remarks(serious(warnings, notes), notes)
    )


def sampling(study: Study) -> str:
    """What is assumed of how the subjects were sampled."""
    if study.design is None:
        return wording.INDEPENDENT
    return wording.UNDER_A_DESIGN if study.design.tested is None else wording.UNDER_VERIFICATION


def assumptions(study: Study) -> list[str]:
    """What the intervals take for granted. `study` is a result's, whose assay is read as the method reads it."""
    said = [basis(study).assumption, sampling(study)]
    if (assay := study.assay) is not None:
        if assay.b0 or assay.b1:
            said.append(wording.READINGS[study.acts_on()])
        if assay.u_cal_percent or assay.u_cal_absolute:
            said.append(wording.CALIBRATION)
    return said


def about_method(study: Study, method: str, **instead: str) -> str:
    """A method in a paragraph. A page may have other words `instead` for some keys of `wording.METHODS`."""
    return (wording.METHODS | instead)[basis(study).key(method)]


def method(result: Result, *further: str, **instead: str) -> Html:
    """The method and its assumptions, with any `further` ones."""
    study = result.study
    about = about_method(study, result.method, **instead)
    if result.method == "montecarlo":
        about += f" {result.request.method_text()}."
    of_prevalence = wording.SAMPLED_PREVALENCE if study.prevalence is None else ""
    return markup.paragraph(about) + markup.items([wording.TRUE_STANDARD, *assumptions(study), of_prevalence, *further])


def _parameter(value: Any) -> str:
    """A measure's parameter, or its `dx.Input`, as the command takes it."""
    if getattr(value, "trials", None) is not None:
        return f"{value.value * value.trials:.0f}/{value.trials:.0f}"
    return f"{value.value!r}+-{value.u!r}" if hasattr(value, "u") else repr(float(value))


def reproduce(study: Study, settings: Settings, shown: Iterable[str], date: str, **further: object) -> Html:
    """The command that makes the report again. `study` is settled, and `shown` are the measures of its table."""
    flags = {name: getattr(settings, name) for name in ("rule_out", "rule_in", "comparator", "draws", "seed", "digits")}
    flags["method"] = settings.method or study.method
    flags["level"] = settings.level or study.level
    flags["x"] = None if settings.x is None else joined(np.ravel(settings.x).tolist())
    flags["measure"] = None if settings.measures is None else ",".join(shown)
    flags["contour"] = ",".join(measure.name for measure in settings.mapped) or None
    numbers = settings.another_assay | settings.parameters
    flags["set"] = [f"{name}={_parameter(value)}" for name, value in numbers.items()]
    flags |= {**further, "date": date}
    return provenance.reproduce(study, {name: value for name, value in flags.items() if value is not None})
