"""Finding a table's header: far down, on two rows, or short of R's column of row names."""

import functools
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dxunc.reading import cells, layout_advice, source
from dxunc.reading.cells import text_of
from dxunc.reading.labels import Header, fold, remedy
from dxunc.reading.row_forms import NUMBER, WORD, Row, describe, filled

HEAD, DEEP = 200, 20_000
"""The header is looked for in the first rows, and if the named columns are not there, much further down."""


class Located(NamedTuple):
    """The rows that were looked at, the index among them of the header's last row, and what it names."""

    head: list[Row]
    at: int
    header: Header
    notes: list[str]


def _plain(name: str) -> str:
    return fold(re.sub(r"(?<=.)#\d+$", "", name))


def matches(row: Row, wanted: Sequence[str]) -> float:
    """How many of the wanted names the row holds. "Conc" counts a half for "Drug A Conc", which may span two rows."""
    if not wanted:
        return 0
    words, numeric = _words(tuple(wanted))
    texts = row if numeric else (cell for cell in row if isinstance(cell, str) and not cell[:1].isdigit())
    held = (hit for cell in texts if cell for hit in words.get(fold(text_of(cell)), ()))
    return sum(dict(sorted(held)).values())


@functools.lru_cache(2)
def _words(wanted: tuple[str, ...]) -> tuple[dict[str, list[tuple[int, float]]], bool]:
    """For each text of a cell, the wanted names that it matches and its weight; and whether any begins with a digit."""
    words: dict[str, list[tuple[int, float]]] = {}
    for index, name in enumerate(wanted):
        parts = fold(name).split()
        ends = {" ".join(parts[i:]): 0.5 for i in range(1, len(parts)) if not parts[i].isdigit()}
        for text, weight in (ends | {fold(name): 1.0, _plain(name): 1.0}).items():
            words.setdefault(text, []).append((index, weight))
    return words, any(text[:1].isdigit() for text in words)


def guess(head: Sequence[Row], wanted: Sequence[str]) -> int:
    """The index of the likeliest header.

    That is the first wide row among those with the most wanted names. If no row has any, it is the first row of
    words that is about as wide as the data.
    """
    scores = [matches(row, wanted) for row in head]
    widths = [len(filled(row)) for row in head]
    if best := max(scores):
        rows = [i for i, score in enumerate(scores) if score == best]
        widest = max(widths[i] for i in rows)
        return next(i for i in rows if widths[i] >= 0.75 * widest or (best > 1 and _has_results_below(head, i)))
    ranked = sorted(filter(None, widths)) or [0]
    typical = max(ranked[len(ranked) // 2], ranked[-5:][0])
    unnamed = [len(row) >= typical and not filled(row[:1]) for row in head]  # a first column of row names
    short = [
        len(row) == typical - 1 > 1 and not any(map(cells.is_number, row)) and names_rows(row, head[i + 1 : i + 9])
        for i, row in enumerate(head[:20])
    ]
    candidates = [
        i
        for i, width in enumerate(widths)
        if width and (width + unnamed[i] >= 0.75 * typical or short[i : i + 1] == [True])
    ]
    return next((i for i in candidates[:10] if is_worded(head[i], head[i + 1 : i + 9])), (candidates or [0])[0])


def is_worded(row: Row, below: Sequence[Row]) -> bool:
    """Whether a row may be a header. Any numbers in it must be years, or evenly spaced, unlike those below."""
    places = [i for i, cell in enumerate(row) if cells.is_number(cell)]
    if not places:
        return sum(cell in ("NA", "NaN") for cell in row) < 2
    numbers, next_ = (
        [cells.read_number(text_of(r[i])) or 0 for i in places if i < len(r)] for r in (row, *(below[:1] or [row]))
    )
    if all(1900 <= year <= 2100 for year in numbers) and len(set(numbers)) == len(numbers) > 1:
        return not any(1500 < number < 2500 for number in next_)
    even = [len(x) > 3 and x[0] != x[1] and np.allclose(np.diff(x), x[1] - x[0]) for x in (numbers, next_)]
    return even[0] and not even[1]


def _has_results_below(head: Sequence[Row], at: int) -> bool:
    return any(cells.is_result(cell) for row in head[at + 1 : at + 3] for cell in row)


def search(rows: Iterator[Row], wanted: Sequence[str]) -> list[Row]:
    """The first rows, up to some way past the one that holds all the wanted names if there is one."""
    head = list(itertools.islice(rows, HEAD if wanted else 5 * HEAD))
    if not wanted or any(matches(row, wanted) > len(wanted) - 1 for row in head):
        return head + list(itertools.islice(rows, HEAD if max(map(len, head), default=0) < 1000 else 0))
    endings = tuple({word for name in wanted for word in _plain(name).split()[-1:]})
    for row in itertools.islice(rows, min(DEEP, 100 * DEEP // max(1, *map(len, head), 1))):
        head.append(row)
        likely = any(isinstance(cell, str) and cell.strip().casefold().endswith(endings) for cell in row)
        if likely and matches(row, wanted) > len(wanted) - 1:
            return [*head, *itertools.islice(rows, HEAD)]
    return head


def best_score(head: Sequence[Row], wanted: Sequence[str]) -> float:
    """How well some rows from `search` hold the wanted names."""
    return max((matches(row, wanted) for row in _likely(head)), default=0)


def _likely(head: Sequence[Row]) -> list[Row]:
    """The rows from `search` that may be the header, with the others emptied."""
    return [row if i < 2 * HEAD or i >= len(head) - HEAD - 2 else () for i, row in enumerate(head)]


def find(name: str, rows: Iterator[Row], wanted: Sequence[str], header_row: int | None, commas: bool) -> Located:
    """The header. `commas` says that they part the cells, so that a decimal comma makes a row too long."""
    head = search(rows, wanted) if header_row is None else list(itertools.islice(rows, HEAD + header_row))
    if (widest := max(map(len, head), default=0)) > source.MOST_COLUMNS:
        raise source.too_large(name, f"has {widest:,} columns", f"{source.MOST_COLUMNS:,}")
    if not any(map(filled, head)):
        raise ValueError(f"{name} is empty. Give a table with a header row.")
    if header_row is not None and header_row > len(head):
        raise ValueError(f"header_row is {header_row}, but {name} has {len(head)} rows.")
    at = guess(_likely(head) if wanted else head, wanted) if header_row is None else header_row - 1
    if header_row is None and _is_data(head, at, wanted):
        at = guess(head[:HEAD], ())
    bare = all(map(cells.is_number, filled(head[at]))) and not is_worded(head[at], head[at + 1 : at + 2])
    if header_row is None and bare and not matches(head[at], wanted):
        raise ValueError(
            f"{name} starts with numbers in row {at + 1}. Add a header row that names the columns; in text, "
            "you may instead ask for 'column 1', 'column 2' and so on."
        )
    located = at_row(head, at, wanted, commas)
    located.header.advise = functools.partial(_advise, head, header_row)
    for column in wanted:
        try:
            located.header.locate(name, column)
        except ValueError as error:
            if located.header.places(column):
                raise
            raise ValueError(
                f"{error} (The header is row {located.at + 1}; {remedy('header_row')} chooses another.)"
            ) from None
    return located


def _is_data(head: list[Row], at: int, wanted: Sequence[str]) -> bool:
    """Whether a row that holds a wanted name is data: it has results like the next row's, and a header above it."""
    if not wanted or any(map(cells.is_number, wanted)) or is_worded(head[at], head[at + 1 : at + 2]):
        return False
    above = guess(head[:HEAD], ())
    rows = head[above : at + 2]
    forms = {tuple(describe(row, i)[1] for i in range(len(row))) for row in head[at : at + 2]}
    return above < at and len(forms) == 1 and len({len(filled(row)) for row in rows}) == 1


def _advise(head: list[Row], header_row: int | None, name: str) -> str:
    """The advice on a layout that would give the column. The header is sought anew, without the wanted names."""
    at = guess(head[:HEAD], ()) if header_row is None else header_row - 1
    body = [row for row in head[at + 1 :] if filled(row)]
    names = enumerate(map(text_of, head[at][:200]))
    return layout_advice.advice(
        {heading: [row[i] if i < len(row) else "" for row in body] for i, heading in names}, name
    )


def at_row(head: list[Row], at: int, wanted: Sequence[str], commas: bool) -> Located:
    """The header in this row, joined with the row above or below if the names stand on two."""
    names = [text_of(cell) for cell in head[at]]
    if names_rows(names, head[at + 1 : at + 1 + HEAD], commas):
        note = "The header is one name short, so the first column was taken for row names, as R writes them."
        return Located(head, at, Header(["", *names]), [note])
    single = Header(names)
    spans = _spans(head[at], head[at + 1]) if at + 1 < len(head) else []
    unclear = [
        column
        for column in wanted or filter(None, names)
        if len(single.places(column)) != 1 or single.places(column)[0] in spans
    ]
    for upper in (at, at - 1) if spans else (at - 1, at):
        if unclear and 0 <= upper < len(head) - 1 and _is_pair(head[upper], head[upper + 1]):
            double = _two_rows(head[upper], head[upper + 1])
            tells_apart = all(_plain(heading) == fold(heading) for heading in double.names)
            if all(map(double.places, wanted)) and (tells_apart or not all(map(single.places, wanted))):
                return Located(head, upper + 1, double, [f"The header stands on rows {upper + 1} and {upper + 2}."])
    return Located(head, at, single, [])


def _is_pair(upper: Row, lower: Row) -> bool:
    """Whether two rows could be one header: the lower holds words, or numbers the replicates as in 1, 2, 1, 2."""
    numbers = [text_of(cell) for cell in lower if cells.is_result(cell)]
    period = [str(replicate) for replicate in range(1, len(set(numbers)) + 1)]
    counts = len(period) > 1 and len(numbers) > len(period) and numbers == period * (len(numbers) // len(period))
    return min(len(filled(upper)), len(filled(lower))) > 1 and (
        not numbers or (counts and len(filled(upper)) < len(filled(lower)))
    )


def _is_unit(cell: object) -> bool:
    return bool(re.search(r"[/%\[(]", text_of(cell)))


def _spans(upper: Row, lower: Row) -> list[int]:
    """The columns of the upper row whose names reach over the blank cell beside them, above a row of further names."""
    if not _is_pair(upper, lower):
        return []
    above, below = ([bool(describe(row, i)[0]) for i in range(len(lower))] for row in (upper, lower))
    reaching = (i for i in range(len(lower) - 1) if above[i] and below[i] and not above[i + 1] and below[i + 1])
    return [i for i in reaching if _is_unit(lower[i + 1]) or not _is_unit(lower[i])]


def _two_rows(upper: Row, lower: Row) -> Header:
    """A header on two rows. A column takes its lower name if that is unique and not a unit, and else both names."""
    pairs = [(text_of(a), text_of(b)) for a, b in itertools.zip_longest(upper, lower)]
    tops = list(itertools.accumulate(pairs, lambda last, pair: (pair[0] or (last[0] if pair[1] else ""), pair[1])))
    lows = [fold(low) for _, low in pairs]
    if any(not top and lows.count(fold(low)) > 1 for top, low in tops if low):
        tops = pairs  # the upper names do not begin their spans, so it is open how far each reaches
    both = [top if fold(top) == fold(low) else f"{top} {low}".strip() for top, low in tops]
    names = [
        low if low and lows.count(fold(low)) == 1 and not _is_unit(low) else full
        for (_, low), full in zip(tops, both, strict=True)
    ]
    return Header(names, [(top, low, full) for (top, low), full in zip(tops, both, strict=True)])


def names_rows(names: Row, body: Sequence[Row], commas: bool = False) -> bool:
    """Whether every row has one cell more than the header, and begins with a name or a number of its own."""
    rows = list(itertools.takewhile(filled, body))
    if len(rows) < 2 or any(len(row) != len(names) + 1 for row in rows) or not all(filled(row[-1:]) for row in rows):
        return False
    first = [text_of(row[0]) for row in rows]
    counted = all(text.isdecimal() for text in first)
    if len(set(first)) < len(first) or not (counted or not any(map(cells.is_number, first))):
        return False
    digits = [all(text_of(row[i]).lstrip("-").isdecimal() for row in rows) for i in range(len(names) + 1)]
    return not (commas and any(map(all, itertools.pairwise(digits))))  # which could be the halves of 7,25


def metadata(body: Sequence[Row]) -> int:
    """How many rows under the header describe the columns: units, or sparse rows of an instrument's export."""
    rows = [row[:200] for row in body if filled(row)]
    typical = np.median([len(filled(row)) for row in rows] or [0])
    numeric = np.median([sum(map(cells.is_result, row)) for row in rows[:50]] or [0])

    def describes(index: int) -> bool:
        row = body[index]
        later = body[index + 1 :]
        words = [(i, text_of(cell)) for i, cell in enumerate(row) if filled([cell]) and not cells.is_result(cell)]
        form = describe(row, 0)[1]
        keyed = NUMBER in form and form == describe(later[0], 0)[1]
        if keyed or any(cells.is_beyond_range(word) or cells.is_error(word) for _, word in words):
            return False
        unique = [
            word.casefold() not in cells.MISSING
            and not any(text_of(other[i]) == word for other in later if i < len(other))
            for i, word in words
        ]
        sparse = typical >= 6 and len(filled(row)) < typical / 2 and not filled(row[:1]) and any(unique)
        # Under a column of names, a name and a word such as ND are a patient.
        named = form == WORD == describe(later[0], 0)[1]
        over_numbers = {word for i, word in words if any(describe(other, i)[1] == NUMBER for other in later[:5])}
        unit = len(over_numbers if named else words) > 1 or any(_is_unit(word) for _, word in words)
        return not filled(row) or sparse or (numeric > 0 and len(words) == len(filled(row)) and all(unique) and unit)

    return sum(1 for _ in itertools.takewhile(describes, range(min(10, len(body) // 2))))
