"""Refusing a grid that cannot fit in memory, before any of it is made."""

import math
import re

from dxunc.grid import free_memory
from dxunc.grid.axes import Grid
from dxunc.text.wording import option, phrase

_ALWAYS_FITS = 2**28


class GridTooLargeError(ValueError, MemoryError):
    """The result would not fit in memory."""


def human_bytes(count: float) -> str:
    """A size such as '1.5 GiB'."""
    units = ("bytes", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB")
    power = min(int(math.log(max(count, 1), 1024)), len(units) - 1)
    return f"{count / 1024**power:,.1f} {units[power]}"


def bytes_per_point(grid: Grid, measures: int, method: str) -> float:
    """An upper estimate, padding included: the full-size arrays, and those that vary only with the value."""
    if method == "montecarlo":
        return 8 * 17 * measures
    only_uncertainty = ("u_m", "b0", "b1", "n", "diseased_n", "nondiseased_n")
    repeats = math.prod(len(values) for name, values in grid.axes.items() if name in only_uncertainty)
    return 8 * (measures * (6 if method == "published" else 9) + 4 + (measures * 6 + 40) / repeats)


def check_fits(grid: Grid, needed: float, what: str, on_device: bool = False) -> None:
    """Raise if `needed` bytes are not to be had on the host, or for a computation `on_device` there either."""
    if needed <= _ALWAYS_FITS:
        return
    places = {"memory": free_memory.on_host(), "the device's memory": free_memory.on_device() if on_device else None}
    for place, free in places.items():
        if free is not None and needed > free:
            raise GridTooLargeError(
                f"The {grid.describe_size()} needs about {human_bytes(needed)} for {what}, and {human_bytes(free)} "
                f"of {place} is free. Use shorter axes or fewer measures, or compute it in chunks with {_sweep()}."
            )


def explain_exhaustion(error: BaseException | None) -> None:
    """Raise one clear line in place of a device's out-of-memory error, which runs to pages."""
    if isinstance(error, RuntimeError | ValueError) and re.search("RESOURCE_EXHAUSTED|Out of memory", str(error)):
        smaller = option("chunk_points")
        raise GridTooLargeError(
            f"The device ran out of memory. Use shorter axes or fewer measures, or {_sweep()} with a smaller {smaller}."
        ) from None


def _sweep() -> str:
    return phrase(python="dx.sweep", command="`dxunc sweep`", page="the command `dxunc sweep`")
