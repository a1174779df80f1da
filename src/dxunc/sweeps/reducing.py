"""A sweep that keeps only extremes: gathering those of its blocks, in memory or in a store."""

import contextlib
import dataclasses
import io
import itertools
import math
import time
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dxunc import checks
from dxunc.checks import Floats
from dxunc.grid import memory
from dxunc.grid.axes import Region, regions
from dxunc.results.estimate import Estimate
from dxunc.sweeps import store
from dxunc.sweeps.block_extremes import reduce_block
from dxunc.sweeps.cluster import Mapper
from dxunc.sweeps.extremes import Extremes, Reduction
from dxunc.sweeps.job import Job, blocks_in
from dxunc.sweeps.progress import Progress
from dxunc.text.doubt import Doubt

_SECONDS_BETWEEN_SAVES = 1.0
_PROGRESS = ".progress.npz"
Corner = tuple[int, ...]


class _Begun(NamedTuple):
    """A kept region's extremes so far, and the corners of the blocks that are in them."""

    extremes: Extremes
    corners: set[Corner]


class _Gathering:
    """The extremes of the kept regions that are begun and not final, by their corners."""

    def __init__(self, reduction: Reduction, block: tuple[int, ...]) -> None:
        self._reduction = reduction
        self._block = block
        counts = [-(-length // side) for length, side in zip(reduction.shape, block, strict=True)]
        self._blocks_in_a_region = math.prod(reduction.reduced(counts))
        self._begun: dict[Corner, _Begun] = {}

    def __contains__(self, block: Region) -> bool:
        kept = self._reduction.kept(_corner(block))
        return kept in self._begun and _corner(block) in self._begun[kept].corners

    def add(self, region: Region, extremes: Extremes) -> Iterator[tuple[Region, Extremes]]:
        """Take in the extremes of one or more blocks, and yield those of each kept region that is then final."""
        reduction = self._reduction
        launched = reduction.kept(region)
        for kept in blocks_in(launched, reduction.kept(self._block)):
            inside = [
                slice(cut.start - outer.start, cut.stop - outer.start)
                for cut, outer in zip(kept, launched, strict=True)
            ]
            part = Extremes._make(array[:, :, *inside] for array in extremes)
            corners = set(map(_corner, blocks_in(reduction.joined(kept, reduction.reduced(region)), self._block)))
            if (earlier := self._begun.pop(_corner(kept), None)) is not None:
                part = reduction.merge(earlier.extremes, part)
                corners |= earlier.corners
            if len(corners) == self._blocks_in_a_region:
                yield kept, part
            else:
                self._begun[_corner(kept)] = _Begun(part, corners)

    def save(self, path: Path) -> None:
        content = io.BytesIO()
        np.savez(content, *(array for begun in self._begun.values() for array in (*begun.extremes, [*begun.corners])))
        store.replace_file(path, content.getvalue())

    def load(self, path: Path) -> None:
        """Take up what an earlier run saved. Without a sound file, its blocks are computed again."""
        try:
            with np.load(io.BytesIO(path.read_bytes())) as saved:
                arrays = [saved[name] for name in saved.files]
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return
        for start in range(0, len(arrays), 4):
            *extremes, listed = arrays[start : start + 4]
            corners = [tuple(corner) for corner in listed.tolist()]
            self._begun[self._reduction.kept(corners[0])] = _Begun(Extremes(*extremes), set(corners))


def _corner(region: Region) -> Corner:
    return tuple(cut.start for cut in region)


def _gather(
    whole: Job,
    reduction: Reduction,
    gathering: _Gathering,
    is_final: Callable[[Region], bool],
    each: Mapper,
    progress: Progress,
) -> Iterator[list[tuple[Region, dict[str, Floats]]]]:
    """Run the blocks that are left. After each job, yield the kept regions that it ends, with their variables."""

    def launches(shape: tuple[int, ...]) -> Iterator[Region]:
        """The kept axes run slowest, so that few regions are begun at a time."""
        for kept in regions(reduction.kept(reduction.shape), reduction.kept(shape)):
            for reduced in regions(reduction.reduced(reduction.shape), reduction.reduced(shape)):
                yield reduction.joined(kept, reduced)

    def is_done(block: Region) -> bool:
        return block in gathering or is_final(reduction.kept(block))

    for done, extremes in each(partial(reduce_block, reduction), progress.jobs(whole, launches, is_done)):
        ended = [
            (kept, reduction.arrays(final, whole.fields, whole.request.grid.axes))
            for kept, final in gathering.add(done.region, extremes)
        ]
        notes = [note for _, arrays in ended for note in whole.part(done.region).notes(_limits(whole, arrays))]
        progress.add(done._replace(notes=(*done.notes, *notes)))
        yield ended


def _limits(whole: Job, arrays: Mapping[str, Floats]) -> dict[str, Estimate]:
    """The extreme limits as estimates, so that one that was clipped gets its note."""
    request = whole.request
    names = [name for name in ("lower", "upper") if name in arrays]
    if not names:
        return {}
    shape = arrays[names[0]].shape[1:]
    return {
        measure.name: Estimate.of(
            {name: arrays[name][row] for name in names}, measure, request.level, request.method, shape
        )
        for row, measure in enumerate(request.selection.given)
    }


def in_memory(whole: Job, reduction: Reduction, each: Mapper, progress: Progress) -> dict[str, Floats]:
    """The variables of the reduction's layout."""
    assert whole.block is not None
    layout = reduction.layout(whole)
    needed = 8 * len(layout.variables) * math.prod(layout.shape)
    memory.check_fits(whole.request.grid, needed, "its extremes")
    variables = {name: np.empty(layout.shape, dtype) for name, dtype in layout.variables.items()}
    ended = _gather(whole, reduction, _Gathering(reduction, whole.block), lambda _: False, each, progress)
    for region, arrays in itertools.chain.from_iterable(ended):
        for name, array in arrays.items():
            variables[name][:, *region] = array
    progress.warnings += _skipped(whole, {name: [variables[reduction.count(name)]] for name in whole.fields})
    return variables


def to_store(whole: Job, reduction: Reduction, path: Path, each: Mapper, progress: Progress) -> None:
    """Write each chunk of extremes once it is final, and meanwhile save the unfinished ones every second."""
    assert whole.block is not None
    layout = reduction.layout(whole)
    layout = dataclasses.replace(layout, attributes={**layout.attributes, "block": list(whole.block)})
    chunk = store.prepare(path, layout, reduction.kept(whole.block))
    block = tuple(np.array(store.attributes(path)["block"]).tolist())
    whole = progress.begin(whole, block, path)
    gathering = _Gathering(reduction, block)
    gathering.load(path / _PROGRESS)
    saved_at = time.monotonic()
    try:
        for ended in _gather(
            whole, reduction, gathering, partial(store.is_written, path, layout, chunk), each, progress
        ):
            for region, arrays in ended:
                store.write(path, region, arrays)
            if time.monotonic() - saved_at > _SECONDS_BETWEEN_SAVES:
                gathering.save(path / _PROGRESS)
                saved_at = time.monotonic()
    except BaseException:
        with contextlib.suppress(OSError):
            gathering.save(path / _PROGRESS)
        raise
    (path / _PROGRESS).unlink(missing_ok=True)
    store.finish(path)
    counts = {
        name: map(partial(store.read, path, reduction.count(name)), regions(layout.shape[1:], chunk))
        for name in whole.fields
    }
    progress.warnings += _skipped(whole, counts)


def _skipped(whole: Job, counts: Mapping[str, Iterable[Floats]]) -> list[Doubt]:
    """A warning if points were NaN. `counts` has each field's counts of them, in parts."""
    names = whole.request.names
    said = []
    for field, parts in counts.items():
        totals = np.sum([part.reshape(len(names), -1).sum(axis=1) for part in parts], axis=0)
        said += [f"{total:,.0f} for {field} of {name}" for name, total in zip(names, totals, strict=True) if total]
    size = whole.request.grid.size
    finding = f"Of the {size:,} points, some are undefined (NaN) and were skipped: {checks.listing(said, 4)}."
    return [Doubt("undefined", finding, "The variables that end in _nan_points count them.")] if said else []
