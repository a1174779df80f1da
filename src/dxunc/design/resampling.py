"""Counts of an empirical study's results between thresholds: as they are, resampled, and measured again.

Results are held as keys, which are negated if lower ones are positive: a higher key is always a stricter threshold.
A group is held as cells. Cell (side, i) counts the results censored below, measured, or censored above (side 0, 1,
2) whose own key lies between thresholds i - 1 and i.
"""

from typing import Any

import numpy as np
import scipy
from scipy.special import ndtr, ndtri

from dxunc.checks import Floats
from dxunc.design.counted_curve import groups_of
from dxunc.design.points import Indices
from dxunc.design.reported import SCORES, Profile, Reported
from dxunc.grid.kernel import Task, call
from dxunc.model.assay import Assay


def _sums(places: Indices, length: int) -> "scipy.sparse.csr_array":
    """The matrix that adds each element to its place."""
    return scipy.sparse.csr_array((np.ones(len(places)), (np.arange(len(places)), places)), (len(places), length))


class Cells:
    """Both groups' cells for some thresholds, in groups of the given `sizes`."""

    def __init__(self, reported: Reported, keys: Floats, sizes: list[float]) -> None:
        self.reported, self.sizes, self.length = reported, sizes, len(keys) + 1
        sign, self._places = 1 if reported.study.direction == "higher" else -1, []
        for group in groups_of(reported.study):
            own, side = sign * group.values, sign * group.censored.astype(int)
            index = np.searchsorted(keys, own, "right")
            index[side < 0] = np.searchsorted(keys, own[side < 0], "left")  # "<5" is negative at a threshold of 5
            self._places.append((side + 1) * self.length + index)
        self.counts: list[Any] = [
            np.bincount(places, group.counts * (size / group.results.total), 3 * self.length).reshape(3, -1)
            for group, places, size in zip(groups_of(reported.study), self._places, sizes, strict=True)
        ]

    @property
    def work(self) -> int:
        """The number of things that one resample draws."""
        study = self.reported.sampled
        if study.design is not None:
            return study.design.n_results
        return self.length if self.reported.carried is None else sum(len(own.values) for own in groups_of(study))

    def _gather(self, i: int, counts: Floats, results: Indices | slice = slice(None)) -> Floats:
        """Group i's cells from rows of counts of some of its sampled results."""
        if (carried := self.reported.carried) is None:
            found = counts @ _sums(self._places[i][results], 3 * self.length)
        else:
            found = counts @ _sums(carried[i].cell[results], len(carried[i].chances)) @ carried[i].chances
            found = found @ _sums(self._places[i], 3 * self.length)
        return np.reshape(found, (len(counts), 3, self.length))

    def resample(self, count: int, rng: np.random.Generator) -> tuple[list[Floats], list[Floats]]:
        """Each group's cells in `count` resamples, and those of the results that each resample left out."""
        if (design := self.reported.sampled.design) is not None:
            weights = design.resample(rng, count)
            drawn, left = (
                [self._gather(i, own[:, rows], results) for i, (rows, results) in enumerate(self.reported.rows)]
                for own in (weights, (weights == 0) * design.weights)
            )
            return drawn, left
        units, groups = self.counts, zip(groups_of(self.reported.sampled), self.sizes, strict=True)
        if self.reported.carried is not None:
            units = [group.counts * (size / group.results.total) for group, size in groups]
        drawn = [_multinomial(own, count, rng) for own in units]
        # After w draws from a cell of c results, c (1 - 1 / c)^w of them are still left out, on average.
        left = [own * (1 - 1 / np.maximum(own, 1)) ** times for own, times in zip(units, drawn, strict=True)]
        if self.reported.carried is None:
            return drawn, left
        return [self._gather(*own) for own in enumerate(drawn)], [self._gather(*own) for own in enumerate(left)]

    def remeasure(self, assay: Assay, persons: Floats, count: int, rng: np.random.Generator) -> list[Floats]:
        """Each group's cells if so many persons were measured `count` times with the assay's imprecision.

        A person keeps a part of a normal score, and draws the rest anew. If nothing is kept, that is a resample.
        """
        found = []
        for i, (group, size) in enumerate(zip(groups_of(self.reported.sampled), np.ceil(persons), strict=True)):
            z = ndtri((np.arange(size) + 0.5) / size)
            shares = call(Task("own error", Profile.own_error, unoptimised=True), Profile.of(group), assay)
            share, passed = np.interp(z, SCORES, shares), np.cumsum(group.counts[:-1]) / group.results.total
            again = ndtr(np.sqrt(1 - share) * z + np.sqrt(share) * rng.standard_normal((count, len(z))))
            counts = [np.bincount(np.searchsorted(passed, own), minlength=len(group.values)) for own in again]
            found.append(self._gather(i, np.array(counts, float)))
        return found


def _multinomial(counts: Floats, count: int, rng: np.random.Generator) -> Floats:
    drawn, filled = np.zeros((count, *counts.shape)), counts > 0
    drawn[:, filled] = rng.multinomial(round(counts.sum()), counts[filled] / counts.sum(), count)
    return drawn


def decided(cells: Floats) -> Floats:
    """The numbers of positive and of negative results at each threshold, along a new first axis."""
    below, measured, above = np.moveaxis(cells, -2, 0)
    positive = np.cumsum((measured + above)[..., :0:-1], axis=-1)[..., ::-1]
    return np.stack([positive, np.cumsum((measured + below)[..., :-1], axis=-1)])
