"""Raw results, and the split of a table of labelled results into the two groups."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dxunc.reading import cells, frames
from dxunc.reading.labels import Labels, Mask, classify, fold, label_keys, name_rows, remedy
from dxunc.reading.origin import Origin
from dxunc.reading.results import Sample, name_cells
from dxunc.reading.table import NO_LABEL, NO_VALUE, DataTable, keep_censored
from dxunc.text.doubt import Doubt
from dxunc.text.wording import option

_EMPTY = ("", " ", "NA", "N/A", "NaN", "NULL", ".")
MOST_RESULTS = 20_000_000
"""A frequency table is expanded to single results, so its counts may add up to only this many."""


@dataclass(frozen=True, eq=False)
class Groups:
    """The two groups' results, with what the reader had to say about the rows. `dx.fit` issues the `warnings`."""

    diseased: Sample
    nondiseased: Sample
    notes: tuple[str, ...] = ()
    measurand: str | None = None
    warnings: tuple[str, ...] = ()
    origin: Origin | None = None
    unit: str | None = None


def split_labels(table: DataTable, label: str, diseased: Labels, nondiseased: Labels = None) -> Mask:
    """Drop the rows with no label, or with one of neither group, and say which of the rest are diseased."""
    codes, keys = table.label_codes(label)
    groups = classify(codes, keys, diseased, nondiseased, table.rows, table.word, table.value_labels(label))
    ill, well, absent = (pd.Index(keys, object).isin(own)[codes] for own in (*groups, [""]))
    table.record_labels(*([_spelling(table, label, codes, keys, key) for key in own[:20]] for own in groups))
    table.drop(absent, NO_LABEL)
    table.drop(~(ill | well)[~absent], "with other labels")
    return ill[ill | well]


def split(
    table: DataTable,
    value: str,
    label: str,
    diseased: Labels,
    nondiseased: Labels = None,
    count: str | None = None,
    sides: str | None = None,
) -> Groups:
    """The groups of a table. `count` is the column of a frequency table's counts, `sides` that of the censoring."""
    _check_same_rows(table, value, label)
    ill = split_labels(table, label, diseased, nondiseased)
    sample = table.results(value)
    if sides is not None:
        sample = replace(sample, censored=_sides(table, sides, sample))
    counts = None if count is None else counts_of(table, count)
    absent = np.isnan(sample.values)
    table.drop(absent, NO_VALUE)
    uneven = lopsided(table, absent, ill, counts)
    warnings = (*(own for own in table.warnings if not (uneven and Doubt.of(own).kind == "dropped")), *uneven)
    if counts is None:
        note_counts(table, value, label)
    places = [np.flatnonzero(own & ~absent) for own in (ill, ~ill)]
    if counts is not None:
        places = [np.repeat(own, counts[own]) for own in places]
        table.note(f"By the column {table.heading(count or '')!r} they hold {sum(map(len, places)):,} results.")
    roles = {role: table.heading(own) for role, own in (("value", value), ("label", label), ("count", count)) if own}
    origin = replace(table.origin, columns=roles)
    return Groups(
        sample[places[0]], sample[places[1]], table.notes, roles["value"], warnings, origin, table.unit(value)
    )


def side_by_side(table: DataTable, diseased: str, nondiseased: str) -> Groups:
    """The groups of a table that has a column for each."""
    roles = {"diseased": table.heading(diseased), "nondiseased": table.heading(nondiseased)}
    if roles["diseased"] == roles["nondiseased"]:
        raise ValueError(f"diseased_column and nondiseased_column are both {diseased!r}. Name two columns.")
    ill, well = table.results(diseased), table.results(nondiseased)
    units = [unit for column in (diseased, nondiseased) if (unit := table.unit(column))]
    if len(set(map(fold, units))) > 1:
        raise ValueError(f"The two columns mix units, {' and '.join(units)}. Convert the results to one unit.")
    table.drop(np.isnan(ill.values) & np.isnan(well.values), NO_VALUE)
    ill, well = ill[~np.isnan(ill.values)], well[~np.isnan(well.values)]
    table.note(f"They hold {len(ill):,} results in {diseased!r} and {len(well):,} results in {nondiseased!r}.")
    origin = replace(table.origin, columns=roles)
    return Groups(ill, well, table.notes, None, table.warnings, origin, units[0] if units else None)


def from_arrays(
    values: object,
    labels: object,
    diseased: Labels,
    nondiseased: Labels = None,
    censored: object = None,
    counts: object = None,
    frame: pd.DataFrame | None = None,
) -> Groups:
    """Split results by label. With a `frame`, the other arguments may name its columns.

    `censored` holds -1, 0 or 1 for each result, or says what words stand for, as for `read_table`.
    """
    if labels is None:
        raise ValueError("labels is missing. Give one label for each value.")
    rules = isinstance(censored, dict) or (
        isinstance(censored, str | list | tuple)
        and all(isinstance(own, str) for own in censored)
        and "=" in str(censored)
    )
    given = {"values": values, "labels": labels, "counts": counts, "censored": None if rules else censored}
    table = frames.align(given, frame, censored if rules else None)
    for name, plain in (("values", values), ("labels", labels)):
        _check_plain(table, name, plain)
    optional = (name if given[name] is not None else None for name in ("counts", "censored"))
    groups = split(table, "values", "labels", diseased, nondiseased, *optional)
    return replace(groups, measurand=None) if groups.measurand == "values" else groups


def _check_plain(table: DataTable, name: str, given: object) -> None:
    """Mistakes in a bare list or array, which are better named by position than as the cells of a column."""
    column = table.cells(name)
    if name == "values" and column.dtype.kind == "f" and np.isinf(column).any():
        where = name_rows(table.rows[np.isinf(column)], table.word)
        raise ValueError(f"values is infinite at {where}. Correct those results, or give their limit as censored.")
    if name == "labels" and isinstance(given, list) and (absent := table.labels(name) == "").any():
        raise ValueError(
            f"labels is missing at {name_rows(table.rows[absent], table.word)}. Complete the list; or give an array "
            "or a Series, whose results without a label are dropped."
        )


def _sides(table: DataTable, column: str, sample: Sample) -> NDArray[np.int8]:
    given = table.cells(column)
    flags = None if any(isinstance(own, bool | np.bool_ | str) for own in given[:1]) else table.results(column, False)
    if flags is None or not np.isin(flags.values[~np.isnan(sample.values)], (-1, 0, 1)).all():
        raise ValueError("censored must hold one of -1 (below the value), 0 (measured) or 1 (above) for each value.")
    return np.where(sample.censored, sample.censored, np.nan_to_num(flags.values)).astype(np.int8)


def counts_of(table: DataTable, column: str) -> NDArray[np.int64]:
    """The counts of a frequency table."""
    counts = table.results(column, missing=False)
    bad = ~(counts.values >= 0) | (counts.values != np.floor(counts.values)) | (counts.censored != 0)
    if bad.any():
        where = name_cells(table.cells(column), table.rows, bad, table.word)
        raise ValueError(
            f"The counts in {table.heading(column)!r} must be whole numbers from 0, but hold {where}. Give numbers of "
            "patients, not shares or weights, and 0 where there is none."
        )
    if (total := counts.values.sum()) > MOST_RESULTS:
        raise ValueError(
            f"The counts in {table.heading(column)!r} add up to {total:,.0f}, past the limit of {MOST_RESULTS:,} "
            "results. Check that this column holds the counts."
        )
    return counts.values.astype(np.int64)


def _spelling(table: DataTable, label: str, codes: NDArray[np.intp], keys: NDArray[Any], key: str) -> str:
    """A label as the data first spell it, with its value label."""
    text = cells.text_of(table.cells(label)[np.argmax((keys == key)[codes])])
    return f"{text} ({table.value_labels(label)[key]})" if key in table.value_labels(label) else text


def lopsided(table: DataTable, absent: Mask, ill: Mask, counts: NDArray[np.int64] | None = None) -> tuple[str, ...]:
    """A warning if the groups' shares of missing results differ by more than chance would; a note if only a little."""
    if not absent.any():
        return ()
    well_kept, well_lost, ill_kept, ill_lost = np.bincount(2 * ill + absent, counts, 4).astype(int).tolist()
    n_ill, n_well = ill_kept + ill_lost, well_kept + well_lost
    if not n_ill or not n_well:
        return ()
    share, gap = (ill_lost + well_lost) / (n_ill + n_well), abs(ill_lost / n_ill - well_lost / n_well)
    if gap < 0.05 or ill_lost + well_lost < 3 or gap < 2.3 * math.sqrt(share * (1 - share) * (1 / n_ill + 1 / n_well)):
        return ()
    finding = (
        f"The rows dropped for a missing result fall mostly in one group: {ill_lost:,} of {n_ill:,} diseased and "
        f"{well_lost:,} of {n_well:,} nondiseased. That can bias every measure."
    )
    if gap < 0.15:
        table.note(finding)
        return ()
    return (Doubt("dropped", finding, keep_censored()),)


def _check_same_rows(table: DataTable, value: str, label: str) -> None:
    """Refuse an export in which a patient's label and result stand on separate rows."""
    column = table.cells(value)
    has_value = ~pd.isna(column) & (
        ~pd.Series(column, dtype=object).isin(_EMPTY).to_numpy() if column.dtype == object else True
    )
    if has_value.sum() > 0.98 * len(table) or "join" in table.origin.options:
        return
    has_label = table.labels(label) != ""
    orphans, donors = has_value & ~has_label, has_label & ~has_value
    if orphans.sum() < max(2, has_value.sum() / 2) or not donors.any():
        return
    ids = (name for name, keys in table.first_rows().items() if _links(label_keys(keys), orphans, donors))
    if (key := next(ids, None)) is not None or not (has_value & has_label).any():
        raise ValueError(
            f"In {table.name} the label {table.heading(label)!r} and the result {table.heading(value)!r} stand on "
            f"separate rows. Join each patient's rows by their id as they are read ({remedy('join', key or 'ID')})."
        )


def _links(keys: NDArray[Any], orphans: Mask, donors: Mask) -> bool:
    """Whether the first cells of a column are ids, which the rows of results share with the rows of labels."""
    orphans, donors = orphans[: len(keys)], donors[: len(keys)]
    known = set(keys[donors]) - {""}
    return len(known) > donors.sum() / 2 and sum(key in known for key in keys[orphans]) > orphans.sum() / 2


def note_counts(table: DataTable, value: str, label: str) -> None:
    """Note a column of whole numbers in a table that lists each result once a group, as a frequency table does."""
    if not 3 <= len(table) <= 2000:
        return
    values, labels = table.labels(value), table.labels(label)
    if len(set(zip(values, labels, strict=True))) < len(table):
        return
    shared = len(set(values)) <= 0.7 * len(table)  # the groups list the same results
    for name, column in table.others().items():
        texts = [text for text in map(cells.text_of, column) if text]
        if not texts or not all(map(str.isdecimal, texts)):
            continue
        running = len({int(b) - int(a) for a, b in itertools.pairwise(texts)}) == 1
        if not running and (shared or fold(name) in ("n", "count", "counts", "freq", "frequency")):
            table.note(
                f"The column {name!r} looks like counts, but each row was taken as one patient. If this is a "
                f"frequency table, give {option('count', name)}."
            )
            return
