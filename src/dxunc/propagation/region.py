"""The score region: an interval as a function's extremes over a ball of independent normal scores.

Each source of error has a score, and the region holds all scores whose squares sum to at most z². For one
counted proportion this is Wilson's interval, and for a ratio of two it is Koopman's (Biometrics 40, 1984).
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dxunc.propagation.autodiff import Real
from dxunc.propagation.climb import FEW_SCORES, Climb, Rows, WithGradient, step, total, towards

Scores = Mapping[str, Real]
P = TypeVar("P")

_MOST_STEPS = 24

ANGLES = np.arange(-5, 6) * np.pi / 8
"""Points on a half circle through the poles of one score, and one beyond each pole."""


def inward(rate: Real) -> Array:
    """A score that is all but 0, and moves a rate off 0 or 1: the `centre` of its search."""
    return jnp.where(rate < 0.5, 1e-5, -1e-5)


class Path(NamedTuple):
    """How far a quantity moves with one score: a cubic on each side of 0, with a common slope there."""

    linear: Real
    square: tuple[Real, Real]
    cube: tuple[Real, Real]

    @classmethod
    def along(cls, curve: Callable[[Real], tuple[Array, Array]], x: Real, u: Real, z: Real, t: Real) -> Self:
        """The path along a `curve`, which gives its value and slope, for an error in x that reaches t u at the score z.

        It is exact at both ends. Slopes are limited as by Fritsch and Carlson, so that it does not overshoot.
        """
        value, slope = curve(x)
        ndim = max(jnp.ndim(array) for array in (value, u, t))
        sides = np.reshape([-1, 1], (2,) + (1,) * ndim).astype(value.dtype)
        ends, slopes = curve(x + sides * t * u)
        low, high = ((end - value) / z for end in ends)
        stretch = u * (3 * t / z - 2)

        def limited(tangent: Real, secant: Real) -> Array:
            return jnp.clip(tangent, -3 * jnp.abs(secant), 3 * jnp.abs(secant))

        first = limited(limited(slope * u, low), high)
        before, after = limited(slopes[0] * stretch, low), limited(slopes[1] * stretch, high)
        return cls(
            first,
            ((3 * low + 2 * first + before) / z, (3 * high - 2 * first - after) / z),
            ((2 * low + first + before) / z**2, (first + after - 2 * high) / z**2),
        )

    def at(self, score: Real) -> Array:
        square, cube = (jnp.where(score < 0, *sides) for sides in (self.square, self.cube))
        return score * (self.linear + score * (square + score * cube))


def _backwards(function: Callable[[Rows], Array], scores: Rows) -> tuple[Array, Rows]:
    """The height and its gradient by reverse mode, whose cost does not grow with the number of scores."""
    height, pull_back = jax.vjp(function, scores)
    return height, pull_back(jnp.ones_like(height))[0]


def _forwards(function: Callable[[Rows], Array], scores: Rows) -> tuple[Array, Rows]:
    """The same by forward mode, which is all that a user's measure must allow."""

    def along(unit: Rows) -> tuple[Array, Array]:
        return jax.jvp(function, (scores,), ([jnp.broadcast_to(one, scores[0].shape) for one in unit],))

    height, gradient = jax.vmap(along, out_axes=(None, 0))(list(jnp.eye(len(scores), dtype=scores[0].dtype)))
    return height, list(gradient)


def _search(with_gradient: WithGradient, first: Rows, radius: Real) -> Climb:
    """Climb from the `first` scores. Each point stops whatever its neighbours do."""
    _, climb = jax.lax.while_loop(
        lambda state: (state[0] < _MOST_STEPS) & jnp.any(state[1].length > 0),
        lambda state: (state[0] + 1, step(with_gradient, radius, state[1])[0]),
        (0, Climb.to(first)),
    )
    return climb


def _first_direction(down: Array, up: Array) -> tuple[Array, Array]:
    """Where to start, from what each score gains alone at its two ends; and the size of those gains."""
    gain = jnp.fmax(jnp.fmax(down, up), 0)
    # Where both ends lose, the summit may lie between them.
    secants = jnp.where(
        gain > 0, jnp.where(gain == up, gain, -gain), 1e-6 * jnp.where(jnp.isfinite(up - down), up - down, 0)
    )
    scale = total(jnp.abs(secants)) + jnp.finfo(gain.dtype).tiny
    # A score that gains next to nothing alone may gain with the others, and at a zero cell its gradient is 0.
    return jnp.where(jnp.abs(secants) < 1e-3 * scale, 0.2 * jnp.sign(secants), secants / scale), scale


def extreme_scores(
    function: Callable[[P, Scores], Array],
    parameters: P,
    centre: Scores,
    radius: Real,
    ndim: int,
    reverse: bool = False,
) -> Scores:
    """Where `function(parameters, scores)` is least and greatest in the ball, along a new first axis.

    The function works elementwise on arrays of `ndim` axes, and its scores come with one more in front. Each
    score first goes to its two ends alone, the others being at their `centre`. The secants point to where a
    search along the autodiff gradient starts. Points at which the function is NaN are passed over. The gradient is
    by `reverse` mode on request, and where the scores are many.

    The scores have no derivative. By the envelope theorem, the function's extremes need none of them.
    """
    parameters, centre, radius = jax.lax.stop_gradient((parameters, dict(centre), radius))
    count = len(centre)
    column = (-1,) + (1,) * ndim

    def at(scores: Array) -> Array:
        return function(parameters, dict(zip(centre, scores, strict=True)))

    signs = jnp.hstack([jnp.zeros((count, 1)), -jnp.eye(count), jnp.eye(count)])  # by score and probe
    middle = jnp.stack(jnp.broadcast_arrays(*centre.values(), jnp.zeros((1,) * (ndim + 1)))[:-1])

    def probe(sign: Array) -> Array:
        return jnp.where(sign == 0, middle, sign * radius)

    if count <= FEW_SCORES:
        probed = at(probe(signs.reshape(count, *column)))
    else:
        probed = jax.lax.map(lambda sign: at(probe(sign.reshape(count, *column)))[0], signs.T)
    side = jnp.array([-1.0, 1.0]).reshape(column)
    first, scale = _first_direction(*jnp.split(side * (probed[1:] - probed[0])[:, None], 2))
    rows = list(first) if count <= FEW_SCORES else first  # apart, they fuse into fewer loops
    mode = _backwards if reverse or count > FEW_SCORES else _forwards
    climb = _search(partial(mode, lambda scores: at(scores) * (side / scale)), towards(rows, radius), radius)
    # A probe wins where the function is infinite there, or has a second summit.
    heights = jnp.where(jnp.isnan(probed), -jnp.inf, side[:, None] * probed)
    holds = jnp.isfinite(scale) & (climb.height * scale >= heights.max(axis=1))
    return dict(
        zip(centre, jnp.where(holds, jnp.asarray(climb.scores), probe(signs[:, heights.argmax(axis=1)])), strict=True)
    )


def peak(heights: Sequence[Array], value: Array, bound: Real) -> Array:
    """The top of a smooth curve that stands at `heights` at the `ANGLES`: at least `value`, at most `bound`.

    It is the vertex of the parabola through the highest point and its neighbours. A cosine rises above that
    point by no more than 2 % of its height over the value, and the vertex is held to this at a corner.
    """
    before = top = after = jnp.full_like(heights[0], -jnp.inf)
    for neighbours in zip(heights, heights[1:], heights[2:], strict=False):
        before, top, after = jax.tree.map(
            partial(jnp.where, neighbours[1] > top), tuple(neighbours), (before, top, after)
        )
    bend = 8 * (2 * top - before - after)
    smooth = (bend > 0) & (bend < jnp.inf) & (top > value)
    # The quotient is used once, or XLA would write it to memory and find the highest point again.
    rise = jnp.where(smooth, (after - before) ** 2, 0) / jnp.where(smooth, bend, 1)
    top = jnp.where(jnp.isnan(value) & (top == -jnp.inf), jnp.nan, jnp.where(top < value, value, top))
    most = jnp.where(smooth, 0.02 * (top - value), 0)
    return jnp.minimum(top + jnp.minimum(rise, most), jnp.where(value > bound, value, bound))
