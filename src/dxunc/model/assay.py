"""The assay's measurement uncertainty."""

import math

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from dxunc import checks
from dxunc.checks import Floats
from dxunc.model.attributes import PlainModule, checked
from dxunc.propagation.autodiff import Real, hypot

FORMS = ("quadrature", "linear")
READINGS = ("parameters", "value", "each")
CALIBRATION_AXES = ("u_cal_percent", "u_cal_absolute")
ASSAY_SIZES = ("u_m", "b0", "b1", *CALIBRATION_AXES)
U_REMEDY = "An uncertainty cannot be negative; give 0 for none."


def imprecision_at(x: Floats | float, b0: Floats | float, b1: Floats | float, form: str) -> Floats:
    """`Assay.u` in NumPy, which compiles nothing. The arguments broadcast together."""
    return np.add(b0, b1 * np.abs(x)) if form == "linear" else np.hypot(b0, b1 * x)


class Assay(PlainModule):
    """Standard measurement uncertainty u_m as a function of the result x.

    `form="quadrature"` is sqrt(b0² + b1² x²) and `"linear"` is b0 + b1 |x|: b0 is in the measurand's
    unit and b1 is the CV as a fraction (0.011 for 1.1 %). `n` is the number of control results behind
    them; None means that u_m is known exactly.

    `acts_on="each"` takes u_m for imprecision: each result's own error, which is already in the study's results.
    `"value"` takes it for one error that all results share, and `"parameters"` puts it on each group's mean and SD,
    as published. If it is not named it is "each", and "parameters" under `method="published"`.

    `u_cal_percent` and `u_cal_absolute` are the standard uncertainty of the calibration, which all results share. If
    both are given they add in quadrature.
    """

    b0: float = eqx.field(default=0.0, converter=checked("b0", least=0, remedy=U_REMEDY))
    b1: float = eqx.field(default=0.0, converter=checked("b1", least=0, remedy=U_REMEDY))
    n: float | None = eqx.field(
        default=None,
        converter=checked(
            "assay n", optional=True, least=2, remedy="Give the number of control results, or leave it out."
        ),
    )
    form: str = eqx.field(default="quadrature", static=True)
    acts_on: str | None = eqx.field(default=None, static=True)
    u_cal_percent: float = eqx.field(default=0.0, converter=checked("u_cal_percent", least=0, remedy=U_REMEDY))
    u_cal_absolute: float = eqx.field(default=0.0, converter=checked("u_cal_absolute", least=0, remedy=U_REMEDY))

    def __check_init__(self) -> None:
        checks.choice("form", self.form, FORMS)
        if self.acts_on is not None:
            checks.choice("acts_on", self.acts_on, READINGS)

    @property
    def dof(self) -> float:
        """The degrees of freedom of u_m."""
        return math.inf if self.n is None else self.n - 1

    def u(self, x: Real) -> Array:
        """u_m at the result x, in the precision that JAX is set to."""
        if self.form == "linear":
            return self.b0 + self.b1 * jnp.abs(x)
        return hypot(self.b0, self.b1 * x)

    def u_cal(self, x: Real) -> Array:
        """The calibration's standard uncertainty at the result x."""
        return hypot(self.u_cal_absolute, self.u_cal_percent / 100 * x)
