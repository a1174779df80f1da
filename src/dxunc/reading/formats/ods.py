"""OpenDocument's ods files, in which one element may stand for a million rows or cells.

The XML is streamed here: odfpy holds a whole document in memory, and calamine hides what a format shows.
"""

import datetime
from typing import Any
from xml.etree.ElementTree import Element

from dxunc.reading import source
from dxunc.reading.cells import UNCOMPUTED, Shown
from dxunc.reading.formats.number_formats import as_shown, scaled
from dxunc.reading.formats.sheet import Merge, Sheet
from dxunc.reading.formats.zipped_xml import Archive, attributes, local

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_TEXT = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}"
_CALC_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
_TYPE, _VALUE, _PARAGRAPH = _OFFICE + "value-type", _OFFICE + "value", _TEXT + "p"
_REPEATED, _SPANNED = _TABLE + "number-columns-repeated", _TABLE + "number-rows-spanned"


def _text(element: Element) -> str:
    """A paragraph's text, in which elements stand for runs of spaces."""
    parts = [element.text or ""]
    for child in element:
        parts += [" " if local(child.tag) in ("s", "tab", "line-break") else _text(child), child.tail or ""]
    return "".join(parts)


def _number(number: float, percent: bool, shown: str) -> Any:
    """A number with what its format adds, which the file also holds as the text that is shown."""
    if shown.startswith(("#", "Err:")) and shown.strip("#"):  # signs alone only say that the column is narrow
        return shown
    if percent:
        return as_shown(shown, scaled(number, 2)) if set(shown) & set("<>≤≥") else Shown(scaled(number, 2), unit="%")
    return number if shown.replace(",", ".") == f"{number:.15g}" else as_shown(shown, number)


def _value(cell: Element) -> Any:
    kind = cell.get(_TYPE)
    shown = "\n".join(_text(line) if len(line) else line.text or "" for line in cell.findall(_PARAGRAPH))
    if cell.get(_CALC_TYPE) == "error":
        return shown or "#VALUE!"
    if kind in ("float", "percentage", "currency") and (text := cell.get(_VALUE)):
        return _number(float(text), kind == "percentage", shown)
    if kind == "boolean":
        return cell.get(_OFFICE + "boolean-value") == "true"
    if kind == "date":
        try:
            moment = datetime.datetime.fromisoformat(cell.get(_OFFICE + "date-value", ""))
        except ValueError:
            return shown
        return moment if moment.time() != datetime.time() else moment.date()
    if (formula := cell.get(_TABLE + "formula")) and not len(cell) and kind != "string":
        return f"{UNCOMPUTED} {formula.removeprefix('of:')}"
    return shown or cell.get(_OFFICE + "string-value", "")


class Workbook:
    """All the sheets are one part of the file, so they are read together."""

    def __init__(self, archive: Archive) -> None:
        self._name = archive.name
        self._room = source.MOST_SHEET_CELLS
        self._sheets: dict[str, Sheet] = {}
        archive.check_size(["content.xml"])
        numbers: dict[str, int] = {}
        for parents, element in archive.stream("content.xml", {"table-row"}):
            name = next(parent.get(_TABLE + "name", "") for parent in parents if parent.tag == _TABLE + "table")
            sheet = self._sheets.setdefault(name, Sheet())
            index = numbers.get(name, 0)
            repeats = int(element.get(_TABLE + "number-rows-repeated", 1))
            numbers[name] = index + repeats
            if row := self._row(element, index, sheet):
                self._take(len(row) * (repeats - 1) + (index - len(sheet.rows)) // 4)
                sheet.rows += [[]] * (index - len(sheet.rows)) + [row] * repeats
                collapsed = any(attributes(parent).get("display") == "false" for parent in parents[4:])
                if collapsed or element.get(_TABLE + "visibility", "visible") != "visible":
                    sheet.hidden += range(index + 1, index + repeats + 1)
        self.sheet_names = list(self._sheets)

    def _take(self, count: int) -> None:
        self._room -= count
        if self._room < 0:
            raise source.too_many_cells(self._name)

    def _row(self, element: Element, index: int, sheet: Sheet) -> list[Any]:
        """A row's cells, up to the last that holds anything."""
        row: list[Any] = []
        column = 0
        for cell in element:
            repeats = int(cell.get(_REPEATED, 1))
            # A covered cell lies under a merged one, and may keep a value that the sheet does not show.
            if not cell.tag.endswith("covered-table-cell") and (value := _value(cell)) != "":
                self._take(repeats + (column - len(row)) // 4)
                row += [""] * (column - len(row)) + [value] * repeats
                if spanned := cell.get(_SPANNED):
                    sheet.merges.append(Merge(index, index + int(spanned) - 1, column))
            column += repeats
        return row

    def sheet(self, name: str, most_rows: int | None = None) -> Sheet:
        return self._sheets[name]
