"""A study of families at its estimate, and as Monte Carlo draws it."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TypeVar, cast

import jax
import jax.numpy as jnp
from jax import Array

from dxunc.model.arguments import Argument, ArgumentType
from dxunc.model.attributes import replace
from dxunc.model.distribution import Distribution, Pivot
from dxunc.model.imprecision import Factor, family_factors
from dxunc.model.measures import Measure
from dxunc.model.pipeline.error_sources import assay_sources
from dxunc.model.setting import Setting
from dxunc.model.study import GROUPS
from dxunc.model.transform import PARAMETERS
from dxunc.propagation import variates
from dxunc.propagation.autodiff import Real, pointwise

Parts = tuple[Array, Array, Array]
"""Draws with sampling errors, with measurement errors, and with both."""

P = TypeVar("P", bound=Argument)


def observe(p_type: type[P], setting: Setting) -> P:
    """The measures' argument at a setting."""
    x = setting.position()
    sign = setting.sign
    seen = [pointwise(p_type.observe, setting.reported(name), x, sign) for name in GROUPS]
    return cast(P, replace(p_type.of(seen[0], seen[1], setting.prevalence), parameters=setting.parameters))


def is_possible(setting: Setting) -> Array:
    """Where drawn parameters describe a study."""
    possible = jnp.isfinite(setting.position())
    for group in (setting.diseased, setting.nondiseased):
        possible &= (group.sd > 0) & ((group.mean > 0) | (not group.positive))
    return possible


def values(p_type: ArgumentType, measures: Sequence[Measure], setting: Setting) -> list[Array]:
    """The measures at a setting: NaN where one is not finite or a parameter is impossible."""
    p = observe(p_type, setting)
    results = [jnp.asarray(pointwise(measure.function, p), float) for measure in measures]
    possible = is_possible(setting)
    return [jnp.where(possible & jnp.isfinite(result), result, jnp.nan) for result in results]


def with_power(setting: Setting, score: Array) -> Setting:
    """The setting with its transform's power at a normal score, and the groups as they would then have been fitted."""
    assert setting.transform is not None
    step = setting.transform.u_power * score
    transform = replace(setting.transform, power=setting.transform.power + step)
    return _shifted(replace(setting, transform=transform), [slope * step for slope in transform.drift])


def with_errors(setting: Setting, original: Setting, sizes: Mapping[str, Array]) -> Setting:
    """The setting with the assay's shared errors, each so many times its uncertainty in the original setting."""
    gain = 1 if setting.another_assay is None else setting.another_assay.gain
    for name, u in original.shared_errors().items():
        setting = replace(setting, x=setting.x + gain * u * sizes[name])
    if setting.assay.acts_on != "parameters":
        return setting
    sources = assay_sources(original)
    return _shifted(setting, [sources[name][name] * sizes[name] for name in PARAMETERS])


def _part_of_draw(group: Distribution, pivot: Pivot, drawn: Distribution, part: Factor) -> Distribution:
    """The group moved by a part of the errors that gave the drawn one."""
    location, spread = pointwise(type(drawn).working, drawn.shape_only())
    location, spread = (location - pivot.location) / pivot.u_location, (spread - pivot.spread) / pivot.u_spread
    location = part.location * location + part.mixed * spread
    spread = part.spread * spread
    moved = pivot.location + pivot.u_location * location, pivot.spread + pivot.u_spread * spread
    return pointwise(type(group).from_working, group.shape_only(), *moved)


def _beta_shapes(setting: Setting) -> list[Array]:
    """Jeffreys' beta for a counted prevalence; a beta with the stated SD otherwise."""
    r = setting.prevalence
    n = setting.prevalence_n
    u = setting.prevalence_u
    counted = jnp.isfinite(n)
    size = jnp.where(counted, n, r * (1 - r) / u**2 - 1)
    prior = jnp.where(counted, 0.5, 0)
    size = jnp.where(size > 0, size, jnp.nan)
    return [r * size + prior, (1 - r) * size + prior]


def _shifted(setting: Setting, steps: Sequence[Real]) -> Setting:
    d, n = setting.diseased, setting.nondiseased
    return replace(
        setting,
        diseased=replace(d, mean=d.mean + steps[0], sd=d.sd + steps[1]),
        nondiseased=replace(n, mean=n.mean + steps[2], sd=n.sd + steps[3]),
    )


def with_last_axis(setting: Setting) -> Setting:
    return setting.map(lambda leaf: jnp.expand_dims(leaf, -1))


def draw_parts(setting: Setting, key: Array, count: int) -> tuple[Setting, Setting, Setting]:
    """Settings with sampling errors, with measurement errors, and with both, along a new last axis."""
    setting = with_last_axis(setting)
    pivots = [getattr(setting, name).pivot() for name in GROUPS]
    shapes = [variates.half_dof(dof) for dof in (pivots[0].dof, pivots[1].dof, setting.assay.dof)]
    group_keys, gamma_keys, normal_keys = _keys(key)
    *halves, ill, well = variates.gammas(gamma_keys, shapes + _beta_shapes(setting), count)
    *ratios, assay_ratio = map(variates.ratio_of, shapes, halves)
    scores = jax.vmap(partial(variates.normal, count=count))(normal_keys)
    groups = {}
    for name, pivot, ratio, score, own_key in zip(GROUPS, pivots, ratios, scores[:2], group_keys, strict=True):
        group = getattr(setting, name)
        draws_itself = type(group).draw is not Distribution.draw
        groups[name] = group.draw(own_key, count) if draws_itself else group.moved(pivot, ratio, jnp.log(ratio), score)
    uncertain = jnp.isfinite(setting.prevalence_n) | (setting.prevalence_u > 0)
    sampled = replace(setting, prevalence=jnp.where(uncertain, ill / (ill + well), setting.prevalence), **groups)
    sampled = replace(sampled, parameters=setting.parameters.at(setting.parameters.random_scores(key, count)))
    if setting.transform is not None:
        sampled = with_power(sampled, scores[2])
    shared = [name for name in assay_sources(setting) if name != "calibration"]
    sizes = {name: assay_ratio * score for name, score in zip(shared, scores[3:], strict=False)}
    if setting.assay.u_cal_percent is not None:
        sizes["calibration"] = variates.normal(jax.random.fold_in(key, 99), count)
    both = with_errors(sampled, setting, sizes)
    if setting.assay.acts_on != "each":
        return sampled, with_errors(setting, setting, sizes), both
    of_assay, of_patients = {}, {}
    for name, pivot in zip(GROUPS, pivots, strict=True):
        group = getattr(setting, name)
        parts = family_factors(group, setting.transform, setting.assay)
        of_assay[name], of_patients[name] = (_part_of_draw(group, pivot, groups[name], part) for part in parts)
    sampled = replace(sampled, transform=setting.transform, **of_patients)
    if setting.transform is not None:
        sampled = with_power(sampled, scores[2])
    return sampled, with_errors(replace(setting, **of_assay), setting, sizes), both


def _keys(key: Array) -> tuple[Array, Array, Array]:
    """Keys for the groups, for the gamma variates and for the normal ones. A seed's draws depend on their order."""
    whole = jax.random.split(key, 6)
    sample = jax.random.split(whole[0], 4)
    pairs = jax.vmap(jax.random.split)(sample[:3])
    gamma = jnp.concatenate([pairs[:2, 0], whole[1:2], pairs[2]])
    return sample[:2], gamma, jnp.concatenate([pairs[:2, 1], sample[3:], whole[2:]])
