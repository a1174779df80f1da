"""One quantity's estimate with its uncertainty, as NumPy arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from dxunc.checks import Floats
from dxunc.model.measures import Measure
from dxunc.propagation.intervals import Fields
from dxunc.text.rounding import Rounding

if TYPE_CHECKING:
    import pandas as pd

FIELDS = Fields._fields
RELATIVE = ("relative_sampling", "relative_measurement", "relative_combined")
DERIVED = (*RELATIVE, "coverage_factor", "expanded", "relative_expanded", "clipped")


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
            return np.where(self.value == 0, np.nan, u / abs(self.value))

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
            return np.asarray(-stdtrit(self.dof, (1 - self.level) / 2))
        with np.errstate(all="ignore"):
            return np.asarray(self.expanded / self.u_combined)

    @property
    def expanded(self) -> Floats:
        """The expanded uncertainty U = coverage_factor u_combined."""
        if self.method == "montecarlo":
            return np.asarray((self.upper - self.lower) / 2)
        return np.asarray(self.coverage_factor * self.u_combined)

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

    def __repr__(self) -> str:
        if self.value.ndim:
            return f"<Estimate of {self.measure.name}, shape {self.value.shape}>"
        shown = Rounding(float(self.u_combined))
        value, lower, upper = (shown.value(float(x)) for x in (self.value, self.lower, self.upper))
        u = shown.uncertainty(float(self.u_combined))
        return f"{self.measure.name} = {value}, u = {u}, {100 * self.level:g} % interval {lower} to {upper}"
