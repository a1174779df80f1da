"""An uncertainty that knows whether it is relative or absolute."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from dxunc import checks
from dxunc.model.assay import U_REMEDY, Assay
from dxunc.text.rounding import significant

_SIGN = U_REMEDY + " For a negative bias put the sign in front, as in -{}(2)."


@dataclass(frozen=True, repr=False)
class Amount:
    """Made by `percent` or `absolute`. Reading it as the other kind is an error; `at` converts."""

    size: float  # a fraction if relative
    is_relative: bool
    dof: float = math.inf

    def _need(self, relative: bool) -> float:
        if self.is_relative != relative:
            raise TypeError(f"{self} is not {'relative' if relative else 'absolute'}. Convert it with .at(level).")
        return self.size

    @property
    def percent(self) -> float:
        return 100 * self._need(True)

    @property
    def fraction(self) -> float:
        return self._need(True)

    @property
    def absolute(self) -> float:
        return self._need(False)

    def at(self, level: float, relative: bool = False) -> Amount:
        """The same amount for a result of this level, as an absolute one (or as a relative one)."""
        level = abs(checks.number("level", level))
        if relative == self.is_relative:
            return self
        if level == 0:
            raise ValueError(f"{self} cannot be converted at a level of 0. Give it as an absolute amount.")
        return Amount(self.size / level if relative else self.size * level, relative, self.dof)

    def __mul__(self, factor: float) -> Amount:
        return replace(self, size=self.size * checks.number("factor", factor, least=0))

    __rmul__ = __mul__

    def __neg__(self) -> Amount:
        """A negative bias, as in `-percent(2)`. No uncertainty may be negative."""
        return replace(self, size=-self.size)

    def __truediv__(self, k: float) -> Amount:
        """An expanded uncertainty over its coverage factor."""
        return replace(self, size=self.size / checks.number("k", k, above=0))

    @property
    def assay(self) -> Assay:
        """This standard uncertainty as an assay: b1 if relative, b0 if absolute."""
        n = None if math.isinf(self.dof) else self.dof + 1
        return Assay(b1=self.size, n=n) if self.is_relative else Assay(b0=self.size, n=n)

    @property
    def shown(self) -> float:
        """The number that people quote: per cent if relative."""
        return self.percent if self.is_relative else self.size

    def text(self, digits: int | None = None) -> str:
        number = significant(self.shown, 3) if digits is None else f"{self.shown:.{digits}f}"
        return number + " %" * self.is_relative

    def __repr__(self) -> str:
        return self.text()


def check_dof(dof: float | None) -> float:
    return math.inf if dof is None or dof == math.inf else checks.number("dof", dof, least=1)


def percent(value: float, dof: float | None = None) -> Amount:
    """A relative amount, in per cent of the result."""
    return Amount(checks.number("percent", value, least=0, remedy=_SIGN.format("percent")) / 100, True, check_dof(dof))


def absolute(value: float, dof: float | None = None) -> Amount:
    """An amount in the unit of the result."""
    return Amount(checks.number("absolute", value, least=0, remedy=_SIGN.format("absolute")), False, check_dof(dof))


def check_amount(name: str, value: object, signed: bool = False) -> Amount:
    if not isinstance(value, Amount):
        raise TypeError(
            f"{name} is {checks.short_repr(value)}, which could be relative or absolute. "
            "Wrap it in dx.lab.percent(...) or dx.lab.absolute(...)."
        )
    if value.size < 0 and not signed:
        raise ValueError(f"{name} is {value}. {U_REMEDY}")
    return value
