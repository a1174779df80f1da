"""The Cramér-von Mises test with fitted parameters, by a seeded parametric bootstrap.

The statistic's null distribution hardly changes beyond a few hundred results, so resamples are no
larger than that, and the cost does not grow with the data.
"""

from typing import Any

import numpy as np

from dxunc.checks import Floats
from dxunc.fitting import estimators
from dxunc.fitting.sample import Sample
from dxunc.grid.curves import quantiles
from dxunc.model.distribution import Distribution
from dxunc.model.families import FAMILIES, Gamma

_LARGEST_RESAMPLE = 400


def _statistic(probabilities: Floats, below: int, n: int) -> Any:
    """W² over the measured results, sorted along the last axis, with `below` censored ones under them."""
    ranks = below + np.arange(probabilities.shape[-1]) + 0.5
    return ((probabilities - ranks / n) ** 2).sum(axis=-1) + probabilities.shape[-1] / (12 * n * n)


def _censor(values: Floats, low: float, high: float) -> Sample:
    return Sample(np.clip(values, low, high), (values > high).astype(np.int8) - (values < low))


def statistic(group: Distribution, sample: Sample) -> float:
    """W² of the sample under the group. Results beyond the innermost limits count as censored there."""
    low, high = sample.below.max(initial=-np.inf), sample.above.min(initial=np.inf)
    x = sample.measured
    probabilities = estimators.cdf(type(group), group.mean, group.sd, np.sort(x[(x >= low) & (x <= high)]))
    return float(_statistic(probabilities, len(sample.below) + int((x < low).sum()), len(sample)))


def p_value(group: Distribution, sample: Sample) -> float:
    """The share of simulated samples, each fitted afresh, that fit no better. It is at least 1 / (1 + resamples)."""
    family, rng = type(group), np.random.default_rng(0)
    closed_form = family in FAMILIES.values() and not sample.censored.any()
    size = (1999 if closed_form else 199, min(len(sample), _LARGEST_RESAMPLE))
    if family is Gamma:
        shape = (group.mean / group.sd) ** 2
        simulated = np.maximum(rng.gamma(shape, group.mean / shape, size), 1e-300)
    else:
        simulated = quantiles(group, rng.standard_normal(size))
    if closed_form:
        mean, sd = estimators.parameters(family, simulated)
        null = _statistic(estimators.cdf(family, mean[:, None], sd[:, None], np.sort(simulated)), 0, size[1])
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
