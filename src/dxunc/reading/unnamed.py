"""A column that no option names, as the checks on a table see it."""

import functools
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dxunc.checks import Floats
from dxunc.reading import cells
from dxunc.reading.labels import fold, id_codes


def words(name: str) -> str:
    """A column's name as words in lower case: "patient id" for PatientID and for patient_id."""
    return fold(re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", name))


class Unnamed:
    """The column's first cells in use. `measured` says that they have decimals, as no ids or categories have."""

    def __init__(self, name: str, column: NDArray[Any]) -> None:
        self.name = name
        self.words = words(name)
        self._cells = column
        first = [text for text in map(cells.text_of, column[:20]) if text]
        self.measured = sum(not text.isdecimal() and cells.is_number(text) for text in first) > len(first) / 2

    @functools.cached_property
    def codes(self) -> NDArray[np.intp]:
        """Each cell's place in `labels`; -1 if it is empty."""
        return id_codes(self._cells)

    @functools.cached_property
    def labels(self) -> list[str]:
        """The distinct cells, as they are first spelled."""
        present, firsts = np.unique(self.codes, return_index=True)
        return [cells.text_of(cell) for cell in self._cells[firsts[present >= 0]]]

    def numbers(self) -> Floats:
        values = np.array([*map(cells.read_number, self.labels), None], float)[self.codes]
        return values[~np.isnan(values)]
