"""`dx.propagate`: the uncertainty of any JAX function of named uncertain inputs."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial, reduce
from operator import itemgetter
from typing import Any, NamedTuple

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
from dxunc.gum.function import Function, SeveralOutputs
from dxunc.gum.inputs import Correlated, Correlations, Input, InputLike, as_inputs, correlated_sets, shape_of
from dxunc.gum.outputs import FIELDS, Component, LazyComponents, Output, Propagation
from dxunc.gum.simulation import simulate
from dxunc.propagation.autodiff import pointwise
from dxunc.propagation.combine import shares
from dxunc.propagation.student import Quantile, fit_quantile
from dxunc.results.columns import plain
from dxunc.results.estimate import Quantity
from dxunc.results.request import refuse_unused_draws
from dxunc.text.doubt import Doubt, announce
from dxunc.text.stop import Accept, accepting, stop

_SAMPLE = 1024  # so many points of a large array are tried for a zero slope


def propagate(
    function: Callable[..., ArrayLike | SeveralOutputs],
    inputs: Mapping[str, InputLike] | None = None,
    /,
    *,
    correlations: Correlations | None = None,
    level: float = 0.95,
    method: str = "calibrated",
    draws: int | None = None,
    seed: int | None = None,
    accept: Accept = None,
    **named: InputLike,
) -> Propagation:
    """Propagate uncertainty through `function`, which is called with the inputs by name.

    Args:
        function: Written with `jax.numpy`, for one number of each input. It returns a number, or a dict, tuple or
            1-D array of numbers. Python's `if`, `min` and `max` work unless an input is an array.
        inputs: By name, each a `dx.Input`, a (value, u[, dof]) tuple or an exact value. Arrays broadcast together as
            NumPy's do, and each point of them is propagated alone.
        correlations: {("a", "b"): 0.5, ...}, or a matrix over the inputs in their order.
        level: The coverage probability of the intervals.
        method: "published" (first order, JCGM 100) or "montecarlo" (JCGM 101). The default is the first, but the
            second where an input matters although its slope is 0 or infinite. For arrays that stops.
        draws: The number of Monte Carlo draws: by default a million, or 100,000 if each takes a call, and then more
            until the check of JCGM 101 is resolved.
        seed: Their seed.
        accept: The kinds of stop at which to take the first-order numbers as they are.
        named: Further inputs, as keywords.

    Returns:
        Each output's estimate, over the inputs' shape. A single output's `.value`, `.u` and so on are the result's own.

    >>> import dxunc as dx
    >>> dx.propagate(lambda mass, volume: mass / volume, mass=(10.0, 0.03), volume=(2.0, 0.008)).summary()
    'y = 5.000, u = 0.025, dof inf, 95 % interval 4.951 to 5.049'
    """
    given = as_inputs({**(inputs or {}), **named})
    level = checks.level(level)
    checks.choice("method", method, ("calibrated", "published", "montecarlo"))
    refuse_unused_draws(method, draws, seed)
    shape = shape_of(given)
    if method == "montecarlo" and shape:
        raise ValueError(
            f"The inputs are arrays of shape {shape}, but Monte Carlo needs all its draws for each point. Give one "
            "point at a time, or leave the method out."
        )
    sets = correlated_sets(given, correlations)
    with jax.enable_x64(True), np.errstate(all="ignore"):
        vector = Function.of(function, given)
        outputs, correlation = _first_order(vector, sets, level)
        fails = any(doubt.kind == doubts.FIRST_ORDER for output in outputs for doubt in output.warnings)
        if method == "calibrated" and fails:
            with accepting(accept):
                outputs = [_with_notes(output) for output in outputs]
        if method == "montecarlo" or (method == "calibrated" and fails and not shape):
            outputs = simulate(vector, outputs, sets, draws, seed or 0)
    result = Propagation(dict(zip(vector.keys or ["y"], outputs, strict=True)), correlation if vector.keys else None)
    announce(result.warnings)
    return result


def _with_notes(output: Output) -> Output:
    """Where first order fails, a single point says that it is drawn instead. Arrays cannot be, and stop."""
    failures = [doubt for doubt in output.warnings if doubt.kind == doubts.FIRST_ORDER]
    notes = [
        stop(doubt.kind, doubt.finding, as_is="first order will do at such points", advice=doubt.advice)
        if output.shape
        else Doubt(doubt.kind, f"{doubt.finding} The numbers are therefore those of Monte Carlo.")
        for doubt in failures
    ]
    warnings = tuple(doubt for doubt in output.warnings if doubt not in failures)
    return replace(output, warnings=warnings, notes=(*output.notes, *notes))


class _Numbers(NamedTuple):
    """The outputs' first-order numbers, along a first axis. A single output has no `correlation`."""

    value: Any
    u_combined: Any
    dof: Any
    lower: Any
    upper: Any
    correlation: Any


class _Linearised(NamedTuple):
    """The numbers; the slopes, on demand; the moves that those miss, if looked for; the points that lack an input."""

    numbers: _Numbers
    slopes: Callable[[], Mapping[str, Floats]]
    unseen: Mapping[str, Floats] | None
    missing: Any = np.False_


def _combined(
    sets: Sequence[Correlated], inputs: Mapping[str, Input], t: Quantile, value: Any, slopes: Any
) -> _Numbers:
    uncertain = {name: slopes[name] for correlated in sets for name in correlated.names}
    fields = fields_of(jnp.asarray(value), uncertain, inputs, sets, t)
    correlation = correlation_of(effects_of(uncertain, inputs), sets, fields.u_combined) if len(value) > 1 else None
    return _Numbers(value, fields.u_combined, fields.dof, fields.lower, fields.upper, correlation)


def _at_one_point(vector: Function, sets: Sequence[Correlated], t: Quantile) -> _Linearised:
    """Nothing is compiled, so the function may branch on its inputs."""
    inputs = vector.inputs
    value, slopes = jax.tree.map(np.asarray, slopes_of(vector.outputs, inputs, inputs))
    unseen = doubts.unseen_moves(lambda at: np.asarray(vector(**jax.tree.map(jnp.asarray, at))), inputs, value, slopes)
    return _Linearised(jax.tree.map(np.asarray, _combined(sets, inputs, t, value, slopes)), lambda: slopes, unseen)


def _over_arrays(vector: Function, sets: Sequence[Correlated], t: Quantile) -> _Linearised:
    """The numbers come from one compiled loop.

    The search for zero slopes takes several more evaluations. It is made at every point only if something is amiss
    at an even sample of the points, or where an output's u is least.
    """
    inputs = vector.inputs
    shape = shape_of(inputs)
    program = Program(vector.outputs, dict.fromkeys(inputs, 0.0))
    names = [name for correlated in sets for name in correlated.names]
    key = program, tuple((tuple(correlated.names), correlated.root.tobytes(), correlated.dof) for correlated in sets)
    whole = Task(
        ("propagate", key), lambda at, t: _combined(sets, at, t, *slopes_of(program, at, names)), in_loops=True
    )
    linear = partial(call, Task(("slopes", key), lambda at: slopes_of(program, at, names)))
    evaluate = partial(call, Task(("values", program), lambda at: jnp.stack(pointwise(program, at))))
    numbers = call(whole, inputs, t)
    missing = np.zeros((), bool)
    u = numbers.u_combined.reshape(len(numbers.value), -1)
    least = u.min(axis=1, keepdims=True)
    amiss = np.isnan(least).any()
    if amiss:
        missing = np.broadcast_to(reduce(np.logical_or, map(np.isnan, jax.tree.leaves(inputs))), shape)
        amiss = np.any(np.isnan(numbers.u_combined) & ~missing)
        least = np.fmin.reduce(u, axis=1, keepdims=True)
    if not amiss and u.shape[1] > _SAMPLE:
        sample = np.append(np.linspace(0, u.shape[1] - 1, _SAMPLE).astype(int), np.argmax(u == least, axis=1))
        points = np.unravel_index(sample, shape)
        some = jax.tree.map(lambda leaf: np.broadcast_to(leaf, shape)[points], inputs)
        moves = doubts.unseen_moves(evaluate, some, *linear(some))
        if not any(np.any(move > 0.5 * u[:, sample]) for move in moves.values()):
            return _Linearised(numbers, cache(lambda: linear(inputs)[1]), None, missing)
    value, slopes = linear(inputs)
    unseen = doubts.unseen_moves(
        evaluate, jax.tree.map(lambda leaf: np.broadcast_to(leaf, shape), inputs), value, slopes
    )
    if amiss:  # some slopes may have been mended
        numbers = jax.tree.map(np.asarray, _combined(sets, inputs, t, value, slopes))
    return _Linearised(numbers, lambda: slopes, unseen, missing)


def _budget(
    inputs: Mapping[str, Input], sets: Sequence[Correlated], linear: _Linearised, output: int
) -> tuple[Component, ...]:
    """One output's components, ranked by contribution. Among arrays the exact inputs have none."""
    u = linear.numbers.u_combined[output]
    slopes, unseen = jax.tree.map(itemgetter(output), (linear.slopes(), linear.unseen or {}))
    with jax.enable_x64(True):
        effects = effects_of(slopes, inputs)
        fractions = shares(effects, sources_of(sets), jnp.asarray(u))
        rows = []
        for name in filter(slopes.__contains__, inputs):
            given = inputs[name]
            flat = unseen.get(name, 0) > 0
            numbers: list[Any] = [
                given.value,
                given.u,
                slopes[name],
                abs(effects[name]),
                fractions.get(name, 0.0),
                flat,
            ]
            value, u_input, *others = (plain(np.broadcast_to(number, u.shape)) for number in numbers)
            rows.append(Component(name, value, u_input, given.dof, *others))
    return tuple(sorted(rows, key=lambda row: -np.nansum(row.contribution)))


def _first_order(vector: Function, sets: Sequence[Correlated], level: float) -> tuple[list[Output], Floats]:
    shape = shape_of(vector.inputs)
    linear = (_over_arrays if shape else _at_one_point)(vector, sets, fit_quantile(level))
    numbers = linear.numbers
    missing = linear.missing
    lacking = Doubt("missing", f"An input is missing at {missing.sum():,} of {missing.size:,} points.")
    outputs = []
    for i, key in enumerate(vector.keys or ("y",)):
        name = key if isinstance(key, str) else f"y[{key}]"
        fields = {field: np.broadcast_to(getattr(numbers, field), numbers.value.shape)[i] for field in FIELDS}
        moves = jax.tree.map(itemgetter(i), linear.unseen)
        budget = partial(_budget, vector.inputs, sets, linear, i)
        parts = {"u_sampling": 0.0, "u_measurement": fields["u_combined"]}
        output = replace(
            Output.of(fields | parts, Quantity(name), level, "published", shape),
            components=LazyComponents(budget) if shape else budget(),
            warnings=doubts.warnings_of(name, fields["value"], fields["u_combined"], moves, missing)
            if moves is not None
            else (),
            notes=(lacking,) if missing.any() else (),
        )
        outputs.append(output)
    return outputs, np.broadcast_to(1.0, (*shape, 1, 1)) if numbers.correlation is None else numbers.correlation
