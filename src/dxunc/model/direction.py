"""The direction of a test: which side of the threshold is positive, and what a result on the threshold is."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dxunc.checks import Floats

POSITIVE = {"higher": "at or above", "lower": "at or below", "above": "above", "below": "below"}
"""For each direction, where a positive result lies from the threshold."""

DIRECTIONS = tuple(POSITIVE)
OPPOSITE = {"higher": "lower", "lower": "higher", "above": "below", "below": "above"}


def sign_of(direction: str) -> int:
    """1 where a high result is positive, and -1 where a low one is."""
    return 1 if direction in ("higher", "above") else -1


def is_strict(direction: str) -> bool:
    """Whether a result on the threshold is negative."""
    return direction in ("above", "below")


def side_of(direction: str) -> str:
    """The direction with the same positive side that takes in the threshold: "higher" or "lower"."""
    return "higher" if sign_of(direction) > 0 else "lower"


def ties_go_up(direction: str) -> bool:
    """Whether a result on the threshold is classed with the results above it."""
    return direction in ("higher", "below")


def is_positive(results: ArrayLike, threshold: ArrayLike, direction: str) -> NDArray[np.bool_]:
    """Which measured results are positive."""
    beyond = sign_of(direction) * np.subtract(results, threshold)
    return beyond > 0 if is_strict(direction) else beyond >= 0


def next_number(values: Floats, side: int | NDArray[np.int8]) -> Floats:
    """The floats just above (side 1) or below (side -1). Beside 0 they are not denormal, which XLA would read as 0."""
    return values + side * np.maximum(np.spacing(np.abs(values)), 1e-300)
