"""A pair as a function of independent normal scores, over which the score region gives its limits."""

from typing import cast

import jax.numpy as jnp
from jax import Array

from dxunc.engine.arguments import SIDES, Pair
from dxunc.engine.cells import CELLS
from dxunc.engine.pair_errors import PairErrors, PartRates
from dxunc.model.arguments import Rates
from dxunc.model.attributes import replace
from dxunc.model.counted import counts
from dxunc.model.pipeline.one_test import OfCounts
from dxunc.propagation.autodiff import Real
from dxunc.propagation.combine import Source, effect
from dxunc.propagation.normal import normal_cdf, normal_pdf, normal_score
from dxunc.propagation.region import Scores
from dxunc.propagation.student import Quantile

_OF_CELLS = [f"cell {index}" for index in range(CELLS)]


class PairScores:
    """Both tests at any scores, out to a radius.

    Counts have the scores that `dx.accuracy` gives them. In a study of families each source of error has a score, and
    moves the rates on the probit scale. The imprecision has none, since it lies within the sampling error.

    Attributes:
        centre: The names of the scores, and where a search of each starts.
    """

    def __init__(self, errors: PairErrors, radius: Real) -> None:
        self._errors = errors
        self._regions: dict[str, counts.Region] = {}
        self._sources: dict[str, Source] = {}
        self.centre: dict[str, Real] = errors.settings[0].parameters.centre()
        for side, test in zip(SIDES, errors.tests, strict=True):
            if not isinstance(test, OfCounts):
                self._sources |= self._sources_of(side)
                continue
            # The quantile is the radius at any degrees of freedom, since the measure's own stretch the whole region.
            region = counts.region(test.setting, Quantile([radius, 0.0], [1.0, 0.0]), test.counted)
            self._regions[side] = region if errors.relation.assayed else region._replace(paths={})
            centre = self._regions[side].centre()
            if errors.cells is not None:  # they hold the errors of the rates, and under a design the prevalence's
                left = {"assay"} if errors.relation.cells_hold_prevalence else {"assay", "prevalence"}
                centre = {name: start for name, start in centre.items() if name in left}
            self.centre |= {errors.name(side, name): start for name, start in centre.items()}
        self.centre |= dict.fromkeys(self._sources, 0.0)
        if errors.cells is not None:
            self.centre |= dict.fromkeys(_OF_CELLS, 1e-5)  # just off 0, where an empty cell has no gradient

    def _sources_of(self, side: str) -> dict[str, Source]:
        """The sources of error that move one test's families, by the names of their scores."""
        inputs = {name for summary in Rates.moves for name in self._errors.slopes[side][summary]}
        sources = [source for term in self._errors.terms if not term.within_sampling for source in term.sources]
        return {
            "prevalence" if [*source] == ["prevalence"] else f"source {index}": source
            for index, source in enumerate(sources)
            if inputs & source.keys()
        }

    def at(self, scores: Scores) -> Pair:
        errors = self._errors
        places = {
            side: region.place({name: scores.get(errors.name(side, name), 0.0) for name in region.centre()})
            for side, region in self._regions.items()
        }
        if errors.cells is not None:
            of_cells = [scores[name] for name in _OF_CELLS]
            return errors.pair(errors.from_cells(list(places.values()), of_cells))
        parts = {
            side: places[side].argument(Rates) if side in places else self._modelled(side, scores) for side in SIDES
        }
        return errors.pair(cast(PartRates, parts))

    def _modelled(self, side: str, scores: Scores) -> Rates:
        def moved(summary: str, share: Array, rest: Array) -> tuple[Array, Array]:
            slopes = self._errors.slopes[side][summary]
            sources = {name: source for name, source in self._sources.items() if source.keys() & slopes.keys()}
            change = sum(effect(slopes, source) * scores[name] for name, source in sources.items())
            start = normal_score(share, rest)
            end = start + change / normal_pdf(start)
            is_fixed = (share == 0) | (rest == 0)
            return jnp.where(is_fixed, share, normal_cdf(end)), jnp.where(is_fixed, rest, normal_cdf(-end))

        p = self._errors.observed[side]
        prevalence = moved("prevalence", p.prevalence, 1 - p.prevalence)[0]
        rates = Rates.of(moved("diseased", p.se, p.fnr), moved("nondiseased", p.fpr, p.sp), prevalence)
        return replace(rates, parameters=p.parameters.at(scores))
