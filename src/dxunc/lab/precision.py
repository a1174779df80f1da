"""Precision from a nested design, such as CLSI EP05's days, runs and replicates, and EP15's check of a claim."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from dxunc.checks import Floats
from dxunc.gum.amount import Amount
from dxunc.lab.anova import Anova, Codes
from dxunc.lab.claims import Verification
from dxunc.lab.profile import Profile
from dxunc.lab.result import InParts, OfAssay, estimate, sd_estimate, stacked
from dxunc.lab.spread import sd_interval
from dxunc.results.estimate import Estimate
from dxunc.text import rounding
from dxunc.text.table import Table

if TYPE_CHECKING:
    from dxunc.model.assay import Assay


class Variance(NamedTuple):
    """A variance component or a sum of them. `lower` and `upper` limit the SD; `cv` and `share` are fractions."""

    component: str
    variance: float
    share: float
    sd: float
    cv: float
    dof: float
    lower: float
    upper: float


UNGROUPED = "all results"
"""The one component of results with no factors. It may be a repeatability or a total, and stands for both."""


class Outlier(NamedTuple):
    """A result beyond the Grubbs limits, its `place` in the data, and the precision `without` it, if any is left."""

    value: float
    place: str
    limits: tuple[float, float]
    without: Precision | None


@dataclass(frozen=True, repr=False, eq=False)
class Precision(OfAssay):
    """One material's precision. `repeatability` and `total` are SDs, and `dof` is that of the total.

    `components` holds each factor from the outermost in, then repeatability; `sums` holds the precision
    within each factor but the innermost, then the total. `results` are the data, and for each
    factor `labels` holds their labels and `groups` their groups' numbers. What the design cannot show is NaN: the
    total of a single run, or the repeatability without replicates. An `outlier` is flagged, and stays in.
    """

    question = "lab precision"

    material: str | None
    components: tuple[Variance, ...]
    sums: tuple[Variance, ...]
    anova: Anova
    rows: Codes  # the results' places among those of all materials
    results: Floats
    labels: Mapping[str, NDArray[np.object_]]
    groups: tuple[Codes, ...]
    design: str
    level: float
    relative: bool
    verifications: tuple[Verification, ...] = ()
    outlier: Outlier | None = None

    def _line(self, name: str) -> Variance:
        lines = (*self.sums[::-1], *self.components[::-1])
        return next((line for line in lines if line.component in (name, UNGROUPED)), Variance(name, *[math.nan] * 7))

    @property
    def widest(self) -> Variance:
        """The total, or of a single run its repeatability."""
        return (*self.components, *self.sums)[-1]

    @property
    def n(self) -> int:
        return len(self.results)

    @property
    def mean(self) -> float:
        return float(self.results.mean())

    @property
    def repeatability(self) -> float:
        return self._line("repeatability").sd

    @property
    def total(self) -> float:
        return self._line("total").sd

    @property
    def dof(self) -> float:
        return self._line("total").dof

    @property
    def total_interval(self) -> tuple[float, float]:
        """`total_interval_mls` if the outermost factor has few levels, and otherwise `total_interval_ep05`."""
        return self._line("total")[-2:]

    @property
    def total_interval_mls(self) -> tuple[float, float]:
        """The modified large-sample interval."""
        return self.anova.large_sample_interval(np.ones(len(self.components)), self.level, self.anova.variances)

    @property
    def total_interval_ep05(self) -> tuple[float, float]:
        """The chi-square interval with Satterthwaite's degrees of freedom."""
        return sd_interval(self.total, self.dof, self.level)

    def ep05_text(self) -> str:
        """EP05's interval of the total SD, if another one leads."""
        if not self.sums or self.total_interval == self.total_interval_ep05:
            return ""
        lower, upper = (rounding.significant(end, 3) for end in self.total_interval_ep05)
        return (
            f"Over so few levels of {next(iter(self.labels))!r} the total has the modified large-sample interval. "
            f"EP05's, which is often too narrow, is {lower} to {upper}."
        )

    @property
    def verified(self) -> bool | None:
        """Whether every claim is verified; None if there was none."""
        return all(check.verified for check in self.verifications) if self.verifications else None

    @property
    def u_imp(self) -> Amount:
        """The `widest` CV, or with `relative=False` that SD, with its degrees of freedom."""
        return Amount(self.widest.cv if self.relative else self.widest.sd, self.relative, max(self.widest.dof, 1))

    def _quantities(self) -> list[Estimate]:
        """The SD of each line of the table."""
        lines = (*self.components, *self.sums)
        return [sd_estimate(line.component, line.sd, line.dof, self.level, line[-2:]) for line in lines]

    @property
    def materials(self) -> tuple[Precision, ...]:
        """This result alone, so that one level and several can be treated alike."""
        return (self,)

    def outlier_text(self, digits: int | None = None) -> str:
        """What the Grubbs screen found, and what becomes of the SDs and the verdict without it."""
        if self.outlier is None:
            return ""
        value, place, limits, without = self.outlier
        span = " to ".join(map(rounding.Rounding(self.widest.sd).value, limits))
        text = f"The result {value:g} ({place}) is an outlier, beyond the Grubbs limits of {span}."
        if without is None:
            return text
        sd_without, sd_with = (rounding.significant(precision.widest.sd, 3) for precision in (without, self))
        text += f" Without it the {'total SD' if self.sums else 'SD'} is {sd_without}, in place of {sd_with}."
        for kept, dropped in zip(self.verifications, without.verifications, strict=True):
            text += f" The {kept.component} claim is {kept.verdict} with it, and {dropped.verdict} without"
            text += f" ({dropped.observed.text(digits)} against a limit of {dropped.limit.text(digits)})."
        if without.outlier is not None:
            text += f" Then {without.outlier.value:g} is an outlier too, and EP15 allows only one: repeat the study."
        return text

    def _table(self, digits: int | None) -> Table:
        return _table(self.materials, [] if self.relative else ["The assay carries the SD, and not the CV."], digits)


@dataclass(frozen=True, repr=False, eq=False)
class PrecisionLevels(InParts, OfAssay):
    """The SDs along the axis `material`, and the precision profile through the totals.

    A material's label, as in `precision["L1"]`, gives its own `Precision`.
    """

    question = "lab precision"
    axis = "material"

    parts: Mapping[str | None, Precision]
    profile: Profile

    @property
    def materials(self) -> tuple[Precision, ...]:
        return tuple(self.parts.values())

    def named(self, measurand: str | None = None, unit: str | None = None) -> Self:
        parts = {material: precision.named(measurand, unit) for material, precision in self.parts.items()}
        return replace(super().named(measurand, unit), parts=parts, profile=self.profile.named(measurand, unit))

    @property
    def verified(self) -> bool | None:
        """Whether every claim is verified; None if there was none."""
        verdicts = [precision.verified for precision in self.materials if precision.verified is not None]
        return all(verdicts) if verdicts else None

    def _imprecision(self) -> Assay:
        return self.profile.assay

    def _quantities(self) -> list[Estimate]:
        """A line that a material's design cannot show is NaN."""
        names = dict.fromkeys(name for precision in self.materials for name in precision)
        each = [dict(precision) for precision in self.materials]
        return [
            stacked([lines.get(name) or estimate(name, math.nan, level=self.level) for lines in each]) for name in names
        ]

    def _table(self, digits: int | None) -> Table:
        b0, b1 = (rounding.significant(b, 4) for b in (self.profile.b0, self.profile.b1))
        profile = f"Profile of the total SD ({self.profile.form}): b0 = {b0}, b1 = {b1} (the CV as a fraction)."
        return _table(self.materials, [profile], digits)


def _record(precision: Precision, line: Variance) -> dict[str, object]:
    """A line's unrounded numbers."""
    per_cent = 100 / abs(precision.mean) if math.isfinite(line.cv) else math.nan
    record: dict[str, object] = {} if precision.material is None else {"material": precision.material}
    record |= {"n": precision.n, "mean": precision.mean}
    numbers = line._replace(cv=100 * line.cv)._asdict()
    record |= {"cv_percent" if name == "cv" else name: number for name, number in numbers.items()}
    record |= {"cv_lower_percent": per_cent * line.lower, "cv_upper_percent": per_cent * line.upper}
    if line.component == "total" and precision.ep05_text():
        record["lower_ep05"], record["upper_ep05"] = precision.total_interval_ep05
    for index, check in enumerate(precision.verifications):
        if line.component in (check.component, UNGROUPED):
            record["claimed_sd"] = check.claim.at(precision.mean).size
            record["verification_limit_sd"] = check.limit.at(precision.mean).size
            record["verified"] = check.verified
            if precision.outlier and precision.outlier.without:
                record["verified_without_outlier"] = precision.outlier.without.verifications[index].verified
    return record


def _cells(line: Variance, digits: int | None) -> list[str]:
    def shown(number: float, significant: int = 4) -> str:
        if not math.isfinite(number):
            return ""
        return rounding.significant(number, significant) if digits is None else f"{number:.{digits}f}"

    dof = rounding.degrees(line.dof) if math.isfinite(line.dof) else ""
    interval = f"{shown(line.lower, 3)} to {shown(line.upper, 3)}" if math.isfinite(line.upper) else ""
    share = f"{100 * line.share:.1f} %"
    return [line.component, shown(line.variance), share, shown(line.sd), interval, shown(100 * line.cv, 3), dof]


def _table(materials: Sequence[Precision], more: Sequence[str], digits: int | None) -> Table:
    rows, records, caption = [], [], []
    for precision in materials:
        label = [] if precision.material is None else [precision.material]
        for line in (*precision.components, *precision.sums):
            rows.append([*label, *_cells(line, digits)])
            records.append(_record(precision, line))
        sentences = [
            f"{precision.design}; mean {rounding.significant(precision.mean, 4)}.",
            *(check.text(digits) for check in precision.verifications),
            precision.outlier_text(digits),
            precision.ep05_text(),
        ]
        caption += [": ".join([*label, sentence]) for sentence in sentences if sentence]
    data = {
        name: [record.get(name, None if name.startswith("verified") else math.nan) for record in records]
        for name in dict.fromkeys(name for record in records for name in record)
    }
    first = materials[0]
    words = ("component",) if first.material is None else ("material", "component")
    columns = (*words, "variance", "share", "SD", f"{100 * first.level:g} % interval", "CV %", "dof")
    title = f"Nested precision by {', '.join(first.labels)}" if first.labels else "Precision"
    return Table(title, columns, rows, [*caption, *more], (), len(words), data)
