"""The area under the counted ROC curve, with DeLong's variance (Biometrics 44, 1988).

A result's placement is the share of a group that it lies beyond, with ties counted as half. A censored result is
ranked where its order is decided, and tied where it is not: <0.6 lies below 0.6 and 2, and ties with 0.4 and <1.
Everything works along the last axis, so that one call can rank many markers.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri, stdtrit

from dxunc.checks import Floats
from dxunc.model.area_limits import VerifiedStrata, area_limits
from dxunc.model.direction import sign_of
from dxunc.model.survey import Mask, Survey, ratio


class RankedArea(NamedTuple):
    """The AUC, DeLong's standard uncertainty, the share of pairs that censoring leaves undecided, and the sizes.

    Under a sampling design the sizes are Kish's of whole clusters, and the limits take `u_guarded` on Student's t.
    Under partial verification they allow for the patients that the `strata` may hide.
    """

    value: Floats
    u: Floats
    undecided: Floats
    n_diseased: Floats
    n_nondiseased: Floats
    u_guarded: Floats | None = None
    dof: Floats | float = math.inf
    strata: VerifiedStrata | None = None

    def limits(self, level: float) -> tuple[Floats, Floats]:
        """The interval that `area_limits` describes."""
        z = ndtri((1 + level) / 2)
        half_width = z * self.u if self.u_guarded is None else stdtrit(self.dof, (1 + level) / 2) * self.u_guarded
        smallest = np.minimum(self.n_diseased, self.n_nondiseased)
        return area_limits(self.value, self.u, half_width, smallest, z, self.strata)


@dataclass(frozen=True, eq=False)
class Ranking:
    """Both groups' results from the least positive to the most, with how many of each group hold each.

    `keys` are the results, negated if lower ones are positive; `censored` is negated with them. `order` has the
    place that each had in the input.
    """

    order: NDArray[np.intp]
    keys: Floats
    censored: NDArray[np.int8]
    diseased: Floats
    nondiseased: Floats

    @cached_property
    def sizes(self) -> tuple[Floats, Floats]:
        return self.diseased.sum(axis=-1), self.nondiseased.sum(axis=-1)

    @cached_property
    def _steps(self) -> NDArray[np.bool_]:
        """Where a result differs from the next."""
        return self.keys[..., 1:] != self.keys[..., :-1]

    def _under(self, counts: Floats) -> Floats:
        """For each result, the sum of the counts at smaller keys."""
        return _before(counts, self._steps)

    def _over(self, counts: Floats) -> Floats:
        return _before(counts[..., ::-1], self._steps[..., ::-1])[..., ::-1]

    def _decided(self, counts: Floats) -> tuple[Floats, Floats]:
        """For each result, how many of a group are known to lie below it, and how many above."""
        if not self.censored.any():
            return self._under(counts), self._over(counts)
        has_top = self.censored <= 0
        has_bottom = self.censored >= 0
        return self._under(counts * has_top) * has_bottom, self._over(counts * has_bottom) * has_top

    @cached_property
    def _leads(self) -> tuple[Floats, Floats]:
        """For each result, how many more of the diseased lie below it than above; and of the nondiseased."""
        return np.subtract(*self._decided(self.diseased)), np.subtract(*self._decided(self.nondiseased))

    def _placements(self) -> tuple[Floats, Floats]:
        m, n = (size[..., None] for size in self.sizes)
        return 0.5 + self._leads[1] / (2 * n), 0.5 - self._leads[0] / (2 * m)

    def placements(self) -> tuple[Floats, Floats]:
        """For each result in the input's order, the share of the nondiseased below it and of the diseased above it.

        The AUC is the mean of the first over the diseased, and of the second over the nondiseased.
        """
        ill, well = self._placements()
        return self.restored(ill), self.restored(well)

    def restored(self, ranked: Floats) -> Floats:
        """Numbers for the ranked results, in the input's order."""
        in_input_order = np.empty(self.keys.shape)
        np.put_along_axis(in_input_order, self.order, ranked, axis=-1)
        return in_input_order

    def _undecided(self) -> Floats:
        """The number of pairs that are neither in a known order nor measured and equal."""
        if not self.censored.any():
            return 0 * self.sizes[0]
        measured = self.nondiseased * (self.censored == 0)
        equal = measured.sum(axis=-1, keepdims=True) - self._under(measured) - self._over(measured)
        known = np.add(*self._decided(self.nondiseased)) + equal * (self.censored == 0)
        return self.sizes[0] * self.sizes[1] - np.vecdot(self.diseased, known)

    def area(self, survey: Survey | None = None) -> RankedArea:
        """The AUC. A group of one result has no spread to estimate, and gets the largest possible.

        With a `survey`, the results are its rows, ranked with their weights.
        """
        m, n = self.sizes
        value = np.clip(0.5 + np.vecdot(self.diseased, self._leads[1]) / (2 * m * n), 0, 1)
        if survey is not None:
            present = self.restored(self.diseased + self.nondiseased) > 0
            scores = np.where(present, np.where(survey.diseased, *self.placements()), np.nan)
            u, guarded = np.sqrt(placement_variance(scores, survey))
            ill, well = (
                1 / survey.spread(members).of_clusters + 0 * u for members in (survey.diseased, ~survey.diseased)
            )
            strata = self._verified_strata(survey, value, present) if survey.n_unverified else None
            return RankedArea(value, u, self._undecided() / (m * n), ill, well, guarded, placement_dof(survey), strata)
        variance = 0 * value
        for counts, size, placements in zip(
            (self.diseased, self.nondiseased), self.sizes, self._placements(), strict=True
        ):
            squares = np.vecdot(counts, (placements - value[..., None]) ** 2)
            variance = variance + np.where(size > 1, squares / np.maximum(size - 1, 1), value * (1 - value)) / size
        return RankedArea(value, np.sqrt(variance), self._undecided() / (m * n), m, n)

    def _verified_strata(self, survey: Survey, value: Floats, present: Mask) -> VerifiedStrata:
        """A group that a stratum does not show is taken to have results like those of the other."""
        assert survey.tested is not None
        members = 1.0 * (survey.stratum[:, None] == np.arange(len(survey.tested)))
        sizes, pulls = [], []
        for among, scores in zip((survey.diseased, ~survey.diseased), self.placements(), strict=True):
            rows = np.where(among @ members > 0, members * among[:, None], members)
            pulls.append(ratio(((scores - value[..., None]) * present) @ rows, present @ rows))
            sizes.append(survey.tested / survey.weights[among].sum() + 0 * pulls[-1])
        verified = members.sum(axis=0)
        return VerifiedStrata(survey.diseased @ members / verified, verified, np.array(sizes), np.array(pulls))

    def null_score(self) -> Floats:
        """The normal score of the rank-sum test, from its variance over all ways to assign the labels.

        This is Mann and Whitney's test corrected for ties, and Gehan's where results are censored.
        """
        m, n = self.sizes
        pooled = self._leads[0] + self._leads[1]
        variance = np.vecdot(self.diseased + self.nondiseased, pooled**2) * m * n / ((m + n) * (m + n - 1))
        return np.asarray(np.vecdot(self.diseased, pooled) / np.sqrt(np.where(variance == 0, 1, variance)))

    def cut(self, negatives: Floats) -> tuple[Floats, Floats]:
        """The most lenient rules that call so many of the nondiseased negative: their true positives and thresholds.

        `negatives` has a last axis of its own. A threshold is the least positive key, or infinity if there is none.
        """
        length = self.keys.shape[-1]
        rows = np.arange(self.keys.size // length).reshape(*self.keys.shape[:-1], 1)
        shift = rows * (self.sizes[1].max() + 1)  # one rising sequence through all the rows
        passed = np.cumsum(self.nondiseased * (self.censored <= 0), axis=-1) + shift
        last = np.clip(np.searchsorted(passed.ravel(), negatives + shift) - rows * length, 0, length - 1)
        beyond = self._over(self.diseased * (self.censored >= 0))
        following = np.full(self.keys.shape, np.inf)
        np.copyto(following[..., :-1], self.keys[..., 1:], where=self._steps)
        following = np.minimum.accumulate(following[..., ::-1], axis=-1)[..., ::-1]
        true_positives, thresholds = (np.take_along_axis(array, last, axis=-1) for array in (beyond, following))
        every = negatives <= 0
        return np.where(every, self.sizes[0][..., None], true_positives), np.where(
            every, self.keys[..., :1], thresholds
        )


def cluster_factors(survey: Survey) -> Floats:
    """The factors on the covariances of the groups' mean scores that count each one's own n clusters: n / (n - 1).

    Without strata they give Obuchowski's variance (Biometrics 53, 1997). With strata they are 1.
    """
    factors = np.ones((2, 2))
    if survey.n_strata == 1 and survey.tested is None:
        counts = np.maximum([survey.clusters_among(members) for members in (survey.diseased, ~survey.diseased)], 2)
        np.fill_diagonal(factors, counts / (counts - 1) * (1 - 1 / len(survey.cluster_stratum)))
    return factors


def unevenness(survey: Survey, among: Mask) -> float:
    """Nearly Student's t on Satterthwaite's degrees of freedom for these clusters, over that for equal ones."""
    squares = survey.totals(survey.weights * among / survey.weights.max()) ** 2
    return float(1 + 1.25 * (squares @ squares / squares.sum() ** 2 - 1 / survey.clusters_among(among)))


def placement_variance(scores: Floats, survey: Survey) -> Floats:
    """The variance of an AUC under a design, from its rows' placements: as it is, and guarded, along a first axis.

    `scores` has a last axis of the survey's rows, and NaN for a missing one. The guard makes up for a heavy cluster's
    pull on its group's mean, and for the roughness of a variance that a few heavy clusters decide.
    """
    groups = survey.diseased, ~survey.diseased
    influence = np.stack([survey.mean(scores, members & ~np.isnan(scores))[1] for members in groups], axis=-2)
    leverage = np.array([survey.spread(members).leverage * unevenness(survey, members) for members in groups])
    covariances = [survey.covariance(influence) * cluster_factors(survey), survey.covariance(influence * leverage)]
    return np.maximum.accumulate(np.sum(covariances, axis=(-1, -2)).clip(0))


def placement_dof(survey: Survey) -> float:
    """The design's degrees of freedom, or fewer if one group is in fewer clusters."""
    fewest = min(survey.clusters_among(members) for members in (survey.diseased, ~survey.diseased))
    return survey.dof if survey.tested is not None else float(max(min(survey.dof, fewest - 1), 1))


def _before(counts: Floats, steps: NDArray[np.bool_]) -> Floats:
    """The sum of the counts before each run of equal results."""
    sums = np.zeros(counts.shape)
    np.cumsum(counts[..., :-1], axis=-1, out=sums[..., 1:])
    if steps.all():
        return sums
    sums[..., 1:] *= steps
    return np.maximum.accumulate(sums, axis=-1, out=sums)


def rank(
    values: Floats, censored: NDArray[np.int8], diseased: ArrayLike, nondiseased: ArrayLike, direction: str = "higher"
) -> Ranking:
    """Rank results. `diseased` and `nondiseased` count those who hold each; a NaN result counts for neither."""
    keys, censored = (values, censored) if sign_of(direction) > 0 else (-values, -censored)
    if censored.any():
        keys = np.where(censored == 0, keys, np.nextafter(keys, np.copysign(np.inf, censored)))
    present = ~np.isnan(keys)
    keys = np.where(present, keys, np.inf)  # NumPy's fast sort gives way to a slow one at a NaN
    order = np.argsort(keys, axis=-1)
    flat = order + np.arange(0, keys.size, keys.shape[-1]).reshape(*keys.shape[:-1], 1)
    ill, well = (np.take(np.multiply(counts, present), flat).astype(float) for counts in (diseased, nondiseased))
    return Ranking(order, np.take(keys, flat), np.take(censored, flat), ill, well)
