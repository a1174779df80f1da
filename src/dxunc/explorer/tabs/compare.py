"""The tab Compare: the study's test against another column of its table, in two sets of patients, or all columns."""

import math
from functools import partial
from typing import Any

from dxunc import plot
from dxunc.comparison.compare import compare
from dxunc.comparison.screening import screen
from dxunc.explorer import commands, panel, patients, remedies, settings
from dxunc.explorer.controls import Choice, Incomplete, Number, Switch
from dxunc.explorer.state import State
from dxunc.explorer.view import Plot, Tab, View
from dxunc.explorer.widgets import hint, row, when, wide
from dxunc.model.assay import U_REMEDY, Assay

MODE = Choice(
    "compare_mode",
    "Compare",
    "tests",
    choices={
        "tests": "this test with another on the same patients",
        "groups": "this test in two sets of patients",
        "screen": "all the table's markers",
    },
)
SECOND = patients.TABLE.column("second", "The other test", "values")
BY = patients.TABLE.column("by", "Divided by (such as site or sex)", "by")
THRESHOLD = Number("compare_threshold", "Its threshold", placeholder="AUC only", option="thresholds")
DIRECTION = Choice(
    "compare_direction", "Its positive results are", "higher", choices={"higher": "high", "lower": "low"}
)
B0 = Number("compare_b0", "Its constant SD", least=0, remedy=U_REMEDY, placeholder="optional")
B1 = Number("compare_b1", "Its CV as a fraction", least=0, remedy=U_REMEDY, placeholder="optional")
N_QC = Number("compare_n_qc", "Its control results", least=2, placeholder="optional")
AT_THRESHOLD = Switch("compare_at_threshold", "Compare the measures at the threshold too (takes some seconds)")
SIDES = Choice(
    "compare_sides",
    "Positive results are",
    "higher",
    choices={"higher": "high", "lower": "low", "auto": "each marker's own way"},
    option="direction",
)
SPECIFICITY = Number("compare_specificity", "Se at this Sp", 0.9, above=0, below=1, option="specificity")


def _labels(state: State) -> dict[str, str]:
    if state[panel.SOURCE] != "data" or state[patients.SHAPE] != "labelled":
        raise Incomplete("A comparison needs your own table, with a column of diagnoses. Give it in the Data tab.")
    patients.TABLE.chosen(state, patients.LABEL, patients.DISEASED)
    chosen = (patients.LABEL, patients.DISEASED, patients.NONDISEASED)
    return {str(control.option): state[control] for control in chosen if state[control]}


def _command(state: State, words: str, flags: commands.Flags) -> str:
    return commands.line(words, {**patients.TABLE.flags(state), **_labels(state), **flags, "digits": state.digits()})


def _screen(state: State) -> View:
    if state[patients.COUNT]:
        raise Incomplete(f"A screen needs a row for each patient, but the Data tab names a {patients.COUNT}.")
    options: dict[str, Any] = {"direction": state[SIDES], "specificity": state.need(SPECIFICITY)}
    options["level"] = state.need(panel.LEVEL)
    labels: dict[str, Any] = _labels(state)
    found = screen(patients.TABLE.read(state, None), **labels, **options, progress=False)
    drawn = Plot(partial(plot.forest, found), (5.8, 1.8 + 0.2 * min(len(found), 20)))
    command = _command(state, "screen", options | {"plot": "markers.png"})
    return View([drawn], [partial(found.table, state.digits())], [command])


def _second_assay(state: State) -> Assay | None:
    b0, b1 = state[B0], state[B1]
    return None if b0 is None and b1 is None else Assay(b0 or 0, b1 or 0, state[N_QC])


def _two(state: State) -> View:
    labels: dict[str, Any] = _labels(state)
    (first,), paired = patients.TABLE.chosen(state, patients.VALUE), state[MODE] == "tests"
    if not (other := state[SECOND if paired else BY]):
        raise Incomplete(f"Choose a column under {SECOND if paired else BY}.")
    own = state.need(panel.THRESHOLD), state[panel.DIRECTION], settings.assay_of(state)
    others = (state[THRESHOLD], state[DIRECTION], _second_assay(state)) if paired else own
    thresholds = None if others[0] is None or not (paired or state[AT_THRESHOLD]) else [own[0], others[0]]
    directions, assays, prevalence = [own[1], others[1]], [own[2], others[2]], settings.prevalence_of(state)
    options: dict[str, Any] = {"values": [first, other]} if paired else {"values": [first], "by": other}
    options |= {"thresholds": thresholds, "directions": directions, "level": state.need(panel.LEVEL)}
    count = state[patients.COUNT] or None
    data = patients.TABLE.read(state, filter(None, [first, other, labels["label"], count]))
    found = compare(data, **labels, **options, counts=count, assays=assays, prevalence=prevalence)
    each = [commands.assay_flags(assay) for assay in assays]
    flags = {
        name: ["-" if flags.get(name) is None else flags[name] for flags in each]
        for name in ("b0", "b1", "n_qc", "form")
        if any(flags.get(name) is not None for flags in each)
    }
    pictures = {"plot": "rocs.png", "forest": "differences.png"}
    command = _command(
        state, "compare", {**options, "count": count, **flags, **commands.prevalence_flags(prevalence), **pictures}
    )
    plots = [Plot(partial(plot.rocs, found), (4.8, 4.4))]
    plots += [Plot(partial(plot.forest, found), (5.8, 2 + 0.2 * len(found)))] * (thresholds is not None)
    return View(plots, [partial(found.table, state.digits())], [command], reported=found)


def _mend(state: State, option: str, value: str | float) -> remedies.Values | None:
    if option == "directions":
        first, second = str(value).split(",")
        if state[MODE] == "tests":
            return {panel.DIRECTION.name: first, DIRECTION.name: second}
        return {panel.DIRECTION.name: first if first != state[panel.DIRECTION] else second}
    if option == "direction":
        return {SIDES.name: value}
    if option == "b1":
        boxes = (panel.B1, B1) if state[MODE] == "tests" else (panel.B1,)
        return {box.name: value for box in boxes if math.isclose(state[box] or 0, 100 * float(value))}
    return remedies.of_the_study(state, option, value) if option == "missing" else None


_CONTROLS = [
    row(wide(MODE), when(MODE, "groups", BY), when(MODE, "screen", SIDES), when(MODE, "screen", SPECIFICITY)),
    when(MODE, "groups", AT_THRESHOLD),
    when(MODE, "tests", row(SECOND, THRESHOLD, DIRECTION, B0, B1, N_QC)),
    when(
        MODE,
        "tests groups",
        hint("This test is the one of the Data tab and the side panel. Results are counted, whatever its family."),
    ),
]
TAB = Tab("Compare", _CONTROLS, lambda state: _screen(state) if state[MODE] == "screen" else _two(state), _mend)
