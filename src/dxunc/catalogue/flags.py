"""A study and a question's options as the command's flags: the one way from Python's values back to a command."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from dxunc.catalogue.record import OptionKind, QuestionRecord
from dxunc.model.assay import Assay
from dxunc.model.families import FAMILIES
from dxunc.model.kinds import Counted, Families, TwoByTwo
from dxunc.model.study import GROUPS, Prevalence, Study
from dxunc.text.wording import flag_of
from dxunc.text.wording import text_of as text_of

Flags = dict[str, Any]
"""Values by the name of their flag, with underscores.

None and False are left out, a list repeats its flag, and a tuple is a range. "study" is the study file.
"""

STUDY_FILE = "study.toml"
_REPEATED = ("missing", "censored")
_RESULTS = ("threshold", "x", "rule_out", "rule_in")


def joined(values: Sequence[object]) -> str:
    """A list as one flag's value."""
    return ",".join(map(text_of, values))


def per_cent(fraction: float) -> str:
    return f"{100 * fraction:.15g}%"


def words_of(command: str, flags: Mapping[str, Any]) -> list[str]:
    """The words after `dxunc`. A result that is a grade's rank is written as the grade."""
    words = command.split()
    grades: dict[object, str] = dict(enumerate(flags["order"].split(","))) if flags.get("order") else {}
    for name, value in flags.items():
        for item in value if isinstance(value, list) else [value]:
            if item is None or item is False:
                continue
            if name == "study":
                words.append(str(item))
            elif item is True:
                words.append(flag_of(name))
            else:
                typed = grades.get(item, item) if name in _RESULTS else item
                words.append(f"{flag_of(name)}={text_of(typed)}")
    return words


def option_flags(question: QuestionRecord, options: Mapping[str, Any]) -> Flags:
    """The flags of a question's options. Any other name, such as a measure's parameter, is given with --set."""
    flags: Flags = {"set": []}
    for name, value in options.items():
        option = question.option(name)
        if value is None:
            continue
        if option is not None and option.kind is OptionKind.AMOUNT:
            value = per_cent(value.size) if value.is_relative else f"{text_of(value.size)}abs"
        elif isinstance(value, list) or (
            option is not None and option.kind is OptionKind.MEASURES and type(value) is tuple
        ):
            value = joined(value)
        if option is not None:
            flags[option.flag_name] = value
        elif name in ("level", "method", "draws", "seed", "prior", "accept"):
            flags[name] = options[name] if name == "accept" else value
        else:
            flags["set"].append(f"{name}={text_of(value)}")
    return flags


def study_flags(study: Study, swept: Collection[str] = (), method: str | None = None) -> Flags:
    """All that makes the study again. If no flags can hold its groups, they come from `STUDY_FILE`.

    The command refuses a flag that has no effect. So those of the axes `swept` are left out, and so is the number of
    control results where the `method` makes no use of it.
    """
    source = source_flags(study)
    if source is None:
        return {"study": STUDY_FILE}
    return {name: value for name, value in source.items() if name not in swept} | setting_flags(study, swept, method)


def source_flags(study: Study) -> Flags | None:
    """Where the groups come from: a 2 x 2 table, a data file or their own numbers. None if it takes a study file."""
    return {Families: _of_families, Counted: _of_counts, TwoByTwo: _of_table}[type(study.kind)](study)


def _resized(study: Study) -> Flags:
    return {f"{name}_n": group.n for name, group in study.kind.counted.items() if group.n != group.results.total}


def _of_table(study: Study) -> Flags | None:
    ill, well = (group.decided(1) for group in study.kind.counted.values())
    return {"counts": "tp={:.0f},fn={:.0f},fp={:.0f},tn={:.0f}".format(*ill, *well)} | _resized(study)


def _of_counts(study: Study) -> Flags | None:
    return _from_file(study, _resized(study))


def _of_families(study: Study) -> Flags | None:
    groups = study.kind.families
    if study.transform is not None or not all(type(group) in FAMILIES.values() for group in groups.values()):
        return None
    family = {"family": ",".join(dict.fromkeys(group.family() for group in groups.values()))}
    if study.fit is not None:
        is_as_fitted = all(group == study.fit.candidates[name][0].group for name, group in groups.items())
        return _from_file(study, family) if is_as_fitted else None
    if study.poor_fit or any(group.errors for group in groups.values()):
        return None
    return family | {
        f"{name}_{field}": getattr(groups[name], field) for name in GROUPS for field in ("mean", "sd", "n")
    }


def _from_file(study: Study, further: Flags) -> Flags | None:
    """How the study's data file was read, and further flags. None if it came from no file."""
    origin = None if study.fit is None else study.fit.data.origin
    if origin is None or origin.sha256 is None:
        return None
    columns = {(f"{role}_column" if role in GROUPS else role): name for role, name in origin.columns.items()}
    options = {name: text.split(", ") if name in _REPEATED else text for name, text in origin.options.items()}
    labels = {"diseased": [*origin.diseased], "nondiseased": [*origin.nondiseased]}
    return {"data": origin.name} | columns | labels | {"where": [*origin.filters]} | options | further


def setting_flags(study: Study, swept: Collection[str] = (), method: str | None = None) -> Flags:
    """All of a study but its groups, its threshold, its method and its level. The rest is as for `study_flags`."""
    is_higher = study.direction == "higher" and not study.replace(direction=None).direction_in_doubt
    return {
        "direction": None if is_higher else study.direction,
        **assay_flags(study.assay, swept, method or study.method),
        **({} if {"prior", "prevalence"} & {*swept} else prior_flags(study.prevalence)),
        "measurand": study.measurand,
        "unit": study.unit,
        "accept": [*study.accepted_kinds],
    }


def prior_flags(outside: Prevalence | float | None) -> Flags:
    if isinstance(outside, Prevalence):
        return {"prior": per_cent(outside.value), "prevalence_n": outside.n, "prevalence_u": outside.u}
    return {} if outside is None else {"prior": per_cent(outside)}


def assay_flags(assay: Assay | None, swept: Collection[str] = (), method: str | None = None) -> Flags:
    """An assay's flags. The rest is as for `study_flags`."""
    if assay is None:
        return {}
    taken = {*swept, "b0", "b1"} if "u_m" in swept else {*swept}
    calibration = {
        "u_cal_percent": f"{text_of(assay.u_cal_percent)}%",
        "u_cal_absolute": f"{text_of(assay.u_cal_absolute)}abs",
    }
    has_u_m = assay.b0 or assay.b1 or not taken.isdisjoint(("b0", "b1"))
    has_both_parts = (assay.b0 or "b0" in swept) and (assay.b1 or "b1" in swept)
    is_shared = assay.acts_on in ("value", "parameters") or (assay.acts_on is None and method == "published")
    return {
        "b0": assay.b0 if "b0" not in taken and (assay.b0 or not assay.b1) else None,
        "cv": per_cent(assay.b1) if "b1" not in taken and assay.b1 else None,
        "form": "linear" if assay.form == "linear" and has_both_parts else None,
        "acts_on": assay.acts_on if has_u_m else None,
        "n_qc": assay.n if has_u_m and is_shared and "n_qc" not in taken else None,
        "u_cal": [text for name, text in calibration.items() if name not in taken and getattr(assay, name)],
    }


def two_assay_flags(assays: Sequence[Assay | None], method: str | None = None) -> Flags:
    """The assays of two tests: each flag twice, with "-" for a test that lacks it."""
    each = [assay_flags(assay, method=method) for assay in assays]
    absolute = []
    for number, (assay, flags) in enumerate(zip(assays, each, strict=True), start=1):
        if assay is None:
            continue
        flags["u_cal"] = flags["u_cal"][0] if flags["u_cal"] else None
        if assay.u_cal_percent and assay.u_cal_absolute:  # the flag holds one amount for each test
            absolute.append(f"u_cal_absolute_{number}={text_of(assay.u_cal_absolute)}")
    names = dict.fromkeys(name for flags in each for name, value in flags.items() if value is not None)
    pairs = {name: ["-" if flags.get(name) is None else flags[name] for flags in each] for name in names}
    return pairs | {"set": absolute}
