"""Bisection, at many points at once."""

from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array


def closer(
    holds: Callable[[list[Any]], Iterable[Any]], inside: Any, outside: Any, parts: int = 2, where: Any = jnp.where
) -> tuple[Any, Any]:
    """One step: cut the way from `inside` a condition to `outside` it in equal parts, and keep the first that leaves.

    `holds` answers for all the cuts at once. Outside a compiled program a call costs far more than a point, so a search
    there takes several `parts`, and NumPy's `where`.
    """
    cuts = [(inside * (parts - number) + outside * number) / parts for number in range(1, parts)]
    held_so_far = True
    for cut, held in zip(cuts, holds(cuts), strict=True):
        inside = where(held_so_far & held, cut, inside)
        outside = where(held_so_far & ~held, cut, outside)
        held_so_far = held_so_far & held
    return inside, outside


def bisect(holds: Callable[[Array], Array], inside: Array, outside: Array, steps: int) -> tuple[Array, Array]:
    """Close in on where a condition stops holding, between a point `inside` it and one `outside`, in a program.

    Each step halves the distance between the two, elementwise. Either may be the greater. The ends come back in the
    same order, and have no useful derivative.
    """
    return jax.lax.fori_loop(0, steps, lambda _, ends: closer(lambda cuts: map(holds, cuts), *ends), (inside, outside))
