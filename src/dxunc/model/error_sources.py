"""The sources of error in a study's inputs, as each first-order method states them."""

from functools import partial

import jax.numpy as jnp
from jax import Array

from dxunc.model.attributes import replace
from dxunc.model.distribution import Distribution
from dxunc.model.setting import Setting
from dxunc.model.study import GROUPS
from dxunc.model.transform import PARAMETERS
from dxunc.propagation.autodiff import Real, linearise, pointwise
from dxunc.propagation.combine import Source, Term


def error_terms(setting: Setting, method: str) -> list[Term]:
    """The sources of error in the study's inputs, grouped as the method's Welch-Satterthwaite terms."""
    u_m = setting.assay.u(setting.x)
    transform, moves = setting.transform, {}
    if transform is not None:
        at = {"x": setting.x, "power": transform.power}
        _, moves = pointwise(partial(linearise, lambda x, power: replace(transform, power=power)(x)), at)
        u_m = u_m * moves["x"]
    targets = PARAMETERS if setting.assay.acts_on == "parameters" else ("x",)
    assay = Term("measurement", setting.assay.n - 1, [{name: u_m} for name in targets])
    prevalence = {"prevalence": setting.u_prevalence()}
    groups = {name: getattr(setting, name) for name in GROUPS}
    total = setting.diseased.n + setting.nondiseased.n
    if method == "published":
        sources = [source for name, group in groups.items() for source in _published_sources(name, group)]
        return [Term("sampling", total - 2, [*sources, prevalence]), assay]
    terms = [term for name, group in groups.items() for term in _fisher_terms(name, group)]
    terms.append(Term("sampling", setting.prevalence_n - 1, [prevalence]))
    if transform is not None:
        drift = {"x": moves["power"], **dict(zip(PARAMETERS, transform.drift, strict=True))}
        terms.append(Term("sampling", total - 3, [{k: v * transform.u_power for k, v in drift.items()}]))
    return [*terms, assay]


def _published_sources(name: str, group: Distribution) -> list[Source]:
    return [{f"{name}_mean": group.sd / jnp.sqrt(group.n)}, {f"{name}_sd": group.sd / jnp.sqrt(2 * (group.n - 1))}]


def _fisher_terms(name: str, group: Distribution) -> list[Term]:
    """A square root of the covariance of (mean, SD), from that of the family's working coordinates.

    The location's error is in units of an estimated spread, and so has n - 1 degrees of freedom. The
    error of the log spread depends on n alone; giving it n - 1 too makes small studies cover too much.
    """

    def jacobian(group: Distribution) -> dict[str, Real]:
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
