"""The one table among the rows of a sheet or text file, without its titles, summaries and neighbours."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from dxunc import checks
from dxunc.reading import blocks, cells, header
from dxunc.reading.blocks import Block
from dxunc.reading.labels import name_rows, remedy
from dxunc.reading.raw_table import RawTable, first_cells
from dxunc.reading.row_forms import NUMBER, Row, describe, filled
from dxunc.reading.summaries import FIRST, Places, examine


@dataclass(frozen=True)
class TableRequest:
    """What to take from a file. `columns` is None for all, and `summary_rows` is None to find them."""

    columns: Sequence[str] | None = None
    header_row: int | None = None
    section: int | Literal["all"] | None = None
    summary_rows: Sequence[int] | None = None
    transpose: bool = False

    @property
    def in_header(self) -> Sequence[str]:
        """The names that the file's own header row is known to hold."""
        return () if self.transpose else self.columns or ()


class Section(NamedTuple):
    """One of the tables that hold the wanted columns, with its title and the number of the row where it begins."""

    block: Block
    places: Places
    title: str
    number: int


def extract(name: str, rows: Iterable[Row], request: TableRequest, commas: bool = False, start: int = 1) -> RawTable:
    """Read the wanted columns from rows as they stand in the file, the first of which has the number `start`."""
    if request.transpose:
        return _transposed(name, rows, request)
    rest = iter(rows)
    located = header.find(name, rest, request.columns or (), request.header_row, commas)
    wanted = list(filter(None, located.header.names) if request.columns is None else request.columns)
    if not wanted:  # the column names alone are the same in every section
        return RawTable(located.header, {}, np.arange(0), notes=located.notes)
    scanned = blocks.scan(name, located, rest, wanted, start)
    layout = _Sections(scanned, located.head[: located.at], request)
    chosen = _choose(name, layout.sections, request.section)
    for section in layout.sections:
        if not any(section is picked for picked in chosen):
            layout.drop(section.block, section.places, "in other sections")
    kept = [(section.block, layout.results(name, section)) for section in chosen]
    first_block = chosen[0].block
    read = {
        place: np.concatenate([block.rows.columns[block.read[i]][places] for block, places in kept])
        for i, place in enumerate(first_block.read)
    }
    numbers = np.concatenate([block.rows.numbers[places] for block, places in kept])
    table = RawTable(first_block.header, read, numbers, notes=list(located.notes), asked=wanted)
    table.dropped = {reason: np.sort(left_out) for reason, left_out in layout.dropped.items()}
    table.doubtful = layout.doubtful
    table.remarks = _remarks([*located.head[: located.at], *(row for block in scanned for row in block.last_rows())])
    if all(block.header is first_block.header for block, _ in kept):  # or else the other columns may differ
        whole = (block.whole.get(place, ()) for block, places in kept for place in places[:FIRST].tolist())
        table.first = first_cells(table.header, list(itertools.takewhile(bool, itertools.islice(whole, FIRST))))
        last_block, places = kept[-1]
        table.last = first_cells(table.header, [last_block.whole.get(place, ()) for place in places[-1:]])
    return table


def _transposed(name: str, rows: Iterable[Row], request: TableRequest) -> RawTable:
    """The table whose names stand in the first column. Rows of a single cell are titles or remarks."""
    wide = [row for row in itertools.islice(rows, (request.header_row or 1) - 1, None) if len(filled(row)) > 1]
    columns = itertools.zip_longest(*wide, fillvalue="")
    table = extract(name, columns, replace(request, transpose=False, header_row=None))
    table.notes.append("Rows and columns were exchanged, so a row's number is that of its column in the source.")
    return table


class _Sections:
    """The sections of a file's blocks. What belongs to none of them goes into `dropped`."""

    def __init__(self, scanned: Sequence[Block], preamble: Sequence[Row], request: TableRequest) -> None:
        self.request = request
        self.dropped = defaultdict[str, list[int]](list, metadata=[], empty=[])  # row numbers, by reason
        self.sections: list[Section] = []
        self.doubtful: list[int] = []  # the numbers of the rows that are used, though they may be summaries
        self._openers = {describe(filled(row), 0)[0] for row in preamble[-20:] if filled(row)} - {""}
        above = [(number, row) for number, row in enumerate(preamble, 1) if filled(row)]
        self._title = (_text(above[0][1]), above[0][0]) if above else None
        if len(scanned) > 1 and len(above) > 1 and above[-1][0] == len(preamble):
            self._title = _text(above[-1][1]), above[-1][0]
        for block in scanned:
            last = block is scanned[-1]
            if block is not scanned[0]:
                self.dropped["metadata"].append(block.header_number)
            self.dropped["metadata"] += block.metadata
            end = block.rows.numbers[-1] if block.count else 0
            self.dropped["empty"] += [number for number in block.empty if number < end or not last]
            self._part(block, last)
        if not self.sections:
            self.sections = [Section(scanned[0], np.arange(0), "untitled", 1)]

    def drop(self, block: Block, places: Any, reason: str) -> None:
        self.dropped[reason] += block.rows.numbers[places].tolist()

    def _part(self, block: Block, last: bool) -> None:
        """Add the block's sections: it is parted at titles, and ends at the title of the next block."""
        numbers = block.rows.numbers
        starts = [place for place in block.breaks if block.starts_a_table(place, self._openers)]
        # Without a gap, a lone phrase is a title only if the first rows have one too.
        starts = [
            place
            for place in starts
            if starts[0] == 0 or numbers[place] - numbers[place - 1] > 1 or _shares_names(block, block.whole[place])
        ]
        end = block.count if last else self._end_before_title(block, starts)
        bounds = sorted({0, *(place for place in starts if place < end), end})
        for begin, stop in itertools.pairwise(bounds):
            titled = begin in starts
            places = np.arange(begin, stop)
            rows = [
                block.whole[place] for place in range(begin + titled, min(stop, begin + 50)) if place in block.whole
            ]
            ours = bool(self.sections) and self.sections[-1].block is block
            if titled and ours and _is_other_header(block, block.whole[begin], rows):
                self.drop(block, places, "in other tables")
            elif titled and not any(map(cells.is_result, itertools.chain(*rows))) and (ours or not rows):
                self.drop(block, places, "footer" if last and stop == end else "metadata")
                self._title = _text(block.whole[begin]), int(numbers[begin])
            elif titled and ours and self._closes(self.sections[-1], places):
                self.sections[-1] = self.sections[-1]._replace(places=np.r_[self.sections[-1].places, places[1:]])
                self.drop(block, places[:1], "footer")
            else:
                if titled:
                    self.drop(block, places[:1], "metadata")
                    self._title = _text(block.whole[begin]), int(numbers[begin])
                title, number = self._title or ("untitled", block.header_number)
                self.sections.append(Section(block, places[int(titled) :], title, number))
                self._title = None
        if end < block.count:
            self.drop(block, np.arange(end, block.count), "metadata")
            self._title = _text(block.whole[end]), int(numbers[end])

    def _end_before_title(self, block: Block, starts: Sequence[int]) -> int:
        """Where the rows begin that head the next block: they have no result, or begin as the file's title does."""
        end = block.count
        numbers = block.rows.numbers
        while end > max(0, block.count - 20) and (end - 1 in starts or self._may_head(block, end - 1)):
            end -= 1
        for place in range(end, block.count):  # a name and a word such as ND are still a patient, unless set off
            row = filled(block.whole[place])
            opens = describe(row, 0)[0] in self._openers or describe(row, 0)[0].endswith((":", "="))
            if opens or not place or numbers[place] - numbers[place - 1] > 1 or len(row) == 1 < len(block.header):
                return place
        return block.count

    def _may_head(self, block: Block, place: int) -> bool:
        if len(block.header) > 1:
            return block.starts_a_table(place, self._openers)
        row = filled(block.whole[place])
        return describe(row, 0)[1] not in ("", NUMBER) and not cells.is_beyond_range(row[0])

    def _closes(self, section: Section, places: Places) -> bool:
        """Whether the rows under a title are only the summaries of the section before it."""
        if len(places) > 24 or self.request.summary_rows == ():
            return False
        findings = examine(section.block.rows, np.r_[section.places, places[1:]])
        no_results = findings.summaries + findings.remarks + findings.doubtful
        return bool(findings.summaries) and bool(np.isin(places[1:], no_results).all())

    def results(self, name: str, section: Section) -> Places:
        """The section's places, without its summaries and remarks."""
        block = section.block
        places = section.places
        given = self.request.summary_rows
        numbers = block.rows.numbers
        stated = np.isin(numbers[places], given or ())
        self.drop(block, places[stated], "summary")
        places = places[~stated]
        findings = examine(block.rows, places, summaries=given is None)
        self.doubtful += numbers[findings.doubtful].tolist()
        self.drop(block, findings.summaries, "summary")
        self.drop(block, findings.remarks, "footer")
        places = findings.others(places)
        if len(overlong := np.intersect1d(places, block.overlong).astype(int) if block.overlong else ()):
            raise ValueError(
                f"{name} has more cells than column names in {name_rows(numbers[overlong])}. Quote numbers that hold "
                f"a decimal comma, name every column, or give the separator ({remedy('delimiter')})."
            )
        return places


def _text(row: Row) -> str:
    return " ".join(map(cells.text_of, filled(row)))


def _remarks(rows: Iterable[Row]) -> list[str]:
    """The rows of a few words and no number, which may explain a mark."""
    return [_text(row) for row in rows if len(filled(row)) <= 2 and " " in _text(row) and not cells.is_result(row[-1])]


def _shares_names(block: Block, row: Row) -> bool:
    return any(block.header.places(cells.text_of(cell)) for cell in row)


def _is_other_header(block: Block, row: Row, below: Sequence[Row]) -> bool:
    """Whether a row of words heads a table of other columns, and is not the title of more rows like the block's."""
    widths = [len(filled(lower)) for lower in below[:5]]
    if len(filled(row)) < 2 and below and not any(describe(below[0], i)[1] == NUMBER for i in range(len(below[0]))):
        return len(filled(below[0])) > 1 and _is_other_header(block, below[0], below[1:])  # under a title of its own
    if len(filled(row)) < 2 or not widths or max(widths) > len(filled(row)) + 1 or any(map(cells.is_result, row)):
        return False
    return _shares_names(block, row) or max(widths) == len(filled(row)) != len(filled(block.header.names))


def _choose(name: str, sections: list[Section], choice: int | str | None) -> list[Section]:
    """One of several stacked tables. They may hold different quantities, so they are pooled only on request."""
    if choice == "all" or (choice is None and len(sections) == 1):
        return sections
    if choice is not None:
        return [sections[checks.whole("section", choice, 1, len(sections)) - 1]]
    words = zip(*(section.title.split() for section in sections), strict=False)
    shared = [word[0] for word in itertools.takewhile(lambda spellings: len(set(spellings)) == 1, words)]
    common = len(" ".join(shared)) if min(len(section.title) for section in sections) > 30 else 0
    listed = (
        f"{n}: {section.title[common:].strip()[:30]!r} (row {section.number})" for n, section in enumerate(sections, 1)
    )
    raise ValueError(
        f"{name} stacks {len(sections)} tables: {checks.listing(listed, 4)}. Choose one ({remedy('section', 1)}); or, "
        f"if they hold the same quantity, pool them ({remedy('section', 'all')})."
    )
