"""A table's columns, from a file or from Python, as labels or as results in the rows that are in use."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dxunc import checks
from dxunc.checks import Floats
from dxunc.reading import cells, comparators, grades, refusals, results, value_labels
from dxunc.reading.account import NO_VALUE as NO_VALUE
from dxunc.reading.account import RowsInUse
from dxunc.reading.conventions import Conventions
from dxunc.reading.labels import Header, label_codes, label_key
from dxunc.reading.origin import Origin
from dxunc.reading.raw_table import RawTable
from dxunc.reading.results import Reading
from dxunc.reading.sample import Sample
from dxunc.reading.unnamed import Unnamed
from dxunc.text.doubt import Doubt
from dxunc.text.stop import accepted_kinds, accepting
from dxunc.text.wording import option

MOST_RESULTS = 20_000_000
"""A frequency table is expanded to single results, so its counts may add up to only this many."""

_LOOKED_AT = 40  # of the columns that no option names


class DataTable(RowsInUse):
    """The columns that were read. The stops that were accepted when it was made stay so whenever it is used."""

    def __init__(self, name: str, raw: RawTable, conventions: Conventions, origin: Origin | None = None) -> None:
        super().__init__(name, raw, origin or Origin(name, word=conventions.word))
        self.accepted = accepted_kinds()
        self._unnamed: tuple[object, list[Unnamed]] = None, []  # with the rows in use that they were made for
        self._named = frozenset[str]()  # the columns whose cells were asked for
        self._readings: Mapping[int, Reading] = {}  # by place, the last of each column
        self._comparators = comparators.find(raw.first)
        self._conventions = replace(conventions, point_is_decimal=raw.point_is_decimal)
        texts = {cell: None for column in raw.first.values() for cell in column[:200] if isinstance(cell, str)}
        decimals = cells.settled_decimals(texts)
        damaged = next(filter(cells.is_damaged, texts), None)
        if damaged and conventions.decimal is None and decimals != {","}:
            self._conventions = replace(conventions, point_is_decimal=False)  # 88.071 may then be a damaged 8.8071
            self.note(f"The file holds cells such as {damaged!r}: a spreadsheet may have damaged any of its numbers.")
        elif len(decimals) == 1:
            self._conventions = replace(self._conventions, elsewhere=decimals.pop())

    @property
    def columns(self) -> list[str]:
        """All the column names in the source."""
        return [name for name in self._raw.source_names or self._raw.header.names if name]

    def has(self, column: str) -> bool:
        return bool(self._raw.header.places(column))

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

    def fill(self, column: str, new: NDArray[Any]) -> None:
        """Replace the cells of the rows in use."""
        place = self._place(column)
        cells = self._raw.cells[place]
        filled = cells.astype(cells.dtype if cells.dtype == new.dtype else object)
        filled[self._kept] = new
        self._raw = replace(self._raw, cells=self._raw.cells | {place: filled})

    def first_rows(self) -> dict[str, NDArray[Any]]:
        """The cells of every column, read or not, in the first few thousand rows as far as they are in use.

        They serve the checks on columns that were not named. A table of very many columns has only its first here.
        """
        kept = self._kept
        if not isinstance(kept, slice):
            kept = kept[: np.searchsorted(kept, min(map(len, self._raw.first.values()), default=0))]
        return {name: column[kept] for name, column in self._raw.first.items()}

    def unnamed(self, every: bool = False) -> list[Unnamed]:
        """The first columns that no option has named so far, or `every` one of the first, for the checks."""
        if self._unnamed[0] is not self._kept:
            columns = itertools.islice(self.first_rows().items(), _LOOKED_AT)
            self._unnamed = self._kept, [Unnamed(name, column) for name, column in columns if len(column)]
        return [column for column in self._unnamed[1] if every or column.name not in self._named]

    def last_cell(self, column: Unnamed) -> str:
        """The column's text in the table's last row; "" if that row is not in use, or its cells are not at hand."""
        in_use = isinstance(self._kept, slice) or len(self._raw.rows) - 1 in self._kept[-1:]
        return "".join(map(cells.text_of, self._raw.last.get(column.name, ()))) if in_use else ""

    def as_unnamed(self, column: str) -> Unnamed:
        """A column that an option did name, in the same form and over the same rows as those from `unnamed`."""
        return Unnamed(self.heading(column), self.cells(column)[: min(map(len, self.first_rows().values()), default=0)])

    def missing_codes(self, column: str, of_results: bool = True) -> set[str]:
        """The codes that the user named as missing in a column, as keys of labels."""
        return set(map(label_key, self._conventions.of_column(self.heading(column), of_results).missing))

    def label_codes(self, column: str) -> tuple[NDArray[np.intp], NDArray[Any]]:
        """`labels` as indices into the distinct labels, and those labels."""
        missing = self.missing_codes(column, of_results=False)
        missing |= {code for code, text in self.value_labels(column).items() if text in missing}
        codes, keys = label_codes(self.cells(column), missing)
        if any(map(cells.is_error, keys)):
            raise ValueError(" ".join(filter(None, map(self._errors, self._raw.cells))))
        return codes, keys

    def _errors(self, place: int) -> str | None:
        """What to say of a spreadsheet's errors in a column."""
        column = self._raw.cells[place][self._kept]
        if column.dtype != object or not (errors := np.array([cells.is_error(cell) for cell in column], bool)).any():
            return None
        where = results.name_cells(column, self.rows, errors, self.word)
        return refusals.spreadsheet_errors(self._raw.header.names[place], where)

    def labels(self, column: str) -> NDArray[Any]:
        """The cells as labels that compare whatever their case, spacing or number format; "" if missing."""
        codes, keys = self.label_codes(column)
        return keys[codes]

    def value_labels(self, column: str) -> dict[str, str]:
        """The text that a statistics package holds for each code, as keys of labels. Several codes may share one."""
        return {code: label_key(text) for code, text in self._raw.value_labels.get(self._place(column), {}).items()}

    def spelled_labels(self, column: str) -> NDArray[Any]:
        """The cells as a user would name them: by their value label, or as each is first spelled; "" if missing."""
        codes, keys = self.label_codes(column)
        present, firsts = np.unique(codes, return_index=True)
        spelling = keys.copy()
        texts = self.value_labels(column)
        for code, cell in zip(present, self.cells(column)[firsts], strict=True):
            spelling[code] = keys[code] and texts.get(keys[code], cells.text_of(cell))
        return spelling[codes]

    def choices(self, column: str) -> list[str]:
        """The distinct `spelled_labels`."""
        return sorted(set(self.spelled_labels(column)) - {""})

    def order(self, column: str) -> tuple[str, ...]:
        """The grades of a column from the lowest, as the user named them or an ordered Categorical states them."""
        return self._conventions.order or self._raw.orders.get(self._place(column), ())

    def results(self, column: str, missing: bool = True, fraction: bool = False) -> Sample:
        """The cells as numbers with their censoring; NaN where missing.

        With `missing=False` the column holds something else than results, such as ages or counts, so that the
        numbers that stand for a missing or censored result do not apply to it. With `fraction`, 5% is 0.05.
        """
        place = self._place(column)
        heading = self.heading(column)
        conventions = replace(self._conventions, order=self.order(column), fraction=fraction)
        conventions = conventions.of_column(heading, of_results=missing)
        written = self.cells(column)
        notes: list[str] = []
        with accepting(self.accepted):
            if missing:
                self.check_summaries()
                notes += self.check_comparators(column)
            if texts := self._raw.value_labels.get(place):
                written = value_labels.spelled_out(written, texts, conventions)
                notes += value_labels.check(heading, written, texts, conventions) if missing else []
            sample, reading = results.parse(heading, written, self.rows, conventions, self._raw.remarks)
        if missing and (again := self._among(self._raw.merged.get(place, ()))).any():
            sample.values[again] = np.nan
            sample.censored[again] = 0
            notes.append(
                f"A merged cell of column {column!r} is one result, so there is none in {self.name_rows(again)}."
            )
        self._readings = {**self._readings, place: reading._replace(notes=[*notes, *reading.notes])}
        return sample

    def unit(self, column: str) -> str | None:
        """The unit that `results` met in the column's cells."""
        return self._readings.get(self._place(column), Reading()).unit

    def n_coded(self, column: str) -> int:
        """How many of the column's numbers `results` took for codes of a missing result."""
        return self._readings.get(self._place(column), Reading()).n_coded

    def numbers(self, column: str) -> Floats:
        """The cells as measured numbers; NaN where missing."""
        sample = self.results(column)
        if sample.censored.any():
            raise ValueError(
                f"Column {column!r} has censored results in {self.name_rows(sample.censored != 0)}, "
                f"and measured ones are needed here. Use a level within the measuring range ({option('where')})."
            )
        return sample.values

    def counts(self, column: str) -> NDArray[np.int64]:
        """The counts of a frequency table."""
        counts = self.results(column, missing=False)
        bad = ~(counts.values >= 0) | (counts.values != np.floor(counts.values)) | (counts.censored != 0)
        if bad.any():
            where = results.name_cells(self.cells(column), self.rows, bad, self.word)
            raise ValueError(
                f"The counts in {self.heading(column)!r} must be whole numbers from 0, but hold {where}. Give numbers "
                "of patients, not shares or weights, and 0 where there is none."
            )
        if (total := counts.values.sum()) > MOST_RESULTS:
            raise ValueError(
                f"The counts in {self.heading(column)!r} add up to {total:,.0f}, past the limit of "
                f"{MOST_RESULTS:,} results. Check that this column holds the counts."
            )
        return counts.values.astype(np.int64)

    def check_comparators(self, column: str) -> list[Doubt]:
        """Stop if a column of < and > that no option names may belong to these results."""
        heading = self.heading(column)
        every_column = len(self._raw.cells) == len(self._raw.header)
        notes = []
        for signs in self._comparators:
            if signs.name != heading and (signs.owner == heading or not signs.is_sure):
                notes += signs.check(self.first_rows()[signs.name], heading, self.cells(column), every_column)
        return notes

    def censor_by(self, column: str, signs: str) -> None:
        """Put the < and > of the column `signs` before the results beside them."""
        heading = self.heading(signs)
        self.fill(column, comparators.joined(heading, self.cells(signs), self.cells(column), self.rows, self.word))
        self._comparators = [other for other in self._comparators if other.name != heading]
        self.note(f"The signs in column {heading!r} were read as those of {self.heading(column)!r}.")

    def with_columns(
        self, header: Header, columns: dict[int, NDArray[Any]], labels: dict[int, dict[str, str]], asked: Sequence[str]
    ) -> "DataTable":
        """A table of other columns for the rows in use, which carries on this one's account."""
        raw = RawTable(header, columns, self.rows, {}, self._dropped, self._notes, labels, asked=list(asked))
        raw.remarks = self._raw.remarks
        table = DataTable(self.name, raw, self._conventions, self._origin)
        table._conventions = self._conventions
        return table

    def carry_down(self, column: str, once: bool = False) -> None:
        """Fill in a factor that is written only on the first of its rows.

        Most written cells must be followed by empty ones, and each must differ from the one before, unless all the
        runs are equally long. With `once` no label may come again, as the labels of two sorted groups do not.
        """
        if all(text not in ("", "nan") for text in map(cells.text_of, self._raw.cells[self._place(column)][:20])):
            return
        whole = self.with_rows_left_out()[0]
        written = whole.cells(column)
        codes, distinct = pd.factorize(written)
        starts = np.flatnonzero(np.array([*(cells.text_of(cell) != "" for cell in distinct), False])[codes])
        sizes = np.diff([*starts, len(codes)])
        if len(starts) < 2 or starts[0] or np.mean(sizes[:-1] > 1) < 0.75:
            return
        changes = np.diff(codes[starts]).all() or np.ptp(sizes) == 0
        if len(set(codes[starts])) == len(starts) if once else changes:
            whole.fill(column, np.repeat(written[starts], sizes))
            self._raw = whole._raw
            self.note(f"The column {self.heading(column)!r} is written only where it changes, and was carried down.")

    def record_labels(self, diseased: Sequence[str], nondiseased: Sequence[str]) -> None:
        """Keep in `origin` which labels made the groups. A yes/no result may then be written in the same words."""
        words = tuple(tuple(filter(None, map(grades.key_of, group))) for group in (diseased, nondiseased))
        self._conventions = replace(self._conventions, labels=words)
        self._origin = replace(self._origin, diseased=tuple(diseased), nondiseased=tuple(nondiseased))

    @property
    def notes(self) -> tuple[str, ...]:
        return *super().notes, *(note for reading in self._readings.values() for note in reading.notes)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The doubt about a word that the user named as missing, if it is a usual one for a result."""
        word = next(filter(cells.is_beyond_range, self._conventions.missing), None)
        if word is None or NO_VALUE not in self._dropped:
            return ()
        finding = f"{word!r} is treated as missing, but it usually stands for a result beyond the measuring range."
        return (Doubt("dropped", finding, f"Keep those results with {option('censored')} instead."),)

    def to_frame(self) -> pd.DataFrame:
        """The columns that were read, indexed by row number. Mostly numeric ones become floats, unless censored."""
        names = self._raw.asked or [self._raw.header.names[place] for place in self._raw.cells]
        return pd.DataFrame({name: self._for_frame(name) for name in names}, index=pd.Index(self.rows, name="row"))

    def _for_frame(self, column: str) -> Floats | list[str]:
        first = self.cells(column)[:200]
        if first.dtype.kind in "iuf" or sum(map(cells.is_number, first)) > sum(map(bool, first)) / 2:
            with accepting("value_label"):  # a column of any kind keeps its codes
                sample = self.results(column)
            long_ids = (abs(sample.values) > 2**53).any() and all(map(str.isdecimal, map(str, first[:1])))
            if not long_ids and not sample.censored.any():
                return sample.values
        return self.texts(column)

    def __repr__(self) -> str:
        return f"<DataTable of {checks.listing(self.columns)}. {' '.join(self.notes[:1])}>"
