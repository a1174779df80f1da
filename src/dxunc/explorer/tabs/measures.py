"""The tabs Accuracy and Posterior: a measure against an axis, beside the table at one threshold or result."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from htmltools import TagChild

from dxunc import plot, tables
from dxunc.catalogue.flags import joined
from dxunc.explorer import lists, panel
from dxunc.explorer.commands import Command
from dxunc.explorer.controls import Select, Switch
from dxunc.explorer.state import State
from dxunc.explorer.study_source import no_position
from dxunc.explorer.view import Plot, Tab, View
from dxunc.explorer.widgets import row, when
from dxunc.model.axes import POSITION
from dxunc.model.measures import PUBLISHED
from dxunc.model.study import Study
from dxunc.text.table import Table
from dxunc.verbs import calls

_KINDS = {"interval": "Interval", "uncertainty": "Uncertainty", "relative": "Relative uncertainty"}
_PAPERS = [measure.name for measure in PUBLISHED]
PAIRS = Switch("posterior_pairs", "Compare all nine pairs of families (takes some seconds)", only_for="family")
PREDICTED = Switch(
    "accuracy_predicted",
    "The results are predicted risks",
    option="predicted_risk",
    of_an_analyte=True,
    only_for="measured",
)


class _Curve:
    """The controls that the two tabs share."""

    def __init__(self, verb: str, measure: str, position: str, kinds: dict[str, str]) -> None:
        self.verb = verb
        self.measure = lists.MeasureList(verb, measure, lists.MEASURES[verb])
        without = "added_cv_percent" if verb == "posterior" else ""
        self.vs = lists.axis(f"{verb}_vs", "Against", position, without=without)
        self.kind = Select(f"{verb}_kind", "Plot", "interval", choices=kinds)
        self.shape = Select(f"{verb}_shape", "Table", "interval", choices=_KINDS)
        self.span = lists.Span(verb, lambda form: "risk" if form[self.kind] == "decision" else form[self.vs])

    def controls(self) -> TagChild:
        measure, risk = self.measure.controls(or_else=(self.kind, "decision"))
        curve = (when(self.kind, " ".join(_KINDS), control) for control in (measure, self.vs))
        return row(*curve, risk, self.kind, *self.span.controls(), self.shape)

    def plot(self, state: State, study: Study) -> tuple[Plot, Command]:
        """The plot and its command."""
        vs = POSITION[self.verb] if state[self.vs] == "position" else state[self.vs]
        arguments: dict[str, Any] = {**self.measure.of(state), "vs": vs, "kind": state[self.kind]}
        at = state.position(self.verb, needed=state[self.vs] != "position")
        arguments |= {"span": self.span.of(state), **at, **state.options()}
        command = state.command("plot", arguments | {"output": "plot.png"}, [vs])
        return Plot(partial(plot.curve, study, **arguments), steady=True), command


def _in_words(table: Table) -> Table:
    return replace(table, rows=[[lists.ALL_MEASURES.get(row[0], row[0]), *row[1:]] for row in table.rows])


def accuracy_tables(state: State, kind: str, **asked: Any) -> tuple[list[Callable[[], Table]], Command]:
    """The measures at the threshold, then a model's Se and Sp beside the counted ones; and the command of both."""
    study = state.study()
    options = {**state.position("accuracy"), **state.options(), "digits": state.digits()}
    made: list[Callable[[], Table]] = [lambda: _in_words(tables.accuracy(study, kind, **asked, **options))]
    if study.fit is not None and study.fit.candidates:
        made.append(partial(tables.counted, study, level=options["level"], digits=options["digits"]))
    flags = {"table": kind, "measure": ",".join(asked.get("measures", ())) or None, "risk": asked.get("risk")}
    return made, state.command("accuracy", flags | options)


def _decision_curve(state: State, study: Study) -> tuple[Plot, Command]:
    is_risk = state[PREDICTED]
    arguments = {"predicted_risk": is_risk, "span": _ACCURACY.span.of(state), **state.options()}
    arguments |= {} if is_risk else state.position("accuracy")
    command = state.command("plot", {"kind": "decision", **arguments, "output": "decision.png"})
    return Plot(partial(plot.decision_curve, study, **arguments)), command


def _accuracy(state: State) -> View:
    study = state.study()
    is_decision = state[_ACCURACY.kind] == "decision"
    drawn, draw = _decision_curve(state, study) if is_decision else _ACCURACY.plot(state, study)
    asked = (
        {"measure": "NB", "risk": state.need(_ACCURACY.measure.risk)} if is_decision else _ACCURACY.measure.of(state)
    )
    if (measure := asked.pop("measure")) not in _PAPERS:
        asked["measures"] = [*_PAPERS, measure]
    if study.threshold is None:
        return View([drawn], commands=[draw], lacking=no_position("accuracy"))
    made, command = accuracy_tables(state, state[_ACCURACY.shape], **asked)
    return View([drawn], made, [command, draw], reported=study, report_options=asked)


def _posterior_table(study: Study, kind: str, digits: int | None, **options: Any) -> Table:
    table = _in_words(tables.calculator(calls.posterior(study, **options), kind, digits))
    if "x" not in table.columns:
        return table
    rows = [[row[0], study.grades[x], *row[2:]] for row, x in zip(table.rows, options["x"], strict=True)]
    return replace(table, columns=[table.columns[0], "result", *table.columns[2:]], rows=rows, labels=2)


def _counted_posterior(counted: Study, kind: str, digits: int | None, **options: Any) -> Table:
    table = _posterior_table(counted, kind, digits, **options)
    return replace(table, title="The same from the results themselves, with no family", caption=(), notes=())


def _posterior(state: State) -> View:
    study = state.study()
    measure = state[_POSTERIOR.measure.list]
    kind = state[_POSTERIOR.shape]
    (drawn, draw) = _POSTERIOR.plot(state, study)
    digits = state.digits()
    if not state.position("posterior", needed=False):
        return View([drawn], commands=[draw], lacking=no_position("posterior"))
    options: dict[str, Any] = {**state.position("posterior"), **state.options()}
    flags = {"table": kind, "measure": measure, **options, "digits": digits}
    if named := sorted(map(float, study.kind.grades), reverse=True):  # each result that has a name gets a row
        options["x"] = named
        flags["x"] = joined(named)
    flags["pairs"] = state[PAIRS]
    table: Callable[..., Table] = tables.posterior if flags["pairs"] else _posterior_table
    made = [partial(table, study, kind, digits=digits, measures=[measure], **options)]
    lines = [state.command("posterior", flags)]
    if study.fit is not None and study.fit.candidates and (counted := study.counted()) is not None:
        at = {"level": options["level"], "x": options["x"]}
        made.append(partial(_counted_posterior, counted, kind, digits, measures=[measure], **at))
        if state[panel.SOURCE] == "data":
            counting = {"family": "empirical", "transform": None, "method": None, "pairs": None}
            lines.append(state.command("posterior", flags | counting))
    return View([drawn], made, [*lines, draw], reported=None if flags["pairs"] else study)


_ACCURACY = _Curve("accuracy", "PPV", "Threshold", _KINDS | {"decision": "Decision curve"})
_POSTERIOR = _Curve("posterior", "posterior", "Result", _KINDS)
ACCURACY = Tab("Accuracy", [_ACCURACY.controls(), when(_ACCURACY.kind, "decision", PREDICTED)], _accuracy)
POSTERIOR = Tab("Posterior", [_POSTERIOR.controls(), PAIRS], _posterior)
