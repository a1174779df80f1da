"""An empirical study's inputs, their errors, and the score region that gives its intervals."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from dxunc.model.arguments import Argument, ArgumentType, Rates
from dxunc.model.counted.lookup import Curve, DensityShift, Observed, Rate, RateShift, Reading
from dxunc.model.setting import Setting
from dxunc.model.study import GROUPS
from dxunc.propagation import variates
from dxunc.propagation.autodiff import Real, safe_sqrt
from dxunc.propagation.combine import Term
from dxunc.propagation.region import Path, Scores, wilson
from dxunc.propagation.student import Quantile, coverage_factors


class Place(NamedTuple):
    """A point of the score region. What sampling and the assay do stands apart, each with only its own axes."""

    sampled: dict[str, Observed]
    shifts: dict[str, RateShift | DensityShift]
    prevalence: Real

    def argument(self, p_type: ArgumentType) -> Argument:
        moved = self.sampled | {name: shift(self.sampled[name]) for name, shift in self.shifts.items()}
        return p_type.of(moved["diseased"], moved["nondiseased"], self.prevalence)


class Counts(NamedTuple):
    """What the two groups show at x, and the prevalence, counted among 1 / `prevalence_weight`."""

    groups: dict[str, Reading]
    prevalence: Real
    prevalence_weight: Real

    def observed(self, p_type: ArgumentType) -> Argument:
        """The measures' argument."""
        diseased, nondiseased = (self.groups[name].observed() for name in GROUPS)
        return p_type.of(diseased, nondiseased, self.prevalence)

    def centre(self) -> dict[str, Real]:
        """Where a search of the sampling scores starts."""
        return {name: reading.centre() for name, reading in self.groups.items()} | {"prevalence": 0.0}

    def sampling_only(self) -> "Counts":
        """The counts without what only the assay needs, which differs between any two thresholds."""
        rates = {name: own for name, own in self.groups.items() if isinstance(own, Rate)}
        bare = {name: own._replace(per_positive=0.0, per_negative=0.0) for name, own in rates.items()}
        return self._replace(groups=self.groups | bare)

    def place(self, scores: Scores, moves: Mapping[str, Real]) -> Place:
        """The inputs at the sampling scores, and the assay's `moves` of the groups' smooth curves."""
        return Place(
            {name: reading.at(scores.get(name, 0.0)) for name, reading in self.groups.items()},
            {name: self.groups[name].shift(move) for name, move in moves.items()},
            wilson(self.prevalence, self.prevalence_weight, scores.get("prevalence", 0.0))[0],
        )


def count(setting: Setting) -> Counts:
    """Look the groups up at the setting's x. A stated uncertainty of the prevalence becomes a size of survey."""
    r = setting.prevalence
    groups = {name: table.read(setting.x, getattr(setting, name).n) for name, table in setting.tables.items()}
    return Counts(groups, r, 1 / setting.prevalence_n + setting.prevalence_u**2 / (r * (1 - r)))


def _curves(setting: Setting) -> dict[str, Curve]:
    return {name: table.curve for name, table in setting.tables.items() if table.curve is not None}


def _input(p_type: ArgumentType, group: str) -> str:
    return f"{group}_{'rate' if p_type is Rates else 'log_density'}"


def slopes(p_type: ArgumentType, setting: Setting) -> dict[str, dict[str, Real]]:
    """Each summary's derivatives by the inputs. A group's own input is its summary; x moves it along its curve."""
    found: dict[str, dict[str, Real]] = {name: {_input(p_type, name): 1.0} for name in GROUPS}
    for name, curve in _curves(setting).items():
        found[name]["x"] = curve.slope(setting.x)
    return found | {"prevalence": {"prevalence": 1.0}}


def error_terms(p_type: ArgumentType, setting: Setting) -> list[Term]:
    """Binomial sampling errors, whose variance follows from the rate itself, and the assay's error on the value."""
    groups, r, weight = count(setting)
    sampling = [{_input(p_type, name): reading.u()} for name, reading in groups.items()]
    return [
        Term("sampling", jnp.inf, [*sampling, {"prevalence": safe_sqrt(r * (1 - r) * weight)}]),
        Term("measurement", setting.assay.dof, [{"x": setting.assay.u(setting.x)}]),
    ]


def _move(curve: Curve, x: Real, error: Real) -> Array:
    return curve.value(x + error) - curve.value(x)


def _slope(curve: Curve, x: Real, error: Real) -> Array:
    return curve.slope(x + error)


class Region(NamedTuple):
    """The scores of the two groups, the prevalence and the assay, out to `radius`."""

    counts: Counts
    paths: dict[str, Path]
    radius: Real

    def centre(self) -> dict[str, Real]:
        return self.counts.centre() | ({"assay": 0.0} if self.paths else {})

    def place(self, scores: Scores) -> Place:
        return self.counts.place(scores, {name: path.at(scores["assay"]) for name, path in self.paths.items()})

    def at(self, p_type: ArgumentType, scores: Scores) -> Argument:
        return self.place(scores).argument(p_type)


def region(setting: Setting, quantile: Quantile) -> Region:
    """The score region. The assay's degrees of freedom stretch its score to Student's t."""
    x, u_m = setting.x, setting.assay.u(setting.x)
    z, t = quantile.above[0], coverage_factors(quantile, jnp.asarray(setting.assay.dof))[1]
    paths = {
        name: Path.along(partial(_move, curve, x), partial(_slope, curve, x), u_m, z, t)
        for name, curve in _curves(setting).items()
    }
    return Region(count(setting), paths, z)


def draw(p_type: ArgumentType, setting: Setting, key: Array, size: int) -> list[Argument]:
    """The measures' argument at random scores: with sampling errors, with the assay's, and with both.

    The setting's numbers have a last axis of length 1, along which the draws run.
    """
    counts, keys = count(setting), jax.random.split(key, 5)
    scores = {name: variates.normal(own, size) for name, own in zip((*GROUPS, "prevalence"), keys, strict=False)}
    scale = setting.assay.u(setting.x) * variates.spread_ratio(keys[3], setting.assay.dof, size)
    error = scale * variates.normal(keys[4], size)
    moves = {name: _move(curve, setting.x, error) for name, curve in _curves(setting).items()}
    return [counts.place(*errors).argument(p_type) for errors in ((scores, {}), ({}, moves), (scores, moves))]
