"""The law of propagation of uncertainty (JCGM 100, 5.1 and 5.2) and Welch-Satterthwaite (G.4.1)."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from dxunc.propagation.autodiff import Real, safe_sqrt

Part = Literal["sampling", "measurement"]
Source = Mapping[str, Real]
"""An independent source of error: how far one standard deviation of it moves each named input."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Term:
    """Sources whose summed variance counts as one term of Welch-Satterthwaite.

    Correlated inputs are several sources, the columns of a square root of their covariance. A term that is
    `within_sampling` names a share of variance that the sampling terms already hold: it moves that share to its own
    part, and changes neither the combined uncertainty nor the limits. A term with a `name` is one line of a budget.
    Sources that each move one input may be given as its summed `variances`, which spares a root and its square.
    """

    part: Part = field(metadata={"static": True})
    dof: Real
    sources: Sequence[Source]
    name: str = field(default="", metadata={"static": True})
    within_sampling: bool = field(default=False, metadata={"static": True})
    variances: Mapping[str, Real] = field(default_factory=dict)


class Uncertainty(NamedTuple):
    """Standard uncertainties, each with only the axes it depends on, and effective degrees of freedom."""

    u_sampling: Array
    u_measurement: Array
    u_combined: Array
    dof: Array


def effect(coefficients: Mapping[str, Real], source: Source) -> Real:
    """How far a source moves the output. An input that it does not move adds 0, whatever its slope."""
    return sum(
        jnp.where(shift == 0, 0, coefficients[name] * shift) for name, shift in source.items() if name in coefficients
    )


def combine(value: Array, coefficients: Mapping[str, Real], terms: Sequence[Term]) -> Uncertainty:
    """Combine the terms through the sensitivity coefficients.

    A term's variance is v = Σ (Σ c_i s_i)² over its sources, where c_i is the coefficient of input i and s_i the
    source's shift of it. Then u² = Σ v over the terms, and dof = u⁴ / Σ (v² / dof of the term).

    Give each input in a unit near the size of its uncertainty. Variances are then formed relative to
    the coefficients' sum, so squares and fourth powers do not underflow. The result is NaN where the
    value or a coefficient is not finite.
    """
    scale = sum(jnp.abs(c) for c in coefficients.values()) + 0 * value
    inverse = 1 / jnp.where(scale == 0, 1, scale)
    scaled = {name: c * inverse for name, c in coefficients.items()}
    variance = {"sampling": 0 * scale, "measurement": 0 * scale}
    fourth: dict[Part, Real] = {"sampling": 0.0, "measurement": 0.0}
    moved = []
    for term in terms:
        of_term = _variance(scaled, term)
        if term.within_sampling:
            moved.append(of_term)
        else:
            variance[term.part] += of_term
            fourth[term.part] += of_term * of_term * (1 / term.dof)
    total = variance["sampling"] + variance["measurement"]
    fourths = fourth["sampling"] + fourth["measurement"]
    if moved:
        share = jnp.minimum(sum(moved), variance["sampling"])
        variance = {"sampling": variance["sampling"] - share, "measurement": variance["measurement"] + share}
    known = fourths == 0
    return Uncertainty(
        scale * safe_sqrt(variance["sampling"]),
        scale * safe_sqrt(variance["measurement"]),
        scale * safe_sqrt(total),
        jnp.where(known & (total >= 0), jnp.inf, total * total / jnp.where(known, 1, fourths)),
    )


def _variance(coefficients: Mapping[str, Real], term: Term) -> Real:
    effects = (
        sum(coefficients[name] * shift for name, shift in source.items() if name in coefficients)
        for source in term.sources
    )
    alone = (coefficients[name] ** 2 * variance for name, variance in term.variances.items() if name in coefficients)
    return sum([*(one**2 for one in effects), *alone])


class Covariance(NamedTuple):
    """The inputs' combined standard uncertainties, and the covariances of those that share a source."""

    u: Mapping[str, Array]
    covariances: Mapping[tuple[str, str], Real]

    def variance(self, coefficients: Mapping[str, Real]) -> Real:
        """The variance of a linear function of the inputs."""
        total: Real = sum((c * self.u[name]) ** 2 for name, c in coefficients.items())
        for (first, second), covariance in self.covariances.items():
            if first in coefficients and second in coefficients:
                total += 2 * coefficients[first] * coefficients[second] * covariance
        return jnp.abs(total) if self.covariances else total  # rounding may take a sum of 0 below it


def covariance_of(terms: Sequence[Term]) -> Covariance:
    """Sum the terms' sources input by input."""
    products: dict[tuple[str, str], Real] = {}
    for term in (term for term in terms if not term.within_sampling):
        for name, variance in term.variances.items():
            products[name, name] = products.get((name, name), 0) + variance
        for source in term.sources:
            for first, second in itertools.combinations_with_replacement(sorted(source), 2):
                products[first, second] = products.get((first, second), 0) + source[first] * source[second]
    return Covariance(
        {first: safe_sqrt(product) for (first, second), product in products.items() if first == second},
        {pair: product for pair, product in products.items() if pair[0] != pair[1]},
    )


def shares(coefficients: Mapping[str, Real], sources: Sequence[Source], u_combined: Real) -> dict[str, Real]:
    """Each input's share of the combined variance through these sources.

    A covariance is split evenly between its two inputs, so shares add to 1 and may be negative.
    """
    inverse = 1 / jnp.where(u_combined == 0, 1, u_combined)
    result: dict[str, Real] = {}
    for source in sources:
        whole = effect(coefficients, source) * inverse
        for name, shift in source.items():
            result[name] = result.get(name, 0) + whole * (effect(coefficients, {name: shift}) * inverse)
    return result
