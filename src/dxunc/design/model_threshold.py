"""The best threshold between two families, and its uncertainty by implicit differentiation or Monte Carlo."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dxunc.design.answer import Solution
from dxunc.design.goal import BINDING, EDGE, FLAT, PEAK, Best, Problem, Searcher, unreachable
from dxunc.design.points import at_each_point
from dxunc.grid.fingerprint import Selection
from dxunc.grid.kernel import Task
from dxunc.model import attributes
from dxunc.model.arguments import Rates
from dxunc.model.pipeline import roc, simulation, whole_curve
from dxunc.model.setting import Setting
from dxunc.propagation import montecarlo
from dxunc.propagation.bisection import bisect
from dxunc.propagation.intervals import Fields
from dxunc.propagation.student import Quantile, fit_quantile
from dxunc.results.request import Request

_TIE = 1e-9  # of the measure's range over the search
# So many of each are followed up, the most promising first.
_CROSSINGS = 4
_PEAKS = 12


class _Seen(NamedTuple):
    """Thresholds, with the score, the slack, the score's derivative and the two rates at each."""

    x: Array
    score: Array
    slack: Array
    gradient: Array
    se: Array
    sp: Array


def _judged(selection: Selection, setting: Setting, problem: Problem) -> tuple[Array, Array]:
    values = simulation.values(Rates, selection.measures, setting)
    return problem.judge(jnp.broadcast_to(values[0], jnp.shape(setting.x)), values[-1])


def _look(selection: Selection, setting: Setting, problem: Problem, x: Array) -> _Seen:
    there = setting.at(x)
    rates = simulation.observe(Rates, there)
    gradient = whole_curve.gradient_at(selection.measures[0].function, there)
    return _Seen(x, *_judged(selection, there, problem), problem.sense * gradient, rates.se, rates.sp)


def _start(setting: Setting, within: Array) -> Array:
    """Rising thresholds as dense as the groups are out to 6 SD, and more spaced evenly. `within` may be NaN."""
    curve = roc.ModelRoc.of(setting)
    edges = curve.landmarks(np.linspace(-6, 6, 49))
    x = curve.result(jnp.append(curve.between(edges, np.arange(8) / 8), edges[-1]))
    if setting.another_assay is not None:
        x = x * setting.another_assay.gain + setting.another_assay.offset
    x = jnp.where(jnp.abs(x) < 1e100, x, jnp.nanmin(x))
    low, high = jnp.where(jnp.isnan(within), jnp.stack([x.min(), x.max()]), within)
    return jnp.sort(jnp.append(jnp.clip(x, low, high), jnp.linspace(low, high, 166)))


def _candidates(look: Callable[[Array], _Seen], seen: _Seen) -> tuple[Array, Array]:
    """The search's ends, the ends of the feasible set, the peaks, and the best that was seen. A missing one is NaN."""
    feasible = seen.slack >= 0
    height = jnp.fmax(seen.score[:-1], seen.score[1:])
    is_peak = (seen.gradient[:-1] > 0) & (seen.gradient[1:] <= 0) & (feasible[:-1] | feasible[1:])
    steps = (feasible[:-1] != feasible[1:], _CROSSINGS), (is_peak, _PEAKS)
    highest = [jax.lax.top_k(jnp.where(is_step, height, -jnp.inf), count) for is_step, count in steps]
    heights, index = (jnp.concatenate(parts) for parts in zip(*highest, strict=True))
    is_crossing = np.arange(_CROSSINGS + _PEAKS) < _CROSSINGS

    def is_short(x: Array) -> Array:
        there = look(x)
        return jnp.where(is_crossing, (there.slack >= 0) == feasible[index], there.gradient > 0)

    low, high = bisect(is_short, seen.x[index], seen.x[index + 1], 46)
    refined = jnp.where(heights == -jnp.inf, jnp.nan, jnp.where(is_crossing & feasible[index], low, high))
    seen_best = seen.x[jnp.argmax(jnp.where(feasible, seen.score, -jnp.inf))]
    kinds = np.r_[EDGE, EDGE, np.where(is_crossing, BINDING, PEAK), FLAT]
    return jnp.concatenate([seen.x[:1], seen.x[-1:], refined, seen_best[None]]), jnp.asarray(kinds)


def _choose(seen: _Seen, tried: _Seen, kinds: Array) -> tuple[Array, Array]:
    """The best candidate's index, and the other thresholds that do as well, among NaNs."""
    feasible = seen.slack >= 0
    allowed = ((tried.slack >= 0) | (kinds == BINDING)) & ~jnp.isnan(tried.x + tried.score)
    scores = jnp.where(allowed, tried.score, -jnp.inf)
    size = jnp.abs(jnp.max(seen.score, where=feasible, initial=-jnp.inf))
    enough = scores.max() - _TIE * jnp.minimum(jnp.ptp(seen.score), jnp.where(size > 0, size, jnp.inf))
    tied = (scores >= enough) & (kinds != FLAT)
    at_edge = tied & (kinds == EDGE)  # a measure that levels off towards an edge ties with points on the way
    index = jnp.where(at_edge.any(), at_edge.argmax(), jnp.where(tied | ~tied.any(), scores, -jnp.inf).argmax())
    plateau = jnp.where((seen.score >= enough) & feasible & ~at_edge.any(), seen.x, jnp.nan)
    others = jnp.where(jnp.where(at_edge.any(), at_edge, tied), tried.x, jnp.nan)
    others = jnp.append(others, jnp.stack([jnp.nanmin(plateau), jnp.nanmax(plateau)]))
    near = seen.x[jnp.clip(jnp.searchsorted(seen.x, tried.x[index]) + np.array([-50, 50]), 0, len(seen.x) - 1)]
    return index, jnp.where(jnp.abs(others - tried.x[index]) > 1e-3 * (near[1] - near[0]), others, jnp.nan)


def _search(
    selection: Selection, method: str, setting: Setting, problem: Problem, within: Array, quantile: Quantile
) -> tuple[Best, Fields, Array]:
    """One study's best threshold and its fields; and the search's ends with the greatest slack between them."""
    look = jax.vmap(partial(_look, selection, setting, problem))
    x = _start(setting, within)
    seen = look(x)
    undefined = jnp.isnan(seen.score + seen.slack)
    kept = jnp.argsort(undefined, stable=True)[jnp.minimum(jnp.arange(len(x)), jnp.sum(~undefined) - 1)]
    seen = _Seen(*(column[kept] for column in seen))
    points, kinds = _candidates(look, seen)
    tried = look(points)
    index, others = _choose(seen, tried, kinds)
    has_answer = jnp.any((seen.slack >= 0) & ~undefined[kept])
    best = _Seen(*(jnp.where(has_answer, column[index], jnp.nan) for column in tried))

    def condition(moved: Setting) -> Array:
        constrained = whole_curve.value_at(selection.measures[-1].function, moved)
        gradient = whole_curve.gradient_at(selection.measures[0].function, moved)
        return jnp.where(kinds[index] == BINDING, constrained, gradient)

    there = setting.at(best.x)
    fields = whole_curve.fields(method, there, whole_curve.root_expansion(condition, there), quantile)
    kind = jnp.where((kinds[index] == PEAK) & ~jnp.isfinite(fields.u_combined), FLAT, kinds[index])
    answer = Best(best.x, kind, problem.sense * best.score, best.se, best.sp, others)
    return answer, fields, jnp.stack([x[0], x[-1], jnp.where(undefined.all(), jnp.nan, seen.slack.max())])


def _best_of_draws(
    selection: Selection, count: int, setting: Setting, problem: Problem, u: Array, low: Array, high: Array, seed: Array
) -> list[Array]:
    """The best threshold in each draw, of the sampling errors, of the assay's and of both.

    A draw chooses among thresholds that crowd about the estimate's. Its error on the measured value moves them.
    """
    x = _start(setting, jnp.stack([low, high]))
    near = setting.x + u * np.sinh(np.linspace(-2.8, 2.8, 256))
    points = jnp.clip(jnp.append(near, x[np.linspace(0, len(x) - 1, 64).astype(int)]), low, high)

    def best_of(drawn: Setting) -> Array:
        score, slack = _judged(selection, attributes.replace(drawn.at(points), x=points + drawn.x - setting.x), problem)
        score = jnp.where((slack >= 0) & ~jnp.isnan(score), score, -jnp.inf)
        return jnp.where(jnp.isinf(score.max()), jnp.nan, points[score.argmax()])

    parts = simulation.draw_parts(setting, montecarlo.batch_key(seed), count)
    parts = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (count,)), parts)
    # A few hundred draws at a time, as each one spreads over a whole curve.
    return [jax.lax.map(best_of, part, batch_size=250) for part in parts]


class FamilySearch(Searcher):
    """The search along two families' smooth curve."""

    most_points = 100_000
    resamples = False

    def _search(self, request: Request, problem: Problem) -> tuple[Best, Solution]:
        setting = request.grid.setting()
        selection = request.selection
        run = request.simulation
        method = "calibrated" if run else request.method  # Monte Carlo starts from that answer
        task = Task(("best threshold", selection, method), partial(_search, selection, method), quick_to_compile=True)
        ends = np.full(2, np.nan) if self.within is None else self.within
        best, fields, searched = at_each_point(task, (setting, problem), ends, fit_quantile(request.level))
        if np.isnan(best.threshold).all():
            low, high, slack = searched.reshape(-1, 3)[0]
            raise unreachable(request, Problem(*(np.ravel(part)[0] for part in problem)), low, high, slack)
        if run is None or best.is_open.all():
            return best, Solution(fields)
        of_draws = partial(_best_of_draws, selection, run.batch_size)
        batch = Task(("best of draws", selection, run.batch_size), of_draws, quick_to_compile=True)
        value = np.where(best.is_open, np.nan, best.threshold)
        varying = setting.at(best.threshold), problem, fields.u_combined, searched[..., 0], searched[..., 1]
        (summary,) = montecarlo.simulate(
            run, request.level, lambda seed: [montecarlo.Draws(value, *at_each_point(batch, varying, seed, block=1))]
        )
        return best, Solution.of_draws(summary, run)
