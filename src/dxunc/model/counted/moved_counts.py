"""A counted rate under another assay: the mean, over the group, of each result's chance of being positive.

A rounded result is spread evenly over its step, and the threshold stands half a step lower. So no change gives the
counted rate exactly, and a small bias does not flip a whole tie. Results are held times the direction's sign, so that
the higher ones are the positive ones.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dxunc.checks import Floats
from dxunc.model.another_assay import AnotherAssay
from dxunc.model.crossing import chance_below
from dxunc.model.direction import is_strict, sign_of
from dxunc.model.empirical import Results
from dxunc.propagation.autodiff import Real, over

_MOST_CELLS = 1024
_AT_ONCE = 4  # cells in one pass over a grid
_UNCHANGED = AnotherAssay(1.0, 0.0, None)


def edge(threshold: Real, sign: Real, step: Real, strict: Real = 0.0) -> Array:
    """Where an unrounded result, times the sign, becomes positive: half a step below the first positive result.

    `strict` is 1 if a result on the threshold is negative, and 0 if it is positive.
    """
    at = jnp.asarray(sign * threshold)
    side = 2 * strict - 1
    at = at + side * (16 * jnp.finfo(at.dtype).eps * jnp.abs(at) + 1e-35)
    return jnp.where(step > 0, (jnp.ceil(over(at, step) + side * 1e-6) - 0.5) * step, at)


class SpreadShares(NamedTuple):
    """Shares of a group, each spread evenly over a width. They are padded with empty ones to a standard length."""

    centres: Floats | Array
    widths: Floats | Array
    shares: Floats | Array

    @classmethod
    def of(cls, values: Floats, shares: Floats, step: float) -> "SpreadShares":
        """One cell for each of the rising values. Very many are merged, but for those in the tails."""
        centres = values
        widths = np.full(len(values), step)
        if len(values) > _MOST_CELLS:
            starts = np.unique((len(values) * np.sin(np.linspace(0, np.pi / 2, _MOST_CELLS + 1)[:-1]) ** 2).astype(int))
            moments = np.add.reduceat(values * shares, starts)
            shares = np.add.reduceat(shares, starts)
            centres = moments / shares
            widths = np.maximum.reduceat(values, starts) - values[starts] + step
        count = max(len(centres), 1)
        unit = max(64, 2 ** math.floor(math.log2(count)) // 2)
        return cls(
            *(np.pad(column, (0, -(-count // unit) * unit - len(centres))) for column in (centres, widths, shares))
        )

    def positive(self, edge: Array, sign: Real, assay: AnotherAssay) -> tuple[Array, Array]:
        """The sums over the cells of each one's chance of being reported at or above the edge, and of its square."""

        def add(totals: tuple[Array, Array], cells: SpreadShares) -> tuple[tuple[Array, Array], None]:
            first, second = totals
            for centre, width, share in zip(*cells, strict=True):
                reported = centre * assay.gain + sign * assay.offset
                if assay.added is None:  # the share of the cell's width that lies above the edge
                    chance = jnp.clip((reported - edge) / jnp.maximum(width * assay.gain, narrowest) + 0.5, 0, 1)
                else:
                    chance = chance_below(reported, edge, assay.added.u(centre), width * assay.gain)
                first = first + share * chance
                second = second + share * chance * chance
            return (first, second), None

        narrowest = jnp.finfo(edge.dtype).tiny ** 0.25
        zero = jnp.zeros(jnp.broadcast_shapes(*map(jnp.shape, jax.tree.leaves((edge, sign, assay)))))
        batches = SpreadShares(*(jnp.reshape(column, (-1, _AT_ONCE)) for column in self))
        return jax.lax.scan(add, (zero, zero), batches)[0]

    def change(self, edge: Array, sign: Real, assay: AnotherAssay) -> tuple[Array, Array]:
        """How much the assay adds to the share of positive results, and how much it takes from their variance."""
        chances, squares = self.positive(edge, sign, assay)
        before, _ = self.positive(edge, sign, _UNCHANGED)
        change = chances - before
        return jnp.where(jnp.abs(change) < jnp.finfo(change.dtype).eps ** (2 / 3), 0, change), chances - squares


class Moved(NamedTuple):
    """What another assay does to a counted rate.

    `change` is that of the measured results. `least` and `most` add what the censored ones could do. `variance` is that
    of the results' chances, over that of a count of the same rate.
    """

    change: Array
    least: Array
    most: Array
    variance: Array


class SpreadResults(NamedTuple):
    """A group's measured results, and the limits of those censored on the positive and on the negative side."""

    step: Real
    strict: Real
    measured: SpreadShares
    limits: tuple[SpreadShares, SpreadShares] | None

    @classmethod
    def of(cls, results: Results, direction: str, step: float) -> "SpreadResults":
        sign = sign_of(direction)
        strict = float(is_strict(direction))
        values, shares, sides = (
            column[::sign] for column in (results.values, results.counts / results.total, results.censored)
        )
        values = sign * values
        sides = sign * sides
        measured = SpreadShares.of(values[sides == 0], shares[sides == 0], step)
        if not sides.any():
            return cls(step, strict, measured, None)
        highest = values - step / 2 - 1e-9 * (np.abs(values) + step) - 1e-30  # of a result below its limit
        above, below = (
            SpreadShares.of(at[sides == side], shares[sides == side], 0) for at, side in ((values, 1), (highest, -1))
        )
        return cls(step, strict, measured, (above, below))

    def moved(self, threshold: Real, sign: Real, assay: AnotherAssay, rate: Array) -> Moved:
        """The effect at a threshold, where the study's own assay has the `rate`."""
        at = edge(threshold, sign, self.step, self.strict)
        change, averaged = self.measured.change(at, sign, assay)
        least = most = change
        if self.limits is not None:
            above, below = (cells.change(at, sign, assay)[0] for cells in self.limits)
            least, most = change + jnp.minimum(above, 0), change + jnp.maximum(below, 0)
        binomial = (rate + change) * (1 - rate - change)
        return Moved(change, least, most, jnp.clip(1 - over(averaged, binomial), 0, 1))
