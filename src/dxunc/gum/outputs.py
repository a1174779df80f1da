"""What `dx.propagate` returns."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from dxunc import checks
from dxunc.gum.amount import Amount
from dxunc.model.assay import Assay
from dxunc.propagation.intervals import Fields
from dxunc.text import rounding
from dxunc.text.table import Table, Tabular, by_column

if TYPE_CHECKING:
    import pandas as pd


class Component(NamedTuple):
    """A row of a budget. `zero_slope` marks an input that moves the output although its coefficient is about 0."""

    input: str
    value: float
    u: float
    dof: float
    coefficient: float
    contribution: float
    share: float
    zero_slope: bool


class Validation(NamedTuple):
    """JCGM 101, section 8: do the first-order limits lie within the tolerance of the Monte Carlo ones?"""

    passed: bool
    tolerance: float
    d_lower: float
    d_upper: float


@dataclass(frozen=True, repr=False)
class Output(Tabular):
    """One output. Under Monte Carlo `value` is the draws' mean, and the last four fields are set.

    If the draws have no finite variance, `u_combined` is NaN and `value` is their median.
    """

    name: str
    value: float
    u_combined: float
    dof: float
    lower: float
    upper: float
    level: float
    components: tuple[Component, ...]
    warnings: tuple[str, ...] = ()
    first_order: Output | None = None
    validation: Validation | None = None
    numerical_error: Fields | None = None
    invalid_draws: int = 0

    @property
    def u(self) -> float:
        """`u_combined`, for short."""
        return self.u_combined

    @property
    def expanded(self) -> float:
        return (self.upper - self.lower) / 2 if self.first_order else self.coverage_factor * self.u

    @property
    def coverage_factor(self) -> float:
        from scipy.special import stdtrit

        if self.first_order and self.u != 0:
            return self.expanded / self.u
        return float(stdtrit(self.dof, (1 + self.level) / 2))

    @property
    def relative_combined(self) -> float:
        return self.u / abs(self.value) if self.value else math.nan

    @property
    def assay(self) -> Assay:
        """This uncertainty as a constant u_m."""
        if math.isnan(self.u):
            raise ValueError(f"{self.name} has no standard uncertainty to make an assay of. {' '.join(self.warnings)}")
        return Amount(self.u, False, self.dof).assay

    def budget(self) -> pd.DataFrame:
        """The first-order budget, ranked by contribution."""
        return self.to_frame()

    def summary(self, digits: int | None = None) -> str:
        # Extreme draws can make u far larger than the interval, whose digits must still show.
        half = (self.upper - self.lower) / 2
        shown = rounding.Rounding(half / 2 if self.first_order and half > 0 and not self.u <= half else self.u, digits)
        u = "u does not exist" if math.isnan(self.u) and math.isfinite(half) else f"u = {shown.uncertainty(self.u)}"
        how = "Monte Carlo" if self.first_order else f"dof {rounding.degrees(self.dof)}"
        return (
            f"{self.name} = {shown.value(self.value)}, {u}, {how}, "
            f"{100 * self.level:g} % interval {shown.value(self.lower)} to {shown.value(self.upper)}"
        )

    def table(self, digits: int | None = None) -> Table:
        rows = [
            [c.input, rounding.Rounding(c.u).value(c.value), rounding.significant(c.u, 3), rounding.degrees(c.dof),
             rounding.significant(c.coefficient, 4), rounding.significant(c.contribution, 3),
             f"{100 * c.share:.1f} %", "yes" * c.zero_slope]
            for c in self.components
        ]  # fmt: skip
        caption = []
        if (check := self.validation) is not None:
            caption.append(
                f"The first-order interval {'passes' if check.passed else 'fails'} the check of JCGM 101: its limits "
                f"are {check.d_lower:.2g} and {check.d_upper:.2g} off, at a tolerance of {check.tolerance:.1g}."
            )
        data = by_column(Component._fields, self.components)
        return Table(self.summary(digits), Component._fields, rows, caption, self.warnings, data=data)


@dataclass(frozen=True, repr=False, eq=False)
class Outputs(Mapping[str | int, Output]):
    """Several outputs, by name or position, and their first-order correlation matrix."""

    outputs: Mapping[str | int, Output]
    correlation: checks.Floats

    def __getitem__(self, name: str | int) -> Output:
        if name not in self.outputs:
            raise KeyError(checks.unknown("output", name, map(str, self.outputs)))
        return self.outputs[name]

    def __iter__(self) -> Iterator[str | int]:
        return iter(self.outputs)

    def __len__(self) -> int:
        return len(self.outputs)

    def __repr__(self) -> str:
        return "\n".join(output.summary() for output in self.values())
