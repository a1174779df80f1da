"""A study of families in which each source of error stands at a normal score, where Monte Carlo would draw it.

`Scored.at` gives the study itself. `Scored.changes` is a cheap stand-in for its log densities, on which to search.
"""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from dxunc.model.attributes import replace
from dxunc.model.distribution import Distribution, Pivot
from dxunc.model.parameters import PREFIX
from dxunc.model.pipeline import simulation
from dxunc.model.pipeline.error_sources import assay_sources, power_source
from dxunc.model.setting import Setting
from dxunc.model.study import GROUPS
from dxunc.propagation.autodiff import Real, linearise, pointwise, safe_sqrt
from dxunc.propagation.combine import Source

Scores = Mapping[str, Array]


class _StandIn(NamedTuple):
    """A log density that has the family's derivatives, and changes with the spread as a normal one does.

    Its inputs are the location over its standard error, the log of the spread, and x over the SD. `shifts` says how
    far each source of error, other than the sample, moves them. For normal groups the stand-in is exact.
    """

    slopes: dict[str, Array]
    curvatures: dict[str, dict[str, Array]]
    shifts: dict[str, dict[str, Real]]

    def change(self, location: Array, ratio: Array, sizes: Scores) -> Array:
        """The change of the log density when the sample and the sources have moved its inputs.

        Let d hold the moves of the location and of x, and r be the spread's `ratio`. Let g be the `slopes` and H the
        `curvatures` by d, and g_s the slope by the log of the spread. The change is

            p + (g'd + d'Hd / 2 - p) / r² - log r,    where p = (g_s + 1) / 2.

        It follows from the normal log density -z² / 2 - log(SD), in which p = z² / 2: moving d turns -z² / 2 into
        -p + g'd + d'Hd / 2, and a spread r times as wide divides that by r². A source adds its `shifts`, times its
        size, to d and to r.
        """
        at = {"location": location, "spread": ratio}
        for source, shifts in self.shifts.items():
            at |= {name: at.get(name, 0) + shift * sizes[source] for name, shift in shifts.items()}
        inverse = 1 / at["spread"]
        pull = (self.slopes["spread"] + 1) / 2
        quadratic = sum(
            at[i] * (self.slopes[i] + sum(curvature * at[j] for j, curvature in row.items()) / 2)
            for i, row in self.curvatures.items()
        )
        return pull + (quadratic - pull) * (inverse * inverse) + jnp.log(inverse)


def _stand_in(name: str, group: Distribution, pivot: Pivot, x: Array, sources: Mapping[str, Source]) -> _StandIn:
    by_x = any("x" in source for source in sources.values())
    slopes, curvatures = pointwise(partial(_derivatives, by_x), group.shape_only(), pivot, x)
    jacobian = pointwise(_working_slopes, group.shape_only())
    shifts: dict[str, dict[str, Real]] = {score: {} for score in sources}
    for score, source in sources.items():
        of_group = {key: source[f"{name}_{key}"] for key in jacobian if f"{name}_{key}" in source}
        if of_group:
            location, spread = (sum(jacobian[key][i] * shift for key, shift in of_group.items()) for i in (0, 1))
            shifts[score] |= {"location": location / pivot.u_location, "spread": spread}
        if "x" in source:
            shifts[score]["x"] = source["x"] / group.sd
    return _StandIn(slopes, curvatures, shifts)


def _derivatives(
    by_x: bool, group: Distribution, pivot: Pivot, position: Array
) -> tuple[dict[str, Array], dict[str, dict[str, Array]]]:
    def log_density(location: Real = 0.0, spread: Real = 0.0, x: Real = 0.0) -> Array:
        moved = group.from_working(pivot.location + location * pivot.u_location, pivot.spread + spread)
        return moved.log_density(position + x * group.sd)

    centre = dict.fromkeys(["location", "x"] if by_x else ["location"], 0.0)
    slopes, curvatures = linearise(lambda **at: linearise(log_density, at)[1], centre)
    return slopes | linearise(log_density, {"spread": 0.0})[1], curvatures


def _working_slopes(group: Distribution) -> dict[str, tuple[Array, Array]]:
    return linearise(lambda **at: replace(group, **at).working(), {"mean": group.mean, "sd": group.sd})[1]


class Scored(NamedTuple):
    """The setting, and each group's pivot and stand-in."""

    setting: Setting
    pivots: dict[str, Pivot]
    stand_ins: dict[str, _StandIn]

    def names(self) -> list[str]:
        """The scores. That of "u_m" is the error in the assay's own uncertainty."""
        of_groups = [f"{group} {coordinate}" for group in GROUPS for coordinate in ("location", "spread")]
        return [*of_groups, "prevalence", "u_m", *self.stand_ins["diseased"].shifts, *self.setting.parameters.centre()]

    def _sizes(self, scores: Scores) -> dict[str, Array]:
        """The error of the power and of each thing that the assay acts on, over its estimated uncertainty."""
        ratio = jnp.exp(_log_spread_ratio(self.setting.assay.dof, scores["u_m"]))
        exact = ("power", "calibration")
        return {name: scores[name] * (1 if name in exact else ratio) for name in self.stand_ins["diseased"].shifts}

    def changes(self, scores: Scores) -> dict[str, Real]:
        """About how far the two log densities, the prevalence's log-odds and the parameters move."""
        moves = {"prevalence": _log_odds_change(self.setting, scores["prevalence"])}
        sizes = self._sizes(scores)
        for name, pivot in self.pivots.items():
            log_ratio = _log_spread_ratio(pivot.dof, scores[f"{name} spread"])
            location = pivot.location_error(ratio := jnp.exp(log_ratio), log_ratio, scores[f"{name} location"])
            moves[name] = self.stand_ins[name].change(location, ratio, sizes)
        before = self.setting.parameters
        after = self.setting.parameters.at(scores)
        return moves | {PREFIX + name: after.values[name] - before.values[name] for name in before.errors}

    def at(self, scores: Scores) -> Setting:
        setting = self.setting
        groups = {}
        sizes = self._sizes(scores)
        for name, pivot in self.pivots.items():
            log_ratio = _log_spread_ratio(pivot.dof, scores[f"{name} spread"])
            groups[name] = getattr(setting, name).moved(
                pivot, jnp.exp(log_ratio), log_ratio, scores[f"{name} location"]
            )
        odds = setting.prevalence * jnp.exp(_log_odds_change(setting, scores["prevalence"]))
        prevalence = odds / (odds + (1 - setting.prevalence))
        moved = replace(setting, prevalence=prevalence, parameters=setting.parameters.at(scores), **groups)
        if setting.transform is not None:
            moved = simulation.with_power(moved, sizes["power"])
        return simulation.with_errors(moved, setting, sizes)


def scored(setting: Setting) -> Scored:
    sources = assay_sources(setting) | ({} if setting.transform is None else {"power": power_source(setting)})
    groups: dict[str, Distribution] = {name: getattr(setting, name) for name in GROUPS}
    pivots = {name: group.pivot() for name, group in groups.items()}
    x = setting.position()
    return Scored(setting, pivots, {name: _stand_in(name, groups[name], pivots[name], x, sources) for name in GROUPS})


def _log_spread_ratio(dof: Real, score: Array) -> Array:
    """The log of sqrt(dof / chi-square) at the chi-square's normal score, by Temme's expansion (DLMF 8.12).

    With a = dof / 2 and λ = chi-square / dof, η = ±sqrt(2 (λ - 1 - log λ)) is nearly normal, of mean -1 / (3 a) and SD
    (1 + 1 / (36 a)) / sqrt(a). The result is -log(λ) / 2, where log λ = η - η² / 6 + η³ / 36 - η⁴ / 270.
    """
    weight = 2 / jnp.maximum(dof, 1)
    eta = score * (safe_sqrt(weight) * (1 + weight / 36)) - weight / 3
    eta = jnp.where(eta > 4, 4, eta)  # the series rises no further
    return eta * (-1 / 2 + eta * (1 / 12 + eta * (-1 / 72 + eta * (1 / 540))))


def _log_odds_change(setting: Setting, score: Array) -> Array:
    """Normal for a stated uncertainty. For a count it follows Jeffreys' beta, as far as its skewness.

    With counts k and n - k, let i = 1 / (k + 1/2) and w = 1 / (n - k + 1/2). The log-odds of that beta have the
    variance i + i² / 2 + w + w² / 2, and the term of Cornish and Fisher for their skewness is (w - i) (score² - 1) / 6.
    """
    r = setting.prevalence
    ill, well = (1 / (share * setting.prevalence_n + 0.5) for share in (r, 1 - r))
    variance = ill * (1 + ill / 2) + well * (1 + well / 2) + (setting.prevalence_u / (r * (1 - r))) ** 2
    return safe_sqrt(variance) * score + (well - ill) / 6 * (score * score - 1)
