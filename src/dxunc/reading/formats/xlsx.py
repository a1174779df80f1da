"""Excel's xlsx files. The libraries for them either hide number formats and errors or are several times slower."""

import datetime
import functools
import posixpath
import re
from typing import Any
from xml.etree.ElementTree import Element

from dxunc.reading import source
from dxunc.reading.cells import UNCOMPUTED
from dxunc.reading.formats.number_formats import Format, builtin_format, number_format
from dxunc.reading.formats.sheet import Merge, Sheet
from dxunc.reading.formats.zipped_xml import Archive, attributes, local

MAIN = "xl/workbook.xml"
_DIGITS = "0123456789"
_MOST_ROWS = 2**20


@functools.cache
def _column(letters: str) -> int:
    if not re.fullmatch("[A-Z]{1,3}", letters):
        raise KeyError(f"a cell in column {letters!r}")
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters))) - 1


def _string(element: Element) -> str:
    """The text of a string, in runs or not, without its phonetic guide."""
    runs = (
        own if local(child.tag) == "r" else child for child in element for own in (child if len(child) else [child])
    )
    text = "".join(own.text or "" for own in runs if local(own.tag) == "t")
    return re.sub("_x([0-9A-F]{4})_", lambda found: chr(int(found[1], 16)), text) if "_x" in text else text


class Workbook:
    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        main = MAIN if MAIN in archive else dict(self._relations("").values())["officeDocument"]
        related, book = self._relations(main), archive.tree(main)
        listed = (attributes(own) for own in book.iterfind("{*}sheets/{*}sheet"))
        self._paths = {own["name"]: related[own["id"]][1] for own in listed if related[own["id"]][0] == "worksheet"}
        self.sheet_names = list(self._paths)
        usual = [(kind, f"xl/{kind}.xml") for kind in ("sharedStrings", "styles")]
        parts = {kind: path for kind, path in (*usual, *related.values()) if path in archive}
        self._shared = parts.get("sharedStrings")
        from_1904 = any(own.get("date1904") in ("1", "true") for own in book.iterfind("{*}workbookPr"))
        self._formats = self._read_formats(parts["styles"], from_1904) if "styles" in parts else {}
        # A program that writes formulas without computing them stores 0, and asks for all to be computed on opening.
        self._uncomputed = any(own.get("fullCalcOnLoad") in ("1", "true") for own in book.iterfind("{*}calcPr"))
        self._read = [self._shared] if self._shared else []

    def _relations(self, part: str) -> dict[str, tuple[str, str]]:
        """The kind and path of the parts that a part refers to."""
        folder, name = posixpath.split(part)
        found = (own.attrib for own in self._archive.tree(posixpath.join(folder, "_rels", f"{name}.rels")))
        return {
            own["Id"]: (
                own["Type"].rpartition("/")[2],
                posixpath.normpath(posixpath.join("/", folder, own["Target"]))[1:],
            )
            for own in found
        }

    def _read_formats(self, path: str, from_1904: bool) -> dict[str | None, Format]:
        """The formats that change a number's meaning, by a cell's style."""
        styles = self._archive.tree(path)
        codes = {own.get("numFmtId"): own.get("formatCode", "") for own in styles.iterfind("{*}numFmts/{*}numFmt")}
        ids = [own.get("numFmtId", "0") for own in styles.iterfind("{*}cellXfs/{*}xf")]
        formats = {own: number_format(codes.get(own) or builtin_format(int(own)), from_1904) for own in set(ids)}
        return {str(index): found for index, own in enumerate(ids) if (found := formats[own]) is not None}

    @functools.cached_property
    def _strings(self) -> list[str]:
        return [_string(own) for _, own in self._archive.stream(self._shared, {"si"})] if self._shared else []

    def sheet(self, name: str, most_rows: int | None = None) -> Sheet:
        """A sheet, or only its first rows."""
        path, found, room, number = self._paths[name], Sheet(), 4 * source.MOST_SHEET_CELLS, 0
        self._archive.check_size(self._read if most_rows else [*self._read, path])
        for _, element in self._archive.stream(path, {"row", "mergeCell"}):
            if local(element.tag) == "mergeCell":
                if ends := re.fullmatch(r"([A-Z]+)(\d+):[A-Z]+(\d+)", element.get("ref", "")):
                    found.merges.append(Merge(int(ends[2]) - 1, int(ends[3]) - 1, _column(ends[1])))
                continue
            number = int(element.get("r", number + 1))
            if most_rows is not None and number > most_rows:
                break
            if not (row := self._row(element)):
                continue
            if number > _MOST_ROWS or number * len(row) > source.MOST_CELLS * 10:
                raise source.too_large(self._archive.name, f"has a cell in row {number:,} and column {len(row):,}")
            if (room := room - len(row)) < 0:
                raise source.too_many_cells(self._archive.name)
            found.rows += [[]] * (number - len(found.rows))
            found.rows[number - 1] = row
            if element.get("hidden") in ("1", "true") or element.get("ht") == "0":
                found.hidden.append(number)
        return found

    def _row(self, element: Element) -> list[Any]:
        """A row's cells, up to the last that holds anything."""
        row: list[Any] = []
        column, value_tag = -1, element.tag[:-3] + "v"
        for cell in element:
            place = cell.get("r")
            column = _column(place.rstrip(_DIGITS)) if place else column + 1
            if not len(cell):
                continue
            kind, text = cell.get("t", "n"), cell.findtext(value_tag)
            if text == "0" and self._uncomputed and local(cell[0].tag) == "f":
                text = None
            if kind == "n" and text:
                style = self._formats.get(cell.get("s", "0"))
                value = float(text) if style is None else style(float(text))
            elif (value := self._strings[int(text)] if kind == "s" and text else _other(cell, kind, text)) == "":
                continue
            if column != len(row):
                row += [""] * (column + 1 - len(row))
                row[column] = value
            else:
                row.append(value)
        return row


def _other(cell: Element, kind: str, text: str | None) -> Any:
    """A cell that is neither a number nor a shared string."""
    if text:
        if kind == "d":
            return datetime.datetime.fromisoformat(text) if text[4:5] == "-" else text
        return text in ("1", "true") if kind == "b" else text
    if kind == "inlineStr" and local(cell[-1].tag) == "is":
        return _string(cell[-1])
    is_formula = local(cell[0].tag) == "f"
    return f"{UNCOMPUTED} ={cell[0].text or ''}" if is_formula and (kind != "str" or text is None) else ""
