"""A user's own family and measure are held to what they declare. One that is not would give wrong numbers."""

from collections.abc import Mapping
from functools import lru_cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import PyTreeDef

from dxunc.grid.axes import Grid
from dxunc.grid.kernel import Task, call
from dxunc.model.distribution import Distribution
from dxunc.model.families import FAMILIES
from dxunc.results.estimate import Estimate

_SCORES = np.linspace(-8, 8, 321)
_BULK = np.abs(_SCORES) <= 3
# How far a family may be off.
_MOMENTS = 0.01  # in SDs
_DENSITY = 0.01  # relatively
_TAILS = 1e-5  # in probability
_ROUNDING = 1e-6


def _at_score(group: Distribution, z: Array) -> tuple[Array, ...]:
    """The quantile at a normal score, and there the two tails, the slope of the lower one, and the density."""
    x = group.at_score(z)
    (lower, upper), (slope, _) = jax.jvp(group.tails, (x,), (jnp.ones_like(x),))
    return x, lower, upper, slope, jnp.exp(group.log_density(x))


@lru_cache(maxsize=64)
def _fault(structure: PyTreeDef, numbers: tuple[float, ...]) -> str | None:
    """What is wrong with a group of a user's family, if anything is.

    Its moments are integrals of its quantiles over the normal score, by the trapezoid rule.
    """
    group = jax.tree.unflatten(structure, numbers)
    task = Task(_at_score, jax.vmap(_at_score, (None, 0)), quick_to_compile=True)
    x, lower, upper, slope, density = call(task, group, _SCORES)
    misses = np.where(_BULK, np.nan_to_num(np.abs(lower + upper - 1), nan=np.inf), 0)
    if misses.max() > _TAILS:
        i = misses.argmax()
        return f"at {x[i]:.4g} its cdf is {lower[i]:.4g} and its sf {upper[i]:.4g}, which do not add up to 1"
    disagrees = _BULK & ~np.isclose(density, slope, rtol=_DENSITY, atol=0)
    if disagrees.sum() > 2:  # a density may have a corner or a jump
        i = np.flatnonzero(disagrees)[disagrees.sum() // 2]
        return f"at {x[i]:.4g} its logpdf gives the density {density[i]:.4g}, but its cdf has the slope {slope[i]:.4g}"
    weights = np.where(np.isfinite(x), np.exp(-(_SCORES**2) / 2), 0)
    x = np.nan_to_num(x, posinf=0, neginf=0)
    mean = np.average(x, weights=weights)
    squares = weights * (x - mean) ** 2 / weights.sum()
    sd = np.sqrt(squares.sum())
    is_cut_short = sd < group.sd and squares[[0, -1]].max() > 1e-5 * sd**2  # a very heavy tail reaches further
    if abs(mean - group.mean) > _MOMENTS * group.sd or (abs(sd / group.sd - 1) > _MOMENTS and not is_cut_short):
        return f"given the mean {group.mean:.4g} and the SD {group.sd:.4g}, its curve has {mean:.4g} and {sd:.4g}"
    return None


def check_families(grid: Grid) -> None:
    """Refuse a user's family whose tails and density disagree, or whose mean and SD are not those it was given."""
    for name, group in grid.study.kind.families.items():
        if type(group) in FAMILIES.values():
            continue
        numbers, structure = jax.tree.flatten(grid.families.hold(group).shape_only())
        if (fault := _fault(structure, tuple(np.asarray(number).item() for number in numbers))) is not None:
            raise ValueError(
                f"The {name} group's family {type(group).__name__} contradicts itself: {fault}. Write logpdf, cdf and "
                "sf for one distribution, whose arithmetic mean and SD are self.mean and self.sd."
            )


def check_bounds(estimates: Mapping[str, Estimate]) -> None:
    """Refuse a measure whose value lies outside its own bounds, on which its interval would be formed."""
    for name, estimate in estimates.items():
        low, high = estimate.measure.bounds
        value = estimate.computed["value"]
        outside = (value < low - _ROUNDING * max(abs(low), 1)) | (value > high + _ROUNDING * max(abs(high), 1))
        if outside.any():
            raise ValueError(
                f"The measure {name!r} has the bounds {low:g} to {high:g}, but takes the value "
                f"{np.asarray(value)[outside].flat[0]:.4g}. Correct its function or its bounds."
            )
