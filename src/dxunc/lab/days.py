"""Time stamps as a factor: the day on which each result was measured."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from dxunc.lab.data_arguments import LabelArray

_STAMP = re.compile(
    r"(?P<date>.*?\d.*?[-./ ].*?\d\.?|\d{8}|\d\d?[a-z]{3}\d{2,4})"
    r"(?:[ ,_:T]+(?P<hour>\d\d?)[:.h](?P<minute>\d\d)(?:[:.]\d\d(?:[.,]\d+)?)? ?(?P<half>[ap]\.?m\.?)?[ \w:+-]*)?",
    re.IGNORECASE,
)
_SERIAL = re.compile(r"([2-6]\d{4})(\.\d+)?")  # a spreadsheet's days since 1900
_DAY = 24 * 60
_LONGEST_RUN = 120  # in minutes


class Days(NamedTuple):
    """Each result's day, and whether the results of every day were measured in one short run."""

    labels: LabelArray
    are_runs: bool


def _date_and_minute(text: str) -> tuple[str, float] | None:
    if serial := _SERIAL.fullmatch(text):
        return serial[1], _DAY * float(serial[2] or 0)
    if (stamp := _STAMP.fullmatch(text)) is None:
        return None
    hour = int(stamp["hour"] or 0)
    if stamp["half"]:
        hour = hour % 12 + (12 if stamp["half"][0] in "pP" else 0)
    return stamp["date"], 60 * hour + int(stamp["minute"] or 0)


def calendar_days(labels: LabelArray) -> Days | None:
    """The days of labels that are dates with a time of day; None for other labels.

    A date is kept as it is written, so the order of its day and month does not matter. A run that passes midnight
    belongs to the day on which it began.
    """
    if _date_and_minute(str(labels[0])) is None:
        return None
    stamps = [stamp for text in labels if (stamp := _date_and_minute(str(text))) is not None]
    if len(stamps) < len(labels) or not any(minute for _, minute in stamps):
        return None
    for row in range(1, len(stamps)):
        (last_date, last_minute), (date, minute) = stamps[row - 1 : row + 1]
        goes_on = date != last_date and 0 <= minute + _DAY - last_minute <= 30
        if goes_on and minute < _LONGEST_RUN:
            stamps[row] = last_date, minute + _DAY
    dates, minutes = zip(*stamps, strict=True)
    spans = pd.Series(minutes).groupby(list(dates)).agg(np.ptp)
    return Days(np.array(dates, object), bool(spans.max() <= _LONGEST_RUN))
