"""The tabs ROC and Map, whose plots have two dimensions."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from dxunc import design, plot
from dxunc.catalogue import QUESTIONS
from dxunc.explorer import lists
from dxunc.explorer.asked import Asked
from dxunc.explorer.controls import Select
from dxunc.explorer.form import Form
from dxunc.explorer.state import State
from dxunc.explorer.tabs.measures import accuracy_tables
from dxunc.explorer.view import Plot, Tab, View
from dxunc.explorer.widgets import folded, row, when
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
CURVE = Select(
    "roc_curve",
    "Show",
    "roc",
    choices={"roc": "The ROC curve and its area", "others": "Average precision and other measures of the whole curve"},
)
WHOLE_CURVE = Asked(QUESTIONS["roc"])
KIND = Select(
    "map_kind",
    "Map",
    "contour",
    choices={"contour": "Another assay: bias and imprecision", "heatmap": "Any field over two axes"},
    needs={"contour": "measured"},
)
CONTOURS = lists.MeasureList("contour", "Sp", lists.MEASURES["accuracy"])
LIMIT = lists.MeasureValue("map_limit", "Bold contour at", None, CONTOURS, placeholder="optional", option="limit")
SCALE = Select("map_scale", "Errors in", "relative", choices=lists.SCALES)
MEASURE = lists.MeasureList("map", "PPV", lists.ALL_MEASURES)
FIELD = Select("map_field", "Colour", "u_combined", choices=_FIELDS, needs={"u_measurement": "measured"})
ACROSS = lists.axis("map_vs", "Across", "Threshold, result")
UP = lists.axis("map_by", "Up", "Threshold, result", "n")


def _axes(form: Form) -> tuple[str, str]:
    """The axes across and up."""
    if form[KIND] == "heatmap":
        position = POSITION[verb_of(form[MEASURE.list])]
        across, up = (position if form[axis] == "position" else form[axis] for axis in (ACROSS, UP))
        return across, up
    return ("bias_absolute", "added_sd") if form[SCALE] == "absolute" else ("bias_percent", "added_cv_percent")


SPAN = lists.Span("map", lambda form: _axes(form)[0], "Range across")
UP_SPAN = lists.Span("map_up", lambda form: _axes(form)[1], "Range up", "by_span")


def _roc(state: State) -> View:
    if state[CURVE] == "others":
        return WHOLE_CURVE.view(state)
    study = state.study()
    at = state.position("accuracy", needed=False)
    options = state.options()
    digits = state.digits()
    made: list[Callable[[], Table]] = [lambda: design.auc(study, **options).table(digits)]
    lines = [state.command("design auc", {**state.u_m_taken_at(), **options, "digits": digits})]
    if study.threshold is not None:
        (measures, *counted), command = accuracy_tables(state, "interval")
        # Se and Sp are the first two of all the measures, whose program the Accuracy tab has already compiled.
        made += [lambda: replace(table := measures(), rows=table.rows[:2], notes=()), *counted]
        lines.append(command)
    lines.append(state.command("plot", {"kind": "roc", **at, **options, "output": "roc.png"}))
    return View([Plot(partial(plot.roc, study, **at, **options), (5.4, 4.8))], made, lines, reported=study)


def _map(state: State) -> View:
    study = state.study()
    kind = state[KIND]
    vs, by = _axes(state)
    if vs == by:
        raise ValueError(f"{ACROSS} and {UP} are the same. Choose two different axes.")
    arguments: dict[str, Any] = {"vs": vs, "by": by, "span": SPAN.of(state), "by_span": UP_SPAN.of(state)}
    if kind == "contour":
        arguments |= {**CONTOURS.of(state), "limit": LIMIT.of(state), **state.position("accuracy")}
    else:
        verb = verb_of(state[MEASURE.list])
        at = state.position(verb, needed=POSITION[verb] not in (vs, by))
        arguments |= {**MEASURE.of(state), "field": state[FIELD], **at}
    arguments |= state.options()
    command = state.command("plot", {"kind": kind, **arguments, "output": "map.png"}, [vs, by])
    return View([Plot(partial(getattr(plot, kind), study, **arguments), (7.0, 4.2), steady=True)], commands=[command])


_CONTROLS = [
    row(KIND),
    when(KIND, "contour", row(*CONTOURS.controls(), LIMIT.box, SCALE)),
    when(KIND, "heatmap", row(*MEASURE.controls(), FIELD, ACROSS, UP)),
    folded("The map's range", row(*SPAN.controls(), *UP_SPAN.controls())),
]
ROC = Tab("ROC", [row(CURVE), when(CURVE, "others", *WHOLE_CURVE.controls())], _roc)
MAP = Tab("Map", _CONTROLS, _map)
