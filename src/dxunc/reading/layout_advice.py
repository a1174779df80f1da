"""What to advise when a column is not found, but the table would have it in another layout."""

import difflib
import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any

from dxunc.reading.cells import is_result, text_of
from dxunc.reading.labels import fold, remedy

Texts = dict[str, list[str]]
_RESULT = re.compile(r"result|value|conc|wert|ergebnis|valeur|valor")


def advice(columns: Mapping[str, Sequence[Any] | Any], name: str) -> str:
    """A sentence with the option under which the first cells of these `columns` would give the column; or ""."""
    texts = {heading: [text_of(cell) for cell in cells] for heading, cells in itertools.islice(columns.items(), 200)}
    numeric = [
        heading for heading, cells in texts.items() if sum(map(is_result, cells[:50])) > sum(map(bool, cells[:50])) / 2
    ]
    for index, (column, cells) in enumerate(texts.items()):
        times = sum(fold(cell) == fold(name) for cell in cells) if column not in numeric else 0
        if times == 1 and index == 0 and len(texts) > 3:
            return f" {name!r} names a row: exchange the rows and columns ({remedy('transpose', True)})."
        if times > 1 and (option := _spread(texts, column, numeric)):
            return f" {name!r} is a value of the column {column!r}: give each value a column of its own ({option})."
    if stack := _stack(texts, numeric, name):
        return (
            f" If the results stand in several columns, stack them ({remedy('stack', stack)}): the results are then "
            "in the column 'value', and their headings in 'name'."
        )
    return ""


def _spread(texts: Texts, test: str, numeric: list[str]) -> str:
    """The option for a long table. Its results are the most varied numbers, and its id has each test once."""
    distinct = {heading: len(set(cells)) for heading, cells in texts.items() if heading and heading != test}
    results = [heading for heading in distinct if heading in numeric or _RESULT.search(fold(heading))]
    result = max(
        results,
        key=lambda heading: (bool(_RESULT.search(fold(heading))), heading in numeric, distinct[heading]),
        default="",
    )
    ids = [
        heading for heading, count in distinct.items() if heading != result and 1 < count <= 0.75 * len(texts[heading])
    ]
    key = max(ids, key=lambda heading: len(set(zip(texts[heading], texts[test], strict=True))), default="")
    return result and key and remedy("spread", f"{test}={result}", join=key)


def _counts_rows(cells: list[str]) -> bool:
    """Whether a column begins as 1, 2, 3 or 1, 1, 2 do."""
    start = cells[:3]
    return all(map(str.isdecimal, start)) and all(int(b) - int(a) in (0, 1) for a, b in itertools.pairwise(start))


def _stack(texts: Texts, numeric: list[str], name: str) -> str:
    """A run of columns that are named alike; or else all the numeric ones, in a table that has no column of labels."""
    asked = fold(name) in ("name", "value")
    if not asked and difflib.get_close_matches(fold(name), [fold(heading) for heading in texts], 1, 0.8):
        return ""  # a slip in typing
    numeric = [
        heading
        for heading in numeric
        if heading and not (heading == next(iter(texts)) and _counts_rows(texts[heading]))
    ]
    stems = itertools.groupby(
        texts, lambda heading: re.sub(r"\d+|(?<=[ _])\w$", "", heading) if heading in numeric else None
    )
    if len(alike := max((list(run) for stem, run in stems if stem is not None), key=len, default=[])) > 1:
        return f"{alike[0]}..{alike[-1]}"
    measured = [heading for heading in numeric if len(set(texts[heading])) > 2]
    unlabelled = len(texts) - 1 <= len(measured) == len(numeric)
    return ",".join(measured) if 1 < len(measured) <= 12 and (asked or unlabelled) else ""
