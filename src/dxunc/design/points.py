"""Working at many points of a grid at once: mapping a function of one study over them, and searching at each."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree
from numpy.typing import ArrayLike, NDArray

from dxunc.checks import Floats
from dxunc.design.counted_curve import groups_of
from dxunc.grid.axes import Along, Region, block_shape, regions
from dxunc.grid.group_curves import landmarks
from dxunc.grid.kernel import Task, call
from dxunc.model.axes import POSITION, STUDY_AXES
from dxunc.model.setting import Setting, resolve
from dxunc.model.study import Study
from dxunc.results.columns import plain
from dxunc.results.request import Request

Indices = NDArray[np.intp]
"""Points of a grid, by their place in its flattened form."""
Mask = NDArray[np.bool_]
Numbers = Any
"""A plain number for one point, and an array over the answer's `axes` for a grid."""

_SMALL_BLOCK, _LARGE_BLOCK = 2**10, 2**15
_TRIALS = 9  # in each round of a search, the bracket's two ends included


def _mapped(function: Callable[..., PyTree], varying: PyTree, *shared: PyTree) -> PyTree:
    axes = jax.tree.map(lambda leaf: 0 if jnp.ndim(leaf) else None, varying)
    return jax.vmap(lambda at_point: function(*at_point, *shared), (axes,))(varying)


def at_each_point(task: Task, varying: tuple[PyTree, ...], *shared: PyTree, block: int | None = None) -> PyTree:
    """`task(*varying, *shared)` for scalars, at each point of the shape to which the numbers in `varying` broadcast.

    The points go in blocks of a standard length, so that memory is bounded and another grid compiles nothing.
    """
    leaves, structure = jax.tree.flatten(varying)
    shape = np.broadcast_shapes(*map(np.shape, leaves))
    if not shape:
        return call(task, *varying, *shared)
    size = math.prod(shape)
    mapped = replace(task, key=("mapped", task.key), function=partial(_mapped, task.function))
    block = block or (16 if size <= 64 else 320)
    leaves = [np.broadcast_to(leaf, shape).ravel() if np.ndim(leaf) else leaf for leaf in leaves]
    blocks = []
    for start in range(0, size, block):
        points = np.minimum(np.arange(start, start + block), size - 1)
        part = jax.tree.unflatten(structure, [leaf[points] if np.ndim(leaf) else leaf for leaf in leaves])
        blocks.append(call(mapped, part, *shared))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:size].reshape(*shape, *parts[0].shape[1:]), *blocks)


def numbers(request: Request) -> Setting:
    """The request's setting without an empirical study's tables."""
    grid = request.grid
    return grid.families.hold(resolve(grid.study, grid.overrides(), grid.verb, grid.parameters, tables=False))


def flat(request: Request, values: ArrayLike) -> Floats:
    """Values that broadcast to the request's grid, as one for each point."""
    return np.broadcast_to(values, request.grid.shape).flatten()


def on_grid(request: Request, values: ArrayLike) -> Numbers:
    """Values that broadcast to the grid, or one for each of its points, as an answer holds them."""
    array = np.asarray(values)
    shape = request.grid.shape
    return plain(array.reshape(shape) if array.size == request.grid.size else np.broadcast_to(array, shape))


def whole_numbers(request: Request, sizes: Floats) -> Numbers:
    """Sizes on the grid, rounded up to integers. If some are missing they stay floats, and one point's is None."""
    whole = np.ceil(sizes - 1e-9)
    if np.isnan(whole).any():
        return on_grid(request, whole) if request.grid.axes else None
    return on_grid(request, whole.astype(np.int64))


def alike(request: Request, *values: ArrayLike) -> Iterator[tuple[list[float], Indices]]:
    """Each distinct combination of the values, and the points that have it."""
    distinct, which = np.unique(np.stack([flat(request, array) for array in values], 1), axis=0, return_inverse=True)
    points = np.split(np.argsort(which.ravel(), kind="stable"), np.cumsum(np.bincount(which.ravel()))[:-1])
    return zip(distinct.tolist(), points, strict=True)


def at_points(
    function: Callable[[Request], PyTree], request: Request, points: Indices, **changes: ArrayLike | None
) -> PyTree:
    """A function of the request at some points of its grid, each with its own values of further overrides.

    The points and the changes broadcast together, and the outputs have that shape. A change to None drops an override.
    """
    grid = request.grid
    given = {name: values for name, values in changes.items() if values is not None}
    shape = np.broadcast_shapes(points.shape, *map(np.shape, given.values()))
    size = math.prod(shape)
    which = np.broadcast_to(points, shape).ravel()
    kept: dict[str, Any] = {name: values for name, values in grid.overrides().items() if name not in changes}
    fixed: dict[str, Any] = {name: values for name, values in (kept | given).items() if not np.ndim(values)}
    columns = {name: flat(request, values)[which] for name, values in kept.items() if np.ndim(values)}
    columns |= {name: np.broadcast_to(values, shape).ravel() for name, values in given.items() if np.ndim(values)}
    if columns.keys().isdisjoint((POSITION[grid.verb], *STUDY_AXES)):  # the engine sees no axis that only a target has
        columns[POSITION[grid.verb]] = np.full(size, fixed.pop(POSITION[grid.verb]))
    grid = replace(grid, fixed=fixed, at_chosen=grid.at_chosen and "threshold" not in changes)
    block = _SMALL_BLOCK if size <= 2 * _LARGE_BLOCK else _LARGE_BLOCK
    blocks = []
    for start in range(0, size, block):
        along = tuple(Along(name, "point", values[start : start + block]) for name, values in columns.items())
        part = replace(grid, axes={"point": np.arange(float(min(block, size - start)))}, along=along)
        outputs = function(replace(request, grid=part))
        blocks.append(jax.tree.map(partial(np.broadcast_to, shape=part.shape), outputs))
    return jax.tree.map(lambda *parts: np.concatenate(parts).reshape(shape), *blocks)


def in_blocks(request: Request, most: int) -> Iterator[tuple[Region, Request]]:
    """The request for each block of at most so many points of its grid, with the slices that select the block."""
    shape = request.grid.shape
    for region in regions(shape, block_shape(shape, most)):
        yield region, replace(request, grid=request.grid.part(region))


def points_without(request: Request, *names: str) -> Indices:
    """The grid's points in its own shape, but with only the first along these axes, where nothing varies."""
    grid = request.grid
    cuts = (slice(1) if axis in names else slice(None) for axis in grid.axes)
    return np.arange(grid.size).reshape(grid.shape)[(*cuts, ...)]


def search_points(study: Study, within: Floats | None = None, count: int = 500) -> Floats:
    """Each group's quantiles out to 6 SD, or those `within` (low, high) and its ends; and points spaced evenly."""
    points = landmarks(study, np.linspace(-6, 6, count * 4 // 5))
    if study.is_empirical:
        measured = np.concatenate([group.values[group.censored == 0] for group in groups_of(study)])
        ends = measured if len(measured) else points
        points = np.union1d(np.clip(points, ends.min(), ends.max()), [ends.min(), ends.max()])
    ends = points[[0, -1]] if within is None else within
    return np.union1d(points[(points > ends[0]) & (points < ends[1])], np.linspace(ends[0], ends[1], count // 3))


def narrow(
    test: Callable[[Indices, Floats], Mask], points: Indices, trials: Floats, rounds: int, *, whole: bool = False
) -> tuple[Floats, Floats]:
    """For each point, close in on the first change of `test` along its row of trials. Without one, both ends are NaN.

    Each round is one call of the engine on several trials, since a call costs far more than a point. The first end is
    on the side of the first trial. Among `whole` numbers the search ends when they are neighbours.
    """
    ends = np.full((2, len(points)), np.nan)
    rows = np.arange(len(points))
    trials = np.broadcast_to(np.round(trials) if whole else trials, (len(points), trials.shape[-1]))
    if not len(points):
        return ends[0], ends[1]
    held = test(points[:, None], trials)
    start = held[:, :1]
    for left in range(rounds, -1, -1):
        changes = np.diff(held)
        first = changes.argmax(axis=1)
        changed = np.flatnonzero(changes.any(axis=1))
        rows = rows[changed]
        ends[:, rows] = trials[changed, first[changed]], trials[changed, first[changed] + 1]
        rows = rows[abs(ends[1, rows] - ends[0, rows]) > whole]
        if not (left and len(rows)):
            break
        trials = np.linspace(ends[0, rows], ends[1, rows], _TRIALS, axis=1)
        trials = np.round(trials) if whole else trials
        held = np.c_[start[rows], test(points[rows, None], trials[:, 1:-1]), ~start[rows]]
    return ends[0], ends[1]
