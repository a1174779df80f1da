"""The data of a comparison or a screen, as the one reader's table."""

from collections.abc import Iterable

import pandas as pd

from dxunc import checks
from dxunc.fitting.data import columns
from dxunc.fitting.data.results import Conventions
from dxunc.fitting.data.table import DataTable


def as_table(data: object, names: Iterable[object]) -> DataTable:
    """A table whose rows can be dropped without changing the caller's. Of a DataFrame it has the named columns."""
    if isinstance(data, pd.DataFrame):
        return DataTable(columns.FRAME, columns.from_frame(data, names), Conventions())
    if not isinstance(data, DataTable):
        raise TypeError(
            f"data must be a DataFrame or a table from dx.read_table, but is {checks.brief(data)}. For a file, give "
            "dx.read_table(path)."
        )
    return data.copy()
