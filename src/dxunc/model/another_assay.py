"""Another assay than the study's, and a family's results as that assay would report them.

It reports x (1 + bias) + offset, with a further normal error whose SD is taken at x. A bias only moves the threshold
to its `equivalent` on the study's own scale. The further error needs an integral, which serves any family.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dxunc.model.axes import ADDED_AXES, ANOTHER_ASSAY_AXES
from dxunc.model.distribution import Distribution
from dxunc.model.transform import BoxCox
from dxunc.propagation.autodiff import Real, hypot, safe_sqrt

_NODES = np.linspace(0, 1, 48)
_REACH = 8.5  # the further error is followed out to so many of its SDs


class AddedError(NamedTuple):
    """A normal error with a constant SD and a CV, in quadrature, on the scale of the study's own results."""

    sd: Real
    cv: Real

    def u(self, x: Real) -> Array:
        return hypot(self.sd, self.cv * x)

    def start(self, end: Real, z: Real) -> tuple[Array, Array]:
        """The x that an error of z SDs carries to `end`, and whether there is one.

        It solves x + z u(x) = end. A CV with z cv beyond 1 may carry every result past the end, or none to it.
        """
        curvature = 1 - (z * self.cv) ** 2
        same_side = end * z > 0
        square = (self.cv * end) ** 2 + self.sd**2 * curvature
        exists = jnp.logical_or(curvature > 0, same_side & (square > 0))
        root = z * safe_sqrt(jnp.where(exists, square, 0))
        above = jnp.where(same_side, end**2 - (z * self.sd) ** 2, end - root)  # two forms, so that nothing cancels
        below = jnp.where(same_side, end + root, curvature)
        return jnp.where(exists, above / jnp.where(exists, below, 1), end), exists


class AnotherAssay(NamedTuple):
    """`gain` is 1 plus the relative bias. `added` is None where only a bias was given."""

    gain: Real
    offset: Real
    added: AddedError | None

    @classmethod
    def of(cls, overrides: Mapping[str, Any]) -> Self | None:
        """The assay that a call's overrides describe, if they describe one."""
        if overrides.keys().isdisjoint(ANOTHER_ASSAY_AXES):
            return None
        gain = 1 + overrides.get("bias_percent", 0.0) / 100
        added = None
        if not overrides.keys().isdisjoint(ADDED_AXES):
            added = AddedError(overrides.get("added_sd", 0.0), overrides.get("added_cv_percent", 0.0) / 100)
        return cls(gain, overrides.get("bias_absolute", 0.0), added)

    def equivalent(self, reported: Real) -> Real:
        """The study's result that this assay reports so, on average."""
        return (reported - self.offset) / self.gain

    def blur(self) -> AddedError | None:
        """The further error once the bias is undone."""
        return None if self.added is None else AddedError(self.added.sd / self.gain, self.added.cv / self.gain)


class Blurred(eqx.Module):
    """A group whose results carry a further error. It answers as a family does, for scalars, on the group's scale."""

    group: Distribution
    error: AddedError
    transform: BoxCox | None

    @property
    def mean(self) -> Real:
        return self.group.mean

    @property
    def sd(self) -> Real:
        return self.group.sd

    def _bulk(self) -> tuple[Array, Array]:
        """About where the group's results are densest, and over what distance their density changes there."""
        mean, sd = jnp.asarray(self.mean), jnp.asarray(self.sd)
        if self.transform is not None:
            centre = self.transform.inverse(mean)
            return centre, centre * jnp.minimum(sd / (centre / self.transform.scale) ** self.transform.power, 1)
        if not self.group.positive:
            return mean, sd
        centre = mean / jnp.sqrt(1 + (sd / mean) ** 2)
        return centre, centre * jnp.minimum(sd / mean, 1)

    def _rule(self, end: Array) -> tuple[Array, Array]:
        """Scores of the error, and their weights: the trapezoid rule after a sinh map.

        The scores crowd where the error carries the group's bulk to `end`, as closely as its spread asks for.
        """
        centre, spread = self._bulk()
        u = jnp.maximum(self.error.u(centre), spread / 4)
        middle = jnp.clip((end - centre) / u, -_REACH, _REACH)
        width = spread / u
        first, last = jnp.arcsinh((-_REACH - middle) / width), jnp.arcsinh((_REACH - middle) / width)
        steps = first + (last - first) * _NODES.astype(first.dtype)
        z = middle + width * jnp.sinh(steps)
        weights = jnp.cosh(steps) * jnp.exp(-z * z / 2)
        return jax.lax.stop_gradient((z, weights / weights.sum()))

    def tails(self, y: Real) -> tuple[Array, Array]:
        """The shares below and above y: the group's own tails, averaged over the error."""
        return self.tails_at(jnp.asarray(y) if self.transform is None else self.transform.inverse(y))

    def tails_at(self, end: Array) -> tuple[Array, Array]:
        """The same at a result on its own scale, which the further error may have made negative."""

        def add(totals: tuple[Array, Array], node: tuple[Array, Array]) -> tuple[tuple[Array, Array], None]:
            z, weight = node
            start, exists = self.error.start(end, z)
            none_below = z > 0
            if self.transform is not None:
                none_below = none_below | exists
                exists = exists & (start > 0)
                start = self.transform(jnp.where(exists, start, self.transform.scale))
            below, above = self.group.tails(start)
            below, above = jnp.where(exists, below, ~none_below), jnp.where(exists, above, none_below)
            return (totals[0] + weight * below, totals[1] + weight * above), None

        return jax.lax.scan(add, (jnp.zeros_like(end), jnp.zeros_like(end)), self._rule(end))[0]

    def log_density(self, y: Real) -> Array:
        """From the slope of the smaller tail."""
        (below, above), (rise, fall) = jax.jvp(self.tails, (jnp.asarray(y),), (jnp.ones_like(y),))
        return jnp.log(jnp.maximum(jnp.where(below < above, rise, -fall), jnp.finfo(below.dtype).tiny))

    at_score = Distribution.at_score


def blurred(group: Distribution, error: AddedError | None, transform: BoxCox | None) -> Any:
    """The group with a further error, if there is one."""
    return group if error is None else Blurred(group, error, transform)
