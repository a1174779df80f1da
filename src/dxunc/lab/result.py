"""What all laboratory results share: the name of what was measured, the data's account, doubts, and the table."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Self

from dxunc import checks
from dxunc.gum.amount import Amount, two_errors
from dxunc.lab.data_arguments import Columns
from dxunc.reading.origin import Origin
from dxunc.text import rounding
from dxunc.text.table import Table, Tabular

if TYPE_CHECKING:
    from dxunc.model.assay import Assay

Line = tuple[str, str, float | None, str]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class LabResult(Tabular):
    """A subclass writes `_table`, to which `table` adds the measurand, the unit and the doubts."""

    origin: Origin | None = field(default=None, compare=False)
    measurand: str | None = field(default=None, compare=False)
    unit: str | None = field(default=None, compare=False)

    def named(self, measurand: str | None = None, unit: str | None = None) -> Self:
        """The same result, with the name and unit of what was measured for its table, plots and report."""
        return replace(self, measurand=measurand or self.measurand, unit=unit or self.unit)

    @property
    def subject(self) -> str:
        """Such as 'Ferritin, in µg/L'; empty if neither was given."""
        return f"{self.measurand or 'Results'}, in {self.unit}" if self.unit else self.measurand or ""

    def _table(self, digits: int | None) -> Table:
        raise NotImplementedError

    def table(self, digits: int | None = None) -> Table:
        own, (warnings, notes) = self._table(digits), (getattr(self, name) for name in ("warnings", "notes"))
        caption = [*filter(None, [self.subject]), *own.caption]
        return replace(own, caption=caption, warnings=warnings, notes=(*notes, *own.notes))


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class FromData(LabResult):
    """A result whose `notes` begin with the account of the rows that were read."""

    notes: tuple[str, ...] = field(default=(), compare=False)


class Imprecision(FromData):
    """A result whose `.assay` is an imprecision."""

    def two_errors(self, u_cal: Amount | None = None) -> Assay:
        """The assay with this imprecision as each result's own error, and `u_cal` as the error that all share."""
        return two_errors(self.assay, u_cal)  # type: ignore[attr-defined]


def line(key: str, description: str, number: float | Amount, digits: int | None, unit: str = "") -> Line:
    """A line of a result's table. The key of a relative amount says that it is in per cent."""
    if isinstance(number, Amount):
        return key + "_percent" * number.is_relative, description, number.shown, number.text(digits)
    if isinstance(number, int):
        return key, description, number, f"{number:,}"
    text = rounding.significant(number, 4) if digits is None else rounding.Rounding(abs(number), digits).value(number)
    return key, description, number, text + unit


def announce(warnings: Iterable[str], columns: Columns | None = None) -> tuple[str, ...]:
    """Issue warnings, and return them to be kept with the result, after those of reading its columns."""
    kept = tuple(warnings)
    for message in kept:
        checks.warn(message)
    return (*(columns.table.warnings if columns else ()), *kept)
