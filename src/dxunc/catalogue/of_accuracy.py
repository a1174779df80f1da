"""The records of the questions about one test's accuracy."""

from dxunc.catalogue.record import Option, OptionKind, QuestionRecord

ELEVEN = ("Se", "Sp", "ODA", "PPV", "NPV", "DOR", "LR+", "LR-", "J", "ED", "CZ")
MEASURES = (*ELEVEN, "BA", "F1", "MCC", "kappa", "PABAK", "FM", "NB")
DATA = "--data results.csv --value glucose --label diabetes --diseased 1"

THRESHOLD = Option(
    "threshold",
    OptionKind.RESULT_OR_RULE,
    "Threshold",
    "a number, a list or START:STOP:COUNT; or best, or a rule such as 'Se>=90%' (default: the study's)",
)
RESULT = Option(
    "x", OptionKind.RESULT, "Result", "a number, a list or START:STOP:COUNT (default: the study's threshold)"
)


def measures(names: tuple[str, ...], default: tuple[str, ...] | None, words: str = "") -> Option:
    """The option that chooses a question's measures."""
    return Option("measures", OptionKind.MEASURES, "Measures", words, names=names, default=default, advanced=True)


ACCURACY = QuestionRecord(
    "accuracy",
    "How accurate is the test at a threshold?",
    "accuracy measures at a threshold, with their uncertainty",
    "accuracy",
    (THRESHOLD, measures(MEASURES, ELEVEN, "all, or some")),
    (
        "--example ogtt",
        f"{DATA} --threshold 126 --cv 2.5% --u-cal 0.8%",
        f"{DATA} --threshold best",
        "--counts tp=90,fp=20,fn=10,tn=80 --prior 5% --measure NB --axis risk=1%:30%:30",
    ),
    needs_results=False,
    takes_fields=True,
    is_verb=True,
)

POSTERIOR = QuestionRecord(
    "posterior",
    "How probable is disease at this result?",
    "the probability of disease at a result, with its uncertainty",
    "posterior",
    (RESULT, measures(("posterior", "posterior_no_disease", "LR"), ("posterior",))),
    (
        "--example fpg --x 126",
        "study.toml --points patients.csv --x glucose --format csv",
        "--example fpg --method published --pairs --table interval",
    ),
    needs_results=False,
    takes_fields=True,
    is_verb=True,
)

_SHARES = ("ruled_out", "grey", "ruled_in")
_OF_ZONES = (*_SHARES, "Se", "NPV", "LR-", "LR_grey", "posterior_grey", "Sp", "PPV", "LR+", "Se_decided", "Sp_decided")

ZONES = QuestionRecord(
    "zones",
    "What do a rule-out and a rule-in threshold give?",
    "two thresholds, one that rules out and one that rules in, and the grey zone between them",
    "zones",
    (
        Option(
            "rule_out",
            OptionKind.RESULT_OR_RULE,
            "Rule-out threshold",
            "a result that is negative here rules out: a number, a list, START:STOP:COUNT, or a rule such as 'Se>=95%'",
            required=True,
        ),
        Option(
            "rule_in",
            OptionKind.RESULT_OR_RULE,
            "Rule-in threshold",
            "one that is positive here rules in: the same, with a rule such as 'Sp>=95%'",
            required=True,
        ),
        measures(_OF_ZONES, None, "by default all of"),
    ),
    (
        "--example fpg --rule-out 100 --rule-in 126",
        f"{DATA} --rule-out 'Se>=95%' --rule-in 'Sp>=95%'",
        "--example fpg --rule-out 90:115:51 --rule-in 110:140:61 --measure grey --plot map.png",
    ),
    report="of_zones:of_result",
    takes_fields=True,
)

ROC = QuestionRecord(
    "roc",
    "How good is the test over all thresholds?",
    "measures of the whole ROC curve, such as the AUC and the average precision",
    "roc",
    (measures(("AUC", "AP", "Brier"), ("AUC", "AP")),),
    ("--example fpg --measure AUC,AP --prior 5%,20%", f"{DATA} --measure mine.py:greatest_j"),
    takes_fields=True,
)

QUESTIONS = (ACCURACY, POSTERIOR, ZONES, ROC)
