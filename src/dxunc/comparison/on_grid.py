"""The grid that two tests share, and the measures' contrasts on it."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np
from jax import Array
from jaxtyping import PyTree
from numpy.typing import NDArray

from dxunc.checks import Floats
from dxunc.comparison import contrasts, p_values
from dxunc.comparison.cells import Cells
from dxunc.comparison.joint_errors import JointErrors, Relation
from dxunc.comparison.pairs import Overrides
from dxunc.comparison.result import Found
from dxunc.grid import padding
from dxunc.grid.axes import Grid
from dxunc.grid.kernel import Task, call
from dxunc.model.axes import STUDY_AXES
from dxunc.model.measures import Measure
from dxunc.model.pipeline.budget import Line
from dxunc.model.setting import Setting
from dxunc.propagation import montecarlo
from dxunc.propagation.intervals import Fields
from dxunc.results.request import Request

_BLOCK = 64
"""On a CPU all grids are cut into blocks of this many points, so that they share one compilation."""

_FEW_POINTS = 2000
"""Up to this many points, optimising the machine code takes longer than it saves."""

_UNBOUNDED = 20
"""The search steps just off a cell of 0. A ratio of such cells whose limit is beyond e to this power has none."""

_OF_ONE_TEST = {"threshold", *STUDY_AXES} - {"prior", "prevalence"}


class JointGrid:
    """A call's overrides. One whose name ends in _1 or _2 is that test's alone, and any other is for both.

    Attributes:
        given: Each test's overrides, under the names that `dx.accuracy` takes.
    """

    def __init__(self, given: Mapping[str, Any]) -> None:
        self._order, self._names = list(given), (dict[str, str](), dict[str, str]())
        for name in given:
            alone = name[-2:] in ("_1", "_2") and name[:-2] in _OF_ONE_TEST
            if alone and name[:-2] in given:
                raise ValueError(f"{name} and {name[:-2]}, which is for both tests, were both given. Keep one.")
            for names in [self._names[int(name[-1]) - 1]] if alone else self._names:
                names[name[:-2] if alone else name] = name
        self.given = [{own: given[name] for own, name in names.items()} for names in self._names]
        self.axes: dict[str, Floats] = {}

    def lay_out(self, grids: Sequence[Grid]) -> None:
        """Take the axes, in the order written, from each test's checked grid."""
        axes = {
            names[own]: values
            for names, grid in zip(self._names, grids, strict=True)
            for own, values in grid.axes.items()
        }
        self.axes = {name: axes[name] for name in self._order if name in axes}

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    def placed(self, test: int, grid: Grid, array: Any) -> Floats:
        """A number, or an array over the axes of a test's own grid, as an array that broadcasts to this one."""
        own = [self._names[test][name] for name in grid.axes] if np.ndim(array) else []
        return np.expand_dims(array, [index for index, name in enumerate(self.axes) if name not in own])

    def overrides(self, requests: Sequence[Request]) -> Overrides:
        grids = enumerate(request.grid for request in requests)
        return [{name: self.placed(test, grid, own) for name, own in grid.overrides().items()} for test, grid in grids]


def _kernel(
    function: Callable[..., PyTree], relation: Relation, settings: Sequence[Setting], cells: Cells | None, *rest: Array
) -> PyTree:
    return function(JointErrors(settings, cells, relation), *rest)


def _draw(measures: Sequence[Measure], count: int, errors: JointErrors, seed: Array) -> tuple[Array, list[Array]]:
    return contrasts.draw(measures, errors, montecarlo.batch_key(seed), count)


class Contrasts:
    """Differences and ratios, as `fields` and `p_value` with a first axis of measures and then the grid's.

    Args:
        requests: Each test's own question, with the same measures and level.
        overrides: Each test's overrides on the grid.
        cells: For tests that were sampled together, their cells on the grid.

    Attributes:
        simulated: Under Monte Carlo, its summary of the draws.
    """

    def __init__(
        self, requests: Sequence[Request], overrides: Overrides, cells: Cells | None, relation: Relation
    ) -> None:
        self._requests, self._overrides, self._cells, self._relation = requests, overrides, cells, relation
        self._level, self._selection, run = requests[0].level, requests[0].selection, requests[0].simulation
        self._shape = np.broadcast_shapes(*(np.shape(value) for own in overrides for value in own.values()))
        self._ratios = np.array([[contrasts.is_ratio(own)] for own in self._selection.measures])
        self.simulated: montecarlo.Summary | None = None
        if run is not None:
            found = [self._simulate(point, run) for point in range(math.prod(self._shape))]
            self.simulated, p_value = jax.tree.map(lambda *own: self._on_grid(np.stack(own, axis=1)), *found)
            self.fields, self.p_value = self.simulated.fields, p_value
            return
        normal = p_values.radius_of(self._level, np.full((len(self._ratios), math.prod(self._shape)), np.inf))
        first = self._at_zero_cells(self._run(normal, np.ones(normal.shape, bool)))
        stretched = np.isfinite(first.dof)
        ends = self._limits(p_values.radius_of(self._level, first.dof), stretched)
        self._contrasts = _where(stretched, first, lower=ends[0], upper=ends[1])
        self.fields = Fields(*map(self._on_grid, _with_ratios(self._ratios, self._contrasts)))

    def _on_grid(self, array: Floats) -> Floats:
        return array.reshape(-1, *self._shape)

    @cached_property
    def p_value(self) -> Floats:
        p = p_values.p_values(self._limits, self._contrasts.value, self._contrasts.dof, self._level)
        return self._on_grid(np.where(np.isnan(self._contrasts.lower), np.nan, p))

    def found(self, row: int) -> Found:
        """One measure's part."""
        fields, drawn = Fields(*(own[row] for own in self.fields)), self.simulated
        simulated = () if drawn is None else (Fields(*(own[row] for own in drawn.error)), drawn.invalid[row])
        return Found(fields, partial(self._p_value, row), partial(self._budget, row), simulated)

    def _p_value(self, row: int) -> Floats:
        return self.p_value[row]

    def _at(self, points: NDArray[np.intp] | int) -> tuple[list[Setting], Cells | None]:
        """Both tests' settings and the cells, at one point or along a list of them."""
        index = np.unravel_index(points, self._shape) if self._shape else ()

        def there(array: Floats) -> Floats:
            return array[tuple(i % n for i, n in zip(index, array.shape, strict=False))] if np.ndim(array) else array

        grids = (
            dataclasses.replace(request.grid, fixed=jax.tree.map(there, dict(own)), axes={})
            for request, own in zip(self._requests, self._overrides, strict=True)
        )
        return [grid.setting() for grid in grids], jax.tree.map(there, self._cells)

    def _blocks(self, points: NDArray[np.intp]) -> Iterator[NDArray[np.intp]]:
        length = padding.block_length(math.prod(self._shape), _BLOCK) if self._shape else 1
        return (points.take(start + np.arange(length), mode="clip") for start in range(0, len(points), length))

    def _task(self, key: tuple[object, ...], function: Callable[..., PyTree], **options: bool) -> Task:
        return Task(("compare", self._relation, *key), partial(_kernel, function, self._relation), **options)

    def _at_zero_cells(self, found: Fields[Floats]) -> Fields[Floats]:
        """Tests that never disagree do not differ. Otherwise a ratio of 0 or infinity is infinitely uncertain."""
        if self._cells is not None and self._relation.same_patients:
            counts = np.broadcast_to(self._cells.counts, (*self._shape, 2, 4)).reshape(-1, 2, 4)
            alike = (counts[..., 1:3].sum(axis=(1, 2)) == 0) & counts.sum(axis=2).all(axis=1)
            alike, measured = alike & (np.isnan(found.value) | (found.value == 0)), np.nan_to_num(found.u_measurement)
            found = _where(alike, found, value=0, u_sampling=0, u_measurement=measured, u_combined=measured)
        width = np.nan_to_num(found.upper, posinf=0) - np.nan_to_num(found.lower, neginf=0)
        noise = found.u_sampling < 1e-12 * width  # what rounding leaves of 0 when one cell holds a whole group
        found = _where(noise, found, u_sampling=0, u_combined=found.u_measurement)
        assay = np.inf if self._relation.assayed else 0
        found = _where(np.isinf(found.value), found, u_sampling=np.inf, u_measurement=assay, u_combined=np.inf)
        dof = np.broadcast_to(np.inf if self._cells is None else self._cells.dof, self._shape).ravel()
        return _where(~(found.dof > 0) | (found.u_combined == 0), found, dof=dof)

    def _limits(self, radius: Floats, wanted: NDArray[np.bool_]) -> tuple[Floats, Floats]:
        found = self._run(radius, wanted)
        return found.lower, found.upper

    def _run(self, radius: Floats, wanted: NDArray[np.bool_]) -> Fields[Floats]:
        """The contrasts at the points where any measure is wanted, and NaN elsewhere."""
        function = partial(contrasts.estimate, self._selection.measures)
        task = self._task(("limits", self._selection), function, unoptimised=radius.shape[1] <= _FEW_POINTS)
        whole = np.full((len(Fields._fields), *radius.shape), np.nan)
        for block in self._blocks(np.flatnonzero(wanted.any(axis=0))):
            whole[..., block] = np.broadcast_arrays(*call(task, *self._at(block), radius[:, block]))
        found = Fields(*whole)
        for limit in (found.lower, found.upper):
            limit[~np.isfinite(found.value) & (abs(limit) > _UNBOUNDED)] *= np.inf
        return found

    def _simulate(self, point: int, run: montecarlo.Simulation) -> tuple[montecarlo.Summary, Floats]:
        """One point's summary, and its p-values: twice the share of the draws on the far side of no difference."""
        function = partial(_draw, self._selection.measures, run.batch_size)
        task = self._task(("draws", self._selection, run.batch_size), function, quick_to_compile=True)
        tally, sides, at = montecarlo.Tally(self._level), np.ones((3, len(self._ratios))), self._at(point)
        for number in range(run.batches):
            value, parts = call(task, *at, montecarlo.batch_seed(run.seed, number))
            tally.add(*parts)
            sides += np.sum([parts[2] <= self._ratios, parts[2] >= self._ratios, ~np.isnan(parts[2])], axis=-1)
        return tally.summary(value[:, 0]), np.minimum(2 * sides[:2].min(axis=0) / sides[2], 1)

    def _budget(self, row: int) -> dict[tuple[str, str], Line]:
        """One measure's budget by (part, input), as arrays of the grid's shape."""
        one, size = self._selection.split()[row], math.prod(self._shape)
        task = self._task(("budget", one), partial(contrasts.budget_lines, one.measures[0]), unoptimised=True)
        blocks = list(self._blocks(np.arange(size)))

        def joined(*parts: Floats) -> Floats:
            return self._on_grid(np.hstack([np.broadcast_to(own, (1, len(blocks[0]))) for own in parts])[:, :size])[0]

        return dict(jax.tree.map(joined, *(call(task, *self._at(block), block) for block in blocks)))


def _where(which: NDArray[np.bool_], found: Fields[Floats], **there: float | Floats) -> Fields[Floats]:
    """The fields, with other values for some of them at some points."""
    return found._replace(**{name: np.where(which, own, getattr(found, name)) for name, own in there.items()})


def _with_ratios(ratios: NDArray[np.bool_], found: Fields[Floats]) -> Fields[Floats]:
    """The fields, with ratios in place of their logarithms in some rows."""
    with np.errstate(over="ignore"):
        ends = {name: np.exp(getattr(found, name)) for name in ("value", "lower", "upper")}
    parts = {name: getattr(found, name) for name in ("u_sampling", "u_measurement", "u_combined")}
    parts = {name: u * np.where(np.isinf(u) | (u == 0), 1, ends["value"]) for name, u in parts.items()}
    return _where(ratios, found, **ends, **parts)
