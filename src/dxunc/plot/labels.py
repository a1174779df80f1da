"""The words for axes, fields and settings in a plot."""

from dxunc.model.axes import GROUP_AXES
from dxunc.model.study import GROUPS, Study

FIELDS = {
    "value": "estimate",
    "u_sampling": "sampling uncertainty",
    "u_measurement": "measurement uncertainty",
    "u_combined": "combined uncertainty",
    "dof": "degrees of freedom",
    "lower": "lower limit",
    "upper": "upper limit",
    "relative_sampling": "relative sampling uncertainty",
    "relative_measurement": "relative measurement uncertainty",
    "relative_combined": "relative combined uncertainty",
    "coverage_factor": "coverage factor",
    "expanded": "expanded uncertainty",
    "relative_expanded": "relative expanded uncertainty",
    "width": "width of the interval",
}
_AXES = {
    "u_m": "Measurement uncertainty u_m",
    "b0": "Constant part of the assay's uncertainty, b0",
    "b1": "Proportional part of the assay's uncertainty, b1",
    "n_qc": "Number of control results",
    "u_cal_percent": "Uncertainty of the calibration",
    "u_cal_absolute": "Uncertainty of the calibration",
    "bias_percent": "Bias",
    "bias_absolute": "Bias",
    "added_cv_percent": "Added imprecision, CV",
    "added_sd": "Added imprecision, SD",
    "n": "Total sample size n",
    "prior": "Prevalence where the test is used (prior)",
    "prevalence": "Prevalence where the test is used",
    "diseased_share": "Share of the sample that is diseased",
    "rule_out": "Rule-out threshold",
    "rule_in": "Rule-in threshold",
    "risk": "Risk at which one would treat",
    "width": "Width of the interval",
    "at_least": "The least that the measure may be",
    "at_most": "The most that the measure may be",
    "point": "Number of the point",
    "table": "Number of the table",
    "study": "",
}
_OF_A_GROUP = {"mean": "mean", "sd": "SD", "rate": "count", "log_density": "nearby results"}
_SOURCES = {
    "threshold": "measured value",
    "x": "measured value",
    "imprecision": "imprecision of each result",
    "calibration": "calibration, shared by all",
}
ON_THE_SCALE = ("threshold", "x", "rule_out", "rule_in")
"""The axes whose values are results of the test."""
_IN_THE_UNIT = (*ON_THE_SCALE, "u_m", "b0", "u_cal_absolute", "bias_absolute", "added_sd")
_SHORT = {
    "x": "result",
    "added_cv": "added CV",
    "added_sd": "added SD",
    "u_cal": "calibration u",
    "diseased_share": "diseased share",
    "rule_out": "rule-out",
    "rule_in": "rule-in",
}


def sentence_case(name: str) -> str:
    return name[:1].upper() + name[1:]


def field(name: str) -> str:
    return FIELDS.get(name, name.replace("_", " "))


def _unit(study: Study | None, name: str) -> str:
    if name.endswith("_percent"):
        return "%"
    return (study and study.unit) or "" if name in _IN_THE_UNIT else ""


def axis(study: Study | None, name: str) -> str:
    """An axis in words, with the measurand and its unit where they apply. A measure's parameter keeps its name."""
    words = _AXES.get(name, sentence_case(name.replace("_", " ")))
    unit = _unit(study, name)
    if name in ("threshold", "x"):
        words = "Threshold" if name == "threshold" else "Result"
        words += f": {study.measurand}" if study and study.measurand else ""
    elif name in GROUP_AXES:
        group, _, part = name.partition("_")
        words = {"n": "Size", "sd": "SD", "mean": "Mean"}[part] + f" of the {group} group"
        if part != "n":
            unit = "transformed" if study and study.transform else _unit(study, "x")
    return f"{words} ({unit})" if unit else words


def column(study: Study | None, name: str) -> str:
    """A result's column as the label of an axis. A sample size or a permissible bias is named as that axis is."""
    return axis(study, name) if name in _AXES and name not in FIELDS else sentence_case(field(name))


def setting(study: Study | None, name: str, value: float, with_unit: bool = True) -> str:
    """One value of an axis in a few words, such as "bias 2 %"."""
    stem = name.removesuffix("_percent").removesuffix("_absolute")
    grade = study.grades.get(value) if study and name in ON_THE_SCALE else None
    unit = _unit(study, name) if with_unit else ""
    return f"{_SHORT.get(stem, stem)} {grade or f'{value:.6g}'} {unit}".rstrip()


def source(name: str, part: str) -> str:
    """An input of a budget. A measure's parameter, or an input of a calculated result, keeps its name."""
    side, _, rest = name.partition(" ")
    if rest and side in ("first", "second"):  # of a comparison
        return f"{side}: {source(rest, part)}"
    group, _, summary = name.partition("_")
    if group in GROUPS and summary in _OF_A_GROUP:
        words = f"{_OF_A_GROUP[summary]} of the {group}"
        return f"{words}, through the assay" if part == "measurement" else words
    return _SOURCES.get(name, name)


def design(study: Study) -> str:
    """How the patients were sampled, if the numbers allow for that."""
    words = {"cluster": "clustered", "weights": "weighted", "strata": "stratified"}
    words |= {"verified_by": "corrected for partial verification"}
    design = study.design
    return "" if design is None else ", ".join(word for name, word in words.items() if name in design.columns)
