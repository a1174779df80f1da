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
    texts = {own: [text_of(cell) for cell in cells] for own, cells in itertools.islice(columns.items(), 200)}
    numeric = [own for own, cells in texts.items() if sum(map(is_result, cells[:50])) > sum(map(bool, cells[:50])) / 2]
    for index, (column, cells) in enumerate(texts.items()):
        times = sum(fold(cell) == fold(name) for cell in cells) if column not in numeric else 0
        if times == 1 and index == 0 and len(texts) > 3:
            return f" {name!r} names a row: exchange the rows and columns ({remedy('transpose', True)})."
        if times > 1 and (found := _spread(texts, column, numeric)):
            return f" {name!r} is a value of the column {column!r}: give each value a column of its own ({found})."
    if stack := _stack(texts, numeric, name):
        return (
            f" If the results stand in several columns, stack them ({remedy('stack', stack)}): the results are then "
            "in the column 'value', and their headings in 'name'."
        )
    return ""


def _spread(texts: Texts, test: str, numeric: list[str]) -> str:
    def is_id(column: str) -> bool:
        return 1 < len(set(texts[column])) <= 0.75 * len(texts[column])

    others = [own for own in texts if own and own != test]
    named = [own for own in others if _RESULT.search(fold(own))]
    measured = [own for own in others if own in numeric]
    result = max(
        [own for own in named if own in measured] or named or measured,
        key=lambda own: len(set(texts[own])),
        default=None,
    )
    ids = [own for own in others if own != result and is_id(own)]
    pairs = {own: len(set(zip(texts[own], texts[test], strict=True))) for own in ids}
    key = max(pairs, key=pairs.__getitem__, default=None)
    return "" if result is None or key is None else remedy("spread", f"{test}={result}", join=key)


def _stack(texts: Texts, numeric: list[str], name: str) -> str:
    """A run of columns that are named alike; or else all the numeric ones, in a table that has no column of labels."""
    numeric = [own for own in numeric if own]
    if numeric[:1] == list(texts)[:1] and numeric and all(map(str.isdecimal, first := texts[numeric[0]][:3])):
        numeric = numeric[
            len({int(b) - int(a) for a, b in itertools.pairwise(first)} - {0, 1}) == 0 :
        ]  # a running number
    stems = itertools.groupby(texts, lambda own: re.sub(r"\d+|(?<=[ _])\w$", "", own) if own in numeric else None)
    alike = max((list(own) for stem, own in stems if stem is not None), key=len, default=[])
    asked = fold(name) in ("name", "value")
    mistyped = difflib.get_close_matches(fold(name), [fold(own) for own in texts], 1, 0.8)
    if len(alike) > 1 and (asked or not mistyped):
        return f"{alike[0]}..{alike[-1]}"
    measured = [own for own in numeric if len(set(texts[own])) > 2]
    unlabelled = len(measured) >= len(texts) - 1 and len(measured) == len(numeric) and not mistyped
    return ",".join(measured) if 1 < len(measured) <= 12 and (asked or unlabelled) else ""
