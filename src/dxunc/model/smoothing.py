"""Smooth curves through empirical groups, made once with NumPy and tabulated for the kernels.

Counts have no slope and no density. The assay's part of an uncertainty needs the first, and a posterior
probability needs a ratio of the second.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import special

from dxunc.checks import Floats
from dxunc.model.empirical import Results

KNOTS = 1024
"""The length of every tabulated curve, so that other data do not recompile."""

_SPLINES = 10
_PENALTIES = np.geomspace(1e4, 1e-3, 15)
_WIDEST_LOG_ODDS = 10.0  # the prior SD of a spline's coefficient, which keeps a perfect separation finite


class Warp(NamedTuple):
    """y = asinh((x - centre) / width): linear within a width of the centre, and logarithmic beyond."""

    centre: float
    width: float

    def __call__(self, x: Floats) -> Floats:
        return np.arcsinh((x - self.centre) / self.width)

    def inverse(self, y: Floats) -> Floats:
        return self.centre + self.width * np.sinh(y)

    def slope(self, y: Floats) -> Floats:
        """dy / dx."""
        return 1 / (self.width * np.cosh(y))

    @classmethod
    def to_normal(cls, values: Floats, counts: Floats, widest: float) -> Self:
        """The warp that brings the results' quantiles closest to normal, with a width up to `widest` spreads."""
        scores = np.linspace(-2, 2, 41)
        points = _quantiles(values, counts, special.ndtr(scores))
        spread = (points[27] - points[13]) or np.ptp(points) or np.ptp(values) or abs(values[0]) or 1.0
        finest = np.diff(np.unique(points)).min(initial=spread)
        widths = np.geomspace(widest * spread, min(max(finest, 1e-6 * spread), widest * spread), 16)
        centres = points[[20, 15, 25, 10, 30, 0, 40]]
        y = np.arcsinh((points - centres[:, None, None]) / widths[:, None])
        fits = (y @ scores) / np.maximum(y.std(axis=-1), 1e-300)
        i, j = np.unravel_index(fits.argmax(), fits.shape)
        return cls(float(centres[i]), float(widths[j]))


def _quantiles(values: Floats, counts: Floats, p: Floats) -> Floats:
    return values.take(np.searchsorted(np.cumsum(counts), p * counts.sum()), mode="clip")


def _measured(results: Results) -> tuple[Floats, Floats]:
    kept = results.censored == 0
    return results.values[kept], results.counts[kept]


def _binned(y: Floats, counts: Floats, step: float) -> tuple[Floats, Floats]:
    """Sorted points merged within bins of a width, each bin at its mean."""
    starts = np.flatnonzero(np.diff(np.floor(y / step), prepend=-np.inf))
    totals = np.add.reduceat(counts, starts)
    return np.add.reduceat(y * counts, starts) / totals, totals


def _bandwidth(y: Floats, counts: Floats) -> float:
    """Silverman's, but wide enough to bridge the steps of coarsely rounded results."""
    sd = np.sqrt(np.average((y - np.average(y, weights=counts)) ** 2, weights=counts))
    spread = min(sd, np.ptp(_quantiles(y, counts, np.array([0.25, 0.75]))) / 1.34) or sd
    step = np.median(np.diff(y)) if len(y) > 1 else 1e-3
    return float(max(0.9 * spread * counts.sum() ** -0.2, 0.6 * step))


def positive_rate(results: Results, direction: str) -> tuple[Floats, Floats, Floats]:
    """Thresholds, the kernel-smoothed share of positive results at each, and its slope.

    The kernel is normal on a scale on which the results are close to normal, so that a long tail does not
    blur the bulk. Censored results lie beyond the assay's range, and its error does not move them.
    """
    values, counts = _measured(results)
    beyond = results.counts[results.censored == (1 if direction == "higher" else -1)].sum() / results.total
    if not len(values):
        return np.arange(KNOTS, dtype=float), np.full(KNOTS, beyond), np.zeros(KNOTS)
    warp = Warp.to_normal(values, counts, 30)
    width = _bandwidth(warp(values), counts)
    y, counts = _binned(warp(values), counts, width / 4)
    covered = np.unique(np.round(y / width)[:, None] + np.arange(-6, 7)) * width  # the knots skip any long gap
    knots = np.interp(np.linspace(0, len(covered) - 1, KNOTS), np.arange(len(covered)), covered)
    sign, weights = 1 if direction == "higher" else -1, counts / results.total
    z = sign * (y - knots[:, None]) / width
    slopes = -sign * (np.exp(-z * z / 2) @ weights) * warp.slope(knots) / (width * np.sqrt(2 * np.pi))
    slopes[[0, -1]] = 0
    return warp.inverse(knots), beyond + special.ndtr(z) @ weights, slopes


def _basis(t: Floats) -> Floats:
    """Cubic B-splines on equal intervals of [0, 1]."""
    distance = np.abs(t[:, None] * (_SPLINES - 3) + 1 - np.arange(_SPLINES))
    return (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6


def _penalised_fit(
    basis: Floats, ill: Floats, total: Floats, offset: float, precision: Floats, start: Floats
) -> tuple[Floats, Floats, float]:
    """Logistic regression under a normal prior: the coefficients, their covariance, and Laplace's log evidence."""

    def objective(coefficients: Floats) -> float:
        log_odds = basis @ coefficients + offset
        return float(ill @ log_odds - total @ np.logaddexp(0, log_odds) - coefficients @ precision @ coefficients / 2)

    coefficients, best = start, objective(start)
    for _ in range(60):
        p = special.expit(basis @ coefficients + offset)
        information = (basis.T * (total * p * (1 - p))) @ basis + precision
        gradient = basis.T @ (ill - total * p) - precision @ coefficients
        step = np.linalg.solve(information, gradient)
        if step @ gradient < 1e-8:
            break
        while (found := objective(coefficients + step)) < best and abs(step).max() > 1e-9:
            step /= 2
        coefficients, best = coefficients + step, found
    evidence = best + (np.linalg.slogdet(precision)[1] - np.linalg.slogdet(information)[1]) / 2
    return coefficients, np.linalg.inv(information), evidence


def _averaged_fit(basis: Floats, ill: Floats, total: Floats, offset: float) -> tuple[Floats, Floats]:
    """The coefficients' mean and covariance, averaged over the weight of a second-difference penalty."""
    differences = np.diff(np.eye(_SPLINES), 2, axis=0)
    fits, start = [], np.zeros(_SPLINES)
    for penalty in _PENALTIES:
        precision = penalty * differences.T @ differences + np.eye(_SPLINES) / (_SPLINES * _WIDEST_LOG_ODDS**2)
        fits.append(_penalised_fit(basis, ill, total, offset, precision, start))
        start = fits[-1][0]
    means, covariances, evidences = map(np.array, zip(*fits, strict=True))
    weights = special.softmax(evidences)
    apart = means - weights @ means
    return weights @ means, np.tensordot(weights, covariances, 1) + (apart.T * weights) @ apart


class LogDensity(NamedTuple):
    """A group's log density over that of both groups together, at the results `x`.

    `variance` is its sampling variance times the group's size. `ignorance` is a further variance outside the
    observed results, which no size of sample lessens.
    """

    x: Floats
    value: Floats
    slope: Floats
    variance: Floats
    ignorance: Floats


def log_densities(diseased: Results, nondiseased: Results) -> tuple[LogDensity, LogDensity]:
    """The two groups' log densities, whose difference is the log likelihood ratio.

    That ratio is estimated at once, by a penalised-spline logistic regression of the group on the result
    (Eilers and Marx, Stat. Sci. 11, 1996). Censored results count in the groups' sizes. Beyond the measured
    results the ratio stays as it is at the last one, and its variance grows until it says nothing.
    """
    groups = _measured(diseased), _measured(nondiseased)
    sizes = diseased.total, nondiseased.total
    values = np.concatenate([own for own, _ in groups])
    if not len(values) or not np.ptp(values):
        zero = np.zeros(KNOTS)
        unknown = LogDensity(np.arange(KNOTS, dtype=float), zero, zero, zero, zero + 1e4)
        return unknown, unknown
    order = np.argsort(values, kind="stable")
    balanced = np.concatenate([counts / size for (_, counts), size in zip(groups, sizes, strict=True)])
    warp = Warp.to_normal(values[order], balanced[order], 1)
    low, high = warp(values[order[[0, -1]]])
    bins = [_binned((warp(x) - low) / (high - low), counts, 1 / 400) if len(x) else (x, counts) for x, counts in groups]
    t, total = (np.concatenate(own) for own in zip(*bins, strict=True))
    offset = float(np.log(sizes[0] / sizes[1]))
    coefficients, covariance = _averaged_fit(_basis(t), total * (np.arange(len(t)) < len(bins[0][0])), total, offset)

    outside = np.linspace(0, 0.5, 33)[1:]
    t = np.concatenate([-outside[::-1], np.linspace(0, 1, KNOTS - 2 * len(outside)), 1 + outside])
    basis, y = _basis(np.clip(t, 0, 1)), low + t * (high - low)
    log_odds, variance = basis @ coefficients + offset, np.sum((basis @ covariance) * basis, axis=1)
    ignorance = (30 * (t - np.clip(t, 0, 1))) ** 2
    found = []
    for sign, size in zip((1, -1), sizes, strict=True):
        value = special.log_expit(sign * log_odds) - np.log(size / sum(sizes))
        # The rarer group at a result bears the larger part of the variance. The regression takes the groups'
        # sizes for chance, which adds 1 / n that a likelihood ratio does not have (Prentice and Pyke, 1979).
        part = variance * special.expit(-sign * log_odds) * size
        slope = np.gradient(value, y) * warp.slope(y)
        found.append(LogDensity(warp.inverse(y), value, slope, np.maximum(part - 1, part / 2), ignorance))
    return found[0], found[1]
