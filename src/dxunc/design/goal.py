"""What a best threshold is to achieve, and what a search for it returns."""

import re
from dataclasses import dataclass
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from dxunc import checks
from dxunc.checks import Floats
from dxunc.grid.fingerprint import Selection
from dxunc.model.measures import Measure, MeasureLike, select

Constraint = str | tuple[MeasureLike, str, float]
_LOWER_IS_BETTER = ("ED", "LR-", "cost")


def expected_cost(
    false_negative: float, false_positive: float, true_positive: float = 0.0, true_negative: float = 0.0
) -> Measure:
    """The mean cost per person tested, from the cost of each outcome."""
    given = {"false_negative": false_negative, "false_positive": false_positive,
             "true_positive": true_positive, "true_negative": true_negative}  # fmt: skip
    fn, fp, tp, tn = costs = [checks.number(name, cost) for name, cost in given.items()]
    if min(costs) == max(costs):
        raise ValueError(f"All four costs are {fn:g}, so no threshold is better than another. Give different costs.")
    return Measure(
        lambda p: fn * p.fn + fp * p.fp + tp * p.tp + tn * p.tn, "cost", "Expected cost", (min(costs), max(costs))
    )


class Problem(NamedTuple):
    """Make sense * objective greatest where side * (constrained - limit) >= 0. With no constraint, side is 0."""

    sense: float
    side: float
    limit: float

    def judge(self, objective: Array, constrained: Array) -> tuple[Array, Array]:
        """The score, which is to be greatest, and the slack, which must not be negative."""
        slack = jnp.where(self.side == 0, jnp.zeros_like(objective), self.side * (constrained - self.limit))
        return self.sense * objective, slack


def _constraint(constraint: Constraint) -> tuple[Measure, float, float]:
    parts: object = constraint
    if isinstance(constraint, str):
        found = re.fullmatch(r"\s*(\S+?)\s*(>=|<=)\s*([-+]?(?:\d*\.)?\d+(?:e[-+]?\d+)?)\s*(%?)\s*", constraint)
        parts = (found[1], found[2], float(found[3]) / (100 if found[4] else 1)) if found else ()
    if not isinstance(parts, tuple) or len(parts) != 3 or parts[1] not in (">=", "<="):
        raise ValueError(f"constraint is {constraint!r}. Write it as 'Se>=0.95', or as (measure, '>=', limit).")
    measure, limit = select("accuracy", [parts[0]])[0], checks.number("constraint", parts[2])
    if parts[1] == ">=" and limit > measure.bounds[1] == 1:
        raise ValueError(
            f"constraint is {constraint!r}, but {measure.name} is at most 1. Give a fraction, such as 0.95."
        )
    return measure, 1.0 if parts[1] == ">=" else -1.0, limit


@dataclass(frozen=True)
class Goal:
    """The measure to make best and the one to hold to a limit, which `selection` has in that order."""

    selection: Selection
    problem: Problem

    @classmethod
    def of(cls, measure: MeasureLike, goal: str | None, constraint: Constraint | None) -> Self:
        chosen = select("accuracy", [measure])[0]
        goal = checks.choice("goal", goal or ("min" if chosen.name in _LOWER_IS_BETTER else "max"), ("max", "min"))
        constrained, side, limit = (chosen, 0.0, 0.0) if constraint is None else _constraint(constraint)
        return cls(Selection.of("accuracy", [chosen, constrained]), Problem(1 if goal == "max" else -1, side, limit))

    @property
    def measure(self) -> Measure:
        return self.selection.given[0]

    @property
    def condition(self) -> str:
        """Words such as " with Se at least 0.95", or none."""
        _, side, limit = self.problem
        return f" with {self.selection.given[1].name} at {'least' if side > 0 else 'most'} {limit:g}" if side else ""

    def unreachable(self, thresholds: Floats, slack: Floats) -> ValueError:
        """The error for a search in which no threshold will do. `slack` is that of those where it is defined."""
        start = f"No threshold from {thresholds.min():.4g} to {thresholds.max():.4g} gives a {self.measure.name}"
        if not (self.problem.side and len(slack)):
            return ValueError(f"{start}{self.condition}. Check the measure.")
        reach = self.problem.limit + self.problem.side * np.max(slack)
        return ValueError(f"{start}{self.condition}: it reaches {reach:.4g} at best. Relax the constraint.")


class Best(NamedTuple):
    """A best threshold with the measure and the rates there, and the other thresholds that do as well.

    `kind` is "peak", "binding" if the constraint decides it, "edge" at an end of the search, or "flat".
    """

    threshold: float
    kind: str
    optimum: float
    se: float
    sp: float
    alternatives: tuple[float, ...]
