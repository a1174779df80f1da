"""Writing files whole or not at all, and columns of results as CSV or JSON."""

import csv
import errno
import io
import json
import math
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from dxunc import checks

PathLike = str | os.PathLike[str]
_ADVICE = {errno.ENOSPC: "The disk is full: free some space", errno.EDQUOT: "The disk quota is used up: free some"}


def write_error(path: PathLike, error: OSError, then: str = "") -> OSError:
    """One clear error for a failed write."""
    advice = _ADVICE.get(error.errno or 0, "Check the folder and its permissions")
    return OSError(error.errno, f"Cannot write {path}: {error.strerror or error}. {advice}{then}.")


def file_type(path: PathLike, valid: Iterable[str]) -> str:
    """The path's extension, if it is one of the valid ones."""
    return checks.choice("file type", Path(path).suffix.lower(), valid)


@contextmanager
def whole_file(path: PathLike) -> Iterator[Path]:
    """A temporary path to write, which takes the place of `path` only if the block succeeds."""
    target = Path(os.path.realpath(path))
    if target.is_char_device() or target.is_fifo():
        yield target
        return
    temporary = target.with_name(f".{target.name[:80]}.{secrets.token_hex(4)}.part")
    try:
        yield temporary
        if target.is_file():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        raise write_error(path, error) from None
    finally:
        if temporary.exists():
            temporary.unlink()


def write_text(path: PathLike, text: str, encoding: str = "utf-8") -> None:
    with whole_file(path) as temporary:
        temporary.write_bytes(text.encode(encoding))


def _rows(columns: Mapping[str, Any]) -> Iterator[tuple[Any, ...]]:
    lists = (
        column.tolist() if isinstance(column, np.ndarray) else [np.asarray(cell).item() for cell in column]
        for column in columns.values()
    )
    return zip(*lists, strict=True)


def _cell(value: object) -> Any:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    if isinstance(value, str):
        return "'" + value if value.lstrip()[:1] in ("=", "+", "-", "@") or value[:1] in ("\t", "\r") else value
    return "" if value != value else value


def to_csv(columns: Mapping[str, Any], header: bool = True) -> str:
    """CSV with all digits. An undefined number is an empty cell."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    if header:
        writer.writerow(map(_cell, columns))
    writer.writerows(map(_cell, row) for row in _rows(columns))
    return text.getvalue()


def to_json(columns: Mapping[str, Any]) -> str:
    """A list of rows. JSON has no NaN or infinity, so both are null."""
    records = (
        {
            name: None if isinstance(v, float) and not math.isfinite(v) else v
            for name, v in zip(columns, row, strict=True)
        }
        for row in _rows(columns)
    )
    return "[\n" + ",\n".join(json.dumps(record, allow_nan=False) for record in records) + "\n]\n"
