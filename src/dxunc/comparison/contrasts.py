"""A comparison as two questions on the engine: the contrast of measures at thresholds, and that of whole curves."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from dxunc.checks import Floats
from dxunc.comparison import p_values
from dxunc.doubts.withheld import only_bounds
from dxunc.engine.arguments import Contrast
from dxunc.grid.fingerprint import Selection
from dxunc.grid.kernel import beside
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
from dxunc.verbs import calls
from dxunc.verbs.gaps import blanked


def is_ratio(measure: Measure) -> bool:
    return measure.bounds == RATIO


def contrast_of(measure: Measure) -> Measure:
    """The first test's measure less the second's. One that may be any positive number is compared by a ratio."""
    span = measure.bounds[1] - measure.bounds[0]
    bounds = RATIO if is_ratio(measure) else (-span, span)
    return Measure(Contrast(measure.function, is_ratio(measure)), measure.name, measure.label, bounds)


def contrasts_of(selection: Selection) -> Held:
    return wrapped(selection, "compare", contrast_of, "contrast")


@dataclass(frozen=True, eq=False)
class PValues:
    """The p-values of a computation's contrasts, which take a search and so are found when they are first read."""

    computation: Computation
    estimates: Mapping[str, Estimate]

    def _limits(self, factor: Floats, wanted: Mask) -> tuple[Floats, Floats]:
        fields = self.computation.fields(np.asarray(wanted.any(axis=0)), factor)
        return self._from_no_difference(fields.lower), self._from_no_difference(fields.upper)

    def _from_no_difference(self, rows: Any) -> Floats:
        """Contrasts on the scale on which no difference is 0."""
        measures = self.computation.selection.measures
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.stack(
                [np.log(row) if is_ratio(measure) else row for measure, row in zip(measures, rows, strict=True)]
            )

    def _stacked(self, field: str) -> Floats:
        """A field of all the measures, on the computation's own points."""
        there = tuple(
            slice(length) for length in self.computation.shape or (1,) * len(next(iter(self.estimates.values())).shape)
        )
        rows = [estimate.computed[field][there] for estimate in self.estimates.values()]
        return np.reshape(rows, (len(rows), *self.computation.shape))

    @cached_property
    def _all(self) -> Floats:
        value = self._from_no_difference(self._stacked("value"))
        searched = p_values.p_values(self._limits, value, self._stacked("dof"), self.computation.level)
        return np.where(
            np.isnan(self._stacked("u_combined")) & ~_is_unbounded(self._stacked("lower"), self._stacked("upper")),
            np.nan,
            searched,
        )

    def of(self, name: str) -> Floats:
        return self._all[list(self.estimates).index(name)]


def _is_unbounded(lower: Floats, upper: Floats) -> Mask:
    return (lower <= 0) & (upper == np.inf)


class DrawnPValues:
    """The same from Monte Carlo: twice the share of the draws on the far side of no difference."""

    def __init__(self, computation: Computation) -> None:
        measures = computation.selection.measures
        self._names = [measure.name for measure in measures]
        self._shape = computation.shape
        self._no_difference = np.array([[float(is_ratio(measure))] for measure in measures])
        self._counts = np.ones((3, len(measures), math.prod(self._shape)))

    def watch(self, point: int, draws: Floats) -> None:
        sides = draws <= self._no_difference, draws >= self._no_difference, ~np.isnan(draws)
        self._counts[..., point] += np.sum(sides, axis=-1)

    def of(self, name: str) -> Floats:
        below, above, valid = self._counts[:, self._names.index(name)]
        return np.where(valid > 1, np.minimum(2 * np.minimum(below, above) / valid, 1), np.nan).reshape(self._shape)


@dataclass(frozen=True)
class Contrasted:
    """By measure: the contrast, each test's own fields on the question's grid, and where its p-value is found."""

    estimates: Mapping[str, Estimate]
    tests: Mapping[str, Sequence[Fields]]
    p_values: Mapping[str, PValues | DrawnPValues]


@dataclass(frozen=True, eq=False, kw_only=True)
class AtThresholds(PairQuestion):
    """`selection` holds the accuracy measures themselves."""

    def is_joint(self) -> bool:
        return False

    def own_results(self) -> list[Result]:
        """Each test's own accuracy."""
        return [
            calls.compute(Request(grid, self.selection, self.level, self.method, self.simulation))
            for grid in self.grids()
        ]

    def _never_disagree(self, table: Floats | None) -> Any:
        if table is None or not self.grid.overrides().keys().isdisjoint(_OF_ANOTHER_ASSAY):
            return False
        thresholds = np.broadcast_shapes(*(np.shape(given["threshold"]) for given in self.overrides()))
        return (table[:, 1:3].sum(axis=(0, 1)) == 0).reshape(thresholds) & table.sum(axis=1).all(axis=0).reshape(
            thresholds
        )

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

    def _without_poles(self, estimates: Mapping[str, Estimate], results: Sequence[Result]) -> dict[str, Estimate]:
        """Where a test's own measure has a pole, the contrast may lie anywhere too."""
        kept = dict(estimates)
        for side, result in zip(self.sides, results, strict=True):
            for name in estimates if any(doubt.kind == "pole" for doubt in result.warnings) else ():
                low, high = result[name].measure.bounds
                fields = result[name].computed
                at_pole = np.isnan(fields["value"]) & (fields["lower"] == low) & (fields["upper"] == high)
                mask = self.spread(side.placed(self.grid, at_pole))
                kept[name] = blanked(kept[name], mask, only_bounds(kept[name].measure))
        return kept

    def contrasted(self, table: Floats | None) -> tuple[Contrasted, list[Result]]:
        """`table` has the numbers of patients by group, cell and thresholds, if the same patients had both tests."""
        of_each = beside(self.own_results)
        computation = self.computation(contrasts_of(self.selection))
        is_open = self.open_points()
        source: PValues | DrawnPValues
        if self.simulation is None:
            estimates = self.joint_estimates(computation, self.spread(True), is_open)
            alike = self._never_disagree(table) & ~is_open
            estimates = {
                name: self._at_zero_cells(computation, estimate, alike) for name, estimate in estimates.items()
            }
            estimates = self._without_poles(estimates, of_each.result())
            source = PValues(computation, estimates)
        else:
            source = DrawnPValues(computation)
            estimates = self.joint_estimates(computation, self.spread(True), is_open, source.watch)
            estimates = self._without_poles(estimates, of_each.result())
        results = of_each.result()
        tests = {
            name: [
                Fields(*(side.placed(self.grid, result[name].computed[field]) for field in Fields._fields))
                for side, result in zip(self.sides, results, strict=True)
            ]
            for name in estimates
        }
        return Contrasted(estimates, tests, dict.fromkeys(estimates, source)), results


_OF_ANOTHER_ASSAY = {name + test for name in ANOTHER_ASSAY_AXES for test in ("", "_1", "_2")}


@dataclass(frozen=True, eq=False, kw_only=True)
class OfCurves(Question):
    """`selection` holds the measures of one curve. Two AUCs are compared by DeLong's test under any method."""

    together: Together
    whole_curve: ClassVar[bool] = True

    def _own_fields(self, test: int) -> Fields:
        overrides = self.overrides()[test : test + 1]
        supply = CurveSupply.of(self.templates[test : test + 1], overrides, self.method)
        return Computation(supply, overrides, self.selection, supply.rule(), self.level).fields()

    def contrasted(self) -> Contrasted:
        of_each = beside(lambda: [self._own_fields(test) for test in (0, 1)])
        supply = CurveSupply.of(self.templates, self.overrides(), self.method, self.together)
        computation = partial(Computation, supply, self.overrides(), rule=supply.rule(), level=self.level)
        contrasts = contrasts_of(self.selection)
        drawn = [] if self.simulation is None else self.names[1:]
        linear = computation(contrasts.only({*self.names} - {*drawn}))
        estimates = replace(self, simulation=None, method="calibrated").estimates(linear)
        sources: dict[str, PValues | DrawnPValues] = dict.fromkeys(estimates, PValues(linear, dict(estimates)))
        if drawn:
            simulated = computation(contrasts.only(drawn))
            source = DrawnPValues(simulated)
            estimates |= self.estimates(simulated, watch=source.watch)
            sources |= dict.fromkeys(drawn, source)
        tests = of_each.result()
        by_measure = {
            name: [Fields(*(field[row] for field in fields)) for fields in tests] for row, name in enumerate(self.names)
        }
        return Contrasted(estimates, by_measure, sources)
