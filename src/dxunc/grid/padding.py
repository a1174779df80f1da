"""Padding axes to a few standard lengths, so that grids of many lengths share a compilation."""

import math

import numpy as np

from dxunc.checks import Floats
from dxunc.grid import devices

# (base, the most points worth padding to): the smaller the grid, the coarser its ladder of lengths.
_COARSE = ((1024, 2**10), (32, 2**15), (4, 2**16), (2, 2**17))
_PREFERRED = (10, 12, 16, 20, 25, 32, 40, 50, 64, 80, 100)  # round lengths are met exactly
MOST_WASTE = 1.7


def padded_shape(shape: tuple[int, ...], costly: bool = False) -> tuple[int, ...]:
    """The shape that is computed in place of `shape`. A lone axis of one point shares the program of a longer one.

    Where each point is `costly`, a few are not padded to a thousand, and many to at most four times their number.
    """
    if shape == (1,):
        return (_COARSE[0][0],)
    curve = len(shape) == 1 and shape[0] > 32
    limit = max(2**10 if curve else 2**8, 4 * math.prod(shape)) if costly else math.inf
    for base, most in _COARSE:
        candidate = tuple(base ** math.ceil(math.log(length, base) - 1e-9) for length in shape)
        if math.prod(candidate) <= min(most, limit):
            return candidate
    padded = list(shape)
    for axis in np.argsort(shape)[::-1]:
        trial = [*padded[:axis], _preferred(shape[axis]), *padded[axis + 1 :]]
        if math.prod(trial) <= MOST_WASTE * math.prod(shape):
            padded = trial
    return tuple(padded)


def _preferred(length: int) -> int:
    if length <= 10:
        return length
    unit = 10 ** (len(str(length - 1)) - 2)
    return next(step * unit for step in _PREFERRED if step * unit >= length)


def in_whole_vectors(shape: tuple[int, ...]) -> tuple[int, ...]:
    """A padded shape for a CPU. That takes the last axis eight numbers at a time, and any that are left one by one.

    Each of those takes as long as eight, so an axis of 104 is done a fifth sooner than one of 100.
    """
    if not shape or not 64 <= shape[-1] <= 500:  # a shorter axis would waste memory, and a longer one gains little
        return shape
    return *shape[:-1], 8 * math.ceil(shape[-1] / 8)


def standard_block(shape: tuple[int, ...], most: int) -> tuple[int, ...]:
    """A block of at most `most` points whose sides are powers of two. The longest side is halved first."""
    sides = [1 << (length - 1).bit_length() for length in shape]
    while math.prod(sides) > max(most, 1):
        sides[sides.index(max(sides))] //= 2
    return tuple(sides)


def block_length(count: int, on_cpu: int) -> int:
    """How many of a list of points go into one launch: `on_cpu` on a CPU, and elsewhere all, within reason."""
    return on_cpu if devices.default_is_cpu() else max(on_cpu, standard_block((count,), 2**16)[0])


def pad(values: Floats, length: int) -> Floats:
    """Lengthen an axis by repeating its last value."""
    return values if len(values) == length else values.take(np.arange(length), mode="clip")


def trim(array: Floats, shape: tuple[int, ...]) -> Floats:
    """Undo the padding. A small part of a large buffer is copied, so that it does not keep it alive."""
    if array.ndim == 0:
        return array
    part = array[tuple(slice(length) for length in shape)]
    return part.copy() if part.size * 2 <= array.size else part
