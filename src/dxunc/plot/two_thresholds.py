"""Two thresholds: the three zones over the two groups, and a measure over both thresholds."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba

from dxunc.model.measures import MeasureLike
from dxunc.model.study import Study
from dxunc.plot import asking, labels, maps, model_and_data, ranges, style
from dxunc.plot.computed import Computed, Source
from dxunc.plot.ranges import Option, Points, Span
from dxunc.results.base import BaseResult
from dxunc.results.result import Result

THRESHOLDS = ("rule_out", "rule_in")
_ZONES = {
    "ruled out": ("ruled_out", "LR-", "#009E73"),
    "grey": ("grey", "LR_grey", style.GREY),
    "ruled in": ("ruled_in", "LR+", "#D55E00"),
}
"""Each zone's measure of its share of patients, that of its likelihood ratio, and its colour."""


def thresholds_of(result: Result) -> tuple[float, float]:
    """The one `rule_out` and the one `rule_in` of a result."""
    given = asking.given(result)
    return float(given["rule_out"]), float(given["rule_in"])


def _zone_words(result: Result, zone: str) -> str:
    """A zone's name, with what the result has of its share and its likelihood ratio."""
    share, ratio, _ = _ZONES[zone]
    said = []
    if share in result and np.isfinite(part := result[share].value.item()):
        said.append(f"{100 * part:.3g} % of patients")
    if ratio in result and not np.isnan(value := result[ratio].value.item()):
        said.append(f"LR {value:.3g}".replace("inf", "infinite"))
    return f"{zone}: {', '.join(said)}" if said else zone


def _points(study: Study, span: Span, thresholds: dict[str, float]) -> Points:
    """The results to show. By default a long tail is cut, so that it does not crowd the zones."""
    points = ranges.axis_points(study, "x", span, 600, thresholds)
    if span != "partial" or points.scale != "linear" or points.form == "categories":
        return points
    low, high = ranges.default_range(study, "threshold", "partial", **thresholds)
    start = max(low - (high - low), points.values[0])
    stop = min(high + (high - low), points.values[-1])
    return points._replace(values=np.linspace(start, stop, 600))


def zones(
    study: Source,
    rule_out: float | str | None = None,
    rule_in: float | str | None = None,
    *,
    span: Span = "partial",
    ax: Axes | None = None,
    **options: Option,
) -> Axes:
    """The three zones over the two groups, each with its share of patients and its likelihood ratio.

    Args:
        study: A study, or one point of `dx.zones`.
        rule_out: With `rule_in`, as for `dx.zones`.
        span: The range of results: "partial", "full" or (low, high).
        options: `prior` and the other overrides.
    """
    options = {"rule_out": rule_out, "rule_in": rule_in} | options
    shown = [name for share, ratio, _ in _ZONES.values() for name in (share, ratio)]
    one = study if isinstance(study, BaseResult) else ranges.one_study(study)
    computed = Computed.of(one, "zones", shown, ["value"], options)
    result = computed.of_question("zones")
    computed.check_only()
    study = result.study
    thresholds = thresholds_of(result)
    points = _points(study, span, dict(zip(THRESHOLDS, thresholds, strict=True)))
    ax = style.axes_or_new(ax)
    height = model_and_data.draw_groups(ax, study, points, headroom=1.5)
    limits = ax.get_xlim()
    lines = [model_and_data.dividing_line(points, threshold, study.direction) for threshold in thresholds]
    negative_end, positive_end = limits[:: study.sign]
    edges = [negative_end, *np.clip(lines, *limits), positive_end]
    for (zone, (*_, colour)), start, end in zip(_ZONES.items(), edges[:-1], edges[1:], strict=True):
        ax.axvspan(start, end, facecolor=to_rgba(colour, 0.14), linewidth=0, zorder=0, label=_zone_words(result, zone))
    for line in lines:
        style.mark(ax, line, "_threshold")
    ax.set_xlim(limits)
    style.legend(ax, loc="upper right")
    return style.label(ax, "The three zones", labels.axis(study, "x"), height, computed.subtitle(uncertain=False))


def zone_map(
    study: Source,
    measure: MeasureLike | None = None,
    field: str = "value",
    *,
    span: Span = "partial",
    by_span: Span | None = None,
    ax: Axes | None = None,
    **options: Option,
) -> Axes:
    """A measure of `dx.zones` over `rule_out` (across) and `rule_in` (upwards). It is blank where the two cross.

    By default it is the share of patients in the grey zone. The other arguments are those of `heatmap`.
    """
    if measure is None and (not isinstance(study, BaseResult) or "grey" in study):
        measure = "grey"
    by_span = span if by_span is None else by_span
    return maps.heatmap(study, measure, *THRESHOLDS, field, span=span, by_span=by_span, ax=ax, **options)
