"""The command lines that give what a view shows."""

import shlex
from collections.abc import Mapping

from dxunc.model.assay import Assay
from dxunc.model.distribution import Distribution
from dxunc.model.empirical import Empirical
from dxunc.model.study import GROUPS, Prevalence, Study

Flags = Mapping[str, object]
"""Values by option name. None and False are left out, a list repeats its flag, and a tuple is a range."""

STUDY_FILE = "study.toml"


def _text(value: object) -> str:
    if isinstance(value, tuple):
        return ":".join(map(_text, value))
    return repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)


def line(words: str, flags: Flags) -> str:
    """The command, quoted for a POSIX shell. The flag "study" is the study file."""
    parts = ["dxunc", *words.split()]
    for name, value in flags.items():
        flag = "--" + name.replace("_", "-")
        for item in value if isinstance(value, list) else [value]:
            if item is not None and item is not False:
                parts.append(str(item) if name == "study" else flag if item is True else f"{flag}={_text(item)}")
    return shlex.join(parts)


def joined(numbers: list[float]) -> str:
    return ",".join(map(_text, numbers))


def group_flags(study: Study) -> Flags | None:
    """The flags of a study's groups, or None if only its file can hold them."""
    ill, well = study.diseased, study.nondiseased
    if isinstance(ill, Empirical) and isinstance(well, Empirical):
        if not study.is_table or any(group.n != group.results.total for group in (ill, well)):
            return None
        return {"counts": "tp={:.0f},fn={:.0f},fp={:.0f},tn={:.0f}".format(*ill.decided(1), *well.decided(1))}
    if study.transform or study.fit or any(isinstance(own, Distribution) and own.errors for own in (ill, well)):
        return None
    numbers = {f"{name}_{f}": getattr(getattr(study, name), f) for name in GROUPS for f in ("mean", "sd", "n")}
    return {"family": f"{ill.family()},{well.family()}", **numbers}


def assay_flags(assay: Assay | None) -> Flags:
    return {} if assay is None else {"b0": assay.b0, "b1": assay.b1, "n_qc": assay.n, "form": assay.form}


def prevalence_flags(outside: Prevalence | float | None) -> Flags:
    if not isinstance(outside, Prevalence):
        return {"prevalence": outside}
    return {"prevalence": outside.value, "prevalence_n": outside.n, "prevalence_u": outside.u}


def panel_flags(study: Study) -> Flags:
    """The flags of all but the groups and the threshold."""
    return {
        "direction": "lower" if study.direction == "lower" else None,
        **assay_flags(study.assay),
        "acts_on": None if study.assay is None or study.is_empirical else study.assay.acts_on,
        **prevalence_flags(study.prevalence),
        "measurand": study.measurand,
        "unit": study.unit,
    }
