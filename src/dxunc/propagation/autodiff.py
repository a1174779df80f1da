"""Sensitivity coefficients by forward-mode autodiff, taken only along the axes they depend on."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.ad_checkpoint import checkpoint_name
from jaxtyping import PyTree

Real: TypeAlias = float | Array
"""What a kernel computes on: a number, or a JAX array or tracer."""

T = TypeVar("T")


def pointwise(function: Callable[..., T], *arguments: PyTree) -> T:
    """Apply a function of scalars to pytrees of arrays that broadcast together.

    Each leaf is mapped only over the axes in which it varies, so work that depends on one axis of a
    grid is done once along that axis. Every output has the arguments' joint shape.
    """
    leaves, structure = jax.tree.flatten(arguments)
    shape = jnp.broadcast_shapes(*(jnp.shape(leaf) for leaf in leaves))
    if not shape:
        return function(*arguments)
    shapes = [(1,) * (len(shape) - jnp.ndim(leaf)) + jnp.shape(leaf) for leaf in leaves]

    def flat(*scalars: Array) -> T:
        return function(*jax.tree.unflatten(structure, scalars))

    mapped: Callable[..., T] = flat
    for axis in reversed(range(len(shape))):
        if shape[axis] != 1:
            mapped = jax.vmap(mapped, in_axes=tuple(None if lengths[axis] == 1 else 0 for lengths in shapes))
    outputs = mapped(*(jnp.squeeze(leaf) for leaf in leaves))
    return jax.tree.map(lambda output: jnp.reshape(output, shape), outputs)


def linearise(function: Callable[..., T], at: Mapping[str, Real]) -> tuple[T, dict[str, T]]:
    """Return `function(**at)` and its derivative with respect to each named scalar.

    One input moves at a time and the others are constants, so an infinite slope in one input cannot
    turn another's coefficient into NaN.
    """

    def moving(name: str, value: Array) -> T:
        return function(**{**at, name: value})

    if not at:
        return function(), {}
    coefficients = {}
    for name, value in at.items():
        start = jnp.asarray(value)
        result, coefficients[name] = jax.jvp(partial(moving, name), (start,), (jnp.ones_like(start),))
    return result, coefficients


def leaves_used(function: Callable[[T], object], example: T) -> T:
    """A tree like `example` that says, for each leaf, whether the function's output depends on it."""
    jaxpr = jax.make_jaxpr(lambda tree: function(tree))(example).jaxpr
    needed = {id(variable) for variable in jaxpr.outvars}
    for equation in reversed(jaxpr.eqns):
        if any(id(variable) in needed for variable in equation.outvars):
            needed.update(id(variable) for variable in equation.invars)
    return jax.tree.unflatten(jax.tree.structure(example), [id(v) in needed for v in jaxpr.invars])


def pause(tree: T) -> T:
    """The same arrays, marked as the end of a loop on a large grid on a CPU.

    A processor overlaps the points of a short loop, but waits for each step of a long one.
    """
    return jax.tree.map(lambda array: checkpoint_name(array, "pause"), tree)


def over(a: Real, size: Real) -> Array:
    """a / size, or 0 where the size is not above 0."""
    return jnp.where(size > 0, a / jnp.where(size > 0, size, 1), 0)


def safe_sqrt(x: Real) -> Array:
    """A square root whose derivative at 0 is 0 and not NaN."""
    return _safe_sqrt(jnp.asarray(x))


@jax.custom_jvp
def _safe_sqrt(x: Array) -> Array:
    return jnp.sqrt(x)


@_safe_sqrt.defjvp
def _safe_sqrt_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    root = _safe_sqrt(primals[0])
    return root, tangents[0] * jnp.where(root == 0, 0, 0.5 / jnp.where(root == 0, 1, root))


@jax.custom_jvp
def hypot(a: Real, b: Real) -> Array:
    """`jnp.hypot` with a cheap derivative, which is 0 at the origin; in some JAX releases that is NaN."""
    return jnp.hypot(a, b)


@hypot.defjvp
def _hypot_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    length = hypot(*primals)
    inverse = 1 / jnp.where(length == 0, 1, length)
    return length, primals[0] * inverse * tangents[0] + primals[1] * inverse * tangents[1]
