"""The arguments that give a comparison or a screen its data, and those data as the reader's table."""

from collections.abc import Iterable, Mapping
from typing import TypeVar

import numpy as np
import pandas as pd

from dxunc.reading import frames, survey
from dxunc.reading.reader import read_table
from dxunc.reading.table import DataTable
from dxunc.text.wording import option

T = TypeVar("T")


def either(name: str, singular: T | None, plural: T | None) -> T | None:
    """An argument that has two spellings, such as `value` and `values`."""
    if singular is not None and plural is not None:
        raise TypeError(f"{name} and {name}s were both given, but they are the same argument. Keep one.")
    return plural if singular is None else singular


def column_name(argument: str, given: object) -> str:
    """The name of a column, as the reader looks it up."""
    if isinstance(given, list | np.ndarray | pd.Series):
        raise TypeError(f"{argument} must name columns of the table, but holds data. Put those in the DataFrame first.")
    return frames.name_of(given)


def design_columns(design: Mapping[str, object]) -> list[str]:
    """The columns that say how the patients were sampled."""
    if design.get("verified_by") is not None:
        raise ValueError(
            f"{option('verified_by')} is not taken for several columns at once: their intervals would rest on a plain "
            "variance, which is far too small where few negatives were verified. Analyse each test on its own with it. "
            f"Or give each verified row 1 over its chance of being verified, as {option('weights')}."
        )
    return survey.column_names(design)


def as_table(data: object, names: Iterable[str]) -> DataTable:
    """A table whose rows can be dropped without changing the caller's. Of a DataFrame it has the named columns."""
    if isinstance(data, pd.DataFrame):
        return read_table(data, names)
    if not isinstance(data, DataTable):
        raise TypeError(
            f"data must be a DataFrame or a table from dx.read_table, but is of type {type(data).__name__}. "
            "For a file, give dx.read_table(path)."
        )
    return data.copy()
