"""The buttons of a doubt: one for each way to answer a stop, or the one that settles a warning.

A `Mend` names the library's options, and its button sets the controls that hold them.
"""

from collections.abc import Callable, Hashable, Iterable

from dxunc.explorer import answers, panel, patient_table
from dxunc.explorer.controls import Control, Value
from dxunc.explorer.state import State
from dxunc.text.doubt import Mend

Values = dict[str, Value]
Translator = Callable[[State, str, object], Values | None]
"""Gives the controls' values for one option's new value, or None if no control holds it."""


def among(controls: Iterable[Control[object]], state: State, option: str, value: object) -> Values | None:
    """The value for the first of these controls that holds the option."""
    for control in controls:
        if option in control.option.split() and (held := control.taking(value, state)) is not None:
            return {control.name: held}
    return None


def of_the_patients(state: State, option: str, value: object) -> Values | None:
    """The options of the Data tab."""
    controls = (*patient_table.CONTROLS, *patient_table.TABLE.of_a_file)
    return among(controls, state, option, value) if state.source == "data" else None


def of_the_study(state: State, option: str, value: object) -> Values | None:
    """The options of the side panel, and those of the Data tab."""
    controls: list[Control[object]] = [panel.THRESHOLD_FROM, panel.DIRECTION, panel.METHOD, *panel.of_an_analyte()]
    if "data" in state.traits():
        controls.append(panel.FAMILY)
    return of_the_patients(state, option, value) or among(controls, state, option, value)


def values_for(state: State, mend: Mend, translate: Translator, data: Hashable) -> Values | None:
    """What a button sets, for a doubt about these `data`. There is none unless the page can make the whole change."""
    values: Values = {}
    for option, value in mend.changes.items():
        part = answers.to_accept(state, data, str(value)) if option == "accept" else translate(state, option, value)
        if part is None:
            return None
        values |= part
    return values or None
