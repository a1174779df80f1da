"""The score region's limits on a large grid: `counted_limits.region_limits`, a piece at a time.

The sampling scores are searched once for each distinct set of counts, in rows short enough to stay in the
cache and to stop early. The great circles are then evaluated block by block, so that their temporaries are small.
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

_ROW, _BLOCK = 512, 2**15
_CIRCLE = Task("circle", counted_limits.circle, in_loops=True)


def _search(
    run: Runner, selection: Selection, region: counts.Region, ndim: int
) -> tuple[dict[str, Floats], NDArray[np.intp]]:
    """The scores by side, measure and distinct counts, and the index of those at each point of the grid."""
    leaves, structure = jax.tree.flatten(region.counts.sampling_only())
    shape = np.broadcast_shapes((1,) * ndim, *(np.shape(leaf) for leaf in leaves))
    flat = [np.broadcast_to(leaf, shape).ravel() for leaf in leaves]
    new = np.append(True, np.any([own[1:] != own[:-1] for own in flat], axis=0))
    flat = [own[new] for own in flat]
    function = partial(counted_limits.sampling_scores, ARGUMENT_TYPES[selection.verb], selection.measures, 1)
    task, rows = Task(("sampling scores", selection), function), []
    for start in range(0, len(flat[0]), _ROW):
        row = jax.tree.unflatten(structure, [padding.pad(own[start : start + _ROW], _ROW) for own in flat])
        rows.append(run(task, row, region.radius))
    scores = jax.tree.map(lambda *pieces: np.concatenate(pieces, axis=-1), *rows)
    return scores, (np.cumsum(new) - 1).reshape(shape)


def _cut(where: Region, block: tuple[int, ...], array: NDArray[Number]) -> NDArray[Number]:
    """An array's part of a block, padded to the whole block along the axes in which it varies."""
    if not np.ndim(array):
        return array
    for axis, (cut, side) in enumerate(zip(where, block, strict=True)):
        if array.shape[axis] > 1:
            array = array.take(np.arange(cut.start, cut.start + side), axis, mode="clip")
    return array


def _block(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The first axes are cut first, so that rows stay long."""
    block: tuple[int, ...] = ()
    for length in reversed(shape):
        block = (*block_shape((length,), _BLOCK // math.prod(block)), *block)
    return block


def limits(
    run: Runner, selection: Selection, values: Sequence[Array], region: counts.Region
) -> list[tuple[Floats, Floats]]:
    """Each measure's lower and upper limit."""
    region = jax.tree.map(np.asarray, region)
    shape = np.broadcast_shapes(*(leaf.shape for leaf in jax.tree.leaves(region)))
    scores, index = _search(run, selection, region, len(shape))
    block, p_type = _block(shape), ARGUMENT_TYPES[selection.verb]
    found = np.empty((len(values), 2, *shape), values[0].dtype)

    def fill(own: Runner, numbered: tuple[int, Selection]) -> None:
        row, one = numbered
        task = Task(
            ("limits on circle", one), partial(counted_limits.measure_limits, p_type, one.measures[0]), in_loops=True
        )
        value = np.broadcast_to(values[row], np.broadcast_shapes(values[row].shape, (1,) * len(shape)))
        for where in regions(shape, block):
            cut = partial(_cut, where, block)
            turned = {name: by_measure[:, row, _cut(where, block, index)] for name, by_measure in scores.items()}
            circle = own(_CIRCLE, jax.tree.map(cut, region), turned)
            ends = own(task, cut(value), circle)
            for target, end in zip(found[row], ends, strict=True):
                target[where] = np.asarray(end)[tuple(map(slice, target[where].shape))]
            own.release((circle, ends))

    run.in_threads(fill, enumerate(selection.split()))
    return [(lower, upper) for lower, upper in found]
