"""Verifying a maker's claimed imprecision, and screening the results for an outlier, as CLSI EP15 does."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from dxunc.checks import Floats
from dxunc.gum.amount import Amount
from dxunc.lab.anova import Anova

FALSE_REJECTION = 0.05
FALSE_OUTLIER = 0.01


class Verification(NamedTuple):
    """A claim, the upper verification limit that chance allows above it, and what was observed."""

    component: str
    claim: Amount
    limit: Amount
    observed: Amount
    dof: float

    @property
    def verified(self) -> bool:
        return self.observed.size <= self.limit.size

    @property
    def verdict(self) -> str:
        return "verified" if self.verified else "not verified"

    def text(self, digits: int | None = None) -> str:
        return (
            f"The claimed {self.component} {'CV' if self.claim.is_relative else 'SD'} of {self.claim.text(digits)} is "
            f"{self.verdict}: {self.observed.text(digits)} was found, and the "
            f"verification limit is {self.limit.text(digits)} ({self.dof:g} dof)."
        )


def grubbs_limits(results: Floats) -> tuple[float, float]:
    """The mean ± G SD of all the results, for Grubbs' two-sided critical value G (Technometrics 11, 1969).

    For n results G = (n - 1) / sqrt(n (1 + (n - 2) / t²)), where t cuts off the tail α / 2n at n - 2 dof.
    """
    n = len(results)
    t = special.stdtrit(n - 2, FALSE_OUTLIER / (2 * n))
    reach = (n - 1) / math.sqrt(n * (1 + (n - 2) / t**2)) * results.std(ddof=1)
    return float(results.mean() - reach), float(results.mean() + reach)


def _total_dof(anova: Anova, repeatability: float, total: float) -> float:
    """The dof that the design has if the claims are true. The factors share the difference as was observed."""
    if total < repeatability:
        raise ValueError(
            f"The claimed total SD ({total:.4g}) is below the claimed repeatability SD ({repeatability:.4g}), which "
            "is a part of it. Were the two claims swapped?"
        )
    between = anova.variances[:-1] if anova.variances[:-1].any() else np.ones(len(anova.dofs) - 1)
    claimed = np.append((total**2 - repeatability**2) * between / between.sum(), repeatability**2)
    return anova.satterthwaite(np.ones(len(claimed)), claimed)


def verify(
    anova: Anova, mean: float, repeatability: Amount | None, total: Amount | None, samples: int
) -> tuple[Verification, ...]:
    """Check the claims that are given. The risk of a false rejection is shared among the study's `samples`.

    The limit is claim x sqrt(χ²(1 - 0.05 / samples, dof) / dof).
    The total's dof follow from the ratio of the two claims, or from the results if only the total is claimed.
    """

    def check(component: str, claim: Amount, variance: float, dof: float) -> Verification:
        dof = max(round(dof), 1)
        factor = math.sqrt(special.chdtri(dof, FALSE_REJECTION / samples) / dof)
        observed = Amount(math.sqrt(variance), False).at(mean, claim.is_relative)
        return Verification(component, claim, factor * claim, observed, dof)

    verifications = []
    if repeatability is not None:
        verifications.append(check("repeatability", repeatability, anova.variances[-1], anova.dofs[-1]))
    if total is not None:
        if repeatability is None:
            dof = anova.satterthwaite(np.ones(len(anova.dofs)))
        else:
            dof = _total_dof(anova, repeatability.at(mean).size, total.at(mean).size)
        verifications.append(check("total", total, anova.variances.sum(), dof))
    return tuple(verifications)
