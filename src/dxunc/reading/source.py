"""The bytes of a file or stream, within the size limit, and their text."""

import codecs
import io
import os
import re
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

from dxunc.reading.labels import remedy

# Whatever is within these limits is read in a minute and 4 GiB.
MOST_BYTES = 2**28  # of any file, unpacked
MOST_ROWS = 10_000_000
MOST_COLUMNS = 50_000
MOST_CELLS = 100_000_000  # in a file of text
MOST_READ = 20_000_000  # cells in the columns that are read
MOST_SHEET_CELLS = 5_000_000  # in a workbook
MOST_SLOW_BYTES = 2**24  # of HTML, and of text without a header
MOST_TABLES = 2_000  # stacked in one file

Source = str | os.PathLike[str] | IO[Any]
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "mac_roman", "cp850", "gb18030", "cp932", "cp949")


def most_rows(columns: int) -> int:
    """How many rows of so many columns may be read."""
    return min(MOST_ROWS, MOST_READ // max(columns, 1))


def too_large(name: str, found: str, limit: str | None = None) -> ValueError:
    limit = limit or f"{MOST_BYTES >> 20} MiB unpacked, {MOST_ROWS:,} rows, {MOST_READ:,} cells in the columns read"
    return ValueError(
        f"{name} {found}, which is past the size limit ({limit}). Export only the rows and columns that you need, "
        "as CSV or Parquet."
    )


def too_many_cells(name: str) -> ValueError:
    return too_large(name, "has too many cells", f"{MOST_SHEET_CELLS:,} in a workbook")


def damaged(name: str, error: object) -> ValueError:
    return ValueError(f"{name} cannot be read ({error}). It may be damaged, or locked by a password: save it again.")


def load(source: Source) -> tuple[str, bytes]:
    """The name and content of a path, of "-" for standard input, or of an open file."""
    if isinstance(source, str | os.PathLike) and str(source) != "-":
        name = str(source)
        try:
            if (size := Path(source).stat().st_size) > MOST_BYTES:
                raise too_large(name, f"has {size:,} bytes")
            with open(source, "rb") as file:
                return name, _read(name, file)
        except OSError as error:
            raise type(error)(error.errno, f"Cannot read {name}: {error.strerror}. Check the path.") from None
    if isinstance(source, str | os.PathLike):
        return "standard input", _read("standard input", getattr(sys.stdin, "buffer", sys.stdin))
    if not hasattr(source, "read"):
        raise TypeError(f"source must be a path, an open file or a DataFrame, but is a {type(source).__name__}.")
    name = str(getattr(source, "name", "the data"))
    return name, _read(name, source)


def _read(name: str, file: IO[Any]) -> bytes:
    content = io.BytesIO()
    while block := file.read(2**24):
        content.write(block.encode() if isinstance(block, str) else block)
        if content.tell() > MOST_BYTES:
            raise too_large(name, f"has more than {MOST_BYTES:,} bytes")
    return content.getvalue()


def decode(name: str, data: bytes, encoding: str | None = None, expected: Iterable[str] = ()) -> tuple[str, str | None]:
    """The text, and the legacy code page if one had to be assumed: the first that spells the expected words."""
    marked = next((own for mark, own in _MARKS if data.startswith(mark)), None)
    head = data[:2000]
    if marked is None and head.count(0) > len(head) // 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or marked or "utf-8").lstrip("\ufeff"), None
    except LookupError:
        raise ValueError(f"encoding {encoding!r} is unknown. Give one such as utf-8 or cp1252.") from None
    except UnicodeError as error:
        if encoding or marked:
            raise ValueError(
                f"{name} is not valid {encoding or marked} ({error}). Give its encoding ({remedy('encoding')})."
            ) from None
    words = [word.casefold() for word in expected if not word.isascii()]
    for page in _CODE_PAGES if not _looks_cyrillic(data[: 2**16]) else ("cp1251", *_CODE_PAGES):
        start = data[: 2**20].decode(page, "replace").casefold()
        if all(word in start for word in words):
            return data.decode(page, "replace"), page
    return data.decode("cp1252", "replace"), "cp1252"


def _looks_cyrillic(data: bytes) -> bool:
    """Whether the bytes past ASCII mostly make whole words in cp1251. A Western language has them singly."""
    words = re.findall(rb"(?<![\x80-\xffA-Za-z])[\xc0-\xff][\xe0-\xff\xb8]{2,}(?![\x80-\xffA-Za-z])", data)
    return sum(map(len, words)) > len(re.findall(rb"[\x80-\xff]", data)) / 2
