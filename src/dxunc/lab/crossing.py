"""The normal integral that says how often an error carries a result across a decision limit."""

from __future__ import annotations

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from dxunc.checks import Floats
from dxunc.grid import padding
from dxunc.grid.kernel import Task, call
from dxunc.model.assay import Assay
from dxunc.model.attributes import replace
from dxunc.propagation.normal import normal_cdf

_MOST_VALUES = 2**14
_MOST_AT_ONCE = 2**21  # results times settings of the error


def class_shares(
    values: ArrayLike,
    weights: ArrayLike,
    edges: ArrayLike,
    assay: Assay,
    bias: ArrayLike = 0.0,
    relative_bias: ArrayLike = 0.0,
) -> Array:
    """The share of all results that is truly in class i and measured in class j. Its trace is the agreement.

    A true value x is measured as x (1 + relative_bias) + bias, plus a normal error of SD `assay.u(x)`.
    A value at or above one of the ascending `edges` is in the class above it. This is a pure function,
    for `jax.jit`, `jax.vmap` and `jax.grad`, in the precision that JAX is set to.
    """
    x, edges = jnp.asarray(values), jnp.asarray(edges)[:, None]
    gap, u = edges - (x + x * relative_bias + bias), assay.u(x)
    measured_below = jnp.where(u > 0, normal_cdf(gap / jnp.where(u > 0, u, 1)), gap > 0)
    truly_below = (x < edges).astype(gap.dtype)
    truly, measured = (jnp.diff(own, axis=0, prepend=0.0, append=1.0) for own in (truly_below, measured_below))
    return (truly * weights / jnp.sum(weights)) @ measured.T


_TASK = Task(class_shares, jax.vmap(class_shares, (None, None, None, 0, 0, 0)))


def parts(size: ArrayLike, relative: bool) -> tuple[Floats, Floats]:
    """An error as its absolute and its relative part."""
    own = np.asarray(size, float)
    return (0 * own, own) if relative else (own, 0 * own)


def class_edges(limits: Floats, resolution: float | None, direction: str) -> Floats:
    """Where an unrounded result changes class. With the direction "lower", a limit is in the class below it."""
    if resolution is None:
        # Not the next float: above a limit of 0 that is a denormal, which XLA reads as 0.
        return limits if direction == "higher" else limits + 1e-14 * abs(limits) + 1e-300
    steps = np.round(limits / resolution, 6)
    first_above = np.ceil(steps) if direction == "higher" else np.floor(steps) + 1
    return (first_above - 0.5 - 1e-9) * resolution  # a half rounds up, even where it has no exact float


@dataclass(frozen=True, eq=False)
class Patients:
    """Ascending true values with their weights, and the edges of their classes."""

    values: Floats
    weights: Floats
    edges: Floats

    def condensed(self) -> Patients:
        """Very many distinct values merged into narrow cells, each at its mean. No cell spans an edge."""
        if len(self.values) <= _MOST_VALUES:
            return self
        steps = np.unique(np.geomspace(1, len(self.values), 400).astype(int))
        near = np.searchsorted(self.values, self.edges)[:, None] + np.concatenate([-steps, [0], steps])
        starts = np.union1d(np.linspace(0, len(self.values), _MOST_VALUES // 4).astype(int), near)
        starts = starts[(starts >= 0) & (starts < len(self.values))]
        weights = np.add.reduceat(self.weights, starts)
        return Patients(np.add.reduceat(self.values * self.weights, starts) / weights, weights, self.edges)

    def shares(self, form: str, b0: ArrayLike, b1: ArrayLike, bias: ArrayLike, relative_bias: ArrayLike) -> Floats:
        """`class_shares` over errors that broadcast together, in blocks that share one compilation."""
        errors = np.array(np.broadcast_arrays(b0, b1, bias, relative_bias), float)
        flat, (length,) = errors.reshape(4, -1), padding.padded_shape((max(len(self.values), 2),))
        data = padding.pad(self.values, length), np.pad(self.weights, (0, length - len(self.weights))), self.edges
        size, assay, blocks = int(np.clip(_MOST_AT_ONCE // length, 1, 64)), Assay(form=form), []
        for start in range(0, flat.shape[1], size):
            own_b0, own_b1, *biases = (padding.pad(row, size) for row in flat[:, start : start + size])
            blocks.append(call(_TASK, *data, replace(assay, b0=own_b0, b1=own_b1), *biases))
        classes = len(self.edges) + 1
        return np.concatenate(blocks)[: flat.shape[1]].clip(0, 1).reshape(*errors.shape[1:], classes, classes)

    def agreement(self, form: str, b0: ArrayLike, b1: ArrayLike, bias: ArrayLike, relative_bias: ArrayLike) -> Floats:
        shares = self.shares(form, b0, b1, bias, relative_bias)
        return 1 - np.sum(shares * (1 - np.eye(shares.shape[-1])), axis=(-2, -1))
