"""The built-in families: normal, lognormal and gamma."""

import math
from typing import ClassVar, Self

import jax.numpy as jnp
from jax import Array

from dxunc.model.attributes import replace
from dxunc.model.distribution import Distribution
from dxunc.model.families.incomplete_gamma import gamma_tails, log_kernel
from dxunc.propagation.autodiff import Real, pause, pointwise
from dxunc.propagation.normal import normal_cdf

_LOG_ROOT_TAU = 0.5 * math.log(2 * math.pi)


def _normal_tails(z: Array) -> tuple[Array, Array]:
    left = z < 0
    small = normal_cdf(jnp.where(left, z, -z))
    return jnp.where(left, small, 1 - small), jnp.where(left, 1 - small, small)


class _BothTailsAtOnce(Distribution):
    """A family that defines `both_tails`."""

    def cdf(self, x: Array) -> Array:
        return pointwise(type(self).tails, self, x)[0]

    def sf(self, x: Array) -> Array:
        return pointwise(type(self).tails, self, x)[1]


class Normal(_BothTailsAtOnce):
    """A normal group."""

    def logpdf(self, x: Array) -> Array:
        return -0.5 * ((x - self.mean) / self.sd) ** 2 - jnp.log(self.sd) - _LOG_ROOT_TAU

    def both_tails(self, x: Array) -> tuple[Array, Array]:
        return _normal_tails((x - self.mean) / self.sd)

    def at_score(self, z: Real) -> Array:
        return jnp.asarray(self.mean + self.sd * z)

    def inverse_information(self) -> tuple[Real, Real, Real]:
        return self.sd, math.sqrt(0.5), 0.0


class LogNormal(_BothTailsAtOnce):
    """A lognormal group, given by the mean and SD of the results themselves and not of their logs."""

    positive: ClassVar[bool] = True

    def _sigma(self) -> Array:
        return jnp.sqrt(jnp.log1p((self.sd / self.mean) ** 2))

    def _score(self, x: Array) -> Array:
        sigma = self._sigma()
        return jnp.log(x / self.mean) / sigma + sigma / 2

    def logpdf(self, x: Array) -> Array:
        location, log_sigma = self.working()
        log_x = pause(jnp.log(x))
        return -0.5 * ((log_x - location) / self._sigma()) ** 2 - (log_sigma + _LOG_ROOT_TAU) - log_x

    def log_density(self, x: Real) -> Array:
        """As any family's, but its stand-in for an x outside is not the mean, so that two groups share one log."""
        return jnp.where(x > 0, self.logpdf(jnp.where(x > 0, x, 1.0)), -jnp.inf)

    def both_tails(self, x: Array) -> tuple[Array, Array]:
        return _normal_tails(self._score(x))

    def at_score(self, z: Real) -> Array:
        sigma = self._sigma()
        return self.mean * jnp.exp(sigma * (z - sigma / 2))

    def working(self) -> tuple[Array, Array]:
        sigma = self._sigma()
        return jnp.log(self.mean) - sigma**2 / 2, jnp.log(sigma)

    def from_working(self, location: Real, spread: Real) -> Self:
        variance = jnp.exp(2 * spread)
        mean = jnp.exp(location + variance / 2)
        return replace(self, mean=mean, sd=mean * jnp.sqrt(jnp.expm1(variance)))

    def inverse_information(self) -> tuple[Real, Real, Real]:
        return self._sigma(), math.sqrt(0.5), 0.0


class Gamma(_BothTailsAtOnce):
    """A gamma group, of shape (mean / sd)² and scale sd² / mean."""

    positive: ClassVar[bool] = True

    def _shape(self) -> Array:
        return jnp.asarray((self.mean / self.sd) ** 2)

    def logpdf(self, x: Array) -> Array:
        return log_kernel(self._shape(), jnp.asarray(x / self.mean)) - jnp.log(x)

    def both_tails(self, x: Array) -> tuple[Array, Array]:
        return gamma_tails(self._shape(), jnp.asarray(x / self.mean))

    def inverse_information(self) -> tuple[Real, Real, Real]:
        return self.sd / self.mean, 0.5 / jnp.sqrt(_shape_information(self._shape())), 0.0


def _shape_information(a: Array) -> Array:
    """a (a trigamma(a) - 1), the information on log a, summed so that nothing cancels at large a."""
    y = a + 12
    excess = (0.5 + (1 / 6 + (-1 / 30 + (1 / 42 - 1 / (30 * y**2)) / y**2) / y**2) / y) / y**2
    return a**2 * (excess + sum(1 / ((a + k) ** 2 * (a + k + 1)) for k in range(12)))


FAMILIES: dict[str, type[Distribution]] = {"normal": Normal, "lognormal": LogNormal, "gamma": Gamma}
