"""A measure against one axis: its uncertainty, its relative uncertainty, or its interval."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from dxunc import checks
from dxunc.checks import Floats
from dxunc.model.measures import POSTERIORS, RATIO, MeasureLike
from dxunc.model.study import Study
from dxunc.plot import question, ranges, style
from dxunc.plot.ranges import Option, Points, Span
from dxunc.plot.shares import draw_shares
from dxunc.results.estimate import Estimate
from dxunc.results.result import Result

KINDS = ("uncertainty", "relative", "interval")
_MARKERS = {"combined": "o", "sampling": "+", "measurement": "x"}


def curve(
    study: Study,
    measure: MeasureLike,
    vs: str | None = None,
    kind: str = "uncertainty",
    *,
    span: Span = "partial",
    log: bool | None = None,
    ax: Axes | None = None,
    **options: Option,
) -> Axes:
    """Draw a measure against an axis. Parts of the axis that are in doubt are hatched.

    Args:
        study: The study.
        measure: A name such as "PPV" or "posterior", or a user's measure.
        vs: Any axis of the verbs; by default the threshold, or x for the posterior. For a 2 x 2 table it is
            the prevalence if the measure depends on that, and else n.
        kind: "uncertainty", "relative" or "interval".
        span: "partial", "full" or (low, high). Unless it is "full", a far-out spike may leave the frame.
        log: Whether the vertical axis is logarithmic; by default where a ratio spans decades.
        ax: The axes to draw on.
        options: `level`, `method` and overrides, as for the verbs. An array for `vs` gives its points, and one
            threshold or x on that axis is marked.
    """
    checks.choice("kind", kind, KINDS)
    verb = question.choose_verb(measure, [vs, *options])
    vs = question.choose_axis(study, verb, measure, vs)
    count = 64 if options.get("method") == "montecarlo" else 300
    points = ranges.axis_points(study, vs, span, count, options, steps=True)
    parts = [f"{'u' if kind == 'uncertainty' else 'relative'}_{part}" for part in style.PARTS]
    fields = question.INTERVAL if kind == "interval" else parts
    result = question.evaluate(verb, study, [measure], fields, options, {vs: points.values})
    question.announce(result.warnings, [vs] * points.is_default)
    (estimate,) = result.values()
    own, ax = estimate.measure, style.axes_or_new(ax)
    style.set_scale(ax, "x", points, study)
    is_ratio, whole = own.bounds == RATIO or kind == "relative", span == "full" or points.form == "categories"
    if kind == "interval":
        ax.plot(points.values, estimate.value, label="estimate", **_line("combined", points, study))
        counted = _draw_data(ax, result, vs, points, options)
        _frame(ax, estimate.value, [estimate.lower, estimate.upper, *counted], kind, log, is_ratio, whole)
        _draw_interval(ax, estimate, points, study)
        title, y_label = f"{own.label} with its interval", own.label
    else:
        main, *others = curves = [getattr(estimate, field) for field in parts]
        for y, part in zip(curves, style.PARTS, strict=True):
            ax.plot(points.values, y, label=part, **_line(part, points, study))
        _frame(ax, main, others, kind, log, is_ratio, whole)
        title = f"{own.label}: {'relative ' * (kind == 'relative')}standard uncertainty"
        y_label = "Standard uncertainty" + " over the value" * (kind == "relative")
    if vs in ("threshold", "x") and (mark := options.get(vs)) is not None and np.ndim(mark) == 0:
        style.mark(ax, checks.number(vs, mark), "threshold" if vs == "threshold" else "result")
    question.shade(ax, result, vs)
    if kind == "interval":
        _legend_on_top(ax)
    else:
        style.legend(ax)
    return style.label(ax, title, style.axis_label(study, vs), y_label, question.context(result))


def _legend_on_top(ax: Axes) -> None:
    """The frame has room for one row of the legend, and grows for any further ones."""
    entries = len(ax.get_legend_handles_labels()[1])
    columns = 3 if entries == 3 else 2
    if ax.get_yscale() == "linear":
        low, high = ax.get_ylim()
        ax.set_ylim(low, high + 0.08 * (high - low) * ((entries - 1) // columns))
    style.legend(ax, loc="upper center", ncols=columns)


def _line(part: str, points: Points, study: Study) -> dict[str, Any]:
    if points.form == "categories":
        return style.PARTS[part] | {
            "linestyle": "",
            "marker": _MARKERS[part],
            "markersize": 5 + 3 * (part != "combined"),
        }
    return style.PARTS[part] | (
        {"drawstyle": f"steps-{style.STEPS[study.direction]}"} if points.form == "steps" else {}
    )


def _draw_interval(ax: Axes, estimate: Estimate, points: Points, study: Study) -> None:
    """A band, or a bar for each category. A limit that is infinite, or 0 on a log axis, runs out of the frame."""
    x, (bottom, top) = points.values, ax.get_ylim()
    far = (bottom / 10, top * 10) if ax.get_yscale() == "log" else (2 * bottom - top, 2 * top - bottom)
    lower, upper = (np.clip(limit, *far) for limit in (estimate.lower, estimate.upper))
    words = f"{100 * estimate.level:g} % interval"
    if (infinite := np.isposinf(estimate.value)).any():
        marker: dict[str, Any] = {
            "marker": "^",
            "markevery": None if points.form == "categories" else 0.04,
            "markersize": 5,
        }
        at, edge_of_frame = (x[infinite], np.ones(infinite.sum())), ax.get_xaxis_transform()
        ax.plot(*at, "k", linestyle="", transform=edge_of_frame, clip_on=False, label="infinite", **marker)
    if points.form == "categories":
        ax.vlines(x, lower, upper, color=style.BLUE, linewidth=1.6, label=words, zorder=1.5)
        return
    step = style.STEPS[study.direction] if points.form == "steps" else None
    ax.fill_between(x, lower, upper, step=step, color=style.BLUE, alpha=0.18, linewidth=0, label=words)
    edge: dict[str, Any] = _line("combined", points, study) | {"color": style.BLUE, "linewidth": 0.8, "zorder": 1.5}
    for name, limit in (("_lower", estimate.lower), ("_upper", estimate.upper)):
        ax.plot(x, limit, label=name, **edge)


def _draw_data(ax: Axes, result: Result, vs: str, points: Points, options: dict[str, Option]) -> list[Floats]:
    """Add what the data say: the observed shares for a posterior, the counted measure beside a misfitting model's.

    Returns the heights that the frame must hold.
    """
    (estimate,) = result.values()
    if vs not in ("x", "threshold") or points.form == "categories":
        return []
    if (data := ranges.observed(result.study, options)) is None:
        return []
    if estimate.measure in POSTERIORS:
        draw_shares(ax, data, result)
        return [np.array([0.0, 1.0])]
    if vs == "x" or not any(doubt.kind == "misfit" for doubt in result.warnings):
        return []
    kept = {name: value for name, value in options.items() if name not in question.VERB_OPTIONS}
    (counted,) = question.evaluate("accuracy", data, [estimate.measure], ["value"], kept, {vs: points.values}).values()
    ax.plot(
        points.values,
        counted.value,
        label="counted",
        drawstyle=f"steps-{style.STEPS[data.direction]}",
        color=style.ORANGE,
    )
    return [counted.value]


def _frame(
    ax: Axes, main: Floats, others: Sequence[Floats], kind: str, log: bool | None, is_ratio: bool, whole: bool
) -> None:
    """Choose the vertical scale and limits so that one spike does not flatten the rest."""
    everything = np.concatenate([y[np.isfinite(y)] for y in (main, *others)])
    finite = main[np.isfinite(main)]
    if not len(finite):
        if kind != "interval" or not len(everything):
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
    low, high = everything.min() if kind == "interval" else 0.0, everything.max()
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


def uncertainty(study: Study, measure: MeasureLike, vs: str | None = None, **options: Any) -> Axes:
    """The sampling, measurement and combined standard uncertainty. See `curve`."""
    return curve(study, measure, vs, "uncertainty", **options)


def relative(study: Study, measure: MeasureLike, vs: str | None = None, **options: Any) -> Axes:
    """The three uncertainties over |value|. See `curve`."""
    return curve(study, measure, vs, "relative", **options)


def interval(study: Study, measure: MeasureLike, vs: str | None = None, **options: Any) -> Axes:
    """The estimate with its band. See `curve`."""
    return curve(study, measure, vs, "interval", **options)


def posterior(study: Study, **options: Any) -> Axes:
    """The posterior against the result with its band, over the observed shares if the study has data. See `curve`."""
    return curve(study, "posterior", "x", "interval", **options)
