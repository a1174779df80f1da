"""Random variates for the propagation of distributions.

Draws run along a last axis. Parameters may be arrays whose last axis has length 1: every point of a
grid then uses the same random numbers, so curves are smooth and a point equals the scalar call.
"""

from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from dxunc.propagation.autodiff import Real


def gammas(keys: Array, shapes: Sequence[Real], count: int) -> list[Array]:
    """Gamma variates of scale 1 for each key and shape, by Marsaglia and Tsang (2000), whole arrays at a time.

    `jax.random.gamma` loops over single elements on a CPU and is over ten times slower. All are drawn in one loop,
    since each use of a key takes a tenth of a second to compile.
    """
    shape = jnp.stack(jnp.broadcast_arrays(jnp.ones(1), *shapes)[1:], axis=-2)
    small = shape < 1
    d = jnp.where(small, shape + 1, shape) - 1 / 3
    c = 1 / jnp.sqrt(9 * d)

    def attempt(state: tuple[Array, Array]) -> tuple[Array, Array]:
        number, drawn = state
        z, uniform = jax.vmap(partial(_proposals, number, count))(keys)
        v = (1 + c * z) ** 3
        accept = (v > 0) & (jnp.log(uniform) < z * z / 2 + d * (1 - v + jnp.log(v)))
        return number + 1, jnp.where((drawn < 0) & accept, d * v, drawn)

    start = jnp.broadcast_to(jnp.where(jnp.isfinite(d), -1, d), (*d.shape[:-1], count))
    _, drawn = jax.lax.while_loop(lambda state: jnp.any(state[1] < 0), attempt, (jnp.uint32(1), start))

    def boosted() -> Array:
        uniform = 1 - jax.vmap(lambda key: jax.random.uniform(jax.random.fold_in(key, 0), (count,), d.dtype))(keys)
        return jnp.where(small, drawn * uniform ** (1 / shape), drawn)

    return list(jnp.moveaxis(jax.lax.cond(jnp.any(small), boosted, lambda: drawn), -2, 0))


def _proposals(number: Array, count: int, key: Array) -> tuple[Array, Array]:
    first, second = jax.random.split(jax.random.fold_in(key, number))
    z = normal(first, count)
    return z, jax.random.uniform(second, (count,), jnp.float32).astype(z.dtype)


def gamma(key: Array, shape: Real, count: int) -> Array:
    """Gamma variates of scale 1."""
    return gammas(key[None], [shape], count)[0]


def normal(key: Array, count: int) -> Array:
    """Standard normal variates. They are drawn in single precision, which reaches 5.4 SD, for speed."""
    return jax.random.normal(key, (count,), jnp.float32).astype(jnp.result_type(float))


def half_dof(dof: Real) -> Array:
    """The shape of the gamma variate that is half a chi-square."""
    return jnp.maximum(dof, 1) / 2


def ratio_of(shape: Array, variate: Array) -> Array:
    """A true SD over its estimate, sqrt(dof / chi-square), from a gamma variate of shape `half_dof`."""
    return jnp.where(jnp.isinf(shape), 1, jnp.sqrt(shape / variate))


def spread_ratio(key: Array, dof: Real, count: int) -> Array:
    """Draws of a true SD over its estimate. It is 1 at infinite dof."""
    return ratio_of(half_dof(dof), gamma(key, half_dof(dof), count))
