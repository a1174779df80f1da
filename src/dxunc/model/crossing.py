"""The chance that an error carries a result across a limit. Another assay and misclassification both sum it."""

import jax.numpy as jnp
from jax import Array

from dxunc.propagation.autodiff import Real
from dxunc.propagation.normal import normal_cdf, normal_loss


def chance_below(edge: Real, mean: Real, u: Real, width: Real | None = None) -> Array:
    """The chance that a result of this mean, with a normal error of SD `u`, is measured below the edge.

    With a `width`, the result is first spread evenly over it, as a rounded one is over its step.
    """
    distance = jnp.asarray(edge - mean)
    if width is None:
        return jnp.where(u > 0, normal_cdf(distance / jnp.where(u > 0, u, 1)), mean < edge)
    limits = jnp.finfo(distance.dtype)
    u = jnp.maximum(u, limits.tiny**0.25)
    width = jnp.maximum(width, u * limits.eps ** (1 / 3))  # a narrower one changes nothing, and would cost digits
    per_u = 1 / u
    per_width = 1 / width
    near, far = (normal_loss(jnp.abs(distance + side * width) * per_u) for side in (0.5, -0.5))
    return jnp.clip(distance * per_width + 0.5, 0, 1) + u * per_width * (near - far)
