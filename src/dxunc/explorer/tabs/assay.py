"""The tab Assay: imprecision from control results, and what an error or a new lot does to patients' results."""

import itertools
from collections.abc import Hashable

from dxunc.explorer import doubt_buttons
from dxunc.explorer.state import State
from dxunc.explorer.tabs import classes, imprecision, lots
from dxunc.explorer.tabs.assay_table import ABSOLUTE, FIRST, MEASURAND, MODE, SECOND, TABLE, UNIT, VALUE
from dxunc.explorer.tabs.classes import AGREEMENT, BIAS, CV, LIMITS, RESOLUTION, WHOSE
from dxunc.explorer.tabs.imprecision import CLAIMS, DROP_OUTLIER, FACTORS, FORM, MATERIAL, ROBUST, THRESHOLD, TITRES
from dxunc.explorer.view import Tab
from dxunc.explorer.widgets import hint, row, when

_VIEWS = {
    "control": imprecision.control,
    "profile": imprecision.profile,
    "precision": imprecision.precision,
    "classes": classes.view,
    "lots": lots.view,
}


def _is_of_the_study(state: State) -> bool:
    """Whether the question is about the study's patients, and not about the tab's own table."""
    return state.texts(MODE) == ("classes",) and classes.are_the_studys(state)


def _mend(state: State, option: str, value: object) -> doubt_buttons.Values | None:
    if _is_of_the_study(state):
        return doubt_buttons.of_the_study(state, option, value)
    if option == "factors":  # they make it a precision study
        columns = str(value).split(",")[: len(FACTORS)]
        chosen = itertools.zip_longest((factor.name for factor in FACTORS), columns, fillvalue="")
        return {MODE.name: "precision", **dict(chosen)}
    if option == "levels" and state[MODE] == "control":
        return {MODE.name: "profile", MATERIAL.name: str(value)}
    controls = [*TABLE.columns, *TABLE.reading, ROBUST, TITRES, DROP_OUTLIER, CV, *lots.METHODS.boxes()]
    return doubt_buttons.among(controls, state, option, value)


def _data(state: State) -> Hashable:
    return state.data() if _is_of_the_study(state) else TABLE.data(state, *TABLE.columns)


_CONTROLS = [
    row(MODE, when(MODE, "classes", WHOSE)),
    when(
        MODE,
        "control profile precision lots",
        TABLE.boxes(),
        row(
            when(MODE, "control profile precision classes", VALUE),
            when(MODE, "profile precision", MATERIAL),
            *(when(MODE, "precision", factor) for factor in FACTORS),
            *(when(MODE, "lots", column) for column in (FIRST, SECOND)),
        ),
        row(
            MEASURAND,
            UNIT,
            when(MODE, "control", THRESHOLD),
            when(MODE, "classes", CV),
            *(when(MODE, "precision", claim) for claim in CLAIMS),
        ),
        when(MODE, "lots", *lots.METHODS.controls(), lots.IMPACT),
        TABLE.more(),
        or_else=(WHOSE, "own"),
    ),
    when(
        MODE,
        "classes",
        row(LIMITS, BIAS, RESOLUTION, AGREEMENT),
        when(WHOSE, "study", hint("The imprecision is the side panel's. So is the threshold, if you type no limits.")),
    ),
    row(
        when(MODE, "profile", FORM),
        when(MODE, "control", ROBUST),
        when(MODE, "control", TITRES),
        when(MODE, "precision", DROP_OUTLIER),
        when(MODE, "control precision classes", ABSOLUTE),
    ),
]
TAB = Tab("Assay", _CONTROLS, lambda state: _VIEWS[state[MODE]](state), _mend, _data)
