"""The command's compilation cache. Whatever goes wrong with it only costs time."""

import contextlib
import os
import platform
import shutil
import time
from pathlib import Path

import platformdirs

from dxunc.grid import source

_MOST_BYTES = 2**28
_MOST_SECONDS = 30 * 24 * 3600
_VARIABLE = "JAX_COMPILATION_CACHE_DIR"


def _folder() -> Path:
    # Compiled code fits one processor, and a home folder may be shared between machines.
    root = os.environ.get("DXUNC_CACHE_DIR") or platformdirs.user_cache_dir("dxunc")
    return Path(root, f"xla-{platform.node()}").absolute()


def _is_private(folder: Path) -> bool:
    """Whether nobody else can write there. The files are programs, which this user would run."""
    status = folder.stat()
    return not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o022)


def enable() -> None:
    """Point JAX, before it is imported, and dxunc at the cache folder. DXUNC_NO_CACHE=1 turns this off."""
    if os.environ.get("DXUNC_NO_CACHE") or _VARIABLE in os.environ:
        return
    with contextlib.suppress(OSError, RuntimeError):
        folder = _folder()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not _is_private(folder):
            return
        os.environ[_VARIABLE] = str(folder)
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
        os.environ["DXUNC_KERNEL_DIR"] = str(folder)  # for `grid.kernel_cache`, which needs JAX to be imported
        source.digest()
        _prune(folder)


def _prune(in_use: Path) -> None:
    """Remove the entries unused for 30 days, and the oldest beyond the size limit, of all machines together.

    Those of an earlier JAX, or of a container whose name changes at each start, are never used again.
    """
    folders = [folder for folder in in_use.parent.glob("xla-*") if not folder.is_symlink()]
    statuses = {entry: entry.stat() for folder in folders for entry in folder.glob("jit*-cache")}
    last_used = {entry: max(status.st_atime, status.st_mtime) for entry, status in statuses.items()}
    oldest = time.time() - _MOST_SECONDS
    size = 0
    thinned = set()
    for entry in sorted(last_used, key=last_used.__getitem__, reverse=True):
        size += statuses[entry].st_size
        if last_used[entry] < oldest or size > _MOST_BYTES:
            entry.unlink(missing_ok=True)
            thinned.add(entry.parent)
    for folder in thinned - {in_use}:
        with contextlib.suppress(OSError):  # it is not empty
            folder.rmdir()


def complains(message: str) -> bool:
    """Whether a warning is JAX's about the cache. JAX never replaces a damaged entry, so the cache is then emptied."""
    if "Error reading persistent compilation cache" in message and os.environ.get(_VARIABLE) == str(_folder()):
        shutil.rmtree(_folder(), ignore_errors=True)
    return "persistent compilation cache" in message
