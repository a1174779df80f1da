"""The command lines that give what a view shows."""

import shlex
from collections.abc import Mapping

from dxunc.model.assay import Assay
from dxunc.model.distribution import Distribution
from dxunc.model.empirical import Empirical
from dxunc.model.study import GROUPS, Prevalence, Study
from dxunc.text.stop import accepted_kinds

Flags = Mapping[str, object]
"""Values by option name. None and False are left out, a list repeats its flag, and a tuple is a range."""

STUDY_FILE = "study.toml"


def _text(value: object) -> str:
    if isinstance(value, tuple):
        return ":".join(map(_text, value))
    return repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)


def line(words: str, flags: Flags) -> str:
    """The command, quoted for a POSIX shell. "study" is the study file, and "risk" a measure's parameter."""
    parts = ["dxunc", *words.split()]
    ranks: dict[object, str] = dict(enumerate(str(flags["order"]).split(","))) if "order" in flags else {}
    for name, value in {**flags, "accept": sorted(accepted_kinds())}.items():
        flag = "--set=risk" if name == "risk" else "--" + name.replace("_", "-")
        for item in value if isinstance(value, list) else [value]:
            if name in ("threshold", "thresholds", "x"):  # the page takes a grade's rank, and the command the grade
                item = ranks.get(item, item)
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


def per_cent(fraction: float) -> str:
    return f"{100 * fraction:.15g}%"


def assay_flags(assay: Assay | None) -> Flags:
    if assay is None:
        return {}
    own = [per_cent(assay.b1)] * bool(assay.b1) + [f"{_text(assay.b0)}abs"] * bool(assay.b0)
    shared = {"%": assay.u_cal_percent, "abs": assay.u_cal_absolute}
    sizes = {
        "b0": assay.b0,
        "cv": per_cent(assay.b1),
        "acts_on": None if assay.acts_on == "parameters" else assay.acts_on,
    }
    return {
        **({"imprecision": own or ["0%"]} if assay.acts_on == "each" else sizes),
        "u_cal": [_text(size) + kind for kind, size in shared.items() if size],
        "n_qc": assay.n,
        "form": "linear" if assay.form == "linear" else None,
    }


def prior_flags(words: str, outside: Prevalence | float | None) -> Flags:
    """--prior, unless the prior is uncertain or the command takes it only as part of the study."""
    if not isinstance(outside, Prevalence):
        return {}
    if outside.n is outside.u is None and not words.startswith(("fit", "lab")):
        return {"prior": per_cent(outside.value)}
    return {"prevalence": outside.value, "prevalence_n": outside.n, "prevalence_u": outside.u}


def panel_flags(words: str, study: Study) -> Flags:
    """The flags of all but the groups and the threshold."""
    return {
        "direction": "lower" if study.direction == "lower" else None,
        **assay_flags(study.assay),
        **prior_flags(words, study.prevalence),
        "measurand": study.measurand,
        "unit": study.unit,
    }
