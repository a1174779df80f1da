"""The tab Design: one design question at a time. Each comes from its record in the catalogue."""

import math
from dataclasses import replace
from typing import Any

from dxunc.catalogue import QUESTIONS, Given
from dxunc.explorer import doubt_buttons, panel
from dxunc.explorer.asked import Asked
from dxunc.explorer.controls import Choice
from dxunc.explorer.state import State
from dxunc.explorer.view import Tab, View
from dxunc.explorer.widgets import row, setter, when

_ELSEWHERE = ("design auc",)  # the ROC tab has it
_STARTING: dict[str, dict[str, Any]] = {
    "design size": {"width": 0.15},
    "design assay": {"measure": "Sp", "parameter": "bias_percent", "target": "at_least"},
}
_ASKED = {
    words.removeprefix("design "): Asked(question, **_STARTING.get(words, {}))
    for words, question in QUESTIONS.items()
    if words.startswith("design ") and question.given is Given.STUDY and words not in _ELSEWHERE
}
QUESTION = Choice(
    "design_question",
    "Question",
    "threshold",
    choices={name: asked.question.title for name, asked in _ASKED.items()},
    needs={name: "measured" for name, asked in _ASKED.items() if asked.question.needs_results},
)


def _view(state: State) -> View:
    view = _ASKED[state[QUESTION]].view(state)
    if state[QUESTION] != "threshold" or not math.isfinite(view.answer.threshold):
        return view
    rule = {panel.THRESHOLD_FROM.name: "best", panel.RULE.name: view.answer.study.chosen.rule}
    is_in_use = all(state.values[name] == value for name, value in rule.items())
    return view if is_in_use else replace(view, top=row(setter("Use this threshold", rule)))


def _mend(state: State, option: str, value: object) -> doubt_buttons.Values | None:
    return _ASKED[state[QUESTION]].mend(state, option, value) or doubt_buttons.of_the_study(state, option, value)


_CONTROLS = [row(QUESTION), *(when(QUESTION, name, *asked.controls()) for name, asked in _ASKED.items())]
TAB = Tab("Design", _CONTROLS, _view, _mend)
