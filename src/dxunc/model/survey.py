"""How a study's results were sampled, and the variances and resamples that follow from it. NumPy only.

An estimate's error is, to first order, a sum of one influence for each result. Clusters within strata give that sum
the variance of survey sampling (Binder, Int. Stat. Rev. 51, 1983). Partial verification is sampling in two phases:
first all who were tested, then within each stratum those who got the reference standard.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dxunc.checks import Floats
from dxunc.propagation.wilson import namespace
from dxunc.reading.sample import Codes, Design
from dxunc.text.doubt import Doubt
from dxunc.text.wording import option

if TYPE_CHECKING:
    from dxunc.reading.groups import Groups

Mask = NDArray[np.bool_]

FEW_CLUSTERS = 30
FEW_IN_A_GROUP = 10
FEW_DOF = 15
FEW_VERIFIED = 5
_HEAVY = 1 / 3  # of a group's weight, in one cluster
_TRUST = 4  # a variance that rests on so many clusters is given half the weight
_UNSEEN = 40  # k clusters with the rarer outcome may understate a variance by a factor of up to 1 + this / k


class Level(NamedTuple):
    """A part of a variance: the sum, over units, of a factor times the square of the unit's total influence."""

    unit: Codes  # of each result
    factor: Floats  # of each unit


class WeightedShare(NamedTuple):
    """A weighted share, its standard uncertainty, and the effective size for its interval."""

    value: Floats
    u: Floats
    size: Floats


class Spread(NamedTuple):
    """What a group's weights alone say: 1 over Kish's size of its results, and of its whole clusters.

    `leverage` multiplies each result's influence. It makes up for a heavy cluster's pull on the group's own mean.
    """

    of_results: float
    of_clusters: float
    leverage: Floats

    def guarded(self, inverse_size: Floats, rarer: Floats) -> Floats:
        """1 over an effective size that was estimated with only `rarer` clusters showing the rarer outcome.

        The fewer those are, the further it moves towards the size that holds if whole clusters go together: by
        the share _TRUST / (rarer + _TRUST) of the way, and the way ends at 1 + _UNSEEN / rarer times the estimate.
        """
        xp = namespace(inverse_size, rarer)
        most = xp.maximum(inverse_size, self.of_results) * (1 + _UNSEEN / xp.maximum(rarer, 1e-9))
        further = xp.maximum(xp.minimum(self.of_clusters, most) - inverse_size, 0)
        return inverse_size + _TRUST / (rarer + _TRUST) * further


def ratio(top: ArrayLike, bottom: ArrayLike) -> Floats:
    """A quotient that is 0 where the denominator is not above 0."""
    return np.asarray(np.divide(top, np.where(np.greater(bottom, 0), bottom, np.inf)))


def _totals(unit: Codes, count: int, values: ArrayLike) -> Floats:
    array = np.asarray(values, float)
    sums = [np.bincount(unit, row, count) for row in array.reshape(-1, len(unit))]
    return np.reshape(sums, (*array.shape[:-1], count))


@dataclass(frozen=True, eq=False)
class Survey:
    """The design of a set of labelled results. Arrays with one element for each result run along their last axis.

    `cluster_stratum` also lists the clusters none of whose results is in use. Under partial verification each result
    is its own cluster, the strata are those that decided on verification, `tested` counts all who were in each, and
    a result's weight is the number of those that it stands for.
    """

    diseased: Mask
    weights: Floats
    cluster: Codes
    cluster_stratum: Codes
    columns: Mapping[str, str]
    tested: Codes | None

    @staticmethod
    def of(design: Design, diseased: Mask, verification: tuple[Codes, Codes] | None = None) -> "Survey":
        """From the reader's design. `verification` has the strata of the labelled results and of the unverified."""
        columns = dict(design.columns)
        if verification is None:
            return Survey(diseased, design.weight, design.cluster, design.cluster_stratum, columns, None)
        for name in (name for name in columns if name != "verified_by"):
            raise ValueError(
                f"{option('verified_by')} cannot be combined with {option(name)}: its intervals take the patients of "
                f"each stratum for an independent sample. Leave one out. If you know each patient's chance of being "
                f"verified, divide the weights by it and give {option('weights')} for the verified rows."
            )
        everyone = np.unique(np.concatenate(verification), return_inverse=True)[1]
        stratum = everyone[: len(diseased)]
        tested = np.bincount(everyone)
        weights = tested[stratum] / np.bincount(stratum)[stratum]
        return Survey(diseased, weights, np.arange(len(stratum)), stratum, columns, tested)

    @staticmethod
    def of_groups(groups: "Groups", direction: str = "higher") -> "Survey | None":
        """The design of the diseased results and then the nondiseased, if they have one."""
        ill, well = groups.diseased.design, groups.nondiseased.design
        if ill is None or well is None:
            return None
        both = replace(ill, cluster=np.append(ill.cluster, well.cluster), weight=np.append(ill.weight, well.weight))
        diseased = np.arange(len(both.cluster)) < len(ill.cluster)
        if "verified_by" not in both.columns:
            return Survey.of(both, diseased)
        *labelled, unverified = groups.verification_strata(direction)
        return Survey.of(both, diseased, (np.concatenate(labelled), unverified))

    @cached_property
    def stratum(self) -> Codes:
        """The stratum of each result."""
        return self.cluster_stratum[self.cluster]

    @property
    def n_results(self) -> int:
        return len(self.cluster)

    @cached_property
    def n_clusters(self) -> int:
        """The number of clusters that hold a result."""
        return self.clusters_among(np.ones(self.n_results, bool))

    @cached_property
    def n_strata(self) -> int:
        return int(np.count_nonzero(np.bincount(self.stratum)))

    @property
    def n_unverified(self) -> int:
        return 0 if self.tested is None else int(self.tested.sum()) - self.n_results

    @cached_property
    def is_simple(self) -> bool:
        """Whether the results are independent and drawn at random after all, so that the design changes nothing."""
        alone = self.n_clusters == self.n_results and self.n_strata == 1 and not self.n_unverified
        return alone and bool(self.weights.min() == self.weights.max())

    @property
    def dof(self) -> float:
        """The degrees of freedom of a variance. Those of partial verification are binomial, and so infinite."""
        return math.inf if self.tested is not None else float(max(self.n_clusters - self.n_strata, 1))

    @cached_property
    def prevalence(self) -> float:
        """The weighted share of diseased results."""
        return float(self.weights[self.diseased].sum() / self.weights.sum())

    def clusters_among(self, among: Mask) -> int:
        """The number of clusters that hold one of these results."""
        return int(np.count_nonzero(np.bincount(self.cluster[among])))

    @cached_property
    def levels(self) -> tuple[Level, ...]:
        """The variance of a sum of influences: the squares of the clusters' totals, less those of their strata's."""
        sizes = np.bincount(self.cluster_stratum)
        if self.tested is not None:
            return Level(self.cluster, np.ones(self.n_results)), Level(self.stratum, 1 / self.tested - 1 / sizes)
        less_one = np.maximum(sizes - 1, 1)
        clusters = Level(self.cluster, (sizes / less_one)[self.cluster_stratum])
        return clusters, Level(self.stratum, -1 / less_one)

    def totals(self, values: ArrayLike) -> Floats:
        """The sum over each cluster."""
        return _totals(self.cluster, len(self.cluster_stratum), values)

    def mean(self, values: ArrayLike, among: Mask | None = None) -> tuple[Floats, Floats]:
        """The weighted mean of a value over some of the results, and each result's influence on it."""
        weights = self.weights if among is None else self.weights * among
        shares = ratio(weights, weights.sum(axis=-1, keepdims=True))
        values = np.where(weights > 0, values, 0.0)
        mean = np.sum(shares * values, axis=-1, keepdims=True)
        return mean[..., 0], shares * (values - mean)

    def variance(self, influence: ArrayLike) -> Floats:
        """The variance of an estimate from each result's influence on it, weight included."""
        parts = (_totals(unit, len(factor), influence) ** 2 @ factor for unit, factor in self.levels)
        return np.asarray(np.maximum(sum(parts), 0))

    def covariance(self, influence: ArrayLike) -> Floats:
        """The covariance matrix of the estimates whose influences lie along the last axis but one."""
        totals = ((_totals(unit, len(factor), influence), factor) for unit, factor in self.levels)
        return np.asarray(sum((total * factor) @ np.swapaxes(total, -1, -2) for total, factor in totals))

    def spread(self, among: Mask | None = None) -> Spread:
        """How unevenly the weight of these results is spread."""
        shares = self.weights if among is None else self.weights * among
        shares = shares / shares.sum()
        of_clusters = self.totals(shares)
        leverage = 1 / np.sqrt(np.maximum(1 - of_clusters, 1e-6))
        return Spread(float(shares @ shares), float(of_clusters @ of_clusters), leverage[self.cluster])

    def rate(self, events: ArrayLike, among: Mask | None = None) -> WeightedShare:
        """The share of some results that are events. A result may also be an event in part, between 0 and 1."""
        events = np.asarray(events, float)
        spread = self.spread(among)
        value, influence = self.mean(events, among)
        of_one = np.sum(influence * (events - value[..., None]), axis=-1)  # p (1 - p), for whole events
        members = 1.0 if among is None else among
        shown = [np.minimum(self.totals(outcome * members), 1).sum(axis=-1) for outcome in (events, 1 - events)]
        rarer = np.minimum(*shown)
        inverse_size = ratio(self.variance(influence * spread.leverage), np.where(rarer > 1e-6, of_one, 0))
        return WeightedShare(value, np.sqrt(self.variance(influence)), 1 / spread.guarded(inverse_size, rarer))

    def resample(self, rng: np.random.Generator, count: int) -> Floats:
        """The weights of `count` bootstrap samples of whole clusters within strata.

        A stratum of n clusters draws n - 1, which gives the right variance even for two (Rao and Wu, JASA 83, 1988).
        Under partial verification the strata's shares of all who were tested are drawn too.
        """
        sizes = np.bincount(self.cluster_stratum)
        draws = np.maximum(sizes - 1, 1) * (sizes > 0)
        members = np.argsort(self.cluster_stratum, kind="stable")
        starts = np.cumsum(sizes) - sizes
        places = np.repeat(starts, draws) + rng.integers(np.repeat(sizes, draws), size=(count, draws.sum()))
        times = np.array([np.bincount(drawn, minlength=len(members)) for drawn in members[places]])
        scale = np.broadcast_to(ratio(sizes, draws), (count, len(sizes)))
        if self.tested is not None:
            scale = scale * rng.multinomial(self.tested.sum(), self.tested / self.tested.sum(), count) / self.tested
        return np.asarray(times[:, self.cluster] * scale[:, self.stratum] * self.weights)

    def text(self) -> str:
        """The design in words, with the columns that gave it."""
        named = {role: f" ({column})" if column not in ("", role) else "" for role, column in self.columns.items()}
        strata = f"{self.n_strata:,} {'stratum' if self.n_strata == 1 else 'strata'}"
        if self.tested is not None:
            from dxunc.reading.survey import cutoffs_of  # which loads pandas

            decider = self.columns["verified_by"]
            by = f" (results cut at {decider})" if cutoffs_of(decider) else named["verified_by"]
            return f"{self.n_results:,} verified of {self.tested.sum():,} tested, in {strata}{by}"
        parts = {"cluster": f" in {self.n_clusters:,} clusters", "weights": ", weighted", "strata": f", in {strata}"}
        return f"{self.n_results:,} results" + "".join(parts[role] + named[role] for role in parts if role in named)

    def doubts(self, linearised: bool = False) -> list[Doubt]:
        """Warnings of a weak design. An interval that is `linearised`, as an AUC's is, also needs enough verified."""
        if self.tested is None:
            return self._few_clusters() or self._heavy_cluster()
        if self.n_strata == 1 and self.n_unverified:
            finding = (
                f"{option('verified_by')} puts all who were tested in one stratum, so nothing is corrected: the "
                "verified are taken for a random sample of them."
            )
            return [Doubt("one_stratum", finding, "Check its column, or that its cut-offs lie among the results.")]
        return self._few_verified() if linearised else []

    def _heavy_cluster(self) -> list[Doubt]:
        for name, among in (("diseased", self.diseased), ("nondiseased", ~self.diseased)):
            totals = self.totals(self.weights * among)
            if (share := totals.max() / totals.sum()) > max(_HEAVY, 5 / self.clusters_among(among)):
                unit = "cluster" if self.n_clusters < self.n_results else "result"
                finding = (
                    f"One {unit} holds {100 * share:.0f} % of the {name} group's weight. The estimates then rest "
                    "largely on it, and their standard uncertainties may be too small."
                )
                return [Doubt("heavy_cluster", finding, "Check the design's columns for a slip or a code.")]
        return []

    def _few_clusters(self) -> list[Doubt]:
        ill, well = (self.clusters_among(among) for among in (self.diseased, ~self.diseased))
        # Where each result is its own cluster, the interval knows of a small group as it does without a design.
        few = self.n_clusters < self.n_results and (self.n_clusters < FEW_CLUSTERS or min(ill, well) < FEW_IN_A_GROUP)
        if not few and (self.dof >= FEW_DOF or self.n_clusters == self.n_results):
            return []
        finding = (
            f"There are few clusters: {self.n_clusters:,}, of which {ill:,} hold a diseased result and {well:,} a "
            f"nondiseased one, with {self.dof:g} degree{'s' if self.dof > 1 else ''} of freedom. The uncertainties are "
            "then rough, and an interval may cover less often than it states."
        )
        advice = f"If the ids begin anew in each stratum or site, give that column as {option('strata')}."
        return [Doubt("few_clusters", finding, advice if "strata" not in self.columns and self.n_clusters < 10 else "")]

    def _few_verified(self) -> list[Doubt]:
        assert self.tested is not None
        ill, well = (np.bincount(self.stratum, among) for among in (self.diseased, ~self.diseased))
        sparse = np.flatnonzero((np.minimum(ill, well) < FEW_VERIFIED) & (self.tested > 2 * (ill + well)))
        if not sparse.size:
            return []
        worst = sparse[np.argmax(self.tested[sparse])]
        finding = (
            f"In a stratum of {self.tested[worst]:,} who were tested, only {ill[worst]:,.0f} diseased and "
            f"{well[worst]:,.0f} nondiseased were verified. The uncertainty rests on those few, and may be too small."
        )
        return [
            Doubt("few_verified", finding, "One test's intervals at a threshold, and that of its AUC, allow for it.")
        ]
