"""A tab's content as plots, tables and commands, and its drawing on the page with each doubt said once."""

import re
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from htmltools import TagChild, TagList
from matplotlib.axes import Axes
from shiny import ui

from dxunc.explorer import doubt_buttons, panel
from dxunc.explorer.messages import Outcome, attempt
from dxunc.explorer.state import State
from dxunc.explorer.widgets import alert, download, folded, hint, row, setter
from dxunc.model.study import Study
from dxunc.plot import style
from dxunc.reporting.markup import data_uri
from dxunc.reporting.of_results import Reported
from dxunc.text.doubt import Doubt
from dxunc.text.table import Table

_HEADINGS = {
    "u_combined": "u, combined",
    "u_measurement": "u, assay",
    "u_sampling": "u, sampling",
    "relative_combined": "combined",
    "relative_measurement": "assay",
    "relative_sampling": "sampling",
    "p_value": "p-value",
}
_LEGEND = "u is a standard uncertainty: from the finite sample, from the assay, and from both combined."
_DRAWING = threading.Lock()  # matplotlib shares its text layout between threads
_NUMBER = re.compile(r"\d+\.\d+(?:e[+-]\d+)?")


@dataclass(frozen=True)
class Plot:
    """`draw` takes the keyword `ax`. A `steady` plot keeps its margins, so that it is quick and does not jump."""

    draw: Callable[..., Axes]
    size: tuple[float, float] = (5.8, 4.3)
    steady: bool = False

    def file(self, file_type: str) -> bytes:
        ax = self.draw(ax=style.detached(self.size))
        with _DRAWING:
            return style.render(ax, file_type, 200)

    def picture(self) -> TagChild:
        ax = self.draw(ax=(style.fixed if self.steady else style.detached)(self.size))
        with _DRAWING:
            source = data_uri("image/png", style.for_screen(ax))
        shape = "aspect-ratio: auto {} / {}".format(*self.size)
        return ui.img(src=source, alt=" ".join(ax.get_title().split()), class_="plot", style=shape)


@dataclass(frozen=True)
class View:
    """Plots and tables are made only when they are shown, so that one which fails leaves the others.

    The first of each can be downloaded. `all_clear` is said only if there is neither an error nor a warning.
    `lacking` asks for what the rest of the view needs.
    `reported` is what `dx.report` is given, with the `report_options`. Without it the report holds the view itself.
    """

    plots: Sequence[Plot] = ()
    tables: Sequence[Callable[[], Table]] = ()
    commands: Sequence[str] = ()
    top: TagChild = None
    lacking: Doubt | None = None
    all_clear: str = ""
    reported: Study | Reported | None = None
    report_options: Mapping[str, Any] = field(default_factory=dict)
    of_the_study: bool = True


@dataclass(frozen=True)
class Tab:
    name: str
    controls: Sequence[TagChild]
    view: Callable[[State], View]
    mend: doubt_buttons.Translator = doubt_buttons.of_the_study

    @property
    def key(self) -> str:
        return self.name.lower()


def _said(state: State, tab: Tab, kind: str, doubt: Doubt) -> TagChild:
    values = attempt(lambda: doubt_buttons.values_for(state, doubt, tab.mend)).value
    return alert(kind, doubt, setter(doubt.mend.label, values) if values and doubt.mend else None)


def _once(sources: Iterable[Iterable[str]], said: Sequence[Doubt] = ()) -> list[Doubt]:
    """The doubts of several plots or tables, less those of a kind that an earlier one has, or that were `said`."""
    kept: list[Doubt] = []
    for source in sources:
        kinds = {own.kind for own in (*said, *kept)} - {"other"}
        doubts = dict.fromkeys(map(Doubt.of, source))
        kept += [own for own in doubts if own.kind not in kinds and own not in (*said, *kept)]
    return kept


def _short(cell: str, digits: int | None) -> str:
    """The cell with four digits for any number that would crowd the table. The saved table keeps them all."""
    most = 9 + max(digits or 0, 3)
    return _NUMBER.sub(lambda found: found[0] if len(found[0]) <= most else f"{float(found[0]):.4g}", cell)


def _table(table: Table, later: Sequence[Table], digits: int | None) -> TagChild:
    """The table over its caption, less the lines that a later table has too."""
    caption = [line for line in table.caption if not any(line in other.caption for other in later)]
    rows = [[*own[: table.labels], *(_short(cell, digits) for cell in own[table.labels :])] for own in table.rows]
    columns = [_HEADINGS.get(name, name.replace("_", " ")) for name in table.columns]
    html = replace(table, columns=columns, rows=rows, caption=()).to_html(notes=False)
    return TagList(ui.HTML(html), ui.div(*map(ui.div, caption), class_="hint caption"))


def _failure(state: State, tab: Tab, outcome: Outcome[object]) -> TagChild:
    return _said(state, tab, "info" if outcome.incomplete else "danger", Doubt.of(outcome.error or ""))


def _kept(state: State) -> TagChild:
    """The question that other rows of the same column raise."""
    if state.values[panel.KEPT.name] is not True:
        return None
    words = "The rows have changed. The side panel still has the threshold, assay and names of the earlier ones."
    cleared = {own.name: own.default for own in (panel.KEPT, *panel.of_an_analyte())}
    return alert("warning", words, setter("Keep them", {panel.KEPT.name: False}), setter("Clear them", cleared))


def threshold_statement(state: State, view: View) -> str:
    """That the threshold was chosen from the data, with the corrected Se and Sp; or nothing."""
    best = attempt(state.best).value if view.of_the_study else None
    return "" if best is None else best.statement


def render(state: State, tab: Tab) -> TagChild:
    """The tab's content: warnings first, then the plots beside the tables, then notes, downloads and commands."""
    asked = attempt(partial(tab.view, state))
    if (view := asked.value) is None:
        return TagList(_failure(state, tab, asked), _kept(state))
    with ThreadPoolExecutor(2) as threads:  # a first view is mostly compilation, which runs side by side
        started = threads.map(attempt, view.tables), threads.map(attempt, [plot.picture for plot in view.plots])
        tables, pictures = list(started[0]), list(started[1])
    made = [own.value for own in tables if own.value]
    warnings = _once([asked.doubts, *(own.doubts for own in tables), *(own.warnings for own in made)])
    warnings += _once((own.doubts for own in pictures), warnings)
    notes = _once(([note for note in own.notes if note not in own.warnings] for own in made), warnings)
    outcomes: list[Outcome[object]] = [*tables, *pictures]
    failures = {own.error: _failure(state, tab, own) for own in outcomes if own.error}
    shown = [
        ui.div(*parts, id=f"{tab.key}_{kind}", class_=f"{kind}s")
        for kind, parts in (
            ("plot", [own.value for own in pictures if own.value]),
            ("table", [_table(own, made[index + 1 :], attempt(state.digits).value) for index, own in enumerate(made)]),
        )
        if parts
    ]
    files = {"png": "Plot (PNG)", "svg": "Plot (SVG)"} if pictures and pictures[0].value else {}
    files |= {"csv": "Table (CSV)"} if tables and tables[0].value else {}
    statement = threshold_statement(state, view)
    return TagList(
        *failures.values(),
        view.lacking and _said(state, tab, "info", view.lacking),
        _kept(state),
        *(_said(state, tab, "warning", doubt) for doubt in warnings),
        alert("success", view.all_clear) if view.all_clear and not (warnings or failures) else None,
        alert("info", statement) if statement else None,
        view.top,
        ui.div(*shown, class_="pair"),
        *(_said(state, tab, "light", note) for note in notes),
        row(*(download(f"{tab.key}_{kind}", label) for kind, label in files.items())),
        _commands(tab.key, view.commands) if view.commands and shown else None,
        hint(_LEGEND) if any("u_combined" in own.columns for own in made) else None,
    )


def _commands(tab: str, lines: Sequence[str]) -> TagChild:
    words = {
        "study.toml": "study.toml is what “Save the study” gives.",
        "pasted.txt": "First save the pasted text as pasted.txt.",
    }
    hints = (hint(text) for name, text in words.items() if any(name in line for line in lines))
    return folded("The command for this view", ui.div(*map(ui.pre, lines), *hints, id=f"{tab}_command"))
