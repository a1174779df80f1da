"""Telling a table's summary rows and remarks from its results, by their form and by arithmetic."""

import enum
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dxunc.checks import Floats
from dxunc.fitting.data import arithmetic, cells, likeness
from dxunc.fitting.data.arithmetic import TELLING, Statistics
from dxunc.fitting.data.likeness import NUMBER, WORD, Look, Profile, Row, describe, filled

Places = NDArray[np.intp]
FIRST, LAST = 5000, 40
"""So many of a table's first and last rows are examined whole."""

_LONGEST = 24  # rows in a run of summaries
_LONGEST_UNMARKED = 8  # and in one that only arithmetic shows
# Limits on the chance that results would match the statistics so well: below one they are taken for summaries, and
# below the others the question is open, for rows that look like results, that have no key, or that have an odd one.
_SURE, _OPEN_ORDINARY, _OPEN_PLAIN, _OPEN_ODD = 1e-4, 1e-6, 1e-3, 0.2


class Verdict(enum.Enum):
    RESULTS = enum.auto()
    POSSIBLE = enum.auto()  # a last result that equals the mean, as many do
    OPEN = enum.auto()
    UNLIKE = enum.auto()  # by form alone
    SUMMARY = enum.auto()


class Match(NamedTuple):
    statistic: str
    group: str
    chance: float


@dataclass
class Findings:
    """The places of summaries, of remarks, of rows that are open, and of a last result equal to the mean."""

    summaries: list[int] = field(default_factory=list)
    remarks: list[int] = field(default_factory=list)
    open: list[int] = field(default_factory=list)
    possible: list[int] = field(default_factory=list)


class Examiner:
    """The rows of a table that are not empty.

    Args:
        whole: Whole rows by their place: at least the `FIRST` and `LAST` of each part that is examined.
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

    def examine(self, places: Places, summaries: bool = True) -> Findings:
        """Examine one table. With `summaries=False` every row with a number is a result."""
        found = Findings()
        places = self._strip_remarks(places, found)
        if not summaries or len(places) < 3:
            return found
        if len(places) <= FIRST:
            self._between_groups(places, found)
            places = places[~np.isin(places, found.summaries)]
        self._at_end(places, found, (Verdict.SUMMARY, Verdict.UNLIKE))
        places = self._strip_remarks(places[~np.isin(places, found.summaries + found.remarks)], found)
        if len(places) > 2 and any(likeness.describe(self.whole[places[0]], i)[1] == WORD for i in range(3)):
            self._at_end(places[::-1], found, (Verdict.SUMMARY,))
        return found

    def _profile(self, above: Places) -> Profile:
        chosen = above if len(above) <= 60 else [*above[:30], *above[-30:]]
        return Profile([self.whole[place] for place in chosen if place in self.whole], self.columns, self.named)

    def _has_number(self, place: int, profile: Profile) -> bool:
        return any(describe(self.whole[place], i)[1] == NUMBER for i in profile.measures or profile.columns)

    def _strip_remarks(self, places: Places, found: Findings) -> Places:
        """Without the last rows that hold words and no result."""
        if len(places) < 2:
            return places
        profile, end = self._profile(places[: max(len(places) // 2, len(places) - LAST)]), len(places)
        while end > max(1, len(places) - LAST) and self._is_remark(places, end - 1, profile):
            end -= 1
        found.remarks += places[end:].tolist()
        return places[:end]

    def _is_remark(self, places: Places, at: int, profile: Profile) -> bool:
        row, back = self.whole.get(places[at], ()), min(at, 3)
        if not filled(row) or self._has_number(places[at], profile):
            return False
        index, first = next((i, cell) for i, cell in enumerate(row) if filled([cell]))
        look, (word, form), column = profile.look(row), describe(row, index), profile.columns.get(index)
        if look.ordinary or form in ("", NUMBER) or (column and word in column.texts) or cells.is_error(first):
            return False
        if any(cells.is_beyond_range(row[i]) for i in profile.measures if i < len(row)):
            return False
        after_gap = self.numbers[places[at]] - self.numbers[places[at - back]] > back
        width = len(self.whole[places[0]])
        alone = len(filled(row)) == 1 and (after_gap or (width > 1 and " " in word))
        stated = look.called or word.startswith(("#", "n=", "n ="))
        return bool(alone or stated or look.wordy or len(row) != width or (after_gap and look.odd))

    def _at_end(self, places: Places, found: Findings, accepted: Sequence[Verdict]) -> None:
        """The longest run of summaries that ends the rows."""
        for cut in range(max(2, len(places) - _LONGEST), len(places)):
            verdict, run, matches = self._judge(places[:cut], places[cut:])
            if verdict in accepted and matches and cut + 1 < len(places):
                # Only arithmetic marks the run's first row, which may as well be the last result.
                later, _, others = self._judge(places[: cut + 1], places[cut + 1 :])
                means = [own.statistic == "mean" for own in (matches[0], *others)]
                verdict = Verdict.OPEN if later is verdict and (not means[0] or any(means[1:])) else verdict
            if verdict in accepted:
                profile = self._profile(places[:cut])
                found.summaries += run
                others_left = (place for place in places[cut:].tolist() if place not in run)
                found.remarks += [place for place in others_left if not profile.look(self.whole[place]).ordinary]
                return
            if verdict in (Verdict.OPEN, Verdict.POSSIBLE) and Verdict.UNLIKE in accepted:
                (found.open if verdict is Verdict.OPEN else found.possible).extend(run)
                return

    def _between_groups(self, places: Places, found: Findings) -> None:
        """Summaries under each group of rows, which a word or a blank in the first columns sets apart."""
        table = [[describe(self.whole.get(place, ()), i) for i in range(3)] for place in places.tolist()]
        start, at, tries = 0, 0, 0
        seen: list[set[str]] = [set(), set(), set()]
        while at < len(places) and tries < 200:
            length = max(_strangers(table, at, i, seen[i]) for i in range(3)) if at - start > 1 else 0
            if at + length == len(places) and not start:
                return
            tries += length
            for end in range(at + length, at, -1):
                verdict, run, _ = self._judge(places[start:at], places[at:end])
                if verdict is Verdict.SUMMARY:
                    found.summaries += run
                    start, at, seen, tries = end, end, [set(), set(), set()], 0
                    break
            else:
                for own, (text, _) in zip(seen, table[at], strict=True):
                    own.add(text)
                at += 1

    def _judge(self, above: Places, rest: Places) -> tuple[Verdict, list[int], list[Match]]:
        """Whether rows summarise those above; which of them hold numbers; and their matches, if those decided."""
        profile = self._profile(above)
        run = [place for place in rest.tolist() if place in self.whole and self._has_number(place, profile)]
        if not run or run[0] != rest[0]:
            return Verdict.RESULTS, [], []
        looks = [profile.look(self.whole[place]) for place in run]
        first, matcher = looks[0], _Matcher(self, above, profile)
        if first.new_word and not first.called and [look.new_word for look in looks].count(first.new_word) > 1:
            return Verdict.RESULTS, [], []  # a further group
        marked = [
            (look.odd or not look.ordinary) and _is_marked(look, matcher, own)
            for look, own in zip(looks, run, strict=True)
        ]
        apart = all(
            own or (not look.ordinary and bool(look.odd or look.name)) for own, look in zip(marked, looks, strict=True)
        )
        if apart and (marked[0] or (first.wordy and any(marked))):
            return Verdict.SUMMARY, run, []
        verdict, matches = _by_arithmetic(looks, matcher, run)
        if verdict is not Verdict.SUMMARY and first.wordy and len(above) >= 4:
            if apart:
                return Verdict.UNLIKE if len(run) <= min(3, len(above) / 2) else Verdict.OPEN, run, []
            if all(look.wordy for look in looks) and (first.called or matcher.best(run[0], first, TELLING)):
                return Verdict.OPEN, run, []
        return verdict, run, matches

    def statistics(self, column: int, above: Places) -> Statistics | None:
        if column not in self._floats:
            self._floats[column] = arithmetic.floats(self.columns[column], self.mark)
        values = self._floats[column][above]
        if len(values := values[~np.isnan(values)]) < 2:
            return None
        numbers = (arithmetic.written(cell, self.mark) for cell in self.columns[column][above[-60:]])
        return Statistics(values, max((own.decimals for own in numbers if own), default=0))


def _strangers(table: Sequence[Sequence[tuple[str, str]]], at: int, column: int, seen: set[str]) -> int:
    """How many rows from this one have a word of their own, or a blank, where those above have keys or one label."""
    (last, form), (before, _) = table[at - 1][column], table[at - 2][column]
    if not last or (form == WORD and last != before and not likeness.names_a_statistic(table[at][column][0])):
        return 0
    for end in range(at, min(len(table), at + _LONGEST)):
        text, own = table[end][column]
        repeated = end + 1 < len(table) and text and table[end + 1][column][0] == text
        if text in seen or repeated or own == NUMBER or own == form != WORD:
            return end - at
    return min(len(table) - at, _LONGEST)


class _Matcher:
    """Rows against the statistics of those above them: of all, or of those in the row's own group."""

    def __init__(self, examiner: Examiner, above: Places, profile: Profile) -> None:
        self.examiner, self.above, self.profile = examiner, above, profile
        self._known: dict[tuple[int, str], Statistics | None] = {}

    def _statistics(self, column: int, row: Row, grouping: int | None) -> tuple[str, Statistics | None]:
        group = "" if grouping is None else f"{grouping} {row[grouping]}"
        if (column, group) not in self._known:
            above = self.above
            if grouping is not None:
                above = above[self.examiner.columns[grouping][above] == row[grouping]]
            self._known[column, group] = self.examiner.statistics(column, above)
        return group, self._known[column, group]

    def matches(self, place: int, look: Look) -> list[Match]:
        """The statistics that at least half of the row's numbers equal, the most telling first."""
        row, found = self.examiner.whole[place], []
        numbers = {i: arithmetic.written(row[i], self.examiner.mark) for i in self.profile.measures if i < len(row)}
        present = {i: number for i, number in numbers.items() if number is not None}
        groupings = [
            i for i in self.profile.groups if look.labelled and i in self.examiner.columns and i not in numbers
        ]
        for grouping in (None, *groupings):
            chances: dict[tuple[str, str], list[float]] = {}
            for column, number in present.items():
                group, statistics = self._statistics(column, row, grouping)
                for name, chance in (statistics.matches(number) if statistics else {}).items():
                    telling = name in TELLING
                    chances.setdefault((name, group), []).append(
                        0.05 if name == look.name else chance if telling else 1
                    )
            found += [Match(*key, min(own)) for key, own in chances.items() if 2 * len(own) >= len(present)]
        return sorted(found, key=lambda match: match.chance)

    def best(self, place: int, look: Look, among: Sequence[str] | None = None) -> Match | None:
        return next((own for own in self.matches(place, look) if among is None or own.statistic in among), None)


def _is_marked(look: Look, matcher: _Matcher, place: int) -> bool:
    """Whether a row is a summary by itself: two of its form, its word and its arithmetic say so."""
    if look.labelled:
        match = matcher.best(place, look) if look.called or look.wordy else None
        return match is not None and (look.called or match.chance < 0.05)
    if look.called or look.keyed:
        return look.called
    if look.wordy:
        return matcher.best(place, look) is not None
    hinted = likeness.names_a_statistic(look.name) and look.name not in ("min", "max")
    return bool(look.new_word or hinted or look.unusable) and matcher.best(place, look, TELLING) is not None


def _by_arithmetic(looks: Sequence[Look], matcher: _Matcher, run: Sequence[int]) -> tuple[Verdict, list[Match]]:
    """The verdict on rows that each equal another statistic, by the chance that results would."""
    ordinary = any(look.ordinary for look in looks)
    odd = all(look.odd for look in looks)
    if not odd and (len(run) > _LONGEST_UNMARKED or (ordinary and len(matcher.above) > FIRST)):
        return Verdict.RESULTS, []
    matches: list[Match] = []
    for place, look in zip(run, looks, strict=True):
        taken = {own[:2] for own in matches}
        match = next((own for own in matcher.matches(place, look) if own[:2] not in taken), None)
        if match is not None:
            matches.append(match)
        elif look.ordinary or not (look.odd or look.name) or not matches:
            return Verdict.RESULTS, []
    # Each row could have matched any of several statistics, so that a weak match is no evidence.
    chance = matches[0].chance if len(run) == 1 else math.prod(min(1, 5 * own.chance) for own in matches)
    if ordinary:
        return Verdict.OPEN if chance < _OPEN_ORDINARY else Verdict.RESULTS, matches
    if chance < _SURE:
        return Verdict.SUMMARY, matches
    mean = matches[0].statistic == "mean"
    named = looks[0].name and len(matches) == len(run) and (mean or matches[0].statistic == looks[0].name)
    if chance < (_OPEN_ODD if odd or named else _OPEN_PLAIN):
        return Verdict.OPEN, matches
    return Verdict.POSSIBLE if mean and len(run) == 1 and chance < _OPEN_ODD else Verdict.RESULTS, matches
