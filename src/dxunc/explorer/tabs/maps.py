"""The tabs ROC and Map, whose plots have two dimensions."""

from dataclasses import replace
from functools import partial
from typing import Any

from dxunc import design, plot
from dxunc.explorer.controls import Choice
from dxunc.explorer.state import State
from dxunc.explorer.tabs import axes
from dxunc.explorer.tabs.measures import accuracy_tables
from dxunc.explorer.view import Plot, Tab, View
from dxunc.explorer.widgets import row, wide
from dxunc.model.axes import POSITION
from dxunc.model.measures import verb_of
from dxunc.text.table import Table

_FIELDS = {
    "u_combined": "Combined u",
    "u_sampling": "Sampling u",
    "u_measurement": "The assay's u",
    "relative_combined": "Relative u",
    "width": "Interval width",
    "value": "Value",
}
MEASURE = Choice("map_measure", "Measure", "PPV", choices=axes.ALL_MEASURES)
FIELD = Choice("map_field", "Colour", "u_combined", choices=_FIELDS, needs={"u_measurement": "measured"})
ACROSS = axes.axis("map_vs", "Across", "Threshold, result")
UP = axes.axis("map_by", "Up", "Threshold, result", "n")
SPAN = axes.Span("map")


def _roc(state: State) -> View:
    study, at, options, digits = state.study(), state.position("accuracy"), state.options(), state.digits()
    (measures, *counted), command = accuracy_tables(state, "interval", None)

    def rates() -> Table:
        """The first two of all the measures, whose program the Accuracy tab has already compiled."""
        return replace(table := measures(), rows=table.rows[:2], notes=())

    made = [lambda: design.auc(study, at=at.get("threshold"), **options).table(digits), rates, *counted]
    lines = [state.command("design auc", {"at": at.get("threshold"), **options, "digits": digits}), command]
    lines.append(state.command("plot", {"kind": "roc", **at, **options, "output": "roc.png"}))
    return View([Plot(partial(plot.roc, study, **at, **options), (5.4, 4.8))], made, lines)


def _map(state: State) -> View:
    study, verb = state.study(), verb_of(state[MEASURE])
    vs, by = (POSITION[verb] if state[own] == "position" else state[own] for own in (ACROSS, UP))
    if vs == by:
        raise ValueError(f"{ACROSS} and {UP} are the same. Choose two different axes.")
    arguments: dict[str, Any] = {"measure": state[MEASURE], "vs": vs, "by": by, "field": state[FIELD]}
    arguments |= {"span": SPAN.of(state), **state.position(verb), **state.options()}
    command = state.command("plot", {"kind": "heatmap", **arguments, "output": "map.png"})
    return View([Plot(partial(plot.heatmap, study, **arguments), (7.0, 4.2), steady=True)], commands=[command])


ROC = Tab("ROC", [], _roc)
MAP = Tab("Map", [row(wide(MEASURE), FIELD, ACROSS, UP, *SPAN.controls())], _map)
