"""Random variates for the propagation of distributions.

Draws run along a last axis. Parameters may be arrays whose last axis has length 1: every point of a
grid then uses the same random numbers, so curves are smooth and a point equals the scalar call.
"""

import jax
import jax.numpy as jnp
from jax import Array

from dxunc.propagation.autodiff import Real


def gamma(key: Array, shape: Real, count: int) -> Array:
    """Gamma variates of scale 1, by Marsaglia and Tsang (2000), whole arrays at a time.

    `jax.random.gamma` loops over single elements on a CPU and is over ten times slower.
    """
    shape = jnp.asarray(shape)
    small = shape < 1
    d = jnp.where(small, shape + 1, shape) - 1 / 3
    c = 1 / jnp.sqrt(9 * d)

    def attempt(state: tuple[Array, Array]) -> tuple[Array, Array]:
        number, drawn = state
        first, second = jax.random.split(jax.random.fold_in(key, number))
        z = normal(first, count)
        v = (1 + c * z) ** 3
        uniform = jax.random.uniform(second, (count,), jnp.float32).astype(d.dtype)
        accept = (v > 0) & (jnp.log(uniform) < z * z / 2 + d * (1 - v + jnp.log(v)))
        return number + 1, jnp.where((drawn < 0) & accept, d * v, drawn)

    start = jnp.broadcast_to(jnp.where(jnp.isfinite(d), -1, d), jnp.broadcast_shapes(d.shape, (count,)))
    _, drawn = jax.lax.while_loop(lambda state: jnp.any(state[1] < 0), attempt, (jnp.uint32(1), start))

    def boosted() -> Array:
        uniform = 1 - jax.random.uniform(jax.random.fold_in(key, 0), (count,), d.dtype)
        return jnp.where(small, drawn * uniform ** (1 / shape), drawn)

    return jax.lax.cond(jnp.any(small), boosted, lambda: drawn)


def normal(key: Array, count: int) -> Array:
    """Standard normal variates. They are drawn in single precision, which reaches 5.4 SD, for speed."""
    return jax.random.normal(key, (count,), jnp.float32).astype(jnp.result_type(float))


def spread_ratio(key: Array, dof: Real, count: int) -> Array:
    """Draws of a true SD over its estimate, sqrt(dof / chi-square). It is 1 at infinite dof."""
    known = jnp.isinf(dof)
    half = jnp.where(known, jnp.inf, jnp.maximum(dof, 1) / 2)
    return jnp.where(known, 1, jnp.sqrt(half / gamma(key, half, count)))


def beta(key: Array, a: Real, b: Real, count: int) -> Array:
    """Beta variates."""
    first, second = jax.random.split(key)
    x, y = gamma(first, a, count), gamma(second, b, count)
    return x / (x + y)
