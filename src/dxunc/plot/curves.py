"""Measures against one axis: their uncertainty, their intervals, or any other field."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from dxunc import checks
from dxunc.checks import Floats
from dxunc.model.direction import ties_go_up
from dxunc.model.measures import POSTERIORS, Measures
from dxunc.plot import asking, labels, ranges, style
from dxunc.plot.computed import Computed, Source
from dxunc.plot.observed_shares import draw_shares
from dxunc.plot.ranges import Option, Points, Span
from dxunc.results.base import BaseResult
from dxunc.results.result import Result

KINDS = {
    "uncertainty": tuple(f"u_{part}" for part in style.PARTS),
    "relative": tuple(f"relative_{part}" for part in style.PARTS),
    "interval": asking.INTERVAL,
}
"""The fields that each kind of curve shows."""

_MARKERS = {"combined": "o", "sampling": "+", "measurement": "x"}


class Series(NamedTuple):
    """One curve: its words for the legend, its row of the result, and how to take its part of an array on the grid."""

    words: str
    row: str
    cut: Callable[[Any], Floats]


def curve(
    study: Source,
    measure: Measures = None,
    vs: str | None = None,
    kind: str = "uncertainty",
    *,
    field: str | None = None,
    span: Span = "partial",
    log: bool | None = None,
    ax: Axes | None = None,
    **options: Option,
) -> Axes:
    """Draw a measure against an axis. Parts of the axis that are in doubt are hatched.

    Several studies, several measures, or a few values of a second axis give a curve each.

    Args:
        study: A study, a mapping of studies, or a result that is already computed.
        measure: A name such as "PPV" or "posterior", a user's measure, or a list. For a result the default is all,
            or the first two if they are too many.
        vs: Any axis of the verbs, or a parameter of the measure; by default the threshold, or x for the posterior.
            For a 2 x 2 table the default is the prevalence if the measure depends on that, and else n. For a result
            it is the longest axis.
        kind: "uncertainty", "relative" or "interval".
        field: One column to draw instead, such as "width", or the "n" of sample sizes.
        span: "partial", "full" or (low, high). Unless it is "full", a far-out spike may leave the frame.
        log: Whether the vertical axis is logarithmic; by default where a ratio spans decades.
        ax: The axes to draw on.
        options: `level`, `method` and overrides, as for the verbs. An array for `vs` gives its points, and one
            threshold or x on that axis is marked.
    """
    fields = KINDS[checks.choice("kind", kind, KINDS)] if field is None else (field,)
    if isinstance(study, BaseResult):
        computed = Computed(study, span=span, **options)
        vs = vs or computed.longest_axis
        rows = computed.rows(measure)
        points = computed.points(vs)
        if measure is None:  # a threshold is on another scale than the measures there
            rows = [row for row in rows if row in labels.ON_THE_SCALE] or rows
        if measure is None and len(rows) * math.prod(study.shape) > len(style.SERIES) * len(points.values):
            rows = rows[: 1 if computed.varying[1:] else 2]
        if field is None and fields[0] not in computed.contents.rows[rows[0]]:
            fields = (computed.main_column,)
    else:
        verb = asking.choose_verb(measure, [vs, *options])
        vs = vs or asking.default_axis(study, verb, measure, options)
        count = 64 if options.get("method") == "montecarlo" else 300
        points = ranges.axis_points(study, vs, span, count, options, steps=True)
        result = asking.evaluate(verb, study, asking.listed(measure), fields, options, {vs: points.values})
        asking.announce(result.warnings, [vs] if points.is_default else [])
        computed = Computed(result)
        rows = list(result)
    mark = options.get(vs) if vs in ("threshold", "x") and not ranges.is_axis(options.get(vs)) else None
    return draw(computed, rows, vs, points, fields, ax=ax, log=log, whole=span == "full", mark=mark)


def series_of(computed: Computed, rows: Sequence[str], vs: str) -> list[Series]:
    """A curve for each row, and for each value of a second axis if there is one."""
    other = next((name for name in computed.varying if name != computed.axis_behind(vs)), None)

    def cut(index: int, values: Any) -> Floats:
        return computed.arranged(values, vs) if other is None else computed.arranged(values, other, vs)[index]

    entries = [""] if other is None else computed.entries(other)
    if len(rows) * len(entries) > len(style.SERIES):
        fewer = (
            f"Name one measure of: {', '.join(rows)}." if rows[1:] else f"Give fewer values of {other}, or draw a map."
        )
        raise ValueError(f"That is {len(rows) * len(entries)} curves, and a plot holds {len(style.SERIES)}. {fewer}")
    return [
        Series(", ".join(filter(None, [computed.name(row) if rows[1:] else "", entry])), row, partial(cut, index))
        for row in rows
        for index, entry in enumerate(entries)
    ]


def draw(
    computed: Computed,
    rows: Sequence[str],
    vs: str,
    points: Points,
    fields: Sequence[str],
    *,
    ax: Axes | None = None,
    log: bool | None = None,
    whole: bool = False,
    mark: float | None = None,
) -> Axes:
    """Draw the fields of a kind, or one other field. With `whole`, no spike leaves the frame."""
    series = series_of(computed, rows, vs)
    kind = next((name for name, shown in KINDS.items() if shown == tuple(fields)), "field")
    if series[1:] and kind != "interval":  # three lines for each would be a tangle
        kind = "field"
        fields = fields[:1]
    heights = [[line.cut(computed.column(line.row, name)) for name in fields] for line in series]
    ax = style.axes_or_new(ax)
    name = "" if rows[1:] else computed.name(rows[0])
    style.set_scale(ax, "x", points)
    is_ratio = "relative" in fields[0] or any(map(computed.is_ratio, rows))
    frame = partial(_frame, ax, log=log, is_ratio=is_ratio, whole=whole or points.form == "categories")
    main = np.concatenate([drawn[0] for drawn in heights])
    others = [y for drawn in heights for y in drawn[1:]]
    if kind in ("uncertainty", "relative"):
        for y, part in zip(heights[0], style.PARTS, strict=True):
            ax.plot(points.values, y, label=part, **line_look(style.PARTS[part], points, _MARKERS[part]))
        frame(main, others, "uncertainty")
        what = ": relative standard uncertainty" if kind == "relative" else ": standard uncertainty"
        y_label = "Standard uncertainty over the value" if kind == "relative" else "Standard uncertainty"
    else:
        looks = style.SERIES if series[1:] else [style.PARTS["combined"]]
        places = side_by_side(points, len(series))
        for line, (y, *_), look, x in zip(series, heights, looks, places, strict=False):
            ax.plot(x.values, y, label=line.words or "estimate", **line_look(look, points))
        counted = _draw_data(ax, computed.result, vs, points) if kind == "interval" and not series[1:] else []
        frame(main, [*others, *counted], "interval" if kind == "interval" or np.any(main < 0) else "uncertainty")
        if kind == "field":
            what = f": {labels.field(fields[0])}"
            y_label = labels.column(computed.study, fields[0])
        elif series[1:]:
            what = f" with {computed.level}intervals"
            y_label = name
            for drawn, look, x in zip(heights, looks, places, strict=False):
                draw_interval(ax, x, drawn, look["color"])
        else:
            what = " with its interval"
            y_label = name
            draw_interval(ax, points, heights[0], style.BLUE, f"{computed.level}interval")
    if mark is not None:
        style.mark(ax, checks.number(vs, mark), labels.setting(computed.study, vs, mark, with_unit=False))
    computed.hatch_doubts(ax, vs, shows_u=kind != "interval" and fields[0] not in (*asking.INTERVAL, "width"))
    if kind == "interval" and not series[1:]:
        _legend_on_top(ax)
    elif len(ax.get_legend_handles_labels()[1]) > 1:
        style.legend(ax)
    names = name or (" and ".join(map(computed.name, rows)).capitalize() if len(rows) == 2 else ", ".join(rows))
    title = f"{names}{what}" if computed.verb else computed.contents.title
    return style.label(ax, title, labels.axis(computed.study, vs), y_label, computed.subtitle(rows=rows))


def _legend_on_top(ax: Axes) -> None:
    """The frame has room for one row of the legend, and grows for any further ones."""
    entries = len(ax.get_legend_handles_labels()[1])
    columns = 3 if entries == 3 else 2
    if ax.get_yscale() == "linear":
        low, high = ax.get_ylim()
        ax.set_ylim(low, high + 0.08 * (high - low) * ((entries - 1) // columns))
    style.legend(ax, loc="upper center", ncols=columns)


def side_by_side(points: Points, count: int) -> list[Points]:
    """The points for each of several curves. Categories are moved apart a little, so that no bar hides another."""
    gap = np.diff(np.unique(points.values)).min(initial=np.ptp(points.values) or 1) * (points.form == "categories")
    shifts = np.nan_to_num(gap) * min(0.12, 0.6 / count) * (np.arange(count) - (count - 1) / 2)
    return [points._replace(values=points.values + shift) for shift in shifts]


def line_look(look: Mapping[str, Any], points: Points, marker: str = "o") -> dict[str, Any]:
    if points.form == "categories":
        return {**look, "linestyle": "", "marker": marker, "markersize": 5 if marker == "o" else 8}
    return {**look, "drawstyle": f"steps-{points.step}" if points.step else "default"}


def draw_interval(ax: Axes, points: Points, heights: Sequence[Floats], colour: str, words: str = "") -> None:
    """A band, or a bar for each category. A limit that is infinite, or 0 on a log axis, runs out of the frame."""
    x = points.values
    value, lower, upper = heights
    bottom, top = ax.get_ylim()
    far = (bottom / 10, top * 10) if ax.get_yscale() == "log" else (2 * bottom - top, 2 * top - bottom)
    low, high = np.clip(lower, *far), np.clip(upper, *far)
    if (infinite := np.isposinf(value)).any():
        look: dict[str, Any] = {"color": "k", "label": "infinite"} if words else {"color": colour}
        look |= {"markevery": None if points.form == "categories" else 0.04, "transform": ax.get_xaxis_transform()}
        ax.plot(x[infinite], np.ones(infinite.sum()), "^", markersize=5, clip_on=False, **look)
    if points.form == "categories":
        ax.vlines(x, low, high, color=colour, linewidth=1.6, label=words, zorder=1.5)
        return
    ax.fill_between(x, low, high, step=points.step, color=colour, alpha=0.18, linewidth=0, label=words)
    edge = line_look({"color": colour, "linewidth": 0.8, "zorder": 1.5}, points)
    for name, limit in (("_lower", lower), ("_upper", upper)) if words else ():
        ax.plot(x, limit, label=name, **edge)


def _draw_data(ax: Axes, result: BaseResult, vs: str, points: Points) -> list[Floats]:
    """Add what the data say: the observed shares for a posterior, the counted measure beside a misfitting model's.

    Returns the heights that the frame must hold.
    """
    if type(result) is not Result or len(result) > 1 or vs not in ("x", "threshold") or points.form == "categories":
        return []
    (estimate,) = result.values()
    given = asking.given(result)
    if (data := ranges.observed(result.study, given)) is None:
        return []
    if estimate.measure in POSTERIORS[:2] and not ranges.with_another_assay(given):
        draw_shares(ax, data, result)
        return [np.array([0.0, 1.0])]
    if vs == "x" or not any(doubt.kind == "misfit" for doubt in result.warnings):
        return []
    (counted,) = asking.evaluate("accuracy", data, [estimate.measure], ["value"], given, {vs: points.values}).values()
    steps = "steps-pre" if ties_go_up(data.direction) else "steps-post"
    ax.plot(points.values, counted.value, label="counted", drawstyle=steps, color=style.ORANGE)
    return [counted.value]


def _frame(
    ax: Axes, main: Floats, others: Sequence[Floats], kind: str, log: bool | None, is_ratio: bool, whole: bool
) -> None:
    """Choose the vertical scale and limits so that one spike does not flatten the rest."""
    everything = np.concatenate([y[np.isfinite(y)] for y in (main, *others)])
    finite = main[np.isfinite(main)]
    if not len(finite):
        if kind != "interval" or not everything.any():  # limits of 0 and infinity give no scale
            style.say(ax, f"{'infinite' if np.isinf(main).any() else 'undefined'} over this range")
            ax.set_ylim(0, 1)
            return
        finite = everything
    positive = finite[finite > 0]
    unbounded = kind == "interval" and any(np.isinf(y).any() for y in others)
    if log is None:
        log = is_ratio and len(positive) > 0 and (unbounded or positive.max() > 15 * np.median(positive))
    if log and len(positive):
        ax.set_yscale("log", nonpositive="clip" if kind == "interval" else "mask")
        low, high = np.quantile(positive, [0, 1] if whole else [0.01, 0.99])
        low = low if whole else max(low, np.median(positive) / 100)
        top = everything.max() if whole or everything.max() < 30 * high else 10 * high
        ax.set_ylim(
            max(everything[everything > 0].min(), low / 30) / 1.5,
            top * 1.5 * (top / low) ** (0.1 * (kind == "interval")),
        )
        style.plain_log_ticks(ax.yaxis)
        return
    low = everything.min() if kind == "interval" else 0.0
    high = everything.max()
    typical = np.quantile(everything if kind == "interval" else finite, 0.93)
    if not whole and (is_ratio or high > 1 or kind != "interval") and high - low > 6 * (typical - low) > 0:
        high = low + 3 * (typical - low)
    margin = 0.05 * ((high - low) or abs(high) or 1)
    if kind != "interval":
        ax.set_ylim(low, high + margin)
        return
    ax.set_ylim(low - margin, high + 4 * margin)  # room for the legend
    if low >= -1 and high <= 1:
        ax.set_yticks([tick for tick in ax.get_yticks() if low - margin <= tick <= min(high + 4 * margin, 1 + 1e-9)])


def uncertainty(study: Source, measure: Measures = None, vs: str | None = None, **options: Any) -> Axes:
    """The sampling, measurement and combined standard uncertainty. See `curve`."""
    return curve(study, measure, vs, "uncertainty", **options)


def relative(study: Source, measure: Measures = None, vs: str | None = None, **options: Any) -> Axes:
    """The three uncertainties over |value|. See `curve`."""
    return curve(study, measure, vs, "relative", **options)


def interval(study: Source, measure: Measures = None, vs: str | None = None, **options: Any) -> Axes:
    """The estimate with its band. See `curve`."""
    return curve(study, measure, vs, "interval", **options)


def posterior(study: Source, **options: Any) -> Axes:
    """The posterior against the result with its band, over the observed shares if the study has data. See `curve`."""
    return curve(study, "posterior", "x", "interval", **options)
