"""Summaries of the ROC curve of two families. Each is a share from 0 to 1, written once for every method."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from dxunc.model.arguments import Rates
from dxunc.model.distribution import Distribution
from dxunc.model.pipeline import simulation
from dxunc.model.setting import Setting

Share = Callable[..., Array]
"""A function of (diseased, nondiseased, sign, ...) on the groups' scale: a share from 0 to 1, and 1 less it."""


def _masses(group: Distribution, nodes: Array, weights: Array) -> Array:
    """The group's probability at each node of a quadrature. The first node stands for all the mass below it."""
    return (weights * jnp.exp(jax.vmap(group.log_density)(nodes))).at[0].set(group.tails(nodes[0])[0])


def _positives(group: Distribution, sign: Array, nodes: Array) -> Array:
    """The rates of positive and of negative results at each node."""
    return jnp.stack(jax.vmap(Rates.observe, (None, 0, None))(group, nodes, sign))


def area(diseased: Distribution, nondiseased: Distribution, sign: Array, nodes: Array, weights: Array) -> Array:
    """The areas under and over the ROC curve."""
    return _positives(diseased, sign, nodes) @ _masses(nondiseased, nodes, weights)


def mean_sensitivity(
    diseased: Distribution, nondiseased: Distribution, sign: Array, nodes: Array, weights: Array, ends: Array
) -> Array:
    """The same between two false-positive rates, over their distance.

    A diseased result is positive over the part of that range that lies beyond its own false-positive rate.
    """
    low, high = ends
    own = jnp.clip(_positives(nondiseased, sign, nodes)[0], low, high)
    return jnp.stack([high - own, own - low]) @ _masses(diseased, nodes, weights) / (high - low)


def sensitivity_at(diseased: Distribution, nondiseased: Distribution, sign: Array, score: Array) -> Array:
    """Se where Sp has a normal score. A Newton step of length 0 gives the threshold its derivatives."""
    found = nondiseased.at_score(sign * score)
    below, density = nondiseased.tails(found)[0], jnp.exp(nondiseased.log_density(found))
    threshold = found - (below - jax.lax.stop_gradient(below)) / jax.lax.stop_gradient(density)
    return jnp.stack(Rates.observe(diseased, threshold, sign))


def share_and_rest(share: Share, setting: Setting, *shared: Array) -> Array:
    """A share of one setting, and 1 less it."""
    return share(setting.diseased.shape_only(), setting.nondiseased.shape_only(), setting.sign, *shared)


def share_value(share: Share, setting: Setting, *shared: Array) -> Array:
    """The share, from whichever of it and its complement has all its digits."""
    value, complement = share_and_rest(share, setting, *shared)
    return jnp.where(simulation.is_possible(setting), jnp.where(value < complement, value, 1 - complement), jnp.nan)
