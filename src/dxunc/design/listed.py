"""A result that lists numbers, such as sizes and chances: a row for each at one point, and a column on a grid."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dxunc.design.answer import DesignResult
from dxunc.design.points import Numbers
from dxunc.results.base import MOST_ROWS, Contents, Names
from dxunc.results.columns import Column, column
from dxunc.text import rounding
from dxunc.text.table import Table

Line = tuple[str, Column]
"""What a number is called in the table of one point, and its column."""


def _line(words: str, number: Numbers, shown: Callable[[float, int | None], str]) -> Line:
    """`number` may be missing, or a function that gives it."""
    values = np.nan if number is None else number
    return words, column(values, lambda value, digits: "-" if np.isnan(value) else shown(value, digits))


def size_line(words: str, number: Numbers) -> Line:
    return _line(words, number, lambda size, _: f"{size:,.0f}")


def chance_line(words: str, number: Numbers) -> Line:
    return _line(words, number, lambda chance, digits: f"{chance:.{3 if digits is None else digits}f}")


def amount_line(words: str, number: Numbers) -> Line:
    def shown(amount: float, digits: int | None) -> str:
        if np.isinf(amount):
            return "no limit"
        return rounding.significant(amount, 4) if digits is None else f"{amount:.{digits}f}"

    return _line(words, number, shown)


class Listed(DesignResult):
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
