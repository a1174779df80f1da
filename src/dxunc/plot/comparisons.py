"""Two tests' ROC curves, and forest plots of any result at one point."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from dxunc import checks
from dxunc.checks import Floats
from dxunc.comparison.cells import SIDES
from dxunc.comparison.result import Comparison
from dxunc.comparison.screening import Screen
from dxunc.model.measures import Measures
from dxunc.plot import asking, roc_curve, style
from dxunc.plot.computed import Computed
from dxunc.results.base import BaseResult
from dxunc.text import rounding
from dxunc.text.table import printable

_TESTS = ((style.BLUE, "-"), (style.ORANGE, "--"))
_LONGEST_NAME = 32


def _short(name: str) -> str:
    return printable(name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…")


def rocs(comparison: Comparison, *, ax: Axes | None = None) -> Axes:
    """Both tests' ROC curves. At single thresholds, Se and Sp are marked with their intervals if they were compared."""
    if not isinstance(comparison, Comparison):
        raise TypeError(f"comparison must be what dx.compare returns, but is {checks.short_repr(comparison)}.")
    ax, area = style.axes_or_new(ax), comparison.area_cells()
    ax.plot([0, 1], [0, 1], **style.DIAGONAL)
    for side, name, study, (color, dashes) in zip(SIDES, comparison.names, comparison.studies, _TESTS, strict=True):
        label = _short(name) if area is None else f"AUC {area[side]}: {_short(name)}"
        ax.plot(*roc_curve.rates_along(study), label=label, linewidth=1.8, color=color, linestyle=dashes)
        if "Se" in comparison and "Sp" in comparison and not comparison.shape:
            se, sp = (getattr(comparison[measure], side) for measure in ("Se", "Sp"))
            ax.hlines(se.value, 1 - sp.upper, 1 - sp.lower, color=color, linewidth=1)
            ax.vlines(1 - sp.value, se.lower, se.upper, color=color, linewidth=1)
            ax.plot(1 - sp.value, se.value, "o", color=color, markeredgecolor="white", markersize=7)
    summary = "" if area is None else "AUC difference {value} ({lower} to {upper}), p {p_value}".format(**area)
    if not comparison.as_measured:
        summary += "\nThe curves are as measured" + ", and the numbers under the other assay" * (area is not None)
    return roc_curve.finish(ax, comparison.title, summary.strip(), ())


class _Row(NamedTuple):
    name: str
    value: float
    lower: float
    upper: float
    text: str


def _rows(ax: Axes, rows: Sequence[_Row], null: float | None, first: int = 0, color: str = style.BLUE) -> None:
    """Draw intervals on the rows from `first` down. One that runs past the axes ends in an arrow."""
    low, high = ax.get_xlim()
    places, (value, lower, upper) = first + np.arange(len(rows)), np.reshape([row[1:4] for row in rows], (-1, 3)).T
    if null is not None:
        ax.plot([null, null], [first - 0.6, first + len(rows) - 0.4], color=style.GREY, linewidth=1)
    ax.hlines(places, np.clip(lower, low, high), np.clip(upper, low, high), color=color, linewidth=1.8)
    ax.plot(np.where((low <= value) & (value <= high), value, np.nan), places, "o", color=color, markersize=5)
    for edge, past, marker in ((low, lower < low, "<"), (high, upper > high, ">")):
        if past.any():  # an empty line that is not clipped would reach to the figure's corner, and spoil the layout
            ax.plot(np.full(past.sum(), edge), places[past], marker, color=color, markersize=5, clip_on=False)


def _name_rows(ax: Axes, rows: Sequence[_Row]) -> None:
    """The names on the left, and the numbers on the right."""
    places, size = np.arange(len(rows)), min(9, 0.6 * 72 * ax.bbox.height / ax.figure.dpi / len(rows))
    ax.set_yticks(places, [_short(row.name) for row in rows], parse_math=False, fontsize=size)
    ax.set_ylim(len(rows) - 0.4, -0.6)
    right = ax.secondary_yaxis("right")
    right.set_ticks(places, [row.text for row in rows], fontsize=size)
    right.spines["right"].set_visible(False)
    for own in (ax, right):
        own.tick_params(axis="y", length=0, pad=6)
    ax.yaxis.grid(False)


def _reach(ends: Floats, least: float) -> float:
    """Half the width of an axis about 0 that holds the finite ends."""
    return 1.08 * float(np.max(abs(ends[np.isfinite(ends)]), initial=least))


def _estimates(ax: Axes, computed: Computed, measures: Measures) -> None:
    """Ratios stand first, under a logarithmic axis of their own."""
    if computed.varying:
        raise ValueError("A forest plot shows one point, but the result has a grid. Draw that with dx.plot.result.")
    if not computed.has(*asking.INTERVAL):
        raise ValueError("This result is one point with no interval. Print it, or compute it over an array to draw it.")
    plain, ratios, index = list[_Row](), list[_Row](), (0,) * len(computed.result.axes)
    is_contrast = computed.has("contrast")
    for name in computed.rows(measures):
        columns, words = computed.contents.rows[name], "{value} ({lower} to {upper})" + ", p {p_value}" * is_contrast
        text = words.format(**{own: columns[own].cell(index, None) for own in columns if f"{{{own}}}" in words})
        value, lower, upper = (computed.column(name, own).item() for own in asking.INTERVAL)
        (ratios if computed.is_ratio(name) else plain).append(_Row(name, value, lower, upper, text))
    ends = np.array([row[1:4] for row in plain])
    if is_contrast:
        ax.set_xlim(-_reach(ends, 0.01), _reach(ends, 0.01))
    elif len(ends := ends[np.isfinite(ends)]):
        margin = 0.08 * (np.ptp(ends) or 1)
        ax.set_xlim(ends.min() - margin, ends.max() + margin)
    _rows(ax, plain, 0 if is_contrast else None, len(ratios))
    ax.xaxis.set_visible(bool(plain))
    across = "Difference: the first less the second" if is_contrast else "Estimate"
    title = "Estimates" if computed.is_of_a_verb else computed.contents.title
    title += f": {computed.level}intervals" * ("interval" not in title)
    style.label(ax, title, across, "", computed.subtitle())
    if ratios:
        upper = ax.twiny()
        ends = np.array([row[1:4] for row in ratios])
        factor = np.exp(_reach(np.log(ends[ends > 0]), 0.8))
        upper.set(xscale="log", xlim=(1 / factor, factor))
        style.plain_log_ticks(upper.xaxis)
        _rows(upper, ratios, 1, color=style.BLACK)
        upper.axhline(len(ratios) - 0.5, color=style.GREY, linewidth=0.6)
        upper.spines["right"].set_visible(False)
        upper.set_xlabel("Ratio" + ": the first over the second" * is_contrast)
        upper.set_title(ax.get_title(), fontsize=10.5, parse_math=False, usetex=False)
        ax.set_title("")
        ax.xaxis.grid(False)
    _name_rows(ax, [*ratios, *plain])


def _markers(ax: Axes, screen: Screen, most: int) -> None:
    own, rows = screen.columns, []
    for i in screen.best(most):
        value, lower, upper = (float(own[field][i]) for field in ("value", "lower", "upper"))
        shown = rounding.Rounding((upper - lower) / 4).value
        text = f"{shown(value)} ({shown(lower)} to {shown(upper)})" + ", lower" * (own["direction"][i] == "lower")
        rows.append(_Row(own["marker"][i], value, lower, upper, text))
    ax.set_xlim(min(0.5, *(row.lower for row in rows)) - 0.02, max(0.5, *(row.upper for row in rows)) + 0.02)
    _rows(ax, rows, 0.5)
    which = f"The best {len(rows)} of {len(screen):,} markers" if len(rows) < len(screen) else "Markers"
    style.label(ax, f"{which} against {screen.label}", f"AUC, with {100 * screen.level:g} % intervals", "")
    _name_rows(ax, rows)


def forest(result: BaseResult, most: int = 20, *, measures: Measures = None, ax: Axes | None = None) -> Axes:
    """Estimates at one point with their intervals, such as a comparison's; or the AUCs of a screen's `most` best."""
    if not isinstance(result, BaseResult):
        raise TypeError(
            f"result must be what a question such as dx.compare returns, but is {checks.short_repr(result)}."
        )
    ax = style.axes_or_new(ax)
    if isinstance(result, Screen):
        _markers(ax, result, most)
    else:
        _estimates(ax, Computed(result), measures)
    return ax
