"""Telling formats apart by their content, and reading Parquet and the files of SPSS, Stata and SAS."""

import functools
import io
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from dxunc import checks
from dxunc.reading import layout_advice, source
from dxunc.reading.frames import cells_of
from dxunc.reading.labels import Header, label_key
from dxunc.reading.raw_table import RawTable
from dxunc.reading.summaries import FIRST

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
    if data.startswith(b"PAR1") and (
        b"\0" in data[-8:] + data[:4096] or not re.search(rb"[\r\n]", data)
    ):  # or else a column's name
        return "parquet"
    return next((kind for signature, kind in _SIGNATURES.items() if data.startswith(signature)), None)


def _places(name: str, header: Header, wanted: Sequence[str] | None, rows: int) -> list[int]:
    places = sorted({header.locate(name, own) for own in (header.names if wanted is None else wanted)})
    if rows > source.most_rows(len(places)):
        raise source.too_large(name, f"has {rows:,} rows of {len(places)} columns")
    return places


def _table(
    header: Header, frame: pd.DataFrame, columns: dict[int, str], wanted: Sequence[str] | None, start: pd.DataFrame
) -> RawTable:
    """`frame` has the `columns` that are read, and `start` the first rows of others too."""
    cells = {place: cells_of(frame[own]) for place, own in columns.items()}
    cells = {place: own.astype(float) if own.dtype.kind in "iu" else own for place, own in cells.items()}
    first = {str(own): cells_of(start[own]).astype(object) for own in start}
    header.advise = functools.partial(layout_advice.advice, first)
    return RawTable(header, cells, np.arange(1, len(frame) + 1), first, asked=list(wanted or ()))


def _read_parquet(name: str, data: bytes, wanted: Sequence[str] | None) -> RawTable:
    parquet = checks.optional_module("pyarrow.parquet", "parquet", "Parquet")
    from pyarrow import ArrowException, types

    try:
        schema = parquet.read_schema(io.BytesIO(data))
        names, flat = schema.names, [own.name for own in schema if not types.is_nested(own.type)]
        file = parquet.ParquetFile(io.BytesIO(data), read_dictionary=flat)  # a repeated text is then held once
        names = flat if wanted is None else names
        header, about = Header(names), file.metadata
        columns = {place: names[place] for place in _places(name, header, wanted, about.num_rows)}
        chunks = (about.row_group(i).column(j) for i in range(about.num_row_groups) for j in range(about.num_columns))
        read = set(columns.values())
        if nested := sorted(read - set(flat)):
            raise ValueError(f"Column {nested[0]!r} of {name} holds lists or records. Give each cell one value.")
        if (
            size := sum(own.total_uncompressed_size for own in chunks if own.path_in_schema in read)
        ) > source.MOST_BYTES:
            raise source.too_large(name, f"unpacks to {size:,} bytes")
        start = next(file.iter_batches(FIRST, columns=flat[:_LOOKED_AT]), schema.empty_table())
        frames = (own.to_pandas(ignore_metadata=True) for own in (file.read(sorted(read)), start))
        return _table(header, next(frames), columns, wanted, next(frames))
    except (ArrowException, OSError) as error:
        raise source.damaged(name, error) from None


def _read_package(name: str, data: bytes, wanted: Sequence[str] | None, kind: str, encoding: str | None) -> RawTable:
    """An SPSS, Stata or SAS transport file. A label may then be named by its code or by its text."""
    import pyreadstat

    read = getattr(pyreadstat, f"read_{kind}")
    try:
        about = read(io.BytesIO(data), metadataonly=True, encoding=encoding)[1]
        header, rows = Header(about.column_names), about.number_rows or 0
        if rows * len(header) > source.MOST_CELLS:
            raise source.too_large(name, f"has {rows * len(header):,} cells", f"{source.MOST_CELLS:,}")
        columns = {place: about.column_names[place] for place in _places(name, header, wanted, rows)}
        names = list(columns.values()) or about.column_names[:1]
        frame = read(io.BytesIO(data), usecols=names, encoding=encoding, row_limit=source.most_rows(len(names)) + 1)[0]
        start = read(io.BytesIO(data), usecols=about.column_names[:_LOOKED_AT], encoding=encoding, row_limit=FIRST)[0]
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        raise source.damaged(name, error) from None
    _places(name, header, wanted, len(frame))
    singles = {own: np.float32 for own in names if about.readstat_variable_types[own] == "float"}
    table = _table(header, frame.astype(singles), columns, wanted, start)
    for place, own in columns.items():
        labels = about.variable_value_labels.get(own, {})
        table.value_labels[place] = {label_key(code): label_key(text) for code, text in labels.items()}
    return table


def read(name: str, data: bytes, wanted: Sequence[str] | None, kind: str, encoding: str | None) -> RawTable:
    """The wanted columns of a file of one of these kinds."""
    own = _read_parquet if kind == "parquet" else functools.partial(_read_package, kind=kind, encoding=encoding)
    try:
        return own(name, data, wanted)
    except ValueError:
        for column in wanted or ():  # the first rows let the error for an unknown column advise a layout
            own(name, data, []).header.locate(name, column)
        raise
