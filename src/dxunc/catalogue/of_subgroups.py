"""The record of the question about subgroups."""

from dxunc.catalogue.of_accuracy import DATA, MEASURES, measures
from dxunc.catalogue.record import Given, Option, OptionKind, QuestionRecord

ADJUSTED = QuestionRecord(
    "adjusted",
    "Does one threshold suit all subgroups?",
    "the AUC and the accuracy with each patient judged within their subgroup, and whether those differ",
    "adjusted",
    (
        Option(
            "threshold",
            OptionKind.RESULTS,
            "Thresholds",
            "one for each subgroup, or one for all; or a rule such as best, which chooses each one's",
        ),
        measures(("AUC", *MEASURES), None, "by default the AUC, with Se and Sp if there are thresholds. Any of"),
    ),
    (f"{DATA} --subgroups sex", f"{DATA} \\\n        --subgroups age --bands 50,70 --threshold 110,115,120"),
    given=Given.SUBGROUPS,
    report="of_subgroups:of_result",
    also="by_subgroup",
)

QUESTIONS = (ADJUSTED,)
