"""Empirical groups as tables that a kernel looks up, and what it reads there.

A table has a standard length, so that other data of a similar size do not recompile. Each kind gives a
reading at x, and the reading says where the group's summary stands at any normal score.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dxunc.checks import Floats
from dxunc.model import imprecision
from dxunc.model.another_assay import AddedError, AnotherAssay
from dxunc.model.counted import likelihood_ratio, smoothing
from dxunc.model.counted.moved_counts import SpreadResults
from dxunc.model.empirical import Empirical, Results, categories
from dxunc.model.rounding_step import step_of_groups
from dxunc.model.study import GROUPS, Study
from dxunc.propagation.autodiff import Real, over, safe_sqrt
from dxunc.propagation.region import inward
from dxunc.propagation.wilson import wilson

Column = Floats | Array
"""A column of a table: made on the host, and read in a kernel."""

Observed = tuple[Real, ...]
"""What is observed of a group: its rates of positive and negative results, or its log density."""


jitted_wilson = jax.jit(wilson)
"""`wilson`, traced once for the two groups and the prevalence."""

_FEW = 4  # under another assay, a rate that rests on about so few results keeps half the width of a plain count
_FEW_POINTS = 192
_BLUR_SCORES, _BLUR_WEIGHTS = np.polynomial.hermite_e.hermegauss(9)


class SizedGroup(Protocol):
    """What a table needs of its group in a setting."""

    n: Real
    rate: Real | None


class Where(NamedTuple):
    """Where a table is read: the threshold or result as it was given, the direction's sign, and the assay there."""

    x: Real
    sign: Real
    another_assay: AnotherAssay | None

    def equivalent(self) -> Real:
        return self.x if self.another_assay is None else self.another_assay.equivalent(self.x)

    def blur(self) -> AddedError | None:
        return None if self.another_assay is None else self.another_assay.blur()


class Rate(NamedTuple):
    """A counted rate of positive results, in a group of 1 / `weight`.

    It is `least` if the censored results that the threshold leaves open are all negative, and `most` if they
    are all positive. `per_positive` and `per_negative` are 1 over the smoothed rates. Under another assay,
    `mean_chance` holds the rate and its standard uncertainty.
    """

    least: Real
    most: Real
    weight: Real
    per_positive: Real
    per_negative: Real
    mean_chance: tuple[Real, Real] | None = None

    def observed(self) -> Observed:
        """The rates among the results that the threshold decides."""
        if self.mean_chance is not None:
            return self.mean_chance[0], 1 - self.mean_chance[0]
        decided = self.least + (1 - self.most)
        return self.least / decided, (1 - self.most) / decided

    def u(self) -> Array:
        """The binomial sqrt(p (1 - p) / n), where n counts the results that the threshold decides."""
        if self.mean_chance is not None:
            return jnp.asarray(self.mean_chance[1])
        positive, negative = self.observed()
        return safe_sqrt(positive * negative * self.weight / (self.least + (1 - self.most)))

    def centre(self) -> Real:
        return inward(self.least)

    def at(self, score: Real) -> Observed:
        return jitted_wilson(jnp.where(score < 0, self.least, self.most), self.weight, score)

    def shift(self, move: Real) -> "RateShift":
        lost = jnp.abs(move) * jnp.where(move < 0, self.per_positive, self.per_negative)
        return RateShift(move, (1 + jnp.minimum(lost, 1)) / 2)


class RateShift(NamedTuple):
    """The assay's error moves a counted rate by as much as the smoothed one.

    It takes at `most` this share of a rate, which leaves half of what the smoothed rate keeps in proportion.
    So a rate reaches 0, and a ratio infinity, only if the smoothed rate does.
    """

    move: Real
    most: Real

    def __call__(self, observed: Observed) -> Observed:
        positive, negative = observed
        low = -positive * self.most
        high = negative * self.most
        move = jnp.where(self.move < low, low, jnp.where(self.move > high, high, self.move))
        return positive + move, negative - move


class DensityShift(NamedTuple):
    move: Real

    def __call__(self, observed: Observed) -> Observed:
        return (observed[0] + self.move,)


class Category(NamedTuple):
    """The share of a group of 1 / `weight` whose result is one category."""

    share: Real
    weight: Real

    def observed(self) -> Observed:
        return (jnp.log(self.share),)

    def u(self) -> Array:
        """That of the log of a share p of n results: sqrt((1 - p) / (n p))."""
        return safe_sqrt((1 - self.share) * self.weight / jnp.where(self.share == 0, jnp.inf, self.share))

    def centre(self) -> Real:
        return inward(self.share)

    def at(self, score: Real) -> Observed:
        return (jnp.log(jitted_wilson(self.share, self.weight, score)[0]),)

    def shift(self, move: Real) -> DensityShift:
        return DensityShift(move)


class Density(NamedTuple):
    """A smooth log density with a normal error, whose SD differs between its two sides."""

    value: Real
    upward: Real
    downward: Real

    def observed(self) -> Observed:
        return (self.value,)

    def u(self) -> Array:
        return jnp.asarray(self.upward)

    def centre(self) -> Real:
        return 0.0

    def at(self, score: Real) -> Observed:
        return (self.value + score * jnp.where(score < 0, self.downward, self.upward),)

    def shift(self, move: Real) -> DensityShift:
        return DensityShift(move)


Reading = Rate | Category | Density


def _place(values: Column, x: Real, side: str) -> Array:
    """`searchsorted`. A few points are compared with all the values, which compiles sooner than its loop."""
    if jnp.size(x) > _FEW_POINTS:
        return jnp.searchsorted(values, x, side=side)
    is_before = jnp.less if side == "left" else jnp.less_equal
    return is_before(values, jnp.expand_dims(x, -1)).sum(axis=-1)


@jax.jit
def _interpolate(x: Real, knots: Array, columns: Sequence[Array]) -> list[Array]:
    """`jnp.interp` in several columns, with one search and one look-up for all."""
    index = jnp.clip(_place(knots, x, "right") - 1, 0, len(knots) - 2)
    pieces = jnp.stack([end for column in (knots, *columns) for end in (column[:-1], column[1:])])
    start, end, *ends = pieces.at[:, index].get(mode="promise_in_bounds", wrap_negative_indices=False)
    onwards = over(x - start, end - start)
    return [
        jnp.where(x < start, first, jnp.where(x > end, last, first + onwards * (last - first)))
        for first, last in zip(ends[::2], ends[1::2], strict=True)
    ]


class SmoothCurve(NamedTuple):
    """A smooth function of the result, constant beyond its ends."""

    x: Column
    values: Column
    slopes: Column

    def at(self, x: Real) -> tuple[Array, Array]:
        """Its value and its slope."""
        value, slope = _interpolate(x, self.x, [self.values, self.slopes])
        return value, slope


class BlurredCurve(NamedTuple):
    """A smooth rate of positive results, averaged over a further error.

    The mean of f(x + u Z) over a standard normal Z is taken by Gauss-Hermite quadrature at nine nodes.
    """

    curve: SmoothCurve
    error: AddedError

    def at(self, x: Real) -> tuple[Array, Array]:
        """Its value and its slope."""
        u = self.error.u(x)
        z, weights = (jnp.asarray(numbers, u.dtype) for numbers in (_BLUR_SCORES, _BLUR_WEIGHTS / _BLUR_WEIGHTS.sum()))
        values, slopes = self.curve.at(jnp.expand_dims(x, -1) + u[..., None] * z)
        mean = partial(jnp.matmul, precision="highest")  # a GPU would round float32 to TF32
        return mean(values, weights), mean(slopes, weights)


def curve_at(curve: SmoothCurve, where: Where) -> SmoothCurve | BlurredCurve:
    """A table's curve under the assay in use, as a function of the equivalent x."""
    return curve if (error := where.blur()) is None else BlurredCurve(curve, error)


def _step(values: Column, x: Real) -> Array:
    """The index of x in the tables of `Results.steps`."""
    index = _place(values, x, "left")
    return 2 * index + (jnp.asarray(values)[index] == x)


class RateLookup(NamedTuple):
    values: Column
    least: Column
    most: Column
    curve: SmoothCurve
    spread: SpreadResults | None = None  # only for another assay

    def read(self, where: Where, group: SizedGroup) -> Rate:
        index = _step(self.values, where.x)
        smooth, _ = curve_at(self.curve, where).at(where.equivalent())
        per_positive, per_negative = (1 / jnp.maximum(rate, 1e-30) for rate in (smooth, 1 - smooth))
        least, most = jnp.asarray(self.least)[index], jnp.asarray(self.most)[index]
        counted = Rate(least, most, 1 / group.n, per_positive, per_negative)
        if self.spread is None or where.another_assay is None:
            return counted
        # The value keeps each censored result in its class, and the limits allow for all that it could do.
        decided = least + (1 - most)
        moved = self.spread.moved(where.x, where.sign, where.another_assay, least)
        rate = jnp.clip((least + moved.change) / decided, 0, 1)
        rarer = group.n * jnp.minimum(rate, 1 - rate)
        return counted._replace(
            least=jnp.clip(least + moved.least, 0, 1),
            most=jnp.clip(most + moved.most, 0, 1),
            weight=(moved.variance * rarer + _FEW) / (rarer + _FEW) / group.n,
            mean_chance=(rate, safe_sqrt(rate * (1 - rate) * moved.variance / (group.n * decided))),
        )

    def imprecision_share(self, where: Where, u: Real) -> Array:
        x = where.equivalent()
        rate, slope = curve_at(self.curve, where).at(x)
        error = where.blur()
        return imprecision.rate_share(rate, slope, u, 0.0 if error is None else error.u(x))


class CategoryLookup(NamedTuple):
    values: Column
    shares: Column
    curve: None = None  # there is nothing between two categories for the assay's error to move along

    def read(self, where: Where, group: SizedGroup) -> Category:
        return Category(jnp.asarray(self.shares)[_step(self.values, where.x)], 1 / group.n)


class DensityLookup(NamedTuple):
    upward: Column
    downward: Column
    ignorance: Column
    bandwidth: Column
    curve: SmoothCurve

    def read(self, where: Where, group: SizedGroup) -> Density:
        x = where.equivalent()
        n = group.n
        columns = [self.curve.values, self.upward, self.downward, self.ignorance]
        value, upward, downward, ignorance = _interpolate(x, self.curve.x, columns)
        return Density(value, safe_sqrt(upward / n + ignorance), safe_sqrt(downward / n + ignorance))

    def imprecision_share(self, where: Where, u: Real) -> Array:
        ignorance, bandwidth = _interpolate(where.equivalent(), self.curve.x, [self.ignorance, self.bandwidth])
        return imprecision.density_share(bandwidth, u) / (1 + ignorance)


class YesNoRate(NamedTuple):
    """A row of a 2 x 2 table, whose rate is in the setting so that a grid can hold many tables."""

    curve: None = None

    def read(self, where: Where, group: SizedGroup) -> Rate:
        assert group.rate is not None
        return Rate(group.rate, group.rate, 1 / group.n, 0.0, 0.0)


class YesNoShare(NamedTuple):
    """The same for the posterior: the share of the row with the result x."""

    curve: None = None

    def read(self, where: Where, group: SizedGroup) -> Category:
        assert group.rate is not None
        return Category(jnp.where(where.x == 1, group.rate, 1 - group.rate), 1 / group.n)


Lookup = RateLookup | CategoryLookup | DensityLookup | YesNoRate | YesNoShare


def _padded(values: Floats, *steps: Floats, length: int) -> list[Floats]:
    ends = np.pad(values, (0, length - len(values)), constant_values=np.inf)
    return [ends, *(np.pad(column, (0, 2 * length - len(column)), mode="edge") for column in steps)]


def _rate_table(results: Results, direction: str, length: int) -> RateLookup:
    values, positive, negative = results.steps(direction)
    least = positive / results.total
    most = (results.total - negative) / results.total
    values, least, most = _padded(values, least, most, length=length)
    return RateLookup(values, least, most, SmoothCurve(*smoothing.positive_rate(results, direction)))


def _category_table(results: Results) -> CategoryLookup:
    """A result beyond a limit belongs to the category of those that were censored there."""
    values, _, under = results.steps("higher")
    counts = results.total - under - results.steps("lower")[2]
    values, shares = _padded(values, counts / results.total, length=32)
    return CategoryLookup(values, shares)


def _tables(verb: str, diseased: Empirical, nondiseased: Empirical, direction: str) -> tuple[Lookup, ...]:
    both = diseased.results, nondiseased.results
    if verb == "accuracy":
        length = 4 ** max(6, math.ceil(math.log(max(len(results.values) for results in both) + 1.5, 4)))
        return tuple(_rate_table(results, direction, length) for results in both)
    if categories(diseased, nondiseased) is not None:
        return tuple(map(_category_table, both))
    curves = likelihood_ratio.log_densities(*both)
    return tuple(
        DensityLookup(
            density.upward,
            density.downward,
            density.ignorance,
            density.bandwidth,
            SmoothCurve(density.x, density.value, density.slope),
        )
        for density in curves
    )


def tables(verb: str, study: Study, spread: bool = False) -> dict[str, Lookup]:
    """The two groups' tables for a verb, with `spread` results for another assay. They are made once, and kept."""
    if study.is_table:
        return dict.fromkeys(GROUPS, YesNoRate() if verb == "accuracy" else YesNoShare())
    diseased, nondiseased = study.kind.counted.values()
    direction = study.direction
    if verb == "posterior" and study.design is not None and study.categories is None:
        diseased, nondiseased = study.design.effective_groups
    kept = diseased.results.tables
    key = (verb, nondiseased.digest, direction)
    if key not in kept:
        kept[key] = _tables(verb, diseased, nondiseased, direction)
    if not (spread and verb == "accuracy"):
        return dict(zip(GROUPS, kept[key], strict=True))
    if (*key, "spread") not in kept:
        step = step_of_groups(diseased, nondiseased)
        kept[*key, "spread"] = [
            table._replace(spread=SpreadResults.of(group.results, direction, step))
            for table, group in zip(kept[key], (diseased, nondiseased), strict=True)
        ]
    return dict(zip(GROUPS, kept[*key, "spread"], strict=True))
