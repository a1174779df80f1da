"""Whether some rows summarise the rows above them, by their form and by arithmetic together."""

import enum
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dxunc.checks import Floats
from dxunc.reading import arithmetic, cells, likeness
from dxunc.reading.arithmetic import TELLING, Statistics
from dxunc.reading.likeness import NUMBER, Profile, Row, describe

Places = NDArray[np.intp]
Group = tuple[int, Any]
"""The rows that have this label in this column."""

ALL: Group = (-1, None)
LONGEST_UNMARKED = 8
"""The most rows in a run of summaries that only arithmetic shows."""

_MANY = 5000  # above so many rows, arithmetic is not tried on one that looks like a result
# Limits on the chance that results would match the statistics so well: below the first they are taken for summaries,
# and below the others the question is open, for rows that look like results, that have no key, or have an odd one.
_SURE, _OPEN_ORDINARY, _OPEN_PLAIN, _OPEN_ODD = 1e-4, 1e-6, 1e-3, 0.2


class Verdict(enum.Enum):
    RESULTS = enum.auto()
    POSSIBLE = enum.auto()  # a last result that equals the mean or the sum, as some do
    OPEN = enum.auto()
    UNLIKE = enum.auto()  # by form alone
    SUMMARY = enum.auto()


class Match(NamedTuple):
    """A statistic that a row equals, of all the rows above or of its `group`, and the chance that a result would."""

    statistic: str
    group: Group
    chance: float


class Judgement(NamedTuple):
    """The verdict, the places of the rows with numbers that it is about, and their matches if only those show it."""

    verdict: Verdict = Verdict.RESULTS
    run: Sequence[int] = ()
    matches: Sequence[Match] = ()


class Rows:
    """The rows of a table that are not empty, each with its place from 0.

    Args:
        whole: Whole rows by their place: at least the first and the last of each part that is examined.
        columns: All the cells of the columns that are read.
        named: Whether the user chose those columns.
        numbers: The rows' numbers in the source, which show the gaps between them.
    """

    def __init__(
        self, whole: Mapping[int, Row], columns: Mapping[int, NDArray[Any]], named: bool, numbers: NDArray[Any]
    ) -> None:
        self.whole, self.columns, self.named, self.numbers = whole, columns, named, numbers
        first = [cell for column in list(columns.values())[:12] for cell in column[:100]]
        self.mark = "," if cells.evidence(first) == {","} else "."
        self._floats: dict[int, Floats] = {}
        self._counts: dict[str, int] = {}

    def listed(self, places: Sequence[int]) -> str:
        """The rows' numbers, as the option `summary_rows` takes them."""
        return ",".join(str(self.numbers[place]) for place in places)

    def profile(self, places: Places) -> Profile:
        chosen = places if len(places) <= 60 else [*places[:30], *places[-30:]]
        return Profile([self.whole[place] for place in chosen if place in self.whole], self.columns, self.named)

    def has_number(self, place: int, profile: Profile) -> bool:
        row = self.whole.get(place, ())
        return any(describe(row, i)[1] == NUMBER for i in profile.measures or profile.columns)

    def count(self, word: str) -> int:
        """How many rows hold the word in one of their first cells."""
        if word not in self._counts:
            self._counts[word] = sum(any(describe(row, i)[0] == word for i in range(4)) for row in self.whole.values())
        return max(1, self._counts[word])

    def statistics(self, column: int, places: Places) -> Statistics | None:
        if column not in self._floats:
            self._floats[column] = arithmetic.floats(self.columns[column], self.mark)
        values = self._floats[column][places]
        if len(values := values[~np.isnan(values)]) < 2:
            return None
        numbers = (arithmetic.written(cell, self.mark) for cell in self.columns[column][places[-60:]])
        return Statistics(values, max((own.decimals for own in numbers if own), default=0))


class _Candidates:
    """The rows with numbers among some that may summarise those `above`."""

    def __init__(self, rows: Rows, above: Places, rest: Places) -> None:
        self.rows, self.above, self.profile = rows, above, rows.profile(above)
        self.run = [place for place in rest.tolist() if rows.has_number(place, self.profile)]
        self.looks = [self.profile.look(rows.whole[place]) for place in self.run]
        self._known: dict[tuple[int, Group], Statistics | None] = {}

    def _groups(self, index: int) -> list[Group]:
        """The rows that a row may summarise: all, and its own group, or any group if it has a word of its own."""
        row, look, groups = self.rows.whole[self.run[index]], self.looks[index], [ALL]
        for column in self.profile.groups:
            if column not in self.rows.columns or column in self.profile.measures or column >= len(row):
                continue
            if look.labelled:
                groups.append((column, row[column]))
            elif look.odd and len(labels := dict.fromkeys(self.rows.columns[column][self.above[:_MANY]])) <= 8:
                groups += [(column, label) for label in labels]
        return groups

    def _statistics(self, column: int, group: Group) -> Statistics | None:
        if (column, group) not in self._known:
            members = self.above if group == ALL else self.above[self.rows.columns[group[0]][self.above] == group[1]]
            self._known[column, group] = self.rows.statistics(column, members)
        return self._known[column, group]

    def matches(self, index: int) -> list[Match]:
        """The statistics that at least half of a row's numbers equal, the most telling first."""
        row, look, found = self.rows.whole[self.run[index]], self.looks[index], []
        numbers = {i: arithmetic.written(row[i], self.rows.mark) for i in self.profile.measures if i < len(row)}
        present = {i: number for i, number in numbers.items() if number is not None}
        for group in self._groups(index):
            chances: dict[str, list[float]] = {}
            for column, number in present.items():
                statistics = self._statistics(column, group)
                for name, chance in (statistics.matches(number) if statistics else {}).items():
                    chances.setdefault(name, []).append(chance if name in TELLING else 0.05 if name == look.name else 1)
            found += [Match(name, group, min(own)) for name, own in chances.items() if 2 * len(own) >= len(present)]
        return sorted(found, key=lambda match: match.chance)

    def telling(self, index: int) -> Match | None:
        return next((own for own in self.matches(index) if own.statistic in TELLING), None)

    def is_marked(self, index: int) -> bool:
        """Whether a row is a summary by itself: two of its form, its word and its arithmetic say so."""
        look = self.looks[index]
        if look.labelled:
            matches = self.matches(index) if look.called or look.wordy else []
            return bool(matches) and (bool(look.called) or matches[0].chance < 0.05)
        if look.called:
            # Among other words, "Total" may be an analyte, which then stands on many rows.
            return (
                look.wordy or self.rows.count(look.called) == 1 or (len(self.above) > 2 and bool(self.matches(index)))
            )
        if look.keyed:
            return False
        if look.wordy:
            return bool(self.matches(index))
        hinted = likeness.names_a_statistic(look.name) and look.name not in likeness.ALSO_NAMES
        match = self.telling(index) if look.new_word or hinted or look.unusable else None
        return match is not None and (hinted or match.chance < (_OPEN_ODD if look.unusable else 0.01))

    def by_form(self) -> Verdict:
        """The verdict on rows that stand apart from those above, the first of them plainly."""
        first, indices = self.looks[0], range(len(self.run))
        if not (first.odd or (first.name and not first.ordinary)):
            return Verdict.RESULTS
        marked = [self.is_marked(i) for i in indices]
        if not (marked[0] or first.wordy):
            return Verdict.RESULTS
        backed = [marked[i] or bool(self.matches(i)) for i in indices]
        apart = [
            self._stands_apart(i, marked[i], backed[i] and (any(marked[i:]) or (marked[0] and all(backed))))
            for i in indices
        ]
        if all(apart) and any(marked) and 2 * sum(backed) >= len(backed) - 2 * (len(self.above) >= 4):
            return Verdict.SUMMARY
        if not first.wordy or len(self.above) < 4:
            return Verdict.RESULTS
        if all(apart):
            return Verdict.UNLIKE if len(self.run) <= min(3, len(self.above) / 2) else Verdict.OPEN
        doubtful = all(look.wordy for look in self.looks) and (first.called or self.telling(0))
        return Verdict.OPEN if doubtful else Verdict.RESULTS

    def _stands_apart(self, index: int, marked: bool, amid_summaries: bool) -> bool:
        look = self.looks[index]
        return marked or (not look.ordinary and bool(look.odd or look.name)) or (amid_summaries and not look.keyed)

    def _distinct_matches(self) -> list[Match]:
        """A statistic of its own for each row. Only a few rows with odd keys may go without, and not the first."""
        options = []
        for index, look in enumerate(self.looks):
            options.append(self.matches(index))
            if not options[-1] and (look.ordinary or not (look.odd or look.name) or not index):
                return []
        chosen: dict[int, Match] = {}
        for index in sorted(range(len(options)), key=lambda own: options[own][0].chance if options[own] else 1):
            taken = {own[:2] for own in chosen.values()}
            if match := next((own for own in options[index] if own[:2] not in taken), None):
                chosen[index] = match
        unmatched = [look for index, look in enumerate(self.looks) if index not in chosen]
        if 0 not in chosen or 2 * len(unmatched) > len(chosen) or not all(own.odd or own.name for own in unmatched):
            return []
        return [chosen[index] for index in sorted(chosen)]

    def by_arithmetic(self) -> Judgement:
        """The verdict on rows that each equal another statistic, by the chance that results would."""
        ordinary, odd = any(look.ordinary for look in self.looks), all(look.odd for look in self.looks)
        if not odd and (len(self.run) > LONGEST_UNMARKED or (ordinary and len(self.above) > _MANY)):
            return Judgement()
        if not (matches := self._distinct_matches()):
            return Judgement()
        # Each row could have matched any of several statistics, so that a weak match is no evidence.
        alone, first, name = len(self.run) == 1, matches[0], self.looks[0].name
        chance = first.chance if alone else math.prod(min(1, 5 * own.chance) for own in matches)
        named = bool(name) and len(matches) == len(self.run) and first.statistic in ("mean", name)
        usual = first.statistic in ("mean", "sum")  # the only statistics that often stand alone
        if ordinary:
            verdict = Verdict.OPEN if chance < _OPEN_ORDINARY else Verdict.RESULTS
        elif chance < (_OPEN_ODD if named or (odd and (usual or not alone)) else _OPEN_PLAIN):
            verdict = Verdict.SUMMARY if chance < _SURE else Verdict.OPEN
        else:
            noted = alone and usual and (named or chance < _OPEN_ODD)
            verdict = Verdict.POSSIBLE if noted else Verdict.RESULTS
        return Judgement(verdict, self.run, () if odd and first.statistic in TELLING else matches)


def judge(rows: Rows, above: Places, rest: Places) -> Judgement:
    """Whether the `rest`, from its first row to its last, summarises the rows `above`."""
    candidates = _Candidates(rows, above, rest)
    if not candidates.run or candidates.run[0] != rest[0]:
        return Judgement()
    first, looks = candidates.looks[0], candidates.looks
    again = [index for index, look in enumerate(looks) if look.new_word == first.new_word]
    if first.new_word and len(again) > 1 and not (first.called and all(map(candidates.telling, again))):
        return Judgement()  # a further group
    if first.ordinary and not first.odd and any(look.odd for look in looks):
        return Judgement()  # any summaries begin further down
    if (verdict := candidates.by_form()) is not Verdict.SUMMARY:
        found = candidates.by_arithmetic()
        if verdict is Verdict.RESULTS or found.verdict is Verdict.SUMMARY:
            return found
    return Judgement(verdict, candidates.run)
