"""The tab Assay: its imprecision from control results, and what its error does to patients' results."""

from collections.abc import Callable
from functools import partial
from typing import Any

from htmltools import TagChild

from dxunc import lab, plot
from dxunc.explorer import commands, panel, remedies, settings
from dxunc.explorer.controls import Choice, Incomplete, Number, Offered, Switch, Text
from dxunc.explorer.intake import Intake
from dxunc.explorer.state import State
from dxunc.explorer.view import Plot, Tab, View
from dxunc.explorer.widgets import alert, hint, row, setter, when, wide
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
TABLE = Intake("assay", "124\n126\n128")
VALUE = TABLE.column("value", "Results")
MATERIAL = TABLE.column("level", "Material or level", "levels", "only one")
FACTORS = [
    TABLE.column("factor_1", "Grouped by", "factors", "such as the day"),
    TABLE.column("factor_2", "Within that", "factors", "such as the run"),
    TABLE.column("factor_3", "Within that again", "factors", "nothing"),
]
ROBUST = Switch("assay_robust", "Robust (median)", option="robust")
TITRES = Switch("assay_titres", "Titres (log2 scale)", option="titres")
ABSOLUTE = Switch("assay_absolute", "A constant SD, not a constant CV", option="absolute")
CLAIMS = [
    Number(f"assay_{name}", label, above=0, placeholder="optional", option=name)
    for name, label in (
        ("claimed_repeatability", "Claimed repeatability CV, %"),
        ("claimed_total", "Claimed total CV, %"),
    )
]
WHOSE = Choice("assay_whose", "Patients", "study", choices={"study": "those of the study", "own": "from a table"})
LIMITS = Text("assay_limits", "Decision limits", placeholder="the threshold, or 100; 126", option="limits")
BIAS = Number("assay_bias", "Bias, %", above=-100, placeholder="none", option="bias")
RESOLUTION = Number("assay_resolution", "Reported in steps of", above=0, placeholder="such as 0.1", option="resolution")
AGREEMENT = Number("assay_agreement", "Wanted agreement, %", 95, above=0, below=100, option="agreement")


def _read(state: State, *columns: Offered) -> DataTable:
    return TABLE.read(state, TABLE.chosen(state, *columns))


def _offer(state: State, assay: Assay) -> TagChild:
    values = settings.assay_values(assay)
    if all(state.values[name] == value for name, value in values.items()):
        return alert("success", "This assay is in use.")
    return row(setter("Use this assay", values, "assay_use"))


def _command(state: State, method: str, flags: commands.Flags) -> str:
    own = {**TABLE.flags(state), "value": state[VALUE], **flags, "digits": state.digits()}
    return commands.line(f"lab {method}", own)


def _control(state: State) -> View:
    data, absolute = _read(state, VALUE), state[ABSOLUTE]
    if state[panel.THRESHOLD] is None:
        raise Incomplete(f"The grey zone lies around a threshold. Type one under {panel.THRESHOLD} in the side panel.")
    options: dict[str, Any] = {"threshold": state[panel.THRESHOLD], "robust": state[ROBUST], "titres": state[TITRES]}
    found = lab.control_sample(state[VALUE], relative=not absolute, data=data, **options)
    command = _command(state, "control", options | {"absolute": absolute})
    return View([], [partial(found.table, state.digits())], [command], _offer(state, found.assay))


def _profile(state: State) -> View:
    data, form = _read(state, VALUE, MATERIAL), state[panel.FORM]
    found = lab.precision_profile(state[VALUE], state[MATERIAL], form=form, data=data)
    drawn = Plot(partial(plot.precision_profile, found, unit=state[panel.UNIT]), _SIZE)
    command = _command(state, "profile", {"levels": state[MATERIAL], "form": form, "plot": "profile.png"})
    return View([drawn], [partial(found.table, state.digits())], [command], _offer(state, found.assay))


def _precision(state: State) -> View:
    factors = [FACTORS[0], *(own for own in FACTORS[1:] if state[own])]
    data = _read(state, VALUE, *factors, *[MATERIAL] * bool(state[MATERIAL]))
    names, absolute = [state[own] for own in factors], state[ABSOLUTE]
    options: dict[str, Any] = {"level": state.need(panel.LEVEL)}
    options |= {"levels": state[MATERIAL], "form": state[panel.FORM]} if state[MATERIAL] else {}
    claims = {str(own.option): cv for own in CLAIMS if (cv := state[own]) is not None}
    flags = {"factors": names, "absolute": absolute, **options, **{name: f"{cv}%" for name, cv in claims.items()}}
    options |= {name: lab.percent(cv) for name, cv in claims.items()}
    found = lab.nested_precision(state[VALUE], *names, relative=not absolute, data=data, **options)
    drawn = Plot(partial(plot.nested_precision, found, unit=state[panel.UNIT]), _SIZE)
    command = _command(state, "precision", flags | {"plot": "precision.png"})
    return View([drawn], [partial(found.table, state.digits())], [command], _offer(state, found.assay), reported=found)


def _limits(state: State) -> list[float]:
    texts = LIMITS.items(state[LIMITS].replace(", ", ";"))
    limits = [limit for text in texts if (limit := read_number(text)) is not None]
    if len(limits) < len(texts) or len(limits) > _MOST_LIMITS:
        raise ValueError(f"{LIMITS} takes up to {_MOST_LIMITS} numbers parted by semicolons, such as 100; 126.")
    return limits or [state.need(panel.THRESHOLD)]


def _classes(state: State) -> View:
    limits, bias, resolution, digits = _limits(state), state[BIAS], state[RESOLUTION], state.digits()
    wanted, relative = state.need(AGREEMENT), not state[ABSOLUTE]
    options: dict[str, Any] = {"bias": None if bias is None else lab.Amount(bias / 100, True), "resolution": resolution}
    flags = {"limits": commands.joined(limits), "bias": None if bias is None else f"{bias}%", "resolution": resolution}
    flags |= {"agreement": f"{wanted}%", "absolute": not relative, "plot": "classes.png"}
    if state[WHOSE] == "study":
        found = lab.misclassification(state.study(), limits, **options)
        command = state.command("lab misclassification", flags | {"digits": digits})
    else:
        assay, direction, data = settings.assay_of(state), state[panel.DIRECTION], _read(state, VALUE)
        found = lab.misclassification(state[VALUE], limits, assay, direction=direction, data=data, **options)
        command = _command(state, "misclassification", {**flags, "direction": direction, **commands.assay_flags(assay)})
    drawn = partial(plot.misclassification, found, wanted / 100, relative=relative, unit=state[panel.UNIT])
    made: list[Callable[[], Table]] = [partial(found.table, digits)]
    made.append(lambda: found.permissible(wanted / 100, relative=relative).table(digits))
    return View([Plot(drawn, _SIZE)], made, [command])


def _mend(state: State, option: str, value: str | float) -> remedies.Values | None:
    if option == "missing" and (state[MODE], state[WHOSE]) != ("classes", "study"):
        return remedies.one_more(state, TABLE.missing, value)
    return remedies.of_the_study(state, option, value) if state[MODE] == "classes" else None


_VIEWS = {"control": _control, "profile": _profile, "precision": _precision, "classes": _classes}
_CONTROLS = [
    row(wide(MODE), when(MODE, "classes", WHOSE)),
    when(
        MODE,
        "control profile precision",
        TABLE.boxes(),
        row(VALUE, when(MODE, "profile precision", MATERIAL), *(when(MODE, "precision", own) for own in FACTORS)),
        TABLE.more(),
        or_else=(WHOSE, "own"),
    ),
    when(MODE, "precision", row(*CLAIMS)),
    when(
        MODE,
        "classes",
        row(LIMITS, BIAS, RESOLUTION, AGREEMENT),
        hint("The imprecision is that of the assay in the side panel."),
    ),
    row(
        when(MODE, "control", ROBUST), when(MODE, "control", TITRES), when(MODE, "control precision classes", ABSOLUTE)
    ),
]
TAB = Tab("Assay", _CONTROLS, lambda state: _VIEWS[state[MODE]](state), _mend)
