"""The shares of patients whom an error moves between classes: sums of `model.crossing.chance_below`."""

from __future__ import annotations

import math
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from dxunc.checks import Floats
from dxunc.design.points import at_each_point
from dxunc.grid import padding
from dxunc.grid.kernel import Task, call
from dxunc.model.assay import Assay
from dxunc.model.attributes import replace
from dxunc.model.crossing import chance_below
from dxunc.model.direction import ties_go_up

_MOST_VALUES = 2**14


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
    x = jnp.asarray(values)
    edges = jnp.asarray(edges)[:, None]
    measured_below = chance_below(edges, x + x * relative_bias + bias, assay.u(x))
    truly_below = (x < edges).astype(measured_below.dtype)
    truly, measured = (jnp.diff(below, axis=0, prepend=0.0, append=1.0) for below in (truly_below, measured_below))
    return (truly * weights / jnp.sum(weights)) @ measured.T


def _agreement(assay: Assay, bias: Array, relative_bias: Array, x: Array, weights: Array, ends: Array) -> Array:
    """The trace of `class_shares`, from the two `ends` of each value's own class, whatever the number of classes."""
    mean = x + x * relative_bias + bias
    u = assay.u(x)
    return 1 - (chance_below(ends[0], mean, u) + (1 - chance_below(ends[1], mean, u))) @ weights / jnp.sum(weights)


_SHARES = Task(class_shares, class_shares)
_AGREEMENT = Task(_agreement, _agreement)


def parts(size: ArrayLike, relative: bool) -> tuple[Floats, Floats]:
    """An error as its absolute and its relative part."""
    sizes = np.asarray(size, float)
    return (0 * sizes, sizes) if relative else (sizes, 0 * sizes)


def class_edges(limits: Floats, resolution: float | None, direction: str, origin: float = 0.0) -> Floats:
    """Where an unrounded result changes class. The direction says in which class a limit itself is.

    Results are rounded to whole steps of `resolution` from the `origin`, which is 0 unless they were converted.
    """
    if resolution is None:
        # Not the next float: above a limit of 0 that is a denormal, which XLA reads as 0.
        return limits if ties_go_up(direction) else limits + 1e-14 * abs(limits) + 1e-300
    steps = np.round((limits - origin) / resolution, 2 if origin else 6)
    first_above = np.ceil(steps) if ties_go_up(direction) else np.floor(steps) + 1
    return origin + (first_above - 0.5 - 1e-9) * resolution  # a half rounds up, even where it has no exact float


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

    def _padded(self) -> tuple[Floats, Floats]:
        length = max(4 ** math.ceil(math.log(len(self.values), 4)), 1024)  # few lengths, so few compilations
        return padding.pad(self.values, length), np.pad(self.weights, (0, length - len(self.weights)))

    def shares(self, form: str, b0: float, b1: float, bias: ArrayLike, relative_bias: ArrayLike) -> Floats:
        """`class_shares` in float64."""
        return call(_SHARES, *self._padded(), self.edges, Assay(b0, b1, form=form), bias, relative_bias).clip(0, 1)

    def agreement(self, form: str, b0: ArrayLike, b1: ArrayLike, bias: ArrayLike, relative_bias: ArrayLike) -> Floats:
        """The agreement over errors that broadcast together."""
        x, weights = self._padded()
        classes = np.searchsorted(self.edges, x, "right")
        ends = np.array([-np.inf, *self.edges, np.inf])[[classes, classes + 1]]
        errors = np.array(np.broadcast_arrays(b0, b1, bias, relative_bias), float)
        b0, b1, *biases = errors.reshape(4, -1)
        assays = replace(Assay(form=form), b0=b0, b1=b1)
        agreements = at_each_point(_AGREEMENT, (assays, *biases), x, weights, ends, block=32)
        return np.clip(agreements, 0, 1).reshape(errors.shape[1:])
