"""Excel's binary files: xls, and xlsb."""

import io
from itertools import pairwise
from typing import Any

import xlrd

from dxunc.reading import source
from dxunc.reading.formats.number_formats import builtin_format, number_format
from dxunc.reading.formats.sheet import Merge, Sheet, Workbook, joined_runs

_BYTES_A_CELL = 6  # the fewest, in a run of numbers


def _check_size(name: str, size: int) -> None:
    if size > (most := _BYTES_A_CELL * source.MOST_SHEET_CELLS):
        raise source.too_large(name, f"has {size:,} bytes", f"{most:,} bytes in an xls or xlsb file")


def read(name: str, data: bytes) -> Workbook:
    """An xls file."""
    _check_size(name, len(data))
    options = {"formatting_info": True, "on_demand": True, "ragged_rows": True, "ignore_workbook_corruption": True}
    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), **options)
    keys = dict(enumerate(style.format_key for style in book.xf_list))
    stated = {key: known.format_str for key, known in book.format_map.items()}
    formats = {key: number_format(stated.get(key) or builtin_format(key), book.datemode) for key in {*keys.values()}}
    raised_fonts = {font.font_index for font in book.font_list if font.escapement == 1}

    def value(cell: Any) -> Any:
        if cell.ctype in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
            show = formats.get(keys.get(cell.xf_index))
            return cell.value if show is None else show(cell.value)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#VALUE!")
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rich_text(text: str, changes: list[tuple[int, int]]) -> str:
        """A text whose font changes at some places."""
        raised_from = {start: font in raised_fonts for start, font in changes}
        pieces = pairwise(sorted({0, *raised_from, len(text)}))
        return joined_runs((text[start:end], raised_from.get(start, False)) for start, end in pieces)

    def sheet(title: str, most_rows: int | None) -> Sheet:
        cells = book.sheet_by_name(title)
        rows = [list(map(value, cells.row(index))) for index in range(cells.nrows)[:most_rows]]
        for (index, column), changes in cells.rich_text_runlist_map.items():
            if index < len(rows):
                rows[index][column] = rich_text(rows[index][column], changes)
        merges = [Merge(first, end - 1, column) for first, end, column, _ in cells.merged_cells]
        return Sheet(rows, merges, [index + 1 for index, row in cells.rowinfo_map.items() if row.hidden])

    return Workbook(book.sheet_names(), sheet)


def read_binary(name: str, data: bytes, unpacked: int) -> Workbook:
    """An xlsb file, of which only the stored values can be read."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    _check_size(name, unpacked)
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    titles = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]  # and no charts
    sheets = {title: Sheet(book.get_sheet_by_name(title).to_python(False)) for title in titles}
    note = "The formats, errors and hidden rows of an xlsb file are not seen: 6.5 % is read as 0.065. Save it as xlsx."
    return Workbook(titles, lambda title, _: sheets[title], (note,))
