"""Finding a table's summary rows, and the remarks under it.

A row is left out only where it closes the table or a block, and its numbers in the columns that are read are, beyond
chance, statistics of the rows above. The more a row looks like a patient's, the smaller that chance must be. A word
alone never drops a row: one that only looks like a summary is kept, and named among the `doubtful`.
"""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dxunc.reading import cells
from dxunc.reading.row_forms import NUMBER, Look, Profile, Row, describe, filled
from dxunc.reading.summary_statistics import TELLING, Statistics, floats, named_by, written

Places = NDArray[np.intp]
FIRST, LAST = 5000, 40
"""So many of a table's first and last rows are needed whole."""

_LONGEST, _LONGEST_UNMARKED = 24, 8  # rows in a run of summaries, with words and without
_MANY = 200_000  # in a longer table, only a last row with a word is tried
_ALSO_NAMES = ("min", "max")
_MOST_TRIES = 100  # of rows in the middle of a table that turn out to be no summaries
# The greatest chance of so good a match at which a run of rows is left out, by what sets its first row apart.
_NAMES_ITS_STATISTIC, _WORD_AMONG_IDS, _OTHER_SIGN, _NO_SIGN, _COMMON_WORD = 1.0, 0.5, 2e-3, 1e-4, 1e-6
_DOUBTFUL = 0.1  # and at which it is kept with a warning


class Rows(NamedTuple):
    """The rows of a table that are not empty, each with its place from 0."""

    whole: Mapping[int, Row]  # by place: at least the first and the last rows of each part that is examined
    columns: Mapping[int, NDArray[Any]]  # all the cells of the columns that are read
    numbers: NDArray[Any]  # the rows' numbers in the source, which show the gaps between them


@dataclass
class Findings:
    """The places of summaries and remarks; of results that look like summaries; and of a bare last one at the mean."""

    summaries: list[int] = field(default_factory=list)
    remarks: list[int] = field(default_factory=list)
    doubtful: list[int] = field(default_factory=list)
    possible: list[int] = field(default_factory=list)

    def others(self, places: Places) -> Places:
        """The places that hold neither summaries nor remarks."""
        return places[~np.isin(places, self.summaries + self.remarks)]


class _Run(NamedTuple):
    """Rows that equal statistics of those above, the chance that results would, and the limit on that chance."""

    places: list[int]
    chance: float
    limit: float
    following: list[int]  # all the rows from its first to the end of its block
    usual: bool  # whether it begins with a mean or a sum, the statistics that often stand alone


def examine(rows: Rows, places: Places, summaries: bool = True) -> Findings:
    """Examine one table. With `summaries=False` every row with a number is a result."""
    found = Findings()
    if len(places) >= 2:
        table = _Table(rows, places)
        found.remarks = table.remarks(places)
        if summaries and len(rest := found.others(places)) > 2:
            table.judge(list(table.runs(rest)), rest, found)
            found.remarks += table.remarks(found.others(places)) if found.summaries else []
    return found


class _Table:
    def __init__(self, rows: Rows, places: Places) -> None:
        self.rows, self.complete = rows, len(places) <= FIRST and all(own in rows.whole for own in places.tolist())
        seen = places.tolist() if self.complete else sorted({*places[:200].tolist(), *places[-LAST:].tolist()})
        self.profile = Profile([rows.whole.get(place, ()) for place in seen], rows.columns)
        self.looks: dict[int, Look] = dict(zip(seen, self.profile.looks, strict=True))
        first = [cell for i in self.profile.measures for cell in rows.columns[i][:100]]
        self.mark = "," if cells.evidence(first) == {","} else "."
        self._floats: dict[int, NDArray[Any]] = {}

    def _has_number(self, place: int) -> bool:
        row = self.rows.whole.get(place, ())
        return any(describe(row, i)[1] == NUMBER for i in self.profile.measures or range(len(row)))

    def remarks(self, places: Places) -> list[int]:
        """The last rows, if they hold words and no result."""
        last = range(len(places) - 1, max(0, len(places) - LAST), -1)
        return [int(places[at]) for at in itertools.takewhile(lambda at: self._is_remark(places, at), last)]

    def _is_remark(self, places: Places, at: int) -> bool:
        row, look, back = self.rows.whole.get(places[at], ()), self.looks.get(places[at]), min(at, 3)
        if not filled(row) or look is None or look.ordinary or look.labelled or self._has_number(places[at]):
            return False
        word, form = describe(filled(row), 0)
        results = (row[i] for i in self.profile.measures if i < len(row))
        if form in ("", NUMBER) or cells.is_error(filled(row)[0]) or any(map(cells.is_beyond_range, results)):
            return False
        after_gap = self.rows.numbers[places[at]] - self.rows.numbers[places[at - back]] > back
        width = len(self.rows.whole.get(places[0], row))
        # In a single column a gap is only a missing result, and a lone word may stand for one beyond the range.
        alone = len(filled(row)) == 1 and ((after_gap or " " in word) if width > 1 else (after_gap and " " in word))
        stated = bool(named_by(word)) or word.startswith(("#", "n=", "n ="))
        return bool(alone or stated or look.misplaced or len(row) != width or (after_gap and look.word is not None))

    def runs(self, places: Places) -> Iterator[_Run]:
        """The best match in each stretch of rows that a word sets apart, and in the rows that end the table."""
        looks = [self.looks.get(place) for place in (places if self.complete else places[-_LONGEST:]).tolist()]
        apart = [own is not None and own.word is not None and not own.has_id for own in looks]
        worded = sum(1 for _ in itertools.takewhile(bool, apart[: -_LONGEST - 1 : -1]))
        last = max(2, len(places) - max(worded, _LONGEST_UNMARKED if worded or len(places) <= _MANY else 0))
        while self.complete and last > 2 and apart[last] and apart[last - 1]:
            last -= 1
        edges = np.flatnonzero(np.diff([0, *apart[: last * self.complete], 0])).reshape(-1, 2).tolist()
        start, tries, taken = 0, 0, np.zeros(len(places), bool)
        for begin, end in [*edges, (last, len(places))]:
            cuts = range(max(begin, start + 2, end - _LONGEST), end) if tries < _MOST_TRIES or begin == last else ()
            found = (self._run(places[start:at], places[:at][~taken[:at]], places[at:end].tolist()) for at in cuts)
            if not (runs := [own for own in found if own]):
                tries += len(cuts)
                continue
            yield (run := next((own for own in runs if own.chance <= own.limit), min(runs, key=lambda own: own.chance)))
            start, taken[end - len(run.following) : end] = end, True

    def _run(self, block: Places, above: Places, following: list[int]) -> _Run | None:
        """How well these rows summarise their block, all the rows above, or a group of those."""
        known: dict[Any, Statistics | None] = {}
        first, numbered = self.looks[following[0]], list(filter(self._has_number, following))
        if numbered[:1] != following[:1] or not (opening := self._matches(following[0], block, above, known)):
            return None
        matches = [opening, *(self._matches(place, block, above, known) for place in numbered[1:])]
        if not first.misplaced and not named_by(first.word):  # it must not be the last result, lying near the mean
            usual = TELLING if first.word is None else (*TELLING, "min", "max", "median")
            matches[0] = {
                key: own
                for key, own in opening.items()
                if key[0] in usual and not any(key in later for later in matches[1:])
            }
        chosen: dict[int, tuple[str, Any]] = {}
        chance, limits = 1.0, []
        for place, own in zip(numbered, matches, strict=True):
            look = self.looks[place]
            named = {key: own[key] for key in own if key[0] in named_by(look.word)}
            free = {key: own[key] for key in own if key not in chosen.values()}
            if not (options := named or free or (own if look.word else {})):
                if look.word is None or not chosen:
                    return None
                continue
            chosen[place] = key = min(options, key=lambda key: (key[0] not in TELLING, options[key]))
            if key[0] in TELLING or look.word:  # it could have matched any of several, so a weak match counts nothing
                chance *= min(1, options[key] * (1 if named or len(numbered) == 1 else 5))
            sign = _OTHER_SIGN if look.word is not None else 0 if look.ordinary else _NO_SIGN
            limits.append(_NAMES_ITS_STATISTIC if named else _WORD_AMONG_IDS if look.misplaced else sign)
        statistics = [name for name, _ in chosen.values()]
        stated = limits[0] == _NAMES_ITS_STATISTIC and (first.misplaced or first.word not in _ALSO_NAMES)
        if not (stated or set(TELLING).intersection(statistics)):
            return None
        has_id = any(self.looks[place].has_id for place in chosen)
        return _Run(list(chosen), chance, 0 if has_id else max(limits), following, statistics[0] in ("mean", "sum"))

    def _matches(self, place: int, block: Places, above: Places, known: dict[Any, Any]) -> dict[tuple[str, Any], float]:
        """By statistic and set of rows, the chance of each match that at least half of a row's numbers make."""
        row, look = self.rows.whole[place], self.looks[place]
        numbers = {i: own for i in self.profile.measures if i < len(row) and (own := written(row[i], self.mark))}
        sets: dict[Any, tuple[Places, int]] = {"block": (block, 1)} | (
            {"all": (above, 1)} if len(above) > len(block) else {}
        )
        for i in self.profile.groups[:3] if look.word is not None or look.labelled else ():
            codes = self.rows.columns[i][above]
            labels = list(row[i : i + 1]) if look.labelled else list(dict.fromkeys(codes[:FIRST]))
            sets |= {(i, own): (above[codes == own], len(labels)) for own in labels if len(labels) <= 8}
        found: dict[tuple[str, Any], float] = {}
        for key, (members, rivals) in sets.items():
            if key != "block" and np.array_equal(members, block):
                continue
            chances = defaultdict(list)
            for column, number in numbers.items():
                if (column, key) not in known:
                    known[column, key] = self._statistics(column, members)
                for name, chance in known[column, key].matches(number).items() if known[column, key] else ():
                    chances[name].append(chance)
            enough = {name: sorted(own)[:3] for name, own in chances.items() if 2 * len(own) >= len(numbers)}
            found |= {(name, key): min(1, rivals * math.prod(own)) for name, own in enough.items()}
        return found

    def _statistics(self, column: int, places: Places) -> Statistics | None:
        if column not in self._floats:
            self._floats[column] = floats(self.rows.columns[column], self.mark)
        values = self._floats[column][places]
        if len(values := values[~np.isnan(values)]) < 2:
            return None
        numbers = (written(cell, self.mark) for cell in self.rows.columns[column][places[-60:]])
        return Statistics(values, max((own.decimals for own in numbers if own), default=0))

    def judge(self, runs: list[_Run], places: Places, found: Findings) -> None:
        """Leave out the runs that are beyond chance. Those that begin with the same word are judged together."""
        words = Counter(look.word for look in self.looks.values())
        matched = Counter(self.looks[place].word for run in runs for place in run.places)
        for run in runs:
            first, closes = self.looks[run.places[0]], run.following[-1] == places[-1]
            common = first.word is not None and matched[first.word] < 0.75 * words[first.word]
            alike = [run] if common else [own for own in runs if self.looks[own.places[0]].word == first.word]
            chance, limit = math.prod(own.chance for own in alike), run.limit
            if common:
                limit = min(limit, _COMMON_WORD)
            elif len(alike) == 1 and not closes and len(run.places) == 1:
                limit = min(limit, _NO_SIGN)
            elif (len(alike) == 1 and not closes) or (first.labelled and len(alike) == len(run.places) == 1):
                limit = min(limit, _OTHER_SIGN)
            if chance <= limit:
                found.summaries += run.places
                for place in set(run.following) - set(run.places):
                    (found.doubtful if self._has_number(place) else found.remarks).append(place)
            elif not run.limit or common:
                found.doubtful += run.places if chance < _COMMON_WORD else []
            elif chance < (_DOUBTFUL if run.usual else _OTHER_SIGN) and (
                closes or len(alike) > 1 or run.limit == _NAMES_ITS_STATISTIC
            ):
                bare = len(run.places) == len(filled(self.rows.whole[run.places[0]])) == 1 and first.word is None
                (found.possible if bare else found.doubtful).extend(run.places)
        few = sum(look.misplaced for look in self.looks.values()) <= max(4, len(self.looks) / 5)
        for place in found.others(places if self.complete else np.intersect1d(places, list(self.looks))).tolist():
            look = self.looks[place]
            names, last = named_by(look.word), place == places[-1]
            named = names and (look.misplaced or (words[look.word] == 1 and look.word not in _ALSO_NAMES))
            resembles = (named and (look.misplaced or last or not look.labelled)) or (
                look.misplaced and few and not look.labelled
            )
            if resembles and not look.has_id and place not in found.doubtful and self._has_number(place):
                found.doubtful.append(place)
