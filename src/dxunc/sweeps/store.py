"""The sweep store: Zarr with one variable a field, in which a chunk is either whole or absent.

An absent chunk reads as NaN, and the chunk files themselves are the record of progress. Nothing here needs
hard links or renames a folder, so a store may lie on exFAT or a network share, or be a mount point.
"""

import json
import os
import secrets
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import cast

import numpy as np
import zarr
from numcodecs import Blosc
from numpy.typing import ArrayLike, NDArray
from zarr.core.buffer import Buffer
from zarr.core.metadata import ArrayV2Metadata
from zarr.storage import MemoryStore

from dxunc.checks import Floats
from dxunc.grid.axes import Region
from dxunc.sweeps import own_code

NEWEST_VERSION = 2
"""Version 1 is a store of every point, and version 2 one of extremes."""

ELSEWHERE = "It was left as it is. Choose another output, or delete it to start again."
_NOT_IDENTITY = ("dxunc_version", "complete", "block", "own_code")
_WORDS = {"fixed": "settings", "measure_digests": "measures", "format_version": "reduction", "over": "reduction"}
_WORDS |= {"entries": "points or tables", "uncertain": "uncertain parameters"}
_BEING_MADE = ".dxunc-being-made"
# What systems put on a volume or in a folder that a person would call empty.
_CLUTTER = {
    "lost+found", "System Volume Information", "$RECYCLE.BIN", "Thumbs.db", "desktop.ini",
    ".DS_Store", ".Trashes", ".fseventsd", ".Spotlight-V100", ".snapshot",
}  # fmt: skip


@dataclass(frozen=True)
class Layout:
    """What a store holds. Each variable has a type, and lies over `measure` and the `axes`.

    `beside` holds the further columns of `points`, as (axis, values).
    """

    attributes: Mapping[str, object]
    coordinates: Mapping[str, NDArray[np.generic]]
    variables: Mapping[str, str]
    axes: Sequence[str]
    beside: Mapping[str, tuple[str, NDArray[np.generic]]] = field(default_factory=dict)

    @property
    def dimensions(self) -> list[str]:
        return ["measure", *self.axes]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(self.coordinates[name]) for name in self.dimensions)


def prepare(path: Path, layout: Layout, chunk: tuple[int, ...]) -> tuple[int, ...]:
    """Create the store, or check that the existing one is of this very sweep. Returns the shape of its chunks."""
    if (path / _BEING_MADE).exists():
        for name in (path / _BEING_MADE).read_text().split():
            if name.isidentifier():
                shutil.rmtree(path / name, ignore_errors=True)
    elif path.exists() and not (path.is_dir() and {own.name for own in path.iterdir()} <= _CLUTTER):
        _check_same(path, layout)
        return _open(path, next(iter(layout.variables))).chunks[1:]
    _create(path, layout, chunk)
    return chunk


def _create(path: Path, layout: Layout, chunk: tuple[int, ...]) -> None:
    """Build the empty store in memory and copy it. A marker says that it is half made until then."""
    files: dict[str, Buffer] = {}
    draft = MemoryStore(files)
    # A column of points is stored if its name can be a folder's on any system.
    beside = {name: own for name, own in layout.beside.items() if name.isascii() and name.isidentifier()}
    named = {"coordinates": " ".join(beside)} if beside else {}
    group = zarr.create_group(draft, zarr_format=2, attributes={**layout.attributes, **named, "complete": False})
    for name, (axis, values) in ({name: (name, own) for name, own in layout.coordinates.items()} | beside).items():
        values = np.array(values.tolist(), str) if values.dtype.kind not in "biuf" else values
        group.create_array(
            name, data=values, fill_value=None, attributes={"_ARRAY_DIMENSIONS": [axis]},
            config={"write_empty_chunks": True},
        )  # fmt: skip
    for name, dtype in layout.variables.items():
        group.create_array(
            name,
            shape=layout.shape,
            chunks=(1, *chunk),
            dtype=dtype,
            fill_value=np.nan,
            compressors=Blosc("lz4", 1, Blosc.SHUFFLE),
            attributes={"_ARRAY_DIMENSIONS": layout.dimensions},
        )
    zarr.consolidate_metadata(draft, zarr_format=2)
    path.mkdir(exist_ok=True)
    (path / _BEING_MADE).write_text("\n".join([*layout.coordinates, *beside, *layout.variables]))
    for name, content in files.items():
        (path / name).parent.mkdir(exist_ok=True)
        (path / name).write_bytes(content.to_bytes())
    (path / _BEING_MADE).unlink()


def attributes(path: Path) -> dict[str, object]:
    """The attributes of what may be a store."""
    try:
        return dict(json.loads((path / ".zattrs").read_bytes()))
    except (FileNotFoundError, NotADirectoryError, ValueError, TypeError):
        return {}


def _check_same(path: Path, layout: Layout) -> None:
    stored, wanted = attributes(path), layout.attributes
    if stored.get("format") != "dxunc sweep" or not isinstance(version := stored.get("format_version"), int):
        raise ValueError(f"{path} exists and is not a dxunc sweep store. It was left as it is. Choose another output.")
    if version > NEWEST_VERSION:
        raise ValueError(f"{path} has the format version {version}. Upgrade dxunc to go on with it.")
    differing = [
        key for key in (*wanted, "uncertain") if key not in _NOT_IDENTITY and stored.get(key) != wanted.get(key)
    ]
    before, now = (json.loads(str(own.get("own_code", "{}"))) for own in (stored, wanted))
    if version == 1 and not own_code.comparable(before, now):  # finished chunks are computed again instead
        differing = [key for key in differing if key != "measure_digests"]
    elif before or version > 1:
        differing = own_code.changed(before, now) or differing
    differing = differing or [
        name for name, values in layout.coordinates.items() if not np.array_equal(_open(path, name)[:], values)
    ]
    if differing:
        words = ", ".join(dict.fromkeys(_WORDS.get(key, key) for key in differing))
        raise ValueError(f"{path} holds a sweep of another study or grid (it differs in: {words}). {ELSEWHERE}")


def _open(path: Path, name: str) -> zarr.Array:
    return zarr.open_array(path / name, mode="r+", zarr_format=2)


def is_written(path: Path, layout: Layout, chunk: tuple[int, ...], region: Region) -> bool:
    """Whether every chunk of the region is there, and as long as its Blosc header says."""
    position = "".join(f".{cut.start // side}" for cut, side in zip(region, chunk, strict=True))
    for own in (path / name / f"{index}{position}" for name in layout.variables for index in range(layout.shape[0])):
        try:
            with own.open("rb") as file:
                header = file.read(16)
                if len(header) < 16 or int.from_bytes(header[12:], "little") != os.fstat(file.fileno()).st_size:
                    return False
        except FileNotFoundError:
            return False
    return True


def read(path: Path, name: str, region: Region, measures: slice = slice(None)) -> Floats:
    """A variable in the region, by default for all measures."""
    return np.asarray(_open(path, name)[(measures, *region)])


def write(path: Path, region: Region, arrays: Mapping[str, Sequence[ArrayLike] | Floats]) -> None:
    """Write each variable's array for each measure. Zarr renames a chunk into place when it is whole."""
    if not (path / ".zattrs").exists():
        raise ValueError(f"A worker cannot see {path}. Put the store on a file system that all workers share.")
    for name, per_measure in arrays.items():
        opened = _open(path, name)
        # A chunk of NaN must be written too. Zarr's own setting for that would hold in all threads.
        metadata = cast(ArrayV2Metadata, opened.metadata)
        variable = zarr.Array(zarr.AsyncArray(metadata, opened.store_path, {"write_empty_chunks": True}))
        for index, array in enumerate(per_measure):
            place: tuple[int | slice, ...] = (index, *region)
            variable[place] = np.asarray(array, variable.dtype, order="C")


def replace_file(path: Path, content: bytes) -> None:
    """Write one of the store's own files, whole or not at all."""
    temporary = path.with_name(f"{path.name}.{secrets.token_hex(4)}.partial")
    temporary.write_bytes(content)
    temporary.replace(path)


def set_attributes(path: Path, **changes: object) -> None:
    """Change attributes, where they stand and in the consolidated metadata."""
    changed = attributes(path) | changes
    if changed != attributes(path):
        consolidated = json.loads((path / ".zmetadata").read_bytes())
        consolidated["metadata"][".zattrs"] = changed
        for name, content in ((".zmetadata", consolidated), (".zattrs", changed)):
            replace_file(path / name, json.dumps(content, indent=2).encode())


def finish(path: Path) -> None:
    """Mark the store complete, and remove what a killed writer left."""
    for leftover in (*path.glob("*.partial"), *path.glob("*/*.partial")):
        leftover.unlink(missing_ok=True)
    set_attributes(path, complete=True)
