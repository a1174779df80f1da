"""Cells to numbers: decimal commas, thousands separators, missing codes and censored results."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dxunc.fitting.sample import Sample, fold

MISSING = frozenset({"", "na", "n/a", "nan", "null", "none", "#n/a", ".", "-", "?", "–", "—"})
_GROUPED = r"[1-9]\d{0,2}(?:[%s ']\d{3})+"
_FORMS = {
    mark: re.compile(rf"[+-]?(?:(?:\d+|{_GROUPED % other})(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?", re.ASCII)
    for mark, other in ((".", ","), (",", "."))
}
_DAMAGED = re.compile(r"[+-]?\d+(?:\.\d{3}){2,}")
_SIMPLE = re.compile(r"[-+0-9.eE\n]*")
_SPELLING = str.maketrans({"−": "-", "’": "'", "≤": "<", "≥": ">"})


def _split(cell: str) -> tuple[int, str]:
    """A cell's censoring and the text of its number."""
    text = cell.strip().lower() if cell.isascii() else fold(cell).translate(_SPELLING)
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1]
    text = text.removeprefix("'")
    if text[:1] in ("<", ">"):
        return -1 if text[0] == "<" else 1, text[1:].lstrip("= ")
    return 0, text


def _marks(text: str) -> str:
    """The decimal marks under which the text is a number."""
    return "".join(mark for mark, form in _FORMS.items() if form.fullmatch(text))


def _to_float(text: str, mark: str) -> float:
    other = "," if mark == "." else "."
    return float(text.replace(other, "").replace(" ", "").replace("'", "").replace(mark, "."))


def is_number(cell: Any) -> bool:
    if isinstance(cell, str):
        return bool(_marks(_split(cell)[1]))
    return isinstance(cell, int | float) and not isinstance(cell, bool)


def is_damaged(cell: Any) -> bool:
    """Whether a cell looks like 467.408.667: a decimal that a spreadsheet read as a grouped integer."""
    return isinstance(cell, str) and bool(_DAMAGED.fullmatch(cell.strip()))


def evidence(cells: Iterable[Any]) -> set[str]:
    """The decimal marks that some cell can only be read with."""
    texts = (_split(cell)[1] for cell in cells if isinstance(cell, str) and not is_damaged(cell))
    return {marks for marks in map(_marks, texts) if len(marks) == 1}


def read_number(text: Any) -> float | None:
    """A number typed in an option, with a decimal point or comma."""
    marks = _marks(_split(str(text))[1])
    return _to_float(_split(str(text))[1], marks[0]) if marks else None


def parse(
    name: str,
    cells: Sequence[Any] | NDArray[Any],
    rows: NDArray[Any],
    missing: Sequence[Any] = (),
    decimal: str | None = None,
    elsewhere: str | None = None,
    point_is_decimal: bool = True,
) -> Sample:
    """A column as numbers, NaN where missing.

    The decimal mark is `decimal` if given, else the one that the column's cells settle, else the one
    that the file's other columns settle (`elsewhere`). Failing all that 1,234 is an error, and 1.234
    is one unless `point_is_decimal`.
    """
    array = cells if isinstance(cells, np.ndarray) else np.array(cells, object)
    censored = np.zeros(len(array), np.int8)
    if array.dtype.kind in "iuf":
        values = array.astype(float)
    else:
        codes, distinct = pd.factorize(array)
        numbers, sides = _Column(name, distinct, codes, rows, missing).read(decimal, elsewhere, point_is_decimal)
        values, censored = np.append(numbers, np.nan)[codes], np.append(sides, np.int8(0))[codes]
    coded = [number for number in map(read_number, missing) if number is not None]
    values[np.isin(values, coded) & (censored == 0)] = np.nan
    if np.isinf(values).any():
        where = _cells(array, rows, np.isinf(values))
        raise ValueError(f"Column {name!r} holds infinite results: {where}. Correct or remove them.")
    return Sample(values, censored)


def _cells(cells: NDArray[Any], rows: NDArray[Any], bad: NDArray[np.bool_]) -> str:
    found = np.flatnonzero(bad)
    shown = ", ".join(f"{str(cells[i])[:30]!r} in row {rows[i]}" for i in found[:4])
    return shown + (f" and {len(found) - 4:,} more" if len(found) > 4 else "")


class _Column:
    """The distinct cells of one column."""

    def __init__(self, name: str, distinct: Any, codes: Any, rows: NDArray[Any], missing: Sequence[Any]) -> None:
        self.name, self.distinct, self.codes, self.rows = name, distinct, codes, rows
        self.missing = MISSING | {fold(code) for code in missing}

    def _where(self, indices: Iterable[int]) -> str:
        return _cells(self.distinct[self.codes], self.rows, np.isin(self.codes, list(indices)))

    def _plain(self, decimal: str | None, trusted: bool) -> NDArray[Any] | None:
        """The fast path, for a column of digits with one kind of decimal mark that its first cells settle."""
        if not all(type(cell) is str for cell in self.distinct):
            return None
        settled = {decimal} if decimal else evidence(self.distinct[:200])
        text = "\n".join(cell or "nan" for cell in self.distinct)
        if settled == {","} and "." not in text:
            text = text.replace(",", ".")
        elif settled != {"."} and (settled or not trusted):
            return None
        try:
            numbers = np.array(text.split("\n"), float) if _SIMPLE.fullmatch(text.replace("nan", "")) else None
        except ValueError:
            return None
        return numbers if numbers is not None and len(numbers) == len(self.distinct) else None

    def read(self, decimal: str | None, elsewhere: str | None, point_is_decimal: bool) -> tuple[Any, Any]:
        sides = np.zeros(len(self.distinct), np.int8)
        if (plain := self._plain(decimal, point_is_decimal and elsewhere != ",")) is not None:
            return plain, sides
        numbers, texts = np.full(len(self.distinct), np.nan), {}
        for index, cell in enumerate(self.distinct):
            if not isinstance(cell, str) and is_number(cell):
                numbers[index] = cell
            elif str(cell).strip().casefold() not in self.missing:
                sides[index], texts[index] = _split(str(cell))
        marks = {index: _marks(text) for index, text in texts.items()}
        if bad := [index for index, own in marks.items() if not own]:
            raise ValueError(
                f"Column {self.name!r} holds cells that are not numbers: {self._where(bad)}. Correct them, or "
                f"declare a missing code (--missing {str(self.distinct[bad[0]]).strip()[:30]!r})."
            )
        mark = decimal or self._settle(texts, marks, elsewhere, point_is_decimal)
        if bad := [index for index, own in marks.items() if mark not in own]:
            raise ValueError(
                f"Column {self.name!r} has the decimal mark {mark!r}, which does not fit {self._where(bad)}. "
                "Correct those cells, or give the right mark (--decimal)."
            )
        numbers[list(texts)] = [_to_float(text, mark) for text in texts.values()]
        return numbers, sides

    def _settle(self, texts: dict[int, str], marks: dict[int, str], elsewhere: str | None, trusted: bool) -> str:
        damaged = {index for index, own in marks.items() if own == "," and _DAMAGED.fullmatch(texts[index])}
        settling = [own for index, own in marks.items() if len(own) == 1 and index not in damaged]
        mark = max(".,", key=settling.count) if settling else None
        if damaged and mark != ",":
            raise ValueError(
                f"Column {self.name!r} holds cells with several points: {self._where(damaged)}. A spreadsheet "
                "has probably read decimals as thousands: export the data again from their source. If they "
                "really are whole numbers, give the decimal mark (--decimal ,)."
            )
        if mark is not None:
            return mark
        commas, points = ([index for index, text in texts.items() if sign in text] for sign in ",.")
        if elsewhere and not (commas and points):
            return elsewhere
        if unclear := commas or (() if trusted else points):
            raise ValueError(
                f"Column {self.name!r} is ambiguous: {self._where(unclear)} could hold a decimal mark or a "
                "thousands separator. Check them against the source, and give the mark (--decimal , or --decimal .)."
            )
        return "."
