"""The limits of a counted area under the ROC curve, for NumPy's arrays and for JAX's. This module imports no JAX."""

from typing import Any, NamedTuple

from dxunc.propagation.wilson import namespace, wilson

Numbers = Any


def _over(top: Numbers, bottom: Numbers) -> Numbers:
    """A quotient that is 0 where the denominator is not above 0."""
    xp = namespace(top, bottom)
    return xp.where(bottom > 0, top / xp.where(bottom > 0, bottom, 1), 0)


def unseen_share(size: Numbers, z: Numbers) -> Numbers:
    """The share of a group that a sample of this size may wholly miss: z² / (n + z²), Wilson's limit for 0 in n."""
    return z**2 / (size + z**2)


class VerifiedStrata(NamedTuple):
    """How an AUC depends on each stratum's `rate` of disease among its `verified`. The strata are on the last axis.

    `sizes` and `pulls` have a first axis of the two groups: the stratum's size over the group's, and how far the
    placements of the group's members in it lie from the AUC.
    """

    rate: Numbers
    verified: Numbers
    sizes: Numbers
    pulls: Numbers

    def of_row(self, row: int) -> "VerifiedStrata":
        """One measure's strata, where `pulls` has a second axis of measures."""
        return self._replace(pulls=self.pulls[:, row])

    def variance(self) -> Numbers:
        """Their part of the AUC's first-order variance."""
        slopes = self.sizes[0] * self.pulls[0] - self.sizes[1] * self.pulls[1]
        return _over(slopes**2 * self.rate * (1 - self.rate), self.verified).sum(axis=-1)

    def reach(self, z: Numbers) -> tuple[Numbers, Numbers]:
        """How far the AUC moves down and up when each rate goes to Wilson's limits, added in quadrature."""
        xp = namespace(self.pulls, z)

        def move(score: Numbers) -> Numbers:
            change = wilson(self.rate, _over(1, self.verified), score)[0] - self.rate
            growths = change * self.sizes[0], -change * self.sizes[1]
            return sum(_over(growth * pull, 1 + growth) for growth, pull in zip(growths, self.pulls, strict=True))

        moves = xp.stack([move(-z), move(z)])
        down, up = (xp.linalg.norm(xp.maximum(side * moves, 0).max(axis=0), axis=-1) for side in (-1, 1))
        return down, up


def area_limits(
    value: Numbers, u: Numbers, half_width: Numbers, smallest: Numbers, z: Numbers, strata: VerifiedStrata | None = None
) -> tuple[Numbers, Numbers]:
    """The interval logit(value) ± half_width / (value (1 - value)), mapped back, and held back by the groups' sizes.

    `half_width` is the coverage factor times the standard uncertainty `u`. The smaller group, of `smallest` results or
    clusters, may wholly have missed its `unseen_share` q. So the lower limit is at most 1 - q, even where the groups
    overlap, and at least q min(value, 1 - value) from the value. The upper limit mirrors it. The `strata` of partial
    verification take their part out of the half width, and add their own reach in quadrature.
    """
    xp = namespace(value, u, half_width, smallest, z)
    if strata is not None:
        half_width = half_width * xp.sqrt(xp.maximum(1 - _over(strata.variance(), u**2), 0))
    odds_factor = xp.exp(xp.minimum(_over(half_width, value * (1 - value)), 80))
    lower = value / (value + (1 - value) * odds_factor)
    upper = value / (value + (1 - value) / odds_factor)
    if strata is not None:
        down, up = strata.reach(z)
        lower = value - xp.hypot(value - lower, down)
        upper = value + xp.hypot(upper - value, up)
    unseen = unseen_share(smallest, z)
    least = unseen * xp.minimum(value, 1 - value)
    lower = xp.clip(lower, 0, xp.minimum(1 - unseen, value - least))
    upper = xp.clip(upper, xp.maximum(unseen, value + least), 1)
    return lower, upper
