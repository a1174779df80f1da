"""What the checks need to know of a study's own results, worked out once for each data set."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from dxunc.checks import Floats
from dxunc.model.empirical import Empirical
from dxunc.model.rounding_step import step_of_groups
from dxunc.model.study import Study
from dxunc.reading import strays
from dxunc.text.doubt import Span

_END = 50


class RankedResults(NamedTuple):
    """A group's distinct measured results, and the number of results before each of them and after the last."""

    values: Floats
    before: Floats

    @classmethod
    def of(cls, group: Empirical) -> Self:
        measured = group.censored == 0
        return cls(group.values[measured], np.append(0, np.cumsum(group.counts[measured])))

    def between(self, low: ArrayLike, high: ArrayLike) -> Floats:
        """The number of results from low to high, both included."""
        first, last = np.searchsorted(self.values, low, "left"), np.searchsorted(self.values, high, "right")
        return self.before[last] - self.before[first]

    def outline(self) -> Floats:
        """All the values near the ends, and a thin spread of the rest."""
        return np.concatenate([self.values[:_END], self.values[:: 1 + len(self.values) // 200], self.values[-_END:]])


def step_of(group: Empirical) -> float:
    """The step to which a group's measured results were rounded. It is at most half their SD."""
    if ("step",) not in group.results.tables:
        measured = group.censored == 0
        step = step_of_groups(group)
        half_sd = np.sqrt(np.cov(group.values[measured], aweights=group.counts[measured], ddof=0)) / 2 if step else 0.0
        group.results.tables[("step",)] = min(step, half_sd)
    return float(group.results.tables[("step",)])


class ResultsInBrief(NamedTuple):
    """Both groups' results in brief.

    `extent` spans the results and censoring limits, and `measured` the measured results, both without the `strays`.
    `area` is the share of pairs whose diseased result is the higher; ties and undecided pairs count as half. It is
    `clear` if the rank-sum test tells it from 0.5 at the 5 % level.
    """

    ranked: tuple[RankedResults, RankedResults]
    strays: list[float]
    extent: Span
    measured: Span
    area: float
    clear: bool


def _tendency(
    diseased: Empirical, nondiseased: Empirical, ranked: tuple[RankedResults, RankedResults]
) -> tuple[float, bool]:
    """The AUC, and whether Mann and Whitney's test tells it from 0.5.

    By chance alone its variance is (m + n + 1 - Σ (t³ - t) / ((m + n)(m + n - 1))) / (12 m n), for groups of m and n
    results among which t are tied at each value.
    """
    m = diseased.results.total
    n = nondiseased.results.total
    x = diseased.values
    side = diseased.censored
    not_under, under = nondiseased.decided(x, "higher")
    not_over, over = nondiseased.decided(x, "lower")
    lead = np.where(side == 0, under - over, np.where(side > 0, not_over, -not_under))
    area = float(0.5 + diseased.counts @ lead / (2 * m * n))
    tied = np.union1d(*(group.values[np.diff(group.before) > 1] for group in ranked))
    sizes = ranked[0].between(tied, tied) + ranked[1].between(tied, tied)
    variance = (m + n + 1 - np.sum(sizes**3 - sizes) / ((m + n) * (m + n - 1))) / (12 * m * n)
    return area, bool((area - 0.5) ** 2 > 1.96**2 * variance)


def _summarise(diseased: Empirical, nondiseased: Empirical) -> ResultsInBrief:
    ranked = RankedResults.of(diseased), RankedResults.of(nondiseased)
    values = np.union1d(ranked[0].outline(), ranked[1].outline())
    apart = strays.find(values, ranked[0].between(values, values) + ranked[1].between(values, values))
    values = values[~np.isin(values, apart)]
    limits = np.concatenate([values, *(group.values[group.censored != 0] for group in (diseased, nondiseased))])
    extent = float(limits.min()), float(limits.max())
    measured = (float(values[0]), float(values[-1])) if len(values) else extent
    return ResultsInBrief(ranked, apart, extent, measured, *_tendency(diseased, nondiseased, ranked))


class Observed(NamedTuple):
    """A study's own results, whether or not families were fitted to them."""

    diseased: Empirical
    nondiseased: Empirical
    summary: ResultsInBrief

    @classmethod
    def of(cls, diseased: Empirical, nondiseased: Empirical) -> Self:
        kept = diseased.results.tables
        key = ("summary", nondiseased.digest)
        if key not in kept:
            kept[key] = _summarise(diseased, nondiseased)
        return cls(diseased, nondiseased, kept[key])

    def nearest(self, x: Floats) -> tuple[Floats, Floats]:
        """How many of each group are among the measured results that rank nearest to x: some 2 sqrt(n) of them."""
        ill, well = self.summary.ranked
        values = np.union1d(ill.values, well.values)
        before = np.append(0, ill.between(-np.inf, values) + well.between(-np.inf, values))
        half = min(max(5, before[-1] ** 0.5), before[-1] / 2)
        rank = (before[np.searchsorted(values, x, "left")] + before[np.searchsorted(values, x, "right")]) / 2
        rank = np.clip(rank, half, before[-1] - half)
        low, high = (values[np.searchsorted(before, rank + sign * (half - 0.5)) - 1] for sign in (-1, 1))
        return ill.between(low, high), well.between(low, high)


def observed(study: Study) -> Observed | None:
    """The study's own results, if it holds them."""
    return Observed.of(**groups) if (groups := study.results) else None
