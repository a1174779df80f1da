"""The interval of an SD, and the check that a relative SD exists."""

import numpy as np
from scipy import special

from dxunc.text.wording import option


def absolute_option() -> str:
    return option("relative", False, flag="--absolute")


def check_nonzero_mean(mean: float, spread: float, remedy: str) -> None:
    if abs(mean) <= 1e-12 * spread:
        raise ValueError(f"The mean of the values is 0, so they have no relative SD. {remedy}")


def sd_interval(sd: float, dof: float, level: float) -> tuple[float, float]:
    """The interval of an SD, from dof sd² / σ² being chi-square with `dof` degrees of freedom."""
    lower, upper = sd * np.sqrt(dof / special.chdtri(dof, np.array([1 - level, 1 + level]) / 2))
    return float(lower), float(upper)
