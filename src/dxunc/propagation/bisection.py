"""Bisection inside a compiled program, at many points at once."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array


def bisect(holds: Callable[[Array], Array], inside: Array, outside: Array, steps: int) -> tuple[Array, Array]:
    """Close in on where a condition stops holding, between a point `inside` it and one `outside`.

    Each step halves the distance between the two, elementwise. Either may be the greater. The ends come back in the
    same order, and have no useful derivative.
    """

    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        held = holds(middle)
        return jnp.where(held, middle, ends[0]), jnp.where(held, ends[1], middle)

    return jax.lax.fori_loop(0, steps, halve, (inside, outside))
