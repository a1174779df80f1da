"""Which report belongs to a result that is already computed."""

import pkgutil

from dxunc import checks
from dxunc.catalogue import QUESTIONS
from dxunc.design.two_thresholds import BestZones
from dxunc.reporting import markup, of_any_result
from dxunc.results.base import BaseResult
from dxunc.results.result import Result, ResultOfStudies
from dxunc.text.table import Tabular

Reported = Tabular

_QUESTIONS = {
    "Comparison": "compare",
    "Adjusted": "adjusted",
    "Power": "design power",
    "SampleSize": "design size",
    "Permissible": "design assay",
}
"""The question of each class of result that does not name its own."""

_PAGES = {
    "Precision": "of_precision:content",
    "PrecisionLevels": "of_precision:content",
    "MethodComparison": "of_method_comparison:content",
    "LotChanges": "of_method_comparison:content",
    "Change": "of_method_comparison:content",
    "Impact": "of_method_comparison:of_impact",
    "TopDown": "of_budget:of_top_down",
    "Specification": "of_budget:of_specification",
}
"""The page of each class of result whose question has no record, as "module:function"."""


def content(result: object, digits: int | None) -> markup.Content:
    """The sections of the result's report. Only the module that writes them is loaded."""
    if isinstance(result, BestZones) and not result.axes:
        result = result.zones
    kind = type(result).__name__
    if kind in _PAGES:
        return pkgutil.resolve_name(f"dxunc.reporting.{_PAGES[kind]}")(result, digits)
    if not isinstance(result, BaseResult):
        raise TypeError(f"study must be a dx.Study, or a question's result, but is {checks.short_repr(result)}.")
    question = QUESTIONS.get(_QUESTIONS.get(kind, ""))
    if isinstance(result, Result) and not isinstance(result, ResultOfStudies):
        question = QUESTIONS.get(result.request.grid.verb)
    if question is not None and question.report:
        return question.sections(result, digits)
    return of_any_result.content(result, digits)
