"""Rewriting a function so that XLA on a CPU computes all its arrays of one shape in one loop.

Left alone, XLA gives each output a loop of its own. It repeats or stores what the outputs share, and it moves work
on small arrays into the loops over large ones. Its only loop with several outputs is a reduction of several arrays,
so here arrays are summed together over an axis of length 1. That changes no number: if a later XLA fuses
otherwise, only time is lost.
"""

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal, Var

COMPILER_OPTIONS = {"xla_disable_hlo_passes": "algsimp", "xla_cpu_prefer_vector_width": 512}
"""The algebraic simplifier would undo the rewriting. The loops are bound by arithmetic, so wide vectors pay."""

_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr", "custom_vjp_call": "call_jaxpr"}
_COSTLY = {"div", "erf", "exp", "expm1", "integer_pow", "log", "log1p", "logistic", "pow", "rsqrt", "sqrt", "tanh"}
_ELEMENTWISE = _COSTLY | {
    "abs", "add", "add_any", "and", "bitcast_convert_type", "broadcast_in_dim", "clamp", "convert_element_type",
    "copy", "eq", "floor", "ge", "gt", "is_finite", "le", "lt", "max", "min", "mul", "ne", "neg", "not", "or",
    "reshape", "select_n", "shift_left", "sign", "square", "squeeze", "stop_gradient", "sub",
}  # fmt: skip


class _Turn(NamedTuple):
    """When a step runs. Only a step that is not elementwise, whose size counts as 0, starts a new round."""

    round: int
    size: int


@dataclass(eq=False)
class _Value:
    """An array, the last round in which it may be computed, and the last turn that reads it."""

    array: Array | None = None
    due: int = 0
    last_read: _Turn | None = None


class _Step(NamedTuple):
    equation: JaxprEqn
    inputs: list[_Value]
    outputs: list[_Value]


def in_loops(function: Callable[..., list[Array]], *arguments: Array) -> list[Array]:
    """`function(*arguments)`, from its smallest arrays to its largest, and without what its outputs do not need."""
    steps: list[_Step] = []
    results = _inline(jax.make_jaxpr(function)(*arguments), [*map(_Value, arguments)], steps)
    for turn, group in itertools.groupby(_schedule(steps, results), lambda pair: pair[0]):
        computed = [value for _, step in group for value in _run(step)]
        if turn.size:
            _in_one_loop(value for value in computed if value.last_read != turn)
    return [jnp.asarray(value.array) for value in results]


def _inline(program: ClosedJaxpr, inputs: Sequence[_Value], steps: list[_Step]) -> list[_Value]:
    """Append the program's steps, and those of the functions that it calls. Return its outputs."""
    jaxpr = program.jaxpr
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*map(_Value, program.consts), *inputs], strict=True))

    def read(variables: Sequence[Var | Literal]) -> list[_Value]:
        return [_Value(own.val) if isinstance(own, Literal) else known[own] for own in variables]

    for equation in jaxpr.eqns:
        if equation.primitive.name in _CALLS:
            outputs = _inline(equation.params[_CALLS[equation.primitive.name]], read(equation.invars), steps)
        else:
            outputs = [_Value() for _ in equation.outvars]
            steps.append(_Step(equation, read(equation.invars), outputs))
        known.update(zip(equation.outvars, outputs, strict=True))
    return read(jaxpr.outvars)


def _schedule(steps: Sequence[_Step], results: Sequence[_Value]) -> list[tuple[_Turn, _Step]]:
    """The steps that are needed, each as late as it can be. Rounds count up to 0."""
    for value in results:
        value.last_read = _Turn(1, 0)
    needed = []
    for step in reversed(steps):
        if not any(value.last_read for value in step.outputs):
            continue
        elementwise = step.equation.primitive.name in _ELEMENTWISE
        size = step.equation.outvars[0].aval.size if elementwise else 0
        turn = _Turn(min(value.due for value in step.outputs), size)
        for value in step.inputs:
            value.due = min(value.due, turn.round if elementwise else turn.round - 1)
            value.last_read = max(value.last_read or turn, turn)
        needed.append((turn, step))
    return sorted(reversed(needed), key=lambda pair: pair[0])


def _run(step: _Step) -> list[_Value]:
    primitive = step.equation.primitive
    arrays = primitive.bind(*(value.array for value in step.inputs), **step.equation.params)
    if primitive.name in _COSTLY:  # XLA stores the result of a costly operation that has several readers
        arrays = jax.lax.neg(jax.lax.neg(arrays))
    for value, array in zip(step.outputs, arrays if primitive.multiple_results else [arrays], strict=True):
        value.array = array
    return step.outputs


def _in_one_loop(values: Iterable[_Value]) -> None:
    """Pass the values of each shape through one reduction."""
    by_shape: dict[tuple[int, ...], list[_Value]] = {}
    for value in values:
        by_shape.setdefault(jnp.shape(value.array), []).append(value)
    for shape, alike in by_shape.items():
        if len(alike) == 1:  # it has its own loop anyway, and XLA would hand a plain sum to a library
            continue
        arrays = [jnp.reshape(value.array, (1, *shape)) for value in alike]
        zeros = [np.array(-0.0).astype(array.dtype) for array in arrays]
        for value, array in zip(alike, jax.lax.reduce(arrays, zeros, _add, [0]), strict=True):
            value.array = array


def _add(totals: Sequence[Array], terms: Sequence[Array]) -> list[Array]:
    return [total + term for total, term in zip(totals, terms, strict=True)]
