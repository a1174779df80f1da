"""The one reader of data files."""

import itertools
from collections.abc import Iterable, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dxunc import checks
from dxunc.checks import Floats
from dxunc.files import binary, delimited, numbers
from dxunc.files.filters import ORDER, Filter, parse_filter
from dxunc.files.layout import RawTable, locate, text_of
from dxunc.files.source import Source, load
from dxunc.fitting.sample import Sample, label_key, label_keys, name_rows, several


class DataTable:
    """The rows of a file that are still in use, and an account of those that are not."""

    def __init__(self, name: str, raw: RawTable, missing: Sequence[Any], decimal: str | None) -> None:
        self.name, self._raw, self._missing, self._decimal = name, raw, missing, decimal
        self._kept = np.arange(len(raw.rows))
        self._dropped = {reason: np.array(rows) for reason, rows in raw.dropped.items() if rows}
        self._notes = list(raw.notes)
        sample = [cell for row in raw.sample for cell in row]
        marks = numbers.evidence(sample)
        self._elsewhere = marks.pop() if len(marks) == 1 else None
        if decimal is None and self._elsewhere != "," and (hit := next(filter(numbers.is_damaged, sample), None)):
            self._elsewhere, raw.point_is_decimal = None, False  # 88.071 may then be a damaged 8.8071
            self._notes.append(
                f"The file holds cells such as {hit!r}: a spreadsheet may have damaged any of its numbers."
            )

    @property
    def columns(self) -> list[str]:
        """All the column names in the file."""
        return [name for name in self._raw.header if name]

    @property
    def rows(self) -> NDArray[Any]:
        """The file's numbers of the rows in use."""
        return self._raw.rows[self._kept]

    def __len__(self) -> int:
        return len(self._kept)

    def heading(self, column: str) -> str:
        """The column's name as the file spells it."""
        return self._raw.header[locate(self.name, self._raw.header, column)]

    def _key(self, column: str) -> str:
        read = list(self._raw.cells)
        return column if column in read else read[locate(self.name, read, column)]

    def cells(self, column: str) -> NDArray[Any]:
        return self._raw.cells[self._key(column)][self._kept]

    def texts(self, column: str) -> list[str]:
        """The cells as trimmed text."""
        return [text_of(cell) for cell in self.cells(column)]

    def labels(self, column: str) -> NDArray[Any]:
        """The cells as labels that compare whatever their case, spacing or number format; "" if missing."""
        keys = label_keys(self.cells(column))
        for code in self._missing:
            if numbers.read_number(code) is None:  # a code such as 0 is for results, and may be a real label
                keys[keys == label_key(code)] = ""
        return keys

    def aliases(self, column: str) -> dict[str, str]:
        """The codes of a statistics package's value labels."""
        return self._raw.aliases.get(self._key(column), {})

    def results(self, column: str, missing: bool = True) -> Sample:
        """The cells as numbers with their censoring; NaN where missing."""
        codes = self._missing if missing else [code for code in self._missing if not numbers.is_number(str(code))]
        return numbers.parse(
            column, self.cells(column), self.rows, codes, self._decimal, self._elsewhere, self._raw.point_is_decimal
        )

    def numbers(self, column: str) -> Floats:
        """The cells as measured numbers; NaN where missing."""
        sample = self.results(column)
        if sample.censored.any():
            raise ValueError(
                f"Column {column!r} has censored results in {name_rows(self.rows[sample.censored != 0])}, and "
                "measured ones are needed here. Use a level within the measuring range (--where)."
            )
        return sample.values

    def drop(self, which: NDArray[np.bool_], reason: str) -> None:
        """Take rows out of use, for a reason that `notes` reports."""
        if which.any():
            self._dropped[reason] = np.union1d(self._dropped.get(reason, []), self.rows[which]).astype(int)
            self._kept = self._kept[~which]

    def choose_section(self, section: int | None) -> None:
        """Keep one of several stacked tables. They may hold different quantities, so they are never pooled."""
        starts, titles = list(self._raw.sections) or [1], self._raw.sections.values()
        if section is None and len(starts) > 1:
            shared = itertools.takewhile(lambda words: len(set(words)) == 1, zip(*map(str.split, titles), strict=False))
            common = sum(len(words[0]) + 1 for words in shared)
            listed = (
                f"{n}: {t[common:].strip()[:30]!r} (row {r})" for n, (r, t) in enumerate(self._raw.sections.items(), 1)
            )
            raise ValueError(
                f"{self.name} stacks {len(starts)} tables: {checks.listing(listed, 4)}. Choose one (--section 1)."
            )
        if section is not None:
            number = checks.whole("section", section, 1, len(starts))
            self.drop(np.searchsorted(starts, self.rows, side="right") != number, "in other sections")

    def keep(self, condition: Filter) -> None:
        """Apply a filter. A row with no value in its column does not pass."""
        column, before = condition.column, len(self)
        if condition.limits:
            sample = self.results(column, missing=False)
            # A censored result compares as just beyond its limit.
            values = np.where(sample.censored == 0, sample.values, np.nextafter(sample.values, sample.censored * 1e308))
            passes = np.all([ORDER[relation](values, limit) for relation, limit in condition.limits], axis=0)
            hint = (
                f"Its values run from {np.nanmin(values, initial=np.inf):g} to {np.nanmax(values, initial=-np.inf):g}."
            )
        else:
            keys, aliases = self.labels(column), self.aliases(column)
            named = [aliases.get(key, key) for key in map(label_key, condition.labels)]
            passes = (pd.Series(keys, dtype=object).isin(named).to_numpy() != condition.negated) & (keys != "")
            hint = f"Its values are: {checks.listing(filter(None, pd.unique(keys)), 15)}."
        if before and not passes.any():
            raise ValueError(f"The filter (--where) on {column!r} leaves no row of {self.name}. {hint}")
        self.drop(~passes, "filtered out")

    @property
    def notes(self) -> tuple[str, ...]:
        """How many rows are used, how many were dropped and why, and what was assumed."""
        reasons = "; ".join(f"{len(rows):,} {why} ({name_rows(rows)})" for why, rows in self._dropped.items())
        count = sum(map(len, self._dropped.values()))
        return (
            f"Used {len(self):,} rows of {PurePath(self.name).name}; dropped {count:,}{': ' * bool(count)}{reasons}.",
            *self._notes,
        )

    def to_frame(self) -> pd.DataFrame:
        """The columns that were read, indexed by row number. Mostly numeric ones become floats, unless censored."""

        def column(name: str) -> Any:
            cells = self.cells(name)
            numeric = (
                cells.dtype.kind == "f" or sum(map(numbers.is_number, cells[:200])) > sum(map(bool, cells[:200])) / 2
            )
            return sample.values if numeric and not (sample := self.results(name)).censored.any() else self.texts(name)

        return pd.DataFrame({name: column(name) for name in self._raw.cells}, index=pd.Index(self.rows, name="row"))

    def __repr__(self) -> str:
        return f"<DataTable of {checks.listing(self.columns)}. {self.notes[0]}>"


def read_table(
    source: Source,
    columns: Iterable[str] | None = None,
    *,
    where: str | Iterable[str] | None = None,
    missing: Any = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
    section: int | None = None,
    expected: Iterable[str] = (),
) -> DataTable:
    """Read a text table, workbook, Parquet, SPSS, Stata or SAS transport file, whatever it is called.

    Args:
        source: A path, "-" for standard input, or an open file.
        columns: The columns to read. Naming them helps to find the header; the default is all.
        where: Filters that a row must pass, such as "age>=70", "age=70..79" or "level=QC 2".
        missing: Codes that stand for a missing result, such as 0 or "haemolysed".
        sheet: A workbook's sheet, by name or by number from 1.
        decimal: "." or ",", where the file leaves the decimal mark open.
        delimiter: The separator of a text file, where it is not found.
        encoding: The encoding of a text file, where it is not found.
        header_row: The number, from 1, of the row with the column names, where it is not found.
        section: Which of several tables stacked under one header to read, from 1.
        expected: Further words that the file holds, which help to find a legacy code page.
    """
    filters = [parse_filter(text) for text in several(where)]
    wanted = (
        None if columns is None else list(dict.fromkeys([*map(str, several(columns)), *(f.column for f in filters)]))
    )
    if decimal is not None:
        checks.choice("decimal mark", decimal, (".", ","))
    if header_row is not None:
        header_row = checks.whole("header_row", header_row, 1, 100_000)
    name, data = load(source)
    kind = binary.kind_of(data)
    if kind == "archive":
        raise ValueError(f"{name} is compressed. Unpack it first, or pipe it to standard input (--data -).")
    if sheet is not None and kind != "workbook":
        raise ValueError(f"sheet is {sheet!r}, but {name} is not a workbook. Leave it out.")
    if kind is None:
        words = [*expected, *(label for own in filters for label in own.labels)]
        raw = delimited.read(name, data, wanted, header_row, delimiter, encoding, words)
    elif kind == "workbook":
        raw = binary.read_workbook(name, data, wanted, header_row, sheet)
    elif kind == "parquet":
        raw = binary.read_parquet(name, data, wanted)
    else:
        raw = binary.read_package(name, data, wanted, kind, encoding)
    table = DataTable(name, raw, several(missing), decimal)
    if wanted != []:  # the column names alone are the same in every section
        table.choose_section(section)
    for condition in filters:
        table.keep(condition)
    return table
