"""A group's density, distribution function and quantiles as float64 NumPy arrays, in the results' own unit."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree
from numpy.typing import ArrayLike
from scipy import special

from dxunc.checks import Floats
from dxunc.grid import padding
from dxunc.grid.kernel import Task, call
from dxunc.model.distribution import Distribution
from dxunc.model.empirical import Empirical
from dxunc.model.families import LogNormal, Normal
from dxunc.model.study import Study
from dxunc.model.transform import BoxCox
from dxunc.propagation.autodiff import linearise

_OF_A_PLOT = 1024


class Curves(NamedTuple):
    density: Floats
    cdf: Floats
    sf: Floats


def _curves(group: Distribution, transform: BoxCox | None, x: Array) -> tuple[Array, ...]:
    y, slope = (x, {"x": 1.0}) if transform is None else linearise(transform, {"x": x})
    return jnp.exp(group.log_density(y)) * slope["x"], *group.tails(y)


def _quantile(group: Distribution, transform: BoxCox | None, z: Array) -> Array:
    return group.at_score(z) if transform is None else transform.inverse(group.at_score(z))


def _along(function: Callable[..., PyTree], group: Distribution, transform: BoxCox | None, points: ArrayLike) -> PyTree:
    flat = np.ravel(np.asarray(points, float))
    padded = padding.pad(flat, padding.padded_shape((max(flat.size, 2),))[0])
    task = Task(function, jax.vmap(function, (None, None, 0)), few=_OF_A_PLOT)
    outputs = call(task, group.shape_only(), transform, padded)
    return jax.tree.map(lambda output: output[: flat.size].reshape(np.shape(points)), outputs)


def curves(group: Distribution, x: ArrayLike, transform: BoxCox | None = None) -> Curves:
    """The density and the two tails at x."""
    return Curves(*_along(_curves, group, transform, x))


def log_sd(mean: Floats | float, sd: Floats | float) -> Floats:
    """The SD of the logs of a lognormal group with this mean and SD."""
    return np.sqrt(np.log1p((sd / mean) ** 2))


def quantiles(group: Distribution | Empirical, scores: ArrayLike, transform: BoxCox | None = None) -> Floats:
    """The quantiles at normal scores; NaN where a transform has no inverse."""
    if isinstance(group, Empirical):
        return group.quantile(special.ndtr(scores))
    if type(group) not in (Normal, LogNormal):
        return _along(_quantile, group, transform, scores)
    z = np.asarray(scores, float)  # these two need nothing compiled
    with np.errstate(over="ignore"):
        if type(group) is Normal:
            y = group.mean + group.sd * z
        else:
            sigma = log_sd(group.mean, group.sd)
            y = group.mean * np.exp(sigma * (z - sigma / 2))
        return np.asarray(y if transform is None else transform.scale * special.inv_boxcox(y, transform.power))


def landmarks(study: Study, scores: ArrayLike) -> Floats:
    """Both groups' quantiles at normal scores, sorted: points as dense as the distributions are."""
    groups = study.diseased, study.nondiseased
    points = np.concatenate([quantiles(group, scores, study.transform) for group in groups])
    usable = np.isfinite(points) & (np.abs(points) < 1e100)
    if study.transform is not None or all(group.positive for group in groups):
        usable &= points > 1e-100
    return np.unique(points[usable])
