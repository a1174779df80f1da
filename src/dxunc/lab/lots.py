"""What `method_comparison` returns: a change of lot or analyser, its bias at decision limits, and the verdict."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import cycle
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from dxunc import checks
from dxunc.checks import Floats
from dxunc.gum.amount import Amount, check_amount
from dxunc.lab.profile_likelihood import Growth, growth
from dxunc.lab.regression import FittedLine
from dxunc.lab.result import FIELDS, InParts, LabResult, estimate, sd_estimate, stacked
from dxunc.results.columns import plain
from dxunc.results.estimate import Estimate
from dxunc.text import rounding
from dxunc.text.table import Table
from dxunc.text.wording import option

METHODS = {"passing-bablok": "Passing-Bablok", "deming": "Deming", "weighted-deming": "weighted Deming"}
ACCEPT = "accept"
REJECT = "reject"
INCONCLUSIVE = "inconclusive"
Allowable = Amount | Sequence[Amount]
_AT_MEDIAN = "No decision limit was given, so the bias is that at the median result."
_WORDS = {
    "mean_difference": "mean difference",
    "sd_difference": "SD of the differences",
    "lower_agreement": "lower limit of agreement",
    "upper_agreement": "upper limit of agreement",
}


def amounts_of(allowable: Allowable) -> list[Amount]:
    """One amount or several, checked."""
    given = allowable if isinstance(allowable, list | tuple) else [allowable]
    amounts = [check_amount("allowable", amount) for amount in given]
    checks.in_range(option("allowable"), [amount.size for amount in amounts], above=0)
    return amounts


def allowed_sizes(allowable: Allowable, at: Floats) -> Floats:
    """The allowable bias at each decision limit, in the results' unit."""
    amounts = amounts_of(allowable)
    if len(amounts) not in (1, at.size):
        raise ValueError(
            f"{option('allowable')} holds {len(amounts)} amounts for {at.size} limits. Give one, or one for each."
        )
    sizes = [amount.at(limit).size for limit, amount in zip(at.flat, cycle(amounts))]
    return np.reshape(sizes, at.shape)


@dataclass(frozen=True, repr=False, eq=False)
class Change(LabResult):
    """The line new = intercept + slope x old, and the decision limits `at` which its bias is judged.

    `names` are those of the old and the new results. Without decision limits, `at` is the old results' median.
    """

    question = "lab drift"

    line: FittedLine
    level: float
    names: tuple[str, str]
    at: Floats
    has_limits: bool
    allowable: Allowable | None

    def _coefficient(self, index: int) -> Estimate:
        u = math.sqrt(self.line.covariance[index, index])
        value = (self.line.intercept, self.line.slope)[index]
        return estimate(("intercept", "slope")[index], value, u, self.line.dof, self.level, self.line.limits[index])

    @property
    def intercept(self) -> Estimate:
        return self._coefficient(0)

    @property
    def slope(self) -> Estimate:
        return self._coefficient(1)

    @property
    def correlation(self) -> float:
        """That of the errors of intercept and slope."""
        variances = self.line.covariance.diagonal().prod()
        return float(self.line.covariance[0, 1] / math.sqrt(variances)) if variances else math.nan

    def bias_at(self, at: ArrayLike, *, relative: bool = False) -> Estimate:
        """What the new results read above the old ones at these levels, in their unit or else in per cent."""
        x = checks.in_range("at", at)
        scale = 100 / np.where(x == 0, np.nan, abs(x)) if relative else 1.0
        name = "bias_percent" if relative else "bias"
        return estimate(name, scale * (self.line.at(x) - x), scale * self.line.u(x), self.line.dof, self.level)

    def verdicts(self, at: ArrayLike | None = None, allowable: Allowable | None = None) -> Any:
        """The verdict at each decision limit. The defaults are those of the call that made this result.

        It is "accept" if the whole interval of the bias is within the allowable one, and "reject" if all of it is
        beyond. Otherwise it is "inconclusive", as it is at a limit that the samples do not reach.
        """
        allowable = self.allowable if allowable is None else allowable
        if allowable is None or (at is None and not self.has_limits):
            raise TypeError("A verdict needs the decision limits and the allowable bias: at=126, allowable=percent(3).")
        x = self.at if at is None else checks.in_range("at", at)
        allowed = allowed_sizes(allowable, x)
        bias = self.bias_at(x)
        within = (bias.lower >= -allowed) & (bias.upper <= allowed)
        beyond = (bias.lower > allowed) | (bias.upper < -allowed)
        return plain(np.select([~self.line.covers(x), within, beyond], [INCONCLUSIVE, ACCEPT, REJECT], INCONCLUSIVE))

    def verdict(self, at: ArrayLike | None = None, allowable: Allowable | None = None) -> str:
        """One verdict for all the decision limits: "reject" if any of `verdicts` is, and "accept" only if all are."""
        each = set(np.ravel(self.verdicts(at, allowable)))
        return next(verdict for verdict in (REJECT, INCONCLUSIVE, ACCEPT) if verdict in each)

    @property
    def axes(self) -> Mapping[str, Any]:
        return {"at": self.at} if self.at.ndim else {}

    def _overall(self) -> list[Estimate]:
        """The estimates that are the same at every decision limit."""
        return [self.slope, self.intercept]

    def _quantities(self) -> list[Estimate]:
        overall = [stacked([one] * len(self.at)) if self.at.ndim else one for one in self._overall()]
        return [*overall, self.bias_at(self.at), self.bias_at(self.at, relative=True)]

    def equation(self, digits: int | None = None) -> str:
        """Such as 'new = -0.12 + 1.088 x old'."""
        intercept, slope = (one.shown("value", (), digits) for one in (self.intercept, self.slope))
        return f"{self.names[1]} = {intercept} + {slope} x {self.names[0]}"

    def records(self) -> list[dict[str, Any]]:
        """The unrounded numbers: a record for each overall estimate, and two for the bias at each decision limit."""
        rows = [(one, math.nan, math.nan, None) for one in self._overall()]
        for limit, allowed, verdict in self.judged():
            rows.append((self.bias_at(limit), limit, allowed, verdict))
            rows.append((self.bias_at(limit, relative=True), limit, 100 * allowed / (abs(limit) or math.nan), verdict))
        return [
            {"quantity": one.measure.name, "at": limit}
            | {name: float(getattr(one, name)) for name in FIELDS}
            | ({} if self.allowable is None else {"allowable": allowed, "verdict": verdict})
            for one, limit, allowed, verdict in rows
        ]

    def judged(self) -> list[tuple[float, float, Any]]:
        """Each decision limit, with the bias that is allowable there and the verdict, if an allowable one was given."""
        if self.allowable is None:
            return [(limit, math.nan, None) for limit in self.at.ravel().tolist()]
        columns = self.at, allowed_sizes(self.allowable, self.at), self.verdicts()
        return list(zip(*(np.ravel(column).tolist() for column in columns), strict=True))

    def _table(self, digits: int | None) -> Table:
        rows = []
        for one in self._overall():
            name = one.measure.name.removesuffix("_percent")
            words = _WORDS.get(name, name) + ("" if name == one.measure.name else ", %")
            rows.append([words, *cells(one, digits), "", ""])
        for limit, allowed, verdict in self.judged():
            rows.append([f"bias at {limit:g}", *cells(self.bias_at(limit), digits), f"±{allowed:.3g}", verdict])
            if limit:
                in_per_cent = cells(self.bias_at(limit, relative=True), digits)
                rows.append([f"bias at {limit:g}, %", *in_per_cent, f"±{100 * allowed / abs(limit):.3g}", ""])
        columns = ["quantity", "value", "u_combined", f"{100 * self.level:g} % interval", "allowable", "verdict"]
        width = 4 if self.allowable is None else 6
        title, caption = self._heading(digits)
        return Table(title, columns[:width], [row[:width] for row in rows], caption, data=as_columns(self.records()))

    def _heading(self, digits: int | None) -> tuple[str, list[str]]:
        caption = [] if self.has_limits else [_AT_MEDIAN]
        if self.allowable is not None:
            caption.append(f"Verdict: {self.verdict()}.")
        return f"Change: {self.equation(digits)}", caption


def cells(one: Estimate, digits: int | None) -> tuple[str, str, str]:
    """The value, u and interval of a single estimate, rounded for reading."""
    value, u, lower, upper = (one.shown(name, (), digits) for name in ("value", "u_combined", "lower", "upper"))
    return value, u, f"{lower} to {upper}"


def as_columns(records: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    names = dict.fromkeys(name for record in records for name in record)
    return {name: [record.get(name) for record in records] for name in names}


@dataclass(frozen=True, repr=False, eq=False)
class MethodComparison(Change):
    """The change between the results `old` and `new` of the same samples.

    Beside the line and its bias it holds Bland and Altman's mean difference and limits of agreement. Where the
    scatter grows with the level, it has them in per cent of each pair's mean too.
    """

    question = "lab methods"

    method: str
    old: Floats
    new: Floats
    error_ratio: float = 1.0

    @property
    def n(self) -> int:
        return len(self.old)

    @property
    def residuals(self) -> Floats:
        return self.new - self.line.at(self.old)

    @cached_property
    def scatter(self) -> Growth:
        """How the scatter about the line grows with the level."""
        return growth(self.old + self.residuals / (2 * self.line.slope), self.residuals)

    @property
    def is_relative(self) -> bool:
        """Whether differences are better read in per cent: the results are positive, and their scatter grows."""
        return self.scatter.is_clear and bool(min(self.old.min(), self.new.min()) > 0)

    def residual_sd(self, at: ArrayLike) -> Floats:
        """The SD about the line at these levels. It is one SD, unless a growing one fits better at the 5 % level."""
        grows = self.scatter.evidence > special.chdtri(1, 0.1)
        b0, b1 = (self.scatter.b0, self.scatter.b1) if grows else (np.sqrt(np.mean(self.residuals**2)), 0)
        return np.hypot(b0, b1 * np.asarray(at, float)) * math.sqrt(self.n / (self.n - 2))

    def differences(self, relative: bool) -> Floats:
        """New less old, in the results' unit or in per cent of each pair's mean."""
        return 200 * (self.new - self.old) / (self.new + self.old) if relative else self.new - self.old

    def agreement(self, relative: bool) -> list[Estimate]:
        """The differences' mean and SD s, and the limits mean ± z s, whose variance is s² (1 / n + z² / 2(n - 1)).

        The source is Bland and Altman, Stat. Methods Med. Res. 8, 1999.
        """
        differences = self.differences(relative)
        dof = self.n - 1
        mean = float(differences.mean())
        sd = float(differences.std(ddof=1))
        z = special.ndtri((1 + self.level) / 2)
        u_limit = sd * math.sqrt(1 / self.n + z**2 / (2 * dof))
        suffix = "_percent" if relative else ""
        return [
            estimate(f"mean_difference{suffix}", mean, sd / math.sqrt(self.n), dof, self.level),
            sd_estimate(f"sd_difference{suffix}", sd, dof, self.level),
            estimate(f"lower_agreement{suffix}", mean - z * sd, u_limit, dof, self.level),
            estimate(f"upper_agreement{suffix}", mean + z * sd, u_limit, dof, self.level),
        ]

    def _overall(self) -> list[Estimate]:
        """One pair of limits in the results' unit would hold at no level of a scatter that grows."""
        in_unit = self.agreement(False)
        return [*super()._overall(), *([*in_unit[:2], *self.agreement(True)] if self.is_relative else in_unit)]

    @property
    def method_text(self) -> str:
        ratio = "" if self.method == "passing-bablok" else f", with an error ratio of {self.error_ratio:g}"
        return f"{METHODS[self.method]} regression{ratio}"

    def _heading(self, digits: int | None) -> tuple[str, list[str]]:
        low, high = map(rounding.plain, self.line.span)
        pairs = f"{self.n:,} pairs, from {low} to {high}; {self.method_text}."
        return f"Method comparison: {self.equation(digits)}", [pairs, *super()._heading(digits)[1]]


@dataclass(frozen=True, repr=False, eq=False)
class LotChanges(InParts):
    """Successive changes along the axis `subgroup`, and the drift that they add up to.

    A subgroup's label, as in `changes["2"]`, gives its own comparison. `drifts` holds for each the change from the
    first subgroup's old lot to its own new lot, and `drift` is the last of those.
    """

    question = "lab methods"
    axis = "subgroup"

    parts: Mapping[str, MethodComparison]
    drifts: Mapping[str, Change]
    heading: str

    @property
    def drift(self) -> Change:
        """It rests on all the data, so it has their source and whatever was said of them."""
        last = list(self.drifts.values())[-1]
        return replace(last, origin=self.origin, warnings=self.warnings, notes=self.notes)

    def named(self, measurand: str | None = None, unit: str | None = None) -> Self:
        parts = {label: part.named(measurand, unit) for label, part in self.parts.items()}
        drifts = {label: drift.named(measurand, unit) for label, drift in self.drifts.items()}
        return replace(super().named(measurand, unit), parts=parts, drifts=drifts)

    def _quantities(self) -> list[Estimate]:
        of_each = [stacked([part[name] for part in self.parts.values()]) for name in self.drift]
        summed = [
            stacked([drift[name] for drift in self.drifts.values()], name.replace("bias", "drift"))
            for name in ("bias", "bias_percent")
        ]
        return of_each + summed

    def _table(self, digits: int | None) -> Table:
        last = self.drift
        amounts = [] if last.allowable is None else amounts_of(last.allowable)
        relative = bool(last.at.all()) and all(amount.is_relative for amount in amounts)
        rows, records = [], []
        for index, (limit, _, _) in enumerate(last.judged()):
            for (label, part), drift in zip(self.parts.items(), self.drifts.values(), strict=True):
                row = [f"{limit:g}", label, f"{part.n:,}", part.slope.shown("value", (), digits)]
                for change in (part, drift):
                    value, _, interval = cells(change.bias_at(limit, relative=relative), digits)
                    row += [value, interval] if last.allowable is None else [value, interval, change.judged()[index][2]]
                rows.append(row)
        for (label, part), drift in zip(self.parts.items(), self.drifts.values(), strict=True):
            summed = (
                record | {"quantity": f"drift_{record['quantity']}".replace("_bias", "")} for record in drift.records()
            )
            records += [{"subgroup": label} | record for record in (*part.records(), *summed)]
        columns = ["at", self.heading, "pairs", "slope"]
        for name in ("bias", "drift"):
            columns += [f"{name} %" if relative else name, f"{100 * self.level:g} % interval"]
            columns += [] if last.allowable is None else ["verdict"]
        methods = checks.listing(dict.fromkeys(part.method_text for part in self.parts.values()))
        caption = [
            f"{last.names[1]} against {last.names[0]}; {methods}.",
            "The drift adds up the changes in the order shown, taking each old lot for the new one before it.",
        ]
        if not last.has_limits:
            caption.append(_AT_MEDIAN)
        if last.allowable is not None:
            caption.append(f"Allowable bias: {checks.listing(amounts)} either way.")
        return Table(f"Changes of lot by {self.heading}", columns, rows, caption, labels=2, data=as_columns(records))
