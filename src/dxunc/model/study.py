"""A study: the two groups, the assay, the direction of the test and the prevalence."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol, Self, TypedDict, cast

import equinox as eqx

from dxunc import checks
from dxunc.checks import Floats
from dxunc.model.assay import ASSAY_SIZES, U_REMEDY, Assay
from dxunc.model.attributes import checked, is_traced, replace, scalar
from dxunc.model.direction import DIRECTIONS, is_strict, sign_of
from dxunc.model.distribution import Distribution
from dxunc.model.empirical import Empirical, Results, categories, whole_counts
from dxunc.model.sampled import SampledResults
from dxunc.model.transform import BoxCox
from dxunc.propagation.autodiff import Real
from dxunc.text.doubt import Doubt
from dxunc.text.wording import phrase

if TYPE_CHECKING:
    from dxunc.reading.groups import Groups
    from dxunc.text.table import Table

GROUPS = ("diseased", "nondiseased")
METHODS = ("published", "calibrated", "montecarlo")
_SKEWED_CV = 0.5


def _fraction(value: Real) -> Real:
    return scalar("prevalence", value, above=0, below=1, remedy="Give a fraction, such as 0.067 for 6.7 %.")


class Prevalence(eqx.Module):
    """A prevalence from outside the study, with the size `n` of its survey or its standard uncertainty `u`."""

    value: float = eqx.field(converter=_fraction)
    n: float | None = eqx.field(default=None, converter=checked("prevalence n", optional=True, least=2))
    u: float | None = eqx.field(
        default=None, converter=checked("prevalence u", optional=True, least=0, remedy=U_REMEDY)
    )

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


def _level(level: float | None) -> float | None:
    return None if level is None else checks.level(level)


def _lies_lower(diseased: object, nondiseased: object) -> bool:
    """Whether the diseased group's mean, or the median of its results, is below the other group's."""
    if isinstance(diseased, Empirical) and isinstance(nondiseased, Empirical):
        return not diseased.qualitative and bool(diseased.quantile(0.5) < nondiseased.quantile(0.5))
    ill, well = (getattr(group, "mean", None) for group in (diseased, nondiseased))
    return isinstance(ill, float) and isinstance(well, float) and ill < well


@dataclasses.dataclass(frozen=True)
class PoorFit:
    """The family from which each group's results clearly departed, if they did, and their counted AUC.

    `auc` is the share of pairs whose diseased result was the higher.
    """

    auc: float
    diseased: str | None = None
    nondiseased: str | None = None

    def __post_init__(self) -> None:
        checks.number("auc", self.auc, least=0, below=1 + 1e-9)
        for name in GROUPS:
            if not isinstance(getattr(self, name), str | None):
                raise TypeError(
                    f"{name} must be the name of a family, but is {checks.short_repr(getattr(self, name))}."
                )


@dataclasses.dataclass(frozen=True)
class Choice:
    """That a threshold was chosen from the study's own data.

    Attributes:
        rule: The text that repeats the choice, such as "best" or "Se>=90%". It is empty for a user's own function.
        statement: The same in a sentence.
        se_optimism: By how much the counted Se there is expected to exceed that of new patients. It is taken off.
        sp_optimism: The same for Sp.
    """

    rule: str
    statement: str
    se_optimism: float = 0.0
    sp_optimism: float = 0.0

    def __post_init__(self) -> None:
        for name in ("se_optimism", "sp_optimism"):
            checks.number(name, getattr(self, name), above=-1, below=1)


class Fitted(Protocol):
    """What a study keeps of its data. `fitting.diagnostics.Fit` is the one class of this kind."""

    @property
    def data(self) -> "Groups": ...

    @property
    def candidates(self) -> Mapping[str, Sequence[Any]]: ...

    @property
    def notes(self) -> tuple[str, ...]: ...

    @property
    def family_named(self) -> bool: ...

    @property
    def groups(self) -> dict[str, Empirical]: ...

    def verdict(self, transform: BoxCox | None) -> PoorFit | None: ...

    def table(self, digits: int | None = None) -> "Table": ...


def _same_moments(old: object, new: object) -> bool:
    if not (isinstance(old, Distribution) and isinstance(new, Distribution)):
        return False
    numbers = old.mean, old.sd, new.mean, new.sd
    return all(isinstance(number, float) for number in numbers) and numbers[:2] == numbers[2:]


def reused_moments(study: "Study", names: Iterable[str]) -> list[Doubt]:
    """A warning if these groups are too skewed to keep their mean and SD under another family."""
    groups = {name: getattr(study, name) for name in names}
    skewed = [f"the {n} group (CV {g.sd / g.mean:.2g})" for n, g in groups.items() if g.sd > _SKEWED_CV * g.mean > 0]
    if not skewed:
        return []
    finding = (
        f"Another family takes over the mean and SD of {' and '.join(skewed)}. With so wide a spread, that can be far "
        "from what the family would give if it were fitted to the results."
    )
    how = phrase(python="with dx.fit", command="with --data and --family", page="by uploading them")
    return [Doubt("reused_moments", finding, f"Fit it to the results {how}.")]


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


class Study(eqx.Module):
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
    prevalence: float | Prevalence | None = eqx.field(default=None, converter=_prevalence)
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
        if self.direction is None:
            self.direction = "higher"
            self.direction_in_doubt = _lies_lower(self.diseased, self.nondiseased)
        if self.is_empirical and self.method == "published":
            self.method = None
        if self.fit is not None and not self.is_empirical:
            self.poor_fit = self.fit.verdict(self.transform)
        if self.is_empirical and isinstance(self.assay, Assay) and self.assay.acts_on == "parameters":
            self.assay = dataclasses.replace(self.assay, acts_on="value")
        if self.is_table and self.threshold is None:
            self.threshold = 1.0

    def __check_init__(self) -> None:
        checks.choice("direction", self.direction, DIRECTIONS)
        if self.method is not None:
            checks.choice("method", self.method, (*METHODS, "exact"))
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
        if self.is_empirical or isinstance(self.nondiseased, Empirical):
            self._check_empirical()
        self._check_design()

    def _check_design(self) -> None:
        for name in GROUPS:
            results = getattr(getattr(self, name), "results", None)
            if self.design is None and isinstance(results, Results) and results.weighted:
                raise ValueError(f"The {name} group is weighted, and needs its design. Give design=study.design too.")
            if self.design is not None and results != self.design.groups[name].results:
                raise ValueError(
                    f"The design is that of other results than the {name} group's. Fit the new results with their own "
                    "design, or first make the rows independent with study.replace(design=None)."
                )

    def _check_empirical(self) -> None:
        kinds = [getattr(group, "qualitative", None) for group in (self.diseased, self.nondiseased)]
        if kinds[0] != kinds[1]:
            raise ValueError(
                f"The groups are of different kinds ({self.diseased.family()} and {self.nondiseased.family()}). "
                "Make both empirical in the same way, or neither."
            )
        if self.transform is not None:
            raise ValueError("A transform changes nothing that is counted. Leave it out of an empirical study.")
        if not self.is_table:
            return
        given = {"assay": self.assay is not None, "direction": self.direction != "higher"}
        given["threshold"] = not is_traced(self.threshold) and self.threshold != 1
        for name in (name for name, present in given.items() if present):
            raise ValueError(not_for_a_table(name))

    @property
    def is_empirical(self) -> bool:
        """Whether the groups are the results themselves, and not families."""
        return isinstance(self.diseased, Empirical)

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
        return isinstance(self.diseased, Empirical) and self.diseased.qualitative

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
        if isinstance(self.diseased, Empirical) and isinstance(self.nondiseased, Empirical):
            return categories(self.diseased, self.nondiseased)
        return None

    def acts_on(self, method: str | None = None) -> str:
        """How a method reads the assay's u_m: as the assay names it, or else as that method's default."""
        if self.assay is not None and self.assay.acts_on is not None:
            return self.assay.acts_on
        return "parameters" if (method or self.method) == "published" else "each"

    def under(self, method: str | None, overrides: Iterable[str] = ()) -> Self:
        """The study as a method reads it, with its assay's `acts_on` named. `overrides` may bring in an assay."""
        if self.assay is None and (self.is_table or set(overrides).isdisjoint(ASSAY_SIZES)):
            return self
        assay = Assay() if self.assay is None else self.assay
        return replace(self, assay=replace(assay, acts_on=self.acts_on(method)))

    def counted(self) -> Self | None:
        """The empirical study of the same data, or None if the study has no data."""
        if self.is_empirical or self.fit is None:
            return self if self.is_empirical else None
        return self.replace(**self.fit.groups, transform=None)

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
            changes.setdefault("poor_fit", None if "transform" in changes else self._still_poor(changes))
            matched = (name for name in GROUPS if _same_moments(getattr(self, name), changes.get(name)))
            for doubt in reused_moments(self, (n for n in matched if changes[n].family() != getattr(self, n).family())):
                checks.warn(doubt)
        return dataclasses.replace(self, **changes)

    def _voids_choice(self, changes: dict[str, Any]) -> bool:
        """Whether the threshold is no longer the one that was chosen, or the groups those that it was chosen from."""
        settings = (
            changes.get(name, getattr(self, name)) != getattr(self, name) for name in ("threshold", "direction")
        )
        groups = (not eqx.tree_equal(changes[name], getattr(self, name)) for name in GROUPS if name in changes)
        return any(settings) or any(groups)

    def _still_poor(self, changes: dict[str, Any]) -> PoorFit | None:
        """The memory of a poor fit, for the groups that keep their mean and SD."""
        if self.poor_fit is None:
            return None
        kept = (name for name in GROUPS if name not in changes or _same_moments(getattr(self, name), changes[name]))
        families = {name: getattr(self.poor_fit, name) for name in kept}
        return PoorFit(self.poor_fit.auc, **families) if any(families.values()) else None


def accepted_kind(note: Doubt) -> str:
    """The kind of the stop that left this note."""
    return str(note.ways[-1].changes["accept"])


def not_for_a_table(name: str) -> str:
    """The message for a setting that needs measured results."""
    return (
        f"A 2 x 2 table takes no {name}: its results are already positive or negative. Leave that out, or make an "
        "empirical study from the measured results."
    )


def from_counts(
    *,
    tp: int,
    fp: int,
    fn: int,
    tn: int,
    prevalence: float | Prevalence | None = None,
    measurand: str | None = None,
) -> Study:
    """The study of one 2 x 2 table. `dx.from_counts` also takes arrays of them."""
    given = {"tp": tp, "fp": fp, "fn": fn, "tn": tn}
    cells = {name: checks.number(name, whole_counts(name, cell)) for name, cell in given.items()}
    groups = []
    for group, names in zip(GROUPS, (("fn", "tp"), ("tn", "fp")), strict=True):
        if not any(cells[name] for name in names):
            raise ValueError(f"{' and '.join(names)} are both 0, so nobody is {group}. A study needs both groups.")
        groups.append(Empirical([0, 1], [cells[name] for name in names], qualitative=True))
    return Study(groups[0], groups[1], prevalence=prevalence, measurand=measurand)
