"""The power of a study whose outcomes cannot be listed: one of fitted families, or of two tests on the same patients.

The planned study's estimates are drawn at fixed quasi-random points (Sobol's), and the engine gives each one's limits.
So an answer is the same at each call, and good to about half a point of per cent.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from jax import Array
from scipy import stats
from scipy.special import betaincinv, chdtri, ndtri

from dxunc.checks import Floats
from dxunc.comparison.paired_tables import paired_limits
from dxunc.design.expected import RATE_OF
from dxunc.design.plan import INTERVAL, Goal, Sizes, StudyPlan, distinct
from dxunc.design.points import Indices, at_each_point, fields_at, flat, numbers
from dxunc.grid.kernel import Task, call
from dxunc.model.distribution import Distribution, Pivot
from dxunc.model.pipeline.error_sources import assay_sources
from dxunc.model.setting import Setting
from dxunc.model.study import GROUPS
from dxunc.model.transform import PARAMETERS
from dxunc.text.wording import option

STUDIES = 4096
_BLOCK = 32  # points whose studies are in memory at once
_ACCURACY = f"The power comes from {STUDIES:,} quasi-random studies, and is good to about 0.005."

Estimates = dict[str, list[Floats]]
"""Each measure's value, lower limit and upper limit."""


class PossibleStudies:
    """The outcomes of a planned study. Its arguments are flat arrays: points of the grid, with their sizes."""

    has_shared_error = False
    dimensions: ClassVar[int]
    notes: ClassVar[tuple[str, ...]] = (_ACCURACY,)

    def __init__(self, plan: StudyPlan) -> None:
        self.plan = plan
        self._split, self._pilots_split, *self.uniforms = stats.qmc.Sobol(2 + self.dimensions, seed=0).random(STUDIES).T

    def pilot_size(self) -> float:
        raise NotImplementedError

    def outcomes(self, points: Indices, sizes: Sizes, assured: bool) -> Estimates:
        """The estimates by point and study. The sizes have those two axes."""
        raise NotImplementedError

    def true_values(self, points: Indices, sizes: Sizes) -> dict[str, Floats]:
        raise NotImplementedError

    def _sizes(self, goals: Sequence[Goal], points: Indices, sizes: Sizes, assured: bool) -> Sizes:
        """Each study's two sizes."""
        diseased, nondiseased = (np.broadcast_to(size[:, None], (len(points), STUDIES)) for size in sizes)
        if not self.plan.is_split_by_chance(goals):
            return diseased, nondiseased
        total = diseased + nondiseased
        share = self.plan.share[points, None]
        if assured:
            share = betaincinv(
                self.pilot_size() * share + 0.5, self.pilot_size() * (1 - share) + 0.5, self._pilots_split
            )
        drawn = np.clip(stats.binom.ppf(self._split, total, share), 2, total - 2).astype(int)
        return drawn, total - drawn

    def chance(self, goals: Sequence[Goal], points: Indices, sizes: Sizes, assured: bool = False) -> Floats:
        """The power; or if `assured`, its mean over the true values that the pilot leaves open."""
        chances = []
        for start in range(0, len(points), _BLOCK):
            part = points[start : start + _BLOCK]
            of_part = sizes[0][start : start + _BLOCK], sizes[1][start : start + _BLOCK]
            estimates = self.outcomes(part, self._sizes(goals, part, of_part, assured), assured)
            cleared = [self.plan.excess(goal, part[:, None], estimates) >= 0 for goal in goals]
            chances.append(np.all(cleared, axis=0).mean(axis=1))
        return np.concatenate(chances)

    def needed(self, points: Indices, sizes: Sizes) -> dict[str, Floats]:
        """No one count decides here."""
        return {}

    def teeth(self, points: Indices, sizes: Sizes) -> tuple[Floats, int]:
        """By what share of the size the power can still fall back, and at how many sizes to look for that."""
        return np.full(len(points), 0.04), 8


def _errors(setting: Setting) -> tuple[list[Pivot], Any, dict[str, Any]]:
    """The groups' pivots; and the uncertainties of the errors that all results share, on x and on the parameters."""
    sources = assay_sources(setting)
    gain = 1 if setting.another_assay is None else setting.another_assay.gain
    on_parameters = {name: sources[name][name] if name in sources else 0.0 for name in PARAMETERS}
    return [getattr(setting, name).pivot() for name in GROUPS], gain * setting.shared_error()[0], on_parameters


def _moments(location: Array, spread: Array, group: Distribution) -> tuple[Array, Array]:
    moved = group.from_working(location, spread)
    return moved.mean, moved.sd  # type: ignore[return-value]


def _estimation_errors(pivot: Pivot, first: Floats, second: Floats) -> tuple[Any, Any]:
    """The errors of the location and of the log spread, from two uniform numbers, as for a normal sample.

    There s² / sigma² is a chi-square over its degrees of freedom. The location's error is normal, with the pivot's
    correlation to that of the spread.
    """
    dof = np.asarray(pivot.dof)
    spread = np.log(chdtri(dof, first) / dof) / 2
    score = spread * pivot.correlation / pivot.u_spread + np.sqrt(1 - pivot.correlation**2) * ndtri(second)
    return pivot.u_location * score, spread


class PossibleFits(PossibleStudies):
    """The means and SDs that a study of the pilot's families may fit."""

    dimensions = 13  # for each group two errors and the pilot's two; one of x, and four of the parameters
    notes = (f"The planned study fits the same families. {_ACCURACY}",)

    def __init__(self, plan: StudyPlan) -> None:
        super().__init__(plan)
        for name in (name for name in RATE_OF.values() if plan.given(name) is not None):
            raise ValueError(f"{option(name)} follows from the families. Leave it out, or plan from expected rates.")
        self._request = plan.of_intervals
        self._setting = numbers(self._request)
        self._pivots, self._on_x, self._on_parameters = call(Task("errors of a pilot", _errors), self._setting)
        self.has_shared_error = any(map(np.any, (self._on_x, *self._on_parameters.values())))

    def pilot_size(self) -> float:
        return float(self._setting.diseased.n + self._setting.nondiseased.n)

    def _at(self, points: Indices, values: Any) -> Any:
        """Values of the grid of intervals, as a column for these points."""
        return flat(self._request, values)[self.plan.place[points], None]

    def _fitted(self, group: int, points: Indices, size: Indices, assured: bool) -> tuple[Floats, Floats]:
        """The mean and SD that each study fits to a group."""
        pivot = Pivot(*(self._at(points, part) for part in self._pivots[group]))
        pilot = getattr(self._request.grid.study, GROUPS[group])
        location = pivot.location
        spread = pivot.spread
        if assured:  # the truth is the pilot's estimate less its error
            of_location, of_spread = _estimation_errors(pivot, *self.uniforms[4 + 2 * group : 6 + 2 * group])
            location = location - of_location * np.exp(-of_spread)
            spread = spread - of_spread
        size = size[:, :1] if (size == size[:, :1]).all() else size
        u_location = pivot.u_location * np.exp(spread - pivot.spread) * np.sqrt(pilot.n / size)
        planned = pivot._replace(u_location=u_location, u_spread=pivot.u_spread * np.sqrt((pilot.n - 1) / (size - 1)))
        of_location, of_spread = _estimation_errors(planned, *self.uniforms[2 * group : 2 * group + 2])
        task = Task("moments of working coordinates", _moments)
        mean, sd = at_each_point(task, (location + of_location, spread + of_spread), pilot.shape_only(), block=2**15)
        return mean, sd

    def _estimates(self, points: Indices, sizes: Sizes, **changes: Floats) -> Estimates:
        changes |= {f"{group}_n": np.maximum(size, 2.0) for group, size in zip(GROUPS, sizes, strict=True)}
        return fields_at(self._request, self.plan.place[points], INTERVAL, **changes)

    def true_values(self, points: Indices, sizes: Sizes) -> dict[str, Floats]:
        return {name: fields[0] for name, fields in self._estimates(points, sizes).items()}

    def outcomes(self, points: Indices, sizes: Sizes, assured: bool) -> Estimates:
        scores = ndtri(np.array(self.uniforms[8:])) * np.sqrt(2 if assured else 1)  # the pilot had such errors too
        fitted = {}
        for group, name in enumerate(GROUPS):
            fitted[f"{name}_mean"], fitted[f"{name}_sd"] = self._fitted(
                group, points, np.maximum(sizes[group], 2), assured
            )
        for name, score in zip(PARAMETERS, scores[1:], strict=True):
            fitted[name] = fitted[name] + self._at(points, self._on_parameters[name]) * score
        threshold = self._at(points, self._setting.x) + self._at(points, self._on_x) * scores[0]
        return self._estimates(points[:, None], sizes, threshold=threshold, **fitted)


class PossiblePairs(PossibleStudies):
    """The tables of two tests on the same patients. A group's cells: both positive, the first, the second, neither."""

    dimensions = 12  # for each group three counts and the pilot's three shares

    def __init__(self, plan: StudyPlan) -> None:
        super().__init__(plan)
        assert plan.expected is not None
        self._pilot = plan.expected.pilot
        self._groups = [GROUPS.index(group) for group in GROUPS if any(group in goal.reads for goal in plan.goals)]
        if plan.of_intervals.grid.axes or plan.request.grid.parameters:
            raise ValueError("A comparison's power takes as axes only the sizes, the goals and the rates.")

    def pilot_size(self) -> float:
        return float(np.sum(np.asarray(self._pilot)))

    @cached_property
    def shares(self) -> Floats:
        """The true shares by point, group and cell. A group that no goal reads has equal ones."""
        shares = np.full((self.plan.request.grid.size, 2, 4), 0.25)
        for group in self._groups:
            name = RATE_OF[GROUPS[group]]
            first, second, discordant = (np.asarray(self.plan.given(name + end)) for end in ("", "_2", "_discordant"))
            least = abs(first - second)
            most = np.minimum(first + second, 2 - first - second)
            if (wrong := (discordant < least - 1e-9) | (discordant > most + 1e-9)).any():
                i = wrong.argmax()
                raise ValueError(
                    f"{name}_discordant is {discordant[i]:g}, but tests with rates of {first[i]:g} and "
                    f"{second[i]:g} disagree in {least[i]:.4g} to {most[i]:.4g}. Give a share in that range."
                )
            first, second = (1 - first, 1 - second) if group else (first, second)
            both = (first + second - discordant) / 2
            shares[:, group] = np.c_[both, first - both, second - both, 1 - both - discordant].clip(0)
        return shares

    def _counts(self, group: int, points: Indices, size: Indices, assured: bool) -> Indices:
        """Each study's four counts, drawn in turn from those that are left. The discordant cells come first."""
        order = [1, 2, 0, 3]
        shares = self.shares[points, group][:, order]
        counts = np.zeros((*size.shape, 4), int)
        left = size
        for i, cell in enumerate(order[:3]):
            chance = (shares[:, i] / np.maximum(shares[:, i:].sum(axis=1), 1e-300))[:, None]
            if assured and self._pilot is not None:  # Jeffreys' Dirichlet, broken off in the same order
                shapes = self._pilot[group, order] + 0.5
                chance = betaincinv(shapes[i], shapes[i + 1 :].sum(), self.uniforms[6 + 3 * group + i])
            counts[..., cell] = np.maximum(stats.binom.ppf(self.uniforms[3 * group + i], left, chance), 0)
            left = left - counts[..., cell]
        counts[..., 3] = left
        return counts

    def _estimates(self, counts: Floats) -> Estimates:
        request = self.plan.of_intervals
        prevalence = None if self.plan.counts_prevalence else request.grid.study.prevalence
        prevalence = request.grid.fixed.get("prior", request.grid.fixed.get("prevalence", prevalence))
        fields = paired_limits(request.selection.given, counts, prevalence, request.level)
        return {name: [fields.value[i], fields.lower[i], fields.upper[i]] for i, name in enumerate(request.names)}

    def true_values(self, points: Indices, sizes: Sizes) -> dict[str, Floats]:
        expected = self.shares[points] * np.stack(sizes, axis=1)[..., None]
        return {name: fields[0] for name, fields in self._estimates(expected).items()}

    def outcomes(self, points: Indices, sizes: Sizes, assured: bool) -> Estimates:
        counts = np.ones((*sizes[0].shape, 2, 4), int)
        for name in self.plan.groups_read():
            group = GROUPS.index(name)
            counts[..., group, :] = self._counts(group, points, sizes[group], assured)
        first, which = distinct(*counts.reshape(-1, 8).T)
        estimates = self._estimates(counts.reshape(-1, 2, 4)[first].astype(float))
        return {name: [field[which].reshape(sizes[0].shape) for field in fields] for name, fields in estimates.items()}
