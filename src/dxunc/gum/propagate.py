"""`dx.propagate`: the uncertainty of any JAX function of named uncertain inputs."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dxunc import checks
from dxunc.checks import Floats
from dxunc.gum.inputs import DIVISORS, Block, Input, as_input, blocks
from dxunc.gum.outputs import Component, Output, Outputs, Validation
from dxunc.propagation import montecarlo, variates
from dxunc.propagation.autodiff import linearise
from dxunc.propagation.combine import Term, combine, effect, shares
from dxunc.propagation.intervals import clipped_limits
from dxunc.propagation.normal import normal_cdf
from dxunc.propagation.student import fit_quantile

Vector = Callable[..., Array]


def propagate(
    function: Callable[..., Any],
    inputs: Mapping[str, Any] | None = None,
    /,
    *,
    correlations: Any = None,
    level: float = 0.95,
    method: str = "published",
    draws: int = 1_000_000,
    seed: int = 0,
    **named: Any,
) -> Any:
    """Propagate uncertainty through `function`, which is called with the inputs by name.

    Args:
        function: Written with `jax.numpy`. It returns a number, or a dict, tuple or 1-D array of numbers.
        inputs: By name, each a `dx.Input`, a (value, u[, dof]) tuple or an exact number.
        correlations: {("a", "b"): 0.5, ...}, or a matrix over the inputs in their order.
        level: The coverage probability of the intervals.
        method: "published" (first order, JCGM 100) or "montecarlo" (JCGM 101).
        draws: The number of Monte Carlo draws.
        seed: Their seed.
        named: Further inputs, as keywords.

    Returns:
        An `Output`, or for several a mapping of them.

    >>> import dxunc as dx
    >>> dx.propagate(lambda mass, volume: mass / volume, mass=(10.0, 0.03), volume=(2.0, 0.008)).summary()
    'y = 5.000, u = 0.025, dof inf, 95 % interval 4.951 to 5.049'
    """
    given = {name: as_input(name, own) for name, own in {**(inputs or {}), **named}.items()}
    if not given:
        raise ValueError("propagate has no inputs. Give them by name, as in x=dx.Input(1.0, u=0.1).")
    level, method = checks.level(level), checks.choice("method", method, ("published", "montecarlo"))
    sets = blocks(given, correlations)
    with jax.enable_x64(True):
        keys, vector = _as_vector(function, given)
        outputs, correlation = _first_order(vector, keys or ["y"], given, sets, level)
        if method == "montecarlo":
            outputs = _simulated(vector, outputs, given, sets, montecarlo.plan(draws, seed, level))
    for message in dict.fromkeys(message for output in outputs for message in output.warnings):
        checks.warn(message)
    return Outputs(dict(zip(keys, outputs, strict=True)), correlation) if keys else outputs[0]


def _as_vector(function: Callable[..., Any], inputs: Mapping[str, Input]) -> tuple[list[Any], Vector]:
    """The outputs' keys (none for a single number), and the function with its outputs as one vector."""
    try:
        inspect.signature(function).bind(**inputs)
    except TypeError as error:
        raise TypeError(f"function does not take the inputs {', '.join(inputs)}: {error}.") from None
    result = function(**{name: jnp.asarray(own.value) for name, own in inputs.items()})
    if isinstance(result, Mapping):
        keys = list(result)
    else:
        keys = list(range(len(result))) if isinstance(result, tuple | list) or np.ndim(result) else []
    if any(np.ndim(result[key]) for key in keys):
        raise TypeError("function must return a number, or a dict, tuple or 1-D array of numbers.")

    def vector(**values: Array) -> Array:
        try:
            result = function(**values)
        except jax.errors.JAXTypeError as error:
            raise TypeError(
                "JAX cannot trace function. Write it with jax.numpy in place of math or numpy, and jnp.where "
                "in place of if."
            ) from error
        return jnp.stack([jnp.asarray(own, float) for own in ([result[key] for key in keys] or [result])])

    return keys, vector


def _unseen(vector: Vector, inputs: Mapping[str, Input], value: Floats, slopes: dict[str, Floats]) -> dict[str, Floats]:
    """For each input with next to no slope, how far one u of it moves each output, alone or with another."""

    def change(**steps: float) -> Floats:
        moved = {name: jnp.asarray(own.value + steps.get(name, 0) * own.u) for name, own in inputs.items()}
        return np.asarray(vector(**moved)) - value

    uncertain = [name for name, own in inputs.items() if own.u > 0]
    up, unseen = {name: change(**{name: 1}) for name in uncertain}, {}
    for name in uncertain:
        moves = np.fmax(abs(up[name]), abs(change(**{name: -1})))
        # A slope of 0 times infinity, as of y in sqrt(x y) at an exact x = 0.
        slopes[name] = np.where(np.isnan(slopes[name]) & (moves == 0), 0, slopes[name])
        if np.any(slopes[name] == 0):
            for other in set(uncertain) - {name}:
                together = abs(change(**{name: 1, other: 1}) - up[name] - up[other])
                moves = np.where(slopes[name] == 0, np.fmax(moves, together), moves)
        flat = (abs(slopes[name]) * inputs[name].u < 0.1 * moves) & (moves > 1e-14 * abs(value))
        unseen[name] = np.where(flat, moves, 0)
    return unseen


def _first_order(
    vector: Vector, keys: Sequence[Any], inputs: Mapping[str, Input], sets: Sequence[Block], level: float
) -> tuple[list[Output], Floats]:
    value, slopes = jax.tree.map(np.asarray, linearise(vector, {name: own.value for name, own in inputs.items()}))
    with np.errstate(all="ignore"):
        unseen = _unseen(vector, inputs, value, slopes)
        effects = {name: slopes[name] * inputs[name].u for name in unseen}
    terms = [Term("measurement", b.dof, [dict(zip(b.names, column, strict=True)) for column in b.root.T]) for b in sets]
    sources = [source for term in terms for source in term.sources]
    u, dof = (np.asarray(field) for field in combine(jnp.asarray(value), effects, terms)[2:])
    limits = clipped_limits(value, (-math.inf, math.inf), jnp.asarray(u), jnp.asarray(dof), fit_quantile(level))
    lower, upper = map(np.asarray, limits)
    fractions = jax.tree.map(np.asarray, shares(effects, sources, u))
    outputs = []
    for i, key in enumerate(keys):
        name, zero = key if isinstance(key, str) else f"y[{key}]", np.zeros(len(keys))
        components = [
            Component(own, x.value, x.u, x.dof, float(slopes[own][i]), float(abs(effects.get(own, zero)[i])),
                      float(fractions.get(own, zero)[i]), bool(unseen.get(own, zero)[i]))
            for own, x in inputs.items()
        ]  # fmt: skip
        components.sort(key=lambda component: -component.contribution)
        warnings = _warnings(name, value[i], u[i], {own: moves[i] for own, moves in unseen.items()})
        numbers = float(value[i]), float(u[i]), float(dof[i]), float(lower[i]), float(upper[i])
        outputs.append(Output(name, *numbers, level, tuple(components), warnings))
    with np.errstate(all="ignore"):
        loadings = np.array([np.asarray(effect(effects, source)) / u for source in sources]).reshape(-1, len(keys))
    return outputs, loadings.T @ loadings


def _warnings(name: str, value: float, u: float, unseen: Mapping[str, float]) -> tuple[str, ...]:
    if not np.isfinite(value):
        return (f"{name} is undefined at the inputs' values. Check the function's domain.",)
    advice = 'Use method="montecarlo".'
    if np.isnan(u):
        return (f"{name} has no finite slope at the inputs' values, so first order gives no uncertainty. {advice}",)
    if flat := [own for own, moves in unseen.items() if moves > 0.5 * u]:
        return (
            f"{name} has a zero slope in {', '.join(flat)}, yet one standard uncertainty moves it by "
            f"{max(unseen.values()):.2g}: the first-order u of {u:.2g} is too small. {advice}",
        )
    return ()


def _draw(own: Input, z: Array, ratio: Array) -> Array:
    """An input's draws from normal ones: scaled t, or its own distribution through the normal copula."""
    if own.distribution == "normal":
        return own.value + own.u * z * ratio
    tail = 2 * normal_cdf(-jnp.abs(z))
    shapes = {"rectangular": 1 - tail, "triangular": 1 - jnp.sqrt(tail), "arcsine": jnp.cos(jnp.pi / 2 * tail)}
    return own.value + own.u * DIVISORS[own.distribution] * jnp.sign(z) * shapes[own.distribution]


def _simulated(
    vector: Vector, linear: list[Output], inputs: Mapping[str, Input], sets: Sequence[Block], run: montecarlo.Simulation
) -> list[Output]:
    count = run.batch_size

    @jax.jit
    def batch(seed: Array) -> Array:
        drawn = {name: jnp.full(count, own.value) for name, own in inputs.items()}
        for block, key in zip(sets, jax.random.split(montecarlo.batch_key(seed), len(sets)), strict=True):
            first, second = jax.random.split(key)
            scores = block.root @ variates.normal(first, len(block.names) * count).reshape(-1, count)
            ratio = variates.spread_ratio(second, block.dof, count) if math.isfinite(block.dof) else jnp.ones(())
            drawn |= {name: _draw(inputs[name], z, ratio) for name, z in zip(block.names, scores, strict=True)}
        values = jax.vmap(lambda point: vector(**point), out_axes=1)(drawn)
        return jnp.where(jnp.isfinite(values), values, jnp.nan)

    tally = montecarlo.Tally(linear[0].level)
    for number in range(run.batches):
        values = np.asarray(batch(montecarlo.batch_seed(run.seed, number)))
        tally.add(values, values, values)
    summary = tally.summary(np.zeros(len(linear)))
    outputs = []
    for i, first in enumerate(linear):
        fields, error, mean, invalid = jax.tree.map(lambda array, i=i: float(array[i]), summary)
        # Half a unit in the second significant digit of u (JCGM 101, 7.9.2).
        u = first.u if first.u > 0 else fields.u_combined
        tolerance = 0.5 * 10.0 ** (int(f"{u:.1e}".partition("e")[2]) - 1) if u > 0 else 0.0
        gaps = abs(first.lower - fields.lower), abs(first.upper - fields.upper)
        lost = (
            f"{invalid:,.0f} of {run.draws:,} draws gave no finite {first.name}; the results are those of the others."
        )
        outputs.append(
            replace(
                first,
                value=mean,
                u_combined=fields.u_combined,
                dof=math.inf,
                lower=fields.lower,
                upper=fields.upper,
                warnings=(lost,) if invalid else (),
                first_order=first,
                validation=Validation(max(gaps) <= tolerance, tolerance, *gaps),
                numerical_error=error._replace(value=fields.u_combined / math.sqrt(max(run.draws - invalid, 1))),
                invalid_draws=int(invalid),
            )
        )
    return outputs
