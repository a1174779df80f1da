"""The tab Data: choosing a table's columns, and seeing the two groups with all that is doubtful about them."""

from functools import partial

from dxunc import plot
from dxunc.explorer import panel, patients
from dxunc.explorer.controls import Incomplete
from dxunc.explorer.state import State
from dxunc.explorer.tabs.curves import accuracy_tables
from dxunc.explorer.view import Plot, Tab, View
from dxunc.explorer.widgets import hint, row, setter, when


def _view(state: State) -> View:
    if "rows" not in state.traits():
        patients.groups(state)
        raise Incomplete("The side panel names another study. Choose “My data” there to go back to these.")
    study, digits = state.study(), state.digits()
    assert study.fit is not None
    made, command = accuracy_tables(state, "interval", ["Se", "Sp"])
    plots, lines = [Plot(partial(plot.densities, study), (5.8, 3.4))], [command]
    if not study.is_empirical:
        plots.append(Plot(partial(plot.qq, study), (5.8, 3.4)))
        made.append(partial(study.fit.table, digits))
        if state[panel.SOURCE] == "data":
            lines.append(state.command("fit", {**state.position("accuracy"), "digits": digits, "plot": "fit.png"}))
    clear = "These data are in use."
    if state.threshold_is_suggested():
        clear += " The threshold starts amid the results: set your own in the side panel."
    return View(plots, made, lines, all_clear=clear, notes=study.fit.notes)


_CONTROLS = [
    hint("CSV, text, a workbook, Parquet, SPSS, Stata or SAS, with a row for each patient. It stays on this machine."),
    patients.TABLE.boxes(),
    row(
        *(when(patients.SHAPE, "labelled", own) for own in (patients.VALUE, patients.LABEL, patients.DISEASED)),
        *(when(patients.SHAPE, "apart", column) for column in patients.APART),
        setter("Go on to the results", {panel.SOURCE.name: "data"}, "data_use", tab="Accuracy"),
    ),
    patients.TABLE.more(
        row(patients.SHAPE, *(when(patients.SHAPE, "labelled", own) for own in (patients.NONDISEASED, patients.COUNT)))
    ),
]
TAB = Tab("Data", _CONTROLS, _view)
