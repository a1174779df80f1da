"""Doubts about a laboratory's data: results that are not replicates of one material, and slips of size."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from dxunc import checks
from dxunc.checks import Floats
from dxunc.gum.amount import Amount
from dxunc.lab.data_arguments import Columns
from dxunc.reading.labels import label_keys, name_rows
from dxunc.reading.strays import among as strays_among
from dxunc.text.doubt import Doubt
from dxunc.text.wording import option, phrase

TOO_LARGE = 0.5  # of the result: no quantitative assay errs by so much
TOO_SMALL = 0.001  # and none is so precise, but 0.02 % is what a CV of 2 % looks like as a fraction
_CHANCE = 0.001
_GAP = 0.2  # in the logarithm, between the results of different materials


def _choose(condition: str | None = None) -> str:
    return f"Keep only one {phrase(python='of them', command='with ' + option('where', condition), page='of them')}."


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


def _within(x: Floats, cells: NDArray[np.intp]) -> tuple[float, int]:
    """The sum of squares about the cells' means, and its degrees of freedom."""
    means = np.bincount(cells, x) / np.bincount(cells)
    return float(np.sum((x - means[cells]) ** 2)), len(x) - len(means)


def _follows_result(x: Floats, cells: NDArray[np.intp], parts: NDArray[np.intp], sd: float) -> bool:
    """Whether the parts only cut each cell's results into adjoining ranges, as a flag or a rounded copy does."""
    order = np.lexsort((x, cells))
    cuts = (np.diff(parts[order]) != 0) & (np.diff(cells[order]) == 0)
    many_small = parts.max() >= 3 * (cells.max() + 1) and len(x) < 4 * parts.max()  # their gaps say nothing
    adjoining = many_small or np.median(np.diff(x[order])[cuts]) < 4 * sd
    return bool(cuts.sum() == parts.max() - cells.max() and adjoining)


def _split(columns: Columns, x: Floats, cells: NDArray[np.intp], unused: str) -> Doubt | None:
    """The doubt if a column that was not named explains more of the replicates' scatter than chance would.

    `unused` is an option of the method that could take that column, if there is one.
    """
    others, found = columns.table.others(), []
    y = np.log(x) if x.min() > 0 else x
    before, dof = _within(y, cells)
    for name, own in others.items():
        keys = label_keys(own)
        parts = pd.factorize(pd.factorize(keys)[0] * (cells.max() + 1) + cells)[0]
        after, left = _within(y, parts)
        if (keys == "").any() or not 3 <= left < dof or after <= 1e-20 * before:
            continue
        f = (before - after) / (dof - left) / (after / left)
        beyond_chance = special.fdtrc(dof - left, left, f) < _CHANCE / len(others)
        if beyond_chance and not _follows_result(y, cells, parts, math.sqrt(after / left)):
            found.append((f, math.sqrt(before / dof / (after / left)), name, pd.unique(own)))
    if not found:
        return None
    _, ratio, name, labels = max(found, key=lambda own: own[0])
    if ratio > 4:
        finding = (
            f"Results that differ in the column {name!r} ({checks.listing(labels, 4)}) are pooled as replicates, which "
            f"makes their SD {ratio:.0f} times too large if those are different analytes or materials."
        )
        other_way = f" If they are levels of one analyte, give {option(unused, name)}." * bool(unused)
        return Doubt("pooled", finding, _choose(f"{name}={labels[0]}") + other_way)
    finding = (
        f"The results vary with the column {name!r}, so they are not independent replicates, and their SD is less "
        "certain than their number suggests."
    )
    way = phrase(
        python="a factor of nested_precision", command="one of the --factors of lab precision", page="a factor"
    )
    return Doubt(
        "not_independent", finding, f"If it is a day, run, lot or site, make it {way}; if an analyte, keep only one."
    )


def replicates(
    columns: Columns, by: str = "", cells: NDArray[np.intp] | None = None, *, robust: bool = False
) -> list[str]:
    """Doubts about results that should be replicates within each label of the column `by`, or within `cells`."""
    x, groups = columns.numbers[0], columns.groups(by)
    cells = np.argmax(list(groups.values()), axis=0) if cells is None else cells
    found: list[str] = list(
        filter(None, [_split(columns, x, cells, by if by == "levels" and by not in columns.labels else "")])
    )
    for label, rows in groups.items():
        if not found and (centres := _clusters(x[rows])):
            finding = (
                f"The results{f' of {label}' * (label is not None)} fall into separate groups, around "
                f"{checks.listing(f'{centre:.4g}' for centre in centres)}: analytes or units seem to be pooled."
            )
            found.append(Doubt("pooled", finding, _choose()))
    if not (found or robust):
        table = columns.table
        found += [doubt for rows in groups.values() for doubt in strays_among(x[rows], table.rows[rows], table.word)]
    return found


def pairs(columns: Columns) -> list[str]:
    """The doubt if a few pairs disagree far more than the others, both in size and as a share of the result."""
    a, b = columns.numbers
    gaps = abs(a - b)
    shares = gaps / np.maximum(abs(a) + abs(b), 1e-300)
    usual = [np.quantile(own[gaps > 0], 0.75, method="lower") for own in (gaps, shares)] if gaps.any() else [0, 0]
    far = (gaps > 10 * usual[0]) & (shares > min(10 * usual[1], 0.8)) & (shares > 0.1)
    if len(a) < 5 or not far.any():
        return []
    where, first = name_rows(columns.table.rows[far], columns.table.word), np.argmax(far)
    finding = f"The pair {a[first]:g} and {b[first]:g} disagrees far more than the others do ({where})."
    return [Doubt("stray", finding, "If it is a slip or a code for a missing result, correct it or leave it out.")]


def against(x: Floats, truth: Floats | float, name: str) -> list[str]:
    """The doubt if results are so far from their true value that the two seem to be in different units."""
    found, true = float(x.mean()), float(np.mean(truth))
    if true == 0 or abs(found - true) < max(TOO_LARGE * max(abs(true), abs(found)), 5 * float(np.std(x - truth))):
        return []
    return [Doubt("size", f"The results average {found:.4g}, but {name} is {true:.4g}.", "Are both in one unit?")]


def too_large(
    what: str, fraction: float, advice: str = "Check its unit and its decimal mark.", most: float = TOO_LARGE
) -> list[str]:
    """The doubt if an error is so large a part of the result that it is surely a slip."""
    if not abs(fraction) > most:
        return []
    return [Doubt("size", f"{what} is {100 * fraction:,.0f} % of the result, which is not plausible.", advice)]


def amounts(
    given: Mapping[str, Amount | None], at: float | None = None, *, small: Collection[str] = (), most: float = TOO_LARGE
) -> list[str]:
    """Doubts about options that are implausibly large, or for those in `small`, so small as to look like fractions."""
    found = []
    for name, amount in given.items():
        if amount is None or not (amount.is_relative or at):
            continue
        fraction = amount.at(at or 1, relative=True).size
        found += too_large(option(name), fraction, most=most)
        if name in small and amount.is_relative and 0 < fraction < TOO_SMALL:
            finding = f"{option(name)} is only {amount}."
            found.append(Doubt("size", finding, f"If {100 * amount.percent:.3g} % was meant, give it in per cent."))
    return found


def coverage_factor(k: float) -> list[str]:
    if 1 <= k <= 13:  # Student's t reaches 12.7
        return []
    return [Doubt("size", f"{option('k')} is {k:g}, but it is a coverage factor.", "Give 2 for about 95 %.")]
