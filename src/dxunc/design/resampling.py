"""Counts of an empirical study's results between thresholds: as they are, resampled, and measured again.

Results are held as keys, which are negated if lower ones are positive: a higher key is always a stricter threshold.
A group is held as cells. Cell (side, i) counts the results censored below, measured, or censored above (side 0, 1,
2) whose key is positive at threshold i - 1 and negative at threshold i.
"""

from typing import Any

import numpy as np
import scipy
from scipy.special import ndtr, ndtri

from dxunc.checks import Floats
from dxunc.design.counted_curve import groups_of
from dxunc.design.points import Indices
from dxunc.design.reported import Reported, place
from dxunc.engine.remeasuring import SCORES, LocalSpread
from dxunc.grid.kernel import Task, call
from dxunc.model.assay import Assay
from dxunc.model.direction import is_strict, sign_of
from dxunc.model.empirical import Empirical


def _sums(places: Indices, length: int) -> "scipy.sparse.csr_array":
    """The matrix that adds each element to its place."""
    return scipy.sparse.csr_array((np.ones(len(places)), (np.arange(len(places)), places)), (len(places), length))


def _cell_of_each(group: Empirical, thresholds: Floats, direction: str) -> Indices:
    """The cell of each distinct result, numbered through the three sides."""
    keys = sign_of(direction) * group.values
    side = sign_of(direction) * group.censored.astype(int)
    negative_on_threshold = (side < 0) | ((side == 0) & is_strict(direction))  # as "<5" is at a threshold of 5
    passed = np.searchsorted(thresholds, keys, "right")
    passed[negative_on_threshold] = np.searchsorted(thresholds, keys[negative_on_threshold], "left")
    return (side + 1) * (len(thresholds) + 1) + passed


class ResampledCells:
    """Both groups' cells for some thresholds, in groups of the given `sizes`."""

    def __init__(self, reported: Reported, keys: Floats, sizes: list[float]) -> None:
        self.reported = reported
        self.sizes = sizes
        self.length = len(keys) + 1
        groups = groups_of(reported.study)
        self._places = [_cell_of_each(group, keys, reported.study.direction) for group in groups]
        self.counts: list[Any] = [
            np.bincount(places, group.counts * (size / group.results.total), 3 * self.length).reshape(3, -1)
            for group, places, size in zip(groups, self._places, sizes, strict=True)
        ]

    @property
    def work(self) -> int:
        """The number of things that one resample draws."""
        study = self.reported.sampled
        if study.design is not None:
            return study.design.n_results
        return self.length if self.reported.carried is None else sum(len(group.values) for group in groups_of(study))

    def _gather(self, i: int, counts: Floats, results: Indices | slice = slice(None)) -> Floats:
        """Group i's cells from rows of counts of some of its sampled results."""
        if (carried := self.reported.carried) is None:
            cells = counts @ _sums(self._places[i][results], 3 * self.length)
        else:
            reported = counts @ _sums(carried[i].cell[results], len(carried[i].chances)) @ carried[i].chances
            cells = reported @ _sums(self._places[i], 3 * self.length)
        return np.reshape(cells, (len(counts), 3, self.length))

    def resample(self, count: int, rng: np.random.Generator) -> list[Floats]:
        """Each group's cells in `count` bootstrap resamples, of whole clusters if there are any."""
        if (design := self.reported.sampled.design) is not None:
            weights = design.resample(rng, count)
            groups = zip(groups_of(self.reported.sampled), (design.diseased, ~design.diseased), strict=True)
            return [
                self._gather(i, weights[:, rows], place(group, design.values[rows], design.censored[rows]))
                for i, (group, rows) in enumerate(groups)
            ]
        if self.reported.carried is None:
            return [_multinomial(cells, count, rng) for cells in self.counts]
        return [
            self._gather(i, _multinomial(group.counts * (self.sizes[i] / group.results.total), count, rng))
            for i, group in enumerate(groups_of(self.reported.sampled))
        ]

    def remeasure(self, assay: Assay, persons: Floats, count: int, rng: np.random.Generator) -> list[Floats]:
        """Each group's cells if so many persons were measured `count` times with the assay's imprecision.

        A person keeps a part of a normal score, and draws the rest anew. If nothing is kept, that is a resample.
        """
        cells = []
        for i, (group, size) in enumerate(zip(groups_of(self.reported.sampled), np.ceil(persons), strict=True)):
            z = ndtri((np.arange(size) + 0.5) / size)
            shares = call(Task("own error", LocalSpread.own_error, unoptimised=True), LocalSpread.of(group), assay)
            share = np.interp(z, SCORES, shares)
            again = ndtr(np.sqrt(1 - share) * z + np.sqrt(share) * rng.standard_normal((count, len(z))))
            passed = np.cumsum(group.counts[:-1]) / group.results.total
            counts = [np.bincount(np.searchsorted(passed, row), minlength=len(group.values)) for row in again]
            cells.append(self._gather(i, np.array(counts, float)))
        return cells


def _multinomial(counts: Floats, count: int, rng: np.random.Generator) -> Floats:
    filled = counts > 0
    drawn = np.zeros((count, *counts.shape))
    drawn[:, filled] = rng.multinomial(round(counts.sum()), counts[filled] / counts.sum(), count)
    return drawn


def decided(cells: Floats) -> Floats:
    """The numbers of positive and of negative results at each threshold, along a new first axis."""
    below, measured, above = np.moveaxis(cells, -2, 0)
    positive = np.cumsum((measured + above)[..., :0:-1], axis=-1)[..., ::-1]
    return np.stack([positive, np.cumsum((measured + below)[..., :-1], axis=-1)])
