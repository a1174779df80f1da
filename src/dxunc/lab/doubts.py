"""Stops for slips of size and unit in a laboratory's options and data. Each returns the notes of those accepted."""

from collections.abc import Collection, Mapping

import numpy as np

from dxunc.checks import Floats
from dxunc.gum.amount import Amount
from dxunc.lab.data_arguments import Columns
from dxunc.reading.labels import fold
from dxunc.reading.pooling import check_units
from dxunc.text.stop import stop
from dxunc.text.wording import option

TOO_LARGE = 0.5  # of the result: no quantitative assay errs by so much
TOO_SMALL = 0.001  # and none is so precise, but 0.02 % is what a CV of 2 % looks like as a fraction
LARGEST_K = 13  # Student's t reaches 12.7


def maybe_other_unit(finding: str, advice: str = "If their units differ, convert one.") -> list[str]:
    """Stop for numbers that lie so far apart that they seem to be in different units."""
    return [stop("unit", finding, as_is="both are in one unit", advice=advice)]


def pairs(columns: Columns, expected: Floats | None = None) -> list[str]:
    """Stop if a few pairs disagree far more than the others, both in size and as a share of the result.

    The second result of a pair is held against the one `expected`, by default the first.
    """
    if mixed := check_units(columns.table, next(iter(columns.keys.values()))):
        return [*mixed]
    first, second = columns.numbers
    expected = first if expected is None else expected
    gaps = abs(expected - second)
    if len(first) < 5 or not gaps.any():
        return []
    shares = gaps / np.maximum(abs(expected) + abs(second), 1e-300)
    usual_gap, usual_share = (np.quantile(sizes[gaps > 0], 0.75, method="lower") for sizes in (gaps, shares))
    far = (gaps > 10 * usual_gap) & (shares > min(10 * usual_share, 0.8)) & (shares > 0.1)
    if not far.any():
        return []
    where = columns.table.name_rows(far)
    finding = f"The pair {first[far][0]:g} and {second[far][0]:g} disagrees far more than the others do ({where})."
    advice = "If it is a slip or a code for a missing result, correct it or leave it out."
    return [stop("stray", finding, as_is="both results were measured so", advice=advice)]


def against(x: Floats, truth: Floats | float, name: str) -> list[str]:
    """Stop if results are so far from what they should be that the two seem to be in different units."""
    measured = float(x.mean())
    true = float(np.mean(truth))
    if true == 0 or abs(measured - true) < max(TOO_LARGE * max(abs(true), abs(measured)), 5 * float(np.std(x - truth))):
        return []
    return maybe_other_unit(f"The results average {measured:.4g}, but {name} is {true:.4g}.")


def implausible(finding: str, advice: str) -> list[str]:
    """Stop for a number that is surely a slip."""
    return [stop("size", finding, as_is="this size is meant", advice=advice)]


def too_large(
    what: str, fraction: float, advice: str = "Check its unit and its decimal mark.", most: float = TOO_LARGE
) -> list[str]:
    """Stop if an error is so large a part of the result that it is surely a slip."""
    if not abs(fraction) >= most:
        return []
    return implausible(f"{what} is {100 * fraction:,.0f} % of the result, which is not plausible.", advice)


def amounts(
    given: Mapping[str, Amount | None], at: float | None = None, *, small: Collection[str] = (), most: float = TOO_LARGE
) -> list[str]:
    """Stop for options that are implausibly large, or for those in `small`, so small as to look like fractions."""
    notes = []
    for name, amount in given.items():
        if amount is None or not (amount.is_relative or at):
            continue
        fraction = amount.at(at or 1, relative=True).size
        notes += too_large(option(name), fraction, most=most)
        if name in small and amount.is_relative and 0 < fraction < TOO_SMALL:
            advice = f"If {100 * amount.percent:.3g} % was meant, give it in per cent."
            notes += implausible(f"{option(name)} is only {amount}.", advice)
    return notes


def coverage_factor(k: float) -> list[str]:
    if 1 <= k <= LARGEST_K:
        return []
    return implausible(f"{option('k')} is {k:g}, but it is a coverage factor.", "Give 2 for about 95 %.")


def too_coarse(finding: str) -> list[str]:
    """Stop for an SD of 0, which rounding or copying gives and no assay has."""
    advice = "If they were rounded or copied, use the results with all their digits."
    return [stop("coarse", finding, as_is="an SD of 0 is meant", advice=advice)]


def other_unit(of_results: str | None, of_other: str | None, other: str = "the study is") -> list[str]:
    """Stop if results and what they go with, such as a study, both state a unit, and those differ."""
    spellings = {fold(unit).replace("μ", "u").replace(" ", "") for unit in (of_results, of_other) if unit}
    if len(spellings) < 2:
        return []
    finding = f"The results are in {of_results}, but {other} in {of_other}."
    return [stop("unit", finding, as_is="both are one unit", advice="If they differ, convert the results.")]
