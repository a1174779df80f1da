"""The measures' contrasts on a grid of two thresholds, a block of points at a time."""

import dataclasses
from collections.abc import Sequence
from functools import cached_property, partial

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from dxunc.analyses.request import Request
from dxunc.checks import Floats
from dxunc.comparison import inference, scores
from dxunc.grid import padding
from dxunc.grid.kernel import Task, call
from dxunc.model.measures import Measure
from dxunc.model.setting import Setting
from dxunc.propagation.autodiff import Real
from dxunc.propagation.combine import Uncertainty

_BLOCK = 64
"""All grids are cut into blocks of this many points, so that they share one compilation."""

_BRIEF = 2000
"""Up to this many points, optimising the machine code takes longer than it saves."""

_UNBOUNDED = 20
"""The search steps just off a cell of 0. A ratio of such cells whose limit is beyond e to this power has none."""


def _kernel(
    measures: Sequence[Measure],
    design: scores.Design,
    settings: Sequence[Setting],
    cells: Real | None,
    radius: Array,
) -> scores.Contrasts:
    tests = (
        scores.Unpaired(settings, design, radius) if cells is None else scores.Paired(settings, cells, design, radius)
    )
    return scores.contrasts(measures, tests, radius)


class AtThresholds:
    """Contrasts with a row for each measure and a column for each point.

    Args:
        requests: Each test's own question, with the same measures and level.
        thresholds: Each test's threshold at each point.
        cells: For paired tests, the numbers of patients by group, cell and point.
    """

    def __init__(self, requests: Sequence[Request], thresholds: Sequence[Floats], cells: Floats | None) -> None:
        self._requests, self._thresholds, self._cells = requests, thresholds, cells
        self._level, self._measures = requests[0].level, requests[0].selection.measures
        first, second = (own.grid.study for own in requests)
        self._design = scores.Design(
            tuple(own.method for own in requests),
            first.assay is not None or second.assay is not None,
            cells is None and first.prevalence is not None and bool(first.prevalence == second.prevalence),
        )
        shape = len(self._measures), len(thresholds[0])
        everywhere = np.ones(shape, bool)
        found = self._run(inference.radius_of(self._level, np.full(shape, np.inf)), everywhere)
        self.value, self.u = self._at_zero_cells(found.value, found.u)
        stretched = np.isfinite(self.u.dof)
        ends = self._limits(inference.radius_of(self._level, self.u.dof), stretched)
        self.lower, self.upper = np.where(stretched, ends, (found.lower, found.upper))

    @cached_property
    def p_value(self) -> Floats:
        p = inference.p_values(self._limits, self.value, self.u.dof, self._level)
        return np.where(np.isnan(self.lower), np.nan, p)

    def _at_zero_cells(self, value: Floats, u: Uncertainty) -> tuple[Floats, Uncertainty]:
        """A ratio of 0 or infinity is infinitely uncertain; but tests that never disagree do not differ."""
        if self._cells is not None:
            alike = (self._cells[:, 1:3].sum(axis=(0, 1)) == 0) & self._cells.sum(axis=1).all(axis=0)
            measured = np.nan_to_num(u.u_measurement)
            there = zip((0, 0, measured, measured), (value, *u[:3]), strict=True)
            value, *parts = (np.where(alike, *pair) for pair in there)
            u = Uncertainty(*parts, u.dof)
        assay = np.inf if self._design.assayed else 0
        parts = [np.where(np.isinf(value), *pair) for pair in zip((np.inf, assay, np.inf), u[:3], strict=True)]
        return value, Uncertainty(*parts, np.where(u.dof > 0, u.dof, np.inf))

    def _limits(self, radius: Floats, wanted: NDArray[np.bool_]) -> tuple[Floats, Floats]:
        found = self._run(radius, wanted)
        return found.lower, found.upper

    def _run(self, radius: Floats, wanted: NDArray[np.bool_]) -> scores.Contrasts:
        """The contrasts at the points where any measure is wanted, and NaN elsewhere."""
        grids, length = [own.grid for own in self._requests], 1 if radius.shape[1] == 1 else _BLOCK
        key = "compare", self._requests[0].selection, self._design
        task = Task(key, partial(_kernel, self._measures, self._design), brief=radius.shape[1] <= _BRIEF)
        whole = np.full((7, *radius.shape), np.nan)
        points = np.flatnonzero(wanted.any(axis=0))
        for start in range(0, len(points), length):
            block = padding.pad(points[start : start + length], length)
            settings = [
                dataclasses.replace(grid, fixed={}, axes={"threshold": own[block]}).setting()
                for grid, own in zip(grids, self._thresholds, strict=True)
            ]
            found = call(task, settings, None if self._cells is None else self._cells[..., block], radius[:, block])
            whole[..., block] = np.broadcast_arrays(*jax.tree.leaves(found))
        ends = whole[5:]  # a view
        unbounded = ~np.isfinite(whole[0]) & (abs(ends) > _UNBOUNDED)
        ends[unbounded] *= np.inf
        return scores.Contrasts(whole[0], Uncertainty(*whole[1:5]), whole[5], whole[6])
