"""The score region's limits on a large grid: `counted_limits.region_limits`, a piece at a time.

The sampling scores are searched once for each distinct set of counts, one measure at a time, in rows short enough to
stay in the cache and to stop early. The assay's score then joins them on a circle, tile by tile.
"""

from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from dxunc.checks import Floats
from dxunc.grid import padding
from dxunc.grid.fingerprint import Selection
from dxunc.grid.kernel import Runner, Task
from dxunc.grid.tiles import in_tiles
from dxunc.model.arguments import ARGUMENT_TYPES
from dxunc.model.counted import counted_limits, counts
from dxunc.propagation.region import Scores

# Arrays whose lengths are powers of two would compete for the same few lines of the cache.
_ROW = 1000
_TILE = 10_000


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


def _on_circles(selection: Selection, index: Array, value: Array, region: counts.Region, scores: Scores) -> Array:
    of_tile = partial(counted_limits.limits_of_one, ARGUMENT_TYPES[selection.verb], selection.measures, index)
    shape = jnp.broadcast_shapes(value.shape, *map(jnp.shape, jax.tree.leaves(region)))
    value = jnp.expand_dims(value, range(len(shape) - value.ndim))
    return in_tiles(lambda tile: of_tile(*tile), (value, region, scores), shape, _TILE)


def limits(run: Runner, selection: Selection, values: Sequence[Array | Floats], region: counts.Region) -> list[Floats]:
    """Each measure's lower and upper limit, along a first axis."""
    counted = run.peek(region.counts)
    ndim = max(leaf.ndim for leaf in jax.tree.leaves(region))
    rows, index = _distinct(counted, ndim)
    scores_of_one = partial(counted_limits.scores_of_one, ARGUMENT_TYPES[selection.verb], selection.measures)
    search = Task(("sampling scores", selection), scores_of_one, in_loops=True, quick_to_compile=True)
    join = Task(("circles", selection), partial(_on_circles, selection), in_loops=True, quick_to_compile=True)
    values = run.peek(values)
    shape = np.broadcast_shapes(*(value.shape for value in values))

    def of_measure(number: int) -> Floats:
        pieces = [run.fetch(run(search, number, row, region.radius)) for row in rows]
        scores = jax.tree.map(lambda *of_rows: np.concatenate(of_rows, axis=-1)[:, index], *pieces)
        return run.fetch(run(join, number, np.broadcast_to(values[number], shape), region, scores))

    return run.in_threads(of_measure, range(len(values)))
