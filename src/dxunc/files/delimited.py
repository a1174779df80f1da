"""CSV, TSV and other text tables."""

import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence

from dxunc.files import layout, numbers, source
from dxunc.files.layout import RawTable, Row

_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_NONE = "\x1f"  # for a single column, whose cells may hold decimal commas


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    lines: Iterator[str] = io.StringIO(text, newline="")
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _score(text: str, delimiter: str, wanted: Sequence[str], header_row: int | None) -> tuple[float, ...]:
    """Higher is better: wanted names in the header, then rows as wide as a header of words."""
    try:
        head = list(itertools.islice(_rows(text, delimiter), layout.HEAD + (header_row or 0)))
    except csv.Error:
        return (-1,)
    if not head:
        return (-1,)
    at = layout.find_header(head, wanted) if header_row is None else min(header_row, len(head)) - 1
    header, body = head[at], [row for row in head[at + 1 :] if layout.filled(row)]
    even = sum(len(row) == len(header) for row in body) / max(len(body), 1)
    worded = not any(map(numbers.is_number, header))
    split = len(header) > 1 and (even > 0.6 or (delimiter != " " and even > 0))
    possible = len(header) > 1 or delimiter == _NONE
    return layout.matches(header, wanted), worded, split, possible, split and delimiter != " ", even > 0.6


def read(
    name: str,
    data: bytes,
    wanted: Sequence[str] | None,
    header_row: int | None,
    delimiter: str | None,
    encoding: str | None,
    expected: Sequence[str],
) -> RawTable:
    text, page = source.decode(name, data, encoding, [*(wanted or ()), *expected])
    if "\x00" in text[:4096]:
        raise ValueError(f"{name} holds NUL bytes, so is not a table of text. Save it as CSV, xlsx, ods or Parquet.")
    if (lines := text.count("\n")) > source.MOST_ROWS + layout.HEAD:
        raise source.too_large(name, f"has {lines:,} rows")
    text = text.rstrip("\x1a")
    if declared := re.match(r'"?sep=(.)"?[^\w\r\n]*(?=[\r\n])', text, re.IGNORECASE):
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    if delimiter is None:
        start = text[: 2**19]
        delimiter = max(("\t", ";", ",", "|", _NONE, " "), key=lambda own: _score(start, own, wanted or (), header_row))
    delimiter = _NAMES.get(delimiter, delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise ValueError(f"delimiter must be one character, 'tab' or 'space', but is {delimiter!r}.")
    try:
        table = layout.extract(name, _rows(text, delimiter), wanted, header_row)
        if '"' in text:
            _check_quotes(name, text, delimiter, len(table.header))
    except csv.Error as error:
        raise ValueError(f"{name} cannot be split into cells ({error}). Look for an unclosed quote.") from None
    table.point_is_decimal = delimiter != ";"
    if page is not None:
        table.notes.append(f"The file is not UTF-8 and was read as {page}; --encoding chooses another.")
    return table


def _check_quotes(name: str, text: str, delimiter: str, width: int) -> None:
    """A stray quote makes one cell of many rows, which would go missing unnoticed."""
    for number, row in enumerate(_rows(text, delimiter), 1):
        for cell in (cell for cell in row if "\n" in cell):
            later = cell.splitlines()[1:]
            if sum(line.count(delimiter) == width - 1 for line in later) > len(later) / 2 and (width > 1 or later[1:]):
                raise ValueError(f"{name} has an unclosed quote in row {number}, which swallows the rows after it.")
