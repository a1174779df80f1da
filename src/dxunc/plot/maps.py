"""A heat map of one field over any two axes."""

import numpy as np
from matplotlib import colors, patheffects, ticker
from matplotlib.axes import Axes

from dxunc import checks
from dxunc.checks import Floats
from dxunc.model.measures import MeasureLike
from dxunc.model.study import Study
from dxunc.plot import question, ranges, style
from dxunc.plot.ranges import Option, Points, Span

MAP_FIELDS = {
    "value": "estimate",
    "u_sampling": "sampling uncertainty",
    "u_measurement": "measurement uncertainty",
    "u_combined": "combined uncertainty",
    "dof": "degrees of freedom",
    "lower": "lower limit",
    "upper": "upper limit",
    "relative_sampling": "relative sampling uncertainty",
    "relative_measurement": "relative measurement uncertainty",
    "relative_combined": "relative combined uncertainty",
    "coverage_factor": "coverage factor",
    "expanded": "expanded uncertainty",
    "relative_expanded": "relative expanded uncertainty",
    "width": "width of the interval",
}
"""What a heat map can show, with the words for it."""


def _with_two_in_each_group(sizes: Points, shares: Floats) -> Points:
    """The sizes, starting where the rarest group still has two members."""
    fewest = max(sizes.values[0], 2 / min(shares.min(), 1 - shares.max()))
    values = np.geomspace(fewest, max(sizes.values[-1], 10 * fewest), len(sizes.values))
    return sizes._replace(values=values, scale="log")


def _draw_contours(ax: Axes, x: Floats, y: Floats, z: Floats, levels: list[float]) -> None:
    lines = ax.contour(x, y, z, levels, colors="white", linewidths=0.8)
    for text in ax.clabel(lines, fmt="%g", fontsize=8):
        text.set_path_effects([patheffects.withStroke(linewidth=2, foreground="#222222")])


def _colour_range(shown: Floats, whole: bool) -> tuple[float, float, bool]:
    """The ends of the colour scale, and whether it is logarithmic. A few zeros do not prevent that."""
    ends = [0, 1] if whole else [0.005, 0.995]
    if len(shown) and shown.min() >= 0 and np.mean(shown == 0) < 0.2:
        low, high = np.quantile(shown[shown > 0], ends)
        if high > 30 * low:
            return low, high, True
    low, high = np.quantile(shown, ends) if len(shown) else (0, 1)
    return low, high, False


def _levels(low: float, high: float, log: bool) -> list[float]:
    if high - low <= 1e-9 * abs(high):
        return []
    subs = (1, 2, 5) if high < 500 * low else (1,)
    locator = ticker.LogLocator(subs=subs, numticks=8) if log else ticker.MaxNLocator(6)
    return [level for level in locator.tick_values(low, high) if low < level < high]


def heatmap(
    study: Study,
    measure: MeasureLike,
    vs: str | None = None,
    by: str = "n",
    field: str = "u_combined",
    *,
    span: Span = "partial",
    by_span: Span | None = None,
    ax: Axes | None = None,
    **options: Option,
) -> Axes:
    """One field of a measure, or its interval's "width", over `vs` (across) and `by` (up), with contours.

    `span` and `by_span` are as for `curve`, and an array given for either axis sets its points.
    """
    words = MAP_FIELDS[checks.choice("field", field, MAP_FIELDS)]
    verb = question.choose_verb(measure, [vs, by, *options])
    if vs is None and verb == "accuracy" and getattr(study, "is_table", False):
        vs = "n" if by == "prevalence" else "prevalence"
    vs, by = (question.choose_axis(study, verb, measure, axis) for axis in (vs, by))
    if vs == by:
        raise ValueError(f"vs and by are both {vs!r}. Choose two different axes.")
    count = 16 if options.get("method") == "montecarlo" else 128
    spans = {by: by_span or (span if isinstance(span, str) else "partial"), vs: span}
    points = {name: ranges.axis_points(study, name, own, count, options) for name, own in spans.items()}
    if points.keys() == {"n", "prevalence"} and study.prevalence is None and not ranges.is_axis(options.get("n")):
        points["n"] = _with_two_in_each_group(points["n"], points["prevalence"].values)
    fields = ["lower", "upper"] if field == "width" else [field]
    result = question.evaluate(
        verb, study, [measure], fields, options, {name: own.values for name, own in points.items()}
    )
    question.announce(result.warnings, [name for name, own in points.items() if own.is_default])
    (estimate,) = result.values()
    z = np.ma.masked_invalid(estimate.upper - estimate.lower if field == "width" else getattr(estimate, field))
    ax, shown, x, y = style.axes_or_new(ax), z.compressed(), points[vs].values, points[by].values
    low, high, log = _colour_range(shown, span == "full")
    norm = (colors.LogNorm if log else colors.Normalize)(low, high)
    z = np.ma.where(z == 0, low, z) if log else z
    mesh = ax.pcolormesh(x, y, z, cmap="viridis", norm=norm, shading="nearest", rasterized=True)
    for side, name in (("x", vs), ("y", by)):
        style.set_scale(ax, side, points[name], study)
        if points[name].scale == "linear" and points[name].form != "categories":
            getattr(ax, f"{side}axis").set_major_locator(ticker.MaxNLocator(6, steps=(1, 2, 5, 10)))
    levels = _levels(low, high, log) if len(shown) else []
    # Contours would trace every step of the counts, and there is nothing between categories.
    stepped = study.is_empirical and ("threshold" in points or any(own.form == "categories" for own in points.values()))
    if levels and not stepped:
        _draw_contours(ax, x, y, z, levels)
    question.shade(ax, result, vs, by)
    if ax.get_legend_handles_labels()[1]:
        style.legend(ax, loc="upper right")
    bar = ax.figure.colorbar(mesh, ax=ax, fraction=0.1, pad=0.03, ticks=levels or None, format="%g")
    bar.set_label(words.capitalize(), parse_math=False)
    bar.minorticks_off()
    said = [question.context(result), "blank where infinite or undefined" * (len(shown) < z.size)]
    labels = style.axis_label(study, vs), style.axis_label(study, by)
    style.label(ax, f"{estimate.measure.label}: {words}", *labels, "; ".join(filter(None, said)))
    ax.grid(False)
    return ax
