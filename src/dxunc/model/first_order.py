"""The first-order pipeline (JCGM 100): value, sensitivity coefficients, combined uncertainty, limits.

`prepare`, `expand` and `conclude` are the whole of it. `estimate` runs them measure by measure, `estimate_stacked`
on all measures at once, and `grid.evaluate` as separately compiled stages. Without a quantile they form no limits.
"""

from collections.abc import Sequence
from typing import NamedTuple

from jax import Array

from dxunc.model import rules, summaries
from dxunc.model.measures import Measure
from dxunc.model.setting import Setting
from dxunc.model.views import Argument, View
from dxunc.propagation.combine import Term
from dxunc.propagation.intervals import Expansion, Fields, stack
from dxunc.propagation.student import Quantile


class Prepared(NamedTuple):
    """The measures' argument, a unit for each summary, the summaries' errors in those units, and the rule."""

    p: Argument
    units: summaries.Coefficients
    terms: list[Term]
    rule: rules.Rule


def prepare(view: View, method: str, setting: Setting, quantile: Quantile | None) -> Prepared:
    """Reduce each group to its summary, and carry the sources of error to the summaries. All measures share this."""
    found = summaries.summarise(view, setting)
    units, terms = summaries.errors(view, method, setting, found)
    return Prepared(found.p, units, terms, rules.choose(view, method, setting, quantile, found, units, terms))


def expand(view: View, measure: Measure, prepared: Prepared) -> Expansion:
    """A measure's value and sensitivity coefficients."""
    return prepared.rule.expand(view, measure, prepared.p, prepared.units)


def conclude(measures: Sequence[Measure], output: Expansion, prepared: Prepared) -> Fields[Array]:
    """Combine the errors through the coefficients, and form the limits."""
    u = prepared.rule.combine(output, prepared.terms)
    return Fields(output.value, *u, *prepared.rule.limits(measures, output, u))


def estimate(
    view: View, measures: Sequence[Measure], method: str, setting: Setting, quantile: Quantile | None
) -> list[Fields[Array]]:
    """Each measure's fields. An array has only the axes that it depends on."""
    prepared = prepare(view, method, setting, quantile)
    return [conclude([measure], expand(view, measure, prepared), prepared) for measure in measures]


def estimate_stacked(
    view: View, measures: Sequence[Measure], method: str, setting: Setting, quantile: Quantile | None
) -> Fields[Array]:
    """`estimate` with the measures along a new first axis: a smaller program, which compiles sooner."""
    prepared = prepare(view, method, setting, quantile)
    outputs = [expand(view, measure, prepared) for measure in measures]
    return conclude(measures, stack(outputs, setting.ndim), prepared)
