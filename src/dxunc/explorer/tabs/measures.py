"""The tabs Accuracy and Posterior: a measure against an axis, beside the table at one threshold or result."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from htmltools import TagChild

from dxunc import plot, tables
from dxunc.explorer import panel
from dxunc.explorer.controls import Choice, Switch
from dxunc.explorer.state import State
from dxunc.explorer.tabs import axes
from dxunc.explorer.view import Plot, Tab, View
from dxunc.explorer.widgets import needs, row, wide
from dxunc.model.axes import POSITION
from dxunc.model.measures import PUBLISHED
from dxunc.model.study import Study
from dxunc.text.table import Table
from dxunc.verbs import calls

_KINDS = {"interval": "Interval", "uncertainty": "Uncertainty", "relative": "Relative uncertainty"}
_PAPERS = [measure.name for measure in PUBLISHED]
PAIRS = Switch("posterior_pairs", "Compare all nine pairs of families (takes some seconds)")


class _Curve:
    """The controls that the two tabs share."""

    def __init__(self, verb: str, measure: str, position: str) -> None:
        self.verb = verb
        self.measure = Choice(f"{verb}_measure", "Measure", measure, choices=axes.MEASURES[verb], option="measure")
        self.vs = axes.axis(f"{verb}_vs", "Against", position)
        self.kind = Choice(f"{verb}_kind", "Plot", "interval", choices=_KINDS)
        self.shape = Choice(f"{verb}_shape", "Table", "interval", choices=_KINDS)
        self.span = axes.Span(verb)

    def controls(self) -> TagChild:
        return row(wide(self.measure), self.vs, self.kind, *self.span.controls(), self.shape)

    def plot(self, state: State, study: Study) -> tuple[Plot, str]:
        """The plot and its command."""
        vs = POSITION[self.verb] if state[self.vs] == "position" else state[self.vs]
        arguments: dict[str, Any] = {"measure": state[self.measure], "vs": vs, "kind": state[self.kind]}
        arguments |= {"span": self.span.of(state), **state.position(self.verb), **state.options()}
        command = state.command("plot", arguments | {"output": "plot.png"})
        return Plot(partial(plot.curve, study, **arguments), steady=True), command


def _in_words(table: Table) -> Table:
    return replace(table, rows=[[axes.ALL_MEASURES.get(row[0], row[0]), *row[1:]] for row in table.rows])


def accuracy_tables(state: State, kind: str, measures: list[str] | None) -> tuple[list[Callable[[], Table]], str]:
    """The measures at the threshold, then a model's Se and Sp beside the counted ones; and the command of both."""
    study, options = state.study(), {**state.position("accuracy"), **state.options(), "digits": state.digits()}
    made: list[Callable[[], Table]] = [lambda: _in_words(tables.accuracy(study, kind, measures=measures, **options))]
    if study.fit is not None and not study.is_empirical:
        made.append(partial(tables.counted, study, level=options["level"], digits=options["digits"]))
    return made, state.command("accuracy", {"table": kind, "measure": measures and ",".join(measures), **options})


def _accuracy(state: State) -> View:
    chosen = state[_ACCURACY.measure]
    made, command = accuracy_tables(state, state[_ACCURACY.shape], None if chosen in _PAPERS else [*_PAPERS, chosen])
    drawn, draw = _ACCURACY.plot(state, state.study())
    return View([drawn], made, [command, draw])


def _posterior_table(study: Study, kind: str, digits: int | None, **options: Any) -> Table:
    table = _in_words(tables.calculator(calls.posterior(study, **options), kind, digits))
    if not study.is_table:
        return table
    rows = [[row[0], word, *row[2:]] for row, word in zip(table.rows, ("positive", "negative"), strict=True)]
    return replace(table, columns=[table.columns[0], "result", *table.columns[2:]], rows=rows, labels=2)


def _counted_posterior(counted: Study, kind: str, digits: int | None, **options: Any) -> Table:
    table = _posterior_table(counted, kind, digits, **options)
    return replace(table, title="The same from the results themselves, with no family", caption=(), notes=())


def _posterior(state: State) -> View:
    study, measure, kind, digits = state.study(), state[_POSTERIOR.measure], state[_POSTERIOR.shape], state.digits()
    options: dict[str, Any] = {**state.position("posterior"), **state.options()}
    flags = {"table": kind, "measure": measure, **options, "digits": digits}
    if study.is_table:
        options["x"], flags["x"] = [1.0, 0.0], "1,0"
    flags["pairs"] = state[PAIRS] and not study.is_empirical
    table: Callable[..., Table] = tables.posterior if flags["pairs"] else _posterior_table
    made = [partial(table, study, kind, digits=digits, measures=[measure], **options)]
    lines = [state.command("posterior", flags)]
    if not study.is_empirical and (counted := study.counted()) is not None:
        at = {"level": options["level"], "x": options["x"]}
        made.append(partial(_counted_posterior, counted, kind, digits, measures=[measure], **at))
        if state[panel.SOURCE] == "data":
            counting = {"family": "empirical", "transform": None, "acts_on": None, "method": None, "pairs": None}
            lines.append(state.command("posterior", flags | counting))
    drawn, draw = _POSTERIOR.plot(state, study)
    return View([drawn], made, [*lines, draw])


_ACCURACY, _POSTERIOR = _Curve("accuracy", "PPV", "Threshold"), _Curve("posterior", "posterior", "Result")
ACCURACY = Tab("Accuracy", [_ACCURACY.controls()], _accuracy)
POSTERIOR = Tab("Posterior", [_POSTERIOR.controls(), needs("family", PAIRS)], _posterior)
