"""Values that are surely no results: codes for a missing one, such as -999, and slips of a decimal point."""

import re
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from dxunc import checks
from dxunc.checks import Floats
from dxunc.text.doubt import Doubt, Mend
from dxunc.text.rounding import plain
from dxunc.text.wording import option

_CODE = re.compile(r"-?(9+[789]?|888+|777+)(\.9+)?|-[1-9]|0")
_MOST_AT_AN_END = 3
_FEW, _MANY = 5, 15


def is_code(value: float) -> bool:
    """Whether people use this number for a missing result."""
    return _CODE.fullmatch(f"{value + 0.0:.15g}") is not None


def _stands_apart(value: float, times: float, others: Floats, count: float) -> bool:
    """Whether a value that occurs so many `times` lies far from the rest.

    `others` are the distinct values of the `count` results on the inner side of `value`, the nearest first.
    """
    near, far = others[0], others[-1]
    gap, span = abs(value - near), abs(far - near)
    if not is_code(value):
        # On the log scale too, or the tail of a skewed marker would count.
        alike = np.log(abs(others[others * np.sign(value) > 0]))
        by_ratio = not len(alike) or abs(np.log(abs(value)) - alike[0]) > 2 * np.ptp(alike)
        return bool(len(others) >= _MANY and by_ratio and (gap > 3 * span or 0 < value < near / 8))
    if value > 0 or near < 0:
        return bool(abs(value) >= 9 and gap > span * (1 if count >= _MANY else 3))
    # Below results that are never negative, a gap of many of their steps is enough.
    apart = len(others) >= _MANY and gap > others[10] - near
    if value == 0:
        return bool(apart and gap > np.median(others) / (4 if times > 1 else 2))
    return bool(apart or value <= -9)


def find(values: Floats, counts: Floats) -> list[float]:
    """The strays among the distinct measured results of both groups, which are sorted.

    At each end the innermost candidate is tried first, so that -99 cannot hide -999. The low end is tried again
    last, as a stray at the high end may have hidden its own.
    """
    found: list[float] = []
    for step in (1, -1, 1):
        own, times = values[::step], counts[::step]
        for end in range(min(_MOST_AT_AN_END, len(own) - 2), 0, -1):
            count = times[end:].sum()
            if count >= _FEW and _stands_apart(own[end - 1], times[end - 1], own[end:], count):
                found += own[:end].tolist()
                values, counts = own[end:][::step], times[end:][::step]
                break
    return sorted(found)


def rows_text(rows: ArrayLike, word: str) -> str:
    distinct = np.unique(rows) if np.asarray(rows).dtype.kind in "iu" else list(dict.fromkeys(np.asarray(rows)))
    return f"{word}{'s' * (len(distinct) > 1)} {checks.listing(distinct, 5)}"


def doubt(places: Mapping[float, str], others: str) -> Doubt:
    """The warning for strays, given where each stands and the range of the other results."""
    found = " and ".join(f"{plain(value)} ({place})" for value, place in places.items())
    finding = f"The results hold {found}, far from all the others ({others})."
    if not (codes := sorted(filter(is_code, places), key=abs)):
        return Doubt("stray", finding, "Check for a slip in typing or another unit.")
    code = plain(codes[-1])
    how = option("missing", codes[-1], python=f"missing={code} where the file is read, or with NaN in its place")
    advice = f"If {code} stands for a missing result, leave it out with {how}."
    return Doubt("missing_code", finding, advice, mend=Mend(f"Treat {code} as missing", {"missing": code}))


def among(values: Floats, rows: ArrayLike | None = None, word: str = "row") -> list[Doubt]:
    """The warning, if any, for one array of results. Without `rows` a stray is named by its position."""
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    if not (found := find(distinct, counts.astype(float))):
        return []
    names, word = (np.arange(len(values)), "position") if rows is None else (np.asarray(rows), word)
    others = distinct[~np.isin(distinct, found)]
    places = {value: rows_text(names[values == value], word) for value in found}
    return [doubt(places, f"{others[0]:.4g} to {others[-1]:.4g}")]
