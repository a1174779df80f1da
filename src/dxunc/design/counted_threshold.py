"""The best threshold among a study's own results, its bootstrap range, and what it does for results it has not seen.

Results are held as keys, which are negated if lower ones are positive: a higher key is always a stricter threshold.
A group is held as cells. Cell (side, i) counts the results censored below, measured, or censored above (side 0, 1,
2) whose own key lies between thresholds i - 1 and i.
"""

import math
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray
from scipy.special import stdtrit

from dxunc import checks
from dxunc.checks import Floats
from dxunc.design.answer import Solution, search_range
from dxunc.design.counted_curve import distinct_results, elementwise, groups_of
from dxunc.design.goal import Best, Goal, Problem
from dxunc.grid.fingerprint import Selection
from dxunc.grid.kernel import Task, call
from dxunc.model.arguments import Rates
from dxunc.model.assay import Assay
from dxunc.model.empirical import Empirical
from dxunc.model.setting import Setting
from dxunc.propagation.autodiff import Real, pointwise
from dxunc.propagation.intervals import Fields
from dxunc.results.describe import with_unit
from dxunc.results.request import Request

Mask = NDArray[np.bool_]

_ROUNDING = 1e-12
_MOST_OPEN = 0.05
"""A threshold is passed over if censoring leaves more than this share of a group undecided there."""
_FEWEST_TO_RESAMPLE = 20
_MOST_THRESHOLDS = 1024
_MOST_WORK = 2**21
"""Resamples times thresholds. With the most thresholds, that is still 2,048 resamples."""


def _cells(group: Empirical, keys: Floats, sign: int) -> Floats:
    own, side = sign * group.values, sign * group.censored.astype(int)
    index = np.searchsorted(keys, own, "right")
    index[side < 0] = np.searchsorted(keys, own[side < 0], "left")  # "<5" is negative at a threshold of 5
    counts = group.counts * (group.n / group.results.total)
    return np.bincount((side + 1) * (len(keys) + 1) + index, counts, 3 * (len(keys) + 1)).reshape(3, -1).astype(float)


def _decided(cells: Floats) -> Floats:
    """The numbers of positive and of negative results at each threshold, along a new first axis."""
    below, measured, above = np.moveaxis(cells, -2, 0)
    positive = np.cumsum((measured + above)[..., :0:-1], axis=-1)[..., ::-1]
    return np.stack([positive, np.cumsum((measured + below)[..., :-1], axis=-1)])


def _rate(counts: Floats, row: int) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.asarray(counts[row] / (counts[0] + counts[1]))


def _judge(selection: Selection, se: Array, sp: Array, prevalence: Array, *problem: float) -> tuple[Array, Array]:
    rates = Rates(se, 1 - se, sp, 1 - sp, prevalence)
    objective, constrained = (pointwise(own.function, rates) + jnp.zeros_like(se) for own in selection.measures)
    return Problem(*problem).judge(objective, constrained)


class _Contest(NamedTuple):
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

    def winner(self) -> NDArray[np.intp]:
        """The best feasible threshold. Ties go to the greatest Se + Sp, and then to the middle one."""
        finalists = self._replace(score=self.se + self.sp).tied(self.tied(self.feasible()))
        passed = np.cumsum(finalists, axis=-1)
        return np.argmax(2 * passed >= passed[..., -1:], axis=-1)


class Corrected(NamedTuple):
    """The measure and the rates that the way of choosing the threshold attains on new results."""

    optimum: float = math.nan
    se: float = math.nan
    sp: float = math.nan


class CountedSearch:
    """A search among an empirical study's results. Each is the threshold at which it is just positive."""

    def __init__(self, request: Request, goal: Goal, within: tuple[float, float] | None) -> None:
        self.study, self.goal, self.setting = request.grid.study, goal, request.grid.setting()
        self.sign, self.is_bounded = 1 if self.study.direction == "higher" else -1, within is not None
        self.results = keys = (self.sign * distinct_results(self.study))[:: self.sign]
        if within is None:  # one more, at which no result is positive
            self.keys = np.append(keys, keys[-1] + (np.median(np.diff(keys)) if len(keys) > 1 else abs(keys[0]) or 1))
        else:
            low, high = np.sort(self.sign * search_range(within))
            self.keys = np.append(keys[(keys >= low) & (keys < high)], high)
        cells = self._groups(self.keys)
        open_share = np.max([1 - _decided(own).sum(axis=0) / own.sum() for own in cells], axis=0)
        self.allowed = open_share <= max(_MOST_OPEN, open_share.min()) + 1e-9
        everywhere = self._contest(cells, np.ones_like(self.allowed), self.setting.prevalence)
        self.contest = everywhere._replace(running=everywhere.running & self.allowed)
        # Only the results that a threshold decides can say that it might have been the better one.
        rivals = everywhere.tied(everywhere.feasible())
        self.passed_over = "" if (rivals & self.allowed).any() or not rivals.any() else self._rivals(rivals)
        if not self.contest.feasible().any():
            error = goal.unreachable(self.sign * self.keys, self.contest.slack[self.contest.running])
            raise ValueError(f"{error} {self.passed_over}".strip())
        self.index = int(self.contest.winner())

    def _rivals(self, rivals: Mask) -> str:
        return (
            f"A threshold of {with_unit(self.sign * self.keys[rivals][0], self.study.unit)} may be better, but was "
            f"passed over: censoring leaves more than {100 * _MOST_OPEN:g} % of a group undecided there."
        )

    def _groups(self, keys: Floats) -> list[Floats]:
        return [_cells(group, keys, self.sign) for group in groups_of(self.study)]

    def _judged(self, se: Floats, sp: Floats, prevalence: Floats | Real) -> list[Floats]:
        task = Task(("counted", self.goal.selection), partial(_judge, self.goal.selection))
        return elementwise(task, se, sp, prevalence, *self.goal.problem)

    def _contest(self, cells: list[Floats], allowed: Mask, prevalence: Floats | Real) -> _Contest:
        se, sp = (_rate(_decided(own), row) for row, own in enumerate(cells))
        score, slack = self._judged(se, sp, prevalence)
        observed = (cells[0] + cells[1])[..., 1:, 1:].sum(axis=-2) > 0
        observed[..., -1] = True
        return _Contest(se, sp, score, slack, allowed & observed & ~(np.isnan(score) | np.isnan(slack)))

    def best(self) -> Best:
        contest, i = self.contest, self.index
        se, sp = float(contest.se[i]), float(contest.sp[i])
        kind = "peak" if contest.tied(contest.running)[i] else "binding"
        if (se, sp) in ((0, 1), (1, 0)) or (self.is_bounded and kind == "peak" and i in (0, len(self.keys) - 1)):
            kind = "edge"
        # A tie that is no better in either rate is no alternative.
        others = contest.tied(contest.feasible()) & ((contest.se > se) | (contest.sp > sp))
        alternatives = tuple(np.sort(self.sign * self.keys[others]).tolist())
        optimum = float(self.goal.problem.sense * contest.score[i])
        return Best(float(self.sign * self.keys[i]) + 0.0, kind, optimum, se, sp, alternatives)

    def _shortlist(self) -> NDArray[np.intp]:
        """The thresholds that resamples choose among: all, or some along the whole curve and most near the best."""
        if len(self.keys) <= _MOST_THRESHOLDS:
            return np.arange(len(self.keys))
        along = np.sum([np.cumsum(own.sum(axis=0))[:-1] / own.sum() for own in self._groups(self.keys)], axis=0)
        finest, half = 1 / len(self.keys), _MOST_THRESHOLDS // 2 - 1
        near = along[self.index] + finest * np.sinh(np.linspace(-1, 1, half) * np.arcsinh(2 / finest))
        found = np.searchsorted(along, np.append(near, np.linspace(0, 2, half)), "right") - 1
        return np.union1d(np.maximum(found, 0), [self.index, len(self.keys) - 1])

    def _resample(
        self, cells: list[Floats], allowed: Mask, count: int, rng: np.random.Generator
    ) -> tuple[NDArray[np.intp], Floats]:
        """Each resample's best threshold, if it has one, and how the results that it left out fall there."""
        drawn = [_drawn(own, count, rng) for own in cells]
        contest = self._contest(drawn, allowed, _prevalences(self.setting, count, rng)[:, None])
        rows = np.flatnonzero(contest.feasible().any(axis=-1))
        chosen = contest.winner()[rows]
        # After w draws from a cell of c results, c (1 - 1 / c)^w of them are still left out, on average.
        left = (own * (1 - 1 / np.maximum(own, 1)) ** times for own, times in zip(cells, drawn, strict=True))
        return chosen, np.array([_decided(own)[:, rows, chosen].sum(axis=-1) for own in left])

    def _before(self, key: float) -> float:
        """The result next below a key. Every threshold in between gives the same counts."""
        return float(self.results[max(int(np.searchsorted(self.results, key)) - 1, 0)])

    def uncertainty(self, request: Request, draws: int, seed: int) -> tuple[Solution, Corrected]:
        """Repeat the choice in resamples of each group, and try each one's on the results that it left out."""
        kept, rng = self._shortlist(), np.random.default_rng(checks.whole("seed", seed, 0, 2**63 - 1))
        least = math.ceil(20 / (1 - request.level) - 1e-6)
        count = min(checks.whole("draws", draws, least), max(_MOST_WORK // len(kept), least))
        cells, block = self._groups(self.keys[kept]), 2**17 // len(kept)
        parts = [self._resample(cells, self.allowed[kept], min(block, count - i), rng) for i in range(0, count, block)]
        chosen = self.keys[kept][np.concatenate([own for own, _ in parts])]
        se, sp = (_rate(own, row) for row, own in enumerate(np.sum([own for _, own in parts], axis=0)))
        optimum = self.goal.problem.sense * self._judged(se, sp, self.setting.prevalence)[0]
        lost = f"In {100 * (1 - len(chosen) / count):.0f} % of the resamples no threshold meets the constraint. "
        lost += "They are left out, so the range is too narrow and the correction too small."
        return Solution(
            self._fields(chosen, request.level),
            warnings=tuple(filter(None, [self.passed_over, lost * (len(chosen) < 0.95 * count)])),
            notes=tuple(filter(None, [self._same_counts(), self._few()])),
            method=f"bootstrap ({count:,} resamples, seed {seed})",
        ), Corrected(float(optimum), float(se), float(sp))

    def _fields(self, chosen: Floats, level: float) -> Fields:
        """The resamples' central range. An offset of the assay moves the threshold by as much, and widens it."""
        key, assay = self.keys[self.index], self.setting.assay
        chosen = np.append(chosen, key)
        low, high = np.quantile(chosen, [(1 - level) / 2, (1 + level) / 2], method="inverted_cdf")
        low = low if self.study.categories is not None else self._before(low)
        u_m = float(call(Task("u_m", Assay.u, unoptimised=True), assay, self.sign * key))
        offset, u = stdtrit(assay.dof, (1 + level) / 2) * u_m, float(np.std(chosen - key))
        low, high = min(low, key), max(high, key)
        if offset:
            low, high = key - math.hypot(key - low, offset), key + math.hypot(high - key, offset)
        dof = assay.dof * (1 + (u / u_m) ** 2) ** 2 if u_m else math.inf
        return Fields(
            self.sign * key + 0.0, u, u_m, math.hypot(u, u_m), dof, *np.sort(self.sign * np.r_[low, high]) + 0.0
        )

    def _same_counts(self) -> str:
        key = self.keys[self.index]
        if self.study.categories is not None or (before := self._before(key)) == key:
            return ""
        side, threshold = "above" if self.sign > 0 else "below", with_unit(self.sign * key, self.study.unit)
        return (
            f"A result at or {side} {threshold} is positive. Any threshold between that and the next result, "
            f"{with_unit(self.sign * before, self.study.unit)}, gives the same counts."
        )

    def _few(self) -> str:
        if (fewest := min(group.n for group in groups_of(self.study))) >= _FEWEST_TO_RESAMPLE:
            return ""
        return f"Resamples of a group of only {fewest:g} vary too little, so the threshold's range is too narrow."


def _drawn(cells: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Resamples of a group, along a new first axis."""
    drawn, filled = np.zeros((count, *cells.shape)), cells > 0
    drawn[:, filled] = rng.multinomial(round(cells.sum()), cells[filled] / cells.sum(), count)
    return drawn


def _prevalences(setting: Setting, count: int, rng: np.random.Generator) -> Floats:
    """Draws of the prevalence, from a beta distribution with its own variance."""
    r = setting.prevalence
    weight = 1 / setting.prevalence_n + setting.prevalence_u**2 / (r * (1 - r))
    return rng.beta(r * (1 / weight - 1), (1 - r) * (1 / weight - 1), count) if weight else np.full(count, r)
