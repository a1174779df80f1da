"""A new lot or analyser against the old one: the scatter with its line, the differences, the drift and the impact."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from dxunc.checks import Floats
from dxunc.lab.lots import LotChanges, MethodComparison
from dxunc.model.measures import RATIO
from dxunc.plot import style
from dxunc.plot.computed import along
from dxunc.results.columns import label
from dxunc.text.rounding import significant
from dxunc.text.table import printable

if TYPE_CHECKING:
    from dxunc.design.impact_of_lot import Impact

_WIDE = 30  # positive results that span such a ratio are drawn on a log scale
_MANY = 2_000  # points beyond these are drawn as one picture, also in a vector file


def _points(ax: Axes, x: Floats, y: Floats) -> None:
    size, alpha = (5, 0.7) if len(x) <= 200 else (2.5, 0.35)
    ax.plot(x, y, "o", color=style.BLUE, markersize=size, alpha=alpha, markeredgewidth=0, rasterized=len(x) > _MANY)


def _is_wide(lot: MethodComparison) -> bool:
    return bool(0 < min(lot.old.min(), lot.new.min()) < lot.old.max() / _WIDE)


def method_comparison(lot: MethodComparison | LotChanges, *, ax: Axes | None = None) -> Axes:
    """The new results against the old, with the fitted line and its interval; or of several changes, their `drift`."""
    if isinstance(lot, LotChanges):
        return drift(lot, ax=ax)
    is_wide = _is_wide(lot)
    ax = style.axes_or_new(ax)
    _points(ax, lot.old, lot.new)
    if is_wide:
        style.log_scale(ax, "xy")
    limits = ax.get_ylim()
    x = (np.geomspace if is_wide else np.linspace)(*lot.line.span, 200)
    bias = lot.bias_at(x)
    ax.plot(x, x + bias.value, color=style.BLACK, linewidth=1.4, label="fitted line")
    band = f"{100 * lot.level:g} % interval"
    ax.fill_between(x, x + bias.lower, x + bias.upper, color=style.ORANGE, alpha=0.35, linewidth=0, label=band)
    ax.plot(x, x, color=style.GREY, linestyle="--", linewidth=1, label="no change")
    ax.set_ylim(limits)
    for number, limit in enumerate(lot.at.ravel()[:10] if lot.has_limits else ()):
        style.mark(ax, limit, "_" if number else "decision limit")
    style.legend(ax, loc="upper left")
    old, new = (style.with_unit(name, lot.unit) for name in lot.names)
    return style.label(ax, lot.equation(), old, new, f"{lot.n:,} pairs; {lot.method_text}")


def bland_altman(lot: MethodComparison, *, relative: bool | None = None, ax: Axes | None = None) -> Axes:
    """Each pair's difference against its mean, with the mean difference and the limits of agreement.

    With `relative` the differences are in per cent of the mean, which is the default if their scatter grows with it.
    """
    if isinstance(lot, LotChanges):
        raise TypeError(f"lot holds several changes. Choose one, as in lot[{next(iter(lot.parts))!r}].")
    relative = lot.is_relative if relative is None else relative
    ax = style.axes_or_new(ax)
    _points(ax, (lot.old + lot.new) / 2, lot.differences(relative))
    if _is_wide(lot):
        style.log_scale(ax, "x")
    mean, _, lower, upper = lot.agreement(relative)
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    ax.axhline(float(mean.value), color=style.BLACK, linewidth=1.4, label="mean")
    ax.axhspan(float(mean.lower), float(mean.upper), color=style.ORANGE, alpha=0.35, linewidth=0, label="its interval")
    for limit, words in ((lower, "limits of agreement"), (upper, "_")):
        ax.axhline(float(limit.value), color=style.BLACK, linestyle="--", linewidth=1, label=words)
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.18 * (high - low))
    style.legend(ax, loc="upper center", ncols=3)
    middle, low_end, high_end = (significant(float(one.value), 3) for one in (mean, lower, upper))
    sign = " %" if relative else ""
    subtitle = f"Mean {middle}{sign}; {100 * lot.level:g} % of differences from {low_end} to {high_end}{sign}"
    y = style.with_unit(f"{lot.names[1]} - {lot.names[0]}", "% of the mean" if relative else lot.unit)
    return style.label(ax, "Differences (Bland-Altman)", style.with_unit("Mean of the two", lot.unit), y, subtitle)


def drift(changes: LotChanges, at: float | None = None, *, ax: Axes | None = None) -> Axes:
    """The bias of each change of lot and the drift so far, `at` a level: by default the first decision limit."""
    ax = style.axes_or_new(ax)
    at = float(changes.drift.at.flat[0]) if at is None else at
    scale = 100 / abs(at) if at else 1.0
    places = np.arange(len(changes.parts))
    series = (
        ("each change", changes.parts, -0.1, {"color": style.BLUE, "marker": "o", "linestyle": ""}),
        ("drift so far", changes.drifts, 0.1, {"color": style.BLACK, "marker": "s", "linewidth": 1}),
    )
    for name, parts, shift, look in series:
        biases = [part.bias_at(at) for part in parts.values()]
        values = scale * np.array([bias.value for bias in biases])
        reach = scale * np.array([bias.width / 2 for bias in biases])
        ax.errorbar(places + shift, values, reach, markersize=5, capsize=2, label=name, **look)
    for limit, allowed, verdict in changes.drift.judged():
        if limit == at and verdict is not None:
            ax.axhspan(-scale * allowed, scale * allowed, color=style.ORANGE, alpha=0.2, linewidth=0, label="allowable")
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    labels = [printable(label)[:20] for label in changes.parts]
    is_crowded = len(labels) * max(map(len, labels)) > 60
    ax.set_xticks(places, labels, parse_math=False, rotation=90 if is_crowded else 0)
    style.legend(ax, loc="best")
    title = f"Bias at {at:g} {changes.unit or ''}".rstrip() + f", with {100 * changes.level:g} % intervals"
    style.label(ax, title, changes.heading, style.with_unit("Bias", "%" if at else changes.unit))
    ax.grid(False, axis="x")
    return ax


def _fields(changes: "Impact", measure: str) -> Floats:
    return np.stack([changes[measure].value, changes[measure].lower, changes[measure].upper])


def _series(changes: "Impact", measures: Sequence[str], axis: str) -> Iterator[tuple[str, Floats]]:
    """For each measure and each point of the other axes: a name, and the value and limits along one axis."""
    for measure in measures:
        for place, fields in along(changes, axis, _fields(changes, measure)):
            yield ", ".join([measure, *(f"{name} {label(value)}" for name, value in place.items())]), fields


def _bars(ax: Axes, ticks: Sequence[object], series: Sequence[tuple[str, Floats]]) -> None:
    """Each series as points with their intervals, side by side at each tick."""
    for number, (name, (value, lower, upper)) in enumerate(series):
        places = np.arange(len(ticks)) + 0.5 * (number + 0.5) / len(series) - 0.25
        look = {"fmt": "os^Dv<>p"[number], "color": style.SERIES[number]["color"], "capsize": 3}
        ax.errorbar(places, value, np.abs([value - lower, upper - value]), label=name, **look)
    ax.set_xticks(range(len(ticks)), [printable(label(tick))[:20] for tick in ticks], parse_math=False)
    ax.set_xlim(-0.5, len(ticks) - 0.5)


def impact(changes: "Impact", *, ax: Axes | None = None) -> Axes:
    """Each measure's change with its interval, along the longest axis. Ratios are drawn only if all measures are."""
    ax = style.axes_or_new(ax)
    differences = [name for name, change in changes.items() if change.measure.bounds != RATIO]
    measures = differences or list(changes)
    subtitle = f"With {100 * changes.level:g} % intervals"
    axis = max(changes.axes, key=lambda name: len(changes.axes[name]), default="")
    if not axis:
        _bars(ax, measures, [("_", np.transpose([_fields(changes, name) for name in measures]))])
    else:
        series = list(islice(_series(changes, measures, axis), len(style.SERIES) + 1))
        if len(series) > len(style.SERIES):
            subtitle += f"; the first {len(style.SERIES)} series"
            series.pop()
        x = changes.axes[axis]
        if axis == "subgroup" or len(x) <= len(style.SERIES):
            _bars(ax, x, series)
        else:
            order = np.argsort(x)
            for (name, fields), look in zip(series, style.SERIES, strict=False):
                value, lower, upper = fields[:, order]
                ax.plot(x[order], value, label=name, **look)
                ax.fill_between(x[order], lower, upper, color=look["color"], alpha=0.18, linewidth=0)
        style.legend(ax, loc="best")
    ax.axhline(0 if differences else 1, color=style.GREY, linewidth=0.8)
    y = "New less old" if differences else "New over old"
    return style.label(ax, changes.contents().title, axis.capitalize(), y, subtitle)
