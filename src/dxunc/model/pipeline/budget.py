"""The first-order budget of one measure, input by input."""

from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp

from dxunc.model.arguments import ArgumentType, Function
from dxunc.model.assay import CALIBRATION_AXES, Assay
from dxunc.model.attributes import replace
from dxunc.model.parameters import PREFIX
from dxunc.model.pipeline.one_test import one_test
from dxunc.model.pipeline.summaries import differentiate
from dxunc.model.setting import Setting
from dxunc.propagation.autodiff import Real, over, safe_sqrt
from dxunc.propagation.combine import Term, effect, shares

T = TypeVar("T")
PARTS = ("sampling", "measurement")


class Line(NamedTuple):
    """One input's standard uncertainty, sensitivity coefficient, |coefficient| u, and share of the variance."""

    u: Real
    coefficient: Real
    contribution: Real
    share: Real


def with_shared_error(inputs: T) -> T:
    """The same inputs, with a shared error of 0 in each assay that has none.

    An estimate leaves that error out, which saves time. A budget shows it, so that its coefficient can be read.
    """

    def stated(node: object) -> object:
        if isinstance(node, Assay) and node.acts_on is None:
            return replace(node, acts_on="value")
        if isinstance(node, Assay) and node.acts_on == "each" and node.u_cal_percent is None:
            return replace(node, **dict.fromkeys(CALIBRATION_AXES, 0.0))
        return node

    return jax.tree.map(stated, inputs, is_leaf=lambda node: isinstance(node, Assay))


def budget(p_type: ArgumentType, function: Function, method: str, setting: Setting) -> dict[tuple[str, str], Line]:
    """The lines by (part, input). With a transform, inputs are on its scale."""
    test = one_test(p_type, with_shared_error(setting))
    p, by_input = test.linearised()
    value, by_summary, _ = differentiate(function, p_type, p)
    value = jnp.where(jnp.isfinite(value), value, jnp.nan)
    coefficients = dict.fromkeys([*(name for slopes in by_input.values() for name in slopes), "x"], 0 * value)
    for summary, outer in by_summary.items():
        for name, slope in by_input[summary].items():
            coefficients[name] += effect({summary: outer}, {summary: slope})
    return lines(coefficients, test.terms(method), setting.assay.u(setting.equivalent()))


def _root_sum(parts: Iterable[Real]) -> Real:
    return reduce(jnp.hypot, parts, jnp.zeros(()))


def lines(coefficients: Mapping[str, Real], terms: Sequence[Term], imprecision: Real) -> dict[tuple[str, str], Line]:
    """A line for each input of each part, and one for each named term.

    A term within sampling takes its share out of the sampling lines. Its own line gives the `imprecision` of one
    result as u, and so its coefficient is the contribution for each unit of that.
    """
    added = [term for term in terms if not term.within_sampling]
    u_combined = _root_sum(effect(coefficients, source) for term in added for source in term.sources)
    carved = [source for term in terms if term.within_sampling for source in term.sources]
    taken = shares(coefficients, carved, u_combined)
    by_input = {}
    for part in PARTS:
        sources = [source for term in added if term.part == part and not term.name for source in term.sources]
        for name, share in shares(coefficients, sources, u_combined).items():
            u = _root_sum(source[name] for source in sources if name in source)
            if part == "sampling" and name in taken:
                part_taken = over(_root_sum(source[name] for source in carved if name in source), u)
                u = u * safe_sqrt(jnp.maximum(1 - part_taken**2, 0))
                share = share - taken[name]
            contribution = jnp.abs(effect(coefficients, {name: u}))
            by_input[part, name.removeprefix(PREFIX)] = Line(u, coefficients[name], contribution, share)
    for term in (term for term in terms if term.name):
        contribution = jnp.asarray(_root_sum(effect(coefficients, source) for source in term.sources))
        share = sum(shares(coefficients, term.sources, u_combined).values())
        if term.within_sampling:
            by_input[term.part, term.name] = Line(imprecision, over(contribution, imprecision), contribution, share)
        else:
            shifts = term.sources[0]  # of one input, or of one at each of two thresholds
            u = sum(shifts.values()) / len(shifts)
            by_input[term.part, term.name] = Line(u, sum(coefficients[name] for name in shifts), contribution, share)
    return by_input
