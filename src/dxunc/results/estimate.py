"""One quantity's estimate with its uncertainty, as NumPy arrays."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from dxunc.checks import Floats
from dxunc.model.measures import RATIO, Measure
from dxunc.propagation.intervals import Fields
from dxunc.results.fields import DERIVED, FIELDS
from dxunc.text.rounding import Rounding, degrees
from dxunc.text.wording import option

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["DERIVED", "FIELDS", "Estimate", "FieldNotAskedForError", "roundable"]


class FieldNotAskedForError(ValueError, AttributeError):
    """A field was read that `fields=` had left out."""


class Point(np.ndarray):
    """The array of a single point. It is a plain NumPy array in all but that `round` works on it."""

    def __round__(self, digits: int | None = None) -> float | Floats:
        return np.asarray(self, float).round(digits or 0) if self.ndim else round(float(self), digits)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False, /) -> Any:
        return array[()] if return_scalar else array.view(np.ndarray)

    def __repr__(self) -> str:
        return repr(self.view(np.ndarray))


def roundable(array: Floats) -> Floats:
    array = np.asarray(array)
    return array if array.ndim else array.view(Point)


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """The seven fields of one measure, each a read-only float64 array of the grid's shape.

    `fields` names those that may be read: all, unless the verb was asked for fewer. A Monte Carlo estimate also has
    `numerical_error`, the standard error of each field from the finite number of draws, and `invalid_draws`, the
    number of draws that gave no value.
    """

    computed: Mapping[str, Floats]  # on a small grid more than was asked for, which rounding and doubts make use of
    fields: tuple[str, ...]
    measure: Measure
    level: float
    method: str
    _budget: Callable[[], "pd.DataFrame"]
    numerical_error: Fields[Floats] | None = None
    invalid_draws: Floats | None = None

    def _field(self, name: str) -> Floats:
        if name not in self.fields:
            present = ", ".join(self.fields) or "no field"
            raise FieldNotAskedForError(
                f"{name} of {self.measure.name} was not asked for: this result has {present}. "
                f"Add {name!r} to {option('fields', flag='--field')}, or leave that out to get all seven."
            )
        return self.computed[name]

    @property
    def value(self) -> Floats:
        """The estimate itself."""
        return self._field("value")

    @property
    def u_sampling(self) -> Floats:
        """The standard uncertainty that comes from the sizes of the groups."""
        return self._field("u_sampling")

    @property
    def u_measurement(self) -> Floats:
        """The standard uncertainty that comes from the assay."""
        return self._field("u_measurement")

    @property
    def u_combined(self) -> Floats:
        """The standard uncertainty from both."""
        return self._field("u_combined")

    @property
    def dof(self) -> Floats:
        """The effective degrees of freedom of `u_combined`."""
        return self._field("dof")

    @property
    def lower(self) -> Floats:
        """The lower limit of the interval."""
        return self._field("lower")

    @property
    def upper(self) -> Floats:
        """The upper limit of the interval."""
        return self._field("upper")

    @property
    def shape(self) -> tuple[int, ...]:
        """The grid's shape."""
        return next(iter(self.computed.values())).shape

    def _relative(self, u: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return roundable(np.where(self.value == 0, np.nan, u / abs(self.value)))

    @property
    def relative_sampling(self) -> Floats:
        """u_sampling / |value|. Relative forms are NaN where the value is 0."""
        return self._relative(self.u_sampling)

    @property
    def relative_measurement(self) -> Floats:
        return self._relative(self.u_measurement)

    @property
    def relative_combined(self) -> Floats:
        return self._relative(self.u_combined)

    @property
    def coverage_factor(self) -> Floats:
        """The t quantile at `dof`; for Monte Carlo, the interval's half-width over u_combined."""
        from scipy.special import stdtrit

        if self.method != "montecarlo":
            return roundable(-stdtrit(self.dof, (1 - self.level) / 2))
        with np.errstate(all="ignore"):
            return roundable(self.expanded / self.u_combined)

    @property
    def expanded(self) -> Floats:
        """The expanded uncertainty U = coverage_factor u_combined."""
        if self.method == "montecarlo":
            return roundable((self.upper - self.lower) / 2)
        return roundable(self.coverage_factor * self.u_combined)

    @property
    def relative_expanded(self) -> Floats:
        return self._relative(self.expanded)

    @property
    def clipped(self) -> NDArray[np.bool_]:
        """Where the published interval was cut at a bound of the measure."""
        if self.method != "published":
            return np.zeros(self.shape, bool)
        low, high = self.measure.bounds
        return np.asarray(((self.lower == low) | (self.upper == high)) & (self.u_combined > 0))

    def budget(self) -> "pd.DataFrame":
        """The first-order budget: the axes, input, part, u, coefficient, contribution and share.

        For one point the rows are ranked by contribution. A Monte Carlo estimate gives the calibrated one.
        """
        return self._budget()

    def shown(self, name: str, index: tuple[int, ...] = (), digits: int | None = None) -> str:
        """A field at one point, rounded to match the standard uncertainty.

        Where that is 0, infinite or far too small, as a count of 0 makes it, the interval sets the digits. Where
        neither was computed, the number has about five of its own.
        """
        number = float(getattr(self, name)[index])
        if name == "dof":
            return degrees(number)
        u = self._rounding_u(index)
        if u is not None and name in ("lower", "upper") and "value" in self.computed:
            distance = abs(number - float(self.computed["value"][index]))
            u = max(u, distance / 100) if math.isfinite(distance) else u  # a far limit needs fewer digits
        rounding = Rounding(abs(number) / 1000 if u is None else u, digits)
        if name not in ("value", "lower", "upper"):
            return rounding.uncertainty(number)
        # A ratio or its limit can be far below its uncertainty, and is not 0 for that.
        return (rounding.uncertainty if self.measure.bounds == RATIO and number else rounding.value)(number)

    def _rounding_u(self, index: tuple[int, ...]) -> float | None:
        at = {name: float(array[index]) for name, array in self.computed.items()}
        if not at.keys() >= {"value", "u_combined", "lower", "upper"}:
            return at.get("u_combined")
        value, u, lower, upper = at["value"], at["u_combined"], at["lower"], at["upper"]
        reach = min((own for own in (value - lower, upper - value) if 0 < own < math.inf), default=0.0)
        if math.isinf(value):
            reach = min((abs(own) for own in (lower, upper) if math.isfinite(own)), default=0.0)
        if 0 < u < math.inf and u >= reach / 20:
            return u
        return (upper - lower) / 4 if math.isfinite(upper - lower) else reach / 2

    def __repr__(self) -> str:
        if self.shape:
            return f"<Estimate of {self.measure.name}, shape {self.shape}>"
        if self.fields != FIELDS:
            return f"{self.measure.name}: {', '.join(f'{name} = {self.shown(name)}' for name in self.fields)}"
        value, u, lower, upper = map(self.shown, ("value", "u_combined", "lower", "upper"))
        return f"{self.measure.name} = {value}, u = {u}, {100 * self.level:g} % interval {lower} to {upper}"
