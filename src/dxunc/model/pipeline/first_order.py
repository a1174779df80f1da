"""The first-order pipeline (JCGM 100): value, sensitivity coefficients, combined uncertainty, limits.

`prepare`, `expand` and `conclude` are the whole of it, and `rules` has what differs between the methods.
`estimate` runs the steps measure by measure, `estimate_stacked` on all measures at once, and `grid.executions` also
as separately compiled stages. Without a quantile they form no limits.
"""

from collections.abc import Sequence
from typing import NamedTuple

from jax import Array

from dxunc.model.arguments import Argument, ArgumentType
from dxunc.model.measures import Measure
from dxunc.model.pipeline import rules, summaries
from dxunc.model.pipeline.one_test import one_test
from dxunc.model.setting import Setting
from dxunc.propagation.combine import Term
from dxunc.propagation.intervals import Expansion, Fields, stack
from dxunc.propagation.student import Quantile


class Prepared(NamedTuple):
    """The measures' argument, a unit for each summary, the summaries' errors in those units, and the rule."""

    p: Argument
    units: summaries.Coefficients
    terms: list[Term]
    rule: rules.Rule


def prepare(p_type: ArgumentType, method: str, setting: Setting, quantile: Quantile | None) -> Prepared:
    """Reduce each group to its summary, and carry the sources of error to the summaries. All measures share this."""
    test = one_test(p_type, setting)
    p, _ = test.linearised()
    units, slopes = test.in_units()
    terms = [summaries.carry(term, slopes) for term in test.terms(method)]
    rule = test.without_limits if quantile is None else test.rule(method, quantile, units, terms)
    return Prepared(p, units, terms, rule)


def expand(p_type: ArgumentType, measure: Measure, prepared: Prepared) -> Expansion:
    """A measure's value and sensitivity coefficients."""
    return prepared.rule.expand(p_type, measure, prepared.p, prepared.units)


def conclude(measures: Sequence[Measure], output: Expansion, prepared: Prepared) -> Fields[Array]:
    """Combine the errors through the coefficients, and form the limits."""
    u = prepared.rule.combine(output, prepared.terms)
    return Fields(output.value, *u, *prepared.rule.limits(measures, output, u))


def estimate(
    p_type: ArgumentType, measures: Sequence[Measure], method: str, setting: Setting, quantile: Quantile | None
) -> list[Fields[Array]]:
    """Each measure's fields. An array has only the axes that it depends on."""
    prepared = prepare(p_type, method, setting, quantile)
    return [conclude([measure], expand(p_type, measure, prepared), prepared) for measure in measures]


def estimate_stacked(
    p_type: ArgumentType, measures: Sequence[Measure], method: str, setting: Setting, quantile: Quantile | None
) -> Fields[Array]:
    """`estimate` with the measures along a new first axis: a smaller program, which compiles sooner."""
    prepared = prepare(p_type, method, setting, quantile)
    outputs = [expand(p_type, measure, prepared) for measure in measures]
    return conclude(measures, stack(outputs, setting.ndim), prepared)
