"""The share of patients' results that keep their class, over imprecision and bias."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps, patheffects
from matplotlib.axes import Axes

from dxunc.plot import style

if TYPE_CHECKING:
    from dxunc.lab import Misclassification

_CONTOURS = np.array([0, 30, 50, 60, 70, 80, 85, 90, 93, 95, 97, 98, 99, 99.5, 99.8, 99.9, 99.99, 100])
_POINTS = 61


def misclassification(
    result: "Misclassification",
    agreement: float | None = None,
    *,
    relative: bool = True,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Contours of the agreement over bias (across) and imprecision (up), with the stated assay as a point.

    The contour of a wanted `agreement`, a fraction, is drawn bold. With `relative=False` the axes are in the
    results' unit. The point is the assay's error at the limit that most results cross.
    """
    crossings = np.diagonal(result.shares + result.shares.T, 1)
    at = float(result.limits[np.argmax(crossings)])
    scale = (100 / abs(at) if at else math.nan) if relative else 1.0
    stated_bias = scale * result.bias.size * (at if result.bias.is_relative else 1)
    stated_spread = 0.0 if result.assay is None else scale * float(result.assay.u(at))
    reach = _reach(result, agreement, relative)
    spread = np.linspace(0, np.nanmax([reach, 1.4 * stated_spread, 1.4 * abs(stated_bias)]), _POINTS)
    bias = np.linspace(-spread[-1], spread[-1], _POINTS)
    grid = result.grid(cv_percent=spread, bias_percent=bias) if relative else result.grid(sd=spread, bias_absolute=bias)
    ax, z = style.axes_or_new(ax), 100 * grid.agreement
    levels = _CONTOURS[min(np.searchsorted(_CONTOURS, z.min(), side="right") - 1, len(_CONTOURS) - 2) :]
    levels = np.union1d(levels[: max(5, np.searchsorted(levels, 99, side="right"))], 100)
    ax.contourf(bias, spread, z, levels, colors=colormaps["viridis"](np.linspace(0.15, 0.9, len(levels) - 1)))
    inner = [level for level in levels if z.min() < level < min(z.max(), 100)]
    if inner:
        lines = ax.contour(bias, spread, z, inner, colors="white", linewidths=0.8)
        for text in ax.clabel(lines, fmt="%g %%", fontsize=8):
            text.set_path_effects([patheffects.withStroke(linewidth=2, foreground="#222222")])
    if agreement is not None and z.min() < 100 * agreement < z.max():
        ax.contour(bias, spread, z, [100 * agreement], colors=style.BLACK, linewidths=1.8)
        ax.plot([], [], label=f"{100 * agreement:g} % keep their class", **style.PARTS["combined"])
    if (stated_spread or stated_bias) and math.isfinite(scale):
        name = f"the assay at {at:g}"
        ax.scatter(stated_bias, stated_spread, 60, style.ORANGE, edgecolors="k", label=name, zorder=5, clip_on=False)
    if ax.get_legend_handles_labels()[0]:
        style.legend(ax, loc="upper right")
    unit = unit or result.unit
    suffix = " (%)" if relative else f" ({unit})" * bool(unit)
    limits = ", ".join(f"{limit:g}" for limit in result.limits)
    subtitle = f"Decision limit{'s' * (len(result.limits) > 1)} {limits}; {z.min():.1f} to {z.max():.1f} % on this map"
    y = f"Imprecision, {'CV' if relative else 'SD'}{suffix}"
    style.label(ax, "Share of results that keep their class", f"Bias{suffix}", y, subtitle)
    ax.grid(False)
    return ax


def _reach(result: "Misclassification", agreement: float | None, relative: bool) -> float:
    """An error large enough to show the wanted contour, or failing that one which matters."""
    unbiased = replace(result, bias=0 * result.bias)
    whole = 1.0 if relative else float(np.ptp(result.patients.values)) or 1.0
    for wanted in (0.9, 0.99, 0.999) if agreement is None else (agreement, 0.999):
        size = unbiased.permissible(wanted, relative=relative).imprecision
        if size is not None and 0 < size.size < whole * (0.2 if agreement is None else 1):
            return 1.6 * size.shown
    return 10.0 if relative else whole / 10
