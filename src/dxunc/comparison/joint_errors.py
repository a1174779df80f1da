"""Two tests' sources of error together: each test's own, as the engine states them, and those that they share.

The errors have three forms here, as they have for one test: terms for the standard uncertainties, normal scores for
the limits, and random draws for Monte Carlo.
"""

import dataclasses
import itertools
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from dxunc.comparison.cells import CELLS, SIDES, Cells
from dxunc.model.arguments import Argument, Rates
from dxunc.model.attributes import replace
from dxunc.model.counted import counts
from dxunc.model.parameters import PREFIX
from dxunc.model.pipeline import simulation, summaries
from dxunc.model.setting import Setting
from dxunc.model.study import GROUPS
from dxunc.propagation import variates
from dxunc.propagation.autodiff import Real, over, safe_sqrt
from dxunc.propagation.combine import Source, Term, effect
from dxunc.propagation.normal import normal_cdf, normal_loss, normal_pdf, normal_score
from dxunc.propagation.region import Scores
from dxunc.propagation.student import Quantile

_OF_CELLS = [f"cell {index}" for index in range(CELLS)]


class Relation(NamedTuple):
    """What a compiled comparison depends on, besides its measures."""

    methods: tuple[str, ...]
    assayed: bool  # whether either test has an assay. Without one there is half as much to compile
    one_prevalence: bool
    same_patients: bool
    same_results: bool  # one set of results, and so one assay, at two thresholds


class JointErrors:
    """Both tests at some points. `cells` tie the counted rates of tests that were sampled together.

    An input or a score has its test's side before its name, as in "first diseased_mean", unless both share it.

    Attributes:
        observed: The measures' argument for each test.
        slopes: For each test, the derivatives of its summaries (two rates and the prevalence) by the inputs.
        terms: The sources of error in the inputs.
    """

    def __init__(self, settings: Sequence[Setting], cells: Cells | None, relation: Relation) -> None:
        self.settings, self.cells, self.relation = settings, cells, relation
        self.summaries = [summaries.summarise(Rates, setting) for setting in settings]
        self.slopes = [
            {summary: self._named(side, slopes) for summary, slopes in own.slopes.items()}
            for side, own in zip(SIDES, self.summaries, strict=True)
        ]
        self.terms = self._terms()
        self.observed = [own.p for own in self.summaries]
        if cells is not None:
            self.observed = self.from_cells([own.counted.place({}, {}) for own in self.summaries if own.counted], None)

    def name(self, side: str, name: str) -> str:
        shared = {"prevalence": self.relation.one_prevalence, "assay": self.relation.same_results}
        return name if shared.get(name, name.startswith(PREFIX)) else f"{side} {name}"

    def _named(self, side: str, values: Mapping[str, Real]) -> dict[str, Real]:
        return {self.name(side, name): value for name, value in values.items()}

    def _terms(self) -> list[Term]:
        """The engine's terms for each test. An input's error is stated once: by the cells, or by the first test."""
        terms, each = [], list[list[Term]]()
        if self.cells is not None:
            errors = {self.name(*name.split()): own for name, own in self.cells.errors.items()}
            sources = [{name: own[..., index] for name, own in errors.items()} for index in range(CELLS)]
            terms.append(Term("sampling", self.cells.dof, sources))
        for index, side in enumerate(SIDES):
            stated = {name for term in itertools.chain(terms, *each) for source in term.sources for name in source}
            own = summaries.input_terms(
                Rates, self.relation.methods[index], self.settings[index], self.summaries[index]
            )
            each.append([self._own(side, term, stated) for term in own])
        terms += self._of_one_study(*each) if self.relation.same_results else [*each[0], *each[1]]
        return [dataclasses.replace(term, sources=list(filter(None, term.sources))) for term in terms]

    def _own(self, side: str, term: Term, stated: Collection[str]) -> Term:
        sources = [self._named(side, source) for source in term.sources]
        if term.part == "sampling":
            sources = [{name: u for name, u in source.items() if name not in stated} for source in sources]
        return dataclasses.replace(term, sources=sources, name=term.name and f"{side} {term.name}")

    def _of_one_study(self, first: Sequence[Term], second: Sequence[Term]) -> list[Term]:
        """One set of results at two thresholds: each source of error moves both tests."""
        terms, left = [], list(second)
        for term in first:
            other = next((own for own in left if _kind(own) == _kind(term)), None)
            if other is None:
                terms.append(term)
                continue
            left = [own for own in left if own is not other]
            pairs = list(itertools.zip_longest(term.sources, other.sources, fillvalue=dict[str, Real]()))
            sources: list[Source] = [{**one, **two} for one, two in pairs]
            if term.within_sampling and self.cells is not None:
                rho = _imprecision_correlation(*self.settings)
                sources = [{**one, **_times(two, rho)} for one, two in pairs]
                sources += [_times(two, safe_sqrt(1 - rho**2)) for _, two in pairs]
            terms.append(dataclasses.replace(term, sources=sources, name="imprecision" * term.within_sampling))
        return terms + left

    def from_cells(self, places: Sequence[counts.Place], scores: Array | None) -> list[Argument]:
        """The measures' arguments at places of each test's own, but with the rates that the cells have at scores."""
        assert self.cells is not None
        positive, negative = self.cells.totals(scores, self.relation.same_patients)
        total, found = positive + negative, []
        positive, negative = positive / total, negative / total
        for test, (side, place) in enumerate(zip(SIDES, places, strict=True)):
            sampled = {name: (positive[..., i, test], negative[..., i, test]) for i, name in enumerate(GROUPS)}
            if f"{side} prevalence" in self.cells.errors:
                growth = (total / sum(self.cells.totals(None, self.relation.same_patients)))[..., test]
                ill, well = (r := self.settings[test].prevalence) * growth[..., 0], (1 - r) * growth[..., 1]
                place = place._replace(prevalence=ill / (ill + well))
            found.append(place._replace(sampled=dict(sampled)).argument(Rates))
        return found

    def draws(self, key: Array, count: int) -> list[list[Argument]]:
        """Both tests' arguments at one point, drawn with sampling errors, with the assays' errors, and with both.

        Where there are cells, they hold all the sampling error, and with it the imprecision.
        """
        keys = jax.random.split(key, 4)
        each = list(zip(self.settings, (keys[0], keys[0 if self.relation.same_results else 1]), strict=True))
        if self.cells is None:
            parts = [list(pair) for pair in zip(*(_drawn(*own, count) for own in each), strict=True)]
        else:
            scores = variates.normal(keys[2], count * CELLS).reshape(count, CELLS)
            scores *= variates.spread_ratio(keys[3], self.cells.dof, count)[:, None]
            places = zip(*(counts.draw_places(*own, count) for own in each), strict=True)
            parts = list(map(self.from_cells, places, (scores, None, scores)))
        for part in parts:
            first, second = part
            shared = {name: first.parameters.values[name] for name in first.parameters.errors}
            prevalence = first.prevalence if self.relation.one_prevalence else second.prevalence
            part[1] = replace(second, prevalence=prevalence, parameters=second.parameters.replace(shared))
        return parts


def _kind(term: Term) -> tuple[str, str]:
    return term.part, term.name.partition(" ")[2]


def _times(source: Source, factor: Real) -> Source:
    return {name: shift * factor for name, shift in source.items()}


def _imprecision_correlation(first: Setting, second: Setting) -> Array:
    """That of the counts at two thresholds when the same patients are measured again, where their density is even."""
    one, other = first.equivalent(), second.equivalent()
    distance = over(jnp.abs(one - other), jnp.hypot(first.assay.u(one), second.assay.u(other)))
    return first.sign * second.sign * jnp.minimum(normal_loss(distance) / normal_loss(0 * distance), 1)


def _drawn(setting: Setting, key: Array, count: int) -> list[Argument]:
    if setting.tables:
        return counts.draw(Rates, setting, key, count)
    parts = simulation.draw_parts(setting, key, count)
    return [
        jax.tree.map(partial(jnp.where, ~simulation.is_possible(part), jnp.nan), simulation.observe(Rates, part))
        for part in parts
    ]


class JointScores:
    """Both tests' arguments as a function of independent normal scores, out to a radius.

    Counts have the scores that `dx.accuracy` gives them. In a study of families each source of error has a score, and
    moves the rates on the probit scale. The imprecision has none, since it lies within the sampling error.

    Attributes:
        centre: The names of the scores, and where a search of each starts.
    """

    def __init__(self, errors: JointErrors, radius: Real) -> None:
        self._errors, self._regions, self._sources = errors, dict[int, counts.Region](), dict[str, Source]()
        self.centre: dict[str, Real] = errors.settings[0].parameters.centre()
        added = [source for term in errors.terms if not term.within_sampling for source in term.sources]
        for test, (side, setting) in enumerate(zip(SIDES, errors.settings, strict=True)):
            if not setting.tables:
                inputs = {name for summary in Rates.moves for name in errors.slopes[test][summary]}
                names = ("prevalence" if [*own] == ["prevalence"] else f"source {i}" for i, own in enumerate(added))
                self._sources |= {name: own for name, own in zip(names, added, strict=True) if inputs & own.keys()}
                continue
            # The quantile is the radius at any degrees of freedom, since the contrast's own stretch the whole region.
            region = counts.region(setting, Quantile([radius, 0.0], [1.0, 0.0]), errors.summaries[test].counted)
            self._regions[test] = region if errors.relation.assayed else region._replace(paths={})
            centre = self._regions[test].centre()
            if errors.cells is not None:  # they hold the errors of the rates, and under a design the prevalence's
                left = {"assay"} if f"{side} prevalence" in errors.cells.errors else {"assay", "prevalence"}
                centre = {name: own for name, own in centre.items() if name in left}
            self.centre |= {errors.name(side, name): own for name, own in centre.items()}
        self.centre |= dict.fromkeys(self._sources, 0.0)
        if errors.cells is not None:
            self.centre |= dict.fromkeys(_OF_CELLS, 1e-5)  # just off 0, where an empty cell has no gradient

    def at(self, scores: Scores) -> list[Argument]:
        places = {
            test: region.place(
                {name: scores.get(self._errors.name(SIDES[test], name), 0.0) for name in region.centre()}
            )
            for test, region in self._regions.items()
        }
        if self._errors.cells is not None:
            return self._errors.from_cells(list(places.values()), jnp.stack([scores[name] for name in _OF_CELLS], -1))
        return [places[test].argument(Rates) if test in places else self._modelled(test, scores) for test in (0, 1)]

    def _modelled(self, test: int, scores: Scores) -> Argument:
        def moved(summary: str, share: Array, rest: Array) -> tuple[Array, Array]:
            slopes, start = self._errors.slopes[test][summary], normal_score(share, rest)
            own = {name: source for name, source in self._sources.items() if source.keys() & slopes.keys()}
            end = start + sum(effect(slopes, own[name]) * scores[name] for name in own) / normal_pdf(start)
            fixed = (share == 0) | (rest == 0)
            return jnp.where(fixed, share, normal_cdf(end)), jnp.where(fixed, rest, normal_cdf(-end))

        p = self._errors.observed[test]
        assert isinstance(p, Rates)
        prevalence = moved("prevalence", p.prevalence, 1 - p.prevalence)[0]
        rates = Rates.of(moved("diseased", p.se, p.fnr), moved("nondiseased", p.fpr, p.sp), prevalence)
        return replace(rates, parameters=p.parameters.at(scores))
