"""Accuracy and repeatability in the terms of ISO 5725, after Ranstam, Ryd and Önsten (1999)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from dxunc import checks
from dxunc.checks import Floats
from dxunc.gum.amount import Amount
from dxunc.lab import doubts, replicates
from dxunc.lab.data_arguments import Column, Data, laboratory_method, read
from dxunc.lab.profile_likelihood import growth
from dxunc.lab.result import Entry, OfAssay, estimate, listed, sd_estimate, with_interval
from dxunc.results.estimate import Estimate
from dxunc.text.stop import Accept, stop
from dxunc.text.table import Table
from dxunc.text.wording import option, phrase


@dataclass(frozen=True, repr=False)
class _OfErrorSD(OfAssay):
    """The SD of one result's random error, in the results' unit."""

    n: int
    error_sd: float
    dof: int
    level: float

    @property
    def _z(self) -> float:
        return float(special.ndtri((1 + self.level) / 2))

    @property
    def repeatability_limit(self) -> float:
        """What two results of one object differ by at most, with probability `level`."""
        return self._z * math.sqrt(2) * self.error_sd

    @property
    def u_imp(self) -> Amount:
        return Amount(self.error_sd, False, self.dof)

    def _sds(self, *names: str) -> list[Estimate]:
        return [sd_estimate(name, getattr(self, name), self.dof, self.level) for name in names]

    def _entries(self) -> list[Entry]:
        return [
            *with_interval(self["error_sd"], "Error SD"),
            *with_interval(self["repeatability_limit"], "Repeatability limit"),
        ]


@dataclass(frozen=True, repr=False)
class Duplicates(_OfErrorSD):
    """Precision from pairs, assuming no bias."""

    @property
    def sd_differences(self) -> float:
        return math.sqrt(2) * self.error_sd

    @property
    def accuracy_limit(self) -> float:
        """What a result differs from the true value by at most, with probability `level`."""
        return self._z * self.error_sd

    def _quantities(self) -> list[Estimate]:
        return self._sds("error_sd", "sd_differences", "repeatability_limit", "accuracy_limit")

    def _table(self, digits: int | None) -> Table:
        entries = [
            Entry("n", "Pairs", self.n),
            Entry("sd_differences", "SD of differences", self.sd_differences),
            *self._entries(),
            Entry("accuracy_limit", "Accuracy limit", self.accuracy_limit),
        ]
        return listed("Duplicate pairs, assuming no bias", entries, digits)


@dataclass(frozen=True, repr=False)
class Trueness(_OfErrorSD):
    """Bias and precision against a true value. In `.assay` all results share the uncorrected bias."""

    bias: float

    def _shared(self) -> Amount:
        return Amount(math.hypot(self.bias, self["bias"].u), False)

    def _quantities(self) -> list[Estimate]:
        bias = estimate("bias", self.bias, self.error_sd / math.sqrt(self.n), self.dof, self.level)
        return [bias, *self._sds("error_sd", "repeatability_limit")]

    @property
    def bias_interval(self) -> tuple[float, float]:
        """With the normal quantile, as the paper has it."""
        half_width = self._z * float(self["bias"].u)
        return self.bias - half_width, self.bias + half_width

    @property
    def bias_interval_t(self) -> tuple[float, float]:
        """With Student's t, which keeps its level in a short series."""
        return float(self["bias"].lower), float(self["bias"].upper)

    def _table(self, digits: int | None) -> Table:
        entries = [
            Entry("n", "Results", self.n),
            *with_interval(self["bias"], "Bias", self.bias_interval),
            Entry("bias_lower_t", "  with Student's t, from", self.bias_interval_t[0]),
            Entry("bias_upper_t", "  to", self.bias_interval_t[1]),
            *self._entries(),
        ]
        return listed("Results against a true value", entries, digits)


def _one_sd(levels: Floats, errors: Floats) -> list[str]:
    """Stop if the errors, each of one result, grow with the level, so that one SD describes none of them."""
    grown = growth(levels, abs(errors))
    if not grown.is_clear:
        return []
    as_cv = f"; the CV over all is {100 * np.sqrt(np.mean((errors / levels) ** 2)):.2g} %" if levels.min() > 0 else ""
    finding = (
        f"The scatter grows with the level: the SD is {grown.sds[0]:.3g} at {grown.levels[0]:.4g}, and "
        f"{grown.sds[1]:.3g} at {grown.levels[1]:.4g}{as_cv}. One SD holds for neither."
    )
    way = phrase(python="profile_from_pairs or precision_profile", command="lab profile", page="a precision profile")
    advice = f"For the SD at each level, use {way}."
    return [stop("sd_varies", finding, as_is="one SD for all levels is wanted", advice=advice)]


def _order_of_readings(differences: Floats) -> list[str]:
    """A note if the first readings differ from the second, and a stop if that also swells the error SD by a tenth."""
    mean = differences.mean()
    sd = differences.std(ddof=1)
    n = len(differences)
    clear, beyond_doubt = abs(mean) > special.stdtrit(n - 1, [0.995, 0.9995]) * sd / math.sqrt(n)
    finding = (
        f"The first readings differ from the second by {mean:.3g} on average, which the method counts as random error."
    )
    if not (beyond_doubt and math.hypot(mean, sd) > 1.1 * sd):
        return [finding] if clear else []
    way = phrase(python="method_comparison", command="lab methods", page="a method comparison")
    advice = f"If the two are of different lots or analysers, use {way}."
    return [stop("order", finding, as_is="that difference belongs to the error", advice=advice)]


@laboratory_method
def duplicates(
    first: Column, second: Column, *, level: float = 0.95, data: Data = None, accept: Accept = None
) -> Duplicates:
    """The error SD sqrt(sum d² / 2n) of n duplicate pairs that differ by d, with the accuracy and repeatability limits.

    With `data`, a DataFrame, `first` and `second` name its columns.
    """
    columns = read(data, {"first": first, "second": second}, least=2, what="pairs")
    differences = np.subtract(*columns.numbers)
    notes = doubts.pairs(columns)
    notes += _one_sd(np.mean(columns.numbers, axis=0), differences / math.sqrt(2))
    notes += _order_of_readings(differences)
    if not differences.any():
        notes += doubts.too_coarse("The two readings of every pair agree exactly.")
    sd = float(np.sqrt(np.mean(differences**2) / 2))
    return columns.given_to(Duplicates(len(differences), sd, len(differences), checks.level(level)), notes)


@laboratory_method
def trueness(
    values: Column, true_value: Column, *, level: float = 0.95, data: Data = None, accept: Accept = None
) -> Trueness:
    """Bias and repeatability from results of known true value: one for all, or one for each.

    With `data`, a DataFrame, `values` names its column, and so may `true_value`.
    """
    columns = read(data, {"value": values, "true_value": true_value}, least=2, what="results", constant=["true_value"])
    x, truth = columns.numbers
    errors = x - truth
    notes = doubts.pairs(columns) if np.ptp(truth) else replicates.check_independent(columns)
    notes += doubts.against(x, truth, option("true_value"))
    notes += _one_sd(truth, errors - errors.mean())
    if not np.ptp(errors):
        notes += doubts.too_coarse("Every result has the same error.")
    sd = float(errors.std(ddof=1))
    bias = float(errors.mean())
    return columns.given_to(Trueness(len(x), sd, len(x) - 1, checks.level(level), bias), notes)
