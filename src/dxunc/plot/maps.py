"""Plots in two dimensions: a heat map over any two axes, and the ROC curve."""

from typing import Any

import numpy as np
from matplotlib import colors, patheffects, ticker
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from dxunc import checks
from dxunc.analyses.estimate import DERIVED, FIELDS
from dxunc.grid.axes import make_grid
from dxunc.grid.curves import curves, landmarks
from dxunc.model.measures import MeasureLike
from dxunc.model.study import Study
from dxunc.plot import ranges, style
from dxunc.plot.curves import check_axis, choose_verb, context

MAP_FIELDS = (*FIELDS, *DERIVED[:-1], "width")


def heatmap(
    study: Study,
    measure: MeasureLike,
    vs: str | None = None,
    by: str = "n",
    field: str = "u_combined",
    *,
    span: Any = "partial",
    by_span: Any = None,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """One field of a measure, or its interval's "width", over `vs` (across) and `by` (up), with contours.

    `span` and `by_span` are as for `curve`, and an array given for either axis sets its points.
    """
    checks.choice("field", field, MAP_FIELDS)
    verb = choose_verb(measure, [vs, by, *options])
    vs, by = check_axis(verb, vs), check_axis(verb, by)
    if vs == by:
        raise ValueError(f"vs and by are both {vs!r}. Choose two different axes.")
    count = 16 if options.get("method") == "montecarlo" else 128
    y_span = by_span or (span if isinstance(span, str) else "partial")
    x, y = ranges.axis_values(study, vs, span, count, options), ranges.axis_values(study, by, y_span, count, options)
    if {vs, by} == {"n", "prevalence"} and study.prevalence is None and np.ndim(options.get("n", 0)) == 0:
        shares, sizes = (y, x) if vs == "n" else (x, y)  # start where the rarest group still has two members
        fewest = max(sizes[0], 2 / min(shares.min(), 1 - shares.max()))
        sizes[:] = np.geomspace(fewest, max(sizes[-1], 10 * fewest), count)
    result = ranges.evaluate(verb, study, [measure], options, **{by: y, vs: x})
    (estimate,) = result.values()
    z = np.ma.masked_invalid(estimate.upper - estimate.lower if field == "width" else getattr(estimate, field))
    ax, shown = style.axes_or_new(ax), z.compressed()
    low, high = np.quantile(shown, [0, 1] if span == "full" else [0.005, 0.995]) if len(shown) else (0, 1)
    log = low > 0 and high > 30 * low
    norm = (colors.LogNorm if log else colors.Normalize)(low, high)
    mesh = ax.pcolormesh(x, y, z, cmap="viridis", norm=norm, shading="nearest", rasterized=True)
    for name, values, set_scale, set_limits, axis in (
        (vs, x, ax.set_xscale, ax.set_xlim, ax.xaxis),
        (by, y, ax.set_yscale, ax.set_ylim, ax.yaxis),
    ):
        set_limits(values.min(), values.max())
        if ranges.is_logarithmic(name, values.min(), values.max()):
            set_scale("log")
            style.plain_log_ticks(axis)
        else:
            axis.set_major_locator(ticker.MaxNLocator(6, steps=(1, 2, 5, 10)))
    levels = []
    if high - low > 1e-9 * abs(high) and len(shown):
        locator = (
            ticker.LogLocator(subs=(1, 2, 5) if high < 500 * low else (1,), numticks=8)
            if log
            else ticker.MaxNLocator(6)
        )
        levels = [level for level in locator.tick_values(low, high) if low < level < high]
        if levels:
            lines = ax.contour(x, y, z, levels, colors="white", linewidths=0.8)
            for text in ax.clabel(lines, fmt="%g", fontsize=8):
                text.set_path_effects([patheffects.withStroke(linewidth=2, foreground="#222222")])
    bar = ax.figure.colorbar(mesh, ax=ax, fraction=0.1, pad=0.03, ticks=levels or None, format="%g")
    bar.set_label(f"{field} of {estimate.measure.name}", parse_math=False)
    bar.minorticks_off()
    title = f"{estimate.measure.label}: {field}"
    style.label(ax, title, style.axis_label(study, vs), style.axis_label(study, by), context(result))
    ax.grid(False)
    return ax


def roc(study: Study, threshold: ArrayLike | None = None, *, ax: Axes | None = None, **options: Any) -> Axes:
    """The ROC curve, with the intervals of Se and Sp at one or more thresholds (by default the study's)."""
    scalars = {name: value for name, value in options.items() if name not in ranges.VERB_OPTIONS}
    setting = make_grid("accuracy", study, {**scalars, "threshold": 1.0}).setting()
    moved = study.replace(diseased=setting.diseased, nondiseased=setting.nondiseased)
    x = landmarks(moved, np.linspace(-5, 5, 200))
    tails = [curves(group, x, study.transform) for group in (moved.nondiseased, moved.diseased)]
    chosen = study.threshold if threshold is None else threshold
    marks = np.atleast_1d(checks.in_range("threshold", np.quantile(x, [0.35, 0.5, 0.65]) if chosen is None else chosen))
    result = ranges.evaluate("accuracy", study, ["Se", "Sp"], options, threshold=marks)
    se, sp, ax = result["Se"], result["Sp"], style.axes_or_new(ax)
    ax.plot(
        *(own.sf if study.direction == "higher" else own.cdf for own in tails), label="model", **style.PARTS["combined"]
    )
    ax.plot([0, 1], [0, 1], color=style.GREY, linestyle=":", linewidth=1)
    ax.hlines(se.value, 1 - sp.upper, 1 - sp.lower, color=style.BLUE, label=f"{100 * result.level:g} % intervals")
    ax.vlines(1 - sp.value, se.lower, se.upper, color=style.BLUE)
    ax.plot(1 - sp.value, se.value, "o", color=style.BLUE, markersize=4, label="_thresholds")
    last = np.full(2, np.inf)
    for mark, point in sorted(
        zip(marks, np.column_stack([1 - sp.value, se.value]), strict=True), key=lambda pair: pair[0]
    ):
        if np.any(abs(point - last) > (0.12, 0.05)):  # a label that would cover the last one is left out
            ax.annotate(f"{mark:.4g}", point, (7, -12), textcoords="offset points", fontsize=9, color=style.BLUE)
            last = point
    ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02), aspect="equal")
    style.legend(ax, loc="lower right")
    return style.label(
        ax,
        "ROC curve" + f" of {study.measurand}" * bool(study.measurand),
        "1 - specificity",
        "Sensitivity",
        context(result),
    )
