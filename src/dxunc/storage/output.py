"""Writing files whole or not at all, and columns of results as CSV or JSON."""

import csv
import errno
import io
import json
import math
import os
import secrets
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
import safer

from dxunc import checks

Columns = Mapping[str, Any]
PathLike = str | os.PathLike[str]
_ADVICE = {errno.ENOSPC: "The disk is full: free some space", errno.EDQUOT: "The disk quota is used up: free some"}
_ROWS_AT_ONCE = 20_000


def write_error(path: PathLike, error: OSError, then: str = "") -> OSError:
    """One clear error for a failed write."""
    advice = _ADVICE.get(error.errno or 0, "Check the folder and its permissions")
    return OSError(error.errno, f"Cannot write {path}: {error.strerror or error}. {advice}{then}.")


def file_type(path: PathLike, valid: Iterable[str]) -> str:
    """The path's extension, if it is one of the valid ones."""
    return checks.choice("file type", Path(path).suffix.lower(), valid)


@contextmanager
def replacing(path: PathLike) -> Iterator[IO[Any]]:
    """A binary file, which takes the place of `path` only if the block succeeds. A pipe or device is just written."""
    target = Path(path).resolve()
    is_stream = target.is_char_device() or target.is_fifo()
    scratch = target.with_name(f".{secrets.token_hex(4)}.part")  # safer's own would be closed to other users
    try:
        with safer.open(target, "wb", temp_file=scratch, enabled=not is_stream) as file:
            yield cast(IO[bytes], file)
    except OSError as error:
        raise write_error(path, error) from None


def write_bytes(path: PathLike, content: bytes) -> None:
    with replacing(path) as file:
        file.write(content)


def write_text(path: PathLike, text: str, encoding: str = "utf-8") -> None:
    write_bytes(path, text.encode(encoding))


def _plain(column: Any) -> list[Any]:
    """A column as Python's own numbers and text. Dates are in ISO form, and a missing one is None."""
    if not isinstance(column, np.ndarray) or column.dtype.kind == "O":
        return [_plain(np.array([cell]))[0] if isinstance(cell, np.generic) else _iso(cell) for cell in column]
    if column.dtype.kind == "M":
        return [None if text == "NaT" else text for text in np.datetime_as_string(column, unit="auto").tolist()]
    return (column.astype(str) if column.dtype.kind == "m" else column).tolist()


def _iso(cell: Any) -> Any:
    if not hasattr(cell, "isoformat"):
        return cell.item() if isinstance(cell, np.ndarray) else cell
    return cell.isoformat() if cell == cell else None


def _batches(blocks: Iterable[Columns]) -> Iterator[tuple[list[str], Iterator[tuple[Any, ...]]]]:
    """The headings, and so few rows at a time that their text takes little memory."""
    for columns in blocks:
        length = max(map(len, columns.values()), default=0)
        for start in range(0, max(length, 1), _ROWS_AT_ONCE):
            cut = (_plain(column[start : start + _ROWS_AT_ONCE]) for column in columns.values())
            yield list(columns), zip(*cut, strict=True)


def _cell(value: object) -> Any:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    if isinstance(value, str):
        return "'" + value if value.lstrip()[:1] in ("=", "+", "-", "@") or value[:1] in ("\t", "\r") else value
    return "" if value != value else value


def csv_pieces(blocks: Iterable[Columns]) -> Iterator[str]:
    """CSV with all digits, piece by piece. An undefined number is an empty cell."""
    for number, (headings, rows) in enumerate(_batches(blocks)):
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        if number == 0:
            writer.writerow(map(_cell, headings))
        writer.writerows(map(_cell, row) for row in rows)
        yield text.getvalue()


def json_pieces(blocks: Iterable[Columns]) -> Iterator[str]:
    """A list of rows, piece by piece. JSON has no NaN or infinity, so both are null."""
    yield "["
    separator = "\n"
    for headings, rows in _batches(blocks):
        lines = []
        for row in rows:
            finite = (None if isinstance(cell, float) and not math.isfinite(cell) else cell for cell in row)
            lines.append(separator + json.dumps(dict(zip(headings, finite, strict=True)), ensure_ascii=False))
            separator = ",\n"
        yield "".join(lines)
    yield "\n]\n"


def to_csv(columns: Columns) -> str:
    """The whole of a small table as CSV."""
    return "".join(csv_pieces([columns]))
