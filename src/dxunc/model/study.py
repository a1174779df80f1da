"""A study: the two groups, the assay, the direction of the test and the prevalence."""

import dataclasses
from typing import Any, Self

import equinox as eqx

from dxunc import checks
from dxunc.model.assay import U_REMEDY, Assay
from dxunc.model.attributes import checked, is_traced, scalar
from dxunc.model.distribution import Distribution
from dxunc.model.transform import BoxCox
from dxunc.propagation.autodiff import Real

DIRECTIONS = ("higher", "lower")
GROUPS = ("diseased", "nondiseased")


def _fraction(value: Real) -> Real:
    return scalar("prevalence", value, above=0, below=1, remedy="Give a fraction, such as 0.067 for 6.7 %.")


class Prevalence(eqx.Module):
    """A prevalence from outside the study, with the size `n` of its survey or its standard uncertainty `u`."""

    value: Real = eqx.field(converter=_fraction)
    n: Real = eqx.field(default=None, converter=checked("prevalence n", optional=True, least=2))
    u: Real = eqx.field(default=None, converter=checked("prevalence u", optional=True, least=0, remedy=U_REMEDY))

    def __check_init__(self) -> None:
        if self.n is not None and self.u is not None:
            raise ValueError(f"The prevalence has both n ({self.n}) and u ({self.u}). Give one of them.")
        if self.u is None or is_traced(self.u) or is_traced(self.value):
            return
        most = (self.value * (1 - self.value)) ** 0.5
        if self.u >= most:
            raise ValueError(
                f"prevalence u is {self.u:g}, but a prevalence of {self.value:g} allows less than {most:.3g}. "
                "Give it as a fraction, not in per cent."
            )


def _prevalence(value: Real) -> Real:
    return value if value is None or isinstance(value, Prevalence) else _fraction(value)


class Study(eqx.Module):
    """All that the measures depend on.

    `direction="higher"` calls a result at or above the threshold positive, `"lower"` one at or below.
    `prevalence` is None (from the group sizes), a number (exact) or a `Prevalence`. `threshold` is
    the threshold or result used when a call gives none. `measurand` and `unit` label plots and
    tables. With a `transform` the groups are on its scale. `fit` holds the data and checks of a
    study that `dx.fit` made.
    """

    diseased: Distribution
    nondiseased: Distribution
    assay: Assay | None = None
    direction: str = eqx.field(default="higher", static=True)
    prevalence: Real | Prevalence | None = eqx.field(default=None, converter=_prevalence)
    threshold: Real = eqx.field(default=None, converter=checked("threshold", optional=True))
    measurand: str | None = eqx.field(default=None, static=True)
    unit: str | None = eqx.field(default=None, static=True)
    transform: BoxCox | None = None
    fit: Any = eqx.field(default=None, static=True, repr=False)

    def __check_init__(self) -> None:
        checks.choice("direction", self.direction, DIRECTIONS)
        expected: dict[str, tuple[Any, str]] = {
            "diseased": (Distribution, "a group such as dx.Normal(mean=3, sd=1, n=100)"),
            "nondiseased": (Distribution, "a group such as dx.Normal(mean=0, sd=1, n=100)"),
            "assay": (Assay | None, "a dx.Assay, such as the .assay of a dx.lab result"),
            "transform": (BoxCox | None, "a dx.BoxCox"),
            "measurand": (str | None, "text"),
            "unit": (str | None, "text"),
        }
        for name, (kind, words) in expected.items():
            if not isinstance(getattr(self, name), kind):
                raise TypeError(f"{name} must be {words}, but is {checks.brief(getattr(self, name))}.")

    def replace(self, **changes: Any) -> Self:
        """A checked copy with other fields. Changing a group or the transform drops `fit`."""
        names = [field.name for field in dataclasses.fields(self)]
        for name in changes:
            checks.choice("field of a study", name, names)
        if changes.keys() & {*GROUPS, "transform"}:
            changes.setdefault("fit", None)
        return dataclasses.replace(self, **changes)
