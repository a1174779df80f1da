"""How a row compares in form with the rows above it, in any language."""

import functools
import itertools
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from dxunc.reading import cells
from dxunc.reading.labels import fold

Row = Sequence[Any]
NUMBER, WORD = "0", "a"
ALSO_NAMES = ("min", "max")
# These words only hasten a verdict that form and arithmetic would reach, or leave open, in another language.
_STATISTIC = re.compile(
    r"(grand |sub)?(total|sum|summe|gesamt|mean|average|avg|median|r?sd|std|stdev|% ?cv|cv ?%?|count|minimum|maximum"
    r"|min|max)( ?[:(].*| of .*| ?[-+±] ?\d.*)?|[-+±] ?\d ?sd?|n ?[=:]"
)


def filled(row: Row) -> list[Any]:
    return [cell for cell in row if cell is not None and (not isinstance(cell, str) or cell.strip())]


@functools.lru_cache(4096)
def _describe(text: str) -> tuple[str, str]:
    word = fold(text)
    if word in cells.MISSING and text != "Na":
        return "", ""
    if names_a_statistic(word):
        return word, WORD
    if cells.is_result(text):
        return word, NUMBER
    return word, re.sub(r"[^\W\d]+", WORD, re.sub(r"\d+", NUMBER, word)) if re.search(r"\d", word) else WORD


def describe(row: Row, column: int) -> tuple[str, str]:
    """A cell's text and form: "" if it is missing, NUMBER, WORD, or a pattern: 0-0-0 for a date, a0 for S12."""
    return _describe(cells.text_of(row[column])) if column < len(row) else ("", "")


def names_a_statistic(word: str) -> bool:
    return bool(_STATISTIC.fullmatch(word))


class _Column:
    """What a column holds in some rows."""

    def __init__(self, rows: Sequence[Row], index: int) -> None:
        described = [own for row in rows if (own := describe(row, index))[0]]
        texts, forms = [text for text, _ in described], [form for _, form in described]
        self.texts, self.forms = set(texts), set(forms)
        self.full = len(texts) >= 0.9 * len(rows)
        numbers = {text for text, form in described if form == NUMBER}
        mostly_undetected = len(numbers) > 3 >= len(self.texts - numbers)
        self.numeric = forms.count(NUMBER) > len(forms) / 2 or mostly_undetected
        whole = [int(text) for text in texts if text.isdecimal() and len(text) < 19]
        self.whole = len(whole) == len(texts)
        steps = {b - a for a, b in itertools.pairwise(whole)}
        self.running = self.whole and len(self.texts) > 2 and (steps <= {0, 1} or len(steps) == 1)
        few = len(self.texts) <= 0.67 * len(texts)
        self.coded = WORD not in self.forms and (len(self.texts) > 3 or not few)  # dates, ids and other numbers
        self.category = few and not self.coded

    def is_like(self, text: str, form: str) -> bool:
        """Whether a key has the form of these, as "2024-03-12 rerun" has among dates and "2s" has not among numbers."""
        if form == NUMBER:
            return NUMBER in self.forms and (cells.is_number(text) or not self.whole)
        return any(form.startswith(own) for own in self.forms - {NUMBER})


@dataclass
class Look:
    """The ways in which a row is like, or unlike, those above it."""

    keyed: bool = False  # its date or id has the form of theirs
    labelled: bool = False  # it belongs to one of their several groups
    wordy: bool = False  # it has a word where they have dates or ids
    new_word: str = ""  # it has a word where they repeat other words, or have numbers
    uneven: bool = False  # it lacks, or has in another form, a key or a label that they all have
    unusable: bool = False  # what it lacks is in a column that is read
    name: str = ""  # its word where they have any word, or nothing
    called: str = ""  # its word that is unlike theirs, if that names a statistic

    @property
    def odd(self) -> bool:
        return self.wordy or self.uneven or bool(self.new_word)

    @property
    def ordinary(self) -> bool:
        return self.keyed or self.labelled


class Profile:
    """The form of some rows of results. `read` are the columns in use, and `named` says that the user chose them."""

    def __init__(self, rows: Sequence[Row], read: Collection[int], named: bool) -> None:
        self.read = read
        width = min(12, max(map(len, rows)))
        self.columns = {i: _Column(rows, i) for i in sorted({*range(width), *itertools.islice(read, 12)})}
        numeric = [i for i, own in self.columns.items() if i in read and own.numeric and not own.running]
        self.measures = [i for i in numeric if not self.columns[i].category] or numeric
        leading = [i for i, own in self.columns.items() if own.full][:3]
        self.keys = [i for i in leading if self._is_key(i, i == leading[0], named)]
        grouping = (i for i, own in self.columns.items() if own.category and own.full and len(own.texts) > 1)
        self.groups = [i for i in grouping if i not in self.measures[:1]]

    def _is_key(self, index: int, first: bool, named: bool) -> bool:
        own = self.columns[index]
        if not own.coded or not own.numeric or own.running:
            return own.coded
        return first and own.whole and not (index in self.measures and (named or len(self.measures) == 1))

    def look(self, row: Row) -> Look:
        look, stranger = Look(), False
        for index, own in self.columns.items():
            text, form = describe(row, index)
            called = form != NUMBER and text not in own.texts and names_a_statistic(text)
            called &= text not in ALSO_NAMES or WORD not in own.forms
            if index in self.keys:
                like = own.is_like(text, form)
                look.wordy |= form == WORD and not look.keyed
                look.uneven |= not like
                look.keyed |= like and not look.odd and not own.category
            elif own.category and own.full and text not in own.texts and index not in self.measures:
                stranger |= index in self.groups
                look.uneven |= form not in own.forms
                look.unusable |= not text and index in self.read
                look.new_word = look.new_word or (text if form == WORD else "")
            elif index in self.measures and index not in self.groups:
                look.new_word = look.new_word or (text if called else "")
            else:
                look.labelled |= index in self.groups
                if not own.texts and form == WORD and index < min(self.measures, default=0):
                    look.new_word = look.new_word or text
                if not own.category and not own.numeric and form not in ("", NUMBER):
                    look.name = text if names_a_statistic(text) else look.name or text
                look.uneven |= own.full and not text and index < min(self.measures, default=0) and not own.numeric
                continue
            look.called = look.called or text * called
        look.labelled &= not stranger
        return look
