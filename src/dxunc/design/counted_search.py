"""The best threshold among a study's own results, at one point of a grid.

Thresholds and results are held as the keys of `resampling`: a higher key is always a stricter threshold.
"""

from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from jax import Array

from dxunc.checks import Floats
from dxunc.design.counted_curve import distinct_results
from dxunc.design.goal import BINDING, EDGE, PEAK, Best, Problem, unreachable
from dxunc.design.points import Indices, Mask, at_each_point, numbers
from dxunc.design.reported import Reported
from dxunc.design.resampling import ResampledCells, decided
from dxunc.grid.fingerprint import Selection
from dxunc.grid.kernel import Task
from dxunc.model.arguments import Rates
from dxunc.model.parameters import Parameters
from dxunc.propagation.region import Scores
from dxunc.results.describe import with_unit
from dxunc.results.request import Request

_ROUNDING = 1e-12

NOT_CORRECTED = (np.nan,) * 3
"""The corrected numbers of a `Best` before any bootstrap."""

_MOST_OPEN = 0.05
"""A threshold is passed over if censoring leaves more than this share of a group undecided there."""


class CountedRates(NamedTuple):
    """Se and Sp at each threshold, and whether it is one of the results."""

    se: Floats
    sp: Floats
    observed: Mask

    @classmethod
    def of(cls, cells: list[Floats], is_strict: bool) -> Self:
        """A result is the threshold at which it is just positive or, for a strict direction, just negative."""
        filled = (cells[0] + cells[1])[..., 1:, :].sum(axis=-2) > 0
        observed = filled[..., :-1] if is_strict else filled[..., 1:]
        observed[..., 0 if is_strict else -1] = True
        tp, fn = decided(cells[0])
        fp, tn = decided(cells[1])
        with np.errstate(invalid="ignore"):
            return cls(tp / (tp + fn), tn / (tn + fp), observed)


def _judge(
    selection: Selection, se: Array, sp: Array, prevalence: Array, given: Parameters, scores: Scores, problem: Problem
) -> tuple[Array, Array]:
    rates = Rates(se, 1 - se, sp, 1 - sp, prevalence, given.at(scores))
    return problem.judge(*(selection.measures[i].function(rates) + 0 * se for i in (0, -1)))


class Contest(NamedTuple):
    """The thresholds of a study or of its resamples, along the last axis, and those that are in the running."""

    se: Floats
    sp: Floats
    score: Floats
    slack: Floats
    running: Mask

    def tied(self, among: Mask) -> Mask:
        top = np.max(self.score, axis=-1, keepdims=True, where=among, initial=-np.inf)
        return among & (self.score >= top - _ROUNDING * np.where(np.isfinite(top), abs(top), 0))

    def feasible(self) -> Mask:
        return self.running & (self.slack >= -_ROUNDING)

    def winner(self) -> Indices:
        """The best feasible threshold. Ties go to the greatest Se + Sp, and then to the middle one."""
        finalists = self._replace(score=self.se + self.sp).tied(self.tied(self.feasible()))
        passed = np.cumsum(finalists, axis=-1)
        return np.argmax(2 * passed >= passed[..., -1:], axis=-1)


def _candidates(results: Floats, within: Floats | None, is_strict: bool) -> Floats:
    """The results as thresholds, and one more, so that none of them or all of them can be positive."""
    if within is None:
        gap = np.median(np.diff(results)) if len(results) > 1 else abs(results[0]) or 1
        return np.append(results[0] - gap, results) if is_strict else np.append(results, results[-1] + gap)
    low, high = np.sort(within)
    if is_strict:
        return np.append(low, results[(results > low) & (results <= high)])
    return np.append(results[(results >= low) & (results < high)], high)


class Search:
    """The study's own contest among the thresholds `keys`, and the `index` of its winner."""

    def __init__(self, request: Request, reported: Reported, problem: Problem, within: Floats | None) -> None:
        self.request = request
        self.reported = reported
        self.problem = problem
        self.study = study = request.grid.study
        self.setting = numbers(request)
        self.sizes = [float(self.setting.diseased.n), float(self.setting.nondiseased.n)]
        self.is_bounded = within is not None
        self.results = np.sort(study.sign * distinct_results(reported.study))
        self.keys = _candidates(self.results, None if within is None else study.sign * within, study.is_strict)
        self.cells = ResampledCells(reported, self.keys, self.sizes).counts
        open_share = np.max([1 - decided(cells).sum(axis=0) / cells.sum() for cells in self.cells], axis=0)
        self.allowed = open_share <= max(_MOST_OPEN, open_share.min()) + 1e-9
        rates = CountedRates.of(self.cells, study.is_strict)
        everywhere = self.hold_contest(rates, self.keys, np.ones_like(self.allowed))
        self.contest = everywhere._replace(running=everywhere.running & self.allowed)
        self.index = int(self.contest.winner())
        # Only the results that a threshold decides can say that it might have been the better one.
        rivals = everywhere.tied(everywhere.feasible())
        self.passed_over = "" if (rivals & self.allowed).any() or not rivals.any() else self._rivals(rivals)

    def failure(self) -> ValueError | None:
        """The error if no threshold will do."""
        if self.contest.feasible().any():
            return None
        slack = np.max(self.contest.slack, where=self.contest.running, initial=-np.inf)
        low, high = np.sort(self.study.sign * self.keys[[0, -1]])
        error = unreachable(self.request, self.problem, low, high, slack)
        return ValueError(f"{error} {self.passed_over}".strip())

    def _rivals(self, rivals: Mask) -> str:
        threshold = with_unit(self.study.sign * self.keys[rivals][0], self.study.unit)
        return (
            f"A threshold of {threshold} may be better, but was passed over: censoring leaves more than "
            f"{100 * _MOST_OPEN:g} % of a group undecided there."
        )

    def judged(
        self, se: Floats, sp: Floats, keys: Floats, prevalence: Floats | None = None, scores: Scores | None = None
    ) -> tuple[Floats, Floats]:
        """The score and the slack of these rates. A resample has its own prevalence, and scores of the parameters."""
        thresholds: Any = self.study.sign * keys
        selection = self.request.selection
        prevalences = self.setting.prevalence + np.zeros(1) if prevalence is None else prevalence
        arguments = se, sp, prevalences, self.setting.at(thresholds).parameters, scores or {}
        task = Task(("counted", selection), partial(_judge, selection))
        return at_each_point(task, arguments, self.problem, block=2**15)

    def hold_contest(self, rates: CountedRates, keys: Floats, allowed: Mask, *drawn: Any) -> Contest:
        score, slack = self.judged(rates.se, rates.sp, keys, *drawn)
        defined = ~(np.isnan(rates.se + rates.sp) | np.isnan(score) | np.isnan(slack))
        return Contest(rates.se, rates.sp, score, slack, allowed & rates.observed & defined)

    def best(self) -> Best:
        """The winner, not yet corrected."""
        contest = self.contest
        i = self.index
        se = float(contest.se[i])
        sp = float(contest.sp[i])
        kind = PEAK if contest.tied(contest.running)[i] else BINDING
        if (se, sp) in ((0, 1), (1, 0)) or (self.is_bounded and kind == PEAK and i in (0, len(self.keys) - 1)):
            kind = EDGE
        # A tie that is no better in either rate is no alternative.
        others = contest.tied(contest.feasible()) & ((contest.se > se) | (contest.sp > sp))
        threshold = self.study.sign * self.keys[i] + 0.0
        optimum = self.problem.sense * contest.score[i]
        return Best(threshold, kind, optimum, se, sp, self.study.sign * self.keys[others], *NOT_CORRECTED)

    def neighbour(self, key: float) -> float:
        """The next result on the side where every threshold up to it gives the same counts as this one."""
        if self.study.is_strict:
            return float(self.results.take(np.searchsorted(self.results, key, "right"), mode="clip"))
        return float(self.results.take(np.searchsorted(self.results, key) - 1, mode="clip"))
