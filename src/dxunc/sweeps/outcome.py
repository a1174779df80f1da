"""What `dx.sweep` returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from numpy.typing import NDArray

from dxunc.checks import Floats
from dxunc.grid import memory
from dxunc.results.base import MOST_ROWS, BaseResult, Contents, Names
from dxunc.results.columns import column
from dxunc.results.fields import FIELDS
from dxunc.results.request import Request
from dxunc.sweeps import asked, store
from dxunc.sweeps.extremes import Reduction
from dxunc.sweeps.job import Job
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


@dataclass(frozen=True, repr=False)
class ReducedSweep(Sweep, BaseResult):
    """A sweep with `max_over` or `min_over`. It prints as a table, and gives a frame or a dataset.

    For each field there is the extreme under the field's name, its place in `FIELD_at_AXIS`, and the number of
    points that were skipped in `FIELD_nan_points`.
    """

    _request: Request = field(compare=False)
    _reduction: Reduction = field(compare=False)
    _layout: store.StoreLayout = field(compare=False)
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
            values = store.read(self.path, name, (), slice(row, row + 1))[0]
        else:
            values = self._in_memory[name][row]
        return values.astype(int) if name in self._counts else values

    @property
    def _counts(self) -> list[str]:
        return [self._reduction.count(field) for field in self._request.columns or FIELDS]

    @property
    def _places_of_extremes(self) -> list[str]:
        return [place for field in self._request.columns or FIELDS for place in self._reduction.places(field)]

    def _cell(self, name: str, number: float, digits: int | None) -> str:
        if name in self._counts:
            return f"{number:,.0f}"
        if name in self._places_of_extremes:
            return rounding.plain(number)
        return rounding.significant(number, 4) if digits is None else f"{number:.{digits}f}"

    def _check_fits(self, needed: float, what: str) -> None:
        memory.check_fits(self._request.grid, needed, what)

    def contents(self) -> Contents:
        request = self._request
        names = list(self._layout.variables)
        rows = {
            measure: {name: column(partial(self._of_measure, name, row), partial(self._cell, name)) for name in names}
            for row, measure in enumerate(request.names)
        }
        extreme = "greatest" if self._reduction.kind == "max" else "least"
        title, caption = asked.heading(request)
        title += f": the {extreme} over {', '.join(self._reduction.over)}"
        beside = {
            name: (axis, values) for name, (axis, values) in request.grid.coordinates.items() if axis in self.axes
        }
        return Contents(title, caption, rows, names, names, "measure", beside, self.attributes)

    def to_xarray(self, fields: Names = None) -> "xr.Dataset":
        """The layout of the store, in which the reduced axes remain as coordinates."""
        return super().to_xarray(fields).assign_coords(self._layout.coordinates)

    def summary_table(self, digits: int | None = None, fields: Names = None) -> Table:
        """Without the places, whose own extremes would be taken for the place of the number beside them."""
        others = [name for name in self._layout.variables if name not in self._places_of_extremes]
        return super().summary_table(digits, fields or others)

    def table(self, digits: int | None = None, most: int = MOST_ROWS, fields: Names = None) -> Table:  # type: ignore[override]
        """The first `most` rows, with `digits` decimals, or by default four significant digits."""
        return super().table(digits, fields, most)
