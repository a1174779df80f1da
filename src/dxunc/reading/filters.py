"""Choosing rows by filters such as `age>=70` or `level=QC 1|QC 2`, and joining those of one id. No text is code."""

import operator
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dxunc import checks
from dxunc.reading.cells import read_number
from dxunc.reading.labels import Mask, meant, name_rows, remedy
from dxunc.reading.sample import Codes
from dxunc.reading.table import JOINED, DataTable

ORDER = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class Filter(NamedTuple):
    """A column, and either numeric (relation, limit) pairs or labels to keep or to leave out."""

    column: str
    limits: tuple[tuple[str, float], ...] = ()
    labels: tuple[str, ...] = ()
    negated: bool = False


def parse_filter(text: str) -> Filter:
    found = re.fullmatch(r"\s*(.+?)\s*(<=|>=|==|!=|=|<|>)\s*(.*?)\s*", str(text), re.DOTALL)
    if found:
        column, relation, right = found[1].strip("\"'`"), found[2], found[3].strip("\"'")
        ends = [read_number(end) for end in right.split("..")]
        numbers = [end for end in ends if end is not None]
        if relation in ORDER and len(ends) == len(numbers) == 1:
            return Filter(column, ((relation, numbers[0]),))
        if relation in ("=", "==") and len(ends) == len(numbers) == 2:
            return Filter(column, ((">=", numbers[0]), ("<=", numbers[1])))
        if relation not in ORDER and right:
            return Filter(column, labels=tuple(right.split("|")), negated=relation == "!=")
    raise ValueError(
        f"where is {text!r}, which is not a filter. Write one condition each time, such as 'age>=70', "
        "'age=70..79', 'level=QC 2' or 'site!=A|B'."
    )


def _passes(table: DataTable, condition: Filter) -> Mask:
    """The rows that pass a filter. A row with no value in its column does not."""
    column = condition.column
    if condition.limits:
        sample = table.results(column, missing=False)
        # A censored result compares as just beyond its limit.
        values = np.where(sample.censored == 0, sample.values, np.nextafter(sample.values, sample.censored * 1e308))
        passes = np.all([ORDER[relation](values, limit) for relation, limit in condition.limits], axis=0)
        hint = f"Its values run from {np.nanmin(values, initial=np.inf):g} to {np.nanmax(values, initial=-np.inf):g}."
    else:
        codes, keys = table.label_codes(column)
        named = [key for label in condition.labels for key in meant(label, table.value_labels(column))]
        passes = ((pd.Index(keys, object).isin(named) != condition.negated) & (keys != ""))[codes]
        hint = f"Its values are: {checks.listing(filter(None, keys), 15)}."
    if len(table) and not passes.any():
        raise ValueError(f"The filter ({remedy('where')}) on {column!r} leaves no row of {table.name}. {hint}")
    return np.asarray(passes)


def keep(table: DataTable, conditions: Sequence[Filter]) -> None:
    """Drop the rows that fail a filter."""
    for condition in conditions:
        if condition.labels:
            table.carry_down(condition.column)
        table.drop(~_passes(table, condition), "filtered out")


def keep_by_id(table: DataTable, key: str, conditions: Sequence[Filter]) -> None:
    """Drop the rows that fail a filter. One with no value in its column passes if another row of its id does."""
    for condition in conditions:
        ids, passes = table.label_codes(key)[0], _passes(table, condition)
        silent = table.labels(condition.column) == ""
        table.drop(~(passes | (silent & np.isin(ids, ids[passes]))), "filtered out")


def varies(table: DataTable, key: str, column: str) -> bool:
    """Whether the rows of some id disagree in the column."""
    ids, (codes, keys) = table.label_codes(key)[0], table.label_codes(column)
    filled = (keys != "")[codes]
    return len(pd.unique((ids * len(keys) + codes)[filled])) > len(pd.unique(ids[filled]))


def donors(
    table: DataTable, ids: Codes, labels: tuple[Codes, NDArray[Any]], key: str, name: str, among: Mask | bool = True
) -> Codes:
    """For each id, its first row with a value in a column, or -1. An id whose rows disagree there is an error."""
    codes, keys = labels
    filled = np.flatnonzero((keys != "")[codes] & among)
    donor = np.full(ids.max(initial=0) + 1, -1)
    donor[ids[filled[::-1]]] = filled[::-1]
    if len(clashes := filled[codes[filled] != codes[donor[ids[filled]]]]):
        rows = table.rows[filled[ids[filled] == ids[clashes[0]]]]
        raise ValueError(
            f"The id {table.texts(key)[clashes[0]]!r} has several values of {name!r}, in {name_rows(rows)}, and a "
            f"patient counts once. Choose one visit or instance with a filter ({remedy('where')})."
        )
    return donor


def join(table: DataTable, key: str, columns: Sequence[str], conditions: Sequence[Filter]) -> None:
    """Make one row of each id's rows, which must not disagree in any of the columns."""
    table.drop(table.labels(key) == "", "with no id")
    keep_by_id(table, key, conditions)
    ids = table.label_codes(key)[0]
    leading = np.unique(ids, return_index=True)[1]
    for column in reversed(columns):
        donor = donors(table, ids, table.label_codes(column), key, column)
        table.fill(column, table.cells(column)[np.where(donor[ids] < 0, np.arange(len(ids)), donor[ids])])
        leading = np.where(donor[ids[leading]] < 0, leading, donor[ids[leading]])
    # Each id keeps the row of its first column, the result, so that messages point there.
    table.drop(~np.isin(np.arange(len(ids)), leading), JOINED)
