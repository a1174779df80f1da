"""From a study to the side panel's values, and back."""

from dxunc.explorer import panel
from dxunc.explorer.controls import Incomplete, Value
from dxunc.explorer.form import Form
from dxunc.model.assay import Assay
from dxunc.model.distribution import Distribution
from dxunc.model.families import FAMILIES
from dxunc.model.study import GROUPS, Prevalence, Study

_NUMBERS = ("mean", "sd", "n")


def _shown(number: float | None) -> float | None:
    return None if number is None else float(f"{number:.7g}")


def assay_values(assay: Assay | None) -> dict[str, Value]:
    """The values of an assay's size and form. What it acts on is a separate choice."""
    if assay is None:
        return {control.name: control.default for control in panel.ASSAY[:-1]}
    return {"b0": _shown(assay.b0), "b1": _shown(assay.b1), "n_qc": _shown(assay.n), "form": assay.form}


def family_value(study: Study) -> str:
    """The choice under "Family" that comes closest to how a study was fitted."""
    if study.transform is not None:
        return "log" if study.transform.power == 0 else "boxcox"
    family = study.diseased.family()
    return family if family == study.nondiseased.family() else "auto"


def values_of(study: Study | None) -> dict[str, Value]:
    """The panel's values for a study, or those of an empty panel."""
    values = {control.name: control.default for control in panel.OF_A_STUDY}
    if study is None:
        return values
    for name in GROUPS:
        if isinstance(group := getattr(study, name), Distribution):
            values |= {f"{name}_{f}": _shown(getattr(group, f)) for f in _NUMBERS}
            values[f"{name}_family"] = group.family()
    if study.prevalence is not None:
        outside = study.prevalence if isinstance(study.prevalence, Prevalence) else Prevalence(study.prevalence)
        numbers = {"prevalence": outside.value, "prevalence_n": outside.n, "prevalence_u": outside.u}
        values |= {"prevalence_source": "outside"} | {name: _shown(number) for name, number in numbers.items()}
    return values | {
        **assay_values(study.assay),
        "acts_on": (study.assay or Assay()).acts_on,
        "data_family": family_value(study),
        "threshold": study.threshold,
        "x": study.threshold,
        "direction": study.direction,
        "measurand": study.measurand or "",
        "unit": study.unit or "",
    }


def with_groups(form: Form, base: Study | None) -> Study:
    """A study of the panel's means and SDs. A group that still matches that of `base` keeps all its digits."""
    groups = {}
    for name, controls in panel.GROUP.items():
        old, family = getattr(base, name, None), FAMILIES[form[controls.family]]
        numbers = {f: form[getattr(controls, f)] for f in _NUMBERS}
        if None in numbers.values():
            raise Incomplete(f"Type the mean, SD and size of the {name} group in the side panel.")
        if isinstance(old, family) and all(number == _shown(getattr(old, f)) for f, number in numbers.items()):
            continue
        if family.positive and form.need(controls.mean) <= 0:
            raise ValueError(f"{controls.mean} must be above 0 for a {family.family()} family. Change one of them.")
        groups[name] = family(**numbers, errors=old.errors if isinstance(old, family) else None)
    return Study(groups["diseased"], groups["nondiseased"]) if base is None else base.replace(**groups)


def assay_of(form: Form) -> Assay | None:
    b0, b1 = form[panel.B0], form[panel.B1]
    if b0 is None and b1 is None:
        return None
    return Assay(b0 or 0, b1 or 0, form[panel.N_QC], form[panel.FORM], form[panel.ACTS_ON])


def prevalence_of(form: Form) -> Prevalence | None:
    if form[panel.PREVALENCE_SOURCE] == "sample":
        return None
    n, u = form[panel.PREVALENCE_N], form[panel.PREVALENCE_U]
    if n is not None and u is not None:
        raise ValueError(f"Both {panel.PREVALENCE_N} and {panel.PREVALENCE_U} are given. Empty one of them.")
    return Prevalence(form.need(panel.PREVALENCE), n, u)


def overlaid(form: Form, base: Study) -> Study:
    """The study with the rest of the panel laid over it."""
    study = base.replace(prevalence=prevalence_of(form), measurand=form[panel.MEASURAND] or None)
    if study.is_table:
        return study
    return study.replace(
        assay=assay_of(form),
        direction=form[panel.DIRECTION],
        threshold=form[panel.THRESHOLD],
        unit=form[panel.UNIT] or None,
    )
