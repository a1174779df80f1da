"""Analysis of variance of a nested design, balanced or not (Searle, Casella and McCulloch 1992, chapter 5).

The mean squares are equated to their expectations. Every variance, and every sum of them, is then a
weighted sum of mean squares, and its degrees of freedom and interval follow from those weights.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy
from numpy.typing import NDArray
from scipy import special

from dxunc.checks import Floats
from dxunc.reading.sample import Codes


def nest(factors: Sequence[NDArray[np.generic]]) -> list[Codes]:
    """Number each factor's groups from 0. A label that repeats under another parent is another group."""
    codes: list[Codes] = [np.zeros(1, np.intp)]
    for labels in factors:
        places, distinct = pd.factorize(labels)
        codes.append(pd.factorize(codes[-1] * len(distinct) + places)[0])
    return codes[1:]


@dataclass(frozen=True, eq=False)
class Anova:
    """A line for each factor from the outermost in, and a last one for the replicates.

    The mean squares' expectations are `expectation @ variances`. A `wanted` argument holds 1 for each
    variance that belongs to a sum and 0 for the others.
    """

    mean_squares: Floats
    dofs: Floats
    expectation: Floats

    @property
    def estimates(self) -> Floats:
        """The unbiased variance components, which may be negative."""
        return scipy.linalg.solve_triangular(self.expectation, self.mean_squares)

    @property
    def variances(self) -> Floats:
        return np.maximum(self.estimates, 0)

    def weights(self, wanted: Floats) -> Floats:
        """The weight that each mean square has in a sum of variances."""
        return scipy.linalg.solve_triangular(self.expectation, wanted, trans="T")

    def satterthwaite(self, wanted: Floats, variances: Floats | None = None) -> float:
        """The degrees of freedom of a sum, (Σ w M)² / Σ ((w M)² / dof) (Satterthwaite 1946); NaN if the sum is 0.

        M are the mean squares that these variances imply, and w their `weights`.
        """
        variances = self.variances if variances is None else variances
        if not (total := wanted @ variances):
            return math.nan
        shares = self.weights(wanted) * (self.expectation @ variances) / total
        return float(1 / np.sum(shares**2 / self.dofs))

    def large_sample_interval(
        self, wanted: Floats, level: float, variances: Floats | None = None
    ) -> tuple[float, float]:
        """The modified large-sample interval of a sum, as SDs (Graybill and Wang 1980; Ting and others 1990).

        Unlike Satterthwaite's it holds for a difference of mean squares, and for a factor with few levels. Each
        weighted mean square moves to its own chi-square limit, and the moves add in quadrature, with a cross term for
        each pair of an added and a subtracted one. Given `variances`, the mean squares are those that they imply.
        """
        terms = self.weights(wanted) * (self.mean_squares if variances is None else self.expectation @ variances)
        tail = (1 - level) / 2
        down = 1 - self.dofs / special.chdtri(self.dofs, tail)
        up = self.dofs / special.chdtri(self.dofs, 1 - tail) - 1
        added = terms > 0
        taken = terms < 0
        ends = []
        for sign, with_it, against, p in ((-1, down, up, 1 - tail), (1, up, down, tail)):
            f = special.fdtri(self.dofs[added, None], self.dofs[taken], p)
            cross = ((f - 1) ** 2 - (with_it[added, None] * f) ** 2 - against[taken] ** 2) / f
            square = np.sum((np.where(added, with_it, against) * terms) ** 2) - terms[added] @ cross @ terms[taken]
            ends.append(math.sqrt(max(terms.sum() + sign * math.sqrt(max(square, 0)), 0)))
        return (ends[0], ends[1]) if ends[1] else (math.nan, math.nan)  # no variance explains so negative an estimate


def overlap(designs: Sequence[Anova], dofs: Floats) -> float:
    """How many times the variance of several materials' pooled total exceeds that for independent materials.

    They are taken to share their runs fully: a day that is high for one material is as high for the others.
    Each mean square M of each material moves the pooled total by a, which is proportional to w M / sqrt(dof of M).
    Its part c, without the replicates' own variance, is common to the materials. The ratio is then 1 plus the
    products of c between different materials, over Σ a².
    """
    scatters, shared = [], []
    for anova, dof in zip(designs, dofs, strict=True):
        expected = anova.expectation @ anova.variances
        scatter = dof * anova.weights(np.ones(len(expected))) * expected / anova.variances.sum() / np.sqrt(anova.dofs)
        scatters.append(scatter)
        shared.append(scatter * (1 - expected[-1] / np.where(expected > 0, expected, 1)))
    return float(1 + (np.sum(np.sum(shared, axis=0) ** 2) - np.sum(np.square(shared))) / np.sum(np.square(scatters)))


def analyse(results: Floats, groups: Sequence[Codes]) -> Anova:
    """The sequential sums of squares of results whose `groups` come from `nest`. Each line needs a dof."""
    strata = [np.zeros(len(results), np.intp), *groups, np.arange(len(results))]
    sizes = np.array([np.bincount(codes)[codes] for codes in strata])
    means = np.array([np.bincount(codes, results - results.mean())[codes] for codes in strata]) / sizes
    steps = np.diff(means, axis=0)
    steps[abs(steps) < 1e-14 * abs(results).max()] = 0  # rounding error is no variance
    dofs = np.diff([codes.max() + 1.0 for codes in strata])
    # How much of each variance is in the sum, over all results, of their group's squared mean.
    held = np.array([np.minimum(sizes[1:] / size, 1).sum(axis=1) for size in sizes])
    return Anova((steps**2).sum(axis=1) / dofs, dofs, np.diff(held, axis=0) / dofs[:, None])
