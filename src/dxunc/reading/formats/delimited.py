"""CSV, TSV and other text tables.

The separator is chosen here, since `csv.Sniffer` fails on a title row and takes a decimal comma for a separator.
"""

import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence

from dxunc.reading import cells, header, layout, source
from dxunc.reading.formats import aligned, html, pasted
from dxunc.reading.raw_table import RawTable
from dxunc.reading.row_forms import Row, filled
from dxunc.text.wording import option

_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_NONE = "\x1f"  # for a single column, whose cells may hold decimal commas
_R_ROW = re.compile(r'"[^\r\n]*"\r?\n"\d+"([ \t,;])')
_DELIMITERS = ("\t", ";", ",", "|", _NONE, " ")


def _lines(text: str) -> Iterator[str]:
    """The lines, taken a few megabytes at a time, since a stream over the whole text would be four times its size."""
    start = 0
    while start < len(text):
        line_end = re.compile(r"\r\n?|\n").search(text, start + 2**22)
        end = line_end.end() if line_end else len(text)
        if end - start > 2**23:
            raise csv.Error("a line has millions of characters")
        yield from io.StringIO(text[start:end], newline="")
        start = end


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """The rows of cells."""
    lines = _lines(text)
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _could_split_numbers(text: str, delimiter: str) -> bool:
    """Whether an extra cell in every row may come from decimal commas. R's quoted row numbers rule that out."""
    return delimiter == "," and not _R_ROW.match(text)


def _score(text: str, delimiter: str, wanted: Sequence[str], header_row: int | None) -> tuple[float, ...]:
    """How well a delimiter fits, for ranking: by the wanted names that it finds, and then by how even the rows are."""
    try:
        head = list(itertools.islice(_rows(text, delimiter), (1 if wanted else 5) * header.HEAD + (header_row or 0)))
    except csv.Error:
        return (-1,)
    if not head:
        return (-1,)
    at = header.guess(head, wanted) if header_row is None else min(header_row, len(head)) - 1
    names = head[at]
    body = [row for row in head[at + 1 :] if filled(row)]
    width = len(names) + (len(names) > 1 and header.names_rows(names, body, _could_split_numbers(text, delimiter)))
    even = sum(len(row) == width for row in body) / max(len(body), 1)
    numbers = sum(map(cells.is_number, names))
    worded = header.is_worded(names, body) or (0 < numbers < len(names) > 2 and even > 0.9 and delimiter != " ")
    parted = len(names) > 1 and (even > 0.6 or (delimiter != " " and even > 0))
    possible = len(names) > 1 or delimiter == _NONE
    return header.matches(names, wanted), worded, parted, possible, parted and delimiter != " ", even > 0.6


def _find_delimiter(text: str, wanted: Sequence[str], header_row: int | None) -> str:
    """The delimiter of the first rows; or of those from a line far down, if that alone has all the wanted names."""
    start = text[: 2**21]
    if (by_r := _R_ROW.match(start)) and start[: by_r.start(1)].count('"') == 4:  # one column, and its row names
        return by_r[1]
    if wanted and header_row is None:
        words = [name.partition("#")[0].casefold().rpartition(" ")[2] for name in wanted[:20]]
        lines = start.splitlines(keepends=True)[: header.DEEP]
        holding = [i for i, line in enumerate(lines) if all(word in line.casefold() for word in words)]
        if holding and holding[-1] >= header.HEAD - 20:
            starts = ["".join(lines[i : i + header.HEAD]) for i in holding[:5] if i >= header.HEAD - 20]
            trials = itertools.product([start, *starts], _DELIMITERS)
            return max(trials, key=lambda trial: _score(trial[0], trial[1], wanted, None))[1]
    return max(_DELIMITERS, key=lambda delimiter: _score(start[: 2**19], delimiter, wanted, header_row))


def read(name: str, data: bytes, request: layout.TableRequest, delimiter: str | None, encoding: str | None) -> RawTable:
    """A table of text, or of HTML."""
    text, page = source.decode(name, data, encoding)
    if text[:4096].count("\x00") > 3:  # a stray one spoils only its cell
        raise ValueError(f"{name} holds NUL bytes, so is not a table of text. Save it as CSV, xlsx, ods or Parquet.")
    note = f"The file is not UTF-8 and was read as {page}; {option('encoding')} chooses another."
    try:
        table = html.read(name, text, request) if html.is_markup(text) else _read_text(name, text, request, delimiter)
    except ValueError as error:  # a column may be unknown only because its name is misspelled
        raise ValueError(f"{error} {note}") if page else error from None
    if page is not None:
        table.notes.append(note)
    return table


def _read_text(name: str, text: str, request: layout.TableRequest, delimiter: str | None) -> RawTable:
    if (lines := max(text.count("\n"), text.count("\r"))) > source.MOST_ROWS + header.HEAD:
        raise source.too_large(name, f"has {lines:,} rows")
    text = text.rstrip("\x1a")
    if declared := re.match(r'"?sep=(.)"?[^\w\r\n]*(?=[\r\n])', text, re.IGNORECASE):
        delimiter = delimiter or declared[1]
        text = text[declared.end() :]
    delimiter = None if delimiter is None else _check_delimiter(delimiter)
    if not request.transpose and pasted.applies(text, request, delimiter):
        return pasted.read(name, text, request, delimiter)
    delimiter = delimiter or _find_delimiter(text, request.in_header, request.header_row)
    most = source.MOST_READ if request.columns is None else source.MOST_CELLS
    if (count := text.count(delimiter) if delimiter != " " else 0) > most:
        raise source.too_large(name, f"has {count:,} cells", f"{most:,}")
    text = aligned.with_gaps_marked(name, text) if delimiter == " " else text
    try:
        table = layout.extract(name, _rows(text, delimiter), request, commas=_could_split_numbers(text, delimiter))
        if '"' in text and request.columns != [] and not request.transpose:
            _check_quotes(name, text, delimiter, len(table.header))
    except csv.Error as error:
        raise ValueError(f"{name} cannot be split into cells ({error}). Look for an unclosed quote.") from None
    table.point_is_decimal = delimiter != ";"
    return table


def _check_delimiter(given: str) -> str:
    """The character that an option names."""
    delimiter = _NAMES.get(given, given)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise ValueError(f"delimiter must be one character, 'tab' or 'space', but is {delimiter!r}.")
    return delimiter


def _check_quotes(name: str, text: str, delimiter: str, width: int) -> None:
    """A stray quote makes one cell of many rows, which would go missing unnoticed."""
    for number, row in enumerate(_rows(text, delimiter), 1):
        for cell in (cell for cell in row if "\n" in cell) if "\n" in "".join(row) else ():
            later = cell.splitlines()[1:]
            if sum(line.count(delimiter) == width - 1 for line in later) > len(later) / 2 and (width > 1 or later[1:]):
                raise ValueError(f"{name} has an unclosed quote in row {number}, which swallows the rows after it.")
