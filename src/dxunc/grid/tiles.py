"""Computing a large grid a tile at a time inside one program, so that what its steps store stays in the cache."""

import math
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array

T = TypeVar("T")
R = TypeVar("R")


def in_tiles(function: Callable[[T], R], arrays: T, shape: tuple[int, ...], most: int) -> R:
    """An elementwise function of arrays whose last axes broadcast to `shape`, on about `most` points at a time.

    The first axis that gives tiles of at most twice that is cut, or else the longest. The last tile may overlap the
    one before.
    """
    size = math.prod(shape)
    if size <= 2 * most:
        return function(arrays)
    length = next((length for length in shape if size // length <= 2 * most), max(shape))
    axis = shape.index(length) - len(shape)
    count = math.ceil(length / max(most * length // size, 1))
    width = math.ceil(length / count)

    def lies_along(array: Array | jax.ShapeDtypeStruct, side: int) -> bool:
        return len(array.shape) >= -axis and array.shape[axis] == side

    @jax.jit  # so that it is traced once, for its shapes and for the loop
    def of_tile(start: Array) -> R:
        def cut(array: Array) -> Array:
            is_cut = lies_along(array, length)
            return jax.lax.dynamic_slice_in_dim(array, start, width, array.ndim + axis) if is_cut else array

        return function(jax.tree.map(cut, arrays))

    def blank(part: jax.ShapeDtypeStruct) -> Array:
        sides = list(part.shape)
        if lies_along(part, width):
            sides[axis] = length
        return jnp.zeros(sides, part.dtype)

    def fill(wholes: R, start: Array) -> tuple[R, None]:
        def put(whole: Array, part: Array) -> Array:
            is_cut = lies_along(part, width)
            return jax.lax.dynamic_update_slice_in_dim(whole, part, start, part.ndim + axis) if is_cut else part

        return jax.tree.map(put, wholes, of_tile(start)), None

    starts = width * jnp.arange(count)
    return jax.lax.scan(fill, jax.tree.map(blank, of_tile.eval_shape(starts[0])), starts)[0]
