"""The results at which the posterior's interval does not settle a decision."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dxunc import checks
from dxunc.checks import Floats
from dxunc.design.answer import DesignResult, context
from dxunc.design.asking import (
    DRAWS,
    as_found,
    doubts_of,
    pose,
    question,
    refuse_given,
    search_range,
    standing_at,
    stated,
)
from dxunc.design.points import (
    SMALL_BLOCK,
    Indices,
    Mask,
    Numbers,
    close_in,
    each_point,
    fields_at,
    flat,
    numbers,
    on_grid,
    search_points,
)
from dxunc.grid import padding
from dxunc.grid.axes import regions
from dxunc.model import attributes
from dxunc.model.study import Study
from dxunc.results.base import MOST_ROWS, Contents, Names
from dxunc.results.columns import Column, Index, column
from dxunc.results.request import Request
from dxunc.text import rounding
from dxunc.text.doubt import Span
from dxunc.text.table import Table
from dxunc.text.wording import option

_BLOCK = 2**15  # points that are searched at once
_MOST_SCANNED = 1024  # rows of limits among them, each at some hundreds of results
_HALVINGS = 9  # of a step of that scan, after which a limit is all but straight
_MOST_POINTS = 250_000
_COLUMNS = ("from", "to", "reaches_edge")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DecisionRanges(DesignResult):
    """`ranges` are the (from, to) pairs of results whose interval holds `probability`, inside `searched`.

    On a grid `ranges` is an array with such a tuple of pairs at each point, and a table numbers each point's ranges.
    """

    ranges: Any
    probability: Numbers
    searched: tuple[Numbers, Numbers]

    def contents(self) -> Contents:
        each = self.ranges.ravel() if self.axes else [self.ranges]
        rows = {}
        for i in range(max(1, *map(len, each))):
            ends = np.reshape([spans[i] if i < len(spans) else (np.nan, np.nan) for spans in each], (*self.shape, 2))
            at_edge = (ends[..., 0] == self.searched[0]) | (ends[..., 1] == self.searched[1])
            columns = [Column(partial(np.take, ends, side, -1), partial(_end, ends, side)) for side in (0, 1)]
            rows[str(i + 1)] = dict(zip(_COLUMNS, [*columns, column(at_edge)], strict=True))
        return Contents(self.title, self.caption, rows, _COLUMNS, _COLUMNS, "range", self.coordinates)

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


class _Stretches(NamedTuple):
    """The ends of the search at some points; and each range's point, start and end."""

    searched: Floats
    points: Indices
    starts: Floats
    ends: Floats


def _gaps(request: Request, points: Indices, x: Floats) -> Floats:
    """How far the posterior's lower limit lies below the probability, and its upper above, along a first axis.

    The interval contains the probability where neither is negative.
    """
    lower, upper = fields_at(request, points, ("lower", "upper"), x=x, probability=None)["posterior"]
    probability = each_point(request, "probability")[points]
    return np.array([probability - lower, upper - probability])


def _start(request: Request, points: Indices, within: Floats | None) -> Floats:
    """For each point, a rising row of results that is as dense as its groups are."""
    study = request.grid.study
    setting = numbers(request)
    families = study.kind.families
    moments = [getattr(getattr(setting, name), moment) for name in families for moment in ("mean", "sd")]
    columns = [flat(request, values)[points] for values in (*(setting.another_assay or (1.0, 0.0))[:2], *moments)]
    distinct, which = np.unique(np.column_stack(columns), axis=0, return_inverse=True)
    rows = []
    for gain, offset, *of_groups in distinct.tolist():
        pairs = zip(families, of_groups[::2], of_groups[1::2], strict=True)
        moved = {name: attributes.replace(families[name], mean=mean, sd=sd) for name, mean, sd in pairs}
        ends = None if within is None else (within - offset) / gain
        x = search_points(attributes.replace(study, **moved), ends, 120 if request.simulation else 500) * gain + offset
        x[[0, -1]] = x[[0, -1]] if within is None else within
        rows.append(x)
    length = max(map(len, rows))
    return np.array([padding.pad(row, length) for row in rows])[which.ravel()]


def _scan(request: Request, table: Indices, x: Floats) -> Mask:
    """Whether each limit is on its own side of the probability: by limit, the table's row and column, and result."""
    lower, upper = fields_at(request, table[:, :1], ("lower", "upper"), x=x, probability=None)["posterior"]
    probability = each_point(request, "probability")[table, None]
    return np.array([lower[:, None] <= probability, upper[:, None] >= probability])


def _of_a_scale(request: Request, table: Indices, values: Floats, within: Floats | None) -> _Stretches:
    """The ranges of a short scale run from one of its values to another."""
    if within is not None and not len(values := values[(values >= within[0]) & (values <= within[1])]):
        raise ValueError(
            f"{option('within')} is {tuple(within.tolist())}, and holds none of the scale's values. Widen it."
        )
    contains = _scan(request, table, values).all(axis=0)
    row, place, edge = np.nonzero(np.diff(contains, prepend=False, append=False))  # a range's start, and then its end
    return _Stretches(values[[0, -1]], table[row, place][::2], values[edge[::2]], values[edge[1::2] - 1])


def _crossings(request: Request, points: Indices, limit: Indices, ends: Floats) -> Floats:
    """Where the lower (0) or upper (1) `limit` meets the probability. At the first `ends` it is on its own side."""
    if not len(points):
        return np.empty(0)

    def gap(rows: Indices, x: Floats) -> Floats:
        return np.choose(limit[rows], _gaps(request, points[rows], x))

    # A few crossings fill no block of the engine, so they take three halvings in each call.
    rounds, parts = (_HALVINGS // 3, 8) if 7 * len(points) <= SMALL_BLOCK else (_HALVINGS, 2)
    every = np.arange(len(points))
    ends = close_in(lambda rows, x: gap(rows, x) >= 0, every, ends, rounds, parts)
    first, second = gap(every, ends)
    with np.errstate(invalid="ignore", divide="ignore"):  # the straight line between them
        share = np.clip(np.nan_to_num(first / (first - second), nan=0.5), 0, 1)
    return ends[0] + share * (ends[1] - ends[0])


def _of_results(request: Request, table: Indices, within: Floats | None) -> _Stretches:
    """Each limit is followed on its own, so a range that is narrower than the scan's step is still stretches."""
    x = _start(request, table[:, 0], within)
    on_own_side = _scan(request, table, x)
    limit, row, place, step = np.nonzero(np.diff(on_own_side))
    leaves = on_own_side[limit, row, place, step]
    ends = np.array([x[row, step + ~leaves], x[row, step + leaves]])
    crossings = _crossings(request, table[row, place], limit, ends)
    searched = np.broadcast_to(x[:, None, [0, -1]], (*table.shape, 2))
    # The crossings and the search's ends cut each point's results into stretches, which are judged at their middle.
    owners = np.r_[table[row, place], np.repeat(table, 2)]
    owner, cuts = np.unique(np.c_[owners, np.r_[crossings, searched.ravel()]], axis=0).T
    inner = np.flatnonzero(owner[:-1] == owner[1:])
    points = owner[inner].astype(int)
    contains = (_gaps(request, points, (cuts[inner] + cuts[inner + 1]) / 2) >= 0).all(axis=0)
    return _Stretches(searched, points[contains], cuts[inner][contains], cuts[inner + 1][contains])


def _find(request: Request, within: Floats | None) -> tuple[Floats, Any]:
    """Each point's ends of the search, and its tuple of ranges, in bounded memory.

    The points stand in a table whose rows differ only in the probability. A row has one set of limits.
    """
    grid = request.grid
    table = np.arange(grid.size).reshape(-1, 1)
    if "probability" in grid.axes:
        along_last = np.moveaxis(table.reshape(grid.shape), list(grid.axes).index("probability"), -1)
        table = along_last.reshape(-1, along_last.shape[-1])
    width = min(table.shape[1], _BLOCK)
    searched = np.empty((grid.size, 2))
    ranges: list[tuple[Span, ...]] = [()] * grid.size
    scale = grid.study.categories
    for region in regions(table.shape, (min(_BLOCK // width, _MOST_SCANNED), width)):
        block = table[region]
        stretches = _of_results(request, block, within) if scale is None else _of_a_scale(request, block, scale, within)
        searched[block] = stretches.searched
        for point, low, high in zip(stretches.points, stretches.starts.tolist(), stretches.ends.tolist(), strict=True):
            ranges[point] += ((low, high),)
    return searched, np.fromiter(ranges, object, grid.size)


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
    searched, ranges = _find(request, ends)
    cuts = [end for spans in ranges for span in spans for end in span]
    low = searched.min()
    high = searched.max()
    at = standing_at(request, "x", cuts or [low, high])
    warnings, notes = doubts_of(request, at=at, whole_curve=not cuts, counted=partial(_counted_words, ends))
    # The search goes far out on purpose, so a range that it finds there is marked, and is no fault of the input.
    far = [as_found(doubt) for doubt in warnings if doubt.kind in ("outside", "turns_back")]
    graded = " and ".join(f"the {word} result ({value:g})" for value, word in study.kind.grades.items())
    where = graded or f"from {low:.4g} to {high:.4g}"
    size = request.grid.overrides()["probability"]
    in_words = "the stated probability" if np.ndim(size) else f"{size:g}"
    return DecisionRanges(
        title=f"Results at which the posterior's interval contains {in_words}",
        ranges=on_grid(request, ranges),
        probability=on_grid(request, size) if np.ndim(size) else size,
        searched=(on_grid(request, searched[:, 0]), on_grid(request, searched[:, 1])),
        notes=(f"Searched {where}{'' if cuts else ', and found none'}.", *far, *notes),
        warnings=tuple(doubt for doubt in warnings if doubt.kind not in ("outside", "turns_back")),
        **context(request),
    )
