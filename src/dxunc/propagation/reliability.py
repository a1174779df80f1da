"""A quantile of a function of independent normal scores, without simulation: the second-order reliability method.

The function's highest point on the sphere of radius z gives the quantile if its level surface there is flat (Hasofer
and Lind). The surface's curvature then corrects the radius (Breitung; Hohenbichler and Rackwitz). Neither step
depends on the scale on which the function is given, and nothing is tuned.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dxunc.propagation.autodiff import Real, over, safe_sqrt
from dxunc.propagation.climb import Climb, Rows, dot, minus, plus, step, towards
from dxunc.propagation.normal import normal_cdf, normal_pdf

T = TypeVar("T")
Scores = dict[str, Array]
Height = Callable[[Scores], Array]

_STEPS = 6  # from the centre. A fixed number of them can be differentiated
_PROBE = 0.25  # the step from which a second derivative is taken


def _with_gradient(height: Callable[[Rows], Array], scores: Rows) -> tuple[Array, Rows]:
    """By reverse mode. The barriers cut a step into three loops, where XLA would compute much of it several times."""
    value, pull = jax.vjp(height, jax.lax.optimization_barrier(scores))
    (gradient,) = pull(jnp.ones_like(value))
    return jax.lax.optimization_barrier((value, [jnp.where(jnp.isfinite(row), row, 0) for row in gradient]))


def _top(height: Callable[[Rows], Array], jumps: Rows, shape: tuple[int, ...], z: Real) -> tuple[Climb, Rows]:
    """The climb and its gradient after a turn for each entry of `jumps`: scores to try, or NaN for an ordinary step."""

    def turn(state: tuple[Climb, Rows], jump: Rows) -> tuple[tuple[Climb, Rows], None]:
        climb, _ = state
        is_jump = ~jnp.isnan(jump[0])
        aimed = climb._replace(
            way=minus(list(map(jnp.nan_to_num, jump)), climb.scores), length=jnp.ones_like(climb.length)
        )
        stepped = step(partial(_with_gradient, height), z, _either(is_jump, aimed, climb))
        has_risen = stepped[0].height > climb.height
        length = jnp.where(is_jump, climb.length, stepped[0].length)
        return _either(has_risen, stepped, (climb._replace(length=length), state[1])), None

    centre = [jnp.zeros(shape)] * len(jumps)
    return jax.lax.scan(turn, (Climb.to(centre), centre), jumps)[0]


def _either(condition: Array, one: T, other: T) -> T:
    return jax.tree.map(partial(jnp.where, condition), one, other)


def _curvature(height: Callable[[Rows], Array], top: Climb, gradient: Rows) -> Array:
    """The sum of the level surface's curvatures at the top, positive where it bends as the sphere does.

    It is the trace of the height's second derivatives across the radius, over the length of the gradient.
    """
    outwards = towards(top.scores, 1.0)

    def add(total: Array, axis: Rows) -> tuple[Array, None]:
        across = plus(axis, -dot(axis, outwards), outwards)
        rise = height(plus(top.scores, _PROBE, across)) - top.height - _PROBE * dot(gradient, across)
        return total + jnp.where(jnp.isfinite(rise), rise, 0), None

    axes = list(jnp.eye(len(outwards), dtype=top.height.dtype))
    total, _ = jax.lax.scan(add, jnp.zeros_like(top.height), axes)
    return over(total * (2 / _PROBE**2), safe_sqrt(dot(gradient, gradient)))


def quantile_scores(
    height: Height, names: Sequence[str], shape: tuple[int, ...], z: Real, turning: Iterable[str] = ()
) -> Scores:
    """The scores at which `height` has the quantile that a standard normal variable has at z.

    The function works elementwise on scores of the `shape`. Points at which it is NaN are passed over. The search
    also tries both ends of each `turning` score, along which the function may fall and rise again.

    With k the `_curvature` and h = φ(z) / Φ(-z), the tail beyond the top holds 1 / sqrt(1 - h k) times as much as it
    does beyond a flat surface. The radius z - log(1 - h k) / (2 h) makes up for that.
    """

    def at(scores: Rows) -> Array:
        return height(dict(zip(names, scores, strict=True)))

    onwards = [np.nan] * len(names)
    ends = [[sign * (name == turned) for name in names] for turned in turning for sign in (-1, 1)]
    jumps = np.array([onwards, onwards, *ends, *[onwards] * (_STEPS - 2)], np.float32)
    top, gradient = _top(at, [z * row for row in jumps.T], shape, z)
    hazard = normal_pdf(jnp.asarray(z)) / normal_cdf(jnp.asarray(-z))
    # Two tops hold twice as much as one, which bounds the factor.
    radius = z - jnp.log(jnp.clip(1 - hazard * _curvature(at, top, gradient), 1 / 4, 4)) / (2 * hazard)
    return dict(zip(names, towards(top.scores, jnp.maximum(radius, 0)), strict=True))
