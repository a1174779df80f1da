"""A group's curves on its own scale, with nothing to compile for the built-in families.

Fitting and the checks of every call use these. Results come from the engine, whose tails are more exact.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from dxunc.checks import Floats
from dxunc.grid.group_curves import curves, log_sd, quantiles
from dxunc.model.distribution import Distribution
from dxunc.model.families import Gamma, LogNormal, Normal
from dxunc.model.transform import BoxCox


def cdf(family: type[Distribution], mean: Floats | float, sd: Floats | float, x: Floats | float) -> Floats:
    """The distribution function. For built-in families the parameters may be arrays."""
    if family is Normal:
        return special.ndtr((x - mean) / sd)
    if family is LogNormal:
        sigma = log_sd(mean, sd)
        return special.ndtr(np.log(np.maximum(x / mean, 1e-300)) / sigma + sigma / 2)
    if family is Gamma:
        return special.gammainc((mean / sd) ** 2, np.maximum(x, 0) * mean / sd**2)
    return curves(family(float(mean), float(sd), 2), x).cdf


def below(group: Distribution, y: Floats | float) -> Floats:
    """The share of a group below y."""
    if type(group) in (Normal, LogNormal, Gamma):
        return cdf(type(group), group.mean, group.sd, y)
    return curves(group, y).cdf


def at_scores(group: Distribution, z: Floats) -> Floats:
    """The quantiles at normal scores."""
    if type(group) is Gamma:
        shape = (group.mean / group.sd) ** 2
        tail = special.ndtr(-np.abs(z))
        unit = np.where(z < 0, special.gammaincinv(shape, tail), special.gammainccinv(shape, tail))
        return np.asarray(unit * group.mean / shape)
    return quantiles(group, z)


def log_density(group: Distribution, y: Floats) -> Floats:
    """The log of the density; minus infinity outside the support."""
    with np.errstate(all="ignore"):
        if type(group) is Normal:
            return np.asarray(-0.5 * ((y - group.mean) / group.sd) ** 2 - np.log(group.sd * np.sqrt(2 * np.pi)))
        if type(group) is LogNormal:
            sigma = log_sd(group.mean, group.sd)
            inside = -0.5 * (np.log(y / group.mean) / sigma + sigma / 2) ** 2 - np.log(y * sigma * np.sqrt(2 * np.pi))
        elif type(group) is Gamma:
            shape = (group.mean / group.sd) ** 2
            inside = (
                shape * np.log(y * shape / group.mean) - y * shape / group.mean - special.gammaln(shape) - np.log(y)
            )
        else:
            return np.log(curves(group, y).density)
    return np.where(y > 0, inside, -np.inf)


def transformed(x: Floats | float, transform: BoxCox | None) -> Floats:
    """Results on the groups' scale. Those that a transform cannot take go to its low end."""
    if transform is None:
        return np.asarray(x, float)
    return special.boxcox(np.maximum(x, 0) / transform.scale, transform.power)


def restored(y: ArrayLike, transform: BoxCox | None) -> Floats:
    """The inverse of `transformed`, with 0 or infinity beyond the transform's range."""
    if transform is None:
        return np.asarray(y, float)
    x = transform.scale * special.inv_boxcox(y, transform.power)
    return np.where(np.isnan(x), np.where(np.asarray(y) > 0, np.inf, 0), x)
