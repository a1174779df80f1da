"""What a measure of two thresholds, of two tests or of the whole curve sees of a population."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from dxunc.model.arguments import Function, Rates, parameters_of
from dxunc.model.attributes import replace
from dxunc.model.parameters import Parameters
from dxunc.propagation.autodiff import Real

SIDES = ("first", "second")
RULES = ("both", "either")
"""The ways to call a patient positive by two results."""


def _with_only(rates: Rates, *names: str) -> Rates:
    return replace(rates, parameters=Parameters(rates.parameters.only(names).values))


class Pair(eqx.Module):
    """The argument of a measure of two thresholds or of two tests. Each of its four parts is a `dx.Rates`.

    `first` and `second` are each one's own, and have their `threshold`. `both` calls a patient positive if both results
    are, and `either` if at least one is. In `dx.zones`, the first is at `rule_out` and the second at `rule_in`.
    """

    first: Rates
    second: Rates
    both: Rates
    either: Rates
    parameters: Parameters = eqx.field(default_factory=Parameters, repr=False)

    @property
    def prevalence(self) -> Array:
        return self.first.prevalence

    def narrowed(self, names: Iterable[str]) -> "Pair":
        """The pair with only the parameters of one measure."""
        first, second = (_with_only(rates, "threshold") for rates in (self.first, self.second))
        parameters = Parameters(self.parameters.only(tuple(names)).values)
        return Pair(first, second, _with_only(self.both), _with_only(self.either), parameters)

    @classmethod
    def example(cls, names: Iterable[str], length: int = 0) -> Self:
        """An instance to trace a measure with."""
        rule = Rates.of((0.5, 0.5), (0.5, 0.5), 0.5)
        side = replace(rule, parameters=Parameters({"threshold": 0.5}))
        return cls(side, side, rule, rule, Parameters(dict.fromkeys(names, 0.5)))


class Curve(eqx.Module):
    """The argument of a measure of the whole ROC curve, from the most negative result to the most positive.

    Equal results share one entry. A censored result, such as <0.6, counts half just beyond its limit and half at that
    end of the curve. The arrays are padded at the front with copies of the first entry that have no share, so weigh by
    the shares and do not count entries. Families are cut into narrow cells.

    Attributes:
        x: The results.
        diseased: That group's share at each x. The shares add up to 1.
        nondiseased: The same for the other group.
        prevalence: One number.
        rates: The `dx.Rates` of the rule that calls each x, and all that follow it, positive.
    """

    x: Array
    diseased: Array
    nondiseased: Array
    prevalence: Array
    rates: Rates
    parameters: Parameters = eqx.field(default_factory=Parameters, repr=False)

    @classmethod
    def of(cls, x: Array, shares: Array, positive: Array, negative: Array, prevalence: Any, given: Parameters) -> Self:
        """From arrays that have a row for each group: its shares, and its rates of positive and of negative results."""
        rates = Rates.of((positive[0], negative[0]), (positive[1], negative[1]), prevalence)
        rates = replace(rates, parameters=Parameters({"threshold": x}))
        return cls(x, shares[0], shares[1], prevalence, rates, given)

    def narrowed(self, names: Iterable[str]) -> "Curve":
        """The curve with only the parameters of one measure."""
        return replace(self, parameters=Parameters(self.parameters.only(tuple(names)).values))

    @classmethod
    def example(cls, names: Iterable[str], length: int) -> Self:
        """An instance to trace a measure with. Its arrays take no memory."""
        rows: Any = np.broadcast_to(0.5, (2, length))
        return cls.of(rows[0], rows, rows, rows, 0.5, Parameters(dict.fromkeys(names, 0.5)))


class Two(NamedTuple):
    """Two populations, of which only a contrast is asked."""

    first: Any
    second: Any


@dataclass(frozen=True)
class OfPart:
    """An accuracy measure of one of a pair's four parts."""

    function: Function
    part: str

    def __call__(self, pair: Pair) -> Real:
        return self.function(getattr(pair, self.part))


@dataclass(frozen=True)
class OfPair:
    """A function of a `Pair`, which is shown only its own parameters."""

    function: Function

    def __call__(self, pair: Pair) -> Real:
        return self.function(pair.narrowed(parameters_of(self.function)))


@dataclass(frozen=True)
class Contrast:
    """A measure of the first less that of the second, or over it. A comparison is this question and no more."""

    function: Function
    is_ratio: bool

    def __call__(self, two: Pair | Two) -> Real:
        first = jnp.asarray(self.function(two.first), float)
        second = jnp.asarray(self.function(two.second), float)
        return first / second if self.is_ratio else first - second
