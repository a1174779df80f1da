"""What two studies, or one at two thresholds, supply to a question of a pair."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import jax
import numpy as np
from scipy.special import ndtri

from dxunc.checks import Floats
from dxunc.engine.pair_errors import PairRelation, PairSample
from dxunc.engine.row_cells import PairedRows, RowResults
from dxunc.engine.sampling import Sampling, padded, standard_length
from dxunc.grid.axes import Grid
from dxunc.model.attributes import is_traced
from dxunc.model.axes import ANOTHER_ASSAY_AXES, prior_of
from dxunc.model.rounding_step import step_of_groups
from dxunc.model.setting import Setting, resolve
from dxunc.model.study import GROUPS, Study
from dxunc.questions.computation import Blocks, Overrides, shape_of
from dxunc.questions.rows import Rows

_FEW_POINTS = 1000
_FEW_ROWS = 4096
_SMALL_BLOCK = 64
_LARGE_BLOCK = 512
_WORK_OF_SEARCH = 2000
_WORK_OF_DRAW = 20


@dataclass(frozen=True, eq=False)
class Together:
    """What two tests' patients have in common. `rows` are there if the tests were counted in one sample."""

    rows: Rows | None = None
    same_patients: bool = False
    same_results: bool = False  # one set of results from one assay, which may be read at two thresholds

    @classmethod
    def in_one_study(cls, study: Study) -> Self:
        return cls(Rows.of_study(study, 2), True, True)


def setting_of(template: Grid, overrides: Any, tables: bool = True) -> Setting:
    """A test's setting at some overrides."""
    return template.families.hold(resolve(template.study, overrides, "accuracy", template.parameters, tables))


def has_one_outside_prevalence(studies: Sequence[Study], overrides: Overrides) -> bool:
    first, last = studies[0].prevalence, studies[-1].prevalence
    return prior_of(overrides[0]) is not None or (first is not None and bool(first == last))


def _normal_scores(keys: Floats, weights: Floats) -> Floats:
    """Each result's middle rank in its own group, as a normal score."""
    distinct, place = np.unique(keys, return_inverse=True)
    scores = np.zeros(len(keys))
    for of_group in weights:
        shares = np.bincount(place, of_group, len(distinct)) / of_group.sum()
        scores = np.where(of_group > 0, ndtri(np.clip(np.cumsum(shares) - shares / 2, 1e-9, 1 - 1e-9))[place], scores)
    return scores


@dataclass(frozen=True, eq=False)
class PairSupply:
    """`templates` have each test's study, families and parameters."""

    templates: tuple[Grid, ...]
    rows: Rows | None
    relation: PairRelation

    @classmethod
    def of(cls, templates: Sequence[Grid], overrides: Overrides, together: Together, method: str, joint: bool) -> Self:
        studies = [template.study for template in templates]
        rows = together.rows
        has_uncertain_bias = any(
            error is not None
            for template in templates
            for name, error in (template.parameters or {}).items()
            if name in ANOTHER_ASSAY_AXES
        )
        is_outside = studies[0].prevalence is not None or prior_of(overrides[0]) is not None
        relation = PairRelation(
            methods=("published" if method == "published" else "calibrated",) * 2,
            assayed=any(study.assay is not None for study in studies) or has_uncertain_bias,
            one_prevalence=together.same_patients or has_one_outside_prevalence(studies, overrides),
            cells_hold_prevalence=rows is not None and rows.survey is not None and not is_outside,
            same_patients=together.same_patients,
            same_results=together.same_results,
            joint=joint,
        )
        return cls(tuple(templates), rows, relation)

    @property
    def _needs_partners(self) -> bool:
        return self.relation.joint and self.relation.assayed and not self.relation.same_results

    @cached_property
    def _paired_rows(self) -> PairedRows:
        rows = self.rows
        assert rows is not None
        length = standard_length(len(rows.counts))
        weights = rows.weights()
        tests = []
        for test, template in enumerate(self.templates):
            study = template.study
            keys, censored = rows.signed(test, study.direction)
            scores = padded(_normal_scores(keys, weights), length) if self._needs_partners else None
            keys, marks, tested = (
                padded(column, length) for column in (np.nan_to_num(keys), censored, ~np.isnan(keys))
            )
            step = step_of_groups(*(getattr(study, name) for name in GROUPS))
            tests.append(RowResults(keys, marks, tested, scores, step, float(study.is_strict)))
        if rows.survey is None:
            return PairedRows(tuple(tests), padded(weights, length), None, math.inf)
        sampling = Sampling.of(rows.survey, length)
        return PairedRows(tuple(tests), padded(weights / weights.sum(), length), sampling, rows.survey.dof)

    def _goes_by_rows(self, overrides: Overrides) -> bool:
        """Whether each point needs each row. Otherwise the cells are cumulative sums, in closed form."""
        assert self.rows is not None
        has_another_assay = any(not given.keys().isdisjoint(ANOTHER_ASSAY_AXES) for given in overrides)
        is_concrete = not any(map(is_traced, jax.tree.leaves([given["threshold"] for given in overrides])))
        return self.rows.survey is not None or has_another_assay or self._needs_partners or not is_concrete

    def _counted(self, overrides: Overrides) -> Any:
        assert self.rows is not None
        if self._goes_by_rows(overrides):
            return self._paired_rows
        thresholds = np.broadcast_arrays(*(np.asarray(given["threshold"], float) for given in overrides))
        return self.rows.cells(thresholds, [template.study.direction for template in self.templates])

    def inputs(self, overrides: Overrides) -> tuple[list[Setting], PairSample | None]:
        settings = list(map(setting_of, self.templates, overrides))
        if self.rows is None:
            return settings, None
        totals = [[getattr(template.study, name).results.total for name in GROUPS] for template in self.templates]
        return settings, PairSample(self._counted(overrides), np.array(totals))

    def blocks(self, overrides: Overrides) -> Blocks:
        is_small = math.prod(shape_of(overrides)) <= _FEW_POINTS
        rows = len(self.rows.counts) if self.rows is not None and self._goes_by_rows(overrides) else 0
        length = _SMALL_BLOCK if is_small else _LARGE_BLOCK
        return Blocks(length, frozenset(), is_small and rows <= _FEW_ROWS, _WORK_OF_SEARCH + rows, _WORK_OF_DRAW)
