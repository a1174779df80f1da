"""A digest of dxunc's own source, by which kernels on disk are known. This module does not import JAX."""

import hashlib
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


@cache
def _first_seen() -> dict[Path, tuple[int, int]]:
    return {file: _stamp(file) for file in [_PACKAGE / "__init__.py", *sorted(_PACKAGE.rglob("*.py"))]}


def _stamp(file: Path) -> tuple[int, int]:
    status = file.stat()
    return status.st_size, status.st_mtime_ns


@cache
def digest() -> str:
    """Of the files as they were when first asked, which the command does before it imports the engine.

    Raises OSError where the source is not installed.
    """
    hashed = hashlib.sha256()
    for file in _first_seen():
        content = file.read_bytes()
        hashed.update(f"{file.parent.name}/{file.name} {len(content)}".encode() + content)
    return hashed.hexdigest()


def has_changed() -> bool:
    """Whether a file was written since then. None is read again."""
    return any(_stamp(file) != stamp for file, stamp in _first_seen().items())
