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
_SPAN = re.compile(r"\s*([0-9]{1,9})")
_WIDEST = 1000
_ROW_GROUPS = ("table", "thead", "tbody", "tfoot")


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
        parser.end_merges()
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
        self._open_merges: list[Merge] = []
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
                self._room.take(1)
                row.append("")
            spans = {key: int(digits[1]) for key, value in attrs if (digits := _SPAN.match(value or ""))}
            self._cell = len(row)
            wide = min(max(1, spans.get("colspan", 1)), _WIDEST)
            last = index + (spans.get("rowspan", 1) or source.MOST_CELLS) - 1  # 0 stands for all the group's rows
            row += [""] * wide
            self._room.take(wide)
            if last > index:
                self._covered |= dict.fromkeys(range(self._cell, len(row)), last)
                self._open_merges.append(Merge(index, last, self._cell))
        elif tag in _ROW_GROUPS:
            self.end_merges()
        elif tag in ("br", "p", "div", "sup"):  # a second line's, a footnote's or a power's digit must stay apart
            self._add("^" if tag == "sup" else "\n")
        self._silent = tag in ("script", "style")

    def handle_endtag(self, tag: str) -> None:
        self._silent = False
        if tag in ("td", "th", "tr", "table"):
            self._cell = None
        if tag in _ROW_GROUPS:
            self.end_merges()
        if tag == "table":
            self.sheet.rows.append([])

    def handle_data(self, data: str) -> None:
        self._add(re.sub(r"\s+", " ", data))

    def _add(self, text: str) -> None:
        if self._cell is not None and not self._silent:
            row = self.sheet.rows[-1]
            text = re.sub(r"\s+", lambda gap: "\n" if "\n" in gap[0] else " ", row[self._cell] + text)
            row[self._cell] = text.lstrip()

    def end_merges(self) -> None:
        """No cell reaches beyond its group of rows."""
        last = len(self.sheet.rows) - 1
        self.sheet.merges += [merge._replace(last=min(merge.last, last)) for merge in self._open_merges]
        self._open_merges = []
        self._covered = {}
