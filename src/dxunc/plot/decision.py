"""The decision curve: a test's net benefit beside that of treating all and treating none (Vickers and Elkin, 2006)."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from dxunc.design.counted_curve import distinct_results
from dxunc.model.study import Study
from dxunc.plot import asking, curves, labels, ranges, style
from dxunc.plot.by_kind import plotted
from dxunc.plot.computed import Computed, Source
from dxunc.plot.ranges import Option, Span
from dxunc.results.base import BaseResult
from dxunc.results.result import Result
from dxunc.text.wording import option


def _why_not_risks(study: Study) -> str:
    """Why the study's results cannot be predicted risks, or nothing if they can."""
    data = study.counted()
    if reason := plotted(study).never_risks:
        return reason
    if study.sign < 0:
        return "are positive when low"
    low, high = ranges.default_range(study, "threshold") if data is None else distinct_results(data)[[0, -1]]
    return f"run from {low:.4g} to {high:.4g}" if low < 0 or high > 1 else ""


def _net_benefit(study: ranges.Studies, follows: bool | None, span: Span, options: Mapping[str, Option]) -> Result:
    studies = ranges.each_study(study)
    has_threshold = options.get("threshold") is not None
    reason = next(filter(None, map(_why_not_risks, studies)), "")
    if follows is None:
        follows = not (reason or has_threshold or any(each.threshold is not None for each in studies))
    flag = option("predicted_risk", True)
    if follows and has_threshold:
        raise ValueError(f"With {flag} the threshold follows the risk. Leave {option('threshold')} out.")
    if follows and reason:
        raise ValueError(f"With {flag} the results must be risks from 0 to 1, but these {reason}. Leave it out.")
    count = 64 if options.get("method") == "montecarlo" else 200
    risks = ranges.axis_points(study, "risk", span, count, options).values
    axes = {"points": {"threshold": risks, "risk": risks}} if follows else {"risk": risks}
    others = {name: value for name, value in options.items() if name != "risk"}
    result = asking.evaluate("accuracy", study, "NB", asking.INTERVAL, others, axes)
    # Risks beyond all the predictions are no mistake of unit: nobody is treated there.
    asking.announce(doubt for doubt in result.warnings if not (follows and doubt.kind == "outside"))
    return result


def decision_curve(
    study: Source,
    *,
    predicted_risk: bool | None = None,
    span: Span = "partial",
    ax: Axes | None = None,
    **options: Option,
) -> Axes:
    """Net benefit against the risk at which one would treat: of the test with its interval, of treating all, and none.

    Args:
        study: A study, a mapping of studies, or a result that holds "NB" over `risk`.
        predicted_risk: Whether the results are themselves risks, so that the threshold follows the risk. That is the
            default for results from 0 to 1 when there is no threshold.
        span: The range of risks: "partial", "full" or (low, high).
        ax: The axes to draw on.
        options: `threshold`, `prior`, `level`, `method` and the other overrides. An array for `risk` gives its points.
    """
    if isinstance(study, BaseResult):
        computed = Computed(study, span=span, predicted_risk=predicted_risk, **options)
    else:
        computed = Computed(_net_benefit(study, predicted_risk, span, options))
    series = curves.series_of(computed, computed.rows("NB"), "risk")
    points = computed.points("risk")._replace(form="line")
    shares = [np.broadcast_to(grid.setting().prevalence, grid.shape) for grid in computed.grids]
    prevalences = np.array([line.cut(np.reshape(shares, computed.result.shape)) for line in series])
    ax = style.axes_or_new(ax)
    risk = points.values
    top = prevalences.max()
    ax.set(xlim=(0 if risk[0] <= 0.011 else risk[0], risk[-1]), ylim=(-0.2 * top, 1.15 * top))
    # Treating all gains the diseased, and loses the others at the odds of the risk: p - (1 - p) r / (1 - r).
    treat_all = prevalences - (1 - prevalences) * risk / (1 - risk)
    looks = style.SERIES if series[1:] else [style.PARTS["combined"] | {"color": style.BLUE}]
    alike = np.allclose(prevalences, prevalences[0])
    for line, look, of_all in zip(series, looks, treat_all, strict=False):
        heights = [line.cut(computed.column("NB", name)) for name in asking.INTERVAL]
        ax.plot(risk, heights[0], label=line.words or "the test", **look)
        curves.draw_interval(ax, points, heights, look["color"])
        if not alike:
            ax.plot(
                risk, of_all, look["linestyle"], label=f"treat all, {line.words}", color=look["color"], linewidth=0.8
            )
    if alike:
        ax.plot(risk, treat_all[0], label="treat all", color=style.GREY, linestyle="--", linewidth=1.4)
    ax.plot(risk, 0 * risk, label="treat none", color=style.BLACK, linewidth=1)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    style.legend(ax, loc="upper right")
    follows = computed.grids[0].axis_of("threshold") == computed.axis_behind("risk")
    subtitle = "; ".join(filter(None, ["the threshold follows the risk" if follows else "", computed.subtitle()]))
    title = f"Decision curve{'s' if series[1:] else ''} with {computed.level}intervals"
    return style.label(ax, title, labels.axis(None, "risk"), "Net benefit (true positives per person)", subtitle)
