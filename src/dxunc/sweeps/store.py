"""The sweep store: Zarr with one variable a field, in which a chunk is either whole or absent.

An absent chunk reads as NaN, and the chunk files themselves are the record of progress. Nothing here needs
hard links or renames a folder, so a store may lie on exFAT or a network share, or be a mount point.
"""

import itertools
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
from dxunc.text.wording import option

NEWEST_VERSION = 3
"""Version 1 is a store of every point, and version 2 one of extremes. Version 3 is either kind where it has `renamed`
variables, or a `prevalence` that means the prior. A store is written in the lowest version that can hold it.
"""

ELSEWHERE = "It was left as it is. Choose another output, or delete it to start again."
_NOT_IDENTITY = ("dxunc_version", "format_version", "complete", "block", "own_code")
_OPTIONAL = ("uncertain", "reduction", "entries", "threshold_from")
_WORDS = {"fixed": "settings", "measure_digests": "measures", "over": "reduction"}
_WORDS |= {
    "entries": "points or tables",
    "uncertain": "uncertain parameters",
    "threshold_from": "threshold",
    "pairs": "tests",
}
_BEING_MADE = ".dxunc-being-made"
_WINDOWS_DEVICES = {"con", "prn", "aux", "nul", *(f"{port}{digit}" for port in ("com", "lpt") for digit in range(10))}
# What systems put on a volume or in a folder that a person would call empty.
_CLUTTER = {
    "lost+found", "System Volume Information", "$RECYCLE.BIN", "Thumbs.db", "desktop.ini",
    ".DS_Store", ".Trashes", ".fseventsd", ".Spotlight-V100", ".snapshot",
}  # fmt: skip


@dataclass(frozen=True)
class StoreLayout:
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


def prepare(path: Path, layout: StoreLayout, chunk: tuple[int, ...]) -> tuple[int, ...]:
    """Create the store, or check that the existing one is of this very sweep. Returns the shape of its chunks."""
    if (path / _BEING_MADE).exists():
        for name in (path / _BEING_MADE).read_text("utf-8").split():
            if name.isidentifier():
                shutil.rmtree(path / name, ignore_errors=True)
    elif path.exists() and not (path.is_dir() and {entry.name for entry in path.iterdir()} <= _CLUTTER):
        _check_same(path, layout)
        return _open(path, next(iter(layout.variables))).chunks[1:]
    _create(path, layout, chunk)
    return chunk


def _other_names(names: Sequence[str]) -> dict[str, str]:
    """New names, such as X_2 beside x, for those that a disk which ignores case cannot give a folder of their own."""
    folded = {name.casefold() for name in names}
    taken = set(_WINDOWS_DEVICES)
    others = {}
    for name in sorted(names, key=lambda name: name != name.casefold()):
        if name.casefold() in taken:
            numbered = (f"{name}_{number}" for number in itertools.count(2))
            others[name] = next(new for new in numbered if new.casefold() not in taken | folded)
        taken.add(others.get(name, name).casefold())
    return others


def _create(path: Path, layout: StoreLayout, chunk: tuple[int, ...]) -> None:
    """Build the empty store in memory and copy it. A marker says that it is half made until then."""
    # A column of points is stored if its name can be a folder's on any system.
    beside = {name: column for name, column in layout.beside.items() if name.isascii() and name.isidentifier()}
    names = list(dict.fromkeys([*layout.coordinates, *layout.variables, *beside]))
    others = _other_names(names)
    stored = {name: others.get(name, name) for name in names}
    about = {**layout.attributes, "complete": False}
    if beside:
        about["coordinates"] = " ".join(stored[name] for name in beside)
    if others:
        about |= {"renamed": json.dumps(others), "format_version": 3}
    files: dict[str, Buffer] = {}
    draft = MemoryStore(files)
    group = zarr.create_group(draft, zarr_format=2, attributes=about)
    coordinates = {name: (name, values) for name, values in layout.coordinates.items()}
    for name, (axis, values) in (coordinates | beside).items():
        group.create_array(
            stored[name],
            data=values if values.dtype.kind in "biuf" else np.array(values.tolist(), str),
            fill_value=None,
            attributes={"_ARRAY_DIMENSIONS": [stored[axis]]},
            config={"write_empty_chunks": True},
        )
    for name, dtype in layout.variables.items():
        group.create_array(
            stored[name],
            shape=layout.shape,
            chunks=(1, *chunk),
            dtype=dtype,
            fill_value=np.nan,
            compressors=Blosc("lz4", 1, Blosc.SHUFFLE),
            attributes={"_ARRAY_DIMENSIONS": [stored[axis] for axis in layout.dimensions]},
        )
    zarr.consolidate_metadata(draft, zarr_format=2)
    path.mkdir(exist_ok=True)
    (path / _BEING_MADE).write_text("\n".join(stored.values()), "utf-8")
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


def renamed(path: Path) -> dict[str, str]:
    """The store's names for the variables that do not stand under their own."""
    return dict(json.loads(str(attributes(path).get("renamed", "{}"))))


def _check_same(path: Path, layout: StoreLayout) -> None:
    stored = attributes(path)
    wanted = layout.attributes
    if stored.get("format") != "dxunc sweep" or not isinstance(version := stored.get("format_version"), int):
        raise ValueError(f"{path} exists and is not a dxunc sweep store. It was left as it is. Choose another output.")
    if version > NEWEST_VERSION:
        raise ValueError(f"{path} has the format version {version}. Upgrade dxunc to go on with it.")
    identity = [key for key in (*wanted, *_OPTIONAL) if key not in _NOT_IDENTITY]
    differing = [key for key in identity if stored.get(key) != wanted.get(key)]
    before, now = (json.loads(str(about.get("own_code", "{}"))) for about in (stored, wanted))
    has_every_point = "reduction" not in stored
    if has_every_point and not own_code.comparable(before, now):  # finished chunks are computed again instead
        differing = [key for key in differing if key != "measure_digests"]
    elif before or not has_every_point:
        differing = own_code.changed(before, now) or differing
    differing = differing or [
        name for name, values in layout.coordinates.items() if not np.array_equal(_open(path, name)[:], values)
    ]
    if differing:
        words = ", ".join(dict.fromkeys(_WORDS.get(key, key) for key in differing))
        finding = f"{path} holds a sweep of another study or grid (it differs in: {words})."
        if "method" in differing:
            finding += f" It was begun with {option('method', stored.get('method'))}."
        raise ValueError(f"{finding} {ELSEWHERE}")


def _open(path: Path, name: str) -> zarr.Array:
    return zarr.open_array(path / renamed(path).get(name, name), mode="r+", zarr_format=2)


def is_written(path: Path, layout: StoreLayout, chunk: tuple[int, ...], region: Region) -> bool:
    """Whether every chunk of the region is there, and as long as its Blosc header says."""
    position = "".join(f".{cut.start // side}" for cut, side in zip(region, chunk, strict=True))
    other_names = renamed(path)
    for name, measure in itertools.product(layout.variables, range(layout.shape[0])):
        try:
            with (path / other_names.get(name, name) / f"{measure}{position}").open("rb") as file:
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
