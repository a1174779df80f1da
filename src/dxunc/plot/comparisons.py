"""Two tests' ROC curves, and forest plots of a comparison or a screen."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from dxunc import checks
from dxunc.checks import Floats
from dxunc.comparison.cells import SIDES
from dxunc.comparison.result import Comparison
from dxunc.comparison.screening import Screen
from dxunc.design.counted_curve import CountedCurve
from dxunc.grid.group_curves import curves, landmarks
from dxunc.model.study import Study
from dxunc.plot import style
from dxunc.text import rounding
from dxunc.text.table import printable

_TESTS = ((style.BLUE, "-"), (style.ORANGE, "--"))
_LONGEST_NAME = 32


def _short(name: str) -> str:
    return printable(name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…")


def _curve(study: Study) -> tuple[Floats, Floats]:
    """The false and true positive rates along a study's ROC curve."""
    if study.is_empirical:
        curve = CountedCurve.of(study).thinned(2000)
        return curve.nondiseased.rate, curve.diseased.rate
    x = landmarks(study, np.linspace(-5, 5, 200))
    tails = (curves(getattr(study, name), x, study.transform) for name in ("nondiseased", "diseased"))
    false, true = (own.sf if study.direction == "higher" else own.cdf for own in tails)
    return false, true


def rocs(comparison: Comparison, *, ax: Axes | None = None) -> Axes:
    """Both tests' ROC curves. At single thresholds, Se and Sp are marked with their intervals if they were compared."""
    if not isinstance(comparison, Comparison):
        raise TypeError(f"comparison must be what dx.compare returns, but is {checks.short_repr(comparison)}.")
    ax, area = style.axes_or_new(ax), comparison.area_cells()
    ax.plot([0, 1], [0, 1], color=style.GREY, linestyle=":", linewidth=1)
    for side, name, study, (color, dashes) in zip(SIDES, comparison.names, comparison.studies, _TESTS, strict=True):
        label = _short(name) if area is None else f"AUC {area[side]}: {_short(name)}"
        ax.plot(*_curve(study), label=label, linewidth=1.8, color=color, linestyle=dashes)
        if "Se" in comparison and "Sp" in comparison and not comparison.shape:
            se, sp = (getattr(comparison[measure], side) for measure in ("Se", "Sp"))
            ax.hlines(se.value, 1 - sp.upper, 1 - sp.lower, color=color, linewidth=1)
            ax.vlines(1 - sp.value, se.lower, se.upper, color=color, linewidth=1)
            ax.plot(1 - sp.value, se.value, "o", color=color, markeredgecolor="white", markersize=7)
    ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
    style.legend(ax, loc="lower right")
    summary = "" if area is None else "AUC difference {value} ({lower} to {upper}), p {p_value}".format(**area)
    if not comparison.as_measured:
        summary += "\nThe curves are as measured" + ", and the numbers under the other assay" * (area is not None)
    style.label(ax, comparison.title, "1 - specificity", "Sensitivity", summary.strip())
    ax.set_aspect("equal")
    return ax


class _Row(NamedTuple):
    name: str
    value: float
    lower: float
    upper: float
    text: str


def _rows(ax: Axes, rows: Sequence[_Row], null: float, first: int = 0, color: str = style.BLUE) -> None:
    """Draw intervals on the rows from `first` down. One that runs past the axes ends in an arrow."""
    low, high = ax.get_xlim()
    places, (value, lower, upper) = first + np.arange(len(rows)), np.array([row[1:4] for row in rows], float).T
    ax.axvline(null, color=style.GREY, linewidth=1)
    ax.hlines(places, np.clip(lower, low, high), np.clip(upper, low, high), color=color, linewidth=1.8)
    ax.plot(np.where((low <= value) & (value <= high), value, np.nan), places, "o", color=color, markersize=5)
    for edge, past, marker in ((low, lower < low, "<"), (high, upper > high, ">")):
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


def _differences(ax: Axes, comparison: Comparison) -> None:
    if comparison.shape:
        raise ValueError(
            "A forest plot shows one point, but the comparison has a grid. Draw that with dx.plot.interval."
        )
    rows: dict[str, list[_Row]] = {"difference": [], "ratio": []}
    for name, own in comparison.items():
        text = "{value} ({lower} to {upper}), p {p_value}".format(**own.cells())
        rows[own.contrast].append(_Row(name, float(own.value), float(own.lower), float(own.upper), text))
    differences, ratios = rows.values()
    reach = _reach(np.array([row[1:4] for row in differences]), 0.01)
    ax.set_xlim(-reach, reach)
    _rows(ax, differences, 0, len(ratios))
    title = f"{comparison.title}: {100 * comparison.level:g} % intervals"
    style.label(ax, title, "Difference: the first less the second", "")
    if ratios:
        upper = ax.twiny()
        ends = np.array([row[1:4] for row in ratios])
        factor = np.exp(_reach(np.log(ends[ends > 0]), 0.8))
        upper.set(xscale="log", xlim=(1 / factor, factor))
        style.plain_log_ticks(upper.xaxis)
        _rows(upper, ratios, 1, color=style.BLACK)
        upper.axhline(len(ratios) - 0.5, color=style.GREY, linewidth=0.6)
        upper.spines["right"].set_visible(False)
        upper.set_xlabel("Ratio: the first over the second")
        upper.set_title(ax.get_title(), fontsize=10.5, parse_math=False, usetex=False)
        ax.set_title("")
        ax.xaxis.grid(False)
    _name_rows(ax, [*ratios, *differences])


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


def forest(result: Comparison | Screen, most: int = 20, *, ax: Axes | None = None) -> Axes:
    """A comparison's differences and ratios, or the AUCs of a screen's `most` best markers, with their intervals."""
    if not isinstance(result, Comparison | Screen):
        raise TypeError(f"result must be what dx.compare or dx.screen returns, but is {checks.short_repr(result)}.")
    ax = style.axes_or_new(ax)
    if isinstance(result, Screen):
        _markers(ax, result, most)
    else:
        _differences(ax, result)
    return ax
