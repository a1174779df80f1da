"""From a study to the side panel's values, and back."""

from typing import Any

from dxunc.explorer import panel
from dxunc.explorer.controls import Incomplete, Value
from dxunc.explorer.form import Form
from dxunc.model.assay import Assay
from dxunc.model.families import FAMILIES
from dxunc.model.study import Prevalence, Study

_NUMBERS = ("mean", "sd", "n")


def assay_values(assay: Assay) -> dict[str, Value]:
    """The panel's values for an assay. An error of 0 is an empty box."""
    numbers = {panel.CV: assay.b1, panel.B0: assay.b0, panel.N_QC: assay.n}
    numbers |= {panel.U_CAL: assay.u_cal_percent, panel.U_CAL_ABSOLUTE: assay.u_cal_absolute}
    sizes = {box.name: box.showing(number or None) for box, number in numbers.items()}
    return {**sizes, "form": assay.form, "acts_on": assay.acts_on or ""}


def prior_values(study: Study) -> dict[str, Value]:
    """The panel's values for a study's outside prevalence, if it has one."""
    if (outside := study.outside_prevalence) is None:
        return {}
    numbers = {panel.PRIOR: outside.value, panel.PRIOR_N: outside.n, panel.PRIOR_U: outside.u}
    return {box.name: box.showing(number) for box, number in numbers.items()}


def family_value(study: Study) -> str:
    """The choice under "Family" that comes closest to how a study was fitted."""
    if study.transform is not None:
        return "log" if study.transform.power == 0 else "boxcox"
    family = study.diseased.family()
    return family if family == study.nondiseased.family() else "auto"


def values_of(study: Study | None) -> dict[str, Value]:
    """The panel's values for a study, or those of an empty panel."""
    values = {control.name: control.default for control in (*panel.OF_A_STUDY, *panel.of_an_analyte())}
    if study is None:
        return values
    for name, group in study.kind.families.items():
        values |= {f"{name}_{f}": getattr(panel.GROUP[name], f).showing(getattr(group, f)) for f in _NUMBERS}
        values[f"{name}_family"] = group.family()
    return values | {
        **prior_values(study),
        **assay_values(study.assay or Assay()),
        "data_family": family_value(study),
        "threshold": None if study.chosen else study.threshold,
        "threshold_from": "best" if study.chosen else "typed",
        "threshold_rule": study.chosen.rule if study.chosen else "best",
        "direction": study.direction,
        "measurand": study.measurand or "",
        "unit": study.unit or "",
    }


def with_groups(form: Form, base: Study | None) -> Study:
    """A study of the panel's means and SDs. A group that still matches that of `base` keeps all its digits."""
    groups = {}
    for name, controls in panel.GROUP.items():
        old = getattr(base, name, None)
        family = FAMILIES[form[controls.family]]
        numbers = {f: form[getattr(controls, f)] for f in _NUMBERS}
        if None in numbers.values():
            raise Incomplete(f"Type the mean, SD and size of the {name} group in the side panel.")
        if isinstance(old, family) and all(numbers[f] == controls.mean.showing(getattr(old, f)) for f in _NUMBERS):
            continue
        if family.positive and form.need(controls.mean) <= 0:
            raise ValueError(f"{controls.mean} must be above 0 for a {family.family()} family. Change one of them.")
        groups[name] = family(**numbers, errors=old.errors if isinstance(old, family) else None)
    return Study(groups["diseased"], groups["nondiseased"]) if base is None else base.replace(**groups)


def assay_of(form: Form) -> Assay | None:
    boxes = {"b0": panel.B0, "b1": panel.CV, "u_cal_percent": panel.U_CAL, "u_cal_absolute": panel.U_CAL_ABSOLUTE}
    sizes = {name: size for name, box in boxes.items() if (size := form[box]) is not None}
    if not sizes:
        return None
    return Assay(**sizes, n=form[panel.N_QC], form=form[panel.FORM], acts_on=form[panel.ACTS_ON] or None)


def prevalence_of(form: Form) -> Prevalence | None:
    """The prior, as the study's outside prevalence: it leaves the groups' sizes as they are."""
    n = form[panel.PRIOR_N]
    u = form[panel.PRIOR_U]
    if n is not None and u is not None:
        raise ValueError(f"Both {panel.PRIOR_N} and {panel.PRIOR_U} are given. Empty one of them.")
    return None if form[panel.PRIOR] is n is u is None else Prevalence(form.need(panel.PRIOR), n, u)


def overlaid(form: Form, base: Study) -> Study:
    """The study with the rest of the panel laid over it."""
    threshold = form[panel.THRESHOLD] if form[panel.THRESHOLD_FROM] == "typed" else None
    if threshold is None and base.fit is not None and base.fit.data.threshold is not None:
        threshold = base.threshold  # a yes/no result has only one
    stated: dict[str, Any] = {"prevalence": prevalence_of(form), "assay": assay_of(form), "threshold": threshold}
    stated |= {"measurand": form[panel.MEASURAND] or None, "unit": form[panel.UNIT] or None}
    if form[panel.DIRECTION] != base.direction:  # one that is left as it is stays in doubt, if it was
        stated["direction"] = form[panel.DIRECTION]
    return base.replace(**base.kind.free(stated), chosen=None)
