"""A tab's content as plots, tables and commands, and its drawing on the page with each doubt said once."""

import re
import threading
from collections.abc import Callable, Hashable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from htmltools import TagChild, TagList
from matplotlib.axes import Axes
from shiny import ui

from dxunc.explorer import alerts, answers, doubt_buttons
from dxunc.explorer.commands import Command
from dxunc.explorer.messages import Outcome, attempt
from dxunc.explorer.state import State
from dxunc.explorer.widgets import alert, download, folded, hint, row
from dxunc.model.study import Study
from dxunc.plot import style
from dxunc.reporting.markup import data_uri
from dxunc.text.doubt import Doubt
from dxunc.text.shell import command_line, shell
from dxunc.text.stop import ACCEPTED
from dxunc.text.table import Table, Tabular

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
    A view that is `of_the_study` gets its data's notes and, if it is `at_threshold`, says how that was chosen.
    Any other may bring its own `notes`.
    `answer` is the library's result, for a tab that adds to a view which `asked` has made.
    """

    plots: Sequence[Plot] = ()
    tables: Sequence[Callable[[], Table]] = ()
    commands: Sequence[Command] = ()
    top: TagChild = None
    lacking: Doubt | None = None
    all_clear: str = ""
    reported: Study | Tabular | None = None
    report_options: Mapping[str, Any] = field(default_factory=dict)
    of_the_study: bool = True
    at_threshold: bool = True
    notes: Sequence[str] = ()
    answer: Any = None


@dataclass(frozen=True)
class Tab:
    """`mend` finds the controls for a doubt's buttons, and `data` stands for the data that the tab's stops concern."""

    name: str
    controls: Sequence[TagChild]
    view: Callable[[State], View]
    mend: doubt_buttons.Translator = doubt_buttons.of_the_study
    data: Callable[[State], Hashable] = State.data

    @property
    def key(self) -> str:
        return self.name.lower()

    def accepted(self, state: State) -> list[str]:
        """The kinds of stop that the user has accepted for this tab's data."""
        return answers.accepted(state, self.data(state))


def _short(cell: str, digits: int | None) -> str:
    """The cell with four digits for any number that would crowd the table. The saved table keeps them all."""
    most = 9 + max(digits or 0, 3)
    return _NUMBER.sub(lambda number: number[0] if len(number[0]) <= most else f"{float(number[0]):.4g}", cell)


def _table(table: Table, later: Sequence[Table], digits: int | None) -> TagChild:
    """The table over its caption, less the lines that a later table has too."""
    caption = [line for line in table.caption if not any(line in other.caption for other in later)]
    labels = table.labels
    rows = [[*cells[:labels], *(_short(cell, digits) for cell in cells[labels:])] for cells in table.rows]
    columns = [_HEADINGS.get(name, name.replace("_", " ")) for name in table.columns]
    html = replace(table, columns=columns, rows=rows, caption=()).to_html(notes=False)
    return TagList(ui.HTML(html), ui.div(*map(ui.div, caption), class_="hint caption"))


def data_notes(state: State, view: View) -> Sequence[str]:
    """The reader's account of the study's rows. It goes with every view of the study, as with every command."""
    study = attempt(state.base).value if view.of_the_study else None
    return study.fit.notes if study and study.fit else view.notes


def threshold_statement(state: State, view: View) -> str:
    """That the threshold was chosen from the data, and how; or nothing."""
    study = attempt(state.study).value if view.of_the_study and view.at_threshold else None
    return study.chosen.statement if study and study.chosen else ""


def render(state: State, tab: Tab) -> TagChild:
    """The tab's content: warnings first, then the plots beside the tables, then notes, downloads and commands."""
    run = partial(attempt, accept=tab.accepted(state))
    asked = run(partial(tab.view, state))
    if (view := asked.value) is None:
        return TagList(alerts.failure(state, tab, asked), alerts.just_cleared(state))
    with ThreadPoolExecutor(2) as threads:  # a first view is mostly compilation, which runs side by side
        tabulating = threads.map(run, view.tables)
        drawing = threads.map(run, [plot.picture for plot in view.plots])
        table_outcomes = list(tabulating)
        plot_outcomes = list(drawing)
    outcomes: list[Outcome[object]] = [*table_outcomes, *plot_outcomes]
    for outcome in outcomes:
        if outcome.error and Doubt.of(outcome.error).ways:  # a stop leaves no number standing
            return TagList(alerts.failure(state, tab, outcome), alerts.just_cleared(state))
    failures = {outcome.error: alerts.failure(state, tab, outcome) for outcome in outcomes if outcome.error}
    tables = [outcome.value for outcome in table_outcomes if outcome.value]
    pictures = [outcome.value for outcome in plot_outcomes if outcome.value]

    of_tables = [*(outcome.doubts for outcome in table_outcomes), *(table.warnings for table in tables)]
    warnings = alerts.once([asked.doubts, *of_tables, *(outcome.doubts for outcome in plot_outcomes)])
    notes = alerts.once([data_notes(state, view), *(table.notes for table in tables)], warnings)
    warnings += [note for note in notes if note.kind == ACCEPTED]
    notes = [note for note in notes if note.kind not in (ACCEPTED, "chosen")]
    statement = run(partial(threshold_statement, state, view)).value

    files: dict[str, str] = {}
    if plot_outcomes and plot_outcomes[0].value:
        files |= {"png": "Plot (PNG)", "svg": "Plot (SVG)"}
    if table_outcomes and table_outcomes[0].value:
        files["csv"] = "Table (CSV)"
    return TagList(
        *failures.values(),
        view.lacking and alerts.said(state, tab, "info", view.lacking),
        alerts.just_cleared(state),
        *(alerts.said(state, tab, "warning", doubt) for doubt in warnings),
        alert("success", view.all_clear) if view.all_clear and not (warnings or failures) else None,
        alert("info", statement) if statement else None,
        view.top,
        _side_by_side(tab.key, pictures, tables, attempt(state.digits).value),
        *(alerts.said(state, tab, "light", note) for note in notes),
        row(*(download(f"{tab.key}_{kind}", label) for kind, label in files.items())),
        _commands(tab.key, view.commands) if view.commands and (pictures or tables) else None,
        hint(_LEGEND) if any("u_combined" in table.columns for table in tables) else None,
    )


def _side_by_side(tab: str, pictures: Sequence[TagChild], tables: Sequence[Table], digits: int | None) -> TagChild:
    drawn = [_table(table, tables[index + 1 :], digits) for index, table in enumerate(tables)]
    return ui.div(
        ui.div(*pictures, id=f"{tab}_plot", class_="plots") if pictures else None,
        ui.div(*drawn, id=f"{tab}_table", class_="tables") if tables else None,
        class_="pair",
    )


def _commands(tab: str, commands: Sequence[Command]) -> TagChild:
    lines = [command_line(words) for words in commands]
    remarks = {
        "study.toml": "study.toml is what “Save the study” gives.",
        "pasted.txt": "First save the pasted text as pasted.txt.",
    }
    hints = (hint(text) for name, text in remarks.items() if any(name in line for line in lines))
    return folded(
        "The command for this view", ui.div(hint(f"For {shell()}:"), *map(ui.pre, lines), *hints, id=f"{tab}_command")
    )
