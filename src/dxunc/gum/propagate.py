"""`dx.propagate`: the uncertainty of any JAX function of named uncertain inputs."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import overload

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from dxunc import checks
from dxunc.checks import Floats
from dxunc.gum.function import Function, Several
from dxunc.gum.inputs import Block, Correlations, InputLike, as_input, blocks
from dxunc.gum.outputs import Component, Output, Outputs
from dxunc.gum.simulation import simulate
from dxunc.propagation.autodiff import linearise
from dxunc.propagation.combine import Term, combine, effect, shares
from dxunc.propagation.intervals import clipped_limits
from dxunc.propagation.student import fit_quantile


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
        function: Written with `jax.numpy`. It returns a number, or a dict, tuple or 1-D array of numbers.
            Python's `if`, `min` and `max` work, but Monte Carlo must then call it once for each draw.
        inputs: By name, each a `dx.Input`, a (value, u[, dof]) tuple or an exact number.
        correlations: {("a", "b"): 0.5, ...}, or a matrix over the inputs in their order.
        level: The coverage probability of the intervals.
        method: "published" (first order, JCGM 100) or "montecarlo" (JCGM 101).
        draws: The number of Monte Carlo draws: by default a million, or 100,000 if each takes a call.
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
        vector = Function.of(function, given)
        outputs, correlation = _first_order(vector, sets, level)
        if method == "montecarlo":
            outputs = simulate(vector, outputs, sets, draws, seed)
    for message in dict.fromkeys(message for output in outputs for message in output.warnings):
        checks.warn(message)
    return Outputs(dict(zip(vector.keys, outputs, strict=True)), correlation) if vector.keys else outputs[0]


def _unseen(vector: Function, value: Floats, slopes: dict[str, Floats]) -> dict[str, Floats]:
    """For each input with next to no slope, how far one u of it moves each output, alone or with another."""
    inputs = vector.inputs
    uncertain = [name for name, own in inputs.items() if own.u > 0]
    up, unseen = {name: vector.moved({name: 1}) - value for name in uncertain}, {}
    for name in uncertain:
        moves = np.fmax(abs(up[name]), abs(vector.moved({name: -1}) - value))
        # A slope of 0 times infinity, as of y in sqrt(x y) at an exact x = 0.
        slopes[name] = np.where(np.isnan(slopes[name]) & (moves == 0), 0, slopes[name])
        if np.any(slopes[name] == 0):
            for other in set(uncertain) - {name}:
                together = abs(vector.moved({name: 1, other: 1}) - value - up[name] - up[other])
                moves = np.where(slopes[name] == 0, np.fmax(moves, together), moves)
        flat = (abs(slopes[name]) * inputs[name].u < 0.1 * moves) & (moves > 1e-14 * abs(value))
        unseen[name] = np.where(flat, moves, 0)
    return unseen


def _first_order(vector: Function, sets: Sequence[Block], level: float) -> tuple[list[Output], Floats]:
    inputs, keys = vector.inputs, vector.keys or ("y",)
    value, slopes = jax.tree.map(np.asarray, linearise(vector, {name: own.value for name, own in inputs.items()}))
    with np.errstate(all="ignore"):
        unseen = _unseen(vector, value, slopes)
        effects = {name: slopes[name] * inputs[name].u for name in unseen}
    terms = [Term("measurement", b.dof, [dict(zip(b.names, column, strict=True)) for column in b.root.T]) for b in sets]
    sources = [source for term in terms for source in term.sources]
    u, dof = (np.asarray(field) for field in combine(jnp.asarray(value), effects, terms)[2:])
    limits = clipped_limits(value, (-math.inf, math.inf), jnp.asarray(u), jnp.asarray(dof), fit_quantile(level))
    lower, upper = map(np.asarray, limits)
    fractions = jax.tree.map(np.asarray, shares(effects, sources, jnp.asarray(u)))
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
