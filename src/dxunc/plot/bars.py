"""Bar charts: relative uncertainty by measure, and the budget by input."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from dxunc.model.measures import MeasureLike, Measures
from dxunc.plot import asking, labels, ranges, style
from dxunc.plot.computed import Computed, Source
from dxunc.plot.ranges import Option
from dxunc.results.base import BaseResult
from dxunc.text.table import printable


def _one_point(
    source: Source, verb: str, measures: Measures, fields: list[str], options: dict[str, Option]
) -> Computed:
    one = source if isinstance(source, BaseResult) else ranges.one_study(source)
    computed = Computed.of(one, verb, measures, fields, options)
    computed.check_only()
    return computed


def bar_style(part: str) -> dict[str, Any]:
    return {"color": style.PARTS[part]["color"], "hatch": style.HATCHES[part], "edgecolor": "white", "linewidth": 0}


def _value_words(computed: Computed, row: str) -> str:
    return f"{computed.column(row, 'value').item():.3g}".replace("inf", "infinite").replace("nan", "undefined")


def relative_bars(study: Source, measures: Measures = None, *, ax: Axes | None = None, **options: Option) -> Axes:
    """The relative combined, sampling and measurement uncertainty of each measure (TR28, figure 22)."""
    computed = _one_point(study, "accuracy", measures, [f"relative_{part}" for part in style.PARTS], options)
    rows = computed.rows(measures if isinstance(study, BaseResult) else None)
    parts = {part: np.array([computed.column(row, f"relative_{part}").item() for row in rows]) for part in style.PARTS}
    ax = style.axes_or_new(ax)
    places = np.arange(len(rows))
    combined = parts["combined"]
    for offset, (part, heights) in zip((-0.27, 0, 0.27), parts.items(), strict=True):
        ax.bar(places + offset, np.where(np.isfinite(heights), heights, np.nan), 0.27, label=part, **bar_style(part))
    drawn = np.isfinite(combined) & (combined > 0)
    if drawn.any() and combined[drawn].max() > 20 * np.median(combined[drawn]):
        style.log_scale(ax, "y")
    else:
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    for place, row in enumerate(rows):
        if not drawn[place]:
            words = f"the value is {_value_words(computed, row)}"
            ax.text(place, 0.02, words, transform=ax.get_xaxis_transform(), rotation=90, ha="center", fontsize=8)
    names = [printable(computed.name(row)) for row in rows]
    crowded = len(names) * (max(map(len, names)) + 1) > 12 * ax.bbox.width / ax.figure.dpi
    slant: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    ax.set_xticks(places, names, parse_math=False, fontsize=8.5, **slant)
    ax.set_xlim(-0.6, len(names) - 0.4)
    ax.set_ymargin(0.16)  # room for the legend
    style.legend(ax, loc="upper center", ncols=3)
    style.label(
        ax, "Relative standard uncertainty by measure", "", "Uncertainty over the value", computed.subtitle(rows=rows)
    )
    ax.xaxis.grid(False)
    return ax


def budget(study: Source, measure: MeasureLike | None = None, *, ax: Axes | None = None, **options: Option) -> Axes:
    """Each input's contribution |coefficient| u to one measure, the largest on top.

    The assay's imprecision and its calibration have a bar each.
    """
    is_computed = isinstance(study, BaseResult)
    verb = "" if is_computed else asking.choose_verb(measure, options)
    computed = _one_point(study, verb, measure, ["value"], options)
    row = computed.one_row(measure if is_computed else list(computed.contents.rows))
    if not hasattr(estimate := computed.estimate(row), "budget"):
        raise TypeError(f"A {type(study).__name__} has no budget to draw.")
    lines = estimate.budget().query("0 < contribution < inf and share > 0")
    lines = lines.sort_values("contribution", ascending=False).reset_index()
    if "part" not in lines:  # the inputs of a calculated result are all measured
        lines = lines.assign(part="measurement")
    ax = style.axes_or_new(ax)
    for part, inputs in lines.groupby("part"):
        bars = ax.barh(inputs.index, inputs["contribution"], label=part, **bar_style(str(part)))
        ax.bar_label(bars, [f"{100 * share:.0f} %" for share in inputs["share"]], padding=3, fontsize=9)
    names = [printable(labels.source(name, "")) for name in lines["input"]]
    ax.set_yticks(lines.index, names, parse_math=False)
    ax.yaxis.set_inverted(True)
    ax.margins(x=0.12)
    ax.locator_params("x", nbins=5)
    if len(lines):
        style.legend(ax, loc="lower right")
    else:
        value = _value_words(computed, row)
        style.say(ax, f"The value is {value} here, and has no budget. Only its interval says how uncertain it is.")
        ax.set_xticks([])
    across = "Standard uncertainty, and share of the variance"
    taken = max(map(len, names), default=0) // 2
    style.label(ax, f"{computed.name(row)}: budget", across, "", computed.subtitle(rows=[row]), taken)
    ax.yaxis.grid(False)
    return ax
