"""One pass over the rows under a header, which keeps the wanted columns and parts the file where the header recurs."""

import functools
import itertools
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from dxunc.reading import cells, header, source, summaries
from dxunc.reading.header import Located
from dxunc.reading.labels import Header, fold
from dxunc.reading.row_forms import NUMBER, WORD, Row, describe, filled

_WHOLE_CELLS = 500_000  # in the first rows that are kept whole, of all the blocks together


class Block:
    """The rows under one header. Those that are not empty have places, from 0."""

    def __init__(self, name: str, names: Header, wanted: Sequence[str], header_number: int, first_number: int) -> None:
        self.header = names
        self.header_number = header_number
        self.first_number = first_number
        self.read = [names.locate(name, column) for column in wanted]
        self.columns: dict[int, list[Any]] = {index: [] for index in self.read}
        self.count = 0
        self.empty: list[int] = []  # row numbers
        self.metadata: list[int] = []  # row numbers
        self.overlong: list[int] = []  # places
        self.breaks: list[int] = []  # places of the rows that may be titles or other tables' headers
        self.whole: dict[int, Row] = {}

    @functools.cached_property
    def rows(self) -> summaries.FilledRows:
        """The rows of a block that is complete. The lists of its columns are let go, one by one."""
        arrays = {i: np.fromiter(self.columns.pop(i), object, self.count) for i in list(self.columns)}
        spanned = np.arange(self.count + len(self.empty))
        numbers = self.first_number + np.delete(spanned, np.array(self.empty, int) - self.first_number)
        return summaries.FilledRows(self.whole, arrays, numbers)

    def last_rows(self) -> list[Row]:
        return [self.whole[place] for place in range(max(0, self.count - summaries.LAST), self.count)]

    def is_header(self, row: Row, wanted: Sequence[str]) -> bool:
        """Whether a row names the wanted columns again."""
        texts = [cells.text_of(cell) for cell in row]
        in_place = all(i < len(texts) and i in self.header.places(texts[i]) for i in self.read)
        if not wanted or not (in_place or all(map(Header(texts).places, wanted))):
            return False
        if any(
            cells.is_result(text) and i in self.read and not self.header.places(text) for i, text in enumerate(texts)
        ):
            return False  # a patient whose label is also a column's name
        shared = sum(bool(self.header.places(text)) for text in texts)
        numeric = any(cells.is_result(cell) for column in self.columns.values() for cell in column[:20])
        return shared >= 2 or (numeric and not any(map(cells.is_result, row)))

    def starts_a_table(self, place: int, titles: set[str]) -> bool:
        """Whether a row is a title or a header. `titles` are the first words of the rows above the file's header."""
        row = self.whole[place]
        above = [self.whole[earlier] for earlier in range(min(place, 50))]
        described = [(i, *describe(row, i)) for i, cell in enumerate(row) if filled([cell])]
        others = [[describe(other, i) for other in above if len(filled(other)) > 1] for i, _, _ in described]
        if described[0][1] in titles and all(text != described[0][1] for text, _ in others[0][1:]):
            return True
        if len(self.header) > 1 and described[0][1].endswith((":", "=")) and described[0][2] == WORD:
            return True
        if len(self.header) < 2 or any(form in ("", NUMBER) for _, _, form in described):
            return False
        if any(cells.is_beyond_range(cell) or cells.is_error(cell) for cell in row):
            return False
        like = (
            text == other_text or form == other_form != WORD
            for (_, text, form), column in zip(described, others, strict=True)
            for other_text, other_form in column
        )
        return not any(like) and (not above or any(cells.is_result(cell) for other in above for cell in other))


def scan(name: str, located: Located, rest: Iterator[Row], wanted: Sequence[str], start: int) -> list[Block]:
    """The rows under the header, and under each repetition of it. The file's first row has the number `start`."""
    blocks: list[Block] = []
    ahead = iter(located.head[located.at + 1 :])
    spelled = _spelling(located.head[located.at])
    names = located.header
    number = located.at + start
    room = source.most_rows(len(wanted))
    while len(blocks) < source.MOST_TABLES:
        first = list(ahead)
        first += itertools.islice(rest, max(0, 20 - len(first)))
        body = itertools.takewhile(
            lambda row: _spelling(row[:3]) != spelled[:3], first[: 20 if blocks else header.HEAD]
        )
        skipped = header.metadata(list(body))
        blocks.append(block := Block(name, names, wanted, number, number + 1 + skipped))
        block.metadata = [number + 1 + i for i in range(skipped) if filled(first[i])]
        ahead = iter(first[skipped:])
        spare = _WHOLE_CELLS // max(len(names), 1) - sum(len(earlier.whole) for earlier in blocks)
        until = min(summaries.FIRST, max(spare, 60 if len(blocks) > 1 else header.HEAD))
        if (again := _fill(name, block, itertools.chain(ahead, rest), wanted, room, until)) is None:
            return blocks
        room = room - block.count
        number = block.first_number + block.count + len(block.empty)
        names = located.header if _spelling(again) == spelled else Header([cells.text_of(cell) for cell in again])
    raise source.too_large(name, f"repeats its header more than {source.MOST_TABLES:,} times")


def _spelling(row: Row) -> list[str]:
    return [fold(cells.text_of(cell)) for cell in row]


def _fill(name: str, block: Block, rows: Iterable[Row], wanted: Sequence[str], room: int, until: int) -> Row | None:
    """Add rows to the block until the header recurs, which is returned. This loop runs millions of times.

    The rows before the place `until` are kept whole, as are the last ones and those around a break.
    """
    width = len(block.header)
    count = 0
    gap = False
    takers = [(column.append, index) for index, column in block.columns.items()]
    spellings = {spelling for index in (0, *block.read[:2]) for spelling in block.header.spellings(index)}
    tail: deque[Row] = deque(maxlen=summaries.LAST + 30)
    whole = block.whole
    again = None
    for row in rows:
        if not (row and row[0] and row[0] != " ") and not filled(row):
            block.empty.append(block.first_number + count + len(block.empty))
            gap = True
            continue
        echoes = not spellings.isdisjoint(row)
        if (echoes or (gap and _has_no_number(row, block.read))) and block.is_header(row, wanted):
            again = row
            break
        if width > 1 and (gap or echoes or not any(row[1:3])) and _may_be_title(block, row, gap or echoes):
            block.breaks.append(count)
            whole.update(zip(range(count - len(tail), count), tail, strict=True))
            until = max(until, count + header.HEAD)
        gap = False
        tail.append(row)
        if count < until:
            whole[count] = row
        if len(row) != width:
            if filled(row[width:]):
                block.overlong.append(count)
            row = [*row, *[""] * (width - len(row))]
        for take, index in takers:
            take(row[index])
        count += 1
        if count > room:
            raise source.too_large(
                name, f"has more than {source.most_rows(len(wanted)):,} rows of {len(wanted)} columns"
            )
    whole.update(zip(range(count - len(tail), count), tail, strict=True))
    block.count = count
    return again


def _has_no_number(row: Row, columns: Sequence[int]) -> bool:
    """A quick look, which spares the careful one in a file with an empty line after every row."""
    return not any(cells.text_of(row[i])[:1].isdigit() for i in columns[:3] if i < len(row))


def _may_be_title(block: Block, row: Row, set_off: bool) -> bool:
    if len(block.breaks) >= source.MOST_TABLES:
        return False
    first, *others = filled(row)
    short = len(others) < 3 or _has_no_number(row, block.read)
    return (set_off or not others) and short and isinstance(first, str) and not first.replace(".", "").isdigit()
