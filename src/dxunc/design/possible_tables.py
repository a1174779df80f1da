"""The power of a study that will be counted: a sum over its possible 2 x 2 tables, by their binomial chances.

The engine gives each table's limits. Along one group's count of right results, the inner one, a search finds where a
goal begins or ends to be cleared, and the binomial tails there give the chance. The other group's count is summed over.
An error that all results share, as the calibration's is, moves both true rates, and is integrated over.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.special import bdtrc, betaincinv, gammaln, ndtr, softmax, xlog1py, xlogy

from dxunc.checks import Floats
from dxunc.design.basis import rates_at
from dxunc.design.counted_curve import groups_of
from dxunc.design.expected import RATE_OF
from dxunc.design.plan import INTERVAL, Goal, Sizes, StudyPlan, distinct
from dxunc.design.points import Indices, Mask, fields_at, flat, narrow, numbers, with_grid
from dxunc.grid.kernel import Task, call
from dxunc.model.axes import ANOTHER_ASSAY_AXES
from dxunc.model.counted import smoothing
from dxunc.model.setting import Setting
from dxunc.model.study import GROUPS

_REACH = 5.5  # standard deviations, beyond which no count or error is summed
_FIRST_TRIALS = 17  # counts, spaced evenly, between which the search looks for a change
_OUTER_COUNTS = 128
_OUTER_COUNTS_OF_SPLITS = 40
_SPLITS = 16
"""The most values of a count that are summed over. One that has more is taken at even steps."""
_FINE = 161  # nodes of an integral over a normal score
_COARSE = 33
_MOST_TERMS = 2**22  # of a sum, in memory at once


def _normal_nodes(count: int) -> tuple[Floats, Floats]:
    """Evenly spaced normal scores and their weights. These suit a steep integrand better than Gauss's."""
    scores = np.linspace(-_REACH, _REACH, count) if count > 1 else np.zeros(1)
    return scores, softmax(-(scores**2) / 2)


def _jeffreys(rate: Floats, size: Floats, count: int) -> Floats:
    """The true rates that a pilot leaves open, at so many normal scores along a new last axis. One is the estimate.

    After k right results in n, the rate has Jeffreys' distribution, Beta(k + 1/2, n - k + 1/2).
    """
    if count == 1:
        return rate[:, None]
    pilots, which = np.unique(np.c_[rate * size, (1 - rate) * size] + 0.5, axis=0, return_inverse=True)
    return np.asarray(betaincinv(pilots[:, :1], pilots[:, 1:], ndtr(_normal_nodes(count)[0]))[which.ravel()])


def _likely_counts(trials: Indices, rates: Floats, most: int) -> tuple[Indices, Floats]:
    """At most so many counts for each point, and their chances at each error.

    `rates` has the axes point, error and pilot's node. The chances, which are averaged over the last, have the axes
    point, error and count.
    """
    n = trials[:, None, None]
    reach = _REACH * np.sqrt(n * rates * (1 - rates)) + 3
    low = np.clip(np.floor(n * rates - reach).min(axis=(1, 2)), 0, trials).astype(int)
    high = np.clip(np.ceil(n * rates + reach).max(axis=(1, 2)), 0, trials).astype(int)
    step = -((low - high - 1) // most)
    # Counting down from the trials in whole steps lets points with other rates share their counts.
    top = trials - (trials - high) // step * step
    counts = top[:, None] - step[:, None] * np.arange(min(most, (high - low).max()) + 1)
    k = np.maximum(counts, 0)[:, None, :, None]
    n = n[..., None]
    p = np.clip(rates, 1e-15, 1 - 1e-15)[:, :, None, :]
    logs = xlogy(k, p) + xlog1py(n - k, -p) - gammaln(k + 1) - gammaln(n - k + 1)  # binomial, but for n!
    is_likely = counts >= np.maximum(low - step, 0)[:, None]
    chances = softmax(np.where(is_likely[:, None, :, None], logs, -np.inf), axis=2)
    return np.maximum(counts, 0), chances @ _normal_nodes(rates.shape[-1])[1]


class _Rows(NamedTuple):
    """Sets of tables that differ only in the inner group's count: a point, both sizes, and the other group's count."""

    points: Indices
    diseased_n: Indices
    nondiseased_n: Indices
    outer_count: Indices

    def take(self, index: Indices) -> "_Rows":
        return _Rows(*(column[index] for column in self))


class _Passing(NamedTuple):
    """For each row, the inner counts at which it begins (`jumps` 1) or ends (-1) to pass. A jump of 0 is padding."""

    counts: Indices
    jumps: Indices


class PossibleTables:
    """The tables that a counted study may give. Its arguments are flat arrays: points of the grid, with their sizes."""

    notes = ()

    def __init__(self, plan: StudyPlan) -> None:
        self.plan = plan
        self._last: dict[int, tuple[object, _Passing]] = {}
        # Under another assay the planned study counts that assay's own results. Only its true rates are moved.
        self._plain = with_grid(plan.of_intervals, at_chosen=False)
        self._dropped = dict.fromkeys(ANOTHER_ASSAY_AXES)
        self._counted = rates_at(self._plain, np.arange(self._plain.grid.size), **self._dropped)

    @cached_property
    def rates(self) -> Floats:
        """A row for each group, with its true rate of right results at each point."""
        of_pilot = rates_at(self.plan.of_intervals, np.arange(self._plain.grid.size))[:, self.plan.place]
        given = (self.plan.given(RATE_OF[group]) for group in GROUPS)
        return np.array([pilot if stated is None else stated for pilot, stated in zip(of_pilot, given, strict=True)])

    @cached_property
    def _thresholds(self) -> Floats:
        return flat(self._plain, numbers(self._plain).equivalent())

    @cached_property
    def _design_effects(self) -> Floats:
        """So many of a group's results count as one independent trial."""
        study = self._plain.grid.study
        if study.design is None:
            return np.ones_like(self._counted)
        effects = study.design.effects(self._thresholds, study.direction)
        return np.array(
            [np.where(effects[name].design_effect > 1e-9, effects[name].design_effect, 1) for name in ("Se", "Sp")]
        )

    @cached_property
    def _shared_error(self) -> Floats:
        """The standard uncertainty of the error that all results share."""
        u, _ = call(Task("shared error", Setting.shared_error, unoptimised=True), numbers(self._plain))
        return flat(self._plain, u)

    @property
    def has_shared_error(self) -> bool:
        return bool(self._shared_error.any())

    def _trials(self, group: int, points: Indices, size: Indices) -> Indices:
        trials = np.round(size / self._design_effects[group, self.plan.place[points]])
        return np.maximum(trials, 1).astype(int)

    def _true_rates(self, group: int, points: Indices, errors: Floats, nodes: int) -> Floats:
        """A group's true rates by point, score of the shared error, and node of what the pilot leaves open."""
        study = self._plain.grid.study
        place = self.plan.place[points]
        pilot = groups_of(study)[group]
        rates = _jeffreys(self.rates[group, points], pilot.n / self._design_effects[group, place], nodes)[:, None]
        if len(errors) == 1:
            return rates
        x, positive, _ = smoothing.positive_rate(pilot.results, study.direction)
        threshold = self._thresholds[place, None]
        move = np.interp(threshold + errors * self._shared_error[place, None], x, positive)
        move -= np.interp(threshold, x, positive)
        return np.asarray(np.clip(rates + (move if group == 0 else -move)[..., None], 0, 1))

    def _estimates(self, points: Indices, sizes: Sizes, rates: Sequence[Floats]) -> dict[str, list[Floats]]:
        """Each measure's value, lower limit and upper limit, in studies of these sizes with this Se and Sp."""
        place = self.plan.place[points]
        changes = {
            "diseased_n": sizes[0].astype(float),
            "nondiseased_n": sizes[1].astype(float),
            "diseased_shift": rates[0] - self._counted[0, place],
            "nondiseased_shift": self._counted[1, place] - rates[1],
        }
        return fields_at(self._plain, place, INTERVAL, **self._dropped, **changes)

    def true_values(self, points: Indices, sizes: Sizes) -> dict[str, Floats]:
        rates = self.rates[:, points]
        keys = [self.plan.place[points], *(np.unique(rate, return_inverse=True)[1] for rate in rates)]
        first, which = distinct(*keys, *(sizes if len(self.plan.groups_read()) > 1 else ()))
        estimates = self._estimates(points[first], (sizes[0][first], sizes[1][first]), list(rates[:, first]))
        return {name: fields[0][which] for name, fields in estimates.items()}

    def _excess(self, goals: Sequence[Goal], inner: int, rows: _Rows, index: Indices, counts: Floats) -> Floats:
        """By how much the tables of some rows, at these inner counts, clear each goal, along a new first axis."""
        index, whole = np.broadcast_arrays(index, counts.astype(int))
        tables = rows.take(index.ravel())
        first, which = distinct(self.plan.place[tables.points], *tables[1:], whole.ravel())
        each = tables.take(first)
        sizes = each.diseased_n, each.nondiseased_n
        right = {inner: whole.ravel()[first], 1 - inner: each.outer_count}
        rates: list[Any] = [right[group] / self._trials(group, each.points, sizes[group]) for group in (0, 1)]
        estimates = jax.tree.map(lambda field: field[which], self._estimates(each.points, sizes, rates))
        return np.reshape([self.plan.excess(goal, tables.points, estimates) for goal in goals], (-1, *index.shape))

    def _changes(self, goals: Sequence[Goal], inner: int, rows: _Rows) -> tuple[Mask, Indices, Indices, Floats]:
        """Whether each row clears each goal at a count of 0; and the row, the goal and the count of each change."""
        tried = np.round(np.linspace(0, self._trials(inner, rows.points, rows[1 + inner]), _FIRST_TRIALS, axis=1))
        excess = self._excess(goals, inner, rows, np.arange(len(tried))[:, None], tried).swapaxes(0, 1)
        row, goal, step = np.nonzero(np.diff(excess >= 0))
        low = tried[row, step]
        high = tried[row, step + 1]
        before = excess[row, goal, step]
        after = excess[row, goal, step + 1]
        with np.errstate(invalid="ignore"):  # a limit is nearly straight in the count, unless it is not finite
            guess = np.floor(low + (high - low) * np.nan_to_num(before / (before - after), nan=0.5))
        trials = np.c_[low, guess, np.minimum(guess + 1, high), high]

        def clears(changes: Indices, counts: Floats) -> Mask:
            return np.asarray(np.choose(goal[changes], self._excess(goals, inner, rows, row[changes], counts)) >= 0)

        return excess[..., 0] >= 0, row, goal, narrow(clears, np.arange(len(row)), trials, 12, whole=True)[1]

    def _passing(self, goals: Sequence[Goal], inner: int, rows: _Rows) -> _Passing:
        """Each goal is followed on its own, so a narrow band between two of them is still found."""
        bounds = [np.unique(self.plan.bounds[goal.target], return_inverse=True)[1][rows.points] for goal in goals]
        first, which = distinct(self.plan.place[rows.points], *rows[1:], *bounds)
        at_zero, row, goal, count = self._changes(goals, inner, rows.take(first))
        order = np.lexsort((count, row))
        rank = 1 + np.arange(len(row)) - np.searchsorted(row, row)  # of a change within its row
        counts = np.zeros((len(first), 1 + rank.max(initial=0)), int)
        counts[row, rank] = count[order]
        flips = np.zeros((*counts.shape, len(goals)), bool)
        flips[:, 0] = at_zero
        flips[row, rank, goal[order]] = True
        passes = np.logical_xor.accumulate(flips, axis=1).all(axis=-1)
        return _Passing(counts[which], np.diff(passes.astype(int), prepend=0)[which])

    def _tails(self, passing: _Passing, trials: Indices, rates: Floats) -> Floats:
        """The chance of a passing inner count, by point, error and outer count. A count of k or more is a tail."""
        counts, jumps = (part.reshape(len(trials), -1, part.shape[-1]) for part in passing)
        point, outer, cut = np.nonzero(jumps)
        tails = bdtrc(counts[point, outer, cut, None, None] - 1, trials[point, None, None], rates[point])
        chances = np.zeros((*counts.shape[:2], rates.shape[1]))
        np.add.at(chances, (point, outer), jumps[point, outer, cut, None] * (tails @ _normal_nodes(rates.shape[-1])[1]))
        return chances.swapaxes(1, 2)

    def _of_one_group(self, goals: Sequence[Goal], inner: int, points: Indices, sizes: Sizes) -> _Passing:
        """The other group does not matter, so all rows get the same. The last answer is kept, as it is asked again."""
        key = tuple(goals), points.tobytes(), sizes[inner].tobytes()
        if inner not in self._last or self._last[inner][0] != key:
            same = np.full(len(points), 2)
            both = (sizes[0], same) if inner == 0 else (same, sizes[1])
            self._last[inner] = key, self._passing(goals, inner, _Rows(points, both[0], both[1], same // 2))
        return self._last[inner][1]

    def _by_group(self, goals: Sequence[Goal]) -> dict[int, list[Goal]] | None:
        """The goals of each group, if each goal reads only one."""
        read = [self.plan.groups_read([goal]) for goal in goals]
        if any(len(groups) > 1 for groups in read):
            return None
        return {
            GROUPS.index(groups[0]): [g for g, r in zip(goals, read, strict=True) if r == groups] for groups in read
        }

    def _with_sizes(
        self, goals: Sequence[Goal], points: Indices, sizes: Sizes, errors: Floats, nodes: int, most: int
    ) -> Floats:
        """The chance of clearing all goals, by point and error, when the groups have these sizes."""
        trials = [self._trials(group, points, sizes[group]) for group in (0, 1)]
        if (by_group := self._by_group(goals)) is not None:  # given the error, the groups are independent
            each = [
                self._tails(
                    self._of_one_group(part, i, points, sizes), trials[i], self._true_rates(i, points, errors, nodes)
                )
                for i, part in by_group.items()
            ]
            return np.asarray(np.prod(each, axis=0)[..., 0])
        # A goal of one group alone is a step in that group's count, which only the inner search places exactly.
        inner = int(any(self.plan.groups_read([goal]) == GROUPS[1:] for goal in goals))
        counts, weights = _likely_counts(trials[1 - inner], self._true_rates(1 - inner, points, errors, nodes), most)
        each_point, diseased_n, nondiseased_n = (np.repeat(column, counts.shape[1]) for column in (points, *sizes))
        rows = _Rows(each_point, diseased_n, nondiseased_n, counts.ravel())
        rates = self._true_rates(inner, points, errors, nodes)
        return np.asarray(
            np.sum(weights * self._tails(self._passing(goals, inner, rows), trials[inner], rates), axis=-1)
        )

    def _with_total(self, goals: Sequence[Goal], points: Indices, sizes: Sizes, errors: Floats, nodes: int) -> Floats:
        """The same, summed over the numbers of diseased among the total. A study that lacks a group fails."""
        total = sizes[0] + sizes[1]
        pilot = sum(group.n for group in groups_of(self._plain.grid.study))
        shares = _jeffreys(self.plan.share[points], np.full(len(points), pilot), nodes)
        diseased, weights = _likely_counts(total, shares[:, None], _SPLITS)
        nondiseased = total[:, None] - diseased
        split = np.maximum(diseased, 1).ravel(), np.maximum(nondiseased, 1).ravel()
        each = np.repeat(points, diseased.shape[1])
        chances = self._with_sizes(goals, each, split, errors, nodes, _OUTER_COUNTS_OF_SPLITS)
        weights = weights[:, 0] * ((diseased > 0) & (nondiseased > 0))
        return np.asarray(np.einsum("ps,pse->pe", weights, chances.reshape(*diseased.shape, -1)))

    def chance(self, goals: Sequence[Goal], points: Indices, sizes: Sizes, assured: bool = False) -> Floats:
        """The power; or if `assured`, its mean over the true rates that the pilot leaves open."""
        is_split = self.plan.is_split_by_chance(goals)
        outer = _SPLITS * _OUTER_COUNTS_OF_SPLITS if is_split else 1 if self._by_group(goals) else _OUTER_COUNTS
        count = _FINE if outer == 1 and not (assured and self.has_shared_error) else _COARSE
        errors, weights = _normal_nodes(count if self.has_shared_error else 1)
        nodes = count if assured else 1
        if assured:  # the pilot's rates hold a shared error of their own
            errors = errors * np.sqrt(2)
        block = max(_MOST_TERMS // (outer * max(len(errors) * nodes, _FIRST_TRIALS)), 1)
        chances = []
        for start in range(0, len(points), block):
            cut = slice(start, start + block)
            part = goals, points[cut], (sizes[0][cut], sizes[1][cut]), errors, nodes
            chances.append((self._with_total(*part) if is_split else self._with_sizes(*part, _OUTER_COUNTS)) @ weights)
        return np.clip(np.concatenate(chances), 0, 1)

    def needed(self, points: Indices, sizes: Sizes) -> dict[str, Floats]:
        """For a group with goals of its own, the least number of right results from which on they are cleared."""
        if self._plain.grid.study.design is not None:  # a weighted or clustered count passes by more than its size
            return {}
        single = [goal for goal in self.plan.goals if len(self.plan.groups_read([goal])) == 1]
        needed = {}
        for group, goals in (self._by_group(single) or {}).items():
            counts, jumps = self._of_one_group(goals, group, points, sizes)
            last_rise = np.max(counts, axis=1, where=jumps > 0, initial=0)
            needed[GROUPS[group]] = np.where(jumps.sum(axis=1) > 0, last_rise, np.nan)
        return needed

    def teeth(self, points: Indices, sizes: Sizes) -> tuple[Floats, int]:
        """By what share of the size the power's teeth can still fall back, and at how many sizes to look for that.

        A tooth is one count. The expected count gains one on the count that is needed within about 0.7 sqrt(n) / sigma
        patients, where sigma² = p (1 - p). This gives twice that.
        """
        read = [GROUPS.index(group) for group in self.plan.groups_read()]
        variances = [sizes[i] * self.rates[i, points] * (1 - self.rates[i, points]) for i in read]
        reach = 1.5 / np.sqrt(np.maximum(np.min(variances, axis=0), 1))
        if self.plan.is_split_by_chance(self.plan.goals):  # which smooths the teeth away
            return reach / 4, 8
        return reach, 4096 if self._by_group(self.plan.goals) else 96
