"""The observed share of disease among persons with similar results, to lay under a posterior."""

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from dxunc.checks import Floats
from dxunc.design.counted_curve import groups_of
from dxunc.model.study import Study
from dxunc.plot import style
from dxunc.propagation.wilson import wilson_limit
from dxunc.results.result import Result


def observed_shares(data: Study, low: float, high: float, prevalence: float, level: float) -> list[Floats]:
    """For each bin of the measured results from low to high: its median, its share of disease, and the limits.

    The bins hold like parts of the two groups together.
    A short scale has a bin for each value. Each share's odds are scaled from the sample's prevalence to the given one.
    """
    groups = groups_of(data)
    sampled = data.sample_prevalence
    kept = [(g.censored == 0) & (g.values >= low) & (g.values <= high) for g in groups]
    x = np.union1d(*(g.values[inside] for g, inside in zip(groups, kept, strict=True)))
    if not len(x):
        return [x] * 4
    ill, well = (
        np.bincount(np.searchsorted(x, g.values[inside]), g.counts[inside], len(x))
        for g, inside in zip(groups, kept, strict=True)
    )
    sizes = [group.results.total for group in groups]
    starts = np.arange(len(x))
    if data.categories is None:
        weights = ill / sizes[0] + well / sizes[1]
        count = np.clip(np.sqrt(ill.sum() + well.sum()) // 1.5, 2, 16)
        bins = np.floor(count * (np.cumsum(weights) - weights / 2) / weights.sum())
        starts = np.flatnonzero(np.diff(bins, prepend=-1))
    passed = np.cumsum(ill + well)
    total = np.add.reduceat(ill + well, starts)
    medians = x[np.searchsorted(passed, np.cumsum(total) - total / 2)]
    rate = np.add.reduceat(ill, starts) / total
    quantile = special.ndtri((1 + level) / 2)
    if (design := data.design) is None:
        sampled = sizes[0] / sum(sizes)
    else:
        drawn = (design.censored == 0) & (design.values >= low) & (design.values <= high)
        places = np.searchsorted(x[starts], design.values, "right") - 1
        rates = [design.rate(design.diseased, drawn & (places == index)) for index in range(len(starts))]
        rate = np.array([share.value for share in rates])
        total = np.array([share.size for share in rates])
        quantile = special.stdtrit(design.dof, (1 + level) / 2)
    shares = np.clip(wilson_limit(rate, total, quantile * np.array([[0], [-1], [1]])), 0, 1)
    shift = special.logit(prevalence) - special.logit(sampled)
    return [medians, *special.expit(special.logit(shares) + shift)]


def draw_shares(ax: Axes, data: Study, result: Result) -> None:
    """Draw the observed shares for the posterior of disease, or of no disease, that `result` has along x."""
    x = result.axes["x"]
    prevalence = np.ravel(result.request.grid.setting().prevalence)[0]
    x, *shares = observed_shares(data, np.nanmin(x), np.nanmax(x), prevalence, result.level)
    if not len(x):
        return
    value, one_end, other_end = shares if "posterior" in result else (1 - share for share in shares)
    rescaled = abs(prevalence - data.sample_prevalence) > 1e-9
    ax.vlines(x, one_end, other_end, color=style.ORANGE, linewidth=1, label="_observed")
    words = f"observed share, at prevalence {prevalence:.3g}" if rescaled else "observed share"
    ax.plot(x, value, "o", color=style.ORANGE, markersize=6, markeredgecolor="white", label=words, zorder=2.5)
