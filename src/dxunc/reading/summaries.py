"""Finding a table's summary rows and remarks: at its end, under each of its groups, and at its top."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from dxunc.reading import cells, likeness
from dxunc.reading.labels import name_rows
from dxunc.reading.likeness import NUMBER, WORD, Profile, describe, filled
from dxunc.reading.verdicts import LONGEST_UNMARKED, Match, Places, Rows, Verdict, judge

FIRST, LAST = 5000, 40
"""So many of a table's first and last rows are needed whole."""

_LONGEST = 24  # rows in a run of summaries


@dataclass
class Findings:
    """The places of summaries, of remarks, and of rows that are open.

    Two kinds of result are in some doubt: a last one that is `possible`, and others whose key is `unlike` the rest.
    """

    summaries: list[int] = field(default_factory=list)
    remarks: list[int] = field(default_factory=list)
    open: list[int] = field(default_factory=list)
    possible: list[int] = field(default_factory=list)
    unlike: list[int] = field(default_factory=list)

    def question(self, name: str, rows: Rows) -> str:
        """What to say of the rows that are open."""
        numbers, start = rows.numbers[self.open], " ".join(map(cells.text_of, filled(rows.whole[self.open[0]])))
        return (
            f"In {name}, {name_rows(numbers)} (from {start[:40]!r}) could hold results, or summaries of the rows above."
        )

    def notes(self, rows: Rows) -> list[tuple[str, str]]:
        """What to say of the results that are in doubt, each time with their rows as an option lists them."""
        doubts = ((self.possible, "the mean or the sum of the rows above"), (self.unlike, "a word for a date or an id"))
        return [
            (f"Taken as results, though holding {what}: {name_rows(rows.numbers[places])}.", rows.listed(places))
            for places, what in doubts
            if places
        ]

    def others(self, places: Places) -> Places:
        """The places that hold neither summaries nor remarks."""
        return places[~np.isin(places, self.summaries + self.remarks)]


def examine(rows: Rows, places: Places, summaries: bool = True) -> Findings:
    """Examine one table. With `summaries=False` every row with a number is a result."""
    found = Findings()
    _remarks(rows, places, found)
    if summaries and len(found.others(places)) > 2:
        _at_end(rows, found.others(places), found)
        at_end = len(found.summaries)
        if len(places) <= FIRST:
            _between_groups(rows, found.others(places), found)
        if len(found.summaries) > at_end:
            found.open, found.possible = [], []
            _at_end(rows, found.others(places), found)
        _remarks(rows, found.others(places), found)
        _at_top(rows, found.others(places), found)
        _unlike(rows, found.others(places), found)
    return found


def _remarks(rows: Rows, places: Places, found: Findings) -> None:
    """The last rows, if they hold words and no result."""
    if len(places) < 2:
        return
    profile, end = rows.profile(places[: max(len(places) // 2, len(places) - LAST)]), len(places)
    while end > max(1, len(places) - LAST) and _is_remark(rows, places, end - 1, profile):
        end -= 1
    found.remarks += places[end:].tolist()


def _is_remark(rows: Rows, places: Places, at: int, profile: Profile) -> bool:
    row, back = rows.whole.get(places[at], ()), min(at, 3)
    if not filled(row) or rows.has_number(places[at], profile):
        return False
    index, first = next((i, cell) for i, cell in enumerate(row) if filled([cell]))
    look, (word, form), column = profile.look(row), describe(row, index), profile.columns.get(index)
    if look.ordinary or form in ("", NUMBER) or (column and word in column.texts) or cells.is_error(first):
        return False
    if any(cells.is_beyond_range(row[i]) for i in profile.measures if i < len(row)):
        return False
    after_gap = rows.numbers[places[at]] - rows.numbers[places[at - back]] > back
    width = len(rows.whole.get(places[0], row))
    # In a single column a gap is only a missing result, and a lone word may stand for one beyond the range.
    alone = len(filled(row)) == 1 and ((after_gap or " " in word) if width > 1 else (after_gap and " " in word))
    stated = look.called or word.startswith(("#", "n=", "n ="))
    return bool(alone or stated or look.wordy or len(row) != width or (after_gap and look.odd))


def _at_end(rows: Rows, places: Places, found: Findings) -> None:
    """The longest run of summaries that ends the rows."""
    for cut in range(max(2, len(places) - _LONGEST), len(places)):
        verdict, run, matches = judge(rows, places[:cut], places[cut:])
        if verdict is Verdict.RESULTS:
            continue
        if verdict is Verdict.POSSIBLE:
            found.possible += run
        elif verdict is Verdict.OPEN or (matches and _could_start_later(rows, places, cut, matches[0])):
            found.open += run
        else:
            profile, between = rows.profile(places[:cut]), (own for own in places[cut:].tolist() if own not in run)
            found.summaries += run
            found.remarks += [place for place in between if not profile.look(rows.whole.get(place, ())).ordinary]
        return


def _could_start_later(rows: Rows, places: Places, cut: int, first: Match) -> bool:
    """Whether the first rows of a run that only arithmetic marks may as well be the last results."""
    later = (judge(rows, places[:own], places[own:]) for own in range(cut + 1, len(places)))
    runs = [own.matches for own in later if own.verdict is Verdict.SUMMARY]
    return any(first.statistic != "mean" or not run or "mean" in [own.statistic for own in run] for run in runs)


def _at_top(rows: Rows, places: Places, found: Findings) -> None:
    """Summaries straight under the header, with words where the rows below have dates or ids."""
    if len(places) < 5:
        return
    profile = rows.profile(places[min(LONGEST_UNMARKED, len(places) // 2) :][:60])
    looks = [profile.look(rows.whole.get(place, ())) for place in places[:LONGEST_UNMARKED]]
    count = next((index for index, look in enumerate(looks) if not look.wordy), 0)
    if count and (own := judge(rows, places[count:][::-1], places[:count])).verdict is Verdict.SUMMARY:
        found.summaries += own.run


def _unlike(rows: Rows, places: Places, found: Findings) -> None:
    """A few rows with a word for a key and no label, such as a target among dated results."""
    if not 6 <= len(places) <= FIRST:
        return
    forms = [describe(rows.whole.get(place, ()), 0)[1] for place in places.tolist()]
    worded = places[np.array(forms) == WORD]
    if 0 < len(worded) <= min(10, len(places) / 5):
        profile = rows.profile(np.setdiff1d(places, worded))
        looks = {place: profile.look(rows.whole[place]) for place in worded.tolist() if rows.has_number(place, profile)}
        found.unlike += [place for place, look in looks.items() if look.wordy and not look.labelled]


def _between_groups(rows: Rows, places: Places, found: Findings) -> None:
    """Summaries under each group of rows, which a word or a blank in the first columns sets apart."""
    table = [[describe(rows.whole.get(place, ()), i) for i in range(3)] for place in places.tolist()]
    start, at, tries = 0, 0, 0
    seen: list[set[str]] = [set(), set(), set()]
    while at < len(places) and tries < 100:
        length = max(_strangers(table, at, i, seen[i]) for i in range(3)) if at - start > 1 else 0
        if at + length == len(places) and not start:
            return
        tries += length
        for end in range(at + length, at, -1):
            verdict, run, _ = judge(rows, places[start:at], places[at:end])
            if verdict is Verdict.SUMMARY:
                found.summaries += run
                start, at, seen, tries = end, end, [set(), set(), set()], 0
                break
        else:
            for own, (text, _) in zip(seen, table[at], strict=True):
                own.add(text)
            at += 1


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
