"""`dx.sweep`: a grid of any size, in chunks, to disk or to its extremes."""

import dataclasses
import errno
import itertools
import math
import operator
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dxunc import checks, design, doubts
from dxunc.design import by_rule
from dxunc.doubts.stops import takes_accept
from dxunc.grid import memory, simulate
from dxunc.grid.axes import block_shape
from dxunc.model.measures import Measures
from dxunc.model.study import Study
from dxunc.model.tables import Tables
from dxunc.questions import measures as selecting
from dxunc.questions.asking import Options
from dxunc.results.base import BaseResult, Names
from dxunc.results.fields import FIELDS
from dxunc.results.request import Request, refuse_unused_draws
from dxunc.results.result import ResultOfStudies
from dxunc.results.several import ask_each
from dxunc.storage import output
from dxunc.sweeps import asked, reducing, writing
from dxunc.sweeps.cluster import Mapper, mapper
from dxunc.sweeps.earlier import Ask, EarlierStore
from dxunc.sweeps.extremes import Reduction
from dxunc.sweeps.job import INDEXABLE, Job
from dxunc.sweeps.outcome import ReducedSweep, Sweep
from dxunc.sweeps.progress import Progress
from dxunc.text import wording
from dxunc.text.stop import Accept
from dxunc.text.wording import option
from dxunc.verbs.calls import Studies, check_dtype
from dxunc.verbs.gaps import incomplete_points

if TYPE_CHECKING:
    from distributed import Client

    from dxunc.comparison.two_tests import Data

LONGEST_AXIS = 10_000_000
MOST_ROWS = 2_000_000
_CHUNK_BYTES = 2**27
_WRITTEN_POINTS = 2**21
_REDUCED_POINTS = 2**23  # a chunk that is only reduced is done sooner, so it is larger
_SIMULATED_POINTS = 256
_TABLES = (".csv", ".parquet")


@takes_accept
def sweep(
    study: "Studies | Data",
    path: output.PathLike | None = None,
    *,
    verb: str | None = None,
    measures: Measures = None,
    fields: Iterable[str] | None = None,
    max_over: str | Iterable[str] | None = None,
    min_over: str | Iterable[str] | None = None,
    level: float | None = None,
    method: str | None = None,
    draws: int | None = None,
    seed: int | None = None,
    dtype: str = "float64",
    device: str | None = None,
    scheduler: "str | Client | None" = None,
    workers: int | None = None,
    chunk_points: int | None = None,
    progress: bool = True,
    accept: Accept = None,
    **axes: Any,
) -> Sweep:
    """Compute a grid in chunks and write it to a `.zarr` store, or if small to `.csv` or `.parquet`.

    The same call resumes an interrupted store. The arguments not listed here are those of the function that `verb`
    names.

    Args:
        path: The output. An existing empty folder serves as a store. Extremes need no path.
        verb: "accuracy", "posterior", "zones", "combine" or "roc". It need not be named if an argument or the first
            measure belongs to one of them alone, as `x`, `rule_out`, `rule` and "AUC" do.
        fields: The variables to keep; by default the seven fields.
        max_over: Keep only each field's greatest value over these axes, with the place where it lies.
            The result is then a `ReducedSweep`, which has `to_frame()` and `to_xarray()`.
        min_over: The same for the least value.
        dtype: "float64", or "float32" for GPUs.
        device: "cpu", "gpu" or "gpu:0,1". By default chunks are sharded over all local devices, and a small
            sweep stays on the CPU.
        scheduler: The address of a Dask scheduler, or a client. Workers write their own chunks.
        workers: Start a local cluster of this many processes instead.
        chunk_points: The most points in a chunk. The default keeps a chunk within 128 MiB, and lets a GPU compute
            as many at once as its memory holds.
        progress: Show a progress bar on stderr.
    """
    listed = None if measures is None else selecting.listed(measures)
    swept = asked.verb_for(verb, listed, axes)
    for name, values in axes.items():
        if name != "points" and (length := operator.length_hint(values)) > LONGEST_AXIS:
            raise ValueError(
                f"The axis {name} has {length:,} points, and the most is {LONGEST_AXIS:,}. Split the sweep."
            )
    fields = list(fields) if isinstance(fields, Iterator) else FIELDS if fields is None else fields
    if swept == "accuracy" and by_rule.is_rule(axes.get("threshold")):
        given: dict[str, Any] = axes | {"level": level, "method": method, "seed": seed}
        of_choice = {name: given[name] for name in by_rule.OF_CHOICE if given.get(name) is not None}
        study = design.choose(study, axes.pop("threshold"), **of_choice)
        seed = seed if method == "montecarlo" else None  # else it is the bootstrap's alone

    def ask(one: Study | Tables, given: Mapping[str, Any], method: str | None) -> Request:
        request = asked.pose(swept, one, given, listed, Options(level, method, draws, seed, fields))
        refuse_unused_draws(request.method, draws, seed)
        check_dtype(dtype, request)
        return request

    earlier = None if path is None else EarlierStore.at(Path(path))
    request, studies = _requests(ask, study, axes, method, earlier)
    if (gaps := incomplete_points(request.grid)) is not None:
        raise ValueError(f"Point {gaps.argmax()} lacks a number, and a sweep takes none that do. Leave those out.")
    reduction = Reduction.of(request.grid, max_over, min_over)
    kind = _output_kind(path, request, reduction)
    in_one_piece = kind in _TABLES and reduction is None
    if in_one_piece:
        _refuse_for_a_table(kind, scheduler=scheduler, workers=workers, chunk_points=chunk_points)
    if scheduler is not None and workers is not None:
        raise ValueError(f"{option('scheduler')} and {option('workers')} were both given. Use one cluster.")
    workers = None if workers is None else checks.whole("workers", workers, 1)
    is_local = scheduler is None and workers is None
    requests = list(studies.values()) or [request]
    block = _block(requests[0], chunk_points, reduction is not None)
    whole = Job(
        request,
        request.columns or FIELDS,
        dtype,
        device,
        block=(1, *block) if studies else block,
        code={name: digest for one in requests for name, digest in asked.code(one).items()},
        interface=wording.in_use(),
        work=simulate.work(request.grid, request.simulation),
        may_join=is_local and chunk_points is None and asked.is_on_the_device(request),
        studies=studies,
    )
    on_cpu = not is_local or whole.is_on_cpu()
    message = earlier.message() if earlier else []
    with mapper(scheduler, workers, on_cpu) as each, Progress(whole, progress, message, chunk_points) as running:
        if path is not None and in_one_piece:
            done = _to_table(whole, Path(path), running)
        elif path is not None and kind == ".zarr":
            done = _to_store(whole, reduction, Path(path).resolve(), each, running)
        else:
            assert reduction is not None
            done = _to_memory(whole, reduction, None if path is None else Path(path), each, running)
    doubts.announce(warning for warning in done.warnings if warning not in message)
    return done


def _requests(
    ask: Ask, study: Any, axes: Mapping[str, Any], method: str | None, earlier: EarlierStore | None
) -> tuple[Request, dict[Any, Request]]:
    """The whole sweep's request and, for a mapping of studies, each one's."""
    numbers = itertools.count()

    def of_one(one: Study | Tables) -> Request:
        return ask(one, axes, method) if earlier is None else earlier.request(ask, next(numbers), one, axes, method)

    if not isinstance(study, Mapping) or isinstance(study, Tables):
        return of_one(study), {}
    studies = ask_each(study, of_one)
    first = next(iter(studies.values()))
    if any((one.method, one.level) != (first.method, first.level) for one in studies.values()):
        raise ValueError(
            f"The studies state different methods or levels. Give {option('method')} and {option('level')}."
        )
    grid = dataclasses.replace(first.grid, axes={"study": np.arange(float(len(studies))), **first.grid.axes})
    return dataclasses.replace(first, grid=grid), studies


def _refuse_for_a_table(kind: str | None, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise ValueError(
                f"The output is a {kind} file, which is computed in one piece and takes no {option(name)}. Leave that "
                "out, or write a .zarr store."
            )


def _output_kind(path: output.PathLike | None, request: Request, reduction: Reduction | None) -> str | None:
    """The output's file type, once it is known that the result fits there."""
    if path is None and reduction is None:
        raise ValueError(
            f"The sweep has no output. Give {option('path', 'sweep.zarr', flag='-o sweep.zarr')}, "
            f"or keep only extremes with {option('max_over')} or {option('min_over')}."
        )
    grid = request.grid
    kind = None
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
    """The shape of a chunk. It does not depend on the device, so that any device can resume a store."""
    if chunk_points is not None:
        most = checks.whole("chunk_points", chunk_points, 1)
    elif request.simulation:
        most = _SIMULATED_POINTS
    else:
        each = memory.bytes_per_point(request.grid, len(request.names), request.method, request.fields)
        most = int(
            min(_CHUNK_BYTES / each, _REDUCED_POINTS if reduced else _WRITTEN_POINTS, asked.most_points(request))
        )
    return block_shape(request.grid.shape, min(most, INDEXABLE))


def _to_table(whole: Job, path: Path, progress: Progress) -> Sweep:
    parts = {
        label: dataclasses.replace(whole, request=request, block=None).compute()
        for label, request in (whole.studies or {None: whole.request}).items()
    }
    result = ResultOfStudies(parts) if whole.studies else parts[None]
    _write_table(path, result, whole.fields, whole.request.attributes())
    progress.bar.update(whole.request.grid.size)
    return Sweep(path, whole.request.grid.size, 1, 1, result.warnings, result.notes)


def _to_store(whole: Job, reduction: Reduction | None, path: Path, each: Mapper, progress: Progress) -> Sweep:
    try:
        if reduction is None:
            writing.to_store(whole, path, each, progress)
        else:
            reducing.to_store(whole, reduction, path, each, progress)
    except OSError as error:
        raise output.write_error(path, error, ", then run the sweep again: finished chunks are kept") from None
    done = progress.outcome(path)
    return done if reduction is None else ReducedSweep.of(done, whole, reduction, None)


def _to_memory(whole: Job, reduction: Reduction, path: Path | None, each: Mapper, progress: Progress) -> Sweep:
    variables = reducing.in_memory(whole, reduction, each, progress)
    done = ReducedSweep.of(progress.outcome(path), whole, reduction, variables)
    if path is not None:
        _write_table(path, done, None, done.attributes)
    return done


def _write_table(path: Path, result: BaseResult, fields: Names, attributes: Mapping[str, object]) -> None:
    with output.replacing(path) as file:
        if path.suffix.lower() == ".parquet":
            frame = result.to_frame(fields)
            frame.attrs = dict(attributes)
            frame.to_parquet(file)
            return
        file.writelines(piece.encode() for piece in output.csv_pieces(result.blocks(fields)))
