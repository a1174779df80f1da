"""Turning the change that settles a doubt, which names the library's options, into values of the page's controls."""

from collections.abc import Callable

from dxunc.explorer import panel, patients
from dxunc.explorer.controls import Text, Value
from dxunc.explorer.state import State
from dxunc.text.doubt import Doubt

Values = dict[str, Value]
Translator = Callable[[State, str, str | float], Values | None]
"""Gives the controls' values for one option's new value, or None if no control holds it."""


def one_more(state: State, codes: Text, code: str | float) -> Values:
    """A list of codes with one added."""
    return {codes.name: "; ".join([*codes.items(str(state.values[codes.name])), str(code)])}


def of_the_study(state: State, option: str, value: str | float) -> Values | None:
    if option == "family" and "data" in state.traits():
        return {panel.FAMILY.name: value}
    if option == "missing" and state[panel.SOURCE] == "data":
        return one_more(state, patients.TABLE.missing, value)
    return {option: value} if option in ("direction", "method", "acts_on", "b1") else None


def values_for(state: State, doubt: Doubt, translate: Translator) -> Values | None:
    """What a doubt's button sets. There is no button unless the page can make the whole change."""
    values: Values = {}
    for option, value in doubt.mend.changes.items() if doubt.mend else ():
        if (part := translate(state, option, value)) is None:
            return None
        values |= part
    return values or None
