"""The tab Data: choosing a table's columns, and seeing the two groups with all that is doubtful about them."""

from collections.abc import Callable
from functools import partial

from matplotlib.axes import Axes

from dxunc import doubts, plot, tables
from dxunc.explorer import panel, patient_table
from dxunc.explorer.controls import Incomplete
from dxunc.explorer.patient_table import SHAPE
from dxunc.explorer.state import State
from dxunc.explorer.study_source import no_position
from dxunc.explorer.view import Plot, Tab, View
from dxunc.explorer.widgets import folded, hint, row, setter, when
from dxunc.text.table import Table


def _view(state: State) -> View:
    if "data" not in state.traits():
        patient_table.TABLE.need(state)
        raise Incomplete("The side panel names another study. Choose “My data” there to go back to these.")
    study = state.study()
    digits = state.digits()
    at = state.position("accuracy", needed=False)
    made: list[Callable[[], Table]] = [lambda: tables.of_results(study, digits)[0]]
    if at:
        made.append(partial(tables.counted, study, digits=digits))
    doubts.announce(doubts.of_study(study))
    kinds: list[Callable[..., Axes]] = (
        [plot.densities, plot.qq] if study.fit and study.fit.candidates else [plot.densities]
    )
    plots = [Plot(partial(draw, study), (4.8, 3.3)) for draw in kinds]
    # A study's file does not hold the checks of its fit.
    lines = [state.command("fit", {**at, "digits": digits, "plot": "fit.png"})] if state.source == "data" else []
    lacking = None if at else no_position("accuracy")
    return View(plots, made, lines, lacking=lacking, all_clear="These data are in use.", reported=study)


_CONTROLS = [
    hint("CSV, text, a workbook, Parquet, SPSS, Stata or SAS, with a row for each patient. It stays on this machine."),
    patient_table.TABLE.boxes(),
    row(
        when(SHAPE, "labelled out_of", patient_table.VALUE),
        when(SHAPE, "labelled", patient_table.LABEL),
        when(SHAPE, "labelled", patient_table.DISEASED),
        *(when(SHAPE, "apart", column) for column in patient_table.APART),
        setter("Go on to the results", {panel.SOURCE.name: "data"}, "data_use", tab="Accuracy"),
    ),
    folded(
        "How the patients were sampled",
        row(*patient_table.SAMPLING, patient_table.VERIFIED_BY),
        hint("A cluster holds results that are not independent: choose the patient's id, or a survey's sampling unit."),
        hint("“Verified by” is what decided who got the reference standard. Rows without a diagnosis then count too."),
    ),
    patient_table.TABLE.more(
        row(
            SHAPE,
            when(SHAPE, "labelled", patient_table.NONDISEASED),
            when(SHAPE, "labelled out_of", patient_table.COUNT),
            when(SHAPE, "out_of", patient_table.OUT_OF),
        ),
        when(SHAPE, "labelled", patient_table.BLANK_IS_WELL),
        when(SHAPE, "out_of", hint("The counts are of the diseased, out of all the patients with that result.")),
    ),
]
TAB = Tab("Data", _CONTROLS, _view)
