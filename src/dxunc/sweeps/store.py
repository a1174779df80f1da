"""The sweep store: Zarr with one variable a field, in which a chunk is either whole or absent.

An absent chunk reads as NaN, and the chunk files themselves are the record of progress.
"""

import os
import secrets
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numcodecs import Blosc

from dxunc.analyses.request import LAYOUT_VERSION, Request
from dxunc.grid.axes import Region
from dxunc.sweeps.own_code import measure_digests

_NOT_IDENTITY = ("dxunc_version", "complete")
_ELSEWHERE = "Choose another output, or delete it to start again."


def _attributes(request: Request, fields: Sequence[str], dtype: str) -> dict[str, Any]:
    own = {"axes": list(request.grid.axes), "fields": sorted(fields), "dtype": dtype}
    return request.attributes() | own | {"measure_digests": measure_digests(request.selection), "complete": False}


def _coordinates(request: Request) -> dict[str, Any]:
    return {"measure": np.array(request.names), **request.grid.axes}


def _create(path: Path, request: Request, fields: Sequence[str], dtype: str, block: tuple[int, ...]) -> None:
    """Build the empty store aside and move it into place, so that a store is never half made."""
    draft = path.with_name(f".{path.name[:80]}.{secrets.token_hex(4)}.part")
    draft.mkdir()
    try:
        group = zarr.create_group(draft, zarr_format=2, attributes=_attributes(request, fields, dtype))
        coordinates = _coordinates(request)
        for name, values in coordinates.items():
            group.create_array(
                name, data=values, fill_value=None, attributes={"_ARRAY_DIMENSIONS": [name]},
                config={"write_empty_chunks": True},
            )  # fmt: skip
        for name in fields:
            group.create_array(
                name,
                shape=(len(request.names), *request.grid.shape),
                chunks=(1, *block),
                dtype=dtype,
                fill_value=np.nan,
                compressors=Blosc("lz4", 1, Blosc.SHUFFLE),
                attributes={"_ARRAY_DIMENSIONS": list(coordinates)},
            )
        zarr.consolidate_metadata(draft, zarr_format=2)
        draft.replace(path)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def prepare(path: Path, request: Request, fields: Sequence[str], dtype: str, block: tuple[int, ...]) -> tuple[int, ...]:
    """Create the store, or check that the existing one is of this very sweep. Returns its block."""
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        _create(path, request, fields, dtype, block)
        return block
    try:
        group: Any = zarr.open_group(path, mode="r", zarr_format=2, use_consolidated=False)
        stored = dict(group.attrs)
    except (OSError, ValueError):
        stored = {}
    if stored.get("format") != "dxunc sweep":
        raise ValueError(f"{path} exists and is not a dxunc sweep store. It was left as it is. {_ELSEWHERE}")
    if stored["format_version"] > LAYOUT_VERSION:
        raise ValueError(f"{path} has the format version {stored['format_version']}. Upgrade dxunc to go on with it.")
    wanted = _attributes(request, fields, dtype)
    differing = [key for key in wanted if key not in _NOT_IDENTITY and stored.get(key) != wanted[key]]
    differing = differing or [
        name for name, v in _coordinates(request).items() if not np.array_equal(group[name][:], v)
    ]
    if differing:
        words = {"fixed": "settings", "measure_digests": "measures"}
        raise ValueError(
            f"{path} holds a sweep of another study or grid (it differs in: "
            f"{', '.join(words.get(key, key) for key in differing)}). It was left as it is. {_ELSEWHERE}"
        )
    return tuple(group[fields[0]].chunks[1:])


def is_written(path: Path, fields: Sequence[str], measures: int, block: tuple[int, ...], region: Region) -> bool:
    """Whether every chunk of the region is there, and as long as its Blosc header says."""
    position = "".join(f".{cut.start // side}" for cut, side in zip(region, block, strict=True))
    for chunk in (path / name / f"{index}{position}" for name in fields for index in range(measures)):
        try:
            with chunk.open("rb") as file:
                header = file.read(16)
                if len(header) < 16 or int.from_bytes(header[12:], "little") != os.fstat(file.fileno()).st_size:
                    return False
        except FileNotFoundError:
            return False
    return True


def write(path: Path, region: Region, arrays: Mapping[str, Sequence[Any]]) -> None:
    """Write each field's array for each measure. Zarr renames a chunk into place when it is whole."""
    if not (path / ".zattrs").exists():
        raise ValueError(f"A worker cannot see {path}. Put the store on a file system that all workers share.")
    for name, per_measure in arrays.items():
        with zarr.config.set({"array.write_empty_chunks": True}):
            variable: Any = zarr.open_array(path / name, mode="r+", zarr_format=2)
        for index, array in enumerate(per_measure):
            variable[(index, *region)] = np.ascontiguousarray(array, variable.dtype)


def finish(path: Path) -> None:
    """Mark the store complete, and remove what a killed writer left."""
    for leftover in path.glob("*/*.partial"):
        leftover.unlink(missing_ok=True)
    group = zarr.open_group(path, mode="r+", zarr_format=2, use_consolidated=False)
    group.attrs["complete"] = True
    zarr.consolidate_metadata(path, zarr_format=2)
