"""A comparison as two questions on the engine: the contrast of measures at thresholds, and that of whole curves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from dxunc.checks import Floats
from dxunc.comparison.p_values import DrawnPValues, PValues
from dxunc.doubts.withheld import at_poles, only_bounds
from dxunc.engine.arguments import Contrast, Curve
from dxunc.grid.axes import Grid
from dxunc.grid.fingerprint import Selection
from dxunc.grid.overlap import behind, beside
from dxunc.model.axes import ANOTHER_ASSAY_AXES
from dxunc.model.measures import RATIO, Measure
from dxunc.propagation.intervals import Fields
from dxunc.questions.asking import Question
from dxunc.questions.computation import Computation, Mask
from dxunc.questions.curve_supply import CurveSupply
from dxunc.questions.measures import Held, wrapped
from dxunc.questions.of_pair import PairQuestion
from dxunc.questions.pair_supply import Together
from dxunc.results.estimate import Estimate
from dxunc.results.request import Request
from dxunc.results.result import Result
from dxunc.text.doubt import Doubt
from dxunc.verbs import calls
from dxunc.verbs.gaps import blanked

_OF_ANOTHER_ASSAY = {name + test for name in ANOTHER_ASSAY_AXES for test in ("", "_1", "_2")}


def is_ratio(measure: Measure) -> bool:
    return measure.bounds == RATIO


def contrast_of(measure: Measure) -> Measure:
    """The first test's measure less the second's. One that may be any positive number is compared by a ratio."""
    span = measure.bounds[1] - measure.bounds[0]
    bounds = RATIO if is_ratio(measure) else (-span, span)
    return Measure(Contrast(measure.function, is_ratio(measure)), measure.name, measure.label, bounds)


def contrasts_of(selection: Selection) -> Held:
    return wrapped(selection, "compare", contrast_of, "contrast")


class Alone(NamedTuple):
    """One test by itself, on its own grid: the fields of each measure, and where that has a pole."""

    fields: Mapping[str, Mapping[str, Floats]]
    poles: Mapping[str, Mask]
    warnings: Sequence[Doubt] = ()  # of those poles, unless the test's own result has them


class Contrasted(NamedTuple):
    """By measure, the contrast and where its p-value is found; and each test's own numbers, by its place."""

    estimates: Mapping[str, Estimate]
    p_values: Mapping[str, PValues | DrawnPValues]
    tests: Mapping[int, Alone]


def _without_poles(
    question: Question, contrasts: Mapping[str, Estimate], tests: Mapping[int, Alone]
) -> dict[str, Estimate]:
    """Where a test's own measure has a pole, the contrast may lie anywhere too."""
    kept = dict(contrasts)
    for test, alone in tests.items():
        for name, at_pole in alone.poles.items():
            mask = question.spread(question.sides[test].placed(question.grid, at_pole))
            kept[name] = blanked(kept[name], mask, only_bounds(contrast_of(kept[name].measure)))
    return kept


def _alone(result: Result) -> Alone:
    poles = {}
    for name, estimate in result.items() if any(doubt.kind == "pole" for doubt in result.of_numbers) else ():
        low, high = estimate.measure.bounds
        poles[name] = np.isnan(estimate.value) & (estimate.lower == low) & (estimate.upper == high)
    return Alone({name: estimate.computed for name, estimate in result.items()}, poles)


@dataclass(frozen=True, eq=False, kw_only=True)
class AtThresholds(PairQuestion):
    """`selection` holds the accuracy measures themselves."""

    def is_joint(self) -> bool:
        return False

    def _never_disagree(self, table: Floats | None) -> Any:
        if table is None or not self.grid.overrides().keys().isdisjoint(_OF_ANOTHER_ASSAY):
            return False
        thresholds = np.broadcast_shapes(*(np.shape(given["threshold"]) for given in self.overrides()))
        discordant = table[:, 1:3].sum(axis=(0, 1))
        has_both_groups = table.sum(axis=1).all(axis=0)
        return ((discordant == 0) & has_both_groups).reshape(thresholds)

    def _at_zero_cells(self, computation: Computation, estimate: Estimate, alike: Any) -> Estimate:
        """Tests that never disagree do not differ. Otherwise a ratio of 0 is infinitely uncertain."""
        fields = dict(estimate.computed)
        no_difference = float(is_ratio(estimate.measure))
        alike = alike & (np.isnan(fields["value"]) | (fields["value"] == no_difference))
        vanishes = is_ratio(estimate.measure) & (fields["value"] == 0)
        measured = np.nan_to_num(fields["u_measurement"])
        of_assays = np.inf if computation.supply.relation.assayed else 0
        replacements: dict[str, tuple[Any, float]] = {"value": (no_difference, 0), "u_sampling": (0, np.inf)}
        replacements |= {"u_measurement": (measured, of_assays), "u_combined": (measured, np.inf)}
        for name, (if_alike, if_vanishing) in replacements.items():
            fields[name] = np.where(alike, if_alike, np.where(vanishes, if_vanishing, fields[name]))
        return self.estimate(computation, estimate.measure, fields)

    def accuracy_of(self, test: int) -> Result:
        """One test's own accuracy."""
        return calls.compute(Request(self.grids()[test], self.selection, self.level, self.method, self.simulation))

    def contrasted(self, table: Floats | None = None, tests: Sequence[int] = (0, 1)) -> tuple[Contrasted, list[Result]]:
        """The contrasts, and the own accuracy of these `tests`.

        `table` has the numbers of patients by group, cell and thresholds, if the same patients had both tests.
        """
        computation = self.computation(contrasts_of(self.selection))
        is_open = self.open_points()
        drawn = None if self.simulation is None else DrawnPValues(computation)
        watch = None if drawn is None else drawn.watch
        with behind(lambda: list(map(self.accuracy_of, tests))) as results:
            estimates = self.joint_estimates(computation, self.spread(True), is_open, watch)
        if drawn is None:
            alike = self._never_disagree(table) & ~is_open
            estimates = {name: self._at_zero_cells(computation, one, alike) for name, one in estimates.items()}
        alone = dict(zip(tests, map(_alone, results.result()), strict=True))
        estimates = _without_poles(self, estimates, alone)
        p_values = dict.fromkeys(estimates, drawn or PValues(computation, estimates))
        return Contrasted(estimates, p_values, alone), results.result()


@dataclass(frozen=True, eq=False, kw_only=True)
class OfCurves(Question):
    """`selection` holds the measures of one curve. Two AUCs are compared by DeLong's test under any method."""

    together: Together
    whole_curve: ClassVar[bool] = True

    def _fields(self, grid: Grid, selection: Held) -> list[dict[str, Floats]]:
        """Some measures of one test's curve, to first order, on that test's own grid."""
        overrides = [grid.overrides()]
        supply = CurveSupply.of([replace(grid, fixed={}, axes={}, along=())], overrides, self.method)
        fields = Computation(supply, overrides, selection, supply.rule(), self.level).fields()
        return [dict(zip(Fields._fields, row, strict=True)) for row in zip(*fields, strict=True)]

    def _alone(self, grid: Grid) -> Alone:
        fields = dict(zip(self.names, self._fields(grid, self.selection), strict=True))
        poles = list(
            at_poles(grid, self.selection, Curve, lambda divisors: self._fields(grid, self.hold("", divisors)))
        )
        for pole in poles:
            for name, replacement in pole.replacements.items():
                fields[pole.measure][name] = np.where(pole.mask, replacement, fields[pole.measure][name])
        return Alone(
            fields, {pole.measure: pole.mask for pole in poles}, [pole.reason for pole in poles if pole.reason]
        )

    def contrasted(self) -> Contrasted:
        tests = beside(lambda: dict(enumerate(map(self._alone, self.grids()))))
        supply = CurveSupply.of(self.templates, self.overrides(), self.method, self.together)
        computation = partial(Computation, supply, self.overrides(), rule=supply.rule(), level=self.level)
        contrasts = contrasts_of(self.selection)
        drawn = [] if self.simulation is None else self.names[1:]
        linear = computation(contrasts.only({*self.names} - {*drawn}))
        estimates = replace(self, simulation=None, method="calibrated").estimates(linear)
        p_values: dict[str, PValues | DrawnPValues] = {}
        if drawn:
            simulated = computation(contrasts.only(drawn))
            counts = DrawnPValues(simulated)
            estimates |= self.estimates(simulated, watch=counts.watch)
            p_values |= dict.fromkeys(drawn, counts)
        estimates = _without_poles(self, estimates, tests.result())
        to_first_order = {name: estimate for name, estimate in estimates.items() if name not in drawn}
        p_values |= dict.fromkeys(to_first_order, PValues(linear, to_first_order))
        return Contrasted(estimates, p_values, tests.result())
