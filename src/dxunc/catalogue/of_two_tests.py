"""The records of the questions about two tests or more."""

from dxunc.catalogue.of_accuracy import MEASURES, measures
from dxunc.catalogue.record import Given, Option, OptionKind, QuestionRecord

COMPARE = QuestionRecord(
    "compare",
    "Which of two tests is better?",
    "which of two tests is better, in the same patients or in different ones",
    "compare",
    (measures(("AUC", "AP", *MEASURES), None),),
    (
        "--data study.csv --values ca199,ca125 --label status --diseased 1 --threshold 37,35 --u-cal 2%",
        "--data sera.csv --values psa,ca125 --label status --diseased 1 --cluster id",
        "--data study.csv --value ca199 --by site --label status --diseased 1 --threshold 37",
        "men.toml women.toml --threshold 126 --forest differences.png",
        "--counts tp=56,fn=14,fp=9,tn=51 --counts tp=48,fn=32,fp=12,tn=48 --prior 10%",
    ),
    given=Given.TWO_TESTS,
    plot="rocs",
    report="of_comparison:content",
    needs_results=False,
)

COMBINE = QuestionRecord(
    "combine",
    "How accurate are two tests together?",
    "the accuracy of two tests that were made on the same patients, read together",
    "combine",
    (
        Option(
            "rule",
            OptionKind.CHOICE,
            "Positive if",
            "which tests must be positive. Without a rule, each test and both rules are shown",
            choices={"either": "Either test is positive", "both": "Both tests are positive"},
        ),
        measures(MEASURES, None, "with a rule, any of"),
    ),
    ("--data study.csv --values fpg,hba1c --label diabetes --diseased 1 --threshold 110,6.0 --rule either",),
    given=Given.TWO_TESTS,
    report="of_combined:content",
    needs_results=False,
    takes_fields=True,
)

SCREEN = QuestionRecord(
    "screen",
    "Which of the table's markers are best?",
    "the AUC of every marker in a table, with adjusted p-values",
    "screen",
    (
        Option(
            "direction",
            OptionKind.CHOICE,
            "Positive results are",
            "which results are positive (auto finds each marker's own way, and shows it)",
            default="auto",
            choices={"auto": "each marker's own way", "higher": "high", "lower": "low"},
        ),
        Option("specificity", OptionKind.FRACTION, "Se at this Sp", "the Sp at which Se is given", default=0.9),
        Option(
            "adjust",
            OptionKind.CHOICE,
            "Adjusted p-values",
            "Holm's p-values, or Benjamini and Hochberg's",
            default="holm",
            choices={"holm": "Holm's", "bh": "Benjamini and Hochberg's"},
            advanced=True,
        ),
    ),
    (
        "--data markers.csv --label status --diseased case",
        "--data markers.csv --label status --diseased case --adjust bh --plot best.png",
    ),
    given=Given.MARKERS,
    plot="forest",
)

QUESTIONS = (COMPARE, COMBINE, SCREEN)
