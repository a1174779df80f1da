"""The chance that an error carries a result across a limit. Another assay and misclassification both sum it."""

import jax.numpy as jnp
from jax import Array

from dxunc.propagation.autodiff import Real
from dxunc.propagation.normal import normal_cdf


def chance_below(edge: Real, mean: Real, u: Real) -> Array:
    """The chance that a result of this mean, with a normal error of SD `u`, is measured below the edge."""
    return jnp.where(u > 0, normal_cdf((edge - mean) / jnp.where(u > 0, u, 1)), mean < edge)
