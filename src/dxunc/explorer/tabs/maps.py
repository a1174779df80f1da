"""The tabs ROC and Map, whose plots have two dimensions."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from dxunc import design, plot
from dxunc.explorer.controls import Choice, Number
from dxunc.explorer.state import State
from dxunc.explorer.tabs import lists
from dxunc.explorer.tabs.measures import accuracy_tables
from dxunc.explorer.view import Plot, Tab, View
from dxunc.explorer.widgets import row, when, wide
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
KIND = Choice(
    "map_kind",
    "Map",
    "contour",
    choices={"contour": "Another assay: bias and imprecision", "heatmap": "Any field over two axes"},
    needs={"contour": "measured"},
)
CONTOURS = lists.Measure("contour", "Sp", lists.MEASURES["accuracy"])
LIMIT = Number("map_limit", "Bold contour at", placeholder="such as 0.95", option="limit")
SCALE = Choice("map_scale", "Errors in", "relative", choices={"relative": "per cent", "absolute": "the results' unit"})
MEASURE = lists.Measure("map", "PPV", lists.ALL_MEASURES)
FIELD = Choice("map_field", "Colour", "u_combined", choices=_FIELDS, needs={"u_measurement": "measured"})
ACROSS = lists.axis("map_vs", "Across", "Threshold, result")
UP = lists.axis("map_by", "Up", "Threshold, result", "n")
SPAN = lists.Span("map")


def _roc(state: State) -> View:
    study, at, options, digits = state.study(), state.position("accuracy", False), state.options(), state.digits()
    made: list[Callable[[], Table]] = [lambda: design.auc(study, at=at.get("threshold"), **options).table(digits)]
    lines = [state.command("design auc", {"at": at.get("threshold"), **options, "digits": digits})]
    if study.threshold is not None:
        (measures, *counted), command = accuracy_tables(state, "interval")
        # Se and Sp are the first two of all the measures, whose program the Accuracy tab has already compiled.
        made += [lambda: replace(table := measures(), rows=table.rows[:2], notes=()), *counted]
        lines.append(command)
    lines.append(state.command("plot", {"kind": "roc", **at, **options, "output": "roc.png"}))
    return View([Plot(partial(plot.roc, study, **at, **options), (5.4, 4.8))], made, lines, reported=study)


def _contour_arguments(state: State) -> dict[str, Any]:
    axes = {"vs": "bias_absolute", "by": "added_sd"} if state[SCALE] == "absolute" else {}
    return {**CONTOURS.of(state), **axes, "limit": state[LIMIT], **state.position("accuracy")}


def _heatmap_arguments(state: State) -> dict[str, Any]:
    verb = verb_of(state[MEASURE.list])
    vs, by = (POSITION[verb] if state[own] == "position" else state[own] for own in (ACROSS, UP))
    if vs == by:
        raise ValueError(f"{ACROSS} and {UP} are the same. Choose two different axes.")
    at = state.position(verb, needed=POSITION[verb] not in (vs, by))
    return {**MEASURE.of(state), "vs": vs, "by": by, "field": state[FIELD], "span": SPAN.of(state), **at}


def _map(state: State) -> View:
    study, kind = state.study(), state[KIND]
    arguments = (_contour_arguments if kind == "contour" else _heatmap_arguments)(state) | state.options()
    command = state.command("plot", {"kind": kind, **arguments, "output": "map.png"})
    return View([Plot(partial(getattr(plot, kind), study, **arguments), (7.0, 4.2), steady=True)], commands=[command])


_CONTROLS = [
    row(wide(KIND)),
    when(KIND, "contour", row(*CONTOURS.controls(), LIMIT, SCALE)),
    when(KIND, "heatmap", row(*MEASURE.controls(), FIELD, ACROSS, UP, *SPAN.controls())),
]
ROC = Tab("ROC", [], _roc)
MAP = Tab("Map", _CONTROLS, _map)
