"""A question as the checks see it, and the words that they share."""

import abc
import itertools
import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from dxunc import checks
from dxunc.checks import Floats
from dxunc.doubts.observed import Observed, observed
from dxunc.doubts.shape import Shape, shape_of
from dxunc.grid.axes import Grid
from dxunc.model.another_assay import AnotherAssay
from dxunc.model.axes import ASSAY_SIZES, POSITION, PRIOR_AXES
from dxunc.model.kinds import PARAMETER_AXES
from dxunc.model.study import Study
from dxunc.results.describe import with_unit
from dxunc.text.doubt import Doubt, Mend, Span
from dxunc.text.rounding import plain

_MARGIN = 0.2  # a counted rate may be used this share of the data's range beyond it


class Tendency(NamedTuple):
    """The AUC in the study's direction, at its best on the grid, and whether it is below 0.5 by more than chance."""

    area: float
    is_clear: bool


@dataclass(frozen=True)
class CheckedQuestion(abc.ABC):
    """A grid, or with `whole_curve` an answer about its study that belongs to no one threshold.

    Attributes:
        told: The kinds of doubt that were already found in the computed numbers.
        counted: Words for the same answer from the empirical study that it is given.
    """

    grid: Grid
    whole_curve: bool = False
    told: Collection[str] = ()
    counted: Callable[[Study], str] | None = None

    far_basis: ClassVar[str]
    """What an answer far from all results rests on."""

    @property
    @abc.abstractmethod
    def extent(self) -> Span:
        """The range of the study's data, if it has any, as far as the answer uses them."""

    @property
    @abc.abstractmethod
    def supported(self) -> Span:
        """The results that the study can speak for."""

    @property
    @abc.abstractmethod
    def bulk(self) -> Span:
        """Where nearly all results lie."""

    @property
    def against(self) -> list[Span]:
        """The results far from both groups at which the posterior runs against the marker, on the whole grid."""
        return []

    @property
    def study(self) -> Study:
        return self.grid.study

    @property
    def position(self) -> str:
        """The name of the threshold or result."""
        return POSITION[self.grid.verb]

    def given(self, name: str) -> Floats | None:
        """The values of an override, whether it is an axis or one number."""
        return self.grid.given(name)

    @cached_property
    def _positions(self) -> tuple[Floats, Floats]:
        """The values of the threshold or result, other than missing ones, and their least and greatest."""
        values = self.given(self.position)
        if values is not None and np.isnan(least := values.min()):
            values = values[~np.isnan(values)]
            least = values.min(initial=np.inf)
        if values is None or not values.size:
            return np.empty(0), np.empty(0)
        return values, np.array([least, values.max()])

    @property
    def positions(self) -> Floats:
        """Where u_m is taken, even for a whole curve."""
        return self._positions[0]

    @property
    def ends(self) -> Floats:
        """The least and greatest of the positions. Most checks need no more of a long axis."""
        return self._positions[1]

    @property
    def points(self) -> Floats:
        """The thresholds or results that are asked about."""
        return np.empty(0) if self.whole_curve else self.positions

    def least(self, name: str) -> float:
        """An override of another assay, or of several values the one nearest to 0."""
        values = self.given(name)
        return 0.0 if values is None else float(values.flat[np.nanargmin(np.abs(values))])

    @cached_property
    def least_bias(self) -> AnotherAssay:
        """The assay on whose scale the points are judged. Of an axis, which may reach far on purpose, the least."""
        return AnotherAssay(1 + self.least("bias_percent") / 100, self.least("bias_absolute"), None)

    @property
    def unbiased_points(self) -> Floats:
        """The points as the study's own assay would report them."""
        assay = self.least_bias
        if assay.gain == 1 and assay.offset == 0:  # a long axis is not copied for nothing
            return self.points
        return np.asarray(assay.equivalent(cast(Any, self.points)))

    def inside(self, spans: Sequence[Span]) -> Floats:
        """The points that lie strictly inside any of the spans, which are apart and in order."""
        x = self.points
        met = [(low, high) for low, high in spans if x.size and low < self.ends[1] and high > self.ends[0]]
        return np.concatenate([np.empty(0), *(x[(x > low) & (x < high)] for low, high in met)])

    @cached_property
    def hypothetical(self) -> bool:
        """Whether a mean or SD is overridden, so that the groups are no longer those of the data."""
        return any(self.given(name) is not None for name in PARAMETER_AXES)

    @cached_property
    def data(self) -> Observed | None:
        return None if self.hypothetical else observed(self.study)

    @property
    def tendency(self) -> Tendency:
        assert self.data is not None
        summary = self.data.summary
        area = summary.area if self.study.sign > 0 else 1 - summary.area
        return Tendency(area, area < 0.5 and summary.clear)

    @property
    def asks_direction(self) -> bool:
        """Whether the answer depends on the direction, and the user has not yet stood by that."""
        return self.grid.verb != "posterior" and "direction" not in self.study.accepted_kinds

    def is_reversed(self, clear: bool) -> bool:
        """Whether the diseased results tend to lie on the negative side, clearly or not as `clear` asks."""
        area, is_clear = self.tendency
        return area <= 0.4995 and clear == is_clear

    @property
    def has_assay(self) -> bool:
        return self.study.assay is not None or any(self.given(name) is not None for name in ASSAY_SIZES)

    @cached_property
    def categories(self) -> Floats | None:
        """The values of a short scale, if the question is for the posterior of one of them."""
        return self.study.categories if self.grid.verb == "posterior" else None

    @cached_property
    def prevalence(self) -> float:
        """The prevalence, or the middle of an axis of it."""
        study = self.study
        for name in PRIOR_AXES:
            if (given := self.given(name)) is not None:
                return float(np.median(given))
        if (outside := study.outside_prevalence) is not None:
            return float(outside.value)
        shares = self.given("diseased_share")
        return float(study.sample_prevalence if shares is None else np.median(shares))

    def between(self, span: Span) -> str:
        return f"{span[0]:.4g} to {with_unit(float(f'{span[1]:.4g}'), self.study.unit)}"

    def subject(self, concerned: Floats, spans: Sequence[Span]) -> str:
        """The points concerned, which lie in the spans, and a verb: "The results 2.5 and 48 lie"."""
        noun = "threshold" if self.grid.verb == "accuracy" else "result"
        values = np.unique(concerned[:1000])
        if len(values) <= 4 and np.isin(concerned, values).all():
            if len(values) == 1:
                return f"The {noun} {with_unit(values[0], self.study.unit)} lies"
            return f"The {noun}s {checks.listing(map(plain, values[:-1]))} and {plain(values[-1])} lie"
        held = (concerned[(concerned >= low) & (concerned <= high)] for low, high in spans[:4])
        parts = [" to ".join(dict.fromkeys(f"{end:.4g}" for end in (x.min(), x.max()))) for x in held if x.size]
        parts = [*parts[:3], "and others"] if len(spans) > 3 else parts
        return f"{len(concerned):,} of the {len(self.points):,} {noun}s ({', '.join(parts)}) lie"

    def doubt(
        self, kind: str, finding: str, advice: str, spans: Sequence[Span], axis: str = "", mend: Mend | None = None
    ) -> Doubt:
        """A doubt about the spans of an axis, by default the position's. Off an axis it concerns the whole answer."""
        axis = axis or self.position
        if axis not in self.grid.axes:
            return Doubt(kind, finding, advice, mend=mend)
        values = self.ends if axis == self.position else self.grid.axes[axis]
        low, high = float(values.min()), float(values.max())
        shown = [(max(a, low), min(b, high)) for a, b in spans if a <= high and b >= low]
        return Doubt(kind, finding, advice, axis, shown, mend)


class CountedQuestion(CheckedQuestion):
    """A question of counted results."""

    data: Observed
    far_basis = "has no data behind it"

    @property
    def extent(self) -> Span:
        """A posterior is known only among the measured results."""
        return self.data.summary.extent if self.grid.verb == "accuracy" else self.data.summary.measured

    @property
    def supported(self) -> Span:
        """A counted rate reaches a little beyond the data."""
        low, high = self.extent
        if self.grid.verb == "posterior":
            return low, high
        if low > 0:
            return low * (low / high) ** _MARGIN, high * (high / low) ** _MARGIN
        return low - _MARGIN * (high - low), high + _MARGIN * (high - low)

    @property
    def bulk(self) -> Span:
        return self.data.summary.extent


class FamilyQuestion(CheckedQuestion):
    """A question of families, which may have been fitted to `data`."""

    far_basis = "rests on the families' tails alone"

    @cached_property
    def shapes(self) -> list[Shape]:
        """The groups at each corner of any axes over their means and SDs."""
        ends = {name: {v.min(), v.max()} for name in PARAMETER_AXES if (v := self.given(name)) is not None}
        study = self.grid.families.hold(self.study)
        return [shape_of(study, dict(zip(ends, corner, strict=True))) for corner in itertools.product(*ends.values())]

    @property
    def poor(self) -> list[str]:
        """The groups whose results did not follow the family that they have."""
        poor_fit = self.study.poor_fit
        return [name for name, group in self.study.groups.items() if getattr(poor_fit, name, None) == group.family()]

    @property
    def extent(self) -> Span:
        assert self.data is not None
        return self.data.summary.extent

    @property
    def supported(self) -> Span:
        """Families that fit reach a little beyond their data."""
        if self.data is None:
            return min(shape.reach[0] for shape in self.shapes), max(shape.reach[1] for shape in self.shapes)
        low, high = self.extent
        if self.poor:
            return low, high
        least, most = self.shapes[0].expected
        return min(low, least), max(high, most)

    @property
    def bulk(self) -> Span:
        return self.shapes[0].span(2, 2)

    @property
    def against(self) -> list[Span]:
        if self.grid.verb != "posterior":
            return []
        spans = beyond(self.supported)
        for shape in self.shapes:
            spans = [part for span in spans for part in overlap(shape.turned(self.prevalence), span)]
        return spans

    @property
    def tendency(self) -> Tendency:
        if self.data is not None:
            return super().tendency
        area = max(shape.area if self.study.sign > 0 else 1 - shape.area for shape in self.shapes)
        m, n = self.study.diseased.n, self.study.nondiseased.n
        u_by_chance = math.sqrt((m + n + 1) / (12 * m * n))  # that of the rank-sum test
        return Tendency(area, 0.5 - area > 1.96 * u_by_chance)


def overlap(spans: Sequence[Span], other: Span) -> list[Span]:
    """The parts of the spans that lie within another."""
    return [(max(low, other[0]), min(high, other[1])) for low, high in spans if low < other[1] and high > other[0]]


def beyond(span: Span) -> list[Span]:
    return [(-np.inf, span[0]), (span[1], np.inf)]


def runs(points: Floats, concerned: NDArray[np.bool_]) -> list[Span]:
    """The first and last point of each unbroken stretch of concerned points."""
    if (points[1:] < points[:-1]).any():
        order = np.argsort(points)
        points = points[order]
        concerned = concerned[order]
    edges = np.flatnonzero(np.diff(concerned, prepend=False, append=False))
    return list(zip(points[edges[::2]].tolist(), points[edges[1::2] - 1].tolist(), strict=True))
