"""What the laboratory methods share."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from dxunc import checks
from dxunc.checks import Floats
from dxunc.gum.amount import Amount
from dxunc.text import rounding

Line = tuple[str, str, Any, str]


def line(key: str, description: str, number: float | Amount, digits: int | None, unit: str = "") -> Line:
    """A line of a result's table. The key of a relative amount says that it is in per cent."""
    if isinstance(number, Amount):
        return key + "_percent" * number.is_relative, description, number.shown, number.text(digits)
    if isinstance(number, int):
        return key, description, number, f"{number:,}"
    text = rounding.significant(number, 4) if digits is None else rounding.Rounding(abs(number), digits).value(number)
    return key, description, number, text + unit


def announce(warnings: Iterable[str]) -> tuple[str, ...]:
    """Issue warnings, and return them to be kept with the result."""
    kept = tuple(warnings)
    for message in kept:
        checks.warn(message)
    return kept


def same_length(least: int, what: str, **arrays: ArrayLike) -> list[Floats]:
    """Finite 1-D arrays, all of one length."""
    checked = {name: checks.vector(name, values, least, what) for name, values in arrays.items()}
    if len({len(x) for x in checked.values()}) > 1:
        sizes = ", ".join(f"{name} has {len(x)}" for name, x in checked.items())
        raise ValueError(f"The columns must be equally long, but {sizes}.")
    return list(checked.values())


def by_group(values: ArrayLike, name: str, groups: Any) -> tuple[Floats, Floats, Floats]:
    """The mean, SD and size of each group, each of which needs two results."""
    x = checks.vector("values", values, 2, "replicates")
    labels = np.zeros(len(x)) if groups is None else np.asarray(groups, object)
    if labels.shape != x.shape or pd.isna(labels).any():
        raise ValueError(f"{name} must hold one label for each of the {len(x)} values, and none missing.")
    table = pd.Series(x).groupby(labels, sort=False).agg(["mean", "std", "count"])
    if len(single := table.index[table["count"] < 2]):
        raise ValueError(f"{name} has only one result at {checks.listing(single)}. An SD needs at least 2 replicates.")
    return table["mean"].to_numpy(), table["std"].to_numpy(), table["count"].to_numpy(float)


def check_nonzero_mean(mean: float, spread: float, remedy: str) -> None:
    if abs(mean) <= 1e-12 * spread:
        raise ValueError(f"The mean of the values is 0, so they have no relative SD. {remedy}")


def sd_interval(sd: float, dof: float, level: float) -> tuple[float, float]:
    """The chi-square interval of an SD."""
    lower, upper = sd * np.sqrt(dof / special.chdtri(dof, np.array([1 - level, 1 + level]) / 2))
    return float(lower), float(upper)
