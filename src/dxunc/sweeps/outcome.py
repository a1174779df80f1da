"""The tally of a running sweep, and what `dx.sweep` returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from numpy.typing import NDArray
from tqdm.auto import tqdm

from dxunc import doubts
from dxunc.checks import Floats
from dxunc.grid import memory
from dxunc.grid.axes import Region
from dxunc.results import describe
from dxunc.results.base import MOST_ROWS, BaseResult, Contents, Names
from dxunc.results.columns import column
from dxunc.results.request import Request
from dxunc.results.several import gathered
from dxunc.sweeps import store
from dxunc.sweeps.extremes import Reduction
from dxunc.sweeps.job import Done, Job
from dxunc.text import rounding
from dxunc.text.doubt import Doubt
from dxunc.text.table import Table

if TYPE_CHECKING:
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

    def __init__(self, whole: Job, progress: bool) -> None:
        self._request, self._each = whole.request, whole.studies or {None: whole.request}
        self.bar = tqdm(total=whole.request.grid.size, unit=" points", unit_scale=True, disable=not progress)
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
        notes = list(gathered({label: doubts.notes(own.grid, own.method, {}) for label, own in self._each.items()}))
        notes = [own for own in notes if own.kind not in self.notes]
        found = in_chunks + self.found
        warnings = gathered({label: doubts.warnings(own.grid, found) for label, own in self._each.items()})
        return Sweep(path, grid.size, self.chunks, self.computed, warnings, (*notes, *self.notes.values()))


@dataclass(frozen=True, repr=False)
class ReducedSweep(Sweep, BaseResult):
    """A sweep with `max_over` or `min_over`. It prints as a table, and gives a frame or a dataset.

    For each field there is the extreme under the field's name, its place in `FIELD_at_AXIS`, and the number of
    points that were skipped in `FIELD_nan_points`.
    """

    _request: Request = field(compare=False)
    _reduction: Reduction = field(compare=False)
    _layout: store.Layout = field(compare=False)
    _in_memory: Mapping[str, Floats] | None = field(compare=False)

    __repr__ = BaseResult.__repr__

    @classmethod
    def of(cls, done: Sweep, whole: Job, reduction: Reduction, in_memory: Mapping[str, Floats] | None) -> Self:
        layout = reduction.layout(whole)
        return cls(**vars(done), _request=whole.request, _reduction=reduction, _layout=layout, _in_memory=in_memory)

    @property
    def attributes(self) -> Mapping[str, object]:
        """What was computed, as a store's attributes say it."""
        return self._layout.attributes

    @property
    def axes(self) -> dict[str, NDArray[Any]]:
        """The axes that were kept."""
        return {name: self._layout.coordinates[name] for name in self._layout.axes}

    def _of_measure(self, name: str, row: int) -> NDArray[Any]:
        self._check_fits(8 * math.prod(self._layout.shape), "its extremes")
        if self._in_memory is None:
            assert self.path is not None
            found = store.read(self.path, name, (), slice(row, row + 1))[0]
        else:
            found = self._in_memory[name][row]
        return found.astype(int) if name.endswith("_nan_points") else found

    def _check_fits(self, needed: float, what: str) -> None:
        memory.check_fits(self._request.grid, needed, what)

    def contents(self) -> Contents:
        request, names = self._request, list(self._layout.variables)
        rows = {
            measure: {name: column(partial(self._of_measure, name, row), partial(_cell, name)) for name in names}
            for row, measure in enumerate(request.names)
        }
        extreme = "greatest" if self._reduction.kind == "max" else "least"
        title = f"{describe.title(request.grid)}: the {extreme} over {', '.join(self._reduction.over)}"
        studies = [] if "study" in request.grid.axes else describe.study_lines(request.grid.study, request.grid)
        beside = {name: own for name, own in request.grid.coordinates.items() if own[0] in self.axes}
        return Contents(
            title, [*studies, request.method_text()], rows, names, names, "measure", beside, self.attributes
        )

    def to_xarray(self, fields: Names = None) -> "xr.Dataset":
        """The layout of the store, in which the reduced axes remain as coordinates."""
        return super().to_xarray(fields).assign_coords(self._layout.coordinates)

    def summary_table(self, digits: int | None = None, fields: Names = None) -> Table:
        """Without the places, whose own extremes would be taken for the place of the number beside them."""
        return super().summary_table(digits, fields or [name for name in self._layout.variables if "_at_" not in name])

    def table(self, digits: int | None = None, most: int = MOST_ROWS, fields: Names = None) -> Table:  # type: ignore[override]
        """The first `most` rows, with `digits` decimals, or by default four significant digits."""
        return super().table(digits, fields, most)


def _cell(name: str, number: float, digits: int | None) -> str:
    if name.endswith("_nan_points"):
        return f"{number:,.0f}"
    if "_at_" in name:
        return rounding.plain(number)
    return rounding.significant(number, 4) if digits is None else f"{number:.{digits}f}"
