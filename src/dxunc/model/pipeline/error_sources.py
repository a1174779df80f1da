"""The sources of error in a study's inputs, as each first-order method states them."""

import jax.numpy as jnp
from jax import Array

from dxunc.model.attributes import replace
from dxunc.model.distribution import Distribution
from dxunc.model.setting import Setting
from dxunc.model.study import GROUPS
from dxunc.model.transform import PARAMETERS, BoxCox
from dxunc.propagation.autodiff import Real, linearise, pointwise
from dxunc.propagation.combine import Source, Term


def error_terms(setting: Setting, method: str) -> list[Term]:
    """The sources of error in the study's inputs, grouped as the method's Welch-Satterthwaite terms."""
    assay = Term("measurement", setting.assay.dof, list(assay_sources(setting).values()))
    prevalence = {"prevalence": setting.u_prevalence()}
    groups = {name: getattr(setting, name) for name in GROUPS}
    total = setting.diseased.n + setting.nondiseased.n
    if method == "published":
        sources = [source for name, group in groups.items() for source in _published_sources(name, group)]
        return [Term("sampling", total - 2, [*sources, prevalence]), assay]
    terms = [term for name, group in groups.items() for term in _fisher_terms(name, group)]
    terms.append(Term("sampling", setting.prevalence_n - 1, [prevalence]))
    if setting.transform is not None:
        terms.append(Term("sampling", total - 3, [power_source(setting)]))
    return [*terms, assay]


def targets(setting: Setting) -> tuple[str, ...]:
    """The inputs that the assay's error acts on."""
    return PARAMETERS if setting.assay.acts_on == "parameters" else ("x",)


def assay_sources(setting: Setting) -> dict[str, Source]:
    """The assay's source of error in each of its targets, on the groups' scale."""
    u_m = setting.assay.u(setting.x)
    if setting.transform is not None:
        u_m = u_m * pointwise(_transform_slopes, setting.transform, setting.x)["x"]
    return {name: {name: u_m} for name in targets(setting)}


def power_source(setting: Setting) -> Source:
    """The error in a transform's power moves x on its scale, and the groups that were fitted there."""
    transform = setting.transform
    assert transform is not None
    slopes: dict[str, Real] = {"x": pointwise(_transform_slopes, transform, setting.x)["power"]}
    slopes |= zip(PARAMETERS, transform.drift, strict=True)
    return {name: slope * transform.u_power for name, slope in slopes.items()}


def _transform_slopes(transform: BoxCox, x: Array) -> dict[str, Array]:
    return linearise(lambda x, power: replace(transform, power=power)(x), {"x": x, "power": transform.power})[1]


def _published_sources(name: str, group: Distribution) -> list[Source]:
    return [{f"{name}_mean": group.sd / jnp.sqrt(group.n)}, {f"{name}_sd": group.sd / jnp.sqrt(2 * (group.n - 1))}]


def _fisher_terms(name: str, group: Distribution) -> list[Term]:
    """A square root of the covariance of (mean, SD), from that of the family's working coordinates.

    The location's error is in units of an estimated spread, and so has n - 1 degrees of freedom. The
    error of the log spread depends on n alone; giving it n - 1 too makes small studies cover too much.
    """

    def jacobian(group: Distribution) -> dict[str, dict[str, Real]]:
        def parameters(location: Array, spread: Array) -> dict[str, Real]:
            moved = group.from_working(location, spread)
            return {f"{name}_mean": moved.mean, f"{name}_sd": moved.sd}

        return linearise(parameters, dict(zip(("location", "spread"), group.working(), strict=True)))[1]

    slopes = pointwise(jacobian, group.shape_only())
    u_location, u_spread, correlation = group.standard_errors()
    by_location = {key: slope * u_location for key, slope in slopes["location"].items()}
    location = {key: shift * jnp.sqrt(1 - correlation**2) for key, shift in by_location.items()}
    spread = {key: shift * correlation + slopes["spread"][key] * u_spread for key, shift in by_location.items()}
    return [Term("sampling", group.n - 1, [location]), Term("sampling", jnp.inf, [spread])]
