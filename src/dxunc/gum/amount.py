"""An uncertainty that knows whether it is relative or absolute."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from dxunc import checks
from dxunc.text.rounding import significant

if TYPE_CHECKING:
    from dxunc.model.assay import Assay

U_REMEDY = "An uncertainty cannot be negative; give 0 for none."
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
        return Amount(self.size * checks.number("factor", factor, least=0), self.is_relative, self.dof)

    __rmul__ = __mul__

    def __neg__(self) -> Amount:
        """A negative bias, as in `-percent(2)`. No uncertainty may be negative."""
        return Amount(-self.size, self.is_relative, self.dof)

    def __truediv__(self, k: float) -> Amount:
        """An expanded uncertainty over its coverage factor."""
        return Amount(self.size / checks.number("k", k, above=0), self.is_relative, self.dof)

    @property
    def assay(self) -> Assay:
        """This standard uncertainty as each result's own error: b1 if relative, b0 if absolute."""
        n = None if math.isinf(self.dof) else self.dof + 1
        return make_assay(b1=self.size, n=n) if self.is_relative else make_assay(b0=self.size, n=n)

    @property
    def shown(self) -> float:
        """The number that people quote: per cent if relative."""
        return self.percent if self.is_relative else self.size

    def text(self, digits: int | None = None) -> str:
        number = significant(self.shown, 3) if digits is None else f"{self.shown:.{digits}f}"
        return f"{number} %" if self.is_relative else number

    def __repr__(self) -> str:
        return self.text()


def make_assay(**fields: Any) -> Assay:
    """An imprecision as a `dx.Assay`. It is imported late: it needs JAX, and the statistics do not."""
    from dxunc.model.assay import Assay

    return Assay(acts_on="each", **fields)


def two_errors(imprecision: Assay, *shared: Amount | None) -> Assay:
    """An assay whose `imprecision` is each result's own error, while all results share the other amounts."""
    given = [check_amount("u_cal", amount) for amount in shared if amount is not None]
    relative, constant = (
        math.hypot(*(amount.shown for amount in given if amount.is_relative == kind)) for kind in (True, False)
    )
    return replace(imprecision, u_cal_percent=relative, u_cal_absolute=constant)


def root_sum(amounts: Sequence[Amount]) -> Amount:
    """Independent amounts of one kind in quadrature, with Welch-Satterthwaite's degrees of freedom."""
    size = math.hypot(*(amount.size for amount in amounts))
    inverse = sum((amount.size / size) ** 4 / amount.dof for amount in amounts) if size else 0
    return Amount(size, amounts[0].is_relative, 1 / inverse if inverse else math.inf)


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
