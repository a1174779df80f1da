"""The best threshold between two families, and its uncertainty by implicit differentiation or Monte Carlo."""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import optimize

from dxunc.checks import Floats
from dxunc.design.answer import Solution, simulated
from dxunc.design.goal import Best, Goal, Problem
from dxunc.grid import padding
from dxunc.grid.fingerprint import Selection
from dxunc.grid.kernel import Task, call
from dxunc.model import attributes
from dxunc.model.arguments import Rates
from dxunc.model.pipeline import simulation, whole_curve
from dxunc.model.setting import Setting
from dxunc.propagation.intervals import Fields
from dxunc.propagation.student import fit_quantile
from dxunc.results.request import Request

_TIE = 1e-9  # of the measure's range over the search


def _curves(selection: Selection, setting: Setting, problem: Problem) -> tuple[Array, ...]:
    """The score, the slack, Se and Sp at the setting's thresholds."""
    objective, constrained = simulation.values(Rates, selection.measures, setting)
    rates = simulation.observe(Rates, setting)
    return *problem.judge(jnp.broadcast_to(objective, jnp.shape(setting.x)), constrained), rates.se, rates.sp


def _best_of(selection: Selection, drawn: Setting, problem: Problem, centre: Array, points: Array) -> Array:
    """One draw's best among the points. Its error on the measured value moves them all."""
    objective, slack, *_ = _curves(selection, attributes.replace(drawn, x=points + drawn.x - centre), problem)
    score = jnp.where((slack >= 0) & ~jnp.isnan(objective), objective, -jnp.inf)
    return jnp.where(jnp.isinf(score.max()), jnp.nan, points[score.argmax()])


class ModelSearch:
    """A search that starts from the points `x`, and compares their ends, the ends of the feasible set, and peaks."""

    def __init__(self, setting: Setting, goal: Goal, x: Floats) -> None:
        self.setting, self.goal = setting, goal
        objective, slack, *_ = self._curves(x)
        defined = ~np.isnan(objective + slack)
        if not np.any(slack[defined] >= 0):
            raise goal.unreachable(x, slack[defined])
        self.x, self.objective, self.slack = x[defined], objective[defined], slack[defined]

    def _curves(self, x: Floats) -> list[Floats]:
        setting, selection = attributes.replace(self.setting, x=padding.pad(x, max(len(x), 1024))), self.goal.selection
        task = Task(("curves", selection), partial(_curves, selection))
        return [own[: len(x)] for own in call(task, setting, self.goal.problem)]

    def _slack(self, x: float) -> float:
        return float(self._curves(np.array([x]))[1][0])

    def _gradient(self, x: float) -> float:
        selection = self.goal.selection
        task = Task(("gradient", selection), partial(whole_curve.gradient_at, selection.measures[0].function))
        return float(self.goal.problem.sense * call(task, attributes.replace(self.setting, x=x)))

    def _candidates(self) -> dict[float, str]:
        x, objective, slack = self.x, self.objective, self.slack
        found = {float(x[0]): "edge", float(x[-1]): "edge"}
        for i in np.flatnonzero((slack[:-1] >= 0) != (slack[1:] >= 0)):
            found[optimize.brentq(self._slack, x[i], x[i + 1], xtol=1e-13 * (x[i + 1] - x[i]))] = "binding"
        middle = objective[1:-1]
        peaks = 1 + np.flatnonzero((middle >= objective[:-2]) & (middle >= objective[2:]))
        near = peaks[np.any([slack[peaks + step] >= 0 for step in (-1, 0, 1)], axis=0)]
        for i in near[np.argsort(-objective[near])][:12]:
            if self._gradient(x[i - 1]) > 0 > self._gradient(x[i + 1]):
                found[optimize.brentq(self._gradient, x[i - 1], x[i + 1], xtol=1e-13 * (x[i + 1] - x[i]))] = "peak"
            else:
                found[float(x[i])] = "flat"
        return found

    def best(self) -> Best:
        x, feasible, candidates = self.x, self.slack >= 0, self._candidates()
        points, kinds = np.array(list(candidates)), np.array(list(candidates.values()))
        scores, slacks, se, sp = self._curves(points)
        scores = np.where((slacks >= 0) | (kinds == "binding"), scores, -np.inf)
        enough = scores.max() - _TIE * min(np.ptp(self.objective), abs(self.objective[feasible].max()) or np.inf)
        tied, edge = scores >= enough, kinds == "edge"
        if (tied & edge).any():  # a measure that levels off towards an edge ties with points on the way
            index, others = (tied & edge).argmax(), points[tied & edge]
        else:
            plateau = x[(self.objective >= enough) & feasible]
            index, others = scores.argmax(), np.append(points[tied], plateau[[0, -1]] if len(plateau) > 2 else [])
        near = int(np.searchsorted(x, points[index]))
        apart = 1e-3 * (x[min(near + 50, len(x) - 1)] - x[max(near - 50, 0)])
        alternatives = tuple(np.unique(others[abs(others - points[index]) > apart]).tolist())
        optimum = float(self.goal.problem.sense * scores.max())
        return Best(float(points[index]), str(kinds[index]), optimum, float(se[index]), float(sp[index]), alternatives)

    def uncertainty(self, request: Request, best: Best) -> Solution:
        """The fields of the best threshold, at which the request stands."""
        setting, selection, x = request.grid.setting(), self.goal.selection, self.x
        method = "published" if request.method == "published" else "calibrated"
        objective, constrained = (measure.function for measure in selection.measures)
        condition = partial(whole_curve.gradient_at, objective)
        if best.kind == "binding":
            condition = partial(whole_curve.value_at, constrained)
        task = Task(
            ("root", selection, best.kind, method), partial(whole_curve.root_fields, condition, method), in_loops=True
        )
        found: Fields = call(task, setting, fit_quantile(request.level))
        if request.simulation is None:
            return Solution(found)
        near = setting.x + found.u_combined * np.sinh(np.linspace(-2.8, 2.8, 256))
        points = np.clip(np.append(near, np.quantile(x, np.linspace(0, 1, 64))), x[0], x[-1])
        draw = partial(_best_of, selection)
        return simulated(("best", selection), draw, request, float(setting.x), self.goal.problem, setting.x, points)
