"""Bar charts: relative uncertainty by measure, and the budget by input."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from dxunc.model.measures import MeasureLike, Measures
from dxunc.model.study import Study
from dxunc.plot import question, style
from dxunc.plot.ranges import Option
from dxunc.results.estimate import Estimate
from dxunc.text.table import printable

_INPUTS = {
    "diseased_rate": "count of the diseased",
    "nondiseased_rate": "count of the nondiseased",
    "diseased_log_density": "results of the diseased",
    "nondiseased_log_density": "results of the nondiseased",
    "threshold": "measured value",
    "x": "measured value",
}


def _bar_style(part: str) -> dict[str, Any]:
    return {"color": style.PARTS[part]["color"], "hatch": style.HATCHES[part], "edgecolor": "white", "linewidth": 0}


def _value_words(estimate: Estimate) -> str:
    return f"{float(estimate.value):.3g}".replace("inf", "infinite").replace("nan", "undefined")


def _input_words(name: str) -> str:
    return _INPUTS.get(name, name.replace("_sd", " SD").replace("_", " "))


def relative_bars(study: Study, measures: Measures = None, *, ax: Axes | None = None, **options: Option) -> Axes:
    """The relative combined, sampling and measurement uncertainty of each measure (TR28, figure 22)."""
    result = question.evaluate("accuracy", study, measures, [f"relative_{part}" for part in style.PARTS], options)
    question.announce(result.warnings)
    ax, places = style.axes_or_new(ax), np.arange(len(result))
    for offset, part in zip((-0.27, 0, 0.27), style.PARTS, strict=True):
        heights = np.array([getattr(estimate, f"relative_{part}") for estimate in result.values()])
        ax.bar(places + offset, np.where(np.isfinite(heights), heights, np.nan), 0.27, label=part, **_bar_style(part))
    combined = np.array([estimate.relative_combined for estimate in result.values()])
    drawn = np.isfinite(combined) & (combined > 0)
    if drawn.any() and combined[drawn].max() > 20 * np.median(combined[drawn]):
        ax.set_yscale("log")
        style.plain_log_ticks(ax.yaxis)
    else:
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    for place, estimate in enumerate(result.values()):
        if not drawn[place]:
            words = f"the value is {_value_words(estimate)}"
            ax.text(place, 0.02, words, transform=ax.get_xaxis_transform(), rotation=90, ha="center", fontsize=8)
    names = [printable(estimate.measure.label) for estimate in result.values()]
    crowded = len(names) * (max(map(len, names)) + 1) > 12 * ax.bbox.width / ax.figure.dpi
    slant: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    ax.set_xticks(places, names, parse_math=False, fontsize=8.5, **slant)
    ax.set_xlim(-0.6, len(names) - 0.4)
    style.legend(ax)
    style.label(
        ax, "Relative standard uncertainty by measure", "", "Uncertainty over the value", question.context(result)
    )
    ax.xaxis.grid(False)
    return ax


def budget(study: Study, measure: MeasureLike, *, ax: Axes | None = None, **options: Option) -> Axes:
    """Each input's contribution |coefficient| u to one measure, the largest on top."""
    result = question.evaluate(question.choose_verb(measure, options), study, [measure], ["value"], options)
    question.announce(result.warnings)
    (estimate,) = result.values()
    lines = estimate.budget().query("0 < contribution < inf and share > 0").reset_index()
    ax = style.axes_or_new(ax)
    for part, own in lines.groupby("part"):
        bars = ax.barh(own.index, own["contribution"], label=part, **_bar_style(str(part)))
        ax.bar_label(bars, [f"{100 * share:.0f} %" for share in own["share"]], padding=3, fontsize=9)
    ax.set_yticks(lines.index, [_input_words(name) for name in lines["input"]])
    ax.yaxis.set_inverted(True)
    ax.margins(x=0.12)
    if len(lines):
        style.legend(ax, loc="lower right")
    else:
        value = _value_words(estimate)
        style.say(ax, f"The value is {value} here, and has no budget. Only its interval says how uncertain it is.")
        ax.set_xticks([])
    across = "Standard uncertainty, and share of the variance"
    style.label(ax, f"{estimate.measure.label}: budget", across, "", question.context(result))
    ax.yaxis.grid(False)
    return ax
