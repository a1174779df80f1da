"""The cells that a file or a DataFrame gave, before any row is dropped or any cell is parsed."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dxunc.reading.labels import Header

WIDEST = 500
"""Of the columns that are not read, only the first so many are looked at."""


@dataclass
class RawTable:
    """The cells of the columns that were read, by their place in the header, with the source's own row numbers."""

    header: Header
    cells: dict[int, NDArray[Any]]
    rows: NDArray[Any]
    first: dict[str, NDArray[Any]] = field(default_factory=dict)  # the first cells of every column, read or not
    dropped: dict[str, NDArray[Any]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    value_labels: dict[int, dict[str, str]] = field(default_factory=dict)  # a statistics package's text for each code
    merged: dict[int, list[int]] = field(default_factory=dict)  # the rows that only continue a merged cell
    doubtful: list[Any] = field(default_factory=list)  # the rows that look like summaries, and are kept
    remarks: list[str] = field(default_factory=list)  # titles and footnotes
    orders: dict[int, tuple[str, ...]] = field(default_factory=dict)  # the grades of an ordered Categorical
    hidden: list[int] = field(default_factory=list)
    point_is_decimal: bool = True
    asked: list[str] = field(default_factory=list)  # the columns that were read, as the caller spelled them
    last: dict[str, NDArray[Any]] = field(default_factory=dict)  # as `first`, for the last row
    source_names: list[str] | None = None  # all the source's columns, if the header has only some


def first_cells(header: Header, rows: Sequence[Sequence[Any]]) -> dict[str, NDArray[Any]]:
    """Whole rows as `RawTable.first`."""
    named = [(i, name) for i, name in enumerate(header.names[:WIDEST]) if name]
    return {name: np.fromiter((row[i] if i < len(row) else "" for row in rows), object, len(rows)) for i, name in named}
