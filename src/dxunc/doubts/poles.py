"""A user's measure that has a pole within the uncertainty, as 1 / J has where J may be 0.

Each number that the measure forms on its way is followed between random arguments to where it changes sign. If the
measure is infinite there, that number is a divisor. The engine then gives the divisor's own interval.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun
from numpy.typing import NDArray

from dxunc.checks import Floats
from dxunc.grid import evaluate
from dxunc.grid.axes import Grid
from dxunc.grid.fingerprint import Selection
from dxunc.grid.kernel import Task, call
from dxunc.model.arguments import ARGUMENT_TYPES, Argument, Evidence, Rates, example, parameters_of
from dxunc.model.attributes import replace
from dxunc.model.measures import Function, Measure, is_built_in
from dxunc.model.parameters import Parameters
from dxunc.propagation.bisection import bisect

_DIVIDING = frozenset({"div", "pow", "integer_pow", "rsqrt"})
_PROBES, _PAIRS, _HALVINGS = 256, 8, 55
_HUGE = 1e9  # times the measure's usual size


def _laid_open(verb: str, function: Function) -> ClosedJaxpr | None:
    """A measure's trace, whose outputs are its value and then each number on the way. None if it never divides."""
    p = jax.tree.map(np.float64, example(ARGUMENT_TYPES[verb], parameters_of(function)))
    with jax.enable_x64(True):
        try:
            with jax.disable_jit():
                traced = jax.make_jaxpr(partial(function))(p)
        except jax.errors.JAXTypeError:  # a branch or a loop, which cannot be laid open
            traced = jax.make_jaxpr(partial(function))(p)
    equations = traced.jaxpr.eqns
    if _DIVIDING.isdisjoint(equation.primitive.name for equation in equations):
        return None
    made = [variable for equation in equations for variable in equation.outvars if str(variable.aval) == "float64[]"]
    outputs = [*traced.jaxpr.outvars, *traced.jaxpr.invars, *made]
    return traced.replace(jaxpr=traced.jaxpr.replace(outvars=outputs))


@dataclass(frozen=True, eq=False)
class _Divisor:
    """One of those numbers as a measure of its own."""

    traced: ClosedJaxpr
    index: int
    parameter_names: tuple[str, ...]

    def __call__(self, p: Argument) -> Array:
        leaves = (jnp.asarray(leaf, np.float64) for leaf in jax.tree.leaves(p))
        return jnp.asarray(jaxpr_as_fun(self.traced)(*leaves)[self.index])


def _probes(grid: Grid, names: Sequence[str]) -> Floats:
    """Random arguments, a row for each of their numbers. A parameter ranges over its values and their uncertainty."""
    random = np.random.default_rng(0)
    values = dict[str, Any]()
    first, second, prevalence = random.beta(0.5, 0.5, (3, _PROBES))
    p: Argument = Rates.of((first, 1 - first), (second, 1 - second), prevalence)
    if grid.verb == "posterior":
        p = Evidence.of((np.log(first),), (np.log(second),), prevalence)
    for name in names:
        error = (grid.parameters or {}).get(name)
        given = np.asarray(grid.given(name))
        reach = 0.0 if error is None else 4 * float(error.u)
        values[name] = random.uniform(given.min() - reach, given.max() + reach, _PROBES)
    return np.array(jax.tree.leaves(replace(p, parameters=Parameters(values))))


def _at_roots(traced: ClosedJaxpr, probes: Array) -> tuple[Array, Array]:
    """Each number's sign at the probes, and whether the measure is huge at some place where that changes."""
    outputs = jax.vmap(lambda numbers: jnp.stack(jaxpr_as_fun(traced)(*numbers)))
    at_probes = outputs(probes.T).T
    usual = jnp.nanmedian(jnp.abs(at_probes[0]))

    def is_divisor(index: Array) -> Array:
        sides = at_probes[index] > 0, at_probes[index] < 0
        above, below = (probes.T[jnp.argsort(~side)[:_PAIRS]] for side in sides)
        roots, _ = bisect(lambda middle: outputs(middle)[:, index, None] > 0, above, below, _HALVINGS)
        size = jnp.abs(outputs(roots)[:, 0])
        return sides[0].any() & sides[1].any() & (size > _HUGE * usual).any() & (usual > 0)

    return jnp.sign(at_probes), jax.vmap(is_divisor)(jnp.arange(len(at_probes)))


def _divisors(grid: Grid, key: object, function: Function) -> list[_Divisor]:
    """The measure's divisors that can be 0. Of those that change sign together, the first stands for all."""
    if (traced := _laid_open(grid.verb, function)) is None:
        return []
    names = parameters_of(function)
    first = dict[bytes, int]()
    signs, dividing = call(Task(("poles", key), partial(_at_roots, traced), unoptimised=True), _probes(grid, names))
    for index in np.flatnonzero(dividing[1:]) + 1:
        first.setdefault((signs[index] * signs[index, 0]).tobytes(), int(index))
    return [_Divisor(traced, index, names) for index in first.values()]


def poles(grid: Grid, selection: Selection, method: str, level: float) -> dict[str, NDArray[np.bool_]]:
    """For each of the user's measures whose divisor may be 0, the points at which it may."""
    masks = {}
    for key, measure in zip(selection.keys, selection.given, strict=True):
        if is_built_in(grid.verb, measure) or not (divisors := _divisors(grid, key, measure.function)):
            continue
        asked = Selection.of(grid.verb, [Measure(divisor, str(divisor.index)) for divisor in divisors])
        concerned = np.zeros(grid.shape, bool)
        for limits in evaluate.estimate(grid, asked, method, level, ("lower", "upper")):
            concerned |= (limits["lower"] < 0) & (limits["upper"] > 0)
        if concerned.any():
            masks[measure.name] = concerned
    return masks
