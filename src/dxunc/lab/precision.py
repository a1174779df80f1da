"""Precision from a nested design, such as CLSI EP05's days, runs and replicates, and EP15's check of a claim."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from dxunc import checks
from dxunc.checks import Floats
from dxunc.gum.amount import Amount
from dxunc.lab.anova import Codes
from dxunc.lab.claims import Verification
from dxunc.lab.profile import Profile
from dxunc.lab.result import Imprecision
from dxunc.reading.labels import label_key
from dxunc.text import rounding
from dxunc.text.table import Table, by_column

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
class Precision(Imprecision):
    """One material's precision. `repeatability` and `total` are SDs, and `dof` is that of the total.

    `components` holds each factor from the outermost in, then repeatability; `sums` holds the precision
    within each factor but the innermost, then the total. `results` are the data, and for each
    factor `labels` holds their labels and `groups` their groups' numbers. What the design cannot show is NaN: the
    total of a single run, or the repeatability without replicates. An `outlier` is flagged, and stays in.
    """

    material: str | None
    components: tuple[Variance, ...]
    sums: tuple[Variance, ...]
    total_interval_mls: tuple[float, float]
    verifications: tuple[Verification, ...]
    results: Floats
    labels: Mapping[str, NDArray[np.object_]]
    groups: tuple[Codes, ...]
    design: str
    level: float
    relative: bool
    warnings: tuple[str, ...]
    outlier: Outlier | None = None

    def _line(self, name: str) -> Variance:
        found = (own for own in (*self.sums[::-1], *self.components[::-1]) if own.component in (name, UNGROUPED))
        return next(found, Variance(name, *[math.nan] * 7))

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
    def repeatability_cv(self) -> float:
        """As a fraction."""
        return self._line("repeatability").cv

    @property
    def repeatability_dof(self) -> float:
        return self._line("repeatability").dof

    @property
    def repeatability_interval(self) -> tuple[float, float]:
        return self._line("repeatability")[-2:]

    @property
    def total(self) -> float:
        return self._line("total").sd

    @property
    def total_cv(self) -> float:
        """As a fraction."""
        return self._line("total").cv

    @property
    def dof(self) -> float:
        return self._line("total").dof

    @property
    def total_interval(self) -> tuple[float, float]:
        """With Satterthwaite's dof, as EP05 has it. `total_interval_mls` is safer for a factor with few levels."""
        return self._line("total")[-2:]

    @property
    def verified(self) -> bool | None:
        """Whether every claim is verified; None if there was none."""
        return all(own.verified for own in self.verifications) if self.verifications else None

    @property
    def u_imp(self) -> Amount:
        """The `widest` CV, or with `relative=False` that SD, with its degrees of freedom."""
        return Amount(self.widest.cv if self.relative else self.widest.sd, self.relative, max(self.widest.dof, 1))

    @property
    def assay(self) -> Assay:
        return self.u_imp.assay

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
        sds = (rounding.significant(own.widest.sd, 3) for own in (without, self))
        text += " Without it the {}SD is {}, in place of {}.".format("total " * bool(self.sums), *sds)
        for kept, dropped in zip(self.verifications, without.verifications, strict=True):
            text += f" The {kept.component} claim is {kept.verdict} with it, and {dropped.verdict} without"
            text += f" ({dropped.observed.text(digits)} against a limit of {dropped.limit.text(digits)})."
        if without.outlier is not None:
            text += f" Then {without.outlier.value:g} is an outlier too, and EP15 allows only one: repeat the study."
        return text

    def _table(self, digits: int | None) -> Table:
        return _table(self.materials, [], digits)


@dataclass(frozen=True, repr=False, eq=False)
class PrecisionLevels(Imprecision, Mapping[object, Precision]):
    """Each material's `Precision` by its label, and the precision profile through their total SDs."""

    materials: tuple[Precision, ...]
    profile: Profile
    warnings: tuple[str, ...]

    def __getitem__(self, label: object) -> Precision:
        for own in self.materials:
            if label_key(own.material) == label_key(label):
                return own
        raise KeyError(checks.unknown("material", label, map(str, self)))

    def named(self, measurand: str | None = None, unit: str | None = None) -> Self:
        materials = tuple(own.named(measurand, unit) for own in self.materials)
        return replace(super().named(measurand, unit), materials=materials, profile=self.profile.named(measurand, unit))

    def __iter__(self) -> Iterator[str]:
        return (str(own.material) for own in self.materials)

    def __len__(self) -> int:
        return len(self.materials)

    @property
    def verified(self) -> bool | None:
        """Whether every claim is verified; None if there was none."""
        verdicts = [own.verified for own in self.materials if own.verified is not None]
        return all(verdicts) if verdicts else None

    @property
    def assay(self) -> Assay:
        return self.profile.assay

    def _table(self, digits: int | None) -> Table:
        b0, b1 = (rounding.significant(b, 4) for b in (self.profile.b0, self.profile.b1))
        profile = f"Profile of the total SD ({self.profile.form}): b0 = {b0}, b1 = {b1} (the CV as a fraction)."
        return _table(self.materials, [profile], digits)


_FIELDS = (*(name.replace("cv", "cv_percent") for name in Variance._fields), "cv_lower_percent", "cv_upper_percent")
_CLAIM_FIELDS = ("claimed_sd", "verification_limit_sd", "verified", "verified_without_outlier")


def _record(precision: Precision, own: Variance) -> list[object]:
    per_cent = 100 / abs(precision.mean) if math.isfinite(own.cv) else math.nan
    record = [precision.n, precision.mean, *own._replace(cv=100 * own.cv), per_cent * own.lower, per_cent * own.upper]
    without = (precision.outlier and precision.outlier.without) or precision
    for check, screened in zip(precision.verifications, without.verifications, strict=True):
        if own.component in (check.component, UNGROUPED):
            sds = (amount.at(precision.mean).size for amount in (check.claim, check.limit))
            return [*record, *sds, check.verified, screened.verified]
    return [*record, math.nan, math.nan, None, None]


def _cells(own: Variance, digits: int | None) -> list[str]:
    def shown(number: float, significant: int = 4) -> str:
        if not math.isfinite(number):
            return ""
        return rounding.significant(number, significant) if digits is None else f"{number:.{digits}f}"

    dof = rounding.degrees(own.dof) if math.isfinite(own.dof) else ""
    interval = f"{shown(own.lower, 3)} to {shown(own.upper, 3)}" if math.isfinite(own.upper) else ""
    share = f"{100 * own.share:.1f} %"
    return [own.component, shown(own.variance), share, shown(own.sd), interval, shown(100 * own.cv, 3), dof]


def _table(materials: Sequence[Precision], more: Sequence[str], digits: int | None) -> Table:
    named = materials[0].material is not None
    rows, records, caption = [], [], []
    for precision in materials:
        label, prefix = ([str(precision.material)], f"{precision.material}: ") if named else ([], "")
        for own in (*precision.components, *precision.sums):
            rows.append([*label, *_cells(own, digits)])
            records.append([*label, *_record(precision, own)])
        caption.append(f"{prefix}{precision.design}; mean {rounding.significant(precision.mean, 4)}.")
        caption += [prefix + check.text(digits) for check in precision.verifications]
        caption += [prefix + precision.outlier_text(digits)] * (precision.outlier is not None)
    first = ("material",) * named
    data = by_column((*first, "n", "mean", *_FIELDS, *_CLAIM_FIELDS), records)
    if not any(precision.verifications for precision in materials):
        data = {name: column for name, column in data.items() if name not in _CLAIM_FIELDS}
    elif not any(precision.outlier for precision in materials):
        del data[_CLAIM_FIELDS[-1]]
    interval = f"{100 * materials[0].level:g} % interval"
    columns = (*first, "component", "variance", "share", "SD", interval, "CV %", "dof")
    title = f"Nested precision by {', '.join(materials[0].labels)}" if materials[0].labels else "Precision"
    return Table(title, columns, rows, [*caption, *more], (), 1 + named, data)
