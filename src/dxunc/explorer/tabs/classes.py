"""The Assay tab's question of how many patients an error misclassifies: the study's, or those of the tab's table."""

from collections.abc import Callable
from functools import partial
from typing import Any

from dxunc import lab, plot
from dxunc.catalogue.flags import Flags, assay_flags, joined, per_cent
from dxunc.explorer import panel, patient_table
from dxunc.explorer.boxes import Number, Numbers, rate
from dxunc.explorer.controls import Incomplete, Select
from dxunc.explorer.form import Form
from dxunc.explorer.scopes import Owner, belong
from dxunc.explorer.state import State
from dxunc.explorer.study_source import no_position
from dxunc.explorer.tabs import assay_table
from dxunc.explorer.tabs.assay_table import ABSOLUTE, PLOT_SIZE, VALUE
from dxunc.explorer.view import Plot, View
from dxunc.model.assay import Assay
from dxunc.text.table import Table

WHOSE = Select("assay_whose", "Patients", "study", choices={"study": "those of the study", "own": "from a table"})


def are_the_studys(form: Form) -> bool:
    return form.texts(WHOSE) == ("study",)


def _unit(form: Form) -> str:
    return panel.results_unit(form) if are_the_studys(form) else assay_table.unit(form)


def _patients(form: Form) -> Owner:
    return patient_table.subject(form) if are_the_studys(form) else assay_table.analyte(form)


LIMITS = Numbers("assay_limits", "Decision limits", unit=_unit, placeholder="100; 126", option="limits")
BIAS = Number("assay_bias", "Bias", above=-100, per_cent=True, placeholder="none", option="bias")
RESOLUTION = Number(
    "assay_resolution", "Reported in steps of", least=0, unit=_unit, placeholder="as found", option="resolution"
)
AGREEMENT = rate("assay_agreement", "Wanted agreement", 0.95, option="agreement")
CV = Number("assay_cv", "Its imprecision, CV", least=0, per_cent=True, option="b1")
belong(LIMITS, BIAS, RESOLUTION, CV, to=_patients)


def _limits(state: State) -> list[float]:
    if state[LIMITS]:
        return state[LIMITS]
    if not are_the_studys(state):
        raise Incomplete(f"Type the {LIMITS}.")
    if (threshold := state.study().threshold) is None:
        raise Incomplete(no_position("accuracy"))
    return [threshold]


def view(state: State) -> View:
    limits = _limits(state)
    bias = state[BIAS] or None
    agreement = state.need(AGREEMENT)
    relative = not state[ABSOLUTE]
    digits = state.digits()
    options: dict[str, Any] = {"bias": bias and lab.Amount(bias, True), "resolution": state[RESOLUTION]}
    flags: Flags = {"limits": joined(limits), "bias": bias and per_cent(bias), "resolution": state[RESOLUTION]}
    flags |= {"agreement": per_cent(agreement), "absolute": not relative, "plot": "classes.png"}
    if are_the_studys(state):
        result = lab.misclassification(state.study(), limits, **options)
        result = result.named(state[panel.MEASURAND], state[panel.UNIT])
        command = state.command("lab misclassification", flags | {"digits": digits})
    else:
        data = assay_table.read(state, VALUE)
        assay = Assay(b1=state.need(CV))
        result = lab.misclassification(state[VALUE], limits, assay, data=data, **options)
        result = result.named(**assay_table.names(state))
        command = assay_table.command(
            state, "misclassification", {"value": state[VALUE], **flags, **assay_flags(assay)}
        )
    drawn = Plot(partial(plot.misclassification, result, agreement, relative=relative, unit=result.unit), PLOT_SIZE)
    tables: list[Callable[[], Table]] = [
        partial(result.table, digits),
        lambda: result.permissible(agreement, relative=relative).table(digits),
    ]
    return View([drawn], tables, [command], of_the_study=are_the_studys(state))
