"""A quantile of a function of independent normal scores, without simulation: the second-order reliability method.

The function's highest point on the sphere of radius z gives the quantile if its level surface there is flat (Hasofer
and Lind). The surface's curvature then corrects the radius (Breitung; Hohenbichler and Rackwitz). Neither step
depends on the scale on which the function is given, and nothing is tuned.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dxunc.propagation.autodiff import Real, over, safe_sqrt
from dxunc.propagation.normal import normal_cdf, normal_pdf

Scores = dict[str, Array]
Height = Callable[[Scores], Array]

_STEPS = 5
_PROBE = 0.25  # the step from which a second derivative is taken


def _dot(a: Scores, b: Scores) -> Array:
    return reduce(jnp.add, (a[name] * b[name] for name in a))


def _plus(a: Scores, times: Real, b: Scores) -> Scores:
    return {name: a[name] + times * b[name] for name in a}


def _length(scores: Scores) -> Array:
    return safe_sqrt(_dot(scores, scores))


def _scaled(direction: Scores, length: Real) -> Scores:
    factor = over(length, _length(direction))
    return {name: own * factor for name, own in direction.items()}


class _Climb(NamedTuple):
    """The best point so far, and how much of the way to go from it to where its gradient points."""

    scores: Scores
    height: Array
    gradient: Scores
    stride: Array


def _step(height: Height, z: Real, climb: _Climb, start: Scores) -> tuple[_Climb, None]:
    """Try one point: the `start`, or if that is NaN the next along the sphere, with Barzilai and Borwein's stride."""
    way = _plus(_scaled(climb.gradient, z), -1, climb.scores)
    onwards = _scaled(_plus(climb.scores, climb.stride, way), z)
    jumps = ~jnp.isnan(next(iter(start.values())))
    trial = {name: jnp.where(jumps, start[name], own) for name, own in onwards.items()}
    # The barriers cut the step into three loops. XLA would cut it elsewhere, and compute much of it several times.
    trial, way = jax.lax.optimization_barrier((trial, way))
    found, pull = jax.vjp(height, trial)
    gradient = {name: jnp.where(jnp.isfinite(own), own, 0) for name, own in pull(jnp.ones_like(found))[0].items()}
    found, gradient = jax.lax.optimization_barrier((found, gradient))
    turn = _plus(way, -1, _plus(_scaled(gradient, z), -1, trial))
    secant = over(_dot(_plus(trial, -1, climb.scores), turn), _dot(turn, turn))
    secant = jnp.where(secant > 0, secant, 3)
    on_sphere = _dot(climb.scores, climb.scores) > 0
    # A step that loses only a rounding error is taken, so that a point of a grid goes the way that it goes alone.
    better = (found >= climb.height - 1e-9) | (~on_sphere & ~jnp.isnan(found))
    longer = jnp.where(jumps | ~on_sphere, 1, jnp.clip(secant, 0.1, 3))
    shorter = jnp.where(jumps, climb.stride, jnp.clip(secant, climb.stride / 8, climb.stride / 2))
    taken, left = _Climb(trial, found, gradient, longer), climb._replace(stride=shorter)
    return jax.tree.map(partial(jnp.where, better), taken, left), None


def _curvature(height: Height, top: _Climb) -> Array:
    """The sum of the level surface's curvatures at the top, positive where it bends as the sphere does."""
    outwards = _scaled(top.scores, 1.0)

    def add(total: Array, axis: Scores) -> tuple[Array, None]:
        across = _plus(axis, -_dot(axis, outwards), outwards)
        rise = height(_plus(top.scores, _PROBE, across)) - top.height - _PROBE * _dot(top.gradient, across)
        return total + jnp.where(jnp.isfinite(rise), rise, 0), None

    axes = dict(zip(outwards, jnp.eye(len(outwards), dtype=top.height.dtype), strict=True))
    total, _ = jax.lax.scan(add, jnp.zeros_like(top.height), axes)
    return over(total * (2 / _PROBE**2), _length(top.gradient))


def quantile_scores(
    height: Height, names: Sequence[str], shape: tuple[int, ...], z: Real, turning: Iterable[str] = ()
) -> Scores:
    """The scores at which `height` has the quantile that a standard normal variable has at z.

    The function works elementwise on scores of the `shape`. Points at which it is NaN are passed over. The search
    also tries both ends of each `turning` score, along which the function may fall and rise again.
    """
    ends: list[Mapping[str, int]] = [{name: sign} for name in turning for sign in (-1, 1)]
    starts = {
        name: z * np.array([0, np.nan, *(end.get(name, 0) for end in ends), *[np.nan] * (_STEPS - 1)], np.float32)
        for name in names
    }
    zero = jnp.zeros(shape)
    centre = _Climb(dict.fromkeys(names, zero), zero, dict.fromkeys(names, zero), zero + 1)
    top, _ = jax.lax.scan(partial(_step, height, z), centre, starts)
    # The tail's probability is 1 / sqrt(1 - hazard curvature) times a flat surface's. Two tops make it twice that.
    hazard = normal_pdf(jnp.asarray(z)) / normal_cdf(jnp.asarray(-z))
    radius = z - jnp.log(jnp.clip(1 - hazard * _curvature(height, top), 1 / 4, 4)) / (2 * hazard)
    return _scaled(top.scores, jnp.maximum(radius, 0))
