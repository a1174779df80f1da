"""Empirical groups as tables that a kernel looks up, and what it reads there.

A table has a standard length, so that other data of a similar size do not recompile. Each kind gives a
reading at x, and the reading says where the group's summary stands at any normal score.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from dxunc.checks import Floats
from dxunc.model.counted import likelihood_ratio, smoothing
from dxunc.model.empirical import Empirical, Results, categories
from dxunc.propagation.autodiff import Real, safe_sqrt
from dxunc.propagation.region import inward, wilson

Column = Floats | Array
"""A column of a table: made on the host, and read in a kernel."""

Observed = tuple[Real, ...]
"""What is observed of a group: its rates of positive and negative results, or its log density."""


class Rate(NamedTuple):
    """A counted rate of positive results, in a group of 1 / `weight`.

    It is `least` if the censored results that the threshold leaves open are all negative, and `most` if they
    are all positive. `per_positive` and `per_negative` are 1 over the smoothed rates.
    """

    least: Real
    most: Real
    weight: Real
    per_positive: Real
    per_negative: Real

    def observed(self) -> Observed:
        """The rates among the results that the threshold decides."""
        decided = self.least + (1 - self.most)
        return self.least / decided, (1 - self.most) / decided

    def u(self) -> Array:
        positive, negative = self.observed()
        return safe_sqrt(positive * negative * self.weight / (self.least + (1 - self.most)))

    def centre(self) -> Real:
        return inward(self.least)

    def at(self, score: Real) -> Observed:
        return wilson(jnp.where(score < 0, self.least, self.most), self.weight, score)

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
        low, high = -positive * self.most, negative * self.most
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
        return safe_sqrt((1 - self.share) * self.weight / jnp.where(self.share == 0, jnp.inf, self.share))

    def centre(self) -> Real:
        return inward(self.share)

    def at(self, score: Real) -> Observed:
        return (jnp.log(wilson(self.share, self.weight, score)[0]),)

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


class Curve(NamedTuple):
    """A smooth function of the result, constant beyond its ends."""

    x: Column
    values: Column
    slopes: Column

    def value(self, x: Real) -> Array:
        return jnp.interp(x, self.x, self.values)

    def slope(self, x: Real) -> Array:
        return jnp.interp(x, self.x, self.slopes)


def _step(values: Column, x: Real) -> Array:
    """The index of x in the tables of `Results.steps`."""
    index = jnp.searchsorted(values, x)
    return 2 * index + (jnp.asarray(values)[index] == x)


class RateTable(NamedTuple):
    values: Column
    least: Column
    most: Column
    curve: Curve

    def read(self, x: Real, n: Real) -> Rate:
        index, smooth = _step(self.values, x), self.curve.value(x)
        inverses = (1 / jnp.maximum(rate, 1e-30) for rate in (smooth, 1 - smooth))
        return Rate(jnp.asarray(self.least)[index], jnp.asarray(self.most)[index], 1 / n, *inverses)


class CategoryTable(NamedTuple):
    values: Column
    shares: Column
    curve: None = None  # there is nothing between two categories for the assay's error to move along

    def read(self, x: Real, n: Real) -> Category:
        return Category(jnp.asarray(self.shares)[_step(self.values, x)], 1 / n)


class DensityTable(NamedTuple):
    upward: Column
    downward: Column
    ignorance: Column
    curve: Curve

    def read(self, x: Real, n: Real) -> Density:
        upward, downward, ignorance = (jnp.interp(x, self.curve.x, own) for own in self[:3])
        return Density(self.curve.value(x), safe_sqrt(upward / n + ignorance), safe_sqrt(downward / n + ignorance))


Table = RateTable | CategoryTable | DensityTable


def _padded(values: Floats, *steps: Floats, length: int) -> list[Floats]:
    ends = np.pad(values, (0, length - len(values)), constant_values=np.inf)
    return [ends, *(np.pad(own, (0, 2 * length - len(own)), mode="edge") for own in steps)]


def _rate_table(results: Results, direction: str, length: int) -> RateTable:
    values, positive, negative = results.steps(direction)
    least, most = positive / results.total, (results.total - negative) / results.total
    values, least, most = _padded(values, least, most, length=length)
    return RateTable(values, least, most, Curve(*smoothing.positive_rate(results, direction)))


def _category_table(results: Results) -> CategoryTable:
    """A result beyond a limit belongs to the category of those that were censored there."""
    values, _, under = results.steps("higher")
    counts = results.total - under - results.steps("lower")[2]
    values, shares = _padded(values, counts / results.total, length=32)
    return CategoryTable(values, shares)


def _tables(verb: str, diseased: Empirical, nondiseased: Empirical, direction: str) -> tuple[Table, ...]:
    both = diseased.results, nondiseased.results
    if verb == "accuracy":
        length = 4 ** max(6, math.ceil(math.log(max(len(own.values) for own in both) + 1.5, 4)))
        return tuple(_rate_table(own, direction, length) for own in both)
    if categories(diseased, nondiseased) is not None:
        return tuple(map(_category_table, both))
    curves = likelihood_ratio.log_densities(*both)
    return tuple(
        DensityTable(own.upward, own.downward, own.ignorance, Curve(own.x, own.value, own.slope)) for own in curves
    )


def tables(verb: str, diseased: Empirical, nondiseased: Empirical, direction: str) -> tuple[Table, ...]:
    """The two groups' tables for a verb. They are made once, and kept with the results."""
    kept, key = diseased.results.tables, (verb, nondiseased.digest, direction)
    if key not in kept:
        kept[key] = _tables(verb, diseased, nondiseased, direction)
    return kept[key]
