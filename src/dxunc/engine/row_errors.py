"""The errors of counted curves: a question is differentiated by its rows' shares. All numbers here are one point's.

A row's score is that derivative less its group's mean, and its influence is its share times its score. The variance is
that of the influences' total under the study's design. For the AUC the scores are DeLong's placements (Biometrics 44,
1988), and with clusters the variance is Obuchowski's (Biometrics 53, 1997).
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from dxunc.engine.arguments import SIDES
from dxunc.engine.counted_curve import CountedPopulation, RankedRows
from dxunc.engine.errors import Guards, Linearised
from dxunc.engine.family_curve import Question
from dxunc.engine.reported_results import draw_offsets, offset_terms
from dxunc.engine.sampling import Column, Sampling, gamma_multipliers, sum_by
from dxunc.model.area_limits import VerifiedStrata, unseen_share
from dxunc.model.attributes import replace
from dxunc.model.parameters import PREFIX
from dxunc.model.sampled import MOST_VERIFICATION_STRATA
from dxunc.model.setting import Setting
from dxunc.model.study import GROUPS
from dxunc.propagation import variates
from dxunc.propagation.autodiff import Real, over, safe_sqrt
from dxunc.propagation.combine import Source, Term
from dxunc.propagation.wilson import wilson

_RESULTS = tuple(f"{group} results" for group in GROUPS)
"""The inputs through which each group's sample enters. Each is in the measure's own unit."""


class CurveDesign(NamedTuple):
    """A sampling design, with what a curve's variance adds to it.

    Attributes:
        factors: On the covariances of the groups and the prevalence: n / (n - 1) for each group's own n clusters.
        unevenness: For each group, what makes up for a variance that a few heavy clusters decide.
        dof: The design's degrees of freedom, or fewer if one group is in fewer clusters.
    """

    sampling: Sampling
    factors: Column
    unevenness: Column
    dof: Real


class CountedRows(NamedTuple):
    """The rows of one sample, with the results of one test or of two."""

    tests: tuple[RankedRows, ...]
    design: CurveDesign | None


def _centred(slopes: Array, shares: Array) -> Array:
    """The rows' scores, from derivatives by measure, group and row. What rounding leaves of 0 becomes 0."""
    scores = slopes - (jnp.where(shares > 0, slopes, 0) * shares).sum(axis=-1, keepdims=True)
    return _without_noise(scores, jnp.where(shares > 0, slopes, 0))


def _without_noise(scores: Array, like: Array) -> Array:
    size = jnp.abs(like).max(axis=(-1, -2), keepdims=True)
    return jnp.where(jnp.abs(scores) <= 1e4 * jnp.finfo(scores.dtype).eps * size, 0, scores)


def _sources(names: Sequence[str], covariance: Array) -> list[Source]:
    """Independent sources with this covariance: the columns of its Cholesky factor."""
    sources: list[Source] = []
    for place, name in enumerate(names):
        rest = {
            other: covariance[..., row, place] - sum(source[other] * source[name] for source in sources)
            for row, other in enumerate(names)
            if row >= place
        }
        pivot = safe_sqrt(jnp.maximum(rest[name], 0))
        sources.append({other: over(shared, pivot) for other, shared in rest.items()})
    return sources


class RowErrors(NamedTuple):
    """One sample's tests under their settings.

    With `holds_prevalence`, its design gives the prevalence's error too. With `same_results` the tests have one assay,
    whose shared errors move both.
    """

    settings: Sequence[Setting]
    rows: CountedRows
    holds_prevalence: bool
    same_results: bool

    @property
    def length(self) -> int:
        return max(max(len(test.x), test.shares.shape[-1]) for test in self.rows.tests)

    def _name(self, test: int, name: str) -> str:
        return name if len(self.settings) == 1 else f"{SIDES[test]} {name}"

    def _offset_name(self, test: int, name: str) -> str:
        return name if self.same_results else self._name(test, name)

    def _assay_settings(self) -> list[Sequence[Setting]]:
        """The settings of each assay."""
        return [self.settings] if self.same_results else [[setting] for setting in self.settings]

    def _sizes(self, test: int = 0) -> Array:
        return jnp.stack([self.settings[test].diseased.n, self.settings[test].nondiseased.n])

    def populations(self) -> list[CountedPopulation]:
        tests = zip(self.settings, self.rows.tests, strict=True)
        return [test.population(setting, test.shares, {}) for setting, test in tests]

    def _moved(self, shares: Sequence[Array], steps: Sequence[Mapping[str, Array]]) -> list[CountedPopulation]:
        populations = []
        for setting, test, own_shares, step in zip(self.settings, self.rows.tests, shares, steps, strict=True):
            given = setting.parameters
            parameters = given.replace({name: given.values[name] + step[PREFIX + name] for name in given.errors})
            moved = replace(setting, prevalence=setting.prevalence + step["prevalence"], parameters=parameters)
            populations.append(
                test.population(moved, own_shares, {name: step[name] for name in setting.shared_errors()})
            )
        return populations

    def linearised(self, question: Question, is_area: Array) -> Linearised:
        """For each measure that `is_area`, a group's variance has DeLong's factor n / (n - 1)."""

        def moved(shares: Sequence[Array], steps: Sequence[Mapping[str, Array]]) -> tuple[Array, Array]:
            values = question(self._moved(shares, steps))
            return values, values

        first = self.settings[0]
        tests = self.rows.tests
        shares = [jnp.asarray(test.shares) for test in tests]
        steps = [dict.fromkeys(["prevalence", *s.shared_errors(), *s.parameters.centre()], 0.0) for s in self.settings]
        (by_share, by_step), value = jax.jacrev(moved, (0, 1), has_aux=True)(shares, steps)
        scores = list(map(_centred, by_share, shares))
        influences = [
            jnp.where(own_shares > 0, own_shares * score, 0) for own_shares, score in zip(shares, scores, strict=True)
        ]
        influence = _without_noise(jnp.stack(influences).sum(axis=0), influences[0])
        coefficients: dict[str, Real] = {name: jnp.ones_like(value) for name in _RESULTS}
        coefficients |= {
            name: sum(step[name] for step in by_step) for name in ["prevalence", *first.parameters.centre()]
        }
        if self.rows.design is None:
            sampled = self._of_independent(influence, value, is_area)
            further = 0 * value
        else:
            sampled, further = self._of_design(
                self.rows.design, influence, is_area, [step["prevalence"] for step in by_step]
            )
        terms = [sampled, *first.parameters.terms()]
        if self.holds_prevalence:
            coefficients["prevalence"] = jnp.ones_like(value)
        else:
            u_prevalence = safe_sqrt(first.prevalence * (1 - first.prevalence) * _prevalence_weight(first))
            terms.append(Term("sampling", jnp.inf, [{"prevalence": u_prevalence}]))
        terms += self._offset_terms()
        imprecisions = {}
        for index, setting in enumerate(self.settings):
            for error in setting.shared_errors():
                name = self._offset_name(index, error)
                coefficients[name] = coefficients.get(name, 0) + by_step[index][error]
            terms += self._imprecision_terms(index, scores[index])
            imprecisions[self._name(index, "imprecision")] = setting.assay.u(setting.equivalent())
        sizes = jnp.stack([self._sizes(index) * test.of_clusters for index, test in enumerate(tests)]).min(axis=0)
        blind = jnp.stack([(part == 0).all(axis=(1, 2)) for part in influences]).any(axis=0)
        guards = Guards((sizes[0], sizes[1]), 1.0 * blind, further, self._verified_strata(scores[0]))
        return Linearised(value, coefficients, terms, sampled.dof, imprecisions, guards)

    def _of_independent(self, influence: Array, value: Array, is_area: Array) -> Term:
        """The variance of each group's scores, over its size. One result has no spread, and gets the most."""
        sizes = self._sizes()
        scatter = over(influence**2, jnp.asarray(self.rows.tests[0].shares)).sum(axis=-1)
        scatter = jnp.where(sizes > 1, scatter, jnp.abs(value * (1 - value))[:, None])
        u = safe_sqrt(scatter / jnp.maximum(sizes - is_area[:, None], 1))
        return Term("sampling", jnp.inf, [{name: u[:, group]} for group, name in enumerate(_RESULTS)])

    def _of_design(
        self, design: CurveDesign, influence: Array, is_area: Array, by_prevalence: Sequence[Array]
    ) -> tuple[Term, Array]:
        """The design's term at the sizes that the study is supposed to have, and the variance that its guards add."""
        sampling = design.sampling
        totals = jnp.asarray(self.rows.tests[0].totals)
        sizes = self._sizes()
        growth = sizes.sum() / totals.sum()
        of_prevalence = 0 * influence[:, 0]
        if self.holds_prevalence:
            for setting, test, slope in zip(self.settings, self.rows.tests, by_prevalence, strict=True):
                r = setting.prevalence
                of_prevalence += slope[:, None] * r * (1 - r) * (test.shares[0] - test.shares[1])
        scale = jnp.sqrt(jnp.append(jnp.maximum(totals - 1, 1) / jnp.maximum(sizes - 1, 1), 1 / growth))
        of_clusters = sampling.totals(jnp.concatenate([influence, of_prevalence[:, None]], axis=1)) * scale[:, None]
        of_groups = [
            spread.leverage * uneven for spread, uneven in zip(sampling.spreads, design.unevenness, strict=True)
        ]
        leverage = jnp.stack([*of_groups, jnp.ones_like(of_groups[0])])
        plain, guarded = sampling.covariance(jnp.stack([of_clusters, of_clusters * leverage]))
        plain = plain * jnp.where(is_area[:, None, None], design.factors, 1)
        names = [*_RESULTS, "prevalence"] if self.holds_prevalence else _RESULTS
        term = Term("sampling", jnp.maximum(design.dof * growth, 1), _sources(names, plain))
        return term, jnp.maximum((guarded - plain).sum(axis=(1, 2)), 0)

    def _offset_terms(self) -> list[Term]:
        terms = []
        for index, settings in enumerate(self._assay_settings()):
            named = partial(self._offset_name, index)
            for term in offset_terms(settings):
                source = dict.fromkeys(map(named, term.sources[0]), 1.0)
                terms.append(Term(term.part, term.dof, [source], named(term.name)))
        return terms

    def _imprecision_terms(self, index: int, scores: Array) -> list[Term]:
        setting = self.settings[index]
        test = self.rows.tests[index]
        if setting.assay.acts_on != "each" or test.remeasuring is None:
            return []
        sources: list[Source] = []
        for group, (name, size) in enumerate(zip(_RESULTS, self._sizes(index) * test.of_results, strict=True)):
            scatter = jax.vmap(partial(test.remeasuring.scatter, group, assay=setting.assay))(scores[:, group])
            sources.append({name: safe_sqrt(scatter / size)})
        return [Term("measurement", jnp.inf, sources, self._name(index, "imprecision"), within_sampling=True)]

    def _verified_strata(self, scores: Array) -> VerifiedStrata | None:
        """A group that a stratum does not show is taken to have results like those of the other."""
        design = self.rows.design
        test = self.rows.tests[0]
        if design is None or design.sampling.tested is None or len(self.settings) > 1:
            return None
        sampling = design.sampling
        members = 1.0 * (test.shares > 0)

        def by_stratum(values: Array) -> Array:
            return sum_by(sampling.totals(values), sampling.stratum, MOST_VERIFICATION_STRATA)

        counts = by_stratum(members)
        everyone = members.sum(axis=0)
        verified = counts.sum(axis=0)
        tested = jnp.asarray(sampling.tested)[:MOST_VERIFICATION_STRATA]
        pulls = jnp.where(
            counts > 0, over(by_stratum(scores * members), counts), over(by_stratum(scores * everyone), verified)
        )
        group_sizes = (over(counts, verified) * tested).sum(axis=-1, keepdims=True)
        growth = self._sizes().sum() / jnp.sum(test.totals)
        has_unverified = tested.sum() > verified.sum()
        return VerifiedStrata(
            over(counts[0], verified), verified * growth, tested / group_sizes, pulls * has_unverified
        )

    def with_unseen(self, question: Question, z: Real) -> Array:
        """The measures in four populations, each with one group's unseen share at one end of the curve."""
        (population,) = self.populations()
        (test,) = self.rows.tests
        unseen = unseen_share(self._sizes() * test.of_clusters, z)
        first = jnp.argmax(population.shares().sum(axis=0) > 0)

        def moved(group: Array, entry: Array) -> Array:
            share = jnp.where(jnp.arange(2) == group, unseen, 0)[:, None]
            there = jnp.arange(len(population.x)) == entry
            lows, highs = (ends * (1 - share) + share * there for ends in (population.lows, population.highs))
            return question([population._replace(lows=lows, highs=highs)])

        return jax.vmap(moved, out_axes=1)(jnp.array([0, 0, 1, 1]), jnp.array([first, len(population.x) - 1] * 2))

    def draws(self, key: Array, count: int) -> Any:
        """What `parts` needs of each draw, along a first axis."""
        of_rows, of_prevalence, *of_assays = jax.random.split(key, 2 + len(self.settings))
        offsets = list(map(partial(draw_offsets, count=count), self._assay_settings(), of_assays))
        if self.same_results:
            offsets *= len(self.settings)
        scores = {"prevalence": variates.normal(of_prevalence, count)} | self.settings[0].parameters.random_scores(
            key, count
        )
        return jax.random.split(of_rows, count), scores, offsets

    def _multipliers(self, key: Array) -> Array:
        """How much each row counts in one resample, by group, at the sizes that the study is supposed to have."""
        test = self.rows.tests[0]
        if self.rows.design is None:
            return gamma_multipliers(key, test.shares * jnp.maximum(self._sizes() - 1, 1)[:, None])
        spread = jnp.sqrt(jnp.asarray(test.totals) / self._sizes())[:, None]
        return jnp.maximum(1 + (self.rows.design.sampling.resample(key) - 1) * spread, 0)

    def parts(self, draw: Any) -> list[list[CountedPopulation]]:
        """One draw's populations: with sampling errors, with the assay's, and with both."""
        key, scores, offsets = draw
        multipliers = self._multipliers(key)
        sampled = []
        for setting, test in zip(self.settings, self.rows.tests, strict=True):
            weights = test.shares * multipliers
            growth = weights.sum(axis=1)
            r = setting.prevalence
            if self.holds_prevalence:
                prevalence = r * growth[0] / (r * growth[0] + (1 - r) * growth[1])
            else:
                prevalence = wilson(r, _prevalence_weight(setting), scores["prevalence"])[0]
            moved = replace(setting, prevalence=prevalence, parameters=setting.parameters.at(scores))
            sampled.append(test.population(moved, weights / growth[:, None], {}))

        def with_offsets(populations: Sequence[CountedPopulation]) -> list[CountedPopulation]:
            return [one._replace(offsets=moved) for one, moved in zip(populations, offsets, strict=True)]

        return [sampled, with_offsets(self.populations()), with_offsets(sampled)]


def _prevalence_weight(setting: Setting) -> Real:
    """1 over the number among which the prevalence was counted. A stated uncertainty becomes such a number."""
    r = setting.prevalence
    return 1 / setting.prevalence_n + setting.prevalence_u**2 / (r * (1 - r))
