"""The spread of replicates: their SD, its interval, and the check that a relative SD exists."""

from collections.abc import Mapping

import numpy as np
from scipy import special

from dxunc import checks
from dxunc.checks import Floats
from dxunc.text.wording import option


def summaries(groups: Mapping[str | None, Floats], name: str) -> tuple[Floats, Floats, Floats]:
    """The mean, SD and size of the results of each label of the argument `name`. Each needs two results."""
    if single := [label for label, results in groups.items() if len(results) < 2]:
        raise ValueError(f"{name} has only one result at {checks.listing(single)}. An SD needs at least 2 replicates.")
    means, sds, counts = np.transpose([(results.mean(), sd_of(results), len(results)) for results in groups.values()])
    return means, sds, counts


def sd_of(x: Floats) -> float:
    """The SD, which for equal results is exactly 0."""
    return float(x.std(ddof=1)) if x.min() < x.max() else 0.0


def absolute_option() -> str:
    return option("relative", False, flag="--absolute")


def check_nonzero_mean(mean: float, spread: float, remedy: str) -> None:
    if abs(mean) <= 1e-12 * spread:
        raise ValueError(f"The mean of the values is 0, so they have no relative SD. {remedy}")


def sd_interval(sd: float, dof: float, level: float) -> tuple[float, float]:
    """The interval of an SD, from dof sd² / σ² being chi-square with `dof` degrees of freedom."""
    lower, upper = sd * np.sqrt(dof / special.chdtri(dof, np.array([1 - level, 1 + level]) / 2))
    return float(lower), float(upper)
