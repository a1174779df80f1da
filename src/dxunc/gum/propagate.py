"""`dx.propagate`: the uncertainty of any JAX function of named uncertain inputs."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial, reduce
from operator import itemgetter
from typing import Any, NamedTuple, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from dxunc import checks
from dxunc.checks import Floats
from dxunc.grid.kernel import Task, call
from dxunc.grid.program import Program
from dxunc.gum import doubts
from dxunc.gum.first_order import correlation_of, effects_of, fields_of, slopes_of, sources_of
from dxunc.gum.function import Function, Several
from dxunc.gum.inputs import Block, Correlations, Input, InputLike, as_inputs, blocks, shape_of
from dxunc.gum.outputs import Component, LazyComponents, Output, Outputs
from dxunc.gum.simulation import simulate
from dxunc.propagation.autodiff import pointwise
from dxunc.propagation.combine import shares
from dxunc.propagation.student import Quantile, fit_quantile
from dxunc.results.columns import plain

_SAMPLE = 1024  # so many points of a large array are tried for a zero slope


@overload
def propagate(
    function: Callable[..., ArrayLike],
    inputs: Mapping[str, InputLike] | None = ...,
    /,
    *,
    correlations: Correlations | None = ...,
    level: float = ...,
    method: str = ...,
    draws: int | None = ...,
    seed: int = ...,
    **named: InputLike,
) -> Output: ...


@overload
def propagate(
    function: Callable[..., Several],
    inputs: Mapping[str, InputLike] | None = ...,
    /,
    *,
    correlations: Correlations | None = ...,
    level: float = ...,
    method: str = ...,
    draws: int | None = ...,
    seed: int = ...,
    **named: InputLike,
) -> Outputs: ...


def propagate(
    function: Callable[..., ArrayLike | Several],
    inputs: Mapping[str, InputLike] | None = None,
    /,
    *,
    correlations: Correlations | None = None,
    level: float = 0.95,
    method: str = "published",
    draws: int | None = None,
    seed: int = 0,
    **named: InputLike,
) -> Output | Outputs:
    """Propagate uncertainty through `function`, which is called with the inputs by name.

    Args:
        function: Written with `jax.numpy`, for one number of each input. It returns a number, or a dict, tuple or
            1-D array of numbers. Python's `if`, `min` and `max` work unless an input is an array.
        inputs: By name, each a `dx.Input`, a (value, u[, dof]) tuple or an exact value. Arrays broadcast together as
            NumPy's do, and each point of them is propagated alone.
        correlations: {("a", "b"): 0.5, ...}, or a matrix over the inputs in their order.
        level: The coverage probability of the intervals.
        method: "published" (first order, JCGM 100) or "montecarlo" (JCGM 101).
        draws: The number of Monte Carlo draws: by default a million, or 100,000 if each takes a call.
        seed: Their seed.
        named: Further inputs, as keywords.

    Returns:
        An `Output`, or for several a mapping of them. Its fields are floats, or arrays of the inputs' shape.

    >>> import dxunc as dx
    >>> dx.propagate(lambda mass, volume: mass / volume, mass=(10.0, 0.03), volume=(2.0, 0.008)).summary()
    'y = 5.000, u = 0.025, dof inf, 95 % interval 4.951 to 5.049'
    """
    given = as_inputs({**(inputs or {}), **named})
    level, method = checks.level(level), checks.choice("method", method, ("published", "montecarlo"))
    if method == "montecarlo" and (shape := shape_of(given)):
        raise ValueError(
            f"The inputs are arrays of shape {shape}, but Monte Carlo needs all its draws for each point. Give one "
            "point at a time, or leave the method out."
        )
    sets = blocks(given, correlations)
    with jax.enable_x64(True), np.errstate(all="ignore"):
        vector = Function.of(function, given)
        outputs, correlation = _first_order(vector, sets, level)
        if method == "montecarlo":
            outputs = simulate(vector, outputs, sets, draws, seed)
    for message in dict.fromkeys(message for output in outputs for message in output.warnings):
        checks.warn(message)
    return Outputs(dict(zip(vector.keys, outputs, strict=True)), correlation) if vector.keys else outputs[0]


class _Numbers(NamedTuple):
    """The outputs' first-order numbers, along a first axis. A single output has no `correlation`."""

    value: Any
    u: Any
    dof: Any
    lower: Any
    upper: Any
    correlation: Any


class _Found(NamedTuple):
    """The numbers; the slopes, on demand; the moves that those miss, if looked for; the points that lack an input."""

    numbers: _Numbers
    slopes: Callable[[], Mapping[str, Floats]]
    unseen: Mapping[str, Floats] | None
    missing: Any = np.False_


def _combined(sets: Sequence[Block], inputs: Mapping[str, Input], t: Quantile, value: Any, slopes: Any) -> _Numbers:
    uncertain = {name: slopes[name] for own in sets for name in own.names}
    fields = fields_of(jnp.asarray(value), uncertain, inputs, sets, t)
    correlation = correlation_of(effects_of(uncertain, inputs), sets, fields.u_combined) if len(value) > 1 else None
    return _Numbers(value, fields.u_combined, fields.dof, fields.lower, fields.upper, correlation)


def _at_one_point(vector: Function, sets: Sequence[Block], t: Quantile) -> _Found:
    """Nothing is compiled, so the function may branch on its inputs."""
    inputs = vector.inputs
    value, slopes = jax.tree.map(np.asarray, slopes_of(vector.outputs, inputs, inputs))
    unseen = doubts.unseen_moves(lambda at: np.asarray(vector(**jax.tree.map(jnp.asarray, at))), inputs, value, slopes)
    return _Found(jax.tree.map(np.asarray, _combined(sets, inputs, t, value, slopes)), lambda: slopes, unseen)


def _over_arrays(vector: Function, sets: Sequence[Block], t: Quantile) -> _Found:
    """The numbers come from one compiled loop.

    The search for zero slopes takes several more evaluations. It is made at every point only if something is amiss
    at an even sample of the points, or where an output's u is least.
    """
    inputs, shape = vector.inputs, shape_of(vector.inputs)
    program, names = Program(vector.outputs, dict.fromkeys(inputs, 0.0)), [name for own in sets for name in own.names]
    key = program, tuple((tuple(own.names), own.root.tobytes(), own.dof) for own in sets)
    whole = Task(
        ("propagate", key), lambda at, t: _combined(sets, at, t, *slopes_of(program, at, names)), in_loops=True
    )
    linear = partial(call, Task(("slopes", key), lambda at: slopes_of(program, at, names)))
    evaluate = partial(call, Task(("values", program), lambda at: jnp.stack(pointwise(program, at))))
    numbers, missing = call(whole, inputs, t), np.zeros((), bool)
    u = numbers.u.reshape(len(numbers.u), -1)
    if amiss := np.isnan(least := u.min(axis=1, keepdims=True)).any():
        missing = np.broadcast_to(reduce(np.logical_or, map(np.isnan, jax.tree.leaves(inputs))), shape)
        amiss, least = np.any(np.isnan(numbers.u) & ~missing), np.fmin.reduce(u, axis=1, keepdims=True)
    if not amiss and u.shape[1] > _SAMPLE:
        sample = np.append(np.linspace(0, u.shape[1] - 1, _SAMPLE).astype(int), np.argmax(u == least, axis=1))
        points = np.unravel_index(sample, shape)
        some = jax.tree.map(lambda own: np.broadcast_to(own, shape)[points], inputs)
        moves = doubts.unseen_moves(evaluate, some, *linear(some))
        if not any(np.any(own > 0.5 * u[:, sample]) for own in moves.values()):
            return _Found(numbers, cache(lambda: linear(inputs)[1]), None, missing)
    value, slopes = linear(inputs)
    unseen = doubts.unseen_moves(evaluate, jax.tree.map(lambda own: np.broadcast_to(own, shape), inputs), value, slopes)
    if amiss:  # some slopes may have been mended
        numbers = jax.tree.map(np.asarray, _combined(sets, inputs, t, value, slopes))
    return _Found(numbers, lambda: slopes, unseen, missing)


def _budget(inputs: Mapping[str, Input], sets: Sequence[Block], found: _Found, output: int) -> tuple[Component, ...]:
    """One output's components, ranked by contribution. Among arrays the exact inputs have none."""
    u, slopes, unseen = jax.tree.map(itemgetter(output), (found.numbers.u, found.slopes(), found.unseen or {}))
    with jax.enable_x64(True):
        effects = effects_of(slopes, inputs)
        fractions, rows = shares(effects, sources_of(sets), jnp.asarray(u)), []
        for name in filter(slopes.__contains__, inputs):
            own, flat = inputs[name], unseen.get(name, 0) > 0
            numbers: list[Any] = [own.value, own.u, slopes[name], abs(effects[name]), fractions.get(name, 0.0), flat]
            value, own_u, *others = (plain(np.broadcast_to(number, u.shape)) for number in numbers)
            rows.append(Component(name, value, own_u, own.dof, *others))
    return tuple(sorted(rows, key=lambda row: -np.nansum(row.contribution)))


def _first_order(vector: Function, sets: Sequence[Block], level: float) -> tuple[list[Output], Floats]:
    shape = shape_of(vector.inputs)
    found = (_over_arrays if shape else _at_one_point)(vector, sets, fit_quantile(level))
    (*fields, correlation), missing, outputs = found.numbers, found.missing, []
    notes = (f"An input is missing at {missing.sum():,} of {missing.size:,} points.",) * bool(missing.any())
    for i, key in enumerate(vector.keys or ("y",)):
        name, budget = key if isinstance(key, str) else f"y[{key}]", partial(_budget, vector.inputs, sets, found, i)
        value, u, dof, lower, upper = (np.broadcast_to(own, fields[0].shape)[i] for own in fields)
        moves = jax.tree.map(itemgetter(i), found.unseen)
        warnings = () if moves is None else doubts.warnings_of(name, value, u, moves, missing)
        components = LazyComponents(budget) if shape else budget()
        numbers = plain(value), plain(u), plain(dof), plain(lower), plain(upper)
        outputs.append(Output(name, *numbers, level, components, warnings, notes=notes))
    return outputs, np.broadcast_to(1.0, (*shape, 1, 1)) if correlation is None else correlation
