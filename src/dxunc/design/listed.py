"""A result that lists numbers, such as sizes and chances: a row for each at one point, and a column on a grid."""

from dataclasses import dataclass, field, replace

import numpy as np

from dxunc.design.answer import DesignResult
from dxunc.design.points import Numbers
from dxunc.model.study import Study
from dxunc.reading.origin import Origin
from dxunc.results.base import MOST_ROWS, Contents, Names
from dxunc.results.columns import Column, column
from dxunc.text import rounding
from dxunc.text.table import Table

Line = tuple[str, Column]
"""What a number is called in the table of one point, and its column."""


def size_line(words: str, number: Numbers) -> Line:
    def shown(size: float, _: int | None) -> str:
        return "-" if np.isnan(size) else f"{size:,.0f}"

    return words, column(np.nan if number is None else number, shown)


def amount_line(words: str, number: Numbers) -> Line:
    def shown(amount: float, digits: int | None) -> str:
        if not np.isfinite(amount):
            return "-" if np.isnan(amount) else "no limit"
        return rounding.significant(amount, 4) if digits is None else f"{amount:.{digits}f}"

    return words, column(np.nan if number is None else number, shown)


def chance_line(words: str, number: Numbers) -> Line:
    """`number` may be a function that gives it."""

    def shown(chance: float, digits: int | None) -> str:
        return "-" if np.isnan(chance) else f"{chance:.{3 if digits is None else digits}f}"

    return words, column(np.nan if number is None else number, shown)


def origin_of(study: Study) -> Origin | None:
    return study.fit.data.origin if study.fit else None


@dataclass(frozen=True, repr=False, kw_only=True)
class Listed(DesignResult):
    """`origin` says where the study's data came from, if they were read."""

    title: str
    caption: tuple[str, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    origin: Origin | None = field(default=None, compare=False)

    def _lines(self) -> dict[str, Line]:
        raise NotImplementedError

    def contents(self) -> Contents:
        row = {name: numbers for name, (_, numbers) in self._lines().items() if name not in self.axes}
        return Contents(self.title, self.caption, {"": row}, list(row), list(row), None, self.coordinates)

    def table(self, digits: int | None = None, fields: Names = None, most: int = MOST_ROWS) -> Table:
        """A grid has a row for each point. One point has a row for each number, with its name in words."""
        table = super().table(digits, fields, most)
        if self.axes:
            return table
        lines = self._lines()
        rows = [(lines[name][0], cell) for name, cell in zip(table.columns, table.rows[0], strict=True)]
        return replace(table, columns=("quantity", "value"), rows=rows, labels=1)
