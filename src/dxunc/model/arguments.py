"""What a measure sees of a study: rates at a threshold, or densities at a result.

Each group enters a measure through one number, its summary. Uncertainty is carried to the two
summaries once, and from there to every measure.
"""

from collections.abc import Callable
from typing import ClassVar, Self, cast

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from dxunc.model.attributes import replace
from dxunc.model.distribution import Distribution
from dxunc.propagation.autodiff import Real, leaves_used, pointwise
from dxunc.propagation.normal import normal_pdf, normal_score


class Rates(eqx.Module):
    """The argument of an accuracy measure. `fnr` and `fpr` are exact where 1 - se and 1 - sp are not."""

    se: Array
    fnr: Array
    sp: Array
    fpr: Array
    prevalence: Array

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

    @staticmethod
    def bend(observed: tuple[Array, ...]) -> Array:
        """The summary's second derivative over its squared first, along a coordinate whose error is normal.

        For a rate that coordinate is its normal score.
        """
        z = normal_score(*observed)
        return -z / normal_pdf(z)

    @classmethod
    def of(cls, diseased: tuple[Real, ...], nondiseased: tuple[Real, ...], prevalence: Real) -> Self:
        return cls(*cast(list[Array], [diseased[0], diseased[1], nondiseased[1], nondiseased[0], prevalence]))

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
    """The argument of a measure of one patient's result.

    A smooth empirical study estimates only the densities' ratio: each is then over that of both groups together.
    """

    log_density_diseased: Array
    log_density_nondiseased: Array
    prevalence: Array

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

    @classmethod
    def of(cls, diseased: tuple[Real, ...], nondiseased: tuple[Real, ...], prevalence: Real) -> Self:
        return cls(*cast(list[Array], [diseased[0], nondiseased[0], prevalence]))

    @property
    def log_likelihood_ratio(self) -> Array:
        return self.log_density_diseased - self.log_density_nondiseased

    @property
    def log_odds(self) -> Array:
        """The posterior log-odds of disease."""
        return self.log_likelihood_ratio + jnp.log(self.prevalence) - jnp.log1p(-self.prevalence)


Argument = Rates | Evidence
ArgumentType = type[Rates] | type[Evidence]
Function = Callable[..., Real]
"""A measure: a function of `Rates` or of `Evidence`."""

ARGUMENT_TYPES: dict[str, ArgumentType] = {"accuracy": Rates, "posterior": Evidence}


def example(p_type: ArgumentType) -> Argument:
    """An instance to trace a measure with."""
    return p_type.of((0.5, 0.5), (0.5, 0.5), 0.5)


def unused_fields(function: Function, p_type: ArgumentType) -> dict[str, float]:
    """Constants for the fields that a function does not read, so that it does not take on their axes."""
    return {field: 0.5 for field, used in vars(leaves_used(function, example(p_type))).items() if not used}


def evaluate(function: Function, p_type: ArgumentType, p: Argument) -> Array:
    """A function of p at every point, with only the axes of the fields that it reads."""
    return jnp.asarray(pointwise(function, replace(p, **unused_fields(function, p_type))), float)
