"""Intervals and p-values that agree: both come from the limits of a contrast as a function of the region's radius."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.optimize.elementwise import find_root
from scipy.special import stdtr, stdtrit

from dxunc.checks import Floats

Limits = Callable[[Floats, NDArray[np.bool_]], tuple[Floats, Floats]]
"""The lower and upper limits at an array of radii. Only those that the mask marks need be right."""

_LEAST, _MOST = 1e-6, 40.0


def radius_of(level: float, dof: Floats) -> Floats:
    """The coverage factor."""
    return np.asarray(-stdtrit(dof, (1 - level) / 2))


def p_values(limits: Limits, value: Floats, dof: Floats, level: float) -> Floats:
    """1 less the level at which the interval first holds 0.

    The search starts from the interval at `level`, so p is below 1 - level exactly where that leaves out 0.
    """
    start, places = radius_of(level, dof), np.arange(value.size).reshape(value.shape)

    def gap(radius: Floats, place: NDArray[np.intp]) -> Floats:
        """How far the interval stays from 0, kept finite."""
        radii, wanted, place = start.copy(), np.zeros(value.shape, bool), place.astype(np.intp)
        radii.flat[place], wanted.flat[place] = radius, True
        lower, upper = limits(radii, wanted)
        return np.arctan(np.nan_to_num(np.where(value > 0, lower, -upper), nan=-1).flat[place])

    apart = gap(start, places) > 0
    ends = np.where(apart, start, _LEAST), np.where(apart, np.maximum(_MOST, 2 * start), start)
    found = find_root(gap, ends, args=(places,), tolerances={"xatol": 1e-4, "fatol": 1e-8}, maxiter=40)
    radius = np.where(np.isnan(found.x), np.where(apart, ends[1], 0), found.x)  # NaN: 0 is never, or always, held
    p = 2 * stdtr(dof, -np.where(abs(value) > 0, radius, 0))
    return np.asarray(np.where(apart, np.minimum(p, np.nextafter(1 - level, 0)), np.maximum(p, 1 - level)))
