"""Intervals and p-values that agree: both come from the limits of a contrast as a function of the region's radius."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtr, stdtrit

from dxunc.checks import Floats

Limits = Callable[[Floats, NDArray[np.bool_]], tuple[Floats, Floats]]
"""The lower and upper limits at an array of radii. Only those that the mask marks need be right."""

_FURTHEST, _TOLERANCE, _MOST_STEPS = 40.0, 1e-4, 30


def radius_of(level: float, dof: Floats) -> Floats:
    """The coverage factor."""
    return np.asarray(-stdtrit(dof, (1 - level) / 2))


def p_values(limits: Limits, value: Floats, dof: Floats, level: float) -> Floats:
    """1 less the level at which the interval first holds 0.

    The limit on the side of 0 is nearly linear in the radius, so secant steps find it in a few tries. They start
    from the interval at `level` and stay within a bracket, so p is below 1 - level exactly where that leaves out 0.
    """
    radius = radius_of(level, dof)
    searching = abs(value) > 0
    inside = np.zeros(value.shape)
    outside = np.maximum(_FURTHEST, 2 * radius)
    before = inside
    gap_before = abs(value)
    for _ in range(_MOST_STEPS):
        if not searching.any():
            break
        lower, upper = limits(radius, searching)
        gap = np.where(value > 0, lower, -upper)
        inside, outside = np.where(gap > 0, radius, inside), np.where(gap > 0, outside, radius)
        with np.errstate(all="ignore"):
            secant = radius - gap * (radius - before) / (gap - gap_before)
        usable = (inside <= secant) & (secant <= outside) & np.isfinite(gap_before)
        following = np.where(searching, np.where(usable, secant, (inside + outside) / 2), radius)
        searching = searching & (abs(following - radius) > _TOLERANCE)
        before, gap_before, radius = radius, gap, following
    return np.asarray(2 * stdtr(dof, -np.where(abs(value) > 0, radius, 0)))
