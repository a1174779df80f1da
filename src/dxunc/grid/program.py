"""A user's function as it is at one moment: traced, and known by all that it computes."""

import contextlib
import hashlib
import itertools
import re
from collections.abc import Callable, Iterator
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, Primitive, jaxpr_as_fun
from jaxtyping import PyTree

_ORDERS = 3  # calibrated limits of a best threshold differentiate a group three times
_REMEMBERING = ("cond", "while", "scan", "checkpoint", "remat", "remat2")
_TRACE_NUMBER = jax.make_user_context(0)
_NUMBERS = itertools.count(1)


@contextlib.contextmanager
def own_settings(x64: bool) -> Iterator[None]:
    """JAX as dxunc needs it, for this thread: outside any trace of the caller's, with jit on and the usual rules."""
    with (
        jax.core.eval_context(),
        jax.enable_x64(x64),
        jax.disable_jit(False),
        jax.debug_nans(False),  # an undefined point is NaN on purpose
        jax.default_matmul_precision("highest"),  # a GPU would round float32 to TF32
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
    ):
        yield


class Program:
    """A function of pytrees like the `example`, which goes on computing what it did when it was traced.

    Programs are equal if their operations, constants and custom derivative rules are. `digest` says the
    same in every process, but cannot look into a callback to Python. Other shapes and float32, which are
    asked for only during the call that made the program, go to the function itself.
    """

    def __init__(self, function: Callable[..., PyTree], *example: PyTree) -> None:
        self.function = function
        self.example = example
        numbers = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(np.shape(leaf), np.float64), example)
        with own_settings(x64=True):
            self._traces, shapes = _trace(function, numbers)
            # JAX remembers the named functions in a branch, a loop or a checkpoint, except in a context that is new.
            if any(isinstance(part, Primitive) and part.name in _REMEMBERING for part in _parts(self._traces)):
                with _TRACE_NUMBER(next(_NUMBERS)):
                    self._traces, shapes = _trace(function, numbers)
        self.shapes: PyTree[jax.ShapeDtypeStruct] = shapes
        self.digest = _digest(self._traces)
        self._key = (self.digest, *(id(callback) for trace in self._traces for callback in _callbacks(trace)))

    def __call__(self, *arguments: PyTree) -> PyTree:
        leaves = jax.tree.leaves(arguments)
        is_as_traced = list(map(jnp.shape, leaves)) == [traced.shape for traced in self._traces[0].in_avals]
        if jnp.result_type(float) != np.float64 or not is_as_traced:
            return self.function(*arguments)
        outputs = jaxpr_as_fun(self._traces[0])(*(jnp.asarray(leaf, np.float64) for leaf in leaves))
        return jax.tree.unflatten(jax.tree.structure(self.shapes), outputs)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Program) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __reduce__(self) -> tuple[type["Program"], tuple[object, ...]]:
        return type(self), (self.function, *self.example)


def _trace(function: Callable[..., PyTree], arguments: tuple[PyTree, ...]) -> tuple[list[ClosedJaxpr], PyTree]:
    """The traces of the function and of its custom derivatives, and the shapes of its outputs.

    JAX remembers the trace of a function that it has seen, so it is shown a new one.
    """
    traced, shapes = jax.make_jaxpr(partial(function), return_shape=True)(*arguments)
    return list(_with_derivatives(traced.replace(consts=[_copy(constant) for constant in traced.consts]))), shapes


def printed(traced: ClosedJaxpr) -> bytes:
    """The text of a trace, without the addresses that differ between processes."""
    return re.sub(r" at 0x[0-9a-f]+", "", str(traced)).encode()


def _copy(constant: object) -> object:
    if isinstance(constant, jax.core.Tracer):
        raise TypeError("A measure or family reads a number that JAX is tracing. Inside jit, vmap or grad use dx.pure.")
    return constant if isinstance(constant, jax.Array) else np.array(constant)


def _parts(part: object) -> Iterator[object]:
    """Every equation, parameter and constant of a trace, in nested jits, loops and branches too."""
    if isinstance(part, tuple | list):
        for member in part:
            yield from _parts(member)
        return
    yield part
    yield from getattr(part, "consts", ())
    if isinstance(jaxpr := getattr(part, "jaxpr", part), Jaxpr):
        variables = [*jaxpr.outvars, *(variable for equation in jaxpr.eqns for variable in equation.invars)]
        yield from (variable.val for variable in variables if isinstance(variable, Literal))
        for equation in jaxpr.eqns:
            yield equation.primitive
            yield from _parts(list(equation.params.values()))


def _callbacks(traced: ClosedJaxpr) -> list[object]:
    return [part.callback_func for part in _parts(traced) if hasattr(part, "callback_func")]


def _with_derivatives(traced: ClosedJaxpr) -> Iterator[ClosedJaxpr]:
    """The trace, and those of its derivatives for as long as a custom rule has a say in them.

    JAX traces a rule when it is first used and then keeps it, so this also fixes the rules as they are now.
    """
    yield traced
    for _ in range(_ORDERS):
        if not any(getattr(part, "name", None) == "custom_jvp_call" for part in _parts(traced)):
            return
        try:
            traced = jax.make_jaxpr(partial(_slopes, traced))(*traced.in_avals)
        except Exception:  # there is no such derivative, as any computation that needs it will say
            return
        yield traced


def _slopes(traced: ClosedJaxpr, *at: jax.Array) -> list[jax.Array]:
    slopes = jax.jvp(jaxpr_as_fun(traced), at, at)[1]
    return [slope for slope in slopes if slope.dtype != jax.dtypes.float0]


def _digest(traces: list[ClosedJaxpr]) -> str:
    digest = hashlib.sha256()
    for traced in traces:
        digest.update(printed(traced))
        for part in _parts(traced):
            if isinstance(part, jax.Array) and jnp.issubdtype(part.dtype, jax.dtypes.prng_key):
                part = jax.random.key_data(part)
            if hasattr(part, "__array__") and not isinstance(part, type):
                digest.update(np.asarray(part).tobytes())
    return digest.hexdigest()
