"""Which report belongs to a result that is already computed."""

from typing import TypeAlias

from dxunc import checks
from dxunc.comparison.result import Comparison
from dxunc.design.targets import Permissible
from dxunc.lab.precision import Precision, PrecisionLevels
from dxunc.lab.specification import Specification
from dxunc.lab.topdown import TopDown
from dxunc.reporting import markup, of_budget, of_comparison, of_precision

Reported: TypeAlias = Comparison | Precision | PrecisionLevels | TopDown | Specification | Permissible


def content(result: object, digits: int | None) -> markup.Content:
    """The sections of the result's report."""
    if isinstance(result, Comparison):
        return of_comparison.content(result, digits)
    if isinstance(result, Precision | PrecisionLevels):
        return of_precision.content(result, digits)
    if isinstance(result, TopDown):
        return of_budget.of_top_down(result, digits)
    if isinstance(result, Specification):
        return of_budget.of_specification(result, digits)
    if isinstance(result, Permissible):
        return of_budget.of_permissible(result, digits)
    raise TypeError(
        "study must be a dx.Study, a comparison, a precision study, a top-down budget or a performance "
        f"specification, but is {checks.short_repr(result)}. Try dx.examples.fpg."
    )
