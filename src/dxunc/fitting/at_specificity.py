"""The counted sensitivity at a stated specificity, whose threshold is itself estimated from the data."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from dxunc.checks import Floats
from dxunc.fitting.ranks import Ranking

_ANGLES = np.radians([30, 60, 90])


class Sensitivity(NamedTuple):
    """Se with its standard uncertainty and limits, and the threshold among the ranking's keys."""

    value: Floats
    u: Floats
    lower: Floats
    upper: Floats
    threshold: Floats


def _wilson(rate: Floats, n: Floats, score: Floats) -> Floats:
    return (n * rate + score**2 / 2 + score * np.sqrt(n * rate * (1 - rate) + score**2 / 4)) / (n + score**2)


def sensitivity_at(ranking: Ranking, specificity: float, level: float) -> Sensitivity:
    """Se at the most lenient threshold whose counted Sp is at least `specificity`.

    There are two sources of error: the binomial one among the diseased, and the rank among the nondiseased at which
    the population's own threshold lies. Each is taken to its limits alone, the first by Wilson's interval, and the
    distances add in quadrature on each side (Zou and Donner, Stat. Med. 27, 2008). Where ties make Se jump, that would
    lose the binomial error, so the limits also hold two points of the score circle between the two. For `u` the rank
    acts through the slope of Se over the nearby ranks.
    """
    z, (m, n) = ndtri((1 + level) / 2), (size[..., None] for size in ranking.sizes)
    needed, middle = np.ceil(n * specificity - 1e-9), n * specificity + 0.5
    spread = np.sqrt(n * specificity * (1 - specificity))
    shifts, scores = z * np.sin(_ANGLES) * spread, z * np.cos(_ANGLES)
    ends = np.maximum(np.round(middle + shifts), needed), np.minimum(np.round(middle - shifts), needed)
    near = np.minimum(np.ceil(middle + spread), n), np.maximum(np.floor(middle - spread), 1)
    found, thresholds = ranking.cut(np.concatenate([needed, *near, *ends], axis=-1))
    value, less, more, strict, lax = np.split(found / m, [1, 2, 3, 3 + len(_ANGLES)], axis=-1)
    u = np.hypot(np.sqrt(value * (1 - value) / m), spread * (more - less) / np.maximum(near[0] - near[1], 1))
    lower = value - np.hypot(value - _wilson(value, m, -z), value - strict[..., -1:])
    upper = value + np.hypot(_wilson(value, m, z) - value, lax[..., -1:] - value)
    return Sensitivity(
        value[..., 0],
        u[..., 0],
        np.maximum(np.minimum(lower, _wilson(strict, m, -scores)).min(axis=-1), 0),
        np.minimum(np.maximum(upper, _wilson(lax, m, scores)).max(axis=-1), 1),
        thresholds[..., 0],
    )
