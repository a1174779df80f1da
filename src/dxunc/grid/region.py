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
_MOST_ON_CIRCLE = 2**15
_MOST_POINTS = 2**20
_FEW_POINTS = 2**14  # for which optimising a program for each measure does not pay
_CIRCLE = Task("circle", counted_limits.circle, in_loops=True, quick_to_compile=True)


def _distinct(counted: counts.Counts, ndim: int) -> tuple[list[counts.Counts], NDArray[np.intp]]:
    """Rows of the counts that differ from the point before, and the index of those at each point of the grid."""
    leaves, structure = jax.tree.flatten(counted.sampling_only())
    shape = np.broadcast_shapes((1,) * ndim, *(np.shape(leaf) for leaf in leaves))
    flat = [np.broadcast_to(leaf, shape).ravel() for leaf in leaves]
    is_new = np.append(True, np.any([column[1:] != column[:-1] for column in flat], axis=0))
    columns = [column[is_new] for column in flat]
    rows = [
        jax.tree.unflatten(structure, [padding.pad(column[start : start + _ROW], _ROW) for column in columns])
        for start in range(0, len(columns[0]), _ROW)
    ]
    return rows, (np.cumsum(is_new) - 1).reshape(shape)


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


def limits(run: Runner, selection: Selection, values: Sequence[Array | Floats], region: counts.Region) -> list[Floats]:
    """Each measure's lower and upper limit, along a first axis."""
    region = run.peek(region)
    p_type = ARGUMENT_TYPES[selection.verb]
    shape = np.broadcast_shapes(*(leaf.shape for leaf in jax.tree.leaves(region)))
    rows, index = _distinct(region.counts, len(shape))
    # A circle's arrays have only the axes of the counts or those of the assay, and are often far smaller than the grid.
    on_circle = max(leaf.size for leaf in jax.tree.leaves((region, index)))
    block = _block(shape, _MOST_POINTS if on_circle <= _MOST_ON_CIRCLE else _MOST_ON_CIRCLE)
    scores_of_one = partial(counted_limits.scores_of_one, p_type, selection.measures)
    search = Task(("sampling scores", selection), scores_of_one, in_loops=True, quick_to_compile=True)

    def of_measure(numbered: tuple[int, Selection]) -> Floats:
        number, one = numbered
        pieces = [run.fetch(run(search, number, row, region.radius)) for row in rows]
        scores = jax.tree.map(lambda *of_rows: np.concatenate(of_rows, axis=-1), *pieces)
        function = partial(counted_limits.measure_limits, p_type, one.measures[0])
        unoptimised = math.prod(shape) <= _FEW_POINTS
        task = Task(("limits on circle", one), function, unoptimised, in_loops=True, quick_to_compile=True)
        value = run.peek(values[number])
        value = np.broadcast_to(value, np.broadcast_shapes(value.shape, (1,) * len(shape)))

        def in_block(where: Region) -> Floats:
            cut = partial(_cut, where, block)
            there = {name: score[:, cut(index)] for name, score in scores.items()}
            circle = run(_CIRCLE, jax.tree.map(cut, region), there)
            ends = run.fetch(run(task, cut(value), circle))
            run.release(circle)
            return np.broadcast_to(ends, (2, *block))

        if block == shape:
            return in_block(next(regions(shape, block)))
        whole = np.empty((2, *shape), value.dtype)
        for where in run.alike(regions(shape, block)):
            whole[:, *where] = in_block(where)[:, *(slice(cut.stop - cut.start) for cut in where)]
        return whole

    return run.in_threads(of_measure, enumerate(selection.split()))
