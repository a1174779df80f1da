"""The one reader of data files."""

import functools
import hashlib
import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import PurePath
from typing import Any, Literal, TypedDict, cast

import numpy as np
import pandas as pd

from dxunc import checks
from dxunc.reading import comparators, filters, frames, grades, layout, reshape
from dxunc.reading.account import SUMMARY
from dxunc.reading.conventions import Censored, Conventions, Missing
from dxunc.reading.formats import binary, delimited, workbook
from dxunc.reading.labels import Labels, fold, name_rows, remedy, several
from dxunc.reading.origin import Origin, as_texts
from dxunc.reading.raw_table import RawTable
from dxunc.reading.source import Source, load
from dxunc.reading.table import DataTable
from dxunc.text.stop import Accept, accepting
from dxunc.text.wording import option, phrase

__all__ = ["DataTable", "read_table"]

_OF_FILES = ("sheet", "delimiter", "encoding", "header_row", "section")


class Layout(TypedDict, total=False):
    """The options of `read_table` that also suit a DataFrame. Functions that take one take these too."""

    where: str | Iterable[str] | None
    missing: Missing
    censored: Censored
    censored_by: str | Iterable[str] | None
    summary_rows: int | str | Iterable[int] | None
    stack: str | Iterable[str] | None
    spread: str | tuple[str, str] | None
    join: str | None
    transpose: bool | None
    order: Labels


class ReaderOptions(Layout, total=False):
    """The options of `read_table`, for the functions that pass them on."""

    sheet: str | int | None
    decimal: str | None
    delimiter: str | None
    encoding: str | None
    header_row: int | None
    section: int | str | None
    accept: Accept


def read_table(
    source: Source | pd.DataFrame,
    columns: Iterable[str] | None = None,
    *,
    where: str | Iterable[str] | None = None,
    missing: Missing = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
    section: int | str | None = None,
    censored: Censored = None,
    censored_by: str | Iterable[str] | None = None,
    summary_rows: int | str | Iterable[int] | None = None,
    join: str | None = None,
    stack: str | Iterable[str] | None = None,
    spread: str | tuple[str, str] | None = None,
    transpose: bool | None = False,
    order: Labels = None,
    accept: Accept = None,
) -> DataTable:
    """Read a DataFrame, or a text, HTML, workbook, Parquet, SPSS, Stata or SAS file, whatever it is called.

    Args:
        source: A path, "-" for standard input, an open file, or a DataFrame.
        columns: The columns to read. Naming them helps to find the header; the default is all.
        where: Filters that a row must pass, such as "age>=70", "age=70..79", "date>=2025-03-01" or "level=QC 2".
        missing: Codes that stand for a missing result, such as -999 or "haemolysed". "insulin=0" is for one column.
        sheet: A workbook's sheet, by name or by number from 1.
        decimal: "." or ",", where the file leaves the decimal mark open.
        delimiter: The separator of a text file, where it is not found.
        encoding: The encoding of a text file, where it is not found.
        header_row: The number, from 1, of the row with the column names, where it is not found. Text may
            have none (0), and its columns are then "column 1", "column 2" and so on.
        section: Which of several tables stacked in the file to read, from 1; or "all" to pool them.
        censored: What words for results beyond the measuring range stand for, such as "Undetermined=>40". "*=<" is
            for a mark that stands beside each result's own limit.
        censored_by: The column of < and > that belongs to the results; "troponin=comparator" says to which.
        summary_rows: The rows that hold summaries and not results, such as "14,15", or "none".
        join: The column of an id, where a patient's cells stand on several rows.
        stack: Columns that become rows, under `name` and `value`: a list, "a,b", or a range such as "Day 1..Day 5".
        spread: "test=result" gives each test of a long table a column of its results, with a row for each `join`.
        transpose: Whether the names stand in the first column, and each patient in a column.
        order: The grades of a result that is a word, from the lowest, such as "neg,1+,2+". They are read as 0, 1, 2.
        accept: The kinds of stop to pass, wherever the table is used.
    """
    # An iterator would be used up by the first look at it.
    stack, order = (given if given is None or isinstance(given, str) else several(given) for given in (stack, order))
    options = as_texts(
        missing=missing, censored=censored, censored_by=censored_by, sheet=sheet, decimal=decimal, delimiter=delimiter,
        encoding=encoding, header_row=header_row, section=section, summary_rows=summary_rows, join=join, stack=stack,
        spread=spread, transpose=transpose or None, order=order,
    )  # fmt: skip
    conditions = [filters.parse_filter(text) for text in several(where)]
    signs = [text.rpartition("=")[::2] for text in map(frames.name_of, several(censored_by))]
    named = None if columns is None else [frames.name_of(column) for column in several(columns)]
    wanted = None
    if named is not None:
        needed = [*(condition.column for condition in conditions), *several(join), *itertools.chain(*signs)]
        wanted = list(dict.fromkeys([*named, *filter(None, needed)]))
    if decimal is not None:
        checks.choice("decimal mark", decimal, (".", ","))
    if header_row is not None:
        header_row = checks.whole("header_row", header_row, 0, 100_000)
    conventions = Conventions(decimal=decimal, order=grades.parse_order(order))
    conventions = conventions.with_missing(missing).with_censored(censored)
    request = layout.TableRequest(None, header_row, _section(section), _summary_rows(summary_rows), bool(transpose))

    digest = None
    if isinstance(source, pd.DataFrame):
        name = frames.FRAME
        if key := next((key for key in _OF_FILES if key in options), None):
            raise ValueError(
                f"{key} is {options[key]!r}, but that is an option for files, not for {name}. Leave it out."
            )
        read = functools.partial(_read_frame, source, request)
    else:
        name, data = load(source)
        digest = hashlib.sha256(data).hexdigest()
        read = functools.partial(_read_file, name, data, request, sheet, delimiter, encoding)
        del data
    if stack is not None:
        read = functools.partial(reshape.stacked, name, read, stack)
    long = [] if spread is None else reshape.spread_columns(spread, join)
    raw = read(long or wanted)
    if long and (others := [column for column in wanted or () if raw.header.places(column)]) != [join]:
        raw = read(None if wanted is None else [*long, *others])
    del read  # and with it the file's bytes
    if wanted != [] and not len(raw.rows):
        raise ValueError(f"{name} has column names, but no rows under them. Give a table with results.")

    origin = Origin(PurePath(name).name, digest, filters=tuple(map(str, several(where))), options=options)
    with accepting(accept):
        table = DataTable(name, raw, conventions, origin)
        _drop_summaries(table, raw, request.summary_rows or ())
        for column, signs_column in signs if named != [] else ():
            table.censor_by(column or _owner(table, signs_column, long[1:2] or named), signs_column)
        if long:
            table = reshape.spread(table, long, named, conditions)
        elif join is not None and named != []:
            filters.join(table, join, table.columns if named is None else named, conditions)
        else:
            filters.keep(table, conditions)
    conventions.check_columns(table.columns)
    return table


def _drop_summaries(table: DataTable, raw: RawTable, rows: Sequence[int]) -> None:
    """Leave out the rows that `summary_rows` names."""
    if not rows:
        return
    present = np.isin(rows, np.concatenate([raw.rows, *raw.dropped.values()]))
    if not present.all():
        absent = name_rows(np.array(rows)[~present])
        raise ValueError(f"{option('summary_rows')} names {absent}, which the table of {table.name} does not have.")
    table.drop(np.isin(table.rows, rows), SUMMARY)


def _owner(table: DataTable, signs: str, named: Sequence[str] | None) -> str:
    """The results that a column of signs belongs to, where `censored_by` does not say: by its name or its place."""
    among = table.columns if named is None else [table.heading(column) for column in named]
    owner = comparators.owner(table.heading(signs), table.first_rows(), among[:1] if len(among) < 3 else among)
    if owner is None and not named:
        how = remedy("censored_by", f"COLUMN={signs}")
        raise ValueError(f"It is not clear whose signs the column {signs!r} holds. Name the results too ({how}).")
    return owner or among[0]


def take_layout(data: object, options: dict[str, Any]) -> Layout:
    """Take the options of `Layout` out of a function's further keywords. They need `data` to be a DataFrame."""
    given = {name: value for name in Layout.__annotations__ if (value := options.pop(name, None)) is not None}
    if given and not isinstance(data, pd.DataFrame):
        raise TypeError(f"{next(iter(given))} is for a DataFrame. Give one, or give it to dx.read_table.")
    return cast(Layout, given)


def _read_file(
    name: str,
    data: bytes,
    request: layout.TableRequest,
    sheet: str | int | None,
    delimiter: str | None,
    encoding: str | None,
    columns: Sequence[str] | None,
) -> RawTable:
    request = replace(request, columns=columns)
    kind = binary.kind_of(data)
    if kind == "archive":
        piped = phrase(python="", command=", or pipe it to standard input (--data -)", page="")
        raise ValueError(f"{name} is compressed. Unpack it first{piped}.")
    if kind is not None and request.header_row == 0:
        raise ValueError(f"{option('header_row')} is 0, but only text may lack a header. Name the columns in {name}.")
    if kind == "workbook":
        return workbook.read(name, data, request, sheet)
    if sheet is not None:
        raise ValueError(f"{name} is not a workbook, and has no sheets. Leave out {option('sheet', sheet)}.")
    if kind is None:
        return delimited.read(name, data, request, delimiter, encoding)
    if isinstance(request.section, int):
        checks.whole("section", request.section, 1, 1)
    raw = binary.read(name, data, None if request.transpose else columns, kind, encoding)
    if request.transpose:
        return layout.extract(name, [raw.header.names, *zip(*raw.cells.values(), strict=True)], request)
    return raw


def _read_frame(frame: pd.DataFrame, request: layout.TableRequest, columns: Sequence[str] | None) -> RawTable:
    if request.transpose:
        return layout.extract(frames.FRAME, frames.rows_of(frame), replace(request, columns=columns))
    raw = frames.from_frame(frame, columns)
    if request.summary_rows is not None or columns == []:
        return raw
    return frames.without_summaries(raw, frame, columns and [raw.header.names[place] for place in raw.cells])


def _section(section: int | str | None) -> int | Literal["all"] | None:
    if not isinstance(section, str):
        return None if section is None else checks.whole("section", section, 1)
    if fold(section) == "all":
        return "all"
    if not section.strip().isdecimal():
        raise ValueError(f"{option('section')} is {section!r}. Give a table's number, from 1, or 'all'.")
    return int(section)


def _summary_rows(rows: int | str | Iterable[int] | None) -> tuple[int, ...] | None:
    """Row numbers from a list of them, or from text such as "14,15", "14..16" or "none"."""
    if rows is None:
        return None
    numbers: list[int] = []
    for part in ",".join(map(str, several(rows))).split(","):
        if ends := re.fullmatch(r"\s*(\d{1,8})\s*(?:(?:\.\.|-)\s*(\d{1,8})\s*)?", part):
            numbers += range(int(ends[1]), min(int(ends[2] or ends[1]), int(ends[1]) + 10_000) + 1)
        elif fold(part) not in ("none", ""):
            raise ValueError(
                f"{option('summary_rows')} is {rows!r}. Give row numbers, such as 14,15 or 14..16, or 'none'."
            )
    return tuple(numbers)
