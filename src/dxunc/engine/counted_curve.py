"""The whole curve of counted results, as a function of each row's share in its group. All numbers are one point's.

Each result stands for a stretch of the curve, from a low entry to a high one. A measured result has one entry. A
censored one reaches from just beyond its limit to that end of the curve.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from dxunc.engine.arguments import Curve
from dxunc.engine.curve_measures import Share
from dxunc.engine.remeasuring import Remeasuring
from dxunc.engine.reported_results import Offsets, reported
from dxunc.engine.sampling import Column, sum_by
from dxunc.model.setting import Setting
from dxunc.propagation.autodiff import Real

_ROUNDING = 1e-12  # what a sum of shares may be off by


def _before(shares: Array) -> Array:
    """For each entry, the sum of the shares before it."""
    return jnp.cumsum(shares, axis=-1) - shares


def _from_here_on(shares: Array) -> Array:
    return jnp.cumsum(shares[..., ::-1], axis=-1)[..., ::-1]


def _as_share(value: Array) -> Share:
    """The value with its complement. Rounding must not keep a whole area from being exactly 1."""
    value = jnp.where(value < _ROUNDING, 0, jnp.where(value > 1 - _ROUNDING, 1, value))
    return value, 1 - value


class CountedPopulation(NamedTuple):
    """`lows` and `highs` have a row for each group: its share of results whose stretch has that end at each `x`."""

    setting: Setting
    x: Array
    lows: Array
    highs: Array
    offsets: Offsets

    def is_possible(self) -> Array:
        return jnp.isfinite(self.lows.sum())

    def shares(self) -> Array:
        return (self.lows + self.highs) / 2

    def measure(self, function: Callable[[Curve], Real]) -> Array:
        shares = self.shares()
        setting = self.setting
        x = reported(self.x, setting, self.offsets)
        curve = Curve.of(x, shares, _from_here_on(shares), _before(shares), setting.prevalence, setting.parameters)
        return jnp.asarray(function(curve), float)

    def area(self) -> Share:
        """1/2 + (P(D is beyond N) - P(N is beyond D)) / 2. Two stretches that overlap are tied (Gehan, 1965)."""
        passed = _before(self.highs)
        lead = (self.lows[0] * passed[1]).sum() - (self.lows[1] * passed[0]).sum()
        return _as_share((1 + lead) / 2)

    def mean_sensitivity(self, low: Real, high: Real) -> Share:
        """The mean, over the diseased, of the part of the range in which each is positive (Dodd and Pepe, 2003).

        An entry that holds nondiseased results too spans a step of Sp, along which the curve is a straight line.
        """
        diseased, step = self.shares()
        start = _before(step)
        is_sloped = step > 1e-9

        def mean_excess(level: Real) -> Array:
            """The mean over each step of how far Sp lies above a level."""
            integrals = (jnp.maximum(end - level, 0) ** 2 / 2 for end in (start + step, start))
            return (next(integrals) - next(integrals)) / jnp.where(is_sloped, step, 1)

        # A rise of the curve that stands just on an end of the range counts as inside it.
        inside = jnp.where(start < low - _ROUNDING, low, jnp.where(start > high + _ROUNDING, high, start))
        reached = jnp.where(is_sloped, mean_excess(low) - mean_excess(high), inside - low)
        return _as_share((diseased * reached).sum() / (high - low))


class OtherSizes(NamedTuple):
    """Rising `sizes` of an uncertain further error, and the `changes` that each makes to the chances."""

    sizes: Column
    changes: Column

    def weights(self, size: Real) -> Array:
        """An error is a mixture of those at the two sizes around it, such that their variances average to its own."""
        variances = jnp.asarray(self.sizes) ** 2
        return jnp.stack([jnp.interp(size**2, variances, unit) for unit in jnp.eye(len(variances))])


class CarriedRows(NamedTuple):
    """By group: each row's cell, and each cell's chances of the results that another assay reports."""

    cell: Column
    chances: Column
    uncertain: dict[str, OtherSizes]

    def reported_shares(self, shares: Array, sizes: Mapping[str, Real]) -> Array:
        """Each group's share at each reported result, from that of each row."""
        count = self.chances.shape[1]
        cells = jnp.stack([sum_by(row, cell, count) for row, cell in zip(shares, self.cell, strict=True)])
        reported = jnp.einsum("gc,gcr->gr", cells, self.chances, precision="highest")
        for name, others in self.uncertain.items():
            changes = jnp.einsum("gc,sgcr->sgr", cells, others.changes, precision="highest")
            reported += (others.weights(sizes[name])[:, None, None] * changes).sum(axis=0)
        return jnp.where(reported < 0, 0, reported)  # two errors that both shrink may take more than there is


class RankedRows(NamedTuple):
    """One test's rows, with their places on its curve. Arrays with two rows have one for each group.

    Attributes:
        shares: Each row's share of each group.
        x: The curve's results.
        low: The entry at which each row's stretch starts. If the rows are `carried`, that of each reported result.
        high: Where it ends, unless no result is censored.
        totals: The number of results in each group.
        of_results: Kish's size of each group's results, over that number.
        of_clusters: The same for its whole clusters.
    """

    shares: Column
    x: Column
    low: Column
    high: Column | None
    carried: CarriedRows | None
    totals: Column
    of_results: Column
    of_clusters: Column
    remeasuring: Remeasuring | None

    def population(self, setting: Setting, shares: Array, offsets: Offsets) -> CountedPopulation:
        if self.carried is not None:
            shares = self.carried.reported_shares(shares, setting.parameters.values)
        lows = sum_by(shares, self.low, len(self.x))
        highs = lows if self.high is None else sum_by(shares, self.high, len(self.x))
        return CountedPopulation(setting, jnp.asarray(self.x), lows, highs, offsets)
