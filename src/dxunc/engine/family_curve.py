"""The whole curve of two families, and its errors: those of their parameters. All numbers here are one point's."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri

from dxunc.engine.arguments import Curve
from dxunc.engine.curve_measures import Population, Share, ShareOf
from dxunc.engine.errors import Guards, Linearised
from dxunc.engine.reported_results import Offsets, draw_offsets, offset_dofs, offset_terms, reported
from dxunc.model.attributes import replace
from dxunc.model.parameters import PREFIX
from dxunc.model.pipeline import roc, simulation
from dxunc.model.pipeline.error_sources import error_terms
from dxunc.model.setting import Setting
from dxunc.model.study import GROUPS
from dxunc.propagation.autodiff import Real
from dxunc.propagation.combine import Term

LENGTH = 2048
"""The entries of a curve of families."""

_STEPS = np.arange(34) / 34  # the cells of a panel

Question = Callable[[Sequence[Population]], Array]
"""The values of some measures, from one population for each test."""


class FamilyPopulation(NamedTuple):
    """Two families. Their areas are integrated over `edges`, and their cells are cut from `coarse_edges`."""

    setting: Setting
    edges: Array
    coarse_edges: Array
    offsets: Offsets

    def is_possible(self) -> Array:
        return simulation.is_possible(self.setting)

    def _integral(self, share: roc.Share, *rates: Real) -> Share:
        value, rest = share(roc.ModelRoc.of(self.setting), self.edges, *map(ndtri, rates))
        return value, rest

    def area(self) -> Share:
        return self._integral(roc.area)

    def mean_sensitivity(self, low: Real, high: Real) -> Share:
        return self._integral(roc.mean_sensitivity, low, high)

    def measure(self, function: Callable[[Curve], Real]) -> Array:
        """A sum over cells is off by the order of their width h. Richardson's 2 f(h / 2) - f(h) is not."""
        groups = roc.ModelRoc.of(self.setting)
        is_rising = self.setting.sign > 0
        cuts = jnp.append(groups.between(self.coarse_edges, _STEPS), self.coarse_edges[-1])
        cuts = jnp.where(is_rising, cuts, cuts[::-1])
        tails = [jax.vmap(lambda cut, group=group: groups.tails(group, cut))(cuts) for group in groups[:2]]
        below, above = (jnp.stack(rows) for rows in zip(*tails, strict=True))
        x = reported(jnp.nan_to_num(groups.result(cuts), posinf=0, neginf=0), self.setting, self.offsets)
        x = jnp.pad(x, 1, mode="edge")
        positive = jnp.pad(jnp.where(is_rising, above, below), ((0, 0), (1, 1)), constant_values=((0, 0), (1, 0)))
        negative = jnp.pad(jnp.where(is_rising, below, above), ((0, 0), (1, 1)), constant_values=((0, 0), (0, 1)))

        def on_cells(bounds: Array) -> Array:
            start, end = bounds[:-1], bounds[1:]
            from_positive = positive[:, start] - positive[:, end]
            from_negative = negative[:, end] - negative[:, start]
            shares = jnp.where(
                positive[:, start] < 0.5, from_positive, from_negative
            )  # the smaller tail has its digits
            rates = jnp.maximum(positive[:, start], jnp.finfo(x.dtype).tiny ** 0.4), negative[:, start]
            curve = Curve.of((x[start] + x[end]) / 2, shares, *rates, self.setting.prevalence, self.setting.parameters)
            return jnp.asarray(function(curve), float)

        narrow, wide = jax.vmap(on_cells)(jnp.asarray(_cell_bounds(len(cuts))))
        return 2 * narrow - wide


def _cell_bounds(count: int) -> np.ndarray:
    """For narrow cells and for wide ones, the places of their bounds among two ends and `count` cuts between.

    A wide cell follows one of no width, and the padding has none either.
    """
    narrow = np.arange(count)
    inner = np.stack([narrow, narrow - narrow % 2]) + 1
    return np.pad(inner, ((0, 0), (LENGTH - count, 1)), constant_values=((0, 0), (0, count + 1)))


@dataclass(frozen=True)
class RateAtStated(ShareOf):
    """Se where Sp is as stated, or the reverse. `stated` names the parameter. Only families have its derivative."""

    stated: str

    def shares(self, population: Any) -> Share:
        share = roc.sensitivity_at if self.stated == "specificity" else roc.specificity_at
        return population._integral(share, population.setting.parameters.values[self.stated])


def _moved(setting: Setting, steps: Mapping[str, Array]) -> Setting:
    """The setting after each input has taken a step."""
    groups = {}
    for name in GROUPS:
        group = getattr(setting, name)
        groups[name] = replace(group, mean=group.mean + steps[f"{name}_mean"], sd=group.sd + steps[f"{name}_sd"])
    given = setting.parameters
    parameters = given.replace({name: given.values[name] + steps[PREFIX + name] for name in given.errors})
    transform = setting.transform
    if transform is not None:
        transform = replace(transform, power=transform.power + transform.u_power * steps["power"])
    prevalence = setting.prevalence + steps["prevalence"]
    return replace(setting, prevalence=prevalence, parameters=parameters, transform=transform, **groups)


class FamilyErrors(NamedTuple):
    """One study of families, under one setting or two. It is differentiated by its parameters."""

    settings: Sequence[Setting]
    method: str

    @property
    def length(self) -> int:
        return LENGTH

    def populations(self, fine: bool = True) -> list[FamilyPopulation]:
        curves = map(roc.ModelRoc.of, self.settings)
        return [
            FamilyPopulation(setting, curve.edges(fine), curve.edges(fine=False), {})
            for setting, curve in zip(self.settings, curves, strict=True)
        ]

    def _terms(self) -> list[Term]:
        """The study's terms, in which an error of the result at one threshold gives way to one along the curve."""
        setting = self.settings[0]
        terms = []
        for term in error_terms(setting, self.method):
            if term.part == "sampling":  # here only a transform's power moves the results
                sources = [
                    {"power" if k == "x" else k: 1.0 if k == "x" else u for k, u in s.items()} for s in term.sources
                ]
            else:
                sources = [dict(source) for source in term.sources if "x" not in source]
            terms += [dataclasses.replace(term, sources=sources)] if sources else []
        return terms + offset_terms(self.settings)

    def linearised(self, question: Question, _: Array) -> Linearised:
        setting = self.settings[0]
        populations = self.populations()
        shared_errors = offset_dofs(self.settings)
        inputs = [f"{group}_{field}" for group in GROUPS for field in ("mean", "sd")]
        inputs += ["prevalence", *shared_errors, *setting.parameters.centre()]
        inputs += [] if setting.transform is None else ["power"]

        def moved(steps: Mapping[str, Array]) -> tuple[Array, Array]:
            offsets = {name: steps[name] for name in shared_errors}
            values = question(
                [one._replace(setting=_moved(one.setting, steps), offsets=offsets) for one in populations]
            )
            return values, values

        coefficients, value = jax.jacfwd(moved, has_aux=True)(dict.fromkeys(inputs, 0.0))
        guards = Guards((setting.diseased.n, setting.nondiseased.n), 0 * value, 0 * value)
        imprecisions = {"imprecision": setting.assay.u(setting.equivalent())}
        return Linearised(value, coefficients, self._terms(), jnp.inf, imprecisions, guards)

    def draws(self, key: Array, count: int) -> Any:
        """What `parts` needs of each draw, along a first axis."""
        drawn = [simulation.draw_parts(setting, key, count) for setting in self.settings]
        drawn = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (count,)), drawn)
        return drawn, draw_offsets(self.settings, key, count)

    def parts(self, draw: Any) -> list[list[FamilyPopulation]]:
        """One draw's populations: with sampling errors, with the assay's, and with both. All share a few panels."""
        drawn, offsets = draw
        tests = list(zip(self.populations(fine=False), drawn, strict=True))
        return [
            [population._replace(setting=settings[part], offsets=moved) for population, settings in tests]
            for part, moved in enumerate([dict[str, Real](), offsets, offsets])
        ]
