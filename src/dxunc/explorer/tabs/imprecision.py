"""The Assay tab's questions about control results, each of which can give the study its imprecision."""

from collections.abc import Callable
from functools import partial
from typing import Any

from htmltools import TagChild
from matplotlib.axes import Axes

from dxunc import lab, plot
from dxunc.catalogue.flags import per_cent
from dxunc.explorer import panel, panel_values
from dxunc.explorer.boxes import Number
from dxunc.explorer.commands import Command
from dxunc.explorer.controls import Select, Switch
from dxunc.explorer.scopes import belong
from dxunc.explorer.state import State
from dxunc.explorer.tabs import assay_table
from dxunc.explorer.tabs.assay_table import ABSOLUTE, PLOT_SIZE, TABLE, VALUE
from dxunc.explorer.view import Plot, View
from dxunc.explorer.widgets import alert, hint, row, setter
from dxunc.lab.result import OfAssay

THRESHOLD = Number("assay_threshold", "Decision threshold", unit=assay_table.unit)
FORM = Select("assay_form", "The profile's form", "quadrature", choices=panel.FORM.choices)
ROBUST = Switch("assay_robust", "Robust (median)", option="robust")
TITRES = Switch("assay_titres", "Titres (log2 scale)", option="titres")
DROP_OUTLIER = Switch("assay_drop_outlier", "Leave out one outlier", option="drop_outlier")
CLAIMS = [
    Number(f"assay_{name}", label, above=0, per_cent=True, placeholder="optional", option=name)
    for name, label in (("claimed_repeatability", "Claimed repeatability CV"), ("claimed_total", "Claimed total CV"))
]
MATERIAL = TABLE.column("level", "Material or level", "levels", "only one")
FACTORS = [
    TABLE.column("factor_1", "Grouped by", "factors", "nothing, or the day"),
    TABLE.column("factor_2", "Within that", "factors", "nothing, or the run"),
    TABLE.column("factor_3", "Within that again", "factors", "nothing"),
]
belong(THRESHOLD, TITRES, DROP_OUTLIER, *CLAIMS, to=assay_table.analyte)


def _offer(state: State, result: OfAssay) -> TagChild:
    """A button that gives the study this imprecision, and leaves its calibration's uncertainty as it is."""
    if "measured" not in state.traits():
        return None
    if reason := assay_table.mismatch(state, result, has_unit=bool(result.assay.b0)):
        return hint(f"This cannot be made the study's imprecision. {reason}")
    values = panel_values.assay_values(result.assay)
    del values[panel.U_CAL.name], values[panel.U_CAL_ABSOLUTE.name]
    whose = state[panel.MEASURAND] or "the study"
    if all(state.values[name] == value for name, value in values.items()):
        return alert("success", f"This is in use as the imprecision of {whose}.")
    return row(setter(f"Use as the imprecision of {whose}", values, "assay_use"))


def _view(state: State, result: OfAssay, draw: Callable[..., Axes] | None, command: Command) -> View:
    result = result.named(**assay_table.names(state))
    plots = [] if draw is None else [Plot(partial(draw, result, unit=result.unit), PLOT_SIZE)]
    reported = result if isinstance(result, lab.Precision | lab.PrecisionLevels) else None
    table = partial(result.table, state.digits())
    return View(plots, [table], [command], _offer(state, result), reported=reported, of_the_study=False)


def control(state: State) -> View:
    data = assay_table.read(state, VALUE)
    options: dict[str, Any] = {"threshold": state.need(THRESHOLD), "robust": state[ROBUST], "titres": state[TITRES]}
    result = lab.control_sample(state[VALUE], relative=not state[ABSOLUTE], data=data, **options)
    flags = {"value": state[VALUE], **options, "absolute": state[ABSOLUTE]}
    return _view(state, result, None, assay_table.command(state, "control", flags))


def profile(state: State) -> View:
    data = assay_table.read(state, VALUE, MATERIAL)
    result = lab.precision_profile(state[VALUE], state[MATERIAL], form=state[FORM], data=data)
    flags = {"value": state[VALUE], "levels": state[MATERIAL], "form": state[FORM], "plot": "profile.png"}
    return _view(state, result, plot.precision_profile, assay_table.command(state, "profile", flags))


def precision(state: State) -> View:
    data = assay_table.read(state, VALUE, *(column for column in (*FACTORS, MATERIAL) if state[column]))
    factors = [state[factor] for factor in FACTORS if state[factor]]
    options: dict[str, Any] = {
        "level": state.need(panel.LEVEL),
        "levels": state[MATERIAL] or None,
        "drop_outlier": state[DROP_OUTLIER],
    }
    claims = {box.option: cv for box in CLAIMS if (cv := state[box]) is not None}
    amounts: dict[str, Any] = {name: lab.Amount(cv, True) for name, cv in claims.items()}
    result = lab.nested_precision(state[VALUE], *factors, relative=not state[ABSOLUTE], data=data, **options, **amounts)
    flags = {"value": state[VALUE], "factors": factors, "absolute": state[ABSOLUTE], **options}
    flags |= {name: per_cent(cv) for name, cv in claims.items()} | {"plot": "precision.png"}
    return _view(state, result, plot.nested_precision, assay_table.command(state, "precision", flags))
