"""The pure functions of a comparison at thresholds: its seven fields, its budget and its Monte Carlo draws.

A contrast is the first test's measure less the second's, or for a ratio measure the same of their logarithms. Arrays
have a row for each measure and a column for each point or draw.
"""

import dataclasses
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dxunc.comparison.cells import SIDES
from dxunc.comparison.joint_errors import JointErrors, JointScores
from dxunc.model.arguments import Argument, stepped
from dxunc.model.attributes import replace
from dxunc.model.measures import RATIO, Measure
from dxunc.model.parameters import Parameters
from dxunc.model.pipeline import budget
from dxunc.propagation.autodiff import Real, over, safe_sqrt
from dxunc.propagation.combine import combine, effect
from dxunc.propagation.intervals import Fields
from dxunc.propagation.region import extremes


def is_ratio(measure: Measure) -> bool:
    return measure.bounds == RATIO


def _stacked(arguments: Sequence[Argument], shape: tuple[int, ...]) -> Argument:
    """Both tests' arguments along a new first axis."""
    bare = [replace(p, parameters=Parameters(p.parameters.values)) for p in arguments]
    shape = jnp.broadcast_shapes(shape, *map(jnp.shape, jax.tree.leaves(bare)))
    return jax.tree.map(lambda *pair: jnp.stack([jnp.broadcast_to(own, shape) for own in pair], dtype=float), *bare)


def _values(measures: Sequence[Measure], both: Argument) -> Array:
    """Each measure of each test, from its own row of their stacked arguments."""
    leaves, structure = jax.tree.flatten(both)
    by_measure = [jnp.moveaxis(leaf, -2, 0) for leaf in leaves]
    rows = zip(*(jnp.unstack(leaf.reshape(len(measures), -1)) for leaf in by_measure), strict=True)
    found = [
        jax.vmap(own.function)(jax.tree.unflatten(structure, row)) for own, row in zip(measures, rows, strict=True)
    ]
    return jnp.moveaxis(jnp.stack(found, dtype=float).reshape(by_measure[0].shape), 0, -2)


def _ratios(measures: Sequence[Measure]) -> np.ndarray:
    return np.array([[is_ratio(measure)] for measure in measures])


def _contrast(measures: Sequence[Measure], values: Array) -> Array:
    first, second = values
    return jnp.where(_ratios(measures), jnp.log(first / second), first - second)


def _linearised(measures: Sequence[Measure], errors: JointErrors, points: int) -> tuple[Array, dict[str, Real]]:
    """The contrasts, and their sensitivity coefficients by the inputs."""
    both, names = _stacked(errors.observed, (len(measures), points)), list(errors.slopes[0])

    def moved(steps: Array) -> tuple[Array, Array]:
        values = _values(measures, stepped(both, dict(zip(names, steps, strict=True))))
        return values, values

    slopes, values = jax.jacfwd(moved, has_aux=True)(jnp.zeros(len(names)))
    slopes = jnp.moveaxis(slopes, -1, 1) / jnp.where(_ratios(measures), values, 1)[:, None]
    coefficients: dict[str, Real] = {}
    for by_summary, own in zip((slopes[0], -slopes[1]), errors.slopes, strict=True):
        for summary, outer in zip(names, by_summary, strict=True):
            for name, slope in own[summary].items():
                coefficients[name] = coefficients.get(name, 0) + effect({summary: outer}, {summary: slope})
    return _contrast(measures, values), coefficients


def estimate(measures: Sequence[Measure], errors: JointErrors, radius: Array) -> Fields[Array]:
    """The contrasts, with their extremes over score regions of these radii."""
    value, coefficients = _linearised(measures, errors, radius.shape[1])
    region = JointScores(errors, radius)
    lower, upper = extremes(
        lambda _, scores: _contrast(measures, _values(measures, _stacked(region.at(scores), radius.shape))),
        None,
        region.centre,
        radius,
        radius.ndim,
    )
    return Fields(value, *combine(value, coefficients, errors.terms), jnp.fmin(lower, value), jnp.fmax(upper, value))


def budget_lines(measure: Measure, errors: JointErrors, points: Array) -> dict[tuple[str, str], budget.Line]:
    """One measure's budget by (part, input). That of a ratio is on the ratio's own scale."""
    value, coefficients = _linearised([measure], errors, len(points))
    scale = jnp.exp(value) if is_ratio(measure) else 1
    inputs = (name for term in errors.terms for source in term.sources for name in source)
    lines = budget.lines({name: coefficients.get(name, 0.0) * scale for name in inputs}, errors.terms, 1.0)
    for name, setting in zip(("", *SIDES), (errors.settings[0], *errors.settings), strict=True):
        if (key := ("measurement", f"{name} imprecision".strip())) in lines:
            u = setting.assay.u(setting.equivalent())
            lines[key] = lines[key]._replace(u=u, coefficient=over(lines[key].contribution, u))
    return lines


def draw(measures: Sequence[Measure], errors: JointErrors, key: Array, count: int) -> tuple[Array, list[Array]]:
    """The contrasts at one point, and draws of their sampling part, their measurement part and the whole.

    Those of a ratio measure are ratios. The imprecision's share of the cells' errors goes to the measurement part.
    """
    value, coefficients = _linearised(measures, errors, 1)
    ratios, shape = _ratios(measures), (len(measures), count)
    drawn = [_contrast(measures, _values(measures, _stacked(own, shape))) for own in errors.draws(key, count)]
    value, sampling, measurement, whole = (jnp.where(ratios, jnp.exp(own), own) for own in (value, *drawn))
    if errors.cells is not None and any(term.within_sampling for term in errors.terms):
        plain = [dataclasses.replace(term, sources=[]) if term.within_sampling else term for term in errors.terms]
        left, all_of_it = (combine(value, coefficients, terms).u_sampling for terms in (errors.terms, plain))
        kept, error = over(left, all_of_it), sampling - value
        sampling, measurement = value + error * kept, measurement + error * safe_sqrt(jnp.maximum(1 - kept**2, 0))
    return value, [sampling, measurement, whole]
