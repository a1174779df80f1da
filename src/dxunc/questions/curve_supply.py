"""What one study or two supply to a question of the whole curve."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self, cast

import jax
import numpy as np
from numpy.typing import NDArray

from dxunc.checks import Floats
from dxunc.design.counted_curve import groups_of
from dxunc.design.reported import Reported, place
from dxunc.engine import family_curve, rules
from dxunc.engine.counted_curve import CarriedRows, OtherSizes, RankedRows
from dxunc.engine.curve_errors import CurveRelation
from dxunc.engine.errors import Rule
from dxunc.engine.remeasuring import SCORES, LocalSpread, Remeasuring, mid_scores
from dxunc.engine.row_errors import CountedRows, CurveDesign
from dxunc.engine.sampling import Sampling, padded, standard_length
from dxunc.fitting.ranks import cluster_factors, placement_dof, unevenness
from dxunc.grid.axes import Grid
from dxunc.model.another_assay import AddedError, AnotherAssay
from dxunc.model.attributes import is_traced, replace
from dxunc.model.axes import ADDED_AXES, ASSAY_AXES, prior_of
from dxunc.model.direction import next_number
from dxunc.model.setting import Setting
from dxunc.model.study import Study
from dxunc.model.survey import Survey
from dxunc.questions.computation import Blocks, Indices, Overrides, shape_of
from dxunc.questions.pair_supply import Together, has_one_outside_prevalence, setting_of
from dxunc.questions.rows import Rows

MANY_CLUSTERS = 100
"""From so many clusters in one stratum, two curves are compared by Obuchowski's test, which takes no Student's t."""

_OF_THE_ERRORS = {*ASSAY_AXES, "n", "diseased_n", "nondiseased_n", "threshold"}  # axes that move no curve
_ENTRIES_AT_ONCE = 2**19  # of all the curves in a block of points


def _stretches(values: Floats, censored: NDArray[np.int8], sign: int) -> tuple[Floats, Indices, Indices | None]:
    """The curve's results, padded at the front; and the entries where each given result's stretch starts and ends."""
    keys = sign * values
    sides = sign * censored
    _, first, entry = np.unique(
        np.where(sides == 0, keys, next_number(keys, sides)), return_index=True, return_inverse=True
    )
    x = values[first]
    if (sides > 0).any() and sides[first[-1]] <= 0:  # the end of the curve lies beyond every measured result
        x = np.append(x, x[-1])
    has_own_start = bool((sides < 0).any() and sides[first[0]] >= 0)
    length = standard_length(len(x) + has_own_start)
    padding = length - len(x)
    entry = entry + padding
    x = np.pad(x, (padding, 0), mode="edge")
    if not sides.any():
        return x, entry, None
    return x, np.where(sides < 0, padding - has_own_start, entry), np.where(sides > 0, length - 1, entry)


def _remeasuring(study: Study, values: Floats, censored: NDArray[np.int8], shares: Floats) -> Remeasuring:
    rows, fractions = [], []
    for group, of_group in zip(groups_of(study), shares, strict=True):
        members = np.flatnonzero(of_group)
        a_row_of = np.zeros(len(group.values), int)
        a_row_of[place(group, values[members], censored[members])] = members
        position = np.interp(SCORES, mid_scores(group), np.arange(len(group.values)))
        rows.append(a_row_of[np.stack([np.floor(position), np.ceil(position)]).astype(int)])
        fractions.append(position % 1)
    return Remeasuring(tuple(map(LocalSpread.of, groups_of(study))), np.array(rows, float), np.array(fractions))


def _other_sizes(setting: Setting) -> dict[str, Floats]:
    """For each uncertain size of a further error: itself, and four others that span its uncertainty."""
    sizes = {}
    for name, stated in setting.uncertain_added().items():
        size = float(stated)
        u = float(setting.parameters.errors[name].u)
        sizes[name] = np.array([0, max(size - u, size / 2), size, size + u, size + 4 * u])
    return sizes


def _plain_blur(setting: Setting, **sizes: float) -> AddedError | None:
    """Another assay's further error in plain numbers, with these sizes in place of the stated ones."""
    blur = replace(setting, parameters=setting.parameters.replace(sizes)).blur()
    if any(map(is_traced, jax.tree.leaves(blur))):
        raise TypeError("The curve of counted results needs another assay's added error as plain numbers, not traced.")
    return None if blur is None else AddedError(float(blur.sd), float(blur.cv))


def _carried(
    reported: Reported, values: Floats, censored: NDArray[np.int8], length: int, sizes: Mapping[str, Floats]
) -> tuple[CarriedRows, Floats, Any]:
    """The rows' way to another assay's results, and those results with their censoring."""
    assert reported.carried is not None
    groups = groups_of(reported.study)
    results = np.concatenate([group.values for group in groups])
    most_cells = 2 ** (max(len(way.chances) for way in reported.carried) - 1).bit_length()
    chances = np.zeros((1 + sum(map(len, sizes.values())), 2, most_cells, standard_length(len(results))))
    cells = []
    for row, (group, way) in enumerate(zip(groups_of(reported.sampled), reported.carried, strict=True)):
        start = row * len(groups[0].values)
        chances[:, row, : len(way.chances), start : start + way.chances.shape[1]] = way.chances, *way.with_others
        cells.append(padded(way.cell[place(group, values, censored)], length))
    changes = np.split(chances[1:] - chances[0], len(sizes)) if sizes else []
    uncertain = dict(zip(sizes, map(OtherSizes, sizes.values(), changes), strict=True))
    carried = CarriedRows(np.array(cells), chances[0], uncertain)
    return carried, results, np.concatenate([group.censored for group in groups])


def _ranked(rows: Rows, test: int, study: Study, setting: Setting) -> RankedRows:
    """One test's rows on its curve, as an assay with the setting's further error reports them."""
    values = rows.tests[test].values
    censored = rows.tests[test].censored
    is_tested = ~np.isnan(values)
    values = np.where(is_tested, values, values[is_tested][0])
    shares = rows.weights() * is_tested
    shares = shares / shares.sum(axis=1, keepdims=True)
    length = standard_length(len(values))
    remeasuring = _remeasuring(study, values, censored, shares) if setting.assay.acts_on == "each" else None
    sizes = _other_sizes(setting)
    others = [cast(AddedError, _plain_blur(setting, **{name: size})) for name in sizes for size in sizes[name]]
    reported = Reported.of(study, AnotherAssay(1.0, 0.0, _plain_blur(setting)), others)
    carried = None
    ranked_length = length
    if reported.carried is not None:
        carried, values, censored = _carried(reported, values, censored, length, sizes)
        ranked_length = carried.chances.shape[-1]
    x, low, high = _stretches(values, censored, study.sign)
    starts = padded(low, ranked_length)
    ends = None if high is None else padded(high, ranked_length)
    of_results, of_clusters = effective_shares(study)
    totals = np.array([group.results.total for group in groups_of(study)])
    return RankedRows(padded(shares, length), x, starts, ends, carried, totals, of_results, of_clusters, remeasuring)


def effective_shares(study: Study) -> Floats:
    """Kish's size of each group's results, and then of its whole clusters, as shares of its number of results."""
    if (design := study.design) is None:
        return np.ones((2, 2))
    inverse = np.array([design.spread(members)[:2] for members in (design.diseased, ~design.diseased)])
    return 1 / (inverse.T * [group.results.total for group in groups_of(study)])


def _design(survey: Survey) -> CurveDesign:
    factors = np.ones((3, 3))
    factors[:2, :2] = cluster_factors(survey)
    uneven = np.array([unevenness(survey, members) for members in (survey.diseased, ~survey.diseased)])
    return CurveDesign(Sampling.of(survey, standard_length(survey.n_results)), factors, uneven, placement_dof(survey))


@dataclass(frozen=True, eq=False)
class CurveSupply:
    """`templates` have each test's study, families and parameters. `samples` have their rows, or None for families."""

    templates: tuple[Grid, ...]
    samples: tuple[Rows | None, ...]
    relation: CurveRelation
    _kept: dict[int, tuple[object, RankedRows]] = field(default_factory=dict)

    @classmethod
    def of(cls, templates: Sequence[Grid], overrides: Overrides, method: str, together: Together | None = None) -> Self:
        studies = [template.study for template in templates]
        if together is not None and (together.rows is not None or together.same_results):
            samples = [together.rows]
        else:
            samples = [Rows.of_study(study) for study in studies]
        surveys = [None if rows is None else rows.survey for rows in samples]
        has_prior = prior_of(overrides[0]) is not None
        is_large = len(studies) > len(samples) and surveys[0] is not None and surveys[0].n_clusters >= MANY_CLUSTERS
        relation = CurveRelation(
            methods=("published" if method == "published" else "calibrated",) * len(samples),
            holds_prevalence=tuple(
                survey is not None and study.prevalence is None and not has_prior
                for survey, study in zip(surveys, studies, strict=False)
            ),
            one_prevalence=len(samples) > 1 and has_one_outside_prevalence(studies, overrides),
            takes_normal=is_large and surveys[0] is not None and surveys[0].n_strata == 1,
            same_results=together is not None and together.same_results,
        )
        return cls(tuple(templates), tuple(samples), relation)

    def rule(self) -> Rule:
        """The rule for the limits of one curve's measures, or of a contrast of two."""
        if len(self.templates) > 1:
            return rules.symmetric
        if self.samples[0] is not None:
            return rules.guarded_logit
        return rules.published if self.relation.methods[0] == "published" else rules.transformed

    @cached_property
    def _designs(self) -> list[CurveDesign | None]:
        return [None if rows is None or rows.survey is None else _design(rows.survey) for rows in self.samples]

    def _test(self, test: int, setting: Setting) -> RankedRows:
        """A test's ranked rows. Those of the latest further error are kept."""
        rows = self.samples[min(test, len(self.samples) - 1)]
        assert rows is not None
        blur = _plain_blur(setting)
        if (kept := self._kept.get(test)) is None or kept[0] != blur:
            column = test if len(self.samples) == 1 else 0
            kept = blur, _ranked(rows, column, self.templates[test].study, setting)
            self._kept[test] = kept
        return kept[1]

    def inputs(self, overrides: Overrides) -> tuple[list[Setting], list[CountedRows | None]]:
        settings = [
            setting_of(template, given, tables=False) for template, given in zip(self.templates, overrides, strict=True)
        ]
        tests = [range(len(settings))] if len(self.samples) == 1 else [[0], [1]]
        return settings, [
            None if rows is None else CountedRows(tuple(self._test(test, settings[test]) for test in among), design)
            for rows, design, among in zip(self.samples, self._designs, tests, strict=True)
        ]

    def blocks(self, overrides: Overrides) -> Blocks:
        """Points that differ only in their errors share one curve. So must those of one further error on counts."""
        names = {name for given in overrides for name in given}
        size = math.prod(shape_of(overrides))
        of_errors = math.prod(
            shape_of([{name: given[name] for name in given.keys() & _OF_THE_ERRORS} for given in overrides])
        )
        is_counted = any(rows is not None for rows in self.samples)
        length = max(
            family_curve.LENGTH if rows is None else standard_length(len(rows.counts)) for rows in self.samples
        )
        is_small = is_counted and length <= 4096 and size <= 64 and names.isdisjoint(ADDED_AXES)
        if of_errors >= min(size, 32):
            at_once = 16 if of_errors <= 64 else 1024
            return Blocks(at_once, frozenset(names - _OF_THE_ERRORS), is_small, length / at_once, length)
        shared = {*ADDED_AXES, "bias_percent"} if is_counted and not names.isdisjoint(ADDED_AXES) else set()
        most = 16 if size <= 64 or shared else 256
        return Blocks(max(min(most, _ENTRIES_AT_ONCE // length), 1), frozenset(shared), is_small, length, length)

    def __reduce__(self) -> tuple[Any, ...]:
        return CurveSupply, (self.templates, self.samples, self.relation)


def curve_length(study: Study) -> int:
    """The number of entries in a study's own curve, if no result is censored."""
    rows = Rows.of_study(study)
    return family_curve.LENGTH if rows is None else standard_length(len(np.unique(rows.tests[0].values)))
