"""Stops for results that are not the replicates they are taken for. Each returns the notes of those accepted.

The results may be pooled from several materials, be only one column of a sheet, or vary with a day or run that no
option names.
"""

import math
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from dxunc import checks
from dxunc.checks import Floats
from dxunc.lab.anova import Codes, analyse, nest, overlap
from dxunc.lab.data_arguments import Columns
from dxunc.lab.days import calendar_days
from dxunc.reading.pooling import changes_further_down, check_units, keep_one, splits
from dxunc.reading.strays import among as strays_among
from dxunc.reading.unnamed import Unnamed, words
from dxunc.text.doubt import Mend
from dxunc.text.stop import stop
from dxunc.text.wording import phrase

_GAP = 0.2  # in the logarithm, between the results of different materials
_CHANCE = 0.001
_DAY = re.compile(r"\b(day|date|week|tag|datum|jour|d[ií]a|fecha|dag)\b")
_FACTOR = re.compile(rf"{_DAY.pattern}|\b(run|lot|site|operator|batch|calibration|instrument|series?|lauf)\b")
_WEEKDAY = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)([a-z]*day)?", re.IGNORECASE)
_REPLICATE = re.compile(
    r"(rep|repl|replicat[eo]?|replication|r[eé]plica|repeat|r[eé]p[eé]tition|dup|duplicate|measurement|reading"
    r"|aliquot|wiederholung|wdh|replikat|messung)s?( ?(no|nr|num|number|id))?"
)
_SUMMARY = re.compile(r"\b(mean|average|avg|median|target|true|assigned|expected|min|max|mittel\w*|moyenne)\b")


def is_replicate_number(heading: str) -> bool:
    """Whether a column is named as one that only numbers the replicates."""
    return _REPLICATE.fullmatch(words(heading)) is not None


def _of_the_table(columns: Columns, factors: Sequence[str] | None) -> list[str]:
    table = columns.table
    mixed = check_units(table, columns.keys["value"]) or changes_further_down(table)
    return [*mixed, *_other_columns(columns, factors)]


def check_design(columns: Columns, cells: Codes) -> list[str]:
    """Check results that should be replicates within the `cells` of a nested design."""
    factors = [columns.heading(name) for name in columns.keys if name.startswith("factor")]
    notes = _of_the_table(columns, factors) + _misplaced_factor(columns, factors)
    if cause := _cause(columns, cells):
        notes += _unnamed(columns, *cause, factors, "levels")
    elif factors and (crossed := _crossed_cause(_candidates(columns), columns.numbers[0], cells)) is not None:
        notes += _unnamed(columns, crossed, 1, factors[:-1], "levels")
    return notes or _separate_groups(columns, "levels")


def check_independent(columns: Columns) -> list[str]:
    """Check results that must be independent replicates of one material, as those of a mean must."""
    notes = _of_the_table(columns, None)
    if cause := _cause(columns, np.zeros(len(columns.table), np.intp)):
        notes += _unnamed(columns, *cause, None, "")
    return (notes or _separate_groups(columns, "")) + strays(columns)


class Spreads(NamedTuple):
    """Each material's mean, total SD, its degrees of freedom, and its number of results.

    `overlap` is above 1 if the materials share their runs.
    """

    means: Floats
    sds: Floats
    dofs: Floats
    counts: Floats
    overlap: float
    notes: list[str]


def plain_spreads(groups: Mapping[str | None, Floats], by: str = "") -> Spreads:
    """The spread of the results of each label of the argument `by`, as independent replicates."""
    if single := [label for label, results in groups.items() if len(results) < 2]:
        raise ValueError(f"{by} has only one result at {checks.listing(single)}. An SD needs at least 2 replicates.")
    # Rounding errors must not give equal results an SD above 0.
    means, sds, counts = np.transpose([(x.mean(), x.std(ddof=1) if np.ptp(x) else 0, len(x)) for x in groups.values()])
    return Spreads(means, sds, counts - 1, counts, 1, [])


def spreads(columns: Columns, by: str = "", *, robust: bool = False, total: bool = True) -> Spreads:
    """The checked spread of the results of each label of `by`.

    If they vary with a day, run, lot or site that was not named, that is taken as a factor. It lowers the degrees of
    freedom and, with `total`, gives the SD that further days or lots would show.
    """
    groups = columns.groups(by)
    means, sds, dofs, counts, _, _ = plain_spreads(columns.grouped(by), by)
    notes = _of_the_table(columns, None)
    column, ratio = _cause(columns, columns.codes(by)) or (None, 1)
    is_factor = column is not None and _is_factor(column) and len(column.codes) == len(columns.table)
    if column is not None and not is_factor:
        notes += _unnamed(columns, column, ratio, None, by)
    notes = notes or _separate_groups(columns, by)
    if not robust:
        notes += strays(columns, by)
    if column is None or not is_factor:
        return Spreads(means, sds, dofs, counts, 1, notes)
    anovas = []
    for index, rows in enumerate(groups.values()):
        runs = nest([column.codes[rows]])
        if 0 < runs[0].max() < rows.sum() - 1 and sds[index]:
            anovas.append(analyse(columns.numbers[0][rows], runs))
            sds[index] = math.sqrt(anovas[-1].variances.sum()) if total else sds[index]
            dofs[index] = max(anovas[-1].satterthwaite(np.ones(2)), 1)
    notes.append(
        f"The results vary with the column {column.name!r}, so it was taken as a factor: the SD takes in its part, and "
        "has fewer degrees of freedom than the number of results suggests."
    )
    return Spreads(means, sds, dofs, counts, max(overlap(anovas, dofs), 1) if len(anovas) == len(groups) else 1, notes)


def strays(columns: Columns, by: str = "") -> list[str]:
    """Stop for values far from the others of their label: what barely moves a counted rate can decide an SD."""
    x = columns.numbers[0]
    table = columns.table
    as_is = "all of them are results of one measurand"
    return [
        stop(doubt.kind, doubt.finding, as_is=as_is, advice=doubt.advice) if doubt.kind == "stray" else doubt
        for rows in columns.groups(by).values()
        for doubt in strays_among(x[rows], table.rows[rows], table.word)
    ]


def _materials(columns: Columns) -> str:
    """The argument that tells the materials apart."""
    return "lots" if "lots" in columns.labels else "levels"


def _stem(heading: str) -> str:
    """What headings such as Day 1 and Day 2, or Run A and Run B, have in common."""
    return re.sub(r"\d+|\b[a-z]\b| ", "", words(heading))


def _other_columns(columns: Columns, factors: Sequence[str] | None) -> list[str]:
    """Stop if further columns hold results like these, as in a sheet with a column for each day."""
    x = columns.numbers[0]
    heading = columns.heading("value")
    materials = columns.grouped(_materials(columns)).values()
    sd = np.mean([results.std() for results in materials])

    def is_alike(column: Unnamed) -> bool:
        results = column.numbers()
        if len(results) < max(2, len(column.codes) / 2) or _SUMMARY.search(column.words):
            return False
        if not results.std() > 0 or _FACTOR.fullmatch(column.words) or (np.diff(results) == 1).all():
            return False
        return bool(abs(np.median(results) - np.median(x)) < max(6 * sd, 0.05 * abs(x.mean())))

    alike = [column for column in columns.table.unnamed() if is_alike(column)]
    series = [
        column.name for column in columns.table.unnamed() if _stem(heading) and _stem(column.name) == _stem(heading)
    ]
    # The run that lies furthest from this one adds most to the SD, so the series is taken whole.
    siblings = series if any(column.name in series for column in alike) else []
    if not siblings:  # headings such as the days of the week, or operators' names, ask for more of the numbers
        close = [column.name for column in alike if abs(np.median(column.numbers()) / np.median(x) - 1) < 0.1]
        siblings = close if len(close) >= 3 and sd < 0.15 * abs(x.mean()) else []
    if not siblings:
        return []
    every = [name for name in columns.table.columns if name in (heading, *siblings)]
    adjoin = np.ptp([columns.table.columns.index(name) for name in every]) == len(every) - 1
    changes = {"stack": f"{every[0]}..{every[-1]}" if adjoin else ",".join(every), "value": "value"}
    if factors is not None and not is_replicate_number(_stem(heading)):
        changes["factors"] = ",".join([*factors, "name"])
    elif factors is not None and (outer := factors or _named_like(columns, _FACTOR)):
        changes["factors"] = ",".join(outer)
    finding = f"Only the column {heading!r} is used, but results like its own stand in {checks.listing(siblings, 5)}."
    way = Mend("they are all of one material", changes)
    return [stop("other_columns", finding, [way], as_is=f"only {heading!r} is wanted")]


def _named_like(columns: Columns, pattern: re.Pattern[str]) -> list[str]:
    """The unnamed columns whose headings match, and whose labels repeat."""
    repeating = (column for column in columns.table.unnamed() if 1 < len(column.labels) < len(column.codes))
    return [column.name for column in repeating if pattern.search(column.words) and not column.measured]


def _outermost_first(columns: Columns, names: Sequence[str]) -> str:
    """The factors as an option. A day holds its runs, and any other outer factor changes less often down the rows."""
    by_name = {column.name: column for column in columns.table.unnamed(every=True)}
    by_name |= {columns.heading(name): columns.table.as_unnamed(columns.keys[name]) for name in columns.labels}
    factors = [by_name[name] for name in names]
    factors.sort(key=lambda factor: (factor.words == "run", np.count_nonzero(np.diff(factor.codes))))
    return ",".join(factor.name for factor in factors)


def _misplaced_factor(columns: Columns, headings: Sequence[str]) -> list[str]:
    """Stop if the replicates' numbers group the results, or if runs 1 and 2 are taken to hold the days."""
    labels = pd.DataFrame({name: labels for name, labels in columns.labels.items() if name != "levels"})
    grouping = columns.labels.get("levels", "")
    for depth, heading in enumerate(headings):
        shares_cells = labels.iloc[:, : depth + 1].assign(material=grouping).duplicated().any()
        if is_replicate_number(heading) and shares_cells:
            finding = (
                f"The factor {heading!r} seems only to number the replicates. It would group results of different "
                "days or runs, and their scatter would count as repeatability."
            )
            others = [name for name in headings if name != heading] + _named_like(columns, _FACTOR)
            advice = "" if others else "If it does, give the day or run in its place."
            ways = [Mend("it does", {"factors": _outermost_first(columns, others[:3])})] if others else []
            return [stop("factor", finding, ways, as_is=f"results with one {heading!r} belong together", advice=advice)]
        inner = headings[depth + 1 : depth + 2]
        if words(heading) == "run" and inner and _DAY.search(words(inner[0])):
            runs_a_day = labels.iloc[:, depth].groupby(labels.iloc[:, depth + 1]).nunique()
            if runs_a_day.median() > 1:
                finding = f"The factors go from the outermost in, so each {heading!r} is taken to hold several days."
                way = Mend("the days hold the runs", {"factors": _outermost_first(columns, headings)})
                return [stop("factor", finding, [way], as_is=f"each {heading!r} lasts several days")]
    return []


def _crossed_cause(candidates: Sequence[Unnamed], x: Floats, cells: Codes) -> Unnamed | None:
    """A column with one result for each of its labels in every cell, which explains the scatter within the cells.

    This is the F test of a two-way analysis of variance without replicates.
    """
    residuals = x - (np.bincount(cells, x) / np.bincount(cells))[cells]
    for column in candidates:
        labels = len(column.labels)
        cell_count = cells.max() + 1
        if len(column.codes) != len(x) or column.codes.min() < 0 or column.measured or min(labels, cell_count) < 2:
            continue
        one_each = len(np.unique(cells * labels + column.codes)) == len(x) >= 0.8 * labels * cell_count
        dof = len(x) - cell_count - (labels - 1)
        explained = np.sum(np.bincount(column.codes, residuals) ** 2 / np.bincount(column.codes))
        rest = residuals @ residuals - explained
        if not one_each or dof < 3 or rest <= 0 or is_replicate_number(column.name):
            continue
        if special.fdtrc(labels - 1, dof, explained / (labels - 1) / (rest / dof)) < _CHANCE / len(candidates):
            return column
    return None


def _candidates(columns: Columns) -> list[Unnamed]:
    """The columns that no option names, with time stamps as their days."""
    candidates = []
    for column in (column for column in columns.table.unnamed() if column.labels):
        days = calendar_days(np.array([*column.labels, ""], object)[column.codes])
        candidates.append(column if days is None else Unnamed(column.name, days.labels))
    return candidates


def _follows_result(column: Unnamed, columns: Columns) -> bool:
    """Whether a column only cuts each material's results into adjoining ranges, as a flag or a rounded copy does."""
    x = columns.numbers[0][: len(column.codes)]
    materials = columns.codes(_materials(columns))[: len(x)]
    _, firsts, parts = np.unique(materials * (len(x) + 1) + column.codes, return_index=True, return_inverse=True)
    low, high = x[firsts], x[firsts]  # of each label's results, within each material
    np.minimum.at(low, parts, x)
    np.maximum.at(high, parts, x)
    order = np.lexsort((low, materials[firsts]))
    gaps = (low[order][1:] - high[order][:-1])[np.diff(materials[firsts][order]) == 0]
    adjoin = len(gaps) and gaps.min() >= 0 and np.median(gaps) <= max((high - low).max(), x.std() / 20)
    return bool(adjoin) and not _is_factor(column)


def _cause(columns: Columns, cells: Codes) -> tuple[Unnamed, float] | None:
    """The unnamed column that best explains the scatter within the cells, and by what factor it swells their SD."""
    x = columns.numbers[0]
    causes = splits([column for column in _candidates(columns) if not _follows_result(column, columns)], x, cells)
    return (causes[0].column, causes[0].ratio) if causes else None


def _is_factor(column: Unnamed) -> bool:
    """Whether a column is headed as a day, run, lot or site is, or holds those or dates."""
    is_named = _FACTOR.search(f"{column.words} {words(column.labels[0])}") or _WEEKDAY.fullmatch(column.labels[0])
    return bool(is_named or re.search(r"\d[-./]\w+[-./]\d", column.labels[0]))


def _unnamed(columns: Columns, column: Unnamed, ratio: float, factors: Sequence[str] | None, by: str) -> list[str]:
    """Stop for a column that the results vary with. `factors` is None for a method that takes none."""
    if ratio > 4 and not _is_factor(column):
        return _pooled(column, ratio, takes_levels=by == "levels" and by not in columns.labels)
    finding = (
        f"The results vary with the column {column.name!r}, so they are not independent replicates: their SD takes "
        "in that part, and is less certain than their number suggests."
    )
    ways = [] if _is_factor(column) else [keep_one(column)]
    advice = ""
    if factors is None:
        nested = phrase(python="nested_precision", command="lab precision", page="a precision study")
        advice = f"If it is a day, run, lot or site, give each one's mean, or make it a factor of {nested}."
    else:
        changes = {"factors": _outermost_first(columns, [column.name, *factors])}
        ways.insert(0, Mend("it is a day, run, lot or site", changes))
    return [stop("not_independent", finding, ways, as_is="the results count as independent", advice=advice)]


def _pooled(column: Unnamed, ratio: float, takes_levels: bool) -> list[str]:
    finding = (
        f"Results that differ in the column {column.name!r} ({checks.listing(column.labels, 4)}) are pooled as "
        f"replicates, which makes their SD {ratio:.0f} times as large."
    )
    ways = [keep_one(column)]
    if takes_levels:
        ways.append(Mend("they are levels of one analyte", {"levels": column.name}))
    return [stop("pooled", finding, ways, as_is="all are of one material")]


def _clusters(x: Floats) -> list[float]:
    """The medians of tight clusters that lie far apart, if the results fall into several."""
    if x.min() <= 0:
        return []
    logs = np.sort(np.log(x))
    gaps = np.diff(logs)
    parts = np.split(logs, np.flatnonzero(gaps > _GAP) + 1)
    large = [part for part in parts if len(part) >= max(3, 0.05 * len(x))]
    spread = max(map(np.ptp, large), default=0)  # none if the results are only coarse, as titres are
    if len(large) < 2 or not 0 < spread < gaps[gaps > _GAP].max() / 2:
        return []
    return [math.exp(np.median(part)) for part in large]


def _separate_groups(columns: Columns, by: str) -> list[str]:
    """Stop if the results themselves show that several materials are pooled."""
    for label, results in columns.grouped(by).items():
        if centres := _clusters(results):
            finding = (
                f"The results{'' if label is None else f' of {label}'} fall into separate groups, around "
                f"{checks.listing(f'{centre:.4g}' for centre in centres)}: analytes or units seem to be pooled."
            )
            return [stop("pooled", finding, as_is="all are of one material", advice="If so, keep only one.")]
    return []
