"""Forest plots: estimates with their intervals, a row each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from dxunc.checks import Floats
from dxunc.comparison.screening import Screen
from dxunc.model.measures import Measures
from dxunc.plot import asking, labels, style
from dxunc.plot.computed import Computed
from dxunc.results.base import BaseResult
from dxunc.text import rounding

_ROOM_FOR_AN_AXIS = 38
"""The points between the frame and the title, if the ratios' axis stands there."""


class Row(NamedTuple):
    """An estimate and its limits, with its `name` for the left side and its `text` for the right."""

    name: str
    value: float
    lower: float
    upper: float
    text: str


def _row(computed: Computed, measure: str) -> Row:
    """A measure of a result that is one point."""
    index = (0,) * len(computed.result.axes)
    columns = computed.contents.rows[measure]
    text = "{} ({} to {})".format(*(columns[field].cell(index, None) for field in asking.INTERVAL))
    if computed.has("contrast"):
        text += f", p {columns['p_value'].cell(index, None)}"
    value, lower, upper = (computed.column(measure, field).item() for field in asking.INTERVAL)
    return Row(measure, value, lower, upper, text)


def draw_rows(ax: Axes, rows: Sequence[Row], null: float | None, first: int = 0, color: str = style.BLUE) -> None:
    """Draw intervals on the rows from `first` down. One that runs past the axes ends in an arrow."""
    low, high = ax.get_xlim()
    places = first + np.arange(len(rows))
    value, lower, upper = _numbers(rows).T
    if null is not None:
        ax.plot([null, null], [first - 0.6, first + len(rows) - 0.4], color=style.GREY, linewidth=1)
    ax.hlines(places, np.clip(lower, low, high), np.clip(upper, low, high), color=color, linewidth=1.8)
    ax.plot(np.where((low <= value) & (value <= high), value, np.nan), places, "o", color=color, markersize=5)
    for edge, past, marker in ((low, lower < low, "<"), (high, upper > high, ">")):
        if past.any():  # an empty line that is not clipped would reach to the figure's corner, and spoil the layout
            ax.plot(np.full(past.sum(), edge), places[past], marker, color=color, markersize=5, clip_on=False)


def _numbers(rows: Sequence[Row]) -> Floats:
    return np.reshape([(row.value, row.lower, row.upper) for row in rows], (-1, 3))


def hold(ax: Axes, rows: Sequence[Row]) -> None:
    """Set the horizontal limits so that they hold the rows' finite numbers."""
    ends = _numbers(rows)
    ends = ends[np.isfinite(ends)]
    if ax.get_xscale() == "log" and (ends > 0).any():
        ax.set_xlim(ends[ends > 0].min() / 1.2, ends.max() * 1.2)
    elif len(ends):
        margin = 0.08 * (np.ptp(ends) or 1)
        ax.set_xlim(ends.min() - margin, ends.max() + margin)


def label_rows(ax: Axes, rows: Sequence[Row], title: str, across: str, subtitle: str = "") -> None:
    """The names on the left, the numbers on the right, and the title.

    The numbers narrow the frame, so the title starts at its left edge and runs on above them.
    """
    names = [style.shortened(row.name) for row in rows]
    style.label(ax, title, across, "", subtitle, taken=max(map(len, names)) * 3 // 4)
    ax.title.set(x=0, horizontalalignment="left")
    places = np.arange(len(rows))
    size = min(9, 0.6 * 72 * ax.bbox.height / ax.figure.dpi / len(rows))
    ax.set_yticks(places, names, parse_math=False, fontsize=size)
    ax.set_ylim(len(rows) - 0.4, -0.6)
    right = ax.secondary_yaxis("right")
    right.set_ticks(places, [row.text for row in rows], fontsize=size)
    right.spines["right"].set_visible(False)
    for side in (ax, right):
        side.tick_params(axis="y", length=0, pad=6)
    ax.yaxis.grid(False)


def _reach(ends: Floats, least: float) -> float:
    """Half the width of an axis about 0 that holds the finite ends."""
    return 1.08 * float(np.max(abs(ends[np.isfinite(ends)]), initial=least))


def _draw_ratios(ax: Axes, ratios: Sequence[Row], words: str) -> None:
    """The first rows, under a logarithmic axis of their own."""
    top = ax.twiny()
    ends = _numbers(ratios)
    factor = np.exp(_reach(np.log(ends[ends > 0]), 0.8))
    top.set_xlim(1 / factor, factor)
    style.log_scale(top, "x")
    draw_rows(top, ratios, 1, color=style.BLACK)
    top.axhline(len(ratios) - 0.5, color=style.GREY, linewidth=0.6)
    top.spines["right"].set_visible(False)
    top.set_xlabel(words)
    ax.xaxis.grid(False)
    ax.set_title(ax.get_title(), fontsize=10.5, x=0, y=1, ha="left", pad=_ROOM_FOR_AN_AXIS, parse_math=False)


def _estimates(ax: Axes, computed: Computed, measures: Measures) -> None:
    if computed.varying:
        raise ValueError("A forest plot shows one point, but the result has a grid. Draw that with dx.plot.result.")
    if not computed.has(*asking.INTERVAL):
        raise ValueError("This result is one point with no interval. Print it, or compute it over an array to draw it.")
    rows = {name: _row(computed, name) for name in computed.rows(measures)}
    said = [computed.subtitle(rows=rows)]
    if not rows.keys() <= set(labels.ON_THE_SCALE):  # a threshold is on another scale than the measures there
        said += [f"{name} {rows.pop(name).text}" for name in labels.ON_THE_SCALE if name in rows]
    ratios = [row for name, row in rows.items() if computed.is_ratio(name)]
    plain = [row for name, row in rows.items() if not computed.is_ratio(name)]
    is_contrast = computed.has("contrast")
    if is_contrast:
        reach = _reach(_numbers(plain), 0.01)
        ax.set_xlim(-reach, reach)
    else:
        hold(ax, plain)
    draw_rows(ax, plain, 0 if is_contrast else None, len(ratios))
    ax.xaxis.set_visible(bool(plain))
    title = "Estimates" if computed.verb else computed.contents.title
    if "interval" not in title:
        title += f", with {computed.level}intervals"
    across = "Difference: the first less the second" if is_contrast else "Estimate"
    label_rows(ax, [*ratios, *plain], title, across, "; ".join(filter(None, said)))
    if ratios:
        _draw_ratios(ax, ratios, "Ratio: the first over the second" if is_contrast else "Ratio")


def _markers(ax: Axes, screen: Screen, most: int) -> None:
    rows = []
    columns = screen.to_frame()
    for index in screen.best(most):
        value, lower, upper = (float(columns[field][index]) for field in asking.INTERVAL)
        shown = rounding.Rounding((upper - lower) / 4).value
        text = f"{shown(value)} ({shown(lower)} to {shown(upper)})"
        if columns["direction"][index] == "lower":
            text += ", lower"
        rows.append(Row(columns["marker"][index], value, lower, upper, text))
    ax.set_xlim(min(0.5, *(row.lower for row in rows)) - 0.02, max(0.5, *(row.upper for row in rows)) + 0.02)
    draw_rows(ax, rows, 0.5)
    which = f"The best {len(rows)} of {len(screen):,} markers" if len(rows) < len(screen) else "Markers"
    label_rows(ax, rows, f"{which} against {screen.label}", f"AUC, with {100 * screen.level:g} % intervals")


def forest(result: BaseResult, most: int = 20, *, measures: Measures = None, ax: Axes | None = None) -> Axes:
    """Estimates at one point with their intervals, such as a comparison's; or the AUCs of a screen's `most` best."""
    asking.need("result", result, BaseResult, "a question such as dx.compare returns")
    ax = style.axes_or_new(ax)
    if isinstance(result, Screen):
        _markers(ax, result, most)
    else:
        _estimates(ax, Computed(result), measures)
    return ax
