"""The tally of a running sweep, and what `dx.sweep` returns."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import NDArray
from tqdm.auto import tqdm

from dxunc import doubts
from dxunc.checks import Floats
from dxunc.grid import memory
from dxunc.grid.axes import Region
from dxunc.results import describe
from dxunc.results.request import Request
from dxunc.sweeps import store
from dxunc.sweeps.extremes import Reduction
from dxunc.sweeps.job import Done, Job
from dxunc.text import rounding
from dxunc.text.doubt import Doubt
from dxunc.text.table import Table, Tabular

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@dataclass(frozen=True)
class Sweep:
    """What a sweep did: `computed` of its `chunks`, the rest being there from an earlier run."""

    path: Path | None
    points: int
    chunks: int
    computed: int
    warnings: tuple[Doubt, ...]
    notes: tuple[Doubt, ...]


class Tally:
    """The progress of a sweep, and one example of each kind of doubt that its chunks raise."""

    def __init__(self, request: Request, progress: bool) -> None:
        self._request = request
        self.bar = tqdm(total=request.grid.size, unit=" points", unit_scale=True, disable=not progress)
        self.chunks = self.computed = 0
        self.found: list[Doubt] = []
        self.notes: dict[str, Doubt] = {}
        self._examples: dict[str, tuple[Doubt, int]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.bar.close()

    def count(self, region: Region) -> None:
        """Count a chunk, which may be from an earlier run."""
        self.chunks += 1
        self.bar.update(math.prod(cut.stop - cut.start for cut in region))

    def add(self, done: Done) -> None:
        self.count(done.region)
        self.computed += 1
        for doubt in done.found:
            example, count = self._examples.get(doubt.kind, (doubt, 0))
            self._examples[doubt.kind] = example, count + 1
        self.notes = {note.kind: note for note in done.notes} | self.notes

    def outcome(self, path: Path | None) -> Sweep:
        """The finished sweep, with the doubts about the whole of it."""
        grid, where = self._request.grid, f"of {self.chunks:,} chunks, such as this one: "
        in_chunks = [
            doubt.prefixed(f"In {count:,} {where}") if self.chunks > 1 else doubt
            for doubt, count in self._examples.values()
        ]
        notes = [own for own in doubts.notes(grid, self._request.method, {}) if own.kind not in self.notes]
        warnings = doubts.warnings(grid, in_chunks + self.found)
        return Sweep(path, grid.size, self.chunks, self.computed, warnings, (*notes, *self.notes.values()))


@dataclass(frozen=True, repr=False)
class ReducedSweep(Sweep, Tabular):
    """A sweep with `max_over` or `min_over`. It prints as a table, and gives a frame or a dataset.

    For each field there is the extreme under the field's name, its place in `FIELD_at_AXIS`, and the number of
    points that were skipped in `FIELD_nan_points`.
    """

    _request: Request = field(compare=False)
    _reduction: Reduction = field(compare=False)
    _layout: store.Layout = field(compare=False)
    _in_memory: Mapping[str, Floats] | None = field(compare=False)

    __repr__ = Tabular.__repr__

    @classmethod
    def of(cls, done: Sweep, whole: Job, reduction: Reduction, in_memory: Mapping[str, Floats] | None) -> Self:
        layout = reduction.layout(whole)
        return cls(**vars(done), _request=whole.request, _reduction=reduction, _layout=layout, _in_memory=in_memory)

    @property
    def attributes(self) -> Mapping[str, object]:
        """What was computed, as a store's attributes say it."""
        return self._layout.attributes

    def _variables(self, region: Region = ()) -> dict[str, Floats]:
        if self._in_memory is not None:
            return {name: array[(slice(None), *region)] for name, array in self._in_memory.items()}
        assert self.path is not None
        return {name: store.read(self.path, name, region) for name in self._layout.variables}

    def _check_fits(self, bytes_each: int, what: str) -> None:
        columns = len(self._layout.variables) + len(self._layout.dimensions)
        memory.check_fits(self._request.grid, bytes_each * columns * math.prod(self._layout.shape), what)

    def to_xarray(self) -> "xr.Dataset":
        """The variables over `measure` and the axes that were kept: the layout of the store."""
        import xarray as xr

        self._check_fits(8, "a dataset of its extremes")
        variables = {name: (self._layout.dimensions, array) for name, array in self._variables().items()}
        return xr.Dataset(variables, self._layout.coordinates, self._layout.attributes)

    def columns(self) -> dict[str, NDArray[np.generic]]:
        """The columns of `to_frame` as NumPy arrays."""
        self._check_fits(24, "a table of its extremes")
        names = self._layout.dimensions
        measures, *points = np.meshgrid(*(self._layout.coordinates[name] for name in names), indexing="ij")
        columns = {**dict(zip(names[1:], points, strict=True)), "measure": measures.astype(object), **self._variables()}
        return {
            name: np.ravel(own.astype(int) if name.endswith("_nan_points") else own) for name, own in columns.items()
        }

    def to_frame(self) -> "pd.DataFrame":
        """A tidy table: the axes that were kept, `measure`, and the variables."""
        import pandas as pd

        return pd.DataFrame(self.columns())

    def table(self, digits: int | None = None, most: int = 60) -> Table:
        """The first `most` rows, with `digits` decimals, or by default four significant digits."""
        request, layout, digits = self._request, self._layout, rounding.check_digits(digits)
        indices = list(itertools.islice(np.ndindex(layout.shape), most))
        variables = self._variables(tuple(slice(1 + max(own)) for own in zip(*indices, strict=True))[1:])
        coordinates = [layout.coordinates[name] for name in layout.axes]
        rows = [
            [request.names[index[0]], *(rounding.plain(own[i]) for own, i in zip(coordinates, index[1:], strict=True)),
             *(_cell(name, float(array[index]), digits) for name, array in variables.items())]
            for index in indices
        ]  # fmt: skip
        extreme = "greatest" if self._reduction.kind == "max" else "least"
        caption = [*describe.study_lines(request.grid.study, request.grid), request.method_text()]
        if (total := math.prod(layout.shape)) > most:
            caption.append(f"The first {most} of {total:,} rows")
        title = f"{describe.title(request.grid)}: the {extreme} over {', '.join(self._reduction.over)}"
        data = self.columns() if total <= most else {}
        return Table(title, [*layout.dimensions, *variables], rows, caption, (*self.warnings, *self.notes), data=data)


def _cell(name: str, number: float, digits: int | None) -> str:
    if name.endswith("_nan_points"):
        return f"{number:,.0f}"
    if "_at_" in name:
        return rounding.plain(number)
    return rounding.significant(number, 4) if digits is None else f"{number:.{digits}f}"
