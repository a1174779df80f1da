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
from dxunc.grid.axes import Along
from dxunc.grid.group_curves import landmarks
from dxunc.grid.kernel import Task, call
from dxunc.model.axes import POSITION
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
    return jax.vmap(lambda own: function(*own, *shared), (axes,))(varying)


def at_each_point(task: Task, varying: tuple[PyTree, ...], *shared: PyTree, block: int | None = None) -> PyTree:
    """`task(*varying, *shared)` for scalars, at each point of the shape to which the numbers in `varying` broadcast.

    The points go in blocks of a standard length, so that memory is bounded and another grid compiles nothing.
    """
    leaves, structure = jax.tree.flatten(varying)
    shape = np.broadcast_shapes(*map(np.shape, leaves))
    if not shape:
        return call(task, *varying, *shared)
    size, mapped = math.prod(shape), replace(task, key=("mapped", task.key), function=partial(_mapped, task.function))
    block, blocks = block or (16 if size <= 64 else 320), []
    for start in range(0, size, block):
        leaves = [np.broadcast_to(own, shape).ravel() if np.ndim(own) and not start else own for own in leaves]
        points = np.minimum(np.arange(start, start + block), size - 1)
        part = jax.tree.unflatten(structure, [own[points] if np.ndim(own) else own for own in leaves])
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
    array, shape = np.asarray(values), request.grid.shape
    return plain(array.reshape(shape) if array.size == request.grid.size else np.broadcast_to(array, shape))


def alike(request: Request, *values: ArrayLike) -> Iterator[tuple[list[float], Indices]]:
    """Each distinct combination of the values, and the points that have it."""
    distinct, which = np.unique(np.stack([flat(request, own) for own in values], 1), axis=0, return_inverse=True)
    points = np.split(np.argsort(which.ravel(), kind="stable"), np.cumsum(np.bincount(which.ravel()))[:-1])
    return zip(distinct.tolist(), points, strict=True)


def at_points(
    function: Callable[[Request], PyTree], request: Request, points: Indices, **changes: ArrayLike | None
) -> PyTree:
    """A function of the request at some points of its grid, each with its own values of further overrides.

    The points and the changes broadcast together, and the outputs have that shape. A change to None drops an override.
    """
    grid, given = request.grid, {name: own for name, own in changes.items() if own is not None}
    shape = np.broadcast_shapes(points.shape, *map(np.shape, given.values()))
    size, which = math.prod(shape), np.broadcast_to(points, shape).ravel()
    kept: dict[str, Any] = {name: own for name, own in grid.overrides().items() if name not in changes}
    fixed: dict[str, Any] = {name: own for name, own in (kept | given).items() if not np.ndim(own)}
    columns = {name: flat(request, own)[which] for name, own in kept.items() if np.ndim(own)}
    columns |= {name: np.broadcast_to(own, shape).ravel() for name, own in given.items() if np.ndim(own)}
    columns = columns or {POSITION[grid.verb]: np.full(size, fixed.pop(POSITION[grid.verb]))}  # an axis needs one
    block, blocks = _SMALL_BLOCK if size <= 2 * _LARGE_BLOCK else _LARGE_BLOCK, []
    for start in range(0, size, block):
        along = tuple(Along(name, "point", own[start : start + block]) for name, own in columns.items())
        part = replace(grid, fixed=fixed, axes={"point": np.arange(float(min(block, size - start)))}, along=along)
        found = function(replace(request, grid=part))
        blocks.append(jax.tree.map(partial(np.broadcast_to, shape=part.shape), found))
    return jax.tree.map(lambda *parts: np.concatenate(parts).reshape(shape), *blocks)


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

    The first end is on the side of the first trial. Among `whole` numbers the search ends when they are neighbours.
    """
    ends, rows = np.full((2, len(points)), np.nan), np.arange(len(points))
    trials = np.broadcast_to(np.round(trials) if whole else trials, (len(points), trials.shape[-1]))
    if not len(points):
        return ends[0], ends[1]
    held = test(points[:, None], trials)
    start = held[:, :1]
    for left in range(rounds, -1, -1):
        changes = np.diff(held)
        first, changed = changes.argmax(axis=1), np.flatnonzero(changes.any(axis=1))
        rows = rows[changed]
        ends[:, rows] = trials[changed, first[changed]], trials[changed, first[changed] + 1]
        rows = rows[abs(ends[1, rows] - ends[0, rows]) > whole]
        if not (left and len(rows)):
            break
        trials = np.linspace(ends[0, rows], ends[1, rows], _TRIALS, axis=1)
        trials = np.round(trials) if whole else trials
        held = np.c_[start[rows], test(points[rows, None], trials[:, 1:-1]), ~start[rows]]
    return ends[0], ends[1]
