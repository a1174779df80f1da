"""OpenDocument's ods files, in which one element may stand for a million rows or cells.

The XML is streamed here: odfpy holds a whole document in memory, and calamine hides what a format shows.
"""

import datetime
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import IO, Any
from xml.etree.ElementTree import Element, iterparse

from dxunc.reading import source
from dxunc.reading.cells import UNCOMPUTED, Shown
from dxunc.reading.formats.number_formats import as_shown, scaled
from dxunc.reading.formats.sheet import Merge, Sheet, Workbook, joined_runs
from dxunc.reading.formats.zipped_xml import Archive

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_TEXT = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}"
_STYLE = "{urn:oasis:names:tc:opendocument:xmlns:style:1.0}"
_CALC_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
_TYPE = _OFFICE + "value-type"
_VALUE = _OFFICE + "value"
_PARAGRAPH = _TEXT + "p"
_TEXT_STYLE = _STYLE + "style"
_SPAN = _TEXT + "span"
_RAISED = "raised"  # an attribute that `_rows` gives to a span, for its style
_SPACES = {_TEXT + "s": " ", _TEXT + "tab": " ", _TEXT + "line-break": "\n"}
_SHEET = _TABLE + "table"
_ROW = _TABLE + "table-row"
_ROW_GROUP = _TABLE + "table-row-group"
_REPEATED = _TABLE + "number-columns-repeated"
_SPANNED = _TABLE + "number-rows-spanned"


def _runs(element: Element) -> Iterator[tuple[str, bool]]:
    """The pieces of a paragraph's text, and whether each is raised. Elements stand for its spaces."""
    is_raised = _RAISED in element.attrib
    yield _SPACES.get(element.tag, element.text or ""), is_raised
    for child in element:
        yield from _runs(child)
        yield child.tail or "", is_raised


def _raises(style: Element) -> bool:
    """Whether a style sets its text above the line, as "super 58%" and "33% 58%" do."""
    return any(re.match(r"super|[1-9]", part.get(_STYLE + "text-position", "")) for part in style)


def _number(number: float, percent: bool, shown: str) -> Any:
    """A number with what its format adds, which the file also holds as the text that is shown."""
    if shown.startswith(("#", "Err:")) and shown.strip("#"):  # signs alone only say that the column is narrow
        return shown
    if percent:
        return as_shown(shown, scaled(number, 2)) if set(shown) & set("<>≤≥") else Shown(scaled(number, 2), unit="%")
    return number if shown.replace(",", ".") == f"{number:.15g}" else as_shown(shown, number)


def _value(cell: Element) -> Any:
    kind = cell.get(_TYPE)
    shown = "\n".join(joined_runs(_runs(line)) if len(line) else line.text or "" for line in cell.findall(_PARAGRAPH))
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


def _row(element: Element, index: int, sheet: Sheet, room: source.Room) -> list[Any]:
    """A row's cells, up to the last that holds anything."""
    row: list[Any] = []
    column = 0
    for cell in element:
        repeats = int(cell.get(_REPEATED, 1))
        # A covered cell lies under a merged one, and may keep a value that the sheet does not show.
        if not cell.tag.endswith("covered-table-cell") and (value := _value(cell)) != "":
            room.take(repeats + (column - len(row)) // 4)
            row += [""] * (column - len(row)) + [value] * repeats
            if spanned := cell.get(_SPANNED):
                sheet.merges.append(Merge(index, index + int(spanned) - 1, column))
        column += repeats
    return row


def _rows(xml: IO[bytes]) -> Iterator[tuple[str, Element, bool]]:
    """Each row after its sheet's title, and whether it is hidden, alone or in a collapsed group."""
    titles: list[str] = []  # of the tables around the row: a drawing on a sheet may hold one too
    collapsed = 0  # groups around the row
    raising_styles = set()
    for event, element in iterparse(xml, ("start", "end")):
        if element.tag == _ROW and event == "end" and len(titles) == 1:
            yield titles[0], element, collapsed > 0 or element.get(_TABLE + "visibility", "visible") != "visible"
            element.clear()
        elif element.tag == _SHEET:
            titles = [*titles, element.get(_TABLE + "name", "")] if event == "start" else titles[:-1]
        elif element.tag == _ROW_GROUP and element.get(_TABLE + "display") == "false":
            collapsed += 1 if event == "start" else -1
        elif element.tag == _TEXT_STYLE and event == "end" and _raises(element):
            raising_styles.add(element.get(_STYLE + "name"))
        elif element.tag == _SPAN and element.get(_TEXT + "style-name") in raising_styles:
            element.set(_RAISED, "")


def read(archive: Archive) -> Workbook:
    """All the sheets are one part of the file, so they are read together."""
    archive.check_size(["content.xml"])
    room = source.Room(archive.name)
    sheets = defaultdict[str, Sheet](Sheet)
    lengths = Counter[str]()  # with the empty rows at a sheet's end
    with archive.open("content.xml") as xml:
        for title, element, is_hidden in _rows(xml):
            sheet = sheets[title]
            index = lengths[title]
            repeats = int(element.get(_TABLE + "number-rows-repeated", 1))
            lengths[title] += repeats
            if row := _row(element, index, sheet, room):
                room.take(len(row) * (repeats - 1) + (index - len(sheet.rows)) // 4)
                sheet.rows += [[]] * (index - len(sheet.rows)) + [row] * repeats
                sheet.hidden += range(index + 1, index + repeats + 1) if is_hidden else ()
    return Workbook(list(sheets), lambda title, _: sheets[title])
