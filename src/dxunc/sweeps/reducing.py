"""A sweep that keeps only extremes: gathering those of its blocks, in memory or in a store."""

import contextlib
import dataclasses
import io
import math
import time
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path

import numpy as np

from dxunc import checks
from dxunc.checks import Floats
from dxunc.grid import memory
from dxunc.grid.axes import Region, regions
from dxunc.results.estimate import Estimate
from dxunc.sweeps import store
from dxunc.sweeps.cluster import Mapper
from dxunc.sweeps.extremes import Extremes, Reduction, reduce_block
from dxunc.sweeps.job import Job
from dxunc.sweeps.outcome import Tally
from dxunc.text.doubt import Doubt

_SECONDS_BETWEEN_SAVES = 1.0
_PROGRESS = ".progress.npz"
Corner = tuple[int, ...]


class _Gathering:
    """The extremes so far in each kept region that is begun, and the corners of the blocks that are in them."""

    def __init__(self, reduction: Reduction, block: tuple[int, ...]) -> None:
        self._reduction = reduction
        self._blocks = math.prod(
            reduction.reduced([-(-n // side) for n, side in zip(reduction.shape, block, strict=True)])
        )
        self._begun: dict[Corner, tuple[Extremes, set[Corner]]] = {}

    def __contains__(self, region: Region) -> bool:
        kept = self._reduction.kept(_corner(region))
        return kept in self._begun and _corner(region) in self._begun[kept][1]

    def add(self, region: Region, found: Extremes) -> Extremes | None:
        """Take in a block. If it is the last of its kept region, return that region's extremes."""
        kept, corners = self._reduction.kept(_corner(region)), set[Corner]()
        if kept in self._begun:
            earlier, corners = self._begun.pop(kept)
            found = self._reduction.merge(earlier, found)
        corners.add(_corner(region))
        if len(corners) == self._blocks:
            return found
        self._begun[kept] = found, corners
        return None

    def save(self, path: Path) -> None:
        content = io.BytesIO()
        np.savez(content, *(array for found, corners in self._begun.values() for array in (*found, list(corners))))
        store.replace_file(path, content.getvalue())

    def load(self, path: Path) -> None:
        """Take up what an earlier run saved. Without a sound file, its blocks are computed again."""
        try:
            with np.load(io.BytesIO(path.read_bytes())) as saved:
                arrays = [saved[name] for name in saved.files]
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return
        for *found, listed in zip(*[iter(arrays)] * 4, strict=True):
            corners = [tuple(corner) for corner in listed.tolist()]
            self._begun[self._reduction.kept(corners[0])] = Extremes(*found), set(corners)


def _corner(region: Region) -> Corner:
    return tuple(cut.start for cut in region)


def _gather(
    whole: Job,
    reduction: Reduction,
    gathering: _Gathering,
    finished: Callable[[Region], bool],
    each: Mapper,
    tally: Tally,
) -> Iterator[tuple[Region, dict[str, Floats]]]:
    """Run the blocks that are still needed. For each, yield its kept region, and the variables if they are final."""
    assert whole.block is not None
    kept_regions = regions(reduction.kept(reduction.shape), reduction.kept(whole.block))
    reduced_regions = partial(regions, reduction.reduced(reduction.shape), reduction.reduced(whole.block))

    def jobs() -> Iterator[Job]:
        for kept in kept_regions:
            skipped = finished(kept)
            for region in map(partial(reduction.joined, kept), reduced_regions()):
                if skipped or region in gathering:
                    tally.count(region)
                else:
                    yield whole.part(region)

    for done, found in each(partial(reduce_block, reduction), jobs()):
        arrays: dict[str, Floats] = {}
        if (final := gathering.add(done.region, found)) is not None:
            arrays = reduction.arrays(final, whole.fields, whole.request.grid.axes)
            done = done._replace(notes=whole.part(done.region).notes(_limits(whole, arrays)))
        tally.add(done)
        yield reduction.kept(done.region), arrays


def _limits(whole: Job, arrays: Mapping[str, Floats]) -> dict[str, Estimate]:
    """The extreme limits as estimates, so that one that was clipped gets its note."""
    request, names = whole.request, tuple(name for name in ("lower", "upper") if name in arrays)
    shape = arrays[names[0]].shape[1:] if names else ()
    return {
        measure.name: Estimate.of(
            {name: arrays[name][row] for name in names}, measure, request.level, request.method, shape
        )
        for row, measure in enumerate(request.selection.given)
    }


def in_memory(whole: Job, reduction: Reduction, each: Mapper, tally: Tally) -> dict[str, Floats]:
    """The variables of the reduction's layout."""
    assert whole.block is not None
    layout = reduction.layout(whole)
    needed = 8 * len(layout.variables) * math.prod(layout.shape)
    memory.check_fits(whole.request.grid, needed, "its extremes")
    variables = {name: np.empty(layout.shape, dtype) for name, dtype in layout.variables.items()}
    for region, arrays in _gather(whole, reduction, _Gathering(reduction, whole.block), lambda _: False, each, tally):
        for name, array in arrays.items():
            variables[name][(slice(None), *region)] = array
    tally.found += _skipped(whole, {name: [variables[reduction.variables(name)[-1]]] for name in whole.fields})
    return variables


def to_store(whole: Job, reduction: Reduction, path: Path, each: Mapper, tally: Tally) -> None:
    """Write each chunk of extremes once it is final, and meanwhile save the unfinished ones every second."""
    assert whole.block is not None
    layout = reduction.layout(whole)
    layout = dataclasses.replace(layout, attributes={**layout.attributes, "block": list(whole.block)})
    chunk = store.prepare(path, layout, reduction.kept(whole.block))
    block = tuple(np.array(store.attributes(path)["block"]).tolist())
    gathering, saved = _Gathering(reduction, block), time.monotonic()
    gathering.load(path / _PROGRESS)
    finished = partial(store.is_written, path, layout, chunk)
    try:
        for region, arrays in _gather(
            dataclasses.replace(whole, block=block), reduction, gathering, finished, each, tally
        ):
            if arrays:
                store.write(path, region, arrays)
            if time.monotonic() - saved > _SECONDS_BETWEEN_SAVES:
                gathering.save(path / _PROGRESS)
                saved = time.monotonic()
    except BaseException:
        with contextlib.suppress(OSError):
            gathering.save(path / _PROGRESS)
        raise
    (path / _PROGRESS).unlink(missing_ok=True)
    store.finish(path)
    counts = {
        name: map(partial(store.read, path, reduction.variables(name)[-1]), regions(layout.shape[1:], chunk))
        for name in whole.fields
    }
    tally.found += _skipped(whole, counts)


def _skipped(whole: Job, counts: Mapping[str, Iterable[Floats]]) -> list[Doubt]:
    """A warning if points were NaN. `counts` has each field's counts of them, in parts."""
    names, size = whole.request.names, whole.request.grid.size
    said = []
    for field, parts in counts.items():
        totals = np.sum([part.reshape(len(names), -1).sum(axis=1) for part in parts], axis=0)
        said += [f"{total:,.0f} for {field} of {name}" for name, total in zip(names, totals, strict=True) if total]
    finding = f"Of the {size:,} points, some are undefined (NaN) and were skipped: {checks.listing(said, 4)}."
    return [Doubt("undefined", finding, "The variables that end in _nan_points count them.")] if said else []
