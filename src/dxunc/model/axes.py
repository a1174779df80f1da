"""The names under which a call overrides a study, as a number or an axis, and the values that each may take."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from dxunc import checks
from dxunc.checks import Floats
from dxunc.model.assay import ASSAY_SIZES as ASSAY_SIZES
from dxunc.model.assay import CALIBRATION_AXES as CALIBRATION_AXES
from dxunc.model.assay import U_REMEDY, imprecision_at
from dxunc.model.distribution import SIZE_REMEDY
from dxunc.model.kinds import ADDED_AXES, ANOTHER_ASSAY_AXES, ASSAY_AXES, BIAS_AXES, GROUPS
from dxunc.model.parameters import UncertainInput
from dxunc.model.study import Study
from dxunc.text.wording import option

POSITION = {"accuracy": "threshold", "posterior": "x"}
"""What each verb calls its position on the measurand's scale."""

GROUP_AXES = tuple(f"{group}_{name}" for group in GROUPS for name in ("mean", "sd", "n"))

PRIOR_AXES = ("prior", "prevalence")
"""Two names for the prevalence where the test is used. The study's groups keep their sizes."""

RESIZING_AXES = ("n", "diseased_share")
"""These give the study another size, or split it otherwise between its groups."""

STUDY_AXES = (*ASSAY_AXES, *ANOTHER_ASSAY_AXES, *RESIZING_AXES, *PRIOR_AXES, *GROUP_AXES)

MOST_ADDED_CV = 50
"""In per cent. Near that, a normal error makes so many results negative that it describes no assay."""


def prior_of(overrides: Mapping[str, Any]) -> Any:
    """The prevalence in use that the overrides give, by either of its names, or None."""
    return overrides.get("prior", overrides.get("prevalence"))


def has_outside_prevalence(study: Study, overrides: Mapping[str, Any]) -> bool:
    """Whether the prevalence in use is another than the sample's own."""
    return study.prevalence is not None or prior_of(overrides) is not None


def check_names(verb: str, study: Study, names: Iterable[str], parameters: Collection[str] = ()) -> None:
    """Refuse unknown axes, those that mean nothing for the study, and two that set the same thing."""
    given = list(names)
    position = POSITION[verb]
    for name in given:
        if name in POSITION.values() and name != position:
            raise TypeError(f"{verb} has no axis {name!r}: it takes {position!r}.")
        if name not in (*STUDY_AXES, position, *parameters):
            known = dict.fromkeys((position, *parameters, *STUDY_AXES))
            hint = ' It is the parameter of the measure "NB".' if name == "risk" else ""
            raise TypeError(f"{checks.unknown('axis', name, known)} No measure that was asked for takes it.{hint}")
        _check_meaning(verb, study, name)
    sizes = ("diseased_n", "nondiseased_n")
    clashes = {"u_m": ("b0", "b1"), "n": sizes, "diseased_share": sizes, "prevalence": ("prior",)}
    for name, others in clashes.items():
        for other in others:
            if name in given and other in given:
                raise ValueError(f"{name} and {other} were both given, but {name} sets {other}. Leave one out.")
    if position not in given and study.threshold is None:
        raise TypeError(f"{position} is missing, and the study has no default. Give {option(position)}.")


def check_controls(study: Study, names: Collection[str]) -> None:
    """Refuse a number of control results that would change nothing. The study's assay names what it acts on."""
    if "n_qc" in names and study.assay is not None and study.assay.acts_on == "each":
        raise ValueError(
            f"{option('n_qc')} changes nothing here: an imprecision is already in the study's results, however many "
            f"controls measured it. Leave it out, or give {option('acts_on', 'value')} for an error that all share."
        )
    if "n_qc" in names and study.assay is None:
        raise ValueError(f"{option('n_qc')} is the number of control results behind u_m, and there is none. Give u_m.")


def _check_meaning(verb: str, study: Study, name: str) -> None:
    study.kind.check_axis(name)
    if verb == "posterior" and name in ADDED_AXES:
        raise ValueError(
            f"The posterior takes no {name}: a noisier assay has another curve of measured results, which this study "
            "does not hold. Leave it out. A bias works here, and added imprecision works for the accuracy measures."
        )
    if verb == "posterior" and name in ANOTHER_ASSAY_AXES and study.categories is not None:
        raise ValueError(
            f"The posterior of a scale with only a few values takes no {name}: there is no likelihood ratio between "
            "two of its values. Leave it out."
        )


def check_values(study: Study, name: str, value: object) -> Floats:
    """The number or numbers of an override, if they are possible."""
    group, _, field = name.rpartition("_")
    if name in (*PRIOR_AXES, "diseased_share"):
        return checks.probability(name, value)
    if name == "n_qc":
        return checks.in_range(name, value, least=2, remedy="Give the number of control results.")
    if name == "added_cv_percent":
        return checks.in_range(name, value, least=0, below=MOST_ADDED_CV + 1e-9, remedy="Give the CV in per cent.")
    if name in (*ASSAY_AXES, "added_sd"):
        return checks.in_range(name, value, least=0, remedy=U_REMEDY)
    if name == "bias_percent":
        return checks.in_range(name, value, above=-100, remedy="Give the bias in per cent, such as -2 or 3.5.")
    if name == "n" or (name in GROUP_AXES and field == "n"):
        return checks.in_range(name, value, least=2, remedy=SIZE_REMEDY)
    if name in GROUP_AXES and field == "sd":
        return checks.in_range(name, value, above=0)
    if name in GROUP_AXES:
        getattr(study, group).check_mean(name, value)
    return _check_position(study, name, value) if name in POSITION.values() else checks.in_range(name, value)


def check_uncertain(name: str, given: UncertainInput) -> None:
    """Refuse a `dx.Input` that cannot be another assay's bias or imprecision."""
    if name in BIAS_AXES and given.dof <= 2:
        raise ValueError(f"{name} has {given.dof:g} degrees of freedom, and needs more than 2. Measure it again.")
    if name in ADDED_AXES and given.u > given.value:
        raise ValueError(
            f"{name} is {given.value:g} with the uncertainty {given.u:g}, but it cannot be negative. Give the values "
            "that it may have as a list."
        )


def _check_position(study: Study, name: str, value: object) -> Floats:
    study.kind.check_position(name, value)
    if study.transform is not None:
        return checks.in_range(name, value, above=0, remedy="The study's transform takes only positive results.")
    return checks.in_range(name, value)


def check_imprecision(study: Study, overrides: Mapping[str, Any]) -> None:
    """Refuse an imprecision that a group's own spread cannot hold. The overrides broadcast together."""
    assert study.assay is not None
    b0 = np.max(overrides.get("u_m", overrides.get("b0", study.assay.b0)))
    b1 = 0.0 if "u_m" in overrides else np.max(overrides.get("b1", study.assay.b1))
    for name, spread, size in study.kind.spreads(overrides, study.transform):
        u, sd = np.broadcast_arrays(imprecision_at(size, b0, b1, study.assay.form), spread)
        if (too_large := u > sd).any():
            raise ValueError(
                f"The imprecision is {u[too_large][0]:.3g} among the {name} group's results, whose whole SD is "
                f"{sd[too_large][0]:.3g}. Each result's own error is a part of that spread, and cannot exceed it. "
                f"Check the imprecision's size and unit; for a noisier assay, give "
                f"{option('added_cv_percent', flag='--added-cv')}."
            )
