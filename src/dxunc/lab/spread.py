"""The spread of replicates: their SD, its interval, and the check that a relative SD exists."""

import numpy as np
from scipy import special

from dxunc import checks
from dxunc.checks import Floats
from dxunc.lab.data_arguments import Columns
from dxunc.text.wording import option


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
