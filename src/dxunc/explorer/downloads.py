"""The files that the page's buttons save. Each holds what the tab on the screen shows."""

from dxunc import checks
from dxunc.explorer import answers, panel
from dxunc.explorer.form import File
from dxunc.explorer.state import State
from dxunc.explorer.tabs import TABS
from dxunc.explorer.view import Tab, View, data_notes, threshold_statement
from dxunc.model.study import Study
from dxunc.reporting import markup
from dxunc.reporting.page import day, report
from dxunc.results import describe
from dxunc.storage import output, study_file
from dxunc.text.shell import command_line
from dxunc.text.stop import accepting

_NO_SUCH_FILE = "This view has no such file."
_CHOSEN = "This file does not say that the threshold was chosen from the data. A report does."


def _view_as_content(state: State, tab: Tab) -> markup.Content:
    """The tables, plots, doubts and commands that a tab shows."""
    with checks.collecting() as caught:
        view = tab.view(state)
        tables = [make() for make in view.tables]
        figures = [markup.figure(plot.draw, size=plot.size) for plot in view.plots]
    warnings = [*caught, *(doubt for table in tables for doubt in table.warnings)]
    notes = [*data_notes(state, view), *(note for table in tables for note in table.notes)]
    sections = {
        "Results": markup.paragraph(threshold_statement(state, view))
        + markup.join(markup.table(table, caption=table.caption) for table in tables)
        + markup.cautions(warnings, notes)
        + markup.remarks(warnings, notes)
        + markup.side_by_side(*figures),
        "Study": markup.items(describe.study_lines(state.study()))
        if view.of_the_study and not tables
        else markup.NOTHING,
        "To reproduce these results": markup.join(markup.code(command_line(words)) for words in view.commands),
    }
    subject = state[panel.MEASURAND] or "diagnostic accuracy"
    return markup.Content(f"{tab.name}: {subject}" if view.of_the_study else tables[0].title, sections, warnings)


def _report(state: State, tab: Tab, view: View) -> str:
    """The library's report of what the tab shows, if it has one. A study's ends with the view itself."""
    if view.reported is None or (isinstance(view.reported, Study) and view.reported.threshold is None):
        return markup.page(_view_as_content(state, tab), day(None))
    if not isinstance(view.reported, Study):
        words = [*view.commands[0], "--report=report.html", f"--date={day(None)}"]
        return report(view.reported, digits=state.digits(), command=words)
    options = {"x": state[panel.RESULT], **state.options(), **view.report_options}
    shown = "".join(_view_as_content(state, tab).sections.values())
    last = f"<section><h2>The {tab.name} tab, as it was saved</h2>{shown}</section>\n</body>"
    return report(view.reported, digits=state.digits(), **options).replace("</body>", last)


def _study_file(state: State) -> tuple[File, str]:
    study = state.study().replace(method=state[panel.METHOD], level=state.need(panel.LEVEL))
    remark = ""
    if "results" in state.traits():
        remark = study_file.HOLDS_RESULTS if study.design is None else study_file.HOLDS_DESIGN
    return File("study.toml", study_file.dumps(study).encode()), remark


def _of_a_view(state: State, tab: Tab, kind: str) -> tuple[File, str]:
    view = tab.view(state)
    name = f"{tab.key}.{kind}"
    remark = threshold_statement(state, view) and _CHOSEN
    if kind in ("png", "svg") and view.plots:
        return File(name, view.plots[0].file(f".{kind}")), remark
    if kind == "csv" and view.tables:
        return File(name, output.to_csv(view.tables[0]().data).encode()), remark
    if kind == "html":
        return File("report.html", _report(state, tab, view).encode()), ""
    raise ValueError(_NO_SUCH_FILE)


def make(state: State, button: str) -> tuple[File, str]:
    """The file of a download button, such as "roc_png" or "roc_html", and anything that the user should know of it."""
    if button == "save_study":
        with accepting(answers.accepted(state, state.data())):
            return _study_file(state)
    key, _, kind = button.rpartition("_")
    for tab in TABS:
        if tab.key == key:
            with accepting(tab.accepted(state)):
                return _of_a_view(state, tab, kind)
    raise ValueError(_NO_SUCH_FILE)
