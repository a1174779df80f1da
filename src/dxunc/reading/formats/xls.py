"""Excel's binary files: xls, and xlsb."""

import io
from collections.abc import Callable
from typing import Any

import xlrd

from dxunc.reading import source
from dxunc.reading.formats.number_formats import builtin_format, number_format
from dxunc.reading.formats.sheet import Merge, Sheet

_BYTES_A_CELL = 6  # the fewest, in a run of numbers


def _check_size(name: str, size: int) -> None:
    if size > (most := _BYTES_A_CELL * source.MOST_SHEET_CELLS):
        raise source.too_large(name, f"has {size:,} bytes", f"{most:,} bytes in an xls or xlsb file")


class Workbook:
    """An xls file."""

    def __init__(self, name: str, data: bytes) -> None:
        _check_size(name, len(data))
        self._name = name
        options = {"formatting_info": True, "on_demand": True, "ragged_rows": True, "ignore_workbook_corruption": True}
        self._book = self._attempt(lambda: xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), **options))
        self.sheet_names: list[str] = self._book.sheet_names()
        known = self._book.format_map
        from_1904 = bool(self._book.datemode)
        keys = [style.format_key for style in self._book.xf_list]
        codes = {key: (known[key].format_str if key in known else None) or builtin_format(key) for key in keys}
        formats = {key: number_format(code, from_1904) for key, code in codes.items()}
        self._formats = {index: formats[key] for index, key in enumerate(keys)}

    def _attempt(self, step: Callable[[], Any]) -> Any:
        try:
            return step()
        except MemoryError:
            raise
        except Exception as error:  # xlrd meets a damaged file with errors of every kind
            raise source.damaged(self._name, error) from None

    def sheet(self, name: str, most_rows: int | None = None) -> Sheet:
        cells = self._attempt(lambda: self._book.sheet_by_name(name))
        rows = [[self._value(cell) for cell in cells.row(i)] for i in range(min(cells.nrows, most_rows or cells.nrows))]
        merges = [Merge(first, end - 1, column) for first, end, column, _ in cells.merged_cells]
        return Sheet(rows, merges, [index + 1 for index, row in cells.rowinfo_map.items() if row.hidden])

    def _value(self, cell: Any) -> Any:
        if cell.ctype in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
            style = self._formats.get(cell.xf_index)
            return cell.value if style is None else style(cell.value)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#VALUE!")
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value


class BinaryWorkbook:
    """An xlsb file, of which only the stored values can be read."""

    note = "The formats, errors and hidden rows of an xlsb file are not seen: 6.5 % is read as 0.065. Save it as xlsx."

    def __init__(self, name: str, data: bytes, unpacked: int) -> None:
        from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

        _check_size(name, unpacked)
        try:
            book = CalamineWorkbook.from_filelike(io.BytesIO(data))
            names = [
                sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet
            ]  # and not charts
            self._sheets = {title: Sheet(book.get_sheet_by_name(title).to_python(False)) for title in names}
        except (CalamineError, OverflowError) as error:
            raise source.damaged(name, error) from None
        self.sheet_names = list(self._sheets)

    def sheet(self, name: str, most_rows: int | None = None) -> Sheet:
        return self._sheets[name]
