"""Any question of a pair: two thresholds of one test, or two tests on the same patients."""

import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, Self

import jax
import numpy as np

from dxunc.doubts.counting import open_rates
from dxunc.doubts.withheld import NOTHING
from dxunc.engine import rules
from dxunc.engine.arguments import SIDES, OfPair, OfPart, Pair
from dxunc.grid.devices import Devices
from dxunc.grid.fingerprint import Selection
from dxunc.grid.overlap import behind
from dxunc.model.measures import Measure, Provided
from dxunc.propagation.autodiff import leaves_used
from dxunc.questions import exact
from dxunc.questions.asking import Answered, Question, with_function
from dxunc.questions.computation import Computation, Mask, Watch
from dxunc.questions.measures import Held, traced
from dxunc.questions.pair_supply import PairSupply, Together, setting_of
from dxunc.results import describe
from dxunc.results.estimate import Estimate
from dxunc.results.exact import has_outside_prevalence
from dxunc.results.request import Request
from dxunc.text.doubt import Doubt
from dxunc.text.wording import option
from dxunc.verbs import calls
from dxunc.verbs.gaps import blanked

_FEW_POINTS = 1024


@dataclass(frozen=True)
class OfSide(OfPart):
    """An accuracy measure of the first or the second alone, which `dx.accuracy` has in closed form."""

    measure: Measure = dataclasses.field(compare=False)


def of_part(measure: Measure, part: str, name: str, label: str) -> Measure:
    """An accuracy measure as one of a pair."""
    function = OfSide(measure.function, part, measure) if part in SIDES else OfPart(measure.function, part)
    return Provided(function, name, label, measure.bounds)


def hold_pair_measures(verb: str, _: str, measures: Sequence[Measure]) -> Held:
    """Built-in measures are known by their names, and a user's by its trace."""
    rows: list[tuple[Hashable, Measure, Measure]] = []
    for measure in measures:
        if isinstance(measure, Provided):
            rows.append(((verb, measure.name), measure, measure))
        else:
            program = traced(verb, measure, Pair)
            rows.append(((program, measure.bounds), with_function(measure, OfPair(program)), measure))
    return Held.of_rows(verb, rows)


def _reads_prevalence(measure: Measure, names: Sequence[str]) -> bool:
    example = Pair.example(names)
    if isinstance(measure.function, OfPart):  # it reads its parameters from its part
        first, second, both, either = (
            dataclasses.replace(part, parameters=example.parameters) for part in _parts(example)
        )
        example = Pair(first, second, both, either)
    return any(part.prevalence for part in _parts(leaves_used(measure.function, example)))


def _parts(pair: Pair) -> tuple[Any, ...]:
    return pair.first, pair.second, pair.both, pair.either


@dataclass(frozen=True, eq=False, kw_only=True)
class PairQuestion(Question):
    together: Together

    def wanted(self) -> Mask | None:
        """The points that have an answer, if not all do."""
        return None

    def argument(self) -> type:
        return Pair

    def out_of(self, measure: Measure) -> exact.OutOf | None:
        """The patients among whom a measure counts, if it is a plain proportion."""
        return exact.out_of_part(measure)

    def with_exact_limits(self, is_default: bool) -> Self:
        """The question under `method="exact"`. Of the default measures it keeps the plain proportions."""
        names = [*(self.grid.parameters or ()), "threshold"]
        is_outside = has_outside_prevalence(self.grids()[0])
        plain = [
            measure.name
            for measure in self.selection.measures
            if self.out_of(measure) is not None and not (is_outside and _reads_prevalence(measure, names))
        ]
        exact.check(self.grids(), [] if is_default else [name for name in self.names if name not in plain])
        return replace(self, selection=self.selection.only(plain), method="exact")

    def _exact_answer(self, dtype: str, devices: Devices) -> Answered:
        """The first-order answer, with Clopper and Pearson's limits for its counts."""
        if self.open_points().any():
            raise ValueError(
                f"{option('method', 'exact')} needs whole counts, and a censored result could lie on either side of a "
                "threshold. Choose thresholds within the measuring range, or leave the method out."
            )
        first_order = replace(self, method="calibrated")
        answered = first_order.answer(dtype, devices)
        rates = hold_pair_measures("rates", "", exact.RATES)
        computation = replace(first_order.computation(rates, dtype, devices), rule=None)
        setting = setting_of(self.templates[0], self.overrides()[0], tables=False)
        counted = exact.CountedPair.of(computation.fields().value, setting.diseased.n, setting.nondiseased.n)
        estimates = {}
        for measure in self.selection.measures:
            out_of = self.out_of(measure)
            assert out_of is not None
            estimates[measure.name] = counted.with_limits(answered.estimates[measure.name], out_of, self.fields)
        return answered._replace(estimates=estimates)

    def is_joint(self) -> bool:
        return True

    def computation(self, selection: Held, dtype: str = "float64", devices: Devices = ()) -> Computation:
        overrides = self.overrides()
        supply = PairSupply.of(self.templates, overrides, self.together, self.method, self.is_joint())
        rule = rules.published if self.method == "published" and self.is_joint() else rules.score_region
        has_limits = not {"lower", "upper"}.isdisjoint(self.fields)
        return Computation(supply, overrides, selection, rule if has_limits else None, self.level, dtype, devices)

    def at_prevalence(self) -> dict[str, str]:
        names = [*(self.grid.parameters or ()), "threshold"]
        resting = [measure.name for measure in self.selection.measures if _reads_prevalence(measure, names)]
        return describe.words_for_prevalence(self.grids()[0], resting)

    def _of_sides(self, whole: Computation) -> dict[str, Estimate]:
        """The measures of one side, from `dx.accuracy` on that side's own grid."""
        asked = {
            measure.name: measure.function
            for measure in self.selection.measures
            if isinstance(measure.function, OfSide)
        }
        estimates = {}
        for part, side, grid in zip(SIDES, self.sides, self.grids(), strict=True):
            names = [name for name, function in asked.items() if function.part == part]
            if not names:
                continue
            computed = (
                asked.values() if grid.size <= _FEW_POINTS else map(asked.get, names)
            )  # a small program serves both
            measures = {function.measure.name: function.measure for function in computed if function}
            selection = Selection.of("accuracy", list(measures.values()))
            columns = self.columns and ("value", *self.columns)
            request = Request(grid, selection, self.level, self.method, self.simulation, columns)
            result = calls.compute(request, whole.dtype, whole.devices)
            place = partial(side.placed, self.grid)
            for name in names:
                alone = result[asked[name].measure.name]
                arrays = {field: place(array) for field, array in alone.computed.items()}
                drawn = jax.tree.map(self.spread, jax.tree.map(place, (alone.numerical_error, alone.invalid_draws)))
                (measure,) = self.selection.only([name]).given
                estimates[name] = self.estimate(whole, measure, arrays, *drawn)
        return estimates

    def open_points(self) -> Mask:
        """Where a censored result could lie on either side of a threshold."""
        masks = (
            side.placed(self.grid, mask)
            for side, grid in zip(self.sides, self.grids(), strict=True)
            for mask in open_rates(grid).values()
        )
        return self.spread(reduce(np.logical_or, masks, np.zeros((), bool)))

    def bounds_where_open(self, computation: Computation, is_open: Mask) -> tuple[Any, Any]:
        """The widest limits that any placing of the censored results gives, by measure."""
        supply = computation.supply
        assert isinstance(supply, PairSupply)
        variants = [supply] if supply.rows is None else [replace(supply, rows=rows) for rows in supply.rows.extremes()]
        each = [replace(computation, supply=variant, rule=rules.score_region).fields(is_open) for variant in variants]
        return reduce(np.fmin, (fields.lower for fields in each)), reduce(np.fmax, (fields.upper for fields in each))

    def joint_estimates(
        self, computation: Computation, wanted: Mask, is_open: Mask, watch: Watch | None = None
    ) -> dict[str, Estimate]:
        """Where censored results leave a call open there is no single value, and the limits hold every possibility."""
        estimates = self.estimates(computation, wanted & ~is_open, watch)
        if computation.rule is None or not (wanted & is_open).any():
            return estimates
        bounds = zip(estimates.items(), *self.bounds_where_open(computation, wanted & is_open), strict=True)
        for (name, estimate), lower, upper in list(bounds):
            ends = {"lower": np.where(is_open, lower, estimate.computed["lower"])}
            ends["upper"] = np.where(is_open, upper, estimate.computed["upper"])
            drawn = estimate.numerical_error, estimate.invalid_draws
            estimates[name] = self.estimate(computation, estimate.measure, {**estimate.computed, **ends}, *drawn)
        return estimates

    def answer(self, dtype: str, devices: Devices) -> Answered:
        if self.method == "exact":
            return self._exact_answer(dtype, devices)
        whole = self.computation(self.selection, dtype, devices)
        some = self.wanted()
        wanted = self.spread(True if some is None else some)
        is_open = self.open_points()
        whole.check_work(wanted, None if self.simulation is None else self.simulation.draws)
        names = [measure.name for measure in self.selection.measures if not isinstance(measure.function, OfSide)]
        joint = {}
        with behind(partial(self._of_sides, whole)) as of_sides:
            if names:
                joint = self.joint_estimates(replace(whole, selection=self.selection.only(names)), wanted, is_open)
        alone = of_sides.result()
        if not wanted.all():
            alone = {name: blanked(estimate, ~wanted, NOTHING) for name, estimate in alone.items()}
        estimates = {name: (joint | alone)[name] for name in self.names}
        return Answered(estimates, self.undefined(estimates, is_open | ~wanted), _empty_cells(joint))


def _empty_cells(estimates: Mapping[str, Estimate]) -> list[Doubt]:
    uncertainties = [estimate.computed["u_sampling"] for estimate in estimates.values()]
    if not any(((u == 0) | np.isinf(u)).any() for u in uncertainties):
        return []
    finding = "A count of 0 makes a standard uncertainty 0 or infinite. Use the interval, which holds there too."
    return [Doubt("empty_cell", finding)]
