"""The score region's limits on a large grid: `counted_limits.region_limits`, a piece at a time.

The sampling scores are searched once for each distinct set of counts, one measure at a time, in rows short enough to
stay in the cache and to stop early. The assay's score then joins them on a circle, block by block.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import TypeVar

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from dxunc.checks import Floats
from dxunc.grid import padding
from dxunc.grid.axes import Region, block_shape, regions
from dxunc.grid.fingerprint import Selection
from dxunc.grid.kernel import Runner, Task
from dxunc.model.arguments import ARGUMENT_TYPES
from dxunc.model.counted import counted_limits, counts

Number = TypeVar("Number", bound=np.generic)

# Arrays whose lengths are powers of two would compete for the same few lines of the cache.
_ROW = 1000
_MOST_ON_CIRCLE, _MOST_POINTS = 2**15, 2**20
_CIRCLE = Task("circle", counted_limits.circle, in_loops=True)


def _distinct(counted: counts.Counts, ndim: int) -> tuple[list[counts.Counts], NDArray[np.intp]]:
    """Rows of the counts that differ from the point before, and the index of those at each point of the grid."""
    leaves, structure = jax.tree.flatten(counted.sampling_only())
    shape = np.broadcast_shapes((1,) * ndim, *(np.shape(leaf) for leaf in leaves))
    flat = [np.broadcast_to(leaf, shape).ravel() for leaf in leaves]
    new = np.append(True, np.any([own[1:] != own[:-1] for own in flat], axis=0))
    flat = [own[new] for own in flat]
    rows = ([padding.pad(own[start : start + _ROW], _ROW) for own in flat] for start in range(0, len(flat[0]), _ROW))
    return [jax.tree.unflatten(structure, row) for row in rows], (np.cumsum(new) - 1).reshape(shape)


def _cut(where: Region, block: tuple[int, ...], array: NDArray[Number]) -> NDArray[Number]:
    """An array's part of a block, padded to the whole block along the axes in which it varies."""
    if not np.ndim(array):
        return array
    for axis, (cut, side) in enumerate(zip(where, block, strict=True)):
        if array.shape[axis] > 1:
            array = array.take(np.arange(cut.start, cut.start + side), axis, mode="clip")
    return array


def _block(shape: tuple[int, ...], most: int) -> tuple[int, ...]:
    """The first axes are cut first, so that rows stay long."""
    block: tuple[int, ...] = ()
    for length in reversed(shape):
        block = (*block_shape((length,), most // math.prod(block)), *block)
    return block


def limits(run: Runner, selection: Selection, values: Sequence[Array], region: counts.Region) -> list[Floats]:
    """Each measure's lower and upper limit, along a first axis."""
    region, p_type = jax.tree.map(np.asarray, region), ARGUMENT_TYPES[selection.verb]
    shape = np.broadcast_shapes(*(leaf.shape for leaf in jax.tree.leaves(region)))
    rows, index = _distinct(region.counts, len(shape))
    # A circle's arrays have only the axes of the counts or those of the assay, and are often far smaller than the grid.
    on_circle = max(leaf.size for leaf in jax.tree.leaves((region, index)))
    block = _block(shape, _MOST_POINTS if on_circle <= _MOST_ON_CIRCLE else _MOST_ON_CIRCLE)
    search = Task(
        ("sampling scores", selection), partial(counted_limits.scores_of_one, p_type, selection.measures), in_loops=True
    )

    def of_measure(numbered: tuple[int, Selection]) -> Floats:
        number, one = numbered
        pieces = [run.fetch(run(search, number, row, region.radius)) for row in rows]
        scores = jax.tree.map(lambda *own: np.concatenate(own, axis=-1), *pieces)
        function = partial(counted_limits.measure_limits, p_type, one.measures[0])
        task = Task(("limits on circle", one), function, in_loops=True)
        value = np.broadcast_to(values[number], np.broadcast_shapes(values[number].shape, (1,) * len(shape)))

        def in_block(where: Region) -> Floats:
            cut = partial(_cut, where, block)
            circle = run(_CIRCLE, jax.tree.map(cut, region), {name: own[:, cut(index)] for name, own in scores.items()})
            ends = run.fetch(run(task, cut(value), circle))
            run.release(circle)
            return np.broadcast_to(ends, (2, *block))

        if block == shape:
            return in_block(next(regions(shape, block)))
        found = np.empty((2, *shape), value.dtype)
        for where in regions(shape, block):
            found[:, *where] = in_block(where)[:, *(slice(cut.stop - cut.start) for cut in where)]
        return found

    return run.in_threads(of_measure, enumerate(selection.split()))
