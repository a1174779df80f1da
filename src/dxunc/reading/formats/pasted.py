"""Text without a header, as people paste or type it. Its columns are "column 1", "column 2" and so on."""

import csv
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dxunc.reading import cells, header, layout, source
from dxunc.reading.formats import aligned
from dxunc.reading.raw_table import RawTable
from dxunc.reading.row_forms import describe


def applies(text: str, request: layout.TableRequest, delimiter: str | None) -> bool:
    """Whether the text has no header: by the option, by the columns asked for, or by its first lines."""
    if request.header_row is not None:
        return request.header_row == 0
    start = text[:4096].strip("\r\n").splitlines()[:20]
    if request.columns:
        return _highest(request.columns) > 0 and "column" not in "".join(start).casefold()
    first, *rest = [row for row in _cells(start, 1, delimiter) if any(row)] or [[]]
    if not any(map(_is_data, first)) or any(not any(map(_is_data, row)) and len(row) > 1 for row in rest[:3]):
        return False  # a header, or a title above one
    if header.is_worded(first, rest) and any(map(cells.is_number, first)):
        return False
    words = [i for i, cell in enumerate(first) if cell and not _is_data(cell)]
    alike = all(any(describe(first, i)[1] == describe(row, i)[1] for row in rest) for i in words)
    return not words or (request.columns is not None and alike)


def _highest(columns: Sequence[str]) -> int:
    """The highest number among names such as "column 2"; 0 if there is another name."""
    matches = [re.fullmatch(r"column ?(\d{1,6})", name.strip(), re.IGNORECASE) for name in columns]
    return max((int(match[1]) for match in matches if match), default=0) if all(matches) else 0


def read(name: str, text: str, request: layout.TableRequest, delimiter: str | None) -> RawTable:
    """The text as a table. Numbers on one line, or in a list that runs over several lines, are one column."""
    if len(text) > source.MOST_SLOW_BYTES:
        raise source.too_large(name, "has no header", f"{source.MOST_SLOW_BYTES >> 20} MiB without one")
    if delimiter in (None, " ") and re.fullmatch(r"[-+<>\d. \r\n]*", text) and "  " in text:
        text = aligned.with_gaps_marked(name, text, refuse=False)
    lines = text.splitlines()
    width = _highest(request.columns or ())
    rows = _cells(lines, width, delimiter)
    numbers = None
    if width <= 1 and _is_list(lines, rows):
        numbers = np.array([number for number, row in enumerate(rows, 1) for cell in row if cell])
        rows = [[cell] for row in rows for cell in row if cell]
        request = replace(request, summary_rows=())  # results that share a line have no rows of their own
    names = [f"column {number}" for number in range(1, max(map(len, rows), default=0) + 1)]
    table = layout.extract(name, [names, *rows], replace(request, header_row=1), start=0)
    if numbers is not None:
        table.rows = numbers[table.rows - 1]
        table.dropped = {reason: numbers[places.astype(int) - 1] for reason, places in table.dropped.items()}
    table.point_is_decimal = ";" not in text
    return table


def _is_data(cell: str) -> bool:
    return cells.is_result(cell) or cells.is_beyond_range(cell) or cell in ("NA", "N/A", "NaN", "nan")


def _cells(lines: list[str], width: int, delimiter: str | None) -> list[list[str]]:
    """Tabs part the cells; or else semicolons; or commas and spaces, wherever they are not part of a result.

    "1,54" is one cell unless a second column is asked for, which `width` says.
    """
    text = "\n".join(lines)
    delimiter = delimiter or next((sign for sign in "\t;|" if sign in text), None)
    if delimiter is None:
        rows = [_words(line.strip().rstrip(",")) for line in lines]
        joined = [cell for row in rows for cell in row if "," in cell]
        if (
            not joined
            or (width <= 1 and all(map(cells.is_result, joined)))
            or (width > 1 and min(map(len, filter(None, rows))) > 1)
        ):
            return rows if ", " in text else _with_whole_names(rows)
    return [
        [cell.strip() for cell in row] for row in csv.reader(lines, delimiter=delimiter or ",", skipinitialspace=True)
    ]


def _with_whole_names(rows: list[list[str]]) -> list[list[str]]:
    """Join "QC" and "1" into one cell before the result, where every row begins with the same word."""
    firsts = {row[0] for row in rows if len(row) == 3}
    if len(firsts) != 1 or _is_data(min(firsts)) or not all(row[1].isdecimal() for row in rows if len(row) == 3):
        return rows
    seconds = [row[1] for row in rows if len(row) == 3]
    named = len(set(seconds)) < len(seconds)
    return [[f"{row[0]} {row[1]}", row[2]] if len(row) == 3 and named else row for row in rows]


def _words(line: str) -> list[str]:
    """A line's cells between spaces. A unit or a flag stays with its number, and words with each other."""
    words: list[str] = []
    for comma, word in re.findall(r"(,?)\s+(\S+?)(?=,?\s|$)", " " + re.sub(r"([<>≤≥]=?)\s+", r"\1", line)):
        joined = f"{words[-1]} {word}" if words and not comma and not cells.is_result(word) else ""
        if joined and (not cells.is_result(words[-1]) or (cells.is_result(joined) and _dresses(word))):
            words[-1] = joined
        else:
            words.append(word)
    return words


def _dresses(word: str) -> bool:
    return "/" in word or word == "%" or cells.is_usual_flag(word.casefold())


def _is_list(lines: list[str], rows: list[list[str]]) -> bool:
    """Whether the cells are one run of results: on one line, or on lines of unequal length with commas between."""
    filled = [[cell for cell in row if cell] for row in rows if any(row)]
    if len(filled) == 1:
        return True
    lengths = [len(row) for row in filled]
    runs_on = len(set(lengths)) > 1 and max(lengths) > 2 and not any("\t" in line or ";" in line for line in lines)
    return runs_on and all(_is_data(cell) for row in filled for cell in row) and (len(filled) < 4 or max(lengths) > 4)
