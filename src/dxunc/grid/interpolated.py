"""Limits on a long axis from a search at a few of its points.

A posterior's limits are searched for at each point, but their distance from the value, on the measure's own scale, is
smooth along an axis. So they are searched for at the ends and the middle of about a thousand cells, and interpolated
in each cell whose middle shows that this is safe. It is not where the search changes from one top to another, or the
measure ends. In those cells, and their neighbours, every point is searched.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from dxunc.checks import Floats

Bounds = tuple[float, float]
Search = Callable[[Floats], Sequence[Mapping[str, Floats]]]
"""Each measure's value and limits on the grid that has these places on the long axis."""

NODES = 2039
SHORTEST_AXIS = 2 * NODES
_TOLERANCE = 2e-4  # of the interval's width, at a cell's middle. The middle then halves the cell, too
_ROUNDING = 4 * np.finfo(float).eps
_NEAR_A_BOUND = 1e-10  # so close to a bound other than 0, a value has too few digits to carry a limit
_SIDES = ("lower", "upper")


def _nodes(places: Floats) -> Floats:
    """The ends of cells that hold about equally many places, with each cell's middle between them."""
    sample = np.concatenate([places[:: len(places) // SHORTEST_AXIS], [places.min(), places.max()]])
    ends = np.unique(np.quantile(sample, np.linspace(0, 1, NODES // 2 + 1)))
    return np.interp(np.arange(2 * len(ends) - 1) / 2, np.arange(len(ends)), ends)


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


def _distances(at_nodes: Mapping[str, Floats], bounds: Bounds) -> dict[str, Floats]:
    value = at_nodes["value"]
    return {
        side: np.where(at_nodes[side] == value, 0, _on_scale(at_nodes[side], bounds) - _on_scale(value, bounds))
        for side in _SIDES
    }


def _is_smooth(at_nodes: Mapping[str, Floats], distances: Mapping[str, Floats], bounds: Bounds) -> NDArray[np.bool_]:
    """For each cell along the last axis: whether its ends give its middle's limits, or it has none anywhere."""
    value, lower, upper = (at_nodes[name][..., 1::2] for name in ("value", *_SIDES))
    rounding = _ROUNDING * abs(value)
    smooth = upper - lower <= rounding
    smooth |= np.logical_and.reduce([abs(value - bound) >= _NEAR_A_BOUND * abs(bound) for bound in bounds])
    for side, searched in zip(_SIDES, (lower, upper), strict=True):
        between = (distances[side][..., :-2:2] + distances[side][..., 2::2]) / 2
        error = abs(_moved(value, between, bounds) - searched)
        smooth &= np.isfinite(between + distances[side][..., 1::2]) & (error <= _TOLERANCE * (upper - lower) + rounding)
    undefined = np.isnan(at_nodes["lower"]) & np.isnan(at_nodes["upper"])
    return smooth | (undefined[..., :-2:2] & undefined[..., 1::2] & undefined[..., 2::2])


def limits(
    search: Search, places: Floats, axis: int, values: Sequence[Floats], bounds: Sequence[Bounds]
) -> list[dict[str, Floats]]:
    """Each measure's limits, on a grid whose long `axis` has the `places`. `values` has each one's values there."""
    nodes = _nodes(places)
    position = np.interp(places, nodes, np.arange(len(nodes)))
    node_before = position.astype(np.intp)
    onwards = position - node_before
    is_rough = np.zeros(len(nodes) // 2, bool)
    by_measure = []
    for searched, value, its_bounds in zip(search(nodes), values, bounds, strict=True):
        at_nodes = {name: np.moveaxis(array, axis, -1) for name, array in searched.items()}
        value = np.moveaxis(value, axis, -1)
        ends = {}
        with np.errstate(all="ignore"):
            distances = _distances(at_nodes, its_bounds)
            is_rough |= ~_is_smooth(at_nodes, distances, its_bounds).all(axis=tuple(range(value.ndim - 1)))
            for side, held_by_value in zip(_SIDES, (np.minimum, np.maximum), strict=True):
                steps = np.diff(distances[side], append=distances[side][..., -1:])
                distance = distances[side].take(node_before, -1) + onwards * steps.take(node_before, -1)
                ends[side] = np.moveaxis(held_by_value(_moved(value, distance, its_bounds), value), -1, axis)
        by_measure.append(ends)
    with_neighbours = is_rough | np.roll(is_rough, 1) | np.roll(is_rough, -1)
    if is_rough.any() and len(again := np.flatnonzero(with_neighbours.take(node_before // 2, mode="clip"))):
        distinct, index = np.unique(places[again], return_inverse=True)
        for ends, searched in zip(by_measure, search(distinct), strict=True):
            for side in _SIDES:
                np.moveaxis(ends[side], axis, 0)[again] = np.moveaxis(searched[side], axis, 0)[index]
    return by_measure
