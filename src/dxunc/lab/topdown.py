"""Top-down uncertainty: calibrator, bias and imprecision (Infusino 2015; Nordtest TR 537)."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from dxunc import checks
from dxunc.gum.amount import Amount, check_amount, root_sum
from dxunc.lab import doubts
from dxunc.lab.components import Bias, Imprecision
from dxunc.lab.precision import Precision, PrecisionLevels
from dxunc.lab.result import Entry, LabResult, OfAssay, amount_estimates, listed
from dxunc.lab.specification import Specification
from dxunc.results.estimate import Estimate
from dxunc.text.stop import Accept, accepting, stop
from dxunc.text.table import Table, Tabular
from dxunc.text.wording import option

if TYPE_CHECKING:
    from dxunc.design import Permissible
    from dxunc.model.assay import Assay

NEGLIGIBLE_BIAS = 0.25


@dataclass(frozen=True, repr=False)
class TopDown(OfAssay):
    """The combined uncertainty. `limit` is the permissible expanded uncertainty, if one was given.

    A permissible bias sets `limits_shared`: the limit is then for the errors that all results share. `basis` holds
    the results that gave the imprecision, the bias and the limit, where those were not plain amounts.
    """

    question = "lab topdown"

    u_imp: Amount
    u_bias: Amount | None
    u_cal: Amount | None
    u_combined: Amount
    k: float
    bias_ignored: bool
    limit: Amount | None
    at: float | None = None
    limits_shared: bool = False
    basis: tuple[Tabular, ...] = field(default=(), compare=False)

    @property
    def expanded(self) -> Amount:
        return self.k * self.u_combined

    @property
    def u_shared(self) -> Amount:
        """The calibrator and the bias. A small bias counts here, since unlike imprecision it never averages out."""
        return root_sum([amount or 0 * self.u_imp for amount in (self.u_cal, self.u_bias)])

    @property
    def judged(self) -> Amount:
        """The expanded uncertainty that the limit is for."""
        return self.k * self.u_shared if self.limits_shared else self.expanded

    @property
    def acceptable(self) -> bool | None:
        return None if self.limit is None else bool(self.judged.size <= self.limit.size * (1 + 1e-12))

    def _shared(self) -> Amount:
        return self.u_shared

    def one_error(self, acts_on: str = "parameters") -> Assay:
        return replace(self.u_combined.assay, acts_on=acts_on)

    def _quantities(self) -> list[Estimate]:
        names = "u_cal", "u_bias", "u_imp", "u_combined", "expanded"
        return amount_estimates({name: getattr(self, name) for name in names})

    def _table(self, digits: int | None) -> Table:
        shared = self.limits_shared
        as_other_kind = self.expanded.at(self.at, not self.u_imp.is_relative) if self.at else None
        entries = [
            Entry("u_cal", "Calibrator, u_cal", self.u_cal),
            Entry("u_bias", "Bias, u_bias", self.u_bias),
            Entry("u_imp", "Imprecision, u_imp", self.u_imp),
            Entry("u_combined", "Combined, u_c", self.u_combined),
            Entry("expanded", f"Expanded, k = {self.k:g}", self.expanded),
            Entry("expanded", f"  at a level of {self.at or 0:g}", as_other_kind),
            Entry("expanded_shared", "  of calibrator and bias alone", self.judged if shared else None),
            Entry("limit", "Permissible bias" if shared else "Permissible expanded uncertainty", self.limit),
            Entry("acceptable", "Verdict", self.acceptable, "acceptable" if self.acceptable else "not acceptable"),
        ]
        return listed("Top-down uncertainty", entries, digits)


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
    is_bias = limit.parameter.startswith("bias")
    relative = limit.parameter.endswith("percent")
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
    accept: Accept = None,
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
        raise TypeError(f"u_imp holds several materials. Choose one, as in precision[{next(iter(u_imp.parts))!r}].")
    basis = tuple(result for result in (u_imp, u_bias, limit) if isinstance(result, Tabular))
    of_one_run = isinstance(u_imp, Precision) and math.isnan(u_imp.total)
    if isinstance(u_imp, Precision):
        u_imp = u_imp.u_imp
    u_imp = 1 * check_amount("u_imp", u_imp)  # a plain amount, without any account of its data
    for_bias = False
    if isinstance(limit, Specification):
        if limit.imprecision is None:
            raise ValueError("limit permits no imprecision: its stated bias alone moves too many results.")
        limit = k * limit.imprecision
    elif not isinstance(limit, Amount | None) and hasattr(limit, "parameter"):
        at = limit.threshold if at is None else at
        limit, for_bias = _permitted(limit, k)
        if for_bias and u_bias is None and u_cal is None:
            raise ValueError("limit is a permissible bias, but nothing is held against it. Give u_bias or u_cal.")
    relative = u_imp.is_relative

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
    parts = u_imp, None if ignored else bias, calibrator
    combined = root_sum([part for part in parts if part is not None])
    permitted = alike("limit", limit)
    sizes = {"u_imp": u_imp, "u_bias": bias, "u_cal": calibrator}
    with accepting(accept):
        notes = [*doubts.amounts(sizes, at, small=["u_imp"]), *doubts.coverage_factor(k)]
        if all(isinstance(result, Precision | Imprecision | Bias) for result in basis):  # no limit that was worked out
            notes += doubts.amounts({"limit": permitted}, at, small=["limit"], most=2 * doubts.TOO_LARGE)
        if of_one_run:
            finding = "u_imp is the repeatability of one run, which lacks the variation between days."
            advice = "For the uncertainty of any day's result, use results of several days."
            notes.append(stop("one_run", finding, as_is="the uncertainty within a run is wanted", advice=advice))
    if ignored:
        notes.append(f"u_bias is below {NEGLIGIBLE_BIAS} u_imp and was left out of u_c.")
    notes += [f"{name} was not given." for name, amount in sizes.items() if amount is None]
    of_data = [result for result in basis if isinstance(result, LabResult)]
    notes[:0] = (note for result in of_data for note in result.notes)
    total = TopDown(
        u_imp, bias, calibrator, combined, k, ignored, permitted, at, for_bias, basis, notes=tuple(dict.fromkeys(notes))
    )
    for result in of_data[::-1]:
        total = total.named(result.measurand, result.unit)
    return total
