"""The results at which the posterior's interval does not settle a decision."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dxunc import checks, doubts
from dxunc.checks import Floats
from dxunc.design.answer import DesignResult, context, stated
from dxunc.design.asking import DRAWS, as_found, doubts_of, pose, question, refuse_given, search_range, standing_at
from dxunc.design.points import Indices, Mask, Numbers, alike, at_points, flat, narrow, numbers, on_grid, search_points
from dxunc.grid import padding
from dxunc.model import attributes
from dxunc.model.study import GROUPS, Study
from dxunc.results.base import MOST_ROWS, Contents, Names
from dxunc.results.columns import Column, Index, column
from dxunc.results.request import Request
from dxunc.text import rounding
from dxunc.text.doubt import Span
from dxunc.text.table import Table
from dxunc.verbs.calls import compute

_COLUMNS = ("from", "to", "reaches_edge")


@dataclass(frozen=True, repr=False)
class DecisionRanges(DesignResult):
    """`ranges` are the (from, to) pairs of results whose interval holds `probability`, inside `searched`.

    On a grid `ranges` is an array with such a tuple of pairs at each point, and a table numbers each point's ranges.
    """

    ranges: Any
    probability: Numbers
    searched: tuple[Numbers, Numbers]
    caption: tuple[str, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()

    def contents(self) -> Contents:
        each, rows = self.ranges.ravel() if self.axes else [self.ranges], {}
        for i in range(max(1, *map(len, each))):
            ends = np.reshape([own[i] if i < len(own) else (np.nan, np.nan) for own in each], (*self.shape, 2))
            at_edge = (ends[..., 0] == self.searched[0]) | (ends[..., 1] == self.searched[1])
            columns = [Column(partial(np.take, ends, side, -1), partial(_end, ends, side)) for side in (0, 1)]
            rows[str(i + 1)] = dict(zip(_COLUMNS, [*columns, column(at_edge)], strict=True))
        size = f"{self.probability:g}" if np.ndim(self.probability) == 0 else "the stated probability"
        title = f"Results at which the posterior's interval contains {size}"
        return Contents(title, self.caption, rows, _COLUMNS, _COLUMNS, "range", self.coordinates)

    def columns(self, fields: Names = None) -> dict[str, Any]:
        """One point has a row for each range that it has, with no number."""
        found = super().columns(fields)
        return found if self.axes else {name: own[: len(self.ranges)] for name, own in found.items() if name != "range"}

    def table(self, digits: int | None = None, fields: Names = None, most: int = MOST_ROWS) -> Table:
        table = super().table(digits, fields, most)
        if self.axes:
            return table
        rows = [own[1:] for own in table.rows[: len(self.ranges)]]
        return replace(table, columns=table.columns[1:], rows=rows, labels=0)


def _end(ends: Floats, side: int, index: Index, digits: int | None) -> str:
    """A range's end to match its width; the values of a scale as they are."""
    low, high = pair = ends[index].tolist()
    if np.isnan(low):
        return "-"
    if digits is None and [float(rounding.plain(own)) for own in pair] == pair:
        return rounding.plain(pair[side])
    return rounding.Rounding((high - low) / 10, digits).value(pair[side])


def _reaches(request: Request, points: Indices, x: Floats) -> Mask:
    """Whether the lower limit lies at or below the probability, and the upper at or above it, along a first axis."""

    def limits(part: Request) -> tuple[Floats, Floats]:
        return (found := compute(part)["posterior"]).lower, found.upper

    lower, upper = at_points(limits, request, points, x=x)
    probability = flat(request, request.grid.overrides()["probability"])[points]
    return np.array([lower <= probability, upper >= probability])


def _start(request: Request, within: Floats | None) -> Floats:
    """For each point, a rising row of results that is as dense as its groups are."""
    study, setting, rows = request.grid.study, numbers(request), dict[int, Floats]()
    groups = [] if study.is_empirical else [getattr(setting, name) for name in GROUPS]
    moments = [number for own in groups for number in (own.mean, own.sd)]
    for (gain, offset, *own), points in alike(request, *(setting.another_assay or (1.0, 0.0))[:2], *moments):
        pairs = zip(GROUPS, own[::2], own[1::2], strict=False)
        moved = {name: attributes.replace(getattr(study, name), mean=mean, sd=sd) for name, mean, sd in pairs}
        ends = None if within is None else (within - offset) / gain
        x = search_points(attributes.replace(study, **moved), ends, 120 if request.simulation else 500) * gain + offset
        x[[0, -1]] = x[[0, -1]] if within is None else within
        rows |= dict.fromkeys(points.tolist(), x)
    length = max(map(len, rows.values()))
    return np.array([padding.pad(rows[i], length) for i in sorted(rows)])


def _of_a_scale(request: Request, values: Floats, within: Floats | None) -> tuple[Floats, list[tuple[Span, ...]]]:
    """The ranges of a short scale run from one of its values to another."""
    if within is not None and not len(values := values[(values >= within[0]) & (values <= within[1])]):
        raise ValueError(f"within is {tuple(within.tolist())}, and holds none of the scale's values. Widen it.")
    holds = np.logical_and(*_reaches(request, np.arange(request.grid.size)[:, None], values))
    edges = (np.flatnonzero(np.diff(np.r_[False, own, False])) for own in holds)
    ranges = [tuple(zip(values[own[::2]].tolist(), values[own[1::2] - 1].tolist(), strict=True)) for own in edges]
    return np.tile(values[[0, -1]], (len(ranges), 1)), ranges


def _find(request: Request, within: Floats | None) -> tuple[Floats, list[tuple[Span, ...]]]:
    """Each point's ends of the search, and its ranges.

    Each limit is followed on its own, so a range that is narrower than the search's step is still found.
    """
    if (values := request.grid.study.categories) is not None:
        return _of_a_scale(request, values, within)
    x, points = _start(request, within), np.arange(request.grid.size)
    limit, point, step = np.nonzero(np.diff(_reaches(request, points[:, None], x)))

    def reaches(changes: Indices, trials: Floats) -> Mask:
        lower, upper = _reaches(request, point[changes], trials)
        return np.where(limit[changes] == 0, lower, upper)

    brackets = np.c_[x[point, step], x[point, step + 1]]
    found = np.mean(narrow(reaches, np.arange(len(step)), brackets, 3 if request.simulation else 11), axis=0)
    found = np.where(np.isnan(found), brackets.mean(axis=1), found)
    owner, cuts = np.unique(np.c_[np.r_[point, points, points], np.r_[found, x[:, 0], x[:, -1]]], axis=0).T
    inner = np.flatnonzero(owner[:-1] == owner[1:])
    held = inner[_reaches(request, owner[inner].astype(int), (cuts[inner] + cuts[inner + 1]) / 2).all(axis=0)]
    ranges: list[tuple[Span, ...]] = [()] * len(points)
    for i in held:
        ranges[int(owner[i])] += ((float(cuts[i]), float(cuts[i + 1])),)
    return x[:, [0, -1]], ranges


def _counted_words(within: Floats | None, request: Request) -> str:
    listed = checks.listing((f"from {low:.4g} to {high:.4g}" for low, high in _find(request, within)[1][0]), 4)
    return f"the interval contains {stated(request, 'probability')} {listed or 'nowhere'}"


@question
def decision_ranges(
    study: Study,
    probability: ArrayLike = 0.5,
    *,
    within: tuple[float, float] | None = None,
    level: float = 0.95,
    method: str | None = None,
    draws: int = DRAWS,
    seed: int = 0,
    **axes: Any,
) -> DecisionRanges:
    """The ranges of x in which the posterior's interval contains a decision probability.

    There may be several, as the posterior can rise at both ends. The search reaches 6 SD beyond both
    families, or over an empirical study's results, unless `within` says otherwise. `probability` may be an array, and
    `axes` are those of `dx.posterior`.
    """
    refuse_given("x", axes)
    options = axes | {"x": 1.0, "level": level, "method": method, "draws": draws, "seed": seed}
    ends = search_range(within)
    targets = {"probability": checks.probability("probability", probability)}
    request = pose("posterior", study, None, options, targets, fields=("lower", "upper"))
    searched, found = _find(request, ends)
    cuts, (low, high) = [end for own in found for pair in own for end in pair], (searched.min(), searched.max())
    at = standing_at(request, "x", cuts or [low, high])
    warnings, notes = doubts_of(request, at=at, whole_curve=not cuts, counted=partial(_counted_words, ends))
    # The search goes far out on purpose, so a range that it finds there is marked, and is no fault of the input.
    far = [as_found(doubt) for doubt in warnings if doubt.kind in ("outside", "turns_back")]
    where = "the negative result (0) and the positive one (1)" if study.is_table else f"from {low:.4g} to {high:.4g}"
    size = request.grid.overrides()["probability"]
    return DecisionRanges(
        on_grid(request, np.fromiter(found, object, len(found))),
        on_grid(request, size) if np.ndim(size) else size,
        (on_grid(request, searched[:, 0]), on_grid(request, searched[:, 1])),
        **context(request),
        notes=(f"Searched {where}{'' if cuts else ', and found none'}.", *far, *notes),
        warnings=doubts.announce(doubt for doubt in warnings if doubt.kind not in ("outside", "turns_back")),
    )
