"""Results that are missing, or are codes for that: stops where leaving them out or in would give a wrong answer."""

import math
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dxunc.checks import Floats
from dxunc.reading import cells
from dxunc.reading.labels import Mask, label_key
from dxunc.reading.strays import beyond_range
from dxunc.text.doubt import Doubt
from dxunc.text.stop import stop
from dxunc.text.wording import option

MARKS = {"-", "–", "—", "none", "?"}  # read as missing, though people also write them for "nothing detected"
# Differences between the groups' shares of missing results.
_NOTED = 0.05
_MUCH = 0.15


class ResultColumn(NamedTuple):
    """A column's results, NaN where missing, with its cells and the `codes` that the user named as missing."""

    heading: str
    values: Floats
    cells: NDArray[Any]
    codes: Collection[str]


def check_missing(column: ResultColumn, ill: Mask, patients: NDArray[np.int64], searched: int = 1) -> list[Doubt]:
    """The doubt if one group lacks more results than chance would explain, among so many `searched` columns.

    `patients` is the number of labelled ones in each row. A small difference gets a note. A large one gets a warning
    (of the kind "dropped") if the user named the cells as missing, and else a stop. For a mark such as -, any is large.
    """
    absent = np.isnan(column.values) & (patients > 0)
    sizes = np.bincount(ill, patients, 2).astype(int)
    lost = np.bincount(ill, patients * absent, 2).astype(int)
    if not 3 <= lost.sum() < sizes.sum() or not sizes.all():
        return []
    share = lost.sum() / sizes.sum()
    gap = abs(lost[1] / sizes[1] - lost[0] / sizes[0])
    # The z of two proportions with their pooled share, less an allowance for the number of columns.
    score = gap / math.sqrt(share * (1 - share) * np.sum(1 / sizes)) - math.log10(searched) / 2
    if gap < _NOTED or score < 2.3:
        return []
    finding = (
        f"The missing results of {column.heading!r} fall mostly in one group: {lost[1]:,} of {sizes[1]:,} diseased and "
        f"{lost[0]:,} of {sizes[0]:,} nondiseased."
    )
    usual = pd.Series([cells.text_of(cell) if cell == cell else "" for cell in column.cells[absent]]).mode()[0]
    named = usual.casefold() not in cells.MISSING or (usual != "" and label_key(usual) in column.codes)
    if named and gap >= _MUCH:
        advice = f"Results beyond the measuring range are not missing: keep any such with {option('censored')}."
        return [Doubt("dropped", f"{finding} That can bias every measure.", advice)]
    if named or not (usual.casefold() in MARKS or (gap >= _MUCH and score >= 3)):
        return [Doubt("uneven_loss", f"{finding} That can bias every measure.")]
    finding += f" They are written {usual!r}." if usual else " They are empty."
    ways = []
    advice = f"If they are beyond the measuring range, take this column alone, with {option('censored')}."
    if searched == 1:  # a limit holds for one marker only
        ways = beyond_range(column.heading, usual, column.values[~np.isnan(column.values)])
        advice = ""
    return [stop("dropped", finding, ways, as_is="those tests were not done", advice=advice)]
