"""Intervals and p-values that agree: both come from the limits of a contrast as a function of the region's radius."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtr, stdtrit

from dxunc.checks import Floats
from dxunc.model.measures import RATIO
from dxunc.questions.computation import Computation
from dxunc.results.estimate import Estimate

_FURTHEST = 40.0  # a radius beyond which p is 0
_TOLERANCE = 1e-4
_MOST_STEPS = 30


@dataclass(frozen=True, eq=False)
class PValues:
    """The p-values of a computation's contrasts: 1 less the level at which the interval first holds no difference.

    They take a search, and so are found when they are first read.
    """

    computation: Computation
    estimates: Mapping[str, Estimate]

    def of(self, name: str) -> Floats:
        return self._all[list(self.estimates).index(name)]

    def _from_no_difference(self, rows: Floats) -> Floats:
        """Contrasts on the scale on which no difference is 0."""
        measures = zip(self.computation.selection.measures, rows, strict=True)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.stack([np.log(row) if measure.bounds == RATIO else row for measure, row in measures])

    def _stacked(self, field: str) -> Floats:
        """A field of all the measures, on the computation's own points."""
        shape = self.computation.shape
        rows = np.stack([estimate.computed[field] for estimate in self.estimates.values()])
        there = map(slice, shape or (1,) * (rows.ndim - 1))
        return rows[(slice(None), *there)].reshape(len(rows), *shape)

    @cached_property
    def _all(self) -> Floats:
        dof = self._stacked("dof")
        radius = self._radius(self._from_no_difference(self._stacked("value")), dof)
        is_unbounded = (self._stacked("lower") <= 0) & (self._stacked("upper") == np.inf)
        return np.where(np.isnan(self._stacked("u_combined")) & ~is_unbounded, np.nan, 2 * stdtr(dof, -radius))

    def _radius(self, value: Floats, dof: Floats) -> Floats:
        """The coverage factor at which the limit on the side of 0 reaches 0.

        That limit is nearly linear in the radius, so secant steps find it in a few tries. They start from the interval
        at the level and stay within a bracket, so p is below 1 - level exactly where that interval leaves out 0.
        """
        radius = -stdtrit(dof, (1 - self.computation.level) / 2)
        searching = abs(value) > 0
        inside = np.zeros(value.shape)
        outside = np.maximum(_FURTHEST, 2 * radius)
        before = inside
        gap_before = abs(value)
        for _ in range(_MOST_STEPS):
            if not searching.any():
                break
            fields = self.computation.fields(np.asarray(searching.any(axis=0)), radius)
            gap = np.where(value > 0, self._from_no_difference(fields.lower), -self._from_no_difference(fields.upper))
            inside = np.where(gap > 0, radius, inside)
            outside = np.where(gap > 0, outside, radius)
            with np.errstate(all="ignore"):
                secant = radius - gap * (radius - before) / (gap - gap_before)
            usable = (inside <= secant) & (secant <= outside) & np.isfinite(gap_before)
            following = np.where(searching, np.where(usable, secant, (inside + outside) / 2), radius)
            searching = searching & (abs(following - radius) > _TOLERANCE)
            before = radius
            gap_before = gap
            radius = following
        return np.where(abs(value) > 0, radius, 0)


class DrawnPValues:
    """The same from Monte Carlo: twice the share of the draws on the far side of no difference."""

    def __init__(self, computation: Computation) -> None:
        measures = computation.selection.measures
        self._names = [measure.name for measure in measures]
        self._shape = computation.shape
        self._no_difference = np.array([[float(measure.bounds == RATIO)] for measure in measures])
        self._counts = np.ones((3, len(measures), math.prod(self._shape)))

    def watch(self, point: int, draws: Floats) -> None:
        sides = draws <= self._no_difference, draws >= self._no_difference, ~np.isnan(draws)
        self._counts[..., point] += np.sum(sides, axis=-1)

    def of(self, name: str) -> Floats:
        below, above, valid = self._counts[:, self._names.index(name)]
        return np.where(valid > 1, np.minimum(2 * np.minimum(below, above) / valid, 1), np.nan).reshape(self._shape)
