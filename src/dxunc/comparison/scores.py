"""Two tests' rates as functions of independent normal scores, and a measure's contrast over their score region.

A contrast is the first test's measure less the second's, or for a ratio measure the same of their logarithms.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from dxunc.model.arguments import Argument, Rates
from dxunc.model.counted import counts
from dxunc.model.counted.lookup import Observed
from dxunc.model.measures import RATIO, Measure
from dxunc.model.pipeline import first_order
from dxunc.model.setting import Setting
from dxunc.model.study import GROUPS
from dxunc.propagation.autodiff import Real, pointwise, safe_sqrt
from dxunc.propagation.combine import Source, Term, combine
from dxunc.propagation.intervals import Fields
from dxunc.propagation.normal import normal_cdf, normal_pdf, normal_score
from dxunc.propagation.region import Scores, extremes, inward
from dxunc.propagation.student import Quantile

CELLS = ("both", "first", "second", "neither")
"""Which of two tests are positive for a patient."""


class Design(NamedTuple):
    """What a compiled comparison depends on, besides its measures. Leaving out absent assays halves that work."""

    methods: tuple[str, ...]
    assayed: bool
    one_prevalence: bool


def is_ratio(measure: Measure) -> bool:
    return measure.bounds == RATIO


def _constant(radius: Real) -> Quantile:
    """A quantile that is the radius at any degrees of freedom: the contrast's own stretch the whole region."""
    return Quantile([radius, 0.0], [1.0, 0.0])


def _unit_sources(names: Sequence[str]) -> list[Source]:
    return [{name: 1.0} for name in names]


class _Counted:
    """An empirical study, with the scores that `dx.accuracy` gives it."""

    def __init__(self, setting: Setting, assayed: bool, radius: Real) -> None:
        region = counts.region(setting, _constant(radius))
        self.region = region if assayed else region._replace(paths={})
        self.observed, self.centre = self.region.counts.observed(Rates), self.region.centre()
        self.terms = [
            Term("sampling", jnp.inf, _unit_sources([*GROUPS, "prevalence"])),
            Term("measurement", setting.assay.dof, _unit_sources(["assay"] * assayed)),
        ]

    def at(self, scores: Scores) -> Argument:
        return self.region.at(Rates, scores)

    def with_rates(self, rates: Sequence[Observed], scores: Scores) -> Argument:
        """`at`, where the groups' rates already stand at their sampling scores."""
        return self.region.place(scores)._replace(sampled=dict(zip(GROUPS, rates, strict=True))).argument(Rates)


class _Modelled:
    """A study of families. Each source of error has a score, and moves the rates on the probit scale."""

    def __init__(self, setting: Setting, method: str) -> None:
        prepared = first_order.prepare(Rates, method, setting, None)
        self.observed, self.units = prepared.p, prepared.units
        self.sources: dict[str, Source] = {}
        self.terms = []
        for term in prepared.terms:
            first = len(self.sources)
            names = ["prevalence" if "prevalence" in own else str(i) for i, own in enumerate(term.sources, first)]
            self.sources |= zip(names, term.sources, strict=True)
            self.terms.append(replace(term, sources=_unit_sources(names)))
        self.centre = dict.fromkeys(self.sources, 0.0)

    def _moved(self, summary: str, share: Array, rest: Array, scores: Scores) -> tuple[Array, Array]:
        start = normal_score(share, rest)
        shift = sum(own[summary] * scores[name] for name, own in self.sources.items() if summary in own)
        end = start + shift * (self.units[summary] / normal_pdf(start))
        fixed = (share == 0) | (rest == 0)
        return jnp.where(fixed, share, normal_cdf(end)), jnp.where(fixed, rest, normal_cdf(-end))

    def at(self, scores: Scores) -> Rates:
        p = self.observed
        assert isinstance(p, Rates)
        return Rates.of(
            self._moved("diseased", p.se, p.fnr, scores),
            self._moved("nondiseased", p.fpr, p.sp, scores),
            self._moved("prevalence", p.prevalence, 1 - p.prevalence, scores)[0],
        )


class Unpaired:
    """Two studies of different patients. They share no score, unless it is that of one outside prevalence."""

    def __init__(self, settings: Sequence[Setting], design: Design, radius: Real) -> None:
        self.arms = [
            _Counted(own, design.assayed, radius) if own.tables else _Modelled(own, method)
            for own, method in zip(settings, design.methods, strict=True)
        ]
        self.observed = [arm.observed for arm in self.arms]
        self.names = [
            {name: name if design.one_prevalence and name == "prevalence" else f"{index} {name}" for name in arm.centre}
            for index, arm in enumerate(self.arms)
        ]
        self.centre: dict[str, Real] = {}
        self.terms = []
        for arm, names in zip(self.arms, self.names, strict=True):
            for term in arm.terms:
                own = (names[name] for source in term.sources for name in source)
                self.terms.append(replace(term, sources=_unit_sources([n for n in own if n not in self.centre])))
            self.centre |= {names[name]: centre for name, centre in arm.centre.items()}

    def at(self, scores: Scores) -> list[Argument]:
        return [
            arm.at({own: scores[name] for own, name in names.items()})
            for arm, names in zip(self.arms, self.names, strict=True)
        ]


def _rates(cells: Array, scores: Array) -> tuple[Array, Array]:
    """The two tests' rates of positive and of negative results, where a group's `CELLS` stand at these scores.

    The cells, and then the tests, run along the last axis. A count k stands at (s / 2 + sqrt(k + s² / 6))². With
    s² / 4 that would be Pearson's region, which covers too much when discordant pairs are few, and with s² / 12
    nearly the likelihood ratio's, which covers too little. Halfway, a difference of rates covers as Tango's does.
    """
    root = scores / 2 + safe_sqrt(cells + scores**2 / 6)
    moved = jnp.where(root > 0, root**2, 0)
    positive, negative = moved[..., :1] + moved[..., 1:3], moved[..., 3:] + moved[..., 2:0:-1]
    return positive / (positive + negative), negative / (positive + negative)


class Paired:
    """Two tests on the same patients: a score for each cell of each group, each assay and the prevalence."""

    def __init__(self, settings: Sequence[Setting], cells: Real, design: Design, radius: Real) -> None:
        self.arms, self.cells = [_Counted(own, design.assayed, radius) for own in settings], cells
        self.names = [f"{group} {cell}" for group in GROUPS for cell in CELLS]
        self.centre: dict[str, Real] = dict.fromkeys(self.names, inward(0.0)) | {"prevalence": 0.0}
        self.terms = [Term("sampling", jnp.inf, _unit_sources(list(self.centre)))]
        for index, setting in enumerate(settings if design.assayed else ()):
            self.centre[f"{index} assay"] = 0.0
            self.terms.append(Term("measurement", setting.assay.dof, _unit_sources([f"{index} assay"])))
        self.observed = self.at(dict.fromkeys(self.centre, jnp.zeros_like(radius)))

    def at(self, scores: Scores) -> list[Argument]:
        stacked = jnp.stack(jnp.broadcast_arrays(*(scores[name] for name in self.names)), axis=-1)
        cells = jnp.moveaxis(self.cells, -1, 0)
        positive, negative = _rates(cells, stacked.reshape(*stacked.shape[:-1], *cells.shape[1:]))
        return [
            arm.with_rates(
                [(positive[..., group, index], negative[..., group, index]) for group in range(len(GROUPS))],
                {"prevalence": scores["prevalence"], "assay": scores.get(f"{index} assay", 0.0)},
            )
            for index, arm in enumerate(self.arms)
        ]


def _contrasts(measures: Sequence[Measure], rates: Sequence[Argument], shape: tuple[int, ...]) -> Array:
    """Each measure's contrast, from its own row of the rates. The last two axes are the measures and the points."""
    shape = jnp.broadcast_shapes(shape, *map(jnp.shape, jax.tree.leaves(rates)))
    both = jax.tree.map(lambda *pair: jnp.stack([jnp.broadcast_to(own, shape) for own in pair]), *rates)
    rows = []
    for row, measure in enumerate(measures):
        own = jax.tree.map(partial(jax.lax.index_in_dim, index=row, axis=len(shape) - 1), both)
        first, second = jnp.asarray(pointwise(measure.function, own), float)
        rows.append(jnp.log(first / second) if is_ratio(measure) else first - second)
    return jnp.concatenate(rows, axis=-2)


def contrasts(measures: Sequence[Measure], tests: Paired | Unpaired, radius: Array) -> Fields[Array]:
    """The contrasts, with their extremes over regions whose `radius` has a row a measure and a column a point."""
    names = list(tests.centre)

    def at(_: None, scores: Scores) -> Array:
        return _contrasts(measures, tests.at(scores), radius.shape)

    value = _contrasts(measures, tests.observed, radius.shape)
    slopes = jax.jacfwd(lambda steps: at(None, dict(zip(names, steps, strict=True))))(jnp.zeros(len(names)))
    u = combine(value, {name: slopes[..., i] for i, name in enumerate(names)}, tests.terms)
    lower, upper = extremes(at, None, tests.centre, radius, radius.ndim)
    return Fields(value, *u, jnp.fmin(lower, value), jnp.fmax(upper, value))
