"""The uncertainties and limits of measures of counts, where a cell may be zero."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from dxunc.model.arguments import Argument, ArgumentType, evaluate
from dxunc.model.counted import counts
from dxunc.model.measures import Measure, is_built_into_a_verb
from dxunc.propagation.autodiff import Real
from dxunc.propagation.combine import Term, Uncertainty, combine
from dxunc.propagation.region import ANGLES, Scores, extreme_scores, peak

Shape = tuple[int, ...]

_FEW_POINTS = 2**11


def combine_counted(value: Array, coefficients: Mapping[str, Real], terms: Sequence[Term]) -> Uncertainty:
    """`combine` where a zero cell may make the value infinite, and with it each uncertainty that is not 0."""
    u = combine(value, coefficients, terms)
    infinite = jnp.isinf(value)
    sizes = (sizes for term in terms if term.part == "measurement" for sizes in (*term.sources, term.variances))
    shifts = [shift for by_input in sizes for shift in by_input.values()]
    measurement = jnp.where(sum(jnp.abs(shift) for shift in shifts) > 0, jnp.inf, 0)
    there: tuple[Real, ...] = jnp.inf, measurement, jnp.inf, jnp.inf
    return Uncertainty(*(jnp.where(infinite, at_infinity, field) for at_infinity, field in zip(there, u, strict=True)))


def _of_arrays(measure: Measure, p: Argument) -> Array:
    """The measure at every point. A built-in one takes arrays as it is, which is traced several times sooner."""
    if is_built_into_a_verb(measure):
        return jnp.asarray(measure.function(p), float)
    return evaluate(measure.function, p)


def _stacked(measures: Sequence[Measure], axis: int, p: Argument, shape: Shape) -> Array:
    """The measures along an axis of the shape, counted from its end. Each reads its own row of p."""

    def row(index: int, leaf: Array) -> Array:
        shared = jnp.ndim(leaf) < -axis or leaf.shape[axis] == 1
        return leaf if shared else jax.lax.slice_in_dim(leaf, index, index + 1, axis=leaf.ndim + axis)

    shape = jnp.broadcast_shapes(shape, *(jnp.shape(leaf) for leaf in jax.tree.leaves(p)))
    one = (*shape[:axis], 1, *shape[len(shape) + axis + 1 :])
    rows = (_of_arrays(measure, jax.tree.map(partial(row, i), p)) for i, measure in enumerate(measures))
    return jnp.concatenate([jnp.broadcast_to(values, one) for values in rows], axis=axis)


def _selected(measures: Sequence[Measure], axis: int, p: Argument, shape: Shape) -> Array:
    """As `_stacked`, but each measure is computed in every row. For few points that compiles sooner and is as fast."""
    shape = jnp.broadcast_shapes(shape, (len(measures), *[1] * (-axis - 1)), *map(jnp.shape, jax.tree.leaves(p)))
    row = jax.lax.broadcasted_iota(jnp.int32, shape, len(shape) + axis)
    moving = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, shape), p)
    held = jax.lax.stop_gradient(moving)

    def in_every_row(index: int, measure: Measure) -> Array:
        """Other rows are held, or in reverse mode an infinite slope of this measure would make their gradients NaN."""
        return jnp.broadcast_to(
            _of_arrays(measure, jax.tree.map(partial(jax.lax.select, row == index), moving, held)), shape
        )

    return jax.lax.select_n(row, *(in_every_row(*numbered) for numbered in enumerate(measures)))


def _sampling_scores(
    p_type: ArgumentType,
    function: Callable[[Argument, Shape], Array],
    ndim: int,
    counted: counts.Counts,
    radius: Real,
    reverse: bool,
) -> Scores:
    """The sampling scores of the limits of `function(p, shape)` without an assay, by side and `ndim` further axes."""

    def without_assay(at_point: counts.Counts, scores: Scores) -> Array:
        return function(
            at_point.place(scores, {}).argument(p_type), jnp.broadcast_shapes(*map(jnp.shape, scores.values()))
        )

    return extreme_scores(without_assay, counted, counted.centre(), radius, ndim, reverse)


def _chosen(measures: Sequence[Measure], index: Array, p: Argument, shape: Shape) -> Array:
    """The measure with that index. One program then serves them all."""
    shape = jnp.broadcast_shapes(shape, *map(jnp.shape, jax.tree.leaves(p)))

    def branch(measure: Measure, p: Argument) -> Array:
        return jnp.broadcast_to(_of_arrays(measure, p), shape)

    return jax.lax.switch(index.astype(int), [partial(branch, measure) for measure in measures], p)


def scores_of_one(
    p_type: ArgumentType, measures: Sequence[Measure], index: Array, counted: counts.Counts, radius: Real
) -> Scores:
    """The sampling scores of the measure with that index, by side and along a row of counts."""
    reverse = all(map(is_built_into_a_verb, measures))
    return _sampling_scores(p_type, partial(_chosen, measures, index), 1, counted, radius, reverse)


def circle(region: counts.Region, scores: Scores) -> counts.Place:
    """The inputs at each of the `ANGLES`, from the sampling `scores` towards the assay's poles."""
    angles = np.reshape(ANGLES, (-1,) + (1,) * jnp.ndim(next(iter(scores.values()))))
    turned = {name: score * np.cos(angles).astype(jnp.result_type(score)) for name, score in scores.items()}
    return region.place(turned | {"assay": region.radius * np.sin(angles).astype(jnp.result_type(region.radius))})


def _peaks(heights: Sequence[Array], value: Array, bounds: ArrayLike) -> Array:
    """The two limits from a measure's heights at each angle of its `circle`, by side. They hold the value itself."""
    sides = np.reshape([-1, 1], (2,) + (1,) * value.ndim).astype(value.dtype)
    return sides * peak([sides * height for height in heights], sides * value, sides * jnp.asarray(bounds, value.dtype))


def limits_of_one(
    p_type: ArgumentType, measures: Sequence[Measure], index: Array, value: Array, region: counts.Region, scores: Scores
) -> Array:
    """The two limits of the measure with that index, along a first axis, from its `scores_of_one`."""
    places = circle(region, scores)
    shape = jnp.broadcast_shapes((len(ANGLES), 2, *value.shape), *map(jnp.shape, jax.tree.leaves(places)))

    def heights_of(measure: Measure, places: counts.Place) -> Array:
        return jnp.broadcast_to(_of_arrays(measure, places.argument(p_type)), shape)

    index = index.astype(int)
    heights = jax.lax.switch(index, [partial(heights_of, measure) for measure in measures], places)
    bounds = jnp.array([measure.bounds for measure in measures])[index]
    return _peaks(list(heights), value, bounds.reshape((2,) + (1,) * value.ndim))


def region_limits(
    p_type: ArgumentType, measures: Sequence[Measure], values: Array, region: counts.Region
) -> tuple[Array, Array]:
    """The extremes over the score region of measures whose `values` are stacked along a first axis.

    The sampling scores are searched first. The assay's score then joins them on the great circle through
    that point and its own poles. The search thus has none of the assay's axes, which makes large grids fast.
    """
    size = math.prod(jnp.broadcast_shapes(values.shape[1:], *map(jnp.shape, jax.tree.leaves(region))))
    is_light = size <= _FEW_POINTS and all(map(is_built_into_a_verb, measures))
    stacked = partial(_selected if is_light else _stacked, measures, -values.ndim)
    scores = _sampling_scores(p_type, stacked, values.ndim, region.counts, region.radius, reverse=is_light)
    bounds = np.reshape(np.transpose([measure.bounds for measure in measures]), (2, -1) + (1,) * (values.ndim - 1))
    if region.paths:
        heights = list(stacked(circle(region, scores).argument(p_type), (len(ANGLES), 2, *values.shape)))
    else:
        heights = [stacked(region.at(p_type, scores), (2, *values.shape))] * 3  # a circle without an assay is flat
    lower, upper = _peaks(heights, values, bounds)
    return lower, upper
