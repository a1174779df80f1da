"""First-order propagation through a function of named inputs (JCGM 100, section 5), as pure functions.

Outputs lie along a first axis, in front of the axes of the inputs' arrays.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from dxunc import checks
from dxunc.gum.function import Function, SeveralOutputs
from dxunc.gum.inputs import Correlated, Correlations, Input, InputLike, as_inputs, correlated_sets
from dxunc.propagation.autodiff import Real, linearise, pointwise
from dxunc.propagation.combine import Source, Term, combine, effect
from dxunc.propagation.intervals import Fields
from dxunc.propagation.student import Quantile, coverage_factors, fit_quantile
from dxunc.propagation.wilson import wilson

Slopes = Mapping[str, Any]


def slopes_of(
    outputs: Callable[[Mapping[str, Array]], list[Array]], inputs: Mapping[str, Input], names: Iterable[str]
) -> tuple[Array, dict[str, Array]]:
    """The outputs at each point of the inputs, and their sensitivity coefficients for the named inputs."""
    moving = list(names)

    def at(point: Mapping[str, Array]) -> tuple[list[Array], dict[str, list[Array]]]:
        return linearise(lambda **moved: outputs({**point, **moved}), {name: point[name] for name in moving})

    value, slopes = pointwise(at, {name: jnp.asarray(given.value, float) for name, given in inputs.items()})
    shape = jnp.broadcast_shapes(*(given.shape for given in inputs.values()))

    def stack(rows: list[Array]) -> Array:
        return jnp.stack([jnp.broadcast_to(row, shape) for row in rows])

    return stack(value), {name: stack(rows) for name, rows in slopes.items()}


def terms_of(sets: Sequence[Correlated]) -> list[Term]:
    """A term of Welch-Satterthwaite for each set of correlated inputs."""
    return [Term("measurement", b.dof, [dict(zip(b.names, column, strict=True)) for column in b.root.T]) for b in sets]


def sources_of(sets: Sequence[Correlated]) -> list[Source]:
    return [source for term in terms_of(sets) for source in term.sources]


def effects_of(slopes: Slopes, inputs: Mapping[str, Input]) -> dict[str, Real]:
    """How far one standard uncertainty of each input moves the outputs. An exact input adds 0, whatever its slope."""
    return {name: jnp.where(inputs[name].u == 0, 0, slope * inputs[name].u) for name, slope in slopes.items()}


def fields_of(
    value: Array, slopes: Slopes, inputs: Mapping[str, Input], sets: Sequence[Correlated], quantile: Quantile
) -> Fields[Array]:
    """The outputs' uncertainties, and the limits value ± t u.

    Towards each limit a counted proportion enters by the distance to its own Wilson limit on that side, and not by
    its u (the method of variance estimates recovery; Zou and Donner, Stat. Med. 27, 2008).
    """
    terms = terms_of(sets)
    z = quantile.above[0]
    exact_dof = all(math.isinf(correlated.dof) for correlated in sets)

    def spread(effects: Mapping[str, Real]) -> tuple[Array, Array, Array]:
        _, _, u, dof = combine(value, effects, terms)
        return (u, jnp.asarray(math.inf), z * u) if exact_dof else (u, dof, coverage_factors(quantile, dof, u)[1])

    effects = effects_of(slopes, inputs)
    u, dof, half = spread(effects)
    limits = []
    for side in (-1, 1):
        counted = {}
        for name, slope in slopes.items():
            if (trials := inputs[name].trials) is not None:
                rate = inputs[name].value
                score = jnp.where(slope * side > 0, z, -z)
                counted[name] = slope * (wilson(rate, 1 / trials, score)[0] - rate) / score
        limits.append(value + side * (spread(effects | counted)[2] if counted else half))
    return Fields(value, jnp.zeros(()), u, u, dof, *limits)


def correlation_of(effects: Mapping[str, Real], sets: Sequence[Correlated], u: Array) -> Array:
    """The outputs' correlation matrix, on the last two axes."""
    loadings = (jnp.moveaxis(effect(effects, source) / u, 0, -1) for source in sources_of(sets))
    return sum(
        (loading[..., None] * loading[..., None, :] for loading in loadings), jnp.zeros((*u.shape[1:], len(u), len(u)))
    )


def propagate(
    function: Callable[..., ArrayLike | SeveralOutputs],
    inputs: Mapping[str, InputLike] | None = None,
    /,
    *,
    correlations: Correlations | None = None,
    level: float = 0.95,
    **named: InputLike,
) -> Any:
    """The `Fields` of `dx.propagate` to first order, or for several outputs a dict of them by name or position.

    The inputs' values and uncertainties may be traced. Their dof, the correlations and the level must be concrete.
    """
    given = as_inputs({**(inputs or {}), **named})
    sets = correlated_sets(given, correlations)
    vector = Function.of(function, given)
    value, slopes = slopes_of(vector.outputs, given, (name for correlated in sets for name in correlated.names))
    fields = fields_of(value, slopes, given, sets, jax.tree.map(jnp.asarray, fit_quantile(checks.level(level))))
    outputs = [Fields(*(jnp.broadcast_to(field, value.shape)[i] for field in fields)) for i in range(len(value))]
    return dict(zip(vector.keys, outputs, strict=True)) if vector.keys else outputs[0]
