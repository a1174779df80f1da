"""`dx.sweep`: a grid of any size, in chunks, to disk."""

import math
import shutil
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from tqdm.auto import tqdm

from dxunc import checks
from dxunc.analyses import doubts
from dxunc.analyses.request import Request, make_request
from dxunc.analyses.result import Result, check_fields, column
from dxunc.analyses.verbs import compute
from dxunc.files import output
from dxunc.grid import devices, memory
from dxunc.grid.axes import Region, block_shape, regions
from dxunc.model.measures import Measures, verb_of
from dxunc.model.study import Study
from dxunc.propagation.montecarlo import DEFAULT_DRAWS
from dxunc.sweeps import store
from dxunc.sweeps.cluster import on_cluster

LONGEST_AXIS = 10_000_000
MOST_ROWS = 2_000_000
_CHUNK_BYTES = 2**27
_SIMULATED_POINTS = 256


@dataclass(frozen=True)
class Sweep:
    """What a sweep did: `computed` of its `chunks`, the rest being there from an earlier run."""

    path: Path
    points: int
    chunks: int
    computed: int
    warnings: tuple[str, ...]
    notes: tuple[str, ...]


class _Job(NamedTuple):
    """One block of the grid, with all that a worker needs."""

    request: Request
    region: Region
    block: tuple[int, ...]
    path: Path
    fields: Sequence[str]
    dtype: str
    device: str | None
    with_notes: bool


class _Done(NamedTuple):
    points: int
    warnings: tuple[str, ...]
    notes: tuple[str, ...]


def _compute(request: Request, dtype: str, device: str | None, block: tuple[int, ...] | None = None) -> Result:
    chosen = devices.select(device)
    if request.simulation is not None:
        with jax.default_device(chosen[0]):
            return compute(request)
    return compute(
        request, dtype=dtype, devices=() if len(jax.local_devices()) == 1 and not device else chosen, block=block
    )


def _run(job: _Job) -> _Done:
    result = _compute(job.request, job.dtype, job.device, job.block)
    store.write(job.path, job.region, {name: [column(e, name) for e in result.values()] for name in job.fields})
    local = set(result.warnings) - set(doubts.direction(job.request.grid))
    return _Done(job.request.grid.size, tuple(sorted(local)), result.notes if job.with_notes else ())


def sweep(
    study: Study,
    path: output.PathLike,
    *,
    measures: Measures = None,
    fields: Iterable[str] | None = None,
    level: float = 0.95,
    method: str = "published",
    draws: int = DEFAULT_DRAWS,
    seed: int = 0,
    dtype: str = "float64",
    device: str | None = None,
    scheduler: Any = None,
    workers: int | None = None,
    chunk_points: int | None = None,
    progress: bool = True,
    **axes: Any,
) -> Sweep:
    """Compute a grid in chunks and write it to a `.zarr` store, or if small to `.csv` or `.parquet`.

    The same call resumes an interrupted store. It sweeps the posterior if `x` or a posterior measure
    is given. The arguments not listed here are those of `dx.accuracy`.

    Args:
        fields: The variables to keep; by default the seven fields.
        dtype: "float64", or "float32" for GPUs.
        device: "cpu", "gpu" or "gpu:0,1". By default chunks are sharded over all local devices.
        scheduler: The address of a Dask scheduler, or a client. Workers write their own chunks.
        workers: Start a local cluster of this many processes instead.
        chunk_points: The most points in a chunk. The default keeps a chunk near 128 MiB.
        progress: Show a progress bar on stderr.
    """
    kind = output.file_type(path, (".zarr", ".csv", ".parquet"))
    if measures is not None:
        measures = list(measures) if isinstance(measures, Iterable) and not isinstance(measures, str) else [measures]
    named = [own for own in measures or () if own != "all"]
    verb = "posterior" if "x" in axes or (named and verb_of(named[0]) == "posterior") else "accuracy"
    for name, values in axes.items():
        check_axis_length(name, np.size(values))
    request = make_request(verb, study, axes, measures, level, method, draws, seed)
    chosen = check_fields(fields, method)
    if checks.choice("dtype", dtype, ("float64", "float32")) == "float32" and request.simulation:
        raise ValueError("dtype is 'float32', but Monte Carlo runs in float64 only. Leave dtype out.")
    if scheduler is not None and workers is not None:
        raise ValueError("scheduler and workers were both given. Use an existing cluster or a local one.")
    cluster = None
    if scheduler is not None or workers is not None:
        cluster = scheduler, None if workers is None else checks.whole("workers", workers, 1)
    else:
        devices.select(device)
    if kind != ".zarr":
        if cluster:
            raise ValueError(f"path is a {kind} file, but workers write only to a .zarr store.")
        done = _to_table(request, Path(path), kind, chosen, dtype, device)
    else:
        most = _CHUNK_BYTES / memory.bytes_per_point(request.grid, len(request.names), method)
        most = _SIMULATED_POINTS if request.simulation else most
        block = block_shape(
            request.grid.shape, int(most) if chunk_points is None else checks.whole("chunk_points", chunk_points, 1)
        )
        try:
            done = _to_store(
                _Job(request, (), block, Path(path).resolve(), chosen, dtype, device, True), cluster, progress
            )
        except OSError as error:
            raise output.write_error(path, error, ", then run the sweep again: finished chunks are kept") from None
    for message in done.warnings:
        checks.warn(message)
    return done


def check_axis_length(name: str, length: int) -> None:
    if length > LONGEST_AXIS:
        raise ValueError(f"The axis {name} has {length:,} points, and the most is {LONGEST_AXIS:,}. Split the sweep.")


def _to_table(request: Request, path: Path, kind: str, fields: Sequence[str], dtype: str, device: str | None) -> Sweep:
    if (rows := request.grid.size * len(request.names)) > MOST_ROWS:
        raise ValueError(
            f"The {request.grid.describe_size()} makes {rows:,} rows, and a {kind} file takes {MOST_ROWS:,}. "
            "Write a .zarr store."
        )
    if kind == ".parquet":
        checks.optional_module("pyarrow", "parquet", "Parquet")
    result = _compute(request, dtype, device)
    with output.whole_file(path) as temporary:
        if kind == ".parquet":
            frame = result.to_frame(fields)
            frame.attrs = request.attributes()
            frame.to_parquet(temporary)
        else:
            columns: Mapping[str, Any] = result.columns(fields)
            with temporary.open("w", encoding="utf-8", newline="") as file:
                for start in range(0, rows, 50_000):
                    file.write(output.to_csv({k: v[start : start + 50_000] for k, v in columns.items()}, start == 0))
    return Sweep(path, request.grid.size, 1, 1, result.warnings, result.notes)


def _to_store(whole: _Job, cluster: tuple[Any, int | None] | None, progress: bool) -> Sweep:
    request, path, grid = whole.request, whole.path, whole.request.grid
    block = store.prepare(path, request, whole.fields, whole.dtype, whole.block)
    size = grid.size * len(request.names) * len(whole.fields) * np.dtype(whole.dtype).itemsize
    if size > (free := shutil.disk_usage(path).free) and progress:
        tqdm.write(
            f"The sweep is {memory.human_bytes(size)} before compression; {memory.human_bytes(free)} are free.",
            file=sys.stderr,
        )
    bar = tqdm(total=grid.size, unit=" points", unit_scale=True, disable=not progress)
    found: list[str] = []
    notes: tuple[str, ...] = ()

    def jobs() -> Iterator[_Job]:
        for region in regions(grid.shape, block):
            part = grid.part(region)
            if store.is_written(path, whole.fields, len(request.names), block, region):
                bar.update(part.size)
            else:
                doubted = len(notes) > len(doubts.no_assay(grid))
                yield whole._replace(
                    request=replace(request, grid=part), region=region, block=block, with_notes=not doubted
                )

    computed = troubled = 0
    with bar:
        for done in on_cluster(_run, jobs(), *cluster) if cluster else map(_run, jobs()):
            bar.update(done.points)
            computed, troubled = computed + 1, troubled + bool(done.warnings)
            found, notes = found or list(done.warnings), max(notes, done.notes, key=len)
    store.finish(path)
    chunks = math.prod(-(-length // side) for length, side in zip(grid.shape, block, strict=True))
    warnings = doubts.direction(grid) + [
        f"In {troubled:,} of {chunks:,} chunks, such as this one: {own}" for own in found
    ]
    return Sweep(path, grid.size, chunks, computed, tuple(warnings), notes)
