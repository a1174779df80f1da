"""What a measure sees of a study: rates at a threshold, or densities at a result.

Each group enters a measure through one number, its summary. Uncertainty is carried to the two
summaries once, and from there to every measure.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, Self, cast

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from dxunc.model.attributes import replace
from dxunc.model.distribution import Distribution
from dxunc.model.parameters import PREFIX, Parameters
from dxunc.propagation.autodiff import Real, leaves_used, pointwise
from dxunc.propagation.normal import normal_pdf, normal_score


class PositionNeededError(AttributeError):
    """A measure read the threshold or result, which p holds only for the measures that do."""


def _position(parameters: Parameters, name: str) -> Array:
    if name not in parameters.values:
        raise PositionNeededError(f"p.{name} is not known here")
    return cast(Array, parameters.values[name])


class Rates(eqx.Module):
    """The argument of an accuracy measure. `fnr` and `fpr` are exact where 1 - se and 1 - sp are not."""

    se: Array
    fnr: Array
    sp: Array
    fpr: Array
    prevalence: Array
    parameters: Parameters = eqx.field(default_factory=Parameters, repr=False)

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
        return cls(*cast(list[Any], [diseased[0], diseased[1], nondiseased[1], nondiseased[0], prevalence]))

    @property
    def threshold(self) -> Array:
        """The threshold, as it was given."""
        return _position(self.parameters, "threshold")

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
    parameters: Parameters = eqx.field(default_factory=Parameters, repr=False)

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
        return cls(*cast(list[Any], [diseased[0], nondiseased[0], prevalence]))

    @property
    def x(self) -> Array:
        """The result, as it was given."""
        return _position(self.parameters, "x")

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


@dataclass(frozen=True)
class WithParameters:
    """A measure's function of p and `keywords`, as a function of p alone. `position` is set if it reads that from p."""

    function: Function
    keywords: tuple[str, ...]
    position: str | None = None

    @property
    def names(self) -> tuple[str, ...]:
        """What p must hold for it."""
        return self.keywords if self.position is None else (*self.keywords, self.position)

    def __call__(self, p: Argument, **given: Real) -> Real:
        return self.function(p, **{name: given.get(name, p.parameters.values.get(name)) for name in self.keywords})


def parameters_of(function: Function | None) -> tuple[str, ...]:
    """The names that p must hold for a measure's function, or for its traced program."""
    return function.names if isinstance(function, WithParameters) else getattr(function, "parameter_names", ())


def example(p_type: ArgumentType, parameters: Iterable[str] = ()) -> Argument:
    """An instance to trace a measure with."""
    return replace(p_type.of((0.5, 0.5), (0.5, 0.5), 0.5), parameters=Parameters(dict.fromkeys(parameters, 0.5)))


def unused_fields(function: Function, p_type: ArgumentType) -> dict[str, float]:
    """Constants for the fields that a function does not read, so that it does not take on their axes.

    A built-in measure is traced once for this. A user's is traced each time, since what it reads may have changed.
    """
    is_built_in = getattr(function, "__globals__", {}).get("__name__") == "dxunc.model.measures"
    return dict.fromkeys((_unread_once if is_built_in else _unread)(function, p_type), 0.5)


def _unread(function: Function, p_type: ArgumentType) -> tuple[str, ...]:
    used = leaves_used(function, example(p_type, parameters_of(function)))
    return tuple(field for field, is_used in vars(used).items() if is_used is False)


_unread_once = cache(_unread)


def narrowed(function: Function, p: Argument, unused: Mapping[str, float] | None = None) -> Argument:
    """p with only what the function reads."""
    unused = unused_fields(function, type(p)) if unused is None else unused
    return replace(p, parameters=p.parameters.only(parameters_of(function)), **unused)


def stepped(p: Argument, steps: Mapping[str, Array]) -> Argument:
    """p after each named summary or parameter has taken a step."""
    fields = {
        field: getattr(p, field) + sign * step
        for name, step in steps.items()
        for field, sign in p.moves.get(name, {}).items()
    }
    values = {
        name: value + steps[PREFIX + name] for name, value in p.parameters.values.items() if PREFIX + name in steps
    }
    return replace(p, parameters=p.parameters.replace(values), **fields)


def evaluate(function: Function, p: Argument) -> Array:
    """A function of p at every point, with only the axes of what it reads."""
    return jnp.asarray(pointwise(function, narrowed(function, p)), float)
