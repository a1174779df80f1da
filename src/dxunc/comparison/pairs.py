"""The rows behind two tests that were sampled together, and the cells that those rows fill at each point of a grid."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jax import Array
from numpy.typing import NDArray

from dxunc.checks import Floats
from dxunc.comparison.cells import CELLS, SIDES, Cells, calls
from dxunc.grid import padding
from dxunc.grid.kernel import Task, call
from dxunc.model.another_assay import AnotherAssay
from dxunc.model.axes import ANOTHER_ASSAY_AXES
from dxunc.model.counted.moved_counts import edge, rounding_step
from dxunc.model.crossing import chance_below
from dxunc.model.study import GROUPS
from dxunc.model.survey import Mask, Survey, ratio
from dxunc.reading.sample import Sample

Overrides = Sequence[Mapping[str, Any]]
"""Each test's threshold and other overrides, as numbers or as arrays with all of the grid's axes."""

_AT_ONCE = 2**18  # rows times points
_FEW = 4  # as for one test under another assay: a cell of about so few results keeps half the width of a plain count


@dataclass(frozen=True, eq=False)
class Pairs:
    """Each test's result in every row. For two sets of patients from one survey, it is NaN in the other's rows.

    A row stands for `counts` patients; or, with a `survey`, for its weight in that.
    """

    tests: tuple[Sample, Sample]
    diseased: Mask
    counts: Floats
    survey: Survey | None = None

    def _signed(self, test: int, sign: int) -> tuple[Floats, NDArray[np.int8]]:
        """The results and their censoring, turned so that the higher ones are positive."""
        return sign * self.tests[test].values, sign * self.tests[test].censored

    def table(self, thresholds: Sequence[Floats], signs: Sequence[int]) -> Floats:
        """The numbers of patients who had both tests, by group, cell, first threshold and second threshold.

        A patient is in no cell if a threshold leaves a censored result undecided.
        """
        first, second = (_reaches(*self._signed(i, signs[i]), signs[i] * np.atleast_1d(thresholds[i])) for i in (0, 1))
        groups = (self.counts * own for own in (self.diseased, ~self.diseased))
        return np.array([[_count(*pair, own) for pair in itertools.product(first, second)] for own in groups])

    def cells(self, overrides: Overrides, signs: Sequence[int], same_patients: bool) -> Cells:
        """The cells from each row's share in them, as a survey or another assay needs. They include the prevalence."""
        read = [{n: v for n, v in own.items() if n in ("threshold", *ANOTHER_ASSAY_AXES)} for own in overrides]
        shape = np.broadcast_shapes(*(np.shape(value) for own in read for value in own.values()))
        moments = []
        for first, second in zip(*(self._chances(i, signs[i], read[i], shape) for i in (0, 1)), strict=True):
            cells = [first[0], second[0], first[1], second[1]]
            if same_patients:
                both, decided = np.minimum(first[0], second[0]), np.add(*first) * np.add(*second)
                cells = [decided * own for own in (both, first[0] - both, second[0] - both, np.minimum(*cells[2:]))]
            moments.append(self._moments(np.stack(cells, axis=1)))
        totals, squares, floor = (
            np.concatenate(own).reshape(shape + own[0].shape[1:]) for own in zip(*moments, strict=True)
        )
        # An empty cell has no spread of its own, so it takes its unit from the floor alone.
        units = ratio(np.diagonal(squares, axis1=-2, axis2=-1), totals) + floor
        guarded = squares + np.eye(CELLS) * np.where(totals > 0, totals * floor, 1)[..., None]
        sizes = np.sqrt(np.diagonal(guarded, axis1=-2, axis2=-1))
        mixing = _root(guarded / sizes[..., None] / sizes[..., None, :])
        root = _root(squares)
        errors = {name: np.einsum("...i,...ij", own, root) for name, own in _slopes(totals, same_patients).items()}
        dof = math.inf if self.survey is None else self.survey.dof
        return Cells((totals / units).reshape(*shape, 2, 4), errors, dof, units.reshape(*shape, 2, 4), mixing)

    def _chances(
        self, test: int, sign: int, overrides: Mapping[str, Any], shape: tuple[int, ...]
    ) -> Iterator[tuple[Floats, Floats]]:
        """Each row's chance of being positive and of being negative, for some points at a time."""
        (values, censored), size = self._signed(test, sign), math.prod(shape)
        distinct, index = np.unique(np.nan_to_num(values), return_inverse=True)
        step, block = rounding_step(distinct), min(max(_AT_ONCE // len(values), 1), size)
        for start in range(0, size, block):
            at = {n: np.broadcast_to(v, shape).flat[start : start + block][:, None] for n, v in overrides.items()}
            threshold, whole = sign * at["threshold"], {n: padding.pad(v, block).reshape(-1, 1) for n, v in at.items()}
            positive = (values >= threshold) & (censored >= 0)
            negative = np.where(censored < 0, values <= threshold, values < threshold) & (censored <= 0)
            if (assay := AnotherAssay.of(whole)) is not None:
                padded = padding.pad(distinct, 1 << len(distinct).bit_length())
                chance = call(_CHANCE, padded, whole["threshold"], sign, step, assay)[: len(threshold), index]
                measured = (censored == 0) & ~np.isnan(values)
                positive, negative = np.where(measured, chance, positive), np.where(measured, 1 - chance, negative)
            yield 1.0 * positive, 1.0 * negative

    def _moments(self, shares: Floats) -> tuple[Floats, Floats, Floats]:
        """From the rows' shares by point and cell: the eight totals, their covariance, and a floor for their units.

        The covariance holds that of a Poisson number of rows or clusters, which changes no rate, and leaves the cells
        of independent patients uncorrelated. The floor widens the limits of a cell that only few show.
        """
        groups = self.diseased, ~self.diseased
        rows = np.concatenate([shares * own for own in groups], axis=1)
        if (survey := self.survey) is None:
            totals, squares = rows @ self.counts, (rows * self.counts) @ np.swapaxes(rows, 1, 2)
            return totals, squares, (1 - ratio(rows**2 @ self.counts, totals)) * _FEW / (totals + _FEW)
        totals, influence = survey.mean(rows)
        of_one = survey.spread().of_clusters if survey.tested is None else 1 / survey.tested.sum()
        squares = survey.covariance(influence) + totals[..., None] * totals[:, None] * of_one
        if survey.tested is not None:
            # A cell may hide patients as heavy as those of the other group who have the same results.
            weights = survey.weights * of_one
            own, both = (ratio(cells @ weights**2, cells @ weights) for cells in (rows, np.tile(shares, (2, 1))))
            heavy = np.maximum(both, of_one)
            return totals, squares, np.maximum(heavy - own, 1e-9 * of_one) * _FEW / (totals / heavy + _FEW)
        floors = []
        for group, share in zip(groups, (survey.prevalence, 1 - survey.prevalence), strict=True):
            rate = survey.rate(shares, group)
            floors.append(share * np.maximum(1 / rate.size - ratio(rate.u**2, rate.value * (1 - rate.value)), 0))
        return totals, squares, np.concatenate(floors, axis=1)


def _chance(results: Array, threshold: Array, sign: Array, step: Array, assay: AnotherAssay) -> Array:
    """The chance that another assay calls each result positive. The results are multiplied by the sign."""
    u = 0.0 if assay.added is None else assay.added.u(results)
    reported = results * assay.gain + sign * assay.offset
    return chance_below(reported, edge(threshold, sign, step), u, step * assay.gain)


_CHANCE = Task("chance of a positive result", _chance)


def _root(matrix: Floats) -> Floats:
    """The symmetric square root."""
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ np.swapaxes(vectors, -1, -2))


def _slopes(totals: Floats, same_patients: bool) -> dict[str, Floats]:
    """The derivatives, by the eight totals, of each test's rates and prevalence. Each is a part over a whole."""
    positive, negative = calls(np.eye(CELLS).reshape(CELLS, 2, 4), same_patients)
    tested, found = positive + negative, {}
    for test, side in enumerate(SIDES):
        shares = {f"{name}_rate": (positive[:, i, test], tested[:, i, test]) for i, name in enumerate(GROUPS)}
        shares["prevalence"] = tested[:, 0, test], tested[..., test].sum(axis=1)
        for name, (part, whole) in shares.items():
            size = (totals @ whole)[..., None]
            found[f"{side} {name}"] = ratio(part - ratio((totals @ part)[..., None], size) * whole, size)
    return found


def independent_cells(counts: Floats) -> Cells:
    """The cells of independent patients who each had both tests, from their numbers by point, group and cell."""
    totals = counts.reshape(*counts.shape[:-2], CELLS)
    errors = {name: own * np.sqrt(totals) for name, own in _slopes(totals, True).items() if name.endswith("rate")}
    return Cells(counts, errors, math.inf)


@dataclass(frozen=True)
class _Reach:
    """A result has a call, positive or negative, at the thresholds whose `places` are below its `reach`."""

    reach: NDArray[np.intp]
    places: NDArray[np.intp]


def _reaches(values: Floats, censored: NDArray[np.int8], thresholds: Floats) -> tuple[_Reach, _Reach]:
    """At which thresholds each result is known to be positive, and at which negative."""
    order = np.argsort(thresholds)
    rising, places = thresholds[order], np.argsort(order)
    met, passed = (np.searchsorted(rising, values, side) for side in ("right", "left"))
    negative = len(order) - np.where(censored < 0, passed, met)
    return _Reach(met * (censored >= 0), places), _Reach(negative * (censored <= 0), len(order) - 1 - places)


def _count(first: _Reach, second: _Reach, counts: Floats) -> Floats:
    """How many patients have both calls, at each pair of thresholds."""
    shape = len(first.places) + 1, len(second.places) + 1
    table = np.bincount(first.reach * shape[1] + second.reach, counts, shape[0] * shape[1]).reshape(shape)
    beyond = table[::-1, ::-1].cumsum(axis=0).cumsum(axis=1)[::-1, ::-1]
    return np.asarray(beyond[np.ix_(first.places + 1, second.places + 1)], float)
