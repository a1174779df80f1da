"""Refusing a grid that cannot fit in memory, before any of it is made."""

import math
import re
from collections.abc import Collection

from dxunc.grid import free_memory
from dxunc.grid.axes import Grid
from dxunc.grid.demands import demands
from dxunc.grid.padding import MOST_WASTE, padded_shape
from dxunc.model.assay import CALIBRATION_AXES
from dxunc.propagation.intervals import Fields
from dxunc.text.wording import option, phrase

_ALWAYS_FITS = 2**28
_SEARCH_BYTES = 2**12  # what a search for one measure's limits holds at each point
_CIRCLE_BYTES = 2**9  # and what joining the assay's error to a search of counts does


class GridTooLargeError(ValueError, MemoryError):
    """The result would not fit in memory."""


def human_bytes(count: float) -> str:
    """A size such as '1.5 GiB'."""
    units = ("bytes", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB")
    power = min(int(math.log(max(count, 1), 1024)), len(units) - 1)
    return f"{count / 1024**power:,.1f} {units[power]}"


def searches(grid: Grid, method: str) -> bool:
    """Whether the limits come from a search, which costs many times as much as all the rest."""
    return method == "calibrated" and grid.verb in demands(grid.study).searched_verbs


def _share_without(grid: Grid, axes: Collection[str]) -> float:
    """The size of an array that lacks these axes, over the grid's."""
    return 1 / math.prod(len(grid.axes[name]) for name in axes if name in grid.axes)


def bytes_per_point(grid: Grid, measures: int, method: str, fields: Collection[str] = Fields._fields) -> float:
    """An upper estimate, padding included: the fields of each measure, and the arrays that the measures share."""
    if method == "montecarlo":
        return 8 * 17 * measures
    sampling = _share_without(grid, ("u_m", "b0", "b1"))
    measurement = _share_without(grid, ("n",))
    value = sampling * measurement
    if grid.study.assay is not None and grid.study.assay.acts_on == "each":  # the imprecision is a share of sampling
        sampling = _share_without(grid, CALIBRATION_AXES)
        measurement = 1
    sizes = {"value": value, "u_sampling": sampling, "u_measurement": measurement}
    calibrated_limits = method == "calibrated" and {*fields} & {"lower", "upper"}
    if calibrated_limits and grid.verb == "posterior":  # computed in blocks, which fill whole arrays
        sizes = {}
    of_a_measure = sum(sizes.get(name, 1) for name in fields) + sampling / 8
    shared = 16 * value
    if {*fields} != {"value"}:
        shared += 8 * value + 6 * sampling + 4 * measurement
    if calibrated_limits:
        of_sampling, of_measurement, of_each, once = demands(grid.study).arrays_of_limits
        shared += measures * (of_sampling * sampling + of_each) + of_measurement * measurement + once
    return 8 * (measures * of_a_measure + shared) * min(math.prod(padded_shape(grid.shape)) / grid.size, MOST_WASTE)


def points_in_a_launch(grid: Grid, measures: int, method: str, fields: Collection[str]) -> int:
    """How many points one program may take on the default device, with another in flight and room to spare."""
    free = min(free_memory.on_device() or 0, free_memory.on_host())
    needed = bytes_per_point(grid, measures, method, fields)
    if searches(grid, method) and {*fields} & {"lower", "upper"}:
        searched = _share_without(grid, demands(grid.study).unsearched_axes)
        needed += measures * (_SEARCH_BYTES * searched + _CIRCLE_BYTES)
    return int(free / 4 / needed)


def check_fits(grid: Grid, needed: float, what: str, on_device: bool = False) -> None:
    """Raise if `needed` bytes are not to be had on the host, or for a computation `on_device` there either."""
    if needed <= _ALWAYS_FITS:
        return
    places = {"memory": free_memory.on_host(), "the device's memory": free_memory.on_device() if on_device else None}
    for place, free in places.items():
        if free is not None and needed > free:
            raise GridTooLargeError(
                f"The {grid.describe_size()} needs about {human_bytes(needed)} for {what}, and {human_bytes(free)} "
                f"of {place} is free. Use shorter axes, fewer measures or fewer fields, or compute it in chunks "
                f"with {_sweep()}."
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
