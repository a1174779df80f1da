"""What every question on the engine shares: its request, the way it is asked of several studies, and its result."""

import dataclasses
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import jax
import numpy as np
from numpy.typing import NDArray

from dxunc import doubts
from dxunc.doubts.own_code import check_bounds
from dxunc.doubts.withheld import at_poles
from dxunc.grid import memory
from dxunc.grid.axes import Grid
from dxunc.grid.devices import Devices, select
from dxunc.model.measures import Measure, Measures
from dxunc.model.study import Study
from dxunc.questions.computation import Computation, Mask, Watch
from dxunc.questions.measures import Held
from dxunc.questions.sides import Names, Side, joined
from dxunc.results import describe
from dxunc.results.budget import budget_frame
from dxunc.results.estimate import Estimate
from dxunc.results.fields import FIELDS
from dxunc.results.request import Request, make_request, refuse_unused_draws
from dxunc.results.result import Result, ResultOfStudies
from dxunc.results.several import ask_each
from dxunc.text.doubt import Doubt
from dxunc.verbs.calls import announce, check_dtype
from dxunc.verbs.gaps import blanked, incomplete_points, no_answer

if TYPE_CHECKING:
    import pandas as pd

_BYTES_PER_FIELD = 8 * 3  # the field, its copy when points are blanked, and the overrides of a block's neighbours


Hold = Callable[[str, Sequence[Measure]], Any]
"""What gives measures their form for the engine, as a `Selection`."""


class Options(NamedTuple):
    """The options that a question takes as `dx.accuracy` does. None stands for a default."""

    level: float | None = None
    method: str | None = None
    draws: int | None = None
    seed: int | None = None
    fields: Iterable[str] | None = None

    def not_exact(self) -> "Options":
        """With the method that gives all but the limits of the exact one."""
        return self._replace(method="calibrated") if self.method == "exact" else self


DEFAULTS = Options()


class Answered(NamedTuple):
    """A question's estimates, with the warnings and the notes about their numbers."""

    estimates: dict[str, Estimate]
    warnings: Sequence[Doubt] = ()
    notes: Sequence[Doubt] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Question(Request):
    """A request with its tests. A subclass gives the `title` and the `answer`, and gets the rest from here."""

    selection: Held
    sides: tuple[Side, ...]
    hold: Hold
    whole_curve: ClassVar[bool] = False

    @classmethod
    def posed(
        cls,
        verb: str,
        studies: Sequence[Study],
        names: Sequence[Names],
        given: Mapping[str, Any],
        measures: Measures,
        hold: Hold,
        options: Options,
        **further: Any,
    ) -> Self:
        """Check each test's overrides as `dx.accuracy` does."""
        given = {name: value for name, value in given.items() if value is not None}
        first = make_request("accuracy", studies[0], names[0].call(given), measures, *options, hold=hold)
        grids = [first.grid]
        for study, reading in zip(studies[1:], names[1:], strict=True):
            other = make_request(
                "accuracy",
                study,
                reading.call(given),
                measures,
                first.level,
                first.method,
                hold=lambda *_: first.selection,
            )
            grids.append(other.grid)
        sides = tuple(map(Side.of, names, grids))
        grid = joined(verb, given, names, grids)
        return cls(**vars(dataclasses.replace(first, grid=grid)), sides=sides, hold=hold, **further)

    def title(self) -> str:
        raise NotImplementedError

    def answer(self, dtype: str, devices: Devices) -> Answered:
        raise NotImplementedError

    def argument(self) -> type:
        """The kind of argument that a user's measure gets."""
        raise NotImplementedError

    def result(self, answered: Answered) -> "QuestionResult":
        return QuestionResult(self, answered)

    @property
    def templates(self) -> list[Grid]:
        return [side.template for side in self.sides]

    def grids(self) -> list[Grid]:
        """Each test's own grid."""
        return [side.grid(self.grid) for side in self.sides]

    def overrides(self) -> list[dict[str, Any]]:
        """Each test's overrides on the whole grid."""
        return [side.overrides(self.grid) for side in self.sides]

    def method_text(self) -> str:
        text = super().method_text()
        return text.replace("score,", "score (Pearson's region),")

    def caption(self) -> list[str]:
        grid = self.grids()[0]
        return [*describe.study_lines(grid.study, grid), self.method_text()]

    def at_prevalence(self) -> dict[str, str]:
        """Words for each measure whose value rests on the prevalence in the sample."""
        return {}

    def warnings(self, about_numbers: Sequence[Doubt] = ()) -> tuple[Doubt, ...]:
        """All the warnings: those about each test's study and points, and then those about the computed numbers."""
        grids = self.grids()
        of_tests = [doubts.warnings(grid, whole_curve=self.whole_curve) for grid in grids]
        is_one_study = grids[0].study.diseased is grids[-1].study.diseased
        if is_one_study and any(doubt.kind == "misfit" for doubt in of_tests[0]):  # told once for both thresholds
            of_tests[1:] = [tuple(doubt for doubt in told if doubt.kind != "misfit") for told in of_tests[1:]]
        return tuple(dict.fromkeys([*self.of_tests(of_tests), *about_numbers]))

    def notes_with(self, estimates: Mapping[str, Estimate], about_numbers: Sequence[Doubt]) -> tuple[Doubt, ...]:
        of_tests = [doubts.notes(grid, self.method, {}, whole_curve=self.whole_curve) for grid in self.grids()]
        return tuple(dict.fromkeys([*self.of_tests(of_tests), *about_numbers]))

    def of_tests(self, each: Sequence[Sequence[Doubt]]) -> Iterable[Doubt]:
        """Each test's doubts as the whole question's. One about a stretch of an axis gets that axis's name here."""
        for side, of_test in zip(self.sides, each, strict=True):
            axes = {side.names.of(name): name for name in self.grid.axes}
            for doubt in of_test:
                yield Doubt(doubt.kind, doubt.finding, doubt.advice, axes.get(doubt.axis), doubt.spans, doubt.mend)

    def compute(self, dtype: str = "float64", devices: Devices = ()) -> "QuestionResult":
        """Answer the question without issuing warnings."""
        count = len(self.selection.measures)
        needed = self.grid.size * count * len(FIELDS) * _BYTES_PER_FIELD * (1 if self.simulation is None else 2)
        memory.check_fits(self.grid, needed, f"{count} measure{'' if count == 1 else 's'}")
        estimates, warnings, notes = self.answer(dtype, devices)
        check_bounds(estimates)
        for part in at_poles(self.grid, self.selection, self.argument(), partial(self._limits, devices)):
            estimates[part.measure] = blanked(estimates[part.measure], part.mask, part.replacements)
            warnings = [*warnings, *filter(None, [part.reason])]
        if self.simulation is not None:
            warnings = [*warnings, *doubts.invalid_draws(estimates, self.simulation.draws)]
        if (gaps := incomplete_points(self.grid)) is not None:
            blank = np.broadcast_to(
                gaps.reshape([-1 if name == "point" else 1 for name in self.grid.axes]), self.grid.shape
            )
            estimates = {name: blanked(estimate, blank) for name, estimate in estimates.items()}
        return self.result(Answered(estimates, warnings, [*notes, *no_answer(gaps)]))

    def _limits(self, devices: Devices, measures: list[Measure]) -> list[Mapping[str, Any]]:
        """The fields of other measures at the same points, to first order."""
        method = "published" if self.method == "published" else "calibrated"
        selection = self.hold("accuracy", measures)
        other = dataclasses.replace(self, selection=selection, method=method, simulation=None, columns=None)
        return [estimate.computed for estimate in other.answer("float64", devices).estimates.values()]

    def estimates(
        self, computation: Computation, wanted: Mask | None = None, watch: Watch | None = None
    ) -> dict[str, Estimate]:
        """The computation's measures by the request's method."""
        if self.simulation is None:
            fields = computation.fields(wanted)
            summary = None
        else:
            summary = computation.simulate(self.simulation, wanted, watch)
            fields = summary.fields
        estimates = {}
        for row, measure in enumerate(computation.selection.given):
            arrays = {name: field[row] for name, field in fields._asdict().items()}
            drawn = () if summary is None else (summary.error, summary.invalid)
            drawn = jax.tree.map(lambda rows, row=row: self.spread(rows[row]), drawn)
            estimates[measure.name] = self.estimate(computation, measure, arrays, *drawn)
        return estimates

    def spread(self, array: Any) -> NDArray[Any]:
        return np.broadcast_to(array, self.grid.shape)

    def estimate(self, computation: Computation, measure: Measure, arrays: Mapping[str, Any], *drawn: Any) -> Estimate:
        """One measure's fields as an estimate, with the computation's budget."""
        budget = partial(self.budget, computation, measure.name)
        return Estimate.of(arrays, measure, self.level, self.method, self.grid.shape, budget, self.fields, *drawn)

    def budget(self, computation: Computation, name: str) -> "pd.DataFrame":
        memory.check_fits(self.grid, self.grid.size * 16 * 16 * (len(self.grid.axes) + 6), "a budget")
        return budget_frame(self.grid.labelled_axes, self.budget_lines(computation.budget(name)))

    def budget_lines(self, lines: Mapping[tuple[str, str], Any]) -> Mapping[tuple[str, str], Any]:
        """The engine's lines under the names that this question gives its inputs."""
        return {(part, re.sub(r"\bx$", "threshold", name)): line for (part, name), line in lines.items()}

    def undefined(self, estimates: Mapping[str, Estimate], explained: Any = False) -> list[Doubt]:
        """One warning for the points at which a value is NaN, and no other doubt has `explained` that."""
        masks = {
            name: np.isnan(estimate.computed["value"]) & np.logical_not(explained)
            for name, estimate in estimates.items()
        }
        return doubts.undefined(self.grid, masks)


class QuestionResult(Result):
    """The result of a question on the engine. It is a `dx.Result`."""

    request: Question

    def __init__(self, request: Question, answered: Answered) -> None:
        super().__init__(request, *answered)

    @property
    def design_effects(self) -> Mapping[str, Any]:
        """Under a sampling design, that of the prevalence. `dx.accuracy` has those of Se and Sp at each threshold."""
        design = self.study.design
        return {} if design is None else {"prevalence": design.effects(0.0)["prevalence"]}


def answered(question: Question, options: Options, dtype: str, device: str | None) -> QuestionResult:
    """A question's result, after the checks of the options that only a direct call has."""
    refuse_unused_draws(question.method, options.draws, options.seed or None)
    check_dtype(dtype, question)
    return question.compute(dtype, () if device is None else select(device))


def ask(study: Any, pose: Callable[[Study], Question], options: Options, dtype: str, device: str | None) -> Result:
    """Pose a question of a study, or of each in a mapping, answer it, and issue its warnings."""

    def of_one(one: Study) -> Result:
        return answered(pose(one), options, dtype, device)

    return announce(ResultOfStudies(ask_each(study, of_one)) if isinstance(study, Mapping) else of_one(study))


def with_function(measure: Measure, function: Callable[..., Any]) -> Measure:
    """The measure's name, label and bounds for another function."""
    return dataclasses.replace(measure, function=function, complement=None)
