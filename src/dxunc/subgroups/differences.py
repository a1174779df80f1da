"""Tests of whether independent subgroups differ. The subgroups lie along the first axis of each array."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from dxunc.checks import Floats
from dxunc.results.estimate import Estimate, roundable


class Heterogeneity(NamedTuple):
    """A chi-square with its degrees of freedom, and the chance of one as large if the subgroups do not differ."""

    chi2: Floats
    dof: int
    p_value: Floats


def _tested(chi2: Floats, subgroups: int) -> Heterogeneity:
    return Heterogeneity(roundable(chi2), subgroups - 1, roundable(special.chdtrc(subgroups - 1, chi2)))


def of_rates(rates: Floats, sizes: Floats) -> Heterogeneity:
    """Pearson's chi-square, Σ n (p - p̄)² / (p̄ (1 - p̄)), for the rates p counted in n patients, whose mean is p̄."""
    mean = (sizes * rates).sum(axis=0) / sizes.sum(axis=0)
    squares = (sizes * (rates - mean) ** 2).sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        return _tested(np.where(squares == 0, 0.0, squares / (mean * (1 - mean))), len(rates))


def of_estimates(estimates: Sequence[Estimate]) -> Heterogeneity:
    """Cochran's Q, Σ w (y - ȳ)², for the logits y of some areas, with w = 1 / u(y)² and ȳ their weighted mean.

    On that scale an area near 1 gets no undue weight. There is no test if one is 0 or 1, since its u is then unknown.
    """
    areas = np.stack([estimate.value for estimate in estimates])
    u = np.stack([estimate.u_combined for estimate in estimates])
    with np.errstate(invalid="ignore", divide="ignore"):
        logits = special.logit(areas)
        weights = (areas * (1 - areas) / u) ** 2
        mean = (weights * logits).sum(axis=0) / weights.sum(axis=0)
        return _tested((weights * (logits - mean) ** 2).sum(axis=0), len(estimates))
