"""Workbooks, Parquet, and the files of SPSS, Stata and SAS."""

import io
import re
import zipfile
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from dxunc import checks
from dxunc.files import layout, source
from dxunc.files.layout import RawTable
from dxunc.fitting.sample import fold, label_key

_SIGNATURES = {
    b"PK\x03\x04": "workbook",
    b"\xd0\xcf\x11\xe0": "workbook",
    b"PAR1": "parquet",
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
    return next((kind for signature, kind in _SIGNATURES.items() if data.startswith(signature)), None)


def _damaged(name: str, error: Exception) -> ValueError:
    # The workbook reader refuses an ods sheet of too many repeated cells itself, without saying why.
    return ValueError(
        f"{name} cannot be read ({error}). It may be damaged, locked by a password, or past the size limit of "
        f"{source.MOST_CELLS:,} cells: save it again, with only the rows and columns that you need."
    )


def _check_unpacked(name: str, data: bytes) -> None:
    """Refuse a workbook that unpacks to too much, or whose far-flung cells span too large a sheet."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if (size := sum(member.file_size for member in archive.infolist())) > source.MOST_BYTES:
            raise source.too_large(name, f"unpacks to {size:,} bytes")
        for member in archive.infolist():
            width, height, block = 26, 0, b""
            with archive.open(member) as file:  # reading to the end also proves the declared size
                while more := file.read(2**22):
                    block = block[-40:] + more
                    for letters in set(re.findall(rb' r="([A-Z]{2,3})\d', block)):
                        width = max(width, sum((c - 64) * 26**i for i, c in enumerate(reversed(letters))))
                    height = max([height, *map(int, re.findall(rb'<row r="(\d{1,9})"', block))])
            if width * height > source.MOST_CELLS:
                raise source.too_large(name, f"has a sheet of {height:,} rows and {width:,} columns")


def read_workbook(name: str, data: bytes, wanted: Sequence[str] | None, header_row: int | None, sheet: Any) -> RawTable:
    """One sheet of an xlsx, xls or ods file: the named one, or the only one with the wanted columns."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if data.startswith(b"PK"):
            _check_unpacked(name, data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = book.sheet_names
        if sheet is not None:
            chosen = [own for own in names if fold(own) == fold(sheet)]
            chosen = chosen or [own for number, own in enumerate(names, 1) if str(number) == str(sheet)]
            if not chosen:
                raise ValueError(f"{name}: {checks.unknown('sheet', sheet, names)}")
        sheets = {own: book.get_sheet_by_name(own) for own in (names if sheet is None else chosen[:1])}
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise _damaged(name, error) from None
    heads = {own: cells.to_python(False, layout.HEAD) for own, cells in sheets.items() if cells.height}
    scores = {own: max((layout.matches(row, wanted or ()) for row in head), default=0) for own, head in heads.items()}
    best = [own for own, score in scores.items() if score == max(scores.values())] or list(sheets)[:1]
    if len(best) > 1:
        raise ValueError(
            f"{name} has several sheets that could hold the table: {', '.join(best)}. Choose one (--sheet)."
        )
    table = layout.extract(name, sheets[best[0]].to_python(False), wanted, header_row)
    if len(names) > 1:
        table.notes.append(f"Read the sheet {best[0]!r}.")
    return table


def _picks(name: str, header: list[str], wanted: Sequence[str] | None, rows: int) -> dict[str, str]:
    picks = {own: header[layout.locate(name, header, own)] for own in (header if wanted is None else wanted)}
    if rows > source.MOST_ROWS or rows * len(picks) > source.MOST_CELLS:
        raise source.too_large(name, f"has {rows:,} rows")
    return picks


def _from_frame(header: list[str], frame: Any, picks: dict[str, str]) -> RawTable:
    def cells(column: Any) -> Any:
        if column.dtype == np.float32:  # 0.205 must stay equal to a threshold of 0.205
            return column.to_numpy().astype(str).astype(float)
        return (
            column.to_numpy(float, na_value=np.nan)
            if column.dtype.kind in "iuf"
            else column.to_numpy(object, na_value=None)
        )

    return RawTable(header, {own: cells(frame[real]) for own, real in picks.items()}, np.arange(1, len(frame) + 1))


def read_parquet(name: str, data: bytes, wanted: Sequence[str] | None) -> RawTable:
    parquet = checks.optional_module("pyarrow.parquet", "parquet", "Parquet")
    from pyarrow import ArrowException

    try:
        file = parquet.ParquetFile(io.BytesIO(data))
        header, about = list(file.schema_arrow.names), file.metadata
        picks = _picks(name, header, wanted, about.num_rows)
        if (size := sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))) > source.MOST_BYTES:
            raise source.too_large(name, f"unpacks to {size:,} bytes")
        return _from_frame(header, file.read(sorted(set(picks.values()))).to_pandas(ignore_metadata=True), picks)
    except (ArrowException, OSError) as error:
        raise _damaged(name, error) from None


def read_package(name: str, data: bytes, wanted: Sequence[str] | None, kind: str, encoding: str | None) -> RawTable:
    """An SPSS, Stata or SAS transport file. A label may then be named by its code or by its text."""
    import pyreadstat

    read = getattr(pyreadstat, f"read_{kind}")
    try:
        about = read(io.BytesIO(data), metadataonly=True, encoding=encoding)[1]
        picks = _picks(name, about.column_names, wanted, about.number_rows or 0)
        columns = sorted(set(picks.values())) or about.column_names[:1]
        frame = read(io.BytesIO(data), usecols=columns, encoding=encoding, row_limit=source.MOST_ROWS + 1)[0]
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        raise _damaged(name, error) from None
    _picks(name, about.column_names, wanted, len(frame))
    singles = {own: np.float32 for own in columns if about.readstat_variable_types[own] == "float"}
    table = _from_frame(about.column_names, frame.astype(singles), picks)
    for own, real in picks.items():
        labels = about.variable_value_labels.get(real, {})
        table.aliases[own] = {label_key(text): label_key(code) for code, text in labels.items()}
    return table
