"""The base class of a family of distributions, and all that follows from its density and tails."""

import abc
import dataclasses
from typing import ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dxunc import checks
from dxunc.model.attributes import checked, is_traced, replace
from dxunc.propagation import variates
from dxunc.propagation.autodiff import Real, linearise, pointwise
from dxunc.propagation.bisection import bisect
from dxunc.propagation.normal import normal_cdf

SIZE_REMEDY = "An SD cannot be estimated from fewer results."


class FitErrors(eqx.Module):
    """The standard errors of a fit that did not see a complete sample, such as a censored one.

    `location` and `spread` are multiples of the standard errors that a complete sample of the same
    size would give in the family's working coordinates. `correlation` is that of the two estimates.
    """

    location: float = eqx.field(converter=checked("errors.location", above=0))
    spread: float = eqx.field(converter=checked("errors.spread", above=0))
    correlation: float = eqx.field(converter=checked("errors.correlation", above=-1, below=1))


class Pivot(NamedTuple):
    """A group's estimates in working coordinates, their standard errors, and their correlation."""

    location: Real
    spread: Real
    u_location: Real
    u_spread: Real
    correlation: Real

    @property
    def dof(self) -> Real:
        """Those of the chi-square that has the spread's error."""
        return 1 / (2 * self.u_spread**2)

    def location_error(self, ratio: Array, log_ratio: Array, score: Array) -> Array:
        """In standard errors, at a normal score, given that the true spread is `ratio` times the estimate.

        It is rho log(ratio) / u_spread + sqrt(1 - rho²) ratio score: the part that goes with the spread's own
        standardised error, by their correlation rho, and an independent part that grows with the true spread.
        """
        return log_ratio * (self.correlation / self.u_spread) + jnp.sqrt(1 - self.correlation**2) * ratio * score


def _check_own_field(family: str, field: dataclasses.Field[object], value: object) -> None:
    """Refuse a field of a user's family that a grid would take for one of its axes, or could not compute on."""
    for leaf in jax.tree.leaves(value):
        if eqx.is_array(leaf) and leaf.ndim:
            remedy = "Give a tuple of numbers, and call jnp.array on it in the methods; or make it a class attribute."
            raise TypeError(f"The field {field.name} of {family} is an array of shape {leaf.shape}. {remedy}")
        if not (eqx.is_array_like(leaf) or field.metadata.get("static")):
            remedy = f"Declare it as {field.name} = equinox.field(static=True)."
            raise TypeError(f"The field {field.name} of {family} is {checks.short_repr(leaf)}, not a number. {remedy}")


class Distribution(eqx.Module):
    """One group's results: a family, given by its arithmetic mean and SD, and the sample size.

    A subclass writes `logpdf`, `cdf` and `sf` for a scalar x in `jax.numpy`, as functions of
    `self.mean` and `self.sd`. It sets `positive = True` if it lives on x > 0, and is then called
    only there.
    """

    mean: float = eqx.field(converter=checked("mean"))
    sd: float = eqx.field(converter=checked("sd", above=0, remedy="Give the group's standard deviation."))
    n: float = eqx.field(converter=checked("n", least=2, remedy=SIZE_REMEDY))
    errors: FitErrors | None = eqx.field(default=None, kw_only=True)

    positive: ClassVar[bool] = False

    def __check_init__(self) -> None:
        if not is_traced(self.mean):
            self.check_mean("mean", self.mean)
        for field in dataclasses.fields(self)[len(dataclasses.fields(Distribution)) :]:
            _check_own_field(type(self).__name__, field, getattr(self, field.name))

    @classmethod
    def family(cls) -> str:
        """The family's name, as tables and study files spell it."""
        return cls.__name__.lower()

    @classmethod
    def check_mean(cls, name: str, value: Real) -> None:
        """Refuse a mean that the family cannot have."""
        if cls.positive:
            remedy = f"A {cls.family()} group has only positive results; use a normal one otherwise."
            checks.in_range(name, value, above=0, remedy=remedy)

    @abc.abstractmethod
    def logpdf(self, x: Array) -> Array:
        """The log of the density."""

    @abc.abstractmethod
    def cdf(self, x: Array) -> Array:
        """P(X <= x)."""

    @abc.abstractmethod
    def sf(self, x: Array) -> Array:
        """P(X > x), computed directly: 1 - cdf loses a small tail."""

    def both_tails(self, x: Array) -> tuple[Array, Array]:
        """`cdf` and `sf`. A family may override this to share work between them."""
        return self.cdf(x), self.sf(x)

    def tails(self, x: Real) -> tuple[Array, Array]:
        """`both_tails` at any real x."""
        if not self.positive:
            return self.both_tails(jnp.asarray(x))
        inside = x > 0
        lower, upper = self.both_tails(jnp.where(inside, x, self.mean))
        return jnp.where(inside, lower, 0), jnp.where(inside, upper, 1)

    def log_density(self, x: Real) -> Array:
        """`logpdf` at any real x."""
        if not self.positive:
            return self.logpdf(jnp.asarray(x))
        return jnp.where(x > 0, self.logpdf(jnp.where(x > 0, x, self.mean)), -jnp.inf)

    def at_score(self, z: Real) -> Array:
        """The quantile at the normal score z, by bisection on the smaller tail. It has no derivative."""
        fixed = jax.lax.stop_gradient(self)
        tail = normal_cdf(-jnp.abs(z))

        def place(t: Array) -> Array:
            if self.positive:
                return fixed.mean * jnp.exp(jnp.sinh(t))
            return fixed.mean + fixed.sd * jnp.sinh(5 * t)

        def is_short(t: Array) -> Array:
            lower, upper = fixed.tails(place(t))
            return jnp.where(z < 0, lower < tail, upper > tail)

        zero = jnp.zeros_like(tail * fixed.mean)
        return place(bisect(is_short, zero - 7.1, zero + 4.5, 60)[1])

    def working(self) -> tuple[Array, Array]:
        """Coordinates in which estimates are close to normal: a location, and the log of a spread."""
        if self.positive:
            return jnp.log(self.mean), jnp.log(self.sd / self.mean)
        return jnp.asarray(self.mean), jnp.log(self.sd)

    def from_working(self, location: Real, spread: Real) -> Self:
        """The inverse of `working`."""
        if self.positive:
            return replace(self, mean=jnp.exp(location), sd=jnp.exp(location + spread))
        return replace(self, mean=location, sd=jnp.exp(spread))

    def inverse_information(self) -> tuple[Real, Real, Real]:
        """The inverse Fisher information of one result in working coordinates: two SDs and a correlation.

        The expectation of the squared score is taken by Gauss-Hermite quadrature over quantiles.
        """
        scores, weights = np.polynomial.hermite_e.hermegauss(32)
        kept = abs(scores) < 7
        weights = weights[kept] / weights[kept].sum()
        x = jax.vmap(self.at_score)(jnp.asarray(scores[kept]))

        def log_densities(location: Array, spread: Array) -> Array:
            return jax.vmap(self.from_working(location, spread).log_density)(x)

        _, score = linearise(log_densities, dict(zip(("location", "spread"), self.working(), strict=True)))
        a, b = score["location"], score["spread"]
        aa, ab, bb = (jnp.sum(weights * product) for product in (a * a, a * b, b * b))
        determinant = aa * bb - ab * ab
        return jnp.sqrt(bb / determinant), jnp.sqrt(aa / determinant), -ab / jnp.sqrt(aa * bb)

    def standard_errors(self) -> tuple[Real, Real, Real]:
        """Standard errors of the working coordinates (n - 1 for the spread), and their correlation."""
        location, spread, correlation = pointwise(type(self).inverse_information, self.shape_only())
        if self.errors is not None:
            location, spread = location * self.errors.location, spread * self.errors.spread
            correlation = self.errors.correlation
        return location / jnp.sqrt(self.n), spread / jnp.sqrt(self.n - 1), correlation

    def shape_only(self) -> Self:
        """The distribution without its sample, so that a grid over n does not repeat work on it."""
        return replace(self, n=None, errors=None)

    def pivot(self) -> Pivot:
        """The estimates in working coordinates, with their errors."""
        location, spread = pointwise(type(self).working, self.shape_only())
        return Pivot(location, spread, *self.standard_errors())

    def moved(self, pivot: Pivot, ratio: Array, log_ratio: Array, score: Array) -> Self:
        """The group whose true spread is `ratio` times the estimate, and whose location is then at a normal score."""
        location = pivot.location + pivot.u_location * pivot.location_error(ratio, log_ratio, score)
        return pointwise(type(self).from_working, self.shape_only(), location, pivot.spread + log_ratio)

    def draw(self, key: Array, count: int) -> Self:
        """The group with `count` draws of its true mean and SD along a last axis.

        The spread comes from a chi-square, then the location given it. That is the exact pivot for
        normal and lognormal groups; for others the chi-square's dof match the spread's standard error.
        """
        first, second = jax.random.split(key)
        pivot = self.pivot()
        ratio = variates.spread_ratio(first, pivot.dof, count)
        return self.moved(pivot, ratio, jnp.log(ratio), variates.normal(second, count))
