"""Coverage intervals: symmetric and clipped, or calibrated."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dxunc.propagation.autodiff import Real, over, pause, safe_sqrt
from dxunc.propagation.combine import Covariance
from dxunc.propagation.normal import exp, normal_cdf, normal_pdf, normal_score
from dxunc.propagation.student import Quantile, coverage_factors

A = TypeVar("A")
Key = TypeVar("Key", str, tuple[str, str])
Bounds = tuple[Real, Real]

# Weights of the second derivatives. Inputs do not all reach their limits at once, so an input's own
# counts for less than 1. The two were chosen by simulation; benchmarks/interval_coverage.py checks them.
_OWN = 0.8
_MIXED = 1.0


class Fields(NamedTuple, Generic[A]):
    """An estimate with its uncertainty. The arrays broadcast together."""

    value: A
    u_sampling: A
    u_measurement: A
    u_combined: A
    dof: A
    lower: A
    upper: A


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Expansion:
    """An output around its estimate, or several of them stacked along a first axis.

    Only calibrated limits use the last three fields. `curvatures` are second derivatives by pairs of inputs, along
    coordinates in which those are normal. `complement` is the upper bound less the value. `scales` has each output's
    `scale_of`.
    """

    value: Array
    coefficients: Mapping[str, Real]
    bounds: Bounds
    curvatures: Mapping[tuple[str, str], Real] = field(default_factory=dict)
    complement: Real | None = None
    scales: tuple[str, ...] = field(default=(), metadata={"static": True})


def stack(outputs: Sequence[Expansion], ndim: int) -> Expansion:
    """The outputs along a new first axis, in front of `ndim` others. What an output lacks is 0."""
    shape = jnp.broadcast_shapes((1,) * ndim, *map(jnp.shape, jax.tree.leaves(outputs)))
    low, high = np.transpose([output.bounds for output in outputs]).reshape(2, -1, *(1,) * ndim)
    return Expansion(
        _stack([output.value for output in outputs], shape),
        _stack_by_key([output.coefficients for output in outputs], shape),
        (low, high),
        _stack_by_key([output.curvatures for output in outputs], shape),
        _stack([output.complement for output in outputs], shape),
        tuple(scale for output in outputs for scale in output.scales),
    )


def _stack(rows: Sequence[Real | None], shape: tuple[int, ...]) -> Array:
    return jnp.stack([jnp.broadcast_to(0.0 if row is None else row, shape) for row in rows])


def _stack_by_key(rows: Sequence[Mapping[Key, Real]], shape: tuple[int, ...]) -> dict[Key, Array]:
    keys = sorted({key for row in rows for key in row})
    return {key: _stack([row.get(key) for row in rows], shape) for key in keys}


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


def _link(scale: str, output: Expansion) -> tuple[Real, Real, Real]:
    """The value on the scale, the scale's slope, and its second derivative over the squared slope."""
    if scale == "plain":
        return output.value, 1.0, 0.0
    bounds = output.bounds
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


def _unlink(scale: str, centre: Real, step: Array, bounds: Bounds) -> Array:
    """The value one step from the centre on the scale. The log and logit scales keep `centre` as a factor."""
    low, high = bounds
    if scale == "probit":
        return low + (high - low) * normal_cdf(centre + step)
    if scale == "logit":
        return low + (high - low) / (1 + centre * exp(-step))
    if scale == "plain":
        return centre + step
    return low + centre * exp(step) if scale == "log above" else high - centre * exp(-step)


def _half_changes(
    output: Expansion,
    g: Mapping[str, Real],
    slope: Real,
    bend: Real,
    covariance: Covariance,
    z: Real,
    stated: Collection[str],
) -> dict[str, Array]:
    """Half the change of each slope g on the scale, when all inputs move z standard uncertainties upwards on it.

    On the scale s the second derivatives are H_ij = s' f_ij + s'' / s'² g_i g_j, and the half change of g_i is
    a_i = z / 2 Σ_j w_ij H_ij u_j. Here u_j is input j's standard uncertainty, w_ii is 0.8, and w_ij is 1 if g_i and g_j
    have the same sign and -1 if not.

    In a pair with a `stated` input, which may count for very little, each moves only as far as it does at the limit.
    """
    halves: dict[str, Array] = {}
    for (i, j), curvature in output.curvatures.items():
        second = curvature * slope + bend * g[i] * g[j]
        weight = _OWN if i == j else jnp.where((g[i] < 0) == (g[j] < 0), _MIXED, -_MIXED)
        change = jnp.where(jnp.isfinite(second), second, 0) * weight * (z / 2)
        for name, other in {i: j, j: i}.items():
            move = covariance.u[other]
            if i != j and (i in stated or j in stated):
                move = move * over(jnp.abs(g[other]) * move, safe_sqrt(covariance.variance(g)))
            halves[name] = halves.get(name, 0) + change * move
    return halves


def _secant_u(g: Mapping[str, Real], halves: Mapping[str, Array], side: int, covariance: Covariance) -> Array:
    """The standard uncertainty on the scale, towards the lower (-1) or upper (1) limit."""
    secants = dict(g)
    for name, half in halves.items():
        secants[name] = safe_sqrt(g[name] * g[name] + half * half) + side * half
        if covariance.covariances:
            secants[name] *= jnp.where(g[name] < 0, -1.0, 1.0)
    return safe_sqrt(covariance.variance(secants))


def calibrated_limits(
    scale: str, output: Expansion, covariance: Covariance, dof: Array, quantile: Quantile, stated: Collection[str] = ()
) -> tuple[Array, Array]:
    """A t interval on the scale, with each side's own standard uncertainty, mapped back.

    As in the method of variance estimates recovery (Zou and Donner, Stat. Med. 27, 2008), each input
    contributes by its secant out to that side's limit, and not by its tangent g. The secant is taken as
    sqrt(g² + a²) ± a, where a is half the change of the slope when all inputs move to their limits.
    That is never negative, and needs no further evaluation of the function.
    """
    centre, slope, bend = _link(scale, output)
    g = {name: coefficient * slope for name, coefficient in output.coefficients.items()}
    halves = _half_changes(output, g, slope, bend, covariance, quantile.above[0], stated)
    _, t = coverage_factors(quantile, dof)
    below, above = pause([t * _secant_u(g, halves, side, covariance) for side in (-1, 1)])
    lower = _unlink(scale, centre, -below, output.bounds)
    upper = _unlink(scale, centre, above, output.bounds)
    value = output.value
    # Rounding in the round trip must not give an exact value an interval, or put a limit past the value.
    lower = jnp.where((below == 0) | (lower > value), value, lower)
    return lower, jnp.where((above == 0) | (upper < value), value, upper)
