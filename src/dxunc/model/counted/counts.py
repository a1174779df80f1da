"""An empirical study's inputs, their errors, and the score region that gives its intervals."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from dxunc.model.arguments import Argument, ArgumentType, Rates
from dxunc.model.attributes import replace
from dxunc.model.counted.design_errors import DesignErrors, DesignLookup
from dxunc.model.counted.lookup import (
    BlurredCurve,
    Category,
    DensityShift,
    Observed,
    Rate,
    RateShift,
    Reading,
    SmoothCurve,
    Where,
    curve_at,
    jitted_wilson,
)
from dxunc.model.parameters import PREFIX, Parameters
from dxunc.model.setting import CountedGroup, Setting
from dxunc.model.study import GROUPS
from dxunc.propagation import variates
from dxunc.propagation.autodiff import Real, over, safe_sqrt
from dxunc.propagation.combine import Term
from dxunc.propagation.region import Path, Scores
from dxunc.propagation.student import Quantile, coverage_factors

Shift = RateShift | DensityShift


def variance_step(before: Real, after: Real) -> Array:
    """What a rate's slope by an error's size is multiplied with. The rate moves with the variance: the size squared."""
    return over(after**2 - before**2, 2 * before)


class Place(NamedTuple):
    """A point of the score region. What sampling and the assay do stands apart, each with only its own axes.

    A group's summary first takes its `drifts`, from the errors in the size of another assay's further error, and then
    its shift, from the assay's shared error.
    """

    sampled: dict[str, Observed]
    drifts: dict[str, list[Shift]]
    shifts: dict[str, Shift]
    prevalence: Real
    parameters: Parameters

    def argument(self, p_type: ArgumentType) -> Argument:
        moved = dict(self.sampled)
        for name, drifts in self.drifts.items():
            for drift in drifts:
                moved[name] = drift(moved[name])
        moved |= {name: shift(moved[name]) for name, shift in self.shifts.items()}
        return replace(p_type.of(moved["diseased"], moved["nondiseased"], self.prevalence), parameters=self.parameters)


class Counts(NamedTuple):
    """What the two groups show at x, the prevalence, counted among 1 / `prevalence_weight`, and the parameters.

    Under a `design` the sizes are effective ones. `corrections` were added to the groups' rates of positive results.
    `drifts` holds the derivatives of each group's rate by the uncertain sizes of another assay's further error.
    """

    groups: dict[str, Reading]
    prevalence: Real
    prevalence_weight: Real
    parameters: Parameters
    design: DesignErrors | None = None
    drifts: dict[str, dict[str, Array]] | None = None
    corrections: dict[str, Real] | None = None

    def observed(self, p_type: ArgumentType) -> Argument:
        """The measures' argument."""
        diseased, nondiseased = (self.groups[name].observed() for name in GROUPS)
        return replace(p_type.of(diseased, nondiseased, self.prevalence), parameters=self.parameters)

    def centre(self) -> dict[str, Real]:
        """Where a search of the sampling scores starts."""
        if self.design is not None and self.design.strata is not None:
            outside = {} if "prevalence" in self.design.mixing else {"prevalence": 0.0}
            return self.design.strata.centre() | outside | self.parameters.centre()
        groups = {name: reading.centre() for name, reading in self.groups.items()}
        return groups | {"prevalence": 0.0} | self.parameters.centre()

    def sampling_only(self) -> "Counts":
        """The counts without what only the assay needs, which differs between any two thresholds."""
        rates = {name: reading for name, reading in self.groups.items() if isinstance(reading, Rate)}
        bare = {
            name: rate._replace(per_positive=0.0, per_negative=0.0, mean_chance=None) for name, rate in rates.items()
        }
        return self._replace(groups=self.groups | bare)

    def place(self, scores: Scores, moves: Mapping[str, Real]) -> Place:
        """The inputs at the sampling scores, and the assay's `moves` of the groups' smooth curves."""
        design = self.design
        of_summaries = {**scores}
        if design is not None and design.strata is None:
            of_summaries |= design.correlated(scores)
        sampled = {name: reading.at(of_summaries.get(name, 0.0)) for name, reading in self.groups.items()}
        score = of_summaries.get("prevalence", 0.0)
        prevalence: Real = jitted_wilson(self.prevalence, self.prevalence_weight, score)[0]
        if design is not None and design.strata is not None:
            rates, of_strata = design.strata.at(scores)
            prevalence = of_strata if "prevalence" in design.mixing else prevalence
            for name, rate in rates.items():
                if self.corrections:
                    rate = _corrected(rate[0], self.corrections[name]), _corrected(rate[1], -self.corrections[name])
                sampled[name] = (jnp.log(rate[0]),) if isinstance(self.groups[name], Category) else rate
        parameters = self.parameters.at(scores)
        drifts: dict[str, list[Shift]] = {name: [] for name in self.groups}
        for name, slopes in (self.drifts or {}).items():
            for size, slope in slopes.items():
                step = variance_step(self.parameters.values[size], parameters.values[size])
                drifts[name].append(self.groups[name].shift(slope * step))
        shifts = {name: self.groups[name].shift(move) for name, move in moves.items()}
        return Place(sampled, drifts, shifts, prevalence, parameters)

    def stretched(self, ratio: Real) -> "Counts":
        """With a design's scores so many times as long."""
        return self if self.design is None else self._replace(design=self.design._replace(stretch=ratio))


def _where(setting: Setting) -> Where:
    return Where(setting.x, setting.sign, setting.another_assay)


def _corrected(rate: Real, correction: Real) -> Array:
    return jnp.clip(rate + correction, 0, 1)


def _read(setting: Setting, name: str, group: CountedGroup) -> Reading:
    """A group at the setting's x, with any correction of its rate of positive results."""
    reading = setting.tables[name].read(_where(setting), group)
    if group.shift is None or not isinstance(reading, Rate):
        return reading
    if reading.mean_chance is not None:
        chance, u = reading.mean_chance
        reading = reading._replace(mean_chance=(_corrected(chance, group.shift), u))
    return reading._replace(least=_corrected(reading.least, group.shift), most=_corrected(reading.most, group.shift))


def count(setting: Setting) -> Counts:
    """Look the groups up at the setting's x. A stated uncertainty of the prevalence becomes a size of survey."""
    r = setting.prevalence
    weight = 1 / setting.prevalence_n + setting.prevalence_u**2 / (r * (1 - r))
    if "design" in setting.tables:
        return _count_with_design(setting, setting.tables["design"], weight)
    groups = {name: _read(setting, name, getattr(setting, name)) for name in GROUPS}
    return Counts(groups, r, weight, setting.parameters, None, _drifts(setting))


def _count_with_design(setting: Setting, table: DesignLookup, prevalence_weight: Real) -> Counts:
    """Each group is read at its effective size. A study of another size has the same design effects."""
    effects, mixing = table.effects(setting.equivalent())
    groups = {}
    plain = dict[str, Real]()
    own_errors = dict[str, Real]()
    for name, effect in effects.items():
        group = getattr(setting, name)
        size = group.n / effect.guarded
        groups[name] = reading = _read(setting, name, replace(group, n=size))
        plain[name] = safe_sqrt(effect.plain / effect.guarded)
        own_errors[name] = over(effect.of_weights, effect.plain)
        if isinstance(reading, Rate) and reading.mean_chance is not None:
            # Another assay's error averages out only what each result adds by itself, and not what a cluster shares.
            kept = reading.weight * size
            factor = (1 - (1 - kept) * jnp.minimum(own_errors[name], 1)) / kept
            groups[name] = reading._replace(weight=reading.weight * factor)
            plain[name] *= jnp.sqrt(factor)
    if table.prevalence is not None:
        prevalence_weight *= table.prevalence[1]
        plain["prevalence"] = safe_sqrt(table.prevalence[0] / table.prevalence[1])
    growth = (setting.diseased.n + setting.nondiseased.n) / table.n
    strata = None if table.strata is None else table.strata.read(setting.equivalent(), growth)
    design = DesignErrors(mixing, plain, own_errors, jnp.maximum(table.dof * growth, 1), 1.0, strata)
    shifts = {name: getattr(setting, name).shift for name in GROUPS}
    corrections = None
    if strata is not None and isinstance(groups["diseased"], Rate) and any(s is not None for s in shifts.values()):
        corrections = {name: 0.0 if shift is None else shift for name, shift in shifts.items()}
    return Counts(
        groups, setting.prevalence, prevalence_weight, setting.parameters, design, _drifts(setting), corrections
    )


def _curves(setting: Setting) -> dict[str, SmoothCurve | BlurredCurve]:
    curves = {name: setting.tables[name].curve for name in GROUPS}
    return {name: curve_at(curve, _where(setting)) for name, curve in curves.items() if curve is not None}


def _drifts(setting: Setting) -> dict[str, dict[str, Array]] | None:
    def smooth_rate(name: str, moved: Setting) -> Array:
        error = moved.blur()
        assert error is not None
        return BlurredCurve(setting.tables[name].curve, error).at(setting.equivalent())[0]

    drifts = {name: setting.by_added(partial(smooth_rate, name)) for name in GROUPS}
    return drifts if any(drifts.values()) else None


def imprecision_shares(setting: Setting, counts: Counts) -> dict[str, Array]:
    """For each group that has one, the share of its sampling variance that is the assay's imprecision."""
    if setting.assay.acts_on != "each":
        return {}
    u = setting.assay.u(setting.equivalent())
    shares = {name: setting.tables[name].imprecision_share(_where(setting), u) for name in _curves(setting)}
    if counts.design is None:
        return shares
    return {name: jnp.minimum(share * counts.design.own_errors[name], 1) for name, share in shares.items()}


def _input(p_type: ArgumentType, group: str) -> str:
    return group if group == "prevalence" else f"{group}_{'rate' if p_type is Rates else 'log_density'}"


def slopes(p_type: ArgumentType, setting: Setting) -> dict[str, dict[str, Real]]:
    """Each summary's derivatives by the inputs. A group's own input is its summary; x moves it along its curve."""
    by_summary: dict[str, dict[str, Real]] = {name: {_input(p_type, name): 1.0} for name in GROUPS}
    for name, curve in _curves(setting).items():
        by_summary[name]["x"] = curve.at(setting.equivalent())[1]
    for name, drifts in (_drifts(setting) or {}).items():
        by_summary[name] |= {PREFIX + size: slope for size, slope in drifts.items()}
    return by_summary | {"prevalence": {"prevalence": 1.0}}


def error_terms(p_type: ArgumentType, setting: Setting, counts: Counts) -> list[Term]:
    """Binomial sampling errors, whose variance follows from the rate itself, and the assay's errors."""
    r = counts.prevalence
    u = {name: reading.u() for name, reading in counts.groups.items()}
    u["prevalence"] = safe_sqrt(r * (1 - r) * counts.prevalence_weight)
    terms = []
    independent = list(u)
    if (design := counts.design) is not None:
        u |= {name: u[name] * factor for name, factor in design.plain.items()}
        correlated = [
            {_input(p_type, name): u[name] * row[score] for name, row in design.mixing.items() if score in row}
            for score in design.mixing
        ]
        terms = [Term("sampling", design.dof, correlated)]
        independent = [name for name in u if name not in design.mixing]
    terms.append(Term("sampling", jnp.inf, [{_input(p_type, name): u[name]} for name in independent]))
    for name, u_shared in setting.shared_errors().items():
        terms.append(Term("measurement", setting.assay.dof if name == "x" else jnp.inf, [{"x": u_shared}], name))
    if shares := imprecision_shares(setting, counts):
        sources = [{_input(p_type, name): u[name] * safe_sqrt(share)} for name, share in shares.items()]
        terms.append(Term("measurement", jnp.inf, sources, "imprecision", within_sampling=True))
    return terms + setting.parameters.terms()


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


def region(setting: Setting, quantile: Quantile, counts: Counts) -> Region:
    """The score region. Degrees of freedom stretch the scores of the assay, a design and a parameter to Student's t."""
    z = quantile.above[0]
    paths = {}
    if (curves := _curves(setting)) and setting.shared_errors():
        u, dof = setting.shared_error()
        t = coverage_factors(quantile, jnp.asarray(dof))[1]
        paths = {name: Path.along(curve.at, setting.equivalent(), u, z, t) for name, curve in curves.items()}
    if counts.design is not None:
        counts = counts.stretched(coverage_factors(quantile, jnp.asarray(counts.design.dof))[1] / z)
    return Region(counts._replace(parameters=counts.parameters.stretched(quantile)), paths, z)


def _along_thresholds(key: Array, rates: Real, size: int) -> Array:
    """Normal scores for one group's rates at several thresholds, correlated as the counts are.

    The errors of a cumulative count form a Brownian bridge. So the score at the rate p is W(t) / sqrt(t), for a
    Brownian motion W at the odds t = p / (1 - p) (Doob, Ann. Math. Stat. 20, 1949).
    """
    inside = jnp.clip(jax.lax.stop_gradient(jnp.ravel(rates)), 1e-6, 1 - 1e-6)
    order = jnp.argsort(inside)
    odds = (inside / (1 - inside))[order, None]
    steps = variates.normal(key, len(odds) * size).reshape(len(odds), size) * jnp.sqrt(
        jnp.diff(odds, axis=0, prepend=0)
    )
    return (jnp.cumsum(steps, axis=0) / jnp.sqrt(odds))[jnp.argsort(order)].reshape(*jnp.shape(rates)[:-1], size)


def draw_places(setting: Setting, key: Array, size: int, joint: bool = False) -> list[Place]:
    """The inputs at random scores: with sampling errors, with the assay's, and with both.

    The setting's numbers have a last axis of length 1, along which the draws run. The imprecision's share of a
    group's score goes with the assay's errors. Unless the draws are `joint`, all thresholds share a group's score.
    """
    counts = count(setting)
    keys = jax.random.split(key, 5)
    u, dof = setting.shared_error()
    scores = {
        name: variates.normal(of_score, size) for name, of_score in zip((*GROUPS, "prevalence"), keys, strict=False)
    }
    for (name, reading), of_group in zip(counts.groups.items(), keys, strict=False):
        if joint and isinstance(reading, Rate) and jnp.size(reading.least) > 1:
            scores[name] = _along_thresholds(of_group, reading.least, size)
    if (design := counts.design) is not None:
        counts = counts.stretched(variates.spread_ratio(jax.random.fold_in(key, 98), design.dof, size))
        if design.strata is not None:
            names = list(design.strata.centre())
            drawn = variates.normal(jax.random.fold_in(key, 97), len(names) * size).reshape(len(names), size)
            scores |= zip(names, drawn, strict=True)
    scores |= setting.parameters.random_scores(key, size)
    error = u * variates.spread_ratio(keys[3], dof, size) * variates.normal(keys[4], size)
    x = setting.equivalent()
    moves = {name: curve.at(x + error)[0] - curve.at(x)[0] for name, curve in _curves(setting).items()}
    shares = imprecision_shares(setting, counts)

    def with_shares(place: Place, shares: Mapping[str, Array]) -> Place:
        """The place with each of these groups moved by only a share of its variance."""
        parts = {
            name: {key: score * safe_sqrt(share) for key, score in scores.items()} for name, share in shares.items()
        }
        moved = {name: counts.place(part, {}).sampled[name] for name, part in parts.items()}
        return place._replace(sampled=place.sampled | moved)

    of_patients = with_shares(counts.place(scores, {}), {name: 1 - share for name, share in shares.items()})
    return [of_patients, with_shares(counts.place({}, moves), shares), counts.place(scores, moves)]
