"""Excel's xlsx files, through openpyxl's own parser of rows, which is private.

Its public interface cannot keep the limit of a minute. A read-only sheet shows no merged cells or hidden rows. A loaded
one takes that minute and 2 GiB for 5 million cells, and must be loaded again to show formulas that were never computed.
"""

import functools
import io
import re
from collections.abc import Callable
from typing import Any
from xml.etree.ElementTree import iterparse

import openpyxl
from openpyxl.styles.numbers import BUILTIN_FORMATS_MAX_SIZE
from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

from dxunc.reading import source
from dxunc.reading.cells import UNCOMPUTED
from dxunc.reading.formats.number_formats import Format, builtin_format, number_format
from dxunc.reading.formats.sheet import Merge, Sheet, Workbook, joined_runs
from dxunc.reading.formats.zipped_xml import Archive

_MOST_ROWS = 2**20
_STRINGS = "xl/sharedStrings.xml"
_RAISED = "{*}rPr/{*}vertAlign[@val='superscript']"
_STRICT = {
    b"purl.oclc.org/ooxml/spreadsheetml/": b"schemas.openxmlformats.org/spreadsheetml/2006/",
    b"purl.oclc.org/ooxml/officeDocument/": b"schemas.openxmlformats.org/officeDocument/2006/",
}
"""The namespaces of Strict Open XML, and the ordinary ones, which are all that openpyxl knows."""


def _has_raised_part(string: Any) -> bool:
    return len(string) > 1 and string.find("{*}r/" + _RAISED) is not None


def _rich_text(string: Any) -> str:
    return joined_runs((run.findtext("{*}t", ""), run.find(_RAISED) is not None) for run in string.findall("{*}r"))


def _with_raised_text(archive: Archive) -> dict[int, str]:
    """The shared strings that have a raised part, by their place. openpyxl would read 10³ as 103."""
    xml = archive.read(_STRINGS)
    if b"superscript" not in xml:
        return {}
    texts = {}
    strings = (element for _, element in iterparse(io.BytesIO(xml)) if element.tag.endswith("}si"))
    for place, string in enumerate(strings):
        if _has_raised_part(string):
            texts[place] = _rich_text(string)
        string.clear()
    return texts


class _RowParser(WorkSheetParser):
    """A sheet's stored values, with a formula that has none marked as such."""

    stores_zeros = False  # as a program does that writes formulas without computing them

    def parse_cell(self, element: Any) -> dict[str, Any]:
        cell: dict[str, Any] = super().parse_cell(element)
        lacks_value = (cell["value"] is None and cell["data_type"] != "str") or (
            self.stores_zeros and cell["value"] == 0
        )
        if lacks_value and (formula := element.find(FORMULA_TAG)) is not None:
            cell["value"] = f"{UNCOMPUTED} ={formula.text or ''}"
        elif element.get("t") == "inlineStr" and len(element) and _has_raised_part(element[-1]):
            cell["value"] = _rich_text(element[-1])
        return cell


def _shown(cells: list[dict[str, Any]], format_of: Callable[[int], Format | None]) -> list[Any]:
    """A row's cells as they are shown, up to the last that holds anything."""
    row: list[Any] = []
    for cell in cells:
        value = cell["value"]
        if value is None or value == "":
            continue
        if type(value) in (int, float) and (show := format_of(cell["style_id"] or 0)):
            value = show(float(value))
        row += [""] * (cell["column"] - len(row))
        row[cell["column"] - 1] = value
    return row


def read(archive: Archive, data: bytes) -> Workbook:
    archive.check_size([_STRINGS, "xl/styles.xml"])
    settings = archive.read("xl/workbook.xml")
    if b"purl.oclc.org/ooxml" in settings:
        data = archive.with_replaced(_STRICT)
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, keep_links=False)
    raised_texts = _with_raised_text(archive)

    @functools.cache
    def format_of(style: int) -> Format | None:
        number = book._cell_styles[style].numFmtId if style < len(book._cell_styles) else 0
        custom = number - BUILTIN_FORMATS_MAX_SIZE
        code = builtin_format(number) if custom < 0 else book._number_formats[custom]
        return number_format(code, from_1904=book.epoch.year == 1904)

    def read_sheet(title: str, most_rows: int | None) -> Sheet:
        stored = book[title]
        if most_rows is None:
            archive.check_size([_STRINGS, stored._worksheet_path])
        for place, text in raised_texts.items():
            stored._shared_strings[place] = text
        with stored._get_source() as xml:
            parser = _RowParser(xml, stored._shared_strings, data_only=True)
            # openpyxl reports this setting as on wherever it is absent.
            parser.stores_zeros = bool(re.search(rb'fullCalcOnLoad="(1|true)"', settings))
            return _sheet(archive.name, parser, format_of, most_rows)

    return Workbook([sheet.title for sheet in book.worksheets], read_sheet)


def _sheet(name: str, parser: _RowParser, format_of: Callable[[int], Format | None], most_rows: int | None) -> Sheet:
    sheet = Sheet()
    room = source.Room(name)
    for number, cells in parser.parse():
        about = parser.row_dimensions.pop(str(number), {})
        if most_rows is not None and number > most_rows:
            break
        if not (row := _shown(cells, format_of)):
            continue
        if number > _MOST_ROWS or number * len(row) > source.MOST_CELLS * 10:
            raise source.too_large(name, f"has a cell in row {number:,} and column {len(row):,}")
        room.take(len(row) / 4)  # the filled cells were counted before, and an empty one costs less
        sheet.rows += [[]] * (number - len(sheet.rows))
        sheet.rows[number - 1] = row
        if about.get("hidden") in ("1", "true") or about.get("ht") == "0":
            sheet.hidden.append(number)
    for merged in parser.merged_cells.mergeCell if parser.merged_cells else ():
        sheet.merges.append(Merge(merged.min_row - 1, merged.max_row - 1, merged.min_col - 1))
    return sheet
