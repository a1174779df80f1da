"""What a sampling design does to the variances of the two groups' rates and of the prevalence, at every threshold.

These tables are made once, with NumPy. A design effect is a variance over that of as many independent results.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from dxunc.checks import Floats
from dxunc.model.survey import Mask, Survey, ratio
from dxunc.reading.sample import Codes

Column = Any
"""A NumPy array of a table, or what a kernel reads from it."""

MOST_EDGES = 2**16 - 1
_NEIGHBOURS = 10  # the fewest results on each side of a point that say how heavy the results there are


class Effect(NamedTuple):
    """A design effect as it was estimated, and `guarded` for an interval.

    `of_weights` is the one that an error of each result's own has, which only the weights near that point raise.
    """

    plain: Column
    guarded: Column
    of_weights: Column


class Effects(NamedTuple):
    """Entry i is for a point above `edges[i - 1]` and at most `edges[i]`.

    `correlations` are those of the diseased with the nondiseased, and of each of them with the prevalence.
    """

    edges: Floats
    diseased: Effect
    nondiseased: Effect
    correlations: tuple[Floats, Floats, Floats]


def of_prevalence(survey: Survey) -> tuple[float, float]:
    """The prevalence's design effect, plain and guarded."""
    value, u, size = survey.rate(survey.diseased)
    return float(u**2 * survey.n_results / (value * (1 - value))), float(survey.n_results / size)


def _effect(survey: Survey, among: Mask, x: Floats, points: Floats, plain: Floats, guarded: Floats) -> Effect:
    """A group's effects from its inverse effective sizes, `plain` and `guarded`, at each point.

    The weights' own effect is Σ w² / Σ w over the results near the point, with the group's weights w scaled to a mean
    of 1. Where all results agree there is no plain effect, and that one stands in.
    """
    weights = survey.weights[among]
    x = x[among]
    count = len(x)
    reach = max(_NEIGHBOURS, len(x) // 50)
    place = np.searchsorted(x, points)
    low = np.maximum(place - reach, 0)
    high = np.minimum(place + reach, count)
    sums, squares = (np.append(0, np.cumsum((weights / weights.mean()) ** power)) for power in (1, 2))
    of_weights = ratio(squares[high] - squares[low], sums[high] - sums[low])
    return Effect(np.where(np.isnan(plain), of_weights, plain * count), guarded * count, of_weights)


def _correlations(variances: list[Floats], covariances: list[Floats]) -> tuple[Floats, Floats, Floats]:
    """From the variances of the two rates and of the prevalence, and their covariances in the order of `Effects`."""
    ill, well, prevalence = (np.sqrt(np.where(variance > 1e-20, variance, 0)) for variance in variances)
    products = ill * well, ill * prevalence, well * prevalence
    first, second, third = (np.clip(ratio(*pair), -1, 1) for pair in zip(covariances, products, strict=True))
    return first, second, third


class _Running:
    """Covariances of sums over the first m results, for each m of the `cuts`, in one pass over the results."""

    def __init__(self, survey: Survey, cuts: Codes) -> None:
        self._survey = survey
        self._cuts = cuts
        self._factors = [factor[unit] for unit, factor in survey.levels]
        self._orders = [np.argsort(unit, kind="stable") for unit, _ in survey.levels]

    def sums(self, values: Floats | Mask) -> Floats:
        """The values are added from the last result down, since the highest results turn positive first."""
        return np.append(0, np.cumsum(values[::-1]))[self._cuts]

    def halfway(self, values: Floats) -> Floats:
        """How a covariance grows with each result: by its cluster's and stratum's totals so far, and half itself."""
        growth = np.zeros(len(values))
        for (unit, factor), order, factors in zip(self._survey.levels, self._orders, self._factors, strict=True):
            so_far = np.empty(len(values))
            so_far[order] = np.cumsum(values[order])
            growth += factors * (np.cumsum(np.bincount(unit, values, len(factor)))[unit] - so_far + values / 2)
        return growth

    def whole(self, values: Floats) -> Floats:
        """The same for a sum over all the results."""
        levels = zip(self._survey.levels, self._factors, strict=True)
        return np.sum([factors * np.bincount(unit, values)[unit] for (unit, _), factors in levels], axis=0)


class _Rates(NamedTuple):
    """A group's rate at each cut, and what its covariances need of each result's share of the group."""

    rate: Floats
    shares: Floats
    halfway: Floats
    whole: Floats

    def covariance(self, other: "_Rates", running: _Running) -> Floats:
        """That of two sums of share x (positive - rate), by the linearised variance of a total under the design.

        With a and b the two sets of shares, and A and B their parts among the positive results, it is
        cov(A, B) - rate_b cov(A, b) - rate_a cov(a, B) + rate_a rate_b cov(a, b).
        """
        return (
            running.sums(self.shares * other.halfway + other.shares * self.halfway)
            - other.rate * running.sums(self.shares * other.whole)
            - self.rate * running.sums(other.shares * self.whole)
            + self.rate * other.rate * (self.shares @ other.whole)
        )


def _rarer(survey: Survey, among: Mask, cuts: Codes) -> Floats:
    """The number of clusters with a positive result of a group, or with a negative one if those are fewer."""
    rows = np.flatnonzero(among)
    count = len(survey.cluster_stratum)
    lowest = np.full(count, len(among))
    highest = np.full(count, -1)
    np.minimum.at(lowest, survey.cluster[rows], rows)
    np.maximum.at(highest, survey.cluster[rows], rows)
    first_positive = len(among) - cuts
    held = highest >= 0
    under = [np.searchsorted(np.sort(end[held]), first_positive) for end in (lowest, highest)]
    return np.minimum(under[0], held.sum() - under[1]).astype(float)


def at_thresholds(survey: Survey, x: Floats) -> Effects:
    """The effects on the rates of results at or above a threshold. The survey's results `x` are in rising order.

    Of very many distinct results only some become edges, most densely at the two ends.
    """
    starts = np.flatnonzero(np.append(True, x[1:] != x[:-1]))
    if len(starts) > MOST_EDGES:
        starts = starts[np.unique(((len(starts) - 1) * np.sin(np.linspace(0, np.pi / 2, MOST_EDGES)) ** 2).astype(int))]
    cuts = np.append(len(x) - starts, 0)
    points = np.append(x[starts], np.inf)
    running = _Running(survey, cuts)
    of_prevalence = survey.mean(survey.diseased)[1]
    with_prevalence = running.whole(of_prevalence)
    groups, effects, variances, covariances = [], [], [], []
    for among in (survey.diseased, ~survey.diseased):
        spread = survey.spread(among)
        rarer = _rarer(survey, among, cuts)
        shares = survey.weights * among / survey.weights[among].sum()
        rate = running.sums(shares)
        both = [
            _Rates(rate, weights, running.halfway(weights), running.whole(weights))
            for weights in (shares, shares * spread.leverage)
        ]
        plain, levered = (np.maximum(rates.covariance(rates, running), 0) * (rarer > 0) for rates in both)
        inverse_size = np.where(rarer > 0, ratio(plain, rate * (1 - rate)), np.nan)
        guarded = spread.guarded(ratio(levered, rate * (1 - rate)), rarer)
        effects.append(_effect(survey, among, x, points, inverse_size, guarded))
        groups.append(both[0])
        variances.append(plain)
        covariances.append(running.sums(shares * with_prevalence) - rate * (shares @ with_prevalence))
    variances.append(np.asarray(of_prevalence @ with_prevalence))
    correlations = _correlations(variances, [groups[0].covariance(groups[1], running), *covariances])
    return Effects(x[starts], effects[0], effects[1], correlations)


def of_shares(survey: Survey, x: Floats, points: Floats, memberships: Iterable[Floats | Mask]) -> Effects:
    """The effects on each group's share of the results that belong to each point, wholly or in part."""
    groups = (survey.diseased, ~survey.diseased)
    of_prevalence = survey.mean(survey.diseased)[1]
    plain, guarded, matrices = [], [], []
    for members in memberships:
        means = [survey.mean(members, among) for among in groups]
        matrices.append(survey.covariance([means[0][1], means[1][1], of_prevalence]))
        of_one = np.array([influence @ (members - mean) for mean, influence in means])
        plain.append(np.where(of_one > 1e-14, ratio(np.diag(matrices[-1])[:2], of_one), np.nan))
        guarded.append([1 / survey.rate(members, among).size for among in groups])
    ill, well = (
        _effect(survey, among, x, points, np.array(plain)[:, i], np.array(guarded)[:, i])
        for i, among in enumerate(groups)
    )
    matrix = np.moveaxis(np.array(matrices), 0, -1)
    correlations = _correlations([matrix[i, i] for i in range(3)], [matrix[0, 1], matrix[0, 2], matrix[1, 2]])
    return Effects(points, ill, well, correlations)
