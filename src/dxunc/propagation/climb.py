"""The one climb: towards a function's highest point in a ball of scores, at every point of a grid at once.

At the top the gradient points straight out of the ball, so each step goes a part of the way to where it points now.
That part is the secant estimate of Barzilai and Borwein (IMA J. Numer. Anal. 8, 1988).
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from dxunc.propagation.autodiff import Real, over

Rows = Any
"""A row for each score: a list of arrays, or one array with a first axis."""

WithGradient = Callable[[Rows], tuple[Array, Rows]]
"""The height at some scores, and its gradient by them."""

FEW_SCORES = 16  # for more, as partial verification may have, time and memory must not grow with their square
# A climb ends when its next step is shorter than this share of the radius. Its height is then short by about the square
# of it, as a share of its rise.
_TOLERANCE = 2e-3


def total(rows: Rows) -> Array:
    """The sum of the rows. A few are added one by one, which fuses into a single loop."""
    return reduce(jnp.add, rows) if len(rows) <= FEW_SCORES or isinstance(rows, list) else rows.sum(axis=0)


def dot(a: Rows, b: Rows) -> Array:
    return total(jax.tree.map(jnp.multiply, a, b))


def plus(a: Rows, times: Real, b: Rows) -> Rows:
    return jax.tree.map(lambda first, second: first + times * second, a, b)


def minus(a: Rows, b: Rows) -> Rows:
    return jax.tree.map(jnp.subtract, a, b)


def _scaled(rows: Rows, factor: Real) -> Rows:
    return jax.tree.map(partial(jnp.multiply, factor), rows)


def towards(direction: Rows, radius: Real) -> Rows:
    """The point of the sphere in a direction. Components that are not finite count as 0."""
    finite = jax.tree.map(lambda row: jnp.where(jnp.isfinite(row), row, 0), direction)
    size = dot(finite, finite)
    return _scaled(finite, jnp.where(size > 0, radius / jnp.sqrt(jnp.where(size > 0, size, 1)), 0))


class Climb(NamedTuple):
    """The best scores so far, the way to where their gradient points, and how much of it to go: 0 at the end."""

    scores: Rows
    height: Array
    way: Rows
    length: Array

    @classmethod
    def to(cls, first: Rows) -> Self:
        """A climb whose first step is to these scores."""
        zero = jnp.zeros_like(first[0])
        return cls(jax.tree.map(jnp.zeros_like, first), zero - jnp.inf, first, zero + 1)


def step(with_gradient: WithGradient, radius: Real, climb: Climb) -> tuple[Climb, Rows]:
    """Try one step, whose length at least halves if it fails. Returns also the gradient at the point that was tried."""
    scores, best, way, length = climb
    trial = plus(scores, length, way)
    size = dot(trial, trial)
    old_size = dot(scores, scores)
    pressing = (old_size > 0.999 * radius**2) & (dot(way, scores) > -old_size)  # the gradient points out of the ball
    onto_sphere = radius / jnp.sqrt(jnp.where(size > 0, size, 1))  # rsqrt would keep a CPU's loop from using vectors
    trial = _scaled(trial, jnp.where(pressing | (size > radius**2), onto_sphere, 1))
    height, gradient = with_gradient(trial)
    new_way = minus(towards(gradient, radius), trial)
    turn = minus(way, new_way)
    secant = over(dot(minus(trial, scores), turn), dot(turn, turn))
    secant = jnp.where(secant > 0, secant, jnp.inf)
    better = (height > best) & (length > 0)
    length = jnp.where(better, jnp.clip(secant, 0.1, 4), jnp.clip(secant, length / 8, length / 2))
    scores, best, way = jax.tree.map(partial(jnp.where, better), (trial, height, new_way), (scores, best, way))
    far = (dot(way, way) * jnp.minimum(length, 1) ** 2 > (_TOLERANCE * radius) ** 2) & jnp.isfinite(best)
    return Climb(scores, best, way, jnp.where(far, length, 0)), gradient
