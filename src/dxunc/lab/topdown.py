"""Top-down uncertainty: calibrator, bias and imprecision (Infusino 2015; Nordtest TR 537)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from dxunc import checks
from dxunc.gum.amount import Amount, check_amount, make_assay, root_sum, two_errors
from dxunc.lab import doubts
from dxunc.lab.data_arguments import Column, Data, frame_first, read
from dxunc.lab.precision import Precision, PrecisionLevels
from dxunc.lab.result import FromData, LabResult, announce, line
from dxunc.lab.specification import Specification
from dxunc.lab.spread import absolute_option, check_nonzero_mean, summaries
from dxunc.text.table import Table, Tabular, quantities
from dxunc.text.wording import option

if TYPE_CHECKING:
    from dxunc.design.targets import Permissible
    from dxunc.model.assay import Assay

NEGLIGIBLE_BIAS = 0.25


@frame_first
def imprecision(values: Column, lots: Column | None = None, *, relative: bool = True, data: Data = None) -> Amount:
    """u_imp from independent control results: the relative SD (or the SD), pooled over lots by degrees of freedom.

    With `data`, a DataFrame, `values` and `lots` name its columns. For results grouped by day or run, use
    `nested_precision`.
    """
    columns = read(data, {"values": values}, {"lots": lots}, least=2, what="replicates")
    means, sds, counts = summaries(columns, "lots")
    if relative:
        for mean, sd in zip(means, sds, strict=True):
            check_nonzero_mean(mean, sd, f"Use {absolute_option()}.")
        sds = sds / abs(means)
    announce(doubts.replicates(columns, "lots"))
    return Amount(math.sqrt(np.average(sds**2, weights=counts - 1)), relative, float(np.sum(counts - 1)))


@dataclass(frozen=True, repr=False)
class Bias(FromData):
    """u_bias and its parts. `bias` is the size of the bias, or its root mean square over rounds."""

    u_bias: Amount
    bias: Amount
    u_reference: Amount
    u_mean: Amount | None
    source: str
    warnings: tuple[str, ...] = ()

    def two_errors(self, u_cal: Amount | None = None) -> Assay:
        """An assay with no imprecision, whose results all share this error, and `u_cal`."""
        return two_errors(make_assay(), self.u_bias, u_cal)

    def _table(self, digits: int | None) -> Table:
        lines = [
            line("bias", "Size of the bias" if self.u_mean else "RMS bias", self.bias, digits),
            *([line("u_mean", "SD of the mean", self.u_mean, digits)] if self.u_mean else []),
            line("u_reference", "Uncertainty of the reference", self.u_reference, digits),
            line("u_bias", "u_bias", self.u_bias, digits),
        ]
        return quantities(f"Bias from {self.source}", lines)


@frame_first
def bias_from_reference(
    values: Column, reference: float, u_reference: Amount, *, corrected: bool, relative: bool = True, data: Data = None
) -> Bias:
    """u_bias from results on a reference material whose value has the standard uncertainty `u_reference`.

    If the laboratory's results are `corrected` for the bias, it is sqrt(u_ref² + SD² / n). If they are
    not, the bias itself is added in quadrature, as Nordtest does. With `data`, a DataFrame, `values`
    names its column.
    """
    columns = read(data, {"values": values}, least=2, what="replicates")
    x, reference = columns.numbers[0], checks.number("reference", reference)
    bias = Amount(abs(float(x.mean()) - reference), False).at(reference, relative)
    u_mean = Amount(float(x.std(ddof=1)) / math.sqrt(len(x)), False, len(x) - 1).at(reference, relative)
    u_reference = check_amount("u_reference", u_reference).at(reference, relative)
    u_bias = root_sum([u_reference, u_mean, *([] if corrected else [bias])])
    found = doubts.replicates(columns) or doubts.against(x, reference, option("reference"))
    warnings = announce([*found, *doubts.amounts({"u_reference": u_reference}, reference)], columns)
    source = f"a reference material, {'' if corrected else 'not '}corrected"
    return Bias(u_bias, bias, u_reference, u_mean, source, warnings, **columns.account)


@frame_first
def bias_from_proficiency(
    assigned: Column, results: Column, sr_percent: Column, labs: Column, *, data: Data = None
) -> Bias:
    """Relative u_bias from proficiency rounds, each with its between-laboratory SD in per cent.

    It is sqrt(RMS bias² + u(Cref)²), where u(Cref) is the rounds' mean of sR / sqrt(labs). With `data`, a
    DataFrame, the other arguments name its columns.
    """
    given = {"assigned": assigned, "results": results, "sr_percent": sr_percent, "labs": labs}
    columns = read(data, given, least=1, what="rounds")
    truth, found, spread, count = columns.numbers
    checks.in_range("assigned", truth, above=0, remedy="A relative bias needs positive assigned values.")
    errors = checks.in_range("sr_percent", spread, least=0) / 100 / np.sqrt(checks.in_range("labs", count, least=1))
    bias = Amount(float(np.sqrt(np.mean((found / truth - 1) ** 2))), True)
    u_reference = Amount(float(errors.mean()), True)
    warnings = doubts.too_large("The bias of one round", float(abs(found / truth - 1).max()))
    if 0 < spread.max() < 0.3:
        warnings.append(f"{option('sr_percent')} is at most {spread.max():g}. Give it in per cent, such as 8 for 8 %.")
    warnings += doubts.too_large(option("sr_percent"), float(spread.max()) / 100)
    u_bias, source = root_sum([bias, u_reference]), f"{len(truth)} proficiency rounds"
    return Bias(u_bias, bias, u_reference, None, source, announce(warnings, columns), **columns.account)


@dataclass(frozen=True, repr=False)
class TopDown(LabResult):
    """The combined uncertainty. `limit` is the permissible expanded uncertainty, if one was given.

    A permissible bias sets `limits_shared`: the limit is then for the errors that all results share. `basis` holds
    the results that gave the imprecision, the bias and the limit, where those were not plain amounts.
    """

    u_imp: Amount
    u_bias: Amount | None
    u_cal: Amount | None
    u_combined: Amount
    k: float
    bias_ignored: bool
    limit: Amount | None
    notes: Sequence[str]
    warnings: tuple[str, ...] = ()
    limits_shared: bool = False
    basis: tuple[Tabular, ...] = field(default=(), compare=False)

    @property
    def expanded(self) -> Amount:
        return self.k * self.u_combined

    @property
    def u_shared(self) -> Amount:
        """The calibrator and the bias. A small bias counts here, since unlike imprecision it never averages out."""
        return root_sum([own or 0 * self.u_imp for own in (self.u_cal, self.u_bias)])

    @property
    def judged(self) -> Amount:
        """The expanded uncertainty that the limit is for."""
        return self.k * self.u_shared if self.limits_shared else self.expanded

    @property
    def acceptable(self) -> bool | None:
        return None if self.limit is None else self.judged.size <= self.limit.size * (1 + 1e-12)

    @property
    def assay(self) -> Assay:
        return self.u_combined.assay

    def two_errors(self, u_cal: Amount | None = None) -> Assay:
        """The assay with `u_imp` as each result's own error. All results share `u_shared`, and a further `u_cal`."""
        return two_errors(self.u_imp.assay, self.u_shared, u_cal)

    def _table(self, digits: int | None) -> Table:
        shared = self.limits_shared
        amounts = (
            ("u_cal", "Calibrator, u_cal", self.u_cal),
            ("u_bias", "Bias, u_bias", self.u_bias),
            ("u_imp", "Imprecision, u_imp", self.u_imp),
            ("u_combined", "Combined, u_c", self.u_combined),
            ("expanded", f"Expanded, k = {self.k:g}", self.expanded),
            ("expanded_shared", "  of calibrator and bias alone", self.judged if shared else None),
            ("limit", "Permissible bias" if shared else "Permissible expanded uncertainty", self.limit),
        )
        lines = [line(key, words, amount, digits) for key, words, amount in amounts if amount is not None]
        if self.limit is not None:
            lines.append(
                ("acceptable", "Verdict", self.acceptable, "acceptable" if self.acceptable else "not acceptable")
            )
        return quantities("Top-down uncertainty", lines)


def _permitted(limit: Permissible, k: float) -> tuple[Amount, bool]:
    """The expanded uncertainty that an answer of `dx.design.permissible` allows, and whether it is for a bias."""
    if limit.parameter not in ("bias_percent", "bias_absolute", "added_cv_percent", "added_sd"):
        raise ValueError(
            f"limit is about {limit.parameter}, which sets the width of an interval and not a measure's value. Ask "
            "for a bias or an added imprecision, with at_least or at_most."
        )
    if limit.axes:
        raise ValueError(f"limit holds an answer for each {' and '.join(limit.axes)}. Ask for a single one.")
    if not limit.attainable:
        raise ValueError("limit permits no error: the study's own assay already misses the level.")
    is_bias, relative = limit.parameter.startswith("bias"), limit.parameter.endswith("percent")
    size = limit.value if is_bias else k * limit.total
    return Amount(size / 100 if relative else size, relative), is_bias


def top_down(
    u_imp: Amount | Precision,
    u_bias: Amount | Bias | None = None,
    u_cal: Amount | None = None,
    *,
    k: float = 2.0,
    limit: Amount | Specification | Permissible | None = None,
    at: float | None = None,
    ignore_small_bias: bool = True,
) -> TopDown:
    """u_c = sqrt(u_cal² + u_bias² + u_imp²), of the same kind as `u_imp`.

    Relative and absolute amounts combine only `at` a stated level. A u_bias below a quarter of u_imp
    is left out unless `ignore_small_bias` is False. `u_imp` may be a `nested_precision` result.

    `limit` is the permissible expanded uncertainty, or a performance specification: a `Specification`, or the answer
    of `dx.design.permissible`, whose threshold is then the default of `at`. A permissible imprecision allows k times
    itself. A permissible bias is held against the expanded uncertainty of the calibrator and the bias alone.
    """
    k = checks.number("k", k, above=0)
    if isinstance(u_imp, PrecisionLevels):
        raise TypeError(f"u_imp holds several materials. Choose one, as in precision[{next(iter(u_imp))!r}].")
    basis, warnings, for_bias = tuple(own for own in (u_imp, u_bias, limit) if isinstance(own, Tabular)), [], False
    if isinstance(u_imp, Precision):
        if math.isnan(u_imp.total):
            warnings.append("u_imp is the repeatability of one run, which is too small. Use results of several days.")
        u_imp = u_imp.u_imp
    if isinstance(limit, Specification):
        if limit.imprecision is None:
            raise ValueError("limit permits no imprecision: its stated bias alone moves too many results.")
        limit = k * limit.imprecision
    elif not isinstance(limit, Amount | None) and hasattr(limit, "parameter"):
        at = limit.threshold if at is None else at
        limit, for_bias = _permitted(limit, k)
        if for_bias and u_bias is None and u_cal is None:
            raise ValueError("limit is a permissible bias, but nothing is held against it. Give u_bias or u_cal.")
    relative = check_amount("u_imp", u_imp).is_relative

    def alike(name: str, given: object) -> Amount | None:
        if given is None:
            return None
        if (amount := check_amount(name, given)).is_relative == relative:
            return amount
        if at is None:
            raise ValueError(
                f"u_imp ({u_imp}) and {name} ({amount}) are not both relative or both absolute. "
                f"Give the level at which to combine them with {option('at')}."
            )
        return amount.at(at, relative)

    bias = alike("u_bias", u_bias.u_bias if isinstance(u_bias, Bias) else u_bias)
    calibrator = alike("u_cal", u_cal)
    ignored = ignore_small_bias and bias is not None and bias.size < NEGLIGIBLE_BIAS * u_imp.size
    notes = [f"u_bias is below {NEGLIGIBLE_BIAS} u_imp and was left out of u_c."] if ignored else []
    notes += [f"{name} was not given." for name, own in (("u_bias", bias), ("u_cal", calibrator)) if own is None]
    combined = root_sum([own for own in (u_imp, None if ignored else bias, calibrator) if own is not None])
    permitted = alike("limit", limit)
    sizes = {"u_imp": u_imp, "u_bias": bias, "u_cal": calibrator}
    warnings += [*doubts.amounts(sizes, at, small=["u_imp"]), *doubts.coverage_factor(k)]
    if all(isinstance(own, Precision | Bias) for own in basis):  # a limit that was worked out is no slip of the pen
        warnings += doubts.amounts({"limit": permitted}, at, small=["limit"], most=2 * doubts.TOO_LARGE)
    found = TopDown(
        u_imp, bias, calibrator, combined, k, ignored, permitted, notes, announce(warnings), for_bias, basis
    )
    for own in basis[::-1]:
        found = found.named(own.measurand, own.unit) if isinstance(own, LabResult) else found
    return found
