"""What `dx.propagate` returns."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import special

from dxunc import checks
from dxunc.checks import Floats
from dxunc.gum.amount import Amount
from dxunc.model.assay import Assay
from dxunc.propagation.intervals import Fields
from dxunc.results.base import MOST_ROWS, BaseResult, Contents, Names
from dxunc.results.columns import estimate_columns, plain
from dxunc.results.estimate import Estimate, Quantity
from dxunc.text import rounding
from dxunc.text.table import Table, by_column

if TYPE_CHECKING:
    import pandas as pd

_FIELDS = ("value", "u_combined", "dof", "lower", "upper")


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


def _contents(outputs: Sequence[Output], key: str | None) -> Contents:
    first = outputs[0]
    rows = {}
    method = "montecarlo" if first.first_order else "published"
    for output in outputs:
        arrays = {name: getattr(output, name) for name in _FIELDS} | {"u_sampling": 0.0, "u_measurement": output.u}
        rows[output.name] = estimate_columns(
            Estimate.of(arrays, Quantity(output.name), output.level, method, output.shape)
        )
    title = f"Uncertainty of {checks.listing(rows)}, with {100 * first.level:g} % intervals"
    return Contents(title, (), rows, _FIELDS, _FIELDS, key, attributes={"level": first.level, "method": method})


@dataclass(frozen=True, repr=False)
class Output(BaseResult):
    """One output. Its numbers are floats, or arrays if an input was one. A single point's table is its budget.

    Under Monte Carlo `value` is the draws' mean, and the fields from `first_order` to `draws` are set. If the
    draws have no finite variance, `u_combined` is NaN and `value` is their median.
    """

    name: str
    value: Any
    u_combined: Any
    dof: Any
    lower: Any
    upper: Any
    level: float
    components: Sequence[Component]
    warnings: tuple[str, ...] = ()
    first_order: Output | None = None
    validation: Validation | None = None
    numerical_error: Fields | None = None
    invalid_draws: int = 0
    draws: int = 0
    notes: tuple[str, ...] = ()

    @property
    def axes(self) -> dict[str, Any]:
        """The positions along each axis of the inputs: `point`, or for several `axis_0`, `axis_1` and so on."""
        shape = np.shape(self.value)
        return {f"axis_{i}" if shape[1:] else "point": np.arange(length) for i, length in enumerate(shape)}

    def contents(self) -> Contents:
        return _contents([self], None)

    @property
    def u(self) -> Any:
        """`u_combined`, for short."""
        return self.u_combined

    @property
    def expanded(self) -> Any:
        return (self.upper - self.lower) / 2 if self.first_order else self.coverage_factor * self.u

    @property
    def coverage_factor(self) -> Any:
        if self.first_order and self.u != 0:
            return self.expanded / self.u
        return plain(special.stdtrit(self.dof, (1 + self.level) / 2))

    @property
    def relative_combined(self) -> Any:
        return plain(self.u / np.where(self.value == 0, np.nan, abs(self.value)))

    @property
    def assay(self) -> Assay:
        """This uncertainty as a constant u_m."""
        if self.axes:
            raise ValueError(f"{self.name} has a u for each point, and an assay needs one. Propagate a single point.")
        if math.isnan(self.u):
            raise ValueError(f"{self.name} has no standard uncertainty to make an assay of. {' '.join(self.warnings)}")
        return Amount(self.u, False, self.dof).assay

    def budget(self) -> pd.DataFrame:
        """The first-order budget, ranked by contribution. For arrays it has each uncertain input at each point."""
        import pandas as pd

        if not self.axes:
            return self.to_frame()
        points = self.to_frame("value")[list(self.axes)]
        lines = [
            {name: np.ravel(cell) if np.ndim(cell) else cell for name, cell in c._asdict().items()}
            for c in self.components
        ]
        return pd.concat([points.assign(**line) for line in lines] or [points[:0]], ignore_index=True)

    def to_frame(self, fields: Names = None) -> pd.DataFrame:
        """A row for each point of an array, or a single point's budget."""
        return super().to_frame(fields) if self.axes or fields else self.table().to_frame()

    def summary(self, digits: int | None = None) -> str:
        if self.axes:
            return self.summary_table(digits).to_text(notes=False)
        # Extreme draws can make u far larger than the interval, whose digits must still show.
        half = (self.upper - self.lower) / 2
        shown = rounding.Rounding(half / 2 if self.first_order and half > 0 and not self.u <= half else self.u, digits)
        u = "u does not exist" if math.isnan(self.u) and math.isfinite(half) else f"u = {shown.uncertainty(self.u)}"
        how = "Monte Carlo" if self.first_order else f"dof {rounding.degrees(self.dof)}"
        return (
            f"{self.name} = {shown.value(self.value)}, {u}, {how}, "
            f"{100 * self.level:g} % interval {shown.value(self.lower)} to {shown.value(self.upper)}"
        )

    def table(self, digits: int | None = None, fields: Names = None, most: int = MOST_ROWS) -> Table:
        if self.axes or fields:
            return super().table(digits, fields, most)
        rows = [
            [c.input, rounding.Rounding(c.u).value(c.value), rounding.significant(c.u, 3), rounding.degrees(c.dof),
             rounding.significant(c.coefficient, 4), rounding.significant(c.contribution, 3),
             f"{100 * c.share:.1f} %", "yes" if c.zero_slope else ""]
            for c in self.components
        ]  # fmt: skip
        caption = [] if self.validation is None else [self.validation.text()]
        data = by_column(Component._fields, self.components)
        return Table(
            self.summary(digits), Component._fields, rows, caption, self.notes, data=data, warnings=self.warnings
        )


@dataclass(frozen=True, repr=False, eq=False)
class Outputs(BaseResult):
    """Several outputs, by name or position, and their first-order correlation matrix, on the last two axes."""

    outputs: Mapping[str | int, Output]
    correlation: Floats

    @property
    def axes(self) -> dict[str, Any]:
        return next(iter(self.outputs.values())).axes

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(note for output in self.outputs.values() for note in output.notes))

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(message for output in self.outputs.values() for message in output.warnings)

    def contents(self) -> Contents:
        return _contents(list(self.outputs.values()), "output")

    def __getitem__(self, name: str | int) -> Output:  # type: ignore[override]
        if name not in self.outputs:
            raise KeyError(checks.unknown("output", name, map(str, self.outputs)))
        return self.outputs[name]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.outputs)

    def __len__(self) -> int:
        return len(self.outputs)

    def __repr__(self) -> str:
        return super().__repr__() if self.axes else "\n".join(output.summary() for output in self.outputs.values())
