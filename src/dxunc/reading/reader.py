"""The one reader of data files."""

import functools
import hashlib
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import PurePath
from typing import Any, Literal, TypedDict, cast

import numpy as np
import pandas as pd

from dxunc import checks
from dxunc.reading import filters, frames, grades, layout, reshape
from dxunc.reading.cells import censoring_rules
from dxunc.reading.formats import binary, delimited, workbook
from dxunc.reading.labels import Labels, fold, name_rows, several
from dxunc.reading.origin import Origin
from dxunc.reading.raw_table import RawTable
from dxunc.reading.results import Conventions
from dxunc.reading.source import Source, load
from dxunc.reading.table import SUMMARY, DataTable
from dxunc.text.wording import option, phrase

__all__ = ["DataTable", "read_table"]


class Layout(TypedDict, total=False):
    """The options of `read_table` that reshape a table. Functions that take a DataFrame take these too."""

    stack: str | Iterable[str] | None
    spread: str | tuple[str, str] | None
    join: str | None
    transpose: bool | None
    order: Labels


class ReaderOptions(Layout, total=False):
    """The options of `read_table`, for the functions that pass them on."""

    where: str | Iterable[str] | None
    missing: Labels
    sheet: str | int | None
    decimal: str | None
    delimiter: str | None
    encoding: str | None
    header_row: int | None
    section: int | str | None
    censored: str | Iterable[str] | Mapping[str, str] | None
    summary_rows: int | str | Iterable[int] | None


def read_table(
    source: Source | pd.DataFrame,
    columns: Iterable[str] | None = None,
    *,
    where: str | Iterable[str] | None = None,
    missing: Labels = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
    section: int | str | None = None,
    expected: Iterable[str] = (),
    censored: str | Iterable[str] | Mapping[str, str] | None = None,
    summary_rows: int | str | Iterable[int] | None = None,
    join: str | None = None,
    stack: str | Iterable[str] | None = None,
    spread: str | tuple[str, str] | None = None,
    transpose: bool | None = False,
    order: Labels = None,
) -> DataTable:
    """Read a DataFrame, or a text, HTML, workbook, Parquet, SPSS, Stata or SAS file, whatever it is called.

    Args:
        source: A path, "-" for standard input, an open file, or a DataFrame.
        columns: The columns to read. Naming them helps to find the header; the default is all.
        where: Filters that a row must pass, such as "age>=70", "age=70..79" or "level=QC 2".
        missing: Codes that stand for a missing result, such as 0 or "haemolysed".
        sheet: A workbook's sheet, by name or by number from 1.
        decimal: "." or ",", where the file leaves the decimal mark open.
        delimiter: The separator of a text file, where it is not found.
        encoding: The encoding of a text file, where it is not found.
        header_row: The number, from 1, of the row with the column names, where it is not found. Text may
            have none (0), and its columns are then "column 1", "column 2" and so on.
        section: Which of several tables stacked in the file to read, from 1; or "all" to pool them.
        expected: Further words that the file holds, which help to find a legacy code page.
        censored: What words for results beyond the measuring range stand for, such as "Undetermined=>40".
        summary_rows: The rows that hold summaries and not results, such as "14,15", or "none".
        join: The column of an id, where a patient's cells stand on several rows.
        stack: Columns that become rows, under `name` and `value`: a list, "a,b", or a range such as "Day 1..Day 5".
        spread: "test=result" gives each test of a long table a column of its results, with a row for each `join`.
        transpose: Whether the names stand in the first column, and each patient in a column.
        order: The grades of a result that is a word, from the lowest, such as "neg,1+,2+". They are read as 0, 1, 2.
    """
    given = {"missing": missing, "censored": censored, "sheet": sheet, "decimal": decimal, "delimiter": delimiter}
    given |= {"encoding": encoding, "header_row": header_row, "section": section, "summary_rows": summary_rows}
    stack, order = (own if own is None or isinstance(own, str) else several(own) for own in (stack, order))
    given |= {"join": join, "stack": stack, "spread": spread, "transpose": transpose or None, "order": order}
    options = {name: _as_text(value) for name, value in given.items() if value is not None}
    conditions = [filters.parse_filter(text) for text in several(where)]
    named = None if columns is None else [frames.name_of(own) for own in several(columns)]
    wanted = None if named is None else list(dict.fromkeys([*named, *(f.column for f in conditions), *several(join)]))
    if decimal is not None:
        checks.choice("decimal mark", decimal, (".", ","))
    if header_row is not None:
        header_row = checks.whole("header_row", header_row, 0, 100_000)
    conventions = Conventions(
        tuple(several(missing)), censoring_rules(censored), decimal, order=grades.parse_order(order)
    )
    request = layout.Request(None, header_row, _section(section), _summary_rows(summary_rows), bool(transpose))
    digest = None
    if isinstance(source, pd.DataFrame):
        _refuse(frames.FRAME, options, "sheet", "delimiter", "encoding", "header_row", "section")
        name, read = frames.FRAME, functools.partial(_read_frame, source, request)
    else:
        name, data = load(source)
        digest = hashlib.sha256(data).hexdigest()
        words = [*expected, *(label for own in conditions for label in own.labels), *conventions.censored]
        read = functools.partial(_read_file, name, data, request, sheet, delimiter, encoding, words)
        del data
    if stack is not None:
        read = functools.partial(reshape.stacked, name, read, stack)
    long = [] if spread is None else reshape.spread_columns(spread, join)
    raw = read(long or wanted)
    if long and (others := [own for own in wanted or () if raw.header.places(own)]) != [join]:
        raw = read(None if wanted is None else [*long, *others])
    del read  # and with it the file's bytes
    if wanted != [] and not len(raw.rows):
        raise ValueError(f"{name} has column names, but no rows under them. Give a table with results.")
    origin = Origin(PurePath(name).name, digest, filters=tuple(map(str, several(where))), options=options)
    table = DataTable(name, raw, conventions, origin)
    if request.summary_rows:
        present = np.isin(request.summary_rows, np.concatenate([raw.rows, *raw.dropped.values()]))
        if not present.all():
            absent = name_rows(np.array(request.summary_rows)[~present])
            raise ValueError(f"{option('summary_rows')} names {absent}, which the table of {name} does not have.")
        table.drop(np.isin(table.rows, request.summary_rows), SUMMARY)
    if long:
        return reshape.spread(table, long, named, conditions)
    if join is not None and named != []:
        filters.join(table, join, table.columns if named is None else named, conditions)
    else:
        filters.keep(table, conditions)
    return table


def take_layout(data: object, options: dict[str, Any]) -> Layout:
    """Take the options of `Layout` out of a function's further keywords. They need `data` to be a DataFrame."""
    given = {name: own for name in Layout.__annotations__ if (own := options.pop(name, None)) is not None}
    if given and not isinstance(data, pd.DataFrame):
        raise TypeError(f"{next(iter(given))} reshapes a DataFrame. Give one, or give it to dx.read_table.")
    return cast(Layout, given)


def _read_file(
    name: str,
    data: bytes,
    request: layout.Request,
    sheet: str | int | None,
    delimiter: str | None,
    encoding: str | None,
    words: Sequence[str],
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
        return delimited.read(name, data, request, delimiter, encoding, words)
    if isinstance(request.section, int):
        checks.whole("section", request.section, 1, 1)
    raw = binary.read(name, data, None if request.transpose else columns, kind, encoding)
    return (
        layout.extract(name, [raw.header.names, *zip(*raw.cells.values(), strict=True)], request)
        if request.transpose
        else raw
    )


def _read_frame(frame: pd.DataFrame, request: layout.Request, columns: Sequence[str] | None) -> RawTable:
    if request.transpose:
        return layout.extract(frames.FRAME, frames.rows_of(frame), replace(request, columns=columns))
    raw = frames.from_frame(frame, columns)
    if request.summary_rows is not None or columns == []:
        return raw
    return frames.without_summaries(raw, frame, columns and [raw.header.names[place] for place in raw.cells])


def _refuse(name: str, options: Mapping[str, str], *unfit: str) -> None:
    for own in unfit:
        if own in options:
            raise ValueError(
                f"{own} is {options[own]!r}, but that is an option for files, not for {name}. Leave it out."
            )


def _as_text(value: object) -> str:
    items = [f"{word}={limit}" for word, limit in value.items()] if isinstance(value, Mapping) else several(value)
    return ", ".join(map(str, items))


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
    found: list[int] = []
    for part in ",".join(map(str, several(rows))).split(","):
        if ends := re.fullmatch(r"\s*(\d{1,8})\s*(?:(?:\.\.|-)\s*(\d{1,8})\s*)?", part):
            found += range(int(ends[1]), min(int(ends[2] or ends[1]), int(ends[1]) + 10_000) + 1)
        elif fold(part) not in ("none", ""):
            raise ValueError(
                f"{option('summary_rows')} is {rows!r}. Give row numbers, such as 14,15 or 14..16, or 'none'."
            )
    return tuple(found)
