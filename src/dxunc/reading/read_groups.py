"""A file's columns as the two groups of a study."""

from collections.abc import Sequence
from typing import Unpack

import pandas as pd

from dxunc.reading import survey
from dxunc.reading.frames import name_of
from dxunc.reading.groups import Groups, side_by_side, split
from dxunc.reading.labels import Labels, several
from dxunc.reading.reader import ReaderOptions, read_table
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
    cluster: str | None = None,
    weights: str | None = None,
    strata: str | None = None,
    verified_by: str | float | Sequence[str] | Sequence[float] | None = None,
    **options: Unpack[ReaderOptions],
) -> Groups:
    """Read the two groups' results for `dx.fit`, from a file or a DataFrame. `options` are those of `read_table`.

    Give the columns `value` and `label` and the `diseased` label, or one column for each group. Naming
    `nondiseased` too leaves out rows with other labels. `count` is the column that says how many patients each row
    of a frequency table stands for. `.notes` accounts for every row.

    `cluster`, `weights` and `strata` are the columns that say how the patients were sampled. `verified_by` is the
    column that decided who got the reference standard, or the cut-offs of the result that did.
    """
    design = {"cluster": cluster, "weights": weights, "strata": strata, "verified_by": verified_by}
    labelled = [name_of(name) for name in (value, label, count) if name is not None]
    apart = [name_of(name) for name in (diseased_column, nondiseased_column) if name is not None]
    if len(apart) == 2 and not labelled:
        if given := [name for name, own in design.items() if own is not None]:
            raise ValueError(
                f"{option(given[0])} needs one result a row. Read the two columns with "
                f"{option('stack', ','.join(apart))}, {option('value', 'value')} and {option('label', 'name')}."
            )
        return side_by_side(read_table(source, apart, **options), *apart)
    if value is None or label is None or apart:
        raise ValueError(
            f"Name the columns of the data: {option('value')} and {option('label')}, with {option('count')} for a "
            f"frequency table; or else {option('diseased_column')} and {option('nondiseased_column')}."
        )
    words = [str(word) for word in (*several(diseased), *several(nondiseased))]
    table = read_table(source, [*labelled, *survey.column_names(design)], expected=words, **options)
    return split(
        table, labelled[0], labelled[1], diseased, nondiseased, None if count is None else labelled[2], design=design
    )
