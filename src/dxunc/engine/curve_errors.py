"""The whole curves of one test or of two, with their errors.

Tests that were sampled together have one sample, of rows or of families. Two that were not have one each.
"""

import dataclasses
from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from dxunc.engine.arguments import SIDES, Two
from dxunc.engine.curve_measures import ShareOf, is_area
from dxunc.engine.errors import Guards, Linearised, Parts
from dxunc.engine.family_curve import FamilyErrors
from dxunc.engine.points import at_points
from dxunc.engine.row_errors import CountedRows, RowErrors
from dxunc.model.attributes import replace
from dxunc.model.measures import Measure
from dxunc.model.parameters import PREFIX, Parameters
from dxunc.model.setting import Setting
from dxunc.propagation.autodiff import Real
from dxunc.propagation.combine import Term

T = TypeVar("T")
Sample = FamilyErrors | RowErrors

_ENTRIES_AT_ONCE = 2**18  # of all the curves of some draws


class CurveRelation(NamedTuple):
    """What a compiled question of curves depends on, besides its measures.

    Attributes:
        methods: The first-order method of each sample.
        holds_prevalence: For each sample, whether the prevalence is counted in the same survey as the results.
        one_prevalence: Whether two samples have one prevalence from outside, with one error.
        takes_normal: Whether the limits take the normal distribution, whatever the design's degrees of freedom.
        same_results: Whether two tests are one set of results from one assay, with that assay's shared errors.
    """

    methods: tuple[str, ...]
    holds_prevalence: tuple[bool, ...]
    one_prevalence: bool = False
    takes_normal: bool = False
    same_results: bool = False

    def errors(self, settings: Sequence[Setting], rows: Sequence[CountedRows | None]) -> "CurveErrors":
        return CurveErrors(self, settings, rows)


def _values(measures: Sequence[Measure], populations: Sequence[Any]) -> Array:
    argument = populations[0] if len(populations) == 1 else Two(*populations)
    return jnp.stack([jnp.asarray(measure.function(argument), float) for measure in measures])


class CurveErrors(NamedTuple):
    """Each test's setting along some points, and each sample's rows, or None if it is one of families."""

    relation: CurveRelation
    settings: Sequence[Setting]
    rows: Sequence[CountedRows | None]

    @property
    def parameters(self) -> Parameters:
        return self.settings[0].parameters

    def _samples(self, settings: Sequence[Setting]) -> list[Sample]:
        tests = [settings] if len(self.rows) == 1 else [[setting] for setting in settings]
        each = zip(tests, self.rows, self.relation.methods, self.relation.holds_prevalence, strict=True)
        return [
            FamilyErrors(test, method)
            if rows is None
            else RowErrors(test, rows, holds_prevalence, self.relation.same_results)
            for test, rows, method, holds_prevalence in each
        ]

    def _along_points(self, function: Callable[[list[Sample]], T]) -> T:
        """A function of one point's samples, with the points along the last axis of its outputs."""
        outputs = at_points(lambda settings: function(self._samples(settings)), self.settings)
        return jax.tree.map(lambda output: jnp.moveaxis(output, 0, -1), outputs)

    def _is_shared(self, name: str) -> bool:
        return name.startswith(PREFIX) or (name == "prevalence" and self.relation.one_prevalence)

    def _linearised(self, measures: Sequence[Measure], samples: Sequence[Sample]) -> Linearised:
        areas = jnp.array([1.0 * is_area(measure.function) for measure in measures])
        if len(samples) == 1:
            return samples[0].linearised(partial(_values, measures), areas)
        first, second = (sample.populations() for sample in samples)
        one = samples[0].linearised(lambda moved: _values(measures, [*moved, *second]), areas)
        other = samples[1].linearised(lambda moved: _values(measures, [*first, *moved]), areas)
        return _side_by_side(one, other, self._is_shared)

    def linearised(self, measures: Sequence[Measure]) -> Linearised:
        linear = self._along_points(partial(self._linearised, measures))
        if self.relation.takes_normal:
            linear = linear._replace(
                terms=[dataclasses.replace(term, dof=jnp.inf) for term in linear.terms], dof=jnp.inf
            )
        if linear.guards is None or (strata := linear.guards.strata) is None:
            return linear
        strata = jax.tree.map(lambda numbers: jnp.swapaxes(numbers, -1, -2), strata)  # they belong on the last axis
        strata = strata._replace(pulls=jnp.swapaxes(strata.pulls, 0, 1))
        return linear._replace(guards=linear.guards._replace(strata=strata))

    def complements(self, measures: Sequence[Measure]) -> Array:
        """Each measure's upper bound less its value, with all its digits if the measure has a closed form."""

        def of_point(samples: Sequence[Sample]) -> Array:
            (population,) = samples[0].populations()
            return jnp.stack(
                [
                    measure.function.shares(population)[1]
                    if isinstance(measure.function, ShareOf)
                    else measure.bounds[1] - measure.function(population)
                    for measure in measures
                ]
            )

        return self._along_points(of_point)

    def with_unseen(self, measures: Sequence[Measure], z: Real) -> Array:
        """By measure, its values in a few populations that one test's counts do not rule out."""

        def of_point(samples: Sequence[Sample]) -> Array:
            (sample,) = samples
            assert isinstance(sample, RowErrors)
            return sample.with_unseen(partial(_values, measures), z)

        return self._along_points(of_point)

    def undivided(self, terms: Sequence[Term]) -> Collection[str]:
        """A resample of rows holds all their sampling error, and with it the imprecision."""
        counted = [side for side, rows in zip(SIDES, [self.rows[0], self.rows[-1]], strict=True) if rows is not None]
        names = {"imprecision", *(f"{side} imprecision" for side in counted)} if counted else set()
        return [term.name for term in terms if term.name in names]

    def _sharing(self, populations: Sequence[Any]) -> Sequence[Any]:
        """The populations of two samples, with the first one's draw of what they share."""
        if len(self.rows) == 1:
            return populations
        first, second = (population.setting for population in populations)
        parameters = second.parameters.replace(
            {name: first.parameters.values[name] for name in first.parameters.errors}
        )
        prevalence = first.prevalence if self.relation.one_prevalence else second.prevalence
        return populations[0], populations[1]._replace(
            setting=replace(second, parameters=parameters, prevalence=prevalence)
        )

    def draws(self, measures: Sequence[Measure], key: Array, count: int) -> Parts:
        samples = self._samples(self.settings)
        keys = [key] if len(samples) == 1 else jax.random.split(key)

        def of_draw(drawn: Sequence[Any]) -> Array:
            values = []
            for of_samples in zip(
                *(sample.parts(draw) for sample, draw in zip(samples, drawn, strict=True)), strict=True
            ):
                populations = self._sharing([population for tests in of_samples for population in tests])
                is_possible = jnp.stack([population.is_possible() for population in populations]).all()
                values.append(jnp.where(is_possible, _values(measures, populations), jnp.nan))
            return jnp.stack(values)

        drawn = [sample.draws(own_key, count) for sample, own_key in zip(samples, keys, strict=True)]
        most = max(_ENTRIES_AT_ONCE // max(sample.length for sample in samples), 1)
        at_once = next(
            size for size in range(min(most, count), 0, -1) if count % size == 0
        )  # no second program for a rest
        sampling, measurement, whole = jnp.moveaxis(jax.lax.map(of_draw, drawn, batch_size=at_once), 0, -1)
        return sampling, measurement, whole


def _side_by_side(first: Linearised, second: Linearised, is_shared: Callable[[str], bool]) -> Linearised:
    """Two independent samples as one. An input has its side before its name. The first states a shared one's error."""
    coefficients: dict[str, Real] = {}
    terms = []
    imprecisions: dict[str, Real] = {}
    for side, linear in zip(SIDES, (first, second), strict=True):
        names = {name: name if is_shared(name) else f"{side} {name}" for name in linear.coefficients}
        for name, coefficient in linear.coefficients.items():
            coefficients[names[name]] = coefficients.get(names[name], 0) + coefficient
        stated = {name: renamed for name, renamed in names.items() if linear is first or renamed != name}
        for term in linear.terms:
            sources = [{stated[name]: u for name, u in source.items() if name in stated} for source in term.sources]
            terms.append(
                dataclasses.replace(term, sources=list(filter(None, sources)), name=term.name and f"{side} {term.name}")
            )
        imprecisions |= {f"{side} {name}": u for name, u in linear.imprecisions.items()}
    assert first.guards is not None and second.guards is not None
    diseased, nondiseased = map(jnp.minimum, first.guards.sizes, second.guards.sizes)
    guards = Guards((diseased, nondiseased), jnp.maximum(first.guards.blind, second.guards.blind))
    return Linearised(first.value, coefficients, terms, jnp.inf, imprecisions, guards)
