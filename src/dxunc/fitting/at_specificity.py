"""The counted sensitivity at a stated specificity, whose threshold is itself estimated from the data."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from dxunc.checks import Floats
from dxunc.fitting.ranks import Ranking
from dxunc.model.survey import Survey, ratio
from dxunc.propagation.wilson import wilson_limit

_ANGLES = np.radians([30, 60, 90])


class Sensitivity(NamedTuple):
    """Se with its standard uncertainty and limits, and the threshold among the ranking's keys.

    `u_count` is the part of `u` that counting the diseased at a known threshold would have.
    """

    value: Floats
    u: Floats
    lower: Floats
    upper: Floats
    threshold: Floats
    u_count: Floats


class ErrorFactors(NamedTuple):
    """How the errors of Se and Sp differ from those of two plain counts. A first axis runs over the two groups.

    `effects` multiply their variances, as a sampling design does. `growth` is the size of a planned study over that of
    the counted one, whose curve and slopes it keeps.
    """

    effects: Floats
    correlation: Floats | float = 0.0
    growth: Floats = np.ones(2)


def sensitivity_at(
    ranking: Ranking, specificity: Floats | float, level: float, errors: ErrorFactors | None = None
) -> Sensitivity:
    """Se at the most lenient threshold whose counted Sp is at least `specificity`; for one marker, at many.

    There are two sources of error: the binomial one among the diseased, and the rank among the nondiseased at which
    the population's own threshold lies. Each is taken to its limits alone, the first by Wilson's interval, and the
    distances add in quadrature on each side (Zou and Donner, Stat. Med. 27, 2008). Where ties make Se jump, that would
    lose the binomial error, so the limits also hold two points of the score circle between the two. For `u` the rank
    acts through the slope of Se over the nearby ranks.
    """
    z = ndtri((1 + level) / 2)
    m, n = (size[..., None] for size in ranking.sizes)
    stated = np.expand_dims(specificity, -1)
    effects, correlation, growth = (np.expand_dims(part, -1) for part in errors or ErrorFactors(np.ones(2)))
    needed = n * stated - 1e-9  # the nondiseased that must be negative
    middle = n * stated + 0.5  # the expected rank of the population's threshold
    spread = np.sqrt(n * stated * (1 - stated) * effects[1])
    shifts = z * np.sin(_ANGLES) * spread
    scores = z * np.cos(_ANGLES)
    ends = np.maximum(np.round(middle + shifts), needed), np.minimum(np.round(middle - shifts), needed)
    near = np.minimum(np.ceil(middle + spread), n), np.maximum(np.floor(middle - spread), 1)
    ranks = np.concatenate([needed, *near, *ends], axis=-1)
    positives, thresholds = (array.reshape(ranks.shape) for array in ranking.cut(ranks.reshape(*m.shape[:-1], -1)))
    value = np.minimum(positives[..., :1] / m, 1)
    moved = (positives[..., 1:] / m - value) / np.sqrt(growth[1])
    less, more, strict, lax = np.split(np.clip(value + moved, 0, 1), [1, 2, 2 + len(_ANGLES)], axis=-1)
    size = m * growth[0] / np.maximum(effects[0], 1e-9)

    def together(of_count: Floats, of_rank: Floats) -> Floats:
        return np.asarray(np.sqrt(np.abs(of_count**2 + of_rank**2 + 2 * correlation * of_count * of_rank)))

    u_count = np.sqrt(value * (1 - value) / size)
    u = together(u_count, spread * (more - less) / np.maximum(near[0] - near[1], 1))
    lower = value - together(value - wilson_limit(value, size, -z), value - strict[..., -1:])
    upper = value + together(wilson_limit(value, size, z) - value, lax[..., -1:] - value)
    return Sensitivity(
        value[..., 0],
        u[..., 0],
        np.maximum(np.minimum(lower, wilson_limit(strict, size, -scores)).min(axis=-1), 0),
        np.minimum(np.maximum(upper, wilson_limit(lax, size, scores)).max(axis=-1), 1),
        thresholds[..., 0],
        u_count[..., 0],
    )


def under_design(ranking: Ranking, specificity: float, level: float, survey: Survey) -> Sensitivity:
    """`sensitivity_at` for one marker of sampled rows, which were ranked with their weights. They may be missing."""
    masks = [ranking.restored(counts) > 0 for counts in (ranking.diseased, ranking.nondiseased)]
    ill, well = (
        counts * (among.sum() / counts.sum())
        for counts, among in zip((ranking.diseased, ranking.nondiseased), masks, strict=True)
    )
    ranking = replace(ranking, diseased=ill, nondiseased=well)
    positive = ranking.restored(ranking.keys) >= sensitivity_at(ranking, specificity, level).threshold
    rate, u, size = np.transpose([survey.rate(positive, members) for members in masks])
    counts = np.array(ranking.sizes)
    covariance = -survey.covariance([survey.mean(positive, members)[1] for members in masks])[0, 1]
    guarded = counts / size * (stdtrit(survey.dof, (1 + level) / 2) / ndtri((1 + level) / 2)) ** 2
    plain = np.where(u > 0, ratio(u**2 * counts, rate * (1 - rate)), guarded)
    errors = (ErrorFactors(effects, ratio(covariance, u.prod())) for effects in (plain, guarded))
    estimate, wider = (sensitivity_at(ranking, specificity, level, kind) for kind in errors)
    return estimate._replace(lower=wider.lower, upper=wider.upper)
