"""The one result under every question: columns over named axes, with doubts, and all the ways to show them."""

import itertools
import math
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from dxunc import checks
from dxunc.results.columns import Column, Index, label
from dxunc.results.estimate import Estimate, Quantity
from dxunc.results.fields import FIELDS, chosen_columns
from dxunc.text import rounding
from dxunc.text.table import Table, Tabular

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

MOST_ROWS = 60
"""A result of more rows than these prints its summary."""

Names = Iterable[str] | None


@dataclass(frozen=True)
class Contents:
    """What a result holds.

    Attributes:
        rows: The columns of each measure or other quantity, by its name. Those names stand under the heading `key`.
        exported: The columns of a frame or a dataset, unless others are asked for.
        printed: Those of a printed table.
        coordinates: Values that go with an axis, such as each patient's id, as (axis, values).
        attributes: Those of a dataset.
        at_prevalence: For the rows that rest on the sample's own prevalence, the words that a table puts beside them.
    """

    title: str
    caption: Sequence[str]
    rows: Mapping[str, Mapping[str, Column]]
    exported: Sequence[str]
    printed: Sequence[str]
    key: str | None = "measure"
    coordinates: Mapping[str, tuple[str, NDArray[Any]]] = field(default_factory=dict)
    attributes: Mapping[str, Any] = field(default_factory=dict)
    at_prevalence: Mapping[str, str] = field(default_factory=dict)

    def headings(self, middle: Sequence[str]) -> list[str]:
        """The headings of a printed table, about those of its numbers."""
        first = [] if self.key is None else [self.key]
        return [*first, *middle, "prevalence"] if self.at_prevalence else [*first, *middle]

    def line(self, name: str, middle: Sequence[str]) -> list[str]:
        """A row of that table."""
        first = [] if self.key is None else [name]
        return [*first, *middle, self.at_prevalence.get(name, "")] if self.at_prevalence else [*first, *middle]

    def chosen(self, fields: Names, default: Sequence[str]) -> list[str]:
        """The named columns, once each."""
        return list(default) if fields is None else chosen_columns(fields, next(iter(self.rows.values())))


class BaseResult(Tabular, Mapping[str, Estimate]):
    """A mapping of estimates by name, over named axes.

    A question's result class gives `axes`, `warnings`, `notes` and `contents()`, and gets the rest from here.
    """

    question: str = ""  # the words of its record in the catalogue, which names its plot and its report
    axes: Any  # a mapping from each axis's name to its numbers or labels, in order
    warnings: Any  # sequences of doubts
    notes: Any

    def contents(self) -> Contents:
        raise NotImplementedError

    def estimates(self) -> Mapping[str, Estimate]:
        """The estimates by name: each row with the fields that it has, or else each column of numbers as a value."""
        level = getattr(self, "level", math.nan)
        method = getattr(self, "method", "calibrated")
        rows = self.contents().rows
        arrays = {}
        for name, row in rows.items():
            if "value" in row:
                arrays[name] = {field: row[field].values() for field in FIELDS if field in row}
                continue
            for heading, column in row.items():
                if np.asarray(column.values()).dtype.kind in "iuf":
                    arrays[heading if len(rows) == 1 else f"{name} {heading}"] = {"value": column.values()}
        return {name: Estimate.of(fields, Quantity(name), level, method, self.shape) for name, fields in arrays.items()}

    @cached_property
    def _estimates(self) -> Mapping[str, Estimate]:
        return self.estimates()

    def __getitem__(self, name: str) -> Estimate:
        if name in self._estimates:
            return self._estimates[name]
        from dxunc.model.measures import symbol  # which imports JAX

        if symbol(name) not in self._estimates:
            raise KeyError(checks.unknown("measure", name, self._estimates))
        return self._estimates[symbol(name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._estimates)

    def __len__(self) -> int:
        return len(self._estimates)

    def __bool__(self) -> bool:
        return True

    __eq__ = object.__eq__  # arrays have no one truth to compare by
    __hash__ = object.__hash__

    @property
    def shape(self) -> tuple[int, ...]:
        """The grid's shape."""
        return tuple(map(len, self.axes.values()))

    def _check_fits(self, needed: float, what: str) -> None:
        """Refuse an export that needs more bytes than are free. Only the verbs' grids get that large."""

    def _stacked(self, contents: Contents, name: str) -> NDArray[Any]:
        """One column over the rows' names and the grid."""
        stack = np.stack([np.broadcast_to(row[name].values(), self.shape) for row in contents.rows.values()])
        return stack.astype(object) if stack.dtype.kind == "U" else stack

    def _places(self, contents: Contents) -> dict[str, tuple[int, NDArray[Any]]]:
        """The columns that say where a point is, each with the number of its axis."""
        places = {}
        for number, (axis, values) in enumerate(self.axes.items()):
            places[axis] = number, np.asarray(values)
            places |= {
                name: (number, labels) for name, (along, labels) in contents.coordinates.items() if along == axis
            }
        return places

    def columns(self, fields: Names = None) -> dict[str, Any]:
        """The columns of `to_frame` as NumPy arrays."""
        contents = self.contents()
        chosen = contents.chosen(fields, contents.exported)
        places = self._places(contents)
        whole = (len(contents.rows), *self.shape)
        self._check_fits(16 * math.prod(whole) * (len(places) + 1 + len(chosen)), "a table")

        def spread(number: int, values: NDArray[Any]) -> NDArray[Any]:
            return np.broadcast_to(values.reshape(-1, *[1] * (len(whole) - number - 1)), whole).flatten()

        of_places = {name: spread(number + 1, values) for name, (number, values) in places.items()}
        if contents.key is not None:
            of_places[contents.key] = spread(0, np.array(list(contents.rows), object))
        return of_places | {name: self._stacked(contents, name).ravel() for name in chosen}

    def blocks(self, fields: Names = None, most: int = 100_000) -> Iterator[dict[str, Any]]:
        """The same columns in blocks of at most `most` rows, so that any grid can be written in little memory."""
        contents = self.contents()
        chosen = contents.chosen(fields, contents.exported)
        places = self._places(contents)
        shape = self.shape or (1,)
        size = math.prod(self.shape)
        for name, row in contents.rows.items():
            arrays = {heading: np.broadcast_to(row[heading].values(), shape) for heading in chosen}
            for start in range(0, size, most):
                index = np.unravel_index(np.arange(start, min(start + most, size)), shape)
                block = {heading: values[index[number]] for heading, (number, values) in places.items()}
                if contents.key is not None:
                    block[contents.key] = np.full(len(index[0]), name, object)
                yield block | {heading: array[index] for heading, array in arrays.items()}

    def to_frame(self, fields: Names = None) -> "pd.DataFrame":
        """A tidy table: the axes, the measure, and one column for each of `fields` (by default, those asked for)."""
        import pandas as pd

        return pd.DataFrame(self.columns(fields))

    def to_xarray(self, fields: Names = None) -> "xr.Dataset":
        """One variable a field, over the measures and the axes: the layout of a sweep store."""
        import xarray as xr

        contents = self.contents()
        chosen = contents.chosen(fields, contents.exported)
        key = contents.key
        self._check_fits(8 * math.prod(self.shape) * len(contents.rows) * len(chosen), "a dataset")
        variables = {}
        for name in chosen:
            stack = self._stacked(contents, name)
            stack = stack.astype(float, copy=False) if stack.dtype.kind in "biuf" else stack
            variables[name] = (tuple(self.axes), stack[0]) if key is None else ((key, *self.axes), stack)
        names = {} if key is None else {key: list(contents.rows)}
        return xr.Dataset(variables, {**names, **self.axes, **contents.coordinates}, self._attributes(contents))

    def _attributes(self, contents: Contents) -> dict[str, Any]:
        return dict(contents.attributes)

    def table(self, digits: int | None = None, fields: Names = None, most: int = MOST_ROWS) -> Table:
        """The first `most` rows, with `digits` decimals, or by default rounded to match the uncertainty."""
        contents = self.contents()
        digits = rounding.check_digits(digits)
        chosen = contents.chosen(fields, contents.printed)
        places = self._places(contents)
        everything = ((name, index) for name in contents.rows for index in np.ndindex(self.shape))
        rows = []
        for name, index in itertools.islice(everything, most):
            where = [label(values[index[number]]) for number, values in places.values()]
            numbers = [contents.rows[name][heading].cell(index, digits) for heading in chosen]
            rows.append(contents.line(name, [*where, *numbers]))
        caption = list(contents.caption)
        if (total := math.prod(self.shape) * len(contents.rows)) > most:
            caption.append(f"The first {most} of {total:,} rows")
        headings = contents.headings([*places, *chosen])
        data = self.columns(self._behind_table(contents, fields)) if total <= most else {}
        words = 0 if contents.key is None else 1
        return Table(contents.title, headings, rows, caption, self.notes, words, data, warnings=self.warnings)

    def _behind_table(self, contents: Contents, fields: Names) -> Names:
        """The columns of a table's unrounded data."""
        return fields

    def summary_table(self, digits: int | None = None, fields: Names = None) -> Table:
        """Each printed column's least and greatest value on the grid."""
        contents = self.contents()
        digits = rounding.check_digits(digits)
        chosen = contents.chosen(fields, contents.printed)
        rows = []
        for name, row in contents.rows.items():
            ends = {heading: _extremes(np.broadcast_to(row[heading].values(), self.shape)) for heading in chosen}
            for side, word in enumerate(("least", "greatest")):
                numbers = [row[heading].cell(ends[heading][side], digits) for heading in chosen]
                rows.append(contents.line(name, [word, *numbers]))
        caption = [
            *contents.caption,
            *(_axis_text(name, np.asarray(values)) for name, values in self.axes.items()),
            f"Each column's extremes over the {math.prod(self.shape):,} points, which need not lie at the same point",
        ]
        headings = contents.headings(["over the grid", *chosen])
        words = 1 if contents.key is None else 2
        return Table(contents.title, headings, rows, caption, self.notes, words, warnings=self.warnings)

    def display(self, digits: int | None = None, fields: Names = None, most: int = MOST_ROWS) -> Table:
        """What is printed: the whole table, or a summary if that has more than `most` rows."""
        points = math.prod(self.shape)
        is_large = points > 2 and points * len(self.contents().rows) > most
        if is_large:
            return self.summary_table(digits, fields)
        return self.table(digits, fields=fields, most=sys.maxsize)

    def __repr__(self) -> str:
        return self.display().to_text()

    def _repr_html_(self) -> str:
        return self.display().to_html()


def _extremes(values: NDArray[Any]) -> tuple[Index, Index]:
    """Where the least and the greatest lie. Undefined points count only if all are."""
    values = values[tuple(slice(None if stride else 1) for stride in values.strides)]
    if values.dtype.kind not in "biuf" or np.isnan(values).all():
        return (0,) * values.ndim, (0,) * values.ndim
    least, greatest = (
        tuple(map(int, np.unravel_index(np.argmax(values == find(values)), values.shape)))
        for find in (np.nanmin, np.nanmax)
    )
    return least, greatest


def _axis_text(name: str, values: NDArray[Any]) -> str:
    if len(values) <= 4 or values.dtype.kind not in "iuf":
        return f"Axis {name}: {checks.listing(map(label, values))}"
    return f"Axis {name}: {len(values):,} values from {label(np.nanmin(values))} to {label(np.nanmax(values))}"
