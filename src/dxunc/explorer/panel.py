"""The side panel: its controls, and their layout."""

from itertools import chain
from typing import NamedTuple

from htmltools import TagChild
from shiny import ui

from dxunc.explorer.boxes import Number, Slider
from dxunc.explorer.controls import CONTROLS, Control, RuleBox, Select, Text
from dxunc.explorer.form import Form
from dxunc.explorer.typed_numbers import FRACTION
from dxunc.explorer.widgets import download, folded, hint, needs, row, upload, when
from dxunc.model.assay import U_REMEDY
from dxunc.model.direction import POSITIVE
from dxunc.model.families import FAMILIES
from dxunc.model.study import GROUPS
from dxunc.reporting.wording import DISCLAIMER

STUDY_FILE = "study_file"

MEASURAND = Text("measurand", "What is measured", option="measurand")
UNIT = Text("unit", "Its unit", option="unit", only_for="measured")
UNNAMED_UNIT = "as results"


def results_unit(form: Form) -> str:
    """The unit of the boxes that are on the scale of the study's results."""
    return form[UNIT] or UNNAMED_UNIT


SOURCE = Select(
    "source",
    "Study",
    "fpg",
    choices={
        "data": "My data",
        "counts": "My 2 × 2 table",
        "summaries": "Published means and SDs",
        "own": "A saved study",
        "fpg": "Example: fasting glucose",
        "ogtt": "Example: glucose tolerance",
    },
    option="data counts",
)
FAMILY = Select(
    "data_family",
    "Family",
    "empirical",
    choices={
        "empirical": "empirical (as counted)",
        "auto": "best by AIC",
        **{name: name for name in FAMILIES},
        "log": "normal after a logarithm",
        "boxcox": "normal after Box-Cox",
    },
    needs={"log": "rows", "boxcox": "rows"},
    option="family transform",
    only_for="data",
)
THRESHOLD_FROM = Select(
    "threshold_from",
    "The threshold is",
    "typed",
    choices={"typed": "stated in advance", "best": "chosen from the data"},
    option="threshold_from",
    only_for="measured",
)
RULE = RuleBox("threshold_rule", "By the rule", "best")
THRESHOLD = Slider("threshold", "Threshold", unit=results_unit, option="threshold at")
RESULT = Slider("x", "A patient's result", unit=results_unit, placeholder="threshold", option="x", only_for="measured")
DIRECTION = Select(
    "direction",
    "Positive results are",
    "higher",
    choices={direction: f"{words} the threshold" for direction, words in POSITIVE.items()},
    option="direction",
)


def named_direction(choice: str) -> str | None:
    """A list's direction, as the library takes it. The first is where every list starts, so it is not a named one."""
    return None if choice == DIRECTION.default else choice


CELLS = {
    name: Number(name, label, least=0, below=1e12, whole=True, unit="persons", remedy="Give a number of persons.")
    for name, label in (
        ("tp", "True positives"),
        ("fp", "False positives"),
        ("fn", "False negatives"),
        ("tn", "True negatives"),
    )
}


class GroupBoxes(NamedTuple):
    family: Select
    mean: Slider
    sd: Slider
    n: Slider


GROUP = {
    name: GroupBoxes(
        Select(f"{name}_family", "Family", "normal", choices={family: family for family in FAMILIES}),
        Slider(f"{name}_mean", "Mean", unit=results_unit, owner=f"the {name} group"),
        Slider(f"{name}_sd", "SD", above=0, unit=results_unit, owner=f"the {name} group"),
        Slider(f"{name}_n", "Size", least=2, whole=True, unit="persons", owner=f"the {name} group"),
    )
    for name in GROUPS
}
CV = Slider("cv", "Imprecision, CV", least=0, per_cent=True, remedy=U_REMEDY, option="b1 cv assay imprecision")
U_CAL = Slider("u_cal_percent", "Calibration's u", least=0, unit="%", remedy=U_REMEDY, option="u_cal_percent u_cal")
B0 = Slider("b0", "Imprecision, SD", least=0, unit=results_unit, remedy=U_REMEDY, option="b0 u_m")
U_CAL_ABSOLUTE = Number(
    "u_cal_absolute", "Calibration's u, absolute", least=0, unit=results_unit, remedy=U_REMEDY, option="u_cal_absolute"
)
N_QC = Number(
    "n_qc",
    "Controls behind the imprecision",
    least=2,
    whole=True,
    unit="results",
    placeholder="known exactly",
    option="n_qc",
)
FORM = Select(
    "form",
    "The SD and the CV combine as",
    "quadrature",
    choices={"quadrature": "√(SD² + (CV x)²)", "linear": "SD + CV |x|"},
    option="form",
)
ACTS_ON = Select(
    "acts_on",
    "The imprecision is read as",
    "",
    choices={
        "": "the method implies",
        "each": "each result's own error",
        "value": "one error of all results",
        "parameters": "an error of means and SDs",
    },
    option="acts_on",
)
PRIOR = Slider("prior", "Prior", above=0, below=100, per_cent=True, placeholder="as sampled", option="prior prevalence")
PRIOR_N = Number(
    "prior_n",
    "Size of the survey behind it",
    least=2,
    whole=True,
    unit="persons",
    placeholder="known exactly",
    option="prevalence_n",
)
PRIOR_U = Number("prior_u", "Or its uncertainty, in percentage points", least=0, per_cent=True, option="prevalence_u")
METHOD = Select(
    "method",
    "Method",
    "calibrated",
    choices={
        "calibrated": "score or transformed-scale",
        "published": "as published",
        "montecarlo": "Monte Carlo (slower)",
    },
    needs={"published": "family"},
    option="method",
)
LEVEL = Slider("level", "Interval level", 0.95, least=0.01, below=1, unit=FRACTION, option="level")
DIGITS = Number(
    "digits", "Decimals", least=0, below=16, whole=True, unit="places", placeholder="to suit u", option="digits"
)

OF_A_STUDY = (FAMILY, THRESHOLD_FROM, RULE, DIRECTION, PRIOR, PRIOR_N, PRIOR_U, *chain(*GROUP.values()))
"""With those of its analyte, the controls whose values belong to one study and change with it."""


def of_an_analyte() -> list[Control[object]]:
    """The controls that name an analyte, or hold numbers that mean nothing for another."""
    here = (THRESHOLD, RESULT, MEASURAND, UNIT, CV, U_CAL, B0, U_CAL_ABSOLUTE, N_QC, FORM, ACTS_ON)
    return [*here, *(control for control in CONTROLS.values() if control.of_an_analyte)]


_READINGS = "The published method takes it as an error of means and SDs, and the others as each result's own."


def _section(title: str, *children: TagChild, trait: str | None = None, kind: str = "") -> TagChild:
    attributes = {"data-needs": trait, "class": f"section {kind}"}
    return ui.tags.details(dict(attributes), ui.tags.summary(title), *children, open=kind == "leading")


def layout() -> ui.Sidebar:
    cells = list(CELLS.values())
    return ui.sidebar(
        SOURCE,
        when(SOURCE, "own", upload(STUDY_FILE, "Open a study file", accept=".toml")),
        when(SOURCE, "counts", row(*cells[:2]), row(*cells[2:])),
        FAMILY,
        needs(
            "measured",
            THRESHOLD_FROM,
            when(THRESHOLD_FROM, "typed", THRESHOLD),
            when(THRESHOLD_FROM, "best", RULE, hint("Such as best (Youden's index), best F1 or Se>=90%.")),
            DIRECTION,
            RESULT,
        ),
        ui.div(
            *(_section(f"{name.capitalize()} group", *boxes, trait="summaries") for name, boxes in GROUP.items()),
            _section(
                "The assay's two errors",
                CV,
                needs("each", hint("Each result's own error, from controls.")),
                needs("shared", hint("Read as one error that all results share.")),
                U_CAL,
                hint("A standard uncertainty, shared by all."),
                folded("More about the assay", B0, FORM, U_CAL_ABSOLUTE, N_QC),
                folded("The published reading", hint(_READINGS), ACTS_ON),
                trait="measured",
                kind="leading",
            ),
            _section("Prior: the prevalence in use", PRIOR, PRIOR_N, PRIOR_U, kind="optional"),
            _section("Method and digits", METHOD, LEVEL, DIGITS),
            _section("Names", MEASURAND, UNIT),
        ),
        row(download("save_study", "Save the study")),
        hint(DISCLAIMER),
        width=320,
        gap="0.3rem",
        padding="0.8rem",
        open="always",
    )
