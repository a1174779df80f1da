"""The side panel: its controls, and their layout."""

from typing import NamedTuple

from htmltools import TagChild
from shiny import ui

from dxunc.explorer.controls import Choice, Number, Slider, Text
from dxunc.explorer.widgets import hint, needs, row, when
from dxunc.model.assay import U_REMEDY
from dxunc.model.families import FAMILIES
from dxunc.model.study import GROUPS
from dxunc.reporting.wording import DISCLAIMER

_FRACTION = "Give a fraction, such as 0.05 for 5 %."
STUDY_FILE = "study_file"

SOURCE = Choice(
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
FAMILY = Choice(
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
)
THRESHOLD = Slider("threshold", "Threshold", option="threshold at")
RESULT = Slider("x", "A patient's result", option="x")
DIRECTION = Choice(
    "direction",
    "Positive results are",
    "higher",
    choices={"higher": "at or above the threshold", "lower": "at or below the threshold"},
    option="direction",
)
CELLS = {
    name: Number(name, label, least=0, below=1e12, whole=True, remedy="Give a number of persons.")
    for name, label in (
        ("tp", "True positives"),
        ("fp", "False positives"),
        ("fn", "False negatives"),
        ("tn", "True negatives"),
    )
}


class Group(NamedTuple):
    family: Choice
    mean: Slider
    sd: Slider
    n: Slider


GROUP = {
    name: Group(
        Choice(f"{name}_family", "Family", "normal", choices={family: family for family in FAMILIES}),
        Slider(f"{name}_mean", "Mean", owner=f"the {name} group"),
        Slider(f"{name}_sd", "SD", above=0, owner=f"the {name} group"),
        Slider(f"{name}_n", "Size", least=2, owner=f"the {name} group"),
    )
    for name in GROUPS
}
B0 = Slider("b0", "Constant SD, b0", least=0, remedy=U_REMEDY, option="b0 u_m assay")
B1 = Slider("b1", "CV as a fraction, b1", least=0, remedy=U_REMEDY, option="b1 cv")
N_QC = Number("n_qc", "Control results behind them", least=2, placeholder="known exactly", option="n_qc")
FORM = Choice(
    "form",
    "The two parts combine as",
    "quadrature",
    choices={"quadrature": "√(b0² + b1² x²)", "linear": "b0 + b1 |x|"},
    option="form",
)
ACTS_ON = Choice(
    "acts_on",
    "The error acts on",
    "parameters",
    choices={"parameters": "means and SDs (as published)", "value": "the measured value"},
    option="acts_on",
)
PREVALENCE_SOURCE = Choice(
    "prevalence_source",
    "Prevalence comes from",
    "sample",
    choices={"sample": "the group sizes", "outside": "outside the study"},
    option="prevalence",
)
PREVALENCE = Slider("prevalence", "Prevalence", above=0, below=1, remedy=_FRACTION)
PREVALENCE_N = Number("prevalence_n", "Size of its survey", least=2, placeholder="optional", option="prevalence_n")
PREVALENCE_U = Number("prevalence_u", "Or its uncertainty", least=0, placeholder="optional", option="prevalence_u")
METHOD = Choice(
    "method",
    "Method",
    "calibrated",
    choices={"calibrated": "calibrated", "published": "as published", "montecarlo": "Monte Carlo (slower)"},
    needs={"published": "family"},
    option="method",
)
LEVEL = Slider("level", "Interval level", 0.95, least=0.01, below=1, remedy="Give 0.95 for 95 %.", option="level")
DIGITS = Number("digits", "Decimals", least=0, below=16, whole=True, placeholder="to match the uncertainty")
MEASURAND = Text("measurand", "What is measured", option="measurand")
UNIT = Text("unit", "Its unit", option="unit")

ASSAY = (B0, B1, N_QC, FORM, ACTS_ON)
OUTSIDE = (PREVALENCE_SOURCE, PREVALENCE, PREVALENCE_N, PREVALENCE_U)
OF_A_STUDY = (
    *(FAMILY, THRESHOLD, RESULT, DIRECTION, MEASURAND, UNIT, *ASSAY, *OUTSIDE),
    *(control for group in GROUP.values() for control in group),
)
"""The controls whose values belong to one study, and change with it."""


def _section(title: str, *children: TagChild, trait: str | None = None, is_open: bool = False) -> TagChild:
    return ui.tags.details({"data-needs": trait}, ui.tags.summary(title), *children, open=is_open, class_="section")


def layout() -> ui.Sidebar:
    cells = list(CELLS.values())
    return ui.sidebar(
        SOURCE,
        when(SOURCE, "own", ui.input_file(STUDY_FILE, "Open a study file", accept=".toml")),
        when(SOURCE, "counts", row(*cells[:2]), row(*cells[2:])),
        needs("data", FAMILY),
        needs("measured", THRESHOLD, RESULT, DIRECTION),
        ui.div(
            _section("Diseased group", *GROUP["diseased"], trait="summaries", is_open=True),
            _section("Nondiseased group", *GROUP["nondiseased"], trait="summaries"),
            _section(
                "Assay",
                hint("The SD of the measurement error, u_m, has a constant part and one in proportion to the result."),
                *ASSAY[:-1],
                needs("family", ACTS_ON),
                trait="measured",
            ),
            _section("Prevalence", PREVALENCE_SOURCE, when(PREVALENCE_SOURCE, "outside", *OUTSIDE[1:])),
            _section("Method and digits", METHOD, LEVEL, DIGITS),
            _section("Names", MEASURAND, needs("measured", UNIT)),
        ),
        hint(DISCLAIMER),
        width=300,
        gap="0.3rem",
        padding="0.8rem",
        open="always",
    )
