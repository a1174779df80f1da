"""Estimating one group's mean and SD under a family, from complete or censored results."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array
from scipy import special

from dxunc.checks import Floats
from dxunc.grid.fingerprint import hold_families
from dxunc.grid.kernel import Task, call
from dxunc.model.distribution import Distribution, FitErrors
from dxunc.model.families import FAMILIES, Gamma, LogNormal, Normal
from dxunc.reading.groups import Sample

Family = type[Distribution]


class Estimated(NamedTuple):
    group: Distribution
    log_likelihood: float


def _gamma_shape(gap: Any) -> Any:
    """Solve log a - digamma(a) = gap, by Newton's method from Minka's approximation."""
    a = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
    start = a
    for _ in range(5):
        b = np.minimum(a, 1e6)
        a = b - (np.log(b) - special.digamma(b) - gap) / (1 / b - special.polygamma(1, b))
        a = np.where(start > 1e5, start, a)  # there the approximation has all digits, and the step has none
    return a


def parameters(family: Family, x: Floats) -> tuple[Any, Any]:
    """Mean and SD of complete samples along the last axis: n - 1 for normal, maximum likelihood otherwise."""
    mean = x.mean(axis=-1)
    if family is LogNormal:
        logs = np.log(x)
        variance = logs.var(axis=-1)
        mean = np.exp(logs.mean(axis=-1) + variance / 2)
        return mean, mean * np.sqrt(np.expm1(variance))
    if family is Gamma:
        ratio = x / mean[..., None]
        return mean, mean / np.sqrt(_gamma_shape((ratio - 1 - np.log(ratio)).mean(axis=-1)))
    return mean, x.std(axis=-1, ddof=1)


def _user_log_likelihood(group: Distribution, location: Array, spread: Array, x: Array, side: Array) -> Array:
    moved = group.from_working(location, spread)
    density = jax.vmap(moved.log_density)(x)
    lower, upper = jax.vmap(moved.tails)(x)
    return jnp.where(side == 0, density, jnp.log(jnp.where(side < 0, lower, upper))).sum()


def _log_likelihood(family: Family, sample: Sample) -> Callable[[float, float], float]:
    """The log-likelihood in the family's working coordinates. Built-in ones pass over the data only once."""
    if family not in FAMILIES.values():
        task = Task("likelihood", _user_log_likelihood)
        group = hold_families(family(1.0, 1.0, 2))

        def user(location: float, spread: float) -> float:
            return float(call(task, group, location, spread, sample.values, sample.censored))

        return user
    x = sample.measured
    count = len(x)
    below, n_below = np.unique(sample.below, return_counts=True)
    above, n_above = np.unique(sample.above, return_counts=True)
    log_sum = 0.0 if family is Normal else np.log(x).sum()
    if family is LogNormal:
        x = np.log(x)
        below = np.log(below)
        above = np.log(above)
    centre = x.mean()
    variance = x.var()

    def normal(mean: float, log_sd: float) -> float:
        sd = np.exp(log_sd)
        of_measured = -count * (log_sd + np.log(2 * np.pi) / 2 + (variance + (centre - mean) ** 2) / (2 * sd**2))
        tails = n_below @ special.log_ndtr((below - mean) / sd) + n_above @ special.log_ndtr((mean - above) / sd)
        return float(of_measured + tails - log_sum)

    def gamma(log_mean: float, log_cv: float) -> float:
        a = np.exp(-2 * log_cv)
        rate = np.exp(-2 * log_cv - log_mean)
        of_measured = count * (a * np.log(rate) - special.gammaln(a) - rate * centre) + (a - 1) * log_sum
        lower = special.gammainc(a, rate * below)
        upper = special.gammaincc(a, rate * above)
        return float(of_measured + n_below @ np.log(lower) + n_above @ np.log(upper))

    return gamma if family is Gamma else normal


def _working(group: Distribution) -> Any:
    return group.working(), group.standard_errors()


def _moments(group: Distribution, location: Array, spread: Array) -> Any:
    moved = group.from_working(location, spread)
    return moved.mean, moved.sd, moved.standard_errors()


def _on_device(function: Callable[..., Any], *arguments: Any) -> Any:
    return jax.tree.map(float, call(Task(function, function), *arguments))


def standard_errors(group: Distribution) -> tuple[float, float, float]:
    """The group's `standard_errors` in float64."""
    return tuple(_on_device(_working, group)[1])


def _closed_form(family: Family, sample: Sample, group: Distribution) -> Estimated:
    if family is Gamma:
        at = np.log(group.mean), np.log(group.sd / group.mean)
    else:
        y = sample.values if family is Normal else np.log(sample.values)
        at = y.mean(), np.log(y.std())
    return Estimated(group, _log_likelihood(family, sample)(*at))


def estimate(family: Family, sample: Sample) -> Estimated:
    """Fit the family. A censored fit carries its observed information as `errors`."""
    n = len(sample)
    mean, sd = parameters(family, sample.values)
    start = family(mean, sd, n)
    complete = not sample.censored.any()
    if complete and family in FAMILIES.values():
        return _closed_form(family, sample, start)
    origin, errors = _on_device(_working, start)
    likelihood = _log_likelihood(family, sample)
    unit = np.array(errors[:2]) * np.sqrt(n)

    def cost(step: Floats) -> float:
        with np.errstate(all="ignore"):
            value = -likelihood(*(origin + unit * step)) / n
        return value if np.isfinite(value) else 1e300

    options = {"xatol": 1e-9, "fatol": 1e-12, "maxiter": 2000, "initial_simplex": [[0, 0], [0.3, 0], [0, 0.3]]}
    best = scipy.optimize.minimize(cost, np.zeros(2), method="Nelder-Mead", options=options)
    mean, sd, expected = _on_device(_moments, start, *(origin + unit * best.x))
    hessian = n * _hessian(lambda step: cost(best.x + step)) / np.outer(unit, unit)
    if not (best.success and np.isfinite(sd) and hessian[0, 0] > 0 and np.linalg.det(hessian) > 0):
        raise ValueError(
            f"The {family.family()} fit does not converge ({n - len(sample.measured):,} of {n:,} results are "
            "censored). Try another family, or more results within the measuring range."
        )
    covariance = np.linalg.inv(hessian)
    u = np.sqrt(np.diag(covariance))
    fit_errors = FitErrors(u[0] / expected[0], u[1] / expected[1] * np.sqrt(n / (n - 1)), covariance[0, 1] / u.prod())
    return Estimated(family(mean, sd, n, errors=None if complete else fit_errors), -n * best.fun)


def _hessian(function: Callable[[Floats], float]) -> Floats:
    """Central differences at the origin, with the step h."""
    h = 1e-3
    steps = h * np.eye(2)
    rows = [[function(a + b) - function(a - b) - function(b - a) + function(-a - b) for b in steps] for a in steps]
    return np.array(rows) / (4 * h * h)
