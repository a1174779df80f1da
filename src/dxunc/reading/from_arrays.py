"""Arrays, Series, lists and a DataFrame's columns as the two groups of a study."""

from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd

from dxunc.reading import frames, survey
from dxunc.reading.conventions import Missing
from dxunc.reading.groups import FurtherColumns, Groups, check_distinct, split
from dxunc.reading.labels import Labels, several
from dxunc.reading.table import DataTable


def are_rules(censored: object) -> bool:
    """Whether the argument `censored` says what words stand for, and does not hold or name each result's side."""
    if isinstance(censored, str | list | tuple):
        return all(isinstance(rule, str) for rule in censored) and "=" in str(censored)
    return isinstance(censored, dict)


def from_arrays(
    values: object,
    labels: object,
    diseased: Labels,
    nondiseased: Labels = None,
    censored: object = None,
    counts: object = None,
    frame: pd.DataFrame | None = None,
    order: Labels = None,
    missing: Missing = None,
    out_of: object = None,
    subgroups: object = None,
    bands: object = None,
    **design: Unpack[survey.DesignOptions],
) -> Groups:
    """Split results by label, or by `counts` `out_of` totals. With a `frame`, the arguments may name its columns.

    `censored` holds -1, 0 or 1 for each result, or says what words stand for, as for `read_table`.
    """
    rules, sides = (censored, None) if are_rules(censored) else (None, censored)
    others = {"counts": counts, "out_of": out_of, "censored": sides, "subgroups": subgroups}
    of_design, named = survey.as_arguments(design)
    table = frames.align({"values": values, "labels": labels} | others | of_design, frame, rules, order, missing)
    if frame is None:
        _check_finite(table)
    if out_of is not None and (counts is None or labels is not None or diseased is not None):
        raise ValueError("out_of goes with counts, the number of diseased among so many. Give those, and no labels.")
    if out_of is None and labels is None:
        raise ValueError("labels is missing. Give one label for each value.")
    if isinstance(labels, list) and design.get("verified_by") is None and "" not in several(nondiseased):
        _check_complete(table)
    if isinstance(values, str) and isinstance(labels, str):
        check_distinct(table, "values", "labels")
    count, total, side, subgroup = (None if given is None else name for name, given in others.items())
    columns = FurtherColumns(named, count, total, side, subgroups=subgroup, bands=bands)
    groups = split(table, "values", None if labels is None else "labels", diseased, nondiseased, columns)
    return replace(groups, measurand=None) if groups.measurand == "values" else groups


def _check_finite(table: DataTable) -> None:
    """In a bare array, an infinite result is more likely a slip of the caller's arithmetic than a ratio over 0."""
    column = table.cells("values")
    if column.dtype.kind == "f" and np.isinf(column).any():
        where = table.name_rows(np.isinf(column))
        raise ValueError(f"values is infinite at {where}. Correct those results, or give their limit as censored.")


def _check_complete(table: DataTable) -> None:
    if (absent := table.labels("labels") == "").any():
        raise ValueError(
            f"labels is missing at {table.name_rows(absent)}. Complete the list; or give an array "
            "or a Series, whose results without a label are dropped."
        )
