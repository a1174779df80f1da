"""The tab Design: one design question at a time."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from dxunc import design
from dxunc.design.targets import Permissible
from dxunc.explorer import panel, threshold_rule
from dxunc.explorer.controls import Choice, Number, probability
from dxunc.explorer.state import State
from dxunc.explorer.tabs import lists
from dxunc.explorer.threshold_rule import BEST, CONSTRAINT, COST
from dxunc.explorer.view import Tab, View
from dxunc.explorer.widgets import needs, row, setter, when
from dxunc.model.measures import verb_of
from dxunc.text.table import Tabular

_ANSWERS: dict[str, Callable[..., Tabular]] = {
    "size": design.sample_size,
    "assay": design.permissible,
    "ranges": design.decision_ranges,
    "sensitivity": design.sensitivity_at,
    "specificity": design.specificity_at,
    "partial-auc": design.partial_auc,
}
_QUESTIONS = {
    "threshold": "Which threshold is best?",
    "size": "How large a sample is needed?",
    "specification": "What bias or imprecision keeps a measure at a level?",
    "assay": "How well must the assay be calibrated for a narrow interval?",
    "ranges": "Which results leave a decision open?",
    "sensitivity": "What is the sensitivity at a stated specificity?",
    "specificity": "What is the specificity at a stated sensitivity?",
    "partial-auc": "What is the AUC above a stated specificity?",
}
QUESTION = Choice(
    "design_question",
    "Question",
    "threshold",
    choices=_QUESTIONS,
    needs=dict.fromkeys(_QUESTIONS.keys() - {"size", "ranges"}, "measured"),
)
MEASURE = lists.Measure("design", "Se", lists.ALL_MEASURES | {"AUC": "Area under the ROC curve (AUC)"})
TARGET = Choice(
    "design_target",
    "Target",
    "width",
    choices={"width": "Interval width", "u": "Combined uncertainty", "relative": "Relative uncertainty"},
)
SIZE = lists.MeasureValue("design_size", "At most", 0.15, MEASURE, above=0, option="width u")
RELATIVE = Number("design_relative", "At most", 5, above=0, below=100, per_cent=True, option="relative")
STATED = probability("design_stated", "At a stated other rate (Sp or Se)", option="", placeholder="at the threshold")
PARAMETER = Choice(
    "design_parameter",
    "Find the largest",
    "u_cal_percent",
    choices=lists.CALIBRATION | lists.IMPRECISION,
    needs=dict.fromkeys(lists.IMPRECISION, "shared"),
    option="parameter",
)
SIDE = Choice("design_side", "Must stay", "at_least", choices={"at_least": "at least", "at_most": "at most"})
KEPT_LEVEL = lists.MeasureValue("design_level", "This value", None, MEASURE, option="at_least at_most")
ERROR = Choice("design_error", "Find the largest", "bias_percent", choices=lists.ANOTHER_ASSAY)
PROBABILITY = probability("design_probability", "Decision probability", 0.5, option="probability")
SPECIFICITY = probability("design_specificity", "Specificity", 0.9, option="specificity")
SENSITIVITY = probability("design_sensitivity", "Sensitivity", 0.9, option="sensitivity")


def _arguments(state: State, question: str) -> dict[str, Any]:
    if question == "sensitivity":
        return {"specificity": state.need(SPECIFICITY)}
    if question == "specificity":
        return {"sensitivity": state.need(SENSITIVITY)}
    if question == "partial-auc":
        return {"specificity": state.need(SPECIFICITY), "at": state.study().threshold}
    if question == "ranges":
        return {"probability": state.need(PROBABILITY)}
    arguments, measure = MEASURE.of(state), state[MEASURE.list]
    if question == "specification":
        arguments |= {state[SIDE]: KEPT_LEVEL.need(state), "parameter": state[ERROR]}
    else:
        arguments[state[TARGET]] = state.need(RELATIVE) if state[TARGET] == "relative" else SIZE.need(state)
    if question == "assay":
        arguments["parameter"] = state[PARAMETER]
    if question == "size" and measure in ("Se", "Sp") and state[STATED] is not None and "measured" in state.traits():
        return arguments | {"specificity" if measure == "Se" else "sensitivity": state[STATED]}
    return arguments | ({} if measure == "AUC" else state.position(verb_of(measure)))


def _best_threshold(state: State) -> View:
    best, digits = threshold_rule.search(state, state.as_typed(), state.options()), state.digits()
    command = state.command("design threshold", threshold_rule.flags(state) | state.options() | {"digits": digits})
    is_on_offer = math.isfinite(best.threshold) and state.best() is None
    offer = row(setter("Use this threshold", {panel.THRESHOLD_FROM.name: "best"})) if is_on_offer else None
    return View(tables=[partial(best.table, digits)], commands=[command], top=offer)


def _view(state: State) -> View:
    if (question := state[QUESTION]) == "threshold":
        return _best_threshold(state)
    study, digits, name = state.study(), state.digits(), "assay" if question == "specification" else question
    arguments = _arguments(state, question) | state.options()
    command = state.command(f"design {name}", arguments | {"digits": digits})
    answer = _ANSWERS[name](study, **arguments)
    # The library's report of a specification could not say that the threshold was chosen from the data.
    reported = answer if isinstance(answer, Permissible) and state.best() is None else None
    return View(tables=[partial(answer.table, digits)], commands=[command], reported=reported)


_CONTROLS = [
    row(QUESTION),
    when(QUESTION, "threshold", row(BEST, CONSTRAINT, when(BEST, "cost", COST))),
    when(QUESTION, "size assay specification", row(*MEASURE.controls())),
    when(
        QUESTION,
        "size assay",
        row(
            TARGET,
            when(TARGET, "width u", SIZE.box),
            when(TARGET, "relative", RELATIVE),
            when(QUESTION, "assay", PARAMETER),
            when(QUESTION, "size", when(MEASURE.list, "Se Sp", needs("measured", STATED))),
        ),
    ),
    when(QUESTION, "specification", row(SIDE, KEPT_LEVEL.box, ERROR)),
    when(QUESTION, "ranges", row(PROBABILITY)),
    when(QUESTION, "sensitivity partial-auc", row(SPECIFICITY)),
    when(QUESTION, "specificity", row(SENSITIVITY)),
]
TAB = Tab("Design", _CONTROLS, _view)
