"""One test at one threshold or result: what a measure sees of it, its errors to first order, and its draws.

Families and counts each provide these in their own way. `one_test` picks, and nothing after it knows which it has.
"""

import abc
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from dxunc.model.arguments import Argument, ArgumentType, Evidence, Rates
from dxunc.model.attributes import replace
from dxunc.model.counted import counted_limits, counts
from dxunc.model.measures import Measure
from dxunc.model.parameters import PREFIX
from dxunc.model.pipeline import rules, simulation, summaries
from dxunc.model.pipeline.error_sources import error_terms
from dxunc.model.pipeline.study_at_scores import scored
from dxunc.model.pipeline.summaries import Coefficients
from dxunc.model.setting import Setting
from dxunc.model.study import GROUPS
from dxunc.propagation.autodiff import pointwise
from dxunc.propagation.combine import Term, covariance_of
from dxunc.propagation.student import Quantile

Slopes = dict[str, Coefficients]
"""Each summary's derivatives by the study's inputs."""

Drawn = tuple[Argument, Array]
"""The measures' argument in populations that were drawn at random, and where such a population is possible."""


@dataclass
class OneTest(abc.ABC):
    """A setting, for measures that take a `p_type`."""

    p_type: ArgumentType
    setting: Setting

    without_limits: ClassVar[rules.Rule]

    @abc.abstractmethod
    def argument(self) -> Argument:
        """What the measures see."""

    @abc.abstractmethod
    def linearised(self) -> tuple[Argument, Slopes]:
        """The same, with its derivatives."""

    @abc.abstractmethod
    def terms(self, method: str) -> list[Term]:
        """The sources of error in the inputs."""

    @abc.abstractmethod
    def in_units(self) -> tuple[Coefficients, Slopes]:
        """A unit for each summary, near the size of its error, and the slopes in those units."""

    @abc.abstractmethod
    def rule(self, method: str, quantile: Quantile, units: Coefficients, terms: Sequence[Term]) -> rules.Rule:
        """How the method forms limits, given the summaries' errors."""

    @abc.abstractmethod
    def values(self, measures: Sequence[Measure]) -> list[Array]:
        """The measures' values."""

    @abc.abstractmethod
    def drawn(self, key: Array, count: int, joint: bool = False) -> list[Drawn]:
        """Draws along a new last axis: with sampling errors, with measurement errors, and with both.

        Families are drawn jointly over thresholds in any case. Counts are so if `joint`; else all share one score.
        """

    def simulate(
        self, measures: Sequence[Measure], key: Array, count: int, joint: bool = False
    ) -> list[simulation.Parts]:
        """For each measure, its values in the three parts that are `drawn`, and NaN in an impossible draw."""
        defined = self.without_limits.defined
        parts = [
            [jnp.where(possible, defined(_value(measure, p)), jnp.nan) for measure in measures]
            for p, possible in self.drawn(key, count, joint)
        ]
        return list(zip(*parts, strict=True))

    def _of_parameters(self) -> Slopes:
        return {PREFIX + name: {PREFIX + name: 1.0} for name in self.setting.parameters.errors}


def _value(measure: Measure, p: Argument) -> Array:
    return jnp.asarray(pointwise(measure.function, p), float)


class OfFamilies(OneTest):
    without_limits = rules.Rule()

    @cached_property
    def _summaries(self) -> summaries.Summaries:
        return summaries.summarise(self.p_type, self.setting)

    def argument(self) -> Argument:
        return simulation.observe(self.p_type, self.setting)

    def linearised(self) -> tuple[Argument, Slopes]:
        return self._summaries.p, self._of_parameters() | self._summaries.slopes

    def terms(self, method: str) -> list[Term]:
        return error_terms(self.setting, method)

    def in_units(self) -> tuple[Coefficients, Slopes]:
        setting = self.setting
        _, slopes = self.linearised()
        r = setting.prevalence
        known = jnp.isinf(jnp.ravel(setting.prevalence_n)[0]) & (setting.prevalence_u == 0)
        units: Coefficients = {"prevalence": jnp.where(known, 0, r * (1 - r))}
        for name in GROUPS:
            steepness = jnp.abs(slopes[name][f"{name}_mean"]) + jnp.abs(slopes[name][f"{name}_sd"])
            units[name] = steepness * getattr(setting, name).sd
        units |= {PREFIX + name: error.u for name, error in setting.parameters.errors.items()}
        per_unit: Slopes = {}
        for name, unit in units.items():
            inverse = 1 / jnp.where(unit == 0, 1, unit)
            per_unit[name] = {key: slope * inverse for key, slope in slopes[name].items()}
        return units, per_unit

    def rule(self, method: str, quantile: Quantile, units: Coefficients, terms: Sequence[Term]) -> rules.Rule:
        parameters = self.setting.parameters
        if method == "published":
            return rules.Clipped(quantile)
        if self.p_type is Evidence:
            stretched = replace(self.setting, parameters=parameters.stretched(quantile))
            return rules.Sphere(scored(stretched), units, quantile.above[0])
        bends: Coefficients = {name: Rates.bend(seen) * units[name] for name, seen in self._summaries.observed.items()}
        for name, error in parameters.errors.items():
            value = jnp.clip(parameters.values[name], 1e-6, 1 - 1e-6)
            bends[PREFIX + name] = 0.0 if error.trials is None else Rates.bend((value, 1 - value)) * error.u
        return rules.Calibrated(quantile, covariance_of(terms), bends)

    def values(self, measures: Sequence[Measure]) -> list[Array]:
        return simulation.values(self.p_type, measures, self.setting)

    def drawn(self, key: Array, count: int, joint: bool = False) -> list[Drawn]:
        parts = simulation.draw_parts(self.setting, key, count)
        return [(simulation.observe(self.p_type, part), simulation.is_possible(part)) for part in parts]


class OfCounts(OneTest):
    """Counts are always possible, and a zero cell may make a measure truly infinite."""

    without_limits = rules.CountingRule()

    @cached_property
    def counted(self) -> counts.Counts:
        return counts.count(self.setting)

    @cached_property
    def _slopes(self) -> Slopes:
        return counts.slopes(self.p_type, self.setting) | self._of_parameters()

    def argument(self) -> Argument:
        return self.counted.observed(self.p_type)

    def linearised(self) -> tuple[Argument, Slopes]:
        return self.argument(), self._slopes

    def terms(self, method: str) -> list[Term]:
        return counts.error_terms(self.p_type, self.setting, self.counted)

    def in_units(self) -> tuple[Coefficients, Slopes]:
        return dict.fromkeys(self._slopes, 1.0), self._slopes

    def rule(self, method: str, quantile: Quantile, units: Coefficients, terms: Sequence[Term]) -> rules.Rule:
        return rules.ScoreRegion(counts.region(self.setting, quantile, self.counted), self.p_type, self.setting.ndim)

    def values(self, measures: Sequence[Measure]) -> list[Array]:
        p = self.argument()
        return [_value(measure, p) for measure in measures]

    def limits(self, measures: Sequence[Measure], quantile: Quantile) -> tuple[Array, Array]:
        """The measures' lower and upper limits at one point. They need none of the sensitivity coefficients."""
        region = counts.region(self.setting, quantile, self.counted)
        return counted_limits.region_limits(self.p_type, measures, jnp.stack(self.values(measures)), region)

    def drawn(self, key: Array, count: int, joint: bool = False) -> list[Drawn]:
        places = counts.draw_places(simulation.with_last_axis(self.setting), key, count, joint)
        return [(place.argument(self.p_type), jnp.ones(count, bool)) for place in places]


def one_test(p_type: ArgumentType, setting: Setting) -> OneTest:
    return OfCounts(p_type, setting) if setting.tables else OfFamilies(p_type, setting)
