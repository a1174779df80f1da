"""The sources of error in a study's inputs, as each first-order method states them."""

import jax.numpy as jnp
from jax import Array

from dxunc.model.arguments import Rates
from dxunc.model.attributes import replace
from dxunc.model.distribution import Distribution
from dxunc.model.imprecision import family_factors
from dxunc.model.parameters import PREFIX
from dxunc.model.setting import Setting
from dxunc.model.study import GROUPS
from dxunc.model.transform import PARAMETERS, BoxCox
from dxunc.propagation.autodiff import Real, linearise, pointwise
from dxunc.propagation.combine import Source, Term


def error_terms(setting: Setting, method: str) -> list[Term]:
    """The sources of error in the study's inputs, grouped as the method's Welch-Satterthwaite terms."""
    prevalence = {"prevalence": setting.u_prevalence()}
    total = setting.diseased.n + setting.nondiseased.n
    of_group = _published_sources if method == "published" else _fisher_sources
    groups = {name: of_group(name, getattr(setting, name)) for name in GROUPS}
    if method == "published":
        terms = [Term("sampling", total - 2, [*groups["diseased"], *groups["nondiseased"], prevalence])]
    else:
        terms = []
        for name, (location, spread) in groups.items():
            terms += [Term("sampling", getattr(setting, name).n - 1, [location]), Term("sampling", jnp.inf, [spread])]
        terms.append(Term("sampling", setting.prevalence_n - 1, [prevalence]))
        if setting.transform is not None:
            terms.append(Term("sampling", total - 3, [power_source(setting)]))
    shared = assay_sources(setting)
    calibration = shared.pop("calibration", None)
    if setting.assay.acts_on == "each":
        sources = [source for name in GROUPS for source in _imprecision_sources(setting, name, *groups[name])]
        terms.append(Term("measurement", jnp.inf, sources, "imprecision", within_sampling=True))
    else:
        terms.append(Term("measurement", setting.assay.dof, list(shared.values())))
    if calibration is not None:
        terms.append(Term("measurement", jnp.inf, [calibration], "calibration"))
    return terms + setting.parameters.terms()


def assay_sources(setting: Setting) -> dict[str, Source]:
    """The assay's errors that all results share, by the name of their score, on the groups' scale."""
    x = setting.equivalent()
    sources = dict[str, Source]()
    if setting.assay.acts_on == "parameters":
        sources = {name: {name: setting.assay.u(x)} for name in PARAMETERS}
    sources |= {name: {"x": u} for name, u in setting.shared_errors().items()}
    if setting.transform is None:
        return sources
    slope = pointwise(_transform_slopes, setting.transform, x)["x"]
    return {score: {name: u * slope for name, u in source.items()} for score, source in sources.items()}


def added_slopes(setting: Setting, name: str) -> dict[str, Real]:
    """The derivatives of a family's positive rate by the uncertain sizes of another assay's further error."""

    def positive(moved: Setting) -> Array:
        return pointwise(Rates.observe, moved.reported(name), moved.position(), moved.sign)[0]

    return {PREFIX + size: slope for size, slope in setting.by_added(positive).items()}


def _imprecision_sources(setting: Setting, name: str, location: Source, spread: Source) -> list[Source]:
    """The part of a group's two sources of sampling error that measuring its patients again would draw anew."""
    part, _ = family_factors(getattr(setting, name), setting.transform, setting.assay)
    with_spread = {
        key: part.mixed * location.get(key, 0) + part.spread * spread.get(key, 0) for key in {**location, **spread}
    }
    return [{key: part.location * shift for key, shift in location.items()}, with_spread]


def power_source(setting: Setting) -> Source:
    """The error in a transform's power moves x on its scale, and the groups that were fitted there."""
    transform = setting.transform
    assert transform is not None
    slopes: dict[str, Real] = {"x": pointwise(_transform_slopes, transform, setting.equivalent())["power"]}
    slopes |= zip(PARAMETERS, transform.drift, strict=True)
    return {name: slope * transform.u_power for name, slope in slopes.items()}


def _transform_slopes(transform: BoxCox, x: Array) -> dict[str, Array]:
    return linearise(lambda x, power: replace(transform, power=power)(x), {"x": x, "power": transform.power})[1]


def _published_sources(name: str, group: Distribution) -> list[Source]:
    return [{f"{name}_mean": group.sd / jnp.sqrt(group.n)}, {f"{name}_sd": group.sd / jnp.sqrt(2 * (group.n - 1))}]


def _fisher_sources(name: str, group: Distribution) -> list[Source]:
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
    return [location, spread]
