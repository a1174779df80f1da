"""The page's layout."""

import json

from htmltools import Tag
from shiny import ui

from dxunc.explorer import panel
from dxunc.explorer.guard import TOO_LARGE, UPLOAD_BYTES
from dxunc.explorer.state import Start, State
from dxunc.explorer.tabs import TABS
from dxunc.explorer.widgets import download, row, setter

_WAYS_IN = {"data": "Data", "counts": "Accuracy", "summaries": "Accuracy"}
_STOPPED = (
    "The page has lost its connection to dxunc, which may have been stopped. Its results are hidden, since they would "
    "no longer follow what you enter. Start “dxunc explore” again if need be, and open the address that it prints."
)


def _header() -> Tag:
    ways = (
        setter(panel.SOURCE.choices[source], {panel.SOURCE.name: source}, f"start_{source}", tab)
        for source, tab in _WAYS_IN.items()
    )
    return ui.div(ui.h1("dxunc: how uncertain is this test?"), ui.span("Start from"), *ways, class_="header")


def layout(start: Start) -> Tag:
    """The page, with the first values of its controls for www/explorer.js to fill in."""
    settings = {
        "uploadBytes": UPLOAD_BYTES,
        "uploadMessage": TOO_LARGE,
        "stoppedMessage": _STOPPED,
        "start": State(start).news(),
    }
    tabs = (ui.nav_panel(tab.name, *tab.controls, ui.output_ui(f"{tab.key}_result")) for tab in TABS)
    saving = row(download("save_report", "Save a report"))
    return ui.page_sidebar(
        panel.layout(),
        ui.head_content(ui.tags.link(rel="stylesheet", href="explorer.css"), ui.tags.link(rel="icon", href="data:,")),
        ui.div(id="errors"),
        ui.navset_underline(*tabs, ui.nav_spacer(), ui.nav_control(saving), id="tab"),
        ui.tags.script({"data-settings": json.dumps(settings)}, src="explorer.js", defer=True),
        ui.busy_indicators.use(spinners=False, pulse=True, fade=False),
        title=_header(),
        window_title="dxunc",
        lang="en",
    )
