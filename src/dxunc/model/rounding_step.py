"""The step to which results were rounded, as their ties show it."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dxunc.checks import Floats

if TYPE_CHECKING:
    from dxunc.model.empirical import Empirical

_ODD_SHARE = 0.1  # so many of the results may lie off the step
_FEWEST_FOR_ODD = 8  # among so many, one may
_EXACT = 0.01  # how far from its place a result may lie, in steps
_CONVERTED = 0.15  # and one that was converted from another unit
_MOST_DECIMALS = 6


def rounding_step(values: ArrayLike, counts: ArrayLike | None = None) -> float:
    """The step of the results, or 0 if they show none. `counts` says how often each value occurred.

    It is a usual gap between tied values, if nearly all results lie whole such steps apart. So a few odd results do
    not hide it, and results that were converted from another unit have one too. Without enough ties it is the last
    decimal that the results use.
    """
    distinct, index = np.unique(np.asarray(values, float), return_inverse=True)
    if len(distinct) < 2:
        return 0.0
    times = np.bincount(index, None if counts is None else np.asarray(counts, float)).astype(float)
    is_tied = times >= 2
    weights = np.minimum(times, np.partition(times, -2)[-2])  # one heap, as of zeros, is no evidence
    if is_tied.sum() >= 3 and (step := _from_ties(distinct, weights, is_tied)):
        return step
    for decimals in range(_MOST_DECIMALS + 1):
        scaled = distinct * 10.0**decimals
        slack = np.clip(2e-7 * np.abs(scaled), 1e-9, _EXACT)  # results may have been stored in single precision
        if _nearly_all(np.abs(scaled - np.round(scaled)) <= slack, weights) and np.abs(scaled).max() < 2.0**53:
            return 10.0**-decimals
    return 0.0


def step_of_groups(*groups: "Empirical") -> float:
    """The step of these groups' measured results together."""
    values = np.concatenate([group.values[group.censored == 0] for group in groups])
    counts = np.concatenate([group.counts[group.censored == 0] for group in groups])
    return rounding_step(values, counts)


def _nearly_all(is_on_step: NDArray[np.bool_], weights: Floats) -> bool:
    total = weights.sum()
    return bool(weights[~is_on_step].sum() <= max(_ODD_SHARE * total, total >= _FEWEST_FOR_ODD))


def _distance(steps: Floats) -> Floats:
    """From the nearest whole number."""
    return np.abs(steps - np.round(steps))


def _from_ties(distinct: Floats, weights: Floats, is_tied: NDArray[np.bool_]) -> float:
    """Try the median gap between tied values, then smaller ones. A gap weighs as the rarer of its two ends."""
    tied = distinct[is_tied]
    ties = weights[is_tied]
    gaps = np.diff(tied)
    order = np.argsort(gaps)
    before = np.cumsum(np.minimum(ties[1:], ties[:-1])[order])
    commonest = tied[ties.argmax()]
    candidates = gaps[order][np.searchsorted(before, before[-1] * np.array([0.5, 0.25, 0.1, 0]))]
    for gap in dict.fromkeys(candidates.tolist()):
        step = float(f"{gap:.4g}")
        if _nearly_all(_distance((distinct - commonest) / step) <= _EXACT, weights):
            return step
        # Converted results that were rounded again lie only near their places, which a line through them finds.
        single = gaps[np.abs(gaps / gap - 1) < 2 * _CONVERTED]
        places = np.append(0, np.cumsum(np.round(gaps / single.mean())))
        step, origin = np.polyfit(places, tied, 1, w=np.sqrt(ties))
        if len(tied) >= _FEWEST_FOR_ODD and _nearly_all(_distance((distinct - origin) / step) <= _CONVERTED, weights):
            return float(f"{step:.6g}")
    return 0.0
