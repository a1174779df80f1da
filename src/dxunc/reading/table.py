"""Columns of cells, from a file or from Python, and the account of which rows are in use."""

import copy
import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dxunc import checks
from dxunc.checks import Floats
from dxunc.reading import cells, grades, results
from dxunc.reading.labels import Header, Mask, label_codes, label_key, name_rows
from dxunc.reading.origin import Dropped, Origin
from dxunc.reading.raw_table import RawTable
from dxunc.reading.results import Conventions
from dxunc.reading.sample import Sample
from dxunc.reading.unnamed import Unnamed
from dxunc.text.doubt import Doubt
from dxunc.text.wording import option

NO_VALUE, NO_LABEL = "with a missing value", "with no label"
SUMMARY, JOINED = "summary", "joined to another row of their id"


class DataTable:
    """The rows of a table that are still in use, and an account of those that are not."""

    def __init__(self, name: str, raw: RawTable, conventions: Conventions, origin: Origin | None = None) -> None:
        self.name, self._raw, self._origin = name, raw, origin or Origin(name, word=conventions.word)
        self._kept: NDArray[np.intp] | slice = slice(None)
        self._dropped = {reason: rows for reason, rows in raw.dropped.items() if len(rows)}
        self._places: dict[str, NDArray[np.intp]] = {}  # in `raw`, of the rows that were dropped here, by reason
        self._unnamed: tuple[object, list[Unnamed]] = None, []  # for these rows in use
        self._named = frozenset[str]()  # the columns whose cells were asked for
        self._notes = list(raw.notes)
        self._parsed: dict[int, tuple[list[str], str | None]] = {}
        self._conventions = replace(conventions, point_is_decimal=raw.point_is_decimal)
        texts = {cell: None for column in raw.first.values() for cell in column[:200] if isinstance(cell, str)}
        marks = cells.evidence(texts)
        if conventions.decimal is None and marks != {","} and (hit := next(filter(cells.is_damaged, texts), None)):
            self._conventions = replace(conventions, point_is_decimal=False)  # 88.071 may then be a damaged 8.8071
            self.note(f"The file holds cells such as {hit!r}: a spreadsheet may have damaged any of its numbers.")
        elif len(marks) == 1:
            self._conventions = replace(self._conventions, elsewhere=marks.pop())

    @property
    def columns(self) -> list[str]:
        """All the column names in the source."""
        return [name for name in self._raw.source_names or self._raw.header.names if name]

    def has(self, column: str) -> bool:
        return bool(self._raw.header.places(column))

    @property
    def rows(self) -> NDArray[Any]:
        """The source's numbers of the rows in use."""
        return self._raw.rows[self._kept]

    @property
    def word(self) -> str:
        """What messages call an element of `rows`."""
        return self._conventions.word

    def __len__(self) -> int:
        return len(self._raw.rows if isinstance(self._kept, slice) else self._kept)

    def heading(self, column: str) -> str:
        """The column's name as the source spells it."""
        return self._raw.header.names[self._raw.header.locate(self.name, column)]

    def _place(self, column: str) -> int:
        place = self._raw.header.locate(self.name, column)
        if place not in self._raw.cells:
            raise ValueError(f"The column {column!r} of {self.name} was not read. Name it among the columns.")
        self._named |= {self._raw.header.names[place]}
        return place

    def cells(self, column: str) -> NDArray[Any]:
        return self._raw.cells[self._place(column)][self._kept]

    def texts(self, column: str) -> list[str]:
        """The cells as trimmed text."""
        return [cells.text_of(cell) for cell in self.cells(column)]

    def first_rows(self) -> dict[str, NDArray[Any]]:
        """The cells of every column, read or not, in the first few thousand rows as far as they are in use.

        They serve hints about columns that were not named. A table of very many columns has only its first here.
        """
        kept = self._kept
        if not isinstance(kept, slice):
            kept = kept[: np.searchsorted(kept, min(map(len, self._raw.first.values()), default=0))]
        return {name: column[kept] for name, column in self._raw.first.items()}

    def others(self) -> dict[str, NDArray[Any]]:
        """The cells of the columns that were not read; none if the table is longer than `first_rows`."""
        read = {self._raw.header.names[place] for place in self._raw.cells}
        return {name: own for name, own in self.first_rows().items() if name not in read and len(own) == len(self)}

    def unnamed(self, every: bool = False) -> list[Unnamed]:
        """The columns that no option has named so far, or `every` one, for the checks. Only the first 40 are given."""
        if self._unnamed[0] is not self._kept:
            columns = itertools.islice(self.first_rows().items(), 40)
            self._unnamed = self._kept, [Unnamed(name, column) for name, column in columns if len(column)]
        return [own for own in self._unnamed[1] if every or own.name not in self._named]

    def last_cell(self, column: Unnamed) -> str:
        """The column's text in the table's last row; "" if that row is not in use, or its cells are not at hand."""
        in_use = isinstance(self._kept, slice) or len(self._raw.rows) - 1 in self._kept[-1:]
        return "".join(map(cells.text_of, self._raw.last.get(column.name, ()))) if in_use else ""

    def as_unnamed(self, column: str) -> Unnamed:
        """A column that an option did name, in the same form and over the same rows as those from `unnamed`."""
        return Unnamed(self.heading(column), self.cells(column)[: min(map(len, self.first_rows().values()), default=0)])

    def label_codes(self, column: str) -> tuple[NDArray[np.intp], NDArray[Any]]:
        """`labels` as indices into the distinct labels, and those labels."""
        # A missing code such as 0 is for results, and may be a real label.
        missing = [label_key(code) for code in self._conventions.missing if cells.read_number(code) is None]
        codes, keys = label_codes(self.cells(column), missing)
        if any(map(cells.is_error, keys)):
            raise ValueError(" ".join(filter(None, map(self._errors, self._raw.cells))))
        return codes, keys

    def _errors(self, place: int) -> str | None:
        """What to say of a spreadsheet's errors in a column."""
        column = self._raw.cells[place][self._kept]
        if column.dtype != object or not (errors := np.array([cells.is_error(cell) for cell in column], bool)).any():
            return None
        return results.spreadsheet_errors(
            self._raw.header.names[place], results.name_cells(column, self.rows, errors, self.word)
        )

    def labels(self, column: str) -> NDArray[Any]:
        """The cells as labels that compare whatever their case, spacing or number format; "" if missing."""
        codes, keys = self.label_codes(column)
        return keys[codes]

    def value_labels(self, column: str) -> dict[str, str]:
        """The text that a statistics package holds for each code. Several codes may share one."""
        return self._raw.value_labels.get(self._place(column), {})

    def aliases(self, column: str) -> dict[str, str]:
        """A code for each of `value_labels`."""
        return {text: code for code, text in self.value_labels(column).items()}

    def choices(self, column: str) -> list[str]:
        """The distinct labels, as a user would name them."""
        spelling = dict(zip(self.labels(column), self.texts(column), strict=True))
        return sorted({self.value_labels(column).get(key, text) for key, text in spelling.items() if key})

    def results(self, column: str, missing: bool = True) -> Sample:
        """The cells as numbers with their censoring; NaN where missing.

        With `missing=False` the column holds something else than results, such as ages or counts, so that the
        numbers that stand for a missing or censored result do not apply to it.
        """
        conventions, place = self._conventions, self._place(column)
        if not missing:
            codes = tuple(code for code in conventions.missing if not cells.is_number(str(code)))
            rules = {w: v for w, v in conventions.censored.items() if w not in cells.MISSING and not cells.is_number(w)}
            conventions = replace(conventions, missing=codes, censored=rules, order=(), labels=())
        column_cells = self.cells(column)
        if (
            conventions.order
            and (words := self._raw.value_labels.get(place))
            and {*words.values()} & {*conventions.order}
        ):
            column_cells = np.array([words.get(key, key) for key in self.labels(column)], object)
        sample, notes, unit = results.parse(self.heading(column), column_cells, self.rows, conventions)
        if missing and place in self._raw.merged and (again := np.isin(self.rows, self._raw.merged[place])).any():
            sample.values[again], sample.censored[again] = np.nan, 0
            notes.append(
                f"A merged cell of column {column!r} is one result, so {name_rows(self.rows[again])} add none."
            )
        self._parsed[place] = notes, unit
        return sample

    def unit(self, column: str) -> str | None:
        """The unit that `results` found in the column's cells."""
        return self._parsed.get(self._place(column), ([], None))[1]

    def numbers(self, column: str) -> Floats:
        """The cells as measured numbers; NaN where missing."""
        sample = self.results(column)
        if sample.censored.any():
            raise ValueError(
                f"Column {column!r} has censored results in {name_rows(self.rows[sample.censored != 0], self.word)}, "
                f"and measured ones are needed here. Use a level within the measuring range ({option('where')})."
            )
        return sample.values

    def drop(self, which: Mask, reason: str) -> None:
        """Take rows out of use, for a reason that `notes` reports."""
        if which.any():
            rows = self.rows[which]
            places = np.flatnonzero(which) if isinstance(self._kept, slice) else self._kept[which]
            self._places = self._places | {reason: np.r_[self._places.get(reason, places[:0]), places]}
            if reason in self._dropped:
                rows = np.concatenate([self._dropped[reason], rows])
            self._dropped[reason] = np.sort(rows) if rows.dtype.kind == "i" else rows
            self._kept = np.flatnonzero(~which) if isinstance(self._kept, slice) else self._kept[~which]

    def fill(self, column: str, new: NDArray[Any]) -> None:
        """Replace the cells of the rows in use."""
        place = self._place(column)
        self._raw.cells[place] = self._raw.cells[place].copy()
        self._raw.cells[place][self._kept] = new

    def copy(self) -> "DataTable":
        """The same table, from which rows can be dropped without changing this one."""
        twin = copy.copy(self)
        twin._dropped, twin._notes, twin._parsed = dict(self._dropped), list(self._notes), dict(self._parsed)
        return twin

    def with_rows_left_out(self) -> tuple["DataTable", Mask]:
        """The table with the patients who were filtered out or lack a result, and which of its rows are in use here."""
        whole, used = self.copy(), np.zeros(len(self._raw.rows), bool)
        no_patients = [self._places.get(reason, np.arange(0)) for reason in (SUMMARY, JOINED)]
        whole._kept, used[self._kept] = np.delete(np.arange(len(used)), np.concatenate(no_patients)), True
        return whole, used[whole._kept]

    def rows_dropped(self, reason: str) -> "DataTable":
        """The table of the rows that were dropped for a reason."""
        dropped = self.copy()
        dropped._kept = np.sort(self._places.get(reason, np.arange(0)))
        return dropped

    def with_columns(
        self, header: Header, columns: dict[int, NDArray[Any]], labels: dict[int, dict[str, str]], asked: Sequence[str]
    ) -> "DataTable":
        """A table of other columns for the rows in use, which carries on this one's account."""
        raw = RawTable(header, columns, self.rows, {}, self._dropped, self._notes, labels, asked=list(asked))
        table = DataTable(self.name, raw, self._conventions, self._origin)
        table._conventions = self._conventions
        return table

    def carry_down(self, column: str, once: bool = False) -> None:
        """Fill in a factor that is written only on the first of its rows.

        Most written cells must be followed by empty ones, and each must differ from the one before, unless all the
        runs are equally long. With `once` no label may come again, as the labels of two sorted groups do not.
        """
        place = self._place(column)
        if all(text not in ("", "nan") for text in map(cells.text_of, self._raw.cells[place][:20])):
            return
        whole = self.with_rows_left_out()[0]
        written = whole.cells(column)
        codes, distinct = pd.factorize(written)
        starts = np.flatnonzero(np.array([*(cells.text_of(own) != "" for own in distinct), False])[codes])
        if len(starts) < 2 or starts[0] or np.mean((sizes := np.diff([*starts, len(codes)]))[:-1] > 1) < 0.75:
            return
        changes = np.diff(codes[starts]).all() or np.ptp(sizes) == 0
        if len(set(codes[starts])) == len(starts) if once else changes:
            new = self._raw.cells[place].copy()
            new[whole._kept] = np.repeat(written[starts], sizes)
            self._raw = replace(self._raw, cells=self._raw.cells | {place: new})
            self.note(f"The column {self.heading(column)!r} is written only where it changes, and was carried down.")

    def _among(self, rows: Sequence[Any]) -> Mask:
        return pd.Index(self.rows).isin(rows) if len(rows) else np.zeros(len(self), bool)

    def looks_like_summary(self) -> Mask:
        """Which rows in use look like summaries, though their numbers do not show them to be."""
        return self._among(self._raw.doubtful)

    def _leave_out(self, rows: NDArray[Any]) -> str:
        if self._origin.sha256 is None:
            return "drop it from the DataFrame"
        every = sorted({*rows.tolist(), *self._dropped.get(SUMMARY, np.arange(0)).tolist()})
        return f"leave it out with {option('summary_rows', ','.join(map(str, every)))}"

    def record_labels(self, diseased: Sequence[str], nondiseased: Sequence[str]) -> None:
        """Keep in `origin` which labels made the groups. A yes/no result may then be written in the same words."""
        own = tuple(tuple(map(grades.key_of, group)) for group in (diseased, nondiseased))
        self._conventions = replace(self._conventions, labels=own)
        self._origin = replace(self._origin, diseased=tuple(diseased), nondiseased=tuple(nondiseased))

    def note(self, note: str) -> None:
        self._notes.append(note)

    @property
    def origin(self) -> Origin:
        """The source, and the flow of its rows so far."""
        dropped = (Dropped(why, len(rows), name_rows(rows, self.word)) for why, rows in self._dropped.items())
        return replace(self._origin, rows_used=len(self), dropped=tuple(dropped))

    @property
    def notes(self) -> tuple[str, ...]:
        """How many rows are used, how many were dropped and why, and what was assumed.

        Bare arrays of which all was used need no account.
        """
        origin, notes = self.origin, [*self._notes, *(note for notes, _ in self._parsed.values() for note in notes)]
        if self._raw.hidden and len(hidden := self.rows[np.isin(self.rows, self._raw.hidden)]):
            notes.append(
                f"The sheet has hidden rows, and they were used: {name_rows(hidden)}. Delete any that are not data."
            )
        if len(possible := self.rows[self._among(self._raw.possible)]):
            notes.append(
                f"The last result equals the mean or the sum of those above, and was used. If it is no result, "
                f"{self._leave_out(possible)}."
            )
        if self.word == "position" and not origin.dropped:
            return tuple(notes)
        reasons = "; ".join(f"{step.rows:,} {step.reason} ({step.where})" for step in origin.dropped)
        count = origin.rows_read - len(self)
        return f"Used {len(self):,} rows of {origin.name}; dropped {count:,}{': ' * bool(count)}{reasons}.", *notes

    @property
    def warnings(self) -> tuple[str, ...]:
        """Whether rows in use may be summaries, or so much is missing that those in use may not stand for all."""
        found: list[str] = []
        if (doubtful := self.looks_like_summary()).any():
            rows = pd.unique(self.rows[doubtful])
            finding = f"In {self.name}, {name_rows(rows)} may hold a summary or a target, but counted as results."
            advice = f"If so, {self._leave_out(rows)}; if not, give {option('summary_rows', 'none')}."
            found.append(Doubt("summary", finding, advice))
        lost = sum(len(self._dropped.get(reason, ())) for reason in (NO_VALUE, NO_LABEL))
        if lost >= 3 and lost > 0.2 * (lost + len(self)):
            finding = f"{lost:,} of {lost + len(self):,} rows lack a result or a label, and were dropped."
            unlabelled = len(self._dropped.get(NO_LABEL, ())) > lost / 2
            found.append(
                Doubt("dropped", finding, "Check that the rest stand for all." if unlabelled else keep_censored())
            )
        elif lost and (word := next(filter(cells.is_beyond_range, self._conventions.missing), None)):
            finding = f"{word!r} is treated as missing, but it usually stands for a result beyond the measuring range."
            found.append(Doubt("dropped", finding, f"Keep those results with {option('censored')} instead."))
        return tuple(found)

    @property
    def _read(self) -> list[str]:
        return self._raw.asked or [self._raw.header.names[place] for place in self._raw.cells]

    def to_frame(self) -> pd.DataFrame:
        """The columns that were read, indexed by row number. Mostly numeric ones become floats, unless censored."""

        def column(name: str) -> Any:
            first = self.cells(name)[:200]
            plain = first.dtype.kind in "iuf" or sum(map(cells.is_number, first)) > sum(map(bool, first)) / 2
            return sample.values if plain and not (sample := self.results(name)).censored.any() else self.texts(name)

        return pd.DataFrame({name: column(name) for name in self._read}, index=pd.Index(self.rows, name="row"))

    def as_written(self) -> pd.DataFrame:
        """The same columns with their cells as they stand, to be read again."""
        return pd.DataFrame({name: self.cells(name) for name in self._read}, index=self.rows)

    def __repr__(self) -> str:
        return f"<DataTable of {checks.listing(self.columns)}. {' '.join(self.notes[:1])}>"


def keep_censored() -> str:
    """The advice on rows that were dropped as missing."""
    return f"Results beyond the measuring range are not missing: if there are any, keep them with {option('censored')}."
