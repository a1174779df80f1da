"""`dx.report`, one self-contained HTML page, and `dx.summary`, the text that opens it."""

import datetime
import importlib
from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import Any

from dxunc import checks, doubts
from dxunc.catalogue import with_record
from dxunc.model.measures import Measures
from dxunc.model.study import Study
from dxunc.reporting import markup, of_study, provenance
from dxunc.reporting.settings import Settings, Threshold
from dxunc.results.base import BaseResult
from dxunc.storage import output
from dxunc.text import rounding
from dxunc.text.doubt import Doubt
from dxunc.text.stop import ACCEPTED, Accept, accepting
from dxunc.text.table import Tabular

Studies = Study | Mapping[Any, Study]


def day(date: datetime.date | str | None) -> str:
    """A date as YYYY-MM-DD; today's if none is given."""
    try:
        return datetime.date.fromisoformat(str(datetime.date.today() if date is None else date)[:10]).isoformat()
    except ValueError:
        raise ValueError(
            f"date is {checks.short_repr(date)}. Write it as year-month-day, such as 2026-03-31."
        ) from None


class Page(str):
    """A report's HTML. It is an ordinary string, but a notebook or a prompt shows one line for it."""

    def __repr__(self) -> str:
        return f"<dxunc report: {len(self):,} characters of HTML>"


def _writer(study: Studies, settings: Settings) -> ModuleType:
    """The module whose `content` and `summary` suit the settings. Only that one is loaded."""
    if isinstance(study, Mapping):
        return importlib.import_module("dxunc.reporting.of_subgroups")
    if settings.comparator:
        return importlib.import_module("dxunc.reporting.of_agreement")
    if settings.rule_out is not None or settings.rule_in is not None:
        return importlib.import_module("dxunc.reporting.of_zones")
    return of_study


def _settings(digits: int | None, overrides: Mapping[str, Any], **arguments: Any) -> Settings:
    given = {name: value for name, value in overrides.items() if value is not None}
    return Settings(digits=rounding.check_digits(digits), overrides=given, **arguments)


def _of_result(result: Tabular, settings: Settings) -> markup.Content:
    for name in settings.given:
        if name != "digits":
            raise ValueError(f"{name} applies to a study's report. Give it when the result is computed instead.")
    if not isinstance(result, BaseResult):
        raise TypeError(f"study must be a dx.Study, or a question's result, but is {checks.short_repr(result)}.")
    shown, record = with_record(result)
    return record.sections(shown, settings.digits)


def report(
    study: Studies | Tabular,
    path: output.PathLike | None = None,
    *,
    threshold: Threshold | list[float] = None,
    rule_out: float | str | None = None,
    rule_in: float | str | None = None,
    comparator: bool = False,
    x: float | None = None,
    measures: Measures = None,
    digits: int | None = None,
    level: float | None = None,
    method: str | None = None,
    draws: int | None = None,
    seed: int | None = None,
    contour: bool | Measures = False,
    accept: Accept = None,
    date: datetime.date | str | None = None,
    command: Sequence[str] | None = None,
    **overrides: Any,
) -> str:
    """Return the page, and write it to `path` if one is given. The other arguments are those of `dx.accuracy`.

    Args:
        study: A study, or the subgroups that `dx.fit` made. Or any question's result, which is already computed and
            takes only `digits`, `date` and `command`.
        threshold: A number, or for subgroups one for each. Or a rule such as "best" or "Se>=90%", or what
            `dx.design.best_threshold` returned: the page then says that it was chosen from the data.
        rule_out: With `rule_in`, two thresholds in place of one. Each is a number, or a rule such as "Se>=95%".
        comparator: The labels come from another test that is no reference standard. The page gives the agreement.
        x: The result whose probability of disease is given. It and `threshold` default to each other.
        digits: The number of decimals; by default they match the uncertainty.
        contour: The measures to map over another assay's bias and imprecision. True means Se and Sp.
        date: The date on the page; by default today's. With it fixed, the same report is the same file.
        command: The words after `dxunc` that make this report again. For a study they are worked out.
        overrides: `prior`; the measures' parameters; and another assay's `bias_percent`, `bias_absolute`,
            `added_cv_percent` or `added_sd`, whose accuracy is then given beside the study's.
    """
    if path is not None:
        output.file_type(path, (".html", ".htm"))
    date = day(date)
    thresholds = {"threshold": threshold, "rule_out": rule_out, "rule_in": rule_in, "x": x}
    shown = {"comparator": comparator, "measures": measures, "contour": contour}
    settings = _settings(digits, overrides, **thresholds, **shown, level=level, method=method, draws=draws, seed=seed)
    with accepting(accept), doubts.held_back():
        if isinstance(study, Tabular):
            content = _of_result(study, settings)
        else:
            content = _writer(study, settings).content(study, settings, date)
    if command:
        content = content.with_command(provenance.command(command, content.origin))
    doubts.announce(map(Doubt.of, content.warnings))
    page = Page(markup.page(content, date))
    if path is not None:
        output.write_text(path, page)
    return page


def summary(
    study: Studies,
    threshold: Threshold | list[float] = None,
    *,
    rule_out: float | str | None = None,
    rule_in: float | str | None = None,
    comparator: bool = False,
    digits: int | None = None,
    level: float | None = None,
    method: str | None = None,
    draws: int | None = None,
    seed: int | None = None,
    accept: Accept = None,
    **overrides: Any,
) -> str:
    """The text that opens the report: what was found and how, then any warning and any stop that was accepted.

    The arguments are those of `dx.report`. `digits` is the number of decimals of a fraction, so 3 gives 41.6 %.
    """
    thresholds = {"threshold": threshold, "rule_out": rule_out, "rule_in": rule_in, "comparator": comparator}
    settings = _settings(digits, overrides, **thresholds, level=level, method=method, draws=draws, seed=seed)
    with accepting(accept), doubts.held_back():
        paragraphs, warnings, notes = _writer(study, settings).summary(study, settings)
    accepted = [note for note in notes if note.kind == ACCEPTED]
    return " ".join([*paragraphs, *(doubt.finding for doubt in (*doubts.announce(warnings), *accepted))])
