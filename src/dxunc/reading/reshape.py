"""The layouts that a user names: columns stacked into rows, and a long table's tests spread into columns."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from dxunc import checks
from dxunc.reading import filters, pooling
from dxunc.reading.account import JOINED
from dxunc.reading.cells import text_of
from dxunc.reading.frames import name_of
from dxunc.reading.labels import Header, fold, remedy, several
from dxunc.reading.raw_table import RawTable
from dxunc.reading.table import DataTable
from dxunc.text.wording import option

Read = Callable[[Sequence[str] | None], RawTable]
"""Reads the named columns of the source, or all of them."""
STACKED = ("name", "value")


def _ranges(read: Read, stack: object) -> list[list[str]]:
    """The option as names, and pairs of names that end a range. A column's own name may hold commas and points."""
    items = [name_of(item) for item in several(stack)]
    header = Header([])
    with contextlib.suppress(ValueError):
        header = read([]).header
    if isinstance(stack, str) and not header.places(stack):
        items = stack.split(",")
    ranges = [[item] if header.places(item) else [end.strip() for end in item.split("..", 1)] for item in items]
    if not ranges or not all(map(all, ranges)):
        raise ValueError(f"{option('stack')} is {stack!r}. Name columns, as in 'cases,controls' or 'Day 1..Day 5'.")
    return ranges


def stacked(source: str, read: Read, stack: object, wanted: Sequence[str] | None) -> RawTable:
    """A row for each cell of the stacked columns, with the column's heading in `name` and the cell in `value`."""
    ranges = _ranges(read, stack)
    others = [name for name in wanted or () if fold(name) not in STACKED]
    raw = read(None if wanted is None else [*(end for ends in ranges for end in ends), *others])
    spans = [sorted(raw.header.locate(source, end) for end in ends) for ends in ranges]
    places = list(dict.fromkeys(i for span in spans for i in range(span[0], span[-1] + 1) if raw.header.names[i]))
    names = [raw.header.names[i] for i in places]
    if gone := [name for name in others if raw.header.locate(source, name) in places]:
        raise ValueError(f"The column {gone[0]!r} is stacked, and its cells are now in 'value'. Name that instead.")
    if not set(places) <= set(raw.cells):
        raw = read([*names, *others])
    grid = np.stack([raw.cells[i].astype(object) for i in places], axis=1)
    # The empty cells under a shorter column are no missing results.
    used = np.array([text_of(cell) not in ("", "nan") for cell in grid.ravel()], bool).reshape(grid.shape)
    row, column = np.nonzero(np.logical_or.accumulate(used[::-1])[::-1])
    rest = [i for i, name in enumerate(raw.header.names) if i not in places and fold(name) not in STACKED]
    header = Header([*(raw.header.names[i] for i in rest), *STACKED])
    moved = {old: new for new, old in enumerate(rest)}
    cells = {moved[i]: written[row] for i, written in raw.cells.items() if i in moved}
    cells |= {len(rest): np.array(names, object)[column], len(rest) + 1: grid[row, column]}
    seen = row[row < min(map(len, raw.first.values()), default=0)]
    first = {name: written[seen] for name, written in raw.first.items() if name in header.names[:-2]}
    first |= {name: cells[len(rest) + i][: len(seen)] for i, name in enumerate(STACKED)}
    note = f"The columns {checks.listing(map(repr, names), 4)} were stacked, as 'name' and 'value'."
    raw = replace(raw, header=header, cells=cells, rows=raw.rows[row], first=first, notes=[*raw.notes, note], merged={})
    raw.value_labels = {moved[i]: texts for i, texts in raw.value_labels.items() if i in moved}
    raw.orders = {moved[i]: order for i, order in raw.orders.items() if i in moved}
    raw.asked = list(filter(None, header.names) if wanted is None else wanted)
    return raw


def spread_columns(spread: object, join: str | None) -> list[str]:
    """The columns of the tests' names, of their results, and of the ids."""
    items = [item for pair in spread.items() for item in pair] if isinstance(spread, Mapping) else several(spread)
    names = [name_of(item) for item in (spread.split("=", 1) if isinstance(spread, str) else items)]
    if len(names) != 2 or not all(names) or join is None or len({*map(fold, names), fold(join)}) < 3:
        raise ValueError(
            f"{option('spread')} needs three columns: that of the tests' names, that of their results, and the "
            f"patient's id ({remedy('spread', 'test=result', join='patient')})."
        )
    return [*names, join]


def spread(
    long: DataTable, columns: Sequence[str], wanted: Sequence[str] | None, conditions: Sequence[filters.Filter]
) -> DataTable:
    """A row for each id, with a column for each test. `long` has the three `columns`, and its share of `wanted`."""
    test, result, key = columns
    long.drop(long.labels(key) == "", "with no id")
    # A filter on what differs among an id's rows, such as the visit, chooses rows. Any other chooses patients.
    early = [
        condition
        for condition in conditions
        if long.has(condition.column) and filters.varies(long, key, condition.column)
    ]
    filters.keep_by_id(long, key, early)
    ids = long.label_codes(key)[0]
    results = long.label_codes(result)
    leading = np.sort(np.unique(ids, return_index=True)[1])
    spelled = long.spelled_labels(test)
    codes, tests = pd.factorize(pd.Series(spelled).mask(spelled == ""))
    kept = [name for name in long.columns if name not in (long.heading(test), long.heading(result))]
    if wanted is None:
        kept = [name for name in kept if not filters.varies(long, key, name)]
    header = Header([*kept, *tests])
    cells = {}
    late = [condition for condition in conditions if condition not in early]
    asked = header.names if wanted is None else [*wanted, *(condition.column for condition in late)]
    for place in dict.fromkeys(header.locate(long.name, name) for name in (*asked, key)):
        if place < len(kept):
            column = kept[place]
            donors = filters.donors(long, ids, long.label_codes(kept[place]), key, kept[place])
        else:
            rows = codes == place - len(kept)
            column = result
            donors = filters.donors(long, ids, results, key, header.names[place], rows)
            long.note(*pooling.check_units(long, result, rows), *long.check_comparators(result))
        cells[place] = np.append(long.cells(column).astype(object), np.array([None]))[donors[ids[leading]]]
    labels = {place: long.value_labels(kept[place] if place < len(kept) else result) for place in cells}
    long.drop(~np.isin(np.arange(len(ids)), leading), JOINED)
    long.note(f"Each {long.heading(test)!r} became a column, with a row for each {long.heading(key)!r}.")
    wide = long.with_columns(header, cells, labels, header.names if wanted is None else wanted)
    filters.keep(wide, late)
    return wide
