"""The tab Assay: imprecision from control results, and what an error does to patients' results.

Its table may be of another analyte than the study's, so it takes no name, unit or threshold from the side panel.
"""

import itertools
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

from htmltools import TagChild
from matplotlib.axes import Axes

from dxunc import lab, plot
from dxunc.catalogue.flags import Flags, assay_flags, joined, per_cent
from dxunc.explorer import commands, doubt_buttons, panel, panel_values, patient_table
from dxunc.explorer.boxes import Number, Numbers, rate
from dxunc.explorer.commands import Command
from dxunc.explorer.controls import Choice, Incomplete, Offered, Switch, Text
from dxunc.explorer.form import Form
from dxunc.explorer.scopes import Owner, belong
from dxunc.explorer.state import State
from dxunc.explorer.table_input import TableInput
from dxunc.explorer.view import Plot, Tab, View
from dxunc.explorer.widgets import alert, hint, row, setter, when
from dxunc.lab.result import OfAssay
from dxunc.model.assay import Assay
from dxunc.reading.labels import fold
from dxunc.reading.reader import DataTable
from dxunc.text.table import Table

_SIZE = (5.8, 3.8)

MODE = Choice(
    "assay_mode",
    "Question",
    "control",
    choices={
        "control": "One control: how wide is the grey zone?",
        "profile": "Several levels: what is the precision profile?",
        "precision": "A precision study by day and run (EP05, EP15)",
        "classes": "How many patients does the error misclassify?",
    },
)
MEASURAND = Text("assay_measurand", "What is measured", placeholder="such as ferritin")
UNIT = Text("assay_unit", "Its unit")
WHOSE = Choice("assay_whose", "Patients", "study", choices={"study": "those of the study", "own": "from a table"})


def _is_of_the_study(form: Form) -> bool:
    """Whether the question is about the study's patients, and not about the tab's own table."""
    return form.texts(MODE, WHOSE) == ("classes", "study")


def _unit(form: Form) -> str:
    return panel.results_unit(form) if _is_of_the_study(form) else form[UNIT] or panel.UNNAMED_UNIT


THRESHOLD = Number("assay_threshold", "Decision threshold", unit=_unit)
FORM = Choice("assay_form", "The profile's form", "quadrature", choices=panel.FORM.choices)
ROBUST = Switch("assay_robust", "Robust (median)", option="robust")
TITRES = Switch("assay_titres", "Titres (log2 scale)", option="titres")
ABSOLUTE = Switch("assay_absolute", "A constant SD, not a constant CV", option="absolute")
CLAIMS = [
    Number(f"assay_{name}", label, above=0, per_cent=True, placeholder="optional", option=name)
    for name, label in (
        ("claimed_repeatability", "Claimed repeatability CV"),
        ("claimed_total", "Claimed total CV"),
    )
]
LIMITS = Numbers("assay_limits", "Decision limits", unit=_unit, placeholder="such as 100; 126", option="limits")
BIAS = Number("assay_bias", "Bias", above=-100, per_cent=True, placeholder="none", option="bias")
RESOLUTION = Number(
    "assay_resolution", "Reported in steps of", above=0, unit=_unit, placeholder="as found", option="resolution"
)
AGREEMENT = rate("assay_agreement", "Wanted agreement", 0.95, option="agreement")
CV = Number("assay_cv", "Its imprecision, CV", least=0, per_cent=True, option="b1")

TABLE = TableInput("assay", "124\n126\n128")
VALUE = TABLE.column("value", "Results")
MATERIAL = TABLE.column("level", "Material or level", "levels", "only one")
FACTORS = [
    TABLE.column("factor_1", "Grouped by", "factors", "nothing, or the day"),
    TABLE.column("factor_2", "Within that", "factors", "nothing, or the run"),
    TABLE.column("factor_3", "Within that again", "factors", "nothing"),
]
TABLE.of_a_file += [MATERIAL, *FACTORS]


def _results(form: Form) -> Owner:
    return TABLE.owner(form, VALUE)


belong(MEASURAND, UNIT, THRESHOLD, TITRES, *CLAIMS, CV, to=_results)
belong(
    LIMITS,
    BIAS,
    RESOLUTION,
    to=lambda form: patient_table.subject(form) if form.texts(WHOSE) == ("study",) else _results(form),
)


def _read(state: State, *columns: Offered) -> DataTable:
    return TABLE.read(state, TABLE.chosen(state, *columns))


def _names(state: State) -> dict[str, Any]:
    return {"measurand": state[MEASURAND] or None, "unit": state[UNIT] or None}


def _mismatch(state: State, imprecision: OfAssay, assay: Assay) -> str:
    """Why this imprecision may not be the study's: it is of another analyte, or its SD of another unit."""
    names = fold(imprecision.measurand or ""), fold(state[panel.MEASURAND])
    if names[0] not in names[1] and names[1] not in names[0]:
        return (
            f"These controls are of {imprecision.measurand}, and the study is of {state[panel.MEASURAND]}. If that is "
            f"one test, give both the same name under {MEASURAND}, here and in the side panel."
        )
    units = imprecision.unit or "", state[panel.UNIT]
    if assay.b0 and not all(units):
        return f"An SD holds only in its own unit. Give {UNIT} both here and under “Names” in the side panel."
    if assay.b0 and fold(units[0]) != fold(units[1]):
        return f"This SD is in {units[0]}, and the study's results are in {units[1]}. Convert the controls."
    return ""


def _offer(state: State, imprecision: OfAssay) -> TagChild:
    """A button that gives the study this imprecision, and leaves its calibration's uncertainty as it is."""
    if "measured" not in state.traits():
        return None
    assay = imprecision.two_errors()
    if reason := _mismatch(state, imprecision, assay):
        return hint(f"This cannot be made the study's imprecision. {reason}")
    values = panel_values.assay_values(assay)
    del values[panel.U_CAL.name], values[panel.U_CAL_ABSOLUTE.name]
    whose = state[panel.MEASURAND] or "the study"
    if all(state.values[name] == value for name, value in values.items()):
        return alert("success", f"This is in use as the imprecision of {whose}.")
    return row(setter(f"Use as the imprecision of {whose}", values, "assay_use"))


def _command(state: State, method: str, flags: Flags) -> Command:
    of_table = {**TABLE.flags(state), "value": state[VALUE], **flags, **_names(state), "digits": state.digits()}
    return commands.command(f"lab {method}", of_table)


def _imprecision(state: State, imprecision: OfAssay, draw: Callable[..., Axes] | None, command: Command) -> View:
    imprecision = imprecision.named(**_names(state))
    plots = [] if draw is None else [Plot(partial(draw, imprecision, unit=imprecision.unit), _SIZE)]
    reported = imprecision if isinstance(imprecision, lab.Precision | lab.PrecisionLevels) else None
    table = partial(imprecision.table, state.digits())
    return View(plots, [table], [command], _offer(state, imprecision), reported=reported, of_the_study=False)


def _control(state: State) -> View:
    data, absolute = _read(state, VALUE), state[ABSOLUTE]
    options: dict[str, Any] = {"threshold": state.need(THRESHOLD), "robust": state[ROBUST], "titres": state[TITRES]}
    control = lab.control_sample(state[VALUE], relative=not absolute, data=data, **options)
    return _imprecision(state, control, None, _command(state, "control", options | {"absolute": absolute}))


def _profile(state: State) -> View:
    data = _read(state, VALUE, MATERIAL)
    profile = lab.precision_profile(state[VALUE], state[MATERIAL], form=state[FORM], data=data)
    command = _command(state, "profile", {"levels": state[MATERIAL], "form": state[FORM], "plot": "profile.png"})
    return _imprecision(state, profile, plot.precision_profile, command)


def _precision(state: State) -> View:
    data = _read(state, VALUE, *(column for column in (*FACTORS, MATERIAL) if state[column]))
    names = [state[factor] for factor in FACTORS if state[factor]]
    absolute = state[ABSOLUTE]
    options: dict[str, Any] = {"level": state.need(panel.LEVEL), "levels": state[MATERIAL] or None}
    claims = {box.option: cv for box in CLAIMS if (cv := state[box]) is not None}
    flags = {"factors": names, "absolute": absolute, **options, **{name: per_cent(cv) for name, cv in claims.items()}}
    options |= {name: lab.Amount(cv, True) for name, cv in claims.items()}
    precision = lab.nested_precision(state[VALUE], *names, relative=not absolute, data=data, **options)
    return _imprecision(
        state, precision, plot.nested_precision, _command(state, "precision", flags | {"plot": "precision.png"})
    )


def _limits(state: State) -> list[float]:
    if not state[LIMITS] and state[WHOSE] == "own":
        raise Incomplete(f"Type the {LIMITS}.")
    return state[LIMITS] or [*state.position("accuracy").values()]


def _classes(state: State) -> View:
    limits, bias, resolution, digits = _limits(state), state[BIAS], state[RESOLUTION], state.digits()
    wanted, relative, of_the_study = state.need(AGREEMENT), not state[ABSOLUTE], state[WHOSE] == "study"
    options: dict[str, Any] = {"bias": None if bias is None else lab.Amount(bias, True), "resolution": resolution}
    flags: dict[str, object] = {"limits": joined(limits), "bias": None if bias is None else per_cent(bias)}
    flags |= {"resolution": resolution, "agreement": per_cent(wanted), "absolute": not relative, "plot": "classes.png"}
    if of_the_study:
        classes = lab.misclassification(state.study(), limits, **options)
        classes = classes.named(state[panel.MEASURAND], state[panel.UNIT])
        command = state.command("lab misclassification", flags | {"digits": digits})
    else:
        data, assay = _read(state, VALUE), Assay(b1=state.need(CV), acts_on="each")
        classes = lab.misclassification(state[VALUE], limits, assay, data=data, **options).named(**_names(state))
        command = _command(state, "misclassification", {**flags, **assay_flags(assay)})
    drawn = partial(plot.misclassification, classes, wanted, relative=relative, unit=classes.unit)
    made: list[Callable[[], Table]] = [partial(classes.table, digits)]
    made.append(lambda: classes.permissible(wanted, relative=relative).table(digits))
    return View([Plot(drawn, _SIZE)], made, [command], of_the_study=of_the_study)


def _mend(state: State, option: str, value: object) -> doubt_buttons.Values | None:
    if _is_of_the_study(state):
        return doubt_buttons.of_the_study(state, option, value)
    if option == "factors":  # they make it a precision study
        columns = list(value) if isinstance(value, list | tuple) else str(value).split(",")
        chosen = itertools.zip_longest((factor.name for factor in FACTORS), columns[: len(FACTORS)], fillvalue="")
        return {MODE.name: "precision", **dict(chosen)}
    return doubt_buttons.among([*TABLE.columns, *TABLE.reading, ROBUST, TITRES, ABSOLUTE, CV], state, option, value)


def _data(state: State) -> Hashable:
    return state.data() if _is_of_the_study(state) else TABLE.data(state, *TABLE.columns)


_VIEWS = {"control": _control, "profile": _profile, "precision": _precision, "classes": _classes}
_CONTROLS = [
    row(MODE, when(MODE, "classes", WHOSE)),
    when(
        MODE,
        "control profile precision",
        TABLE.boxes(),
        row(VALUE, when(MODE, "profile precision", MATERIAL), *(when(MODE, "precision", factor) for factor in FACTORS)),
        row(
            MEASURAND,
            UNIT,
            when(MODE, "control", THRESHOLD),
            when(MODE, "classes", CV),
            *(when(MODE, "precision", claim) for claim in CLAIMS),
        ),
        TABLE.more(),
        or_else=(WHOSE, "own"),
    ),
    when(
        MODE,
        "classes",
        row(LIMITS, BIAS, RESOLUTION, AGREEMENT),
        when(
            WHOSE, "study", hint("The imprecision is the side panel's, and so is the threshold if you type no limits.")
        ),
    ),
    row(
        when(MODE, "profile", FORM),
        when(MODE, "control", ROBUST),
        when(MODE, "control", TITRES),
        when(MODE, "control precision classes", ABSOLUTE),
    ),
]
TAB = Tab("Assay", _CONTROLS, lambda state: _VIEWS[state[MODE]](state), _mend, _data)
