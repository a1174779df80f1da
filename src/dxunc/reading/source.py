"""The bytes of a file or stream, within the size limit, and their text."""

import codecs
import io
import os
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import chardet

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
_ENCODINGS = (
    *("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1250", "cp1251", "cp1252"),
    *("cp1253", "cp1254", "cp1255", "cp1256", "cp932", "cp949", "gb18030", "big5"),
)
"""What spreadsheets and laboratory systems write. A table has too few words to choose among all that exist:
with Mac Roman among these, a Windows file's non-breaking space was read as a dagger."""


def most_rows(columns: int) -> int:
    """How many rows of so many columns may be read."""
    return min(MOST_ROWS, MOST_READ // max(columns, 1))


def too_large(name: str, finding: str, limit: str | None = None) -> ValueError:
    limit = limit or f"{MOST_BYTES >> 20} MiB unpacked, {MOST_ROWS:,} rows, {MOST_READ:,} cells in the columns read"
    return ValueError(
        f"{name} {finding}, which is past the size limit ({limit}). Export only the rows and columns that you need, "
        "as CSV or Parquet."
    )


@dataclass
class Room:
    """The cells that a workbook or a page has claimed so far. A few bytes of one can stand for billions."""

    name: str
    taken: float = 0

    def take(self, cells: float) -> None:
        self.taken += cells
        if self.taken > MOST_SHEET_CELLS:
            raise too_large(self.name, "has too many cells", f"{MOST_SHEET_CELLS:,} in a workbook")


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


def decode(name: str, data: bytes, encoding: str | None = None) -> tuple[str, str | None]:
    """The text, and the legacy code page if one was detected. A byte that does not fit spoils only its own cell."""
    used = encoding or chardet.detect(data, max_bytes=MOST_BYTES, include_encodings=_ENCODINGS)["encoding"] or "utf-8"
    try:
        codec = codecs.lookup(used).name
        text = data.decode(codec, "replace").lstrip("\ufeff")
    except LookupError:
        raise ValueError(f"The encoding {used!r} of {name} is unknown. Give one such as utf-8 or cp1252.") from None
    return text, None if encoding or codec.startswith(("ascii", "utf")) else codec
