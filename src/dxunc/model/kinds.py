"""The three kinds of study: fitted families, counted results, and a 2 x 2 table.

`Study.kind` is one of these. It holds the two groups, and all that differs by their kind and needs no computing: what
the study takes, what it refuses, and the words for it. Other code uses those, and does not ask which kind it has.
"""

import abc
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from dxunc import checks
from dxunc.checks import Floats
from dxunc.model.assay import ASSAY_SIZES
from dxunc.model.direction import POSITIVE
from dxunc.model.distribution import Distribution
from dxunc.model.empirical import Empirical, categories
from dxunc.model.transform import BoxCox
from dxunc.text.rounding import plain

GROUPS = ("diseased", "nondiseased")
PARAMETER_AXES = tuple(f"{group}_{name}" for group in GROUPS for name in ("mean", "sd"))

ASSAY_AXES = (*ASSAY_SIZES, "n_qc")
"""These say how uncertain the study's own assay is. They move no value."""

ADDED_AXES = ("added_cv_percent", "added_sd")
BIAS_AXES = ("bias_percent", "bias_absolute")
ANOTHER_ASSAY_AXES = (*BIAS_AXES, *ADDED_AXES)
"""These describe another assay than the study's, and move the value."""

_FEWEST_VALUES = 10

Spreads = Iterator[tuple[str, Any, Any]]
"""Groups by name, each with the SD and the root mean square of its results."""


@dataclass(frozen=True)
class Kind(abc.ABC):
    """What a kind of study provides. The defaults are those of results on a measured scale, with nothing refused."""

    diseased: Any
    nondiseased: Any

    fixed: ClassVar[Mapping[str, Any]] = {}
    """The fields of a study that the kind itself settles, with their values. Nobody states or varies these."""

    grades: ClassVar[Mapping[float, str]] = {}
    """The words that the results stand for."""

    lacks_methods: ClassVar[tuple[str, ...]] = ()
    """The methods that cannot work on such groups."""

    published_reading: ClassVar[str]
    """What the assay's u_m acts on, where it is asked to act on the groups' parameters."""

    reading_of_no_assay: ClassVar[str | None]
    """What an assay without any error is taken to act on. All readings give the same numbers, and this one soonest."""

    calibrated_name: ClassVar[str]
    """The default method as readers know it. To a chemist, "calibrated" would be about the assay."""

    chosen_words: ClassVar[str]
    """What a title says of a threshold that was chosen from the data."""

    @property
    def groups(self) -> dict[str, Any]:
        return {"diseased": self.diseased, "nondiseased": self.nondiseased}

    @property
    def families(self) -> dict[str, Distribution]:
        """The groups that have a density, a mean and an SD."""
        return {}

    @property
    def counted(self) -> dict[str, Empirical]:
        """The groups that are the results themselves."""
        return {}

    @property
    def measured(self) -> dict[str, Empirical]:
        """The groups that hold what was measured in patients, and so are not for everybody to see."""
        return self.counted

    @property
    def categories(self) -> Floats | None:
        """The values of a yes/no or short ordinal scale, each with its own likelihood ratio."""
        return None

    @abc.abstractmethod
    def lies_lower(self) -> bool:
        """Whether the diseased group's middle is below the other's, so that the default direction is in doubt."""

    @abc.abstractmethod
    def spreads(self, overrides: Mapping[str, Any], transform: BoxCox | None) -> Spreads:
        """The groups whose spread is known, on the results' own scale."""

    def fixed_rate(self, name: str) -> float | None:
        """A group's share of positive results, if no threshold decides it."""
        return None

    def free(self, fields: Mapping[str, Any]) -> dict[str, Any]:
        """Those of these fields of a study that can be stated."""
        return {name: value for name, value in fields.items() if name not in self.fixed}

    def need_families(self, refusal: str, or_fit: str = "") -> None:  # noqa: B027
        """Refuse unless the groups are families. `or_fit` is said in its place where a family could be fitted."""

    def need_measured(self, lacks: str, remedy: str = "") -> None:  # noqa: B027
        """Refuse a 2 x 2 table, which "has" what `lacks` says, such as "no threshold to choose"."""

    def check_axis(self, name: str) -> None:  # noqa: B027
        """Refuse an axis or a field that means nothing for the study."""

    def check_position(self, name: str, value: object) -> None:  # noqa: B027
        """Refuse a "threshold" or a result "x" that the study's scale does not have."""

    def rule(self, direction: str, threshold: str) -> str:
        """Which results are positive, given the threshold in words."""
        return f"positive {POSITIVE[direction]} {threshold}"

    def at_threshold(self, words: str) -> str:
        """The words about a threshold, or nothing if the study has none to speak of."""
        return words

    def at_result(self, x: float, words: str) -> str:
        """Where a posterior stands: the words for a measured result x, or those for a positive or negative one."""
        return words

    @abc.abstractmethod
    def group_text(self, name: str, given: Mapping[str, str]) -> str:
        """A group in a few words. `given` holds the text of any override."""

    @abc.abstractmethod
    def undefined_text(self, verb: str, measures: Sequence[str], where: str) -> str:
        """That these measures are undefined at some points, and why."""


class Families(Kind):
    """Each group is a family with a mean and an SD."""

    diseased: Distribution
    nondiseased: Distribution

    published_reading = "parameters"
    reading_of_no_assay = "parameters"
    calibrated_name = "transformed-scale"
    chosen_words = "chosen from the data"

    @property
    def families(self) -> dict[str, Distribution]:
        return self.groups

    def lies_lower(self) -> bool:
        ill, well = self.diseased.mean, self.nondiseased.mean
        return isinstance(ill, float) and isinstance(well, float) and ill < well  # a traced mean is no float

    def group_text(self, name: str, given: Mapping[str, str]) -> str:
        group = self.families[name]
        mean = given.get(f"{name}_mean", plain(group.mean))
        sd = given.get(f"{name}_sd", plain(group.sd))
        return f"{group.family()}, mean {mean}, SD {sd}"

    def spreads(self, overrides: Mapping[str, Any], transform: BoxCox | None) -> Spreads:
        for name, group in self.families.items():
            mean = overrides.get(f"{name}_mean", group.mean)
            sd = overrides.get(f"{name}_sd", group.sd)
            if transform is None:
                yield name, sd, np.hypot(mean, sd)
                continue
            power = transform.power
            median = np.exp(mean) if power == 0 else np.abs(1 + power * mean) ** (1 / power)  # over the scale
            yield name, sd * transform.scale * median ** (1 - power), transform.scale * median

    def undefined_text(self, verb: str, measures: Sequence[str], where: str) -> str:
        if verb == "posterior":
            cause = "both densities are 0 there, or a measure divides by one that is"
        else:
            cause = "a rate in a denominator, logarithm or root is 0 there, as it is too far out in a tail to represent"
        if self.diseased.positive or self.nondiseased.positive:
            cause += ", or lies outside a group's support (lognormal and gamma results are above 0)"
        return f"{', '.join(measures)} or the uncertainty is undefined (NaN) at {where}: {cause}."


class Counted(Kind):
    """Each group is its results, which are counted on either side of a threshold."""

    diseased: Empirical
    nondiseased: Empirical

    lacks_methods = ("published",)
    published_reading = "value"
    reading_of_no_assay = None
    calibrated_name = "score (Wilson's, for a rate)"
    chosen_words = "chosen from the data; corrected for that"

    @property
    def counted(self) -> dict[str, Empirical]:
        return self.groups

    @property
    def categories(self) -> Floats | None:
        return categories(self.diseased, self.nondiseased)

    def lies_lower(self) -> bool:
        return bool(self.diseased.quantile(0.5) < self.nondiseased.quantile(0.5))

    def need_families(self, refusal: str, or_fit: str = "") -> None:
        raise ValueError(or_fit or refusal)

    def check_axis(self, name: str) -> None:
        if name in PARAMETER_AXES:
            raise ValueError(
                f"{name} has no meaning for an empirical study, whose groups have no parameters. Leave it out, or "
                "fit a family."
            )

    def group_text(self, name: str, given: Mapping[str, str]) -> str:
        return self.counted[name].text()

    def spreads(self, overrides: Mapping[str, Any], transform: BoxCox | None) -> Spreads:
        for name, group in self.counted.items():
            if group.censored.any() or len(group.values) < _FEWEST_VALUES:
                continue  # censored, few or coarsely rounded results understate their spread
            x = group.values
            shares = group.counts / group.results.total
            yield name, np.sqrt(shares @ (x - shares @ x) ** 2), np.sqrt(shares @ x**2)

    def undefined_text(self, verb: str, measures: Sequence[str], where: str) -> str:
        are = "are" if measures[1:] else "is"
        return f"{', '.join(measures)} {are} undefined (NaN) at {where}: a count of 0 is divided by 0."


class TwoByTwo(Counted):
    """Counted results that are already positive (1) or negative (0)."""

    fixed: ClassVar[Mapping[str, Any]] = {"assay": None, "direction": "higher", "threshold": 1.0}
    grades: ClassVar[Mapping[float, str]] = {0: "negative", 1: "positive"}

    @property
    def measured(self) -> dict[str, Empirical]:
        return {}

    @property
    def categories(self) -> Floats:
        return np.array([0.0, 1.0])

    def lies_lower(self) -> bool:
        return False

    def fixed_rate(self, name: str) -> float:
        group = self.counted[name]
        return float(group.counts @ group.values) / group.results.total

    def need_families(self, refusal: str, or_fit: str = "") -> None:
        raise ValueError(refusal)

    def need_measured(self, lacks: str, remedy: str = "") -> None:
        if remedy:
            raise ValueError(f"A 2 x 2 table has {lacks}. {remedy}")
        raise ValueError(
            f"A 2 x 2 table has {lacks}: its results are already positive or negative. Make an empirical study "
            "from the measured results instead."
        )

    def check_axis(self, name: str) -> None:
        super().check_axis(name)
        if name in ("assay", *ASSAY_AXES, *ANOTHER_ASSAY_AXES):
            raise ValueError(not_for_a_table(name))

    def check_position(self, name: str, value: object) -> None:
        numbers = checks.numbers(name, value)
        if name == "threshold" and np.any(numbers != 1):
            raise ValueError(not_for_a_table(name))
        if not np.isin(numbers, (0, 1)).all():
            raise ValueError(
                f"{name} is {checks.short_repr(value)}, but a 2 x 2 table has only 1 (positive) and 0 (negative)."
            )

    def rule(self, direction: str, threshold: str) -> str:
        return "positive or negative, as counted"

    def at_threshold(self, words: str) -> str:
        return ""

    def at_result(self, x: float, words: str) -> str:
        return f"after a {'positive' if x else 'negative'} result"

    def group_text(self, name: str, given: Mapping[str, str]) -> str:
        if f"{name}_rate" in given:
            return "counted in each table"
        return "counted, {:,.0f} positive and {:,.0f} negative".format(*self.counted[name].decided(1))


def kind_of(group: Distribution | Empirical) -> type[Kind]:
    """The kind of study that such groups make."""
    if isinstance(group, Empirical):
        return TwoByTwo if group.qualitative else Counted
    return Families


def not_for_a_table(name: str) -> str:
    """The message for a setting that needs measured results."""
    return (
        f"A 2 x 2 table takes no {name}: its results are already positive or negative. Leave that out, or make an "
        "empirical study from the measured results."
    )
