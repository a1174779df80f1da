"""The measures' contrasts on a grid of two thresholds, a block of points at a time."""

import dataclasses
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
from jax import Array
from numpy.typing import NDArray

from dxunc.checks import Floats
from dxunc.comparison import inference, scores
from dxunc.grid.kernel import Task, call
from dxunc.model.measures import Measure
from dxunc.model.setting import Setting
from dxunc.propagation.autodiff import Real
from dxunc.propagation.intervals import Fields
from dxunc.results.request import Request

_BLOCK = 64
"""All grids are cut into blocks of this many points, so that they share one compilation."""

_FEW_POINTS = 2000
"""Up to this many points, optimising the machine code takes longer than it saves."""

_UNBOUNDED = 20
"""The search steps just off a cell of 0. A ratio of such cells whose limit is beyond e to this power has none."""


def _kernel(
    measures: Sequence[Measure],
    design: scores.Design,
    settings: Sequence[Setting],
    cells: Real | None,
    radius: Array,
) -> Fields[Array]:
    tests = (
        scores.Unpaired(settings, design, radius) if cells is None else scores.Paired(settings, cells, design, radius)
    )
    return scores.contrasts(measures, tests, radius)


class AtThresholds:
    """Contrasts, as `fields` and `p_value` with a row for each measure and a column for each point.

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
        normal = inference.radius_of(self._level, np.full(shape, np.inf))
        found = self._at_zero_cells(self._run(normal, np.ones(shape, bool)))
        stretched = np.isfinite(found.dof)
        ends = self._limits(inference.radius_of(self._level, found.dof), stretched)
        lower, upper = np.where(stretched, ends, (found.lower, found.upper))
        self.fields = found._replace(lower=lower, upper=upper)

    @cached_property
    def p_value(self) -> Floats:
        p = inference.p_values(self._limits, self.fields.value, self.fields.dof, self._level)
        return np.where(np.isnan(self.fields.lower), np.nan, p)

    def _at_zero_cells(self, found: Fields[Floats]) -> Fields[Floats]:
        """Tests that never disagree do not differ. Otherwise a ratio of 0 or infinity is infinitely uncertain."""
        if self._cells is not None:
            alike = (self._cells[:, 1:3].sum(axis=(0, 1)) == 0) & self._cells.sum(axis=1).all(axis=0)
            measured = np.nan_to_num(found.u_measurement)
            found = _where(alike, found, value=0, u_sampling=0, u_measurement=measured, u_combined=measured)
        width = np.nan_to_num(found.upper, posinf=0) - np.nan_to_num(found.lower, neginf=0)
        noise = found.u_sampling < 1e-12 * width  # what rounding leaves of 0 when one cell holds a whole group
        found = _where(noise, found, u_sampling=0, u_combined=found.u_measurement)
        assay = np.inf if self._design.assayed else 0
        found = _where(np.isinf(found.value), found, u_sampling=np.inf, u_measurement=assay, u_combined=np.inf)
        return _where(~(found.dof > 0), found, dof=np.inf)

    def _limits(self, radius: Floats, wanted: NDArray[np.bool_]) -> tuple[Floats, Floats]:
        found = self._run(radius, wanted)
        return found.lower, found.upper

    def _run(self, radius: Floats, wanted: NDArray[np.bool_]) -> Fields[Floats]:
        """The contrasts at the points where any measure is wanted, and NaN elsewhere."""
        length, key = 1 if radius.shape[1] == 1 else _BLOCK, ("compare", self._requests[0].selection, self._design)
        task = Task(key, partial(_kernel, self._measures, self._design), unoptimised=radius.shape[1] <= _FEW_POINTS)
        whole, points = np.full((len(Fields._fields), *radius.shape), np.nan), np.flatnonzero(wanted.any(axis=0))
        for start in range(0, len(points), length):
            block = points.take(start + np.arange(length), mode="clip")
            settings = [
                dataclasses.replace(request.grid, fixed={}, axes={"threshold": own[block]}).setting()
                for request, own in zip(self._requests, self._thresholds, strict=True)
            ]
            cells = None if self._cells is None else self._cells[..., block]
            whole[..., block] = np.broadcast_arrays(*call(task, settings, cells, radius[:, block]))
        found = Fields(*whole)
        for limit in (found.lower, found.upper):
            limit[~np.isfinite(found.value) & (abs(limit) > _UNBOUNDED)] *= np.inf
        return found


def _where(which: NDArray[np.bool_], found: Fields[Floats], **there: float | Floats) -> Fields[Floats]:
    """The fields, with other values for some of them at some points."""
    return found._replace(**{name: np.where(which, own, getattr(found, name)) for name, own in there.items()})
