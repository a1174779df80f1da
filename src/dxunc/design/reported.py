"""An empirical study's results as an assay reports them, and the errors of a mean score over them.

Another assay turns each result into chances of several. Those chances add up to a study of their own, on which every
counted question is answered as on any other. The errors, though, are those of the patients who were sampled.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray
from scipy.special import ndtri

from dxunc.checks import Floats
from dxunc.design.counted_curve import groups_of
from dxunc.design.points import Indices, at_each_point
from dxunc.grid.kernel import Task
from dxunc.model.another_assay import AnotherAssay
from dxunc.model.assay import Assay
from dxunc.model.counted.moved_counts import rounding_step
from dxunc.model.crossing import chance_below
from dxunc.model.empirical import Empirical
from dxunc.model.study import Study
from dxunc.propagation.autodiff import over, safe_sqrt

_MOST_CELLS, _MOST_THRESHOLDS = 512, 1023
_PARTS = 2.0**46  # a reported group counts its shares in these, since counts are whole
SCORES = np.linspace(-4, 4, 81)
"""The normal scores at which a group is described for its imprecision."""
_ERRORS, _ERROR_WEIGHTS = np.polynomial.hermite_e.hermegauss(12)


def place(group: Empirical, values: Floats, censored: NDArray[np.int8]) -> Indices:
    """Where results stand among a group's distinct ones. Complex numbers sort by one part and then by the other."""
    found = np.searchsorted(group.values + 1j * group.censored, values + 1j * censored)
    return np.minimum(found, len(group.values) - 1)


class Carried(NamedTuple):
    """The `cell` of each of a group's distinct results, and each cell's `chances` of each reported result."""

    cell: Indices
    chances: Floats


def _thresholds(keys: Floats, assay: AnotherAssay, sign: int, step: float) -> Floats:
    """Reported results that trace the whole curve: the study's own, and as far as the further error carries them."""
    u = np.hypot(assay.added.sd, assay.added.cv * keys) if assay.added else 0 * keys
    found = keys * assay.gain + sign * assay.offset + np.array([[-2.5], [-1], [0], [1], [2.5]]) * u
    found = np.append(found, [found.min() - 4 * u.max(), found.max() + 4 * u.max()])
    found = np.unique(np.round((np.round(found / step) + np.array([[-1], [0], [1]])) * step, 6) if step else found)
    return found[np.unique(np.linspace(0, len(found) - 1, _MOST_THRESHOLDS).round().astype(int))]


def _carry(
    group: Empirical, thresholds: Floats, assay: AnotherAssay, sign: int, step: float
) -> tuple[Empirical, Carried]:
    """A group as the assay reports it. A censored result stays censored, at its limit as that would be reported."""
    measured, shares = group.censored == 0, group.counts / group.results.total
    keys, count = sign * group.values[measured], int(measured.sum())
    cell = np.arange(count) * min(_MOST_CELLS, count) // max(count, 1)  # very many results are merged
    starts = np.flatnonzero(np.diff(cell, prepend=-1))
    centres = np.bincount(cell, shares[measured] * keys) / np.bincount(cell, shares[measured])
    widths = (np.maximum.reduceat(keys, starts) - np.minimum.reduceat(keys, starts) + step) * assay.gain
    u = np.hypot(assay.added.sd, assay.added.cv * centres) if assay.added else 0 * centres
    edges = thresholds[1:] - step / 2 - 1e-14 * abs(thresholds[1:]) - 1e-35
    cells = (own[:, None] for own in (centres * assay.gain + sign * assay.offset, u, widths))
    below = at_each_point(Task("chance below", chance_below), (edges, *cells), block=2**15) if count else edges[None]
    limits = group.values[~measured] * assay.gain + assay.offset
    values = np.append(sign * thresholds, np.round(np.round(limits / step) * step, 6) if step else limits)
    censored = np.append(np.zeros(len(thresholds), np.int8), group.censored[~measured])
    chances = np.zeros((len(starts) + len(limits), len(values)))
    chances[: len(starts), : len(thresholds)] = np.diff(below, prepend=0, append=1).clip(0)[: len(starts)]
    chances[len(starts) :, len(thresholds) :] = np.eye(len(limits))
    every = np.empty(len(measured), np.intp)
    every[measured], every[~measured] = cell, len(starts) + np.arange(len(limits))
    counts = np.round(np.bincount(every, shares) @ chances * _PARTS)
    reported, kept = Empirical(values, counts, censored, n=group.n), counts > 0
    merged = np.zeros((len(reported.values), len(chances)))
    np.add.at(merged, place(reported, values[kept], censored[kept]), chances.T[kept])
    return reported, Carried(every, merged.T)


@dataclass(frozen=True)
class Reported:
    """The `sampled` study, and the `study` of its results as they are reported. Without another assay they are one."""

    sampled: Study
    study: Study
    carried: tuple[Carried, Carried] | None = None

    @classmethod
    def of(cls, study: Study, assay: AnotherAssay | None = None) -> Self:
        """As the accuracy measures do, this spreads a rounded result over its step, and rounds the reported one."""
        if assay is None or not (assay.gain != 1 or assay.offset or any(assay.added or ())):
            return cls(study, study)
        groups, sign = groups_of(study), 1 if study.direction == "higher" else -1
        values = np.union1d(*(own.values for own in groups))
        step = rounding_step(values)
        thresholds = _thresholds(sign * values, assay, sign, step)
        (ill, of_ill), (well, of_well) = (_carry(own, thresholds, assay, sign, step) for own in groups)
        return cls(study, Study(ill, well, direction=study.direction, unit=study.unit), (of_ill, of_well))

    def expected(self, scores: tuple[Floats, Floats]) -> list[Floats]:
        """From a score for each group's distinct reported results, the mean score of each of its sampled ones."""
        if self.carried is None:
            return list(scores)
        return [(own.chances @ score)[own.cell] for own, score in zip(self.carried, scores, strict=True)]

    @cached_property
    def rows(self) -> list[tuple[Indices, Indices]]:
        """For each group, its rows of the sampling design, and their places among its distinct results."""
        design = self.sampled.design
        assert design is not None
        rows = np.flatnonzero(design.diseased), np.flatnonzero(~design.diseased)
        groups = zip(groups_of(self.sampled), rows, strict=True)
        return [(own, place(group, design.values[own], design.censored[own])) for group, own in groups]

    def by_row(self, expected: list[Floats]) -> Floats:
        """The scores of each group's distinct sampled results, for each row of the sampling design."""
        found = np.empty(sum(len(rows) for rows, _ in self.rows))
        for (rows, places), scores in zip(self.rows, expected, strict=True):
            found[rows] = scores[places]
        return found


def scatter(group: Empirical, scores: Floats) -> float:
    """The variance of a score among a group's results."""
    shares = group.counts / group.results.total
    return float(shares @ (scores - shares @ scores) ** 2)


class Profile(NamedTuple):
    """A group along its normal `SCORES`: the result at each, and the local SD, which is the result's slope there."""

    results: Floats
    sd: Floats

    @classmethod
    def of(cls, group: Empirical) -> Self:
        z = _mid_scores(group)
        low, high = (np.clip(np.clip(SCORES, z[0], z[-1]) + step, z[0], z[-1]) for step in (-0.3, 0.3))
        rise = np.interp(high, z, group.values) - np.interp(low, z, group.values)
        return cls(np.interp(SCORES, z, group.values), rise / np.maximum(high - low, 1e-9))

    def own_error(self, assay: Assay) -> Array:
        """The imprecision's share of the variance near each score."""
        u = assay.u(jnp.asarray(self.results))
        return over(u, jnp.maximum(self.sd, u)) ** 2


def _mid_scores(group: Empirical) -> Floats:
    return np.asarray(ndtri((np.cumsum(group.counts) - group.counts / 2) / group.results.total))


def _remeasured(assay: Assay, profile: Profile, scores: Array) -> Array:
    share, weights = profile.own_error(assay)[:, None], _ERROR_WEIGHTS / _ERROR_WEIGHTS.sum()
    again = jnp.interp(safe_sqrt(1 - share) * SCORES[:, None] + safe_sqrt(share) * _ERRORS, SCORES, scores)
    within = (again - (again @ weights)[:, None]) ** 2 @ weights
    return jnp.average(within, weights=np.exp(-(SCORES**2) / 2))


def remeasured_scatter(group: Empirical, scores: Floats, assay: Assay) -> Floats:
    """The variance of a patient's score if the patient were measured again, for each of the assay's imprecisions."""
    along = np.interp(SCORES, _mid_scores(group), scores)
    return np.asarray(at_each_point(Task("remeasured", _remeasured), (assay,), Profile.of(group), along))
