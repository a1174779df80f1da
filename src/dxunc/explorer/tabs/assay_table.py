"""What the questions of the Assay tab share: the list that chooses one, and the tab's own table with its names.

That table may be of another analyte than the study's, so it takes no name, unit or threshold from the side panel.
"""

from typing import Any

from dxunc.catalogue.flags import Flags
from dxunc.explorer import commands, panel
from dxunc.explorer.controls import Offered, Select, Switch, Text
from dxunc.explorer.form import Form
from dxunc.explorer.scopes import Owner, belong
from dxunc.explorer.state import State
from dxunc.explorer.table_input import TableInput
from dxunc.lab.result import LabResult
from dxunc.reading.labels import fold
from dxunc.reading.reader import DataTable

PLOT_SIZE = (5.8, 3.8)

MODE = Select(
    "assay_mode",
    "Question",
    "control",
    choices={
        "control": "One control: how wide is the grey zone?",
        "profile": "Several levels: what is the precision profile?",
        "precision": "A precision study by day and run (EP05, EP15)",
        "classes": "How many patients does the error misclassify?",
        "lots": "May a new lot or analyser be used?",
    },
)
TABLE = TableInput("assay", "124\n126\n128")
VALUE = TABLE.column("value", "Results")
FIRST = TABLE.column("first", "Old results")
SECOND = TABLE.column("second", "New results")
MEASURAND = Text("assay_measurand", "What is measured", placeholder="such as ferritin")
UNIT = Text("assay_unit", "Its unit")
ABSOLUTE = Switch("assay_absolute", "A constant SD, not a constant CV", option="absolute relative")


def analyte(form: Form) -> Owner:
    """The results that the question is about, as that to which a name, a limit or a claim belongs."""
    return TABLE.owner(form, FIRST if form.texts(MODE) == ("lots",) else VALUE)


belong(MEASURAND, UNIT, to=analyte)


def unit(form: Form) -> str:
    return form[UNIT] or panel.UNNAMED_UNIT


def names(form: Form) -> dict[str, Any]:
    return {"measurand": form[MEASURAND] or None, "unit": form[UNIT] or None}


def read(form: Form, *columns: Offered) -> DataTable:
    return TABLE.read(form, TABLE.chosen(form, *columns))


def command(state: State, method: str, flags: Flags) -> commands.Command:
    return commands.command(f"lab {method}", {**TABLE.flags(state), **flags, **names(state), "digits": state.digits()})


def mismatch(state: State, result: LabResult, has_unit: bool) -> str:
    """Why a result may not be applied to the study, if it may not: it is of another analyte, or in another unit."""
    here = fold(result.measurand or "")
    there = fold(state[panel.MEASURAND])
    if here not in there and there not in here:
        return (
            f"These results are of {result.measurand}, and the study is of {state[panel.MEASURAND]}. If that is one "
            f"test, give both the same name under {MEASURAND}, here and in the side panel."
        )
    if has_unit and not (result.unit and state[panel.UNIT]):
        return f"It holds only in its own unit. Give {UNIT} both here and under “Names” in the side panel."
    if has_unit and fold(result.unit or "") != fold(state[panel.UNIT]):
        return f"These results are in {result.unit}, and the study's are in {state[panel.UNIT]}. Convert them."
    return ""
