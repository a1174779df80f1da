"""The tab Design: one design question at a time."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from dxunc import design
from dxunc.explorer import panel
from dxunc.explorer.controls import Choice, Number, Text
from dxunc.explorer.state import State
from dxunc.explorer.tabs import axes
from dxunc.explorer.view import Tab, View
from dxunc.explorer.widgets import row, setter, when, wide
from dxunc.model.measures import verb_of
from dxunc.text.table import Tabular

_ANSWERS: dict[str, Callable[..., Tabular]] = {
    "threshold": design.best_threshold,
    "size": design.sample_size,
    "assay": design.permissible,
    "ranges": design.decision_ranges,
    "sensitivity": design.sensitivity_at,
    "partial-auc": design.partial_auc,
}
QUESTION = Choice(
    "design_question",
    "Question",
    "threshold",
    choices={
        "threshold": "Which threshold is best?",
        "size": "How large a sample is needed?",
        "assay": "How good must the assay be?",
        "ranges": "Which results leave a decision open?",
        "sensitivity": "What is the sensitivity at a stated specificity?",
        "partial-auc": "What is the AUC above a stated specificity?",
    },
    needs=dict.fromkeys(("threshold", "assay", "sensitivity", "partial-auc"), "measured"),
)
BEST = Choice("design_best", "Best by", "J", choices=axes.MEASURES["accuracy"] | {"cost": "Expected cost"})
CONSTRAINT = Text("design_constraint", "Constraint (optional)", placeholder="such as Se>=0.95", option="constraint")
COST = Number("design_cost", "Cost of a false negative, in false positives", 5, above=0)
MEASURE = Choice("design_measure", "Measure", "Se", choices=axes.ALL_MEASURES)
TARGET = Choice(
    "design_target",
    "Target",
    "width",
    choices={"width": "Interval width", "u": "Combined uncertainty", "relative": "Relative uncertainty"},
)
SIZE = Number("design_size", "At most", 0.15, above=0, option="width u")
PARAMETER = Choice("design_parameter", "Find the largest", "u_m", choices=axes.ASSAY_AXES, option="parameter")
PROBABILITY = Number(
    "design_probability",
    "Decision probability",
    0.5,
    above=0,
    below=1,
    remedy="Give a fraction, such as 0.2 for 20 %.",
    option="probability",
)
SPECIFICITY = Number("design_specificity", "Specificity", 0.9, above=0, below=1, remedy="Give 0.9 for 90 %.")


def _flags(state: State, question: str) -> dict[str, Any]:
    if question == "sensitivity":
        return {"specificity": state.need(SPECIFICITY)}
    if question == "partial-auc":
        return {"specificity": state.need(SPECIFICITY), "at": state[panel.THRESHOLD]}
    if question == "ranges":
        return {"probability": state.need(PROBABILITY)}
    if question == "threshold":
        by = {"cost_fn": state.need(COST), "cost_fp": 1} if state[BEST] == "cost" else {"measure": state[BEST]}
        return {**by, "constraint": state[CONSTRAINT] or None}
    flags = {"measure": state[MEASURE], state[TARGET]: state.need(SIZE), **state.position(verb_of(state[MEASURE]))}
    return flags | ({"parameter": state[PARAMETER]} if question == "assay" else {})


def _view(state: State) -> View:
    study, question, digits = state.study(), state[QUESTION], state.digits()
    arguments = _flags(state, question) | state.options()
    command = state.command(f"design {question}", arguments | {"digits": digits})
    if "cost_fn" in arguments:
        arguments["measure"] = design.expected_cost(arguments.pop("cost_fn"), arguments.pop("cost_fp"))
    answer, offer = _ANSWERS[question](study, **arguments), None
    if isinstance(answer, design.BestThreshold) and math.isfinite(answer.value):
        best = answer.value if study.is_empirical else float(f"{answer.value:.5g}")
        if best != study.threshold:
            offer = row(setter("Use this threshold", {panel.THRESHOLD.name: best}))
    return View(tables=[partial(answer.table, digits)], commands=[command], top=offer)


_CONTROLS = [
    row(wide(QUESTION)),
    when(QUESTION, "threshold", row(BEST, CONSTRAINT, when(BEST, "cost", COST))),
    when(QUESTION, "size assay", row(wide(MEASURE), TARGET, SIZE, when(QUESTION, "assay", PARAMETER))),
    when(QUESTION, "ranges", row(PROBABILITY)),
    when(QUESTION, "sensitivity partial-auc", row(SPECIFICITY)),
]
TAB = Tab("Design", _CONTROLS, _view)
