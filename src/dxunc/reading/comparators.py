"""A column of < and > that stands beside the results, as laboratory systems export them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dxunc.reading import cells
from dxunc.reading.cells import Shown
from dxunc.reading.results import name_cells
from dxunc.reading.unnamed import words
from dxunc.text.doubt import Doubt, Mend
from dxunc.text.stop import stop
from dxunc.text.wording import option

_LIMIT = r"(the )?((lower|upper) )?([ul]?l?o[dq]|[lm]?dl|limit.*|(detection|measuring|reporting) (limit|range)|range)"
_SIGNS = {
    "<": re.compile(rf"<|lt|less than|(<|below|under) ?{_LIMIT}|blo?q|blod|bdl|bql"),
    ">": re.compile(rf">|gt|greater than|(>|above|over) ?{_LIMIT}|alo?q"),
    "<=": re.compile(r"<=|=<|le"),
    ">=": re.compile(r">=|=>|ge"),
}
_MOST_DISTINCT = 8


def sign_of(cell: object) -> str:
    """The sign of censoring that a cell is, or says in words; "" for any other."""
    text = cells.tidy(cell) if isinstance(cell, str) else ""
    return next((sign for sign, pattern in _SIGNS.items() if pattern.fullmatch(text)), "")


def _holds_numbers(column: NDArray[Any]) -> bool:
    """Whether a column is mostly numbers, and more varied than labels are."""
    first = [text for text in map(cells.text_of, column[:200]) if text]
    return sum(map(cells.is_result, first)) > len(first) / 2 and len(set(first)) > min(2, len(first) - 1)


def _holds_signs(column: NDArray[Any]) -> bool:
    if column.dtype != object or any(map(cells.is_number, column[:2])):
        return False
    distinct = {cell for cell in column if isinstance(cell, str)}
    telling = (cell for cell in distinct if len(cell.strip()) != 2 or not cell.strip().isalpha())  # LT may be initials
    return len(distinct) <= _MOST_DISTINCT and any(map(sign_of, telling))


def _names(signs: str, results: str) -> bool:
    return f" {words(results)} " in f" {words(signs)} "


def owner(signs: str, first: Mapping[str, NDArray[Any]], among: Sequence[str]) -> str | None:
    """The column that some signs belong to: the one that their name holds, or else the next or the last of numbers."""
    others = [name for name in among if name != signs and name in first and _holds_numbers(first[name])]
    if named := [name for name in others if _names(signs, name)]:
        return max(named, key=len)
    columns = list(first)
    at = columns.index(signs) if signs in first else len(columns) + 1
    return next((name for name in (*columns[at + 1 : at + 2], *columns[at - 1 : at]) if name in others), None)


class Signs(NamedTuple):
    """A column of signs, and the column that it seems to belong to. That `is_sure` by its name, or among several."""

    name: str
    owner: str | None
    is_sure: bool

    def check(self, signs: NDArray[Any], heading: str, results: NDArray[Any], every_column: bool) -> list[Doubt]:
        """Stop if some of the results stand beside a sign that they do not show themselves.

        Where `every_column` is read, one that is not the owner must also look censored there, and the way names it.
        """
        codes, distinct = pd.factorize(signs)
        signed = np.array([*map(bool, map(sign_of, distinct)), False])[codes]
        results = results[: len(signs)]
        limits = [cell for cell in results[signed] if _is_unsigned(cell)]
        if not limits:
            return []
        few = len(set(limits)) <= max(1, len(limits) / 3) and pd.Series(results[~signed]).isin(limits).mean() < 0.25
        if every_column and self.owner not in (None, heading) and not few:
            return []
        shown = " or ".join(repr(cell.strip()) for cell in distinct if sign_of(cell))
        finding = f"The column {self.name!r} holds {shown} beside {len(limits):,} of the results in {heading!r}."
        way = Mend("those are limits", {"censored_by": f"{heading}={self.name}" if every_column else self.name})
        return [stop("comparator", finding, [way], as_is="those results were measured")]


def find(first: Mapping[str, NDArray[Any]]) -> list[Signs]:
    """The columns of signs among a table's first rows."""
    owners = {name: owner(name, first, list(first)) for name, column in first.items() if _holds_signs(column)}
    return [
        Signs(name, results, results is not None and (len(owners) > 1 or _names(name, results)))
        for name, results in owners.items()
    ]


def _is_unsigned(cell: object) -> bool:
    result = cells.read_cell(cells.text_of(cell))
    return result is not None and not result.sign


def joined(name: str, signs: NDArray[Any], results: NDArray[Any], rows: NDArray[Any], word: str) -> NDArray[Any]:
    """The results, each with its sign before it."""
    codes, distinct = pd.factorize(signs)
    meanings = np.array([*map(sign_of, distinct), ""], object)[codes]
    texts = [cells.tidy(cells.text_of(cell)) for cell in distinct]
    plain = [text in cells.MISSING or text in ("=", "==", "eq", "n") or cells.is_range_flag(text) for text in texts]
    if (strange := ~np.array([*plain, True])[codes] & (meanings == "")).any():
        raise ValueError(
            f"The column {name!r} ({option('censored_by')}) holds {name_cells(signs, rows, strange, word)}. Each of "
            "its cells must be <, <=, > or >=; or = or empty for a result that was measured."
        )
    signed = results.astype(object)
    for place in np.flatnonzero(meanings != ""):
        cell = signed[place]
        if not _is_unsigned(cell):
            continue
        if isinstance(cell, str):
            signed[place] = meanings[place] + cell.strip()
        else:
            signed[place] = replace(cell if isinstance(cell, Shown) else Shown(float(cell)), sign=meanings[place])
    return signed
