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
from dxunc.reading.labels import Mask, fold, remedy
from dxunc.reading.sample import Codes
from dxunc.reading.table import DataTable
from dxunc.reading.unnamed import Unnamed, words
from dxunc.text.doubt import Doubt, Mend
from dxunc.text.wording import option, phrase

_CHANCE = 0.001
_UNIT = re.compile(
    r"([fpnumcdk]?(g|mol|eq|i?[ue]|kat|osm|m)|cells|copies|x? ?10[\^*e]?\d+)?( ?[a-z]{3})?"
    r" ?/ ?(\d* ?[fumdk]?[lg]|m?mol|mm3|h|d|min)"
    r"( \w+)?|%|mm ?hg|kpa|[cm]m|kg|lbs?"
)
_QUANTITY = re.compile(
    r"((lab|laboratory) )?(test|analyte?|assay|method|param|parameter|measurand|(bio)?marker|component|loinc|variable"
    r"|kit|platform|analy[sz]er|analysis|analyse|methode|untersuchung|examen|prueba|analito)( ?(name|code|id|type|cd))?"
)
_FACTOR = re.compile(r"\b(day|date|run|lot|site|operator|week|batch|instrument|tag|datum|jour)\b")


class _Split(NamedTuple):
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


def _splits(columns: Sequence[Unnamed], x: Floats, cells: Codes) -> list[_Split]:
    """The columns that explain more of the scatter within the cells than chance would, the strongest first."""
    from scipy import special

    found = []
    for column in columns:
        rows = np.flatnonzero((column.codes >= 0) & ~np.isnan(x[: len(column.codes)]))
        if len(rows) < max(5, 0.9 * len(column.codes)):
            continue
        y, own = np.log(x[rows]) if x[rows].min() > 0 else x[rows], pd.factorize(cells[rows])[0]
        parts = pd.factorize(column.codes[rows] * (own.max() + 1) + own)[0]
        (before, dof), (after, left) = _within(y, own), _within(y, parts)
        if not 3 <= left < dof or after <= 1e-20 * before:
            continue
        f, sd = (before - after) / (dof - left) / (after / left), math.sqrt(after / left)
        if special.fdtrc(dof - left, left, f) < _CHANCE / len(columns) and not _follows_result(y, own, parts, sd):
            found.append(_Split(column, f, math.sqrt(before / dof) / sd))
    return sorted(found, key=lambda own: -own.f)


def _keep_one(column: Unnamed) -> tuple[str, Mend]:
    condition = f"{column.name}={column.labels[0]}"
    how = option("where", condition, python=f'where="{condition}" in dx.read_table or dx.read_groups')
    return f"Keep only one, as with {how}.", Mend(f"Keep only {column.labels[0]}", {"where": condition})


def _units(column: Unnamed) -> NDArray[Any] | None:
    """The column's labels in one spelling, if they are several units."""
    if column.measured or len(column.labels) > 50:
        return None
    units = np.array([fold(own).replace("μ", "u").replace("iu", "u") for own in column.labels], object)
    return units if len(set(filter(_UNIT.fullmatch, units))) >= max(2, len(set(units)) / 2) else None


def _gives_unit(table: DataTable, column: Unnamed, heading: str) -> bool:
    """Whether a column of units is that of the results: by its name, by standing next to them, or as no other's."""
    stem = re.sub(r"\b(units?|uom|einheit|unité|unidad)\b", "", column.words).strip()
    before = dict(zip(table.columns[1:], table.columns, strict=False)).get(column.name)
    if stem and stem != column.words:  # as in "glucose unit"
        return stem in words(heading) or stem in ("result", "value")
    return before == heading or not (stem or any(own.measured for own in table.unnamed() if own.name == before))


def check_units(table: DataTable, value: str, rows: Mask | None = None) -> list[Doubt]:
    """A doubt if a column gives the results (in these `rows`) several units; an error if they then differ in size."""
    heading = table.heading(value)
    for column in table.unnamed():
        if (units := _units(column)) is None or not _gives_unit(table, column, heading):
            continue
        x = table.copy().results(value).values[: len(column.codes)]
        used = (column.codes >= 0) & ~np.isnan(x) & (True if rows is None else rows[: len(x)])
        medians = pd.Series(abs(x[used])).groupby(units[column.codes[used]]).median()
        if len(medians) < 2:
            continue
        tests = [own for own in table.unnamed() if _names_quantities(own) and rows is None]
        advice, mend = _keep_one((tests or [column])[0])
        shown = checks.listing((column.labels[code] for code in pd.unique(column.codes[used])), 4)
        finding = f"Column {heading!r} mixes units, by the column {column.name!r}: {shown}."
        advice += " Or convert the results to one unit." * (not tests)
        if medians.max() > 1.5 * medians.min():
            raise ValueError(f"{finding} {advice}")
        return [Doubt("pooled", finding, advice, mend=mend)]
    return []


def _changes_further_down(table: DataTable) -> list[Doubt]:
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
    table: DataTable, value: str | None, ill: Mask, *, by: str | None = None, design: Mapping[str, Any] | None = None
) -> list[Doubt]:
    """Doubts about rows that should be one marker in independent patients. Call it after the last row is dropped.

    Args:
        table: The rows in use.
        value: The column of results; None for a table of many markers.
        ill: Which rows are diseased.
        by: The column that divides the patients of a comparison.
        design: The options that say how the patients were sampled.
    """
    given = {name: own for name, own in (design or {}).items() if own is not None}
    ids = table.as_unnamed(given["cluster"]) if "cluster" in given else noticing.repeating_id(table, ill)
    if value is None:
        found = _pooled_in_any_column(table, ids)
    else:
        found = check_units(table, value) or _pooled_quantities(table, value, ill, ids)
    found = found or _changes_further_down(table)
    if ids and "cluster" not in given:
        if by is not None and value is not None and _crossed(ids, sides := table.as_unnamed(by)):
            found.append(_same_patients(ids, sides, table.heading(value)))
        elif not found:
            found.append(noticing.unnamed_clusters(ids))
    if "weights" not in given:
        noticing.note_weights(table, every=value is None)
    if value is not None and "verified_by" not in given:
        found += noticing.partial_verification(table, value)
    return found


def _same_patients(ids: Unnamed, sides: Unnamed, heading: str) -> Doubt:
    finding = f"The same patients ({ids.name!r}) stand on both sides of {sides.name!r}, but are taken as different."
    paired = remedy("spread", f"{sides.name}={heading}", join=ids.name, values=sides.labels[:2])
    return Doubt("same_patients", finding, f"Pair them, without {option('by')} ({paired}).")


def _pooled(column: Unnamed, labels: Sequence[str] = ()) -> list[Doubt]:
    finding = (
        f"Results that differ in the column {column.name!r} ({checks.listing(labels or column.labels, 4)}) are pooled "
        "as one marker, but seem to be of different analytes, methods or units."
    )
    advice, mend = _keep_one(column)
    return [Doubt("pooled", finding, advice, mend=mend)]


def _pooled_in_any_column(table: DataTable, ids: Unnamed | None) -> list[Doubt]:
    """Where there are many markers, a column must be one of units, or of tests that the same patients had."""
    columns = table.unnamed(every=True)
    tests = [own for own in columns if _names_quantities(own) and _crossed(ids, own)]
    found = tests or [own for own in columns if _units(own) is not None]
    return _pooled(found[0]) if found else []


def _pooled_quantities(table: DataTable, value: str, ill: Mask, ids: Unnamed | None) -> list[Doubt]:
    """Patients differ by age, sex or site too, so a column must be named as tests are, or explain most of the SD."""
    columns = [own for own in table.unnamed() if not own.measured and 1 < len(own.labels) <= len(own.codes) / 3]
    if not (columns := [own for own in columns if ids is None or own.name != ids.name]):
        return []
    x = table.results(value).values
    ratios = {own.column.name: own.ratio for own in _splits(columns, x, ill.astype(np.intp))}
    for column in sorted(columns, key=lambda own: (not _names_quantities(own), -ratios.get(own.name, 0))):
        ratio, crossed = ratios.get(column.name, 0), _crossed(ids, column)
        if _names_quantities(column) and (ratio or crossed):
            return _pooled(column)
        worded = not column.labels[0][:1].isdigit() and len(column.labels) <= 30
        if worded and ratio > (2 if crossed else 4) and len(np.unique(x)) > 10:
            return _pooled(column)
    return []


def check_replicates(
    table: DataTable, value: str, cells: Codes, *, factors: Sequence[str] | None = None, levels: str = ""
) -> list[Doubt]:
    """Doubts about results that should be replicates within each of the `cells`.

    `factors` are those of a precision study, and `levels` is an unused option that could take a column of levels.
    """
    if found := check_units(table, value) or _changes_further_down(table):
        return found
    x = table.results(value).values
    if not (splits := _splits(table.unnamed(), x, cells)):
        return []
    column, _, ratio = splits[0]
    name = column.name
    if ratio > 4 and not _FACTOR.search(column.words):
        finding = (
            f"Results that differ in the column {name!r} ({checks.listing(column.labels, 4)}) are pooled as "
            f"replicates, which makes their SD {ratio:.0f} times too large if those are different analytes or "
            "materials."
        )
        advice, mend = _keep_one(column)
        advice += f" If they are levels of one analyte, give {option(levels, name)}." * bool(levels)
        return [Doubt("pooled", finding, advice, mend=mend)]
    finding = (
        f"The results vary with the column {name!r}, so they are not independent replicates, and their SD is less "
        "certain than their number suggests."
    )
    way = phrase(
        python="a factor of nested_precision", command="one of the --factors of lab precision", page="a factor"
    )
    if factors is not None:
        finding = f"The results vary with the column {name!r}, which is not a factor, so the SDs take in its part."
        # An outer factor changes less often down the rows than those within it.
        order = sorted([column, *map(table.as_unnamed, factors)], key=lambda own: np.count_nonzero(np.diff(own.codes)))
        names = [own.name for own in order]
        way = f"a factor ({option('factors', ','.join(names), python=f'factors={names}')})"
    advice = f"If it is a day, run, lot or site, make it {way}; if an analyte, keep only one."
    return [Doubt("not_independent", finding, advice)]
