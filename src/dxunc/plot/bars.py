"""Bar charts: relative uncertainty by measure, and the budget by input."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from dxunc.model.measures import MeasureLike, Measures
from dxunc.model.study import Study
from dxunc.plot import ranges, style
from dxunc.plot.curves import choose_verb, context


def _bar_style(part: str) -> dict[str, Any]:
    return {"color": style.PARTS[part]["color"], "hatch": style.HATCHES[part], "edgecolor": "white", "linewidth": 0}


def relative_bars(study: Study, measures: Measures = None, *, ax: Axes | None = None, **options: Any) -> Axes:
    """The relative combined, sampling and measurement uncertainty of each measure (TR28, figure 22)."""
    result = ranges.evaluate("accuracy", study, measures, options)
    ax, places = style.axes_or_new(ax), np.arange(len(result))
    for offset, part in zip((-0.27, 0, 0.27), style.PARTS, strict=True):
        heights = np.array([getattr(estimate, f"relative_{part}") for estimate in result.values()])
        ax.bar(places + offset, heights, 0.27, label=part, **_bar_style(part))
    combined = np.array([estimate.relative_combined for estimate in result.values()])
    if np.any(combined > 0) and np.nanmax(combined) > 20 * np.median(combined[combined > 0]):
        ax.set_yscale("log")
        style.plain_log_ticks(ax.yaxis)
    else:
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    crowded = len(result) * (max(map(len, result)) + 1) > 10.5 * ax.bbox.width / ax.figure.dpi
    ax.set_xticks(places, list(result), parse_math=False, rotation=45 * crowded, ha="right" if crowded else "center")
    style.legend(ax)
    style.label(ax, "Relative standard uncertainty by measure", "", "u / |value|", context(result))
    ax.xaxis.grid(False)
    return ax


def budget(study: Study, measure: MeasureLike, *, ax: Axes | None = None, **options: Any) -> Axes:
    """Each input's contribution |coefficient| u to one measure, the largest on top."""
    result = ranges.evaluate(choose_verb(measure, options), study, [measure], options)
    (estimate,) = result.values()
    lines = estimate.budget().query("contribution > 0").reset_index()
    ax = style.axes_or_new(ax)
    for part, own in lines.groupby("part"):
        bars = ax.barh(own.index, own["contribution"], label=part, **_bar_style(str(part)))
        ax.bar_label(bars, [f"{100 * share:.0f} %" for share in own["share"]], padding=3, fontsize=9)
    ax.set_yticks(lines.index, [name.replace("_sd", " SD").replace("_", " ") for name in lines["input"]])
    ax.yaxis.set_inverted(True)
    ax.margins(x=0.12)
    if len(lines):
        style.legend(ax, loc="lower right")
    own = estimate.measure
    style.label(
        ax, f"{own.label}: budget", f"Contribution to u({own.name}), and share of variance", "", context(result)
    )
    ax.yaxis.grid(False)
    return ax
