"""First-order uncertainty of the measures: the methods `published` and `calibrated`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dxunc.model.distribution import Distribution
from dxunc.model.fields import replace
from dxunc.model.measures import Measure
from dxunc.model.setting import Setting
from dxunc.model.study import GROUPS
from dxunc.model.transform import PARAMETERS
from dxunc.model.views import View, example
from dxunc.propagation.autodiff import Real, leaves_used, linearise, pointwise, safe_sqrt
from dxunc.propagation.combine import Source, Term, combine, effect
from dxunc.propagation.intervals import Fields, limits, scale_of
from dxunc.propagation.student import Quantile

Coefficients = dict[str, Real]


class Summaries(NamedTuple):
    """The measures' argument, and the derivatives of each summary with respect to the study's inputs."""

    p: Any
    slopes: dict[str, Coefficients]


def summarise(view: View, setting: Setting) -> Summaries:
    """Evaluate and differentiate the two groups at the setting's x."""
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
    return Summaries(view.of(observed[0], observed[1], setting.prevalence), slopes)


def error_terms(setting: Setting, method: str) -> list[Term]:
    """The sources of error in the study's inputs, grouped as the method's Welch-Satterthwaite terms."""
    u_m = setting.assay.u(setting.x)
    transform, moves = setting.transform, {}
    if transform is not None:
        at = {"x": setting.x, "power": transform.power}
        _, moves = pointwise(partial(linearise, lambda x, power: replace(transform, power=power)(x)), at)
        u_m = u_m * moves["x"]
    targets = PARAMETERS if setting.assay.acts_on == "parameters" else ("x",)
    assay = Term("measurement", setting.assay.n - 1, [{name: u_m} for name in targets])
    prevalence = {"prevalence": setting.u_prevalence()}
    groups = {name: getattr(setting, name) for name in GROUPS}
    total = setting.diseased.n + setting.nondiseased.n
    if method == "published":
        sources = [source for name, group in groups.items() for source in _published_sources(name, group)]
        return [Term("sampling", total - 2, [*sources, prevalence]), assay]
    terms = [Term("sampling", group.n - 1, _fisher_sources(name, group)) for name, group in groups.items()]
    terms.append(Term("sampling", setting.prevalence_n - 1, [prevalence]))
    if transform is not None:
        drift = {"x": moves["power"], **dict(zip(PARAMETERS, transform.drift, strict=True))}
        terms.append(Term("sampling", total - 3, [{k: v * transform.u_power for k, v in drift.items()}]))
    return [*terms, assay]


def _published_sources(name: str, group: Distribution) -> list[Source]:
    return [
        {f"{name}_mean": group.sd / jnp.sqrt(group.n)},
        {f"{name}_sd": group.sd / jnp.sqrt(2 * (group.n - 1))},
    ]


def _fisher_sources(name: str, group: Distribution) -> list[Source]:
    """A square root of the covariance of (mean, SD), from that of the family's working coordinates."""

    def jacobian(group: Distribution) -> Coefficients:
        def parameters(location: Array, spread: Array) -> Coefficients:
            moved = group.from_working(location, spread)
            return {f"{name}_mean": moved.mean, f"{name}_sd": moved.sd}

        return linearise(parameters, dict(zip(("location", "spread"), group.working(), strict=True)))[1]

    slopes = pointwise(jacobian, group.shape_only())
    u_location, u_spread, correlation = group.standard_errors()
    by_location = {key: slope * u_location for key, slope in slopes["location"].items()}
    return [
        {key: shift * jnp.sqrt(1 - correlation**2) for key, shift in by_location.items()},
        {key: shift * correlation + slopes["spread"][key] * u_spread for key, shift in by_location.items()},
    ]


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


def prepare(view: View, method: str, setting: Setting) -> Prepared:
    """All the work that the measures share."""
    p, slopes = summarise(view, setting)
    r = setting.prevalence
    exact = jnp.isinf(setting.prevalence_n).all() & (setting.prevalence_u == 0)
    units = {"prevalence": jnp.where(exact, 0, r * (1 - r))}
    for name in GROUPS:
        steepness = jnp.abs(slopes[name][f"{name}_mean"]) + jnp.abs(slopes[name][f"{name}_sd"])
        units[name] = steepness * getattr(setting, name).sd
    for name, unit in units.items():
        inverse = 1 / jnp.where(unit == 0, 1, unit)
        slopes[name] = {key: slope * inverse for key, slope in slopes[name].items()}
    return Prepared(p, units, [_carry(term, slopes) for term in error_terms(setting, method)])


def differentiate(function: Callable[[Any], Real], view: View, p: Any) -> tuple[Array, Coefficients]:
    """A measure's value and its derivative with respect to each summary that it depends on."""
    used = leaves_used(function, example(view))
    moves = {
        name: fields for name, fields in view.moves.items() if any(getattr(used, field) for field in fields)
    }
    unused = [field for fields in view.moves.values() for field in fields if not getattr(used, field)]

    def at_point(p: Any) -> tuple[Array, Coefficients]:
        def moved(**steps: Array) -> Array:
            changes = {
                field: getattr(p, field) + sign * step
                for name, step in steps.items()
                for field, sign in moves[name].items()
            }
            return jnp.asarray(function(replace(p, **changes)), float)

        return linearise(moved, dict.fromkeys(moves, 0.0))

    value, coefficients = pointwise(at_point, replace(p, **dict.fromkeys(unused, 0.5)))
    return jnp.where(jnp.isfinite(value), value, jnp.nan), coefficients


class Linear(NamedTuple):
    """A measure to first order: its value, its coefficients per unit, and its distance to its upper bound."""

    value: Array
    coefficients: Coefficients
    complement: Real


def linear(view: View, measure: Measure, method: str, p: Any, units: Coefficients) -> Linear:
    """Differentiate one measure."""
    value, slopes = differentiate(measure.function, view, p)
    coefficients = {name: effect(slopes, {name: units[name]}) for name in slopes}
    complement: Real = 0.0
    if scale(measure, method) not in ("plain", "log above"):
        high = measure.bounds[1]
        rounded = jnp.maximum(high - value, abs(high) * jnp.finfo(value.dtype).eps / 2)
        complement = rounded if measure.complement is None else pointwise(measure.complement, p)
    return Linear(value, coefficients, complement)


def scale(measure: Measure, method: str) -> str:
    """The scale on which the method forms the measure's interval."""
    return "plain" if method == "published" else scale_of(measure.bounds, measure.logit)


def estimate_stacked(
    view: View, measures: Sequence[Measure], method: str, setting: Setting, quantile: Quantile
) -> Fields:
    """All measures at once, along a new first axis. This is the smallest program, and so compiles fastest."""
    p, units, terms = prepare(view, method, setting)
    lines = [linear(view, measure, method, p, units) for measure in measures]
    ndim = max(jnp.ndim(leaf) for leaf in jax.tree.leaves(setting))
    shape = jnp.broadcast_shapes((1,) * ndim, *(jnp.shape(leaf) for leaf in jax.tree.leaves(lines)))

    def stack(rows: Iterable[Real]) -> Array:
        return jnp.stack([jnp.broadcast_to(row, shape) for row in rows])

    def column(rows: Iterable[Any]) -> np.ndarray:
        return np.reshape(list(rows), (-1,) + (1,) * ndim)

    value, complement = stack(line.value for line in lines), stack(line.complement for line in lines)
    used = [name for name in units if any(name in line.coefficients for line in lines)]
    uncertainty = combine(value, {n: stack(line.coefficients.get(n, 0.0) for line in lines) for n in used}, terms)
    bounds = column(m.bounds[0] for m in measures), column(m.bounds[1] for m in measures)
    scales = [scale(measure, method) for measure in measures]
    found = None
    for name in dict.fromkeys(scales):
        own = limits(name, value, complement, bounds, uncertainty.u_combined, uncertainty.dof, quantile)
        found = jax.tree.map(partial(jnp.where, column(s == name for s in scales)), own, found or own)
    return Fields(value, *uncertainty, *(found or ()))


def estimate(
    view: View, measures: Sequence[Measure], method: str, setting: Setting, quantile: Quantile
) -> list[Fields]:
    """All fields of each measure. Each array has only the axes that it depends on."""
    p, units, terms = prepare(view, method, setting)
    results = []
    for measure in measures:
        value, coefficients, complement = linear(view, measure, method, p, units)
        u = combine(value, coefficients, terms)
        ends = limits(scale(measure, method), value, complement, measure.bounds, u.u_combined, u.dof, quantile)
        results.append(Fields(value, *u, *ends))
    return results
