"""The records of the laboratory's questions. Most read their data in a way of their own, and have only a `Record`."""

from dxunc.catalogue.record import Given, Option, OptionKind, QuestionRecord, Record

METHODS = QuestionRecord(
    "lab methods",
    "May the new lot or analyser be used?",
    "a new lot or analyser against the old one, and what it does to a study's patients (CLSI EP09)",
    "lab.method_comparison",
    (
        Option("at", OptionKind.RESULTS, "Decision limits", "the decision limits (default: the study's threshold)"),
        Option("allowable", OptionKind.AMOUNT, "Allowable bias", "the allowable bias, with its kind: 3% or 0.5abs"),
        Option(
            "subgroups",
            OptionKind.COLUMN,
            "Change of lot",
            "successive changes: give each, and the drift they add up to",
        ),
        Option(
            "method",
            OptionKind.CHOICE,
            "Regression",
            default="passing-bablok",
            choices={"passing-bablok": "Passing-Bablok", "deming": "Deming", "weighted-deming": "Weighted Deming"},
            advanced=True,
        ),
        Option(
            "error_ratio",
            OptionKind.NUMBER,
            "Ratio of the errors' variances",
            "for Deming's methods, the variance of the old results' error over that of the new",
            default=1,
            advanced=True,
        ),
    ),
    (
        "--data pairs.csv --first old --second new --at 126 --allowable 3% --report lot.html",
        "--data pairs.csv --first old --second new --study study.toml --measure Se,Sp,PPV --prior 10%",
        "--data lots.csv --first old --second new --subgroups period --at 15,30 --plot drift.png",
    ),
    given=Given.PAIRS,
    own_plot="method_comparison",
    report="of_method_comparison:content",
)

QUESTIONS = (METHODS,)

RECORDS = (
    Record("lab drift", report="of_method_comparison:content"),
    Record("design impact", own_plot="impact", report="of_method_comparison:of_impact"),
    Record("lab precision", own_plot="nested_precision", report="of_precision:content"),
    Record("lab profile", own_plot="precision_profile"),
    Record("lab topdown", report="of_budget:of_top_down"),
    Record("lab misclassification", own_plot="misclassification"),
    Record("lab specification", report="of_budget:of_specification"),
)
