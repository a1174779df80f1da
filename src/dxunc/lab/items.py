"""A row of a bottom-up budget, and the standard uncertainty that it states."""

import math
from typing import NamedTuple

from dxunc import checks
from dxunc.gum.inputs import DIVISORS, Input, distribution_of


class Item(NamedTuple):
    """One row of a budget.

    `uncertainty` is in the input's own unit: a half-width for a rectangular, triangular or arcsine
    distribution; for a normal one a standard uncertainty, or an expanded one with its `k`. A `divisor`
    turns it into a standard uncertainty, in place of the distribution's own or of `k`. The result
    changes by `coefficient` for every `per` units of the input.
    """

    input: str
    uncertainty: float
    distribution: str = "normal"
    coefficient: float = 1.0
    per: float = 1.0
    k: float = 1.0
    dof: float | None = None
    divisor: float | None = None

    def _divisor(self) -> float:
        shape, k = distribution_of(self.distribution), checks.number("k", self.k, above=0)
        if shape != "normal" and k != 1:
            raise ValueError(f"k is {k:g}, but only a normal input has a coverage factor. Leave it empty.")
        if self.divisor is None:
            return k * DIVISORS[shape]
        if k not in (1, self.divisor):
            raise ValueError(f"k is {k:g} and divisor is {self.divisor:g}, but both mean the same. Keep one.")
        return checks.number("divisor", self.divisor, above=0)

    def standard(self) -> tuple[Input, float]:
        """The input with its standard uncertainty, and its sensitivity coefficient."""
        try:
            u = checks.number("uncertainty", self.uncertainty, least=0) / self._divisor()
            slope = checks.number("coefficient", self.coefficient) / checks.number("per", self.per, above=0)
            return Input(0.0, u, self.dof, self.distribution), slope
        except (TypeError, ValueError) as error:
            raise type(error)(f"Budget input {self.input!r}: {error}") from None

    def doubts(self) -> list[str]:
        """Whether the divisor is one that the distribution cannot have. Twice the usual one is for a full width."""
        shape, divisor = distribution_of(self.distribution), self._divisor()
        usual = DIVISORS[shape]
        if shape == "normal" and not 0.99 <= divisor <= 13:  # Student's t reaches 12.7
            return [f"Budget input {self.input!r} is divided by {divisor:g}, but a coverage factor is about 2."]
        if shape != "normal" and not any(math.isclose(divisor, own, rel_tol=0.025) for own in (usual, 2 * usual)):
            return [
                f"Budget input {self.input!r} has the divisor {divisor:.4g}, which was used, but that of a {shape} "
                f"half-width is {usual:.4g}. Check the two columns."
            ]
        return []
