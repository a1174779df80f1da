"""The uncertainty of the best threshold between two families, by implicit differentiation.

Everything here is for one study, whose numbers are scalars. `design.points` maps it over a grid.
"""

import dataclasses
from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
from jax import Array

from dxunc.model.arguments import Rates, parameters_of
from dxunc.model.attributes import replace
from dxunc.model.measures import Function
from dxunc.model.parameters import PREFIX
from dxunc.model.pipeline import simulation
from dxunc.model.pipeline.error_sources import error_terms
from dxunc.model.pipeline.summaries import differentiate
from dxunc.model.setting import Setting
from dxunc.model.study import GROUPS
from dxunc.propagation.autodiff import Real, linearise, pointwise
from dxunc.propagation.combine import combine, covariance_of
from dxunc.propagation.intervals import Expansion, Fields, calibrated_limits, clipped_limits
from dxunc.propagation.student import Quantile


def _moments(study: Setting) -> dict[str, Real]:
    """Each group's mean and SD, under the names that `error_terms` gives them."""
    return {f"{name}_{field}": getattr(getattr(study, name), field) for name in GROUPS for field in ("mean", "sd")}


def _groups_at(study: Setting, at: Mapping[str, Array]) -> dict[str, object]:
    return {name: replace(getattr(study, name), mean=at[f"{name}_mean"], sd=at[f"{name}_sd"]) for name in GROUPS}


def fields(method: str, setting: Setting, output: Expansion, quantile: Quantile) -> Fields:
    """Carry the study's errors through an output's coefficients. An input that has none does not move it."""
    terms = error_terms(setting, method)
    names = {name for term in terms for source in term.sources for name in source}
    units = {name: setting.nondiseased.sd if name in ("x", *_moments(setting)) else 1.0 for name in sorted(names)}
    coefficients = {name: output.coefficients.get(name, 0.0) * unit for name, unit in units.items()}
    terms = [
        dataclasses.replace(
            term, sources=[{name: shift / units[name] for name, shift in s.items()} for s in term.sources]
        )
        for term in terms
    ]
    u = combine(output.value, coefficients, terms)
    if method == "published":
        return Fields(output.value, *u, *clipped_limits(output.value, output.bounds, u.u_combined, u.dof, quantile))
    covariance = covariance_of(terms)
    moved = dataclasses.replace(output, coefficients={name: coefficients[name] for name in covariance.u})
    return Fields(output.value, *u, *calibrated_limits("plain", moved, covariance, u.dof, quantile))


def value_at(function: Function, setting: Setting) -> Array:
    return jnp.asarray(pointwise(function, simulation.observe(Rates, setting)), float)


def _stretch(setting: Setting) -> Array:
    """How far the position on the groups' scale moves with the threshold."""
    return linearise(lambda x: replace(setting, x=x).position(), {"x": setting.x})[1]["x"]


def gradient_at(function: Function, setting: Setting) -> Array:
    """A measure's derivative by the threshold.

    A rate's derivative is its group's density, so differentiating this again takes only first
    derivatives of the tails. JAX's own incomplete gamma function has no second one in its shape.
    """
    p = simulation.observe(Rates, setting)
    x = setting.position()
    slopes = differentiate(function, Rates, p)[1]
    through_rates = (slopes[name] * jnp.exp(setting.reported(name).log_density(x)) for name in GROUPS if name in slopes)
    total = -setting.sign * _stretch(setting) * sum(through_rates, 0 * x)
    if "threshold" not in parameters_of(function):
        return total
    direct = linearise(lambda x: function(replace(p, parameters=setting.at(x).parameters)), {"x": setting.x})[1]
    return total + direct["x"]


def root_expansion(condition: Callable[[Setting], Array], setting: Setting) -> Expansion:
    """The threshold at which `condition` keeps its value, with its derivatives by implicit differentiation.

    The assay's error "x" moves the results past the threshold, and not the threshold that a measure reads.
    """
    uncertain = {PREFIX + name: setting.parameters.values[name] for name in setting.parameters.errors}

    def moved(at: Mapping[str, Array]) -> Array:
        parameters = setting.at(at["threshold"]).parameters.replace({k.removeprefix(PREFIX): at[k] for k in uncertain})
        changes = {"x": at["threshold"] + at["x"], "prevalence": at["prevalence"], "parameters": parameters}
        return condition(replace(setting, **changes, **_groups_at(setting, at)))

    inputs = _moments(setting) | uncertain | {"prevalence": setting.prevalence, "threshold": setting.x, "x": 0.0}
    slopes = jax.jacfwd(moved)(inputs)
    along = slopes.pop("threshold")
    slopes["x"] /= _stretch(setting)
    return Expansion(jnp.asarray(setting.x), {k: -slope / along for k, slope in slopes.items()}, (-jnp.inf, jnp.inf))
