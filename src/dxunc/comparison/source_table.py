"""The arguments that give a comparison or a screen its data, and those data as the reader's table."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from dxunc.model.survey import Mask, Survey
from dxunc.reading import frames, survey
from dxunc.reading.groups import Groups
from dxunc.reading.reader import read_table
from dxunc.reading.sample import Design, Sample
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


def with_design(data: T, design: Mapping[str, Any]) -> tuple[T, dict[str, Any]]:
    """The data and the design's options, with any array among those as a further column of the DataFrame."""
    options = dict(design)
    for role, given in design.items():
        is_array = isinstance(given, pd.Series | np.ndarray | list) and len(given) > survey.MOST_CUTOFFS
        if isinstance(data, pd.DataFrame) and (is_array or isinstance(given, pd.Series)):
            if len(given) != len(data) and not isinstance(given, pd.Series):
                raise ValueError(f"{role} has {len(given):,} entries for {len(data):,} rows. Give one for each row.")
            equal = (name for name, column in data.items() if column.equals(pd.Series(given, data.index)))
            options[role] = next(equal, f"{role} as given" if role in data else role)
            data = data if options[role] in data else data.assign(**{options[role]: given})
    return data, options


def survey_of(
    design: Design | None, ill: Mask, labelled: Mask, results: Sample | None = None, direction: str = "higher"
) -> Survey | None:
    """The design of those rows that have a label. Cut-offs of verification need the one column of `results`."""
    if design is None:
        return None
    if design.cutoffs and results is None:
        raise ValueError(
            f"{option('verified_by')} holds cut-offs, but there are several columns of results. Name the one that they "
            f"belong to alone ({option('values')}); or name the column or columns that decided who got the reference "
            "standard, such as each test's yes or no."
        )
    if "verified_by" not in design.columns:
        return Survey.of(design, ill)
    rows = replace(results or Sample(np.zeros(len(ill)), np.zeros(len(ill), np.int8)), design=design)
    groups = Groups(rows[ill], rows[labelled & ~ill], unverified=rows[~labelled])
    strata = np.empty(len(ill), np.intp)
    strata[ill], strata[labelled & ~ill], strata[~labelled] = groups.verification_strata(direction)
    return Survey.of(design[labelled], ill[labelled], (strata[labelled], strata[~labelled]))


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
