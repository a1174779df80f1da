"""The command's compilation cache. Whatever goes wrong with it only costs time."""

import contextlib
import os
import platform
import shutil
from pathlib import Path

import platformdirs

_MOST_BYTES = 2**28
_VARIABLE = "JAX_COMPILATION_CACHE_DIR"


def _folder() -> Path:
    # Compiled code fits one processor, and a home folder may be shared between machines.
    root = os.environ.get("DXUNC_CACHE_DIR") or platformdirs.user_cache_dir("dxunc")
    return Path(root, f"xla-{platform.node()}")


def enable() -> None:
    """Point JAX, before it is imported, at the cache folder. DXUNC_NO_CACHE=1 turns this off."""
    if os.environ.get("DXUNC_NO_CACHE") or _VARIABLE in os.environ:
        return
    with contextlib.suppress(OSError, RuntimeError):
        folder = _folder()
        if folder.is_dir() and sum(entry.stat().st_size for entry in os.scandir(folder)) > _MOST_BYTES:
            shutil.rmtree(folder)
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        os.environ[_VARIABLE] = str(folder)
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


def complains(message: str) -> bool:
    """Whether a warning is JAX's about the cache. JAX never replaces a damaged entry, so the cache is then emptied."""
    if "Error reading persistent compilation cache" in message and os.environ.get(_VARIABLE) == str(_folder()):
        shutil.rmtree(_folder(), ignore_errors=True)
    return "persistent compilation cache" in message
