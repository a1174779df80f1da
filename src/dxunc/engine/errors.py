"""What a study supplies to any question, and the three answers that follow from it: fields, a budget and draws.

An array has a row for each measure and a column for each point or draw, or broadcasts to that.
"""

import dataclasses
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array

from dxunc.model.area_limits import VerifiedStrata
from dxunc.model.counted.counted_limits import combine_counted
from dxunc.model.measures import Measure
from dxunc.model.pipeline import budget
from dxunc.propagation.autodiff import Real, over, safe_sqrt
from dxunc.propagation.combine import Term, Uncertainty, effect
from dxunc.propagation.intervals import Fields
from dxunc.propagation.student import Quantile, coverage_factors

Parts = tuple[Array, Array, Array]
"""Draws with sampling errors, with measurement errors, and with both."""


class Guards(NamedTuple):
    """What a first-order variance of a curve's measure cannot see.

    Attributes:
        sizes: The number of results or whole clusters in the diseased and in the nondiseased group.
        blind: 1 where a test's counts show no scatter at all, and else 0.
        further_variance: What a few heavy clusters may hide.
        strata: The patients that thinly verified strata may hide.
    """

    sizes: tuple[Real, Real]
    blind: Real = 0.0
    further_variance: Real = 0.0
    strata: VerifiedStrata | None = None


class Linearised(NamedTuple):
    """Measures to first order (JCGM 100, 5.1): their values, sensitivity coefficients by input, and the inputs' errors.

    Attributes:
        dof: The degrees of freedom where the uncertainty is 0 or undefined, so that the terms give none.
        imprecisions: For each term of an imprecision, by its name, the standard uncertainty of one result.
    """

    value: Array
    coefficients: Mapping[str, Real]
    terms: Sequence[Term]
    dof: Real
    imprecisions: Mapping[str, Real]
    guards: Guards | None = None


class Errors(Protocol):
    """A population's estimate with its errors, at some points. It knows nothing of the measures that it is shown."""

    def linearised(self, measures: Sequence[Measure]) -> Linearised: ...

    def draws(self, measures: Sequence[Measure], key: Array, count: int) -> Parts:
        """The measures at one point, in populations that are drawn at random."""

    def undivided(self, terms: Sequence[Term]) -> Collection[str]:
        """The imprecisions that `draws` leaves within its sampling part, by their terms' names."""


class Reach(NamedTuple):
    """How far limits reach: the level's t quantile, and the coverage factor of each measure at each point."""

    quantile: Quantile
    factor: Array


Rule = Callable[[Any, Sequence[Measure], Linearised, Uncertainty, Reach], tuple[Array, Array]]
"""A way to form the lower and upper limits. `rules` has them."""


def uncertainty(linear: Linearised) -> Uncertainty:
    """Combine the terms. Each input is first put in units of its own error, so that no square underflows."""
    sources = [source for term in linear.terms for source in term.sources]
    units = {name: sum(jnp.abs(source[name]) for source in sources if name in source) for name in linear.coefficients}
    coefficients = {name: effect(linear.coefficients, {name: unit}) for name, unit in units.items()}

    def in_units(term: Term) -> Term:
        scaled = [
            {name: over(source[name], units[name]) for name in source if name in units} for source in term.sources
        ]
        return dataclasses.replace(term, sources=scaled)

    u = combine_counted(linear.value, coefficients, [in_units(term) for term in linear.terms])
    has_dof = (u.u_combined > 0) & (u.u_combined < jnp.inf)
    return u._replace(dof=jnp.where(has_dof, u.dof, linear.dof))


def estimate(
    errors: Errors, measures: Sequence[Measure], rule: Rule | None, quantile: Quantile, factor: Real = jnp.nan
) -> Fields[Array]:
    """The seven fields. A coverage `factor` that is not NaN replaces the level's. Without a rule the limits are NaN."""
    linear = errors.linearised(measures)
    u = uncertainty(linear)
    if rule is None:
        return Fields(linear.value, *u, jnp.array(jnp.nan), jnp.array(jnp.nan))
    factor = jnp.where(jnp.isnan(factor), coverage_factors(quantile, u.dof)[1], factor)
    lower, upper = rule(errors, measures, linear, u, Reach(quantile, factor))
    width = jnp.nan_to_num(upper, posinf=0) - jnp.nan_to_num(lower, neginf=0)
    is_noise = u.u_sampling < 1e-12 * width  # what rounding leaves of 0 when one cell holds a whole group
    u_sampling = jnp.where(is_noise, 0, u.u_sampling)
    u_combined = jnp.where(is_noise, u.u_measurement, u.u_combined)
    return Fields(linear.value, u_sampling, u.u_measurement, u_combined, u.dof, lower, upper)


def budget_lines(errors: Errors, measure: Measure) -> dict[tuple[str, str], budget.Line]:
    """One measure's budget by (part, input)."""
    linear = errors.linearised([measure])
    inputs = (name for term in linear.terms for source in term.sources for name in source)
    coefficients = {name: linear.coefficients.get(name, 0.0) for name in inputs}
    lines = budget.lines(coefficients, linear.terms, 1.0)
    for name, u in linear.imprecisions.items():
        if (key := ("measurement", name)) in lines:
            lines[key] = lines[key]._replace(u=u, coefficient=over(lines[key].contribution, u))
    return lines


def draw(errors: Errors, measures: Sequence[Measure], key: Array, count: int) -> tuple[Array, Array, Array, Array]:
    """The measures' values at one point, and draws of their sampling part, their measurement part and the whole.

    Where the sampling draws hold an imprecision, its first-order share of their error goes to the measurement part.
    """
    linear = errors.linearised(measures)
    value = linear.value
    sampling, measurement, whole = errors.draws(measures, key, count)
    if undivided := errors.undivided(linear.terms):
        others = [term for term in linear.terms if term.name not in undivided]
        kept = over(uncertainty(linear).u_sampling, uncertainty(linear._replace(terms=others)).u_sampling)
        divisible = jnp.isfinite(value) & (kept > 0)
        error = jnp.where(divisible, sampling - value, 0)
        measurement = measurement + error * safe_sqrt(jnp.maximum(1 - jnp.where(divisible, kept, 1) ** 2, 0))
        sampling = jnp.where(divisible, value + error * kept, sampling)
    return value[:, 0], sampling, measurement, whole
