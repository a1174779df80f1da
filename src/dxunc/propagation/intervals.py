"""Coverage intervals: symmetric and clipped, or calibrated."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from dxunc.propagation.autodiff import Real, safe_sqrt
from dxunc.propagation.combine import Covariance
from dxunc.propagation.normal import exp, normal_cdf, normal_pdf, normal_score
from dxunc.propagation.student import Quantile, coverage_factors

Bounds = tuple[Real, Real]

# Weights of the second derivatives. Inputs do not all reach their limits at once, so an input's own
# counts for less than 1. The two were chosen by simulation; benchmarks/interval_coverage.py checks them.
_OWN, _MIXED = 0.8, 1.0


class Fields(NamedTuple):
    """An estimate with its uncertainty. The arrays broadcast together."""

    value: Real
    u_sampling: Real
    u_measurement: Real
    u_combined: Real
    dof: Real
    lower: Real
    upper: Real


class Expansion(NamedTuple):
    """An output around its estimate.

    `curvatures` are second derivatives by pairs of inputs, along coordinates in which those
    are normal. `complement` is the upper bound less the value. Only calibrated limits use them.
    """

    value: Array
    coefficients: Mapping[str, Real]
    curvatures: Mapping[tuple[str, str], Real]
    complement: Real | None


def clipped_limits(value: Array, bounds: Bounds, u: Array, dof: Array, quantile: Quantile) -> tuple[Array, Array]:
    """value ± t u, cut to the bounds."""
    lower, upper = (value + step for step in coverage_factors(quantile, dof, u))
    return jnp.where(lower < bounds[0], bounds[0], lower), jnp.where(upper > bounds[1], bounds[1], upper)


def scale_of(bounds: Bounds, logit: bool = False) -> str:
    """The scale that bounds suggest: probit (or logit) between two, log beside one."""
    has_low, has_high = (math.isfinite(bound) for bound in bounds)
    if has_low and has_high:
        return "logit" if logit else "probit"
    return "log above" if has_low else "log below" if has_high else "plain"


def _link(scale: str, output: Expansion, bounds: Bounds) -> tuple[Real, Real, Real]:
    """The value on the scale, the scale's slope, and its second derivative over the squared slope."""
    if scale == "plain":
        return output.value, 1.0, 0.0
    tiny = 1e4 * jnp.finfo(output.value.dtype).tiny
    above_low = jnp.maximum(output.value - bounds[0], tiny)
    if scale == "log above":
        return above_low, 1 / above_low, -1.0
    below_high = jnp.maximum(jnp.asarray(output.complement), tiny)
    if scale == "log below":
        return below_high, 1 / below_high, 1.0
    width = bounds[1] - bounds[0]
    if scale == "logit":
        return below_high / above_low, width / (above_low * below_high), (above_low - below_high) / width
    centre = normal_score(above_low * (1 / width), below_high * (1 / width))
    return centre, 1 / (width * normal_pdf(centre)), centre


class Linked(NamedTuple):
    """An output on its scale: its place, its slopes, and how each changes per unit of each input's u."""

    centre: Real
    slopes: Mapping[str, Array]
    changes: Mapping[tuple[str, str], Array]


def link(scale: str, output: Expansion, bounds: Bounds, quantile: Quantile) -> Linked:
    """The first step of `calibrated_limits`, which has only the value's axes."""
    centre, slope, bend = _link(scale, output, bounds)
    g = {name: coefficient * slope for name, coefficient in output.coefficients.items()}
    changes = {}
    for (i, j), curvature in output.curvatures.items():
        second = curvature * slope + bend * g[i] * g[j]
        weight = _OWN if i == j else jnp.where((g[i] < 0) == (g[j] < 0), _MIXED, -_MIXED)
        changes[i, j] = jnp.where(jnp.isfinite(second), second, 0) * weight * (quantile.above[0] / 2)
    return Linked(centre, g, changes)


def reaches(linked: Linked, t: Array, spread: Covariance) -> tuple[Array, Array]:
    """The second step: how far the interval reaches below and above, on the scale."""
    halves: dict[str, Array] = {}
    for (i, j), change in linked.changes.items():
        for name, other in {i: j, j: i}.items():
            halves[name] = halves.get(name, 0) + change * spread.u[other]

    def reach(side: int) -> Array:
        secants = dict(linked.slopes)
        for name, half in halves.items():
            g, a = linked.slopes[name], side * half
            secants[name] = safe_sqrt(g * g + a * a) + a
            if spread.covariances:
                secants[name] *= jnp.where(g < 0, -1, 1)
        return t * safe_sqrt(spread.variance(secants))

    return reach(-1), reach(1)


def unlink(scale: str, value: Array, centre: Real, bounds: Bounds, below: Array, above: Array) -> tuple[Array, Array]:
    """The last step: map back. The log and logit scales keep `centre` as a factor."""
    low, high = bounds

    def back(step: Array) -> Array:
        if scale == "probit":
            return low + (high - low) * normal_cdf(centre + step)
        if scale == "logit":
            return low + (high - low) / (1 + centre * exp(-step))
        if scale == "plain":
            return centre + step
        return low + centre * exp(step) if scale == "log above" else high - centre * exp(-step)

    # Rounding in the round trip must not give an exact value an interval, or put a limit past the value.
    lower, upper = back(-below), back(above)
    return jnp.where((below == 0) | (lower > value), value, lower), jnp.where(
        (above == 0) | (upper < value), value, upper
    )


def calibrated_limits(
    scale: str, output: Expansion, bounds: Bounds, spread: Covariance, dof: Array, quantile: Quantile
) -> tuple[Array, Array]:
    """A t interval on the scale, with each side's own standard uncertainty, mapped back.

    As in the method of variance estimates recovery (Zou and Donner, Stat. Med. 27, 2008), each input
    contributes by its secant out to that side's limit, and not by its tangent g. The secant is taken as
    sqrt(g² + a²) ± a, where a is half the change of the slope when all inputs move to their limits.
    That is never negative, and needs no further evaluation of the function.
    """
    linked = link(scale, output, bounds, quantile)
    return unlink(
        scale, output.value, linked.centre, bounds, *reaches(linked, coverage_factors(quantile, dof)[1], spread)
    )
