"""A precision study's results, by the factors of its design."""

import numpy as np
from matplotlib.axes import Axes

from dxunc.checks import Floats
from dxunc.lab.anova import Codes
from dxunc.lab.precision import UNGROUPED, Precision, PrecisionLevels
from dxunc.plot import style
from dxunc.text.rounding import significant
from dxunc.text.table import printable

_MOST_TICKS = 25
_MEAN_COLOURS = (style.BLACK, style.ORANGE, style.GREY)


def nested_precision(
    precision: Precision | PrecisionLevels, material: object = None, *, unit: str | None = None, ax: Axes | None = None
) -> Axes:
    """Every result in the order of the design, with the mean of each group, such as each day and each run.

    Of several materials, `material` picks one. Without it all are drawn, each in its own total SDs from its mean.
    """
    ax = style.axes_or_new(ax)
    materials = precision.materials
    if material is not None and isinstance(precision, PrecisionLevels):
        materials = (precision[material],)
    start = 0.0
    ticks: list[tuple[float, object]] = []
    for one in materials:
        y = one.results if len(materials) == 1 else (one.results - one.mean) / one.widest.sd
        x = start + (_places(one.groups) if one.groups else np.arange(float(one.n)))
        _draw(ax, one, x, y, labelled=not ticks)
        if len(materials) == 1 and not one.groups:
            ticks = list(zip(x, range(1, one.n + 1), strict=True))
        elif len(materials) == 1:
            outer = one.groups[0]
            labels = next(iter(one.labels.values()))
            ticks = [(x[outer == code].mean(), labels[outer == code][0]) for code in range(outer.max() + 1)]
        else:
            ticks.append(((x.min() + x.max()) / 2, one.material))
            if start:
                ax.axvline(start - 2, color=style.GREY, linewidth=0.8)
        start = x.max() + 4
    first = materials[0]
    centre, sd = (first.mean, first.widest.sd) if len(materials) == 1 else (0, 1)
    words = "± 2 total SD" if first.sums else "± 2 SD"
    ax.axhspan(centre - 2 * sd, centre + 2 * sd, color=style.BLUE, alpha=0.08, linewidth=0, label=words)
    ax.axhline(centre, color=style.GREY, linestyle=":", linewidth=1)
    _label_groups(ax, ticks)
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.15 * (high - low))
    style.legend(ax, loc="upper center", ncols=5, columnspacing=1.2, handlelength=1.4)
    *outer_names, innermost = first.labels or ["order"]
    title = f"Results by {', '.join(outer_names)} and {innermost}" if outer_names else f"Results by {innermost}"
    if len(materials) > 1:
        style.label(ax, title, "Material", "Total SDs from the material's mean")
    else:
        lines = (first.components[-1], *first.sums[-1:])
        sds = ", ".join(f"{line.component} SD {significant(line.sd, 3)}" for line in lines).removeprefix(
            f"{UNGROUPED} "
        )
        name = style.with_unit(precision.measurand or "Result", unit or precision.unit)
        if first.material is not None:
            title += f": {first.material}"
        style.label(ax, title, next(iter(first.labels), "Result number"), name, sds[0].upper() + sds[1:])
    ax.grid(False, axis="x")
    return ax


def _places(groups: tuple[Codes, ...]) -> Floats:
    """One place for each innermost group, with a gap wherever an outer group ends."""
    order = np.lexsort(groups[::-1])
    steps = np.sum([np.diff(codes[order], prepend=codes[order][0]) != 0 for codes in groups], axis=0)
    return np.cumsum(steps, dtype=float)[np.argsort(order)]


def _draw(ax: Axes, precision: Precision, x: Floats, y: Floats, labelled: bool) -> None:
    hidden = "" if labelled else "_"
    ax.plot(
        x,
        y,
        "o",
        color=style.BLUE,
        markersize=3.5 if precision.n > 40 else 5,
        alpha=0.65,
        markeredgewidth=0,
        label=f"{hidden}result",
    )
    if precision.outlier is not None:
        far = precision.results == precision.outlier.value
        label = "_" if any(line.get_label() == "outlier" for line in ax.lines) else "outlier"
        ax.plot(x[far], y[far], "o", color=style.BLACK, markersize=9, fillstyle="none", label=label)
    for name, codes, colour in zip(precision.labels, precision.groups, _MEAN_COLOURS, strict=False):
        members = [codes == code for code in range(codes.max() + 1)]
        means, starts, ends = zip(
            *((y[rows].mean(), x[rows].min() - 0.4, x[rows].max() + 0.4) for rows in members), strict=True
        )
        ax.hlines(means, starts, ends, label=f"{hidden}mean of {printable(name)[:20]}", color=colour, linewidth=1.6)


def _label_groups(ax: Axes, ticks: list[tuple[float, object]]) -> None:
    shown = ticks[:: -(-len(ticks) // _MOST_TICKS)]
    texts = [
        printable(f"{text:g}" if isinstance(text, float) else str(text)).removesuffix(" 00:00:00") for _, text in shown
    ]
    crowded = len(texts) * max(map(len, texts)) > 60
    ax.set_xticks([place for place, _ in shown], [text[:20] for text in texts], parse_math=False, usetex=False)
    ax.tick_params(axis="x", labelrotation=90 if crowded else 0, length=0)
