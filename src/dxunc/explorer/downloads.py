"""The files that the page's buttons save."""

import datetime
import shlex

from dxunc.explorer.form import File
from dxunc.explorer.state import State
from dxunc.explorer.tabs import TABS
from dxunc.reporting.page import report
from dxunc.storage import output, study_file


def make(state: State, button: object) -> tuple[File, str | None]:
    """The file of a download button, and anything that the user should know of it."""
    if button == "save_study":
        holds = study_file.HOLDS_RESULTS if "results" in state.traits() else None
        return File("study.toml", study_file.dumps(state.study()).encode()), holds
    if button == "save_report":
        at = state.position("accuracy") | state.position("posterior")
        page = report(state.study(), digits=state.digits(), **at, **state.options())
        return File("report.html", page.encode()), None
    key, _, kind = str(button).rpartition("_")
    for tab in (own for own in TABS if own.key == key):
        view, name = tab.view(state), f"{key}.{kind}"
        if kind in ("png", "svg") and view.plots:
            return File(name, view.plots[0].file(f".{kind}")), None
        if kind == "csv" and view.tables:
            return File(name, output.to_csv(view.tables[0]().data).encode()), None
        if kind == "html" and view.reported is not None:
            today = datetime.date.today().isoformat()
            words = [*shlex.split(view.commands[0])[1:], "--report=report.html", f"--date={today}"]
            return File(name, report(view.reported, digits=state.digits(), date=today, command=words).encode()), None
    raise ValueError("This view has no such file.")
