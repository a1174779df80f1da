"""Where first-order propagation fails: an output that is undefined, has no slope, or moves although its slope is 0."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

from dxunc.checks import Floats
from dxunc.gum.inputs import Input
from dxunc.text.doubt import Doubt

Mask = NDArray[np.bool_]
FIRST_ORDER = "first_order"
"""The kind of doubt that says that the first-order uncertainty is wrong."""


def unseen_moves(
    evaluate: Callable[[dict[str, Floats]], Floats],
    inputs: Mapping[str, Input],
    value: Floats,
    slopes: dict[str, Floats],
) -> dict[str, Floats]:
    """For each input with next to no slope, how far one u of it moves each output, alone or with another.

    A slope that is NaN although its input moves nothing is set to 0 in `slopes`. That is 0 times infinity, as for y
    in sqrt(x y) at an exact x = 0.
    """

    def change(steps: Mapping[str, int]) -> Floats:
        moved = {name: np.asarray(given.value + steps.get(name, 0) * given.u) for name, given in inputs.items()}
        return evaluate(moved) - value

    uncertain = [name for name, given in inputs.items() if np.any(given.u > 0)]
    up = {name: change({name: 1}) for name in uncertain}
    unseen = {}
    for name in uncertain:
        moves = np.fmax(abs(up[name]), abs(change({name: -1})))
        slopes[name] = np.where(np.isnan(slopes[name]) & (moves == 0), 0, slopes[name])
        if np.any(slopes[name] == 0):
            for other in set(uncertain) - {name}:
                together = abs(change({name: 1, other: 1}) - up[name] - up[other])
                moves = np.where(slopes[name] == 0, np.fmax(moves, together), moves)
        flat = (abs(slopes[name]) * inputs[name].u < 0.1 * moves) & (moves > 1e-14 * abs(value))
        unseen[name] = np.where(flat, moves, 0)
    return unseen


def warnings_of(name: str, value: Floats, u: Floats, unseen: Mapping[str, Floats], missing: Mask) -> tuple[Doubt, ...]:
    """The warnings about one output. Points with a `missing` input get none."""

    def first(points: Mask) -> tuple[int, ...]:
        return tuple(map(int, np.unravel_index(np.argmax(points), points.shape)))

    def where(points: Mask) -> str:
        index = ", ".join(map(str, first(points)))
        return f"{points.sum():,} of {points.size:,} points (the first at index {index})" if index else ""

    doubts = []
    at_values = "the inputs' values"
    advice = 'Use method="montecarlo" on such a point alone.' if value.ndim else 'Use method="montecarlo".'
    if np.any(undefined := ~np.isfinite(value) & ~missing):
        finding = f"{name} is undefined at {where(undefined) or at_values}."
        doubts.append(Doubt("undefined", finding, "Check the function's domain."))
    if np.any(steep := np.isnan(u) & np.isfinite(value) & ~missing):
        finding = f"{name} has no finite slope at {where(steep) or at_values}, so first order gives no uncertainty."
        doubts.append(Doubt("undefined" if value.ndim else FIRST_ORDER, finding, advice))
    if flat := {cause: moves > 0.5 * u for cause, moves in unseen.items() if np.any(moves > 0.5 * u)}:
        points = np.logical_or.reduce(list(flat.values()))
        largest = max(moves[first(points)] for moves in unseen.values())
        place = where(points)
        finding = (
            f"{name} has a zero slope in {', '.join(flat)}{place and ' at ' + place}, yet one standard uncertainty "
            f"moves it by {largest:.2g}: the first-order u of {u[first(points)]:.2g} is too small."
        )
        doubts.append(Doubt(FIRST_ORDER, finding, advice))
    return tuple(doubts)
