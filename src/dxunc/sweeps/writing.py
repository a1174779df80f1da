"""A sweep of every point, written to a store."""

import json
import math
import shutil
import sys
from functools import partial
from pathlib import Path

import numpy as np
from tqdm.auto import tqdm

from dxunc import checks
from dxunc.grid import memory
from dxunc.grid.axes import Region, regions
from dxunc.sweeps import asked, store
from dxunc.sweeps.cluster import Mapper
from dxunc.sweeps.job import Done, Job
from dxunc.sweeps.progress import Progress
from dxunc.text.doubt import Doubt

_CHUNKS_RECHECKED = 3
_AGREEMENT = {"float64": 1e-7, "float32": 1e-3}
_SEARCHED_AGREEMENT = 2e-3  # a limit that is searched for may move by a thousandth of the interval's width


def to_store(whole: Job, path: Path, each: Mapper, progress: Progress) -> None:
    """Compute the chunks that the store lacks. Workers write their own."""
    assert whole.block is not None
    layout = whole.layout()
    shape = whole.request.grid.shape
    block = store.prepare(path, layout, whole.block)
    whole = progress.begin(whole, block, path)
    is_written = partial(store.is_written, path, layout, block)
    if whole.code or whole.request.method == "calibrated":
        progress.warnings += _recheck(whole, path, list(filter(is_written, regions(shape, block))), each)
    if whole.code:
        store.set_attributes(path, own_code=json.dumps(whole.code))
    size = math.prod(layout.shape) * len(whole.fields) * np.dtype(whole.dtype).itemsize
    if size > (free := shutil.disk_usage(path).free) and not progress.bar.disable:
        sizes = f"{memory.human_bytes(size)} before compression; {memory.human_bytes(free)} are free"
        tqdm.write(f"The sweep is {sizes}.", file=sys.stderr)
    for done in each(partial(_write, path), progress.jobs(whole, partial(regions, shape), is_written)):
        progress.add(done)
    store.finish(path)


def _write(path: Path, job: Job) -> Done:
    result = job.compute()
    columns = {name: [estimate.column(name) for estimate in result.values()] for name in job.fields}
    store.write(path, job.region, columns)
    return Done(job.region, result.of_numbers, job.notes(result))


def _recheck(whole: Job, path: Path, written: list[Region], each: Mapper) -> list[Doubt]:
    """Compute a few finished chunks again.

    That finds what digests cannot: changed code in a store that has none, a changed callback, and calibrated
    limits that another version of dxunc formed differently.
    """
    picks = np.unique(np.linspace(0, len(written) - 1, min(len(written), _CHUNKS_RECHECKED), dtype=int))
    differing = set[str]().union(*each(partial(_differing, path), (whole.part(written[i]) for i in picks)))
    if not differing:
        return []
    finding = f"The finished chunks of {path} hold other numbers for {checks.listing(sorted(differing))}"
    if whole.code and (whole.request.method != "calibrated" or "value" in differing):
        raise ValueError(f"{finding} than your measure or family gives now, so its code differs. {store.ELSEWHERE}")
    finding += " than are computed now, so they come from another version of the code."
    return [Doubt("stale_chunks", finding, "Delete the store and run the sweep again to have them all alike.")]


def _differing(path: Path, job: Job) -> set[str]:
    """The fields whose stored numbers are not those of today. Of Monte Carlo's, only the value must repeat."""
    result = job.compute()
    is_searched = asked.has_searched_limits(job.request)
    differing = set()
    for name in job.fields if job.request.simulation is None else {"value"}.intersection(job.fields):
        tolerance = (
            _SEARCHED_AGREEMENT if is_searched and name in ("lower", "upper", "width") else _AGREEMENT[job.dtype]
        )
        for estimate, stored in zip(result.values(), store.read(path, name, job.region), strict=True):
            typical = np.median(abs(finite)) if (finite := stored[np.isfinite(stored)]).size else 0
            if not np.allclose(estimate.column(name), stored, tolerance, tolerance * typical, equal_nan=True):
                differing.add(name)
    return differing
