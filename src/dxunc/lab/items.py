"""A row of a bottom-up budget, and the standard uncertainty that it states."""

import math
from typing import NamedTuple

from dxunc import checks
from dxunc.gum.inputs import DIVISORS, distribution_of
from dxunc.gum.inputs import Input as Input
from dxunc.lab.doubts import LARGEST_K
from dxunc.text.stop import stop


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
        shape = distribution_of(self.distribution)
        k = checks.number("k", self.k, above=0)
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

    def check_divisor(self) -> list[str]:
        """Stop for a divisor that the distribution cannot have. Twice the usual one is for a full width."""
        shape = distribution_of(self.distribution)
        divisor = self._divisor()
        usual = DIVISORS[shape]
        if shape == "normal":
            is_possible = 0.99 <= divisor <= LARGEST_K
            expected = "a coverage factor is about 2"
        else:
            is_possible = any(math.isclose(divisor, right, rel_tol=0.025) for right in (usual, 2 * usual))
            expected = f"that of a {shape} half-width is {usual:.4g}"
        if is_possible:
            return []
        finding = f"Budget input {self.input!r} has the divisor {divisor:.4g}, but {expected}."
        return [stop("divisor", finding, as_is="the divisor is right", advice="If the distribution is, correct it.")]
