"""Which report belongs to a result that is already computed."""

from collections.abc import Callable
from typing import Any

from dxunc import checks
from dxunc.comparison.result import Comparison
from dxunc.design.targets import Permissible
from dxunc.lab.precision import Precision, PrecisionLevels
from dxunc.lab.specification import Specification
from dxunc.lab.topdown import TopDown
from dxunc.reporting import markup, of_budget, of_comparison, of_precision
from dxunc.text.table import Tabular

Reported = Tabular

_PAGES: dict[type, Callable[[Any, int | None], markup.Content]] = {
    Comparison: of_comparison.content,
    Precision: of_precision.content,
    PrecisionLevels: of_precision.content,
    TopDown: of_budget.of_top_down,
    Specification: of_budget.of_specification,
    Permissible: of_budget.of_permissible,
}


def content(result: object, digits: int | None) -> markup.Content:
    """The sections of the result's report."""
    for kind, sections_of in _PAGES.items():
        if isinstance(result, kind):
            return sections_of(result, digits)
    raise TypeError(
        "study must be a dx.Study, a comparison, a precision study, a top-down budget or a performance "
        f"specification, but is {checks.short_repr(result)}. Try dx.examples.fpg."
    )
