"""Doubts about a laboratory's data: results that are not replicates of one material, and slips of size."""

import math
from collections.abc import Collection, Mapping

import numpy as np
from numpy.typing import NDArray

from dxunc import checks
from dxunc.checks import Floats
from dxunc.gum.amount import Amount
from dxunc.lab.data_arguments import Columns
from dxunc.reading.labels import name_rows
from dxunc.reading.pooling import check_replicates, check_units
from dxunc.reading.strays import among as strays_among
from dxunc.text.doubt import Doubt
from dxunc.text.wording import option, phrase

TOO_LARGE = 0.5  # of the result: no quantitative assay errs by so much
TOO_SMALL = 0.001  # and none is so precise, but 0.02 % is what a CV of 2 % looks like as a fraction
_GAP = 0.2  # in the logarithm, between the results of different materials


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


def replicates(
    columns: Columns, by: str = "", cells: NDArray[np.intp] | None = None, *, robust: bool = False
) -> list[str]:
    """Doubts about results that should be replicates within each label of `by`, or the `cells` of a nested design."""
    x, groups = columns.numbers[0], columns.groups(by)
    factors = None if cells is None else [key for name, key in columns.keys.items() if name.startswith("factor")]
    cells = np.argmax(list(groups.values()), axis=0) if cells is None else cells
    unused = by if by == "levels" and by not in columns.labels else ""
    found: list[str] = [*check_replicates(columns.table, columns.keys["values"], cells, factors=factors, levels=unused)]
    for label, rows in groups.items():
        if not found and (centres := _clusters(x[rows])):
            finding = (
                f"The results{f' of {label}' * (label is not None)} fall into separate groups, around "
                f"{checks.listing(f'{centre:.4g}' for centre in centres)}: analytes or units seem to be pooled."
            )
            how = phrase(python="of them", command=f"with {option('where')}", page="of them")
            found.append(Doubt("pooled", finding, f"Keep only one {how}."))
    if not (found or robust):
        table = columns.table
        found += [doubt for rows in groups.values() for doubt in strays_among(x[rows], table.rows[rows], table.word)]
    return found


def pairs(columns: Columns) -> list[str]:
    """The doubt if a few pairs disagree far more than the others, both in size and as a share of the result."""
    if mixed := check_units(columns.table, next(iter(columns.keys.values()))):
        return [*mixed]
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
