"""Tables of HTML, which many laboratory systems save under the name .xls.

The cells are taken as text here, since `pandas.read_html` reads 1,5 as 15.
"""

import re
from html.parser import HTMLParser

from dxunc.reading import layout, source
from dxunc.reading.formats.sheet import Merge, Sheet
from dxunc.reading.raw_table import RawTable

_BARE_SIGN = re.compile(
    r"<(?!(?:t[dhr]|table|span|font|div|img|[abip])\s)(?=[a-z][^<>]{0,80}<|l?lo[dq]\b)", re.IGNORECASE
)
"""A less-than sign that should have been escaped, as in <LOD: it opens no tag, since none is closed."""


def is_markup(text: str) -> bool:
    """Whether the text is HTML, XML or a web archive. A first cell such as <LOD does not make it so."""
    start = text[:100_000].lstrip().lower()
    return start.startswith("mime-version:") or (
        start.startswith("<") and bool(re.search(r"<(table|html|\?xml)", start))
    )


def read(name: str, text: str, request: layout.TableRequest) -> RawTable:
    """The rows of all the page's tables, with an empty row after each table."""
    if len(text) > source.MOST_SLOW_BYTES:
        raise source.too_large(name, f"is HTML of {len(text):,} characters", f"{source.MOST_SLOW_BYTES >> 20} MiB")
    parser = _CellParser(name)
    if not text.lstrip().startswith("MIME"):
        parser.feed(_BARE_SIGN.sub("&lt;", text))
        parser.close()
    if not any(parser.sheet.rows):
        raise ValueError(
            f"{name} is HTML or XML with no table that can be read. Open it in a spreadsheet program, and save it as "
            "xlsx or CSV."
        )
    table = parser.sheet.extract(name, request)
    table.notes.append("The file is HTML, and its table was read.")
    return table


class _CellParser(HTMLParser):
    """End tags may be left out, so a cell's text goes straight into its place."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self.sheet = Sheet()
        self._room = source.Room(name)
        self._cell: int | None = None
        self._covered: dict[int, int] = {}  # by column, the last row that a cell above reaches
        self._silent = False

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        rows = self.sheet.rows
        if tag == "tr":
            rows.append([])
            self._cell = None
        elif tag in ("td", "th") and rows:
            row = rows[-1]
            index = len(rows) - 1
            while self._covered.get(len(row), -1) >= index:
                row.append("")
            spans = {
                key: min(int(value), 1000)
                for key, value in attrs
                if key.endswith("span") and (value or "").isdecimal() and value
            }
            self._cell = len(row)
            wide = max(1, spans.get("colspan", 1))
            last = index + spans.get("rowspan", 1) - 1
            row += [""] * wide
            self._room.take(wide * max(1, last + 1 - index))
            if last > index:
                self._covered |= dict.fromkeys(range(self._cell, len(row)), last)
                self.sheet.merges.append(Merge(index, last, self._cell))
        elif tag in ("br", "p", "div", "sup"):  # a footnote's or a power's digit must not join the number
            self.handle_data("^" if tag == "sup" else " ")
        self._silent = tag in ("script", "style")

    def handle_endtag(self, tag: str) -> None:
        self._silent = False
        if tag in ("td", "th", "tr", "table"):
            self._cell = None
        if tag == "table":
            self.sheet.rows.append([])
            self._covered = {}

    def handle_data(self, data: str) -> None:
        if self._cell is not None and not self._silent:
            row = self.sheet.rows[-1]
            row[self._cell] = re.sub(r"\s+", " ", row[self._cell] + data).lstrip()
