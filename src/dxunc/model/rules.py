"""The three rules that give a first-order estimate its limits. Each holds what all measures share of that work."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dxunc.model import counted_limits, counts
from dxunc.model.measures import Measure
from dxunc.model.setting import Setting
from dxunc.model.summaries import Coefficients, Summaries, differentiate
from dxunc.model.views import Argument, View, evaluate
from dxunc.propagation.autodiff import pointwise
from dxunc.propagation.combine import Covariance, Term, Uncertainty, combine, covariance_of, effect
from dxunc.propagation.intervals import Expansion, calibrated_limits, clipped_limits, scale_of
from dxunc.propagation.student import Quantile


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Rule:
    """What a method needs to know of a measure, and how it forms the limits from that. This one forms none."""

    def expand(self, view: View, measure: Measure, p: Argument, units: Coefficients) -> Expansion:
        """The measure's value, and its sensitivity coefficients per unit of each summary."""
        value, slopes, _ = differentiate(measure.function, view, p)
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

    `bends` has each summary's own second derivative per unit, along a coordinate whose error is normal.
    """

    quantile: Quantile
    covariance: Covariance
    bends: Coefficients

    def expand(self, view: View, measure: Measure, p: Argument, units: Coefficients) -> Expansion:
        value, slopes, second = differentiate(measure.function, view, p, twice=self.bends)
        value, coefficients = self.defined(value), _per_unit(slopes, units)
        curvatures = {
            (i, j): own * units[i] * units[j] + (self.bends[i] * coefficients[i] if i == j else 0)
            for (i, j), own in second.items()
        }
        scales = (scale_of(measure.bounds, measure.logit),)
        return Expansion(value, coefficients, measure.bounds, curvatures, _complement(view, measure, p, value), scales)

    def limits(self, measures: Sequence[Measure], output: Expansion, u: Uncertainty) -> tuple[Array, Array]:
        first, *others = dict.fromkeys(output.scales)
        ends = calibrated_limits(first, output, self.covariance, u.dof, self.quantile)
        for scale in others:
            rows = np.reshape([own == scale for own in output.scales], jnp.shape(output.bounds[0]))
            on_scale = calibrated_limits(scale, output, self.covariance, u.dof, self.quantile)
            ends = jax.tree.map(partial(jnp.where, rows), on_scale, ends)
        return ends


def _complement(view: View, measure: Measure, p: Argument, value: Array) -> Array | None:
    """The upper bound less the value, if there is one."""
    high = measure.bounds[1]
    if high == np.inf:
        return None
    if measure.complement is not None:
        return evaluate(measure.complement, view, p)
    return jnp.maximum(high - value, abs(high) * jnp.finfo(value.dtype).eps / 2)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Counted(Rule):
    """No limits, for counts. A zero cell may make a ratio, and its uncertainty, truly infinite."""

    def defined(self, value: Array) -> Array:
        return value

    def combine(self, output: Expansion, terms: Sequence[Term]) -> Uncertainty:
        return counted_limits.combine_counted(output.value, output.coefficients, terms)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ScoreRegion(Counted):
    """The measure's extremes over the score region of counts, on a grid of `ndim` axes."""

    region: counts.Region
    view: View = field(metadata={"static": True})
    ndim: int = field(metadata={"static": True})

    def limits(self, measures: Sequence[Measure], output: Expansion, u: Uncertainty) -> tuple[Array, Array]:
        missing = self.ndim + 1 - output.value.ndim
        values = jnp.expand_dims(output.value, range(missing))
        lower, upper = counted_limits.region_limits(self.view, measures, values, self.region)
        return (lower[0], upper[0]) if missing else (lower, upper)


def choose(
    view: View,
    method: str,
    setting: Setting,
    quantile: Quantile | None,
    summaries: Summaries,
    units: Coefficients,
    terms: Sequence[Term],
) -> Rule:
    """The method's rule for this study. Without a quantile it forms no limits."""
    if quantile is None:
        return Counted() if setting.tables else Rule()
    if setting.tables:
        return ScoreRegion(counts.region(setting, quantile), view, setting.ndim)
    if method == "published":
        return Clipped(quantile)
    bends = {
        name: pointwise(view.bend, getattr(setting, name).shape_only(), setting.position(), seen) * units[name]
        for name, seen in summaries.observed.items()
    }
    return Calibrated(quantile, covariance_of(terms), bends)
