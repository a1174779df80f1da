"""Numbers that were stored in few bits, restored to the decimals that were meant: 0.699999988 is 0.7."""

import numpy as np

from dxunc.checks import Floats

_SINGLE_DIGITS = 6  # every decimal of so many digits survives single precision


def _to_digits(values: Floats, digits: int) -> Floats:
    return np.array([f"{value:.{digits}g}" for value in values.tolist()], float)


def _decimals_of_singles(values: Floats) -> Floats | None:
    """The short decimals that are the same numbers in single precision; None unless every value is one, or was."""
    decimals = _to_digits(values, _SINGLE_DIGITS)
    with np.errstate(over="ignore"):
        singles = values.astype(np.float32)
        was_single = (singles == decimals.astype(np.float32)) & (abs(values - singles) < abs(values - decimals))
    return decimals if (was_single | (values == decimals)).all() else None


def from_single(values: Floats) -> Floats | None:
    """The decimals, if the values are short ones that passed through single precision, as in an export; else None.

    A value of full precision is so near a decimal of 6 digits only a few times in a hundred, and all must be.
    """
    broken = np.isfinite(values) & (values != np.floor(values))
    first = values[broken][:200]
    if (decimals := _decimals_of_singles(first)) is None or np.array_equal(decimals, first):
        return None
    distinct, places = np.unique(values[broken], return_inverse=True)
    if (decimals := _decimals_of_singles(distinct)) is None:
        return None
    restored = values.copy()
    restored[broken] = decimals[places]
    return restored


def from_short_ibm(values: Floats, width: int) -> Floats:
    """The shortest decimals that a SAS transport file would cut to these values, in `width` bytes of 8.

    An IBM number is a fraction times a power of 16. The power takes one byte, and the fraction the rest.
    """
    distinct, places = np.unique(values, return_inverse=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        power = np.floor(np.log2(abs(distinct)) / 4) + 1
    last_bit = 16.0**power * 2.0 ** (-8 * (width - 1))
    restored = distinct.copy()
    open_ = np.flatnonzero(np.isfinite(distinct) & (distinct != np.floor(distinct)))
    for digits in range(1, 16):
        decimals = _to_digits(distinct[open_], digits)
        fits = abs(decimals - distinct[open_]) < last_bit[open_]
        restored[open_[fits]] = decimals[fits]
        open_ = open_[~fits]
    return restored[places]
