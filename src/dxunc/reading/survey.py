"""How the patients were sampled, from a table's columns: clusters, weights, strata, and who was verified."""

from collections.abc import Mapping
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from dxunc import checks
from dxunc.checks import Floats
from dxunc.reading import cells
from dxunc.reading.frames import name_of
from dxunc.reading.labels import Mask, id_codes, several
from dxunc.reading.results import name_cells
from dxunc.reading.sample import Codes, Design
from dxunc.reading.table import DataTable
from dxunc.text.wording import option

MOST_CUTOFFS = 20
MOST_DECIDERS = 5


class DesignOptions(TypedDict, total=False):
    """Each is a column. `verified_by` may also be several columns, or cut-offs of the result."""

    cluster: Any
    weights: Any
    strata: Any
    verified_by: Any


def cutoffs_of(verified_by: object) -> tuple[float, ...]:
    """The cut-offs in a number, a short list of different numbers, or text such as "4,10"; none for anything else."""
    if isinstance(verified_by, pd.Series) or len(given := several(verified_by)) > MOST_CUTOFFS:
        return ()
    items = [part for item in given for part in str(item).split(",")]
    numbers = {number for number in map(cells.read_number, items) if number is not None}
    return tuple(sorted(numbers)) if len(numbers) == len(items) else ()


def _named(design: Mapping[str, Any]) -> dict[str, list[str]]:
    """The columns of each option that was given."""
    given = {role: named for role, named in design.items() if named is not None}
    for role, argument in given.items():
        if role == "verified_by" and cutoffs_of(argument):
            given[role] = []
        elif isinstance(argument, list | np.ndarray | pd.Series):
            if (
                role != "verified_by"
                or not 0 < len(argument) <= MOST_DECIDERS
                or not all(isinstance(name, str) for name in argument)
            ):
                raise TypeError(f"{role} is {checks.short_repr(argument)}. Give the name of a column of the table.")
            given[role] = list(argument)
        else:
            given[role] = [name_of(argument)]
    return given


def column_names(design: Mapping[str, Any]) -> list[str]:
    """The columns that the options name."""
    return [name for names in _named(design).values() for name in names]


def as_arguments(design: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Options that may hold arrays, as columns for `frames.align`; and the same options, naming those columns."""
    columns = {role: given for role, given in design.items() if given is not None}
    options: dict[str, Any] = {role: role for role in columns}
    for role, argument in columns.items():
        if (
            role != "verified_by"
            and isinstance(argument, list | tuple)
            and len(argument) == 2 == len(set(map(str, argument)))
        ):
            raise TypeError(f"{role} is {argument!r}. Name one column, or give an entry for each result.")
    decider = columns.get("verified_by")
    if cutoffs_of(decider):
        options["verified_by"] = columns.pop("verified_by")
    elif isinstance(decider, list) and 0 < len(decider) <= MOST_DECIDERS and len(set(decider)) == len(decider):
        options["verified_by"] = [f"verified_by {i}" for i in range(len(decider))]
        columns |= zip(options["verified_by"], columns.pop("verified_by"), strict=True)
    return columns, options


def drop_weightless(table: DataTable, design: Mapping[str, Any]) -> None:
    """Drop the rows of weight 0, by which a survey marks those outside a subsample. They stay in the design."""
    for column in _named(design).get("weights", ()):
        weightless = table.results(column, missing=False).values == 0
        if weightless.all():
            raise ValueError(f"The weights in {table.heading(column)!r} ({option('weights')}) are all 0. Name others.")
        table.drop(weightless, "with a weight of 0")


def read_design(table: DataTable, design: Mapping[str, Any], count: str | None = None) -> Design | None:
    """The design of the rows in use, each repeated as often as the column `count` says; None if no option is given.

    The clusters of the rows that were left out stay in it, since how many fall in a subgroup is itself by chance.
    """
    if not (named := _named(design)):
        return None
    cutoffs = cutoffs_of(design.get("verified_by"))
    columns = {role: ", ".join(map(table.heading, names)) for role, names in named.items()}
    columns |= {"verified_by": ", ".join(f"{cutoff:.15g}" for cutoff in cutoffs)} if cutoffs else {}
    times = 1 if count is None else table.counts(count)
    cluster, cluster_stratum = _clusters(table, named, count)
    weight = _weights(table, named["weights"][0]) if "weights" in named else np.ones(len(table))
    deciders = named.get("verified_by")
    verified_by, names = _verified_by(table, deciders) if deciders else (None, ())
    verified_by = None if verified_by is None else np.repeat(verified_by, times)
    return Design(cluster, np.repeat(weight, times), cluster_stratum, columns, verified_by, names, cutoffs)


def _require(table: DataTable, role: str, column: str, absent: Mask) -> None:
    if absent.any():
        raise ValueError(
            f"The column {table.heading(column)!r} ({option(role)}) is empty in "
            f"{table.name_rows(absent)}. Complete it, or leave those rows out."
        )


def _clusters(table: DataTable, named: Mapping[str, list[str]], count: str | None) -> tuple[Codes, Codes]:
    """The cluster of each result in use, and the stratum of every cluster in the source."""
    for column in (*named.get("cluster", ()), *named.get("strata", ())):
        table.carry_down(column)
    whole, used = table.with_rows_left_out()
    codes = {role: id_codes(whole.cells(named[role][0])) for role in ("cluster", "strata") if role in named}
    for role, role_codes in codes.items():
        _require(table, role, named[role][0], role_codes[used] < 0)
    stratum, ids = (codes.get(role, np.zeros(len(whole), np.intp)) for role in ("strata", "cluster"))
    times = np.ones(len(whole), np.int64)
    if count is not None:
        times = np.nan_to_num(whole.results(count, missing=False).values).clip(0, 10**6).astype(np.int64)
        times[used] = table.counts(count)
    places = np.repeat(np.arange(len(whole)), times * ((stratum >= 0) & (ids >= 0)))
    strata = pd.factorize(stratum[places])[0]
    # An id in two strata is two clusters: surveys number their sampling units anew in each stratum.
    cluster = pd.factorize(strata * len(whole) + ids[places])[0] if "cluster" in codes else np.arange(len(places))
    cluster_stratum = np.zeros(cluster.max(initial=-1) + 1, np.intp)
    cluster_stratum[cluster] = strata
    in_use = used[places]
    if "cluster" in codes and in_use.any() and np.ptp(cluster[in_use]) == 0:
        raise ValueError(
            f"The column {table.heading(named['cluster'][0])!r} ({option('cluster')}) holds a single cluster, and an "
            "uncertainty needs several. Name the column of the patients' ids, or of the sampling units."
        )
    if "strata" in codes and (lone := (np.bincount(cluster_stratum) == 1)[strata] & in_use).any():
        names = dict.fromkeys(map(cells.text_of, whole.cells(named["strata"][0])[places[lone]]))
        raise ValueError(
            f"The column {table.heading(named['strata'][0])!r} ({option('strata')}) has a stratum with one cluster, "
            f"whose variance cannot be estimated: {checks.listing(map(repr, names), 4)}. Merge it with a similar "
            f"stratum. For a subgroup, give the whole survey and choose its rows with {option('where')}."
        )
    return cluster[in_use], cluster_stratum


def _weights(table: DataTable, column: str) -> Floats:
    weights = table.results(column, missing=False)
    start = f"The weights in {table.heading(column)!r} ({option('weights')})"
    if (absent := np.isnan(weights.values)).any():
        raise ValueError(
            f"{start} are missing in {table.name_rows(absent)}. Give every row its weight, or 0 "
            "if it is outside the sample."
        )
    if (bad := (weights.values < 0) | (weights.censored != 0)).any():
        where = name_cells(table.cells(column), table.rows, bad, table.word)
        raise ValueError(f"{start} must be numbers, and none negative, but hold {where}. Correct them.")
    return weights.values


def _verified_by(table: DataTable, columns: list[str]) -> tuple[Codes, tuple[str, ...]]:
    """Each row's combination of the columns that decided on verification, and the combinations in words."""
    joint = np.zeros(len(table), np.intp)
    for column in columns:
        codes, keys = table.label_codes(column)
        _require(table, "verified_by", column, (keys == "")[codes])
        joint = pd.factorize(joint * len(keys) + codes)[0]
    firsts = np.unique(joint, return_index=True)[1]
    parts = [
        [f"{table.heading(name)} = {cells.text_of(cell)}" for cell in table.cells(name)[firsts]] for name in columns
    ]
    return joint, tuple(map(" and ".join, zip(*parts, strict=True)))
