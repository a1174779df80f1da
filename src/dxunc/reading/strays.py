"""Values that seem to be no results: codes for a missing one, such as -999 or a heap of zeros, and slips of typing.

Every verb uses this module, so it does not import pandas.
"""

import math
import re
import unicodedata

import numpy as np
from numpy.typing import ArrayLike

from dxunc import checks
from dxunc.checks import Floats
from dxunc.text.doubt import Doubt, Mend
from dxunc.text.rounding import plain
from dxunc.text.stop import stop

_CODE = re.compile(r"-?(9+[789]?|888+|777+)(\.9+)?|-[1-9]|0")
_MOST_AT_AN_END = 3
_FEW = 5
_MANY = 15


def is_code(value: float) -> bool:
    """Whether people use this number for a missing result."""
    return _CODE.fullmatch(f"{value + 0.0:.15g}") is not None


def _stands_apart(value: float, times: float, others: Floats, counts: Floats) -> bool:
    """Whether a value that occurs so many `times` lies far from the rest.

    `others` are the distinct results on the inner side of `value`, the nearest first, with their `counts`.
    """
    near = others[0]
    gap = abs(value - near)
    span = abs(others[-1] - near)
    if not is_code(value):
        # On the log scale too, or the tail of a skewed marker would count.
        alike = np.log(abs(others[others * np.sign(value) > 0]))
        by_ratio = not len(alike) or abs(np.log(abs(value)) - alike[0]) > 2 * np.ptp(alike)
        return bool(len(others) >= _MANY and by_ratio and (gap > 3 * span or 0 < value < near / 8))
    if value > 0 or near < 0:
        return bool(abs(value) >= 9 and gap > span * (1 if counts.sum() >= _MANY else 3))
    # Below results that are never negative, a gap of many of their steps is enough.
    apart = len(others) >= _MANY and gap > others[10] - near
    if value == 0:
        far = apart and gap > np.median(others) / (4 if times > 1 else 2)
        return bool(far or (len(others) >= _MANY and _is_heap_apart(times, others, counts)))
    return bool(apart or value <= -9)


def _is_heap_apart(zeros: float, positives: Floats, counts: Floats) -> bool:
    """Whether so many `zeros` stand apart from the rising results. True ones, as of a score, have others close by.

    If the lowest quarter were spread evenly down to 0, several would lie in the gap, which is several steps wide.
    """
    total = counts.sum()
    quartile, median = positives[np.searchsorted(np.cumsum(counts), [total / 4, total / 2])]
    common = positives[:_MANY][counts[:_MANY] >= counts[:_MANY].max() / 4]  # a few odd digits must not hide the step
    step = np.diff(common).min(initial=common[0])
    expected = total / 4 * (positives[0] - step) / quartile
    least_gap = max(4 * step, median / (12 if zeros >= total / 20 else 4))  # a small heap must stand further off
    return bool(zeros >= 3 and expected >= 6 and positives[0] >= least_gap)


def find(values: Floats, counts: Floats) -> list[float]:
    """The strays among the distinct measured results of both groups, which are sorted.

    At each end the innermost candidate is tried first, so that -99 cannot hide -999. The low end is tried again
    last, as a stray at the high end may have hidden its own.
    """
    strays: list[float] = []
    for step in (1, -1, 1):
        inward = values[::step]
        times = counts[::step]
        for end in range(min(_MOST_AT_AN_END, len(inward) - 2), 0, -1):
            if times[end:].sum() >= _FEW and _stands_apart(inward[end - 1], times[end - 1], inward[end:], times[end:]):
                strays += inward[:end].tolist()
                values = inward[end:][::step]
                counts = times[end:][::step]
                break
    return sorted(strays)


def counts_cycles(name: str) -> bool:
    """Whether a name is that of a PCR's cycles, where a sample without the target has a result above the range."""
    return bool(
        re.search(r"\bc[tqpт]\b|cycle|undetermined", unicodedata.normalize("NFKC", name).casefold().replace("_", " "))
    )


def beyond_range(heading: str, word: str, others: Floats, sides: str = "<>") -> list[Mend]:
    """The ways to keep the cells that hold a word as results beyond all the `others`, on each of these sides."""
    if not len(others):
        return []
    limits = {"<": others.min(), ">": others.max()}
    if counts_cycles(heading) and 20 < limits[">"] <= 50:
        return [Mend("they mean no amplification", {"censored": f"{word}=>{max(40, 5 * math.ceil(limits['>'] / 5))}"})]
    where = {"<": "below", ">": "above"}
    return [
        Mend(f"they mean {where[side]} the measuring range", {"censored": f"{word}={side}{limits[side]:.15g}"})
        for side in sides
    ]


def rows_text(rows: ArrayLike, word: str) -> str:
    distinct = np.unique(rows) if np.asarray(rows).dtype.kind in "iu" else list(dict.fromkeys(np.asarray(rows)))
    return f"{word if len(distinct) == 1 else word + 's'} {checks.listing(distinct, 5)}"


def among(
    values: Floats, rows: ArrayLike | None = None, word: str = "row", heading: str = "", by_column: bool = False
) -> list[Doubt]:
    """Stop for a missing code among some results, or give the warning for other strays.

    Without `rows` a stray is named by its position. With `by_column`, the way out names the column of this `heading`.
    """
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    if not (strays := find(distinct, counts.astype(float))):
        return []
    if rows is None:
        rows = np.arange(len(values))
        word = "position"
    others = distinct[~np.isin(distinct, strays)]
    extent = f"{others[0]:.4g} to {others[-1]:.4g}"
    listed = " and ".join(f"{plain(value)} ({rows_text(np.asarray(rows)[values == value], word)})" for value in strays)
    results = f"The results in {heading!r}" if heading else "The results"
    finding = f"{results} hold {listed}, far from all the others ({extent})."
    if not (codes := sorted(filter(is_code, strays), key=abs)):
        return [Doubt("stray", finding, "Check for a slip in typing or another unit.")]
    code = f"{codes[-1] + 0.0:.15g}"
    ways = [Mend(f"{code} means no result", {"missing": f"{heading}={code}" if by_column else code})]
    if not by_column:
        beyond = beyond_range(heading, code, others, ">" if codes[-1] > others[-1] else "<")
        ways += [way._replace(label=way.label.replace("they mean", "it means")) for way in beyond]
    return [stop("missing_code", finding, ways, as_is=f"{code} is a result")]


def check_codes(values: Floats, rows: ArrayLike, word: str, heading: str, by_column: bool) -> list[Doubt]:
    """The stop of `among` alone. Results that end in no code are passed without being sorted."""
    ends = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
    if not any(map(is_code, ends)):
        return []
    return [note for note in among(values, rows, word, heading, by_column) if note.kind != "stray"]
