"""`method="exact"`: Clopper and Pearson's limits, for the measures that are plain proportions of counted patients."""

from collections.abc import Sequence

import jax
import numpy as np
from numpy.typing import ArrayLike

from dxunc import checks
from dxunc.checks import Floats
from dxunc.grid.axes import Grid
from dxunc.model import axes
from dxunc.model.counted.counts import count
from dxunc.model.measures import Measure, is_built_in
from dxunc.model.study import GROUPS
from dxunc.text.wording import option

CELLS = {
    "Se": (["tp"], ["fn"]),
    "Sp": (["tn"], ["fp"]),
    "ODA": (["tp", "tn"], ["fp", "fn"]),
    "PPV": (["tp"], ["fp"]),
    "NPV": (["tn"], ["fn"]),
}
"""Each plain proportion's successes and failures, as cells of the 2 x 2 table."""


def clopper_pearson(successes: ArrayLike, failures: ArrayLike, level: float) -> tuple[Floats, Floats]:
    """The rates at which so many successes or more, and so many or fewer, have the chance (1 - level) / 2.

    With k successes and f failures these are quantiles of Beta(k, f + 1) and Beta(k + 1, f) (Clopper and Pearson,
    Biometrika 26, 1934).
    """
    from scipy.special import betaincinv

    k = np.asarray(successes, float)
    f = np.asarray(failures, float)
    tail = (1 - level) / 2
    lower = np.where(k > 0, betaincinv(k, f + 1, tail), 0.0)
    upper = np.where(f > 0, 1 - betaincinv(f, k + 1, tail), 1.0)
    return lower, upper


def has_outside_prevalence(grid: Grid) -> bool:
    return axes.has_outside_prevalence(grid.study, grid.overrides())


def proportions(grid: Grid) -> list[str]:
    """The measures that are plain proportions. A predictive value is one only at the sample's own prevalence."""
    return ["Se", "Sp"] if has_outside_prevalence(grid) else list(CELLS)


def _obstacle(grid: Grid) -> str | None:
    """Why the grid's rates are no plain binomial counts, if they are not."""
    study = grid.study
    if grid.verb != "accuracy":
        return f"dx.{grid.verb} gives none"
    if not study.is_empirical:
        return "this study has fitted families, and no counts"
    if study.design is not None and not study.design.is_simple:
        return "these patients were not sampled independently"
    if any(grid.given(name) is not None for name in axes.ANOTHER_ASSAY_AXES):
        return "nobody was counted with the other assay"
    assay = grid.corners().setting().assay
    shared = [assay.u_cal_percent, assay.u_cal_absolute, *([] if assay.acts_on == "each" else [assay.b0, assay.b1])]
    if any(np.any(size) for size in shared):
        return "it has no place for an error that all results share, such as the calibration's"
    return None


def _purpose() -> str:
    return f"{option('method', 'exact')} is for plain proportions of counted patients"


def check_counts(grid: Grid) -> None:
    """Refuse rates that are no plain binomial counts."""
    if (obstacle := _obstacle(grid)) is not None:
        raise ValueError(f"{_purpose()}, and {obstacle}. Use {option('method', 'calibrated')}.")


def check(grid: Grid, measures: Sequence[Measure]) -> None:
    """Refuse a question that the exact method cannot answer."""
    check_counts(grid)
    plain = proportions(grid)
    if others := [m.name for m in measures if m.name not in plain or not is_built_in(grid.verb, m)]:
        raise ValueError(
            f"{_purpose()}, which here are {checks.listing(plain)}. Leave out {checks.listing(others)}, or use "
            f"{option('method', 'calibrated')}."
        )


def limits(grid: Grid, names: Sequence[str], level: float) -> list[dict[str, Floats]]:
    """Each measure's limits. Censored results that are left open fail for the lower one, and succeed for the upper."""
    setting = grid.setting()
    with jax.enable_x64(True):
        ill, well = jax.device_get([_count(setting).groups[name] for name in GROUPS])
    m, n = setting.diseased.n, setting.nondiseased.n
    worst = {"tp": m * ill.least, "fn": m * (1 - ill.least), "fp": n * well.most, "tn": n * (1 - well.most)}
    best = {"tp": m * ill.most, "fn": m * (1 - ill.most), "fp": n * well.least, "tn": n * (1 - well.least)}

    def of_table(table: dict[str, Floats], name: str) -> tuple[Floats, Floats]:
        successes, failures = (sum(table[cell] for cell in cells) for cells in CELLS[name])
        return clopper_pearson(successes, failures, level)

    return [{"lower": of_table(worst, name)[0], "upper": of_table(best, name)[1]} for name in names]


_count = jax.jit(count)
