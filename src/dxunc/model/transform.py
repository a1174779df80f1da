"""The Box-Cox transform, on whose scale a study's groups may be given."""

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from dxunc import checks
from dxunc.model.attributes import checked
from dxunc.propagation.autodiff import Real

PARAMETERS = ("diseased_mean", "diseased_sd", "nondiseased_mean", "nondiseased_sd")


def _drift(values: tuple[float, ...]) -> tuple[float, ...]:
    array = checks.in_range("drift", values)
    if array.shape != (4,):
        raise ValueError(f"drift must hold four numbers ({', '.join(PARAMETERS)}), but is {values!r}.")
    return tuple(array.tolist())


class BoxCox(eqx.Module):
    """y = ((x / scale)^power - 1) / power, which is log(x / scale) at power 0.

    The groups of a study with a transform describe y. Thresholds, results and u_m stay in the unit
    of x. A fitted power has the standard uncertainty `u_power`, and `drift` says how the fitted
    diseased mean and SD and nondiseased mean and SD change with it.
    """

    power: float = eqx.field(default=0.0, converter=checked("power"))
    scale: float = eqx.field(default=1.0, converter=checked("scale", above=0))
    u_power: float = eqx.field(default=0.0, converter=checked("u_power", least=0))
    drift: tuple[float, ...] = eqx.field(default=(0.0, 0.0, 0.0, 0.0), converter=_drift)

    def __call__(self, x: Real) -> Array:
        log = jnp.log(x / self.scale)
        t = self.power * log
        small = jnp.abs(t) < 1e-4
        safe = jnp.where(small, 1, t)
        return log * jnp.where(small, 1 + t / 2 * (1 + t / 3 * (1 + t / 4)), jnp.expm1(safe) / safe)

    def inverse(self, y: Real) -> Array:
        """x from y; NaN where no x gives that y."""
        is_log = self.power == 0
        power = jnp.where(is_log, 1, self.power)
        return self.scale * jnp.exp(jnp.where(is_log, y, jnp.log1p(power * y) / power))
