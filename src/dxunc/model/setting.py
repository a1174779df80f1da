"""A study with its overrides applied: the arrays that a kernel computes on."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from dxunc import checks
from dxunc.model.another_assay import AddedError, AnotherAssay, blurred
from dxunc.model.assay import Assay
from dxunc.model.attributes import PlainModule, is_traced, replace
from dxunc.model.axes import (
    ADDED_AXES,
    ANOTHER_ASSAY_AXES,
    BIAS_AXES,
    CALIBRATION_AXES,
    POSITION,
    has_outside_prevalence,
    prior_of,
)
from dxunc.model.counted import design_errors, lookup
from dxunc.model.distribution import Distribution
from dxunc.model.parameters import ParameterError, Parameters
from dxunc.model.study import GROUPS, METHODS, Study
from dxunc.model.transform import BoxCox
from dxunc.propagation.autodiff import Real, hypot, linearise, over, safe_sqrt
from dxunc.text.wording import option

Overrides = Mapping[str, Any]
"""Numbers, or NumPy or JAX arrays that broadcast together, by axis."""


class CountedGroup(eqx.Module):
    """What a grid may vary of an empirical group: its size, and for a 2 x 2 table its share of positive results.

    `shift` is added to the group's rate of positive results, as the correction of a chosen threshold is.
    """

    n: Real
    rate: Real | None
    shift: Real | None = None


class Setting(PlainModule):
    """A study's numbers as arrays that broadcast to a grid.

    Options such as the direction are held as numbers too, so that changing them compiles nothing. What a study does
    not have, such as a calibration's uncertainty or another assay, is None and costs no time.
    """

    x: Real  # the threshold or result, as it was given
    diseased: Any  # a Distribution or a CountedGroup
    nondiseased: Any
    assay: Assay
    sign: Real  # 1 where a high result is positive, -1 where a low one is
    prevalence: Real
    prevalence_n: Real  # infinite unless it was counted
    prevalence_u: Real  # 0 unless it was stated
    transform: BoxCox | None
    tables: dict[str, Any] = eqx.field(default_factory=dict)  # each empirical group's results, and any "design"
    another_assay: AnotherAssay | None = None
    parameters: Parameters = eqx.field(default_factory=Parameters)

    def map(self, function: Callable[[Real], Real]) -> "Setting":
        """Apply a function to each number that broadcasts."""
        return replace(jax.tree.map(function, replace(self, tables={})), tables=self.tables)

    @property
    def ndim(self) -> int:
        """The number of the grid's axes."""
        return max(jnp.ndim(leaf) for leaf in jax.tree.leaves(replace(self, tables={})))

    def at(self, x: Real) -> "Setting":
        """The setting at another threshold or result, which the measures that read it see too."""
        seen = {name: x for name in POSITION.values() if name in self.parameters.values}
        return replace(self, x=x, parameters=self.parameters.replace(seen))

    def u_prevalence(self) -> Array:
        """The stated uncertainty, or sqrt((2 + nD)(2 + nN) / (4 + n)³) after Agresti and Coull."""
        r = self.prevalence
        w = 1 / self.prevalence_n
        return self.prevalence_u + safe_sqrt((r + 2 * w) * (1 - r + 2 * w) * w / (1 + 4 * w) ** 3)

    def equivalent(self) -> Real:
        """x as the study's own assay would report it."""
        return self.x if self.another_assay is None else self.another_assay.equivalent(self.x)

    def position(self) -> Array:
        """That on the groups' scale."""
        return jnp.asarray(self.equivalent()) if self.transform is None else self.transform(self.equivalent())

    def blur(self) -> AddedError | None:
        """Another assay's further error, on the scale of the study's own results."""
        if self.another_assay is None or self.another_assay.added is None:
            return None
        added = self.another_assay.added
        drawn = self.parameters.values
        if "added_sd" in drawn:
            added = added._replace(sd=drawn["added_sd"])
        if "added_cv_percent" in drawn:
            added = added._replace(cv=drawn["added_cv_percent"] / 100)
        return self.another_assay._replace(added=added).blur()

    def uncertain_added(self) -> dict[str, Real]:
        """Those sizes of another assay's further error that are uncertain, by name."""
        return {name: self.parameters.values[name] for name in ADDED_AXES if name in self.parameters.errors}

    def by_added(self, function: Callable[["Setting"], Array]) -> dict[str, Array]:
        """A function's derivatives by the `uncertain_added` sizes."""
        sizes = self.uncertain_added()
        if not sizes:
            return {}
        return linearise(lambda **moved: function(replace(self, parameters=self.parameters.replace(moved))), sizes)[1]

    def reported(self, name: str) -> Any:
        """A family's group without its sample, and with another assay's further error: what `position` is read in."""
        return blurred(getattr(self, name).shape_only(), self.blur(), self.transform)

    def shared_errors(self) -> dict[str, Array]:
        """The standard uncertainties of the errors on the value that all results share, by the name of their score."""
        errors = {"x": self.assay.u(self.equivalent())} if self.assay.acts_on == "value" else {}
        return (
            errors
            if self.assay.u_cal_percent is None
            else errors | {"calibration": self.assay.u_cal(self.equivalent())}
        )

    def shared_error(self) -> tuple[Real, Real]:
        """Those as one standard uncertainty, and its degrees of freedom. The calibration's are infinite."""
        errors = self.shared_errors()
        if len(errors) < 2:
            return next(iter(errors.values()), 0.0), self.assay.dof if "x" in errors else math.inf
        u = hypot(errors["x"], errors["calibration"])
        return u, self.assay.dof / over(errors["x"], u) ** 4


def resolve(
    study: Study,
    overrides: Overrides,
    verb: str = "accuracy",
    parameters: Mapping[str, ParameterError | None] | None = None,
    tables: bool = True,
) -> Setting:
    """Apply the overrides to the study. `parameters` names those that are for the measures, each with its error.

    An empirical study's `tables` take long to make of many results, and only its measures need them.
    """
    if study.design is not None and study.design.tested is not None and not study.design.is_simple:
        _check_verified(verb, study, overrides)
    diseased: Any
    nondiseased: Any
    lookups = {}
    if study.is_empirical:
        diseased, nondiseased = (_counted_group(study, name, overrides) for name in GROUPS)
        lookups = _tables(verb, study, overrides) if tables else {}
    else:
        diseased, nondiseased = (_family(name, group, overrides) for name, group in study.groups.items())
    total = diseased.n + nondiseased.n
    share = diseased.n / total
    outside = study.outside_prevalence
    odds = study.mean_weight("diseased") / study.mean_weight("nondiseased")  # of the prevalence, over the share's
    if "diseased_share" in overrides or "n" in overrides:
        total = overrides.get("n", total)
        share = overrides.get("diseased_share", share)
        diseased = replace(diseased, n=total * share)
        nondiseased = replace(nondiseased, n=total * (1 - share))
    count: Real = math.inf
    u = 0.0
    prevalence: Real
    if (prior := prior_of(overrides)) is not None:
        prevalence = prior
    elif outside is None:
        prevalence = _times_odds(share, odds)
        count = total
    else:
        prevalence = outside.value
        count = count if outside.n is None else outside.n
        u = u if outside.u is None else outside.u
    parameters = dict(parameters or {})
    of_bias = {name: parameters.pop(name) for name in BIAS_AXES if name in parameters}
    overrides = {**overrides, **_with_bias_errors(study, overrides, of_bias)}
    x: Any = overrides.get("threshold", overrides.get("x", study.threshold))
    return Setting(
        x=x,
        diseased=diseased,
        nondiseased=nondiseased,
        assay=_assay(study, overrides),
        sign=float(study.sign),
        prevalence=prevalence,
        prevalence_n=count,
        prevalence_u=u,
        transform=study.transform,
        tables=lookups,
        another_assay=AnotherAssay.of(overrides),
        parameters=Parameters(
            {name: x if name in POSITION.values() else overrides[name] for name in parameters},
            {name: error for name, error in parameters.items() if error is not None},
        ),
    )


def _with_bias_errors(
    study: Study, overrides: Overrides, errors: Mapping[str, ParameterError | None]
) -> dict[str, Real]:
    """The calibration's uncertainties with those of another assay's bias, which all results share in the same way.

    On the study's own scale a bias's error is divided by the gain. One with few degrees of freedom, v, has the variance
    of Student's t, u² v / (v - 2) (JCGM 101, 6.4.9.4).
    """
    gain = 1 + overrides.get("bias_percent", 0.0) / 100
    calibration = {}
    for bias, name in zip(BIAS_AXES, CALIBRATION_AXES, strict=True):
        if (error := errors.get(bias)) is not None:
            stated = overrides.get(name, getattr(study.assay, name, 0.0))
            variance = (error.u / gain) ** 2 / (1 - 2 / error.dof)
            calibration[name] = (stated**2 + variance) ** 0.5
    return calibration


def corrections(study: Study) -> dict[str, float]:
    """The overrides that take the optimism of a chosen threshold off the counted rates. Families ignore them."""
    if study.chosen is None:
        return {}
    return {"diseased_shift": -study.chosen.se_optimism, "nondiseased_shift": study.chosen.sp_optimism}


def _times_odds(share: Real, factor: float) -> Real:
    return share if factor == 1 else share * factor / (share * factor + (1 - share))


def _tables(verb: str, study: Study, overrides: Overrides) -> dict[str, Any]:
    groups = lookup.tables(verb, study, spread=not overrides.keys().isdisjoint(ANOTHER_ASSAY_AXES))
    if study.design is None or study.design.is_simple:
        return groups
    design = design_errors.table(verb, study, groups)
    outside = has_outside_prevalence(study, overrides)
    return {**groups, "design": design.with_outside_prevalence() if outside else design}


def _check_verified(verb: str, study: Study, overrides: Overrides) -> None:
    """Refuse what has no meaning, or is not built, where only some patients were verified."""
    assert study.design is not None
    ill, well = (getattr(study, name).n / study.design.groups[name].n for name in GROUPS)
    resized = [] if is_traced(ill) or math.isclose(ill, well) else ["diseased_n" if ill != 1 else "nondiseased_n"]
    for name in (*overrides, *resized):
        if name in ("diseased_n", "nondiseased_n", "diseased_share"):
            raise ValueError(
                f"A study with {option('verified_by')} takes no {name}: who is diseased is not known when its patients "
                f"are chosen. Give {option('n')} for another size, or {option('prior')} for the prevalence in use."
            )
        if name in ANOTHER_ASSAY_AXES and verb == "accuracy":
            raise ValueError(
                f"A study with {option('verified_by')} takes no {name}: another assay would move patients across the "
                "strata that decided on verification, and the intervals do not allow for that. Leave it out."
            )


def _assay(study: Study, overrides: Overrides) -> Assay:
    assay = study.under(None, overrides).assay
    if assay is None:
        assay = Assay(acts_on=study.kind.reading_of_no_assay)
    calibration = {name: overrides.get(name, getattr(assay, name)) for name in CALIBRATION_AXES}
    stated = any(name in overrides or is_traced(size) or size for name, size in calibration.items())
    return replace(
        assay,
        b0=overrides.get("u_m", overrides.get("b0", assay.b0)),
        b1=0.0 if "u_m" in overrides else overrides.get("b1", assay.b1),
        n=overrides.get("n_qc", math.inf if assay.n is None else assay.n),
        **(calibration if stated else dict.fromkeys(calibration)),
    )


def _family(name: str, group: Distribution, overrides: Overrides) -> Distribution:
    changes = {field: overrides[f"{name}_{field}"] for field in ("mean", "sd", "n") if f"{name}_{field}" in overrides}
    return replace(group, **changes)


def _counted_group(study: Study, name: str, overrides: Overrides) -> CountedGroup:
    """For arrays of 2 x 2 tables, the overrides hold each group's `rate` beside its `n`."""
    n = overrides.get(f"{name}_n", study.groups[name].n)
    rate = overrides.get(f"{name}_rate", study.kind.fixed_rate(name))
    return CountedGroup(n, rate, overrides.get(f"{name}_shift"))


def choose_method(study: Study, method: str | None, valid: Collection[str] = METHODS) -> str:
    """The method to use, if it suits the study. The default is the study's own, or else the calibrated one."""
    if method is None:
        return study.method if study.method is not None and study.method in valid else "calibrated"
    if method == "published":
        why = "The published method works on each group's mean and SD, and results that are counted have none."
        or_fit = f"{why} Please name a family, such as {option('family', 'normal')}, or leave the method out."
        study.kind.need_families(f"{why} Please leave the method out.", or_fit)
    if method == "exact" and method not in valid:
        raise ValueError(
            f"{option('method', 'exact')} is for the plain proportions of accuracy, zones, combine and power. Leave "
            "the method out."
        )
    return checks.choice("method", method, valid)


def choose_level(study: Study, level: float | None) -> float:
    """The coverage probability to use. The default is the study's own, or else 0.95."""
    return (study.level or 0.95) if level is None else checks.level(level)
