"""Wilson's score formula, for NumPy's arrays and for JAX's. This module does not import JAX."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dxunc.checks import Floats


def namespace(*arrays: Any) -> Any:
    """`jax.numpy` if any of these numbers is a JAX array, and else `numpy`."""
    spaces = (array.__array_namespace__() for array in arrays if hasattr(array, "__array_namespace__"))
    return next((space for space in spaces if space is not np), np)


def wilson(rate: Any, weight: Any, score: Any) -> tuple[Any, Any]:
    """The true rate from which a counted `rate` would lie `score` standard errors away, and 1 less that.

    With `weight` = 1 / n for n trials, it solves (p - rate)² = score² p (1 - p) / n for p (Wilson, JASA 22, 1927).
    The scores -1.96 and 1.96 give the 95 % limits.
    """
    xp = namespace(rate, weight, score)
    score = xp.where(rate == xp.where(score < 0, 0, 1), 0, score)  # a rate of 0 cannot fall, nor 1 rise
    square = score * score * weight
    variance = (rate * (1 - rate) + square / 4) * weight
    reach = xp.where(variance == 0, 0, score) * xp.sqrt(xp.where(variance == 0, 1, variance))  # no NaN gradient at 0
    inverse = 1 / (1 + square)
    return (rate + square / 2 + reach) * inverse, (1 - rate + square / 2 - reach) * inverse


def wilson_limit(rate: ArrayLike, n: ArrayLike, score: ArrayLike) -> Floats:
    """The same in NumPy, for a rate that was counted among n."""
    return np.asarray(wilson(np.clip(rate, 0, 1), 1 / np.asarray(n, float), np.asarray(score, float))[0])
