"""A question about a table's columns, asked of each subgroup of its rows."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from dxunc.reading.table import DataTable
from dxunc.results.base import BaseResult
from dxunc.results.several import Several, ask_each
from dxunc.subgroups.division import Division
from dxunc.text.doubt import announce


def ask_of_each(
    table: DataTable, column: str, bands: ArrayLike | None, ask: Callable[[DataTable], BaseResult]
) -> Several:
    """The answers along the first axis `study`."""
    values = table.labels(column) if bands is None else table.numbers(column)
    if bands is None:
        spelling = dict(zip(values, table.texts(column), strict=True)) | table.value_labels(column) | {"": ""}
        values = np.array([spelling[key] for key in values], object)
    division = Division.of(table.heading(column), values, bands)
    places = division.places(values)
    tables = {label: table.copy() for label in division.labels}
    for place, part in enumerate(tables.values()):
        part.drop(places != place, "filtered out")
    several = Several(ask_each(tables, ask))
    announce(several.warnings)
    return several
