"""The comparison of many paired tables at once, as power and simulations need it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dxunc.checks import Floats
from dxunc.comparison.contrasts import contrasts_of
from dxunc.engine import rules
from dxunc.engine.pair_errors import PairRelation, PairSample
from dxunc.model.measures import Measures
from dxunc.model.setting import Setting
from dxunc.model.study import GROUPS, Prevalence
from dxunc.model.tables import from_counts
from dxunc.propagation.intervals import Fields
from dxunc.questions.computation import Computation, Overrides
from dxunc.questions.pair_supply import PairSupply, setting_of
from dxunc.results.request import make_request


@dataclass(frozen=True, eq=False)
class _Tables(PairSupply):
    """Each point is one of the tables in `counts`, by its override "table"."""

    counts: Floats

    def inputs(self, overrides: Overrides) -> tuple[list[Setting], PairSample]:
        counts: Any = self.counts[overrides[0]["table"]]
        sizes = np.moveaxis(counts.sum(axis=-1), -1, 0)
        given = dict(overrides[0]) | {f"{name}_n": size for name, size in zip(GROUPS, sizes, strict=True)}
        setting = setting_of(self.templates[0], given)
        return [setting, setting], PairSample(counts, np.stack([sizes, sizes]))


def paired_limits(
    measures: Measures,
    counts: Floats,
    prevalence: float | Prevalence | None = None,
    level: float = 0.95,
    **parameters: Any,
) -> Fields[Floats]:
    """The fields that `dx.compare` gives independent patients with no assay, by measure and table.

    `counts` are by table, group, and cell: positive by both tests, the first alone, the second alone, and neither.
    """
    any_table = from_counts(tp=1, fp=1, fn=1, tn=1, prevalence=prevalence)
    request = make_request("accuracy", any_table, parameters, measures, level)
    relation = PairRelation(
        ("calibrated",) * 2, False, True, False, same_patients=True, same_results=False, joint=False
    )
    supply = _Tables((request.grid,), None, relation, np.asarray(counts, float))
    overrides = [request.grid.overrides() | {"table": np.arange(len(counts))}]
    return Computation(supply, overrides, contrasts_of(request.selection), rules.score_region, request.level).fields()
