"""The line y = a + b x through pairs of results that both have an error, with the covariance of a and b."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy import special

from dxunc.checks import Floats

_MOST_SORTED = 1_500  # pairs whose slopes are all held in memory
_RESAMPLES = 1_000
_LARGEST_RESAMPLE = 150
_MOST_LEFT_OUT = 500  # groups of the jackknife
_MOST_ITERATIONS = 100


Limits = tuple[float, float]


class FittedLine(NamedTuple):
    """`covariance` is that of (intercept, slope), and `span` the range of x in which the line was seen to hold.

    `limits` are those of the intercept and of the slope, where the method has its own.
    """

    intercept: float
    slope: float
    covariance: Floats
    dof: float
    span: Limits
    limits: tuple[Limits | None, Limits | None] = None, None

    def at(self, x: ArrayLike) -> Floats:
        return self.intercept + self.slope * np.asarray(x, float)

    def u(self, x: ArrayLike) -> Floats:
        """The standard uncertainty of a + b x: the root of var(a) + 2 x cov(a, b) + x² var(b)."""
        (var_a, cov), (_, var_b) = self.covariance
        x = np.asarray(x, float)
        return np.sqrt(np.maximum(var_a + 2 * x * cov + x**2 * var_b, 0))

    def covers(self, x: ArrayLike) -> np.ndarray:
        """Whether x lies within the span, or within a tenth of an end's size beyond it."""
        low, high = self.span
        reach = np.minimum(0.1 * np.abs(self.span), 0.1 * (high - low))
        return np.asarray(np.greater_equal(x, low - reach[0]) & np.less_equal(x, high + reach[1]))

    def then(self, later: "FittedLine") -> "FittedLine":
        """The line a' + b' (a + b x) of this change and an independent later one, to first order in their errors.

        Its degrees of freedom are Welch and Satterthwaite's, at the middle of the span that both cover.
        """
        by_later = np.array([[1, self.intercept], [0, self.slope]])
        covariance = later.slope**2 * self.covariance + by_later @ later.covariance @ by_later.T
        span = max(self.span[0], later.span[0]), min(self.span[1], later.span[1])
        middle = np.mean(span)
        variances = np.array([later.slope * self.u(middle), later.u(self.at(middle))]) ** 2
        dof = variances.sum() ** 2 / np.sum(variances**2 / [self.dof, later.dof]) if variances.any() else self.dof
        return FittedLine(float(later.at(self.intercept)), later.slope * self.slope, covariance, float(dof), span)


def _span(x: Floats) -> tuple[float, float]:
    return float(x.min()), float(x.max())


# Deming


def _deming(x: Floats, y: Floats, weights: Floats, error_ratio: float) -> tuple[float, float]:
    """The intercept and the slope b = (λq - p + sqrt((λq - p)² + 4 λ r²)) / (2 λ r) (Linnet, Stat. Med. 9, 1990).

    p and q are the weighted sums of squares of x and of y, r is that of their products, and λ is `error_ratio`: the
    variance of x's error over that of y's.
    """
    mean_x, mean_y = (np.average(results, weights=weights) for results in (x, y))
    p = weights @ (x - mean_x) ** 2
    q = weights @ (y - mean_y) ** 2
    r = weights @ ((x - mean_x) * (y - mean_y))
    excess = error_ratio * q - p
    slope = (excess + np.sqrt(excess**2 + 4 * error_ratio * r**2)) / (2 * error_ratio * r)
    return float(mean_y - slope * mean_x), float(slope)


def _weighted_deming(x: Floats, y: Floats, error_ratio: float) -> tuple[float, float]:
    """The same for constant CVs. Each pair's weight is 1 over the square of its level, which the last line gives."""
    level = (x + error_ratio * y) / (1 + error_ratio)
    last_slope = math.inf
    for _ in range(_MOST_ITERATIONS):
        intercept, slope = _deming(x, y, 1 / level**2, error_ratio)
        if not abs(slope - last_slope) > 1e-10:
            return intercept, slope
        last_slope = slope
        true_x = x + error_ratio * slope * (y - intercept - slope * x) / (1 + error_ratio * slope**2)
        level = (true_x + error_ratio * (intercept + slope * true_x)) / (1 + error_ratio)
    return math.nan, math.nan


def deming(x: Floats, y: Floats, error_ratio: float, *, weighted: bool) -> FittedLine:
    """Deming's line, with the jackknife's covariance. Very many pairs are left out in random groups."""

    def fit(kept: np.ndarray) -> tuple[float, float]:
        if weighted:
            return _weighted_deming(x[kept], y[kept], error_ratio)
        return _deming(x[kept], y[kept], np.ones(kept.sum()), error_ratio)

    count = min(len(x), _MOST_LEFT_OUT)
    groups = np.empty(len(x), int)
    groups[np.lexsort((y, x))] = np.random.default_rng(0).permutation(len(x)) % count
    with np.errstate(all="ignore"):
        intercept, slope = fit(groups >= 0)
        without_each = np.array([fit(groups != group) for group in range(count)])
        covariance = (count - 1) * np.cov(without_each.T, ddof=0)
    return FittedLine(float(intercept), float(slope), covariance, count - 2, _span(x))


# Passing and Bablok (J. Clin. Chem. Clin. Biochem. 21, 1983)
#
# Their slope is the median of those between all pairs of points, without any of -1, and with those below -1 counted
# as the greatest. That is the plain median after the plane is turned by 45 degrees: of the angles at which the
# difference y - x rises with the sum y + x.


def _turned(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The sums and the differences. Those that are equal in the results' decimals are made equal as floats."""
    decimals = 11 - math.floor(math.log10(max(abs(x).max(), abs(y).max())))
    return np.round(y + x, decimals), np.round(y - x, decimals)


def _slope_of(angle: ArrayLike) -> Floats:
    """The slope before the plane was turned. From the vertical on it is infinite."""
    rise = np.tan(np.clip(angle, -np.pi / 2, np.pi / 4))
    with np.errstate(divide="ignore"):
        return np.where(rise < 1 - 1e-12, (1 + rise) / (1 - rise), np.inf)


def _rises(sums: Floats, differences: Floats) -> Floats:
    """For each pair of points along the last axis, the turned slope, sorted. NaN stands last, where there is none."""
    first, second = np.triu_indices(sums.shape[-1], 1)
    run = sums[..., second] - sums[..., first]
    return np.sort((differences[..., second] - differences[..., first]) / np.where(run == 0, np.nan, run), axis=-1)


def _ranked_rise(sums: Floats, differences: Floats, count: int) -> Callable[[int], float]:
    """A function from a rank, from 0, to that one of the `count` turned slopes.

    Many are not listed. The slopes above t less those below it are Kendall's S of the sums against the differences
    less t times the sums, which takes n log n steps; and a slope is where that S jumps.
    """
    if len(sums) <= _MOST_SORTED:
        return _rises(sums, differences).item
    centred = sums - np.median(sums)

    def below(angle: float) -> float:
        rest = differences - math.tan(angle) * centred
        return (count - scipy.stats.kendalltau(sums, rest).statistic * math.sqrt(count * _unequal_pairs(rest))) / 2

    def rise(rank: int) -> float:
        steepest = np.pi / 2 - 1e-9
        angle = scipy.optimize.brentq(
            lambda at: below(at) - (rank + 0.75), -steepest, steepest, xtol=1e-13, maxiter=500
        )
        return round(math.tan(angle), 11)

    return rise


def _unequal_pairs(values: Floats) -> int:
    ties = np.unique(values, return_counts=True)[1]
    return int(len(values) ** 2 - ties @ ties) // 2


def _resampled_covariance(x: Floats, y: Floats) -> Floats:
    """The covariance of intercept and slope over bootstrap samples.

    Of many pairs each sample takes only m, and its covariance is scaled by m / n (Bickel, Götze and van Zwet,
    Stat. Sin. 7, 1997). The seed is fixed and the pairs are sorted, so the same data give the same answer.
    """
    order = np.lexsort((y, x))
    size = min(len(x), _LARGEST_RESAMPLE)
    sums, differences = _turned(x, y)
    lines = []
    for drawn in np.split(order[np.random.default_rng(0).integers(len(x), size=(_RESAMPLES, size))], 20):
        rises = _rises(sums[drawn], differences[drawn])
        last = np.maximum(np.isfinite(rises).sum(axis=1, keepdims=True) - 1, 0)
        middle = np.take_along_axis(rises, np.hstack([last // 2, (last + 1) // 2]), axis=1)
        slopes = _slope_of(np.arctan(middle).mean(axis=1))
        usable = np.isfinite(slopes)
        slopes = slopes[usable]
        drawn = drawn[usable]
        lines.append([np.median(y[drawn] - slopes[:, None] * x[drawn], axis=1), slopes])
    return np.cov(np.hstack(lines)) * size / len(x)


def passing_bablok(x: Floats, y: Floats, level: float) -> FittedLine:
    """The line, with the authors' limits of its intercept and of its slope. Those of the intercept need x >= 0.

    Of the N slopes, the limits have the ranks (N + 1 ± C) / 2, where C = z sqrt(n (n - 1)(2n + 5) / 18) for n pairs.
    A rank between two slopes takes their mean angle, as R's mcr does.
    """
    n = len(x)
    sums, differences = _turned(x, y)
    count = _unequal_pairs(sums)
    rise = _ranked_rise(sums, differences, count)

    def slope_at(offset: float) -> float:
        rank = (round(count + offset) - 1) / 2
        if not 0 <= rank <= count - 1:
            return math.copysign(math.inf, offset)
        return float(_slope_of(np.mean([math.atan(rise(near)) for near in {math.floor(rank), math.ceil(rank)}])))

    def intercept_at(slope: float) -> float:
        if math.isinf(slope):
            return -slope
        return round(float(np.median(y - slope * x)), 13 - math.floor(math.log10(abs(y).max())))

    reach = special.ndtri((1 + level) / 2) * math.sqrt(n * (n - 1) * (2 * n + 5) / 18)
    lower, slope, upper = map(slope_at, (-reach, 0, reach))
    covariance = _resampled_covariance(x, y) if math.isfinite(slope) else np.full((2, 2), math.nan)
    of_intercept = (intercept_at(upper), intercept_at(lower)) if x.min() >= 0 else None
    return FittedLine(intercept_at(slope), slope, covariance, n - 2, _span(x), (of_intercept, (lower, upper)))
