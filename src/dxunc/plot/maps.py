"""One field over two axes, as a heat map or as contours."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps, colors, ticker
from matplotlib.axes import Axes

from dxunc import checks
from dxunc.checks import Floats
from dxunc.model.axes import ANOTHER_ASSAY_AXES, MOST_ADDED_CV, POSITION
from dxunc.model.measures import MeasureLike
from dxunc.model.study import Study
from dxunc.plot import asking, labels, ranges, style
from dxunc.plot.by_kind import plotted
from dxunc.plot.computed import Computed, Source
from dxunc.plot.ranges import Option, Points, Span
from dxunc.results.base import BaseResult

_FAIR_PART = 0.1


class Map(NamedTuple):
    """A field of one row of a result. `points` holds the axis that runs upwards, and then the one across."""

    computed: Computed
    row: str
    field: str
    points: dict[str, Points]

    def heights(self) -> np.ma.MaskedArray:
        return np.ma.masked_invalid(self.computed.arranged(self.computed.column(self.row, self.field), *self.points))

    def announce(self) -> None:
        asking.announce(
            self.computed.result.warnings, [name for name, along in self.points.items() if along.is_default]
        )


def _of_result(computed: Computed, measure: MeasureLike | None, field: str, vs: str | None, by: str | None) -> Map:
    """An axis that is not named is the result's next."""
    _check_different(vs, by)
    free = [name for name in computed.result.axes if name in computed.varying and name not in (vs, by)]
    if len(free) < (vs is None) + (by is None):
        raise ValueError(f"A map needs two axes, and this result has {len(computed.varying)}. Draw a curve instead.")
    vs = vs or free.pop(0)
    by = by or free.pop(0)
    return Map(computed, computed.one_row(measure), field, {name: computed.points(name) for name in (by, vs)})


def _check_different(vs: str | None, by: str | None) -> None:
    if vs is not None and vs == by:
        raise ValueError(f"vs and by are both {vs!r}. Choose two different axes.")


def _points(
    study: Study, across: tuple[str, Span], up: tuple[str, Span | None], count: int, options: Mapping[str, Option]
) -> dict[str, Points]:
    """The points of the two axes, each of which comes as its name and its span."""
    vs, span = across
    by, by_span = up
    _check_different(vs, by)
    spans = {by: by_span or (span if isinstance(span, str) else "partial"), vs: span}
    count = 16 if options.get("method") == "montecarlo" else count
    points = {name: ranges.axis_points(study, name, reach, count, options) for name, reach in spans.items()}
    if points.keys() == {"n", "diseased_share"} and not ranges.is_axis(options.get("n")):
        points["n"] = _with_two_in_each_group(points["n"], points["diseased_share"].values)
    return points


def _of_study(
    study: Study, measure: MeasureLike | None, field: str, points: dict[str, Points], options: Mapping[str, Option]
) -> Map:
    """Compute a map, and issue no warning."""
    verb = asking.choose_verb(measure, [*points, *options])
    axes = {name: along.values for name, along in points.items()}
    fields = [checks.choice("field", field, labels.FIELDS)]
    result = asking.evaluate(verb, study, asking.listed(measure), fields, options, axes)
    computed = Computed(result)
    return Map(computed, computed.one_row(list(result)), field, points)


def _widened(points: Mapping[str, Points], factor: float) -> dict[str, Points]:
    """The default ranges of another assay's errors times a factor, as far as a relative error may go."""
    wider = dict(points)
    for name, along in points.items():
        if along.is_default and name in ANOTHER_ASSAY_AXES:
            most = MOST_ADDED_CV / along.values.max() if name.endswith("_percent") else factor
            wider[name] = along._replace(values=along.values * min(factor, most))
    return wider


def _holding(limit: float, compute: Callable[[dict[str, Points]], Map], points: dict[str, Points]) -> Map:
    """The narrowest map with a fair part on each side of the contour at `limit`, or else the one with the most."""
    can_widen = any(along.is_default and name in ANOTHER_ASSAY_AXES for name, along in points.items())
    tried = []
    for factor in (1, 2, 4, 8, 16) if can_widen else (1,):
        drawn = compute(_widened(points, factor))
        heights = drawn.heights().compressed()
        smaller_side = min(np.sum(heights < limit), np.sum(heights > limit))
        if smaller_side >= _FAIR_PART * len(heights):
            return drawn
        tried.append((smaller_side, drawn))
    return max(tried, key=lambda pair: pair[0])[1]


def _with_two_in_each_group(sizes: Points, shares: Floats) -> Points:
    """The sizes, starting where the rarest group still has two members."""
    fewest = max(sizes.values[0], 2 / min(shares.min(), 1 - shares.max()))
    values = np.geomspace(fewest, max(sizes.values[-1], 10 * fewest), len(sizes.values))
    return sizes._replace(values=values, scale="log")


def draw_contours(ax: Axes, x: Floats, y: Floats, z: Floats, levels: Sequence[float], form: str = "%g") -> None:
    """White lines with their levels written on them."""
    lines = ax.contour(x, y, z, levels, colors="white", linewidths=0.8, linestyles="-")
    for text in ax.clabel(lines, fmt=form, fontsize=8, colors="black", inline=False):
        text.set(
            rotation=0,
            zorder=4,
            clip_on=False,
            in_layout=False,
            bbox={"boxstyle": "round,pad=0.15", "facecolor": (1, 1, 1, 0.85), "linewidth": 0},
        )


def draw_bands(
    ax: Axes, x: Floats, y: Floats, z: Floats, levels: Sequence[float], bold: tuple[float, str] | None, form: str = "%g"
) -> None:
    """Shades between labelled contours. `bold` is one more contour, with its words for the legend."""
    low = z.min()
    high = z.max()
    shades = colormaps["viridis"](np.linspace(0.15, 0.9, len(levels) + 1))
    ax.contourf(x, y, z, [low - 1 - abs(low), *levels, high + 1 + abs(high)], colors=shades)
    if levels:
        draw_contours(ax, x, y, z, levels, form)
    if bold is not None and low < bold[0] < high:
        ax.contour(x, y, z, [bold[0]], colors=style.BLACK, linewidths=2, linestyles="-")
        ax.plot([], [], label=bold[1], **style.PARTS["combined"])


def _colour_range(shown: Floats, whole: bool, is_share: bool) -> tuple[float, float, bool]:
    """The ends of the colour scale, and whether it is logarithmic. A few zeros do not prevent that."""
    ends = [0, 1] if whole else [0.005, 0.995]
    if not is_share and len(shown) and shown.min() >= 0 and np.mean(shown == 0) < 0.2:
        low, high = np.quantile(shown[shown > 0], ends)
        if high > 30 * low:
            return low, high, True
    low, high = np.quantile(shown, ends) if len(shown) else (0, 1)
    return low, high, False


def _levels(low: float, high: float, log: bool, most: int = 6) -> list[float]:
    if high - low <= 1e-9 * abs(high):
        return []
    subs = (1, 2, 5) if high < 500 * low else (1,)
    locator = ticker.LogLocator(subs=subs, numticks=8) if log else ticker.MaxNLocator(most, steps=(1, 2, 5, 10))
    return [level for level in locator.tick_values(low, high) if low < level < high]


def _finish(ax: Axes, drawn: Map, *remarks: str) -> Axes:
    """Set the scales, hatch what is in doubt, and label."""
    computed = drawn.computed
    field = drawn.field
    by, vs = drawn.points
    for side, points in zip("yx", drawn.points.values(), strict=True):
        style.set_scale(ax, side, points)
        if points.scale == "linear" and points.form != "categories":
            getattr(ax, f"{side}axis").set_major_locator(ticker.MaxNLocator(6, steps=(1, 2, 5, 10)))
    computed.hatch_doubts(ax, vs, by, shows_u=field not in (*asking.INTERVAL, "width"))
    if ax.get_legend_handles_labels()[1]:
        style.legend(ax, loc="lower left")
    gaps = "blank where infinite or undefined" if np.ma.is_masked(drawn.heights()) else ""
    if gaps and computed.verb == "zones":
        gaps = "blank where the thresholds cross or there is no value"
    said = "; ".join(filter(None, [computed.subtitle(field != "value", [drawn.row]), *remarks, gaps]))
    what = "" if field == "value" else f": {labels.field(field)}"
    title = computed.name(drawn.row) + what if computed.verb else computed.contents.title
    style.label(ax, title, labels.axis(computed.study, vs), labels.axis(computed.study, by), said)
    ax.grid(False)
    return ax


def heatmap(
    study: Source,
    measure: MeasureLike | None = None,
    vs: str | None = None,
    by: str | None = None,
    field: str | None = None,
    *,
    span: Span = "partial",
    by_span: Span | None = None,
    ax: Axes | None = None,
    **options: Option,
) -> Axes:
    """One field of a measure in colours, over `vs` (across) and `by` (upwards), with contours.

    By default it is "u_combined" over the threshold or result, and n. A computed result brings its own two axes.
    `span` and `by_span` are as for `curve`, and an array given for either axis sets its points.
    """
    if isinstance(study, BaseResult):
        computed = Computed(study, span=span, by_span=by_span, **options)
        field = field or ("u_combined" if computed.has("u_combined") else computed.main_column)
        drawn = _of_result(computed, measure, field, vs, by)
    else:
        study = ranges.one_study(study)
        by = by or "n"
        verb = asking.choose_verb(measure, [vs, by, *options])
        vs = vs or (plotted(study).usual_across(by) if verb == "accuracy" else POSITION[verb])
        points = _points(study, (vs, span), (by, by_span), 128, options)
        drawn = _of_study(study, measure, field or "u_combined", points, options)
        drawn.announce()
    z = drawn.heights()
    y, x = (along.values for along in drawn.points.values())
    shown = z.compressed()
    ax = style.axes_or_new(ax)
    is_share = drawn.computed.verb == "zones" and drawn.field == "value" and not drawn.computed.is_ratio(drawn.row)
    low, high, log = _colour_range(shown, span == "full", is_share)
    norm = (colors.LogNorm if log else colors.Normalize)(low, high)
    z = np.ma.where(z == 0, low, z) if log else z
    mesh = ax.pcolormesh(x, y, z, cmap="viridis", norm=norm, shading="nearest", rasterized=True)
    levels = _levels(low, high, log) if len(shown) else []
    # Contours would trace every step of the counts, and there is nothing between categories.
    of_study = drawn.computed.study
    stepped = of_study is not None and not drawn.points.keys().isdisjoint(plotted(of_study).stepped_axes)
    if levels and not stepped and all(along.form != "categories" for along in drawn.points.values()):
        draw_contours(ax, x, y, z, levels)
    bar = ax.figure.colorbar(mesh, ax=ax, fraction=0.1, pad=0.03, ticks=levels or None, format="%g")
    bar.set_label(labels.column(of_study, drawn.field), parse_math=False)
    bar.minorticks_off()
    return _finish(ax, drawn)


def contour(
    study: Source,
    measure: MeasureLike | None = None,
    vs: str | None = None,
    by: str | None = None,
    field: str | None = None,
    *,
    limit: float | None = None,
    span: Span = "partial",
    by_span: Span | None = None,
    ax: Axes | None = None,
    **options: Option,
) -> Axes:
    """Contours of a measure over another assay's bias (across) and added imprecision (upwards), both in per cent.

    The contour at `limit`, such as a specificity of 0.95 that must be kept, is drawn bold, and a range that is
    not given widens until it holds that contour. `vs`, `by` and `field` choose other axes, such as "bias_absolute"
    and "added_sd", or another field, as for `heatmap`. A point marks the study's own assay, and another one any bias
    or added imprecision that is given as a number.
    """
    limit = None if limit is None else checks.number("limit", limit)
    if isinstance(study, BaseResult):
        computed = Computed(study, span=span, by_span=by_span, **options)
        drawn = _of_result(computed, measure, field or computed.main_column, vs, by)
    else:
        study = ranges.one_study(study)
        vs = vs or ("bias_absolute" if ranges.is_axis(options.get("bias_absolute")) else "bias_percent")
        by = by or ("added_sd" if ranges.is_axis(options.get("added_sd")) else "added_cv_percent")
        points = _points(study, (vs, span), (by, by_span), 63, options)
        compute = partial(_of_study, study, measure, field or "value", options=options)
        drawn = compute(points) if limit is None else _holding(limit, compute, points)
        drawn.announce()
    if any(along.form == "categories" for along in drawn.points.values()):
        raise ValueError("There are no contours between categories. Draw a heat map instead.")
    z = drawn.heights()
    y, x = (along.values for along in drawn.points.values())
    shown = z.compressed()
    ax = style.axes_or_new(ax)
    if not len(shown):
        return _finish(ax, drawn)
    low = shown.min()
    high = shown.max()
    levels = _levels(low, high, 0 < 30 * low < high, most=12)
    draw_bands(ax, x, y, z, levels, None if limit is None else (limit, f"{drawn.row} {limit:g}"))
    remarks = [] if levels else [f"{low:.3g} everywhere"]
    if limit is not None and not low < limit < high:
        remarks.append(f"all {'above' if limit <= low else 'below'} {limit:g}")
    if drawn.points.keys() <= set(ANOTHER_ASSAY_AXES):
        stated = [0.0 if ranges.is_axis(options.get(name)) else options.get(name) or 0.0 for name in drawn.points]
        marks = {"the study's assay": ([0.0, 0.0], "white"), "the other assay": (stated, style.ORANGE)}
        for words, ((up, across), colour) in list(marks.items())[: 1 + any(stated)]:
            if x[0] <= across <= x[-1] and y[0] <= up <= y[-1]:
                ax.scatter(across, up, 50, colour, edgecolors="k", label=words, zorder=5, clip_on=False)
    return _finish(ax, drawn, *remarks)
