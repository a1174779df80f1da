"""Working at many points of a grid at once: mapping a function of one study over them, and searching at each."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree
from numpy.typing import ArrayLike, NDArray

from dxunc.checks import Floats
from dxunc.grid.axes import Along
from dxunc.grid.fingerprint import Selection
from dxunc.grid.group_curves import landmarks
from dxunc.grid.kernel import Task, call
from dxunc.model.axes import POSITION, STUDY_AXES
from dxunc.model.measures import Measures, select
from dxunc.model.setting import Setting, resolve
from dxunc.model.study import Study
from dxunc.propagation.bisection import closer
from dxunc.results.columns import plain
from dxunc.results.request import Request
from dxunc.verbs.calls import compute

Indices = NDArray[np.intp]
"""Points of a grid, by their place in its flattened form."""
Mask = NDArray[np.bool_]
Numbers = Any
"""A plain number for one point, and an array over the answer's `axes` for a grid."""

Test = Callable[[Indices, Floats], Mask]
"""Whether something holds at some points, each at its own trial values. The two arguments broadcast together."""

SMALL_BLOCK = 2**10
_LARGE_BLOCK = 2**15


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


def each_point(request: Request, name: str) -> Floats:
    """A target or an override, as one number for each point."""
    return flat(request, request.grid.overrides()[name])


def group_sizes(request: Request) -> Floats:
    """A row for each group, with its size at each point."""
    setting = numbers(request)
    return np.array([flat(request, setting.diseased.n), flat(request, setting.nondiseased.n)])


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


def with_grid(request: Request, **fields: Any) -> Request:
    """The request with other fields of its grid."""
    return replace(request, grid=replace(request.grid, **fields))


def with_measures(request: Request, measures: Measures) -> Request:
    """The request for other measures of accuracy."""
    return replace(request, selection=Selection.of("accuracy", select("accuracy", measures)))


def to_first_order(request: Request, columns: tuple[str, ...] | None = None) -> Request:
    """The request by the default method, which draws nothing, for some fields or all."""
    return replace(request, method="calibrated", simulation=None, columns=columns)


def at_one_point(request: Request, point: int) -> Request:
    """The request for one point of its grid, with no axes."""
    index = np.unravel_index(point, request.grid.shape)
    overrides = request.grid.overrides().items()
    fixed = {name: float(np.broadcast_to(values, request.grid.shape)[index]) for name, values in overrides}
    return with_grid(request, fixed=fixed, axes={}, along=())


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
    block = SMALL_BLOCK if size <= 2 * _LARGE_BLOCK else _LARGE_BLOCK
    blocks = []
    for start in range(0, size, block):
        along = tuple(Along(name, "point", values[start : start + block]) for name, values in columns.items())
        part = replace(grid, axes={"point": np.arange(float(min(block, size - start)))}, along=along)
        outputs = function(replace(request, grid=part))
        blocks.append(jax.tree.map(partial(np.broadcast_to, shape=part.shape), outputs))
    return jax.tree.map(lambda *parts: np.concatenate(parts).reshape(shape), *blocks)


def fields_at(
    request: Request, points: Indices, fields: Sequence[str], **changes: ArrayLike | None
) -> dict[str, list[Floats]]:
    """These fields of each of the request's measures, by its name. The rest is as for `at_points`."""

    def of_part(part: Request) -> list[list[Floats]]:
        return [[getattr(estimate, field) for field in fields] for estimate in compute(part).values()]

    return dict(zip(request.names, at_points(of_part, request, points, **changes), strict=True))


def points_without(request: Request, *names: str) -> Indices:
    """The grid's points in its own shape, but with only the first along these axes, where nothing varies."""
    grid = request.grid
    cuts = (slice(1) if axis in names else slice(None) for axis in grid.axes)
    return np.arange(grid.size).reshape(grid.shape)[(*cuts, ...)]


def search_points(study: Study, within: Floats | None = None, count: int = 500) -> Floats:
    """Each group's quantiles out to 6 SD, or those `within` (low, high) and its ends; and points spaced evenly.

    They reach as far as the measured results do, where the study has any.
    """
    points = landmarks(study, np.linspace(-6, 6, count * 4 // 5))
    measured = np.concatenate([[], *(group.values[group.censored == 0] for group in study.kind.counted.values())])
    if len(measured):
        points = np.union1d(np.clip(points, measured.min(), measured.max()), [measured.min(), measured.max()])
    ends = points[[0, -1]] if within is None else within
    return np.union1d(points[(points > ends[0]) & (points < ends[1])], np.linspace(ends[0], ends[1], count // 3))


def close_in(test: Test, points: Indices, ends: Floats, rounds: int, parts: int = 8, whole: bool = False) -> Floats:
    """Bisect between each point's two `ends`, along a first axis: one where the test holds, and one where it does not.

    Each round is one call of the engine. Among `whole` numbers a point is done when its ends are neighbours.
    """
    snap: Any = np.round if whole else np.asarray
    ends = ends.copy()

    def holds(rows: Indices, cuts: list[Floats]) -> Mask:
        return test(points[rows, None], snap(np.column_stack(cuts))).T

    for _ in range(rounds):
        rows = np.flatnonzero(abs(ends[1] - ends[0]) > (1 if whole else 0))
        if not len(rows):
            break
        ends[:, rows] = snap(closer(partial(holds, rows), ends[0, rows], ends[1, rows], parts, np.where))
    return ends


def narrow(test: Test, points: Indices, trials: Floats, rounds: int, *, whole: bool = False) -> Floats:
    """For each point, the two ends of the first change of `test` along its row of trials. Without one, both are NaN.

    The first end is on the side of the first trial. Each round cuts the distance between the ends to an eighth.
    """
    if not len(points):
        return np.empty((2, 0))
    trials = np.broadcast_to(np.round(trials) if whole else trials, (len(points), trials.shape[-1]))
    held = test(points[:, None], trials)
    changes = np.diff(held)
    every = np.arange(len(points))
    first = changes.argmax(axis=1)
    ends = np.where(changes.any(axis=1), [trials[every, first], trials[every, first + 1]], np.nan)
    return close_in(lambda rows, cuts: test(points[rows], cuts) == held[rows, 0], every, ends, rounds, whole=whole)


def size_from_which_on(holds: Test, points: Indices, falling: Floats) -> Floats:
    """For each point, the whole size just above the greatest that misses along its row of falling ones.

    If none misses, it is the row's last.
    """
    falling = np.round(falling)
    if not len(points):
        return np.empty(0)
    held = holds(points[:, None], falling)
    every = np.arange(len(points))
    miss = held.argmin(axis=1)
    before = np.c_[falling[:, 0] + 1, falling]
    ends = np.where(held.all(axis=1), falling[:, -1], [before[every, miss], falling[every, miss]])
    return np.asarray(close_in(holds, points, ends, 20, whole=True)[0])
