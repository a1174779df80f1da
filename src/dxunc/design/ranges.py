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
from dxunc.design.points import (
    Indices,
    Mask,
    Numbers,
    alike,
    at_points,
    flat,
    in_blocks,
    narrow,
    numbers,
    on_grid,
    points_without,
    search_points,
)
from dxunc.grid import padding
from dxunc.model import attributes
from dxunc.model.study import GROUPS, Study
from dxunc.results.base import MOST_ROWS, Contents, Names
from dxunc.results.columns import Column, Index, column
from dxunc.results.request import Request
from dxunc.text import rounding
from dxunc.text.doubt import Span
from dxunc.text.table import Table
from dxunc.text.wording import option
from dxunc.verbs.calls import compute

_BLOCK = 1024  # points that are searched at once, each at some hundreds of results
_ROUNDS = 3  # each cuts a bracket to an eighth, after which a limit is all but straight
_MOST_POINTS = 250_000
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
        each = self.ranges.ravel() if self.axes else [self.ranges]
        rows = {}
        for i in range(max(1, *map(len, each))):
            ends = np.reshape([spans[i] if i < len(spans) else (np.nan, np.nan) for spans in each], (*self.shape, 2))
            at_edge = (ends[..., 0] == self.searched[0]) | (ends[..., 1] == self.searched[1])
            columns = [Column(partial(np.take, ends, side, -1), partial(_end, ends, side)) for side in (0, 1)]
            rows[str(i + 1)] = dict(zip(_COLUMNS, [*columns, column(at_edge)], strict=True))
        size = f"{self.probability:g}" if np.ndim(self.probability) == 0 else "the stated probability"
        title = f"Results at which the posterior's interval contains {size}"
        return Contents(title, self.caption, rows, _COLUMNS, _COLUMNS, "range", self.coordinates)

    def columns(self, fields: Names = None) -> dict[str, Any]:
        """One point has a row for each range that it has, with no number."""
        columns = super().columns(fields)
        if self.axes:
            return columns
        return {name: values[: len(self.ranges)] for name, values in columns.items() if name != "range"}

    def table(self, digits: int | None = None, fields: Names = None, most: int = MOST_ROWS) -> Table:
        table = super().table(digits, fields, most)
        if self.axes:
            return table
        rows = [row[1:] for row in table.rows[: len(self.ranges)]]
        return replace(table, columns=table.columns[1:], rows=rows, labels=0)


def _end(ends: Floats, side: int, index: Index, digits: int | None) -> str:
    """A range's end to match its width; the values of a scale as they are."""
    low, high = pair = ends[index].tolist()
    if np.isnan(low):
        return "-"
    if digits is None and [float(rounding.plain(end)) for end in pair] == pair:
        return rounding.plain(pair[side])
    return rounding.Rounding((high - low) / 10, digits).value(pair[side])


def _limits(request: Request, points: Indices, x: Floats) -> Floats:
    """The posterior's two limits, along a first axis."""

    def limits(part: Request) -> tuple[Floats, Floats]:
        posterior = compute(part)["posterior"]
        return posterior.lower, posterior.upper

    return np.array(at_points(limits, request, points, x=x, probability=None))


def _reached(request: Request, points: Indices, limits: Floats) -> Mask:
    """Whether the lower limit lies at or below the probability, and the upper at or above it, along a first axis."""
    probability = flat(request, request.grid.overrides()["probability"])[points]
    return np.array([limits[0] <= probability, limits[1] >= probability])


def _reaches(request: Request, points: Indices, x: Floats) -> Mask:
    return _reached(request, points, _limits(request, points, x))


def _start(request: Request, within: Floats | None) -> Floats:
    """For each point, a rising row of results that is as dense as its groups are."""
    study = request.grid.study
    setting = numbers(request)
    groups = [] if study.is_empirical else [getattr(setting, name) for name in GROUPS]
    moments = [number for group in groups for number in (group.mean, group.sd)]
    rows = dict[int, Floats]()
    for (gain, offset, *of_groups), points in alike(request, *(setting.another_assay or (1.0, 0.0))[:2], *moments):
        pairs = zip(GROUPS, of_groups[::2], of_groups[1::2], strict=False)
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
        raise ValueError(
            f"{option('within')} is {tuple(within.tolist())}, and holds none of the scale's values. Widen it."
        )
    holds = np.logical_and(*_reaches(request, np.arange(request.grid.size)[:, None], values))
    edges = (np.flatnonzero(np.diff(np.r_[False, row, False])) for row in holds)
    ranges = [tuple(zip(values[at[::2]].tolist(), values[at[1::2] - 1].tolist(), strict=True)) for at in edges]
    return np.tile(values[[0, -1]], (len(ranges), 1)), ranges


def _between(request: Request, points: Indices, limit: Indices, ends: Floats) -> Floats:
    """Where the lower (0) or upper (1) `limit` meets the probability between two close ends, by the straight line."""
    if not len(points):
        return np.empty(0)
    probability = flat(request, request.grid.overrides()["probability"])[points]
    lower, upper = _limits(request, points[:, None], ends)
    first, second = np.where(limit == 0, lower.T, upper.T) - probability
    with np.errstate(invalid="ignore", divide="ignore"):
        share = np.clip(np.nan_to_num(first / (first - second), nan=0.5), 0, 1)
    return ends[:, 0] + share * (ends[:, 1] - ends[:, 0])


def _find(request: Request, within: Floats | None) -> tuple[Floats, list[tuple[Span, ...]]]:
    """Each point's ends of the search, and its ranges.

    Each limit is followed on its own, so a range that is narrower than the search's step is still found.
    """
    if (values := request.grid.study.categories) is not None:
        return _of_a_scale(request, values, within)
    x = _start(request, within)
    points = np.arange(request.grid.size)
    # The limits are the same for every probability, so each distinct row of them is computed once.
    shared = points_without(request, "probability")
    rows, which = np.unique(np.broadcast_to(shared, request.grid.shape), return_inverse=True)
    limits = _limits(request, rows[:, None], x[rows])[:, which.ravel()]
    limit, point, step = np.nonzero(np.diff(_reached(request, points[:, None], limits)))

    def reaches(changes: Indices, trials: Floats) -> Mask:
        lower, upper = _reaches(request, point[changes], trials)
        return np.where(limit[changes] == 0, lower, upper)

    brackets = np.c_[x[point, step], x[point, step + 1]]
    ends = np.column_stack(narrow(reaches, np.arange(len(step)), brackets, _ROUNDS))
    crossings = _between(request, point, limit, np.where(np.isnan(ends), brackets, ends))
    owner, cuts = np.unique(np.c_[np.r_[point, points, points], np.r_[crossings, x[:, 0], x[:, -1]]], axis=0).T
    inner = np.flatnonzero(owner[:-1] == owner[1:])
    held = inner[_reaches(request, owner[inner].astype(int), (cuts[inner] + cuts[inner + 1]) / 2).all(axis=0)]
    ranges: list[tuple[Span, ...]] = [()] * len(points)
    for i in held:
        ranges[int(owner[i])] += ((float(cuts[i]), float(cuts[i + 1])),)
    return x[:, [0, -1]], ranges


def _find_in_blocks(request: Request, within: Floats | None) -> tuple[Floats, Any]:
    """The same as arrays over the grid, in bounded memory."""
    searched = np.empty((*request.grid.shape, 2))
    ranges: Any = np.empty(request.grid.shape, object)
    for region, part in in_blocks(request, _BLOCK):
        ends, spans = _find(part, within)
        searched[region] = ends.reshape(*part.grid.shape, 2)
        ranges[(*region, ...)] = np.fromiter(spans, object, len(spans)).reshape(part.grid.shape)
    return searched, ranges


def _counted_words(within: Floats | None, request: Request) -> str:
    listed = checks.listing((f"from {low:.4g} to {high:.4g}" for low, high in _find(request, within)[1][0]), 4)
    return f"the interval contains {stated(request, 'probability')} {listed or 'nowhere'}"


@question
def decision_ranges(
    study: Study,
    probability: ArrayLike = 0.5,
    *,
    within: tuple[float, float] | None = None,
    level: float | None = None,
    method: str | None = None,
    draws: int = DRAWS,
    seed: int | None = None,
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
    request = pose("posterior", study, None, options, targets, _MOST_POINTS, fields=("lower", "upper"))
    searched, ranges = _find_in_blocks(request, ends)
    cuts = [end for spans in ranges.flat for span in spans for end in span]
    low = searched.min()
    high = searched.max()
    at = standing_at(request, "x", cuts or [low, high])
    warnings, notes = doubts_of(request, at=at, whole_curve=not cuts, counted=partial(_counted_words, ends))
    # The search goes far out on purpose, so a range that it finds there is marked, and is no fault of the input.
    far = [as_found(doubt) for doubt in warnings if doubt.kind in ("outside", "turns_back")]
    where = "the negative result (0) and the positive one (1)" if study.is_table else f"from {low:.4g} to {high:.4g}"
    size = request.grid.overrides()["probability"]
    return DecisionRanges(
        on_grid(request, ranges),
        on_grid(request, size) if np.ndim(size) else size,
        (on_grid(request, searched[..., 0]), on_grid(request, searched[..., 1])),
        **context(request),
        notes=(f"Searched {where}{'' if cuts else ', and found none'}.", *far, *notes),
        warnings=doubts.announce(doubt for doubt in warnings if doubt.kind not in ("outside", "turns_back")),
    )
