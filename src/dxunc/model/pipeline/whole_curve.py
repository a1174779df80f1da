"""The uncertainty of a quantity of two whole families, such as the area under the ROC curve or a best threshold.

Everything here is for one study, whose numbers are scalars. `design.points` maps it over a grid.
"""

import dataclasses
from collections.abc import Callable, Mapping
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from dxunc.model.arguments import Rates, parameters_of
from dxunc.model.attributes import replace
from dxunc.model.measures import Function
from dxunc.model.parameters import PREFIX
from dxunc.model.pipeline import roc, simulation
from dxunc.model.pipeline.error_sources import error_terms
from dxunc.model.pipeline.summaries import differentiate
from dxunc.model.setting import Setting
from dxunc.model.study import GROUPS
from dxunc.propagation.autodiff import Real, linearise, pointwise
from dxunc.propagation.combine import combine, covariance_of
from dxunc.propagation.intervals import Expansion, Fields, calibrated_limits, clipped_limits, scale_of
from dxunc.propagation.student import Quantile

HasGroups = TypeVar("HasGroups", Setting, roc.Curve)


def _moments(study: HasGroups) -> dict[str, Real]:
    """Each group's mean and SD, under the names that `error_terms` gives them."""
    return {f"{name}_{field}": getattr(getattr(study, name), field) for name in GROUPS for field in ("mean", "sd")}


def _groups_at(study: HasGroups, at: Mapping[str, Array]) -> dict[str, object]:
    return {name: replace(getattr(study, name), mean=at[f"{name}_mean"], sd=at[f"{name}_sd"]) for name in GROUPS}


def fields(method: str, setting: Setting, output: Expansion, quantile: Quantile) -> Fields:
    """Carry the study's errors through an output's coefficients. An input that has none does not move it."""
    terms = error_terms(setting, method)
    names = {name for term in terms for source in term.sources for name in source}
    units = {name: setting.nondiseased.sd if name in ("x", *_moments(setting)) else 1.0 for name in sorted(names)}
    coefficients = {name: output.coefficients.get(name, 0.0) * unit for name, unit in units.items()}
    terms = [
        dataclasses.replace(term, sources=[{name: own / units[name] for name, own in s.items()} for s in term.sources])
        for term in terms
    ]
    u = combine(output.value, coefficients, terms)
    if method == "published":
        return Fields(output.value, *u, *clipped_limits(output.value, output.bounds, u.u_combined, u.dof, quantile))
    covariance = covariance_of(terms)
    scale = scale_of((-jnp.inf, jnp.inf) if output.complement is None else (0, 1))
    moved = dataclasses.replace(output, coefficients={name: coefficients[name] for name in covariance.u})
    return Fields(output.value, *u, *calibrated_limits(scale, moved, covariance, u.dof, quantile))


def _from_smaller(shares: Array) -> Array:
    """A share, from whichever of it and its complement has all its digits."""
    return jnp.where(shares[0] < shares[1], shares[0], 1 - shares[1])


def share_expansion(share: roc.Share, curve: roc.Curve, *stated: Array) -> Expansion:
    """A summary of the ROC curve, with its derivatives by the groups' means and SDs."""
    edges = curve.edges()

    def moved(at: Mapping[str, Array]) -> tuple[Array, Array]:
        shares = share(curve._replace(**_groups_at(curve, at)), edges, *stated)  # type: ignore[arg-type]
        return _from_smaller(shares), shares

    slopes, shares = jax.jacfwd(moved, has_aux=True)(_moments(curve))
    return Expansion(_from_smaller(shares), slopes, (0.0, 1.0), complement=shares[1])


def share_of_draws(share: roc.Share, setting: Setting, *stated: Array) -> Callable[[Setting], Array]:
    """A summary as a function of a Monte Carlo draw from the setting. All draws share a few panels."""
    edges = roc.Curve.of(setting).edges(fine=False)

    def of_draw(drawn: Setting) -> Array:
        value = _from_smaller(share(roc.Curve.of(drawn), edges, *stated))
        return jnp.where(simulation.is_possible(drawn), value, jnp.nan)

    return of_draw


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
    p, x = simulation.observe(Rates, setting), setting.position()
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
