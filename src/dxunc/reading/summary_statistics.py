"""Whether a number is a statistic of some results, and how easily a further result would be so by chance."""

import functools
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dxunc.checks import Floats
from dxunc.reading import cells

TELLING = ("mean", "SD", "CV", "sum", "count")
"""A result seldom equals one of these. It often equals an extreme, the median, or one of the many limits."""

# A word tells which statistic to expect, so that a coarser match will do. Other languages are found without one.
_WORDS = {
    r"(overall |grand )?(mean|average|avg)( .+)?": "mean",
    r"(mittel(wert)?|moyenne|m[eé]dia|promedio|gemiddelde|średnia|среднее|平均值?|x̄)( .+)?": "mean",
    r"(grand |sub)?(total|sum|summe|gesamt|somme|suma|итого|合计|合計)": "sum count",
    r"sd|s\.d\.|std|st(d\.? ?|andard )?dev(iation|\.)?|[-+±] ?\d ?sd?": "SD",
    r"% ?(cv|rsd)|(cv|rsd) ?%?": "CV",
    r"count|n ?[=:]": "count",
    r"median": "median",
    r"min(imum)?": "min",
    r"max(imum)?": "max",
}
_NAMES = {re.compile(rf"(?:{word})(?: ?[:(].*| of .*| ?[-+±] ?\d.*)?"): own.split() for word, own in _WORDS.items()}


@functools.lru_cache(4096)
def named_by(word: str | None) -> list[str]:
    """The statistics that a word in lower case may name."""
    return next((names for pattern, names in _NAMES.items() if pattern.fullmatch(word or "")), [])


class Written(NamedTuple):
    """A number, and the decimals with which it is written."""

    value: float
    decimals: int


def written(cell: Any, mark: str) -> Written | None:
    """A cell's number, whatever unit or flag stands beside it; None if it has none, or is censored."""
    if isinstance(cell, cells.Shown):
        cell = None if cell.side else cell.number
    if not isinstance(cell, str):
        if not cells.is_number(cell) or not np.isfinite(cell):
            return None
        cell, mark = np.format_float_positional(cell, 12, fractional=False, trim="-"), "."
    if (read := cells.read_cell(cell)) is None or read.side:
        return None
    mark = mark if mark in read.marks else read.marks
    return Written(read.value(mark), len(re.split("e", read.digits.partition(mark)[2])[0]))


def floats(column: NDArray[Any], mark: str) -> Floats:
    """A column's numbers; NaN for any other cell."""
    codes, distinct = pd.factorize(column)
    values = np.append(pd.to_numeric(distinct, errors="coerce").astype(float), np.nan)
    for index in np.flatnonzero(np.isnan(values[:-1]) | (mark == ","))[:100_000]:
        values[index] = own.value if (own := written(distinct[index], mark)) else np.nan
    return np.where(abs(values) < 1e100, values, np.nan)[codes]


class Statistics:
    """What a sheet's last rows may say of two or more results, which are written with at most `decimals`."""

    def __init__(self, values: Floats, decimals: int) -> None:
        self.values, self.decimals = values, decimals
        n, low, high = len(values), values.min(), values.max()
        self.mean, self.sd = float(values.mean()), float(values.std(ddof=1))
        self.known: list[tuple[str, float]] = [("mean", self.mean), ("sum", values.sum()), ("count", n)]
        for sd in (self.sd, self.sd * ((n - 1) / n) ** 0.5):
            self.known += [("SD", sd), *([("CV", 100 * sd / abs(self.mean))] if self.mean else [])]
        self.known += [("min", low), ("max", high), ("range", high - low), ("variance", self.sd**2)]
        self.known += [("SEM", self.sd / n**0.5), *([("CV", self.sd / abs(self.mean))] if self.mean else [])]
        self.known += zip(
            ("lower quartile", "median", "upper quartile"), np.percentile(values, (25, 50, 75)), strict=True
        )
        self.known += [("geometric mean", np.exp(np.log(values).mean()))] if low > 0 else []
        for k in (2, 3, 1, 1.96):
            self.known += [(f"mean {side * k:+} SD", self.mean + side * k * self.sd) for side in (1, -1)]
            self.known += [(f"{k} SD", k * self.sd)] * (k > 1)

    def matches(self, number: Written) -> dict[str, float]:
        """The statistics that round to the number, each with the chance that one more result would equal it."""
        decimals = max(number.decimals, min(self.decimals, 1))  # a workbook holds 2.0 as 2
        step = 10.0**-decimals
        # A limit or a CV is often worked out from the rounded mean and SD.
        slack = {name: 0.51 if name in ("mean", "SD", "sum", "min", "max", "median") else 1.5 for name, _ in self.known}
        found = [
            name
            for name, value in self.known
            if abs(value - number.value) <= (0 if name == "count" else slack[name] * step + 1e-9 * abs(value))
        ]
        if not found or self.sd == 0:
            return dict.fromkeys(found, 1.0)
        window = max(step, 10.0 ** -max(self.decimals, number.decimals))
        density = 1 / (2.5 * self.sd * (1 + ((number.value - self.mean) / self.sd) ** 2))  # with heavy tails
        chance = max(window * density, float(np.mean(abs(self.values - number.value) < window / 2)))
        chance *= 0.01 if number.decimals > self.decimals else 1
        return {name: min(1.0, 2 * slack[name] * chance) for name in found}
