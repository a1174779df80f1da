"""`dx.report`: one self-contained HTML page."""

import datetime
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from dxunc import checks, doubts
from dxunc.model.measures import Measures
from dxunc.model.study import Study
from dxunc.propagation.montecarlo import DEFAULT_DRAWS
from dxunc.reporting import markup, of_study, provenance, wording
from dxunc.reporting.findings import Settings, Threshold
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


class Page(str):
    """A report's HTML. It is an ordinary string, but a notebook or a prompt shows one line for it."""

    def __repr__(self) -> str:
        return f"<dxunc report: {len(self):,} characters of HTML>"


def report(
    study: "Study | Reported",
    path: output.PathLike | None = None,
    *,
    threshold: Threshold = None,
    x: float | None = None,
    measures: Measures = None,
    digits: int | None = None,
    level: float = 0.95,
    method: str | None = None,
    draws: int = DEFAULT_DRAWS,
    seed: int = 0,
    contour: bool | Measures = False,
    date: datetime.date | str | None = None,
    command: Sequence[str] | None = None,
    **overrides: Any,
) -> str:
    """Return the page, and write it to `path` if one is given. The other arguments are those of `dx.accuracy`.

    If no family was named and the default one does not fit, the report counts the results instead, and warns.

    Args:
        study: A study. Or a comparison, a precision study, a top-down budget or a performance specification, which
            are already computed and take only `digits`, `date` and `command`.
        threshold: A number; "best", for that of the greatest Youden's index; or what `dx.design.best_threshold`
            returned. The report says of the last two that they were chosen from the data.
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
    digits, date = rounding.check_digits(digits), day(date)
    overrides = {name: own for name, own in overrides.items() if own is not None}
    settings = Settings(threshold, x, measures, digits, level, method, draws, seed, contour, overrides)
    with doubts.held_back():
        if isinstance(study, Study):
            content = of_study.content(study, settings, date)
        else:
            from dxunc.reporting import of_results

            unset = vars(Settings(digits=digits))
            for name in (*overrides, *(name for name, own in vars(settings).items() if own != unset[name])):
                raise ValueError(f"{name} applies to a study's report. Give it when the result is computed instead.")
            content = of_results.content(study, digits)
    if command:
        typed = provenance.command(command, content.origin)
        content = content._replace(sections={**content.sections, wording.TO_REPRODUCE: typed})
    doubts.announce(map(Doubt.of, content.warnings))
    page = Page(markup.page(content, date))
    if path is not None:
        output.write_text(path, page)
    return page
