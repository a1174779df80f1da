"""The first-order budget of one measure, input by input."""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp

from dxunc.model.arguments import ArgumentType, Function
from dxunc.model.counted import counts
from dxunc.model.pipeline.error_sources import error_terms
from dxunc.model.pipeline.summaries import differentiate, summarise
from dxunc.model.setting import Setting
from dxunc.propagation.autodiff import Real
from dxunc.propagation.combine import effect, shares

PARTS = ("sampling", "measurement")


class Line(NamedTuple):
    """One input's standard uncertainty, sensitivity coefficient, |coefficient| u, and share of the variance."""

    u: Real
    coefficient: Real
    contribution: Real
    share: Real


def budget(p_type: ArgumentType, function: Function, method: str, setting: Setting) -> dict[tuple[str, str], Line]:
    """The lines by (part, input). With a transform, inputs are on its scale."""
    p, slopes, _ = summarise(p_type, setting)
    value, by_summary, _ = differentiate(function, p_type, p)
    value = jnp.where(jnp.isfinite(value), value, jnp.nan)
    coefficients = dict.fromkeys([*(name for own in slopes.values() for name in own), "x"], 0 * value)
    for summary, outer in by_summary.items():
        for name, slope in slopes[summary].items():
            coefficients[name] += effect({summary: outer}, {summary: slope})
    terms = counts.error_terms(p_type, setting) if setting.tables else error_terms(setting, method)
    u_combined = reduce(jnp.hypot, [effect(coefficients, s) for term in terms for s in term.sources])
    lines = {}
    for part in PARTS:
        sources = [source for term in terms if term.part == part for source in term.sources]
        for name, fraction in shares(coefficients, sources, u_combined).items():
            u = reduce(jnp.hypot, [source[name] for source in sources if name in source], jnp.zeros(()))
            contribution = jnp.abs(effect(coefficients, {name: u}))
            lines[part, name] = Line(u, coefficients[name], contribution, fraction)
    return lines
