"""`--points`: a file of patients as the columns of `points`."""

import re
from argparse import Namespace
from collections.abc import Collection
from typing import Any

import numpy as np

from dxunc import checks
from dxunc.checks import Floats
from dxunc.cli import flag_values, options
from dxunc.cli.console import Console
from dxunc.model.axes import STUDY_AXES
from dxunc.reading.labels import name_rows
from dxunc.reading.reader import read_table
from dxunc.reading.table import DataTable

_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+)?")


def _numbers(table: DataTable, column: str, name: str, console: Console) -> Floats:
    sample = table.results(column, missing=name in ("x", "threshold"), fraction=flag_values.is_fraction(name))
    if (censored := sample.censored != 0).any():
        rows = name_rows(table.rows[censored], table.word)
        console.note([f"Column {column!r} has no measured result in {rows}, only a limit, so there is no answer."])
    return np.where(censored, np.nan, sample.values)


def _carried(table: DataTable, column: str) -> Any:
    """A column as it was written. It stays text unless all of it is plain numbers, so an id such as 007 is kept."""
    texts = table.texts(column)
    if not all(_PLAIN_NUMBER.fullmatch(text) for text in texts if text):
        return np.array(texts, object)
    return np.array([(float if "." in text else int)(text) if text else np.nan for text in texts], object)


def read(arguments: Namespace, position: str, parameters: Collection[str], console: Console) -> dict[str, Any]:
    """The file's columns. A flag that names a column, as --x glucose does, is used up here."""
    reader = options.given(arguments, *options.READER) if arguments.data is None else {}
    table = read_table(arguments.points, **reader)
    usable = (position, *STUDY_AXES, *parameters)
    sources = {name: column for column in table.columns if (name := column.strip().lower()) in usable}
    sources |= {column: column for column in table.columns if column in usable}
    for name, text in options.given(arguments, position, "prior").items():
        if re.search(r"[^-+\d.,:%e\s]", text.replace(":log", "")):
            sources[name] = table.heading(text)
            setattr(arguments, name, None)
    if not sources or (position == "x" and "x" not in sources and arguments.x is None):
        raise ValueError(
            f"{table.name} has no column named {position}. Name the one to use, as in --{position} COLUMN. Its "
            f"columns: {checks.listing(table.columns, 20)}."
        )
    used = {name: _numbers(table, column, name, console) for name, column in sources.items()}
    console.note(table.notes)
    for warning in table.warnings:
        checks.warn(warning)
    renamed = {column: name for name, column in sources.items() if column.strip().lower() == name.lower()}
    columns = {
        renamed.get(column, column): None if column in renamed else _carried(table, column) for column in table.columns
    }
    return columns | used
