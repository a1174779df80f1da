"""The tab Design: one design question at a time. Each comes from its record in the catalogue."""

import math
from dataclasses import replace
from typing import Any

from htmltools import TagChild

from dxunc import design
from dxunc.catalogue import QUESTIONS, Given, Option, OptionKind, QuestionRecord
from dxunc.catalogue.flags import per_cent
from dxunc.design.expected import from_rates
from dxunc.explorer import commands, doubt_buttons, panel
from dxunc.explorer.asked import Asked
from dxunc.explorer.boxes import rate
from dxunc.explorer.controls import Incomplete, Select, Switch
from dxunc.explorer.state import State
from dxunc.explorer.view import Tab, View
from dxunc.explorer.widgets import folded, row, setter, when

_SIZES = (
    Option("diseased_n", OptionKind.WHOLE, "Diseased", unit="persons"),
    Option("nondiseased_n", OptionKind.WHOLE, "Nondiseased", unit="persons"),
    Option("n", OptionKind.WHOLE, "Or in all", unit="persons", advanced=True),
)
_ON_THE_PAGE: dict[str, dict[str, Any]] = {
    "design size": {
        "starting": {"width": 0.15},
        "shown_for": dict.fromkeys(("above", "below", "margin"), "power"),
        "plotted_with": "power",
    },
    "design power": {"axes": _SIZES},
    "design assay": {"starting": {"measure": "Sp", "target": "at_least"}},
}
_ELSEWHERE = ("accuracy", "posterior", "zones", "roc", "design auc")
"""These have tabs of their own. Any other question about a study is listed here."""


def _for_one_point(question: QuestionRecord) -> QuestionRecord:
    """The page asks about one point, where the plot that any result has would only repeat its table."""
    return replace(question, plot="") if question.plot == "result" else question


_ASKED = {
    words.removeprefix("design "): Asked(_for_one_point(question), **_ON_THE_PAGE.get(words, {}))
    for words, question in QUESTIONS.items()
    if question.given is Given.STUDY and words not in _ELSEWHERE
}
QUESTION = Select(
    "design_question",
    "Question",
    "threshold",
    choices={name: asked.question.title for name, asked in _ASKED.items()},
    needs={name: "measured" for name, asked in _ASKED.items() if asked.question.needs_results},
)
BASIS = Select(
    "design_basis", "Plan from", "study", choices={"study": "the study, as a pilot", "rates": "expected rates"}
)
EXACT = Switch("design_exact", "Exact (Clopper-Pearson) limits")
_RATES = [
    rate(f"design_expected_{name}", label, None, option=name)
    for name, label in (
        ("se", "Expected Se"),
        ("sp", "Expected Sp"),
        ("prevalence", "Prevalence"),
        ("se_2", "The other test's Se"),
        ("sp_2", "The other test's Sp"),
        ("se_discordant", "Diseased in whom they disagree"),
        ("sp_discordant", "Nondiseased in whom they disagree"),
    )
]


def _plan(state: State, asked: Asked) -> View:
    """A sample size or a power, from the study or from expected rates."""
    method = {"method": "exact", "draws": None, "seed": None} if state[EXACT] else {}
    if state[BASIS] == "study":
        return asked.view(state, **method)
    rates: dict[str, Any] = {box.option: fraction for box in _RATES if (fraction := state[box]) is not None}
    if not rates.keys() & {"se", "sp"}:
        raise Incomplete(f"Type the {_RATES[0]}, the {_RATES[1]} or both.")
    options = asked.options(state) | {"level": state.need(panel.LEVEL)} | method
    answer = asked.ask(from_rates(**rates), **options)
    flags = {"rates": ",".join(f"{name}={per_cent(fraction)}" for name, fraction in rates.items())}
    command = commands.command(asked.question.words, flags | asked.flags(state, options))
    return asked.showing(state, answer, command, of_the_study=False)


def _offer(state: State, best: design.BestThreshold) -> TagChild:
    """A button that has the side panel choose its threshold by the same rule."""
    if not math.isfinite(best.threshold) or best.study.chosen is None or not best.study.chosen.rule:
        return None
    rule = {panel.THRESHOLD_FROM.name: "best", panel.RULE.name: best.study.chosen.rule}
    is_in_use = all(state.values[name] == value for name, value in rule.items())
    return None if is_in_use else row(setter("Use this threshold", rule))


def _view(state: State) -> View:
    asked = _ASKED[state[QUESTION]]
    if asked.question.plans:
        return _plan(state, asked)
    is_for_a_value = state[QUESTION] == "assay" and not asked.options(state).keys().isdisjoint(("at_least", "at_most"))
    view = asked.view(state, level=None) if is_for_a_value else asked.view(state)
    return replace(view, top=_offer(state, view.answer)) if state[QUESTION] == "threshold" else view


def _mend(state: State, option: str, value: object) -> doubt_buttons.Values | None:
    return _ASKED[state[QUESTION]].mend(state, option, value)


_PLANS = " ".join(name for name, asked in _ASKED.items() if asked.question.plans)
_CONTROLS = [
    row(QUESTION, when(QUESTION, _PLANS, BASIS)),
    when(
        QUESTION, _PLANS, when(BASIS, "rates", row(*_RATES[:3]), folded("A comparison of two tests", row(*_RATES[3:])))
    ),
    *(when(QUESTION, name, *asked.controls()) for name, asked in _ASKED.items()),
    when(QUESTION, _PLANS, EXACT),
]
TAB = Tab("Design", _CONTROLS, _view, _mend)
