"""The tab Compare: the study's test against or with another column, in two sets of patients, or among all columns."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

from dxunc import plot
from dxunc.catalogue import QUESTIONS
from dxunc.catalogue.flags import Flags, prior_flags, two_assay_flags
from dxunc.explorer import commands, doubt_buttons, panel, panel_values, patient_table
from dxunc.explorer.asked import Asked
from dxunc.explorer.boxes import Number
from dxunc.explorer.controls import Incomplete, Select, Switch
from dxunc.explorer.patient_table import COUNT, LABEL, TABLE, VALUE
from dxunc.explorer.scopes import belong
from dxunc.explorer.state import State
from dxunc.explorer.view import Plot, Tab, View
from dxunc.explorer.widgets import folded, hint, row, when
from dxunc.model.assay import U_REMEDY, Assay
from dxunc.reading.survey import column_names

_UNIT = "as its results"

MODE = Select(
    "compare_mode",
    "Question",
    "tests",
    choices={
        "tests": QUESTIONS["compare"].title,
        "together": QUESTIONS["combine"].title,
        "groups": "Does this test differ between two sets of patients?",
        "screen": QUESTIONS["screen"].title,
    },
)
COMPARE = Asked(QUESTIONS["compare"])
COMBINE = Asked(QUESTIONS["combine"], starting={"rule": "either"})

SCREEN = Asked(QUESTIONS["screen"])
SECOND = TABLE.column("second", "The other test", "values")
THRESHOLD = Number("compare_threshold", "Its threshold", unit=_UNIT, option="threshold")
DIRECTION = Select("compare_direction", "Its positive results are", "higher", choices=panel.DIRECTION.choices)
ASSAY = {
    "b1": Number("compare_cv", "Its imprecision, CV", least=0, per_cent=True, remedy=U_REMEDY),
    "b0": Number("compare_b0", "Its imprecision, SD", least=0, unit=_UNIT, remedy=U_REMEDY),
    "u_cal_percent": Number("compare_u_cal", "Its calibration's u", least=0, unit="%", remedy=U_REMEDY),
}
belong(THRESHOLD, DIRECTION, *ASSAY.values(), to=lambda form: TABLE.owner(form, SECOND))

BY = TABLE.column("by", "Divided by (such as site or sex)", "by")
AT_THRESHOLD = Switch("compare_at_threshold", "Compare the measures at the threshold too (takes some seconds)")


def _patients(state: State) -> dict[str, Any]:
    """Who is diseased, and how the patients were sampled."""
    if state.source != "data" or state[patient_table.SHAPE] != "labelled":
        raise Incomplete("This needs your own table, with a column of diagnoses. Give it in the Data tab.")
    return patient_table.diagnosis(state) | patient_table.design(state)


def _command(state: State, words: str, flags: Flags) -> commands.Command:
    return commands.command(words, {**TABLE.flags(state), **_patients(state), **flags, "digits": state.digits()})


def _screen(state: State) -> View:
    if state[COUNT]:
        raise Incomplete(f"A screen needs a row for each patient, but the Data tab names a {COUNT}.")
    patients = _patients(state)
    options = SCREEN.options(state) | {"level": state.need(panel.LEVEL)}
    markers = SCREEN.ask(TABLE.read(state, None), **patients, **options, progress=False)
    drawn = Plot(partial(plot.forest, markers), (5.8, 1.8 + 0.2 * min(len(markers), 20)))
    command = _command(state, "screen", options | {"plot": "markers.png"})
    return View([drawn], [partial(markers.table, state.digits())], [command], of_the_study=False)


def _thresholds(state: State) -> list[float] | None:
    """Both tests' thresholds, or None to compare only the AUCs."""
    mode = state[MODE]
    if (mode == "tests" and state[THRESHOLD] is None) or (mode == "groups" and not state[AT_THRESHOLD]):
        return None
    if state[panel.THRESHOLD_FROM] == "best":
        raise Incomplete(
            "A threshold that was chosen from these data would bias a comparison or a combined rule. State one in "
            "advance in the side panel."
        )
    first = state.need(panel.THRESHOLD)
    return [first, first if mode == "groups" else state.need(THRESHOLD)]


def _second_assay(state: State) -> Assay | None:
    sizes: dict[str, Any] = {name: size for name, box in ASSAY.items() if (size := state[box]) is not None}
    return Assay(**sizes, acts_on=state[panel.ACTS_ON] or None) if sizes else None


def _two_tests(state: State, asked: Asked) -> View:
    patients = _patients(state)
    is_paired = state[MODE] != "groups"
    other_column = SECOND if is_paired else BY
    if not state[other_column]:
        raise Incomplete(f"Choose a column under {other_column}.")
    first, label, other = TABLE.chosen(state, VALUE, LABEL, other_column)
    count = state[COUNT] or None
    table = TABLE.read(state, filter(None, [first, other, label, count, *column_names(patient_table.design(state))]))

    directions = [panel.named_direction(state[side]) for side in (panel.DIRECTION, DIRECTION)]
    assays = [panel_values.assay_of(state), _second_assay(state)]
    tests: dict[str, Any] = {"values": [first, other]}
    if not is_paired:
        directions[1] = directions[0]
        assays[1] = assays[0]
        tests = {"values": [first], "by": other}
    tests["threshold"] = _thresholds(state)
    prevalence = panel_values.prevalence_of(state)
    options = asked.options(state) | {"level": state.need(panel.LEVEL)}
    answer = asked.ask(
        table, **patients, **tests, **options, counts=count, direction=directions, assay=assays, prevalence=prevalence
    )
    flags = tests | {"count": count, "direction": [name or "-" for name in directions] if any(directions) else None}
    flags |= asked.flags(state, options) | two_assay_flags(assays) | prior_flags(prevalence)
    return asked.showing(state, answer, _command(state, asked.question.words, flags), of_the_study=False)


def _view(state: State) -> View:
    if state[MODE] == "screen":
        return _screen(state)
    if state[MODE] == "together":
        return _two_tests(state, COMBINE)
    view = _two_tests(state, COMPARE)
    if len(view.answer) == 1:
        return view
    differences = Plot(partial(plot.forest, view.answer), (5.8, 2 + 0.2 * len(view.answer)))
    return replace(view, plots=[*view.plots, differences], commands=[[*view.commands[0], "--forest=differences.png"]])


def _mend(state: State, option: str, value: object) -> doubt_buttons.Values | None:
    if option == "values":  # the two sets of rows turn out to be two tests on the same patients
        first, second = str(value).split(",", 1)
        return {MODE.name: "tests", VALUE.name: first, SECOND.name: second}
    if option != "direction":
        return doubt_buttons.of_the_patients(state, "count" if option == "counts" else option, value)
    if state[MODE] == "screen":
        return SCREEN.mend(state, option, value)
    first, second = str(value).split(",")
    if state[MODE] == "groups":  # one test has one direction
        return {panel.DIRECTION.name: first if first != state[panel.DIRECTION] else second}
    return {panel.DIRECTION.name: first, DIRECTION.name: second}


def _data(state: State) -> Hashable:
    """A stop that was answered for the study's own column says nothing of the other columns."""
    other = {"screen": (), "groups": (BY,)}.get(str(state.values[MODE.name]), (SECOND,))
    return patient_table.data(state), "and", state.texts(*other)


_CONTROLS = [
    row(MODE, when(MODE, "groups", BY)),
    when(MODE, "screen", *SCREEN.controls()),
    when(MODE, "groups", AT_THRESHOLD),
    when(MODE, "tests together", row(SECOND, THRESHOLD, DIRECTION)),
    when(MODE, "together", *COMBINE.controls()),
    when(MODE, "tests together", folded("The other test's assay", row(*ASSAY.values()))),
    when(MODE, "tests groups", *COMPARE.controls()),
    when(
        MODE,
        "tests together groups",
        hint("This test is the one of the Data tab and the side panel. Results are counted, whatever its family."),
    ),
    when(MODE, "tests", hint("Without the other test's threshold, only the whole curves are compared.")),
]
TAB = Tab("Compare", _CONTROLS, _view, _mend, _data)
