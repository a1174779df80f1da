"""A study with its overrides applied: the arrays that a kernel computes on."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from dxunc import checks
from dxunc.model.assay import Assay
from dxunc.model.attributes import replace
from dxunc.model.counted import lookup
from dxunc.model.distribution import Distribution
from dxunc.model.empirical import Empirical
from dxunc.model.study import GROUPS, Prevalence, Study, not_for_a_table
from dxunc.model.transform import BoxCox
from dxunc.propagation.autodiff import Real, safe_sqrt
from dxunc.text.wording import option

POSITION = {"accuracy": "threshold", "posterior": "x"}
"""What each verb calls its position on the measurand's scale."""

GROUP_AXES = tuple(f"{group}_{name}" for group in GROUPS for name in ("mean", "sd", "n"))
STUDY_AXES = ("u_m", "b0", "b1", "n", "prevalence", *GROUP_AXES)
Overrides = Mapping[str, Any]
"""Numbers, or NumPy or JAX arrays that broadcast together, by axis."""

_NO_ASSAY = Assay()


class Setting(eqx.Module):
    """Numbers that broadcast to a grid. Whatever can be a number is one, so that it never recompiles.

    Of empirical groups only the sizes broadcast. Their results are in `tables`, by group.
    """

    x: Real
    diseased: Any  # a Distribution, or an Empirical without its results
    nondiseased: Any
    assay: Assay
    sign: Real  # 1 where a high result is positive, -1 where a low one is
    prevalence: Real
    prevalence_n: Real  # infinite unless it was counted
    prevalence_u: Real  # 0 unless it was stated
    transform: BoxCox | None
    tables: dict[str, lookup.Table] = eqx.field(default_factory=dict)

    def map(self, function: Callable[[Real], Real]) -> "Setting":
        """Apply a function to each number that broadcasts."""
        return replace(jax.tree.map(function, replace(self, tables={})), tables=self.tables)

    @property
    def ndim(self) -> int:
        """The number of the grid's axes."""
        return max(jnp.ndim(leaf) for leaf in jax.tree.leaves(replace(self, tables={})))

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
        if study.is_empirical and name.endswith(("_mean", "_sd")):
            raise ValueError(
                f"{name} has no meaning for an empirical study, whose groups have no parameters. Leave it out, or "
                "fit a family."
            )
        if study.is_table and name in ("u_m", "b0", "b1"):
            raise ValueError(not_for_a_table(name))
    sizes = ("diseased_n", "nondiseased_n")
    clashes = {"u_m": ("b0", "b1"), "n": sizes, "prevalence": sizes if study.prevalence is None else ()}
    for name, others in clashes.items():
        for other in others:
            if name in given and other in given:
                raise ValueError(f"{name} and {other} were both given, but {name} sets {other}. Leave one out.")
    if POSITION[verb] not in given and study.threshold is None:
        raise TypeError(f"{POSITION[verb]} is missing, and the study has no default. Give {option(POSITION[verb])}.")


def resolve(study: Study, overrides: Overrides, verb: str = "accuracy") -> Setting:
    """Apply the overrides to the study."""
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
    tables = {}
    if isinstance(diseased, Empirical) and isinstance(nondiseased, Empirical):
        tables = dict(zip(GROUPS, lookup.tables(verb, diseased, nondiseased, study.direction), strict=True))
        diseased, nondiseased = (replace(own, results=None, qualitative=False) for own in (diseased, nondiseased))
        assay = replace(assay, acts_on="value")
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
        tables=tables,
    )


def _group(study: Study, group: str, overrides: Overrides) -> Distribution | Empirical:
    changes = {f: overrides[f"{group}_{f}"] for f in ("mean", "sd", "n") if f"{group}_{f}" in overrides}
    return replace(getattr(study, group), **changes) if changes else getattr(study, group)


def choose_method(study: Study, method: str | None, valid: Iterable[str]) -> str:
    """The method to use. The default is the published one for families, and the calibrated one for counts."""
    if method is None:
        return "calibrated" if study.is_empirical else "published"
    if study.is_empirical and method == "published":
        raise ValueError(
            "The published method works on each group's mean and SD, and an empirical study has none. Leave the "
            "method out, or choose 'calibrated' or 'montecarlo'."
        )
    return checks.choice("method", method, valid)
