"""A table's columns as a question needs them: complete rows of measured numbers, or a frequency table's counts."""

import numpy as np
from numpy.typing import NDArray

from dxunc.reading import results
from dxunc.reading.table import DataTable

MOST_RESULTS = 20_000_000
"""A frequency table is expanded to single results, so its counts may add up to only this many."""


def counts_of(table: DataTable, column: str) -> NDArray[np.int64]:
    """The counts of a frequency table."""
    counts = table.results(column, missing=False)
    bad = ~(counts.values >= 0) | (counts.values != np.floor(counts.values)) | (counts.censored != 0)
    if bad.any():
        where = results.name_cells(table.cells(column), table.rows, bad, table.word)
        raise ValueError(
            f"The counts in {table.heading(column)!r} must be whole numbers from 0, but hold {where}. Give numbers of "
            "patients, not shares or weights, and 0 where there is none."
        )
    if (total := counts.values.sum()) > MOST_RESULTS:
        raise ValueError(
            f"The counts in {table.heading(column)!r} add up to {total:,.0f}, past the limit of {MOST_RESULTS:,} "
            "results. Check that this column holds the counts."
        )
    return counts.values.astype(np.int64)
