"""Choosing the sheet of an xlsx, xls or ods file."""

import warnings
from collections.abc import Sequence

from dxunc import checks
from dxunc.reading import header, layout, source
from dxunc.reading.formats import ods, xls
from dxunc.reading.formats.sheet import Workbook
from dxunc.reading.formats.zipped_xml import Archive
from dxunc.reading.labels import fold, remedy
from dxunc.reading.raw_table import RawTable


def _open(name: str, data: bytes) -> Workbook:
    if not data.startswith(b"PK"):
        return xls.read(name, data)
    archive = Archive(name, data)
    if "content.xml" in archive:
        return ods.read(archive)
    if "xl/workbook.bin" in archive:
        return xls.read_binary(name, data, archive.size)
    if "xl/workbook.xml" not in archive and "_rels/.rels" not in archive:
        raise ValueError(f"{name} is a zip archive, and cannot be read as a workbook. Unpack it first.")
    from dxunc.reading.formats import xlsx  # openpyxl takes a while to import

    return xlsx.read(archive, data)


def _named(name: str, names: list[str], sheet: str | int) -> str:
    chosen = [title for title in names if fold(title) == fold(sheet)]
    chosen = chosen or [title for number, title in enumerate(names, 1) if str(number) == str(sheet)]
    if not chosen:
        raise ValueError(f"{name}: {checks.unknown('sheet', sheet, names)}")
    return chosen[0]


def _holding(name: str, book: Workbook, wanted: Sequence[str]) -> str:
    """The only sheet with the wanted columns."""
    for depth in (2 * header.HEAD, header.DEEP):
        heads = {title: book.sheet(title, depth).rows for title in book.titles}
        scores = {
            title: header.best_score(header.search(iter(rows), wanted), wanted)
            for title, rows in heads.items()
            if any(rows)
        }
        if max(scores.values(), default=0) > len(wanted) - 1:
            break
    best = [title for title, score in scores.items() if score == max(scores.values())] or book.titles[:1]
    if len(best) > 1:
        raise ValueError(
            f"{name} has several sheets that could hold the table: {', '.join(best)}. Choose one ({remedy('sheet')})."
        )
    return best[0]


def read(name: str, data: bytes, request: layout.TableRequest, sheet: str | int | None) -> RawTable:
    """One sheet: the named one, or the only one with the wanted columns."""
    try:
        with warnings.catch_warnings(action="ignore"):  # openpyxl names each feature that it could not save again
            book = _open(name, data)
            if sheet is not None:
                chosen = _named(name, book.titles, sheet)
            else:
                chosen = book.titles[0] if len(book.titles) == 1 else _holding(name, book, request.in_header)
            cells = book.sheet(chosen, header.DEEP if request.columns == [] else None)
    except Exception as error:  # the libraries meet a damaged file with errors of every kind
        is_refusal = isinstance(error, ValueError) and str(error).startswith(name)
        if is_refusal or isinstance(error, MemoryError | ImportError):
            raise
        raise source.damaged(name, error) from None
    table = cells.extract(name, request)
    if len(book.titles) > 1:
        table.notes.append(f"Read the sheet {chosen!r}.")
    table.notes += book.notes
    return table
