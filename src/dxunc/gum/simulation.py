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
from dxunc.gum.inputs import DIVISORS, Correlated, Input
from dxunc.gum.outputs import Output, Validation
from dxunc.propagation import montecarlo, variates
from dxunc.propagation.normal import normal_cdf
from dxunc.propagation.wilson import wilson
from dxunc.text.doubt import Doubt

DRAWS = 1_000_000
DRAWS_ONE_BY_ONE = 100_000
MOST_DRAWS = 40_000_000  # unless `draws` says how many
MOST_ONE_BY_ONE = 400_000
SURE = 3  # a verdict needs so many numerical errors between a gap and the tolerance
UNSETTLED = 0.1  # the numerical error of u, as a share of u
_TAILS = np.array([1e-4, 1e-7])  # the probabilities at which a tail's weight is compared


def _draw(given: Input, z: Array, ratio: Array) -> Array:
    """An input's draws from normal ones: scaled t, or its own distribution through the normal copula."""
    if given.trials is not None:
        return wilson(given.value, 1 / given.trials, z)[0]
    if given.distribution == "normal":
        return given.value + given.u * z * ratio
    tail = 2 * normal_cdf(-jnp.abs(z))
    shapes = {"rectangular": 1 - tail, "triangular": 1 - jnp.sqrt(tail), "arcsine": jnp.cos(jnp.pi / 2 * tail)}
    return given.value + given.u * DIVISORS[given.distribution] * jnp.sign(z) * shapes[given.distribution]


def _draws(inputs: Mapping[str, Input], sets: Sequence[Correlated], count: int, seed: Array) -> dict[str, Array]:
    drawn = {name: jnp.full(count, given.value) for name, given in inputs.items()}
    for correlated, key in zip(sets, jax.random.split(montecarlo.batch_key(seed), len(sets)), strict=True):
        first, second = jax.random.split(key)
        scores = correlated.root @ variates.normal(first, len(correlated.names) * count).reshape(-1, count)
        ratio = variates.spread_ratio(second, correlated.dof, count) if math.isfinite(correlated.dof) else jnp.ones(())
        drawn |= {name: _draw(inputs[name], z, ratio) for name, z in zip(correlated.names, scores, strict=True)}
    return drawn


def _batches(
    function: Function, sets: Sequence[Correlated], count: int, branches: bool
) -> Callable[..., Array | Floats]:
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
    function: Function, linear: Sequence[Output], sets: Sequence[Correlated], draws: int | None, seed: int
) -> list[Output]:
    """The outputs from draws of the inputs. `linear` holds their first-order results.

    Unless `draws` is given, the usual number is followed by more until every output's validation is resolved.
    """
    level = linear[0].level
    branches = function.branches
    usual = min(max(DRAWS_ONE_BY_ONE, round(1000 / (1 - level))), DRAWS) if branches else DRAWS
    run = first_run = montecarlo.plan(usual if draws is None else draws, seed, level)
    if draws is None:
        run = run._replace(batches=max(run.batches, (MOST_ONE_BY_ONE if branches else MOST_DRAWS) // run.batch_size))
    batch = _batches(function, sets, run.batch_size, branches)
    medians: list[Floats] = []

    def draw(state: np.ndarray) -> list[montecarlo.Draws]:
        values = np.asarray(batch(state))
        values = np.where(np.isfinite(values), values, np.nan)
        medians.append(montecarlo.limits(values, 0)[0])
        return [montecarlo.Draws(median, row, row, row) for median, row in zip(medians[-1], values, strict=True)]

    def is_enough(summaries: Sequence[montecarlo.Summary]) -> bool:
        if len(medians) % first_run.batches:  # looking less often keeps a chance verdict rare
            return False
        growth = run.batches / len(medians)
        return not any(_can_resolve(first, summary, growth) for first, summary in zip(linear, summaries, strict=True))

    summaries = [jax.tree.map(float, summary) for summary in montecarlo.simulate(run, level, draw, is_enough)]
    unsettled = np.array([summary.error.u_combined > UNSETTLED * summary.fields.u_combined for summary in summaries])
    students = {n: b.dof for b in sets for n in b.names if b.dof < 30 and function.inputs[n].distribution == "normal"}
    heavy = {name: _too_heavy(function, name, dof, unsettled) for name, dof in students.items()}
    outputs = []
    for i, (first, summary, median) in enumerate(zip(linear, summaries, np.mean(medians, axis=0), strict=True)):
        no_u = None
        if causes := " and ".join(f"{name} ({dof:g} dof)" for name, dof in students.items() if heavy[name][i]):
            reason = f"does not exist: the t distribution of {causes} gives it no finite variance"
            no_u = _no_variance(first.name, reason, "For a u, take more readings or use .first_order.")
        elif unsettled[i]:
            reason = "may not exist: a few extreme draws decide it, and it changes with the seed"
            no_u = _no_variance(first.name, reason, "Quote the interval.")
        outputs.append(_output(first, summary, len(medians) * run.batch_size, float(median), no_u))
    return outputs


def _validation(first: Output, summary: montecarlo.Summary) -> Validation:
    """JCGM 101, section 8. The tolerance is half a unit in the second significant digit of u (7.9.2)."""
    fields = summary.fields
    error = summary.error
    u = float(first.u if 0 < first.u < math.inf else fields.u_combined)
    tolerance = 0.5 * 10.0 ** (int(f"{u:.1e}".partition("e")[2]) - 1) if 0 < u < math.inf else 0.0
    gaps = np.abs([first.lower - fields.lower, first.upper - fields.upper])
    noise = SURE * np.array([error.lower, error.upper])
    passed = None
    if (gaps + noise <= tolerance + 1e-12 * abs(first.value)).all():
        passed = True
    elif not (gaps - noise <= tolerance).all():
        passed = False
    return Validation(passed, tolerance, float(gaps[0]), float(gaps[1]), float(noise.max() / SURE))


def _can_resolve(first: Output, summary: montecarlo.Summary, growth: float) -> bool:
    """Whether the validation is open, and `growth` times the draws might settle it."""
    check = _validation(first, summary)
    if check.passed is not None:
        return False
    last_noise = SURE * check.error / math.sqrt(growth)
    return (
        last_noise < check.tolerance
        or max(check.d_lower, check.d_upper) - last_noise > check.tolerance + 2 * check.error
    )


def _no_variance(name: str, reason: str, advice: str) -> Doubt:
    finding = f"The standard uncertainty u of {name} {reason}. The interval holds, and the value is the draws' median."
    return Doubt("no_variance", finding, advice)


def _output(first: Output, summary: montecarlo.Summary, draws: int, median: float, no_u: Doubt | None) -> Output:
    """The draws' mean, SD and quantiles; or, with the doubt `no_u`, their median and quantiles."""
    fields, error, mean, invalid = summary
    fields = fields._replace(value=mean, u_sampling=0.0, dof=math.inf)
    error = error._replace(value=fields.u_combined / math.sqrt(max(draws - float(invalid), 1)))
    lost = f"{invalid:,.0f} of {draws:,} draws gave no finite {first.name}; the results are those of the others."
    warnings = [Doubt("lost_draws", lost)] if invalid else []
    if no_u is not None:
        fields = fields._replace(value=median, u_measurement=math.nan, u_combined=math.nan)
        error = error._replace(**dict.fromkeys(("value", "u_sampling", "u_measurement", "u_combined"), math.nan))
        warnings.append(no_u)
    return replace(
        Output.of(fields._asdict(), first.measure, first.level, "montecarlo", ()),
        numerical_error=error,
        invalid_draws=np.asarray(int(invalid)),
        components=first.components,
        warnings=tuple(warnings),
        notes=first.notes,
        first_order=first,
        validation=_validation(first, summary),
        draws=draws,
    )
