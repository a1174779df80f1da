"""First-order uncertainty of the measures: the methods `published` and `calibrated`."""

import itertools
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dxunc.model import counted_limits, counts
from dxunc.model.attributes import replace
from dxunc.model.distribution import Distribution
from dxunc.model.error_sources import error_terms
from dxunc.model.measures import Measure
from dxunc.model.setting import Setting
from dxunc.model.study import GROUPS
from dxunc.model.views import View, unused_fields
from dxunc.propagation.autodiff import Real, linearise, pointwise, safe_sqrt
from dxunc.propagation.combine import Covariance, Source, Term, Uncertainty, combine, covariance_of, effect
from dxunc.propagation.intervals import Bounds, Expansion, Fields, calibrated_limits, clipped_limits, scale_of
from dxunc.propagation.student import Quantile

Coefficients = dict[str, Real]
Curvatures = dict[tuple[str, str], Real]

REGION = "region"
"""What the calibrated method is for empirical groups."""


class Summaries(NamedTuple):
    """The measures' argument, and the derivatives of each summary with respect to the study's inputs."""

    p: Any
    slopes: dict[str, Coefficients]
    observed: list[tuple[Array, ...]]


def summarise(view: View, setting: Setting) -> Summaries:
    """Evaluate and differentiate the two groups at the setting's x."""
    if setting.tables:
        return Summaries(counts.count(setting).observed(view), counts.slopes(view, setting), [])
    shift_x = setting.assay.acts_on == "value" or setting.transform is not None

    def one(group: Distribution, x: Array, sign: Real) -> tuple[tuple[Array, ...], Coefficients]:
        def observe(mean: Array, sd: Array, x: Array = x) -> tuple[Array, ...]:
            return view.observe(replace(group, mean=mean, sd=sd), x, sign)

        seen, slopes = linearise(observe, {"mean": group.mean, "sd": group.sd} | ({"x": x} if shift_x else {}))
        return seen, {name: view.slope(seen, slope) for name, slope in slopes.items()}

    observed, slopes = [], {"prevalence": {"prevalence": 1.0}}
    for name in GROUPS:
        seen, own = pointwise(one, getattr(setting, name).shape_only(), setting.position(), setting.sign)
        observed.append(seen)
        slopes[name] = {key if key == "x" else f"{name}_{key}": slope for key, slope in own.items()}
    return Summaries(view.of(observed[0], observed[1], setting.prevalence), slopes, observed)


def _carry(term: Term, slopes: Mapping[str, Coefficients]) -> Term:
    """The same term as sources of error in the summaries. Those that move one summary merge into one."""
    shared: list[Source] = []
    squares: Coefficients = {}
    for source in term.sources:
        moved = {
            name: sum(own[key] * shift for key, shift in source.items() if key in own)
            for name, own in slopes.items()
            if own.keys() & source.keys()
        }
        if len(moved) > 1:
            shared.append(moved)
        else:
            squares |= {name: squares.get(name, 0) + shift**2 for name, shift in moved.items()}
    return Term(term.part, term.dof, shared + [{name: safe_sqrt(square)} for name, square in squares.items()])


class Prepared(NamedTuple):
    """The measures' argument; a unit for each summary, and the errors of the summaries in those units."""

    p: Any
    units: Coefficients
    terms: list[Term]
    bends: Coefficients
    spread: Covariance | counts.Region | None


def prepare(view: View, method: str, setting: Setting, quantile: Quantile) -> Prepared:
    """All the work that the measures share."""
    p, slopes, observed = summarise(view, setting)
    if setting.tables:
        terms = [_carry(term, slopes) for term in counts.error_terms(view, setting)]
        return Prepared(p, dict.fromkeys(slopes, 1.0), terms, {}, counts.region(setting, quantile))
    r = setting.prevalence
    exact = jnp.isinf(jnp.ravel(setting.prevalence_n)[0]) & (setting.prevalence_u == 0)
    units = {"prevalence": jnp.where(exact, 0, r * (1 - r))}
    for name in GROUPS:
        steepness = jnp.abs(slopes[name][f"{name}_mean"]) + jnp.abs(slopes[name][f"{name}_sd"])
        units[name] = steepness * getattr(setting, name).sd
    for name, unit in units.items():
        inverse = 1 / jnp.where(unit == 0, 1, unit)
        slopes[name] = {key: slope * inverse for key, slope in slopes[name].items()}
    terms = [_carry(term, slopes) for term in error_terms(setting, method)]
    if method == "published":
        return Prepared(p, units, terms, {}, None)
    bends = {
        name: pointwise(view.bend, getattr(setting, name).shape_only(), setting.position(), seen) * units[name]
        for name, seen in zip(GROUPS, observed, strict=True)
    }
    return Prepared(p, units, terms, bends, covariance_of(terms))


def differentiate(
    function: Callable[[Any], Real], view: View, p: Any, twice: Collection[str] = (), exact: bool = False
) -> tuple[Array, Coefficients, Curvatures]:
    """A measure's value, its derivatives by the summaries that it uses, and second ones by those in `twice`.

    An infinite value is kept only if the summaries are `exact`, as counts are. A family's tail has underflowed.
    """
    unused = unused_fields(function, view)
    moves = {name: fields for name, fields in view.moves.items() if fields.keys() - unused.keys()}

    def at_point(p: Any) -> tuple[Array, Coefficients, Curvatures]:
        def moved(**steps: Array) -> Array:
            changes = {
                field: getattr(p, field) + sign * step
                for name, step in steps.items()
                for field, sign in moves[name].items()
            }
            return jnp.asarray(function(replace(p, **changes)), float)

        def slope(by: str, **step: Array) -> Array:
            return linearise(lambda **own: moved(**step | own), {by: step.get(by, 0.0)})[1][by]

        pairs = itertools.combinations_with_replacement([name for name in moves if name in twice], 2)
        second = {(i, j): linearise(partial(slope, i), {j: 0.0})[1][j] for i, j in pairs}
        return *linearise(moved, dict.fromkeys(moves, 0.0)), second

    value, first, second = pointwise(at_point, replace(p, **unused))
    return value if exact else jnp.where(jnp.isfinite(value), value, jnp.nan), first, second


def scale(measure: Measure, method: str) -> str:
    """The scale on which the method forms the measure's interval."""
    return "plain" if method == "published" else scale_of(measure.bounds, measure.logit)


def expand(view: View, measure: Measure, method: str, p: Any, units: Coefficients, bends: Coefficients) -> Expansion:
    """One measure's value and derivatives, per unit of each summary."""
    value, first, second = differentiate(measure.function, view, p, bends, exact=method == REGION)
    coefficients = {name: effect(first, {name: units[name]}) for name in first}
    curvatures = {
        (i, j): own * units[i] * units[j] + (bends[i] * coefficients[i] if i == j else 0)
        for (i, j), own in second.items()
    }
    complement = None
    if method != REGION and scale(measure, method) not in ("plain", "log above"):
        high = measure.bounds[1]
        complement = jnp.maximum(high - value, abs(high) * jnp.finfo(value.dtype).eps / 2)
        if measure.complement is not None:
            complement = pointwise(measure.complement, replace(p, **unused_fields(measure.complement, view)))
    return Expansion(value, coefficients, curvatures, complement)


def limits(
    scale: str, output: Expansion, bounds: Bounds, u: Uncertainty, spread: Covariance | None, quantile: Quantile
) -> tuple[Array, Array]:
    """The published limits, or with a spread the calibrated ones."""
    if spread is None:
        return clipped_limits(output.value, bounds, u.u_combined, u.dof, quantile)
    return calibrated_limits(scale, output, bounds, spread, u.dof, quantile)


def estimate(
    view: View, measures: Sequence[Measure], method: str, setting: Setting, quantile: Quantile
) -> list[Fields]:
    """All fields of each measure. Each array has only the axes that it depends on."""
    p, units, terms, bends, spread = prepare(view, method, setting, quantile)
    results = []
    for measure in measures:
        if isinstance(spread, counts.Region):
            output = expand(view, measure, REGION, p, units, bends)
            u = counted_limits.combine_counted(output.value, output.coefficients, terms)
            values = jnp.expand_dims(output.value, range(setting.ndim + 1 - output.value.ndim))
            lower, upper = counted_limits.region_limits(view, [measure], values, spread)
            results.append(Fields(output.value, *u, lower[0], upper[0]))
            continue
        output = expand(view, measure, method, p, units, bends)
        u = combine(output.value, output.coefficients, terms)
        ends = limits(scale(measure, method), output, measure.bounds, u, spread, quantile)
        results.append(Fields(output.value, *u, *ends))
    return results


def estimate_stacked(
    view: View, measures: Sequence[Measure], method: str, setting: Setting, quantile: Quantile
) -> Fields:
    """`estimate` with the measures along a new first axis: a smaller program, which compiles sooner."""
    p, units, terms, bends, spread = prepare(view, method, setting, quantile)
    outputs = [expand(view, measure, REGION if setting.tables else method, p, units, bends) for measure in measures]
    ndim = setting.ndim
    shape = jnp.broadcast_shapes((1,) * ndim, *(jnp.shape(leaf) for leaf in jax.tree.leaves(outputs)))

    def stack(rows: Iterable[Real]) -> Array:
        return jnp.stack([jnp.broadcast_to(0.0 if row is None else row, shape) for row in rows])

    def stack_by_name(rows: list[Mapping[Any, Real]]) -> dict[Any, Array]:
        return {name: stack(row.get(name) for row in rows) for name in sorted(set().union(*rows))}

    def column(rows: Iterable[Any]) -> np.ndarray:
        return np.reshape(list(rows), (-1,) + (1,) * ndim)

    output = Expansion(
        stack(own.value for own in outputs),
        stack_by_name([own.coefficients for own in outputs]),
        stack_by_name([own.curvatures for own in outputs]),
        stack(own.complement for own in outputs),
    )
    if isinstance(spread, counts.Region):
        u = counted_limits.combine_counted(output.value, output.coefficients, terms)
        return Fields(output.value, *u, *counted_limits.region_limits(view, measures, output.value, spread))
    u = combine(output.value, output.coefficients, terms)
    bounds = column(m.bounds[0] for m in measures), column(m.bounds[1] for m in measures)
    scales = [scale(measure, method) for measure in measures]
    ends: tuple[Array, ...] = ()
    for name in dict.fromkeys(scales):
        own = limits(name, output, bounds, u, spread, quantile)
        ends = jax.tree.map(partial(jnp.where, column(s == name for s in scales)), own, ends or own)
    return Fields(output.value, *u, *ends)
