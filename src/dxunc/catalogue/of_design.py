"""The records of a study designer's questions."""

import dxunc as dx
from dxunc.catalogue.of_accuracy import MEASURES, RESULT, THRESHOLD
from dxunc.catalogue.record import Option, OptionKind, Options, QuestionRecord
from dxunc.text.wording import option

_WITHIN = Option(
    "within",
    OptionKind.RESULT_RANGE,
    "Range to search",
    "the range to search (default: all results, or 6 SD beyond both families)",
    advanced=True,
)
_AT = Option(
    "at",
    OptionKind.RESULT,
    "Result for u_m",
    "the result at which u_m is taken (default: the threshold)",
    advanced=True,
)

# A target is set for one measure, at one place on the curve.
_AIM = (
    Option("measure", OptionKind.MEASURE, "Measure", names=(*MEASURES, "posterior", "AUC"), required=True),
    THRESHOLD,
    RESULT,
    Option(
        "sensitivity",
        OptionKind.FRACTION,
        "At this Se",
        "with --measure Sp: at the threshold that gives this Se",
        advanced=True,
    ),
    Option(
        "specificity",
        OptionKind.FRACTION,
        "At this Sp",
        "with --measure Se: at the threshold that gives this Sp",
        advanced=True,
    ),
)


def _target(name: str, kind: OptionKind, label: str, words: str) -> Option:
    return Option(name, kind, label, words, required=True, one_of="target")


_OF_UNCERTAINTY = (
    _target(
        "width",
        OptionKind.MEASURE_VALUE,
        "Interval's width",
        "the target: the interval's whole width. A list is an axis",
    ),
    _target("u", OptionKind.MEASURE_VALUE, "Standard uncertainty", "or a combined standard uncertainty"),
    _target("relative", OptionKind.FRACTION, "Relative uncertainty", "or a relative one"),
)

_ERRORS = {
    "bias_percent": "Bias, in per cent",
    "bias_absolute": "Bias, in the unit",
    "added_cv_percent": "Added imprecision, as a CV",
    "added_sd": "Added imprecision, as an SD",
    "u_cal_percent": "Calibration's uncertainty, in per cent",
    "u_cal_absolute": "Calibration's uncertainty, in the unit",
    "u_m": "The assay's constant uncertainty",
    "b0": "Its constant part",
    "b1": "Its proportional part",
}


def _with_costs(options: Options) -> Options:
    """The two costs as the measure of an expected cost."""
    rest = dict(options)
    costs = [rest.pop(name) for name in ("cost_fn", "cost_fp") if name in rest]
    if not costs:
        return rest
    if len(costs) < 2 or "measure" in rest:
        raise ValueError(
            f"An expected cost needs both {option('cost_fn')} and {option('cost_fp')}, and no {option('measure')}."
        )
    return rest | {"measure": dx.design.expected_cost(*costs)}


BEST_THRESHOLD = QuestionRecord(
    "design threshold",
    "Which threshold is best?",
    "the best threshold, with its own uncertainty, and each measure there",
    "design.best_threshold",
    (
        Option("measure", OptionKind.MEASURE, "Measure", names=MEASURES, default="J"),
        Option("constraint", OptionKind.TEXT, "Constraint", "such as 'Se>=0.95'"),
        Option(
            "cost_fn",
            OptionKind.NUMBER,
            "Cost of a false negative",
            "minimise the expected cost instead: that of a false negative",
            advanced=True,
        ),
        Option("cost_fp", OptionKind.NUMBER, "Cost of a false positive", "and that of a false positive", advanced=True),
        Option(
            "goal",
            OptionKind.CHOICE,
            "Goal",
            "(default: min for ED, LR- and cost, otherwise max)",
            choices={"max": "Greatest", "min": "Least"},
            advanced=True,
        ),
        _WITHIN,
    ),
    (
        "--example fpg",
        "--example fpg --measure Sp --constraint 'Se>=0.95'",
        "--example fpg --cost-fn 2,5,10 --cost-fp 1 --prior 5%",
    ),
    arguments=_with_costs,
    resamples=True,
)

BEST_ZONES = QuestionRecord(
    "design zones",
    "Which two thresholds leave the smallest grey zone?",
    "the thresholds for ruling out and in that meet two targets, and the zones there",
    "design.best_zones",
    (
        Option("sensitivity", OptionKind.FRACTION, "Least Se of ruling out", required=True, one_of="ruling out"),
        Option(
            "npv",
            OptionKind.FRACTION,
            "Least NPV of ruling out",
            "or its least NPV",
            required=True,
            one_of="ruling out",
        ),
        Option("specificity", OptionKind.FRACTION, "Least Sp of ruling in", required=True, one_of="ruling in"),
        Option(
            "ppv", OptionKind.FRACTION, "Least PPV of ruling in", "or its least PPV", required=True, one_of="ruling in"
        ),
        Option("assured", OptionKind.SWITCH, "Assured", "the lower limits must meet the targets"),
    ),
    (
        "--example fpg --sensitivity 95% --specificity 95%",
        "--example fpg --npv 95% --ppv 50% --prior 10% --assured",
    ),
    at_one_point="zones",
    resamples=True,
)

_GOALS = (
    Option(
        "above",
        OptionKind.MEASURE_VALUE,
        "Lower limit above",
        "the goal for the lower limit; for several measures, one each",
    ),
    Option("below", OptionKind.MEASURE_VALUE, "Upper limit below", "or that for the upper limit", advanced=True),
    Option(
        "margin",
        OptionKind.FRACTION,
        "Margin of non-inferiority",
        "or, for two tests on the same patients, how much worse the first may be",
        advanced=True,
    ),
    Option("dropout", OptionKind.FRACTION, "Dropout", "the share of enrolled patients who will give no result"),
)


def _one_or_several(options: Options) -> Options:
    """One measure stands alone, so that a list of its goals is an axis. Several take a goal each."""
    measure = options["measure"]
    return options | {"measure": measure[0]} if isinstance(measure, list | tuple) and len(measure) == 1 else options


SAMPLE_SIZE = QuestionRecord(
    "design size",
    "How many patients does a study need?",
    "the sample size needed for a width, or for a power",
    "design.sample_size",
    (
        Option("measure", OptionKind.MEASURES, "Measure", names=(*MEASURES, "posterior", "AUC"), required=True),
        *_AIM[1:],
        *_OF_UNCERTAINTY,
        _target("power", OptionKind.FRACTION, "Power", "or the chance that the interval clears a goal"),
        *_GOALS,
    ),
    (
        "--example ogtt --measure Se --width 0.1",
        "--rates se=95%,sp=98% --measure Se --above 90% --power 80%",
        "--example ogtt --measure AUC --width 0.01:0.05:5",
        "--example fpg --measure Sp --sensitivity 90% --width 0.2",
    ),
    arguments=_one_or_several,
    plot="power",
    report="of_power:content",
    needs_results=False,
    plans=True,
)

POWER = QuestionRecord(
    "design power",
    "Will a study of this size pass?",
    "the chance that a study's interval clears a goal",
    "design.power",
    (Option("measure", OptionKind.MEASURES, "Measures", names=MEASURES, required=True), THRESHOLD, *_GOALS),
    (
        "--rates se=95% --measure Se --above 90% --diseased-n 200",
        "--rates se=95%,sp=98%,prevalence=10% --measure Se,Sp --above 90%,95% --axis n=1000:3000:5",
        "--counts tp=95,fn=5,fp=8,tn=392 --measure Se --above 90% --diseased-n 254",
    ),
    arguments=_one_or_several,
    plot="power",
    report="of_power:content",
    needs_results=False,
    plans=True,
)

PERMISSIBLE = QuestionRecord(
    "design assay",
    "How large an error of the assay is permissible?",
    "the largest permissible bias, imprecision or uncertainty of an assay for a target",
    "design.permissible",
    (
        *_AIM,
        Option(
            "parameter",
            OptionKind.CHOICE,
            "Error to limit",
            "the error to limit. A target for the measure itself takes the first four (default: bias_percent for "
            "that, else u_cal_absolute, or u_m where all results share it)",
            choices=_ERRORS,
        ),
        *_OF_UNCERTAINTY,
        _target(
            "at_least", OptionKind.MEASURE_VALUE, "Measure at least", "or the least that the measure itself may be"
        ),
        _target("at_most", OptionKind.MEASURE_VALUE, "Measure at most", "or the most"),
    ),
    (
        "--example fpg --measure Sp --parameter bias_percent --at-least 95%",
        "--example fpg --measure posterior --parameter u_cal_percent --u 0.15",
    ),
    report="of_budget:of_permissible",
)

DECISION_RANGES = QuestionRecord(
    "design ranges",
    "At which results is a decision in doubt?",
    "the results at which the posterior's interval contains a decision probability",
    "design.decision_ranges",
    (Option("probability", OptionKind.FRACTION, "Decision probability", default=0.5), _WITHIN),
    ("--example fpg --probability 0.5",),
)

AUC = QuestionRecord(
    "design auc",
    "What is the area under the ROC curve?",
    "the area under the ROC curve, with its uncertainty",
    "design.auc",
    (_AT,),
    ("--example fpg --axis added_cv_percent=0:10:6",),
)

PARTIAL_AUC = QuestionRecord(
    "design partial-auc",
    "What is the area under a part of the ROC curve?",
    "the area under the ROC curve between two specificities",
    "design.partial_auc",
    (
        Option(
            "specificity", OptionKind.FRACTION_RANGE, "Range of Sp", "the range; LOW may be a list", default=(0.9, 1)
        ),
        _AT,
    ),
    ("--example fpg --specificity 0.9:1",),
)

SENSITIVITY_AT = QuestionRecord(
    "design sensitivity",
    "What is the sensitivity at a stated specificity?",
    "the sensitivity at a stated specificity, and the threshold that gives it",
    "design.sensitivity_at",
    (Option("specificity", OptionKind.FRACTION, "Specificity", default=0.9),),
    ("--example fpg --specificity 95%",),
)

SPECIFICITY_AT = QuestionRecord(
    "design specificity",
    "What is the specificity at a stated sensitivity?",
    "the specificity at a stated sensitivity, and the threshold that gives it",
    "design.specificity_at",
    (Option("sensitivity", OptionKind.FRACTION, "Sensitivity", default=0.9),),
    ("--example fpg --sensitivity 95%",),
)

QUESTIONS = (
    BEST_THRESHOLD,
    BEST_ZONES,
    SAMPLE_SIZE,
    POWER,
    PERMISSIBLE,
    DECISION_RANGES,
    AUC,
    PARTIAL_AUC,
    SENSITIVITY_AT,
    SPECIFICITY_AT,
)
