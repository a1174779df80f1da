"""Refusing a grid that cannot fit in memory, before any of it is made."""

import contextlib
import math
import re
from pathlib import Path

from dxunc.grid.axes import Grid

_ALWAYS_FITS = 2**28


class GridTooLargeError(ValueError, MemoryError):
    """The result would not fit in memory."""


def human_bytes(count: float) -> str:
    """A size such as '1.5 GiB'."""
    units = ("bytes", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB")
    power = min(int(math.log(max(count, 1), 1024)), len(units) - 1)
    return f"{count / 1024**power:,.1f} {units[power]}"


def available() -> int:
    """Bytes that this process can still take, within a container's limit if there is one."""
    import psutil

    free = int(psutil.virtual_memory().available)
    with contextlib.suppress(OSError, ValueError):
        free = min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return free


def bytes_per_point(grid: Grid, measures: int, method: str) -> float:
    """An upper estimate, padding included: the full-size arrays, and those that vary only with the value."""
    if method == "montecarlo":
        return 8 * 17 * measures
    only_uncertainty = ("u_m", "b0", "b1", "n", "diseased_n", "nondiseased_n")
    repeats = math.prod(len(values) for name, values in grid.axes.items() if name in only_uncertainty)
    return 8 * (measures * (6 if method == "published" else 9) + 4 + (measures * 6 + 40) / repeats)


def check_fits(grid: Grid, needed: float, what: str) -> None:
    """Raise if `needed` bytes are not to be had."""
    if needed > _ALWAYS_FITS and needed > (free := available()):
        raise GridTooLargeError(
            f"The {grid.describe_size()} needs about {human_bytes(needed)} for {what}, and "
            f"{human_bytes(free)} of memory is free. Use shorter axes or fewer measures, or write it to "
            "disk in chunks with dx.sweep or `dxunc sweep`."
        )


def explain_exhaustion(error: BaseException | None) -> None:
    """Raise one clear line in place of a device's out-of-memory error, which runs to pages."""
    if isinstance(error, RuntimeError | ValueError) and re.search("RESOURCE_EXHAUSTED|Out of memory", str(error)):
        raise GridTooLargeError(
            "The device ran out of memory. Use shorter axes or fewer measures, or dx.sweep (`dxunc sweep`) "
            "with a smaller chunk_points (--chunk-points)."
        ) from None
