"""What a best threshold is to achieve, and what a search for it returns."""

import re
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from dxunc import checks
from dxunc.checks import Floats
from dxunc.design.answer import Solution
from dxunc.design.asking import pose
from dxunc.model.arguments import Rates
from dxunc.model.measures import Measure, MeasureLike, select
from dxunc.model.parameters import UncertainInput
from dxunc.model.study import Study
from dxunc.propagation.intervals import Fields
from dxunc.results.request import Request
from dxunc.text.wording import option

Constraint = str | tuple[MeasureLike, str, ArrayLike]
Cost = ArrayLike | UncertainInput
PEAK, BINDING, EDGE, FLAT = range(4)
"""A best threshold is at a peak, where the constraint is just met, at an end of the search, or on a plateau."""

_LOWER_IS_BETTER = ("ED", "LR-", "cost")
_CONSTRAINT = re.compile(r"\s*(\S+?)\s*(>=|<=)\s*([-+]?(?:\d*\.)?\d+(?:e[-+]?\d+)?)\s*(%?)\s*")


@dataclass(frozen=True, eq=False)
class _ExpectedCost:
    """The measure's function. Its parameters are the four costs, and `stated` has their defaults."""

    stated: dict[str, Any]

    def __call__(
        self,
        p: Rates,
        false_negative: Any = None,
        false_positive: Any = None,
        true_positive: Any = None,
        true_negative: Any = None,
    ) -> Any:
        given = zip((false_negative, false_positive, true_positive, true_negative), self.stated.values(), strict=True)
        fn, fp, tp, tn = (default if cost is None else cost for cost, default in given)
        return fn * p.fn + fp * p.fp + tp * p.tp + tn * p.tn

    def settle(self, given: dict[str, Any]) -> tuple[float, float]:
        """Add the costs that are axes or uncertain to a call's overrides, and give the measure's bounds under them."""
        for name, cost in self.stated.items():
            if not isinstance(cost, float):
                given.setdefault(name, cost)
        costs = [given.get(name, cost) for name, cost in self.stated.items()]
        if not all(isinstance(cost, int | float) for cost in costs):  # no one pair of bounds is that of every point
            return -np.inf, np.inf
        if min(costs) == max(costs):
            raise ValueError(
                f"All four costs are {costs[0]:g}, so no threshold is better than another. Give different costs."
            )
        return min(costs), max(costs)


def expected_cost(
    false_negative: Cost, false_positive: Cost, true_positive: Cost = 0.0, true_negative: Cost = 0.0
) -> Measure:
    """The mean cost per person tested, from the cost of each outcome.

    A cost may be a number, a `dx.Input`, or an array, which is an axis of any question that gets this measure. The
    costs are the measure's parameters, so a call may also give them by these names.
    """
    given = {"false_negative": false_negative, "false_positive": false_positive,
             "true_positive": true_positive, "true_negative": true_negative}  # fmt: skip
    for name, cost in given.items():
        if not isinstance(cost, UncertainInput):
            given[name] = checks.in_range(name, cost).copy() if np.ndim(cost) else checks.number(name, cost)
    function = _ExpectedCost(given)
    return Measure(function, "cost", "Expected cost", function.settle({}))


def costs_of(measure: MeasureLike, request: Request) -> dict[str, Any]:
    """The costs in force that are not 0, by outcome. A measure that is no expected cost has none."""
    function = getattr(measure, "function", None)
    if not isinstance(function, _ExpectedCost):
        return {}
    costs = {name: request.grid.overrides().get(name, cost) for name, cost in function.stated.items()}
    return {name: cost for name, cost in costs.items() if np.any(cost)}


class Problem(NamedTuple):
    """Make sense * objective greatest where side * (constrained - limit) >= 0. With no constraint, side is 0.

    The objective is a request's first measure, and the constrained one its last.
    """

    sense: float
    side: float
    limit: Any

    def judge(self, objective: Array, constrained: Array) -> tuple[Array, Array]:
        """The score, which is to be greatest, and the slack, which must not be negative."""
        slack = jnp.where(self.side == 0, jnp.zeros_like(objective), self.side * (constrained - self.limit))
        return self.sense * objective, slack

    def condition(self, request: Request) -> str:
        """Words such as " with Se at least 0.95", or none."""
        limit = "the stated limit" if np.ndim(self.limit) else f"{self.limit:g}"
        return f" with {request.names[-1]} at {'least' if self.side > 0 else 'most'} {limit}" if self.side else ""


def parse_constraint(constraint: Constraint) -> tuple[Measure, float, Floats]:
    """The measure, the side (1 for at least, -1 for at most) and the limit."""
    parts: object = constraint
    if isinstance(constraint, str):
        match = _CONSTRAINT.fullmatch(constraint)
        parts = (match[1], match[2], float(match[3]) / (100 if match[4] else 1)) if match else ()
    if not isinstance(parts, tuple) or len(parts) != 3 or parts[1] not in (">=", "<="):
        raise ValueError(f"The constraint is {constraint!r}. Write it as 'Se>=0.95', or as (measure, '>=', limit).")
    (measure,) = select("accuracy", [parts[0]])
    limit = checks.in_range("constraint", parts[2])
    if measure.bounds[1] == 1 and np.any(limit > 1):
        raise ValueError(
            f"The constraint is {constraint!r}, but {measure.name} is at most 1. Give a fraction, such as 0.95, or 95%."
        )
    return measure, 1.0 if parts[1] == ">=" else -1.0, limit


def usual_goal(measure: Measure) -> str:
    return "min" if measure.name in _LOWER_IS_BETTER else "max"


@dataclass(frozen=True)
class Searcher:
    """A way to search a study's thresholds, all of them or those `within` two ends. Each kind of study has its own.

    One that `resamples` the results takes at most `draws` resamples. With None it gives no uncertainty or correction.
    """

    within: Floats | None = None
    draws: int | None = None
    seed: int = 0

    most_points: ClassVar[int]
    resamples: ClassVar[bool]

    def _search(self, request: Request, problem: Problem) -> tuple["Best", Solution]:
        raise NotImplementedError

    def best(self, request: Request, problem: Problem) -> tuple["Best", Solution]:
        """The best threshold at each point, or NaN. One at an edge or on a plateau has no uncertainty."""
        best, solution = self._search(request, problem)
        uncertainty = (np.where(best.is_open, np.nan, array) for array in solution.fields[1:])
        return best, solution._replace(fields=Fields(best.threshold, *uncertainty))


def pose_goal(
    study: Study,
    searcher: Searcher,
    measure: MeasureLike,
    goal: str | None,
    constraint: Constraint | None,
    options: dict[str, Any],
) -> tuple[Request, Problem]:
    """The request for a best threshold, and what makes one best. A constraint's limit may be an axis."""
    measures = select("accuracy", [measure])
    goal = checks.choice(option("goal"), goal or usual_goal(measures[0]), ("max", "min"))
    side = 0.0
    targets = {}
    if constraint is not None:
        constrained, side, targets["constraint"] = parse_constraint(constraint)
        if constrained.function is not measures[0].function:
            if constrained.name == measures[0].name:
                constrained = replace(constrained, name=f"{constrained.name} (constrained)")
            measures += (constrained,)
    options = options | {"threshold": 1.0}
    request = pose("accuracy", study, measures, options, targets, searcher.most_points, searcher.resamples)
    return request, Problem(1.0 if goal == "max" else -1.0, side, request.grid.overrides().get("constraint", 0.0))


def unreachable(request: Request, problem: Problem, low: float, high: float, slack: float) -> ValueError:
    """The error for a search in which no threshold will do. `slack` is the greatest, or NaN if none is defined."""
    start = f"No threshold from {low:.4g} to {high:.4g} gives a {request.names[0]}{problem.condition(request)}"
    if not (problem.side and np.isfinite(slack)):
        return ValueError(f"{start}. Check the measure.")
    return ValueError(f"{start}: it reaches {problem.limit + problem.side * slack:.4g} at best. Relax the constraint.")


class Best(NamedTuple):
    """Best thresholds and their `kind`, the measure and the rates there, and the thresholds that do as well.

    The `alternatives` run along a last axis, among NaNs. The corrected numbers are those to expect on new results.
    """

    threshold: Any
    kind: Any
    optimum: Any
    se: Any
    sp: Any
    alternatives: Any
    corrected: Any = None
    corrected_se: Any = None
    corrected_sp: Any = None

    @property
    def is_open(self) -> Any:
        """Where no one threshold is pinned down."""
        return np.isin(self.kind, (EDGE, FLAT))

    @property
    def is_corrected(self) -> bool:
        return self.corrected is not None and not np.isnan(self.corrected_se + self.corrected_sp).all()

    def optimism(self) -> list[Floats]:
        """How much higher Se and Sp are here than they will be in new patients. It is 0 where nothing was resampled."""
        if self.corrected is None:
            return [np.zeros(np.shape(self.threshold))] * 2
        return [np.nan_to_num(self.se - self.corrected_se), np.nan_to_num(self.sp - self.corrected_sp)]
