"""The tab Assay: imprecision from control results, and what an error does to patients' results.

Its table may be of another analyte than the study's, so it takes no name, unit or threshold from the side panel.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from htmltools import TagChild
from matplotlib.axes import Axes

from dxunc import lab, plot
from dxunc.explorer import commands, doubt_buttons, panel, panel_values
from dxunc.explorer.commands import per_cent
from dxunc.explorer.controls import Choice, Incomplete, Number, Offered, Switch, Text
from dxunc.explorer.state import State
from dxunc.explorer.table_input import TableInput
from dxunc.explorer.view import Plot, Tab, View
from dxunc.explorer.widgets import alert, hint, row, setter, when, wide
from dxunc.lab.result import Imprecision
from dxunc.model.assay import Assay
from dxunc.reading.cells import read_number
from dxunc.reading.reader import DataTable
from dxunc.text.table import Table

_MOST_LIMITS = 10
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
NAMES = Text("assay_measurand", "What is measured", placeholder="such as ferritin"), Text("assay_unit", "Its unit")
THRESHOLD = Number("assay_threshold", "Decision threshold")
FORM = Choice("assay_form", "The profile's form", "quadrature", choices=panel.FORM.choices)
ROBUST = Switch("assay_robust", "Robust (median)", option="robust")
TITRES = Switch("assay_titres", "Titres (log2 scale)", option="titres")
ABSOLUTE = Switch("assay_absolute", "A constant SD, not a constant CV", option="absolute")
CLAIMS = [
    Number(f"assay_{name}", label, above=0, per_cent=True, placeholder="optional", option=name)
    for name, label in (
        ("claimed_repeatability", "Claimed repeatability CV, %"),
        ("claimed_total", "Claimed total CV, %"),
    )
]
WHOSE = Choice("assay_whose", "Patients", "study", choices={"study": "those of the study", "own": "from a table"})
LIMITS = Text("assay_limits", "Decision limits", placeholder="such as 100; 126", option="limits", of_an_analyte=True)
BIAS = Number("assay_bias", "Bias, %", above=-100, per_cent=True, placeholder="none", option="bias", of_an_analyte=True)
RESOLUTION = Number("assay_resolution", "Reported in steps of", above=0, option="resolution", of_an_analyte=True)
AGREEMENT = Number("assay_agreement", "Wanted agreement, %", 95, above=0, below=100, per_cent=True, option="agreement")
CV = Number("assay_cv", "Its imprecision, CV %", least=0, per_cent=True)

TABLE = TableInput("assay", "124\n126\n128")
VALUE = TABLE.column("value", "Results", described_by=(*NAMES, THRESHOLD, *CLAIMS, LIMITS, BIAS, RESOLUTION, CV))
MATERIAL = TABLE.column("level", "Material or level", "levels", "only one")
FACTORS = [
    TABLE.column("factor_1", "Grouped by", "factors", "nothing, or the day"),
    TABLE.column("factor_2", "Within that", "factors", "nothing, or the run"),
    TABLE.column("factor_3", "Within that again", "factors", "nothing"),
]


def _read(state: State, *columns: Offered) -> DataTable:
    return TABLE.read(state, TABLE.chosen(state, *columns))


def _names(state: State) -> dict[str, Any]:
    return {"measurand": state[NAMES[0]] or None, "unit": state[NAMES[1]] or None}


def _offer(state: State, found: Imprecision) -> TagChild:
    """A button that gives the study this imprecision, and leaves its calibration's uncertainty as it is."""
    if "measured" not in state.traits():
        return None
    values = panel_values.assay_values(found.two_errors())
    del values[panel.U_CAL.name], values[panel.U_CAL_ABSOLUTE.name]
    whose = state[panel.MEASURAND] or "the study"
    if all(state.values[name] == value for name, value in values.items()):
        return alert("success", f"This is in use as the imprecision of {whose}.")
    return row(setter(f"Use as the imprecision of {whose}", values, "assay_use"))


def _command(state: State, method: str, flags: commands.Flags) -> str:
    own = {**TABLE.flags(state), "value": state[VALUE], **flags, **_names(state), "digits": state.digits()}
    return commands.line(f"lab {method}", own)


def _imprecision(state: State, found: Imprecision, draw: Callable[..., Axes] | None, command: str) -> View:
    found = found.named(**_names(state))
    plots = [] if draw is None else [Plot(partial(draw, found, unit=found.unit), _SIZE)]
    reported = found if isinstance(found, lab.Precision | lab.PrecisionLevels) else None
    table = partial(found.table, state.digits())
    return View(plots, [table], [command], _offer(state, found), reported=reported, of_the_study=False)


def _control(state: State) -> View:
    data, absolute = _read(state, VALUE), state[ABSOLUTE]
    options: dict[str, Any] = {"threshold": state.need(THRESHOLD), "robust": state[ROBUST], "titres": state[TITRES]}
    found = lab.control_sample(state[VALUE], relative=not absolute, data=data, **options)
    return _imprecision(state, found, None, _command(state, "control", options | {"absolute": absolute}))


def _profile(state: State) -> View:
    data = _read(state, VALUE, MATERIAL)
    found = lab.precision_profile(state[VALUE], state[MATERIAL], form=state[FORM], data=data)
    command = _command(state, "profile", {"levels": state[MATERIAL], "form": state[FORM], "plot": "profile.png"})
    return _imprecision(state, found, plot.precision_profile, command)


def _precision(state: State) -> View:
    factors = [own for own in FACTORS if state[own]]
    data = _read(state, VALUE, *factors, *[MATERIAL] * bool(state[MATERIAL]))
    names, absolute = [state[own] for own in factors], state[ABSOLUTE]
    options: dict[str, Any] = {"level": state.need(panel.LEVEL), "levels": state[MATERIAL] or None}
    claims = {str(own.option): cv for own in CLAIMS if (cv := state[own]) is not None}
    flags = {"factors": names, "absolute": absolute, **options, **{name: per_cent(cv) for name, cv in claims.items()}}
    options |= {name: lab.Amount(cv, True) for name, cv in claims.items()}
    found = lab.nested_precision(state[VALUE], *names, relative=not absolute, data=data, **options)
    return _imprecision(
        state, found, plot.nested_precision, _command(state, "precision", flags | {"plot": "precision.png"})
    )


def _limits(state: State) -> list[float]:
    texts = LIMITS.items(state[LIMITS].replace(", ", ";"))
    limits = [limit for text in texts if (limit := read_number(text)) is not None]
    if len(limits) < len(texts) or len(limits) > _MOST_LIMITS:
        raise ValueError(f"{LIMITS} takes up to {_MOST_LIMITS} numbers separated by semicolons, such as 100; 126.")
    if not limits and state[WHOSE] == "own":
        raise Incomplete(f"Type the {LIMITS}.")
    return limits or [*state.position("accuracy").values()]


def _classes(state: State) -> View:
    limits, bias, resolution, digits = _limits(state), state[BIAS], state[RESOLUTION], state.digits()
    wanted, relative, of_the_study = state.need(AGREEMENT), not state[ABSOLUTE], state[WHOSE] == "study"
    options: dict[str, Any] = {"bias": None if bias is None else lab.Amount(bias, True), "resolution": resolution}
    flags: dict[str, object] = {"limits": commands.joined(limits), "bias": None if bias is None else per_cent(bias)}
    flags |= {"resolution": resolution, "agreement": per_cent(wanted), "absolute": not relative, "plot": "classes.png"}
    if of_the_study:
        found = lab.misclassification(state.study(), limits, **options)
        found = found.named(state[panel.MEASURAND], state[panel.UNIT])
        command = state.command("lab misclassification", flags | {"digits": digits})
    else:
        data, assay = _read(state, VALUE), Assay(b1=state.need(CV), acts_on="each")
        found = lab.misclassification(state[VALUE], limits, assay, data=data, **options).named(**_names(state))
        command = _command(state, "misclassification", {**flags, **commands.assay_flags(assay)})
    drawn = partial(plot.misclassification, found, wanted, relative=relative, unit=found.unit)
    made: list[Callable[[], Table]] = [partial(found.table, digits)]
    made.append(lambda: found.permissible(wanted, relative=relative).table(digits))
    return View([Plot(drawn, _SIZE)], made, [command], of_the_study=of_the_study)


def _mend(state: State, option: str, value: str | float) -> doubt_buttons.Values | None:
    if (state[MODE], state[WHOSE]) == ("classes", "study"):
        return doubt_buttons.of_the_study(state, option, value)
    return TABLE.mend(state, option, value)


_VIEWS = {"control": _control, "profile": _profile, "precision": _precision, "classes": _classes}
_CONTROLS = [
    row(wide(MODE), when(MODE, "classes", WHOSE)),
    when(
        MODE,
        "control profile precision",
        TABLE.boxes(),
        row(VALUE, when(MODE, "profile precision", MATERIAL), *(when(MODE, "precision", own) for own in FACTORS)),
        row(
            *NAMES,
            when(MODE, "control", THRESHOLD),
            when(MODE, "classes", CV),
            *(when(MODE, "precision", own) for own in CLAIMS),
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
TAB = Tab("Assay", _CONTROLS, lambda state: _VIEWS[state[MODE]](state), _mend)
