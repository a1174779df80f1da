"""Rewriting a function so that XLA on a CPU computes all its arrays of one shape in one loop.

Left alone, XLA gives each output a loop of its own. It repeats or stores what the outputs share, and it moves work
on small arrays into the loops over large ones. Its only loop with several outputs is a reduction of several arrays.
So elementwise work is given a first axis of length 1, and its results are summed over that axis together. Only
operations that are listed here are rewritten. If XLA refuses the result, `grid.kernel` runs the function as written.
"""

import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal, Var
from jax.typing import DTypeLike

from dxunc.propagation.normal import expm1, log, log1p, power

COMPILER_OPTIONS = {"xla_disable_hlo_passes": "algsimp", "xla_cpu_prefer_vector_width": 512}
"""The algebraic simplifier would undo the rewriting. The loops are bound by arithmetic, so wide vectors pay."""

Shape = tuple[int, ...]

# A call of the C library for each element keeps a whole loop from using vector instructions.
_IN_ARITHMETIC: dict[str, Callable[..., Array]] = {"log": log, "log1p": log1p, "expm1": expm1, "pow": power}
_MANY = 4000  # elements, for it to pay to compile those
_VERY_MANY = 100_000  # and for it to pay to end a loop at a `pause`
_MOST_PASSED_ON = 4_000_000  # elements from one loop to a later one. More would not stay in the cache
_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr", "custom_vjp_call": "call_jaxpr"}
_BODIES = {"scan": "jaxpr", "while": "body_jaxpr"}
_SHAPING = {"broadcast_in_dim", "reshape", "squeeze"}
_COSTLY = {"div", "erf", "exp", "expm1", "integer_pow", "log", "log1p", "logistic", "pow", "rsqrt", "sqrt", "tanh"}
_ELEMENTWISE = _SHAPING | _COSTLY | {
    "abs", "add", "add_any", "and", "bitcast_convert_type", "convert_element_type", "copy", "eq", "floor", "ge", "gt",
    "is_finite", "le", "lt", "max", "min", "mul", "ne", "neg", "not", "or", "select_n", "shift_left",
    "shift_right_arithmetic", "shift_right_logical", "sign", "square", "stop_gradient", "sub",
}  # fmt: skip


class _Turn(NamedTuple):
    """When a step runs. Only a step that is not elementwise, whose size counts as 0, starts a new round."""

    round: int
    size: int


@dataclass(eq=False)
class _Value:
    """An array, with or without the extra axis; the last round that may compute it; the last turn that reads it."""

    shape: Shape
    forms: dict[Shape, Array] = field(default_factory=dict)
    due: int = 0
    last_read: _Turn | None = None
    constant: bool = False

    def set(self, array: Array) -> "_Value":
        self.forms = {np.shape(array): array}
        return self

    def get(self, shape: Shape) -> Array:
        if shape not in self.forms:
            self.forms[shape] = jax.lax.reshape(next(iter(self.forms.values())), shape)
        return self.forms[shape]


def _known(array: Array, constant: bool = False) -> _Value:
    return _Value(np.shape(array), constant=constant).set(array)


class _Step(NamedTuple):
    equation: JaxprEqn
    inputs: list[_Value]
    outputs: list[_Value]


def in_loops(
    program: ClosedJaxpr, *arguments: Array, by_reciprocals: bool = False, scratch: bool = False
) -> list[Array]:
    """Evaluate a program from its smallest arrays to its largest, and without what its outputs do not need.

    `by_reciprocals` lets large arrays share one division by each divisor, which may change a quotient's last bit.
    With `scratch`, the large arrays that a loop stores for a later one follow the outputs. The caller can then supply
    their memory, which XLA would take anew at each call.
    """
    for pausing in (True, False):
        flat = _Steps(by_reciprocals, pausing)
        results = flat.add(program, [*map(_known, arguments)])
        schedule = _schedule(flat.steps, results)
        has_paused = any(step.equation.primitive.name == "name" for _, step in schedule)
        if not has_paused or _pausing_pays(schedule):
            break
    for turn, pairs in itertools.groupby(schedule, lambda pair: pair[0]):
        if turn.size:
            outputs = [(step, _elementwise(step)) for _, step in pairs]
            computed = (value for step, value in outputs if not _is_done_again(step))
            # XLA would take seconds to work out a reduction of constants while it compiles.
            _in_one_loop(value for value in computed if value.last_read != turn and not value.constant)
        else:
            for _, step in pairs:
                _other(step)
    if scratch and has_paused:
        results += [value for value in _passed_on(schedule) if math.prod(value.shape) >= _VERY_MANY]
    return [jnp.asarray(value.get(value.shape)) for value in results]


class _Steps:
    """A program as one list of steps, with the functions that it calls put in, and no step twice."""

    def __init__(self, by_reciprocals: bool, pausing: bool) -> None:
        self.steps: list[_Step] = []
        self._by_reciprocals = by_reciprocals
        self._pausing = pausing
        self._seen: dict[Hashable, list[_Value]] = {}

    def add(self, program: ClosedJaxpr, inputs: Sequence[_Value]) -> list[_Value]:
        """Append the program's steps, and return its outputs."""
        jaxpr = program.jaxpr
        constants = [_known(constant, True) for constant in program.consts]
        known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *inputs], strict=True))
        for equation in jaxpr.eqns:
            known.update(zip(equation.outvars, self._step(equation, self._read(equation.invars, known)), strict=True))
        return self._read(jaxpr.outvars, known)

    def _read(self, variables: Sequence[Var | Literal], known: Mapping[Var, _Value]) -> list[_Value]:
        return [self._literal(one) if isinstance(one, Literal) else known[one] for one in variables]

    def _literal(self, literal: Literal) -> _Value:
        return self._seen.setdefault((literal.aval, np.asarray(literal.val).tobytes()), [_known(literal.val, True)])[0]

    def _step(self, equation: JaxprEqn, inputs: list[_Value]) -> list[_Value]:
        name = equation.primitive.name
        if equation.effects:
            raise NotImplementedError(f"{name} has an effect, so the order of the steps must stay.")
        if name in _CALLS:
            return self.add(equation.params[_CALLS[name]], inputs)
        size = max((math.prod(value.shape) for value in inputs), default=0)
        if name == "name" and (size < _VERY_MANY or not self._pausing):
            return inputs
        if size >= _MANY and (faster := self._faster(equation)) is not None:
            return self.add(jax.make_jaxpr(faster)(*(variable.aval for variable in equation.invars)), inputs)
        constant = all(value.constant for value in inputs)
        outputs = [_Value(getattr(variable.aval, "shape", ()), constant=constant) for variable in equation.outvars]
        first = self._seen.setdefault((name, *equation.params.items(), *inputs), outputs)
        if first is outputs:
            self.steps.append(_Step(equation, inputs, outputs))
        return first

    def _faster(self, equation: JaxprEqn) -> Callable[..., object] | None:
        """Another way to take a step on large arrays, if there is one."""
        name = equation.primitive.name
        if not equation.outvars or _dtype(equation) != np.float64:
            return None
        if self._by_reciprocals and name == "div" and not _is_one(equation.invars[0]):
            return lambda dividend, divisor: dividend * (1.0 / divisor)
        if self._by_reciprocals and name == "integer_pow" and equation.params["y"] < 0:
            return lambda base: (1.0 / base) ** -equation.params["y"]
        return _IN_ARITHMETIC.get(name)


def _is_one(variable: Var | Literal) -> bool:
    return isinstance(variable, Literal) and bool(variable.val == 1)


def _dtype(equation: JaxprEqn) -> DTypeLike:
    return getattr(equation.outvars[0].aval, "dtype", bool)


def _is_elementwise(step: _Step) -> bool:
    """Whether the step is certain to keep its elements in their order, and they are real numbers or truth values."""
    name = step.equation.primitive.name
    parameters = step.equation.params
    if name not in _ELEMENTWISE or 0 in step.outputs[0].shape:
        return False
    if not any(jax.dtypes.issubdtype(_dtype(step.equation), kind) for kind in (jnp.floating, jnp.integer, jnp.bool_)):
        return False
    if name == "bitcast_convert_type":
        return step.inputs[0].shape == step.outputs[0].shape
    if name == "broadcast_in_dim":
        return list(parameters["broadcast_dimensions"]) == sorted(parameters["broadcast_dimensions"])
    return name != "reshape" or parameters["dimensions"] is None


def _schedule(steps: Sequence[_Step], results: Sequence[_Value]) -> list[tuple[_Turn, _Step]]:
    """The steps that are needed, each as late as it can be. Rounds count up to 0."""
    for value in results:
        value.last_read = _Turn(1, 0)
    needed = []
    for step in reversed(steps):
        if not any(value.last_read for value in step.outputs):
            continue
        size = math.prod(step.outputs[0].shape) if _is_elementwise(step) else 0
        turn = _Turn(min(value.due for value in step.outputs), size)
        for value in step.inputs:
            value.due = min(value.due, turn.round if size else turn.round - 1)
            value.last_read = max(value.last_read or turn, turn)
        needed.append((turn, step))
    return sorted(reversed(needed), key=lambda pair: pair[0])


def _is_done_again(step: _Step) -> bool:
    """Whether a later loop should repeat the step: one sum or product of smaller arrays is sooner done than fetched."""
    output = step.outputs[0]
    size = math.prod(output.shape)
    is_for_a_loop = output.last_read is not None and output.last_read.size > 0
    is_of_smaller = all(math.prod(value.shape) < size for value in step.inputs)
    return step.equation.primitive.name in ("add", "mul") and size >= _VERY_MANY and is_for_a_loop and is_of_smaller


def _passed_on(schedule: Sequence[tuple[_Turn, _Step]]) -> list[_Value]:
    """The values that a loop stores only for a later round."""
    computed = ((turn, step.outputs[0]) for turn, step in schedule if turn.size and not _is_done_again(step))
    return [value for turn, value in computed if value.last_read and turn.round < value.last_read.round <= 0]


def _pausing_pays(schedule: Sequence[tuple[_Turn, _Step]]) -> bool:
    """Not if too much is stored. Nor for one large array: without a reduction, XLA would cut its loop into several."""
    sizes = [math.prod(value.shape) for value in _passed_on(schedule)]
    return sum(sizes) <= _MOST_PASSED_ON and sum(size >= _VERY_MANY for size in sizes) > 1


def _elementwise(step: _Step) -> _Value:
    """Run a step with the extra axis."""
    primitive = step.equation.primitive
    parameters = step.equation.params
    (output,) = step.outputs
    shape = (1, *output.shape)
    if primitive.name in _SHAPING:
        (source,) = step.inputs
        if math.prod(source.shape) == math.prod(shape):
            return output.set(source.get(shape))
        axes = [axis + 1 for axis in parameters["broadcast_dimensions"]]
        return output.set(jax.lax.broadcast_in_dim(source.get(source.shape), shape, axes))
    operands = [value.get((1, *value.shape) if value.shape or not output.shape else ()) for value in step.inputs]
    array = primitive.bind(*operands, **parameters)
    # XLA stores the result of a costly operation that has several readers, but not that of a negation.
    return output.set(jax.lax.neg(jax.lax.neg(array)) if primitive.name in _COSTLY else array)


def _other(step: _Step) -> None:
    """Run a step as it is, but for the body of a loop."""
    primitive = step.equation.primitive
    parameters = dict(step.equation.params)
    operands = [value.get(value.shape) for value in step.inputs]
    if primitive.name == "name":  # a `pause`
        step.outputs[0].set(jax.lax.optimization_barrier(operands[0]))
        return
    if name := _BODIES.get(primitive.name):
        parameters[name] = jax.make_jaxpr(partial(in_loops, parameters[name]))(*parameters[name].in_avals)
    arrays = primitive.bind(*operands, **parameters)
    for value, array in zip(step.outputs, arrays if primitive.multiple_results else [arrays], strict=True):
        value.set(array)


def _in_one_loop(values: Iterable[_Value]) -> None:
    """Pass the values of each shape through one reduction. XLA refuses floats of two precisions in one."""
    groups: dict[tuple[Shape, np.dtype], list[_Value]] = {}
    for value in values:
        dtype = value.get((1, *value.shape)).dtype
        precision = dtype if jnp.issubdtype(dtype, jnp.inexact) else jnp.result_type(float)
        groups.setdefault((value.shape, precision), []).append(value)
    for (shape, _), alike in groups.items():
        if len(alike) == 1:  # it has its own loop anyway, and XLA would hand a plain sum to a library
            continue
        # XLA lays out axes of length 1 as it pleases, and then refuses outputs that differ in layout.
        axes = [length for length in shape if length != 1]
        arrays = [value.get((1, *axes)) for value in alike]
        zeros = [np.array(-0.0).astype(array.dtype) for array in arrays]
        for value, array in zip(alike, jax.lax.reduce(arrays, zeros, _add, [0]), strict=True):
            value.set(array)


def _add(totals: Sequence[Array], terms: Sequence[Array]) -> list[Array]:
    return [total + term for total, term in zip(totals, terms, strict=True)]
