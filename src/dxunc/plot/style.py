"""What all plots share: colours, labels that stay text, and saving.

Matplotlib is imported only when something is drawn, so that a report can start to compile before that.
"""

from __future__ import annotations

import io
import textwrap
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from dxunc.model.empirical import MOST_CATEGORIES
from dxunc.plot.ranges import Points
from dxunc.storage import output
from dxunc.text.table import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# Okabe and Ito's colours, chosen to differ in lightness; dashes and hatches carry the same distinctions.
BLACK = "#000000"
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREY = "#777777"
PARTS: dict[str, dict[str, Any]] = {
    "combined": {"color": BLACK, "linestyle": "-", "linewidth": 1.8},
    "sampling": {"color": BLUE, "linestyle": "--", "linewidth": 1.6},
    "measurement": {"color": ORANGE, "linestyle": "-.", "linewidth": 1.6},
}
HATCHES = {"combined": "", "sampling": "", "measurement": "////"}
GROUP_STYLES = {"diseased": PARTS["measurement"] | {"linestyle": "-"}, "nondiseased": PARTS["sampling"]}
SERIES: list[dict[str, Any]] = [
    {"color": colour, "linestyle": dashes, "linewidth": 1.7}
    for colour, dashes in zip(
        (ORANGE, BLUE, "#009E73", "#CC79A7", "#D55E00", "#56B4E9", BLACK, GREY), ("-", "--", "-.", ":") * 2, strict=True
    )
]
"""The looks of several curves in one frame."""
DIAGONAL: dict[str, Any] = {"color": GREY, "linestyle": ":", "linewidth": 1}
SIZE = (7.0, 4.4)
FILE_TYPES = (".png", ".svg", ".pdf")
_SCREEN_DPI = 110
_LONGEST_NAME = 32


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=SIZE, layout="constrained")[1]


def check_curves(studies: int) -> None:
    if studies > len(SERIES):
        raise ValueError(f"That is {studies} curves, and a plot holds {len(SERIES)}. Give fewer studies.")


def _figure(**options: Any) -> Figure:
    from matplotlib.figure import Figure

    return Figure(**options)


def detached(size: tuple[float, float] = SIZE) -> Axes:
    """Axes on a figure that pyplot does not know of, for files and servers."""
    return _figure(figsize=size, layout="constrained").add_subplot()


def fixed(size: tuple[float, float]) -> Axes:
    """`detached` with set margins. It draws in half the time, and does not jump from one frame to the next."""
    width, height = size
    margins = 0.85 / width, 0.55 / height, 1 - 1.1 / width, 1 - 1.2 / height
    return _figure(figsize=size, dpi=_SCREEN_DPI).add_axes(margins)


def label(ax: Axes, title: str, x: str, y: str, subtitle: str = "", taken: int = 0) -> Axes:
    """Set the texts as plain text, whatever dollar signs or backslashes they hold.

    Long names beside the frame narrow it, and so have `taken` some letters from each line of the title.
    """
    columns = int(ax.bbox.width / ax.figure.dpi * 13) - taken

    def plain(text: str, width: int) -> str:
        width = max(width, 30)
        # A line breaks between phrases where it can.
        phrases = (
            phrase.replace(" ", "\xa0") if len(phrase) < width else phrase for phrase in printable(text).split("; ")
        )
        return textwrap.fill("; ".join(phrases), width, max_lines=6, break_on_hyphens=False).replace("\xa0", " ")

    literal: dict[str, Any] = {"parse_math": False, "usetex": False}
    lines = [plain(title, columns), *([plain(subtitle, columns)] if subtitle else [])]
    ax.set_title("\n".join(lines), fontsize=10.5, y=1, **literal)
    ax.set_xlabel(plain(x, columns + 5), **literal)
    ax.set_ylabel(plain(y, 45), **literal)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25)
    ax.set_axisbelow(True)
    return ax


def with_unit(words: str, unit: str | None) -> str:
    return f"{words} ({unit})" if unit else words


def shortened(name: str) -> str:
    """A user's name, cut to fit beside a frame or in a legend."""
    return printable(name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…")


def legend(ax: Axes, **options: Any) -> None:
    for text in ax.legend(fontsize=9, framealpha=0.85, edgecolor="none", **options).get_texts():
        text.set_text(printable(text.get_text()))
        text.set_parse_math(False)


def plain_log_ticks(axis: Axis) -> None:
    """Label a log axis 0.1, 1, 10, which is also quicker to draw than powers."""
    from matplotlib import ticker

    axis.set_major_formatter(lambda value, _: f"{value:g}")
    axis.set_minor_locator(ticker.NullLocator())
    low, high = axis.get_view_interval()
    if 0 < low < high < 1000 * low:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))


def log_scale(ax: Axes, sides: str) -> None:
    """Make the "x" axis, the "y" axis or both logarithmic."""
    for side in sides:
        ax.set(**{f"{side}scale": "log"})
        plain_log_ticks(getattr(ax, f"{side}axis"))


def set_scale(ax: Axes, side: str, points: Points) -> None:
    """Give the "x" or "y" axis the scale, the limits and the ticks that its points call for."""
    axis = getattr(ax, f"{side}axis")
    values = points.values[np.isfinite(points.values)]
    getattr(ax, f"set_{side}scale")(points.scale, **{"linthresh": points.linear_to} if points.scale == "symlog" else {})
    margin = 0.0
    if points.form == "categories" and points.scale == "linear":
        margin = max(np.diff(np.unique(values)).min(initial=np.ptp(values) or 1) / 2, np.ptp(values) / 30)
        if points.names or len(values) <= MOST_CATEGORIES:
            names = map(printable, points.names) if points.names else (f"{value:g}" for value in values)
            axis.set_ticks(values, list(names), parse_math=False)
    getattr(ax, f"set_{side}lim")(values.min() - margin, values.max() + margin)
    if points.scale != "linear":
        plain_log_ticks(axis)


def doubtful(kind: str) -> dict[str, Any]:
    """The look of a part of an axis that is in doubt. Its hatch tells one kind from another."""
    hatch = "//" if kind in ("outside", "extrapolated") else "\\\\" if kind == "turns_back" else ".."
    return {"facecolor": (GREY, 0.12), "edgecolor": (GREY, 0.45), "hatch": hatch, "linewidth": 0, "zorder": 1.2}


def mark(ax: Axes, place: float, words: str) -> None:
    """A dotted line at a threshold or result."""
    limits = ax.get_xlim()
    ax.axvline(place, color=BLACK, linestyle=":", linewidth=1.3, label=words)
    ax.set_xlim(limits)


def say(ax: Axes, words: str) -> None:
    """Say in the middle of the frame why there is nothing to draw."""
    ax.text(0.5, 0.5, textwrap.fill(printable(words), 50), ha="center", transform=ax.transAxes, parse_math=False)


def render(drawn: Axes | Figure, file_type: str, dpi: int = 150, **options: Any) -> bytes:
    """A figure as the content of a .png, .svg or .pdf file. `options` are those of `savefig`."""
    figure = drawn.get_figure(root=True)
    assert figure is not None
    content = io.BytesIO()
    metadata = {".svg": {"Date": None}, ".pdf": {"CreationDate": None}}.get(file_type)
    figure.savefig(content, format=file_type[1:], dpi=dpi, metadata=metadata, **options)
    return content.getvalue()


def for_screen(ax: Axes) -> bytes:
    """A PNG that is quick to make. Labels that overflow `fixed` margins widen the picture."""
    draw = partial(render, ax, ".png", _SCREEN_DPI, pil_kwargs={"compress_level": 1})
    content = draw()
    if ax.figure.get_layout_engine() is not None:
        return content
    texts = (text for axes in ax.figure.axes for text in (axes.title, axes.xaxis.label, axes.yaxis.label))
    corners = (corner for text in texts if text.get_text() for corner in text.get_window_extent().get_points())
    return content if all(ax.figure.bbox.contains(*corner) for corner in corners) else draw(bbox_inches="tight")


def save(drawn: Axes | Figure, path: output.PathLike, dpi: int = 150) -> None:
    """Write a PNG, SVG or PDF file, whole or not at all."""
    content = render(drawn, output.file_type(path, FILE_TYPES), dpi)
    output.write_bytes(path, content)
