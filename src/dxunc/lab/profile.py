"""The precision profile: u_m as a function of the level (TR26; Eurachem/CITAC guide CG 4).

A level's variance is a scaled chi-square, so b0 and b1 are fitted by that likelihood. This equals least
squares on the variances, reweighted by dof over the fitted (not the observed) variance squared.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy import special

from dxunc import checks
from dxunc.checks import Floats
from dxunc.gum.amount import make_assay
from dxunc.lab import doubts
from dxunc.lab.data_arguments import Column, Columns, Data, frame_first, read
from dxunc.lab.result import Imprecision, announce, line
from dxunc.lab.spread import summaries
from dxunc.text.doubt import Doubt
from dxunc.text.table import Table, quantities
from dxunc.text.wording import phrase

if TYPE_CHECKING:
    from dxunc.model.assay import Assay


def _sd(form: str, b0: float, b1: float, x: Floats) -> Floats:
    return b0 + b1 * abs(x) if form == "linear" else np.hypot(b0, b1 * x)


@dataclass(frozen=True, repr=False, eq=False)
class Profile(Imprecision):
    """b0 is in the results' unit, and b1 is the CV as a fraction. `means`, `sds` and `dofs` are the levels fitted.

    Intervals are 95 % profile-likelihood ones, and each u is half the 68 % one, so both hold at the bound 0.
    """

    b0: float
    b1: float
    u_b0: float
    u_b1: float
    b0_interval: tuple[float, float]
    b1_interval: tuple[float, float]
    form: str
    means: Floats
    sds: Floats
    dofs: Floats
    dispersion: float
    warnings: tuple[str, ...]

    def u(self, x: ArrayLike) -> Floats:
        """The fitted SD at levels x."""
        return _sd(self.form, self.b0, self.b1, np.asarray(x, float))

    @property
    def n(self) -> int:
        """The number of independent results that the profile is worth."""
        return max(2, round(self.dofs.sum() / self.dispersion))

    @property
    def assay(self) -> Assay:
        return make_assay(b0=self.b0, b1=self.b1, n=self.n, form=self.form)

    def _table(self, digits: int | None) -> Table:
        lines = [line("levels", "Levels", len(self.means), digits)]
        for name, words in (("b0", "b0, in the results' unit"), ("b1", "b1, the CV as a fraction")):
            lower, upper = getattr(self, f"{name}_interval")
            lines += [
                line(name, words, getattr(self, name), digits),
                line(f"u_{name}", "  standard uncertainty", getattr(self, f"u_{name}"), digits),
                line(f"{name}_lower", "  95 % interval from", lower, digits),
                line(f"{name}_upper", "  to", upper, digits),
            ]
        formula = "b0 + b1 |x|" if self.form == "linear" else "sqrt(b0^2 + b1^2 x^2)"
        bound = [f"{name} is at its bound of 0." for name in ("b0", "b1") if getattr(self, name) == 0]
        return quantities(f"Precision profile: u_m(x) = {formula}", lines, notes=bound)


@frame_first
def precision_profile(values: Column, levels: Column, *, form: str = "quadrature", data: Data = None) -> Profile:
    """Fit b0 and b1 to independent replicates. `levels` labels the material of each value; its level is its mean.

    With `data`, a DataFrame, both name its columns. For results grouped by day or run, use `nested_precision`.
    """
    columns = read(data, {"values": values}, {"levels": levels}, least=2, what="replicates")
    means, sds, counts = summaries(columns, "levels")
    return _of_columns(columns, fit_profile(means, sds, counts - 1, form), doubts.replicates(columns, "levels"))


@frame_first
def profile_from_pairs(first: Column, second: Column, *, form: str = "quadrature", data: Data = None) -> Profile:
    """Fit b0 and b1 to duplicate pairs, each a level with one degree of freedom."""
    columns = read(data, {"first": first, "second": second}, least=2, what="pairs")
    a, b = columns.numbers
    profile = fit_profile((a + b) / 2, abs(a - b) / np.sqrt(2), np.ones(len(a)), form)
    return _of_columns(columns, profile, doubts.pairs(columns))


@frame_first
def profile_from_summaries(
    means: Column, sds: Column, counts: Column, *, form: str = "quadrature", data: Data = None
) -> Profile:
    """Fit b0 and b1 to each level's mean, SD and number of replicates."""
    given = {"means": means, "sds": sds, "counts": counts}
    columns = read(data, given, least=1, what="levels", constant=["counts"])
    x, s, n = columns.numbers
    dof = checks.in_range("counts", n, least=2, remedy="An SD needs at least 2 replicates.") - 1
    return _of_columns(columns, fit_profile(x, s, dof, form), [])


def _of_columns(columns: Columns, profile: Profile, found: list[str]) -> Profile:
    """The profile with its data's account. Pooled or stray results explain any doubt about the fit, and replace it."""
    explained = any(Doubt.of(doubt).kind != "not_independent" for doubt in found)
    warnings = announce(found if explained else [*found, *profile.warnings], columns)
    return replace(profile, warnings=warnings, **columns.account)


def fit_profile(x: Floats, s: Floats, dof: Floats, form: str, dispersion: float = 1.0) -> Profile:
    """The profile through these levels. `dispersion` divides the information of levels that are not independent."""
    if len(np.unique(abs(x))) < 2:
        way = phrase(python="control_sample", command="lab control", page="a control sample")
        raise ValueError(f"There is one level, and b0 and b1 need at least 2. For one control use {way}.")
    if not checks.in_range("sds", s, least=0).any():
        raise ValueError("Every level has an SD of 0. Use results with more digits.")
    if np.any((x == 0) & (s == 0)) and not np.any((x == 0) & (s > 0)):
        raise ValueError("A level has all its results at 0, as if cut off there. Leave it out, or use raw results.")
    model = _Likelihood(checks.choice("form", form, ("quadrature", "linear")), x, s, dof)
    b = model.best()
    pearson = np.sum(dof / 2 * ((s / _sd(form, b[0], b[1], x)) ** 2 - 1) ** 2)
    spare, warnings = len(x) - 2, doubts.too_large("The fitted CV, b1,", b[1], "Check the results and their levels.")
    # The statistic's variance exceeds a chi-square's where the levels have few degrees of freedom.
    excess = 1 + np.mean(6 / dof)
    if spare and special.chdtrc(spare / excess, pearson / excess) < 0.01:
        dispersion = max(dispersion, float(pearson / spare))
        warnings.append(
            f"The levels' SDs scatter around the profile {(pearson / spare) ** 0.5:.1f} times as much as their "
            "replicates explain, and the uncertainties were widened. Look at the plot, or try the other form."
        )
    near, far = ([model.interval(b, i, drop * dispersion) for i in (0, 1)] for drop in (0.5, 1.920729))
    u = [(upper - lower) / 2 for lower, upper in near]
    return Profile(b[0], b[1], u[0], u[1], far[0], far[1], form, x, s, dof, dispersion, tuple(warnings))


def _least(cost: Callable[[float], float], around: float) -> float:
    """The argument of least cost, among 0 and 24 decades around a typical size."""
    logs = np.log(around) + np.linspace(-28, 28, 57)
    start = logs[np.argmin([cost(np.exp(t)) for t in logs])]
    best = scipy.optimize.minimize_scalar(
        lambda t: cost(np.exp(t)), bounds=(start - 1, start + 1), method="bounded", options={"xatol": 1e-9}
    )
    return 0.0 if cost(0.0) <= best.fun + 1e-9 else float(np.exp(best.x))


class _Likelihood:
    def __init__(self, form: str, x: Floats, s: Floats, dof: Floats) -> None:
        self.form, self.x, self.s, self.dof = form, x, s, dof
        self.sizes = float(s.mean()), float(s.mean() / abs(x).mean())

    def cost(self, b0: float, b1: float) -> float:
        """The negative log-likelihood."""
        sd = _sd(self.form, b0, b1, self.x)
        return float(self.dof @ (np.log(sd / self.sizes[0]) + (self.s / sd) ** 2 / 2)) if sd.all() else 1e300

    def _scaled(self, b0: float, b1: float) -> tuple[float, float]:
        """The best multiple of (b0, b1)."""
        sd = _sd(self.form, b0, b1, self.x)
        factor = float(np.sqrt(np.average((self.s / sd) ** 2, weights=self.dof))) if sd.all() else 1.0
        return factor * b0, factor * b1

    def best(self) -> tuple[float, float]:
        ratio = _least(lambda ratio: self.cost(*self._scaled(ratio, 1)), abs(self.x).mean())
        mixed, constant = self._scaled(ratio, 1), self._scaled(1, 0)
        return constant if self.cost(*constant) <= self.cost(*mixed) + 1e-9 else mixed

    def interval(self, best: tuple[float, float], index: int, drop: float) -> tuple[float, float]:
        """Where one coefficient's profile likelihood stays within `drop` of its peak."""
        limit = self.cost(*best) + drop

        def excess(value: float) -> float:
            def cost(other: float) -> float:
                return self.cost(other, value) if index else self.cost(value, other)

            return cost(_least(cost, self.sizes[1 - index])) - limit

        high = 2 * best[index] or self.sizes[index]
        while excess(high) < 0:
            high *= 4
        tolerance = {"xtol": 1e-9 * high}
        lower = 0.0 if excess(0.0) <= 0 else scipy.optimize.brentq(excess, 0, best[index], **tolerance)
        return lower, scipy.optimize.brentq(excess, best[index], high, **tolerance)
