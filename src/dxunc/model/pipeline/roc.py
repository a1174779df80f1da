"""The ROC curve of two families, and its summaries. Each is a share from 0 to 1, written once for every method.

Everything here is for one study, whose numbers are scalars. Only the groups' tails are used, so the same integral
serves any family, with or without another assay's further error.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial.legendre import Legendre

from dxunc.checks import Floats
from dxunc.model.another_assay import AddedError, Blurred
from dxunc.model.distribution import Distribution
from dxunc.model.setting import Setting
from dxunc.model.transform import BoxCox
from dxunc.propagation.autodiff import Real, hypot, over
from dxunc.propagation.bisection import bisect
from dxunc.propagation.normal import normal_cdf

_FINE = np.linspace(-12, 12, 97)
_COARSE = np.sinh(np.linspace(-3.4, 3.4, 29))

Share = Callable[..., Array]
"""A function of (curve, edges, stated numbers) that gives a share from 0 to 1, and 1 less it."""


class ModelRoc(NamedTuple):
    """Two groups, and another assay's further error if there is one. A bias does not change the curve.

    A position on it is on the groups' scale. With a further error it is on the scale of the study's own results,
    since a transform may not reach where the error carries them.
    """

    diseased: Distribution
    nondiseased: Distribution
    sign: Real
    error: AddedError | None
    transform: BoxCox | None

    @classmethod
    def of(cls, setting: Setting) -> Self:
        groups = setting.diseased.shape_only(), setting.nondiseased.shape_only()
        return cls(*groups, setting.sign, setting.blur(), setting.transform)

    def mirrored(self) -> "ModelRoc":
        """The curve with the groups' roles exchanged, whose Se is this one's Sp."""
        return self._replace(diseased=self.nondiseased, nondiseased=self.diseased, sign=-self.sign)

    def tails(self, group: Distribution, position: Real) -> tuple[Array, Array]:
        if self.error is None:
            return group.tails(position)
        return Blurred(group, self.error, self.transform).tails_at(jnp.asarray(position))

    def result(self, position: Array) -> Array:
        """A position as a result of the study's own assay."""
        return position if self.transform is None or self.error is not None else self.transform.inverse(position)

    def _near_quantiles(self, group: Distribution, scores: Array) -> Array:
        quantiles = jax.vmap(group.at_score)(scores)
        if self.error is None:
            return quantiles
        quantiles = quantiles if self.transform is None else self.transform.inverse(quantiles)
        median = quantiles[len(scores) // 2]
        return median + jnp.sign(scores) * hypot(quantiles - median, scores * self.error.u(quantiles))

    def landmarks(self, scores: Floats) -> Array:
        """Rising positions at or near both groups' quantiles, for normal scores that lie evenly about 0."""
        positions = jnp.concatenate([self._near_quantiles(group, jnp.asarray(scores)) for group in self[:2]])
        usable = jnp.abs(positions) < 1e100
        if self.error is None and self.diseased.positive and self.nondiseased.positive:
            usable &= positions > 1e-100
        return jnp.sort(jnp.where(usable, positions, jnp.min(jnp.where(usable, positions, jnp.inf))))

    def edges(self, fine: bool = True) -> Array:
        """The ends of an integral's panels. Each node of a further error costs an integral, so that gets fewer."""
        return self.landmarks(_FINE if fine and self.error is None else _COARSE)

    def between(self, edges: Array, steps: Floats) -> Array:
        """A row of positions for each panel, at these shares of its width. One over a large ratio is on log x."""
        low, high = edges[:-1, None], edges[1:, None]
        logarithmic = (low > 0) & (high > 2 * low) & (self.diseased.positive or self.nondiseased.positive)
        span = jnp.log(jnp.where(logarithmic, high, 2) / jnp.where(logarithmic, low, 1))
        return jnp.where(logarithmic, low * jnp.exp(span * steps), low + (high - low) * steps)

    def at_specificity(self, edges: Array, score: Array) -> Array:
        """The position at which Sp has a normal score. A Newton step of length 0 gives it its derivatives."""
        z = self.sign * jnp.clip(score, -12, 12)
        fixed = jax.lax.stop_gradient(self)

        def excess(curve: ModelRoc, position: Array) -> Array:
            below, above = curve.tails(curve.nondiseased, position)
            return jnp.where(z < 0, below - normal_cdf(z), normal_cdf(-z) - above)

        def is_short(place: Array) -> Array:
            return excess(fixed, jnp.interp(place, jnp.arange(len(edges)), edges)) < 0

        if self.error is None:
            start = fixed.nondiseased.at_score(z)
        else:
            place, _ = bisect(is_short, jnp.array(0.0), jnp.array(len(edges) - 1.0), 54)
            start = jnp.interp(place, jnp.arange(len(edges)), edges)
        before, density = jax.jvp(lambda position: excess(fixed, position), (start,), (jnp.ones_like(start),))
        return start - over(excess(self, start) - before, density)


def _lobatto(count: int) -> tuple[Floats, Floats]:
    """Lobatto's nodes from 0 to 1, and the matrix M for which f M g is the integral of f dg at those nodes."""
    last = Legendre.basis(count - 1)
    nodes = np.r_[-1, np.sort(last.deriv().roots().real), 1]
    heights = last(nodes)
    slopes = heights[:, None] / heights / (nodes[:, None] - nodes + np.eye(count))
    slopes -= np.diag(slopes.sum(axis=1))
    return (nodes + 1) / 2, slopes * (2 / (count * (count - 1) * heights**2))[:, None]


def _integral(curve: ModelRoc, edges: Array, below_first: Real, above_last: Real) -> Array:
    """Se and 1 - Se, summed over the nondiseased but for these shares of them at the two ends."""
    steps, matrix = _lobatto(7 if len(edges) > 2 * len(_COARSE) else 5)
    nodes = curve.between(edges, steps)
    ill, (below, above) = (jnp.stack(jax.vmap(jax.vmap(lambda x, g=g: curve.tails(g, x)))(nodes)) for g in curve[:2])
    rising = jnp.where(below[:, :1] < 0.5, below, -above)  # the smaller tail has all its digits
    sums = jnp.einsum("spi,ij,pj->s", ill, matrix, rising - rising[:, :1])
    first, last = ill[0, 0, 0] / 2, ill[1, -1, -1] / 2  # beyond the edges, the curve runs straight to its corners
    sums += (below[0, 0] - below_first) * jnp.stack([first, 1 - first])
    sums += (above[-1, -1] - above_last) * jnp.stack([1 - last, last])
    return jnp.maximum(jnp.where(curve.sign > 0, sums[::-1], sums), 0)


def area(curve: ModelRoc, edges: Array) -> Array:
    """The areas under and over the curve."""
    return _integral(curve, edges, 0.0, 0.0)


def mean_sensitivity(curve: ModelRoc, edges: Array, low: Array, high: Array) -> Array:
    """The same between two specificities, given as normal scores, over their distance."""
    scores = jnp.stack([low, high])
    scores = jnp.where(curve.sign > 0, scores, scores[::-1])
    first, last = jax.vmap(curve.at_specificity, (None, 0))(edges, scores)
    outside = normal_cdf(jnp.clip(curve.sign * scores * jnp.array([1, -1]), -37, 37))
    inside = jnp.where(edges <= first, first, jnp.where(edges >= last, last, edges))
    return _integral(curve, inside, outside[0], outside[1]) / (1 - outside.sum())


def sensitivity_at(curve: ModelRoc, edges: Array, score: Array) -> Array:
    """Se and 1 - Se where Sp has a normal score."""
    tails = jnp.stack(curve.tails(curve.diseased, curve.at_specificity(edges, score)))
    return jnp.where(curve.sign > 0, tails[::-1], tails)


def specificity_at(curve: ModelRoc, edges: Array, score: Array) -> Array:
    """Sp and 1 - Sp where Se has a normal score."""
    return sensitivity_at(curve.mirrored(), edges, score)
