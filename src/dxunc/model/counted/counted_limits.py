"""The uncertainties and limits of measures of counts, where a cell may be zero."""

from collections.abc import Mapping, Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dxunc.model.arguments import Argument, ArgumentType, evaluate
from dxunc.model.counted import counts
from dxunc.model.measures import Measure
from dxunc.propagation.autodiff import Real
from dxunc.propagation.combine import Term, Uncertainty, combine
from dxunc.propagation.region import ANGLES, Scores, extreme_scores, peak


def combine_counted(value: Array, coefficients: Mapping[str, Real], terms: Sequence[Term]) -> Uncertainty:
    """`combine` where a zero cell may make the value infinite, and with it each uncertainty that is not 0."""
    u, infinite = combine(value, coefficients, terms), jnp.isinf(value)
    shifts = [shift for term in terms if term.part == "measurement" for s in term.sources for shift in s.values()]
    measurement = jnp.where(sum(jnp.abs(shift) for shift in shifts) > 0, jnp.inf, 0)
    there: tuple[Real, ...] = jnp.inf, measurement, jnp.inf, jnp.inf
    return Uncertainty(*(jnp.where(infinite, own, field) for own, field in zip(there, u, strict=True)))


def _stacked(measures: Sequence[Measure], p: Argument, shape: tuple[int, ...], axis: int) -> Array:
    """The measures along an axis of the shape, counted from its end. Each reads its own row of p."""

    def row(index: int, leaf: Array) -> Array:
        shared = jnp.ndim(leaf) < -axis or leaf.shape[axis] == 1
        return leaf if shared else jax.lax.slice_in_dim(leaf, index, index + 1, axis=leaf.ndim + axis)

    shape = jnp.broadcast_shapes(shape, *(jnp.shape(leaf) for leaf in jax.tree.leaves(p)))
    one = (*shape[:axis], 1, *shape[len(shape) + axis + 1 :])
    rows = (evaluate(own.function, jax.tree.map(partial(row, i), p)) for i, own in enumerate(measures))
    return jnp.concatenate([jnp.broadcast_to(own, one) for own in rows], axis=axis)


def _without_assay(
    p_type: ArgumentType, measures: Sequence[Measure], ndim: int, counted: counts.Counts, scores: Scores
) -> Array:
    shape = jnp.broadcast_shapes(*map(jnp.shape, scores.values()))
    return _stacked(measures, counted.place(scores, {}).argument(p_type), shape, -ndim)


def sampling_scores(
    p_type: ArgumentType, measures: Sequence[Measure], ndim: int, counted: counts.Counts, radius: Real
) -> Scores:
    """The sampling scores of each measure's limits without an assay, by side, measure and `ndim` axes of a grid."""
    function = partial(_without_assay, p_type, measures, ndim + 1)
    return extreme_scores(function, counted, counted.centre(), radius, ndim + 1)


def circle(region: counts.Region, scores: Scores) -> counts.Place:
    """The inputs at each of the `ANGLES`, from the sampling `scores` towards the assay's poles."""
    angles = np.reshape(ANGLES, (-1,) + (1,) * jnp.ndim(next(iter(scores.values()))))
    turned = {name: own * np.cos(angles).astype(jnp.result_type(own)) for name, own in scores.items()}
    return region.place(turned | {"assay": region.radius * np.sin(angles).astype(jnp.result_type(region.radius))})


def _peaks(heights: Array, value: Array, bounds: tuple[Real, Real]) -> tuple[Array, Array]:
    """The limits from a measure's heights on its `circle`, by angle and side. They hold the value itself."""
    return -peak(list(-heights[:, 0]), -value, -bounds[0]), peak(list(heights[:, 1]), value, bounds[1])


def measure_limits(p_type: ArgumentType, measure: Measure, value: Array, circle: counts.Place) -> tuple[Array, Array]:
    """One measure's limits on its `circle`."""
    heights = evaluate(measure.function, circle.argument(p_type))
    shape = jnp.broadcast_shapes(heights.shape, (len(ANGLES), 2, *value.shape))
    return _peaks(jnp.broadcast_to(heights, shape), value, measure.bounds)


def region_limits(
    p_type: ArgumentType, measures: Sequence[Measure], values: Array, region: counts.Region
) -> tuple[Array, Array]:
    """The extremes over the score region of measures whose `values` are stacked along a first axis.

    The sampling scores are searched first. The assay's score then joins them on the great circle through
    that point and its own poles. The search thus has none of the assay's axes, which makes large grids fast.
    """
    scores = sampling_scores(p_type, measures, values.ndim - 1, region.counts, region.radius)
    shape = (len(ANGLES), 2, *values.shape)
    heights = _stacked(measures, circle(region, scores).argument(p_type), shape, -values.ndim)
    low, high = np.reshape(np.transpose([own.bounds for own in measures]), (2, -1) + (1,) * (values.ndim - 1))
    return _peaks(heights, values, (low.astype(values.dtype), high.astype(values.dtype)))
