"""What a measure sees of a study: rates at a threshold, or densities at a result.

Each group enters a measure through one number, its summary. Uncertainty is carried to the two
summaries once, and from there to every measure.
"""

from collections.abc import Mapping
from typing import ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from dxunc.model.distribution import Distribution
from dxunc.propagation.autodiff import Real
from dxunc.propagation.normal import normal_pdf, normal_score


class Rates(eqx.Module):
    """The argument of an accuracy measure. `fnr` and `fpr` are exact where 1 - se and 1 - sp are not."""

    se: Real
    fnr: Real
    sp: Real
    fpr: Real
    prevalence: Real

    moves: ClassVar[dict[str, dict[str, int]]] = {
        "diseased": {"se": 1, "fnr": -1},
        "nondiseased": {"fpr": 1, "sp": -1},
        "prevalence": {"prevalence": 1},
    }
    """How the fields change with each summary, here a group's rate of positive results."""

    @staticmethod
    def observe(group: Distribution, x: Array, sign: Real) -> tuple[Array, ...]:
        """A group's rates of positive and of negative results."""
        lower, upper = group.tails(x)
        return jnp.where(sign > 0, upper, lower), jnp.where(sign > 0, lower, upper)

    @staticmethod
    def slope(observed: tuple[Array, ...], slopes: tuple[Array, ...]) -> Array:
        """The summary's derivative, taken from the smaller tail, which has all its digits."""
        return jnp.where(observed[0] < observed[1], slopes[0], -slopes[1])

    def bends(self, units: Mapping[str, Real]) -> dict[str, Array]:
        """Each rate's second derivative over its first, per unit, along the normal score of the rate."""
        scores = {"diseased": normal_score(self.se, self.fnr), "nondiseased": normal_score(self.fpr, self.sp)}
        return {name: -z * units[name] / normal_pdf(z) for name, z in scores.items()}

    @classmethod
    def of(cls, diseased: tuple[Real, ...], nondiseased: tuple[Real, ...], prevalence: Real) -> Self:
        return cls(diseased[0], diseased[1], nondiseased[1], nondiseased[0], prevalence)

    @property
    def tp(self) -> Array:
        """The share of the population that is true positive; likewise `fn`, `tn` and `fp`."""
        return self.se * self.prevalence

    @property
    def fn(self) -> Array:
        return self.fnr * self.prevalence

    @property
    def tn(self) -> Array:
        return self.sp * (1 - self.prevalence)

    @property
    def fp(self) -> Array:
        return self.fpr * (1 - self.prevalence)


class Evidence(eqx.Module):
    """The argument of a measure of one patient's result."""

    log_density_diseased: Real
    log_density_nondiseased: Real
    prevalence: Real

    moves: ClassVar[dict[str, dict[str, int]]] = {
        "diseased": {"log_density_diseased": 1},
        "nondiseased": {"log_density_nondiseased": 1},
        "prevalence": {"prevalence": 1},
    }

    @staticmethod
    def observe(group: Distribution, x: Array, sign: Real) -> tuple[Array, ...]:
        return (group.log_density(x),)

    @staticmethod
    def slope(observed: tuple[Array, ...], slopes: tuple[Array, ...]) -> Array:
        return slopes[0]

    def bends(self, units: Mapping[str, Real]) -> dict[str, Array]:
        """None: the log densities are taken as normal themselves."""
        return {}

    @classmethod
    def of(cls, diseased: tuple[Real, ...], nondiseased: tuple[Real, ...], prevalence: Real) -> Self:
        return cls(diseased[0], nondiseased[0], prevalence)

    @property
    def log_likelihood_ratio(self) -> Array:
        return self.log_density_diseased - self.log_density_nondiseased

    @property
    def log_odds(self) -> Array:
        """The posterior log-odds of disease."""
        return self.log_likelihood_ratio + jnp.log(self.prevalence) - jnp.log1p(-self.prevalence)


View = type[Rates] | type[Evidence]
VIEWS: dict[str, View] = {"accuracy": Rates, "posterior": Evidence}


def example(view: View) -> Rates | Evidence:
    """An instance to trace a measure with."""
    return view.of((0.5, 0.5), (0.5, 0.5), 0.5)
