"""`dx.sweep`: a grid of any size, in chunks, to disk or to its extremes."""

import dataclasses
import errno
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dxunc import checks, doubts
from dxunc.grid import devices, memory
from dxunc.grid.axes import block_shape
from dxunc.model.measures import Measures, verb_of
from dxunc.model.tables import Tables
from dxunc.propagation.montecarlo import DEFAULT_DRAWS
from dxunc.results.fields import FIELDS
from dxunc.results.points import columns_of
from dxunc.results.request import Request, make_request
from dxunc.results.result import ResultOfStudies
from dxunc.results.several import ask_each
from dxunc.storage import output
from dxunc.sweeps import own_code, reducing, writing
from dxunc.sweeps.cluster import Mapper, mapper
from dxunc.sweeps.extremes import Reduction
from dxunc.sweeps.job import Job
from dxunc.sweeps.outcome import ReducedSweep, Sweep, Tally
from dxunc.text import wording
from dxunc.text.wording import option
from dxunc.verbs.calls import Studies, check_dtype, common_method
from dxunc.verbs.gaps import incomplete_points

if TYPE_CHECKING:
    from distributed import Client

LONGEST_AXIS = 10_000_000
MOST_ROWS = 2_000_000
_CHUNK_BYTES = 2**27
_WRITTEN_POINTS, _REDUCED_POINTS = 2**21, 2**23  # a chunk that is only reduced is done sooner, so it is larger
_INDEXABLE = 2**30  # a block's points are counted in 32 bits
_SIMULATED_POINTS = 256
_TABLES = (".csv", ".parquet")


def sweep(
    study: Studies,
    path: output.PathLike | None = None,
    *,
    measures: Measures = None,
    fields: Iterable[str] | None = None,
    max_over: str | Iterable[str] | None = None,
    min_over: str | Iterable[str] | None = None,
    level: float = 0.95,
    method: str | None = None,
    draws: int = DEFAULT_DRAWS,
    seed: int = 0,
    dtype: str = "float64",
    device: str | None = None,
    scheduler: "str | Client | None" = None,
    workers: int | None = None,
    chunk_points: int | None = None,
    progress: bool = True,
    **axes: Any,
) -> Sweep:
    """Compute a grid in chunks and write it to a `.zarr` store, or if small to `.csv` or `.parquet`.

    The same call resumes an interrupted store. It sweeps the posterior if `x` or a posterior measure
    is given. The arguments not listed here are those of `dx.accuracy`.

    Args:
        path: The output. An existing empty folder serves as a store. Extremes need no path.
        fields: The variables to keep; by default the seven fields.
        max_over: Keep only each field's greatest value over these axes, with the place where it lies.
            The result is then a `ReducedSweep`, which has `to_frame()` and `to_xarray()`.
        min_over: The same for the least value.
        dtype: "float64", or "float32" for GPUs.
        device: "cpu", "gpu" or "gpu:0,1". By default chunks are sharded over all local devices.
        scheduler: The address of a Dask scheduler, or a client. Workers write their own chunks.
        workers: Start a local cluster of this many processes instead.
        chunk_points: The most points in a chunk. The default keeps a chunk within 128 MiB.
        progress: Show a progress bar on stderr.
    """
    verb, measures = _verb(measures, axes)
    for name, values in axes.items():
        if name != "points" and (length := np.size(values)) > LONGEST_AXIS:
            raise ValueError(
                f"The axis {name} has {length:,} points, and the most is {LONGEST_AXIS:,}. Split the sweep."
            )
    fields = list(fields) if isinstance(fields, Iterator) else FIELDS if fields is None else fields
    if isinstance(study, Mapping) and not isinstance(study, Tables):
        ask = partial(make_request, verb, axes=axes, measures=measures, level=level, draws=draws, seed=seed)
        studies = ask_each(study, partial(ask, method=common_method(study, method), fields=fields))
        first = next(iter(studies.values()))
        grid = dataclasses.replace(first.grid, axes={"study": np.arange(float(len(studies))), **first.grid.axes})
        request = dataclasses.replace(first, grid=grid)
    else:
        studies, first = {}, make_request(verb, study, axes, measures, level, method, draws, seed, fields)
        request = first
    if (gaps := incomplete_points(request.grid)) is not None:
        raise ValueError(f"Point {gaps.argmax()} lacks a number, and a sweep takes none that do. Leave those out.")
    reduction = Reduction.of(request.grid, max_over, min_over)
    kind = _output_kind(path, request, reduction)
    check_dtype(dtype, request)
    if scheduler is not None and workers is not None:
        raise ValueError(f"{option('scheduler')} and {option('workers')} were both given. Use one cluster.")
    in_one_piece = kind in _TABLES and reduction is None
    if scheduler is None and workers is None:
        devices.select(device)
    elif in_one_piece:
        raise ValueError(f"The output is a {kind} file, but workers write only to a .zarr store.")
    workers = None if workers is None else checks.whole("workers", workers, 1)
    block = (1,) * bool(studies) + _block(first, chunk_points, reduction is not None)
    code = {name: own for one in studies.values() or [first] for name, own in own_code.identify(one).items()}
    whole = Job(request, request.columns or FIELDS, dtype, device, block, code, wording.in_use(), (), studies)
    if path is not None and in_one_piece:
        done = _at_once(whole, Path(path))
    else:
        with mapper(scheduler, workers) as each, Tally(whole, progress) as tally:
            if path is not None and kind == ".zarr":
                done = _to_store(whole, reduction, Path(path).resolve(), each, tally)
            else:
                assert reduction is not None
                done = _to_memory(whole, reduction, None if path is None else Path(path), each, tally)
    doubts.announce(done.warnings)
    return done


def _verb(measures: Measures, axes: Mapping[str, ArrayLike]) -> tuple[str, Measures]:
    """The verb that is swept, and the measures as a list."""
    if measures is not None:
        measures = list(measures) if isinstance(measures, Iterable) and not isinstance(measures, str) else [measures]
    columns = () if axes.get("points") is None else columns_of(axes["points"])
    named = [own for own in measures or () if own != "all"]
    return "posterior" if "x" in (*axes, *columns) or (
        named and verb_of(named[0]) == "posterior"
    ) else "accuracy", measures


def _output_kind(path: output.PathLike | None, request: Request, reduction: Reduction | None) -> str | None:
    """The output's file type, once it is known that the result fits there."""
    if path is None and reduction is None:
        raise ValueError(
            f"The sweep has no output. Give {option('path', 'sweep.zarr', flag='-o sweep.zarr')}, "
            f"or keep only extremes with {option('max_over')} or {option('min_over')}."
        )
    grid, kind = request.grid, None
    if path is not None:
        is_folder = os.path.isdir(path) and Path(path).suffix.lower() not in _TABLES
        kind = ".zarr" if is_folder else output.file_type(path, (".zarr", *_TABLES))
    rows = len(request.names) * math.prod(grid.shape if reduction is None else reduction.kept(grid.shape))
    if kind in _TABLES and rows > MOST_ROWS:
        raise ValueError(
            f"The {grid.describe_size()} makes {rows:,} rows, and a {kind} file takes {MOST_ROWS:,}. "
            "Write a .zarr store."
        )
    if kind == ".parquet":
        checks.optional_module("pyarrow", "parquet", "Parquet")
    if path is not None and kind in _TABLES and not Path(path).parent.is_dir():  # before, and not after, the work
        raise output.write_error(path, OSError(errno.ENOENT, os.strerror(errno.ENOENT)))
    return kind


def _block(request: Request, chunk_points: int | None, reduced: bool) -> tuple[int, ...]:
    if chunk_points is not None:
        most = checks.whole("chunk_points", chunk_points, 1)
    elif request.simulation:
        most = _SIMULATED_POINTS
    else:
        each = memory.bytes_per_point(request.grid, len(request.names), request.method, request.fields)
        most = min(int(_CHUNK_BYTES / each), _REDUCED_POINTS if reduced else _WRITTEN_POINTS)
    return block_shape(request.grid.shape, min(most, _INDEXABLE))


def _at_once(whole: Job, path: Path) -> Sweep:
    parts = {
        label: dataclasses.replace(whole, request=request, block=None).compute()
        for label, request in (whole.studies or {None: whole.request}).items()
    }
    result = ResultOfStudies(parts) if whole.studies else parts[None]
    _write_table(path, result.columns(whole.fields), whole.request.attributes())
    return Sweep(path, whole.request.grid.size, 1, 1, result.warnings, result.notes)


def _to_store(whole: Job, reduction: Reduction | None, path: Path, each: Mapper, tally: Tally) -> Sweep:
    try:
        if reduction is None:
            writing.to_store(whole, path, each, tally)
        else:
            reducing.to_store(whole, reduction, path, each, tally)
    except OSError as error:
        raise output.write_error(path, error, ", then run the sweep again: finished chunks are kept") from None
    done = tally.outcome(path)
    return done if reduction is None else ReducedSweep.of(done, whole, reduction, None)


def _to_memory(whole: Job, reduction: Reduction, path: Path | None, each: Mapper, tally: Tally) -> Sweep:
    variables = reducing.in_memory(whole, reduction, each, tally)
    done = ReducedSweep.of(tally.outcome(path), whole, reduction, variables)
    if path is not None:
        _write_table(path, done.columns(), done.attributes)
    return done


def _write_table(path: Path, columns: Mapping[str, NDArray[np.generic]], attributes: Mapping[str, object]) -> None:
    with output.whole_file(path) as temporary:
        if path.suffix.lower() == ".parquet":
            import pandas as pd

            frame = pd.DataFrame(columns)
            frame.attrs = dict(attributes)
            frame.to_parquet(temporary)
            return
        with temporary.open("w", encoding="utf-8", newline="") as file:
            for start in range(0, len(columns["measure"]), 50_000):
                file.write(output.to_csv({k: v[start : start + 50_000] for k, v in columns.items()}, start == 0))
