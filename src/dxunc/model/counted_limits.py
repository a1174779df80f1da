"""The uncertainties and limits of measures of counts, where a cell may be zero."""

from collections.abc import Mapping, Sequence
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from dxunc.model import counts
from dxunc.model.attributes import replace
from dxunc.model.measures import Measure
from dxunc.model.views import View, unused_fields
from dxunc.propagation.autodiff import Real, pointwise
from dxunc.propagation.combine import Term, Uncertainty, combine
from dxunc.propagation.region import Scores, extremes


def combine_counted(value: Array, coefficients: Mapping[str, Real], terms: Sequence[Term]) -> Uncertainty:
    """`combine` where a zero cell may make the value infinite, and with it each uncertainty that is not 0."""
    u, infinite = combine(value, coefficients, terms), jnp.isinf(value)
    shifts = [shift for term in terms if term.part == "measurement" for s in term.sources for shift in s.values()]
    measurement = jnp.where(sum(jnp.abs(shift) for shift in shifts) > 0, jnp.inf, 0)
    there: tuple[Real, ...] = jnp.inf, measurement, jnp.inf, jnp.inf
    return Uncertainty(*(jnp.where(infinite, own, field) for own, field in zip(there, u, strict=True)))


def _at_scores(view: View, measures: Sequence[Measure], region: counts.Region, scores: Scores) -> Array:
    """The measures along the second axis. Each reads its own row of the scores, or the one that all share."""
    p = region.at(view, scores)
    ndim = max(map(jnp.ndim, scores.values()))

    def row(index: int, leaf: Array) -> Array:
        return leaf if leaf.ndim < ndim else leaf[:, min(index, leaf.shape[1] - 1), None]

    found = [
        jnp.asarray(
            pointwise(m.function, replace(jax.tree.map(partial(row, i), p), **unused_fields(m.function, view))), float
        )
        for i, m in enumerate(measures)
    ]
    shape = jnp.broadcast_shapes(*(jnp.shape(row(0, own)) for own in scores.values()), *(own.shape for own in found))
    return jnp.concatenate([jnp.broadcast_to(own, shape) for own in found], axis=1)


def region_limits(view: View, measures: Sequence[Measure], values: Array, region: counts.Region) -> tuple[Array, Array]:
    """The extremes over the score region of measures whose `values` are stacked along a first axis."""
    unused = set.intersection(*(set(unused_fields(measure.function, view)) for measure in measures))
    centre = {name: own for name, own in region.centre().items() if view.moves.get(name, {"": 1}).keys() - unused}
    if not centre:
        return values, values
    lower, upper = extremes(partial(_at_scores, view, measures), region, centre, region.radius, values.ndim)
    return jnp.fmin(lower, values), jnp.fmax(upper, values)
