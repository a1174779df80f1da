"""Rounding a value to match its uncertainty (JCGM 100, 7.2.6)."""

import math
from dataclasses import dataclass

from dxunc import checks

_HUGE = 1e10


def _place(number: float, significant: int) -> int:
    """The power of ten of the last digit kept. Rounding comes first: 0.0996 has the digits of 0.10."""
    return int(f"{abs(number):.{significant - 1}e}".partition("e")[2]) - significant + 1


def _at_place(number: float, place: int) -> str:
    if not math.isfinite(number):
        return "undefined" if math.isnan(number) else ("inf" if number > 0 else "-inf")
    rounded = round(number, -place) + 0.0
    if rounded == 0:
        return f"{0:.{-place}f}" if -7 <= place < 0 else "0"
    digits = _place(rounded, 15) + 15 - place
    if digits > 15:
        return f"{number:.15g}"
    if abs(rounded) >= 1e7 or (abs(rounded) < 1e-4 and place < -7):
        return f"{rounded:.{digits - 1}e}"
    return f"{rounded:.{max(-place, 0)}f}"


def significant(number: float, digits: int = 2) -> str:
    """A number to so many significant digits."""
    number = float(number)
    return _at_place(number, _place(number, digits) if math.isfinite(number) and number else 0)


def plain(number: float) -> str:
    """A setting, as its user would have typed it."""
    return f"{float(number):.6g}"


def check_digits(digits: int | None) -> int | None:
    return None if digits is None else checks.whole("digits", digits, 0, 15)


@dataclass(frozen=True)
class Rounding:
    """How one estimate is shown: `digits` decimals, or to the second significant digit of `u`.

    Decimals are not used if they would show the uncertainty as 0, or for a number too large to have any.
    """

    u: float
    digits: int | None = None

    def _last(self, number: float) -> int | None:
        uncertain = math.isfinite(self.u) and self.u > 0
        if self.digits is not None and _HUGE <= abs(number) < math.inf:
            return min(_place(self.u, 2), _place(number, 4)) if uncertain else _place(number, 4)
        if self.digits is not None and not (uncertain and round(self.u, self.digits) == 0):
            return -self.digits
        return _place(self.u, 2) if uncertain else None

    def value(self, number: float) -> str:
        """The estimate, or a limit of its interval."""
        number = float(number)
        place = self._last(number)
        if place is None:
            return f"{number:.12g}" if math.isfinite(number) else _at_place(number, 0)
        return _at_place(number, place)

    def uncertainty(self, number: float) -> str:
        """An uncertainty or a part of one. Only 0 shows as 0."""
        number = float(number)
        place = self._last(number)
        if place is None or not math.isfinite(number) or round(number, -place) == 0:
            return significant(number)
        return _at_place(number, place)


def percent(fraction: float, digits: int | None = None) -> str:
    """A relative uncertainty in per cent."""
    number = 100 * float(fraction)
    return Rounding(number, digits).uncertainty(number) + (" %" if math.isfinite(number) else "")


def degrees(dof: float) -> str:
    """Degrees of freedom."""
    return _at_place(float(dof), -1 if dof < 100 else 0)


def p_phrase(shown: str) -> str:
    """A p-value as `p_value` shows it, for a sentence: "p = 0.02" or "p < 0.0001"."""
    return f"p {shown[0]} {shown[1:].strip()}" if shown[0] == "<" else f"p = {shown}"


def p_value(p: float) -> str:
    """A p-value, with enough digits to show on which side of 0.05 or 0.01 it lies."""
    if p < 1e-4:
        return "<0.0001"
    text = significant(p)
    return significant(p, 4) if float(p) != round(p, 2) and text in ("0.050", "0.010") else text
