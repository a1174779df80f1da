"""What the laboratory methods share."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy import special

from dxunc import checks
from dxunc.checks import Floats
from dxunc.gum.amount import Amount
from dxunc.lab.data_arguments import Columns
from dxunc.text import rounding
from dxunc.text.wording import option

Line = tuple[str, str, float | None, str]


def line(key: str, description: str, number: float | Amount, digits: int | None, unit: str = "") -> Line:
    """A line of a result's table. The key of a relative amount says that it is in per cent."""
    if isinstance(number, Amount):
        return key + "_percent" * number.is_relative, description, number.shown, number.text(digits)
    if isinstance(number, int):
        return key, description, number, f"{number:,}"
    text = rounding.significant(number, 4) if digits is None else rounding.Rounding(abs(number), digits).value(number)
    return key, description, number, text + unit


def announce(warnings: Iterable[str], columns: Columns | None = None) -> tuple[str, ...]:
    """Issue warnings, and return them to be kept with the result, after those of reading its columns."""
    kept = tuple(warnings)
    for message in kept:
        checks.warn(message)
    return (*(columns.table.warnings if columns else ()), *kept)


def summaries(columns: Columns, name: str) -> tuple[Floats, Floats, Floats]:
    """The mean, SD and size of the results of each label in a column. Each needs two results."""
    groups = {label: columns.numbers[0][rows] for label, rows in columns.groups(name).items()}
    if single := [label for label, own in groups.items() if len(own) < 2]:
        raise ValueError(f"{name} has only one result at {checks.listing(single)}. An SD needs at least 2 replicates.")
    means, sds, counts = np.transpose([(own.mean(), sd_of(own), len(own)) for own in groups.values()])
    return means, sds, counts


def sd_of(x: Floats) -> float:
    """The SD, which for equal results is exactly 0."""
    return float(x.std(ddof=1) * (x.min() < x.max()))


def absolute_option() -> str:
    return option("relative", False, flag="--absolute")


def check_nonzero_mean(mean: float, spread: float, remedy: str) -> None:
    if abs(mean) <= 1e-12 * spread:
        raise ValueError(f"The mean of the values is 0, so they have no relative SD. {remedy}")


def sd_interval(sd: float, dof: float, level: float) -> tuple[float, float]:
    """The chi-square interval of an SD."""
    lower, upper = sd * np.sqrt(dof / special.chdtri(dof, np.array([1 - level, 1 + level]) / 2))
    return float(lower), float(upper)
