"""A study with its overrides applied: the arrays that a kernel computes on."""

import math
from collections.abc import Iterable, Mapping

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from dxunc import checks
from dxunc.model.assay import Assay
from dxunc.model.attributes import replace
from dxunc.model.distribution import Distribution
from dxunc.model.study import GROUPS, Prevalence, Study
from dxunc.model.transform import BoxCox
from dxunc.propagation.autodiff import Real, safe_sqrt

POSITION = {"accuracy": "threshold", "posterior": "x"}
"""What each verb calls its position on the measurand's scale."""

GROUP_AXES = tuple(f"{group}_{name}" for group in GROUPS for name in ("mean", "sd", "n"))
STUDY_AXES = ("u_m", "b0", "b1", "n", "prevalence", *GROUP_AXES)
_NO_ASSAY = Assay()


class Setting(eqx.Module):
    """Numbers that broadcast to a grid. Whatever can be a number is one, so that it never recompiles."""

    x: Real
    diseased: Distribution
    nondiseased: Distribution
    assay: Assay
    sign: Real  # 1 where a high result is positive, -1 where a low one is
    prevalence: Real
    prevalence_n: Real  # infinite unless it was counted
    prevalence_u: Real  # 0 unless it was stated
    transform: BoxCox | None

    def u_prevalence(self) -> Array:
        """The stated uncertainty, or sqrt((2 + nD)(2 + nN) / (4 + n)³) after Agresti and Coull."""
        r, w = self.prevalence, 1 / self.prevalence_n
        return self.prevalence_u + safe_sqrt((r + 2 * w) * (1 - r + 2 * w) * w / (1 + 4 * w) ** 3)

    def position(self) -> Array:
        """x on the groups' scale."""
        return jnp.asarray(self.x) if self.transform is None else self.transform(self.x)


def check_names(verb: str, study: Study, names: Iterable[str]) -> None:
    """Refuse unknown axes, and two axes that set the same thing."""
    given = list(names)
    for name in given:
        if name in POSITION.values() and name != POSITION[verb]:
            raise TypeError(f"{verb} has no axis {name!r}: it takes {POSITION[verb]!r}.")
        if name not in STUDY_AXES and name != POSITION[verb]:
            raise TypeError(checks.unknown("axis", name, (POSITION[verb], *STUDY_AXES)))
    sizes = ("diseased_n", "nondiseased_n")
    clashes = {"u_m": ("b0", "b1"), "n": sizes, "prevalence": sizes if study.prevalence is None else ()}
    for name, others in clashes.items():
        for other in others:
            if name in given and other in given:
                raise ValueError(f"{name} and {other} were both given, but {name} sets {other}. Leave one out.")
    if POSITION[verb] not in given and study.threshold is None:
        raise TypeError(f"{POSITION[verb]} is missing, and the study has no default. Give {POSITION[verb]}.")


def resolve(study: Study, overrides: Mapping[str, Real]) -> Setting:
    """Apply overrides, which may be NumPy or JAX arrays that broadcast together."""
    diseased, nondiseased = (_group(study, name, overrides) for name in GROUPS)
    total = diseased.n + nondiseased.n
    share = diseased.n / total
    outside = study.prevalence
    resplit = outside is None and "prevalence" in overrides
    if resplit or "n" in overrides:
        total, share = overrides.get("n", total), overrides["prevalence"] if resplit else share
        diseased, nondiseased = replace(diseased, n=total * share), replace(nondiseased, n=total * (1 - share))
    if outside is None:
        prevalence, count, u = share, total, 0.0
    elif isinstance(outside, Prevalence):
        prevalence = outside.value
        count, u = math.inf if outside.n is None else outside.n, 0.0 if outside.u is None else outside.u
    else:
        prevalence, count, u = outside, math.inf, 0.0
    assay = _NO_ASSAY if study.assay is None else study.assay
    assay = replace(
        assay,
        b0=overrides.get("u_m", overrides.get("b0", assay.b0)),
        b1=0.0 if "u_m" in overrides else overrides.get("b1", assay.b1),
        n=math.inf if assay.n is None else assay.n,
    )
    return Setting(
        x=overrides.get("threshold", overrides.get("x", study.threshold)),
        diseased=diseased,
        nondiseased=nondiseased,
        assay=assay,
        sign=1.0 if study.direction == "higher" else -1.0,
        prevalence=overrides.get("prevalence", prevalence),
        prevalence_n=count,
        prevalence_u=u,
        transform=study.transform,
    )


def _group(study: Study, group: str, overrides: Mapping[str, Real]) -> Distribution:
    changes = {f: overrides[f"{group}_{f}"] for f in ("mean", "sd", "n") if f"{group}_{f}" in overrides}
    return replace(getattr(study, group), **changes) if changes else getattr(study, group)
