"""An empirical study's results as an assay reports them.

Another assay turns each result into chances of several. Those chances add up to a study of their own, on which every
counted question is answered as on any other. The errors, though, are those of the patients who were sampled.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from dxunc.checks import Floats
from dxunc.design.counted_curve import groups_of
from dxunc.design.points import Indices, alike, at_each_point, numbers
from dxunc.grid.kernel import Task
from dxunc.model.another_assay import AddedError, AnotherAssay
from dxunc.model.crossing import chance_below
from dxunc.model.empirical import Empirical
from dxunc.model.rounding_step import step_of_groups
from dxunc.model.study import Study
from dxunc.results.request import Request

_MOST_CELLS = 512
_MOST_THRESHOLDS = 1023
_PARTS = 2.0**46  # a reported group counts its shares in these, since counts are whole
_CHANCE_BELOW = Task("chance below", chance_below)


def place(group: Empirical, values: Floats, censored: NDArray[np.int8]) -> Indices:
    """Where results stand among a group's distinct ones. Complex numbers sort by one part and then by the other."""
    places = np.searchsorted(group.values + 1j * group.censored, values + 1j * censored)
    return np.minimum(places, len(group.values) - 1)


class CarriedResults(NamedTuple):
    """The `cell` of each of a group's distinct results, and each cell's `chances` of each reported result.

    `with_others` has those chances again for each of some other sizes of the further error.
    """

    cell: Indices
    chances: Floats
    with_others: list[Floats]


def _thresholds(keys: Floats, assay: AnotherAssay, sign: int, step: float) -> Floats:
    """Reported results that trace the whole curve: the study's own, and as far as the further error carries them."""
    u = np.hypot(assay.added.sd, assay.added.cv * keys) if assay.added else 0 * keys
    reported = keys * assay.gain + sign * assay.offset + np.array([[-2.5], [-1], [0], [1], [2.5]]) * u
    reported = np.append(reported, [reported.min() - 4 * u.max(), reported.max() + 4 * u.max()])
    reported = np.unique(
        np.round((np.round(reported / step) + np.array([[-1], [0], [1]])) * step, 6) if step else reported
    )
    return reported[np.unique(np.linspace(0, len(reported) - 1, _MOST_THRESHOLDS).round().astype(int))]


def _carry(
    group: Empirical, thresholds: Floats, assay: AnotherAssay, sign: int, step: float, others: Sequence[AddedError]
) -> tuple[Empirical, CarriedResults]:
    """A group as the assay reports it. A censored result stays censored, at its limit as that would be reported."""
    measured = group.censored == 0
    shares = group.counts / group.results.total
    keys = sign * group.values[measured]
    count = int(measured.sum())
    # Very many measured results are merged into cells, each with a centre and a width.
    cell = np.arange(count) * min(_MOST_CELLS, count) // max(count, 1)
    starts = np.flatnonzero(np.diff(cell, prepend=-1))
    centres = np.bincount(cell, shares[measured] * keys) / np.bincount(cell, shares[measured])
    widths = (np.maximum.reduceat(keys, starts) - np.minimum.reduceat(keys, starts) + step) * assay.gain
    edges = thresholds[1:] - step / 2 - 1e-14 * abs(thresholds[1:]) - 1e-35
    # Each censored result is a cell of its own, and is reported as one result for certain.
    limits = group.values[~measured] * assay.gain + assay.offset
    values = np.append(sign * thresholds, np.round(np.round(limits / step) * step, 6) if step else limits)
    censored = np.append(np.zeros(len(thresholds), np.int8), group.censored[~measured])

    def chances_with(added: AddedError | None) -> Floats:
        """A cell's chance of each reported result is that of falling between two edges."""
        u = np.hypot(added.sd, added.cv * centres) if added else 0 * centres
        cells = (column[:, None] for column in (centres * assay.gain + sign * assay.offset, u, widths))
        below = at_each_point(_CHANCE_BELOW, (edges, *cells), block=2**15) if count else edges[None]
        chances = np.zeros((len(starts) + len(limits), len(values)))
        chances[: len(starts), : len(thresholds)] = np.diff(below, prepend=0, append=1).clip(0)[: len(starts)]
        chances[len(starts) :, len(thresholds) :] = np.eye(len(limits))
        return chances

    chances = chances_with(assay.added)
    every = np.empty(len(measured), np.intp)
    every[measured] = cell
    every[~measured] = len(starts) + np.arange(len(limits))
    # The chances add up to the reported group, which sorts its results and merges equal ones.
    counts = np.round(np.bincount(every, shares) @ chances * _PARTS)
    reported = Empirical(values, counts, censored, n=group.n)

    def merged(chances: Floats, kept: NDArray[np.bool_] | slice) -> Floats:
        by_result = np.zeros((len(reported.values), len(chances)))
        np.add.at(by_result, place(reported, values[kept], censored[kept]), chances.T[kept])
        return by_result.T

    with_others = [merged(chances_with(added), slice(None)) for added in others]
    return reported, CarriedResults(every, merged(chances, counts > 0), with_others)


@dataclass(frozen=True)
class Reported:
    """The `sampled` study, and the `study` of its results as they are reported. Without another assay they are one."""

    sampled: Study
    study: Study
    carried: tuple[CarriedResults, CarriedResults] | None = None

    @classmethod
    def of(cls, study: Study, assay: AnotherAssay | None = None, others: Sequence[AddedError] = ()) -> Self:
        """As the accuracy measures do, this spreads a rounded result over its step, and rounds the reported one."""
        if assay is None or not (assay.gain != 1 or assay.offset or any(assay.added or ())):
            return cls(study, study)
        groups = groups_of(study)
        sign = study.sign
        values = np.union1d(*(group.values for group in groups))
        step = step_of_groups(*groups)
        thresholds = _thresholds(sign * values, assay, sign, step)
        (ill, of_ill), (well, of_well) = (_carry(group, thresholds, assay, sign, step, others) for group in groups)
        return cls(study, Study(ill, well, direction=study.direction, unit=study.unit), (of_ill, of_well))


def by_assay(request: Request) -> Iterator[tuple[Reported, Indices]]:
    """The results as each distinct assay of the grid reports them, and the points that have that assay."""
    gain, offset, added = numbers(request).another_assay or (1.0, 0.0, None)
    for sizes, points in alike(request, gain, offset, *(added or (0.0, 0.0))):
        yield Reported.of(request.grid.study, AnotherAssay(sizes[0], sizes[1], AddedError(*sizes[2:]))), points
