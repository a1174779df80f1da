"""The tab Subgroups: the accuracy in each subgroup or band of a column, and one answer that is adjusted for it."""

from typing import Any

from dxunc.catalogue import QUESTIONS
from dxunc.catalogue.flags import joined
from dxunc.explorer import doubt_buttons, panel, panel_values, patient_table
from dxunc.explorer.asked import Asked
from dxunc.explorer.boxes import Numbers
from dxunc.explorer.controls import Incomplete
from dxunc.explorer.patient_table import TABLE
from dxunc.explorer.scopes import belong
from dxunc.explorer.state import State
from dxunc.explorer.view import Tab, View
from dxunc.explorer.widgets import hint
from dxunc.subgroups.studies import Subgroups, fit_each

COLUMN = TABLE.column("subgroups", "Subgroups by")
BANDS = Numbers("subgroups_bands", "Cut into bands at", unit="as the column", placeholder="50; 70", option="bands")
ADJUSTED = Asked(QUESTIONS["adjusted"], of_an_analyte=False)
belong(BANDS, to=lambda form: TABLE.owner(form, COLUMN))
belong(ADJUSTED.fields["threshold"].control, to=lambda form: TABLE.owner(form, patient_table.VALUE, COLUMN))


def _studies(state: State, division: dict[str, Any]) -> Subgroups:
    """A study for each subgroup, with the side panel laid over it."""
    data = patient_table.groups(state, **division)
    return fit_each(data, lambda part: panel_values.overlaid(state, patient_table.fit(state, part)))


def _view(state: State) -> View:
    if state.source != "data":
        raise Incomplete("Subgroups need your own table, with a column such as age or sex. Give it in the Data tab.")
    if not state[COLUMN]:
        raise Incomplete(f"Choose a column under {COLUMN}.")
    TABLE.chosen(state, patient_table.VALUE, patient_table.LABEL, COLUMN)
    studies = _studies(state, {"subgroups": state[COLUMN], "bands": state[BANDS] or None})
    options = ADJUSTED.options(state) | state.options()
    if "threshold" not in options:
        is_chosen = state[panel.THRESHOLD_FROM] == "best"
        options["threshold"] = state[panel.RULE] if is_chosen else state.as_typed().threshold
    answer = ADJUSTED.ask(studies, **options)
    flags = {"subgroups": state[COLUMN], "bands": joined(state[BANDS]) or None, **ADJUSTED.flags(state, options)}
    command = state.command("adjusted", flags, study=state.as_typed())
    return ADJUSTED.showing(state, answer, command, of_the_study=False, notes=studies.notes)


def _mend(state: State, option: str, value: object) -> doubt_buttons.Values | None:
    return doubt_buttons.among([COLUMN, BANDS], state, option, value) or ADJUSTED.mend(state, option, value)


_HINT = "Give a threshold for each subgroup, with semicolons between them. With none, all have the side panel's."
TAB = Tab("Subgroups", [*ADJUSTED.controls(COLUMN, BANDS), hint(_HINT)], _view, _mend)
