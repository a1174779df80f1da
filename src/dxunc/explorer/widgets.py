"""Small pieces of the page. Text from users only ever enters as text."""

import html
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from matplotlib.axes import Axes
from shiny import ui

from dxunc.checks import DxuncWarning
from dxunc.plot import style
from dxunc.reporting.page import data_uri
from dxunc.text.table import Table

BAD_INPUT = (ValueError, TypeError, OSError, ImportError, MemoryError)


def number(name: str, label: str, value: Any = None, **options: Any) -> Any:
    return ui.input_numeric(name, label, value, **{"step": "any", "width": "100%", **options})


def slider(name: str, label: str, value: float | None, span: tuple[float, float, float]) -> Any:
    """A number box with a slider that writes into it (www/explorer.js)."""
    low, high, step = span
    attributes: dict[str, Any] = {"data-for": name, "aria-label": f"{label}, slider", "class": "form-range"}
    handle = ui.tags.input(attributes, type="range", min=low, max=high, step=step, value=value or 0)
    return ui.div(number(name, label, value), handle, class_="slider")


def select(name: str, label: str, choices: Mapping[str, str] | Iterable[str], selected: str | None = None) -> Any:
    options: Any = dict(choices) if isinstance(choices, Mapping) else list(choices)
    return ui.input_select(name, label, options, selected=selected, width="100%")


def text(name: str, label: str, value: str = "", placeholder: str | None = None) -> Any:
    return ui.input_text(name, label, value, placeholder=placeholder, width="100%")


def row(*children: Any) -> Any:
    return ui.div(*children, class_="controls")


def hint(words: str) -> Any:
    return ui.p(words, class_="hint")


def picture(ax: Axes) -> Any:
    return ui.img(src=data_uri("image/png", style.for_screen(ax)), alt=" ".join(ax.get_title().split()), class_="plot")


def table(own: Table, caption: bool = False) -> Any:
    return ui.HTML((own if caption else replace(own, caption=())).to_html())


def attempt(make: Callable[[], Any]) -> Any:
    """The content with its warnings above it, or the message of bad input in its place."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", category=UserWarning)
        try:
            content = make()
        except BAD_INPUT as error:
            return ui.div(getattr(error, "strerror", None) or str(error), class_="alert alert-danger", role="alert")
    said = dict.fromkeys(str(own.message) for own in caught if own.category is DxuncWarning)
    said = {message: None for message in said if html.escape(message) not in str(content)}  # tables carry their own
    return ui.TagList(*(ui.div(message, class_="alert alert-warning", role="status") for message in said), content)
