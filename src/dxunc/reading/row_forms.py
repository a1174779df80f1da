"""The form of cells and rows: which columns hold ids, labels or results, and which rows differ from the rest."""

import functools
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from dxunc.reading import cells
from dxunc.reading.labels import fold
from dxunc.reading.summary_statistics import named_by

Row = Sequence[Any]
NUMBER = "0"
WORD = "a"


def filled(row: Row) -> list[Any]:
    return [cell for cell in row if cell is not None and (not isinstance(cell, str) or cell.strip())]


@functools.lru_cache(4096)
def _describe(text: str) -> tuple[str, str]:
    if text.replace(".", "", 1).isdecimal():
        return text, NUMBER
    word = fold(text)
    if word in cells.MISSING and text != "Na":
        return "", ""
    if named_by(word):
        return word, WORD
    if cells.is_result(text):
        return word, NUMBER
    return word, re.sub(r"[^\W\d]+", WORD, re.sub(r"\d+", NUMBER, word)) if re.search(r"\d", word) else WORD


def describe(row: Row, column: int) -> tuple[str, str]:
    """A cell's text and form: "" if it is missing, NUMBER, WORD, or a pattern: 0-0-0 for a date, a0 for S12."""
    return _describe(cells.text_of(row[column])) if column < len(row) else ("", "")


class Look(NamedTuple):
    """How a row compares with the others in its table."""

    word: str | None  # what sets it apart in its first columns: a word, or "" for an empty cell
    misplaced: bool  # that word stands among ids, dates or numbers
    has_id: bool  # it has an id or a date of its own, in the form of the others'
    labelled: bool  # it has a label that other rows share, in a column that is read; or a patient's many details
    ordinary: bool  # it has an id; or a label or a date, and nothing sets it apart


class _ColumnForm:
    """What a column holds. That is judged by its upper rows, since summaries stand lower."""

    def __init__(self, rows: Sequence[Row], index: int) -> None:
        self._rows = rows
        self._index = index
        upper = [describe(row, index) for row in rows[: min(60, max(2, (len(rows) + 1) // 2))]]
        texts = [text for text, _ in upper if text]
        numbers = [text for text, form in upper if form == NUMBER]
        distinct = len(set(numbers))
        integers = [int(number) for number in numbers if number.isdecimal() and len(number) < 19]
        steps = {b - a for a, b in itertools.pairwise(integers)}
        counts_up = (steps <= {0, 1} or len(steps) == 1) and (
            distinct > 2 or (distinct == 2 and min(integers or [2]) < 2)
        )
        self.full = len(texts) > 0.55 * len(upper)
        self.running = len(integers) == len(numbers) and counts_up  # 1, 2, 3 or 1, 1, 2, 2
        # Most results may be a word such as ND.
        self.numeric = len(numbers) > len(texts) / 2 or distinct > 3 >= len(set(texts)) - distinct
        self.varied = distinct > 3 or (distinct > 2 and (len(texts) == distinct or not integers))
        self._forms = {form for _, form in upper} - {"", WORD}
        self.coded = sum(form == WORD for _, form in upper) < 0.45 * len(texts) and len(self._forms) <= 3
        self._keys = self.coded and (not self.numeric or self.running or (index == 0 and len(integers) == len(numbers)))

    @functools.cached_property
    def cells(self) -> list[tuple[str, str]]:
        return [describe(row, self._index) for row in self._rows]

    @functools.cached_property
    def counts(self) -> Counter[str]:
        return Counter(text for text, _ in self.cells if text)

    @functools.cached_property
    def repeats(self) -> bool:
        return len(self.counts) <= 0.67 * self.counts.total()

    @functools.cached_property
    def _rare_words(self) -> set[str]:
        """In a column of labels, the words that stand only once, or between blocks that each have one label."""
        if not self.repeats or max(self.counts.values(), default=0) < 3:
            return set()
        blocks = {text: len(list(run)) for (text, _), run in itertools.groupby(self.cells)}
        whole = {text for text, size in blocks.items() if size == self.counts[text] > 1}
        in_blocks = 2 * sum(blocks[text] for text in whole) >= len(self.cells)
        return {text for text, count in self.counts.items() if count == 1 or (in_blocks and text not in whole)}

    def is_key(self, at: int) -> bool:
        """Whether a cell has the form of the column's ids or dates, as "2024-03-12 rerun" has among dates."""
        text, form = self.cells[at]
        if form == NUMBER:
            return self._keys and NUMBER in self._forms and text.isdecimal()
        return self._keys and any(form.startswith(usual) for usual in self._forms - {NUMBER})

    def sets_apart(self, at: int) -> bool:
        """Whether a cell is empty in a full column, or holds a word where the others hold something else."""
        text, form = self.cells[at]
        if form in ("", NUMBER) or cells.is_beyond_range(text):
            return not form and self.full
        if self.coded:
            return form == WORD or self.counts[text] <= 3
        alone = self.counts[text] == 1 and not self.full
        return alone or text in self._rare_words or bool(named_by(text))


class RowForms:
    """Some whole rows, with the `measures` and the `groups` (columns of labels) among the columns that are `read`."""

    def __init__(self, rows: Sequence[Row], read: Iterable[int]) -> None:
        read = list(itertools.islice(read, 12))
        leading = range(min(4, max(map(len, rows))))
        self._columns = columns = {i: _ColumnForm(rows, i) for i in {*leading, *read}}
        numeric = [i for i in read if columns[i].numeric]
        self._results = results = [i for i in numeric if not columns[i].running]
        self.measures = [i for i in results if columns[i].varied] or results[:1] or numeric[:1]
        self.groups = [i for i in read if i not in self.measures and columns[i].repeats and columns[i].full]
        self._leading = [i for i in leading if i not in self.measures]
        self.looks = [self._look(row, at) for at, row in enumerate(rows)]

    def _look(self, row: Row, at: int) -> Look:
        words: dict[int, str] = {}  # by column, what sets the row apart
        keyed = has_id = False
        for index in self._leading:
            if (column := self._columns[index]).is_key(at):
                keyed = True
                has_id = has_id or not (column.repeats or any(map(self._misplaced, words.items())))
            # An empty cell among results says nothing: one group's column may be the longer.
            elif column.sets_apart(at) and (column.cells[at][0] or index not in self._results):
                words[index] = column.cells[at][0]
        if 0 in self.measures and named_by(word := describe(row, 0)[0]):  # the word stands among the results
            words[0] = word
        telling = max(
            words.items(),
            key=lambda cell: (bool(named_by(cell[1])), self._misplaced(cell), cell[1] != ""),
            default=None,
        )
        labels = [self._columns[i] for i in self.groups if not (telling and telling[1] and i == telling[0])]
        shared = [column.counts[column.cells[at][0]] for column in labels]
        labelled = max(shared, default=0) > 1 and min(shared) > 0
        if telling is None:
            return Look(None, False, has_id, labelled, keyed or labelled)
        details = sum(describe(row, i)[1] not in ("", NUMBER) for i in range(12))
        labelled |= details > 2 and not named_by(telling[1])
        return Look(telling[1], self._misplaced(telling), has_id, labelled, has_id)

    def _misplaced(self, cell: tuple[int, str]) -> bool:
        index, word = cell
        return self._columns[index].coded and word != ""
