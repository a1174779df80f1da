"""Finding a table's summary rows, and the remarks under it.

Each run of rows that closes the table or a block gets one number: the chance that patients' rows would look like
these and would also equal statistics of the rows above. The run is left out if that is below `_BEYOND_CHANCE`, and
the user is asked if it is below `_DOUBTFUL`. A row that equals no statistic is never left out, whatever it says, nor
is one that has a label.
"""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dxunc.reading import cells
from dxunc.reading.row_forms import NUMBER, WORD, Look, Row, RowForms, describe, filled
from dxunc.reading.summary_statistics import ColumnStatistics, named_by

Places = NDArray[np.intp]
FIRST, LAST = 5000, 40
"""So many of a table's first and last rows are needed whole."""

_BEYOND_CHANCE = 1e-4
_DOUBTFUL = 1e-2
# What counts against a run: a row like any patient's; unusual statistics; and no other block that closes as it does.
_ORDINARY = 100
_UNUSUAL = 30
_ALONE = 1000
_LONGEST = 24  # rows in a run of summaries
_LONGEST_UNMARKED = 8  # and in one without words
_MANY = 200_000  # a longer table's last rows are tried only if words set them apart
_MOST_LABELS = 6
_MOST_TRIES = 100  # of rows in the middle of a table that turn out to be no summaries


class FilledRows(NamedTuple):
    """The rows of a table that are not empty, each with its place from 0."""

    whole: Mapping[int, Row]  # by place: at least the first and the last rows of each part that is examined
    columns: Mapping[int, NDArray[Any]]  # all the cells of the columns that are read
    numbers: NDArray[Any]  # the rows' numbers in the source, which show the gaps between them


@dataclass
class SetApart:
    """The places of the rows that are left out, and of those that the user is asked about."""

    summaries: list[int] = field(default_factory=list)
    remarks: list[int] = field(default_factory=list)
    doubtful: list[int] = field(default_factory=list)  # they look like summaries

    def others(self, places: Places) -> Places:
        """The places that hold neither summaries nor remarks."""
        return places[~np.isin(places, self.summaries + self.remarks)]


class _Match(NamedTuple):
    """A row that equals a statistic of the rows above, and the chance that one more result would."""

    place: int
    statistic: str
    chance: float


class _Run(NamedTuple):
    """The places of the rows that close a block, and those of them that match."""

    places: list[int]
    matches: list[_Match]

    @property
    def chance(self) -> float:
        """The chance that results would match so well, however their rows look."""
        return math.prod(match.chance for match in self.matches)


def examine(rows: FilledRows, places: Places, summaries: bool = True) -> SetApart:
    """Examine one table. With `summaries=False` every row with a number is a result."""
    findings = SetApart()
    if len(places) < 2:
        return findings
    table = _Examination(rows, places)
    findings.remarks = table.remarks(places)
    if summaries and len(rest := findings.others(places)) > 2:
        table.judge(list(table.runs(rest)), rest[-1], findings)
        findings.remarks += table.remarks(findings.others(places)) if findings.summaries else []
        findings.doubtful += sorted(table.lookalikes() - {*findings.summaries, *findings.doubtful})
    return findings


def _is_named(look: Look) -> bool:
    """Whether a row's word names a statistic. Among other words, Min, Max, SD and CV may be people or codes."""
    return bool(named_by(look.word)) and (look.misplaced or look.word not in ("min", "max", "sd", "cv"))


def _is_usual(run: _Run) -> bool:
    """Whether a run holds what people write under results: means, sums, or a mean with an SD or a CV."""
    held = {match.statistic for match in run.matches}
    return held in ({"mean"}, {"sum"}) or ("mean" in held and bool(held & {"SD", "CV"}))


def _rarity(look: Look) -> float:
    """Roughly the chance that a patient's row looks like this. Above 1, the look counts against a summary."""
    if look.ordinary:
        return _ORDINARY
    if look.labelled:
        return 0.03 if look.misplaced or _is_named(look) else 1
    return 1e-4 if _is_named(look) else 4e-4 if look.misplaced else 1 if look.word is None else 0.02


class _Examination:
    def __init__(self, rows: FilledRows, places: Places) -> None:
        complete = len(places) <= FIRST and all(place in rows.whole for place in places.tolist())
        seen = places.tolist() if complete else sorted({*places[:200].tolist(), *places[-LAST:].tolist()})
        self.rows = rows
        self.forms = RowForms([rows.whole.get(place, ()) for place in seen], rows.columns)
        self.looks: dict[int, Look] = dict(zip(seen, self.forms.looks, strict=True))
        self.words = Counter(look.word for look in self.looks.values())
        self.columns = {i: ColumnStatistics(rows.columns[i]) for i in self.forms.measures}

    def _has_number(self, place: int) -> bool:
        row = self.rows.whole.get(place, ())
        return any(describe(row, i)[1] == NUMBER for i in self.forms.measures or range(len(row)))

    def _has_label(self, place: int) -> bool:
        """Whether a row has a category that other rows share, in any column that is read."""
        row = self.rows.whole[place]
        for index, column in self.rows.columns.items():
            text = describe(row, index)[0]
            if text and text != self.looks[place].word and index not in self.columns:
                first = Counter(describe([cell], 0)[0] for cell in column[:200])
                if first[text] > 1 and len(first) <= _MOST_LABELS:
                    return True
        return False

    def remarks(self, places: Places) -> list[int]:
        """The last rows, if they hold words and no result."""
        last = range(len(places) - 1, max(0, len(places) - LAST), -1)
        return [int(places[at]) for at in itertools.takewhile(lambda at: self._is_remark(places, at), last)]

    def _is_remark(self, places: Places, at: int) -> bool:
        row = self.rows.whole.get(places[at], ())
        look = self.looks.get(places[at])
        back = min(at, 3)
        if not filled(row) or look is None or look.ordinary or look.labelled or self._has_number(places[at]):
            return False
        word, form = describe(filled(row), 0)
        results = (row[i] for i in self.forms.measures if i < len(row))
        if form in ("", NUMBER) or cells.is_error(filled(row)[0]) or any(map(cells.is_beyond_range, results)):
            return False
        after_gap = self.rows.numbers[places[at]] - self.rows.numbers[places[at - back]] > back
        width = len(self.rows.whole.get(places[0], row))
        # In a single column a gap is only a missing result, and a lone word may stand for one beyond the range.
        alone = len(filled(row)) == 1 and ((after_gap or " " in word) if width > 1 else (after_gap and " " in word))
        stated = bool(named_by(word)) or word.startswith(("#", "n=", "n ="))
        return bool(alone or stated or look.misplaced or len(row) != width or (after_gap and look.word is not None))

    def runs(self, places: Places) -> Iterator[_Run]:
        """The likeliest run in each stretch of rows that words set apart, and in the table's last rows."""
        apart = np.isin(
            places, [place for place, look in self.looks.items() if look.word is not None and not look.has_id]
        )
        stretches = np.flatnonzero(np.diff(np.r_[0, apart, 0])).reshape(-1, 2).tolist()
        # A last stretch may be followed by a few summaries whose words are unknown, so it joins the last rows.
        closing = stretches.pop()[0] if apart[-4:].any() else len(places)
        stretches.append([min(closing, len(places) - _LONGEST_UNMARKED * (len(places) <= _MANY)), len(places)])
        start = 0
        tries = 0
        is_result = np.ones(len(places), bool)
        for begin, end in stretches:
            if tries > _MOST_TRIES and end < len(places):
                continue
            cuts = range(max(begin, start + 2, end - _LONGEST), end)
            tried = (self._run(places[at:end], places[start:at], places[:at][is_result[:at]]) for at in cuts)
            run = min(filter(None, tried), key=self._rank, default=None)
            if run is not None and self._chance(run) < _DOUBTFUL:
                is_result[end - len(run.places) : end] = False
            else:
                tries += len(cuts)
            if run is not None and self._chance(run) < 1:
                start = end
            yield from filter(None, [run])

    def _chance(self, run: _Run, categories: Collection[str] = ()) -> float:
        """The chance that patients' rows would look and match as these do. `categories` are words that they use."""
        looks = [self.looks[match.place] for match in run.matches]
        rarities = [_ORDINARY if look.word in categories else _rarity(look) for look in looks]
        blanks = [rarity for rarity, look in zip(rarities, looks, strict=True) if look.word == "" and rarity < 1]
        return run.chance * math.prod(rarities) / math.prod(blanks[1:])  # several empty keys count as one

    def _rank(self, run: _Run) -> float:
        """Lower is likelier. A longer run must match much better, or it would take in the last patient."""
        plain = sum(not self.looks[place].word for place in run.places)
        return self._chance(run) * 10 ** len(run.places) * 100 ** (plain if plain < len(run.places) else 0)

    def _run(self, closing: Places, block: Places, above: Places) -> _Run | None:
        """The matches of the closing rows, each to another statistic. One with a word and no label needs none."""
        matches: dict[tuple[str, Any], _Match] = {}
        for place in filter(self._has_number, closing[::-1].tolist()):
            look = self.looks[place]
            if look.word is None and look.ordinary:  # a patient like any other
                return None
            chances = self._chances(place, block, above)
            # Rows with a word or a label may each give the mean of another set of rows. Plain ones may not.
            taken = () if look.word or look.labelled else [name for name, _ in matches]
            if free := {key: chance for key, chance in chances.items() if key not in matches and key[0] not in taken}:
                key = min(free, key=free.__getitem__)
                matches[key] = _Match(place, key[0], free[key])
            elif look.word is None or look.has_id or look.labelled:
                return None
        return _Run(closing.tolist(), sorted(matches.values())) if matches else None

    def _chances(self, place: int, block: Places, above: Places) -> dict[tuple[str, Any], float]:
        """By statistic and set of rows, the chance of each match that most of a row's numbers make.

        The sets are the block, all the rows above, and those of one label: the row's own, or any if it has none.
        """
        row = self.rows.whole[place]
        look = self.looks[place]
        sets: dict[Any, tuple[Places, int]] = {"block": (block, 1), "all": (above, 1)}
        for i in self.forms.groups[:3] if look.word is not None or look.labelled else ():
            column = self.rows.columns[i][above]
            labels = list(row[i : i + 1]) if look.labelled else list(dict.fromkeys(column[:FIRST]))
            sets |= {(i, label): (above[column == label], len(labels)) for label in labels if len(labels) <= 8}
        numbered = [i for i in self.columns if describe(row, i)[1] == NUMBER]
        best = {}
        for key, (members, rivals) in sets.items():
            if key != "block" and np.array_equal(members, block):
                continue
            chances = defaultdict(list)
            for i in numbered:
                for name, chance in self.columns[i].matches(row[i], members, named_by(look.word)).items():
                    chances[name].append(chance)
            for name, by_column in chances.items():
                if 2 * len(by_column) + look.misplaced > len(numbered):
                    ways = rivals * math.comb(len(numbered), len(by_column))
                    best[name, key] = min(1, ways * math.prod(sorted(by_column)[:3]))
        return best

    def judge(self, runs: list[_Run], last: int, findings: SetApart) -> None:
        """Add each run to the findings. Runs that begin alike, as under each of several blocks, count together."""
        categories = self._categories(runs)
        beginnings = [(self.looks[run.matches[0].place].word, run.matches[0].statistic) for run in runs]
        for run, (word, statistic) in zip(runs, beginnings, strict=True):
            places = [match.place for match in run.matches]
            in_middle = run.places[-1] != last
            if in_middle and word in categories:
                continue
            alike = [other for other, beginning in zip(runs, beginnings, strict=True) if beginning == (word, statistic)]
            named = any(_is_named(self.looks[place]) for place in places)
            chance = math.prod(self._chance(other, categories) for other in alike)
            chance *= (1 if named or _is_usual(run) else _UNUSUAL) * (_ALONE if in_middle and len(alike) == 1 else 1)
            by_arithmetic = math.prod(other.chance for other in alike) < 0.5 ** len(alike)
            may_go = (named or by_arithmetic) and not any(self.looks[place].ordinary for place in places)
            if chance < _BEYOND_CHANCE and may_go:
                for place in run.places:
                    if not self._has_number(place):
                        findings.remarks.append(place)
                    elif place in places and not self._has_label(place):
                        findings.summaries.append(place)
                    else:
                        findings.doubtful.append(place)
            elif chance < _DOUBTFUL:
                findings.doubtful += places

    def _categories(self, runs: list[_Run]) -> set[str]:
        """The words that stand on several rows, of which many match nothing, as SD does among CR, PR and PD."""
        matched = Counter[str | None]()
        for run in runs:
            for place, statistic, chance in run.matches:
                word = self.looks[place].word
                matched[word] += chance < 0.25 or run.chance < 0.01 or (bool(word) and statistic == "mean")
        repeated = {word: rows for word, rows in self.words.items() if word is not None and rows > 1}
        return {word for word, rows in repeated.items() if matched[word] < 0.75 * rows}

    def lookalikes(self) -> set[int]:
        """The rows without a label that look like summaries by their words, whatever their numbers."""
        few = sum(look.misplaced for look in self.looks.values()) <= max(4, len(self.looks) / 5)

        def resembles(place: int, look: Look) -> bool:
            if look.has_id or look.labelled or not look.word or not self._has_number(place):
                return False
            if _is_named(look):
                return look.misplaced or self.words[look.word] == 1
            return few and look.misplaced and describe(filled(self.rows.whole[place]), 0) == (look.word, WORD)

        return {place for place, look in self.looks.items() if resembles(place, look)}
