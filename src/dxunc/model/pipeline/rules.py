"""The rules that give a first-order estimate its limits. Each holds what all measures share of that work."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dxunc.model.arguments import Argument, ArgumentType, Evidence, evaluate
from dxunc.model.counted import counted_limits, counts
from dxunc.model.measures import Measure
from dxunc.model.parameters import PREFIX
from dxunc.model.pipeline import simulation
from dxunc.model.pipeline.study_at_scores import Scored
from dxunc.model.pipeline.summaries import Coefficients, differentiate
from dxunc.propagation.autodiff import Real, over, pointwise
from dxunc.propagation.combine import Covariance, Term, Uncertainty, combine, effect
from dxunc.propagation.intervals import Expansion, calibrated_limits, clipped_limits, scale_of
from dxunc.propagation.reliability import Scores, quantile_scores
from dxunc.propagation.student import Quantile


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Rule:
    """What a method needs to know of a measure, and how it forms the limits from that. This one forms none."""

    def expand(self, p_type: ArgumentType, measure: Measure, p: Argument, units: Coefficients) -> Expansion:
        """The measure's value, and its sensitivity coefficients per unit of each summary."""
        value, slopes, _ = differentiate(measure.function, p_type, p)
        return Expansion(self.defined(value), _per_unit(slopes, units), measure.bounds)

    def defined(self, value: Array) -> Array:
        """NaN in place of an infinite value, which only says that a family's tail has underflowed."""
        return jnp.where(jnp.isfinite(value), value, jnp.nan)

    def combine(self, output: Expansion, terms: Sequence[Term]) -> Uncertainty:
        return combine(output.value, output.coefficients, terms)

    def limits(self, measures: Sequence[Measure], output: Expansion, u: Uncertainty) -> tuple[Array, Array]:
        """The lower and upper limit of one measure's output, or of several that are stacked along a first axis."""
        return jnp.array(jnp.nan), jnp.array(jnp.nan)


def _per_unit(slopes: Coefficients, units: Coefficients) -> Coefficients:
    return {name: effect(slopes, {name: units[name]}) for name in slopes}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Clipped(Rule):
    """value ± t u, cut to the measure's bounds: the published interval."""

    quantile: Quantile

    def limits(self, measures: Sequence[Measure], output: Expansion, u: Uncertainty) -> tuple[Array, Array]:
        return clipped_limits(output.value, output.bounds, u.u_combined, u.dof, self.quantile)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Calibrated(Rule):
    """A t interval on the measure's own scale, each side corrected by second derivatives.

    `bends` has each summary's own second derivative per unit, along a coordinate whose error is normal. By the
    chain rule, a measure f of summaries with units k then has the curvatures f_ij k_i k_j, and for i = j also
    bend_i f_i k_i.
    """

    quantile: Quantile
    covariance: Covariance
    bends: Coefficients

    def expand(self, p_type: ArgumentType, measure: Measure, p: Argument, units: Coefficients) -> Expansion:
        value, slopes, second = differentiate(measure.function, p_type, p, twice=self.bends)
        value = self.defined(value)
        coefficients = _per_unit(slopes, units)
        curvatures = {
            (i, j): derivative * units[i] * units[j] + (self.bends[i] * coefficients[i] if i == j else 0)
            for (i, j), derivative in second.items()
        }
        scales = (scale_of(measure.bounds, measure.logit),)
        return Expansion(value, coefficients, measure.bounds, curvatures, _complement(measure, p, value), scales)

    def limits(self, measures: Sequence[Measure], output: Expansion, u: Uncertainty) -> tuple[Array, Array]:
        first, *others = dict.fromkeys(output.scales)
        parameters = [name for name in self.bends if name.startswith(PREFIX)]
        ends = calibrated_limits(first, output, self.covariance, u.dof, self.quantile, parameters)
        for scale in others:
            rows = np.reshape([of_row == scale for of_row in output.scales], jnp.shape(output.bounds[0]))
            on_scale = calibrated_limits(scale, output, self.covariance, u.dof, self.quantile, parameters)
            ends = jax.tree.map(partial(jnp.where, rows), on_scale, ends)
        return ends


def _complement(measure: Measure, p: Argument, value: Array) -> Array | None:
    """The upper bound less the value, if there is one."""
    high = measure.bounds[1]
    if high == np.inf:
        return None
    if measure.complement is not None:
        return evaluate(measure.complement, p)
    return jnp.maximum(high - value, abs(high) * jnp.finfo(value.dtype).eps / 2)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Sphere(Rule):
    """The quantiles that Monte Carlo would give a measure of densities, found on a sphere of scores of radius `z`.

    Far out, a log density is too far from linear in its parameters for derivatives at the estimate to give limits.
    """

    study: Scored
    units: Coefficients
    z: Real

    def limits(self, measures: Sequence[Measure], output: Expansion, u: Uncertainty) -> tuple[Array, Array]:
        grid = jnp.broadcast_shapes(*map(jnp.shape, jax.tree.leaves(self.study)))
        shape = (2, len(measures), *grid)
        names = self.study.names()
        sides = np.reshape([-1, 1], (2,) + (1,) * (1 + len(grid)))
        weights = {name: sides * weight for name, weight in self._weights(output).items()}
        on_value = list(self.study.setting.shared_errors())
        tried = [quantile_scores(partial(self._height, weights), names, shape, self.z, turning=on_value)]
        # The stand-in cannot see that an error in x may leave a group's support.
        tried += [dict.fromkeys(names, 0.0) | {name: side * self.z} for name in on_value for side in (-1, 1)]
        stacked = {name: jnp.stack([jnp.broadcast_to(scores[name], shape) for scores in tried]) for name in names}
        values = self._values(measures, stacked)
        value = output.value
        undefined = jnp.isnan(u.u_combined)
        if value.ndim <= len(grid):
            values = values[:, :, 0]
        lower, upper = reduce(jnp.fmin, values[:, 0], value), reduce(jnp.fmax, values[:, 1], value)
        return jnp.where(undefined, jnp.nan, lower), jnp.where(undefined, jnp.nan, upper)

    def _weights(self, output: Expansion) -> Coefficients:
        """The measure's slopes by the two log densities and the prevalence's log-odds, up to a common factor."""
        size = sum(jnp.abs(coefficient) for coefficient in output.coefficients.values())
        units = self.units | {"prevalence": 1.0}
        return {name: over(over(coefficient, size), units[name]) for name, coefficient in output.coefficients.items()}

    def _height(self, weights: Coefficients, scores: Scores) -> Array:
        changes = self.study.changes(scores)
        return jnp.asarray(sum((weight * changes[name] for name, weight in weights.items()), 0 * scores["u_m"]))

    def _values(self, measures: Sequence[Measure], scores: Scores) -> Array:
        """The measures at scores whose third axis runs over them."""
        # Without the barrier, XLA joins all that follows in a loop that is too long for its vector instructions.
        p = jax.lax.optimization_barrier(simulation.observe(Evidence, self.study.at(scores)))
        shape = next(iter(scores.values())).shape

        def row(index: int, measure: Measure) -> Array:
            at_row = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, shape)[:, :, index], p)
            return jnp.asarray(pointwise(measure.function, at_row))

        return jnp.stack([row(*numbered) for numbered in enumerate(measures)], 2, dtype=float)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class CountingRule(Rule):
    """No limits, for counts. A zero cell may make a ratio, and its uncertainty, truly infinite."""

    def defined(self, value: Array) -> Array:
        return value

    def combine(self, output: Expansion, terms: Sequence[Term]) -> Uncertainty:
        return counted_limits.combine_counted(output.value, output.coefficients, terms)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ScoreRegion(CountingRule):
    """The measure's extremes over the score region of counts, on a grid of `ndim` axes."""

    region: counts.Region
    p_type: ArgumentType = field(metadata={"static": True})
    ndim: int = field(metadata={"static": True})

    def limits(self, measures: Sequence[Measure], output: Expansion, u: Uncertainty) -> tuple[Array, Array]:
        missing = self.ndim + 1 - output.value.ndim
        values = jnp.expand_dims(output.value, range(missing))
        lower, upper = counted_limits.region_limits(self.p_type, measures, values, self.region)
        return (lower[0], upper[0]) if missing else (lower, upper)
