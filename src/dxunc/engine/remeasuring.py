"""How much of the scatter of a score among counted results is the assay's imprecision.

On the scale of a group's normal scores, the error holds a share (u / s)² of the variance near a result, where s is the
group's local SD. Measuring a patient again therefore draws a new score near the old one.
"""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtri

from dxunc.checks import Floats
from dxunc.model.assay import Assay
from dxunc.model.empirical import Empirical
from dxunc.propagation.autodiff import over, safe_sqrt

SCORES = np.linspace(-4, 4, 81)
"""The normal scores at which a group is described."""

_ERRORS, _ERROR_WEIGHTS = np.polynomial.hermite_e.hermegauss(12)


def mid_scores(group: Empirical) -> Floats:
    """The normal score of the middle rank of each distinct result."""
    return np.asarray(ndtri((np.cumsum(group.counts) - group.counts / 2) / group.results.total))


class LocalSpread(NamedTuple):
    """A group along its normal `SCORES`: the result at each, and the local SD, which is the result's slope there."""

    results: Floats
    sd: Floats

    @classmethod
    def of(cls, group: Empirical) -> Self:
        z = mid_scores(group)
        low, high = (np.clip(np.clip(SCORES, z[0], z[-1]) + step, z[0], z[-1]) for step in (-0.3, 0.3))
        rise = np.interp(high, z, group.values) - np.interp(low, z, group.values)
        return cls(np.interp(SCORES, z, group.values), rise / np.maximum(high - low, 1e-9))

    def own_error(self, assay: Assay) -> Array:
        """The imprecision's share of the variance near each score."""
        u = assay.u(jnp.asarray(self.results))
        return over(u, jnp.maximum(self.sd, u)) ** 2


class Remeasuring(NamedTuple):
    """For each group: its profile, the two rows on either side of each of the `SCORES`, and the second one's weight."""

    profiles: tuple[LocalSpread, ...]
    rows: Any
    fractions: Any

    def scatter(self, group: int, row_scores: Array, assay: Assay) -> Array:
        """The variance of a patient's score if the patient were measured again, averaged over the group."""
        before, after = row_scores[jnp.asarray(self.rows[group]).astype(int)]
        scores = before + (after - before) * self.fractions[group]
        share = self.profiles[group].own_error(assay)[:, None]
        weights = _ERROR_WEIGHTS / _ERROR_WEIGHTS.sum()
        again = jnp.interp(safe_sqrt(1 - share) * SCORES[:, None] + safe_sqrt(share) * _ERRORS, SCORES, scores)
        apart = again - again[:, :1]  # equal scores then leave exactly 0
        within = ((apart - (apart * weights).sum(axis=1, keepdims=True)) ** 2 * weights).sum(axis=1)
        return jnp.average(within, weights=np.exp(-(SCORES**2) / 2))
