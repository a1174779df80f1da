"""The share of patients' results that keep their class, over imprecision and bias."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from dxunc.plot import maps, style

if TYPE_CHECKING:
    from dxunc.lab import Misclassification

_CONTOURS = (30, 50, 60, 70, 80, 85, 90, 93, 95, 97, 98, 99, 99.5, 99.8, 99.9, 99.99)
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
    ax = style.axes_or_new(ax)
    z = 100 * grid.agreement
    levels = [level for level in _CONTOURS if z.min() < level < z.max()]
    bold = None if agreement is None else (100 * agreement, f"{100 * agreement:g} % keep their class")
    maps.draw_bands(ax, bias, spread, z, levels[: max(4, sum(level <= 99 for level in levels))], bold, "%g %%")
    if (stated_spread or stated_bias) and math.isfinite(scale):
        name = f"the assay at {at:g}"
        ax.scatter(stated_bias, stated_spread, 60, style.ORANGE, edgecolors="k", label=name, zorder=5, clip_on=False)
    if ax.get_legend_handles_labels()[0]:
        style.legend(ax, loc="upper right")
    unit = "%" if relative else unit or result.unit
    limits = ", ".join(f"{limit:g}" for limit in result.limits)
    noun = "Decision limits" if len(result.limits) > 1 else "Decision limit"
    subtitle = f"{noun} {limits}; {z.min():.1f} to {z.max():.1f} % on this map"
    y = style.with_unit(f"Imprecision, {'CV' if relative else 'SD'}", unit)
    style.label(ax, "Share of results that keep their class", style.with_unit("Bias", unit), y, subtitle)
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
