"""The smooth likelihood ratio of two empirical groups, made once with NumPy.

A ratio of two densities is better estimated at once than from two densities. So the group is regressed on
the result, by a logistic penalised spline (Eilers and Marx, Stat. Sci. 11, 1996). The constants here were
chosen on simulated populations; benchmarks/empirical_coverage.py checks them on real ones.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from dxunc.checks import Floats
from dxunc.model.counted.smoothing import KNOTS, Warp, binned, measured
from dxunc.model.empirical import Results

# For each spline. Stiffer penalties often have more evidence, but no variance holds their bias.
_PENALTIES = np.geomspace(0.25, 0.001, 4)
_WIDEST_LOG_ODDS = 10.0  # the prior SD of the mean log-odds, which keeps a perfect separation finite
_SKEW = 0.2  # the log of a count of k is less sure downwards than upwards, by about this over sqrt(k)
_WINDOW = 0.35  # a kernel's SD, in knot intervals
_SPARSE = 1.0  # the count under the kernel that adds 1 to the variance
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(21)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


def _splines(t: Floats, count: int) -> Floats:
    """Cubic B-splines on equal intervals of [0, 1]."""
    distance = np.abs(t[:, None] * (count - 3) + 1 - np.arange(count))
    return (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6


def _variances(basis: Floats, covariance: Floats) -> Floats:
    return np.sum((basis @ covariance) * basis, axis=1)


class _Fit(NamedTuple):
    """The coefficients' mean and covariance, their covariance by the curvature at the mean, and the log evidence."""

    mean: Floats
    covariance: Floats
    outward: Floats
    evidence: float


class _Regression(NamedTuple):
    """Of `total` results in each bin, `ill` are diseased. Their log-odds are basis @ coefficients + offset."""

    basis: Floats
    ill: Floats
    total: Floats
    offset: float

    def _spread(self, mean: Floats, sd: Floats) -> Floats:
        return (self.basis @ mean + self.offset)[:, None] + sd[:, None] * _NODES

    def _objective(self, mean: Floats, sd: Floats, precision: Floats) -> float:
        normaliser = self.total @ np.logaddexp(0, self._spread(mean, sd)) @ _WEIGHTS
        return float(self.ill @ (self.basis @ mean + self.offset) - normaliser - mean @ precision @ mean / 2)

    def _covariance(self, weights: Floats, precision: Floats) -> Floats:
        return np.asarray(np.linalg.inv((self.basis.T * (self.total * weights)) @ self.basis + precision), float)

    def fit(self, precision: Floats, start: _Fit | None) -> _Fit:
        """The normal distribution closest to the coefficients' posterior (Opper and Archambeau, 2009).

        Where only one group has results, the posterior is a wall on one side and a plain on the other. This
        normal stays inside the wall, which Laplace's does not; Laplace's says how far the plain goes.
        """
        mean = np.zeros(len(precision)) if start is None else start.mean
        covariance = self._covariance(np.array(0.25), precision) if start is None else start.covariance
        weights = None
        for _ in range(100):
            sd = np.sqrt(_variances(self.basis, covariance))
            p = special.expit(self._spread(mean, sd))
            expected = (p * (1 - p)) @ _WEIGHTS
            weights = expected if weights is None else (weights + expected) / 2  # undamped, they swing
            covariance = self._covariance(weights, precision)
            gradient = self.basis.T @ (self.ill - self.total * (p @ _WEIGHTS)) - precision @ mean
            step = covariance @ gradient
            if step @ gradient < 1e-4 and np.allclose(_variances(self.basis, covariance), sd**2, rtol=1e-2):
                break
            here = self._objective(mean, sd, precision)
            while step @ gradient > 1e-3 and self._objective(mean + step, sd, precision) < here:
                step /= 2
            mean = mean + step
        entropy = np.linalg.slogdet(precision @ covariance)[1] - np.trace(precision @ covariance)
        p = special.expit(self.basis @ mean + self.offset)
        evidence = self._objective(mean, sd, precision) + entropy / 2
        return _Fit(mean, covariance, self._covariance(p * (1 - p), precision), evidence)

    def averaged(self) -> tuple[Floats, Floats, Floats]:
        """The mean and the two covariances, averaged over the weight of a second-difference penalty."""
        identity = np.eye(self.basis.shape[1])
        differences = np.diff(identity, 2, axis=0)
        ridge = identity / (len(identity) * _WIDEST_LOG_ODDS**2)
        fits: list[_Fit] = []
        for penalty in _PENALTIES * len(identity):
            fits.append(self.fit(penalty * differences.T @ differences + ridge, fits[-1] if fits else None))
        means, covariances, outward, evidences = map(np.array, zip(*fits, strict=True))
        weights = special.softmax(evidences)
        apart = means - weights @ means
        between = (apart.T * weights) @ apart
        return (
            weights @ means,
            np.tensordot(weights, covariances, 1) + between,
            np.tensordot(weights, outward, 1) + between,
        )


class LogDensity(NamedTuple):
    """A group's log density over that of both groups together, at the results `x`.

    `upward` and `downward` are its sampling variances to either side, times the group's size. `ignorance` is a
    further variance outside the observed results, which no size of sample lessens. `bandwidth` is the SD of the
    kernel that would smooth as much as the spline does.
    """

    x: Floats
    value: Floats
    slope: Floats
    upward: Floats
    downward: Floats
    ignorance: Floats
    bandwidth: Floats


def _bandwidth(t: Floats, bins: list[tuple[Floats, Floats]], count: int, log_odds: Floats, variance: Floats) -> Floats:
    """The SD of a normal kernel whose estimate of the log-odds would have this variance, within reason."""
    places, totals = (np.concatenate(parts) for parts in zip(*bins, strict=True))
    interval = 1 / (count - 3)
    density = np.exp(-0.5 * ((t[:, None] - places) / interval) ** 2) @ totals / (interval * np.sqrt(2 * np.pi))
    information = density * special.expit(log_odds) * special.expit(-log_odds)
    return np.clip(1 / np.maximum(2 * np.sqrt(np.pi) * variance * information, 1e-9), 0.3 * interval, 3 * interval)


def log_densities(diseased: Results, nondiseased: Results) -> tuple[LogDensity, LogDensity]:
    """The two groups' log densities, whose difference is the log likelihood ratio.

    Censored results count in the groups' sizes. Beyond the measured results the ratio stays as it is at the
    last one, and its variance grows until it says nothing.
    """
    groups = (measured(diseased), measured(nondiseased))
    sizes = (diseased.total, nondiseased.total)
    values = np.concatenate([results for results, _ in groups])
    if not len(values) or not np.ptp(values):
        zero = np.zeros(KNOTS)
        unknown = LogDensity(np.arange(KNOTS, dtype=float), zero, zero, zero, zero, zero + 1e4, zero + 1)
        return unknown, unknown
    order = np.argsort(values, kind="stable")
    balanced = np.concatenate([counts / size for (_, counts), size in zip(groups, sizes, strict=True)])
    warp = Warp.to_normal(values[order], balanced[order], 2)
    low, high = warp(values[order[[0, -1]]])
    count = round(np.clip(32 * (min(sizes) / 300) ** 0.4, 16, 64))  # more, or their bias would outlast the variance
    bins = [binned((warp(x) - low) / (high - low), n, 0.2 / count) if len(x) else (x, n) for x, n in groups]
    t, total = (np.concatenate(parts) for parts in zip(*bins, strict=True))
    ill = total * (np.arange(len(t)) < len(bins[0][0]))
    offset = float(np.log(sizes[0] / sizes[1]))
    mean, *covariances = _Regression(_splines(t, count), ill, total, offset).averaged()

    outside = np.linspace(0, 0.5, 33)[1:]
    t = np.concatenate([-outside[::-1], np.linspace(0, 1, KNOTS - 2 * len(outside)), 1 + outside])
    basis = _splines(np.clip(t, 0, 1), count)
    y = low + t * (high - low)
    log_odds = basis @ mean + offset
    ignorance = (60 * (t - np.clip(t, 0, 1))) ** 2
    inward, outward = (_variances(basis, covariance) for covariance in covariances)
    bandwidth = _bandwidth(t, bins, count, log_odds, inward) * (high - low) / warp.slope(y)
    outward = np.maximum(inward, outward) * (1 + _SKEW * np.abs(np.tanh(log_odds / 2)) * np.sqrt(inward)) ** 2
    densities = []
    for sign, size, (places, counts) in zip((1, -1), sizes, bins, strict=True):
        value = special.log_expit(sign * log_odds) - np.log(size / sum(sizes))
        # The rarer group at a result bears the larger part of the variance. The regression takes the groups'
        # sizes for chance, which adds 1 / n that a likelihood ratio does not have (Prentice and Pyke, 1979).
        rarity = special.expit(-sign * log_odds)
        parts = (variance * rarity * size for variance in (inward, outward))
        upward, downward = (np.maximum(part - 1, part / 2) for part in parts)
        # The rarer group may end more sharply than a spline can follow: with next to no results, it may have none.
        nearby = np.exp(-0.5 * ((t[:, None] - places) * (count - 3) / _WINDOW) ** 2) @ counts
        downward = downward + size * np.minimum(2 * rarity, 1) ** 2 / ((nearby / _SPARSE) ** 4 + _WIDEST_LOG_ODDS**-2)
        slope = np.gradient(value, y) * warp.slope(y)
        densities.append(LogDensity(warp.inverse(y), value, slope, upward, downward, ignorance, bandwidth))
    return densities[0], densities[1]
