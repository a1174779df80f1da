"""The best threshold by a measure, freely or under a constraint, and its own uncertainty."""

import re
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import optimize

from dxunc import checks
from dxunc.analyses.request import Request, make_request
from dxunc.checks import Floats
from dxunc.design.answer import DRAWS, Answer, answer_fields, search_points, simulated
from dxunc.grid import padding
from dxunc.grid.fingerprint import Selection
from dxunc.grid.kernel import Task, call
from dxunc.model import attributes, simulation, whole_curve
from dxunc.model.measures import Measure, MeasureLike, select
from dxunc.model.setting import Setting
from dxunc.model.study import Study
from dxunc.model.views import Rates
from dxunc.propagation.intervals import Fields
from dxunc.propagation.student import fit_quantile
from dxunc.text.table import Table

_LOWER_IS_BETTER = ("ED", "LR-", "cost")
_TIE = 1e-9  # of the measure's range over the search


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


@dataclass(frozen=True, repr=False)
class BestThreshold(Answer):
    """The fields are those of the threshold. `optimum` is the measure there.

    `at_edge` means that the measure still improves at the end of the search, and `alternatives` are
    other thresholds that do as well. `binding` means that the constraint decides the threshold.
    """

    optimum: float
    at_edge: bool
    binding: bool
    alternatives: tuple[float, ...]

    @property
    def threshold(self) -> float:
        return self.value

    @property
    def unique(self) -> bool:
        return not self.alternatives

    def table(self, digits: int | None = None) -> Table:
        table = super().table(digits)
        more = {name: [getattr(self, name)] for name in ("optimum", "at_edge", "binding", "unique")}
        return replace(table, data={**table.data, **more})


class _Problem(NamedTuple):
    """Make sense * objective greatest where side * (constrained - limit) >= 0."""

    sense: float
    side: float
    limit: float


def _curves(selection: Selection, setting: Setting, problem: _Problem) -> tuple[Array, Array]:
    values = simulation.values(Rates, selection.measures, setting)
    objective = jnp.broadcast_to(problem.sense * values[0], jnp.shape(setting.x))
    return objective, jnp.where(problem.side == 0, 0 * objective, problem.side * (values[-1] - problem.limit))


def _best_of(selection: Selection, drawn: Setting, problem: _Problem, centre: Array, points: Array) -> Array:
    """One draw's best among the points. Its error on the measured value moves them all."""
    objective, slack = _curves(selection, attributes.replace(drawn, x=points + drawn.x - centre), problem)
    score = jnp.where((slack >= 0) & ~jnp.isnan(objective), objective, -jnp.inf)
    return jnp.where(jnp.isinf(score.max()), jnp.nan, points[score.argmax()])


def _constraint(constraint: Any) -> tuple[Measure, float, float]:
    parts = constraint
    if isinstance(constraint, str):
        found = re.fullmatch(r"\s*(\S+?)\s*(>=|<=)\s*([-+]?[\d.]*\d(?:e[-+]?\d+)?)\s*", constraint)
        parts = (found[1], found[2], float(found[3])) if found else ()
    if not isinstance(parts, tuple) or len(parts) != 3 or parts[1] not in (">=", "<="):
        raise ValueError(f"constraint is {constraint!r}. Write it as 'Se>=0.95', or as (measure, '>=', limit).")
    return select("accuracy", [parts[0]])[0], 1.0 if parts[1] == ">=" else -1.0, checks.number("constraint", parts[2])


class _Search:
    """All candidates for the global optimum: ends of the range, ends of the feasible set, and peaks."""

    def __init__(self, request: Request, selection: Selection, problem: _Problem) -> None:
        self.setting, self.selection, self.problem = request.grid.setting(), selection, problem

    def curves(self, x: Floats) -> tuple[Floats, Floats]:
        setting = attributes.replace(self.setting, x=padding.pad(x, max(len(x), 1024)))
        objective, slack = call(
            Task(("curves", self.selection), partial(_curves, self.selection)), setting, self.problem
        )
        return objective[: len(x)], slack[: len(x)]

    def _gradient(self, x: float) -> float:
        task = Task(("gradient", self.selection), partial(whole_curve.gradient_at, self.selection.measures[0].function))
        return float(self.problem.sense * call(task, attributes.replace(self.setting, x=x)))

    def candidates(self, x: Floats, objective: Floats, slack: Floats) -> dict[float, str]:
        found = {float(x[0]): "edge", float(x[-1]): "edge"}
        for i in np.flatnonzero((slack[:-1] >= 0) != (slack[1:] >= 0)):
            root = optimize.brentq(
                lambda t: self.curves(np.array([t]))[1][0], x[i], x[i + 1], xtol=1e-13 * (x[i + 1] - x[i])
            )
            found[root] = "binding"
        middle = objective[1:-1]
        peaks = 1 + np.flatnonzero((middle >= objective[:-2]) & (middle >= objective[2:]))
        near = peaks[np.any([slack[peaks + step] >= 0 for step in (-1, 0, 1)], axis=0)]
        for i in near[np.argsort(-objective[near])][:12]:
            if self._gradient(x[i - 1]) > 0 > self._gradient(x[i + 1]):
                found[optimize.brentq(self._gradient, x[i - 1], x[i + 1], xtol=1e-13 * (x[i + 1] - x[i]))] = "peak"
            else:
                found[float(x[i])] = "flat"
        return found


def best_threshold(
    study: Study,
    measure: MeasureLike = "J",
    *,
    goal: str | None = None,
    constraint: str | tuple[MeasureLike, str, float] | None = None,
    within: tuple[float, float] | None = None,
    level: float = 0.95,
    method: str = "published",
    draws: int = DRAWS,
    seed: int = 0,
) -> BestThreshold:
    """The threshold at which a measure is best, with the uncertainty of that threshold.

    Args:
        study: The study.
        measure: A name, `expected_cost(...)`, or a function of `dx.Rates`.
        goal: "max" or "min". The default is "min" for ED, LR- and a cost, and "max" otherwise.
        constraint: Such as "Se>=0.95", or (measure, ">=", limit).
        within: The range to search. The default reaches 6 SD beyond both groups.
        level: The coverage probability of the interval.
        method: "published" and "calibrated" differentiate implicitly; "montecarlo" searches in each draw.
        draws: The number of Monte Carlo draws.
        seed: Their seed.
    """
    x, chosen = search_points(study, within), select("accuracy", [measure])[0]
    goal = checks.choice("goal", goal or ("min" if chosen.name in _LOWER_IS_BETTER else "max"), ("max", "min"))
    constrained, side, limit = (chosen, 0.0, 0.0) if constraint is None else _constraint(constraint)
    selection, problem = (
        Selection.of("accuracy", [chosen, constrained]),
        _Problem(1 if goal == "max" else -1, side, limit),
    )
    condition = "" if constraint is None else f" with {constrained.name} at {'least' if side > 0 else 'most'} {limit:g}"

    def request_at(threshold: float) -> Request:
        return make_request("accuracy", study, {"threshold": threshold}, chosen, level, method, draws, seed)

    search = _Search(request_at(x[0]), selection, problem)
    objective, slack = search.curves(x)
    defined = ~np.isnan(objective + slack)
    if not np.any(slack[defined] >= 0):
        reach = limit + side * np.max(slack[defined], initial=-np.inf) if side else np.nan
        raise ValueError(
            f"No threshold from {x[0]:.4g} to {x[-1]:.4g} gives a {chosen.name}{condition}"
            + (f": it reaches {reach:.4g} at best. Relax the constraint." if side else ". Check the measure.")
        )
    x, objective, slack = x[defined], objective[defined], slack[defined]
    tie = _TIE * min(np.ptp(objective), abs(objective[slack >= 0].max()) or np.inf)
    kinds = search.candidates(x, objective, slack)
    points = np.array(list(kinds))
    scores, slacks = search.curves(points)
    scores = np.where((slacks >= 0) | [kind == "binding" for kind in kinds.values()], scores, -np.inf)
    tied = points[scores >= scores.max() - tie]
    best = float(next((point for point in tied if kinds[point] == "edge"), points[scores.argmax()]))
    plateau = x[(objective >= scores.max() - tie) & (slack >= 0)]
    if kinds[best] == "edge":  # a measure that levels off towards an edge ties with points on the way
        others = [point for point in tied if kinds[point] == "edge" and point != best]
    else:
        others = [*tied, *(plateau[[0, -1]] if len(plateau) > 2 else ())]
    alternatives = tuple(sorted({float(t) for t in others if abs(t - best) > 1e-3 * _local_width(x, best)}))
    request, optimum = request_at(best), float(problem.sense * scores.max())
    found, error, warnings = _uncertainty(request, search, kinds[best], x)
    if kinds[best] == "edge":
        warnings.append(
            f"The best {chosen.name} lies at the edge of the search, {best:.6g}, so the threshold has no "
            "uncertainty to give. Add a constraint, or choose another measure or range."
        )
    if alternatives:
        listed = checks.listing((f"{point:.6g}" for point in alternatives), 4)
        warnings.append(f"The best threshold is not unique: {chosen.name} is as good at {listed}.")
    extreme = "greatest" if goal == "max" else "least"
    return BestThreshold(
        name="threshold",
        title=f"Threshold of the {extreme} {chosen.name}{condition}: {chosen.name} = {optimum:.4g}",
        **answer_fields(request, found, error, warnings),
        optimum=optimum,
        at_edge=kinds[best] == "edge",
        binding=kinds[best] == "binding",
        alternatives=alternatives,
    )


def _local_width(x: Floats, at: float) -> float:
    """The span of the hundred search points around one."""
    index = int(np.searchsorted(x, at))
    return float(x[min(index + 50, len(x) - 1)] - x[max(index - 50, 0)])


def _uncertainty(request: Request, search: _Search, kind: str, x: Floats) -> tuple[Fields, Fields | None, list[str]]:
    setting, selection = request.grid.setting(), search.selection
    if kind in ("edge", "flat"):
        return Fields(setting.x, *[np.nan] * 6), None, []
    method = "published" if request.method == "published" else "calibrated"
    objective, constrained = (measure.function for measure in selection.measures)
    condition = (
        partial(whole_curve.value_at, constrained) if kind == "binding" else partial(whole_curve.gradient_at, objective)
    )
    task = Task(("root", selection, kind, method), partial(whole_curve.root_fields, condition, method))
    found = call(task, setting, fit_quantile(request.level))
    if request.simulation is None:
        return found, None, []
    near = setting.x + found.u_combined * np.sinh(np.linspace(-2.8, 2.8, 256))
    points = np.clip(np.append(near, np.quantile(x, np.linspace(0, 1, 64))), x[0], x[-1])
    return simulated(
        ("best", selection), partial(_best_of, selection), request, setting.x, search.problem, setting.x, points
    )
