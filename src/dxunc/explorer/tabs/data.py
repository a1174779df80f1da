"""The tab Data: choosing a table's columns, and seeing the two groups with all that is doubtful about them."""

from collections.abc import Callable
from functools import partial

from matplotlib.axes import Axes

from dxunc import plot, tables
from dxunc.explorer import panel, patients
from dxunc.explorer.controls import Incomplete
from dxunc.explorer.state import State
from dxunc.explorer.view import Plot, Tab, View
from dxunc.explorer.widgets import hint, row, setter, when


def _view(state: State) -> View:
    if "rows" not in state.traits():
        patients.groups(state)
        raise Incomplete("The side panel names another study. Choose “My data” there to go back to these.")
    study, digits = state.study(), state.digits()
    assert study.fit is not None
    at = state.position("accuracy")
    made = [partial(study.fit.table, digits), partial(tables.counted, study, digits=digits)]
    kinds: list[Callable[..., Axes]] = [plot.densities] if study.is_empirical else [plot.densities, plot.qq]
    plots = [Plot(partial(draw, study), (4.8, 3.3)) for draw in kinds]
    # A study's file does not hold the checks of its fit.
    lines = [state.command("fit", {**at, "digits": digits, "plot": "fit.png"})] * (state[panel.SOURCE] == "data")
    clear = "These data are in use."
    if state.threshold_is_suggested():
        clear += " The threshold starts amid the results: set your own in the side panel."
    return View(plots, made, lines, all_clear=clear)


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
