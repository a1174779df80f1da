"""Choosing the sheet of an xlsx, xls or ods file."""

import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Protocol
from xml.etree.ElementTree import ParseError

from dxunc import checks
from dxunc.reading import header, layout, source
from dxunc.reading.formats import ods, xls
from dxunc.reading.formats.sheet import Sheet
from dxunc.reading.formats.zipped_xml import Archive
from dxunc.reading.labels import fold, remedy
from dxunc.reading.raw_table import RawTable


class Workbook(Protocol):
    sheet_names: list[str]

    def sheet(self, name: str, most_rows: int | None = None) -> Sheet:
        """A sheet. With `most_rows`, only so many of its rows are needed."""


@contextmanager
def _unpacking(name: str) -> Iterator[None]:
    """Turn whatever a damaged file causes into one message."""
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, ParseError, EOFError, RuntimeError, LookupError, StopIteration) as error:
        raise source.damaged(name, error) from None
    except ValueError as error:
        raise error if str(error).startswith(name) else source.damaged(name, error) from None


def _open(name: str, data: bytes) -> Workbook:
    if not data.startswith(b"PK"):
        return xls.Workbook(name, data)
    archive = Archive(name, data)
    if "content.xml" in archive:
        return ods.Workbook(archive)
    if "xl/workbook.bin" in archive:
        return xls.BinaryWorkbook(name, data, archive.size)
    if "xl/workbook.xml" not in archive and "_rels/.rels" not in archive:
        raise ValueError(f"{name} is a zip archive, and cannot be read as a workbook. Unpack it first.")
    from dxunc.reading.formats import xlsx  # openpyxl takes a while to import

    return xlsx.Workbook(archive, data)


def _named(name: str, names: list[str], sheet: str | int) -> str:
    chosen = [title for title in names if fold(title) == fold(sheet)]
    chosen = chosen or [title for number, title in enumerate(names, 1) if str(number) == str(sheet)]
    if not chosen:
        raise ValueError(f"{name}: {checks.unknown('sheet', sheet, names)}")
    return chosen[0]


def _holding(name: str, book: Workbook, wanted: Sequence[str]) -> str:
    """The only sheet with the wanted columns."""
    for depth in (2 * header.HEAD, header.DEEP):
        heads = {title: book.sheet(title, depth).rows for title in book.sheet_names}
        scores = {
            title: header.best_score(header.search(iter(rows), wanted), wanted)
            for title, rows in heads.items()
            if any(rows)
        }
        if max(scores.values(), default=0) > len(wanted) - 1:
            break
    best = [title for title, score in scores.items() if score == max(scores.values())] or book.sheet_names[:1]
    if len(best) > 1:
        raise ValueError(
            f"{name} has several sheets that could hold the table: {', '.join(best)}. Choose one ({remedy('sheet')})."
        )
    return best[0]


def read(name: str, data: bytes, request: layout.Request, sheet: str | int | None) -> RawTable:
    """One sheet: the named one, or the only one with the wanted columns."""
    with _unpacking(name):
        book = _open(name, data)
        names = book.sheet_names
        if sheet is not None:
            chosen = _named(name, names, sheet)
        else:
            chosen = names[0] if len(names) == 1 else _holding(name, book, request.in_header)
        cells = book.sheet(chosen, header.DEEP if request.columns == [] else None)
    table = cells.extract(name, request)
    if len(names) > 1:
        table.notes.append(f"Read the sheet {chosen!r}.")
    if isinstance(book, xls.BinaryWorkbook):
        table.notes.append(book.note)
    return table
