"""The Assay tab's question about a new lot or analyser, and what it would do to the study's patients."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, cast

from matplotlib.axes import Axes

from dxunc import design, plot
from dxunc.catalogue import of_lab
from dxunc.catalogue.flags import STUDY_FILE
from dxunc.explorer import panel
from dxunc.explorer.asked import Asked
from dxunc.explorer.controls import Offered, Switch
from dxunc.explorer.messages import attempt
from dxunc.explorer.scopes import belong
from dxunc.explorer.state import State
from dxunc.explorer.tabs import assay_table
from dxunc.explorer.tabs.assay_table import FIRST, PLOT_SIZE, SECOND, TABLE
from dxunc.explorer.view import Plot, View
from dxunc.text.doubt import Doubt

METHODS = Asked(of_lab.METHODS, unit=assay_table.unit, of_an_analyte=False, table=TABLE)
IMPACT = Switch("assay_impact", "Show what it does to the Se and Sp of the side panel's study")
belong(*(METHODS.fields[name].control for name in ("at", "allowable", "error_ratio")), IMPACT, to=assay_table.analyte)


def _with_impact(state: State, view: View, limit: Any) -> View:
    """The view with the change in the study's measures at the decision limits."""
    study = attempt(state.study).value
    if study is None or "measured" not in state.traits():
        return replace(view, lacking=Doubt.of("The side panel has no study of measured results. See the Accuracy tab."))
    if reason := assay_table.mismatch(state, view.answer, has_unit=True):
        return replace(view, lacking=Doubt.of(f"The change cannot be applied to the study. {reason}"))
    if limit is None:
        return replace(view, lacking=Doubt.of(f"Type the {METHODS.fields['at'].control}."))
    impact = design.impact(study, view.answer, limit, method=state[panel.METHOD])
    return replace(
        view,
        tables=[*view.tables, partial(impact.table, state.digits())],
        commands=[[*view.commands[0], f"--study={STUDY_FILE}"]],
        reported=impact,
    )


def view(state: State) -> View:
    changes = cast(Offered, METHODS.fields["subgroups"].control)
    has_changes = bool(state[changes])
    data = assay_table.read(state, FIRST, SECOND, *([changes] if has_changes else []))
    options = METHODS.options(state) | {"level": state.need(panel.LEVEL)}
    lot = METHODS.ask(state[FIRST], state[SECOND], data=data, **options).named(**assay_table.names(state))
    flags = {"first": state[FIRST], "second": state[SECOND], **METHODS.flags(state, options)}
    shown = METHODS.showing(state, lot, assay_table.command(state, "methods", flags), of_the_study=False)
    plots: list[Callable[..., Axes]] = [plot.drift] if has_changes else [plot.method_comparison, plot.bland_altman]
    shown = replace(shown, plots=[Plot(partial(draw, lot), PLOT_SIZE) for draw in plots])
    return _with_impact(state, shown, options.get("at")) if state[IMPACT] else shown
