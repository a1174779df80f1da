"""Quantities of a whole study rather than of one threshold: the area under the ROC curve, a best threshold."""

import dataclasses
from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
from jax import Array

from dxunc.model.arguments import Rates
from dxunc.model.attributes import replace
from dxunc.model.measures import Function
from dxunc.model.pipeline import roc, simulation
from dxunc.model.pipeline.error_sources import error_terms
from dxunc.model.pipeline.summaries import differentiate
from dxunc.model.setting import Setting
from dxunc.model.study import GROUPS
from dxunc.propagation.autodiff import Real, linearise, pointwise
from dxunc.propagation.combine import combine, covariance_of
from dxunc.propagation.intervals import Expansion, Fields, calibrated_limits, clipped_limits, scale_of
from dxunc.propagation.student import Quantile


def _inputs(setting: Setting) -> dict[str, Real]:
    """The inputs that `error_terms` names, on the groups' scale."""
    groups = {f"{name}_{f}": getattr(getattr(setting, name), f) for name in GROUPS for f in ("mean", "sd")}
    return groups | {"prevalence": setting.prevalence, "x": setting.position()}


def _slopes(function: Callable[[Setting], Array], setting: Setting) -> tuple[Array, dict[str, Array]]:
    """A function of the setting and its derivative by each input, all directions in one pass."""

    def moved(at: Mapping[str, Array]) -> Array:
        groups = {n: replace(getattr(setting, n), mean=at[f"{n}_mean"], sd=at[f"{n}_sd"]) for n in GROUPS}
        return function(replace(setting, x=at["x"], prevalence=at["prevalence"], transform=None, **groups))

    return function(replace(setting, x=setting.position(), transform=None)), jax.jacfwd(moved)(_inputs(setting))


def _fields(output: Expansion, method: str, setting: Setting, quantile: Quantile) -> Fields:
    units = {name: 1.0 if name == "prevalence" else setting.nondiseased.sd for name in output.coefficients}
    coefficients = {name: c * units[name] for name, c in output.coefficients.items()}
    terms = [
        dataclasses.replace(term, sources=[{name: own / units[name] for name, own in s.items()} for s in term.sources])
        for term in error_terms(setting, method)
    ]
    u = combine(output.value, coefficients, terms)
    if method == "published":
        return Fields(output.value, *u, *clipped_limits(output.value, output.bounds, u.u_combined, u.dof, quantile))
    covariance = covariance_of(terms)
    moved = dataclasses.replace(output, coefficients={name: coefficients[name] for name in covariance.u})
    return Fields(output.value, *u, *calibrated_limits(scale_of(output.bounds), moved, covariance, u.dof, quantile))


def share_fields(share: roc.Share, method: str, setting: Setting, quantile: Quantile, *shared: Array) -> Fields:
    """The fields of a summary of the ROC curve."""
    value, slopes = _slopes(lambda moved: roc.share_value(share, moved, *shared), setting)
    complement = roc.share_and_rest(share, setting, *shared)[1]
    return _fields(Expansion(value, slopes, (0.0, 1.0), complement=complement), method, setting, quantile)


def value_at(function: Function, setting: Setting) -> Array:
    return jnp.asarray(pointwise(function, simulation.observe(Rates, setting)), float)


def gradient_at(function: Function, setting: Setting) -> Array:
    """A measure's derivative by the threshold, on the groups' scale.

    A rate's derivative is its group's density, so differentiating this again takes only first
    derivatives of the tails. JAX's own incomplete gamma function has no second one in its shape.
    """
    _, slopes, _ = differentiate(function, Rates, simulation.observe(Rates, setting))
    x = setting.position()
    density = {name: jnp.exp(getattr(setting, name).log_density(x)) for name in GROUPS}
    return -setting.sign * sum((slopes[name] * density[name] for name in GROUPS if name in slopes), 0 * x)


def root_fields(condition: Callable[[Setting], Array], method: str, setting: Setting, quantile: Quantile) -> Fields:
    """The uncertainty of the threshold at which `condition` keeps its value, by implicit differentiation."""
    _, slopes = _slopes(condition, setting)
    stretch = 1.0 if setting.transform is None else linearise(setting.transform, {"x": setting.x})[1]["x"]
    coefficients = {name: -slope / (slopes["x"] * stretch) for name, slope in slopes.items()}
    return _fields(Expansion(jnp.asarray(setting.x), coefficients, (-jnp.inf, jnp.inf)), method, setting, quantile)
