"""An empirical group smoothed by a kernel, once, with NumPy.

Counts have no slope, and the assay's part of an uncertainty needs one.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import special

from dxunc.checks import Floats
from dxunc.model.direction import sign_of
from dxunc.model.empirical import Results

KNOTS = 1024
"""The length of every tabulated curve, so that other data do not recompile."""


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


def measured(results: Results) -> tuple[Floats, Floats]:
    kept = results.censored == 0
    return results.values[kept], results.counts[kept]


def binned(y: Floats, counts: Floats, step: float) -> tuple[Floats, Floats]:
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
    values, counts = measured(results)
    beyond = results.counts[results.censored == sign_of(direction)].sum() / results.total
    if not len(values):
        return np.arange(KNOTS, dtype=float), np.full(KNOTS, beyond), np.zeros(KNOTS)
    warp = Warp.to_normal(values, counts, 30)
    width = _bandwidth(warp(values), counts)
    y, counts = binned(warp(values), counts, width / 4)
    covered = np.unique(np.round(y / width)[:, None] + np.arange(-6, 7)) * width  # the knots skip any long gap
    knots = np.interp(np.linspace(0, len(covered) - 1, KNOTS), np.arange(len(covered)), covered)
    sign = sign_of(direction)
    weights = counts / results.total
    z = sign * (y - knots[:, None]) / width
    slopes = -sign * (np.exp(-z * z / 2) @ weights) * warp.slope(knots) / (width * np.sqrt(2 * np.pi))
    slopes[[0, -1]] = 0
    return warp.inverse(knots), beyond + special.ndtr(z) @ weights, slopes
