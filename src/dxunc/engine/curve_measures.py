"""The measures of a whole ROC curve, each a pure function of a population."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import jax.numpy as jnp
from jax import Array

from dxunc.engine.arguments import Contrast, Curve
from dxunc.model.arguments import Function, parameters_of
from dxunc.model.measures import UNIT, Provided
from dxunc.model.parameters import Parameters
from dxunc.model.setting import Setting
from dxunc.propagation.autodiff import Real

Share = tuple[Array, Array]
"""A share from 0 to 1, and 1 less it."""

RANGE = ("specificity", "specificity_to")
"""The parameters that hold the ends of a partial area."""


class Population(Protocol):
    """One test, with its errors held at some values."""

    @property
    def setting(self) -> Setting: ...

    def measure(self, function: Callable[[Curve], Real]) -> Array:
        """Any function of the curve."""

    def area(self) -> Share:
        """The chance that a diseased result is more positive than a nondiseased one, with a tie as half."""

    def mean_sensitivity(self, low: Real, high: Real) -> Share:
        """The mean Se between two specificities."""


class ShareOf:
    """A measure that populations have a closed form of, and that comes with its complement."""

    def shares(self, population: Population) -> Share:
        raise NotImplementedError

    def __call__(self, population: Population) -> Array:
        share, rest = self.shares(population)
        return jnp.where(share < rest, share, 1 - rest)  # the smaller one has all its digits


@dataclass(frozen=True)
class Area(ShareOf):
    """The whole area under the curve, or its mean height over the `RANGE` of specificities."""

    is_whole: bool = True

    def shares(self, population: Population) -> Share:
        if self.is_whole:
            return population.area()
        return population.mean_sensitivity(*(population.setting.parameters.values[name] for name in RANGE))

    def width(self, parameters: Parameters) -> Real:
        """The share of the nondiseased that it rests on."""
        return 1.0 if self.is_whole else parameters.values[RANGE[1]] - parameters.values[RANGE[0]]


@dataclass(frozen=True)
class OfCurve:
    """A function of a `Curve`, which is shown only its own parameters."""

    function: Function

    def __call__(self, population: Population) -> Array:
        return population.measure(lambda curve: self.function(curve.narrowed(parameters_of(self.function))))


def is_area(function: Function) -> bool:
    """Whether a question is an area, or a contrast of two."""
    return isinstance(function.function if isinstance(function, Contrast) else function, Area)


def average_precision(curve: Curve) -> Array:
    """The mean, over the diseased, of the PPV with their own result as the threshold, as scikit-learn sums it."""
    positive = curve.rates.tp + curve.rates.fp
    return jnp.sum(curve.diseased * curve.rates.tp / jnp.where(positive > 0, positive, 1))


def brier_score(curve: Curve) -> Array:
    """The mean of (risk - outcome)², where each result is a risk (Brier, Mon. Weather Rev. 78, 1950)."""
    of_diseased = jnp.sum(curve.diseased * (1 - curve.x) ** 2)
    of_nondiseased = jnp.sum(curve.nondiseased * curve.x**2)
    return curve.prevalence * of_diseased + (1 - curve.prevalence) * of_nondiseased


AUC = Provided(Area(), "AUC", "Area under the ROC curve", UNIT)
MEAN_SENSITIVITY = Provided(Area(is_whole=False), "mean Se", "Mean sensitivity", UNIT)
CURVE_MEASURES = {
    "AUC": AUC,
    "AP": Provided(average_precision, "AP", "Average precision", UNIT),
    "Brier": Provided(brier_score, "Brier", "Brier score", UNIT),
}
