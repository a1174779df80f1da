"""The button beside a doubt: its `Mend` names the library's options, and the button sets the page's controls."""

from collections.abc import Callable

from dxunc.explorer import panel, patient_table
from dxunc.explorer.controls import Value
from dxunc.explorer.state import State
from dxunc.text.doubt import Doubt

Values = dict[str, Value]
Translator = Callable[[State, str, str | float], Values | None]
"""Gives the controls' values for one option's new value, or None if no control holds it."""


def of_the_patients(state: State, option: str, value: str | float) -> Values | None:
    """The options of the Data tab."""
    if state[panel.SOURCE] != "data":
        return None
    own: Values = {control.name: str(value) for control in patient_table.OF_A_FILE if control.option == option}
    return own or patient_table.TABLE.mend(state, option, value)


def of_the_study(state: State, option: str, value: str | float) -> Values | None:
    """The options of the side panel, and those of the Data tab."""
    if option == "family" and "data" in state.traits():
        return {panel.FAMILY.name: value}
    if option in ("direction", "method", "acts_on", "threshold_from"):
        return {option: value}
    return of_the_patients(state, option, value)


def values_for(state: State, doubt: Doubt, translate: Translator) -> Values | None:
    """What a doubt's button sets. There is no button unless the page can make the whole change."""
    values: Values = {}
    for option, value in doubt.mend.changes.items() if doubt.mend else ():
        if (part := translate(state, option, value)) is None:
            return None
        values |= part
    return values or None
