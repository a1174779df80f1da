"""One quantity's estimate with its uncertainty, as NumPy arrays."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from dxunc.checks import Floats
from dxunc.model.measures import RATIO, Measure
from dxunc.propagation.intervals import Fields
from dxunc.text.rounding import Rounding

if TYPE_CHECKING:
    import pandas as pd

FIELDS = Fields._fields
RELATIVE = ("relative_sampling", "relative_measurement", "relative_combined")
DERIVED = (*RELATIVE, "coverage_factor", "expanded", "relative_expanded", "clipped")


class Point(NDArray[np.float64]):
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

    A Monte Carlo estimate also has `numerical_error`, the standard error of each field from the finite
    number of draws, and `invalid_draws`, the number of draws that gave no value.
    """

    value: Floats
    u_sampling: Floats
    u_measurement: Floats
    u_combined: Floats
    dof: Floats
    lower: Floats
    upper: Floats
    measure: Measure
    level: float
    method: str
    _budget: Callable[[], "pd.DataFrame"]
    numerical_error: Fields | None = None
    invalid_draws: Floats | None = None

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
            return np.zeros(self.value.shape, bool)
        low, high = self.measure.bounds
        return np.asarray(((self.lower == low) | (self.upper == high)) & (self.u_combined > 0))

    def budget(self) -> "pd.DataFrame":
        """The first-order budget: the axes, input, part, u, coefficient, contribution and share.

        For one point the rows are ranked by contribution. A Monte Carlo estimate gives the calibrated one.
        """
        return self._budget()

    def shown(self, name: str, index: tuple[int, ...] = (), digits: int | None = None) -> str:
        """The value, a limit or an uncertainty at one point, rounded to match the standard uncertainty.

        Where that is 0, infinite or far too small, as a count of 0 makes it, the interval sets the digits.
        """
        value, u, lower, upper = (float(own[index]) for own in (self.value, self.u_combined, self.lower, self.upper))
        reach = min((own for own in (value - lower, upper - value) if 0 < own < math.inf), default=0.0)
        if math.isinf(value):
            reach = min((abs(own) for own in (lower, upper) if math.isfinite(own)), default=0.0)
        if not (0 < u < math.inf and u >= reach / 20):
            u = (upper - lower) / 4 if math.isfinite(upper - lower) else reach / 2
        rounding = Rounding(u, digits)
        number = float(getattr(self, name)[index])
        if name not in ("value", "lower", "upper"):
            return rounding.uncertainty(number)
        # A ratio's lower limit can be far below its uncertainty, and is not 0 for that.
        return (rounding.uncertainty if self.measure.bounds == RATIO and name == "lower" else rounding.value)(number)

    def __repr__(self) -> str:
        if self.value.ndim:
            return f"<Estimate of {self.measure.name}, shape {self.value.shape}>"
        value, u, lower, upper = map(self.shown, ("value", "u_combined", "lower", "upper"))
        return f"{self.measure.name} = {value}, u = {u}, {100 * self.level:g} % interval {lower} to {upper}"
