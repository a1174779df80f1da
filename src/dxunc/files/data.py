"""A file's columns as the two groups of a study, or as complete rows of numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dxunc.checks import Floats
from dxunc.files.reader import DataTable, read_table
from dxunc.files.source import Source
from dxunc.fitting.sample import Groups, classify, several


def read_groups(
    source: Source,
    value: str | None = None,
    label: str | None = None,
    diseased: Any = None,
    *,
    nondiseased: Any = None,
    diseased_column: str | None = None,
    nondiseased_column: str | None = None,
    **options: Any,
) -> Groups:
    """Read the two groups' results for `dx.fit`. `options` are those of `read_table`.

    Give the columns `value` and `label` and the `diseased` label, or one column for each group.
    Naming `nondiseased` too leaves out rows with other labels. `.notes` accounts for every row.
    """
    if diseased_column is not None and nondiseased_column is not None and value is None and label is None:
        return _side_by_side(
            read_table(source, [diseased_column, nondiseased_column], **options), diseased_column, nondiseased_column
        )
    if value is None or label is None or diseased_column is not None or nondiseased_column is not None:
        raise ValueError(
            "Name the columns of the data: value and label (--value, --label), or diseased_column and "
            "nondiseased_column (--diseased-column, --nondiseased-column)."
        )
    words = [str(word) for word in (*several(diseased), *several(nondiseased))]
    table = read_table(source, [value, label], expected=words, **options)
    keys = table.labels(label)
    table.drop(keys == "", "with no label")
    ill, well = classify(keys[keys != ""], diseased, nondiseased, table.rows, aliases=table.aliases(label))
    table.drop(~(ill | well), "with other labels")
    ill, sample = ill[ill | well], table.results(value)
    absent = np.isnan(sample.values)
    table.drop(absent, "with a missing value")
    return Groups(sample[ill & ~absent], sample[~ill & ~absent], table.notes, table.heading(value))


def _side_by_side(table: DataTable, *columns: str) -> Groups:
    if table.heading(columns[0]) == table.heading(columns[1]):
        raise ValueError(f"diseased_column and nondiseased_column are both {columns[0]!r}. Name two columns.")
    samples = [table.results(column) for column in columns]
    present = [~np.isnan(sample.values) for sample in samples]
    table.drop(~(present[0] | present[1]), "with a missing value")
    counts = " and ".join(f"{own.sum():,} results in {column!r}" for own, column in zip(present, columns, strict=True))
    return Groups(samples[0][present[0]], samples[1][present[1]], (*table.notes, f"They hold {counts}."))


def complete_rows(table: DataTable, columns: Sequence[str]) -> list[Floats]:
    """The columns as numbers, with the rows that lack any of them dropped from the table."""
    values = [table.numbers(column) for column in columns]
    absent = np.asarray(np.isnan(values).any(axis=0))
    table.drop(absent, "with a missing value")
    return [own[~absent] for own in values]
