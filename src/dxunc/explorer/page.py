"""The page's layout and words."""

from typing import Any

from shiny import ui

from dxunc import examples
from dxunc.explorer import settings
from dxunc.explorer.guard import TOO_LARGE, UPLOAD_BYTES
from dxunc.explorer.widgets import hint, number, row, select, slider, text
from dxunc.model.families import FAMILIES
from dxunc.model.measures import BUILT_IN
from dxunc.model.study import GROUPS
from dxunc.reporting.wording import DISCLAIMER, SYMBOLS

ACCURACY = {name: f"{measure.label} ({name})" for name, measure in BUILT_IN["accuracy"].items()}
POSTERIOR = {name: measure.label for name, measure in BUILT_IN["posterior"].items()}
AXES = {
    "u_m": "u_m (the assay)",
    "b0": "b0 (constant part of u_m)",
    "b1": "b1 (proportional part of u_m)",
    "n": "Total sample size",
    "prevalence": "Prevalence",
    **{
        f"{g}_{f}": f"{g.capitalize()} {words}"
        for g in GROUPS
        for f, words in (("mean", "mean"), ("sd", "SD"), ("n", "size"))
    },
}
_KINDS = {"uncertainty": "Uncertainty", "relative": "Relative uncertainty", "interval": "Interval"}
_SPANS = {"partial": "Partial", "full": "Full", "own": "From, to"}
_FORMS = {"quadrature": "√(b0² + b1² x²)", "linear": "b0 + b1 |x|"}


def _sidebar(start: settings.Start) -> Any:
    values, ranges = settings.values_of(start.study), settings.slider_ranges(start.study)

    def slide(name: str, label: str) -> Any:
        return slider(name, label, values[name], ranges[name])

    def choose(name: str, label: str, choices: Any) -> Any:
        return select(name, label, choices, values[name])

    def group(name: str) -> Any:
        sliders = (slide(f"{name}_{f}", words) for f, words in (("mean", "Mean"), ("sd", "SD"), ("n", "Size")))
        return ui.accordion_panel(
            f"{name.capitalize()} group", choose(f"{name}_family", "Family", FAMILIES.keys()), *sliders
        )

    named = {"ogtt": "Example: glucose tolerance", "fpg": "Example: fasting glucose", "own": "Your study"}
    is_example = start.example and values == settings.values_of(getattr(examples, start.example))
    return ui.sidebar(
        select("source", "Study", named, start.example if is_example else "own"),
        slide("threshold", "Threshold, or result x"),
        choose("direction", "Positive results are", {"higher": "at or above it", "lower": "at or below it"}),
        ui.accordion(
            *map(group, GROUPS),
            ui.accordion_panel(
                "Assay",
                hint("u_m, the SD of the measurement error, has a constant part and one in proportion to the result."),
                slide("b0", "Constant b0"),
                slide("b1", "Proportional b1"),
                number("n_qc", "Control results behind them (empty: exact)", values["n_qc"]),
                choose("form", "u_m is", _FORMS),
                choose(
                    "acts_on",
                    "It acts on",
                    {"parameters": "means and SDs (as published)", "value": "the measured value"},
                ),
            ),
            ui.accordion_panel(
                "Prevalence",
                choose(
                    "prevalence_source", "It comes from", {"sample": "the group sizes", "outside": "outside the study"}
                ),
                ui.panel_conditional(
                    "input.prevalence_source == 'outside'",
                    slide("prevalence", "Fraction"),
                    number("prevalence_n", "Size of its survey (optional)", values["prevalence_n"]),
                    number("prevalence_u", "Or its uncertainty (optional)", values["prevalence_u"]),
                ),
            ),
            ui.accordion_panel(
                "Method and digits",
                select(
                    "method",
                    "Method",
                    {"published": "Published", "calibrated": "Calibrated", "montecarlo": "Monte Carlo (slower)"},
                    start.method,
                ),
                slider("level", "Interval level", start.level, (0.5, 0.999, 0.001)),
                number(
                    "digits",
                    "Decimals (empty: match the uncertainty)",
                    3 if start.digits is None else start.digits,
                    step=1,
                ),
            ),
            ui.accordion_panel(
                "Names and files",
                text("measurand", "What is measured", values["measurand"]),
                text("unit", "Its unit", values["unit"]),
                ui.input_file("study_file", "Open a study file", accept=".toml"),
            ),
            open="Diseased group",
        ),
        ui.output_ui("study_message"),
        row(ui.download_button("save_study", "Study file"), ui.download_button("save_report", "Report")),
        hint(DISCLAIMER),
        width=290,
        gap="0.45rem",
        padding="0.8rem",
        open="always",
    )


def _span(tab: str) -> list[Any]:
    ends = row(number(f"{tab}_from", "From"), number(f"{tab}_to", "To"))
    return [select(f"{tab}_span", "Range", _SPANS), ui.panel_conditional(f"input.{tab}_span == 'own'", ends)]


def _footer(tab: str, *downloads: str) -> Any:
    words = {"png": "Plot (PNG)", "svg": "Plot (SVG)", "csv": "Table (CSV)"}
    buttons = (ui.download_button(f"{tab}_{kind}", words[kind]) for kind in downloads)
    command = ui.tags.details(ui.tags.summary("The command for this view"), ui.output_ui(f"{tab}_command"))
    return ui.div(row(*buttons), command, class_="footer")


def _verb_tab(tab: str, measures: dict[str, str], position: dict[str, str], *more: Any) -> list[Any]:
    return [
        row(
            ui.div(select(f"{tab}_measure", "Measure", measures, "PPV" if "PPV" in measures else None), class_="wide"),
            select(f"{tab}_vs", "Against", position | AXES),
            select(f"{tab}_kind", "Plot", _KINDS),
            *_span(tab),
        ),
        ui.div(
            ui.output_ui(f"{tab}_plot"),
            ui.div(
                ui.input_radio_buttons(f"{tab}_shape", "Table", _KINDS, inline=True),
                *more,
                ui.output_ui(f"{tab}_table"),
            ),
            class_="pair",
        ),
        _footer(tab, "png", "svg", "csv"),
        hint(SYMBOLS),
    ]


def _map_tab() -> list[Any]:
    axes = {"position": "Threshold or x", **AXES}
    fields = {
        "u_combined": "Combined u",
        "u_sampling": "Sampling u",
        "u_measurement": "Measurement u",
        "relative_combined": "Relative u",
        "width": "Interval width",
        "value": "Value",
    }
    return [
        row(
            ui.div(select("map_measure", "Measure", ACCURACY | POSTERIOR, "PPV"), class_="wide"),
            select("map_field", "Colour", fields),
            select("map_vs", "Across", axes),
            select("map_by", "Up", axes, "n"),
            *_span("map"),
        ),
        ui.output_ui("map_plot"),
        _footer("map", "png", "svg"),
        hint(SYMBOLS),
    ]


def _reader(tab: str) -> list[Any]:
    return [
        text(f"{tab}_sheet", "Sheet", placeholder="if several"),
        number(f"{tab}_section", "Section", step=1),
        select(f"{tab}_decimal", "Decimal mark", {"": "From the file", ".": "Point", ",": "Comma"}),
        text(f"{tab}_missing", "Missing code", placeholder="such as 0"),
        text(f"{tab}_where", "Filter", placeholder="age>=70"),
    ]


def _data_tab() -> list[Any]:
    transforms = {"none": "None", "log": "Log", "boxcox": "Box-Cox"}
    return [
        hint("CSV, workbook, Parquet, SPSS, Stata or SAS, with one row a subject. It stays on this machine."),
        row(ui.div(ui.input_file("data_file", "Data file", width="100%"), class_="wide"), *_reader("data")),
        row(
            select("data_value", "Results", []),
            select("data_label", "Labels", []),
            select("data_diseased", "Diseased label", []),
            select("data_family", "Family", {"auto": "Best by AIC", **{name: name for name in FAMILIES}}),
            select("data_transform", "Transform", transforms),
            ui.input_action_button("data_use", "Use this fit", class_="btn-primary"),
        ),
        ui.output_ui("data_result"),
    ]


def _assay_tab() -> list[Any]:
    modes = {"control": "One control: grey zone", "profile": "Several levels: precision profile"}
    return [
        ui.input_radio_buttons("assay_mode", "Control results of", modes, inline=True),
        row(
            ui.input_text_area(
                "assay_text", "Paste results, one a line (for a profile: level, then result)", rows=5, width="100%"
            ),
            ui.div(
                ui.input_file("assay_file", "Or upload a file, and leave the box empty", width="100%"),
                row(
                    select("assay_value", "Results", []),
                    ui.panel_conditional("input.assay_mode == 'profile'", select("assay_level", "Levels", [])),
                ),
            ),
        ),
        ui.tags.details(ui.tags.summary("How to read the file"), row(*_reader("assay"))),
        row(
            ui.panel_conditional(
                "input.assay_mode == 'control'",
                ui.input_checkbox("assay_robust", "Robust (median)"),
                ui.input_checkbox("assay_titres", "Titres (log2 scale)"),
            ),
            ui.input_action_button("assay_use", "Use this assay", class_="btn-primary"),
        ),
        ui.output_ui("assay_result"),
    ]


def _design_tab() -> list[Any]:
    questions = {
        "threshold": "Which threshold is best?",
        "size": "How large a sample is needed?",
        "assay": "How good must the assay be?",
        "ranges": "Which results leave a decision open?",
        "auc": "What is the area under the ROC curve?",
    }

    def when(names: str, *children: Any) -> Any:
        return ui.panel_conditional(f"{names.split()}.includes(input.design_question)", *children)

    targets = {"width": "Interval width", "u": "Combined uncertainty", "relative": "Relative uncertainty"}
    return [
        row(ui.div(select("design_question", "Question", questions), class_="wide")),
        when(
            "threshold",
            row(
                select("design_best", "Best by", ACCURACY | {"cost": "Expected cost"}, "J"),
                text("design_constraint", "Constraint (optional)", placeholder="such as Se>=0.95"),
                ui.panel_conditional(
                    "input.design_best == 'cost'",
                    number("design_cost", "False negatives cost this many false positives", 5),
                ),
            ),
        ),
        when(
            "size assay",
            row(
                select("design_measure", "Measure", ACCURACY | POSTERIOR),
                select("design_target", "Target", targets),
                number("design_size", "At most", 0.15),
                when(
                    "assay", select("design_parameter", "Largest", {name: AXES[name] for name in ("u_m", "b0", "b1")})
                ),
            ),
        ),
        when("ranges", row(number("design_probability", "Decision probability", 0.5))),
        ui.output_ui("design_result"),
        _footer("design", "csv"),
        hint(SYMBOLS),
    ]


def layout(start: settings.Start) -> Any:
    pairs = ui.input_checkbox("posterior_pairs", "All nine pairs of families", True)
    tabs = {
        "Accuracy": _verb_tab("accuracy", ACCURACY, {"threshold": "Threshold"}),
        "Posterior": _verb_tab("posterior", POSTERIOR, {"x": "Result x"}, pairs),
        "Map": _map_tab(),
        "Data": _data_tab(),
        "Assay": _assay_tab(),
        "Design": _design_tab(),
    }
    limit: dict[str, Any] = {"data-upload-bytes": str(UPLOAD_BYTES), "data-upload-message": TOO_LARGE}
    return ui.page_sidebar(
        _sidebar(start),
        ui.head_content(ui.tags.link(rel="stylesheet", href="explorer.css"), ui.tags.link(rel="icon", href="data:,")),
        ui.navset_underline(*(ui.nav_panel(name, *content) for name, content in tabs.items()), id="tab"),
        ui.tags.script(limit, src="explorer.js"),
        ui.busy_indicators.use(spinners=False, pulse=True, fade=False),
        title="dxunc: how uncertain is this test?",
        lang="en",
    )
