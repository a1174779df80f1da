"""The further arguments of measures, such as a risk or a cost: their values, and the errors of uncertain ones."""

import math
from collections.abc import Collection, Mapping
from typing import Protocol, Self, runtime_checkable

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from dxunc import checks
from dxunc.propagation import variates
from dxunc.propagation.autodiff import Real
from dxunc.propagation.combine import Term
from dxunc.propagation.normal import normal_cdf
from dxunc.propagation.region import Scores, inward
from dxunc.propagation.student import Quantile, coverage_factors
from dxunc.propagation.wilson import wilson

PREFIX = "parameter "
"""Stands before a parameter's name among the engine's own inputs and scores, so that any name is free to use."""


@runtime_checkable
class UncertainInput(Protocol):
    """What is read of a `dx.Input`."""

    value: float
    u: float
    dof: float
    distribution: str


class ParameterError(eqx.Module):
    """The error of one parameter. A proportion that was counted among `trials` follows Wilson's score."""

    u: Real
    dof: Real
    trials: Real | None
    distribution: str = eqx.field(static=True)

    @classmethod
    def of(cls, name: str, given: UncertainInput) -> Self:
        checks.number(f"The value of {name}", given.value)
        u = checks.number(f"The uncertainty of {name}", given.u)
        return cls(u, float(given.dof), getattr(given, "trials", None), given.distribution)

    def at(self, value: Real, score: Real) -> Array:
        """Where the parameter stands at a normal score."""
        if self.trials is not None:
            return wilson(value, 1 / self.trials, score)[0]
        if self.distribution == "normal":
            return jnp.asarray(value + self.u * score)
        even = 2 * normal_cdf(jnp.asarray(score)) - 1  # spread evenly from -1 to 1
        if self.distribution == "rectangular":
            return value + self.u * math.sqrt(3) * even
        if self.distribution == "arcsine":
            return value + self.u * math.sqrt(2) * jnp.sin(even * (math.pi / 2))
        return value + self.u * math.sqrt(6) * even / (1 + jnp.sqrt(jnp.maximum(1 - jnp.abs(even), 1e-12)))


class Parameters(eqx.Module):
    """Values by name, and errors for some of them. The threshold or result is among them if a measure reads it."""

    values: Mapping[str, Real] = eqx.field(default_factory=dict)
    errors: Mapping[str, ParameterError] = eqx.field(default_factory=dict)

    def only(self, names: Collection[str]) -> "Parameters":
        """These alone, so that a measure does not take on the axes of another's."""
        return Parameters(
            {name: self.values[name] for name in names},
            {name: error for name, error in self.errors.items() if name in names},
        )

    def replace(self, values: Mapping[str, Real]) -> "Parameters":
        return Parameters({**self.values, **values}, self.errors)

    def terms(self) -> list[Term]:
        """Each uncertain parameter as a source of sampling error."""
        return [Term("sampling", error.dof, [{PREFIX + name: error.u}]) for name, error in self.errors.items()]

    def centre(self) -> dict[str, Real]:
        """Where a search of their scores starts."""
        return {
            PREFIX + name: 0.0 if error.trials is None else inward(self.values[name])
            for name, error in self.errors.items()
        }

    def at(self, scores: Scores) -> "Parameters":
        """The parameters at normal scores. One that has no score stays where it is."""
        scored = {name: error for name, error in self.errors.items() if PREFIX + name in scores}
        return self.replace(
            {name: error.at(self.values[name], scores[PREFIX + name]) for name, error in scored.items()}
        )

    def stretched(self, quantile: Quantile) -> "Parameters":
        """With each uncertainty widened by t / z, so that its score reaches Student's t at the level's z."""
        errors = {
            name: eqx.tree_at(
                lambda error: error.u,
                stated,
                stated.u * coverage_factors(quantile, jnp.asarray(stated.dof))[1] / quantile.above[0],
            )
            for name, stated in self.errors.items()
        }
        return Parameters(self.values, errors)

    def random_scores(self, key: Array, count: int) -> dict[str, Array]:
        """Scores for Monte Carlo: Student's t for a normal error with few degrees of freedom (JCGM 101, 6.4.9)."""
        scores = {}
        for index, name in enumerate(sorted(self.errors)):
            first, second = jax.random.split(jax.random.fold_in(key, 100 + index))
            scores[PREFIX + name] = variates.normal(first, count)
            if self.errors[name].distribution == "normal":
                scores[PREFIX + name] *= variates.spread_ratio(second, self.errors[name].dof, count)
        return scores
