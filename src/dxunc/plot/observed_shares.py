"""The observed share of disease among persons with similar results, to lay under a posterior."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from dxunc.checks import Floats
from dxunc.design.counted_curve import groups_of, rate_at
from dxunc.model.study import Study
from dxunc.plot import style
from dxunc.results.result import Result


class Shares(NamedTuple):
    """For each bin of results, their median and the share of disease with its limits."""

    x: Floats
    value: Floats
    lower: Floats
    upper: Floats


def observed_shares(data: Study, low: float, high: float, prevalence: float, level: float) -> Shares:
    """The measured results from low to high, in bins that hold like parts of the two groups together.

    A short scale has a bin for each value. Each share's odds are scaled from the sample's prevalence to the given one.
    """
    groups = groups_of(data)
    kept = [(g.censored == 0) & (g.values >= low) & (g.values <= high) for g in groups]
    x = np.union1d(*(g.values[own] for g, own in zip(groups, kept, strict=True)))
    if not len(x):
        return Shares(x, x, x, x)
    ill, well = (
        np.bincount(np.searchsorted(x, g.values[own]), g.counts[own], len(x))
        for g, own in zip(groups, kept, strict=True)
    )
    sizes = [group.results.total for group in groups]
    starts = np.arange(len(x))
    if data.categories is None:
        weights = ill / sizes[0] + well / sizes[1]
        count = np.clip(np.sqrt(ill.sum() + well.sum()) // 1.5, 2, 16)
        bins = np.floor(count * (np.cumsum(weights) - weights / 2) / weights.sum())
        starts = np.flatnonzero(np.diff(bins, prepend=-1))
    passed, total = np.cumsum(ill + well), np.add.reduceat(ill + well, starts)
    medians = x[np.searchsorted(passed, np.cumsum(total) - total / 2)]
    scores = special.ndtri((1 + level) / 2) * np.array([[0], [-1], [1]])
    shares = np.clip(rate_at(np.add.reduceat(ill, starts) / total, total, scores), 0, 1)
    shift = special.logit(prevalence) - np.log(sizes[0] / sizes[1])
    return Shares(medians, *special.expit(special.logit(shares) + shift))


def draw_shares(ax: Axes, data: Study, result: Result) -> None:
    """Draw the observed shares for the posterior of disease, or of no disease, that `result` has along x."""
    x, prevalence = result.axes["x"], float(result.request.grid.setting().prevalence)
    x, *shares = observed_shares(data, x.min(), x.max(), prevalence, result.level)
    if not len(x):
        return
    value, one_end, other_end = shares if "posterior" in result else (1 - own for own in shares)
    sizes = [group.results.total for group in groups_of(data)]
    rescaled = abs(prevalence - sizes[0] / sum(sizes)) > 1e-9
    ax.vlines(x, one_end, other_end, color=style.ORANGE, linewidth=1, label="_observed")
    words = "observed share" + f", at prevalence {prevalence:.3g}" * rescaled
    ax.plot(x, value, "o", color=style.ORANGE, markersize=6, markeredgecolor="white", label=words, zorder=2.5)
