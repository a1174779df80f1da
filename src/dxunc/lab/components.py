"""The parts of a top-down uncertainty that come from data: imprecision and bias (Nordtest TR 537)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from dxunc import checks
from dxunc.gum.amount import Amount, check_amount, root_sum
from dxunc.lab import doubts, replicates
from dxunc.lab.data_arguments import Column, Data, laboratory_method, read
from dxunc.lab.result import Entry, OfAssay, amount_estimates, listed
from dxunc.lab.spread import absolute_option, check_nonzero_mean
from dxunc.results.estimate import Estimate
from dxunc.text.stop import Accept
from dxunc.text.table import Table
from dxunc.text.wording import option


@dataclass(frozen=True, repr=False)
class Imprecision(Amount, OfAssay):
    """u_imp as an amount, with the account of the control results behind it."""

    @property
    def u_imp(self) -> Amount:
        return self

    def _quantities(self) -> list[Estimate]:
        return amount_estimates({"u_imp": self})

    def _table(self, digits: int | None) -> Table:
        entries = [Entry("u_imp", "u_imp", self), Entry("dof", "Degrees of freedom", round(self.dof))]
        return listed("Imprecision of control results", entries, digits)


@laboratory_method
def imprecision(
    values: Column, lots: Column | None = None, *, relative: bool = True, data: Data = None, accept: Accept = None
) -> Imprecision:
    """u_imp from independent control results: the relative SD (or the SD), pooled over lots by degrees of freedom.

    With `data`, a DataFrame, `values` and `lots` name its columns. For results grouped by day or run, use
    `nested_precision`.
    """
    columns = read(data, {"value": values}, {"lots": lots}, least=2, what="replicates")
    means, sds, dofs, _, overlap, notes = replicates.spreads(columns, "lots")
    if not sds.any():
        notes += doubts.too_coarse("All replicates agree exactly.")
    if relative:
        for mean, sd in zip(means, sds, strict=True):
            check_nonzero_mean(mean, sd, f"Use {absolute_option()}.")
        sds = sds / abs(means)
    pooled = math.sqrt(np.average(sds**2, weights=dofs))
    return columns.given_to(Imprecision(pooled, relative, max(float(dofs.sum()) / overlap, 1)), notes)


@dataclass(frozen=True, repr=False)
class Bias(OfAssay):
    """u_bias and its parts. `bias` is the size of the bias, or its root mean square over rounds.

    Its `.assay` has no imprecision, and u_bias as the error that all results share.
    """

    u_bias: Amount
    bias: Amount
    u_reference: Amount
    u_mean: Amount | None
    source: str
    u_imp = Amount(0.0, False)

    def _shared(self) -> Amount:
        return self.u_bias

    def _quantities(self) -> list[Estimate]:
        return amount_estimates({"u_mean": self.u_mean, "u_reference": self.u_reference, "u_bias": self.u_bias})

    def _table(self, digits: int | None) -> Table:
        entries = [
            Entry("bias", "Size of the bias" if self.u_mean else "RMS bias", self.bias),
            Entry("u_mean", "SD of the mean", self.u_mean),
            Entry("u_reference", "Uncertainty of the reference", self.u_reference),
            Entry("u_bias", "u_bias", self.u_bias),
        ]
        return listed(f"Bias from {self.source}", entries, digits)


@laboratory_method
def bias_from_reference(
    values: Column,
    reference: float,
    u_reference: Amount,
    *,
    corrected: bool,
    relative: bool = True,
    data: Data = None,
    accept: Accept = None,
) -> Bias:
    """u_bias from results on a reference material whose value has the standard uncertainty `u_reference`.

    If the laboratory's results are `corrected` for the bias, it is sqrt(u_ref² + SD² / n). If they are
    not, the bias itself is added in quadrature, as Nordtest does. With `data`, a DataFrame, `values`
    names its column.
    """
    columns = read(data, {"value": values}, least=2, what="replicates")
    x = columns.numbers[0]
    reference = checks.number("reference", reference)
    bias = Amount(abs(float(x.mean()) - reference), False).at(reference, relative)
    u_mean = Amount(float(x.std(ddof=1)) / math.sqrt(len(x)), False, len(x) - 1).at(reference, relative)
    u_reference = check_amount("u_reference", u_reference).at(reference, relative)
    u_bias = root_sum([u_reference, u_mean] if corrected else [u_reference, u_mean, bias])
    notes = replicates.check_independent(columns)
    notes += doubts.against(x, reference, option("reference"))
    notes += doubts.amounts({"u_reference": u_reference}, reference)
    source = f"a reference material, {'corrected' if corrected else 'not corrected'}"
    return columns.given_to(Bias(u_bias, bias, u_reference, u_mean, source), notes)


@laboratory_method
def bias_from_proficiency(
    assigned: Column, results: Column, sr_percent: Column, labs: Column, *, data: Data = None, accept: Accept = None
) -> Bias:
    """Relative u_bias from proficiency rounds, each with its between-laboratory SD in per cent.

    It is sqrt(RMS bias² + u(Cref)²), where u(Cref) is the rounds' mean of sR / sqrt(labs). With `data`, a
    DataFrame, the other arguments name its columns.
    """
    given = {"assigned": assigned, "results": results, "sr_percent": sr_percent, "labs": labs}
    columns = read(data, given, least=1, what="rounds")
    truth, measured, spread, count = columns.numbers
    checks.in_range("assigned", truth, above=0, remedy="A relative bias needs positive assigned values.")
    errors = checks.in_range("sr_percent", spread, least=0) / 100 / np.sqrt(checks.in_range("labs", count, least=1))
    biases = measured / truth - 1
    bias = Amount(float(np.sqrt(np.mean(biases**2))), True)
    u_reference = Amount(float(errors.mean()), True)
    notes = doubts.too_large("The bias of one round", float(abs(biases).max()))
    notes += doubts.too_large(option("sr_percent"), float(spread.max()) / 100)
    if 0 < spread.max() < 0.3:
        finding = f"{option('sr_percent')} is at most {spread.max():g}."
        notes += doubts.implausible(finding, "Give it in per cent, such as 8 for 8 %.")
    source = f"{len(truth)} proficiency rounds"
    return columns.given_to(Bias(root_sum([bias, u_reference]), bias, u_reference, None, source), notes)
