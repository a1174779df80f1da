"""What all laboratory results share: their estimates by name, the name of what was measured, and the data's account."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from dxunc import checks
from dxunc.gum.amount import Amount, two_errors
from dxunc.lab.spread import sd_interval
from dxunc.reading.labels import label_key
from dxunc.reading.origin import Origin
from dxunc.results.base import MOST_ROWS, BaseResult, Contents, Names
from dxunc.results.columns import estimate_columns
from dxunc.results.estimate import Estimate, Quantity
from dxunc.text import rounding
from dxunc.text.table import Table, quantities

if TYPE_CHECKING:
    from dxunc.model.assay import Assay

LEVEL = 0.95
"""That of the intervals of a result whose function takes no level."""
FIELDS = ("value", "u_combined", "dof", "lower", "upper")


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class LabResult(BaseResult):
    """Estimates by name. A subclass writes `_quantities`, and the `_table` in which its method is usually reported.

    `table` and `to_frame` give that table or, if `fields` are named, those of the estimates. `notes` begin with the
    account of the rows that were read.
    """

    origin: Origin | None = field(default=None, compare=False)
    measurand: str | None = field(default=None, compare=False)
    unit: str | None = field(default=None, compare=False)
    warnings: tuple[str, ...] = field(default=(), compare=False)
    notes: tuple[str, ...] = field(default=(), compare=False)

    def _quantities(self) -> list[Estimate]:
        raise NotImplementedError

    def _table(self, digits: int | None) -> Table:
        raise NotImplementedError

    def estimates(self) -> dict[str, Estimate]:
        return {quantity.measure.name: quantity for quantity in self._quantities()}

    @property
    def axes(self) -> Mapping[str, Any]:
        return {}

    def named(self, measurand: str | None = None, unit: str | None = None) -> Self:
        """The same result, with the name and unit of what was measured for its table, plots and report."""
        return replace(self, measurand=measurand or self.measurand, unit=unit or self.unit)

    @property
    def subject(self) -> str:
        """Such as 'Ferritin, in µg/L'; empty if neither was given."""
        return f"{self.measurand or 'Results'}, in {self.unit}" if self.unit else self.measurand or ""

    def contents(self) -> Contents:
        rows = {name: estimate_columns(quantity) for name, quantity in self.items()}
        attributes = {name: text for name in ("measurand", "unit") if (text := getattr(self, name))}
        attributes["level"] = next(iter(self.values())).level
        caption = [self.subject] if self.subject else []
        return Contents(self._table(None).title, caption, rows, FIELDS, FIELDS, "quantity", attributes=attributes)

    def table(self, digits: int | None = None, fields: Names = None, most: int = MOST_ROWS) -> Table:
        if fields is not None:
            return super().table(digits, fields, most)
        table = self._table(rounding.check_digits(digits))
        caption = [self.subject, *table.caption] if self.subject else table.caption
        return replace(table, caption=caption, warnings=self.warnings, notes=(*self.notes, *table.notes))

    def display(self, digits: int | None = None, fields: Names = None, most: int = MOST_ROWS) -> Table:
        return self.table(digits) if fields is None else super().display(digits, fields, most)

    def to_frame(self, fields: Names = None) -> pd.DataFrame:
        return self.table().to_frame() if fields is None else super().to_frame(fields)


class InParts(LabResult):
    """Results along a first axis, which a subclass names. A label of that axis, as a key, gives its own result."""

    axis: str
    parts: Mapping[Any, Any]

    def __getitem__(self, label: object) -> Any:
        if label in list(self):
            return super().__getitem__(str(label))
        for name, part in self.parts.items():
            if label_key(name) == label_key(label):
                return part
        raise KeyError(checks.unknown(f"{self.axis} or quantity", label, [*self.parts, *self]))

    @property
    def axes(self) -> Mapping[str, Any]:
        return {self.axis: np.array(list(self.parts), object), **next(iter(self.parts.values())).axes}

    @property
    def level(self) -> float:
        return next(iter(self.parts.values())).level


class OfAssay(LabResult):
    """A result that describes an assay's errors. A subclass gives those that it knows of."""

    u_imp: Any  # the imprecision as an `Amount`, unless a subclass has its own `_imprecision`

    def _imprecision(self) -> Assay:
        return self.u_imp.assay

    def _shared(self) -> Amount | None:
        return None

    def two_errors(self, u_cal: Amount | None = None) -> Assay:
        """The assay, with a further calibration's error `u_cal` that all results share."""
        return two_errors(self._imprecision(), self._shared(), u_cal)

    @property
    def assay(self) -> Assay:
        """The assay for a study: the imprecision as each result's own error, and the rest as one that all share."""
        return self.two_errors()

    def one_error(self, acts_on: str = "parameters") -> Assay:
        """The assay as the Technical Reports take it, with its imprecision as an error that all results share."""
        return replace(self._imprecision(), acts_on=acts_on)


def estimate(
    name: str,
    value: ArrayLike,
    u: ArrayLike = math.nan,
    dof: ArrayLike = math.inf,
    level: float = LEVEL,
    limits: tuple[ArrayLike, ArrayLike] | None = None,
) -> Estimate:
    """A statistic of a laboratory's sample. Unless its `limits` are given, they are value ± t u."""
    if limits is None:
        half_width = special.stdtrit(dof, (1 + level) / 2) * np.asarray(u)
        limits = value - half_width, value + half_width
    numbers = {"value": value, "u_sampling": u, "u_measurement": 0.0, "u_combined": u, "dof": dof}
    numbers |= {"lower": limits[0], "upper": limits[1]}
    arrays = {key: np.asarray(number, float) for key, number in numbers.items()}
    shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
    return Estimate.of(arrays, Quantity(name), level, "calibrated", shape)


def sd_estimate(
    name: str, sd: float, dof: float, level: float = LEVEL, limits: tuple[float, float] | None = None
) -> Estimate:
    """An SD or a multiple of one. Its u is sd / sqrt(2 dof) (JCGM 100, E.4.3), and its usual limits chi-square."""
    if math.isinf(dof):
        return estimate(name, sd, 0.0, dof, level)
    return estimate(name, sd, sd / math.sqrt(2 * dof), dof, level, limits or sd_interval(sd, dof, level))


def amount_estimates(amounts: Mapping[str, Amount | None]) -> list[Estimate]:
    """The standard uncertainties that are given. The name of a relative one says that it is in per cent."""
    return [
        sd_estimate(keyed(name, amount), amount.shown, amount.dof)
        for name, amount in amounts.items()
        if amount is not None
    ]


def stacked(estimates: list[Estimate], name: str | None = None) -> Estimate:
    """Estimates of one quantity along a new first axis."""
    value, u, dof, lower, upper = (np.stack([getattr(one, key) for one in estimates]) for key in FIELDS)
    return estimate(name or estimates[0].measure.name, value, u, dof, estimates[0].level, (lower, upper))


def keyed(name: str, amount: Amount) -> str:
    return f"{name}_percent" if amount.is_relative else name


class Entry(NamedTuple):
    """A line of a table of single numbers: its key in the frame, its words, and the `form` around its number."""

    key: str
    words: str
    number: float | Amount | None
    form: str = "{}"


def with_interval(quantity: Estimate, words: str, limits: tuple[float, float] | None = None) -> list[Entry]:
    """The lines of an estimate's value and of its limits, or of other `limits` at its level."""
    key = quantity.measure.name
    lower, upper = limits or (float(quantity.lower), float(quantity.upper))
    return [
        Entry(key, words, float(quantity.value)),
        Entry(f"{key}_lower", f"  {100 * quantity.level:g} % interval from", lower),
        Entry(f"{key}_upper", "  to", upper),
    ]


def listed(
    title: str, entries: Iterable[Entry], digits: int | None, caption: Sequence[str] = (), notes: Sequence[str] = ()
) -> Table:
    """The table of those entries that have a number. The key of a relative amount says that it is in per cent."""
    lines = []
    for key, words, number, form in entries:
        if isinstance(number, Amount):
            lines.append((keyed(key, number), words, number.shown, form.format(number.text(digits))))
        elif number is not None:
            lines.append((key, words, number, form.format(_text(number, digits))))
    return quantities(title, lines, caption, notes)


def _text(number: float, digits: int | None) -> str:
    if isinstance(number, int):
        return f"{number:,}"
    return rounding.significant(number, 4) if digits is None else rounding.Rounding(abs(number), digits).value(number)
