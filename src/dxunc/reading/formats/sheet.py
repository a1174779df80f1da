"""A sheet as it is shown: its cells with their number formats applied, its merged cells and its hidden rows."""

import datetime
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dxunc.reading import header, layout, source
from dxunc.reading.cells import Shown
from dxunc.reading.table import RawTable

Format = Callable[[float], Any]
_LITERAL = r'"[^"]*"|\\.'
_RELATIONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "<>": operator.ne,
}
_DATE_IDS = {*range(14, 23), *range(27, 37), *range(45, 48), *range(50, 59)}


class Merge(NamedTuple):
    """A cell that reaches down over several rows. All count from 0, and `last` is included."""

    first: int
    last: int
    column: int


@dataclass
class Sheet:
    """Rows of cells from the sheet's first row and column, with "" where one is empty. `hidden` counts from 1."""

    rows: list[list[Any]] = field(default_factory=list)
    merges: list[Merge] = field(default_factory=list)
    hidden: list[int] = field(default_factory=list)

    def extract(self, name: str, request: layout.Request) -> RawTable:
        """The sheet's table. A merged cell labels each of its rows, but as a result it counts once."""
        continued: dict[int, list[int]] = {}
        room = source.MOST_SHEET_CELLS
        for first, last, column in self.merges:
            if first >= len(self.rows) or column >= len(self.rows[first]) or self.rows[first][column] == "":
                continue
            if (room := room - min(last, len(self.rows)) + first) < 0:
                raise source.too_many_cells(name)
            for index in range(first + 1, min(last + 1, len(self.rows))):
                if row := self.rows[index]:
                    self.rows[index] = [
                        *row[:column],
                        *[""] * (column - len(row)),
                        self.rows[first][column],
                        *row[column + 1 :],
                    ]
                    continued.setdefault(column, []).append(index + 1)
        width = max(map(len, self.rows[: header.DEEP]), default=0)
        if width * len(self.rows) > source.MOST_CELLS:  # a stray cell far to the right must not widen every row
            width = sorted(map(len, filter(None, self.rows[: header.DEEP])))[-3:][0]
        if width * sum(map(bool, self.rows)) > source.MOST_CELLS:
            raise source.too_many_cells(name)
        rows = (
            row if len(row) == width or not row else [*row[:width], *[""] * (width - len(row))] for row in self.rows
        )
        table = layout.extract(name, rows, request)
        if not request.transpose:
            table.merged, table.hidden = continued, self.hidden
        return table


def builtin_format(number: int) -> str:
    """As much of one of Excel's built-in formats as matters here."""
    return "0%" if number in (9, 10) else "yyyy" if number in _DATE_IDS else "General"


def number_format(code: str, from_1904: bool = False) -> Format | None:
    """What a number means under one of Excel's formats; None if it means just itself."""
    sections = [_Section.parse(text) for text in re.findall(rf"(?:{_LITERAL}|\[[^]]*]|[^;])+", code)[:3]]
    if sections and sections[0].is_date:
        return lambda serial: _date(serial, from_1904)
    if not any(own.percent or own.side or own.unit for own in sections):
        return None
    return lambda number: _section_of(sections, number).show(number)


class _Section(NamedTuple):
    """One part of a format, such as `[<0.6]"<0.6"` or `0.0%`."""

    condition: tuple[str, float] | None
    is_date: bool
    percent: bool
    side: int
    limit: float | None  # a number that is shown in place of the cell's own
    unit: str

    @classmethod
    def parse(cls, text: str) -> "_Section":
        test = re.search(r"\[(<=|>=|<>|<|>|=) *(-?\d*\.?\d+)]", text)
        parts = re.findall(rf"{_LITERAL}|\[[^]]*]|[_*].|General|.", text, re.IGNORECASE)
        codes = "".join(own for own in parts if len(own) == 1)
        words = "".join(
            own.strip('"').removeprefix("\\") if own[0] in '"\\' else own * (own in "<>≤≥") for own in parts
        )
        side = -1 if re.search("[<≤]", words) else 1 if re.search("[>≥]", words) else 0
        shows_number = re.search(r"[0#?]", codes) or "general" in map(str.lower, parts)
        limit = re.search(r"\d+(?:[.,]\d+)?", words) if side and not shows_number else None
        unit = re.search(r"%|[^\W\d]+/[^\W\d]+", words)
        return cls(
            (test[1], float(test[2])) if test else None,
            bool(re.search("[dmyhs]", codes, re.IGNORECASE)) and not re.search(r"[#?]|(?<![s.0])0", codes),
            "%" in codes,
            side,
            float(limit[0].replace(",", ".")) if limit else None,
            unit[0].casefold().replace("μ", "u") if unit else "",
        )

    def show(self, number: float) -> Any:
        number = self.limit if self.limit is not None else per_cent(number) if self.percent else number
        unit = "%" if self.percent else self.unit
        return Shown(number, self.side, unit) if self.side or unit else number


def _section_of(sections: list[_Section], number: float) -> _Section:
    if any(own.condition for own in sections):
        fitting = (
            own for own in sections if not own.condition or _RELATIONS[own.condition[0]](number, own.condition[1])
        )
        return next(fitting, _Section.parse("General"))
    index = 1 if number < 0 else 2 if number == 0 else 0
    return sections[index if index < len(sections) else 0]


def per_cent(fraction: float) -> float:
    """0.057 as 5.7 exactly, so that it stays equal to a threshold of 5.7."""
    return float(f"{100 * fraction:.15g}")


def _date(serial: float, from_1904: bool) -> Any:
    start = datetime.datetime(1904, 1, 1) if from_1904 else datetime.datetime(1899, 12, 30 if serial >= 60 else 31)
    try:
        moment = start + datetime.timedelta(seconds=round(serial * 86_400, 3))
    except (OverflowError, ValueError):
        return f"### (a date format on {serial:.15g})"
    return moment.time() if 0 <= serial < 1 else moment.date() if serial == int(serial) else moment
