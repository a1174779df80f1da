"""Copying arrays from a GPU, which takes far longer than computing them: as late as can be, and by the fastest way."""

from collections.abc import Callable, Sequence

import jax
import numpy as np
from jax import Array
from numpy.typing import DTypeLike

from dxunc.checks import Floats
from dxunc.grid import padding
from dxunc.grid.program import own_settings

LARGE_BYTES = 2**20


def to_host(arrays: Sequence[Array]) -> list[Floats]:
    """Copy them all at once. Large ones go to pinned memory, which a GPU writes to directly and JAX uses again."""

    def pinned(array: Array) -> Array:
        return jax.device_put(array, array.sharding.with_memory_kind("pinned_host"))

    is_large = [isinstance(array, Array) and array.nbytes > LARGE_BYTES for array in arrays]
    return jax.device_get([pinned(array) if large else array for array, large in zip(arrays, is_large, strict=True)])


@jax.jit
def _row(stack: Array, index: int) -> Array:
    return stack[index]


class OnDevice:
    """One measure's row of a padded field. It is copied when NumPy first asks for it."""

    def __init__(self, stack: Array, index: int, shape: tuple[int, ...]) -> None:
        self._stack = stack
        self._index = index
        self._shape = shape

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Floats:
        with own_settings(self._stack.dtype == np.float64):
            stack = jax.device_put(self._stack, self._stack.sharding)  # it then stays, whatever the default device is
            (padded,) = to_host([_row(stack, self._index)])
        return np.asarray(padding.trim(padded, self._shape), dtype, copy=copy)

    def __reduce__(self) -> tuple[Callable[..., Floats], tuple[Floats]]:
        return np.asarray, (np.asarray(self),)
