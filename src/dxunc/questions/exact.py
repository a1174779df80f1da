"""`method="exact"` for two thresholds or two tests: Clopper and Pearson's limits for the plain proportions."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from dxunc import checks
from dxunc.checks import Floats
from dxunc.engine.arguments import RULES, SIDES, OfPart, Pair
from dxunc.grid.axes import Grid
from dxunc.model.arguments import Rates
from dxunc.model.measures import BUILT_IN, Measure, Provided
from dxunc.results.estimate import Estimate
from dxunc.results.exact import CELLS, check_counts, clopper_pearson
from dxunc.text.wording import option

OutOf = Callable[[Pair], Any]
"""A plain proportion's denominator, as a share of all patients."""

RATES = [
    Provided(OfPart(rate, part), f"{name}_{part}")
    for part in (*SIDES, *RULES)
    for name, rate in {"se": lambda p: p.se, "fpr": lambda p: p.fpr}.items()
]
"""The measures from which all counts follow."""


def out_of_part(measure: Measure) -> OutOf | None:
    """The denominator of an accuracy measure of one of the pair's parts, if that measure is a plain proportion."""
    function = measure.function
    for name, (successes, failures) in CELLS.items():
        if isinstance(function, OfPart) and function.function is BUILT_IN["accuracy"][name].function:
            cells = [*successes, *failures]
            return OfPart(lambda p, cells=cells: sum(getattr(p, cell) for cell in cells), function.part)
    return None


def check(grids: Sequence[Grid], others: Sequence[str]) -> None:
    """Refuse counts that are not binomial, and the `others`: measures that are no plain proportions."""
    for grid in grids:
        check_counts(grid)
    if others:
        raise ValueError(
            f"{option('method', 'exact')} is for plain proportions of counted patients, at their own prevalence. "
            f"Leave out {checks.listing(others)}, or the method."
        )


class CountedPair(NamedTuple):
    """The sample as a pair at its own prevalence, and its number of patients."""

    pair: Pair
    patients: Floats

    @classmethod
    def of(cls, rates: Floats, diseased: Any, nondiseased: Any) -> Self:
        """From the values of `RATES`, and the groups' sizes."""
        patients = np.add(diseased, nondiseased)
        positives = zip(rates[::2], rates[1::2], strict=True)
        first, second, both, either = (
            Rates.of((se, 1 - se), (fpr, 1 - fpr), diseased / patients) for se, fpr in positives
        )
        return cls(Pair(first, second, both, either), patients)

    def with_limits(self, estimate: Estimate, out_of: OutOf, fields: Sequence[str]) -> Estimate:
        """A plain proportion's estimate with the exact limits in place of its own."""
        with jax.enable_x64(True):
            trials = self.patients * np.asarray(out_of(self.pair))
        value = estimate.computed["value"]
        successes, failures = (np.round(trials * share, 6) for share in (value, 1 - value))
        lower, upper = np.where(np.isnan(value), np.nan, clopper_pearson(successes, failures, estimate.level))
        arrays = {**estimate.computed, "lower": lower, "upper": upper}
        return Estimate.of(arrays, estimate.measure, estimate.level, "exact", estimate.shape, estimate.budget, fields)
