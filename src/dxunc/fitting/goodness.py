"""Goodness of fit: a quick verdict for every call, and a p-value for the table of fitted families.

The p-value is that of Cramér and von Mises, by a seeded parametric bootstrap. Its null distribution hardly
changes beyond a few hundred results, so resamples are no larger than that.
"""

from typing import Any

import numpy as np

from dxunc.checks import Floats
from dxunc.doubts.observed import step_of
from dxunc.fitting import estimators
from dxunc.grid import numpy_curves
from dxunc.grid.fingerprint import hold_families
from dxunc.grid.group_curves import quantiles
from dxunc.model.distribution import Distribution
from dxunc.model.empirical import Empirical
from dxunc.model.families import FAMILIES, Gamma
from dxunc.model.transform import BoxCox
from dxunc.reading.groups import Sample

_LARGEST_RESAMPLE = 400
_NEGLIGIBLE = 0.01
"""A family whose rates are all as close as this to the counted ones fits, however large the sample."""


def _statistic(probabilities: Floats, below: int, n: int) -> Any:
    """W² over the measured results, sorted along the last axis, with `below` censored ones under them.

    W² = Σ (F(x_i) - (i - 1/2) / n)² + k / (12 n²), over the ranks i of the k measured results among all n.
    """
    ranks = below + np.arange(probabilities.shape[-1]) + 0.5
    return ((probabilities - ranks / n) ** 2).sum(axis=-1) + probabilities.shape[-1] / (12 * n * n)


def _censor(values: Floats, low: float, high: float) -> Sample:
    return Sample(np.clip(values, low, high), (values > high).astype(np.int8) - (values < low))


def statistic(group: Distribution, sample: Sample) -> float:
    """W² of the sample under the group. Results beyond the innermost limits count as censored there."""
    low = sample.below.max(initial=-np.inf)
    high = sample.above.min(initial=np.inf)
    x = sample.measured
    probabilities = numpy_curves.cdf(type(group), group.mean, group.sd, np.sort(x[(x >= low) & (x <= high)]))
    return float(_statistic(probabilities, len(sample.below) + int((x < low).sum()), len(sample)))


def p_value(group: Distribution, sample: Sample) -> float:
    """The share of simulated samples, each fitted afresh, that fit no better. It is at least 1 / (1 + resamples)."""
    group = hold_families(group)
    family = type(group)
    rng = np.random.default_rng(0)
    closed_form = family in FAMILIES.values() and not sample.censored.any()
    size = (1999 if closed_form else 199, min(len(sample), _LARGEST_RESAMPLE))
    if family is Gamma:
        shape = (group.mean / group.sd) ** 2
        simulated = np.maximum(rng.gamma(shape, group.mean / shape, size), 1e-300)
    else:
        simulated = quantiles(group, rng.standard_normal(size))
    if closed_form:
        mean, sd = estimators.parameters(family, simulated)
        null = _statistic(numpy_curves.cdf(family, mean[:, None], sd[:, None], np.sort(simulated)), 0, size[1])
    else:
        limits = sample.below.max(initial=-np.inf), sample.above.min(initial=np.inf)
        null = np.array([_refitted(family, _censor(row, *limits)) for row in simulated])
    return float((1 + np.sum(null >= statistic(group, sample))) / (1 + np.sum(~np.isnan(null))))


def _refitted(family: estimators.Family, sample: Sample) -> float:
    """NaN for a resample that, unlike the real sample, cannot be fitted."""
    if len(sample.measured) < 2:
        return np.nan
    try:
        return statistic(estimators.estimate(family, sample).group, sample)
    except ValueError:
        return np.nan


def _spread_probabilities(group: Distribution, results: Empirical, transform: BoxCox | None) -> Floats:
    """Each result's place in the group's distribution, in order.

    Tied results are spread evenly over the cell that was rounded to them, and censored ones over their tail.
    """
    side = results.censored
    counts = results.counts.astype(int)
    half = np.where(side == 0, step_of(results) / 2, 0)
    low = numpy_curves.below(group, numpy_curves.transformed(results.values - half, transform))
    high = numpy_curves.below(group, numpy_curves.transformed(results.values + half, transform)) if half.any() else low
    low, high = np.where(side < 0, 0, low), np.where(side > 0, 1, high)
    place = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts) + 0.5
    return np.sort(np.repeat(low, counts) + place * np.repeat((high - low) / counts, counts), kind="stable")


def _critical(group: Distribution) -> float:
    """The A² that about 1 in 100 samples from the fitted family exceed. A user's family gets a cautious one."""
    if type(group) is Gamma:
        return 1.04 + 0.4 / (1 + 4 * (group.mean / group.sd) ** 2)
    return 1.035 if type(group) in FAMILIES.values() else 2.0


def departs(group: Distribution, results: Empirical, transform: BoxCox | None) -> bool:
    """Whether the results are clearly not from the group that was fitted to them.

    This is the Anderson-Darling test with fixed critical values, which takes one pass over the sorted results.
    With their places p_i and r_i = (i - 1/2) / n, A² = -n - 2 Σ (r_i log p_i + (1 - r_i) log(1 - p_i)). The
    factor 1 + 0.75 / n + 2.25 / n² allows for a small sample whose two parameters were fitted.
    """
    p = np.clip(_spread_probabilities(group, results, transform), 1e-15, 1 - 1e-15)
    n = results.n
    ranks = (np.arange(n) + 0.5) / n
    statistic = -n - 2 * (ranks @ np.log(p) + (1 - ranks) @ np.log1p(-p))
    return bool(statistic * (1 + 0.75 / n + 2.25 / n**2) > _critical(group) and abs(p - ranks).max() > _NEGLIGIBLE)
