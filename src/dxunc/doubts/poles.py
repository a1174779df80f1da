"""A user's measure that has a pole within the uncertainty, as 1 / J has where J may be 0.

Each number that the measure forms on its way is followed between random arguments to where it changes sign. If the
measure is infinite there, that number is a divisor. The engine then gives the divisor's own interval.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun
from jaxtyping import PyTree
from numpy.typing import NDArray

from dxunc.checks import Floats
from dxunc.engine.arguments import Curve, Pair
from dxunc.grid.axes import Grid
from dxunc.grid.kernel import Task, call
from dxunc.model.arguments import Evidence, Rates, parameters_of
from dxunc.model.attributes import replace
from dxunc.model.measures import Function, Measure
from dxunc.model.parameters import Parameters
from dxunc.propagation.bisection import bisect

Limits = Callable[[list[Measure]], Iterable[Mapping[str, Floats]]]
"""What gives the fields "lower" and "upper" of some measures on the grid."""

_DIVIDING = frozenset({"div", "pow", "integer_pow", "rsqrt"})
_PROBES = 256
_PAIRS = 8
_HALVINGS = 55
_CURVE_LENGTH = 8
_HUGE = 1e9  # times the measure's usual size
_NOISE = 1e-9  # of a divisor's interval: what rounding may leave of a limit of 0


def _laid_open(function: Function, p: PyTree) -> ClosedJaxpr:
    """A measure's trace, whose outputs are its value and then each single number on the way."""
    with jax.enable_x64(True):
        p = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(np.shape(leaf), np.float64), p)
        try:
            with jax.disable_jit():
                traced = jax.make_jaxpr(partial(function))(p)
        except jax.errors.JAXTypeError:  # a branch or a loop, which cannot be laid open
            traced = jax.make_jaxpr(partial(function))(p)
    made = (variable for equation in traced.jaxpr.eqns for variable in equation.outvars)
    numbers = [variable for variable in (*traced.jaxpr.invars, *made) if str(variable.aval) == "float64[]"]
    return traced.replace(jaxpr=traced.jaxpr.replace(outvars=[*traced.jaxpr.outvars, *numbers]))


@dataclass(frozen=True, eq=False)
class _Divisor:
    """One of those numbers as a measure of its own."""

    function: Function
    index: int
    parameter_names: tuple[str, ...]

    def __call__(self, p: PyTree) -> Array:
        is_curve = isinstance(p, Curve)  # any other argument may hold many points
        traced = _laid_open(self.function, p if is_curve else jax.tree.map(lambda _: 0.0, p))

        def divisor(*leaves: Array) -> Array:
            return jnp.asarray(jaxpr_as_fun(traced)(*leaves)[self.index])

        with jax.enable_x64(True):
            leaves = (jnp.asarray(leaf, np.float64) for leaf in jax.tree.leaves(p))
            return divisor(*leaves) if is_curve else jnp.asarray(jnp.vectorize(divisor)(*leaves))


def _random_population(verb: str, kind: type, random: np.random.Generator) -> Any:
    """Arguments of this kind, along a first axis of every number."""
    first, second, prevalence = random.beta(0.5, 0.5, (3, _PROBES))
    if kind is Evidence:
        return Evidence.of((np.log(first),), (np.log(second),), prevalence)
    if kind is Curve:
        shares: Any = random.dirichlet(np.full(_CURVE_LENGTH, 0.5), (2, _PROBES))
        negative = np.cumsum(shares, axis=-1) - shares
        x: Any = np.sort(random.normal(size=(_PROBES, _CURVE_LENGTH)))
        return Curve.of(x, shares, 1 - negative, negative, prevalence, Parameters())
    if kind is Pair:
        both, only_first, only_second, _ = np.moveaxis(random.dirichlet(np.full(4, 0.5), (2, _PROBES)), -1, 0)
        if verb == "zones":  # whoever is ruled in is positive at both thresholds
            only_second = 0
        positives = both + only_first, both + only_second, both, both + only_first + only_second
        parts = [Rates.of((se, 1 - se), (fpr, 1 - fpr), prevalence) for se, fpr in positives]
        thresholds: Any = random.normal(size=(2, _PROBES))
        sides = [
            replace(part, parameters=Parameters({"threshold": at})) for part, at in zip(parts, thresholds, strict=False)
        ]
        return Pair(sides[0], sides[1], parts[2], parts[3])
    return Rates.of((first, 1 - first), (second, 1 - second), prevalence)


def _probes(grid: Grid, kind: type, names: Sequence[str]) -> PyTree:
    """Random arguments. A parameter ranges over its values and their uncertainty."""
    random = np.random.default_rng(0)
    population = _random_population(grid.verb, kind, random)
    values = dict[str, Any]()
    for name in names:
        error = (grid.parameters or {}).get(name)
        given = np.asarray(grid.given(name))
        reach = 0.0 if error is None else 4 * float(error.u)
        values[name] = random.uniform(given.min() - reach, given.max() + reach, _PROBES)
    return replace(population, parameters=Parameters(values))


def _at_roots(traced: ClosedJaxpr, probes: Array) -> tuple[Array, Array]:
    """Each number's sign at the probes, and whether the measure is huge at some place where that changes.

    A probe is a row with all the numbers of one argument.
    """
    shapes = [np.shape(abstract) for abstract in traced.in_avals]
    ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes])

    @jax.vmap
    def outputs(numbers: Array) -> Array:
        return jnp.stack(jaxpr_as_fun(traced)(*map(jnp.reshape, jnp.split(numbers, ends[:-1]), shapes)))

    at_probes = outputs(probes).T
    usual = jnp.nanmedian(jnp.abs(at_probes[0]))

    def is_divisor(index: Array) -> Array:
        sides = at_probes[index] > 0, at_probes[index] < 0
        above, below = (probes[jnp.argsort(~side)[:_PAIRS]] for side in sides)
        roots, _ = bisect(lambda middle: outputs(middle)[:, index, None] > 0, above, below, _HALVINGS)
        size = jnp.abs(outputs(roots)[:, 0])
        return sides[0].any() & sides[1].any() & (size > _HUGE * usual).any() & (usual > 0)

    return jnp.sign(at_probes), jax.vmap(is_divisor)(jnp.arange(len(at_probes)))


def _divisors(grid: Grid, kind: type, key: object, function: Function) -> list[_Divisor]:
    """The measure's divisors that can be 0. Of those that change sign together, the first stands for all."""
    names = parameters_of(function)
    probes = _probes(grid, kind, names)
    traced = _laid_open(function, jax.tree.map(lambda leaf: leaf[0], probes))
    if _DIVIDING.isdisjoint(equation.primitive.name for equation in traced.jaxpr.eqns):
        return []
    task = Task(("poles", key), partial(_at_roots, traced), unoptimised=True)
    signs, dividing = call(task, np.column_stack(jax.tree.leaves(probes)))
    first = dict[bytes, int]()
    for index in np.flatnonzero(dividing[1:]) + 1:
        first.setdefault((signs[index] * signs[index, 0]).tobytes(), int(index))
    return [_Divisor(function, index, names) for index in first.values()]


def poles(
    grid: Grid, kind: type, measures: Iterable[tuple[object, Measure]], limits_of: Limits
) -> Iterator[tuple[Measure, NDArray[np.bool_]]]:
    """Each measure whose divisor may be 0, with the points at which it may.

    The measures are a user's, each after its key, and take an argument of this `kind`.
    """
    for key, measure in measures:
        if not (divisors := _divisors(grid, kind, key, measure.function)):
            continue
        concerned = np.zeros(grid.shape, bool)
        for limits in limits_of([Measure(divisor, str(divisor.index)) for divisor in divisors]):
            noise = _NOISE * np.nan_to_num(limits["upper"] - limits["lower"], posinf=0)
            concerned |= (limits["lower"] < -noise) & (limits["upper"] > noise)
        if concerned.any():
            yield measure, concerned
