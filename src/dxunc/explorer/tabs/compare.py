"""The tab Compare: the study's test against another column of its table, in two sets of patients, or all columns."""

from collections.abc import Hashable
from functools import partial
from typing import Any

from dxunc import plot
from dxunc.catalogue.flags import Flags, prior_flags, two_assay_flags
from dxunc.comparison.compare import compare
from dxunc.comparison.screening import screen
from dxunc.explorer import commands, doubt_buttons, panel, panel_values, patient_table
from dxunc.explorer.boxes import Number, rate
from dxunc.explorer.controls import Choice, Incomplete, Switch
from dxunc.explorer.scopes import belong
from dxunc.explorer.state import State
from dxunc.explorer.view import Plot, Tab, View
from dxunc.explorer.widgets import folded, hint, row, when
from dxunc.model.assay import U_REMEDY, Assay
from dxunc.reading.survey import column_names

_UNIT = "as its results"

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
THRESHOLD = Number("compare_threshold", "Its threshold", unit=_UNIT, placeholder="AUC only", option="threshold")
DIRECTION = Choice("compare_direction", "Its positive results are", "higher", choices=panel.DIRECTION.choices)
ASSAY = (
    Number("compare_cv", "Its imprecision, CV", least=0, per_cent=True, remedy=U_REMEDY),
    Number("compare_b0", "Its imprecision, SD", least=0, unit=_UNIT, remedy=U_REMEDY),
    Number("compare_u_cal", "Its calibration's u", least=0, unit="%", remedy=U_REMEDY),
)
SECOND = patient_table.TABLE.column("second", "The other test", "values")
belong(THRESHOLD, DIRECTION, *ASSAY, to=lambda form: patient_table.TABLE.owner(form, SECOND))
BY = patient_table.TABLE.column("by", "Divided by (such as site or sex)", "by")
AT_THRESHOLD = Switch("compare_at_threshold", "Compare the measures at the threshold too (takes some seconds)")
SIDES = Choice(
    "compare_sides",
    "Positive results are",
    "higher",
    choices={"higher": "high", "lower": "low", "auto": "each marker's own way"},
    option="direction",
)
SPECIFICITY = rate("compare_specificity", "Se at this Sp", 0.9, option="specificity")


def _labels(state: State) -> dict[str, Any]:
    """Who is diseased, and how the patients were sampled."""
    if state[panel.SOURCE] != "data" or state[patient_table.SHAPE] != "labelled":
        raise Incomplete("A comparison needs your own table, with a column of diagnoses. Give it in the Data tab.")
    patient_table.TABLE.chosen(state, patient_table.LABEL, patient_table.DISEASED)
    chosen = (patient_table.LABEL, patient_table.DISEASED, patient_table.NONDISEASED)
    return {control.option: state[control] for control in chosen if state[control]} | patient_table.design(state)


def _command(state: State, words: str, flags: Flags) -> commands.Command:
    return commands.command(
        words, {**patient_table.TABLE.flags(state), **_labels(state), **flags, "digits": state.digits()}
    )


def _screen(state: State) -> View:
    if state[patient_table.COUNT]:
        raise Incomplete(f"A screen needs a row for each patient, but the Data tab names a {patient_table.COUNT}.")
    options: dict[str, Any] = {"direction": state[SIDES], "specificity": state.need(SPECIFICITY)}
    options["level"] = state.need(panel.LEVEL)
    labels = _labels(state)
    found = screen(patient_table.TABLE.read(state, None), **labels, **options, progress=False)
    drawn = Plot(partial(plot.forest, found), (5.8, 1.8 + 0.2 * min(len(found), 20)))
    command = _command(state, "screen", options | {"plot": "markers.png"})
    return View([drawn], [partial(found.table, state.digits())], [command], of_the_study=False)


def _second_assay(state: State) -> Assay | None:
    b1, b0, u_cal = (state[own] for own in ASSAY)
    if b1 is b0 is u_cal is None:
        return None
    return Assay(b0 or 0, b1 or 0, acts_on=state[panel.ACTS_ON] or None, u_cal_percent=u_cal or 0)


def _thresholds(state: State, paired: bool) -> list[float] | None:
    """Both tests' thresholds, or None to compare only the AUCs."""
    if not (state[THRESHOLD] is not None if paired else state[AT_THRESHOLD]):
        return None
    if state[panel.THRESHOLD_FROM] == "best":
        raise Incomplete(
            "A threshold that was chosen from these data would bias a comparison. State one in advance in the side "
            "panel, or compare only the AUCs."
        )
    return [first := state.need(panel.THRESHOLD), state.need(THRESHOLD) if paired else first]


def _two(state: State) -> View:
    labels = _labels(state)
    (first,), paired = patient_table.TABLE.chosen(state, patient_table.VALUE), state[MODE] == "tests"
    if not (other := state[SECOND if paired else BY]):
        raise Incomplete(f"Choose a column under {SECOND if paired else BY}.")
    patient_table.TABLE.chosen(state, patient_table.VALUE, patient_table.LABEL, SECOND if paired else BY)
    own, prevalence = (state[panel.DIRECTION], panel_values.assay_of(state)), panel_values.prevalence_of(state)
    others = (state[DIRECTION], _second_assay(state)) if paired else own
    options: dict[str, Any] = {"values": [first, other]} if paired else {"values": [first], "by": other}
    options |= {"threshold": _thresholds(state, paired), "direction": [own[0], others[0]]}
    options["level"] = state.need(panel.LEVEL)
    count, assays = state[patient_table.COUNT] or None, [own[1], others[1]]
    columns = [first, other, labels["label"], count, *column_names(patient_table.design(state))]
    data = patient_table.TABLE.read(state, filter(None, columns))
    found = compare(data, **labels, **options, counts=count, assay=assays, prevalence=prevalence)
    flags = {**options, "count": count, **two_assay_flags(assays), **prior_flags(prevalence)}
    command = _command(state, "compare", flags | {"plot": "rocs.png", "forest": "differences.png"})
    plots = [Plot(partial(plot.rocs, found), (4.8, 4.4))]
    plots += [Plot(partial(plot.forest, found), (5.8, 2 + 0.2 * len(found)))] * (len(found) > 1)
    return View(plots, [partial(found.table, state.digits())], [command], reported=found, of_the_study=False)


def _mend(state: State, option: str, value: object) -> doubt_buttons.Values | None:
    if option == "directions":
        first, second = str(value).split(",")
        if state[MODE] == "tests":
            return {panel.DIRECTION.name: first, DIRECTION.name: second}
        return {panel.DIRECTION.name: first if first != state[panel.DIRECTION] else second}
    if option in ("direction", "acts_on"):
        return {SIDES.name if option == "direction" else option: str(value)}
    return doubt_buttons.of_the_patients(state, option, value)


def _data(state: State) -> Hashable:
    """A stop that was answered for the study's own column says nothing of the other columns."""
    return patient_table.data(state), state.texts(MODE, SECOND, BY)


_CONTROLS = [
    row(MODE, when(MODE, "groups", BY), when(MODE, "screen", SIDES), when(MODE, "screen", SPECIFICITY)),
    when(MODE, "groups", AT_THRESHOLD),
    when(MODE, "tests", row(SECOND, THRESHOLD, DIRECTION), folded("The other test's assay", row(*ASSAY))),
    when(
        MODE,
        "tests groups",
        hint("This test is the one of the Data tab and the side panel. Results are counted, whatever its family."),
    ),
]
TAB = Tab("Compare", _CONTROLS, lambda state: _screen(state) if state[MODE] == "screen" else _two(state), _mend, _data)
