"""Two tests in ROC space: compared, or combined by a rule."""

from typing import Any

from matplotlib.axes import Axes

from dxunc import checks
from dxunc.comparison.result import Comparison
from dxunc.plot import roc_curve, style
from dxunc.results.estimate import Estimate

_TESTS = ((style.BLUE, "-"), (style.ORANGE, "--"))


def _draw_cross(ax: Axes, se: Estimate, sp: Estimate, color: str, **look: Any) -> None:
    """A point in ROC space, with the intervals of its Se and Sp."""
    ax.hlines(se.value, 1 - sp.upper, 1 - sp.lower, color=color, linewidth=1)
    ax.vlines(1 - sp.value, se.lower, se.upper, color=color, linewidth=1)
    look = {"marker": "o", "markersize": 7} | look
    ax.plot(1 - sp.value, se.value, linestyle="", color=color, markeredgecolor="white", **look)


def rocs(comparison: Comparison, *, ax: Axes | None = None) -> Axes:
    """Both tests' ROC curves. At single thresholds, Se and Sp are marked with their intervals if they were compared."""
    if not isinstance(comparison, Comparison):
        raise TypeError(f"comparison must be what dx.compare returns, but is {checks.short_repr(comparison)}.")
    ax = style.axes_or_new(ax)
    area = comparison.area_cells()
    ax.plot([0, 1], [0, 1], **style.DIAGONAL)
    for side, name, study, (color, dashes) in zip(
        ("first", "second"), comparison.names, comparison.studies, _TESTS, strict=True
    ):
        label = style.shortened(name) if area is None else f"AUC {area[side]}: {style.shortened(name)}"
        ax.plot(*roc_curve.rates_along(study), label=label, linewidth=1.8, color=color, linestyle=dashes)
        if "Se" in comparison and "Sp" in comparison and not comparison.shape:
            _draw_cross(ax, getattr(comparison["Se"], side), getattr(comparison["Sp"], side), color)
    summary = "" if area is None else "AUC difference {value} ({lower} to {upper}), p {p_value}".format(**area)
    if not comparison.as_measured:
        summary += "; the curves are as measured"
        if area is not None:
            summary += ", and the numbers under the other assay"
    return roc_curve.finish(ax, comparison.title, summary.removeprefix("; "), ())
