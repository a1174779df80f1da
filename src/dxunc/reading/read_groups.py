"""A file's columns, or the arguments of `dx.fit`, as the two groups of a study."""

from collections.abc import Sequence
from typing import Any, Unpack

import pandas as pd

from dxunc import checks
from dxunc.reading import survey
from dxunc.reading.frames import name_of
from dxunc.reading.from_arrays import are_rules, from_arrays
from dxunc.reading.groups import FurtherColumns, Groups, side_by_side, split
from dxunc.reading.labels import Labels, several
from dxunc.reading.reader import Layout, ReaderOptions, read_table, take_layout
from dxunc.reading.source import Source
from dxunc.text.wording import option


def read_groups(
    source: Source | pd.DataFrame,
    value: str | None = None,
    label: str | None = None,
    diseased: Labels = None,
    *,
    nondiseased: Labels = None,
    diseased_column: str | None = None,
    nondiseased_column: str | None = None,
    count: str | None = None,
    out_of: str | None = None,
    cluster: str | None = None,
    weights: str | None = None,
    strata: str | None = None,
    verified_by: str | float | Sequence[str] | Sequence[float] | None = None,
    subgroups: str | None = None,
    bands: Sequence[float] | None = None,
    **options: Unpack[ReaderOptions],
) -> Groups:
    """Read the two groups' results for `dx.fit`, from a file or a DataFrame. `options` are those of `read_table`.

    Give the columns `value` and `label` and the `diseased` label, or one column for each group. Naming
    `nondiseased` too leaves out rows with other labels; "" names the empty one. `count` is the column that says how
    many patients each row of a frequency table stands for. With `out_of` and no label, it says how many of so many had
    the disease. `.notes` accounts for every row.

    `cluster`, `weights` and `strata` are the columns that say how the patients were sampled. `verified_by` is the
    column that decided who got the reference standard, or the cut-offs of the result that did. `subgroups` is a column
    that divides the patients, at the limits `bands` if it holds numbers; `dx.fit` then gives a study for each.
    """
    design = {"cluster": cluster, "weights": weights, "strata": strata, "verified_by": verified_by}
    roles = {"value": value, "label": label, "count": count, "out_of": out_of}
    named = {role: name_of(column) for role, column in roles.items() if column is not None}
    apart = [name_of(column) for column in (diseased_column, nondiseased_column) if column is not None]
    if len(apart) == 2 and options.get("stack") is not None and named.get("label") == "name":
        diseased, nondiseased = apart  # once stacked, the two columns' names are the labels
    elif len(apart) == 2 and not named:
        if given := [name for name, column in (design | {"subgroups": subgroups}).items() if column is not None]:
            raise ValueError(
                f"{option(given[0])} needs one result a row. Read the two columns with "
                f"{option('stack', ','.join(apart))}, {option('value', 'value')} and {option('label', 'name')}."
            )
        return side_by_side(read_table(source, apart, **options), *apart)
    elif apart:
        named = {}
    totals = list(named) == ["value", "count", "out_of"] and diseased is None and nondiseased is None
    if not totals and list(named) not in (["value", "label"], ["value", "label", "count"]):
        raise ValueError(
            f"Name the columns of the data: {option('value')} and {option('label')}, with {option('count')} for a "
            f"frequency table; or {option('value')}, {option('count')} and {option('out_of')}, without labels; or else "
            f"{option('diseased_column')} and {option('nondiseased_column')}."
        )
    if (signs := options.get("censored_by")) is not None:
        options["censored_by"] = [name if "=" in name else f"{named['value']}={name}" for name in several(signs)]
    subgroups = None if subgroups is None else name_of(subgroups)
    table = read_table(source, [*named.values(), *survey.column_names(design), *several(subgroups)], **options)
    columns = FurtherColumns(design, named.get("count"), named.get("out_of"), None, None, subgroups, bands, "count")
    return split(table, named["value"], named.get("label"), diseased, nondiseased, columns)


def groups_of(values: Any, labels: Any, diseased: Labels, **options: Any) -> Groups:
    """The groups that the data arguments of `dx.fit` give: arrays, a DataFrame's columns, or groups as they are."""
    given = {name: argument for name, argument in options.items() if argument is not None}
    if isinstance(values, Groups):
        if labels is not None or diseased is not None or given:
            name = next(iter(given), "labels and diseased")
            raise TypeError(
                f"values is already split into groups. Leave out {name} here, and give it to dx.read_groups."
            )
        return values
    value = given.pop("value", None)
    label = given.pop("label", None)
    of_table = [
        name for name in given if name in Layout.__annotations__ and name not in ("censored", "order", "missing")
    ]
    if not isinstance(values, pd.DataFrame):
        if value is not None or label is not None:
            raise TypeError(
                f"value and label name a DataFrame's columns, but values is a {type(values).__name__}. For a file, "
                "give them to dx.read_groups, and what that returns to dx.fit."
            )
        take_layout(values, {name: given[name] for name in of_table})
        return from_arrays(values, labels, diseased, **given)
    if value is None or (label is not None) + (labels is not None) + ("out_of" in given) != 1:
        columns = checks.listing(map(repr, values.columns), 20)
        raise TypeError(f"values is a DataFrame. Name its columns with value= and label=, from: {columns}.")
    labels = labels if label is None else label
    if not of_table:
        return from_arrays(value, labels, diseased, frame=values, **given)
    count = given.pop("counts", None)
    if any(map(pd.api.types.is_list_like, (labels, count, given.get("subgroups")))) or not are_rules(
        given.get("censored", {})
    ):
        raise TypeError(f"{of_table[0]} chooses or moves rows, so labels and the like must be the names of columns.")
    return read_groups(values, value, labels, diseased, count=count, **given)
