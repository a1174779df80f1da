"""Coverage intervals: symmetric and clipped, or formed on a scale that follows from the bounds."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erfc, ndtri

from dxunc.propagation.autodiff import Real
from dxunc.propagation.student import Quantile, coverage_factors

Bounds = tuple[float, float]


class Fields(NamedTuple):
    """An estimate with its uncertainty. The arrays broadcast together."""

    value: Real
    u_sampling: Real
    u_measurement: Real
    u_combined: Real
    dof: Real
    lower: Real
    upper: Real


def normal_cdf(z: Real) -> Array:
    """The standard normal distribution function, accurate in the lower tail."""
    return 0.5 * erfc(z * -math.sqrt(0.5))


def scale_of(bounds: Bounds, logit: bool = False) -> str:
    """The scale that bounds suggest: probit (or logit) between two, log beside one."""
    has_low, has_high = (math.isfinite(bound) for bound in bounds)
    if has_low and has_high:
        return "logit" if logit else "probit"
    return "log above" if has_low else "log below" if has_high else "plain"


def limits(
    scale: str, value: Array, complement: Real, bounds: tuple[Real, Real], u: Array, dof: Array, quantile: Quantile
) -> tuple[Array, Array]:
    """value ± t u, cut to the bounds on the "plain" scale; otherwise formed on the scale and mapped back.

    `complement` is the upper bound less the value, which the caller may know more exactly.
    """
    low, high = bounds
    if scale == "plain":
        lower, upper = (value + step for step in coverage_factors(quantile, dof, u))
        return jnp.where(lower < low, low, lower), jnp.where(upper > high, high, upper)
    tiny = jnp.finfo(value.dtype).tiny * 1e4
    above_low, below_high = (jnp.maximum(gap, tiny) for gap in (value - low, complement))
    if scale.startswith("log "):
        edge, gap = (low, above_low) if scale == "log above" else (high, -below_high)
        lower, upper = (edge + gap * jnp.exp(step) for step in coverage_factors(quantile, dof, u * (1 / gap)))
    else:
        width = high - low
        nearer = jnp.minimum(above_low, below_high) / width
        if scale == "logit":
            centre, slope = jnp.log(nearer / (1 - nearer)), nearer * (1 - nearer)
        else:
            centre = ndtri(nearer)
            slope = jnp.exp(-0.5 * centre**2) / math.sqrt(2 * math.pi)
        centre = jnp.where(above_low < below_high, centre, -centre)
        back = _logistic if scale == "logit" else normal_cdf
        steps = coverage_factors(quantile, dof, u * (1 / (slope * width)))
        lower, upper = (low + width * back(centre + step) for step in steps)
    # The round trip may move a limit past the value by a rounding error.
    return jnp.where(u == 0, value, jnp.minimum(lower, value)), jnp.where(u == 0, value, jnp.maximum(upper, value))


def _logistic(x: Array) -> Array:
    return 1 / (1 + jnp.exp(-x))
