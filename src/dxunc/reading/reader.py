"""The one reader of data files."""

import hashlib
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import PurePath
from typing import Literal, TypedDict

import numpy as np
import pandas as pd

from dxunc import checks
from dxunc.reading import filters, layout
from dxunc.reading import frames as frames
from dxunc.reading.cells import censoring_rules
from dxunc.reading.formats import binary, delimited, workbook
from dxunc.reading.labels import Labels, fold, name_rows, several
from dxunc.reading.origin import Origin
from dxunc.reading.results import Conventions
from dxunc.reading.source import Source, load
from dxunc.reading.table import DataTable, RawTable
from dxunc.text.wording import option, phrase

__all__ = ["DataTable", "read_table"]


class ReaderOptions(TypedDict, total=False):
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
    join: str | None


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
        summary_rows: The rows that hold summaries and not results, such as "14,15" or "none", where that is open.
        join: The column of an id, where a patient's cells stand on several rows.
    """
    given = {"missing": missing, "censored": censored, "sheet": sheet, "decimal": decimal, "delimiter": delimiter}
    given |= {"encoding": encoding, "header_row": header_row, "section": section, "summary_rows": summary_rows}
    options = {name: _as_text(value) for name, value in (given | {"join": join}).items() if value is not None}
    conditions = [filters.parse_filter(text) for text in several(where)]
    named = None if columns is None else [frames.name_of(own) for own in several(columns)]
    wanted = None if named is None else list(dict.fromkeys([*named, *(f.column for f in conditions), *several(join)]))
    if decimal is not None:
        checks.choice("decimal mark", decimal, (".", ","))
    if header_row is not None:
        header_row = checks.whole("header_row", header_row, 0, 100_000)
    conventions = Conventions(tuple(several(missing)), censoring_rules(censored), decimal)
    request = layout.Request(wanted, header_row, _section(section), _summary_rows(summary_rows))
    digest = None
    if isinstance(source, pd.DataFrame):
        _refuse(frames.FRAME, options, "sheet", "delimiter", "encoding", "header_row", "section")
        name, raw = frames.FRAME, frames.from_frame(source, wanted)
        if summary_rows is None and wanted != []:
            raw = frames.without_summaries(raw, source, wanted and [raw.header.names[place] for place in raw.cells])
    else:
        name, data = load(source)
        digest = hashlib.sha256(data).hexdigest()
        words = [*expected, *(label for own in conditions for label in own.labels), *conventions.censored]
        raw = _read_file(name, data, request, sheet, delimiter, encoding, words)
        del data
    origin = Origin(PurePath(name).name, digest, filters=tuple(map(str, several(where))), options=options)
    table = DataTable(name, raw, conventions, origin)
    if request.summary_rows:
        present = np.isin(request.summary_rows, np.concatenate([raw.rows, *raw.dropped.values()]))
        if not present.all():
            absent = name_rows(np.array(request.summary_rows)[~present])
            raise ValueError(f"{option('summary_rows')} names {absent}, which the table of {name} does not have.")
        table.drop(np.isin(table.rows, request.summary_rows), "summary")
    if join is not None and named != []:
        filters.join(table, join, table.columns if named is None else named, conditions)
    else:
        filters.keep(table, conditions)
    return table


def _read_file(
    name: str,
    data: bytes,
    request: layout.Request,
    sheet: str | int | None,
    delimiter: str | None,
    encoding: str | None,
    words: Sequence[str],
) -> RawTable:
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
    if kind == "parquet":
        return binary.read_parquet(name, data, request.columns)
    return binary.read_package(name, data, request.columns, kind, encoding)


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
