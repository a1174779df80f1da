"""The rows behind one test, or two that were sampled together, and the cells that they fill at thresholds."""

import hashlib
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from dxunc.checks import Floats
from dxunc.model.direction import is_strict, next_number, sign_of
from dxunc.model.study import GROUPS, Study
from dxunc.model.survey import Mask, Survey
from dxunc.reading.sample import Sample


@dataclass(frozen=True, eq=False)
class Rows:
    """Each test's result in every row. For two sets of patients from one survey, it is NaN in the other's rows.

    A row stands for `counts` patients; or, with a `survey`, for its weight in that.
    """

    tests: tuple[Sample, ...]
    diseased: Mask
    counts: Floats
    survey: Survey | None = None

    @classmethod
    def of_study(cls, study: Study, times: int = 1) -> Self | None:
        """A study's results, as those of one test or of two. Families have none."""
        if not study.is_empirical:
            return None
        if (design := study.design) is not None:
            results = Sample(design.values, design.censored)
            return cls((results,) * times, design.diseased, np.ones(len(results)), design)
        ill, well = (getattr(study, name) for name in GROUPS)
        results = Sample(np.append(ill.values, well.values), np.append(ill.censored, well.censored))
        return cls((results,) * times, np.arange(len(results)) < len(ill.values), np.append(ill.counts, well.counts))

    def digest(self) -> str:
        """The SHA-256 digest of which results go together, whatever order the rows came in."""
        columns = np.array(
            [*self.weights(), *(part for test in self.tests for part in (test.values, test.censored))], "<f8"
        )
        return hashlib.sha256(columns[:, np.lexsort(columns)].tobytes()).hexdigest()

    def weights(self) -> Floats:
        """A row for each group, with 0 for those of the other."""
        weights = self.counts if self.survey is None else self.survey.weights
        return np.stack([weights * self.diseased, weights * ~self.diseased])

    def signed(self, test: int, direction: str) -> tuple[Floats, NDArray[np.int8]]:
        """The results and their censoring, turned so that the higher ones are positive."""
        return sign_of(direction) * self.tests[test].values, sign_of(direction) * self.tests[test].censored

    def table(self, thresholds: Sequence[Floats], directions: Sequence[str]) -> Floats:
        """The numbers of patients who had both tests, by group, cell, first threshold and second threshold.

        A patient is in no cell if a threshold leaves a censored result undecided.
        """
        first, second = (
            _reaches(*self.signed(test, direction), sign_of(direction) * np.atleast_1d(at), is_strict(direction))
            for test, (at, direction) in enumerate(zip(thresholds, directions, strict=True))
        )
        groups = self.counts * self.diseased, self.counts * ~self.diseased
        return np.array([[_count(*calls, counts) for calls in itertools.product(first, second)] for counts in groups])

    def cells(self, thresholds: Sequence[Floats], directions: Sequence[str]) -> Floats:
        """The same at thresholds that go together in pairs, by point, group and cell."""
        (first, row), (second, column) = (np.unique(at, return_inverse=True) for at in thresholds)
        return np.moveaxis(self.table([first, second], directions)[:, :, row, column], (0, 1), (-2, -1))

    def extremes(self) -> Iterator[Self]:
        """The rows with each group's censored results as low or as high as they could be, in every combination.

        One result at two thresholds may also lie between them, and so be high for one and low for the other.
        """
        censored = [
            (test, members)
            for test, results in enumerate(self.tests)
            for members in (self.diseased, ~self.diseased)
            if results.censored[members].any()
        ]
        for sides in itertools.product((-1, 1), repeat=len(censored)):
            tests = list(self.tests)
            for (test, members), side in zip(censored, sides, strict=True):
                values = tests[test].values
                marks = tests[test].censored * members
                furthest = np.where(marks == side, side * 1e30, next_number(values, marks))
                tests[test] = Sample(np.where(marks != 0, furthest, values), tests[test].censored - marks)
            yield replace(self, tests=tuple(tests))


class _Reach(NamedTuple):
    """A result has a call, positive or negative, at the thresholds whose `places` are below its `reach`."""

    reach: NDArray[np.intp]
    places: NDArray[np.intp]


def _reaches(values: Floats, censored: NDArray[np.int8], thresholds: Floats, strict: bool) -> tuple[_Reach, _Reach]:
    """At which thresholds each result is known to be positive, and at which negative."""
    order = np.argsort(thresholds)
    rising = thresholds[order]
    places = np.argsort(order)
    met = np.searchsorted(rising, values, "right")
    passed = np.searchsorted(rising, values, "left")
    boundary = np.where(np.where(censored == 0, strict, censored < 0), passed, met)
    positive = _Reach(boundary * (censored >= 0), places)
    negative = _Reach((len(order) - boundary) * (censored <= 0), len(order) - 1 - places)
    return positive, negative


def _count(first: _Reach, second: _Reach, counts: Floats) -> Floats:
    """How many patients have both calls, at each pair of thresholds."""
    shape = len(first.places) + 1, len(second.places) + 1
    table = np.bincount(first.reach * shape[1] + second.reach, counts, shape[0] * shape[1]).reshape(shape)
    beyond = table[::-1, ::-1].cumsum(axis=0).cumsum(axis=1)[::-1, ::-1]
    return np.asarray(beyond[np.ix_(first.places + 1, second.places + 1)], float)
