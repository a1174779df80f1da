"""A family and a measure of your own. Neither needs a derivative."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln

import dxunc as dx


class Weibull(dx.Distribution):
    """A Weibull group, given like every family by its mean and SD."""

    positive: ClassVar[bool] = True

    def _shape(self) -> jax.Array:
        """Solve for the shape that gives this CV. Autodiff follows the secant steps of the solver."""
        target = jnp.log(jnp.log1p((self.sd / self.mean) ** 2))

        def gap(log_shape: jax.Array) -> jax.Array:
            inverse = jnp.exp(-log_shape)
            return jnp.log(gammaln(1 + 2 * inverse) - 2 * gammaln(1 + inverse)) - target

        def step(_: int, t: jax.Array) -> jax.Array:
            return t - gap(t) * 1e-4 / (gap(t + 1e-4) - gap(t))

        return jnp.exp(jax.lax.fori_loop(0, 8, step, -1.086 * jnp.log(self.sd / self.mean)))

    def _log_hazard(self, x: jax.Array) -> jax.Array:
        """The log of the cumulative hazard (x / scale) ** shape."""
        shape = self._shape()
        return shape * (jnp.log(x / self.mean) + gammaln(1 + 1 / shape))

    def logpdf(self, x: jax.Array) -> jax.Array:
        log_hazard = self._log_hazard(x)
        return jnp.log(self._shape() / x) + log_hazard - jnp.exp(log_hazard)

    def cdf(self, x: jax.Array) -> jax.Array:
        return -jnp.expm1(-jnp.exp(self._log_hazard(x)))

    def sf(self, x: jax.Array) -> jax.Array:
        return jnp.exp(-jnp.exp(self._log_hazard(x)))


def net_benefit(p: dx.Rates) -> jax.Array:
    """True positives less false positives, nine of which weigh as much as one true positive."""
    return p.se * p.prevalence - p.fpr * (1 - p.prevalence) / 9


study = dx.Study(Weibull(mean=30, sd=12, n=80), dx.LogNormal(mean=12, sd=5, n=240), dx.Assay(b0=0.4, b1=0.02, n=60))

if __name__ == "__main__":
    print(dx.accuracy(study, threshold=20, measures=["Se", "Sp", net_benefit], method="calibrated"))
    print(dx.design.best_threshold(study, net_benefit))
