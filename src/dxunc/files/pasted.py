"""Text pasted from a spreadsheet or typed by hand, which may have no header."""

import io
import re
from collections.abc import Iterable
from typing import Any

from dxunc.files import delimited
from dxunc.files.reader import Headless, read_table
from dxunc.fitting.data import cells
from dxunc.fitting.data.table import DataTable

NAME = "the pasted text"


def read_pasted(text: str, columns: Iterable[str] | None = None, *, width: int = 1, **options: Any) -> DataTable:
    """Read pasted text as `read_table` reads a file, with its `options`. Row numbers are those of the lines.

    Without a header the columns are "column 1", "column 2" and so on, and they are never pooled; but numbers on
    one line, or in a list that runs over several, are one column. `width` is the number of columns that the caller
    needs, which decides whether "1,54" is one cell or two.
    """
    lines = text.splitlines()
    rows = _cells(lines, width, options.get("delimiter"))
    first = next(filter(any, rows), None)
    if first is None or not any(map(_is_data, first)) or options.get("header_row") or _has_header_below(rows):
        file = io.StringIO(text)
        file.name = NAME
        return read_table(file, columns, **options)
    numbers = None
    if width == 1 and _is_list(lines, rows):
        numbers = [number for number, row in enumerate(rows, 1) for cell in row if cell]
        rows = [[cell] for row in rows for cell in row if cell]
    return read_table(Headless(NAME, rows, numbers), columns, **options)


def _is_data(cell: str) -> bool:
    return cells.is_result(cell) or cells.is_beyond_range(cell) or cell.casefold() in ("na", "n/a", "nan")


def _has_header_below(rows: list[list[str]]) -> bool:
    """Whether the first line is a title, such as "Level 2", over a line of words and then numbers."""
    first = [row for row in rows if any(row)][:3]
    return (
        len(first) == 3 and not all(map(_is_data, first[0])) and not any(map(_is_data, first[1])) and len(first[1]) > 1
    )


def _cells(lines: list[str], width: int, delimiter: str | None) -> list[list[str]]:
    """Tabs part the cells; or else semicolons; or commas and spaces, wherever they are not part of a result."""
    text = "\n".join(lines)
    delimiter = delimiter or next((own for own in "\t;" if own in text), None)
    if delimiter is not None:
        return [[cell.strip() for cell in row] for row in delimited.split(text, delimited.check_delimiter(delimiter))]
    stripped = [line.strip().rstrip(",") for line in lines]
    rows = [_words(line) for line in stripped]
    commas = [line for line, row in zip(stripped, rows, strict=True) if "," in line and len(row) == 1]
    if commas and (width > 1 or not all(map(cells.is_result, commas))) and ", " not in text:
        return [
            [cell.strip() for cell in line.split(",", 1 if width == 2 and "." not in text else -1)] for line in stripped
        ]
    if (
        width > 1
        and ", " not in text
        and all(len(row) != 1 for row in rows)
        and not all(cells.is_result(row[0]) for row in rows if row)
    ):
        return [
            [" ".join(row[: 1 - width]), *row[1 - width :]] if row else row for row in rows
        ]  # a name such as "QC 1"
    return rows


def _words(line: str) -> list[str]:
    """A line's cells between spaces. A unit or a flag stays with its number, and words with each other."""
    found: list[str] = []
    for comma, word in re.findall(r"(,?)\s+(\S+?)(?=,?\s|$)", " " + re.sub(r"([<>≤≥]=?)\s+", r"\1", line)):
        joined = f"{found[-1]} {word}" if found and not comma and not cells.is_result(word) else ""
        if joined and (not cells.is_result(found[-1]) or (cells.is_result(joined) and _dresses(word))):
            found[-1] = joined
        else:
            found.append(word)
    return found


def _dresses(word: str) -> bool:
    return "/" in word or word == "%" or cells.is_known_flag(word.casefold())


def _is_list(lines: list[str], rows: list[list[str]]) -> bool:
    """Whether the cells are one run of results: on one line, or on lines of unequal length with commas between."""
    filled = [[cell for cell in row if cell] for row in rows if any(row)]
    if len(filled) == 1:
        return True
    lengths = [len(row) for row in filled]
    runs_on = len(set(lengths)) > 1 and max(lengths) > 2 and not any("\t" in line or ";" in line for line in lines)
    return runs_on and all(_is_data(cell) for row in filled for cell in row) and (len(filled) < 4 or max(lengths) > 4)
