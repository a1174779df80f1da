"""The power of a planned study against its size."""

import math

import numpy as np
from matplotlib.axes import Axes

from dxunc.design.passing import Power
from dxunc.design.sample import SampleSize
from dxunc.plot import any_result, asking, labels, style
from dxunc.plot.computed import Computed, along
from dxunc.text.rounding import plain

_CHANCE = "Chance that the study passes"
_SIZES = {"n": "Patients in all", "diseased_n": "Diseased patients", "nondiseased_n": "Nondiseased patients"}
_AXES = _SIZES | {"se": "True Se", "sp": "True Sp", "above": "Goal", "below": "Goal"}


def _axis_words(name: str) -> str:
    return _AXES.get(name) or labels.axis(None, name)


def _curves(result: Power, ax: Axes) -> str:
    """A curve along the size, or else along the longest axis, for each point of the other axes. Gives that axis."""
    vs = max(result.axes, key=lambda name: (name in _SIZES and len(result.axes[name]) > 1, len(result.axes[name])))
    order = np.argsort(result.axes[vs])
    marker = "o" if len(order) <= 12 else ""
    looks = style.SERIES if len(result.axes) > 1 else style.SERIES[1:]
    for (place, chances), look in zip(along(result, vs, result.power), looks, strict=False):
        words = ", ".join(f"{_axis_words(name)} {plain(value)}" for name, value in place.items())
        look = look | {"linestyle": "-", "linewidth": 1.2}  # dashes would hide the teeth
        ax.plot(result.axes[vs][order], chances[order], marker=marker, label=words or "Power", **look)
    ax.set_ylim(0, 1.02)
    return vs


def _map(result: Power, ax: Axes) -> Axes:
    """The power in colours over two axes, with the usual targets as contours."""
    varying = [name for name, values in result.axes.items() if len(values) > 1]
    if len(varying) > 2:
        raise ValueError(
            f"This power has the axes {', '.join(varying)}, and a map shows two. Give one value of the rest."
        )
    vs, by = sorted(varying, key=lambda name: name not in _SIZES)
    computed = Computed(result)
    x, y = (np.sort(result.axes[name]) for name in (vs, by))
    z = computed.arranged(result.power, by, vs)
    ax.figure.colorbar(ax.pcolormesh(x, y, z, vmin=0, vmax=1, rasterized=True), ax=ax, label=_CHANCE)
    if levels := [level for level in (0.5, 0.8, 0.9) if z.min() < level < z.max()]:
        ax.clabel(ax.contour(x, y, z, levels, colors=style.BLACK, linewidths=0.8), fontsize=9)
    return style.label(ax, result.title, _axis_words(vs), _axis_words(by), result.rests_on)


def power(result: Power | SampleSize, *, ax: Axes | None = None) -> Axes:
    """Draw what `dx.design.power` or `sample_size` returned.

    One point is shown on the curve of the power against the size. A grid gives curves, or a map over two long axes.
    """
    asking.need("result", result, Power | SampleSize, "dx.design.power or sample_size returned")
    planned = result.planned if isinstance(result, SampleSize) else result
    if isinstance(result, SampleSize) and result.axes:
        return any_result.result(result, field="n", ax=ax)
    if planned is None:
        raise ValueError("This sample size is one number. To draw sizes, give several targets, or plan for a power.")
    if planned.axes and math.prod(planned.shape) > max(planned.shape) * len(style.SERIES):
        return _map(planned, style.axes_or_new(ax))
    ax = style.axes_or_new(ax)
    vs = _curves(planned if planned.axes else planned.over_sizes(), ax)
    if planned.wanted is not None:
        ax.axhline(planned.wanted, label=f"Wanted: {planned.wanted:g}", **style.DIAGONAL)
    if not planned.axes and np.isfinite(planned.power):
        size = planned.diseased_n + planned.nondiseased_n if vs == "n" else getattr(planned, vs)
        ax.plot(size, planned.power, "o", color=style.BLACK, label=f"{size:,} patients: {planned.power:.3f}")
    style.legend(ax, loc="lower right")
    return style.label(ax, planned.title, _axis_words(vs), _CHANCE, planned.rests_on)
