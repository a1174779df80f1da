"""Precision from a nested design, such as CLSI EP05's days, runs and replicates, and EP15's check of a claim."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dxunc import checks
from dxunc.checks import Floats
from dxunc.gum.amount import Amount
from dxunc.lab.anova import Codes
from dxunc.lab.claims import Verification
from dxunc.lab.data_arguments import FromData
from dxunc.lab.profile import Profile
from dxunc.model.assay import Assay
from dxunc.reading.labels import label_key
from dxunc.text import rounding
from dxunc.text.table import Table, by_column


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


@dataclass(frozen=True, repr=False, eq=False)
class Precision(FromData):
    """One material's precision. `repeatability` and `total` are SDs, and `dof` is that of the total.

    `components` holds each factor from the outermost in, then repeatability; `sums` holds the precision
    within each factor but the innermost, then the total. `results` are the data, and for each
    factor `labels` holds their labels and `groups` their groups' numbers.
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

    @property
    def n(self) -> int:
        return len(self.results)

    @property
    def mean(self) -> float:
        return float(self.results.mean())

    @property
    def repeatability(self) -> float:
        return self.components[-1].sd

    @property
    def repeatability_cv(self) -> float:
        """As a fraction."""
        return self.components[-1].cv

    @property
    def repeatability_dof(self) -> float:
        return self.components[-1].dof

    @property
    def repeatability_interval(self) -> tuple[float, float]:
        return self.components[-1].lower, self.components[-1].upper

    @property
    def total(self) -> float:
        return self.sums[-1].sd

    @property
    def total_cv(self) -> float:
        """As a fraction."""
        return self.sums[-1].cv

    @property
    def dof(self) -> float:
        return self.sums[-1].dof

    @property
    def total_interval(self) -> tuple[float, float]:
        """With Satterthwaite's dof, as EP05 has it. `total_interval_mls` is safer for a factor with few levels."""
        return self.sums[-1].lower, self.sums[-1].upper

    @property
    def verified(self) -> bool | None:
        """Whether every claim is verified; None if there was none."""
        return all(own.verified for own in self.verifications) if self.verifications else None

    @property
    def u_imp(self) -> Amount:
        """The total CV, or with `relative=False` the total SD, with its degrees of freedom."""
        return Amount(self.total_cv if self.relative else self.total, self.relative, max(self.dof, 1))

    @property
    def assay(self) -> Assay:
        return self.u_imp.assay

    @property
    def materials(self) -> tuple[Precision, ...]:
        """This result alone, so that one level and several can be treated alike."""
        return (self,)

    def table(self, digits: int | None = None) -> Table:
        return _table(self.materials, [], (*self.warnings, *self.notes), digits)


@dataclass(frozen=True, repr=False, eq=False)
class PrecisionLevels(FromData, Mapping[object, Precision]):
    """Each material's `Precision` by its label, and the precision profile through their total SDs."""

    materials: tuple[Precision, ...]
    profile: Profile
    warnings: tuple[str, ...]

    def __getitem__(self, label: object) -> Precision:
        for own in self.materials:
            if label_key(own.material) == label_key(label):
                return own
        raise KeyError(checks.unknown("material", label, map(str, self)))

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

    def table(self, digits: int | None = None) -> Table:
        b0, b1 = (rounding.significant(b, 4) for b in (self.profile.b0, self.profile.b1))
        profile = f"Profile of the total SD ({self.profile.form}): b0 = {b0}, b1 = {b1} (the CV as a fraction)."
        return _table(self.materials, [profile], (*self.warnings, *self.notes), digits)


_FIELDS = (
    "component",
    "variance",
    "share",
    "sd",
    "cv_percent",
    "dof",
    "lower",
    "upper",
    "cv_lower_percent",
    "cv_upper_percent",
)
_CLAIM_FIELDS = ("claimed_sd", "verification_limit_sd", "verified")


def _record(precision: Precision, own: Variance) -> list[object]:
    per_cent = 100 / abs(precision.mean) if math.isfinite(own.cv) else math.nan
    record = [precision.n, precision.mean, *own._replace(cv=100 * own.cv), per_cent * own.lower, per_cent * own.upper]
    for check in precision.verifications:
        if check.component == own.component:
            return [*record, check.claim.at(precision.mean).size, check.limit.at(precision.mean).size, check.verified]
    return [*record, math.nan, math.nan, None]


def _cells(own: Variance, digits: int | None) -> list[str]:
    def shown(number: float, significant: int = 4) -> str:
        if not math.isfinite(number):
            return ""
        return rounding.significant(number, significant) if digits is None else f"{number:.{digits}f}"

    dof = rounding.degrees(own.dof) if math.isfinite(own.dof) else ""
    interval = f"{shown(own.lower, 3)} to {shown(own.upper, 3)}" if math.isfinite(own.upper) else ""
    share = f"{100 * own.share:.1f} %"
    return [own.component, shown(own.variance), share, shown(own.sd), interval, shown(100 * own.cv, 3), dof]


def _table(materials: Sequence[Precision], more: Sequence[str], notes: Sequence[str], digits: int | None) -> Table:
    named = materials[0].material is not None
    rows, records, caption = [], [], []
    for precision in materials:
        label, prefix = ([str(precision.material)], f"{precision.material}: ") if named else ([], "")
        for own in (*precision.components, *precision.sums):
            rows.append([*label, *_cells(own, digits)])
            records.append([*label, *_record(precision, own)])
        caption.append(f"{prefix}{precision.design}; mean {rounding.significant(precision.mean, 4)}.")
        caption += [prefix + check.text(digits) for check in precision.verifications]
    first = ("material",) * named
    data = by_column((*first, "n", "mean", *_FIELDS, *_CLAIM_FIELDS), records)
    if not any(precision.verifications for precision in materials):
        data = {name: column for name, column in data.items() if name not in _CLAIM_FIELDS}
    interval = f"{100 * materials[0].level:g} % interval"
    columns = (*first, "component", "variance", "share", "SD", interval, "CV %", "dof")
    title = f"Nested precision by {', '.join(materials[0].labels)}"
    return Table(title, columns, rows, [*caption, *more], notes, 1 + named, data)
