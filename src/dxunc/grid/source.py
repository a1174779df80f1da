"""A digest of dxunc's own source, by which kernels on disk are known. This module does not import JAX."""

import hashlib
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


def digest() -> str:
    """Of the files as they are now. Raises OSError where the source is not installed."""
    found = hashlib.sha256()
    for file in [_PACKAGE / "__init__.py", *sorted(_PACKAGE.rglob("*.py"))]:
        content = file.read_bytes()
        found.update(f"{file.parent.name}/{file.name} {len(content)}".encode() + content)
    return found.hexdigest()


@cache
def first_digest() -> str:
    """Of the files as they were when first asked. The command asks before it imports the engine."""
    return digest()
