"""An empirical study's inputs, their errors, and the score region that gives its intervals."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from dxunc.model.arguments import Argument, ArgumentType, Rates
from dxunc.model.attributes import replace
from dxunc.model.counted.lookup import (
    BlurredCurve,
    Curve,
    DensityShift,
    DensityTable,
    Observed,
    Rate,
    RateShift,
    RateTable,
    Reading,
    Where,
    curve_at,
)
from dxunc.model.parameters import Parameters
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
    parameters: Parameters

    def argument(self, p_type: ArgumentType) -> Argument:
        moved = self.sampled | {name: shift(self.sampled[name]) for name, shift in self.shifts.items()}
        return replace(p_type.of(moved["diseased"], moved["nondiseased"], self.prevalence), parameters=self.parameters)


class Counts(NamedTuple):
    """What the two groups show at x, the prevalence, counted among 1 / `prevalence_weight`, and the parameters."""

    groups: dict[str, Reading]
    prevalence: Real
    prevalence_weight: Real
    parameters: Parameters

    def observed(self, p_type: ArgumentType) -> Argument:
        """The measures' argument."""
        diseased, nondiseased = (self.groups[name].observed() for name in GROUPS)
        return replace(p_type.of(diseased, nondiseased, self.prevalence), parameters=self.parameters)

    def centre(self) -> dict[str, Real]:
        """Where a search of the sampling scores starts."""
        groups = {name: reading.centre() for name, reading in self.groups.items()}
        return groups | {"prevalence": 0.0} | self.parameters.centre()

    def sampling_only(self) -> "Counts":
        """The counts without what only the assay needs, which differs between any two thresholds."""
        rates = {name: own for name, own in self.groups.items() if isinstance(own, Rate)}
        bare = {name: own._replace(per_positive=0.0, per_negative=0.0, mean_chance=None) for name, own in rates.items()}
        return self._replace(groups=self.groups | bare)

    def place(self, scores: Scores, moves: Mapping[str, Real]) -> Place:
        """The inputs at the sampling scores, and the assay's `moves` of the groups' smooth curves."""
        return Place(
            {name: reading.at(scores.get(name, 0.0)) for name, reading in self.groups.items()},
            {name: self.groups[name].shift(move) for name, move in moves.items()},
            wilson(self.prevalence, self.prevalence_weight, scores.get("prevalence", 0.0))[0],
            self.parameters.at(scores),
        )


def _where(setting: Setting) -> Where:
    return Where(setting.x, setting.sign, setting.another_assay)


def count(setting: Setting) -> Counts:
    """Look the groups up at the setting's x. A stated uncertainty of the prevalence becomes a size of survey."""
    r = setting.prevalence
    groups = {name: table.read(_where(setting), getattr(setting, name)) for name, table in setting.tables.items()}
    return Counts(groups, r, 1 / setting.prevalence_n + setting.prevalence_u**2 / (r * (1 - r)), setting.parameters)


def _curves(setting: Setting) -> dict[str, Curve | BlurredCurve]:
    curves = {name: table.curve for name, table in setting.tables.items()}
    return {name: curve_at(curve, _where(setting)) for name, curve in curves.items() if curve is not None}


def imprecision_shares(setting: Setting) -> dict[str, Array]:
    """For each group that has one, the share of its sampling variance that is the assay's imprecision."""
    if setting.assay.acts_on != "each":
        return {}
    u = setting.assay.u(setting.equivalent())
    smooth = {name: table for name, table in setting.tables.items() if isinstance(table, RateTable | DensityTable)}
    return {name: table.imprecision_share(_where(setting), u) for name, table in smooth.items()}


def _input(p_type: ArgumentType, group: str) -> str:
    return f"{group}_{'rate' if p_type is Rates else 'log_density'}"


def slopes(p_type: ArgumentType, setting: Setting) -> dict[str, dict[str, Real]]:
    """Each summary's derivatives by the inputs. A group's own input is its summary; x moves it along its curve."""
    found: dict[str, dict[str, Real]] = {name: {_input(p_type, name): 1.0} for name in GROUPS}
    for name, curve in _curves(setting).items():
        found[name]["x"] = curve.slope(setting.equivalent())
    return found | {"prevalence": {"prevalence": 1.0}}


def error_terms(p_type: ArgumentType, setting: Setting, counts: Counts) -> list[Term]:
    """Binomial sampling errors, whose variance follows from the rate itself, and the assay's errors."""
    r, u = counts.prevalence, {name: reading.u() for name, reading in counts.groups.items()}
    sampling = [{_input(p_type, name): own} for name, own in u.items()]
    terms = [Term("sampling", jnp.inf, [*sampling, {"prevalence": safe_sqrt(r * (1 - r) * counts.prevalence_weight)}])]
    for name, own in setting.shared_errors().items():
        terms.append(Term("measurement", setting.assay.dof if name == "x" else jnp.inf, [{"x": own}], name))
    if shares := imprecision_shares(setting):
        sources = [{_input(p_type, name): u[name] * safe_sqrt(share)} for name, share in shares.items()]
        terms.append(Term("measurement", jnp.inf, sources, "imprecision", within_sampling=True))
    return terms + setting.parameters.terms()


def _move(curve: Curve | BlurredCurve, x: Real, error: Real) -> Array:
    return curve.value(x + error) - curve.value(x)


def _slope(curve: Curve | BlurredCurve, x: Real, error: Real) -> Array:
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


def region(setting: Setting, quantile: Quantile, counts: Counts | None = None) -> Region:
    """The score region. Degrees of freedom stretch the assay's score, and a parameter's, to Student's t."""
    counts, x, (u, dof) = counts or count(setting), setting.equivalent(), setting.shared_error()
    z, t = quantile.above[0], coverage_factors(quantile, jnp.asarray(dof))[1]
    paths = {
        name: Path.along(partial(_move, curve, x), partial(_slope, curve, x), u, z, t)
        for name, curve in _curves(setting).items()
    }
    return Region(counts._replace(parameters=counts.parameters.stretched(quantile)), paths, z)


def draw(p_type: ArgumentType, setting: Setting, key: Array, size: int) -> list[Argument]:
    """The measures' argument at random scores: with sampling errors, with the assay's, and with both.

    The setting's numbers have a last axis of length 1, along which the draws run. The imprecision's share of a
    group's score goes with the assay's errors.
    """
    counts, keys, (u, dof) = count(setting), jax.random.split(key, 5), setting.shared_error()
    scores = {name: variates.normal(own, size) for name, own in zip((*GROUPS, "prevalence"), keys, strict=False)}
    scores |= setting.parameters.random_scores(key, size)
    error = u * variates.spread_ratio(keys[3], dof, size) * variates.normal(keys[4], size)
    moves = {name: _move(curve, setting.equivalent(), error) for name, curve in _curves(setting).items()}
    shares = imprecision_shares(setting)
    of_patients = scores | {name: scores[name] * safe_sqrt(1 - share) for name, share in shares.items()}
    of_assay = {name: scores[name] * safe_sqrt(share) for name, share in shares.items()}
    parts: tuple[tuple[Scores, Scores], ...] = (of_patients, {}), (of_assay, moves), (scores, moves)
    return [counts.place(*errors).argument(p_type) for errors in parts]
