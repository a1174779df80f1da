"""The precision profile: u_m as a function of the level (TR26; Eurachem/CITAC guide CG 4)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from dxunc import checks
from dxunc.checks import Floats
from dxunc.gum.amount import make_assay
from dxunc.lab import doubts, replicates
from dxunc.lab.data_arguments import Column, Data, laboratory_method, read
from dxunc.lab.profile_likelihood import Likelihood, sd_at
from dxunc.lab.result import Entry, OfAssay, estimate, listed, with_interval
from dxunc.results.estimate import Estimate
from dxunc.text.stop import Accept
from dxunc.text.table import Table
from dxunc.text.wording import phrase

if TYPE_CHECKING:
    from dxunc.model.assay import Assay


@dataclass(frozen=True, repr=False, eq=False)
class Profile(OfAssay):
    """b0 is in the results' unit, and b1 is the CV as a fraction. `means`, `sds` and `dofs` are the levels fitted.

    The estimates "b0" and "b1" have 95 % profile-likelihood intervals, and each u is half the 68 % one, so both hold
    at the bound 0. `dispersion` divides the information of levels that are dependent or scatter too much.
    """

    question = "lab profile"

    b0: float
    b1: float
    form: str
    means: Floats
    sds: Floats
    dofs: Floats
    dispersion: float

    def u(self, x: ArrayLike) -> Floats:
        """The fitted SD at levels x."""
        return sd_at(self.form, self.b0, self.b1, np.asarray(x, float))

    @property
    def n(self) -> int:
        """The number of independent results that the profile is worth."""
        return max(2, round(self.dofs.sum() / self.dispersion))

    def _imprecision(self) -> Assay:
        return make_assay(b0=self.b0, b1=self.b1, n=self.n, form=self.form)

    def _quantities(self) -> list[Estimate]:
        likelihood = Likelihood(self.form, self.means, self.sds, self.dofs)
        best = self.b0, self.b1
        coefficients = []
        for index, name in enumerate(("b0", "b1")):
            # The log-likelihood drops by half a chi-square of one degree of freedom, at its 68 and 95 % points.
            near, far = (likelihood.interval(best, index, drop * self.dispersion) for drop in (0.5, 1.920729))
            coefficients.append(estimate(name, best[index], (near[1] - near[0]) / 2, self.n - 1, limits=far))
        return coefficients

    def _table(self, digits: int | None) -> Table:
        entries = [Entry("levels", "Levels", len(self.means))]
        for name, words in (("b0", "b0, in the results' unit"), ("b1", "b1, the CV as a fraction")):
            value, *limits = with_interval(self[name], words)
            entries += [value, Entry(f"u_{name}", "  standard uncertainty", float(self[name].u)), *limits]
        formula = "b0 + b1 |x|" if self.form == "linear" else "sqrt(b0^2 + b1^2 x^2)"
        bound = [f"{name} is at its bound of 0." for name in ("b0", "b1") if getattr(self, name) == 0]
        return listed(f"Precision profile: u_m(x) = {formula}", entries, digits, notes=bound)


@laboratory_method
def precision_profile(
    values: Column, levels: Column, *, form: str = "quadrature", data: Data = None, accept: Accept = None
) -> Profile:
    """Fit b0 and b1 to independent replicates. `levels` labels the material of each value; its level is its mean.

    With `data`, a DataFrame, both name its columns. For results grouped by day or run, use `nested_precision`.
    """
    columns = read(data, {"value": values}, {"levels": levels}, least=2, what="replicates")
    means, sds, dofs, counts, overlap, notes = replicates.spreads(columns, "levels", total=False)
    dispersion = float(overlap * np.sum(counts - 1) / dofs.sum())
    return columns.given_to(fit_profile(means, sds, counts - 1, form, dispersion), notes)


@laboratory_method
def profile_from_pairs(
    first: Column, second: Column, *, form: str = "quadrature", data: Data = None, accept: Accept = None
) -> Profile:
    """Fit b0 and b1 to duplicate pairs, each a level with one degree of freedom."""
    columns = read(data, {"first": first, "second": second}, least=2, what="pairs")
    notes = doubts.pairs(columns)
    sds = abs(np.subtract(*columns.numbers)) / np.sqrt(2)
    return columns.given_to(fit_profile(np.mean(columns.numbers, axis=0), sds, np.ones(len(sds)), form), notes)


@laboratory_method
def profile_from_summaries(
    means: Column, sds: Column, counts: Column, *, form: str = "quadrature", data: Data = None, accept: Accept = None
) -> Profile:
    """Fit b0 and b1 to each level's mean, SD and number of replicates."""
    given = {"means": means, "sds": sds, "counts": counts}
    columns = read(data, given, least=1, what="levels", constant=["counts"])
    x, s, n = columns.numbers
    dof = checks.in_range("counts", n, least=2, remedy="An SD needs at least 2 replicates.") - 1
    return columns.given_to(fit_profile(x, s, dof, form))


def fit_profile(x: Floats, s: Floats, dof: Floats, form: str, dispersion: float = 1.0) -> Profile:
    """The profile through the SDs `s` at the levels x."""
    if len(np.unique(abs(x))) < 2:
        way = phrase(python="control_sample", command="lab control", page="a control sample")
        raise ValueError(f"There is one level, and b0 and b1 need at least 2. For one control use {way}.")
    if not checks.in_range("sds", s, least=0).any():
        raise ValueError("Every level has an SD of 0. Use results with more digits.")
    if np.any((x == 0) & (s == 0)) and not np.any((x == 0) & (s > 0)):
        raise ValueError("A level has all its results at 0, as if cut off there. Leave it out, or use raw results.")
    b0, b1 = Likelihood(checks.choice("form", form, ("quadrature", "linear")), x, s, dof).best()
    notes = doubts.too_large("The fitted CV, b1,", b1, "Check the results and their levels.")
    pearson = np.sum(dof / 2 * ((s / sd_at(form, b0, b1, x)) ** 2 - 1) ** 2)
    spare = len(x) - 2
    # The statistic's variance exceeds a chi-square's where the levels have few degrees of freedom.
    excess = 1 + np.mean(6 / dof)
    if spare and special.chdtrc(spare / excess, pearson / excess) < 0.01:
        dispersion = max(dispersion, float(pearson / spare))
        notes.append(
            f"The levels' SDs scatter around the profile {(pearson / spare) ** 0.5:.1f} times as much as their "
            "replicates explain, and the uncertainties were widened to allow for it. The other form may fit better."
        )
    return Profile(b0, b1, form, x, s, dof, dispersion, notes=tuple(notes))
