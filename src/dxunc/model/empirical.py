"""An empirical group: the results themselves, with no family."""

import hashlib
from functools import cached_property
from typing import Any, ClassVar

import equinox as eqx
import numpy as np
from numpy.typing import ArrayLike, NDArray

from dxunc import checks
from dxunc.checks import Floats
from dxunc.model.attributes import PlainModule, replace
from dxunc.model.direction import sign_of, ties_go_up
from dxunc.text.rounding import plain

MOST_CATEGORIES = 12


def _frozen(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array


def _distinct(values: Floats, counts: Floats | None) -> tuple[Floats, Floats]:
    if counts is None:
        distinct, times = np.unique(values, return_counts=True)
        return distinct, times.astype(float)
    distinct, index = np.unique(values, return_inverse=True)
    return distinct, np.bincount(index, counts, len(distinct)).astype(float)


def whole_counts(name: str, counts: ArrayLike) -> Floats:
    """Numbers of persons, as floats."""
    array = checks.in_range(name, counts, least=0, below=2.0**53, remedy="Give numbers of persons.")
    if (broken := array[array % 1 != 0]).size:
        raise ValueError(f"{name} must be whole, but holds {broken.flat[0]:g}. Give numbers of persons, not shares.")
    return array


class Results:
    """Distinct results in rising order, with their counts. Two are equal if they hold the same.

    The counts are whole unless they are `weighted`. `tables` keeps what the engine derives from them, for as long as
    they live.
    """

    def __init__(
        self, values: ArrayLike, counts: ArrayLike | None, censored: ArrayLike | None, weighted: bool = False
    ) -> None:
        x = checks.vector("values", values, 1) + 0.0
        self.weighted = weighted
        check = checks.in_range if weighted else whole_counts
        weights = None if counts is None else np.atleast_1d(check("counts", counts))
        flags = np.zeros(len(x), np.int8) if censored is None else np.atleast_1d(censored)
        if weights is not None and weights.shape != x.shape:
            raise ValueError(f"values has shape {x.shape} and counts {weights.shape}. Give one count for each value.")
        if flags.shape != x.shape or flags.dtype.kind not in "iuf" or not np.isin(flags, (-1, 0, 1)).all():
            raise ValueError(
                "censored must hold one of -1 (below the value), 0 (measured) or 1 (above) for each value."
            )
        parts = [
            _distinct(x[flags == flag], None if weights is None else weights[flags == flag]) for flag in (-1, 0, 1)
        ]
        x, weights = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        flags = np.repeat(np.array([-1, 0, 1], np.int8), [len(distinct) for distinct, _ in parts])
        order = np.argsort(x, kind="stable")
        order = order[weights[order] > 0]
        if not len(order):
            raise ValueError("counts are all 0. A group needs at least one result.")
        self.values, self.counts, self.censored = (_frozen(array[order]) for array in (x, weights, flags))
        self.total = float(self.counts.sum())
        self.tables: dict[tuple[str, ...], Any] = {}

    @cached_property
    def digest(self) -> str:
        content = self.values.astype("<f8").tobytes() + self.counts.astype("<f8").tobytes() + self.censored.tobytes()
        return hashlib.sha256(content).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Results) and (self is other or self.digest == other.digest)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __reduce__(self) -> tuple[Any, ...]:
        return Results, (self.values, self.counts, self.censored, self.weighted)

    def __repr__(self) -> str:
        return f"<{self.total:,.0f} results from {self.values[0]:g} to {self.values[-1]:g}>"

    def stated(self) -> Floats:
        """The values as they were written. The reader holds <=0.5 as below the next float after 0.5."""
        stated = self.values.copy()
        limits = np.flatnonzero(self.censored)
        beyond = np.nextafter(stated[limits], self.censored[limits] * np.inf)
        is_decimal = np.array(
            [float(f"{value:.15g}") == value and not 0 < abs(value) < 1e-300 for value in beyond.tolist()], bool
        )
        stated[limits[is_decimal]] = beyond[is_decimal]
        return stated

    def steps(self, direction: str) -> tuple[Floats, Floats, Floats]:
        """The distinct values, and the counts of positive and negative results at every threshold.

        Entry 2 i is for a threshold between values i - 1 and i, and entry 2 i + 1 for one equal to value i.
        """
        if ("steps", direction) not in self.tables:
            stated = self.stated()
            first = np.append(True, stated[1:] != stated[:-1])
            index = np.cumsum(first) - 1
            below, measured, above = (np.bincount(index, self.counts * (self.censored == flag)) for flag in (-1, 0, 1))
            at_most, at_least = (
                np.bincount(index, self.counts * (side * (stated - self.values) > 0)) for side in (-1, 1)
            )
            under = np.repeat(np.append(0, np.cumsum(measured + below)), 2)[:-1]
            over = np.repeat(np.append(np.cumsum((measured + above)[::-1])[::-1], 0), 2)[:-1]
            if ties_go_up(direction):
                under[1::2] += below - at_most
            else:
                under[1::2] += below + measured
                over[1::2] -= measured + at_least
            sides = (over, under) if sign_of(direction) > 0 else (under, over)
            self.tables["steps", direction] = stated[first], *sides
        return self.tables["steps", direction]


class Empirical(PlainModule):
    """One group's results as they were observed. `dx.fit(..., family="empirical")` makes both groups.

    `counts` says how often each value occurred. `censored` is -1 for a result below its value, 1 for one
    above it, and 0 for one that was measured. `n` is their number, or the size that a study is supposed to
    have with the same rates. A `qualitative` group is a row of a 2 x 2 table: 1 is positive and 0 negative.
    In a study with weights or partial verification, the counts are weighted and need not be whole.
    """

    results: Results = eqx.field(static=True)
    n: float
    qualitative: bool = eqx.field(static=True)

    # As for a family: nothing keeps the results above 0, and no fit gave them errors of its own.
    positive: ClassVar[bool] = False
    errors: ClassVar[None] = None

    def __init__(
        self,
        values: ArrayLike,
        counts: ArrayLike | None = None,
        censored: ArrayLike | None = None,
        *,
        n: float | None = None,
        qualitative: bool = False,
    ) -> None:
        self.results = Results(values, counts, censored)
        self.n = self.results.total if n is None else checks.number("n", n, least=1)
        self.qualitative = bool(qualitative)
        if qualitative and (self.censored.any() or not np.isin(self.values, (0, 1)).all()):
            raise ValueError(f"values must be 0 or 1 in a qualitative group, but are {checks.listing(self.values)}.")

    @classmethod
    def weighted(cls, values: Floats, weights: Floats, censored: NDArray[np.int8]) -> "Empirical":
        """A group of a study with a design. Its counts are the weights, scaled to add up to the number of results."""
        if weights.min() == weights.max():
            return cls(values, censored=censored)
        # Multiples of this unit add up without rounding, so that a rate of 1 is exactly 1.
        unit = 2.0 ** (len(values).bit_length() - 52)
        counts = np.maximum(np.round(weights / weights.mean() / unit), 1) * unit
        counts[counts.argmax()] += len(values) - counts.sum()
        group = cls(values[:1], n=len(values))
        return replace(group, results=Results(values, counts, censored, weighted=True))

    @classmethod
    def family(cls) -> str:
        """The name that stands in place of a family in tables and study files."""
        return "empirical"

    @property
    def values(self) -> Floats:
        """The distinct results, in rising order. A limit may stand again as a measured result."""
        return self.results.values

    @property
    def counts(self) -> Floats:
        return self.results.counts

    @property
    def censored(self) -> NDArray[np.int8]:
        return self.results.censored

    @property
    def digest(self) -> str:
        """The SHA-256 digest of the results, whatever order they came in."""
        return self.results.digest

    def quantile(self, p: ArrayLike) -> Floats:
        """The least result with at least the share p at or below it. A censored one stands at its limit."""
        index = np.searchsorted(np.cumsum(self.counts), np.asarray(p, float) * self.results.total)
        return self.values.take(index, mode="clip")

    def sample_quantile(self, p: ArrayLike) -> Floats:
        """`quantile` as it is usually stated: where the share p ends between two results, it is their mean."""
        index = np.searchsorted(np.cumsum(self.counts), np.asarray(p, float) * self.results.total, "right")
        return (self.quantile(p) + self.values.take(index, mode="clip")) / 2

    def decided(self, threshold: ArrayLike, direction: str = "higher") -> tuple[Floats, Floats]:
        """The numbers of positive and of negative results. The rest are censored, and could be either."""
        values, positive, negative = self.results.steps(direction)
        at = np.asarray(threshold, float)
        index = np.searchsorted(values, at, "left") + np.searchsorted(values, at, "right")
        return positive[index], negative[index]

    def text(self) -> str:
        """The median and range in words, with the marks of censored results."""
        marks = {-1: "<", 0: "", 1: ">"}
        index = np.searchsorted(np.cumsum(self.counts), np.array([0, 0.5, 1]) * self.results.total)
        stated = self.results.stated()
        signs = (marks[self.censored[i]] + ("" if stated[i] == self.values[i] else "=") for i in index)
        low, median, high = (sign + plain(stated[i]) for sign, i in zip(signs, index, strict=True))
        middle = float(self.sample_quantile(0.5))
        if middle > self.values[index[1]]:  # the mean of two results, which is censored if either is
            side = self.censored[index[1]] or self.censored[index[1] + 1]
            median = marks[side] + plain(middle)
        censored = self.counts[self.censored != 0].sum()
        text = f"median {median}, range {low} to {high}"
        if censored:
            amount = f"{100 * censored / self.results.total:.2g} %" if self.results.weighted else f"{censored:,.0f}"
            text += f", {amount} censored"
        return f"empirical, weighted {text}" if self.results.weighted else f"empirical, {text}"


def categories(diseased: Empirical, nondiseased: Empirical) -> Floats | None:
    """The values of a yes/no or short ordinal scale: at most 12, and on average each seen three times or more."""
    if max(len(diseased.values), len(nondiseased.values)) > MOST_CATEGORIES + 2:
        return None
    values = np.union1d(diseased.values, nondiseased.values)
    total = diseased.results.total + nondiseased.results.total
    return values if len(values) <= 2 or len(values) <= min(MOST_CATEGORIES, total / 3) else None
