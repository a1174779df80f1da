"""Two tests' results on the same patients."""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dxunc.checks import Floats
from dxunc.fitting.ranks import rank_groups
from dxunc.model.study import GROUPS
from dxunc.reading.groups import Groups
from dxunc.reading.results import Sample


@dataclass(frozen=True, eq=False)
class Pairs:
    """Each test's groups, whose results stand in the same order of patients, and each test's direction."""

    tests: tuple[Groups, Groups]
    directions: tuple[str, str]

    def cells(self, thresholds: tuple[Floats, Floats]) -> Floats:
        """The numbers of patients by group, cell, first threshold and second threshold.

        The cells are: both tests positive, the first alone, the second alone, and neither. A patient is in none if
        a threshold leaves a censored result undecided.
        """
        found = []
        for group in GROUPS:
            first, second = (
                _calls(getattr(test, group), own, direction)
                for test, own, direction in zip(self.tests, thresholds, self.directions, strict=True)
            )
            found.append([_count(*pair) for pair in itertools.product(first, second)])
        return np.array(found, float)

    def u_area(self) -> float:
        """DeLong's standard uncertainty of the difference of the two AUCs, from that of each patient's placements."""
        first, second = (
            rank_groups(test.diseased, test.nondiseased, direction).placements()
            for test, direction in zip(self.tests, self.directions, strict=True)
        )
        m = len(self.tests[0].diseased)
        gaps = (first[0] - second[0])[:m], (first[1] - second[1])[m:]
        return float(np.sqrt(sum(np.var(own - own[0], ddof=1) / len(own) for own in gaps)))


@dataclass(frozen=True)
class _Call:
    """A result has a call, positive or negative, at the thresholds whose `places` are below its `reach`."""

    reach: NDArray[np.intp]
    places: NDArray[np.intp]


def _calls(sample: Sample, thresholds: Floats, direction: str) -> tuple[_Call, _Call]:
    """At which thresholds each result is known to be positive, and at which negative."""
    sign = 1 if direction == "higher" else -1
    values, censored, order = sign * sample.values, sign * sample.censored, np.argsort(sign * thresholds)
    rising, places = sign * thresholds[order], np.argsort(order)
    met, passed = (np.searchsorted(rising, values, side) for side in ("right", "left"))
    negative = len(order) - np.where(censored < 0, passed, met)
    return _Call(met * (censored >= 0), places), _Call(negative * (censored <= 0), len(order) - 1 - places)


def _count(first: _Call, second: _Call) -> NDArray[np.intp]:
    """How many patients have both calls, at each pair of thresholds."""
    shape = len(first.places) + 1, len(second.places) + 1
    table = np.bincount(first.reach * shape[1] + second.reach, minlength=shape[0] * shape[1]).reshape(shape)
    beyond = table[::-1, ::-1].cumsum(axis=0).cumsum(axis=1)[::-1, ::-1]
    return beyond[np.ix_(first.places + 1, second.places + 1)]
