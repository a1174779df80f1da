"""The plot that suits a computed result's axes."""

from collections.abc import Callable

from matplotlib.axes import Axes

from dxunc import plot
from dxunc.catalogue import with_record
from dxunc.comparison.screening import Screen
from dxunc.model.measures import Measures
from dxunc.plot import asking, curves, forests, labels, maps, style
from dxunc.plot.by_kind import plotted
from dxunc.plot.computed import Computed
from dxunc.results.base import BaseResult


def _ranges(computed: Computed, ax: Axes) -> Axes:
    """Decision ranges along their longest axis, each as a band."""
    vs = computed.longest_axis
    points = computed.points(vs)
    for row in computed.contents.rows:
        low, high = (computed.arranged(computed.column(row, side), vs) for side in ("from", "to"))
        ax.fill_between(points.values, low, high, facecolor=(style.BLUE, 0.18), edgecolor=style.BLUE)
    style.set_scale(ax, "x", points)
    return style.label(ax, computed.contents.title, labels.axis(None, vs), "Result", computed.subtitle())


def _of_question(computed: Computed) -> Callable[..., Axes] | None:
    """The question's own plot, if the result has what that needs."""
    result = computed.result
    axes = set(computed.varying)
    if result.question == "adjusted" and not axes:
        return plot.subgroups
    if result.question == "zones" and axes == {"rule_out", "rule_in"}:
        return plot.zone_map
    if result.question == "zones" and not axes:
        return plot.zones
    if result.question == "roc" and axes <= {"study"} and "AP" in result and computed.has(*asking.INTERVAL):
        return getattr(plot, plotted(computed.parts[0].study).whole_curve, None)
    if result.question == "combine" and not axes and computed.has(*asking.INTERVAL):
        rates = {"Se", "Sp"}, {"Se_both", "Sp_both", "Se_either", "Sp_either"}
        return plot.combined if any(names <= set(result) for names in rates) else None
    return None


def result(result: BaseResult, measure: Measures = None, field: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw any question's result: a forest plot of one point, curves along one axis, or a heat map over two long ones.

    Zones, a precision-recall curve, a combined rule and subgroups have plots of their own, unless a measure or a field
    is named. By default it shows the value, with its interval where there is room. `field` names any other column.
    """
    asking.need("result", result, BaseResult, "a question such as dx.accuracy returned")
    shown, record = with_record(result)
    is_whole = measure is None and field is None
    result = shown if is_whole else result
    computed = Computed(result)
    if is_whole and (draw := getattr(plot, record.own_plot, None) or _of_question(computed)):
        return draw(result, ax=ax)
    if field is None and (not computed.varying or (isinstance(result, Screen) and measure is None)):
        return forests.forest(result, measures=measure, ax=ax)
    if sum(len(result.axes[name]) > len(style.SERIES) for name in computed.varying) > 1:
        return maps.heatmap(result, computed.one_row(measure), field=field or computed.main_column, ax=ax)
    if field is None and computed.has("from", "to"):
        return _ranges(computed, style.axes_or_new(ax))
    return curves.curve(result, measure, kind="interval", field=field, ax=ax)
