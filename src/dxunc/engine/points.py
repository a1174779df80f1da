"""A function that is written for one point, along a list of points."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import PyTree

T = TypeVar("T")


def at_points(function: Callable[[PyTree], T], varying: PyTree, at_once: int | None = None) -> T:
    """The function at each point. Every leaf of `varying` is a number or a list, and the outputs have a first axis.

    What depends on no list is computed once. With `at_once`, memory holds only so many points at a time.
    """
    leaves, structure = jax.tree.flatten(varying)
    lists = {index: leaf for index, leaf in enumerate(leaves) if jnp.ndim(leaf)}
    if not lists:
        return jax.tree.map(lambda output: jnp.expand_dims(output, 0), function(varying))

    def at_one(numbers: dict[int, jax.Array]) -> T:
        return function(jax.tree.unflatten(structure, [numbers.get(index, leaf) for index, leaf in enumerate(leaves)]))

    return jax.vmap(at_one)(lists) if at_once is None else jax.lax.map(at_one, lists, batch_size=at_once)
