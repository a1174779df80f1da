"""How much of a study's sampling variance is the assay's imprecision.

Each result's own error is already in the data. Its part of an estimate's variance is what would change if the same
patients were measured again. On the scale of a group's normal scores, the error holds a share (u / s)² of the
variance near a result, where s is the group's local SD: the normal density at its score over the group's density.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dxunc.model.assay import Assay
from dxunc.model.attributes import replace
from dxunc.model.distribution import Distribution
from dxunc.model.transform import BoxCox
from dxunc.propagation.autodiff import Real, linearise, over, pointwise, safe_sqrt
from dxunc.propagation.normal import normal_pdf, normal_score

_SCORES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(8)
_LEGENDRE = np.polynomial.legendre.leggauss(6)


class Factor(NamedTuple):
    """A square root of a covariance of a group's standardised errors of location and spread."""

    location: Real
    mixed: Real  # the error of the location that goes with that of the spread
    spread: Real

    @classmethod
    def of(cls, location: Real, mixed: Real, spread: Real) -> "Factor":
        """The triangular (Cholesky) root of the covariance with these entries, the spread first."""
        root = safe_sqrt(jnp.maximum(spread, 0))
        mixed = over(mixed, root)
        return cls(safe_sqrt(jnp.maximum(location - mixed**2, 0)), mixed, root)


def _shares(group: Distribution, transform: BoxCox | None, assay: Assay) -> tuple[Array, Array, Array]:
    """The imprecision's part of the covariance of a group's standardised location and spread.

    With h = (u / s)² at the normal score z, its entries are the means of h, h z sqrt(2 - h) and h z² (2 - h) over z.
    """
    z = jnp.asarray(_SCORES, float)
    y = jax.vmap(group.at_score)(z)
    x = y
    per_sd = jnp.exp(jax.vmap(group.log_density)(y)) / normal_pdf(z)
    if transform is not None:
        x = jax.vmap(transform.inverse)(y)
        exists = jnp.isfinite(x) & (x > 0)
        x = jnp.where(exists, x, transform.scale)
        per_sd *= exists * jax.vmap(lambda x: linearise(transform, {"x": x})[1]["x"])(x)
    share = jnp.minimum(jnp.nan_to_num((assay.u(x) * per_sd) ** 2), 1)
    weights = jnp.asarray(_WEIGHTS / _WEIGHTS.sum(), float) * share
    of_spread = z * jnp.sqrt(2 - share)
    return weights.sum(), weights @ of_spread, weights @ of_spread**2


def family_factors(group: Distribution, transform: BoxCox | None, assay: Assay) -> tuple[Factor, Factor]:
    """The imprecision's part of a fitted group's errors, and the patients' part. Together they are the whole.

    For a normal group and a constant u, with rho = 1 - u² / s², imprecision holds 1 - rho of the mean's variance
    and 1 - rho² of the SD's. Any other family or assay is averaged over the group's normal scores.
    """
    only_u = replace(assay, n=None, u_cal_percent=None, u_cal_absolute=None)  # or the shares take on those axes
    location, mixed, spread = pointwise(_shares, group.shape_only(), transform, only_u)
    return Factor.of(location, mixed, spread), Factor.of(1 - location, -mixed, 1 - spread)


@jax.jit  # so that it is traced once
def _disagreement(z: Array, share: Array) -> Array:
    """Owen's T(z, sqrt((1 - rho) / (1 + rho))) for rho = 1 - share, but for a factor that depends on z alone.

    Twice T is the chance that the first of two results with correlation rho is positive and the second is not.
    """
    end = safe_sqrt(share / (2 - share))
    squares = ((end * float(node + 1) / 2) ** 2 for node in _LEGENDRE[0])
    terms = (float(w) * jnp.exp(-z * z * s / 2) / (1 + s) for w, s in zip(_LEGENDRE[1], squares, strict=True))
    return end * sum(terms)


def rate_share(rate: Array, density: Array, u: Real, added: Real = 0.0) -> Array:
    """The imprecision's share of the variance of a counted rate, from the smooth rate and density at the threshold.

    `added` is another assay's further error, which is averaged over and not drawn, and so has no variance.
    """
    z = jnp.clip(normal_score(rate, 1 - rate), -5, 5)
    per_sd = jnp.abs(density) / normal_pdf(z)
    averaged, both = (jnp.minimum(variance * per_sd**2, 1) for variance in (added**2, added**2 + u**2))
    floor = _disagreement(z, averaged)
    return jnp.clip(over(_disagreement(z, both) - floor, _disagreement(z, jnp.ones_like(z)) - floor), 0, 1)


def density_share(bandwidth: Real, u: Real) -> Array:
    """The imprecision's share of the variance of a density that was smoothed over this bandwidth."""
    return 1 - bandwidth / jnp.sqrt(bandwidth**2 + u**2)
