"""An outcome-based performance specification: the largest error that keeps a stated agreement."""

import math
from dataclasses import dataclass, field

from dxunc.gum.amount import Amount
from dxunc.lab.result import Entry, LabResult, estimate, listed
from dxunc.results.estimate import Estimate
from dxunc.text.table import Table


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

    def _table(self, digits: int | None) -> Table:
        named = {
            "imprecision": f"Largest {'CV' if self.relative else 'SD'}",
            "expanded": "  as an expanded uncertainty, k = 2",
            "negative_bias": "Largest negative bias",
            "positive_bias": "Largest positive bias",
        }
        entries = []
        for name, words in named.items():
            size = getattr(self, name) or Amount(math.nan, self.relative)
            form = "none" if math.isnan(size.size) else "no limit" if math.isinf(size.size) else "{}"
            entries.append(Entry(f"permissible_{name}", words, size, form))
        return listed(
            f"Errors that keep {100 * self.agreement:g} % of results in their class", entries, digits, self.caption
        )

    def _quantities(self) -> list[Estimate]:
        """The results in hand are taken as true, so a specification has no uncertainty."""
        return [estimate(key, size) for key, (size,) in self._table(None).data.items()]
