"""Choosing rows by filters such as `age>=70` or `level=QC 1|QC 2`, and joining those of one id. No text is code."""

import operator
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dxunc import checks
from dxunc.checks import Floats
from dxunc.reading import dates
from dxunc.reading.account import JOINED
from dxunc.reading.cells import read_number
from dxunc.reading.labels import Mask, meant, name_rows, remedy
from dxunc.reading.sample import Codes
from dxunc.reading.table import DataTable

ORDER = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
FILTERED_OUT = "filtered out"


class Filter(NamedTuple):
    """A column, and either labels or (relation, limit) pairs, where a limit is a number or a moment."""

    column: str
    limits: tuple[tuple[str, Any], ...] = ()
    labels: tuple[str, ...] = ()
    negated: bool = False


def _limit(relation: str, text: str) -> tuple[str, Any] | None:
    """A relation and its limit. A date is the whole day, so that <=2025-03-01 takes in its evening."""
    if (number := read_number(text)) is not None:
        return relation, number
    if (span := dates.span(text)) is not None:
        return relation, span[relation in ("<=", ">")]
    return None


def parse_filter(text: str) -> Filter:
    if parts := re.fullmatch(r"\s*(.+?)\s*(<=|>=|==|!=|=|<|>)\s*(.*?)\s*", str(text), re.DOTALL):
        column = parts[1].strip("\"'`")
        relation = parts[2]
        right = parts[3].strip("\"'")
        if relation in ORDER and (limit := _limit(relation, right)):
            return Filter(column, (limit,))
        start, _, end = right.partition("..")
        low, high = _limit(">=", start), _limit("<=", end)
        if relation not in ORDER and low and high and type(low[1]) is type(high[1]):
            return Filter(column, (low, high), negated=relation == "!=")
        if relation not in ORDER and right:
            return Filter(column, labels=tuple(right.split("|")), negated=relation == "!=")
    raise ValueError(
        f"where is {text!r}, which is not a filter. Write one condition each time, such as 'age>=70', "
        "'age=70..79', 'date>=2025-03-01', 'level=QC 2' or 'site!=A|B'."
    )


def as_numbers(table: DataTable, column: str) -> Floats:
    """A column that is no result, such as age, as numbers. A censored one such as >89 stands just beyond its limit."""
    sample = table.results(column, missing=False)
    return np.where(sample.censored == 0, sample.values, np.nextafter(sample.values, sample.censored * 1e308))


def _ordered(table: DataTable, column: str, as_dates: bool) -> NDArray[Any]:
    """A column as moments or as numbers."""
    if as_dates:
        return dates.moments(table.heading(column), table.cells(column), table.rows, table.word)
    if dates.holds_dates(table.cells(column)):
        raise ValueError(f"The column {column!r} holds dates. Write a whole one in the filter: '{column}>=2025-03-01'.")
    return as_numbers(table, column)


def _passes(table: DataTable, condition: Filter) -> Mask:
    """The rows that pass a filter. A row with no value in its column does not."""
    column = condition.column
    spans = list(filter(None, map(dates.span, condition.labels)))
    if condition.limits or (spans and len(spans) == len(condition.labels) and dates.holds_dates(table.cells(column))):
        values = _ordered(table, column, as_dates=not condition.limits or not isinstance(condition.limits[0][1], float))
        ranges: list[Sequence[tuple[str, Any]]]
        ranges = [((">=", first), ("<=", last)) for first, last in spans] or [condition.limits]
        inside = [np.all([ORDER[relation](values, limit) for relation, limit in ends], axis=0) for ends in ranges]
        matches = np.any(inside, axis=0)
        present = ~pd.isna(values)
        hint = f"Its values run from {pd.Series(values).min()} to {pd.Series(values).max()}."
    else:
        codes, keys = table.label_codes(column)
        named = [key for label in condition.labels for key in meant(label, table.value_labels(column))]
        matches = pd.Index(keys, object).isin(named)[codes]
        present = (keys != "")[codes]
        hint = f"Its values are: {checks.listing(filter(None, keys), 15)}."
        if not matches.any() and dates.holds_dates(table.cells(column)):
            raise ValueError(f"No date in {column!r} is written as in the filter. Write it as 2025-03-01. {hint}")
    passes = (matches != condition.negated) & present
    if len(table) and not passes.any():
        raise ValueError(f"The filter ({remedy('where')}) on {column!r} leaves no row of {table.name}. {hint}")
    return np.asarray(passes)


def keep(table: DataTable, conditions: Sequence[Filter]) -> None:
    """Drop the rows that fail a filter."""
    for condition in conditions:
        if condition.labels or not isinstance(condition.limits[0][1], float):
            table.carry_down(condition.column)
        table.drop(~_passes(table, condition), FILTERED_OUT)


def keep_by_id(table: DataTable, key: str, conditions: Sequence[Filter]) -> None:
    """Drop the rows that fail a filter. One with no value in its column passes if another row of its id does."""
    for condition in conditions:
        ids = table.label_codes(key)[0]
        passes = _passes(table, condition)
        silent = table.labels(condition.column) == ""
        table.drop(~(passes | (silent & np.isin(ids, ids[passes]))), FILTERED_OUT)


def varies(table: DataTable, key: str, column: str) -> bool:
    """Whether the rows of some id disagree in the column."""
    ids = table.label_codes(key)[0]
    codes, keys = table.label_codes(column)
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
