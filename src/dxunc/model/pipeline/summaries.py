"""The one number through which each group enters a measure, its errors, and a measure's derivatives by it."""

import dataclasses
import itertools
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import Array

from dxunc.model.another_assay import Blurred
from dxunc.model.arguments import Argument, ArgumentType, narrowed, unused_fields
from dxunc.model.attributes import replace
from dxunc.model.distribution import Distribution
from dxunc.model.measures import Function
from dxunc.model.parameters import PREFIX
from dxunc.model.pipeline.error_sources import added_slopes
from dxunc.model.setting import Setting
from dxunc.model.study import GROUPS
from dxunc.propagation.autodiff import Real, linearise, pointwise
from dxunc.propagation.combine import Source, Term

Coefficients = dict[str, Real]
Curvatures = dict[tuple[str, str], Real]


class Summaries(NamedTuple):
    """The measures' argument, each summary's derivatives by the study's inputs, and what each family shows at x."""

    p: Argument
    slopes: dict[str, Coefficients]
    observed: dict[str, tuple[Array, ...]]


def summarise(p_type: ArgumentType, setting: Setting) -> Summaries:
    """Evaluate and differentiate two families at the setting's x."""
    by_x = bool(setting.shared_errors()) or setting.transform is not None
    observed = {}
    slopes: dict[str, Coefficients] = {"prevalence": {"prevalence": 1.0}}
    for name in GROUPS:
        group = setting.reported(name)
        observed[name], by_input = pointwise(partial(_observe, p_type, by_x), group, setting.position(), setting.sign)
        slopes[name] = {key if key == "x" else f"{name}_{key}": slope for key, slope in by_input.items()}
        slopes[name] |= added_slopes(setting, name)
    p = p_type.of(observed["diseased"], observed["nondiseased"], setting.prevalence)
    return Summaries(replace(p, parameters=setting.parameters), slopes, observed)


def _observe(
    p_type: ArgumentType, by_x: bool, group: Distribution | Blurred, x: Array, sign: Real
) -> tuple[tuple[Array, ...], Coefficients]:
    def observe(mean: Array, sd: Array, x: Array = x) -> tuple[Array, ...]:
        if isinstance(group, Blurred):
            return p_type.observe(
                cast(Distribution, replace(group, group=replace(group.group, mean=mean, sd=sd))), x, sign
            )
        return p_type.observe(replace(group, mean=mean, sd=sd), x, sign)

    seen, slopes = linearise(observe, {"mean": group.mean, "sd": group.sd} | ({"x": x} if by_x else {}))
    return seen, {name: p_type.slope(seen, slope) for name, slope in slopes.items()}


def carry(term: Term, slopes: Mapping[str, Mapping[str, Real]]) -> Term:
    """The same term as sources of error in the summaries. Those that move one summary merge into one."""
    shared: list[Source] = []
    squares: Coefficients = {}
    for source in term.sources:
        moved = {
            name: sum(by_input[key] * shift for key, shift in source.items() if key in by_input)
            for name, by_input in slopes.items()
            if by_input.keys() & source.keys()
        }
        if len(moved) > 1:
            shared.append(moved)
        else:
            squares |= {name: squares.get(name, 0) + shift**2 for name, shift in moved.items()}
    return dataclasses.replace(term, sources=shared, variances=squares)


def differentiate(
    function: Function, p_type: ArgumentType, p: Argument, twice: Collection[str] = ()
) -> tuple[Array, Coefficients, Curvatures]:
    """A measure's value, its derivatives by the summaries that it uses, and second ones by those in `twice`."""
    unused = unused_fields(function, p_type)
    used = [name for name, fields in p_type.moves.items() if fields.keys() - unused.keys()]
    p = narrowed(function, p, unused)
    return pointwise(
        partial(_derivatives, function, [*used, *(PREFIX + name for name in p.parameters.errors)], twice), p
    )


def _derivatives(
    function: Function, used: Collection[str], twice: Collection[str], p: Argument
) -> tuple[Array, Coefficients, Curvatures]:
    def measure(p: Argument) -> Array:
        return jnp.asarray(function(p), float)

    def slope(by: str, p: Argument) -> Array:
        return _along(measure, by, p)[1]

    first = {name: _along(measure, name, p) for name in used}
    value = next(iter(first.values()))[0] if first else measure(p)
    pairs = itertools.combinations_with_replacement([name for name in used if name in twice], 2)
    second: Curvatures = {(i, j): _along(partial(slope, i), j, p)[1] for i, j in pairs}
    return value, {name: derivative for name, (_, derivative) in first.items()}, second


def _along(function: Callable[[Argument], Array], name: str, p: Argument) -> tuple[Array, Array]:
    """A function of p, and its derivative by the named summary or parameter. Whatever else p holds is a constant."""
    if name in p.moves:
        fields = {field: jnp.asarray(getattr(p, field), float) for field in p.moves[name]}
        signs = {field: jnp.full_like(fields[field], sign) for field, sign in p.moves[name].items()}
        return jax.jvp(lambda moved: function(replace(p, **moved)), (fields,), (signs,))
    parameter = name.removeprefix(PREFIX)

    def at(value: Array) -> Array:
        return function(replace(p, parameters=p.parameters.replace({parameter: value})))

    start = jnp.asarray(p.parameters.values[parameter], float)
    return jax.jvp(at, (start,), (jnp.ones_like(start),))
