"""The counted sensitivity at a stated specificity, whose threshold is itself estimated from the data."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from dxunc.checks import Floats
from dxunc.fitting.ranks import Ranking


class Sensitivity(NamedTuple):
    """Se with its standard uncertainty and limits, and the threshold among the ranking's keys."""

    value: Floats
    u: Floats
    lower: Floats
    upper: Floats
    threshold: Floats


def sensitivity_at(ranking: Ranking, specificity: float, level: float) -> Sensitivity:
    """Se at the most lenient threshold whose counted Sp is at least `specificity`.

    There are two sources of error: the binomial one among the diseased, and the rank among the nondiseased at which
    the population's own threshold lies. Each is taken to its limits alone, the first by Wilson's interval, and the
    distances add in quadrature on each side (Zou and Donner, Stat. Med. 27, 2008). For `u` the second acts through
    the slope of Se over the nearby ranks.
    """
    z, (m, n) = ndtri((1 + level) / 2), ranking.sizes
    needed, middle = np.ceil(n * specificity - 1e-9), n * specificity + 0.5
    spread = np.sqrt(n * specificity * (1 - specificity))
    ends = np.maximum(np.round(middle + z * spread), needed), np.minimum(np.round(middle - z * spread), needed)
    near = np.minimum(np.ceil(middle + spread), n), np.maximum(np.floor(middle - spread), 1)
    found, thresholds = ranking.cut(np.stack([needed, *ends, *near], axis=-1))
    value, strict, lax, less, more = np.moveaxis(found, -1, 0) / m
    slope = (more - less) / np.maximum(near[0] - near[1], 1)
    variance = value * (1 - value) / m
    pull, reach = z**2 * (0.5 - value) / (m + z**2), z * np.sqrt(variance * m**2 + z**2 / 4) / (m + z**2)
    return Sensitivity(
        value,
        np.hypot(np.sqrt(variance), slope * spread),
        np.maximum(value - np.hypot(reach - pull, value - strict), 0),
        np.minimum(value + np.hypot(reach + pull, lax - value), 1),
        thresholds[..., 0],
    )
