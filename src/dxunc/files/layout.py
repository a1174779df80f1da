"""Finding the table among the rows of a sheet or text file: its header, and what is not data."""

import itertools
import re
from collections import Counter, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dxunc import checks
from dxunc.files import numbers, source
from dxunc.fitting.sample import fold, name_rows

Row = Sequence[Any]
HEAD = 200
"""The header is looked for in this many rows."""

_FOOTER = 40
_SUMMARY = re.compile(
    r"(grand |sub)?(total|sum|summe|gesamt|mean|average|avg|median|sd|std|stdev|cv|count|min|max|minimum|maximum)"
    r"( ?[:(].*| of .*)?|(source|notes?|n ?=|exported|generated|printed|created)\b.*|n ?=.*|#.*[a-z].*"
)


@dataclass
class RawTable:
    """The cells of the wanted columns, with the file's own row numbers."""

    header: list[str]
    cells: dict[str, NDArray[Any]]
    rows: NDArray[Any]
    sample: list[Row] = field(default_factory=list)  # the first rows, whole
    dropped: dict[str, list[int]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    aliases: dict[str, dict[str, str]] = field(default_factory=dict)  # value labels, by column
    point_is_decimal: bool = True
    sections: dict[int, str] = field(default_factory=dict)  # the titles of stacked tables, by row number


def filled(row: Row) -> list[Any]:
    return [cell for cell in row if cell is not None and (not isinstance(cell, str) or cell.strip())]


def text_of(cell: Any) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else "" if cell is None else str(cell).strip()


def matches(row: Row, wanted: Sequence[str]) -> int:
    """How many of the wanted names the row holds."""
    names = {fold(text_of(cell)) for cell in row}
    return sum(fold(name) in names for name in wanted)


def find_header(head: Sequence[Row], wanted: Sequence[str]) -> int:
    """The widest row with the most wanted names; without any, the first row of text about as wide as the data."""
    scores = [(matches(row, wanted), len(filled(row))) for row in head]
    if max(scores)[0]:
        return scores.index(max(scores))
    widths = sorted(width for _, width in scores if width) or [0]
    typical = widths[len(widths) // 2]
    unnamed = [len(row) >= typical and not filled(row[:1]) for row in head]  # a first column of row names
    candidates = [i for i, (_, width) in enumerate(scores) if width and width + unnamed[i] >= 0.75 * typical]
    return next((i for i in candidates[:10] if not any(map(numbers.is_number, head[i]))), (candidates or [0])[0])


def locate(name: str, header: Sequence[str], wanted: str) -> int:
    """The index of a column, whatever its letter case and spacing."""
    found = [index for index, own in enumerate(header) if fold(own) == fold(wanted)]
    if not found:
        raise ValueError(f"{name}: {checks.unknown('column', wanted, filter(None, header))}")
    if len(found) > 1:
        raise ValueError(
            f"{name} has the duplicate column name {wanted!r}, in {name_rows([i + 1 for i in found], 'column')}. "
            "Rename all but one."
        )
    return found[0]


def _metadata(body: Sequence[Row]) -> int:
    """How many rows under the header describe the columns: units, or sparse rows of an instrument's export."""
    rows = [row for row in body if filled(row)]
    typical = np.median([len(filled(row)) for row in rows] or [0])
    numeric = np.median([sum(map(numbers.is_number, row)) for row in rows] or [0])

    def describes(index: int) -> bool:
        row = body[index]
        words = [(i, text_of(c)) for i, c in enumerate(row) if filled([c]) and not numbers.is_number(c)]
        unique = [
            word.casefold() not in numbers.MISSING
            and not any(i < len(other) and text_of(other[i]) == word for other in body[index + 1 :])
            for i, word in words
        ]
        sparse = typical >= 6 and len(filled(row)) < typical / 2 and not filled(row[:1]) and any(unique)
        unit = len(words) > 1 or any(re.search(r"[/%\[(]", word) for _, word in words)
        return not filled(row) or sparse or (numeric > 0 and len(words) == len(filled(row)) and all(unique) and unit)

    return sum(1 for _ in itertools.takewhile(describes, range(min(10, len(body) // 2))))


def _is_title(row: Row, width: int) -> bool:
    """Whether a row after an empty one heads a further table: one phrase, alone in a wide row."""
    cells = filled(row)
    return width > 2 and len(cells) == 1 and bool(re.search(r"^#|[^\W\d] +\w", text_of(cells[0])))


def _is_footer(row: Row, width: int, usual: set[tuple[int, str]], after_gap: bool) -> bool:
    index, first = next((i, cell) for i, cell in enumerate(row) if filled([cell]))
    word = fold(first)
    if not isinstance(first, str) or numbers.is_number(first) or word in numbers.MISSING or (index, word) in usual:
        return False
    alone = len(filled(row)) == 1 and (after_gap or (width > 1 and " " in word))
    return alone or bool(_SUMMARY.fullmatch(word)) or (len(row) != width and not any(map(numbers.is_number, row)))


def _footers(tail: Sequence[tuple[int, Row]], width: int, earlier: Sequence[Row], read: Iterable[int]) -> list[int]:
    """The indices of the last rows, if they are totals or doubts."""
    seen = Counter((i, fold(cell)) for row in earlier for i, cell in enumerate(row) if isinstance(cell, str))
    usual = {key for key, count in seen.items() if count > 1}
    # In a column of names that is being read, such as a budget's inputs, "mean" is one more name.
    for column in read:
        words = [word for i, word in seen if i == column and word and not numbers.is_number(word)]
        if len(words) > max(2, 0.8 * len(earlier)):
            named = (row for _, row in tail if any(map(numbers.is_number, row)) and column < len(row))
            usual |= {(column, word) for row in named if "total" not in (word := fold(row[column]))}
    found: list[int] = []
    for position, (index, row) in reversed(list(enumerate(tail))):
        back = min(position, 3)
        after_gap = index - tail[position - back][0] > back
        if filled(row) and not _is_footer(row, width, usual, after_gap):
            break
        found.insert(0, index)
    return found


def extract(name: str, rows: Iterable[Row], wanted: Sequence[str] | None, header_row: int | None) -> RawTable:
    """Read the wanted columns (all, for None) from rows as they stand in the file."""
    rest = iter(rows)
    head = list(itertools.islice(rest, HEAD + (header_row or 0)))
    if not any(map(filled, head)):
        raise ValueError(f"{name} is empty. Give a table with a header row.")
    if header_row is not None and header_row > len(head):
        raise ValueError(f"header_row is {header_row}, but {name} has {len(head)} rows.")
    at = find_header(head, wanted or ()) if header_row is None else header_row - 1
    header = [text_of(cell) for cell in head[at]]
    if header_row is None and not matches(header, wanted or ()) and all(map(numbers.is_number, filled(header))):
        raise ValueError(f"{name} starts with numbers in row {at + 1}. Add a header row that names the columns.")
    try:
        picks = {own: locate(name, header, own) for own in (filter(None, header) if wanted is None else wanted)}
    except ValueError as error:
        raise ValueError(f"{error} (The header is row {at + 1}; --header-row chooses another.)") from None
    body = head[at + 1 :]
    skipped = _metadata(body)
    first, width = at + 2 + skipped, len(header)
    columns: list[list[Any]] = [[] for _ in picks]
    empty: list[int] = []
    overlong, repeats, titles, count = [], [], {}, 0
    tail: deque[tuple[int, Row]] = deque(maxlen=_FOOTER)
    takers = [(column.append, index) for column, index in zip(columns, picks.values(), strict=True)]
    most = min(source.MOST_ROWS, source.MOST_CELLS // max(len(picks), 1))
    for row in itertools.chain(body[skipped:], rest):
        if (row and row[0] and row[0] != " ") or filled(row):
            tail.append((count, row))
            if empty and empty[-1] == count - 1 and _is_title(row, width):
                titles[count] = text_of(filled(row)[0])
            elif titles and row == head[at]:
                repeats.append(count)
        else:
            empty.append(count)
        if len(row) != width:
            if filled(row[width:]):
                overlong.append(count)
            row = [*row, *[""] * (width - len(row))]
        for take, index in takers:
            take(row[index])
        count += 1
        if count > most:
            raise source.too_large(name, f"has more than {most:,} rows of {len(picks)} columns")
    kept = np.ones(count, bool)
    kept[empty] = False
    last, footer = tail[-1][0] if tail else 0, _footers(list(tail), width, body, picks.values())
    titles = {index: title for index, title in titles.items() if index not in footer}
    kept[[*footer, *titles, *repeats]] = False
    if overlong := [first + i for i in overlong if kept[i]]:
        raise ValueError(
            f"{name} has more cells than column names in {name_rows(overlong)}. Quote numbers that hold a "
            "decimal comma, or give the separator (--delimiter)."
        )
    dropped = {
        "metadata": [at + 2 + i for i in range(skipped) if filled(body[i])] + [first + i for i in (*titles, *repeats)],
        "empty": [first + i for i in empty if i < last],
        "footer": [first + i for i in footer],
    }
    cells = {own: np.array(column, object)[kept] for own, column in zip(picks, columns, strict=True)}
    top = next((text_of(filled(row)[0]) for row in head[:at] if filled(row)), "untitled")
    sections = {1: top} | {first + index: title for index, title in titles.items()}
    return RawTable(header, cells, first + np.flatnonzero(kept), list(body[skipped:]), dropped, sections=sections)
