"""The one check for rows that are not one marker: of different units, analytes or methods, or of the same patients.

It looks at the columns that were not named, in the first few thousand rows and in the last.
"""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dxunc import checks
from dxunc.checks import Floats
from dxunc.reading import noticing
from dxunc.reading.labels import Mask, fold
from dxunc.reading.sample import Codes
from dxunc.reading.table import DataTable
from dxunc.reading.unnamed import Unnamed, words
from dxunc.text.doubt import Doubt, Mend
from dxunc.text.stop import stop
from dxunc.text.wording import in_use, option

_CHANCE = 0.001
_MOST_SUBGROUPS = 50
_UNIT = re.compile(
    r"([fpnumcdk]?(g|mol|eq|i?[ue]|kat|osm|m)|cells|copies|x? ?10[\^*e]?\d+)?( ?[a-z]{3})?"
    r" ?/ ?(\d* ?[fumdk]?[lg]|m?mol|mm3|h|d|min)"
    r"( \w+)?|%|mm ?hg|kpa|[cm]m|kg|lbs?"
)
_QUANTITY = re.compile(
    r"((lab|laboratory) )?(test|analyte?|assay|method|param|parameter|measurand|(bio)?marker|component|loinc|variable"
    r"|kit|platform|analy[sz]er|analysis|analyse|methode|untersuchung|examen|prueba|analito)( ?(name|code|id|type|cd))?"
)


class Split(NamedTuple):
    """How a column divides results that should be alike. `ratio` is their SD over that within its parts."""

    column: Unnamed
    f: float
    ratio: float


def _within(x: Floats, cells: Codes) -> tuple[float, int]:
    """The sum of squares about the cells' means, and its degrees of freedom."""
    means = np.bincount(cells, x) / np.bincount(cells)
    return float(np.sum((x - means[cells]) ** 2)), len(x) - len(means)


def _follows_result(x: Floats, cells: Codes, parts: Codes, sd: float) -> bool:
    """Whether the parts only cut each cell's results into adjoining ranges, as a flag or a rounded copy does."""
    order = np.lexsort((x, cells))
    cuts = (np.diff(parts[order]) != 0) & (np.diff(cells[order]) == 0)
    many_small = parts.max() >= 3 * (cells.max() + 1) and len(x) < 4 * parts.max()  # their gaps say nothing
    adjoining = many_small or np.median(np.diff(x[order])[cuts]) < 4 * sd
    return bool(cuts.sum() == parts.max() - cells.max() and adjoining)


def splits(columns: Sequence[Unnamed], x: Floats, cells: Codes) -> list[Split]:
    """The columns that explain more of the scatter within the cells than chance would, the strongest first.

    This is the F test of a nested analysis of variance, on the log scale if the results are positive. A column parts
    each cell, and F is the sum of squares that this removes over the sum that is left, each for its degrees of freedom.
    """
    from scipy import special

    telling = []
    for column in columns:
        rows = np.flatnonzero((column.codes >= 0) & ~np.isnan(x[: len(column.codes)]))
        if len(rows) < max(5, 0.9 * len(column.codes)):
            continue
        y = np.log(x[rows]) if x[rows].min() > 0 else x[rows]
        cell_codes = pd.factorize(cells[rows])[0]
        parts = pd.factorize(column.codes[rows] * (cell_codes.max() + 1) + cell_codes)[0]
        before, dof = _within(y, cell_codes)
        after, left = _within(y, parts)
        if not 3 <= left < dof or after <= 1e-20 * before:
            continue
        f = (before - after) / (dof - left) / (after / left)
        sd = math.sqrt(after / left)
        is_beyond_chance = special.fdtrc(dof - left, left, f) < _CHANCE / len(columns)
        if is_beyond_chance and not _follows_result(y, cell_codes, parts, sd):
            telling.append(Split(column, f, math.sqrt(before / dof) / sd))
    return sorted(telling, key=lambda split: -split.f)


def keep_one(column: Unnamed) -> Mend:
    """The way out that keeps the rows of the column's first label."""
    return Mend(f"only {column.labels[0]} is meant", {"where": f"{column.name}={column.labels[0]}"})


def _units(column: Unnamed) -> NDArray[Any] | None:
    """The column's labels in one spelling, if they are several units."""
    if column.measured or len(column.labels) > 50:
        return None
    units = np.array([fold(label).replace("μ", "u").replace("iu", "u") for label in column.labels], object)
    return units if len(set(filter(_UNIT.fullmatch, units))) >= max(2, len(set(units)) / 2) else None


def has_units(table: DataTable) -> bool:
    """Whether some column holds several units, so that `check_units` has anything to look at."""
    return any(_units(column) is not None for column in table.unnamed(every=True))


def _gives_unit(table: DataTable, column: Unnamed, heading: str) -> bool:
    """Whether a column of units is that of the results: by its name, by standing next to them, or as no other's."""
    stem = re.sub(r"\b(units?|uom|einheit|unité|unidad)\b", "", column.words).strip()
    before = dict(zip(table.columns[1:], table.columns, strict=False)).get(column.name)
    if stem and stem != column.words:  # as in "glucose unit"
        return stem in words(heading) or stem in ("result", "value")
    return before == heading or not (
        stem or any(other.measured for other in table.unnamed(True) if other.name == before)
    )


def check_units(table: DataTable, value: str, rows: Mask | None = None) -> list[Doubt]:
    """Stop if a column gives the results, or those in some `rows`, several units."""
    heading = table.heading(value)
    for column in table.unnamed(every=True):
        if (units := _units(column)) is None or not _gives_unit(table, column, heading):
            continue
        x = table.copy().results(value).values[: len(column.codes)]
        used = (column.codes >= 0) & ~np.isnan(x) & (True if rows is None else rows[: len(x)])
        if len(set(units[column.codes[used]])) < 2:
            continue
        tests = [other for other in table.unnamed() if _names_quantities(other) and rows is None]
        shown = checks.listing((column.labels[code] for code in pd.unique(column.codes[used])), 4)
        finding = f"Column {heading!r} mixes units, by the column {column.name!r}: {shown}."
        advice = "" if tests else "Or convert the results to one unit."
        return [stop("units", finding, [keep_one((tests or [column])[0])], as_is="the units are equal", advice=advice)]
    return []


def changes_further_down(table: DataTable) -> list[Doubt]:
    """A long export that is sorted by analyte shows only one in its first rows, but another in its last."""
    for column in table.unnamed() if len(table) > 200 else ():
        last = table.last_cell(column)
        if len(column.codes) == len(table) or not last or not _QUANTITY.fullmatch(column.words) or column.measured:
            continue
        if len(column.labels) == 1 and fold(last) != fold(column.labels[0]):
            return _pooled(column, [*column.labels, last])
    return []


def _names_quantities(column: Unnamed) -> bool:
    named = _QUANTITY.fullmatch(column.words)
    return bool(named) and 1 < len(column.labels) <= len(column.codes) / 2 and not column.measured


def _crossed(ids: Unnamed | None, column: Unnamed) -> bool:
    """Whether most ids stand with several of the column's labels."""
    if ids is None:
        return False
    both = (ids.codes >= 0) & (column.codes >= 0)
    counts = np.bincount(np.unique(np.c_[ids.codes, column.codes][both], axis=0)[:, 0])
    return bool((counts > 1).sum() > (counts > 0).sum() / 2)


def check_patients(
    table: DataTable,
    value: str | None,
    ill: Mask,
    *,
    by: str | None = None,
    design: Mapping[str, Any] | None = None,
    subgroups: Codes | None = None,
) -> list[Doubt]:
    """Stop unless the rows seem to be one marker in independent patients. Call it after the last row is dropped.

    Args:
        table: The rows in use.
        value: The column of results; None for a table of many markers.
        ill: Which rows are diseased.
        by: The column that divides the patients of a comparison.
        design: The options that say how the patients were sampled.
        subgroups: Each row's subgroup, where each gets its own answer and so may be another marker.

    Returns:
        The notes, among them those of the stops that were accepted.
    """
    given = {name: column for name, column in (design or {}).items() if column is not None}
    ids = table.as_unnamed(given["cluster"]) if "cluster" in given else noticing.repeating_id(table, ill)
    if value is None:
        notes = _pooled_in_any_column(table, ids)
    elif subgroups is None:
        notes = check_one_marker(table, value, ill, ids)
    else:
        notes = []
        for subgroup in np.unique(subgroups)[:_MOST_SUBGROUPS]:
            part = table.copy()
            part.drop(subgroups != subgroup, "in other subgroups")
            notes = notes or check_one_marker(part, value, ill[subgroups == subgroup], None)
    notes = notes or changes_further_down(table)
    notes += map(Doubt.of, noticing.unnamed_survey(table, given, every=value is None))
    if ids and "cluster" not in given and not noticing.recur_only_across(ids, subgroups):
        if by is not None and value is not None and _crossed(ids, sides := table.as_unnamed(by)):
            notes.append(_same_patients(ids, sides, table.heading(value)))
        else:
            notes.append(noticing.unnamed_clusters(ids))
    if value is not None and "verified_by" not in given:
        notes += noticing.partial_verification(table, value)
    return notes


def check_frequencies(table: DataTable, value: str, count: str, design: Mapping[str, Any]) -> list[Doubt]:
    """`check_patients` for a frequency table, whose rows have no ids and no scatter."""
    tests = list(filter(_names_quantities, table.unnamed()))
    notes = check_units(table, value) or (_pooled(tests[0]) if tests else [])
    if design.get("verified_by") is None:
        notes += noticing.partial_verification(table, value, count=count)
    return notes


def _same_patients(ids: Unnamed, sides: Unnamed, heading: str) -> Doubt:
    finding = f"The same patients ({ids.name!r}) stand on both sides of {sides.name!r}."
    tests: Any = sides.labels[:2] if in_use().kind == "python" else ",".join(sides.labels[:2])
    label = f"they are to be paired (without {option('by')})"
    way = Mend(label, {"spread": f"{sides.name}={heading}", "join": ids.name, "values": tests})
    return stop("same_patients", finding, [way], as_is="they are different patients")


def _pooled(column: Unnamed, labels: Sequence[str] = ()) -> list[Doubt]:
    finding = (
        f"The results differ in the column {column.name!r} ({checks.listing(labels or column.labels, 4)}), and seem "
        "to be of different analytes, methods or materials."
    )
    return [stop("pooled", finding, [keep_one(column)], as_is="they are one marker")]


def _pooled_in_any_column(table: DataTable, ids: Unnamed | None) -> list[Doubt]:
    """Where there are many markers, a column must be one of tests that the same patients had."""
    columns = table.unnamed(every=True)
    for column in columns:
        if _names_quantities(column) and _crossed(ids, column):
            return _pooled(column)
    return []


def check_one_marker(table: DataTable, value: str, ill: Mask, ids: Unnamed | None) -> list[Doubt]:
    """Stop if the results have several units, or a column divides them into several quantities.

    Patients differ by age, sex or site too, so that column must be named as tests are, or explain most of the SD.
    """
    if mixed := check_units(table, value):
        return mixed
    columns = [
        column for column in table.unnamed() if not column.measured and 1 < len(column.labels) <= len(column.codes) / 3
    ]
    if not (columns := [column for column in columns if ids is None or column.name != ids.name]):
        return []
    x = table.results(value).values
    ratios = {split.column.name: split.ratio for split in splits(columns, x, ill.astype(np.intp))}
    for column in sorted(columns, key=lambda column: (not _names_quantities(column), -ratios.get(column.name, 0))):
        ratio = ratios.get(column.name, 0)
        crossed = _crossed(ids, column)
        if _names_quantities(column) and (crossed or ratio > (1 if len(column.labels) <= 4 else 1.3)):
            return _pooled(column)
        worded = not column.labels[0][:1].isdigit() and len(column.labels) <= 30
        if worded and ratio > (2 if crossed else 4) and len(np.unique(x)) > 10:
            return _pooled(column)
    return []
