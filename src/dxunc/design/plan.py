"""A planned study and the goals that it must clear: the checked arguments of a question about power."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dxunc import checks
from dxunc.checks import Floats
from dxunc.design.asking import pose
from dxunc.design.expected import RATE_OF, RATE_WORDS, ExpectedRates, is_paired, take_rates
from dxunc.design.points import Indices, each_point, flat, group_sizes, numbers, with_grid
from dxunc.model.arguments import Rates, unused_fields
from dxunc.model.axes import RESIZING_AXES, has_outside_prevalence
from dxunc.model.measures import RATIO, Measure, Measures, select
from dxunc.model.study import GROUPS, Study
from dxunc.results.request import Request
from dxunc.text.wording import option

Sizes = tuple[Indices, Indices]
"""The numbers of diseased and of nondiseased patients."""

INTERVAL = "value", "lower", "upper"
"""The fields by which a study is judged."""

_SIZE_AXES = (*RESIZING_AXES, "diseased_n", "nondiseased_n")


class Goal(NamedTuple):
    """The lower limit of a measure is to reach a bound (`side` 1), or its upper limit to stay within one (-1).

    `target` is the bound's name in the grid, and `reads` holds the groups, and the prevalence, that the measure reads.
    """

    measure: str
    side: int
    target: str
    reads: frozenset[str]


def inputs_of(measure: Measure) -> frozenset[str]:
    """Which of the two groups and the prevalence a measure reads."""
    unused = unused_fields(measure.function, Rates)
    return frozenset(name for name, fields in Rates.moves.items() if fields.keys() - unused.keys())


def distinct(*columns: Indices) -> tuple[Indices, Indices]:
    """Where each distinct row of these whole numbers first stands, and the number of each row among those."""
    first = np.zeros(1, np.intp)
    codes = np.zeros(len(columns[0]), np.intp)
    for column in columns:
        if spread := np.ptp(column):
            _, first, codes = np.unique(codes * (spread + 1) + column - column.min(), True, True)
    return first, codes


@dataclass(frozen=True)
class StudyPlan:
    """The `request` has the whole grid. `expected` is set if its study only stands in for expected rates."""

    request: Request
    goals: tuple[Goal, ...]
    expected: ExpectedRates | None

    def given(self, name: str) -> Floats | None:
        """A target or an override at each point, if there is one."""
        return each_point(self.request, name) if name in self.request.grid.overrides() else None

    @cached_property
    def bounds(self) -> dict[str, Floats]:
        return {goal.target: each_point(self.request, goal.target) for goal in self.goals}

    @cached_property
    def of_intervals(self) -> Request:
        """The request without the goals, the sizes and the true rates: all else that an interval depends on."""
        grid = self.request.grid
        apart = {*self.bounds, *_SIZE_AXES, *RATE_WORDS, "power", "dropout"}
        fixed = {name: value for name, value in grid.fixed.items() if name not in apart}
        axes = {name: values for name, values in grid.axes.items() if name not in apart}
        along = tuple(column for column in grid.along if column.name not in apart)
        return with_grid(self.request, fixed=fixed, axes=axes, along=along)

    @cached_property
    def place(self) -> Indices:
        """For each point, that of `of_intervals`."""
        kept = self.of_intervals.grid
        shape = [len(values) if name in kept.axes else 1 for name, values in self.request.grid.axes.items()]
        return np.broadcast_to(np.arange(kept.size).reshape(shape), self.request.grid.shape).ravel()

    @cached_property
    def exact_sizes(self) -> Floats:
        """A row for each group with its size at each point, which a total's share leaves fractional."""
        sizes = group_sizes(self.request)
        given = [self.given(f"{group}_n") is not None for group in GROUPS]
        if self.expected is not None and self.expected.pilot is None and sum(given) == 1:
            shares = np.array([[getattr(self.request.grid.study, group).n] for group in GROUPS])
            return shares / shares[given] * sizes[given]  # the other group follows the prevalence
        return sizes

    @property
    def share(self) -> Floats:
        """The diseased share of the sample."""
        return np.asarray(self.exact_sizes[0] / self.exact_sizes.sum(axis=0))

    @cached_property
    def prevalence(self) -> Floats:
        """The prevalence among patients as they come."""
        return flat(self.request, numbers(self.request).prevalence)

    @cached_property
    def counts_prevalence(self) -> bool:
        """Whether the prevalence will be the planned sample's own."""
        return not has_outside_prevalence(self.request.grid.study, self.request.grid.overrides())

    def groups_read(self, goals: Sequence[Goal] | None = None) -> tuple[str, ...]:
        """The groups whose patients bear on the goals, by default on all."""
        reads = {name for goal in goals or self.goals for name in goal.reads}
        if ("prevalence" in reads and self.counts_prevalence) or not reads & {*GROUPS}:
            return GROUPS
        return tuple(group for group in GROUPS if group in reads)

    def is_split_by_chance(self, goals: Sequence[Goal]) -> bool:
        """Whether the number of diseased among the total is itself a count on which a goal depends."""
        is_fixed = any(f"{group}_n" in self.request.grid.overrides() for group in GROUPS)
        return self.counts_prevalence and not is_fixed and any("prevalence" in goal.reads for goal in goals)

    def excess(self, goal: Goal, points: Indices, estimates: Mapping[str, Sequence[Floats]]) -> Floats:
        """By how much the goal's limit clears it. `estimates` has each measure's `INTERVAL`."""
        limit = estimates[goal.measure][1 if goal.side > 0 else 2]
        return np.asarray(goal.side * (limit - self.bounds[goal.target][points]))

    @property
    def is_paired(self) -> bool:
        return self.expected is not None and is_paired(self.request.grid.overrides())

    @property
    def has_assurance(self) -> bool:
        """Whether the true values are a pilot's estimates. Rates that are only expected leave nothing open."""
        if self.expected is not None:
            return self.expected.pilot is not None
        return all(self.given(RATE_OF[group]) is None for group in self.groups_read())

    def goal_words(self) -> str:
        """Words such as "Se above 0.9 and Sp above 0.95"."""
        phrases = []
        for goal in self.goals:
            bound = self.request.grid.fixed.get(goal.target)
            side = "above" if goal.side > 0 else "below"
            phrases.append(f"{self.name_of(goal)} {side} {'the stated goal' if bound is None else f'{bound:g}'}")
        return " and ".join(phrases)

    def name_of(self, goal: Goal) -> str:
        if not self.is_paired:
            return goal.measure
        measure = self.request.selection.given[self.request.names.index(goal.measure)]
        return f"the {'ratio' if measure.bounds == RATIO else 'difference'} of {goal.measure}"


def _for_each(name: str, bounds: Any, count: int, is_listed: bool) -> list[Any]:
    """A bound for each measure. A list of measures takes a list with one for each, or one number for all."""
    if not (is_listed and isinstance(bounds, list | tuple | np.ndarray)):
        return [bounds] * count
    if len(bounds) != count:
        raise ValueError(
            f"{option(name)} has {len(bounds)} goals for {count} measures. Give one for each, in the same order."
        )
    return list(bounds)


def _checked_bound(name: str, bound: ArrayLike, measure: Measure, is_difference: bool) -> Floats:
    low, high = measure.bounds
    if is_difference and measure.bounds != RATIO:
        low, high = low - high, high - low
    remedy = f"That is the range here of {measure.name}. Give a fraction, not a percentage."
    limits = {word: end for word, end in {"above": low, "below": high}.items() if np.isfinite(end)}
    return checks.in_range(option(name), bound, remedy=remedy, **limits)


def _from_margin(margin: ArrayLike, measure: Measure) -> Floats:
    if measure.bounds == RATIO or measure.name == "ED":
        raise ValueError(
            f"{option('margin')} is for a difference in which more is better, and {measure.name} is not compared so. "
            f"Give {option('above')} or {option('below')}."
        )
    remedy = "Give how much worse the first test may be, as a fraction."
    return -checks.in_range(option("margin"), margin, least=0, below=1, remedy=remedy) + 0.0


def _goals(
    measure: Measures, sides: Mapping[str, Any], paired: bool
) -> tuple[tuple[Measure, ...], dict[str, tuple[str, int]], dict[str, Floats]]:
    """The measures; each goal's measure and side, by the name of its target; and the targets."""
    measures = select("accuracy", measure)
    is_listed = isinstance(measure, list | tuple)
    if sides["margin"] is not None and (not paired or sides["above"] is not None):
        raise ValueError(
            f"{option('margin')} takes the place of {option('above')} in a comparison of two tests on the same "
            "patients. Give one of them, and for a margin the second test's rates."
        )
    goals = {}
    targets = {}
    for name, bounds in sides.items():
        for each, bound in zip(measures, _for_each(name, bounds, len(measures), is_listed), strict=True):
            if bound is None:
                continue
            side = "below" if name == "below" else "above"
            target = side if len(measures) == 1 else f"{side}_{each.name}"
            goals[target] = each.name, -1 if side == "below" else 1
            targets[target] = (
                _from_margin(bound, each) if name == "margin" else _checked_bound(name, bound, each, paired)
            )
    if idle := [each.name for each in measures if all(each.name != name for name, _ in goals.values())]:
        raise ValueError(
            f"{idle[0]} has no goal. Give {option('above')} for its lower limit, or {option('below')} for the upper."
        )
    return measures, goals, targets


def pose_plan(
    source: Study | ExpectedRates,
    measure: Measures,
    sides: Mapping[str, Any],
    options: Mapping[str, Any],
    targets: Mapping[str, Floats],
) -> StudyPlan:
    """The plan for these measures. `sides` holds `above`, `below` and `margin`, and `targets` the question's own."""
    expected = source if isinstance(source, ExpectedRates) else None
    rates, options = take_rates(expected, options)
    study = source.stand_in(options) if isinstance(source, ExpectedRates) else source
    if study.design is not None and study.design.tested is not None:
        raise ValueError(
            "The power of a study that verifies only some of its patients is not computed. Plan one that verifies all, "
            "from the pilot's corrected rates, with dx.from_rates."
        )
    paired = is_paired(rates)
    measures, aims, bounds = _goals(measure, sides, paired)
    request = pose("accuracy", study, measures, options, {**rates, **bounds, **targets}, allow_exact=not paired)
    if request.simulation is not None:
        raise ValueError(f"Power takes no Monte Carlo intervals. Leave out {option('method', 'montecarlo')}.")
    reads = {each.name: inputs_of(each) for each in request.selection.given}
    goals = tuple(Goal(name, side, target, reads[name]) for target, (name, side) in aims.items())
    if expected is not None:
        expected.check_enough(rates, {name for goal in goals for name in goal.reads}, options)
    return StudyPlan(request, goals, expected)
