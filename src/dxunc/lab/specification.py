"""An outcome-based performance specification: the largest error that keeps a stated agreement."""

import math
from dataclasses import dataclass, field

from dxunc.gum.amount import Amount
from dxunc.lab.result import LabResult, Line, estimate, keyed, line
from dxunc.results.estimate import Estimate
from dxunc.text.table import Table, quantities


@dataclass(frozen=True, repr=False)
class Specification(LabResult):
    """The largest errors that keep `agreement`. Give it to `top_down` as its `limit`.

    `imprecision` is a standard uncertainty, with the stated bias held. The two biases hold the stated
    assay. Each is None if the held error alone is too large, and infinite if no size is too large. `basis` is
    the `Misclassification` that it was worked out from.
    """

    question = "lab specification"

    agreement: float
    imprecision: Amount | None
    negative_bias: Amount | None
    positive_bias: Amount | None
    relative: bool
    caption: tuple[str, ...]
    basis: LabResult | None = field(default=None, compare=False)

    @property
    def bias(self) -> Amount | None:
        """The size of bias that is permissible in either direction."""
        if self.negative_bias is None or self.positive_bias is None:
            return None
        return Amount(min(-self.negative_bias.size, self.positive_bias.size), self.relative)

    @property
    def expanded(self) -> Amount | None:
        """Twice the imprecision: the permissible expanded uncertainty at k = 2."""
        return None if self.imprecision is None else 2 * self.imprecision

    def _quantities(self) -> list[Estimate]:
        """The results in hand are taken as true, so a specification has no uncertainty."""
        amounts = {name: getattr(self, name) for name in ("imprecision", "expanded", "negative_bias", "positive_bias")}
        sizes = {name: amount or Amount(math.nan, self.relative) for name, amount in amounts.items()}
        return [estimate(keyed(f"permissible_{name}", size), size.shown) for name, size in sizes.items()]

    def _line(self, key: str, words: str, amount: Amount | None, digits: int | None) -> Line:
        key, words, number, text = line(f"permissible_{key}", words, amount or Amount(math.nan, self.relative), digits)
        return key, words, number, "none" if amount is None else "no limit" if math.isinf(amount.size) else text

    def _table(self, digits: int | None) -> Table:
        lines = [
            self._line("imprecision", f"Largest {'CV' if self.relative else 'SD'}", self.imprecision, digits),
            self._line("expanded", "  as an expanded uncertainty, k = 2", self.expanded, digits),
            self._line("negative_bias", "Largest negative bias", self.negative_bias, digits),
            self._line("positive_bias", "Largest positive bias", self.positive_bias, digits),
        ]
        return quantities(f"Errors that keep {100 * self.agreement:g} % of results in their class", lines, self.caption)
