"""Limits on a large grid from a search at a few of its points.

A posterior's limits are searched for at each point, but their distance from the value, on the measure's own scale, is
smooth in the result, the prior and any other override. So they are searched for on a coarse lattice of nodes, and
interpolated by a parabola through each cell's ends and middle. That is not safe where the search changes from one top
to another, or the measure ends. The nodes' differences show such cells, and there every point is searched.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from dxunc.checks import Floats

Bounds = tuple[float, float]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]
Search = Callable[[Mapping[str, Floats]], Sequence[Mapping[str, Floats]]]
"""Each measure's value and limits along a list of points, from each override's values there."""

FEWEST_POINTS = 2**15
_SHORTEST_AXIS = 64
_MOST_CELLS = {1: 1019, 2: 90, 3: 16}  # along each override, by the number of those that are interpolated
_TOLERANCE = 5e-4  # of the interval's width
_SMALL_DISTANCE = 0.05  # over which a measure's scale is about straight
_NEAR_A_BOUND = 1e-10  # so close to a bound other than 0, a value has too few digits to carry a limit
_SIDES = ("lower", "upper")


class _Ruler(NamedTuple):
    """One override's nodes, and for each of its values the cell and the weights of that cell's three nodes."""

    nodes: Floats
    cell: Indices
    weights: tuple[Floats, Floats, Floats]

    @classmethod
    def of(cls, values: Floats, cells: int) -> Self:
        """The nodes are evenly spaced, and by their logs if all values are positive. The weights are Lagrange's."""
        low, high = values.min(), values.max()
        scale, spaced = (np.log, np.geomspace) if low > 0 else (np.asarray, np.linspace)
        position = (scale(values) - scale(low)) * (cells / (scale(high) - scale(low)))
        cell = np.minimum(position.astype(np.intp), cells - 1)
        t = 2 * (position - cell) - 1  # from -1 to 1
        return cls(spaced(low, high, 2 * cells + 1), cell, (t * (t - 1) / 2, 1 - t * t, t * (t + 1) / 2))


def _on_scale(value: Floats, bounds: Bounds) -> Floats:
    """Log-odds between two bounds, and a log beside one."""
    low, high = bounds
    if np.isinf(low) and np.isinf(high):
        return value
    return np.log((value - low if low > -np.inf else 1) / (high - value if high < np.inf else 1))


def _moved(value: Floats, distance: Floats, bounds: Bounds) -> Floats:
    """The number that lies so far from the value on its scale."""
    low, high = bounds
    if np.isinf(low) and np.isinf(high):
        return value + distance
    if np.isinf(low):
        return high - (high - value) * np.exp(-distance)
    above_low = (value - low) * np.exp(distance)
    return low + (above_low if np.isinf(high) else (high - low) * above_low / (above_low + (high - value)))


def _distances(at_nodes: Mapping[str, Floats], bounds: Bounds) -> Floats:
    """From the value to each limit, along a first axis. A limit on a bound has none, which makes its cells rough."""
    value = at_nodes["value"]
    ends = np.stack([at_nodes[side] for side in _SIDES])
    distances = np.where(ends == value, 0, _on_scale(ends, bounds) - _on_scale(value, bounds))
    has_digits = np.all([abs(value - bound) >= _NEAR_A_BOUND * abs(bound) for bound in bounds], axis=0)
    return np.where(has_digits | (ends == value).all(axis=0) | np.isnan(ends), distances, np.inf)


def _allowed_errors(at_nodes: Mapping[str, Floats], bounds: Bounds) -> Floats:
    """The error in each of the `_distances` that moves its limit by the tolerance."""
    ends = np.stack([at_nodes[side] for side in _SIDES])
    slopes = (_moved(ends, np.asarray(_SMALL_DISTANCE), bounds) - ends) / _SMALL_DISTANCE
    return np.fmin(_TOLERANCE * (ends[1] - ends[0]) / abs(slopes), _SMALL_DISTANCE)


def _rough_nodes(distances: Floats, allowed: Floats, axes: Sequence[int]) -> Mask:
    """Where a parabola may miss: by a sixteenth of the third difference, or by a jump, a third of the fourth.

    The first counts twice, since the misses along several axes add up.
    """
    is_rough = np.isinf(distances)
    for axis, (order, share) in itertools.product(axes, ((3, 1 / 8), (4, 1 / 3))):
        widths = [(0, 0)] * distances.ndim
        widths[axis + 1] = order // 2, order - order // 2
        difference = np.pad(abs(np.diff(distances, order, axis + 1)), widths, "edge")
        np.moveaxis(difference, axis + 1, 0)[[0, -1]] *= order - 1  # a jump at either end shows only once
        is_undefined = sliding_window_view(np.isnan(distances), order + 1, axis + 1).all(axis=-1)
        is_rough |= ~(share * difference <= allowed) & ~np.pad(is_undefined, widths, "edge")
    return is_rough[0] | is_rough[1]


def _by_cell(flags: Mask, axis: int) -> Mask:
    """Whether any of a cell's three nodes along the axis is flagged."""
    along = np.moveaxis(flags, axis, 0)
    return np.moveaxis(along[:-2:2] | along[1::2] | along[2::2], 0, axis)


def _interpolated(table: Floats, axis: int, rulers: Sequence[_Ruler]) -> Floats:
    """From the rulers' lattice, which lies flat along the axis, to their values."""
    lattice = [len(ruler.nodes) for ruler in rulers]
    first = np.ravel_multi_index([2 * ruler.cell for ruler in rulers], lattice)
    table = np.moveaxis(table, axis, -1)
    total = np.zeros((*table.shape[:-1], len(first)))
    for node in itertools.product(range(3), repeat=len(rulers)):
        term = table[..., np.ravel_multi_index(node, lattice) :].take(first, axis=-1)
        term *= reduce(np.multiply, (ruler.weights[index] for ruler, index in zip(rulers, node, strict=True)))
        total += term
    return np.moveaxis(total, -1, axis)


def _without_ties(points: Mapping[str, Floats]) -> tuple[dict[str, Floats], Indices]:
    """The distinct points, and the place of each given one among them. Rounded results have many ties."""
    order = np.lexsort(list(points.values()))
    is_new = np.append(True, np.any([np.diff(values[order]) != 0 for values in points.values()], axis=0))
    places = np.empty_like(order)
    places[order] = np.cumsum(is_new) - 1
    return {name: values[order[is_new]] for name, values in points.items()}, places


class Lattice(NamedTuple):
    """For each axis of a grid: the overrides that vary along it, and their rulers, or none if it is kept whole."""

    columns: Sequence[Mapping[str, Floats]]
    rulers: Sequence[Sequence[_Ruler]]

    @classmethod
    def of(cls, columns: Sequence[Mapping[str, Floats]]) -> Self | None:
        """A lattice for the longest axes, which may have three overrides in all. None if there would be no gain."""
        lengths = [len(next(iter(of_axis.values()), ())) for of_axis in columns]
        chosen: list[int] = []
        count = 0
        for axis in np.argsort(lengths)[::-1]:
            spreads = [np.ptp(values) for values in columns[axis].values()]
            varies = all(0 < spread < np.inf for spread in spreads)
            if lengths[axis] >= _SHORTEST_AXIS and varies and count + len(spreads) in _MOST_CELLS:
                chosen.append(axis)
                count += len(spreads)
        if not chosen or min(lengths) == 0:
            return None

        def rulers_of(axis: int) -> list[_Ruler]:
            cells = min(_MOST_CELLS[count], int((lengths[axis] / 2.5) ** (1 / len(columns[axis])) / 2))
            return [_Ruler.of(values, max(cells, 2)) for values in columns[axis].values()]

        return cls(columns, [rulers_of(axis) if axis in chosen else [] for axis in range(len(columns))])

    def _points(self, indices: Sequence[Indices]) -> dict[str, Floats]:
        """The overrides at the grid's points that have these indices."""
        along = zip(self.columns, indices, strict=True)
        return {name: values[index] for of_axis, index in along for name, values in of_axis.items()}

    def _nodes(self) -> tuple[dict[str, Floats], list[tuple[int, ...]]]:
        """The overrides at every node, and for each axis of the grid its part of the lattice's shape."""
        columns, shapes = [], []
        for of_axis, rulers in zip(self.columns, self.rulers, strict=True):
            crossed = np.meshgrid(*(ruler.nodes for ruler in rulers), indexing="ij") or list(of_axis.values())
            columns.append(dict(zip(of_axis, map(np.ravel, crossed), strict=True)))
            shapes.append(crossed[0].shape)
        indices = np.indices([math.prod(shape) for shape in shapes]).reshape(len(shapes), -1)
        return self._replace(columns=columns)._points(list(indices)), shapes

    def _rough_points(self, distances: Floats, allowed: Floats, shapes: Sequence[tuple[int, ...]]) -> Mask:
        """The grid's points that lie in a cell with a rough node."""
        is_ruled = [bool(rulers) for rulers, shape in zip(self.rulers, shapes, strict=True) for _ in shape]
        axes = np.flatnonzero(is_ruled).tolist()
        lattice = 2, *itertools.chain(*shapes)
        is_rough = _rough_nodes(distances.reshape(lattice), allowed.reshape(lattice), axes)
        is_rough = reduce(_by_cell, axes, is_rough)
        cells = [
            tuple(ruler.cell for ruler in rulers) or (np.arange(shape[0]),)
            for rulers, shape in zip(self.rulers, shapes, strict=True)
        ]
        after = range(len(cells) - 1, -1, -1)
        placed = (cell.reshape(-1, *[1] * later) for later, group in zip(after, cells, strict=True) for cell in group)
        return is_rough[*placed]

    def limits(self, search: Search, values: Sequence[Floats], bounds: Sequence[Bounds]) -> list[dict[str, Floats]]:
        """Each measure's limits on the grid, where it has these `values`."""
        nodes, shapes = self._nodes()
        is_rough = np.zeros(values[0].shape, bool)
        by_measure = []
        for at_nodes, value, its_bounds in zip(search(nodes), values, bounds, strict=True):
            with np.errstate(all="ignore"):
                distances = _distances(at_nodes, its_bounds).reshape(2, *map(math.prod, shapes))
                is_rough |= self._rough_points(distances, _allowed_errors(at_nodes, its_bounds), shapes)
                for axis, rulers in enumerate(self.rulers):
                    distances = _interpolated(distances, axis + 1, rulers) if rulers else distances
                lower, upper = _moved(value, distances, its_bounds)
            by_measure.append({"lower": np.minimum(lower, value), "upper": np.maximum(upper, value)})
        if is_rough.any():
            distinct, places = _without_ties(self._points(is_rough.nonzero()))
            for ends, searched in zip(by_measure, search(distinct), strict=True):
                for side in _SIDES:
                    ends[side][is_rough] = searched[side][places]
        return by_measure
