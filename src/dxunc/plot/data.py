"""Models against their data: densities over histograms, Q-Q plots, and the precision profile."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from dxunc import checks
from dxunc.checks import Floats
from dxunc.grid.curves import curves, quantiles
from dxunc.model.study import GROUPS, Study
from dxunc.plot import ranges, style

if TYPE_CHECKING:
    from dxunc.lab import Profile


def _bins(values: Floats, low: float, high: float, log: bool) -> Floats:
    """Bin edges; on a linear axis a whole number of the results' rounding steps wide, so that no comb shows."""
    scaled = np.log(values) if log else values
    low, high = np.log([low, high]) if log else (low, high)
    width = np.clip(
        2 * np.ptp(np.quantile(scaled, [0.25, 0.75])) / len(values) ** (1 / 3), (high - low) / 70, (high - low) / 8
    )
    step = np.diff(np.unique(scaled[:5000])).min(initial=width)
    if not log and step > width / 20:
        width, low = step * max(round(width / step), 1), low - (low - scaled[0]) % step - step / 2
    edges = np.arange(low, high + width, width)
    return np.exp(edges) if log else edges


def densities(
    study: Study, threshold: float | None = None, *, span: str | tuple[float, float] = "partial", ax: Axes | None = None
) -> Axes:
    """The two densities with the threshold, over the histograms of a fitted study's data.

    Results that span decades get a log axis, and then the density is that of their logarithm.
    """
    x = ranges.axis_values(study, "x", span, 600, {"x": threshold})
    threshold = study.threshold if threshold is None else checks.number("threshold", threshold)
    ax, log = style.axes_or_new(ax), ranges.is_logarithmic("x", x[0], x[-1])
    tops = []
    for name in GROUPS:
        group, line = getattr(study, name), style.GROUP_STYLES[name]
        if study.fit is not None:
            sample = getattr(study.fit.data, name)
            edges = _bins(sample.measured, x[0], x[-1], log)
            heights = np.histogram(sample.measured, edges)[0] / len(sample) / np.diff(np.log(edges) if log else edges)
            ax.stairs(heights, edges, fill=True, color=line["color"], alpha=0.28, linewidth=0)
            tops.append(heights.max())
        y = curves(group, x, study.transform).density * (x if log else 1)
        ax.plot(x, y, label=f"{name} ({group.family()}, n {group.n:,.0f})", **line)
        tops.append(min(np.nanmax(y), 3 * np.nanmax(y[6:])))  # a gamma density may be infinite at 0
    if threshold is not None:
        ax.axvline(threshold, color=style.BLACK, linestyle=":", linewidth=1.3, label=f"threshold {threshold:g}")
    ax.set(xscale="log" if log else "linear", xlim=(x[0], x[-1]), ylim=(0, 1.25 * max(tops) or 1))
    if log:
        style.plain_log_ticks(ax.xaxis)
    style.legend(ax)
    title = "The two groups" + " over their data" * (study.fit is not None)
    return style.label(ax, title, style.axis_label(study, "x"), "Density" + " of the logarithm" * log)


def qq(study: Study, *, ax: Axes | None = None) -> Axes:
    """A fitted study's results against the model's quantiles. Censored results keep their ranks but are not drawn."""
    if getattr(study, "fit", None) is None:
        raise ValueError("A Q-Q plot needs data, and the study holds none. Make it with dx.fit, or give --data.")
    ax, drawn = style.axes_or_new(ax), []
    for name, marker in zip(GROUPS, "o+", strict=True):
        sample, group = getattr(study.fit.data, name), study.fit.candidates[name][0].group
        observed = np.sort(sample.measured)
        scores = special.ndtri((len(sample.below) + np.arange(len(observed)) + 0.5) / len(sample))
        if len(observed) > 1000:
            kept = np.unique(np.searchsorted(scores, np.linspace(scores[0], scores[-1], 600)))
            observed, scores = observed[kept], scores[kept]
        expected = quantiles(group, scores, study.transform)
        colour = style.GROUP_STYLES[name]["color"]
        ax.plot(expected, observed, marker, color=colour, markersize=4, label=f"{name} ({group.family()})")
        drawn += [expected, observed]
    ends = np.nanmin(np.concatenate(drawn)), np.nanmax(np.concatenate(drawn))
    ax.plot(ends, ends, color=style.GREY, linewidth=1, zorder=0)
    if ranges.is_logarithmic("x", *ends):
        ax.set(xscale="log", yscale="log")
        style.plain_log_ticks(ax.xaxis)
        style.plain_log_ticks(ax.yaxis)
    style.legend(ax, loc="upper left")
    unit = f" ({study.unit})" if study.unit else ""
    return style.label(
        ax, "Q-Q plot: a good fit follows the line", f"Model's quantile{unit}", style.axis_label(study, "x")
    )


def precision_profile(profile: "Profile", *, unit: str | None = None, ax: Axes | None = None) -> Axes:
    """Each level's SD with its 95 % interval, and the fitted profile."""
    ax, levels = style.axes_or_new(ax), profile.means
    log = ranges.is_logarithmic("x", levels.min(), levels.max()) and profile.sds.min() > 0
    x = np.geomspace(levels.min(), levels.max(), 200) if log else np.linspace(min(levels.min(), 0), levels.max(), 200)
    if profile.dofs.min() > 1:
        ends = (profile.sds * np.sqrt(profile.dofs / special.chdtri(profile.dofs, p)) for p in (0.025, 0.975))
        ax.vlines(levels, *ends, color=style.BLUE, linewidth=1, label="95 % interval")
    ax.plot(
        levels,
        profile.sds,
        "o",
        color=style.BLUE,
        markersize=4,
        alpha=1 if len(levels) < 50 else 0.5,
        label="SD at a level",
    )
    ax.plot(x, profile.u(x), label=f"b0 = {profile.b0:.3g}, b1 = {profile.b1:.3g}", **style.PARTS["combined"])
    if log:
        ax.set(xscale="log", yscale="log")
        style.plain_log_ticks(ax.xaxis)
        style.plain_log_ticks(ax.yaxis)
    else:
        ax.set_ylim(bottom=0)
    style.legend(ax, loc="upper left")
    suffix = f" ({unit})" if unit else ""
    return style.label(ax, f"Precision profile, {profile.form} form", f"Level{suffix}", f"SD{suffix}")
