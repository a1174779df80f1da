"""Models against their data: densities over histograms, Q-Q plots, and the precision profile."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from dxunc import checks, doubts
from dxunc.checks import Floats
from dxunc.design.counted_curve import groups_of
from dxunc.grid.group_curves import curves, quantiles
from dxunc.model.direction import ties_go_up
from dxunc.model.empirical import Empirical
from dxunc.model.study import GROUPS, Study
from dxunc.plot import asking, labels, ranges, style
from dxunc.plot.computed import cautions
from dxunc.plot.ranges import Points, Span
from dxunc.text.wording import phrase

if TYPE_CHECKING:
    from dxunc.lab import Profile


def _bins(group: Empirical, points: Points) -> Floats:
    """Bin edges; on a linear axis a whole number of the results' rounding steps wide, so that no comb shows."""
    low, high = points.values[[0, -1]]
    ends = np.searchsorted(points.values, group.quantile([0.25, 0.75])) / len(points.values)
    # Freedman and Diaconis (1981): a bin is 2 IQR / n^(1/3) wide. Here that is a part of the axis.
    part = np.clip(2 * np.ptp(ends) / group.results.total ** (1 / 3), 1 / 70, 1 / 8)
    if points.scale != "linear":
        return points.evenly(round(1 / part) + 1)
    width = part * (high - low)
    step = np.diff(np.unique(group.values[:5000])).min(initial=width)
    if step > width / 20:
        width = step * max(round(width / step), 1)
        low = low - (low - group.values[0]) % step - step / 2
    return np.arange(low, high + width, width)


def _stretch(points: Points, x: Floats) -> Floats:
    """The factor that turns a density of the results at x into a density on the axis's scale."""
    return {"linear": np.ones_like(x), "log": x, "symlog": np.hypot(x, points.linear_to)}[points.scale]


def _group_words(study: Study, data: Study | None, name: str) -> str:
    group = getattr(study, name)
    words = f"{group.family()}, n {group.n:,.0f}" if name in study.kind.families else f"n {group.n:,.0f}"
    if data is not None and study.categories is None:
        results = getattr(data, name)
        if censored := results.counts[results.censored != 0].sum():
            words += f", {censored:,.0f} censored not shown"
    return f"{name} ({words})"


def _draw_histogram(ax: Axes, group: Empirical, points: Points, colour: str, label: str | None) -> float:
    """The measured results, outlined if they have a label of their own. Returns the highest bar."""
    edges = _bins(group, points)
    shares = np.histogram(group.values, edges, weights=group.counts * (group.censored == 0))[0] / group.results.total
    middles = np.sqrt(edges[:-1] * edges[1:]) if points.scale == "log" else (edges[:-1] + edges[1:]) / 2
    heights = shares / np.diff(edges) * _stretch(points, middles)
    outline = 1.3 * (label is not None)
    ax.stairs(heights, edges, fill=True, facecolor=(colour, 0.28), edgecolor=colour, linewidth=outline, label=label)
    return float(heights.max())


def _draw_categories(ax: Axes, study: Study, x: Floats) -> float:
    """Each group's share in each category, side by side. Returns the highest bar."""
    width = 0.38 * np.diff(x).min(initial=np.ptp(x) or 1)
    tops = []
    for name, group, side in zip(GROUPS, groups_of(study), (0.5, -0.5), strict=True):
        shares = (x[:, None] == group.values) @ group.counts / group.results.total
        colour = style.GROUP_STYLES[name]["color"]
        ax.bar(x + side * width, shares, width, color=colour, label=_group_words(study, study, name))
        tops.append(shares.max())
    return max(tops)


def draw_groups(ax: Axes, study: Study, points: Points, headroom: float) -> str:
    """Draw the two groups in a frame `headroom` times as high as they are. Returns the words for that height."""
    x = points.values
    data = study.counted()
    families = study.kind.families
    tops = []
    if points.form == "categories":
        tops.append(_draw_categories(ax, study, x))
    for name in GROUPS if points.form != "categories" else ():
        line = style.GROUP_STYLES[name]
        words = _group_words(study, data, name)
        if data is not None:
            label = None if name in families else words
            tops.append(_draw_histogram(ax, getattr(data, name), points, line["color"], label))
        if name in families:
            y = curves(families[name], x, study.transform).density * _stretch(points, x)
            ax.plot(x, y, label=words, **line)
            tops.append(min(np.nanmax(y), 3 * np.nanmax(y[6:])))  # a gamma density may be infinite at 0
    style.set_scale(ax, "x", points)
    ax.set_ylim(0, headroom * max(tops) or 1)
    if points.form == "categories":
        return "Share of the group"
    return "Density" if points.scale == "linear" else "Density of the logarithm"


def dividing_line(points: Points, threshold: float, direction: str) -> float:
    """Where a threshold is drawn. On a short scale that is between the last negative value and the first positive."""
    if points.form != "categories":
        return threshold
    index = np.searchsorted(points.values, threshold, "left" if ties_go_up(direction) else "right")
    return float(points.values[index - 1 : index + 1].mean()) if 0 < index < len(points.values) else threshold


def densities(study: Study, threshold: float | None = None, *, span: Span = "partial", ax: Axes | None = None) -> Axes:
    """The two groups with the threshold: their densities, over the histograms of any data, or a short scale's bars.

    Results that span decades get a log axis, and then the density is that of their logarithm.
    """
    points = ranges.axis_points(ranges.one_study(study), "x", span, 600, {"x": threshold})
    threshold = study.threshold if threshold is None else checks.number("threshold", threshold)
    warnings = doubts.of_study(study.replace(threshold=threshold))
    asking.announce(warnings)
    ax = style.axes_or_new(ax)
    height = draw_groups(ax, study, points, headroom=1.25)
    if threshold is not None and (
        words := study.kind.at_threshold(labels.setting(study, "threshold", threshold, False))
    ):
        style.mark(ax, dividing_line(points, threshold, study.direction), words)
    style.legend(ax)
    title = "The two groups over their data" if study.fit and study.fit.candidates else "The two groups"
    subtitle = "; ".join(filter(None, [*cautions(warnings), labels.design(study)]))
    return style.label(ax, title, labels.axis(study, "x"), height, subtitle)


def qq(study: Study, *, ax: Axes | None = None) -> Axes:
    """A fitted study's results against the model's quantiles. Censored results keep their ranks but are not drawn."""
    refusal = "A Q-Q plot checks a family, and an empirical study has none. Fit one, or plot the densities."
    ranges.one_study(study).kind.need_families(refusal)
    if study.fit is None:
        how = phrase(python="Make it with dx.fit.", command="Give --data.", page="Upload your data.")
        raise ValueError(f"A Q-Q plot needs data, and the study holds none. {how}")
    asking.announce(doubts.of_study(study))
    ax = style.axes_or_new(ax)
    drawn = []
    for name, marker in zip(GROUPS, "o+", strict=True):
        sample = getattr(study.fit.data, name)
        group = study.fit.candidates[name][0].group
        observed = np.sort(sample.measured)
        scores = special.ndtri((len(sample.below) + np.arange(len(observed)) + 0.5) / len(sample))
        if len(observed) > 1000:
            kept = np.unique(np.searchsorted(scores, np.linspace(scores[0], scores[-1], 600)))
            observed = observed[kept]
            scores = scores[kept]
        expected = quantiles(group, scores, study.transform)
        colour = style.GROUP_STYLES[name]["color"]
        ax.plot(expected, observed, marker, color=colour, markersize=4, label=f"{name} ({group.family()})")
        drawn += [expected, observed]
    ends = np.nanmin(np.concatenate(drawn)), np.nanmax(np.concatenate(drawn))
    ax.plot(ends, ends, color=style.GREY, linewidth=1, zorder=0)
    if ranges.is_logarithmic("x", *ends):
        style.log_scale(ax, "xy")
    style.legend(ax, loc="upper left")
    across = style.with_unit("Model's quantile", study.unit)
    return style.label(ax, "Q-Q plot: a good fit follows the line", across, labels.axis(study, "x"))


def precision_profile(profile: "Profile", *, unit: str | None = None, ax: Axes | None = None) -> Axes:
    """Each level's SD with its 95 % interval, and the fitted profile."""
    ax = style.axes_or_new(ax)
    levels = profile.means
    log = ranges.is_logarithmic("x", levels.min(), levels.max()) and profile.sds.min() > 0
    x = np.geomspace(levels.min(), levels.max(), 200) if log else np.linspace(min(levels.min(), 0), levels.max(), 200)
    if profile.dofs.min() > 1:
        ends = (profile.sds * np.sqrt(profile.dofs / special.chdtri(profile.dofs, p)) for p in (0.025, 0.975))
        ax.vlines(levels, *ends, color=style.BLUE, linewidth=1, label="95 % interval")
    alpha = 1 if len(levels) < 50 else 0.5
    ax.plot(levels, profile.sds, "o", color=style.BLUE, markersize=4, alpha=alpha, label="SD at a level")
    ax.plot(x, profile.u(x), label=f"b0 = {profile.b0:.3g}, b1 = {profile.b1:.3g}", **style.PARTS["combined"])
    if log:
        style.log_scale(ax, "xy")
    else:
        ax.set_ylim(bottom=0)
    style.legend(ax, loc="upper left")
    across, up = (style.with_unit(words, unit or profile.unit) for words in ("Level", "SD"))
    return style.label(ax, f"Precision profile, {profile.form} form", across, up)
