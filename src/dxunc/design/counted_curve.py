"""The counted ROC curve: its points, its band and its ranking."""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from dxunc.checks import Floats
from dxunc.fitting.ranks import Ranking, rank
from dxunc.model.direction import side_of
from dxunc.model.empirical import Empirical
from dxunc.model.study import Study
from dxunc.propagation.wilson import wilson_limit


def groups_of(study: Study) -> tuple[Empirical, Empirical]:
    """The diseased and the nondiseased group of an empirical study."""
    diseased, nondiseased = study.kind.counted.values()
    return diseased, nondiseased


def distinct_results(study: Study) -> Floats:
    """The values at which an empirical study's counts change, in rising order."""
    return np.union1d(*(group.values for group in groups_of(study)))


def ranking_of(study: Study, sizes: Floats | None = None, mirrored: bool = False) -> Ranking:
    """The distinct results in order, with the counts scaled to the groups' sizes or to others.

    A `mirrored` ranking has the groups' roles exchanged, so that its Se is the study's Sp.
    """
    groups = groups_of(study)
    counts = [
        group.counts * ((group.n if sizes is None else sizes[i]) / group.results.total)
        for i, group in enumerate(groups)
    ]
    ill = np.append(counts[0], 0 * counts[1])
    well = np.append(0 * counts[0], counts[1])
    values, censored = (np.concatenate([getattr(group, name) for group in groups]) for name in ("values", "censored"))
    direction = "higher" if (study.sign > 0) != mirrored else "lower"
    return rank(values, censored, *((well, ill) if mirrored else (ill, well)), direction)


class Positives(NamedTuple):
    """A group's rate of positive results at each point of the curve, and the group's size.

    It is `least` if the censored results that a threshold leaves open are all negative, and `most` if they are all
    positive. The curve counts them as half, as the AUC does a pair whose order is open.
    """

    least: Floats
    most: Floats
    n: float

    @property
    def rate(self) -> Floats:
        return (self.least + self.most) / 2

    def at(self, scores: Floats) -> Floats:
        """The rates at each normal score, a row for each."""
        return wilson_limit(np.where(scores[:, None] < 0, self.least, self.most), self.n, scores[:, None])


class CountedCurve(NamedTuple):
    """The points from (0, 0) to (1, 1), with one for each distinct result. Straight lines join them across ties."""

    diseased: Positives
    nondiseased: Positives

    @classmethod
    def of(cls, study: Study) -> Self:
        strictest_first = slice(None, None, -study.sign)
        thresholds = distinct_results(study)
        of_groups = []
        for group in groups_of(study):
            positive, negative = (
                counts[strictest_first] / group.results.total
                for counts in group.decided(thresholds, side_of(study.direction))
            )
            most = np.where(group.censored.any(), 1 - negative, positive)
            of_groups.append(Positives(np.r_[0, positive, 1], np.r_[0, most, 1], float(group.n)))
        return cls(*of_groups)

    def thinned(self, most: int) -> Self:
        """At most so many of the points, evenly spaced along the curve."""
        along = self.diseased.rate + self.nondiseased.rate
        if len(along) <= most:
            return self
        kept = np.unique(np.searchsorted(along, np.linspace(0, 2, most)))
        return type(self)(*(Positives(positives.least[kept], positives.most[kept], positives.n) for positives in self))

    def band(self, false_positive_rates: Floats, level: float) -> tuple[Floats, Floats]:
        """The least and greatest Se at each rate, as the whole curve moves over the score region of Se and Sp."""
        angles = np.linspace(0, np.pi / 2, 9)
        z = ndtri((1 + level) / 2)
        limits = []
        for side in (-1, 1):
            se = self.diseased.at(side * z * np.sin(angles))
            fpr = self.nondiseased.at(-side * z * np.cos(angles))
            moved = [np.interp(false_positive_rates, *points, left=0, right=1) for points in zip(fpr, se, strict=True)]
            limits.append(side * np.max(side * np.array(moved), axis=0))
        return limits[0], limits[1]
