"""Two tests, or two thresholds of one, as one population: each one's own errors, and those that they share.

The errors have three forms: terms for the standard uncertainties and random draws for Monte Carlo, which are here, and
normal scores for the limits, which `pair_scores` has.
"""

import dataclasses
import itertools
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import Array

from dxunc.engine.arguments import RULES, SIDES, Pair
from dxunc.engine.cells import CELLS, Cells, calls
from dxunc.engine.errors import Linearised, Parts
from dxunc.engine.one_result import joint_rates, of_one_study, possible_cells
from dxunc.engine.points import at_points
from dxunc.engine.row_cells import PairedRows, Readout, cells_of, drifts_of
from dxunc.model.arguments import Rates, stepped
from dxunc.model.attributes import replace
from dxunc.model.counted import counts
from dxunc.model.counted.lookup import RateShift
from dxunc.model.measures import Measure
from dxunc.model.parameters import PREFIX, Parameters
from dxunc.model.pipeline.one_test import OfCounts, OneTest, Slopes, one_test
from dxunc.model.setting import Setting
from dxunc.model.study import GROUPS
from dxunc.propagation import variates
from dxunc.propagation.autodiff import Real, safe_sqrt
from dxunc.propagation.combine import Source, Term, effect

_ROWS_AT_ONCE = 2**19  # rows times points
_MOST_DRIFT = 0.9  # the share of a rule's rate that a straight line may take, so that no ratio becomes infinite by it

PartRates = dict[str, Rates]
"""The rates of the first and the second, and of `both` and `either` where those do not follow from them."""


class PairRelation(NamedTuple):
    """What a compiled question of a pair depends on, besides its measures.

    Attributes:
        methods: The first-order method of each test.
        assayed: Whether either test has an assay. Without one there is half as much to compile.
        one_prevalence: Whether both have the same prevalence, with one error.
        cells_hold_prevalence: Whether the prevalence is counted in the same survey as the rates.
        same_patients: Whether both results come from each patient.
        same_results: Whether they are one result of one assay, at two thresholds.
        joint: Whether more than a contrast is asked. That needs `both` and `either`, and Pearson's region.
    """

    methods: tuple[str, ...]
    assayed: bool
    one_prevalence: bool
    cells_hold_prevalence: bool
    same_patients: bool
    same_results: bool
    joint: bool

    def errors(self, settings: Sequence[Setting], sample: "PairSample | None") -> "PairErrors":
        return PairErrors(self, settings, None if sample is None else sample.cells(self, settings))


class PairSample(NamedTuple):
    """The patients who were counted: the numbers in each group's four cells, or the rows that fill those.

    `totals` has the number of results in each test's groups, as they were counted.
    """

    counted: Any
    totals: Any

    def cells(self, relation: PairRelation, settings: Sequence[Setting]) -> Cells:
        """The cells at the settings' thresholds, and at the sizes that the studies are supposed to have."""
        needs_joint = relation.joint and not relation.same_results
        if isinstance(rows := self.counted, PairedRows):
            readouts = [Readout(setting.x, setting.sign, setting.another_assay) for setting in settings]
            at_once = max(_ROWS_AT_ONCE // rows.weights.shape[-1], 1)
            cells = at_points(partial(cells_of, rows, relation.same_patients, needs_joint), readouts, at_once)
            if needs_joint and (sizes := list(settings[0].uncertain_added())):
                cells = cells._replace(drifts=at_points(partial(drifts_of, rows, sizes), readouts, at_once))
        else:
            cells = Cells.of_independent(rows)
        growths = {}
        for side, setting, totals in zip(SIDES, settings, self.totals, strict=True):
            growths[f"{side} diseased"] = setting.diseased.n / totals[0]
            growths[f"{side} nondiseased"] = setting.nondiseased.n / totals[1]
            growths[f"{side} prevalence"] = (setting.diseased.n + setting.nondiseased.n) / totals.sum()
        cells = cells.only(needs_joint, relation.cells_hold_prevalence).resized(growths)
        shifts = [[getattr(setting, name).shift for name in GROUPS] for setting in settings]
        if not (relation.joint and relation.same_results and jax.tree.leaves(shifts)):
            return cells
        first, second = (jnp.stack(jnp.broadcast_arrays(*(0.0 if s is None else s for s in row)), -1) for row in shifts)
        return cells.corrected(first, second)


def values_of(measures: Sequence[Measure], pair: Pair, shape: tuple[int, ...]) -> Array:
    """Each measure in its own row of the pair, whose numbers broadcast to (..., measures, points)."""
    leaves, structure = jax.tree.flatten(pair)
    shape = jnp.broadcast_shapes(shape, *map(jnp.shape, leaves))
    by_measure = [jnp.moveaxis(jnp.broadcast_to(jnp.asarray(leaf, float), shape), -2, 0) for leaf in leaves]
    rows = zip(*(jnp.unstack(leaf.reshape(len(measures), -1)) for leaf in by_measure), strict=True)
    values = [
        jax.vmap(measure.function)(jax.tree.unflatten(structure, row))
        for measure, row in zip(measures, rows, strict=True)
    ]
    return jnp.moveaxis(jnp.stack(values, dtype=float).reshape(by_measure[0].shape), 0, -2)


class PairErrors:
    """Both tests at some points. `cells` tie the counted rates of tests that were sampled together.

    An input or a score has its part before its name, as in "first diseased_mean", unless both tests share it.

    Attributes:
        observed: The rates of each part.
        slopes: For each part, the derivatives of its summaries (two rates and the prevalence) by the inputs.
        terms: The sources of error in the inputs.
    """

    def __init__(self, relation: PairRelation, settings: Sequence[Setting], cells: Cells | None) -> None:
        self.relation = relation
        self.settings = settings
        self.cells = cells
        self.tests = [one_test(Rates, setting) for setting in settings]
        self.observed: PartRates = {}
        self.slopes: dict[str, Slopes] = {}
        for side, test in zip(SIDES, self.tests, strict=True):
            p, slopes = test.linearised()
            self.observed[side] = cast(Rates, p)
            self.slopes[side] = {name: self._named(side, by_input) for name, by_input in slopes.items()}
        if cells is not None:
            places = [cast(OfCounts, test).counted.place({}, {}) for test in self.tests]
            self.observed = self.from_cells(places, None)
        self.slopes |= {rule: self._joint_slopes(rule) for rule in RULES if rule in self.observed}
        self.terms = self._terms()

    def name(self, side: str, name: str) -> str:
        shared = {"prevalence": self.relation.one_prevalence, "assay": self.relation.same_results}
        return name if shared.get(name, name.startswith(PREFIX)) else f"{side} {name}"

    def _named(self, side: str, values: Mapping[str, Real]) -> dict[str, Real]:
        return {self.name(side, name): value for name, value in values.items()}

    def _following(self, rule: str, group: str, side: str) -> Real:
        """The share of a change in one test's positives that a rule follows: those whom the other test leaves open."""
        assert self.cells is not None
        if self.cells.partners is None:
            return 0.0
        other_is_positive = self.cells.partners[..., GROUPS.index(group), SIDES.index(side)]
        return other_is_positive if rule == "both" else 1 - other_is_positive

    def _joint_slopes(self, rule: str) -> dict[str, dict[str, Real]]:
        """A rule's rates are inputs of their own, and follow whatever moves a test's results past its threshold."""
        assert self.cells is not None
        slopes: dict[str, dict[str, Real]] = {"prevalence": self.slopes["first"]["prevalence"]}
        for group in GROUPS:
            slopes[group] = {f"{rule} {group}_rate": 1.0}
            for side in SIDES:
                for name, slope in self.slopes[side][group].items():
                    if name != f"{side} {group}_rate":
                        slopes[group][name] = slopes[group].get(name, 0) + self._following(rule, group, side) * slope
            slopes[group] |= {PREFIX + size: slope for size, slope in self.cells.drifts_of(rule, group).items()}
        return slopes

    def _terms(self) -> list[Term]:
        """Each test's terms. An input's error is stated once: by the cells, or by the first test."""
        terms = []
        if self.cells is not None:
            errors = {self.name(*name.split()): error for name, error in self.cells.errors.items()}
            sources = [{name: error[..., index] for name, error in errors.items()} for index in range(CELLS)]
            terms.append(Term("sampling", self.cells.dof, sources))
        of_tests: list[list[Term]] = []
        for side, method, test in zip(SIDES, self.relation.methods, self.tests, strict=True):
            stated = {name for term in itertools.chain(terms, *of_tests) for source in term.sources for name in source}
            of_tests.append([self._of_side(side, term, stated) for term in test.terms(method)])
        if self.relation.same_results:
            terms += of_one_study(of_tests[0], of_tests[1], self.settings, counted=self.cells is not None)
        else:
            terms += itertools.chain(*of_tests)
        return [dataclasses.replace(term, sources=list(filter(None, term.sources))) for term in terms]

    def _of_side(self, side: str, term: Term, stated: Collection[str]) -> Term:
        sources: list[Source] = [self._named(side, source) for source in term.sources]
        if term.part == "sampling":
            sources = [{name: u for name, u in source.items() if name not in stated} for source in sources]
        if term.within_sampling and "both" in self.observed:
            sources = [part for source in sources for part in self._remeasured(side, source)]
        return dataclasses.replace(term, sources=sources, name=term.name and f"{side} {term.name}")

    def _remeasured(self, side: str, source: Source) -> list[Source]:
        """A test's imprecision in the rules too. Each result that it turns changes one rule or the other, by chance."""
        ((name, u),) = source.items()
        rate = name.removeprefix(f"{side} ")
        share = self._following("both", rate.removesuffix("_rate"), side)
        by_chance = u * safe_sqrt(share * (1 - share))
        on_average = {name: u, f"both {rate}": share * u, f"either {rate}": (1 - share) * u}
        return [on_average, {f"both {rate}": by_chance, f"either {rate}": -by_chance}]

    def from_cells(self, places: Sequence[counts.Place], scores: Sequence[Real] | None) -> PartRates:
        """The rates at places of each test's own, but with the sampling errors that the cells have at scores."""
        assert self.cells is not None
        observed = totals = self.cells.observed()
        if scores is not None and self.relation.joint:
            totals = self.cells.in_pearsons_region(scores, possible_cells(self.settings, self.relation.same_results))
        elif scores is not None:
            totals = self.cells.for_a_difference(scores, self.relation.same_patients)
        called = [calls(of_group, self.relation.same_patients) for of_group in totals]
        sampled = {
            part: {name: _rates(*of_group[part]) for name, of_group in zip(GROUPS, called, strict=True)}
            for part in called[0]
        }
        parts: PartRates = {}
        for side, place, setting in zip(SIDES, places, self.settings, strict=True):
            if self.relation.cells_hold_prevalence:
                counted = (calls(of_group, self.relation.same_patients) for of_group in observed)
                growths = [sum(now[side]) / sum(before[side]) for now, before in zip(called, counted, strict=True)]
                ill = setting.prevalence * growths[0]
                place = place._replace(prevalence=ill / (ill + (1 - setting.prevalence) * growths[1]))
            parts[side] = cast(Rates, place._replace(sampled=dict(sampled[side])).argument(Rates))
        if not self.relation.joint or self.relation.same_results:
            return parts
        for rule in RULES:
            diseased, nondiseased = (self._shifted(rule, group, sampled, places) for group in GROUPS)
            rates = Rates.of(diseased, nondiseased, parts["first"].prevalence)
            parts[rule] = replace(rates, parameters=parts["first"].parameters)
        return parts

    def _shifted(
        self,
        rule: str,
        group: str,
        sampled: Mapping[str, Mapping[str, tuple[Real, ...]]],
        places: Sequence[counts.Place],
    ) -> tuple[Real, ...]:
        """A rule's rates in a group, after the two assays' errors have moved their own tests' rates."""
        assert self.cells is not None
        rates = sampled[rule][group]
        for size, slope in self.cells.drifts_of(rule, group).items():
            stated = self.settings[0].parameters.values[size]
            step = counts.variance_step(stated, places[0].parameters.values[size])
            rates = RateShift(slope * step, _MOST_DRIFT)(rates)
        for side, place in zip(SIDES, places, strict=True):
            if isinstance(shift := place.shifts.get(group), RateShift):
                move = shift(sampled[side][group])[0] - sampled[side][group][0]
                rates = RateShift(self._following(rule, group, side) * move, shift.most)(rates)
        return rates

    def pair(self, parts: PartRates) -> Pair:
        """The measures' argument."""
        given = parts["first"].parameters.values
        shared = {name: given[name] for name in self.settings[0].parameters.errors}
        sides = []
        for side, setting in zip(SIDES, self.settings, strict=True):
            values = {**parts[side].parameters.values, **shared, "threshold": setting.x}
            sides.append(replace(parts[side], parameters=Parameters(values)))
        parameters = Parameters({name: value for name, value in given.items() if name != "threshold"})
        first, second = sides
        if not self.relation.joint:
            unread = cast(Rates, None)
            return Pair(first, second, unread, unread, parameters)
        if self.relation.same_results:
            first, second, both, either = joint_rates(first, second, self.settings)
        else:
            both, either = parts["both"], parts["either"]
        return Pair(
            first, second, replace(both, parameters=parameters), replace(either, parameters=parameters), parameters
        )

    def linearised(self, measures: Sequence[Measure]) -> Linearised:
        moving = [(part, summary) for part, slopes in self.slopes.items() for summary in slopes]
        points = jnp.broadcast_shapes(*map(jnp.shape, jax.tree.leaves([replace(s, tables={}) for s in self.settings])))

        def moved(steps: Array) -> tuple[Array, Array]:
            parts = {
                part: stepped(
                    rates, {name: step for (mover, name), step in zip(moving, steps, strict=True) if mover == part}
                )
                for part, rates in self.observed.items()
            }
            values = values_of(measures, self.pair(cast(PartRates, parts)), (len(measures), *(points or (1,))))
            return values, values

        by_summary, value = jax.jacfwd(moved, has_aux=True)(jnp.zeros(len(moving)))
        coefficients: dict[str, Real] = {}
        for (part, summary), outer in zip(moving, jnp.moveaxis(by_summary, -1, 0), strict=True):
            for name, slope in self.slopes[part][summary].items():
                coefficients[name] = coefficients.get(name, 0) + effect({summary: outer}, {summary: slope})
        names = ["imprecision", *(f"{side} imprecision" for side in SIDES)]
        settings = zip(names, [self.settings[0], *self.settings], strict=True)
        imprecisions = {name: setting.assay.u(setting.equivalent()) for name, setting in settings}
        return Linearised(
            value, coefficients, self.terms, jnp.inf if self.cells is None else self.cells.dof, imprecisions
        )

    def undivided(self, terms: Sequence[Term]) -> Collection[str]:
        """Cells hold all the sampling error, and with it the imprecision."""
        return [term.name for term in terms if term.within_sampling and self.cells is not None]

    def draws(self, measures: Sequence[Measure], key: Array, count: int) -> Parts:
        keys = jax.random.split(key, 4)
        of_tests = keys[0], keys[0 if self.relation.same_results else 1]
        if self.cells is None:
            drawn = zip(*map(partial(_drawn, count), self.tests, of_tests), strict=True)
            parts = [dict(zip(SIDES, rates, strict=True)) for rates in drawn]
        else:
            scores = variates.normal(keys[2], count * CELLS).reshape(count, CELLS)
            scores *= variates.spread_ratio(keys[3], self.cells.dof, count)[:, None]
            places = zip(*map(partial(counts.draw_places, size=count), self.settings, of_tests), strict=True)
            parts = list(map(self.from_cells, places, (list(scores.T), None, list(scores.T))))
        if self.relation.one_prevalence:
            parts = [part | {"second": replace(part["second"], prevalence=part["first"].prevalence)} for part in parts]
        sampling, measurement, whole = (values_of(measures, self.pair(part), (len(measures), count)) for part in parts)
        return sampling, measurement, whole


def _rates(positive: Array, negative: Array) -> tuple[Real, ...]:
    total = positive + negative
    return positive / total, negative / total


def _drawn(count: int, test: OneTest, key: Array) -> list[Rates]:
    """One test's rates with sampling errors, with the assay's, and with both. An impossible draw gives NaN."""
    return [jax.tree.map(partial(jnp.where, ~possible, jnp.nan), p) for p, possible in test.drawn(key, count)]
