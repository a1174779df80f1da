"""The data of a comparison or a screen, as the one reader's table."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from dxunc.reading import frames
from dxunc.reading.results import Conventions
from dxunc.reading.table import DataTable


def column_name(argument: str, given: object) -> str:
    """The name of a column, as the reader looks it up."""
    if isinstance(given, list | np.ndarray | pd.Series):
        raise TypeError(f"{argument} must name columns of the table, but holds data. Put those in the DataFrame first.")
    return frames.name_of(given)


def as_table(data: object, names: Iterable[object]) -> DataTable:
    """A table whose rows can be dropped without changing the caller's. Of a DataFrame it has the named columns."""
    if isinstance(data, pd.DataFrame):
        return DataTable(frames.FRAME, frames.from_frame(data, names), Conventions())
    if not isinstance(data, DataTable):
        raise TypeError(
            f"data must be a DataFrame or a table from dx.read_table, but is of type {type(data).__name__}. "
            "For a file, give dx.read_table(path)."
        )
    return data.copy()
