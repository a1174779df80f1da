"""The best threshold among a study's own results, its bootstrap range, and what it does for results it has not seen.

Thresholds and results are held as the keys of `resampling`: a higher key is always a stricter threshold.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from scipy.special import stdtrit

from dxunc import checks
from dxunc.checks import Floats
from dxunc.design.answer import Solution
from dxunc.design.counted_curve import distinct_results
from dxunc.design.counted_summaries import by_assay, effective_shares, group_sizes
from dxunc.design.goal import BINDING, EDGE, PEAK, Best, Problem, unreachable
from dxunc.design.points import Indices, Mask, at_each_point, flat, numbers
from dxunc.design.reported import Reported
from dxunc.design.resampling import Cells, decided
from dxunc.grid.fingerprint import Selection
from dxunc.grid.kernel import Task, call
from dxunc.model.arguments import Rates
from dxunc.model.parameters import PREFIX, Parameters
from dxunc.model.setting import Setting
from dxunc.propagation.intervals import Fields
from dxunc.propagation.region import Scores
from dxunc.results.describe import with_unit
from dxunc.results.request import Request
from dxunc.text.doubt import Doubt

_ROUNDING = 1e-12
_MOST_OPEN = 0.05
"""A threshold is passed over if censoring leaves more than this share of a group undecided there."""
_FEWEST_TO_RESAMPLE = 20
_MOST_THRESHOLDS = 1024
_MOST_WORK, _MOST_DRAWN = 2**21, 2**25
"""Resamples times thresholds, and times the results that each one draws singly."""


def _rate(counts: Floats, row: int) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.asarray(counts[row] / (counts[0] + counts[1]))


class _Rates(NamedTuple):
    """Se and Sp at each threshold, and whether it is one of the results."""

    se: Floats
    sp: Floats
    observed: Mask

    @classmethod
    def of(cls, cells: list[Floats]) -> "_Rates":
        observed = (cells[0] + cells[1])[..., 1:, 1:].sum(axis=-2) > 0
        observed[..., -1] = True
        return cls(_rate(decided(cells[0]), 0), _rate(decided(cells[1]), 1), observed)


def _judge(
    selection: Selection, se: Array, sp: Array, prevalence: Array, given: Parameters, scores: Scores, problem: Problem
) -> tuple[Array, Array]:
    rates = Rates(se, 1 - se, sp, 1 - sp, prevalence, given.at(scores))
    return problem.judge(*(selection.measures[i].function(rates) + 0 * se for i in (0, -1)))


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

    def winner(self) -> Indices:
        """The best feasible threshold. Ties go to the greatest Se + Sp, and then to the middle one."""
        finalists = self._replace(score=self.se + self.sp).tied(self.tied(self.feasible()))
        passed = np.cumsum(finalists, axis=-1)
        return np.argmax(2 * passed >= passed[..., -1:], axis=-1)


class _Resamples(NamedTuple):
    """A block of resamples, a row for each. `left` has how the results that each left out fall at each threshold."""

    rates: _Rates
    left: Floats
    prevalence: Floats | None  # None if it is exact
    scores: dict[str, Any]


class _Search:
    """A search among the results at one point of a grid. Each is the threshold at which it is just positive."""

    def __init__(self, request: Request, reported: Reported, problem: Problem, within: Floats | None) -> None:
        self.request, self.reported, self.problem, self.study = request, reported, problem, request.grid.study
        self.setting = numbers(request)
        self.sizes = [float(self.setting.diseased.n), float(self.setting.nondiseased.n)]
        self.sign, self.is_bounded = 1 if self.study.direction == "higher" else -1, within is not None
        self.results = keys = (self.sign * distinct_results(reported.study))[:: self.sign]
        if within is None:  # one more, at which no result is positive
            self.keys = np.append(keys, keys[-1] + (np.median(np.diff(keys)) if len(keys) > 1 else abs(keys[0]) or 1))
        else:
            low, high = np.sort(self.sign * within)
            self.keys = np.append(keys[(keys >= low) & (keys < high)], high)
        self.cells = cells = Cells(reported, self.keys, self.sizes).counts
        open_share = np.max([1 - decided(own).sum(axis=0) / own.sum() for own in cells], axis=0)
        self.allowed = open_share <= max(_MOST_OPEN, open_share.min()) + 1e-9
        everywhere = self._contest(_Rates.of(cells), self.keys, np.ones_like(self.allowed))
        self.contest = everywhere._replace(running=everywhere.running & self.allowed)
        # Only the results that a threshold decides can say that it might have been the better one.
        rivals = everywhere.tied(everywhere.feasible())
        self.passed_over = "" if (rivals & self.allowed).any() or not rivals.any() else self._rivals(rivals)
        self.index = int(self.contest.winner())

    def failure(self) -> ValueError | None:
        """The error if no threshold will do."""
        if self.contest.feasible().any():
            return None
        slack = np.max(self.contest.slack, where=self.contest.running, initial=-np.inf)
        low, high = np.sort(self.sign * self.keys[[0, -1]])
        error = unreachable(self.request, self.problem, low, high, slack)
        return ValueError(f"{error} {self.passed_over}".strip())

    def _rivals(self, rivals: Mask) -> str:
        return (
            f"A threshold of {with_unit(self.sign * self.keys[rivals][0], self.study.unit)} may be better, but was "
            f"passed over: censoring leaves more than {100 * _MOST_OPEN:g} % of a group undecided there."
        )

    def _judged(
        self, se: Floats, sp: Floats, keys: Floats, prevalence: Floats | None = None, scores: Scores | None = None
    ) -> tuple[Floats, Floats]:
        thresholds: Any = self.sign * keys
        selection, parameters = self.request.selection, self.setting.at(thresholds).parameters
        prevalences = self.setting.prevalence + np.zeros(1) if prevalence is None else prevalence
        arguments = se, sp, prevalences, parameters, scores or {}
        task = Task(("counted", selection), partial(_judge, selection))
        return at_each_point(task, arguments, self.problem, block=2**15)

    def _contest(self, rates: _Rates, keys: Floats, allowed: Mask, *drawn: Any) -> _Contest:
        se, sp, observed = rates
        score, slack = self._judged(se, sp, keys, *drawn)
        defined = ~(np.isnan(se + sp) | np.isnan(score) | np.isnan(slack))
        return _Contest(se, sp, score, slack, allowed & observed & defined)

    def best(self) -> Best:
        contest, i = self.contest, self.index
        se, sp = float(contest.se[i]), float(contest.sp[i])
        kind = PEAK if contest.tied(contest.running)[i] else BINDING
        if (se, sp) in ((0, 1), (1, 0)) or (self.is_bounded and kind == PEAK and i in (0, len(self.keys) - 1)):
            kind = EDGE
        # A tie that is no better in either rate is no alternative.
        others = contest.tied(contest.feasible()) & ((contest.se > se) | (contest.sp > sp))
        threshold, optimum = self.sign * self.keys[i] + 0.0, self.problem.sense * contest.score[i]
        return Best(threshold, kind, optimum, se, sp, self.sign * self.keys[others], *[math.nan] * 3)

    def _shortlist(self) -> Indices:
        """The thresholds that resamples choose among: all, or some along the whole curve and most near the best."""
        if len(self.keys) <= _MOST_THRESHOLDS:
            return np.arange(len(self.keys))
        along = np.sum([np.cumsum(own.sum(axis=0))[:-1] / own.sum() for own in self.cells], axis=0)
        finest, half = 1 / len(self.keys), _MOST_THRESHOLDS // 2 - 1
        near = along[self.index] + finest * np.sinh(np.linspace(-1, 1, half) * np.arcsinh(2 / finest))
        found = np.searchsorted(along, np.append(near, np.linspace(0, 2, half)), "right") - 1
        return np.union1d(np.maximum(found, 0), [self.index, len(self.keys) - 1])

    def _prevalence_error(self) -> tuple[float, float] | None:
        """The two shapes of a beta distribution with the prevalence's own variance, unless that is exact."""
        r = float(self.setting.prevalence)
        weight = float(1 / self.setting.prevalence_n + self.setting.prevalence_u**2 / (r * (1 - r)))
        return (r * (1 / weight - 1), (1 - r) * (1 / weight - 1)) if weight else None

    def _resample(self, cells: Cells, count: int, rng: np.random.Generator) -> _Resamples:
        (drawn, left), prevalence = cells.resample(count, rng), None
        if self.study.design is not None and self.study.prevalence is None and "prior" not in self.request.grid.fixed:
            ill, well = (own.sum(axis=(1, 2)) for own in drawn)
            prevalence = (ill / np.maximum(ill + well, 1e-300))[:, None]
        elif shapes := self._prevalence_error():
            prevalence = rng.beta(*shapes, (count, 1))
        scores = {PREFIX + name: rng.standard_normal((count, 1)) for name in self.setting.parameters.errors}
        return _Resamples(_Rates.of(drawn), np.array([decided(own) for own in left]), prevalence, scores)

    def _choose(self, block: _Resamples, kept: Indices) -> tuple[Indices, Floats]:
        """Each resample's best threshold, if it has one, and how the results that it left out fall there."""
        contest = self._contest(block.rates, self.keys[kept], self.allowed[kept], block.prevalence, block.scores)
        rows = np.flatnonzero(contest.feasible().any(axis=-1))
        chosen = contest.winner()[rows]
        return chosen, block.left[..., rows, chosen].sum(axis=-1)

    def _remeasured(self, cells: Cells, kept: Indices, rng: np.random.Generator) -> float:
        """The SD of the chosen threshold if the same patients were measured again, where the assay is imprecision."""
        assay = self.setting.assay
        if assay.acts_on != "each" or not (assay.b0 or assay.b1):
            return 0.0
        persons = effective_shares(self.study)[0].ravel() * self.sizes
        count = int(np.clip(2**23 // persons.sum(), 16, 500))
        rates = _Rates.of(cells.remeasure(assay, persons, count, rng))
        contest = self._contest(rates, self.keys[kept], self.allowed[kept])
        chosen = self.keys[kept][contest.winner()[contest.feasible().any(axis=-1)]]
        return float(np.std(chosen - chosen[0])) if len(chosen) else 0.0

    def _before(self, key: float) -> float:
        """The result next below a key. Every threshold in between gives the same counts."""
        return float(self.results[max(int(np.searchsorted(self.results, key)) - 1, 0)])

    def uncertainty(
        self, best: Best, draws: int, seed: int, last: dict[Any, list[_Resamples]]
    ) -> tuple[Best, Solution]:
        """Repeat the choice in resamples, and try each one's on the results that it left out.

        `last` holds the resamples of the point before, which serve this one too if only the goal differs.
        """
        kept, rng = self._shortlist(), np.random.default_rng(checks.whole("seed", seed, 0, 2**63 - 1))
        cells = Cells(self.reported, self.keys[kept], self.sizes)
        least = math.ceil(20 / (1 - self.request.level) - 1e-6)
        affordable = min(_MOST_WORK // len(kept), _MOST_DRAWN // cells.work)
        count = min(checks.whole("draws", draws, least), max(affordable, least))
        block = max(min(2**17 // len(kept), 2**21 // cells.work), 1)
        if (key := (*self.sizes, kept.tobytes(), self._prevalence_error())) not in last:
            last.clear()
            last[key] = [self._resample(cells, min(block, count - i), rng) for i in range(0, count, block)]
        parts = [self._choose(own, kept) for own in last[key]]
        chosen = self.keys[kept][np.concatenate([own for own, _ in parts])]
        se, sp = (_rate(own, row)[None] for row, own in enumerate(np.sum([own for _, own in parts], axis=0)))
        optimum = self.problem.sense * self._judged(se, sp, self.keys[[self.index]])[0]
        whole = " of whole clusters" * (self.study.design is not None and "cluster" in self.study.design.columns)
        method = f"bootstrap ({count:,} resamples{whole}, seed {seed})"
        fields = self._fields(chosen, self._remeasured(cells, kept, rng.spawn(1)[0]))
        best = best._replace(corrected=optimum[0], corrected_se=se[0], corrected_sp=sp[0])
        return best, Solution(fields, None, self._warnings(len(chosen) / count), self._notes(), method)

    def _fields(self, chosen: Floats, remeasured: float) -> Fields:
        """The resamples' central range. An error that all results share moves the threshold by as much."""
        key, level, another = self.keys[self.index], self.request.level, self.setting.another_assay
        chosen = np.append(chosen, key)
        low, high = np.quantile(chosen, [(1 - level) / 2, (1 + level) / 2], method="inverted_cdf")
        low = low if self.study.categories is not None else self._before(low)
        task = Task("shared error", Setting.shared_error, unoptimised=True)
        shared, dof = map(float, call(task, self.setting.at(self.sign * key)))
        shared *= 1 if another is None else float(another.gain)
        low, high, u = min(low, key), max(high, key), float(np.std(chosen - key))
        if shared:
            offset = stdtrit(dof, (1 + level) / 2) * shared
            low, high = key - math.hypot(key - low, offset), key + math.hypot(high - key, offset)
        own, dof = min(remeasured, u), dof * (1 + (u / shared) ** 2) ** 2 if shared else math.inf
        parts = math.sqrt(u * u - own * own), math.hypot(own, shared), math.hypot(u, shared)
        return Fields(self.sign * key + 0.0, *parts, dof, *np.sort(self.sign * np.r_[low, high]) + 0.0)

    def _warnings(self, answered: float) -> tuple[Doubt, ...]:
        """`answered` is the share of the resamples that had a best threshold."""
        found = [Doubt("passed_over", self.passed_over)] if self.passed_over else []
        if answered < 0.95:
            lost = (
                f"In {100 * (1 - answered):.0f} % of the resamples no threshold meets the constraint. They are left "
                "out, so the range is too narrow and the correction too small."
            )
            found.append(Doubt("lost_resamples", lost))
        return tuple(found)

    def _notes(self) -> tuple[Doubt, ...]:
        key, found = self.keys[self.index], []
        if (fewest := min(self.sizes)) < _FEWEST_TO_RESAMPLE:
            few = f"Resamples of a group of only {fewest:.0f} vary too little, so the threshold's range is too narrow."
            found.append(Doubt("few_to_resample", few))
        if self.study.categories is None and (before := self._before(key)) != key:
            threshold, neighbour = (with_unit(self.sign * own, self.study.unit) for own in (key, before))
            same = (
                f"A result at or {'above' if self.sign > 0 else 'below'} {threshold} is positive. Any threshold "
                f"between that and the next result, {neighbour}, gives the same counts."
            )
            found.append(Doubt("same_counts", same))
        return tuple(found)


def search(
    request: Request, problem: Problem, within: Floats | None, draws: int | None = None, seed: int = 0
) -> tuple[Best, Solution]:
    """The best threshold at each point of the grid, and with `draws` its uncertainty. Every point has the same seed."""
    grid, errors = request.grid, []
    overrides = {name: flat(request, own) for name, own in (grid.overrides() | {"constraint": problem.limit}).items()}
    if grid.study.design is not None and (given := overrides.keys() & {"n", "diseased_n", "nondiseased_n"}):
        raise ValueError(
            f"The best threshold under a sampling design takes no {min(given)}: its bootstrap draws the study's own "
            "clusters. Leave it out."
        )
    bests = [Best(math.nan, PEAK, math.nan, math.nan, math.nan, np.empty(0), *[math.nan] * 3)] * grid.size
    solutions = [Solution(Fields(*[math.nan] * 7))] * grid.size
    sizes = group_sizes(request)
    for reported, points in by_assay(request, numbers(request).another_assay):
        resamples: dict[Any, list[_Resamples]] = {}
        for i in points[np.lexsort(sizes[:, points])]:  # those that can share their resamples follow each other
            fixed = {name: float(own[i]) for name, own in overrides.items()}
            point = replace(request, grid=replace(grid, fixed=fixed, axes={}, along=()))
            one = _Search(point, reported, problem._replace(limit=fixed["constraint"]), within)
            if error := one.failure():
                errors.append(error)
                continue
            bests[i] = one.best()
            if bests[i].kind != EDGE and draws is not None:
                bests[i], solutions[i] = one.uncertainty(bests[i], draws, seed, resamples)
    if len(errors) == grid.size:
        raise errors[0]
    most = max(len(own.alternatives) for own in bests)
    bests = [own._replace(alternatives=np.append(own.alternatives, [np.nan] * most)[:most]) for own in bests]
    stacked = partial(jax.tree.map, lambda *own: np.reshape(own, (*grid.shape, *np.shape(own[0]))))
    # A grid tells each kind of doubt once, as the first point that has it does.
    warnings = {Doubt.of(doubt).kind: doubt for own in solutions[::-1] for doubt in own.warnings}
    notes = {Doubt.of(doubt).kind: doubt for own in solutions[::-1] for doubt in own.notes}
    if grid.axes:
        notes.pop("same_counts", None)
    method = next((own.method for own in solutions if own.method), "counted")
    fields = stacked(*(own.fields for own in solutions))
    return stacked(*bests), Solution(fields, None, tuple(warnings.values()), tuple(notes.values()), method)
