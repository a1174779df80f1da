"""What `dx.propagate` returns."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dxunc import checks
from dxunc.checks import Floats
from dxunc.gum.amount import Amount
from dxunc.model.assay import Assay
from dxunc.results.base import MOST_ROWS, BaseResult, Contents, Names
from dxunc.results.columns import estimate_columns, plain
from dxunc.results.estimate import Estimate
from dxunc.text import rounding
from dxunc.text.doubt import Doubt
from dxunc.text.table import Table, by_column

FIELDS = ("value", "u_combined", "dof", "lower", "upper")


class Component(NamedTuple):
    """A row of a budget. `zero_slope` marks an input that moves the output although its coefficient is about 0."""

    input: str
    value: Any  # a float, or an array of the output's shape
    u: Any
    dof: float
    coefficient: Any
    contribution: Any
    share: Any
    zero_slope: Any


class LazyComponents(Sequence[Component]):
    """The components of an array of points, which are worked out when they are first read or pickled."""

    def __init__(self, make: Callable[[], tuple[Component, ...]]) -> None:
        self._rows = cache(make)

    def __getitem__(self, index: Any) -> Any:
        return self._rows()[index]

    def __len__(self) -> int:
        return len(self._rows())

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (self._rows(),)


class Validation(NamedTuple):
    """JCGM 101, section 8: do the first-order limits lie within the tolerance of the Monte Carlo ones?

    `passed` is None where the draws cannot tell. `error` is the greater numerical error of the two Monte Carlo limits.
    """

    passed: bool | None
    tolerance: float
    d_lower: float
    d_upper: float
    error: float

    def text(self) -> str:
        gaps = f"its limits are {self.d_lower:.2g} and {self.d_upper:.2g} off, at a tolerance of {self.tolerance:.1g}"
        if self.passed is None:
            return (
                f"The check of JCGM 101 is not resolved for the first-order interval: {gaps}, but the draws' own error "
                f"is {self.error:.1g}. More draws may settle it."
            )
        return f"The first-order interval {'passes' if self.passed else 'fails'} the check of JCGM 101: {gaps}."


def _axes(shape: tuple[int, ...]) -> dict[str, Any]:
    """The positions along each axis of the inputs: `point`, or for several `axis_0`, `axis_1` and so on."""
    return {f"axis_{i}" if shape[1:] else "point": np.arange(length) for i, length in enumerate(shape)}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Output(Estimate):
    """The estimate of one output. All of its uncertainty counts as that of measurement.

    Under Monte Carlo `value` is the draws' mean, and `first_order`, `validation` and `draws` are set. If the draws
    have no finite variance, `u_combined` is NaN and `value` is their median.
    """

    components: Sequence[Component] = ()
    warnings: tuple[Doubt, ...] = ()
    notes: tuple[Doubt, ...] = ()
    first_order: Output | None = None
    validation: Validation | None = None
    draws: int = 0

    @property
    def name(self) -> str:
        return self.measure.name

    @property
    def assay(self) -> Assay:
        """This uncertainty as a constant u_m."""
        if self.shape:
            raise ValueError(f"{self.name} has a u for each point, and an assay needs one. Propagate a single point.")
        if math.isnan(self.u):
            raise ValueError(f"{self.name} has no standard uncertainty to make an assay of. {' '.join(self.warnings)}")
        return Amount(float(self.u), False, float(self.dof)).assay

    def budget(self) -> pd.DataFrame:
        """The first-order budget, ranked by contribution. For arrays it has each uncertain input at each point."""
        places = dict(zip(_axes(self.shape), map(np.ravel, np.indices(self.shape)), strict=True))
        points = pd.DataFrame(places, range(math.prod(self.shape)))
        lines = [
            {name: np.ravel(cell) if np.ndim(cell) else cell for name, cell in component._asdict().items()}
            for component in self.components
        ]
        return pd.concat([points.assign(**line) for line in lines] or [points[:0]], ignore_index=True)

    def summary(self, digits: int | None = None) -> str:
        """One line for a single point, and each field's extremes for an array."""
        if self.shape:
            return Propagation({self.name: self}).summary_table(digits).to_text(notes=False)
        value, u, dof, lower, upper = (float(getattr(self, field)) for field in FIELDS)
        # Extreme draws can make u far larger than the interval, whose digits must still show.
        half = (upper - lower) / 2
        shown = rounding.Rounding(half / 2 if self.first_order and half > 0 and not u <= half else u, digits)
        u_text = "u does not exist" if math.isnan(u) and math.isfinite(half) else f"u = {shown.uncertainty(u)}"
        how = "Monte Carlo" if self.first_order else f"dof {rounding.degrees(dof)}"
        return (
            f"{self.name} = {shown.value(value)}, {u_text}, {how}, "
            f"{100 * self.level:g} % interval {shown.value(lower)} to {shown.value(upper)}"
        )


@dataclass(frozen=True, repr=False, eq=False)
class Propagation(BaseResult):
    """The outputs' estimates, by name or position.

    A function that returns a number has the one output "y". Its attributes, such as `value`, `u` and `budget()`, are
    then the result's own too, with floats for a single point, and the table of a single point is its budget.
    Other functions have `correlation`, the outputs' first-order correlation matrix, on the last two axes.
    """

    outputs: Mapping[Any, Output]
    correlation: Floats | None = None

    def estimates(self) -> Mapping[Any, Output]:
        return self.outputs

    def __getitem__(self, name: str | int) -> Output:
        if name not in self.outputs:
            raise KeyError(checks.unknown("output", name, map(str, self.outputs)))
        return self.outputs[name]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "outputs" or self.correlation is not None:
            raise AttributeError(f"The result has no {name!r}. Of several outputs choose one, as in result[name].")
        attribute = getattr(self._first, name)
        return plain(attribute) if isinstance(attribute, np.ndarray) else attribute

    @property
    def _first(self) -> Output:
        return next(iter(self.outputs.values()))

    @property
    def _is_one_number(self) -> bool:
        return self.correlation is None and not self.axes

    @property
    def axes(self) -> dict[str, Any]:
        return _axes(self._first.shape)

    @property
    def notes(self) -> tuple[Doubt, ...]:
        return tuple(dict.fromkeys(note for output in self.outputs.values() for note in output.notes))

    @property
    def warnings(self) -> tuple[Doubt, ...]:
        return tuple(warning for output in self.outputs.values() for warning in output.warnings)

    def contents(self) -> Contents:
        rows = {output.name: estimate_columns(output) for output in self.outputs.values()}
        attributes = {"level": self._first.level, "method": self._first.method}
        title = f"Uncertainty of {checks.listing(rows)}, with {100 * self._first.level:g} % intervals"
        key = None if self.correlation is None else "output"
        return Contents(title, (), rows, FIELDS, FIELDS, key, attributes=attributes)

    def to_frame(self, fields: Names = None) -> pd.DataFrame:
        """A row for each output and point, or the budget of a single number."""
        return self._first.budget() if self._is_one_number and not fields else super().to_frame(fields)

    def table(self, digits: int | None = None, fields: Names = None, most: int = MOST_ROWS) -> Table:
        if fields or not self._is_one_number:
            return super().table(digits, fields, most)
        output = self._first
        rows = [
            [c.input, rounding.Rounding(c.u).value(c.value), rounding.significant(c.u, 3), rounding.degrees(c.dof),
             rounding.significant(c.coefficient, 4), rounding.significant(c.contribution, 3),
             f"{100 * c.share:.1f} %", "yes" if c.zero_slope else ""]
            for c in output.components
        ]  # fmt: skip
        caption = [] if output.validation is None else [output.validation.text()]
        data = by_column(Component._fields, output.components)
        return Table(
            output.summary(digits), Component._fields, rows, caption, self.notes, data=data, warnings=self.warnings
        )

    def __repr__(self) -> str:
        if self.axes or self.correlation is None:
            return super().__repr__()
        return "\n".join(output.summary() for output in self.outputs.values())
