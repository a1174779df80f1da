"""`dx.propagate`: the uncertainty of any JAX function of named uncertain inputs."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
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
from dxunc.gum.first_order import correlation_of, effects_of, fields_of, slopes_of
from dxunc.gum.function import Function, Several
from dxunc.gum.inputs import Block, Correlations, Input, InputLike, as_inputs, blocks, shape_of
from dxunc.gum.outputs import Components, Output, Outputs
from dxunc.gum.simulation import simulate
from dxunc.propagation.autodiff import pointwise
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


class _Linear(NamedTuple):
    """The outputs' first-order numbers. A single output has no `correlation`."""

    value: Any
    u: Any
    dof: Any
    lower: Any
    upper: Any
    slopes: dict[str, Any]
    correlation: Any


def _combined(sets: Sequence[Block], inputs: Mapping[str, Input], t: Quantile, value: Any, slopes: Any) -> _Linear:
    uncertain = {name: slopes[name] for own in sets for name in own.names}
    fields = fields_of(jnp.asarray(value), uncertain, inputs, sets, t)
    correlation = correlation_of(effects_of(uncertain, inputs), sets, fields.u_combined) if len(value) > 1 else None
    return _Linear(value, *fields[3:], slopes, correlation)


def _at_one_point(vector: Function, sets: Sequence[Block], t: Quantile) -> tuple[_Linear, dict[str, Floats], Any]:
    """The numbers, the moves that their slopes miss, and False. Nothing is compiled, so the function may branch."""
    value, slopes = jax.tree.map(np.asarray, slopes_of(vector.outputs, vector.inputs, vector.inputs))
    unseen = doubts.unseen_moves(
        lambda at: np.asarray(vector(**jax.tree.map(jnp.asarray, at))), vector.inputs, value, slopes
    )
    return jax.tree.map(np.asarray, _combined(sets, vector.inputs, t, value, slopes)), unseen, np.False_


def _over_arrays(vector: Function, sets: Sequence[Block], t: Quantile) -> tuple[_Linear, dict[str, Floats], Any]:
    """The numbers from one compiled loop, the moves that their slopes miss, and the points that lack an input.

    Finding those moves takes several more evaluations. They are made at every point only if something is amiss at
    an even sample of the points, or where an output's u is least.
    """
    inputs, shape = vector.inputs, shape_of(vector.inputs)
    program, names = Program(vector.outputs, dict.fromkeys(inputs, 0.0)), [name for own in sets for name in own.names]
    key = program, tuple((tuple(own.names), own.root.tobytes(), own.dof) for own in sets)
    whole = Task(key, lambda at, t: _combined(sets, at, t, *slopes_of(program, at, names)), in_loops=True)
    evaluate = partial(call, Task(program, lambda at: jnp.stack(pointwise(program, at))))
    found, missing = call(whole, inputs, t), np.False_
    u = found.u.reshape(len(found.u), -1)
    least = u.argmin(axis=1)  # or the first NaN
    if amiss := np.isnan(u[np.arange(len(u)), least]).any():
        missing = np.broadcast_to(reduce(np.logical_or, map(np.isnan, jax.tree.leaves(inputs))), shape)
        amiss, least = np.any(np.isnan(found.u) & ~missing), np.where(np.isnan(u), np.inf, u).argmin(axis=1)
    if not amiss and math.prod(shape) > _SAMPLE:
        points = np.unravel_index(np.append(np.linspace(0, u.shape[1] - 1, _SAMPLE).astype(int), least), shape)
        some = jax.tree.map(lambda own: np.broadcast_to(own, shape)[points], inputs)
        value, u, slopes = jax.tree.map(lambda own: own[:, *points], (found.value, found.u, found.slopes))
        if not any(np.any(own > 0.5 * u) for own in doubts.unseen_moves(evaluate, some, value, slopes).values()):
            return found, {}, missing
    everywhere, slopes = jax.tree.map(lambda own: np.broadcast_to(own, shape), inputs), dict(found.slopes)
    unseen = doubts.unseen_moves(evaluate, everywhere, found.value, slopes)
    if amiss:  # some slopes may have been mended
        found = jax.tree.map(np.asarray, _combined(sets, inputs, t, found.value, slopes))
    return found, unseen, missing


def _first_order(vector: Function, sets: Sequence[Block], level: float) -> tuple[list[Output], Floats]:
    shape = shape_of(vector.inputs)
    found, unseen, missing = (_over_arrays if shape else _at_one_point)(vector, sets, fit_quantile(level))
    notes = (f"An input is missing at {missing.sum():,} of {missing.size:,} points.",) * bool(missing.any())
    outputs = []
    for i, key in enumerate(vector.keys or ("y",)):
        name = key if isinstance(key, str) else f"y[{key}]"
        value, u, *others = (np.broadcast_to(own, found.value.shape)[i] for own in found[:5])
        slopes, moves = jax.tree.map(itemgetter(i), (found.slopes, unseen))
        components = Components(vector.inputs, sets, slopes, u, moves)
        warnings = doubts.warnings_of(name, value, u, moves, missing) if moves or not shape or np.isnan(u.min()) else ()
        numbers = map(plain, (value, u, *others))
        outputs.append(Output(name, *numbers, level, components if shape else tuple(components), warnings, notes=notes))
    return outputs, np.ones((*shape, 1, 1)) if found.correlation is None and vector.keys else found.correlation
