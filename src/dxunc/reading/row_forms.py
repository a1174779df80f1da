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
NUMBER, WORD = "0", "a"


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
    labelled: bool  # it has a label that other rows share, in a column that is read
    ordinary: bool  # it has an id; or a label or a date, and nothing sets it apart


class _Column:
    """A column's cells. Its kind is judged by the upper rows, since summaries stand lower."""

    def __init__(self, rows: Sequence[Row], index: int, whole: bool) -> None:
        upper = rows[: min(60, max(2, (len(rows) + 1) // 2))]
        self.cells = [describe(row, index) for row in (rows if whole else upper)]
        self.counts = Counter(text for text, _ in self.cells if text)
        texts = [text for text, _ in self.cells[: len(upper)] if text]
        forms = Counter(form for _, form in self.cells[: len(upper)] if form)
        self.full = len(texts) > 0.55 * len(upper)
        numbers = {text for text, form in self.cells[: len(upper)] if form == NUMBER}
        self.numeric = forms[NUMBER] > len(texts) / 2 or len(numbers) > 3 >= len(set(texts) - numbers)
        self.varied = len(numbers) > 3 or len(numbers) == len(texts) > 2
        integers = [int(text) for text in texts if text.isdecimal() and len(text) < 19]
        steps = {b - a for a, b in itertools.pairwise(integers)}
        self.running = len(integers) >= forms[NUMBER] and len(numbers) > 1 and (steps <= {0, 1} or len(steps) == 1)
        self.running &= len(numbers) > 2 or min(integers, default=2) <= 1
        self.forms = set(forms) - {WORD}
        self.coded = forms[WORD] < 0.45 * len(texts) and len(self.forms) <= 3  # ids, dates or numbers
        self.keys = self.coded and (not self.numeric or self.running or (index == 0 and len(integers) == forms[NUMBER]))
        self.repeats = len(self.counts) <= 0.67 * self.counts.total()
        runs = [len(list(own)) for _, own in itertools.groupby(self.cells)]
        self.in_blocks = runs.count(1) <= len(self.cells) / 2

    def is_key(self, at: int) -> bool:
        """Whether a cell has the form of the column's ids or dates, as "2024-03-12 rerun" has among dates."""
        text, form = self.cells[at]
        if form == NUMBER:
            return self.keys and NUMBER in self.forms and text.isdecimal()
        return self.keys and any(form.startswith(own) for own in self.forms - {NUMBER})

    def sets_apart(self, at: int) -> bool:
        """Whether a cell is empty in a full column, or holds a word where the others hold something else."""
        text, form = self.cells[at]
        if form in ("", NUMBER) or self.is_key(at):
            return not form and self.full
        alone = self.cells[max(at - 1, 0) : at + 2].count(self.cells[at]) == 1
        rare = self.repeats and (self.counts[text] == 1 or (self.in_blocks and alone))
        return self.coded or rare or bool(named_by(text)) or (not self.full and self.counts[text] == 1)


class Profile:
    """Some whole rows, with the `measures` and the `groups` (columns of labels) among the columns that are `read`."""

    def __init__(self, rows: Sequence[Row], read: Iterable[int]) -> None:
        read = list(itertools.islice(read, 12))
        kinds = {i: _Column(rows, i, whole=False) for i in read}
        numeric = [i for i in read if kinds[i].numeric]
        varied = [i for i in numeric if kinds[i].varied and not kinds[i].running]
        self.measures = varied or [i for i in numeric if not kinds[i].running][:1] or numeric[:1]
        self._leading = [i for i in range(min(4, max(map(len, rows)))) if i not in self.measures]
        self._columns = {i: _Column(rows, i, whole=True) for i in {*self._leading, *read} - {*self.measures}}
        self.groups = [i for i in read if i in self._columns and self._columns[i].repeats and self._columns[i].full]
        self.looks = [self._look(row, at) for at, row in enumerate(rows)]

    def _look(self, row: Row, at: int) -> Look:
        apart: list[tuple[bool, str, int]] = []
        dated = has_id = False
        for index in self._leading:
            column = self._columns[index]
            text, form = column.cells[at]
            if column.is_key(at):
                dated, has_id = True, has_id or (not column.repeats and not any(own[0] for own in apart))
            elif column.sets_apart(at):
                apart.append((column.coded and form != "", text, index))
        if 0 in self.measures and named_by(describe(row, 0)[0]):
            apart.append((True, describe(row, 0)[0], 0))
        misplaced, word, where = max(
            apart, key=lambda own: (bool(named_by(own[1])), own[0], own[1] != ""), default=_NONE
        )
        counts = [self._columns[i].counts[self._columns[i].cells[at][0]] for i in self.groups if i != where or not word]
        labelled = max(counts, default=0) > 1 and min(counts) > 0
        return Look(word, misplaced, has_id, labelled, has_id or (word is None and (labelled or dated)))


_NONE = (False, None, -1)
