"""Dates and time stamps, in cells and in filters.

The order of day and month is settled here: pandas takes `dayfirst` as a hint, and swaps the two where it does not fit.
"""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dxunc.reading import cells
from dxunc.reading.results import name_cells

_ISO = re.compile(r"\d{4}-\d\d?(-\d\d?([ T]\d\d?:\d\d(:\d\d)?)?)?")
_NUMERIC = re.compile(r"(\d{1,4})([-./])(\d\d?)\2(\d{1,4})(?:[ T,]+(\d\d?:.*))?")
_WORDED = re.compile(r"(?=.*\d{4}|\d\d?[- ]?[a-z]{3}[- ]?\d\d$)(?=.*[a-z]{3})[\w ,.:/-]+", re.IGNORECASE)
_UNIT = "datetime64[ms]"


def span(text: str) -> tuple[np.datetime64, np.datetime64] | None:
    """The first and last moment of a month, day or minute that is written as 2025-03-01 09:30; None for other text."""
    if not _ISO.fullmatch(text := text.strip()):
        return None
    try:
        period = pd.Period(text)
    except ValueError:
        return None
    return np.datetime64(period.start_time, "ms"), np.datetime64(period.end_time, "ms")


def _moment(cell: object, day_first: bool) -> Any:
    """A cell's moment by the local clock; None if it is no date, or none with its day in that place."""
    text = cells.text_of(cell)
    if parts := _NUMERIC.fullmatch(text):
        first, separator, second, third, time = parts.groups()
        if len(first) == 4:
            year, month, day = first, second, third
        else:
            year = third if len(third) == 4 else str(datetime.datetime.strptime(third[-2:].zfill(2), "%y").year)
            day, month = (first, second) if day_first or separator == "." else (second, first)
        text = f"{year}-{month:0>2}-{day:0>2} {time or ''}"
        if int(month) > 12:
            return None
    elif not _WORDED.fullmatch(text):
        return None
    try:
        return pd.Timestamp(text).tz_localize(None).to_datetime64()
    except ValueError:
        return None


def holds_dates(column: NDArray[Any]) -> bool:
    """Whether the first cells that are filled are mostly dates."""
    first = [cell for cell in pd.unique(column[:1000])[:20] if cells.text_of(cell).casefold() not in cells.MISSING]
    return sum(any(_moment(cell, way) is not None for way in (True, False)) for cell in first) > len(first) / 2


def moments(name: str, column: NDArray[Any], rows: NDArray[Any], word: str = "row") -> NDArray[np.datetime64]:
    """A column as moments, NaT where it is empty. Its cells must settle whether 01/02/2024 begins with the day."""
    codes, distinct = pd.factorize(column)
    texts = pd.Series([cells.text_of(cell) for cell in distinct], dtype=object)
    filled = ~texts.str.casefold().isin([*cells.MISSING, "nat"]).to_numpy()
    plain = texts.str.fullmatch(r"\d{4}-\d\d-\d\d([ T][\d:.]+)?").to_numpy(bool)
    readings = np.full((2, len(distinct) + 1), "NaT", _UNIT)  # with the day first, and with the month
    readings[:, :-1] = pd.to_datetime(texts.where(plain), format="ISO8601", errors="coerce").to_numpy(_UNIT)
    for index in np.flatnonzero(filled & ~plain):
        readings[:, index] = [_moment(distinct[index], day_first) for day_first in (True, False)]
    unread = np.isnat(readings) & np.append(filled, False)
    best = int(unread.sum(axis=1).argmin())
    if unread[best].any():
        where = name_cells(column, rows, unread[best][codes], word)
        raise ValueError(f"Column {name!r} holds cells that are not dates: {where}. Write them as 2025-03-01.")
    if not unread.any() and (open_ := (readings[0] != readings[1]) & ~np.isnat(readings[0])).any():
        raise ValueError(
            f"Column {name!r} is ambiguous: {name_cells(column, rows, open_[codes], word, 2)} could begin with the day "
            "or with the month. Write the dates as 2025-03-01, or save the table as a workbook."
        )
    return readings[best][codes]
