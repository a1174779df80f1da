"""Excel's xlsx files, through openpyxl."""

import contextlib
import functools
import io
import warnings
from collections.abc import Iterator
from typing import Any

import openpyxl
from openpyxl.styles.numbers import BUILTIN_FORMATS_MAX_SIZE

# Its stream of rows. A loaded sheet takes ten times the memory, and a read-only one hides merged cells and hidden rows.
from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

from dxunc.reading import source
from dxunc.reading.cells import UNCOMPUTED
from dxunc.reading.formats.number_formats import Format, builtin_format, number_format
from dxunc.reading.formats.sheet import Merge, Sheet
from dxunc.reading.formats.zipped_xml import Archive

_MOST_ROWS = 2**20
_STRICT = {
    b"purl.oclc.org/ooxml/spreadsheetml/": b"schemas.openxmlformats.org/spreadsheetml/2006/",
    b"purl.oclc.org/ooxml/officeDocument/": b"schemas.openxmlformats.org/officeDocument/2006/",
}
"""The namespaces of Strict Open XML, and the ordinary ones, which are all that openpyxl knows."""


class _Rows(WorkSheetParser):
    """A sheet's stored values, with a formula that has none marked as such."""

    stores_zeros = False  # as a program does that writes formulas without computing them

    def parse_cell(self, element: Any) -> dict[str, Any]:
        cell: dict[str, Any] = super().parse_cell(element)
        lacks_value = (cell["value"] is None and cell["data_type"] != "str") or (
            self.stores_zeros and cell["value"] == 0
        )
        if lacks_value and (formula := element.find(FORMULA_TAG)) is not None:
            cell["value"] = f"{UNCOMPUTED} ={formula.text or ''}"
        return cell


class Workbook:
    def __init__(self, archive: Archive, data: bytes) -> None:
        self._archive = archive
        archive.check_size(["xl/sharedStrings.xml", "xl/styles.xml"])
        if archive.holds("xl/workbook.xml", "purl.oclc.org/ooxml"):
            data = archive.with_replaced(_STRICT)
        with self._reading():
            self._book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, keep_links=False)
        self.sheet_names = [sheet.title for sheet in self._book.worksheets]
        self._format = functools.cache(self._format_of)
        # openpyxl reports this setting as on wherever it is absent.
        self._stores_zeros = any(archive.holds("xl/workbook.xml", f'fullCalcOnLoad="{on}"') for on in ("1", "true"))

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        """openpyxl warns of each feature that it could not save again, and meets damage with errors of every kind."""
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        except (TypeError, AttributeError, OSError) as error:
            raise source.damaged(self._archive.name, error) from None

    def _format_of(self, style: int) -> Format | None:
        styles = self._book._cell_styles
        number = styles[style].numFmtId if style < len(styles) else 0
        custom = number - BUILTIN_FORMATS_MAX_SIZE
        code = builtin_format(number) if custom < 0 else self._book._number_formats[custom]
        return number_format(code, from_1904=self._book.epoch.year == 1904)

    def sheet(self, name: str, most_rows: int | None = None) -> Sheet:
        """A sheet, or only its first rows."""
        stored = self._book[name]
        sheet = Sheet()
        if most_rows is None:
            self._archive.check_size(["xl/sharedStrings.xml", stored._worksheet_path])
        room = 4 * source.MOST_SHEET_CELLS
        with self._reading(), stored._get_source() as xml:
            parser = _Rows(xml, stored._shared_strings, data_only=True)
            parser.stores_zeros = self._stores_zeros
            for number, cells in parser.parse():
                about = parser.row_dimensions.pop(str(number), {})
                if most_rows is not None and number > most_rows:
                    break
                if not (row := self._row(cells)):
                    continue
                if number > _MOST_ROWS or number * len(row) > source.MOST_CELLS * 10:
                    raise source.too_large(self._archive.name, f"has a cell in row {number:,} and column {len(row):,}")
                if (room := room - len(row)) < 0:
                    raise source.too_many_cells(self._archive.name)
                sheet.rows += [[]] * (number - len(sheet.rows))
                sheet.rows[number - 1] = row
                if about.get("hidden") in ("1", "true") or about.get("ht") == "0":
                    sheet.hidden.append(number)
        for merged in parser.merged_cells.mergeCell if parser.merged_cells else ():
            sheet.merges.append(Merge(merged.min_row - 1, merged.max_row - 1, merged.min_col - 1))
        return sheet

    def _row(self, cells: list[dict[str, Any]]) -> list[Any]:
        """A row's cells as they are shown, up to the last that holds anything."""
        row: list[Any] = []
        for cell in cells:
            value = cell["value"]
            if value is None or value == "":
                continue
            if type(value) in (int, float) and (show := self._format(cell["style_id"] or 0)):
                value = show(float(value))
            row += [""] * (cell["column"] - len(row))
            row[cell["column"] - 1] = value
        return row
