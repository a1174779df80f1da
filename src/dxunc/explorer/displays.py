"""What each tab shows for the current settings, and the commands that do the same."""

from typing import Any

from matplotlib.axes import Axes

from dxunc import design, plot, tables
from dxunc.analyses.verbs import posterior
from dxunc.explorer import settings
from dxunc.explorer.state import State
from dxunc.model.measures import PUBLISHED, verb_of
from dxunc.model.setting import POSITION
from dxunc.plot import style
from dxunc.text.table import Table


def _plot_arguments(state: State, tab: str) -> dict[str, Any]:
    inputs = state.inputs
    arguments = {
        name: inputs[f"{tab}_{name}"]()
        for name in ("measure", "vs", "span", *(("by", "field") if tab == "map" else ("kind",)))
    }
    if arguments["span"] == "own":
        ends = {end: inputs[f"{tab}_{end}"]() for end in ("from", "to")}
        arguments["span"] = "partial" if None in ends.values() else tuple(ends.values())
    position = POSITION[verb_of(arguments["measure"])]
    return {name: position if value == "position" else value for name, value in arguments.items()}


def figure(state: State, tab: str, live: bool = False) -> Axes:
    """The tab's plot: for the screen if `live`, or else laid out for a file."""
    draw: Any = plot.heatmap if tab == "map" else plot.curve
    size = (7.0, 4.2) if tab == "map" else (5.8, 4.3)
    ax = style.fixed(size) if live else style.detached(size)
    return draw(state.study(), ax=ax, **_plot_arguments(state, tab), **state.options())


def _measures(state: State, tab: str) -> list[str] | None:
    """The papers' measures, with the plotted one if it is another."""
    chosen = state.inputs[f"{tab}_measure"]()
    if tab == "posterior":
        return [chosen]
    return None if chosen in (own.name for own in PUBLISHED) else [*(own.name for own in PUBLISHED), chosen]


def _question(state: State) -> tuple[str, dict[str, Any]]:
    inputs, question = state.inputs, state.inputs.design_question()
    if question == "threshold":
        best = {"measure": inputs.design_best()}
        if best["measure"] == "cost":
            best = {"cost_fn": settings.required({"cost": inputs.design_cost()}, "cost", "The cost"), "cost_fp": 1}
        return question, best | {"constraint": inputs.design_constraint().strip() or None}
    if question in ("size", "assay"):
        position = POSITION[verb_of(inputs.design_measure())]
        size = settings.required({"size": inputs.design_size()}, "size", "The target")
        flags = {"measure": inputs.design_measure(), inputs.design_target(): size, position: state.study().threshold}
        return question, flags | ({"parameter": inputs.design_parameter()} if question == "assay" else {})
    return question, {"probability": inputs.design_probability()} if question == "ranges" else {
        "at": state.study().threshold
    }


def table(state: State, tab: str) -> Table:
    study, options, digits = state.study(), state.options(), state.digits()
    if tab == "design":
        question, flags = _question(state)
        if "cost_fn" in flags:
            flags["measure"] = design.expected_cost(flags.pop("cost_fn"), flags.pop("cost_fp"))
        ask: dict[str, Any] = {
            "threshold": design.best_threshold,
            "size": design.sample_size,
            "assay": design.permissible,
            "ranges": design.decision_ranges,
            "auc": design.auc,
        }
        return ask[question](study, **flags, **options).table(digits)
    kind, options["measures"] = state.inputs[f"{tab}_shape"](), _measures(state, tab)
    if tab == "posterior" and not state.inputs.posterior_pairs():
        return tables.calculator(posterior(study, **options), kind, digits)
    return getattr(tables, tab)(study, kind, digits=digits, **options)


def commands(state: State, tab: str) -> list[str]:
    study, options = state.study(), state.options()
    shown = options | {"digits": state.digits()}
    if tab == "design":
        question, flags = _question(state)
        return [settings.command(["design", question], study, flags | shown)]
    flags = _plot_arguments(state, tab)
    at = {POSITION[verb_of(flags["measure"])]: study.threshold}
    found = [settings.command(["plot"], study, {"kind": "heatmap"} | flags | at | options | {"output": "plot.png"})]
    if tab != "map":
        measures = _measures(state, tab)
        shape = {"table": state.inputs[f"{tab}_shape"](), "measure": ",".join(measures) if measures else None}
        pairs = {"pairs": True} if tab == "posterior" and state.inputs.posterior_pairs() else {}
        found.append(settings.command([tab], study, at | shape | pairs | shown))
    return found
