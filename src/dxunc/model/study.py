"""A study: the two groups, the assay, the direction of the test and the prevalence."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any, Self, TypedDict, cast

import equinox as eqx

from dxunc import checks
from dxunc.checks import Floats
from dxunc.model.assay import ASSAY_SIZES, Assay
from dxunc.model.attributes import PlainModule, checked, is_traced, replace
from dxunc.model.direction import DIRECTIONS, is_strict, sign_of
from dxunc.model.distribution import Distribution
from dxunc.model.empirical import Empirical
from dxunc.model.history import Choice, Fitted, PoorFit, accepted_kind, reused_moments
from dxunc.model.kinds import GROUPS, Counted, Kind, TwoByTwo, kind_of, not_for_a_table
from dxunc.model.prevalence import Prevalence, checked_prevalence
from dxunc.model.sampled import SampledResults
from dxunc.model.transform import BoxCox
from dxunc.text.doubt import Doubt

METHODS = ("published", "calibrated", "montecarlo")
_EXACT = Prevalence(0.5)


def _level(level: float | None) -> float | None:
    return None if level is None else checks.level(level)


class Circumstances(TypedDict, total=False):
    """The fields of a study that its results do not give."""

    assay: Assay | None
    direction: str
    prevalence: float | Prevalence | None
    threshold: float | None
    measurand: str | None
    unit: str | None
    method: str | None
    level: float | None


class Study(PlainModule):
    """All that the measures depend on.

    Attributes:
        assay: Its uncertainty. Empirical groups have no parameters, so one that acts on them acts on the value instead.
        direction: "higher" (the default) calls a result at or above the threshold positive, and "lower" one at or
            below. "above" and "below" are the same, but a result on the threshold is negative.
        prevalence: None (from the groups' sizes), a number (exact) or a `Prevalence`.
        threshold: The threshold or result that is used when a call gives none.
        measurand: With `unit`, it labels plots and tables.
        transform: The scale on which the groups are.
        fit: The data and checks of a study that `dx.fit` made.
        poor_fit: It remembers, even in a file, that the data did not follow the families.
        design: How the patients of an empirical study were sampled, if not independently. `dx.fit` makes it.
        chosen: How the threshold was chosen from these data, if it was not stated in advance.
        method: With `level`, what is used when a call names none.
        accepted: The notes of the stops that were accepted. Every answer carries them.
        direction_in_doubt: No direction was named, and the diseased group lies lower. A question may then stop.
    """

    diseased: Distribution | Empirical
    nondiseased: Distribution | Empirical
    assay: Assay | None = None
    direction: str = eqx.field(default=None, static=True)  # None becomes "higher"
    prevalence: float | Prevalence | None = eqx.field(default=None, converter=checked_prevalence)
    threshold: float | None = eqx.field(default=None, converter=checked("threshold", optional=True))
    measurand: str | None = eqx.field(default=None, static=True)
    unit: str | None = eqx.field(default=None, static=True)
    transform: BoxCox | None = None
    fit: Fitted | None = eqx.field(default=None, static=True, repr=False)
    poor_fit: PoorFit | None = eqx.field(default=None, static=True, repr=False)
    design: SampledResults | None = eqx.field(default=None, static=True)
    chosen: Choice | None = eqx.field(default=None, static=True)
    method: str | None = eqx.field(default=None, static=True)
    level: float | None = eqx.field(default=None, static=True, converter=_level)
    accepted: tuple[Doubt, ...] = eqx.field(default=(), static=True, repr=False, converter=tuple)
    direction_in_doubt: bool = eqx.field(default=False, static=True, repr=False)

    def __post_init__(self) -> None:
        self._check_types()
        kind = self.kind
        if self.direction is None:
            self.direction = "higher"
            self.direction_in_doubt = kind.lies_lower()
        if self.threshold is None:
            self.threshold = kind.fixed.get("threshold")
        if self.method in kind.lacks_methods:
            self.method = None
        if self.fit is not None:
            self.poor_fit = self.fit.verdict
        if self.assay is not None and self.assay.acts_on == "parameters":
            self.assay = replace(self.assay, acts_on=kind.published_reading)

    def __check_init__(self) -> None:
        checks.choice("direction", self.direction, DIRECTIONS)
        if self.method is not None:
            checks.choice("method", self.method, (*METHODS, "exact"))
        if self.transform is not None:
            self.kind.need_families("A transform changes nothing that is counted. Leave it out of an empirical study.")
        for name, settled in self.kind.fixed.items():
            if not is_traced(getattr(self, name)) and getattr(self, name) != settled:
                raise ValueError(not_for_a_table(name))
        self._check_design()

    def _check_types(self) -> None:
        expected: dict[str, tuple[Any, str]] = {
            "diseased": (Distribution | Empirical, "a group such as dx.Normal(mean=3, sd=1, n=100)"),
            "nondiseased": (Distribution | Empirical, "a group such as dx.Normal(mean=0, sd=1, n=100)"),
            "assay": (Assay | None, "a dx.Assay, such as the .assay of a dx.lab result"),
            "transform": (BoxCox | None, "a dx.BoxCox"),
            "measurand": (str | None, "text"),
            "unit": (str | None, "text"),
            "chosen": (Choice | None, "None, to take the threshold as stated in advance"),
            "poor_fit": (PoorFit | None, "None, to forget that a fit was poor"),
            "design": (SampledResults | None, "None, or the design of a study that dx.fit made"),
        }
        for name, (kind, words) in expected.items():
            if not isinstance(getattr(self, name), kind):
                raise TypeError(f"{name} must be {words}, but is {checks.short_repr(getattr(self, name))}.")
        if kind_of(self.diseased) is not kind_of(self.nondiseased):
            raise ValueError(
                f"The groups are of different kinds ({self.diseased.family()} and {self.nondiseased.family()}). "
                "Make both empirical in the same way, or neither."
            )

    def _check_design(self) -> None:
        counted = {name: group.results for name, group in self.kind.counted.items()}
        for name in GROUPS:
            if self.design is None and name in counted and counted[name].weighted:
                raise ValueError(f"The {name} group is weighted, and needs its design. Give design=study.design too.")
            if self.design is not None and counted.get(name) != self.design.groups[name].results:
                raise ValueError(
                    f"The design is that of other results than the {name} group's. Fit the new results with their own "
                    "design, or first make the rows independent with study.replace(design=None)."
                )

    @property
    def kind(self) -> Kind:
        """The groups as families, counted results or a 2 x 2 table, with all that differs between those."""
        return kind_of(self.diseased)(self.diseased, self.nondiseased)

    @property
    def groups(self) -> dict[str, Any]:
        """The two groups, by name."""
        return {"diseased": self.diseased, "nondiseased": self.nondiseased}

    @property
    def results(self) -> dict[str, Empirical]:
        """Each group's own results, whether they are counted or were fitted. A study of summaries has none."""
        return self.kind.counted or ({} if self.fit is None else self.fit.groups)

    @property
    def is_empirical(self) -> bool:
        """Whether the groups are the results themselves, and not families."""
        return isinstance(self.kind, Counted)

    @property
    def grades(self) -> Mapping[float, str]:
        """The words that the results stand for, by their number, if they were read as words."""
        return self.kind.grades if self.fit is None else self.kind.grades or dict(enumerate(self.fit.data.order))

    @property
    def sign(self) -> int:
        """1 where a high result is positive, and -1 where a low one is."""
        return sign_of(self.direction)

    @property
    def is_strict(self) -> bool:
        """Whether a result on the threshold is negative."""
        return is_strict(self.direction)

    @property
    def accepted_kinds(self) -> tuple[str, ...]:
        """The kinds of the stops that were accepted, as `accept` takes them."""
        return tuple(dict.fromkeys(map(accepted_kind, self.accepted)))

    @property
    def is_table(self) -> bool:
        """Whether the study is a 2 x 2 table, whose results are 1 (positive) and 0 (negative)."""
        return isinstance(self.kind, TwoByTwo)

    @property
    def outside_prevalence(self) -> Prevalence | None:
        """The prevalence from outside the study, if it has one. A plain number is an exact one."""
        if self.prevalence is None or isinstance(self.prevalence, Prevalence):
            return self.prevalence
        return replace(_EXACT, value=self.prevalence)

    @property
    def sample_prevalence(self) -> float:
        """The diseased share of the sample, weighted if it has a design."""
        ill, well = (getattr(self, name).n * self.mean_weight(name) for name in GROUPS)
        return cast(float, ill / (ill + well))

    def mean_weight(self, group: str) -> float:
        """The mean weight of a group's results, over that of all results."""
        if self.design is None:
            return 1.0
        share = self.design.prevalence if group == "diseased" else 1 - self.design.prevalence
        return share * self.design.n_results / self.design.groups[group].n

    @property
    def categories(self) -> Floats | None:
        """The values of an empirical study's yes/no or short ordinal scale, each with its own likelihood ratio."""
        return self.kind.categories

    def acts_on(self, method: str | None = None) -> str:
        """How a method reads the assay's u_m: as the assay names it, or else as that method's default."""
        if self.assay is not None and self.assay.acts_on is not None:
            return self.assay.acts_on
        return "parameters" if (method or self.method) == "published" else "each"

    def under(self, method: str | None, overrides: Iterable[str] = ()) -> Self:
        """The study as a method reads it, with its assay's `acts_on` named. `overrides` may bring in an assay."""
        if self.assay is None and ("assay" in self.kind.fixed or set(overrides).isdisjoint(ASSAY_SIZES)):
            return self
        assay = Assay() if self.assay is None else self.assay
        return replace(self, assay=replace(assay, acts_on=self.acts_on(method)))

    def counted(self) -> Self | None:
        """The empirical study of the same data, or None if the study has no data."""
        if self.is_empirical:
            return self
        return None if self.fit is None else self.replace(**self.fit.groups, transform=None)

    def replace(self, **changes: Any) -> Self:
        """A checked copy with other fields. Changing a group or the transform drops `fit`.

        Changing a group, the threshold or the direction drops `chosen`.

        `design=None` gives the same results as independent rows, each counted once.
        """
        names = [field.name for field in dataclasses.fields(self)]
        for name in changes:
            checks.choice("field of a study", name, names)
        if "direction" in changes:
            changes.setdefault("direction_in_doubt", False)
        if self.design is not None and changes.get("design", self.design) is None:
            changes = self.design.unweighted() | changes
        if self.chosen is not None and self._voids_choice(changes):
            changes.setdefault("chosen", None)
        if changes.keys() & {*GROUPS, "transform"}:
            changes.setdefault("fit", None)
            same = {name: old for name, old in self.kind.families.items() if _same_moments(old, changes.get(name))}
            kept = [name for name in GROUPS if name in same or name not in changes]
            changes.setdefault("poor_fit", None if "transform" in changes else self._still_poor(kept))
            renamed = {name: old for name, old in same.items() if old.family() != changes[name].family()}
            for doubt in reused_moments(renamed):
                checks.warn(doubt)
        return dataclasses.replace(self, **changes)

    def _voids_choice(self, changes: dict[str, Any]) -> bool:
        """Whether the threshold is no longer the one that was chosen, or the groups those that it was chosen from."""
        settings = (
            changes.get(name, getattr(self, name)) != getattr(self, name) for name in ("threshold", "direction")
        )
        groups = (not eqx.tree_equal(changes[name], getattr(self, name)) for name in GROUPS if name in changes)
        return any(settings) or any(groups)

    def _still_poor(self, kept: Iterable[str]) -> PoorFit | None:
        """The memory of a poor fit, for the groups that keep their mean and SD."""
        if self.poor_fit is None:
            return None
        families = {name: getattr(self.poor_fit, name) for name in kept}
        return PoorFit(self.poor_fit.auc, **families) if any(families.values()) else None


def _same_moments(old: Distribution, new: object) -> bool:
    numbers = old.mean, old.sd, getattr(new, "mean", None), getattr(new, "sd", None)
    return all(isinstance(number, float) for number in numbers) and numbers[:2] == numbers[2:]
