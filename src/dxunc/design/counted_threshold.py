"""A counted best threshold's range, and its optimism, by repeating the choice in bootstrap resamples.

A rate's optimism is the mean, over the resamples, of the rate in the resample less the rate in the study, both at the
resample's threshold (Efron, JASA 78, 1983). A counted quantile has no useful gradient, so the engine's errors do
not serve here.
"""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.special import stdtrit

from dxunc import checks
from dxunc.checks import Floats
from dxunc.design.answer import Solution
from dxunc.design.counted_curve import groups_of
from dxunc.design.counted_search import NOT_CORRECTED, CountedRates, Search
from dxunc.design.goal import EDGE, PEAK, Best, Problem, Searcher
from dxunc.design.points import Indices, at_one_point, flat, group_sizes
from dxunc.design.reported import by_assay
from dxunc.design.resampling import ResampledCells
from dxunc.grid.kernel import Task, call
from dxunc.model.direction import POSITIVE
from dxunc.model.parameters import PREFIX
from dxunc.model.setting import Setting
from dxunc.propagation.intervals import Fields
from dxunc.questions.curve_supply import effective_shares
from dxunc.results.describe import with_unit
from dxunc.results.request import Request
from dxunc.text.doubt import Doubt
from dxunc.text.wording import option

_FEWEST_TO_RESAMPLE = 20
_MOST_THRESHOLDS = 1024
_MOST_WORK = 2**21  # resamples times thresholds
_MOST_DRAWN = 2**25  # resamples times the results that each one draws singly


class _Resamples(NamedTuple):
    """A block of resamples, a row for each, with the prevalence and the scores of the parameters that each drew."""

    rates: CountedRates
    prevalence: Floats | None  # None if it is exact
    scores: dict[str, Any]


class _Bootstrap:
    """The resamples of one search. They choose among the thresholds `kept`."""

    def __init__(self, search: Search) -> None:
        self.search = search
        self.study = search.study
        self.setting = search.setting
        self.kept = self._shortlist()
        self.keys = search.keys[self.kept]
        self.cells = ResampledCells(search.reported, self.keys, search.sizes)

    def _shortlist(self) -> Indices:
        """All thresholds; or of many, some along the whole curve and most near the best."""
        count = len(self.search.keys)
        best = self.search.index
        if count <= _MOST_THRESHOLDS:
            return np.arange(count)
        along = np.sum([np.cumsum(cells.sum(axis=0))[:-1] / cells.sum() for cells in self.search.cells], axis=0)
        half = _MOST_THRESHOLDS // 2 - 1
        near = along[best] + np.sinh(np.linspace(-1, 1, half) * np.arcsinh(2 * count)) / count
        places = np.searchsorted(along, np.append(near, np.linspace(0, 2, half)), "right") - 1
        return np.union1d(np.maximum(places, 0), [best, count - 1])

    def _prevalence_error(self) -> tuple[float, float] | None:
        """The two shapes of a beta distribution with the prevalence's own variance, unless that is exact.

        A prevalence r with the variance w r (1 - r) has the shapes r (1 / w - 1) and (1 - r) (1 / w - 1).
        """
        r = float(self.setting.prevalence)
        weight = float(1 / self.setting.prevalence_n + self.setting.prevalence_u**2 / (r * (1 - r)))
        return (r * (1 / weight - 1), (1 - r) * (1 / weight - 1)) if weight else None

    def _resample(self, count: int, rng: np.random.Generator) -> _Resamples:
        drawn = self.cells.resample(count, rng)
        shapes = self._prevalence_error()
        prevalence = None
        if shapes and self.study.design is not None and self.study.prevalence is None:
            ill, well = (cells.sum(axis=(1, 2)) for cells in drawn)
            prevalence = (ill / np.maximum(ill + well, 1e-300))[:, None]
        elif shapes:
            prevalence = rng.beta(*shapes, (count, 1))
        scores = {PREFIX + name: rng.standard_normal((count, 1)) for name in self.setting.parameters.errors}
        return _Resamples(CountedRates.of(drawn, self.study.is_strict), prevalence, scores)

    def _choose(self, block: _Resamples) -> tuple[Floats, Floats, Floats]:
        """Each resample's best threshold, if it has one, and by how much its Se and its Sp there exceed the study's."""
        allowed = self.search.allowed[self.kept]
        study = self.search.contest
        contest = self.search.hold_contest(block.rates, self.keys, allowed, block.prevalence, block.scores)
        rows = np.flatnonzero(contest.feasible().any(axis=-1))
        chosen = contest.winner()[rows]
        se_excess = contest.se[rows, chosen] - study.se[self.kept[chosen]]
        sp_excess = contest.sp[rows, chosen] - study.sp[self.kept[chosen]]
        return self.keys[chosen], se_excess, sp_excess

    def _remeasured(self, rng: np.random.Generator) -> float:
        """The SD of the chosen threshold if the same patients were measured again, where the assay is imprecision."""
        assay = self.setting.assay
        if assay.acts_on != "each" or not (assay.b0 or assay.b1):
            return 0.0
        persons = effective_shares(self.study)[0].ravel() * self.search.sizes
        count = int(np.clip(2**23 // persons.sum(), 16, 500))
        rates = CountedRates.of(self.cells.remeasure(assay, persons, count, rng), self.study.is_strict)
        contest = self.search.hold_contest(rates, self.keys, self.search.allowed[self.kept])
        chosen = self.keys[contest.winner()[contest.feasible().any(axis=-1)]]
        return float(np.std(chosen - chosen[0])) if len(chosen) else 0.0

    def run(self, best: Best, draws: int, seed: int, last: dict[Any, list[_Resamples]]) -> tuple[Best, Solution]:
        """The best threshold with its corrected rates, and its uncertainty.

        `last` holds the resamples of the search before, which serve this one too if only the goal differs.
        """
        rng = np.random.default_rng(checks.whole("seed", seed, 0, 2**63 - 1))
        least = math.ceil(20 / (1 - self.search.request.level) - 1e-6)
        affordable = min(_MOST_WORK // len(self.kept), _MOST_DRAWN // self.cells.work)
        count = min(checks.whole("draws", draws, least), max(affordable, least))
        block = max(min(2**17 // len(self.kept), 2**21 // self.cells.work), 1)
        results = (group.results for group in groups_of(self.search.reported.study))
        key = *results, *self.search.sizes, self.kept.tobytes(), self._prevalence_error()
        if key not in last:
            last.clear()
            last[key] = [self._resample(min(block, count - i), rng) for i in range(0, count, block)]
        chosen, se_excess, sp_excess = np.concatenate([self._choose(resamples) for resamples in last[key]], axis=1)
        se = np.clip([best.se - se_excess.sum() / max(len(chosen), 1)], 0, 1)
        sp = np.clip([best.sp - sp_excess.sum() / max(len(chosen), 1)], 0, 1)
        score, _ = self.search.judged(se, sp, self.search.keys[[self.search.index]])
        best = best._replace(corrected=self.search.problem.sense * score[0], corrected_se=se[0], corrected_sp=sp[0])
        is_clustered = self.study.design is not None and "cluster" in self.study.design.columns
        method = f"bootstrap ({count:,} resamples{' of whole clusters' if is_clustered else ''}, seed {seed})"
        fields = self._fields(chosen, self._remeasured(rng.spawn(1)[0]))
        return best, Solution(fields, notes=self._notes(len(chosen) / count), method=method)

    def _fields(self, chosen: Floats, remeasured: float) -> Fields:
        """The resamples' central range. An error that all results share moves the threshold by as much."""
        key = self.search.keys[self.search.index]
        level = self.search.request.level
        chosen = np.append(chosen, key)
        ends = np.quantile(chosen, [(1 - level) / 2, (1 + level) / 2], method="inverted_cdf")
        neighbours = [] if self.study.categories is not None else [self.search.neighbour(end) for end in ends]
        low = min(key, *ends, *neighbours)
        high = max(key, *ends, *neighbours)
        u = float(np.std(chosen - key))
        task = Task("shared error", Setting.shared_error, unoptimised=True)
        shared, shared_dof = map(float, call(task, self.setting.at(self.study.sign * key)))
        if self.setting.another_assay is not None:
            shared *= float(self.setting.another_assay.gain)
        dof = math.inf
        if shared:
            offset = stdtrit(shared_dof, (1 + level) / 2) * shared
            low = key - math.hypot(key - low, offset)
            high = key + math.hypot(high - key, offset)
            dof = shared_dof * (1 + (u / shared) ** 2) ** 2  # Welch and Satterthwaite
        imprecision = min(remeasured, u)
        lower, upper = np.sort(self.study.sign * np.r_[low, high]) + 0.0
        return Fields(
            value=self.study.sign * key + 0.0,
            u_sampling=math.sqrt(u**2 - imprecision**2),
            u_measurement=math.hypot(imprecision, shared),
            u_combined=math.hypot(u, shared),
            dof=dof,
            lower=lower,
            upper=upper,
        )

    def _notes(self, answered: float) -> tuple[Doubt, ...]:
        """`answered` is the share of the resamples that had a best threshold."""
        notes = [Doubt("passed_over", self.search.passed_over)] if self.search.passed_over else []
        if answered < 0.95:
            lost = (
                f"The constraint is only just met: in {100 * (1 - answered):.0f} % of the resamples no threshold meets "
                "it. The threshold's range and the correction are those of the others."
            )
            notes.append(Doubt("lost_resamples", lost))
        if (fewest := min(self.search.sizes)) < _FEWEST_TO_RESAMPLE:
            few = f"Resamples of a group of only {fewest:.0f} vary too little, so the threshold's range is too narrow."
            notes.append(Doubt("few_to_resample", few))
        key = self.search.keys[self.search.index]
        if self.study.categories is None and (neighbour := self.search.neighbour(key)) != key:
            threshold, other = (with_unit(self.study.sign * x, self.study.unit) for x in (key, neighbour))
            same = (
                f"A result {POSITIVE[self.study.direction]} {threshold} is positive. Any threshold between that and "
                f"the next result, {other}, gives the same counts."
            )
            notes.append(Doubt("same_counts", same))
        return tuple(notes)


def _check_sizes(request: Request, sizes: Floats) -> None:
    """Refuse other sizes under a sampling design, whether an axis or the study itself gives them."""
    study = request.grid.study
    if study.design is not None and not np.allclose(sizes.T, [group.results.total for group in groups_of(study)]):
        raise ValueError(
            "The best threshold under a sampling design takes no other sizes than the study's: its bootstrap draws the "
            f"study's own clusters. Leave out {option('n')}, and the groups' sizes."
        )


@dataclass(frozen=True)
class CountedSearch(Searcher):
    """The search among one study's own results, a point at a time. Every point has the same seed."""

    _last_resamples: dict[Any, list[_Resamples]] = field(default_factory=dict)

    most_points = 10_000
    resamples = True

    def _search(self, request: Request, problem: Problem) -> tuple[Best, Solution]:
        count = request.grid.size
        limits = flat(request, problem.limit)
        sizes = group_sizes(request)
        _check_sizes(request, sizes)
        bests = [Best(math.nan, PEAK, math.nan, math.nan, math.nan, np.empty(0), *NOT_CORRECTED)] * count
        solutions = [Solution(Fields(*[math.nan] * 7))] * count
        errors = []
        for reported, points in by_assay(request):
            for i in points[np.lexsort(sizes[:, points])]:  # those that can share their resamples follow each other
                one = Search(at_one_point(request, i), reported, problem._replace(limit=float(limits[i])), self.within)
                if error := one.failure():
                    errors.append(error)
                    continue
                bests[i] = one.best()
                if bests[i].kind != EDGE and self.draws is not None:
                    bests[i], solutions[i] = _Bootstrap(one).run(bests[i], self.draws, self.seed, self._last_resamples)
        if len(errors) == count:
            raise errors[0]
        return _on_grid(request, bests, solutions)


def _on_grid(request: Request, bests: list[Best], solutions: list[Solution]) -> tuple[Best, Solution]:
    """The points' answers as arrays. A grid tells each kind of note once, as the first point that has it does."""
    most = max(len(best.alternatives) for best in bests)
    bests = [best._replace(alternatives=np.append(best.alternatives, [np.nan] * most)[:most]) for best in bests]
    stacked = partial(jax.tree.map, lambda *parts: np.reshape(parts, (*request.grid.shape, *np.shape(parts[0]))))
    notes = {Doubt.of(note).kind: note for solution in solutions[::-1] for note in solution.notes}
    if request.grid.axes:
        notes.pop("same_counts", None)
    method = next((solution.method for solution in solutions if solution.method), "counted")
    fields = stacked(*(solution.fields for solution in solutions))
    return stacked(*bests), Solution(fields, notes=tuple(notes.values()), method=method)
