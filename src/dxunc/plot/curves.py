"""A measure against one axis: its uncertainty, its relative uncertainty, or its interval."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from dxunc import checks
from dxunc.analyses import describe, doubts
from dxunc.analyses.result import Result
from dxunc.checks import Floats
from dxunc.model.measures import RATIO, MeasureLike, verb_of
from dxunc.model.setting import POSITION, STUDY_AXES
from dxunc.model.study import Study
from dxunc.plot import ranges, style

KINDS = ("uncertainty", "relative", "interval")


def choose_verb(measure: MeasureLike, names: Iterable[str | None]) -> str:
    """A built-in measure knows its verb; a user's is a posterior one if `x` is named."""
    verb = verb_of(measure)
    return "posterior" if not isinstance(measure, str) and "x" in names else verb


def check_axis(verb: str, axis: str | None) -> str:
    return checks.choice("axis", axis or POSITION[verb], (POSITION[verb], *STUDY_AXES))


def context(result: Result) -> str:
    """What a title must add: where the measure is taken, a method other than the default, a missing assay."""
    grid, parts = result.request.grid, []
    if (position := grid.fixed.get(POSITION[grid.verb])) is not None:
        parts.append(
            f"at {'threshold' if grid.verb == 'accuracy' else 'result'} {describe.with_unit(position, grid.study.unit)}"
        )
    if result.method != "published":
        parts.append(f"{result.method} method")
    if doubts.no_assay(grid):
        parts.append("measurement uncertainty not given")
    return "; ".join(parts)


def curve(
    study: Study,
    measure: MeasureLike,
    vs: str | None = None,
    kind: str = "uncertainty",
    *,
    span: str | tuple[float, float] = "partial",
    log: bool | None = None,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Draw a measure against an axis.

    Args:
        study: The study.
        measure: A name such as "PPV" or "posterior", or a user's measure.
        vs: Any axis of the verbs; by default the threshold, or x for the posterior.
        kind: "uncertainty", "relative" or "interval".
        span: "partial", "full" or (low, high). Unless it is "full", a far-out spike may leave the frame.
        log: Whether the vertical axis is logarithmic; by default where a ratio spans decades.
        ax: The axes to draw on.
        options: `level`, `method` and overrides, as for the verbs. An array for `vs` gives its points.
    """
    checks.choice("kind", kind, KINDS)
    verb = choose_verb(measure, [vs, *options])
    vs = check_axis(verb, vs)
    x = ranges.axis_values(study, vs, span, 64 if options.get("method") == "montecarlo" else 300, options)
    result = ranges.evaluate(verb, study, [measure], options, **{vs: x})
    (estimate,) = result.values()
    own, ax = estimate.measure, style.axes_or_new(ax)
    if kind == "interval":
        main, others = estimate.value, [estimate.lower, estimate.upper]
        ax.plot(x, main, label="estimate", **style.PARTS["combined"])
        ax.fill_between(
            x,
            others[0],
            others[1],
            color=style.BLUE,
            alpha=0.18,
            linewidth=0,
            label=f"{100 * result.level:g} % interval",
        )
        for name, limit in zip(("_lower", "_upper"), others, strict=True):
            ax.plot(x, limit, label=name, color=style.BLUE, linewidth=0.8)
        title, y_label = f"{own.label} with its interval", own.name
    else:
        prefix = "u" if kind == "uncertainty" else "relative"
        main, *others = curves = [getattr(estimate, f"{prefix}_{part}") for part in style.PARTS]
        for y, (part, line) in zip(curves, style.PARTS.items(), strict=True):
            ax.plot(x, y, label=part, **line)
        title = f"{own.label}: {'relative ' * (kind == 'relative')}standard uncertainty"
        y_label = f"u({own.name})" + f" / |{own.name}|" * (kind == "relative")
    if ranges.is_logarithmic(vs, x.min(), x.max()):
        ax.set_xscale("log")
    ax.set_xlim(x.min(), x.max())
    is_ratio = own.bounds == RATIO or kind == "relative"
    _frame(ax, main, others, kind, log, is_ratio, span == "full")
    if ax.get_xscale() == "log":
        style.plain_log_ticks(ax.xaxis)
    style.legend(ax, **{"loc": "upper center", "ncols": 2} if kind == "interval" else {})
    return style.label(ax, title, style.axis_label(study, vs), y_label, context(result))


def _frame(
    ax: Axes, main: Floats, others: Sequence[Floats], kind: str, log: bool | None, is_ratio: bool, whole: bool
) -> None:
    """Choose the vertical scale and limits so that one spike does not flatten the rest."""
    finite = main[np.isfinite(main)]
    if not len(finite):
        ax.text(0.5, 0.5, "undefined over this range", ha="center", transform=ax.transAxes)
        return
    everything = np.concatenate([y[np.isfinite(y)] for y in (main, *others)])
    positive = finite[finite > 0]
    if log is None:
        log = is_ratio and len(positive) > 0 and positive.max() > 15 * np.median(positive)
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
    if not whole and high - low > 6 * (typical - low) > 0:
        high = low + 3 * (typical - low)
    margin = 0.05 * ((high - low) or abs(high) or 1)
    ax.set_ylim(
        (low - margin, high + 3 * margin) if kind == "interval" else (low, high + margin)
    )  # room for the legend


def uncertainty(study: Study, measure: MeasureLike, vs: str | None = None, **options: Any) -> Axes:
    """The sampling, measurement and combined standard uncertainty. See `curve`."""
    return curve(study, measure, vs, "uncertainty", **options)


def relative(study: Study, measure: MeasureLike, vs: str | None = None, **options: Any) -> Axes:
    """The three uncertainties over |value|. See `curve`."""
    return curve(study, measure, vs, "relative", **options)


def interval(study: Study, measure: MeasureLike, vs: str | None = None, **options: Any) -> Axes:
    """The estimate with its band. See `curve`."""
    return curve(study, measure, vs, "interval", **options)
