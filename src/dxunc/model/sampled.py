"""A study's design together with its results: what `study.design` holds."""

import dataclasses
import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dxunc.checks import Floats
from dxunc.model import design_effects
from dxunc.model.attributes import replace
from dxunc.model.direction import is_strict, next_number, side_of, sign_of
from dxunc.model.empirical import Empirical, Results
from dxunc.model.survey import Survey, ratio
from dxunc.reading.sample import Codes
from dxunc.text.wording import option

if TYPE_CHECKING:
    from dxunc.reading.groups import Groups

MOST_VERIFICATION_STRATA = 21
_BANDS = 6  # of equal shares of a group, each about as wide as the stretch that a smooth curve averages over


class DesignEffect(NamedTuple):
    """The `design_effect` is a variance over that of as many independent results. So many of those would do as well."""

    results: int
    design_effect: Floats
    effective_size: Floats


def _beyond_limits(values: Floats, censored: NDArray[np.int8]) -> Floats:
    """The results, with each censored one just beyond its limit."""
    return next_number(values, censored) if censored.any() else values


def _scrambled(numbers: NDArray[Any]) -> NDArray[np.uint64]:
    """A hash of each 64-bit number: the last step of SplitMix64."""
    bits = numbers.view(np.uint64) + np.uint64(1)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return np.asarray(bits ^ (bits >> np.uint64(31)))


def _signatures(unit: Codes, count: int, of_members: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """A hash of what each unit holds, whatever the order of its members."""
    totals = np.zeros(count, np.uint64)
    np.add.at(totals, unit, of_members)
    return _scrambled(totals)


@dataclass(frozen=True, eq=False, repr=False)
class SampledResults(Survey):
    """The labelled results of a study, in rising order, each with its cluster and weight.

    Clusters and strata are numbered by what they hold, so neither an id nor the order of the data is kept. Under
    partial verification, `extents` has the lowest and highest result of all who were tested in each stratum.
    """

    values: Floats
    censored: NDArray[np.int8]
    extents: Floats | None

    @classmethod
    def from_groups(cls, groups: "Groups", direction: str) -> "SampledResults | None":
        """The design of the groups that the reader made, if they have one."""
        if (survey := Survey.of_groups(groups, direction)) is None:
            return None
        samples = [groups.diseased, groups.nondiseased]
        values, censored = (
            np.concatenate([getattr(sample, name) for sample in samples]) for name in ("values", "censored")
        )
        extents = None
        if groups.unverified is not None:
            strata = np.concatenate(groups.verification_strata(direction))
            x = np.concatenate(
                [_beyond_limits(sample.values, sample.censored) for sample in (*samples, groups.unverified)]
            )
            extents = np.tile([np.inf, -np.inf], (strata.max() + 1, 1))
            np.minimum.at(extents[:, 0], strata, x)
            np.maximum.at(extents[:, 1], strata, x)
        return cls.ordered(survey, values, censored, extents)

    @classmethod
    def ordered(
        cls, survey: Survey, values: Floats, censored: NDArray[np.int8], extents: Floats | None
    ) -> "SampledResults":
        """Check a design, and put its results, clusters and strata in their standard order."""
        _check(survey)
        values = values + 0.0
        weights = survey.weights + 0.0
        kind = (2 * censored + survey.diseased).astype(np.int64)
        of_results = _scrambled(_scrambled(_scrambled(values) + weights.view(np.uint64)) + kind.view(np.uint64))
        of_clusters = _signatures(survey.cluster, len(survey.cluster_stratum), of_results)
        of_strata = _signatures(survey.cluster_stratum, survey.cluster_stratum.max() + 1, of_clusters)
        strata = np.argsort(of_strata, kind="stable")
        cluster_stratum = np.argsort(strata)[survey.cluster_stratum]
        clusters = np.lexsort((of_clusters, cluster_stratum))
        cluster = np.argsort(clusters)[survey.cluster]
        rows = np.argsort(of_results + cluster.astype(np.uint64))
        rows = rows[np.argsort(_beyond_limits(values, censored)[rows], kind="stable")]
        return cls(
            survey.diseased[rows],
            weights[rows],
            cluster[rows],
            cluster_stratum[clusters],
            survey.columns,
            None if survey.tested is None else survey.tested[strata],
            values[rows],
            censored[rows],
            None if extents is None else extents[strata],
        )

    @cached_property
    def groups(self) -> dict[str, Empirical]:
        """The two groups, whose counts are weighted."""
        return {
            name: Empirical.weighted(self.values[among], self.weights[among], self.censored[among])
            for name, among in (("diseased", self.diseased), ("nondiseased", ~self.diseased))
        }

    @cached_property
    def effective_groups(self) -> tuple[Empirical, Empirical]:
        """The groups with their counts over a typical design effect, so that a curve is smoothed as they deserve."""
        effective = []
        for group, among in zip(self.groups.values(), (self.diseased, ~self.diseased), strict=True):
            band = np.searchsorted(group.quantile(np.linspace(0, 1, _BANDS + 1)[1:-1]), self.values)
            share, u, _ = self.rate(band == np.unique(band[among])[:, None], among)
            effect = 1.0 if self.is_simple else max(group.n * float(np.median(ratio(u**2, share * (1 - share)))), 1)
            effective.append(replace(group, results=Results(group.values, group.counts / effect, group.censored, True)))
        return effective[0], effective[1]

    def unweighted(self) -> dict[str, Empirical]:
        """The two groups with each result counted once."""
        return {
            name: Empirical(self.values[among], censored=self.censored[among])
            for name, among in (("diseased", self.diseased), ("nondiseased", ~self.diseased))
        }

    @cached_property
    def places(self) -> Floats:
        """The results, with each censored one just beyond its limit."""
        return _beyond_limits(self.values, self.censored)

    @cached_property
    def tables(self) -> dict[tuple[str, ...], Any]:
        """What the engine derives from the design, kept for as long as that lives."""
        return {}

    def at_thresholds(self, direction: str) -> design_effects.Effects:
        """The design effects at every threshold. Where low results are positive, its edges are the negated results."""
        if is_strict(direction):
            effects = self.at_thresholds(side_of(direction))
            return effects._replace(edges=next_number(effects.edges, -1))
        if ("effects", direction) not in self.tables:
            survey, x = (self, self.places) if direction == "higher" else (self._reversed(), -self.places[::-1])
            self.tables["effects", direction] = design_effects.at_thresholds(survey, x)
        return self.tables["effects", direction]

    def _reversed(self) -> Survey:
        rows = self.diseased[::-1], self.weights[::-1], self.cluster[::-1]
        return Survey(*rows, self.cluster_stratum, self.columns, self.tested)

    @cached_property
    def prevalence_effects(self) -> tuple[float, float]:
        """The prevalence's design effect, plain and guarded."""
        return design_effects.of_prevalence(self)

    def effects(self, threshold: ArrayLike, direction: str = "higher") -> dict[str, DesignEffect]:
        """The design effects and effective sizes of Se and Sp at one or more thresholds, and of the prevalence."""
        table = self.at_thresholds(direction)
        ill = int(self.diseased.sum())
        index = np.searchsorted(table.edges, np.asarray(threshold, float) * sign_of(direction))
        by_name = {
            "Se": (ill, table.diseased.plain[index]),
            "Sp": (self.n_results - ill, table.nondiseased.plain[index]),
            "prevalence": (self.n_results, np.float64(self.prevalence_effects[0])),
        }
        return {
            name: DesignEffect(n, effect, np.where(effect > 1e-9, ratio(n, effect), np.inf)[()])
            for name, (n, effect) in by_name.items()
        }

    @cached_property
    def digest(self) -> str:
        """The SHA-256 digest of the design and its results, whatever order they came in."""
        arrays = (getattr(self, field.name) for field in dataclasses.fields(self) if field.name != "columns")
        return hashlib.sha256(
            b"|".join(array.astype("<f8").tobytes() for array in arrays if array is not None)
        ).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SampledResults) and (self is other or self.digest == other.digest)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __reduce__(self) -> tuple[Any, ...]:
        return SampledResults, tuple(getattr(self, field.name) for field in dataclasses.fields(self))

    def __repr__(self) -> str:
        return f"<{self.text()}>"


def _check(survey: Survey) -> None:
    if survey.tested is not None and len(survey.tested) > MOST_VERIFICATION_STRATA:
        raise ValueError(
            f"{option('verified_by')} makes {len(survey.tested):,} strata, and at most {MOST_VERIFICATION_STRATA} can "
            f"be used. Merge similar ones. For a measured result give the cut-offs, as in {option('verified_by', 4)}."
        )
    for name, among in (("diseased", survey.diseased), ("nondiseased", ~survey.diseased)):
        if among.sum() > 1 and survey.clusters_among(among) == 1:
            raise ValueError(
                f"All {among.sum():,} {name} results are in a single cluster, and their uncertainty needs several. "
                f"Check that {option('cluster')} names the column of the patients' ids, or of the sampling units."
            )
