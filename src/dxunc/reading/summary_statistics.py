"""Whether a number is a statistic of some results, and how easily a further result would be so by chance."""

import functools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dxunc.checks import Floats
from dxunc.reading import cells

_RIVALS = {"mean": 1, "sum": 1, "SD": 2, "CV": 2, "count": 2}
"""A row without a known word could match any statistic, so a match to an unusual one is so many times less telling."""
_OTHER_RIVALS = 20
_HELD_BY_SOMEONE = ("min", "max", "median", "lower quartile", "upper quartile")
"""Some patient always has each of these, so a row that equals one is no more likely to be a summary."""

# A word tells which statistic to expect, so that a coarser match will do. Other languages are found without one.
_WORDS = {
    r"(overall |grand )?(mean|average|avg)( [^-+±].*)?": "mean",
    r"(mittel(wert)?|moyenne|m[eé]dia|promedio|gemiddelde|średnia|среднее|平均值?|x̄)( .+)?": "mean",
    r"(grand |sub)?(total|sum|summe|gesamt|somme|suma|итого|合计|合計)": "sum count mean",
    r"sd|s\.d\.|std|st(d\.? ?|andard )?dev(iation|\.)?": "SD",
    r"(mean ?)?[-+±] ?[\d.]+ ?\*? ?sd?": "limit",
    r"% ?(cv|rsd)|(cv|rsd) ?%?": "CV",
    r"count|n ?[=:]": "count",
    r"m[eé]diaa?n[aei]?|медиана|中位数": "median",
    r"min(imum)?": "min",
    r"max(imum)?": "max",
}
_NAMES = {re.compile(rf"(?:{word})(?: ?[:(].*| of .*)?"): names.split() for word, names in _WORDS.items()}


@functools.lru_cache(4096)
def named_by(word: str | None) -> list[str]:
    """The statistics that a word in lower case may name."""
    return next((names for pattern, names in _NAMES.items() if pattern.fullmatch(word or "")), [])


class ColumnStatistics:
    """A column of results, whose statistics other cells are compared with."""

    def __init__(self, column: NDArray[Any]) -> None:
        self._cells = column
        self._decimal = "," if cells.settled_decimals(column[:100]) == {","} else "."
        self._known: dict[int, tuple[Floats, int, list[tuple[str, float]]]] = {}

    def _read(self, cell: Any) -> tuple[float, int]:
        """A cell's number and its decimals, whatever unit or flag stands beside it; NaN if it is censored."""
        decimal = self._decimal
        if isinstance(cell, cells.Shown):
            cell = None if cell.sign else cell.number
        if not isinstance(cell, str) and cells.is_number(cell):
            cell = np.format_float_positional(cell, 12, fractional=False, trim="-")
            decimal = "."
        if (read := cells.read_cell(str(cell))) is None or read.sign:
            return np.nan, 0
        decimal = decimal if decimal in read.decimals else read.decimals
        digits, _, power = read.digits.partition("e")
        return read.value(decimal), int(np.clip(len(digits.partition(decimal)[2]) - int(power or 0), 0, 100))

    @functools.cached_property
    def _values(self) -> Floats:
        codes, distinct = pd.factorize(self._cells)
        values = np.append(pd.to_numeric(distinct, errors="coerce").astype(float), np.nan)
        for index in np.flatnonzero(np.isnan(values[:-1]) | (self._decimal == ","))[:100_000]:
            values[index] = self._read(distinct[index])[0]
        return np.where(abs(values) < 1e100, values, np.nan)[codes]

    def matches(self, cell: Any, places: NDArray[np.intp], named: Sequence[str]) -> dict[str, float]:
        """The statistics of these places that round to the cell, each with the chance that one more result would.

        If the cell's row has `named` some statistics, only those are tried.
        """
        if (key := hash(places.tobytes())) not in self._known:
            self._known = {} if len(self._known) > 30 else self._known
            values = self._values[places][~np.isnan(self._values[places])]
            usual = max((self._read(above)[1] for above in self._cells[places[-30:]]), default=0)
            self._known[key] = values, usual, _statistics(values) if len(values) > 1 else []
        values, usual, statistics = self._known[key]
        number, decimals = self._read(cell)
        step = 10.0 ** -max(decimals, min(usual, 1))  # a workbook holds 2.0 as 2
        rivals = {}
        for name, value in statistics:
            # A limit or a CV is often worked out from the rounded mean and SD.
            slack = 0.51 if name in _RIVALS and name != "CV" else 1.5
            if abs(value - number) <= slack * step * (name != "count") + 1e-9 * abs(value):
                rivals[name] = 2 * slack * (1 if named else _RIVALS.get(name, _OTHER_RIVALS))
        if not rivals:
            return {}
        rivals |= dict.fromkeys(rivals.keys() & _HELD_BY_SOMEONE, np.inf)
        chance = _chance_of(number, values, step) * (0.01 if decimals > usual else 1)  # results have no more decimals
        return {
            name: min(1.0, times * chance) for name, times in rivals.items() if not named or name.split()[0] in named
        }


def _statistics(values: Floats) -> list[tuple[str, float]]:
    """What a sheet's last rows may say of two or more results."""
    n = len(values)
    low = values.min()
    high = values.max()
    mean = values.mean()
    sd = values.std(ddof=1)
    known = [("mean", mean), ("sum", values.sum()), ("count", n), ("min", low), ("max", high)]
    known += [("SD", sd), ("SD", values.std()), ("SEM", sd / n**0.5), ("variance", sd**2), ("range", high - low)]
    known += [("CV", spread / abs(mean)) for spread in (100 * sd, 100 * values.std(), sd) if mean]
    known += zip(("lower quartile", "median", "upper quartile"), np.percentile(values, (25, 50, 75)), strict=True)
    known += [("geometric mean", np.exp(np.log(values).mean()))] if low > 0 else []
    known += [(f"limit {side * k:+}", mean + side * k * sd) for k in (1, 1.96, 2, 3) for side in (1, -1)]
    return known + [(f"limit {k}", k * sd) for k in (1.96, 2, 3)]


def _chance_of(number: float, values: Floats, step: float) -> float:
    """The chance that a further result rounds to the number: by a curve with heavy tails, or by how many do."""
    if (sd := values.std(ddof=1)) == 0:
        return 1.0
    step = 1 if number % 1 == 0 and not (values % 1).any() else step  # whole numbers, though written as 14.0
    # Cauchy's shape, scaled to the normal's peak of 1 / (2.5 sd).
    density = 1 / (2.5 * sd * (1 + ((number - values.mean()) / sd) ** 2))
    ties = np.count_nonzero(abs(values - number) < step / 2)
    return float(max(step * density, ties / len(values)))
