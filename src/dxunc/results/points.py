"""`points`: columns that go together, such as each patient's result and prior, along the one axis `point`."""

import difflib
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dxunc import checks
from dxunc.grid.axes import NUMBERED, Along
from dxunc.results.fields import DERIVED, FIELDS, SIMULATED
from dxunc.text.doubt import Doubt
from dxunc.text.stop import stop

Columns = dict[str, NDArray[Any]]
_OWN_COLUMNS = frozenset((*NUMBERED, "measure", *FIELDS, *DERIVED, *SIMULATED))
_EXAMPLE = 'as in points={"x": results, "prior": priors}'


def columns_of(points: Any) -> Columns:
    """The columns of a mapping or a DataFrame. One value serves for all points, and a masked entry is missing."""
    if not callable(getattr(points, "items", None)) or getattr(points, "ndim", 2) != 2:
        raise TypeError(f"points is {checks.short_repr(points)}. Give a DataFrame or columns by name, {_EXAMPLE}.")
    columns: Columns = {}
    for name, values in points.items():
        if str(name) in columns:
            raise ValueError(f"points has two columns named {name!r}. Rename one.")
        masked = np.ma.isMaskedArray(values) and values.dtype.kind in "iuf"
        columns[str(name)] = (
            np.where(values.mask, np.nan, checks.numbers(name, values.data)) if masked else np.array(values)
        )
    shapes = {column.shape for column in columns.values() if column.ndim}
    if len(shapes) != 1 or len(shape := shapes.pop()) > 1 or not shape[0]:
        listed = checks.listing(f"{name} {column.shape}" for name, column in columns.items()) or "none"
        raise ValueError(f"The columns of points must be 1-D, not empty, and equally long. Their shapes: {listed}.")
    return {name: np.broadcast_to(column, shape) for name, column in columns.items()}


def is_missing(values: NDArray[Any]) -> NDArray[np.bool_]:
    if values.dtype.kind == "O":
        return np.array([entry is None or (isinstance(entry, float) and np.isnan(entry)) for entry in values])
    return np.isnan(values) if values.dtype.kind == "f" else np.zeros(len(values), bool)


def with_stand_ins(values: NDArray[Any]) -> NDArray[Any]:
    """A column with another of its entries in place of each missing one, whose answer is blanked afterwards."""
    missing = is_missing(values)
    return np.where(missing, values[missing.argmin()], values) if missing.any() else values


def misnamed(columns: Columns, usable: Collection[str], others: Mapping[str, Any]) -> list[Doubt]:
    """Stop for a column that would only be carried along, though its name is nearly that of an axis."""
    free = [name for name in usable if name not in columns and others.get(name) is None]
    notes = []
    for name in columns:
        if name not in usable and (near := difflib.get_close_matches(name.strip().casefold(), free, 1, 0.85)):
            finding = f"The column {name!r} of the points is not used, though its name is nearly {near[0]!r}."
            advice = f"If it holds each point's {near[0]}, give it that name."
            notes.append(stop("unused_column", finding, as_is="it is only to be shown", advice=advice))
    return notes


def along_points(columns: Columns, usable: Collection[str], others: Mapping[str, Any]) -> list[Along]:
    """The `usable` columns as overrides, and every column as it was given, to be shown beside the answers."""
    used = [name for name in columns if name in usable]
    if not used:
        raise ValueError(
            f"No column of points ({checks.listing(columns)}) is named as an axis or as a measure's parameter. Name "
            f"them, {_EXAMPLE}."
        )
    if twice := [name for name in used if others.get(name) is not None]:
        raise ValueError(f"{twice[0]} is given both in points and by itself. Leave one out.")
    taken = _OWN_COLUMNS.union(others)
    headings = {name: f"{name}_given" if name in taken else name for name in columns}
    return [
        *(Along(name, "point", with_stand_ins(columns[name]), shown=False) for name in used),
        *(Along(headings[name], "point", column, overrides=False) for name, column in columns.items()),
    ]
