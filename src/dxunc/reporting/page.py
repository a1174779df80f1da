"""`dx.report`: one self-contained HTML page."""

import datetime
from collections.abc import Sequence
from typing import TYPE_CHECKING

from dxunc import checks, doubts
from dxunc.model.measures import Measures
from dxunc.model.study import Study
from dxunc.propagation.montecarlo import DEFAULT_DRAWS
from dxunc.reporting import markup, of_study
from dxunc.storage import output
from dxunc.text import rounding
from dxunc.text.doubt import Doubt

if TYPE_CHECKING:
    from dxunc.reporting.of_results import Reported


def day(date: datetime.date | str | None) -> str:
    """A date as YYYY-MM-DD; today's if none is given."""
    try:
        return datetime.date.fromisoformat(str(datetime.date.today() if date is None else date)[:10]).isoformat()
    except ValueError:
        raise ValueError(
            f"date is {checks.short_repr(date)}. Write it as year-month-day, such as 2026-03-31."
        ) from None


def report(
    study: "Study | Reported",
    path: output.PathLike | None = None,
    *,
    threshold: float | None = None,
    x: float | None = None,
    measures: Measures = None,
    digits: int | None = None,
    level: float = 0.95,
    method: str | None = None,
    draws: int = DEFAULT_DRAWS,
    seed: int = 0,
    date: datetime.date | str | None = None,
    command: Sequence[str] | None = None,
) -> str:
    """Return the page, and write it to `path` if one is given. The other arguments are those of `dx.accuracy`.

    Args:
        study: A study, or what `dx.compare` or `dx.lab.nested_precision` returned. Those two are already
            computed, and take only `digits`, `date` and `command`.
        x: The result whose probability of disease is given. It and `threshold` default to each other.
        digits: The number of decimals; by default they match the uncertainty.
        date: The date on the page; by default today's. With it fixed, the same report is the same file.
        command: The words after `dxunc` that make this report again. For a study they are worked out.
    """
    if path is not None:
        output.file_type(path, (".html", ".htm"))
    settings = of_study.Settings(threshold, x, measures, rounding.check_digits(digits), level, method, draws, seed)
    date = day(date)
    if not isinstance(study, Study):
        unset = of_study.Settings(None, None, None, settings.digits, 0.95, None, DEFAULT_DRAWS, 0)
        if stray := [
            name for name, own, default in zip(settings._fields, settings, unset, strict=True) if own != default
        ]:
            raise ValueError(f"{stray[0]} applies to a study's report. Give it when the result is computed instead.")
    with doubts.held_back():
        if isinstance(study, Study):
            content = of_study.content(study, settings, date, command)
        else:
            from dxunc.reporting import of_results

            content = of_results.content(study, settings.digits, command)
    doubts.announce(map(Doubt.of, content.warnings))
    page = markup.page(content, date)
    if path is not None:
        output.write_text(path, page)
    return page
