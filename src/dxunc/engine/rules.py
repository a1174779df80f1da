"""The rules that form limits from a population's errors."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from dxunc.engine.curve_errors import CurveErrors
from dxunc.engine.curve_measures import Area
from dxunc.engine.errors import Errors, Linearised, Reach
from dxunc.engine.pair_errors import PairErrors, values_of
from dxunc.engine.pair_scores import PairScores
from dxunc.model.area_limits import area_limits, unseen_share
from dxunc.model.measures import KNOWN, RATIO, Measure, Provided
from dxunc.propagation.autodiff import over, safe_sqrt
from dxunc.propagation.combine import Covariance, Uncertainty
from dxunc.propagation.intervals import Expansion, calibrated_limits, clipped_limits, scale_of
from dxunc.propagation.region import Scores, extreme_scores

Limits = tuple[Array, Array]

_UNBOUNDED = 20
"""The search steps just off a cell of 0. A ratio of such cells whose limit is beyond e to this power has none."""


def _bounds(measures: Sequence[Measure]) -> tuple[Array, Array]:
    low, high = jnp.array([measure.bounds for measure in measures]).T
    return low[:, None], high[:, None]


def _ratios(measures: Sequence[Measure]) -> np.ndarray:
    return np.array([[measure.bounds == RATIO] for measure in measures])


def _allows_reverse_mode(measure: Measure) -> bool:
    """That is known only of dxunc's own measures, and of their contrasts and parts."""
    inner = getattr(measure.function, "function", None)
    return isinstance(measure, Provided) or any(inner is known.function for known in KNOWN["accuracy"].values())


def published(_: Errors, measures: Sequence[Measure], linear: Linearised, u: Uncertainty, reach: Reach) -> Limits:
    """value ± t u, cut to the measure's bounds."""
    return clipped_limits(linear.value, _bounds(measures), u.u_combined, u.dof, reach.quantile)


def score_region(
    errors: PairErrors, measures: Sequence[Measure], linear: Linearised, u: Uncertainty, reach: Reach
) -> Limits:
    """The measure's extremes over all normal scores within the coverage factor of 0. A ratio is searched by its log."""
    ratios = _ratios(measures)
    radius = jnp.broadcast_to(reach.factor, linear.value.shape)
    region = PairScores(errors, radius)

    def on_scale(values: Array) -> Array:
        return jnp.where(ratios, jnp.log(jnp.where(ratios, values, 1)), values)

    def off_scale(end: Array) -> Array:
        is_open = ~jnp.isfinite(on_scale(linear.value)) & (jnp.abs(end) > _UNBOUNDED)
        end = jnp.where(is_open, jnp.where(end > 0, jnp.inf, -jnp.inf), end)
        return jnp.where(ratios, jnp.exp(jnp.where(ratios, end, 0)), end)

    def height(_: None, scores: Scores) -> Array:
        return on_scale(values_of(measures, region.at(scores), radius.shape))

    scores = extreme_scores(height, None, region.centre, radius, radius.ndim, all(map(_allows_reverse_mode, measures)))
    lower, upper = map(off_scale, height(None, scores))
    low, high = _bounds(measures)
    return jnp.fmin(jnp.maximum(lower, low), linear.value), jnp.fmax(jnp.minimum(upper, high), linear.value)


def _on_scale(
    measure: Measure, logit: bool, value: Array, complement: Array, u: Array, dof: Array, reach: Reach
) -> Limits:
    """A t interval on the scale that the measure's bounds suggest, mapped back."""
    output = Expansion(value, {"value": 1.0}, measure.bounds, complement=complement)
    return calibrated_limits(scale_of(measure.bounds, logit), output, Covariance({"value": u}, {}), dof, reach.quantile)


def _stacked(rows: Sequence[Limits]) -> Limits:
    lower, upper = (jnp.stack(jnp.broadcast_arrays(*ends)) for ends in zip(*rows, strict=True))
    return lower, upper


def transformed(
    errors: CurveErrors, measures: Sequence[Measure], linear: Linearised, u: Uncertainty, reach: Reach
) -> Limits:
    """For a curve of families: a t interval on the probit scale between two bounds, or on the log scale beside one."""
    complements = errors.complements(measures)
    rows = [
        _on_scale(measure, measure.logit, linear.value[row], complements[row], u.u_combined[row], u.dof[row], reach)
        for row, measure in enumerate(measures)
    ]
    return _stacked(rows)


def guarded_logit(
    errors: CurveErrors, measures: Sequence[Measure], linear: Linearised, u: Uncertainty, reach: Reach
) -> Limits:
    """For a counted curve: a t interval on the logit scale, which also allows for what the sample may have missed.

    An area has `area_limits`. Any other measure whose counts show no scatter is taken in the populations that have a
    group's unseen share at either end of the curve.
    """
    guards = linear.guards
    z = reach.quantile.above[0]
    assert guards is not None
    u_guarded = safe_sqrt(u.u_combined**2 + guards.further_variance)
    blind = jnp.broadcast_to(guards.blind, linear.value.shape) > 0
    others = [measure for measure in measures if not isinstance(measure.function, Area)]
    unseen = iter(errors.with_unseen(others, z) if others else ())
    rows = []
    for index, measure in enumerate(measures):
        value = linear.value[index]
        if isinstance(measure.function, Area):
            # Only the nondiseased within a range of specificities tell how the curve runs there.
            smallest = jnp.minimum(guards.sizes[0], guards.sizes[1] * measure.function.width(errors.parameters))
            strata = guards.strata.of_row(index) if guards.strata and measure.function.is_whole else None
            half_width = reach.factor[index] * u_guarded[index]
            rows.append(area_limits(value, u.u_combined[index], half_width, smallest, z, strata))
            continue
        complement = measure.bounds[1] - value
        lower, upper = _on_scale(measure, True, value, complement, u_guarded[index], u.dof[index], reach)
        moved = jnp.where(blind[index], next(unseen), value)
        rows.append((jnp.fmin(lower, jnp.nanmin(moved, axis=0)), jnp.fmax(upper, jnp.nanmax(moved, axis=0))))
    return _stacked(rows)


def symmetric(_: Errors, measures: Sequence[Measure], linear: Linearised, u: Uncertainty, reach: Reach) -> Limits:
    """For a contrast of two curves: value ± t u as in DeLong's test, and for a ratio the same on the log scale.

    Where a variance is 0 (a perfect separation, constant results, or two tests that rank alike) it says nothing. The
    interval then also allows for the share that the smallest group may wholly have missed.
    """
    guards = linear.guards
    value = linear.value
    assert guards is not None
    low, high = _bounds(measures)
    blind = (guards.blind > 0) | (u.u_combined == 0)
    unseen = jnp.where(blind, unseen_share(jnp.minimum(*guards.sizes), reach.factor), 0)
    half_width = jnp.hypot(reach.factor * u.u_combined, unseen * jnp.where(jnp.isfinite(high), high, 0))
    growth = jnp.exp(over(half_width, value))
    lower = jnp.where(_ratios(measures), value / growth, value - half_width)
    upper = jnp.where(_ratios(measures), value * growth, value + half_width)
    return jnp.maximum(lower, low), jnp.minimum(upper, high)
