"""`dx.propagate` by Monte Carlo (JCGM 101)."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray
from scipy import special

from dxunc.checks import Floats
from dxunc.gum.function import Function
from dxunc.gum.inputs import DIVISORS, Block, Input
from dxunc.gum.outputs import Output, Validation
from dxunc.propagation import montecarlo, variates
from dxunc.propagation.normal import normal_cdf
from dxunc.propagation.region import wilson

DRAWS = 1_000_000
DRAWS_ONE_BY_ONE = 100_000
UNSETTLED = 0.1  # the numerical error of u, as a share of u
_TAILS = np.array([1e-4, 1e-7])  # the probabilities at which a tail's weight is compared


def _draw(own: Input, z: Array, ratio: Array) -> Array:
    """An input's draws from normal ones: scaled t, or its own distribution through the normal copula."""
    if own.trials is not None:
        return wilson(own.value, 1 / own.trials, z)[0]
    if own.distribution == "normal":
        return own.value + own.u * z * ratio
    tail = 2 * normal_cdf(-jnp.abs(z))
    shapes = {"rectangular": 1 - tail, "triangular": 1 - jnp.sqrt(tail), "arcsine": jnp.cos(jnp.pi / 2 * tail)}
    return own.value + own.u * DIVISORS[own.distribution] * jnp.sign(z) * shapes[own.distribution]


def _draws(inputs: Mapping[str, Input], sets: Sequence[Block], count: int, seed: Array) -> dict[str, Array]:
    drawn = {name: jnp.full(count, own.value) for name, own in inputs.items()}
    for block, key in zip(sets, jax.random.split(montecarlo.batch_key(seed), len(sets)), strict=True):
        first, second = jax.random.split(key)
        scores = block.root @ variates.normal(first, len(block.names) * count).reshape(-1, count)
        ratio = variates.spread_ratio(second, block.dof, count) if math.isfinite(block.dof) else jnp.ones(())
        drawn |= {name: _draw(inputs[name], z, ratio) for name, z in zip(block.names, scores, strict=True)}
    return drawn


def _batches(function: Function, sets: Sequence[Block], count: int, branches: bool) -> Callable[..., Array | Floats]:
    """A function from a batch's seed to its outputs."""
    draw = jax.jit(partial(_draws, function.inputs, sets, count))
    if branches:
        return lambda seed: function.one_by_one(jax.tree.map(np.asarray, draw(seed)))
    batched = jax.vmap(lambda point: function(**point), out_axes=1)
    return jax.jit(lambda seed: batched(draw(seed)))


def _too_heavy(function: Function, name: str, dof: float, unsettled: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """For each output, whether this input's t distribution leaves it without a variance.

    That is so if the squared change, times its probability, does not fall off in the tail. A pole, as of 1 / x,
    lies between the points that are tried, and shows in the draws instead.
    """
    centre = function.moved({})
    with np.errstate(all="ignore"):
        near, far = (
            np.fmax(*(tail * (function.moved({name: step}) - centre) ** 2 for step in (t, -t)))
            for t, tail in zip(special.stdtrit(dof, _TAILS), _TAILS, strict=True)
        )
    return (near > 0) & ((far > 0.9 * near) | (unsettled & (dof <= 2)))


def simulate(
    function: Function, linear: Sequence[Output], sets: Sequence[Block], draws: int | None, seed: int
) -> list[Output]:
    """The outputs from draws of the inputs. `linear` holds their first-order results."""
    level, branches = linear[0].level, function.branches
    if draws is None:
        draws = min(max(DRAWS_ONE_BY_ONE, round(1000 / (1 - level))), DRAWS) if branches else DRAWS
    run = montecarlo.plan(draws, seed, level)
    batch, tally, medians = _batches(function, sets, run.batch_size, branches), montecarlo.Tally(level), []
    for number in range(run.batches):
        values = np.asarray(batch(montecarlo.batch_seed(run.seed, number)))
        values = np.where(np.isfinite(values), values, np.nan)
        tally.add(values, values, values)
        medians.append(montecarlo.limits(values, 0)[0])
    summary = tally.summary(np.mean(medians, axis=0))
    unsettled = summary.error.u_combined > UNSETTLED * summary.fields.u_combined
    students = {n: b.dof for b in sets for n in b.names if b.dof < 30 and function.inputs[n].distribution == "normal"}
    heavy = {name: _too_heavy(function, name, dof, unsettled) for name, dof in students.items()}
    outputs = []
    for i, first in enumerate(linear):
        output = _output(first, jax.tree.map(lambda array, i=i: float(array[i]), summary), run.draws)
        if causes := {name: dof for name, dof in students.items() if heavy[name][i]}:
            output = _without_u(output, float(summary.fields.value[i]), causes)
        elif unsettled[i]:
            doubt = (
                f"A few extreme draws decide the mean and u of {first.name}, which change with the seed and may not "
                "exist. Quote the interval."
            )
            output = replace(output, warnings=(*output.warnings, doubt))
        outputs.append(output)
    return outputs


def _output(first: Output, summary: montecarlo.Summary, draws: int) -> Output:
    fields, error, mean, invalid = summary
    # Half a unit in the second significant digit of u (JCGM 101, 7.9.2).
    u = first.u if 0 < first.u < math.inf else fields.u_combined
    tolerance = 0.5 * 10.0 ** (int(f"{u:.1e}".partition("e")[2]) - 1) if 0 < u < math.inf else 0.0
    gaps = abs(first.lower - fields.lower), abs(first.upper - fields.upper)
    lost = f"{invalid:,.0f} of {draws:,} draws gave no finite {first.name}; the results are those of the others."
    return replace(
        first,
        value=float(mean),
        u_combined=fields.u_combined,
        dof=math.inf,
        lower=fields.lower,
        upper=fields.upper,
        warnings=(lost,) if invalid else (),
        first_order=first,
        validation=Validation(max(gaps) <= tolerance, tolerance, *gaps),
        numerical_error=error._replace(value=fields.u_combined / math.sqrt(max(draws - float(invalid), 1))),
        invalid_draws=int(invalid),
    )


def _without_u(output: Output, median: float, causes: Mapping[str, float]) -> Output:
    named = " and ".join(f"{name} ({dof:g} dof)" for name, dof in causes.items())
    doubt = (
        f"The standard uncertainty u of {output.name} does not exist: the t distribution of {named} gives it no finite "
        "variance. The interval holds, and the value is the draws' median. For a u, take more readings or use "
        ".first_order."
    )
    unknown = dict.fromkeys(("value", "u_sampling", "u_measurement", "u_combined"), math.nan)
    error = output.numerical_error and output.numerical_error._replace(**unknown)
    return replace(output, value=median, u_combined=math.nan, numerical_error=error, warnings=(*output.warnings, doubt))
