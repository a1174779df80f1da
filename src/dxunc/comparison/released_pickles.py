"""What an earlier release's pickled comparison names. It finds its p-values when they are first read."""

from typing import Any, NamedTuple

import numpy as np

from dxunc.checks import Floats
from dxunc.comparison.joint_errors import Relation
from dxunc.comparison.on_grid import Contrasts
from dxunc.comparison.pairs import independent_cells


class Design(NamedTuple):
    methods: tuple[str, ...]
    assayed: bool
    one_prevalence: bool


class AtThresholds:
    """It holds each test's request and thresholds, the paired counts, and a `Design`."""


def _p_value(found: Any, row: int, shape: tuple[int, ...]) -> Floats:
    if not hasattr(found, "p_value"):
        paired, (methods, assayed, one_prevalence) = found._cells is not None, found._design
        cells = independent_cells(np.moveaxis(found._cells, -1, 0)) if paired else None
        relation = Relation(methods, assayed, one_prevalence or paired, paired, False)
        found.p_value = Contrasts(
            found._requests, [{"threshold": t} for t in found._thresholds], cells, relation
        ).p_value
    return np.reshape(found.p_value[row], shape)
