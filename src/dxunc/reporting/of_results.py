"""Which report belongs to a result that is already computed."""

from collections.abc import Sequence
from typing import TypeAlias

from dxunc import checks
from dxunc.comparison.result import Comparison
from dxunc.lab.precision import Precision, PrecisionLevels
from dxunc.reporting import markup, of_comparison, of_precision

Reported: TypeAlias = Comparison | Precision | PrecisionLevels


def content(result: object, digits: int | None, command: Sequence[str] | None) -> markup.Content:
    """The sections of the result's report."""
    if isinstance(result, Comparison):
        return of_comparison.content(result, digits, command)
    if isinstance(result, Precision | PrecisionLevels):
        return of_precision.content(result, digits, command)
    raise TypeError(
        f"study must be a dx.Study, a comparison or a precision study, but is {checks.short_repr(result)}. "
        "Try dx.examples.fpg."
    )
