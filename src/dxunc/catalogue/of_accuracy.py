"""The records of the questions about one test at stated results."""

from dxunc.catalogue.record import Kind, Option, Question

ELEVEN = ("Se", "Sp", "ODA", "PPV", "NPV", "DOR", "LR+", "LR-", "J", "ED", "CZ")
MEASURES = (*ELEVEN, "BA", "F1", "MCC", "kappa", "PABAK", "FM", "NB")
DATA = "--data results.csv --value glucose --label diabetes --diseased 1"

THRESHOLD = Option(
    "threshold",
    Kind.RESULT_OR_RULE,
    "Threshold",
    "a number, a list or START:STOP:COUNT; or best, or a rule such as 'Se>=90%' (default: the study's)",
)
RESULT = Option("x", Kind.RESULT, "Result", "a number, a list or START:STOP:COUNT (default: the study's threshold)")


def measures(names: tuple[str, ...], default: tuple[str, ...] | None, words: str = "") -> Option:
    """The option that chooses a question's measures."""
    return Option("measures", Kind.MEASURES, "Measures", words, names=names, default=default, advanced=True)


ACCURACY = Question(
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
    is_verb=True,
)

POSTERIOR = Question(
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
    is_verb=True,
)

QUESTIONS = (ACCURACY, POSTERIOR)
