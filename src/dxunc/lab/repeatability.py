"""Accuracy and repeatability in the terms of ISO 5725, after Ranstam, Ryd and Önsten (1999)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from dxunc import checks
from dxunc.gum.amount import Amount, two_errors
from dxunc.lab import doubts
from dxunc.lab.data_arguments import Column, Data, frame_first, read
from dxunc.lab.result import Imprecision, Line, announce, line
from dxunc.lab.spread import sd_interval
from dxunc.text.table import Table, quantities
from dxunc.text.wording import option

if TYPE_CHECKING:
    from dxunc.model.assay import Assay


@dataclass(frozen=True, repr=False)
class _Precision(Imprecision):
    """The SD of one result's random error, in the results' unit."""

    n: int
    error_sd: float
    dof: int
    level: float
    warnings: tuple[str, ...]

    @property
    def _z(self) -> float:
        return float(special.ndtri((1 + self.level) / 2))

    @property
    def error_sd_interval(self) -> tuple[float, float]:
        return sd_interval(self.error_sd, self.dof, self.level)

    @property
    def repeatability_limit(self) -> float:
        """What two results of one object differ by at most, with probability `level`."""
        return self._z * math.sqrt(2) * self.error_sd

    @property
    def repeatability_interval(self) -> tuple[float, float]:
        return sd_interval(self.repeatability_limit, self.dof, self.level)

    @property
    def assay(self) -> Assay:
        """The random error as a constant u_m."""
        return Amount(self.error_sd, False, self.dof).assay

    def _ranged(
        self, key: str, description: str, value: float, ends: tuple[float, float], digits: int | None
    ) -> list[Line]:
        return [
            line(key, description, value, digits),
            line(f"{key}_lower", f"  {100 * self.level:g} % interval from", ends[0], digits),
            line(f"{key}_upper", "  to", ends[1], digits),
        ]

    def _lines(self, digits: int | None) -> list[Line]:
        limit = self.repeatability_limit, self.repeatability_interval
        return [
            *self._ranged("error_sd", "Error SD", self.error_sd, self.error_sd_interval, digits),
            *self._ranged("repeatability_limit", "Repeatability limit", *limit, digits),
        ]


@dataclass(frozen=True, repr=False)
class Duplicates(_Precision):
    """Precision from pairs, assuming no bias."""

    @property
    def sd_differences(self) -> float:
        return math.sqrt(2) * self.error_sd

    @property
    def accuracy_limit(self) -> float:
        """What a result differs from the true value by at most, with probability `level`."""
        return self._z * self.error_sd

    def _table(self, digits: int | None) -> Table:
        lines = [
            line("n", "Pairs", self.n, digits),
            line("sd_differences", "SD of differences", self.sd_differences, digits),
            *self._lines(digits),
            line("accuracy_limit", "Accuracy limit", self.accuracy_limit, digits),
        ]
        return quantities("Duplicate pairs, assuming no bias", lines)


@dataclass(frozen=True, repr=False)
class Trueness(_Precision):
    """Bias and precision against a true value. `.assay` leaves the bias out: correct it, or use `top_down`."""

    bias: float

    def two_errors(self, u_cal: Amount | None = None) -> Assay:
        """The assay with the error SD as each result's own error. All share the uncorrected bias, and `u_cal`."""
        return two_errors(self.assay, Amount(math.hypot(self.bias, self.error_sd / math.sqrt(self.n)), False), u_cal)

    def _around(self, factor: float) -> tuple[float, float]:
        half = factor * self.error_sd / math.sqrt(self.n)
        return self.bias - half, self.bias + half

    @property
    def bias_interval(self) -> tuple[float, float]:
        """With the normal quantile, as the paper has it."""
        return self._around(self._z)

    @property
    def bias_interval_t(self) -> tuple[float, float]:
        """With Student's t, which keeps its level in a short series."""
        return self._around(float(special.stdtrit(self.dof, (1 + self.level) / 2)))

    def _table(self, digits: int | None) -> Table:
        lines = [
            line("n", "Results", self.n, digits),
            *self._ranged("bias", "Bias", self.bias, self.bias_interval, digits),
            line("bias_lower_t", "  with Student's t, from", self.bias_interval_t[0], digits),
            line("bias_upper_t", "  to", self.bias_interval_t[1], digits),
            *self._lines(digits),
        ]
        return quantities("Results against a true value", lines)


@frame_first
def duplicates(first: Column, second: Column, *, level: float = 0.95, data: Data = None) -> Duplicates:
    """The error SD sqrt(sum d² / 2n) of duplicate pairs, with the accuracy and repeatability limits.

    With `data`, a DataFrame, `first` and `second` name its columns.
    """
    columns = read(data, {"first": first, "second": second}, least=2, what="pairs")
    d, warnings = np.subtract(*columns.numbers), doubts.pairs(columns)
    if abs(d.mean()) > special.stdtrit(len(d) - 1, 0.995) * d.std(ddof=1) / math.sqrt(len(d)):
        warnings.append(
            f"The first readings differ from the second by {d.mean():.3g} on average (p < 0.01). The method assumes "
            "no such bias, and counts it as random error."
        )
    sd, level = float(np.sqrt(np.mean(d**2) / 2)), checks.level(level)
    return Duplicates(len(d), sd, len(d), level, announce(warnings, columns), **columns.account)


@frame_first
def trueness(values: Column, true_value: Column, *, level: float = 0.95, data: Data = None) -> Trueness:
    """Bias and repeatability from results of known true value: one for all, or one for each.

    With `data`, a DataFrame, `values` names its column, and so may `true_value`.
    """
    columns = read(data, {"values": values, "true_value": true_value}, least=2, what="results", constant=["true_value"])
    (x, truth), level = columns.numbers, checks.level(level)
    d, found = x - truth, doubts.pairs(columns) if np.ptp(truth) else doubts.replicates(columns)
    warnings = announce(found or doubts.against(x, truth, option("true_value")), columns)
    return Trueness(len(d), float(d.std(ddof=1)), len(d) - 1, level, warnings, float(d.mean()), **columns.account)
