"""Telling formats apart by their content, and reading Parquet and the files of SPSS, Stata and SAS."""

import contextlib
import functools
import io
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dxunc import checks
from dxunc.reading import layout_advice, short_floats, source
from dxunc.reading.frames import cells_of, stated_order
from dxunc.reading.labels import Header, label_key
from dxunc.reading.raw_table import RawTable
from dxunc.reading.summaries import FIRST
from dxunc.text.wording import option

_LOOKED_AT = 40  # columns whose first rows are read for the checks on a table
_SIGNATURES = {
    b"PK\x03\x04": "workbook",
    b"\xd0\xcf\x11\xe0": "workbook",
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"<stata_dta>": "dta",
    b"HEADER RECORD*******LIB": "xport",
    b"\x1f\x8b": "archive",
}


def kind_of(data: bytes) -> str | None:
    """The format that the content declares, whatever the file is called; None for text."""
    if len(data) > 4 and 102 <= data[0] <= 115 and data[1] in (1, 2) and data[2] == 1:
        return "dta"
    is_binary = b"\0" in data[-8:] + data[:4096] or not re.search(rb"[\r\n]", data)
    if data.startswith(b"PAR1") and is_binary:  # or else it is a column's name
        return "parquet"
    return next((kind for signature, kind in _SIGNATURES.items() if data.startswith(signature)), None)


def _places(name: str, header: Header, wanted: Sequence[str] | None, rows: int) -> list[int]:
    places = sorted({header.locate(name, column) for column in (header.names if wanted is None else wanted)})
    if rows > source.most_rows(len(places)):
        raise source.too_large(name, f"has {rows:,} rows of {len(places)} columns")
    return places


def _first_cells(read: Callable[[list[str]], pd.DataFrame], names: list[str]) -> dict[str, Any]:
    """The first cells of some columns, for the checks on a table. One that cannot be decoded is passed over."""
    with contextlib.suppress(Exception):  # whatever its library raises
        return {str(name): cells_of(column).astype(object) for name, column in read(names).items()}
    if len(names) == 1:
        return {}
    half = len(names) // 2
    return _first_cells(read, names[:half]) | _first_cells(read, names[half:])


def _header(names: list[str], first: dict[str, Any]) -> Header:
    header = Header(names)
    header.advise = functools.partial(layout_advice.advice, first)
    return header


def _read_parquet(name: str, data: bytes, wanted: Sequence[str] | None) -> RawTable:
    parquet = checks.optional_module("pyarrow.parquet", "parquet", "Parquet")
    from pyarrow import ArrowException, types

    def as_frame(table: Any) -> pd.DataFrame:
        """Whole numbers stay so beside an empty cell, since a float would lose the last digits of a long id."""
        return table.to_pandas(ignore_metadata=True, integer_object_nulls=True)

    try:
        schema = parquet.read_schema(io.BytesIO(data))
        flat = [field.name for field in schema if not types.is_nested(field.type)]
        file = parquet.ParquetFile(io.BytesIO(data), read_dictionary=flat)  # a repeated text is then held once
        names = flat if wanted is None else schema.names
        first = _first_cells(lambda some: as_frame(next(file.iter_batches(FIRST, columns=some))), flat[:_LOOKED_AT])
        header = _header(names, first)
        about = file.metadata
        columns = {place: names[place] for place in _places(name, header, wanted, about.num_rows)}
        read = set(columns.values())
        if nested := sorted(read - set(flat)):
            raise ValueError(f"Column {nested[0]!r} of {name} holds lists or records. Give each cell one value.")
        chunks = (about.row_group(i).column(j) for i in range(about.num_row_groups) for j in range(about.num_columns))
        size = sum(chunk.total_uncompressed_size for chunk in chunks if chunk.path_in_schema in read)
        if size > source.MOST_BYTES:
            raise source.too_large(name, f"unpacks to {size:,} bytes")
        frame = as_frame(file.read(sorted(read)))
    except (ArrowException, OSError, OverflowError) as error:
        raise source.damaged(name, error) from None
    cells = {place: cells_of(frame[column]) for place, column in columns.items()}
    table = RawTable(header, cells, np.arange(1, len(frame) + 1), first, asked=list(wanted or ()))
    for place, column in columns.items():
        if getattr(schema.field(column).type, "ordered", False):
            table.orders[place] = stated_order(frame[column].cat.as_ordered())
    return table


def _read_package(name: str, data: bytes, wanted: Sequence[str] | None, kind: str, encoding: str | None) -> RawTable:
    """An SPSS, Stata or SAS transport file. A label may then be named by its code or by its text."""
    import pyreadstat

    def read(columns: list[str] | None = None, **options: Any) -> tuple[pd.DataFrame, Any]:
        reader = getattr(pyreadstat, f"read_{kind}")
        return reader(io.BytesIO(data), usecols=columns, encoding=encoding, **options)

    try:
        about = read(metadataonly=True)[1]
        names = about.column_names
        if (size := (about.number_rows or 0) * len(names)) > source.MOST_CELLS:
            raise source.too_large(name, f"has {size:,} cells", f"{source.MOST_CELLS:,}")
        first = _first_cells(lambda some: read(some, row_limit=FIRST)[0], names[:_LOOKED_AT])
        header = _header(names, first)
        columns = {place: names[place] for place in _places(name, header, wanted, about.number_rows or 0)}
        chosen = list(columns.values()) or names[:1]
        most = source.most_rows(len(chosen)) + 1
        try:
            frame = read(chosen, row_limit=most)[0]
        except OverflowError:  # a code such as 99999999 among dates, which then stay the numbers that are stored
            frame = read(chosen, row_limit=most, disable_datetime_conversion=True)[0]
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        if encoding or not isinstance(error, UnicodeError):
            raise source.damaged(name, error) from None
        table = _read_package(name, data, wanted, kind, "latin1")  # a transport file does not state its encoding
        table.notes.append(f"The file is not UTF-8 and was read as latin1; {option('encoding')} chooses another.")
        return table
    _places(name, header, wanted, len(frame))
    table = RawTable(header, {}, np.arange(1, len(frame) + 1), first, asked=list(wanted or ()))
    for place, column in columns.items():
        is_single = about.readstat_variable_types[column] == "float"
        cells = cells_of(frame[column].astype(np.float32) if is_single else frame[column])
        if kind == "xport" and cells.dtype == float and (width := about.variable_storage_width[column]) < 8:
            cells = short_floats.from_short_ibm(cells, width)
        table.cells[place] = cells
        texts = about.variable_value_labels.get(column, {})
        table.value_labels[place] = {label_key(code): str(text) for code, text in texts.items()}
    return table


def read(name: str, data: bytes, wanted: Sequence[str] | None, kind: str, encoding: str | None) -> RawTable:
    """The wanted columns of a file of one of these kinds. No other column can make it fail."""
    if kind == "parquet":
        return _read_parquet(name, data, wanted)
    return _read_package(name, data, wanted, kind, encoding)
