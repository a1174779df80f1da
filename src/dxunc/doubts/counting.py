"""Doubts of empirical studies: censored results left open, empty cells, and scales of a few categories."""

import numpy as np
from numpy.typing import NDArray

from dxunc import checks
from dxunc.checks import Floats
from dxunc.doubts.question import CheckedQuestion, runs
from dxunc.grid.axes import Grid
from dxunc.model.another_assay import AnotherAssay
from dxunc.model.axes import ANOTHER_ASSAY_AXES
from dxunc.model.study import GROUPS
from dxunc.results.describe import with_unit
from dxunc.text.doubt import Doubt
from dxunc.text.rounding import plain

EMPTY_CELL = "count of 0 makes a standard uncertainty 0, infinite or too small."
USE_THE_INTERVAL = "Use the interval, which holds there too."
_REACH = 2  # SDs of another assay's further error
_CELLS = ("true positives", "false negatives", "false positives", "true negatives")


def _cells(question: CheckedQuestion) -> Floats:
    """The four counts at each threshold."""
    study = question.study
    x = question.unbiased_points
    return np.concatenate([group.decided(x, study.direction) for group in study.kind.counted.values()])


def _totals(question: CheckedQuestion) -> Floats:
    """Each group's number of results, as a column."""
    return np.array([[group.results.total] for group in question.study.kind.counted.values()])


def open_rates(grid: Grid) -> dict[str, NDArray[np.bool_]]:
    """For each group, the points at which some of its censored results could be positive or negative.

    Another assay moves the threshold, and blurs it.
    """
    study = grid.study
    groups = {name: group for name, group in study.kind.counted.items() if group.censored.any()}
    if grid.verb != "accuracy" or not groups:
        return {}
    overrides = grid.overrides()
    x = overrides["threshold"]
    reach: Floats | float = 0.0
    if (another := AnotherAssay.of(overrides)) is not None:
        x = another.equivalent(x)
        if (error := another.blur()) is not None:
            reach = _REACH * np.hypot(error.sd, error.cv * x)
    masks = {}
    for name, group in groups.items():
        below, above = (np.add(*group.decided(end, study.direction)) for end in (x - reach, x + reach))
        masks[name] = np.broadcast_to(np.minimum(below, above) < group.results.total, grid.shape)
    return {name: mask for name, mask in masks.items() if mask.any()}


def _open_range(measure: str, right: float, left: float, total: float) -> str:
    return f"{measure} lies from {right:,.0f}/{total:,.0f} to {right + left:,.0f}/{total:,.0f}"


def undecided(question: CheckedQuestion) -> list[Doubt]:
    """The reason why censored results leave a rate without a single value, and its bounds."""
    if not question.points.size or not open_rates(question.grid):
        return []
    no_value = "So there is no single value, and the interval allows for both extremes."
    if any(question.given(name) is not None for name in ANOTHER_ASSAY_AXES):
        finding = (
            "With the other assay, censored results could fall on either side of a threshold, as nobody knows how "
            f"far beyond the measuring range they lie. {no_value}"
        )
        return [Doubt("undecided", finding, "Choose a threshold further within the measuring range.")]
    cells = _cells(question)
    totals = _totals(question)
    left = totals - cells[::2] - cells[1::2]
    concerned = np.logical_or(*left)
    worst = left.sum(axis=0).argmax()
    counts = " and ".join(f"{n:,.0f} {name}" for n, name in zip(left[:, worst], GROUPS, strict=True) if n)
    rates = zip(("Se", "Sp"), cells[[0, 3], worst], left[:, worst], totals[:, 0], strict=True)
    ranges = ", and ".join(_open_range(*rate) for rate in rates if rate[2])
    points = question.points[concerned]
    spans = runs(question.points, concerned)
    if len(points) > 1:
        counts = f"up to {counts}"
        ranges = f"At {plain(question.points[worst])}, {ranges}"
    noun = "results" if left[:, worst].sum() > 1 else "result"
    finding = (
        f"{question.subject(points, spans)} beyond the measuring range: {counts} censored {noun} could be positive "
        f"or negative there. {ranges}. {no_value}"
    )
    return [question.doubt("undecided", finding, "Choose a threshold within the measuring range.", spans)]


def not_a_category(question: CheckedQuestion) -> list[Doubt]:
    """A warning for a result that is none of the values of a short scale."""
    if (known := question.categories) is None or (seen := np.isin(question.points, known)).all():
        return []
    spans = runs(question.points, ~seen)
    scale = checks.listing(map(plain, known), 12)
    finding = (
        f"{question.subject(question.points[~seen], spans)} off the study's scale ({scale}). Nobody had such a "
        "result, so it has no likelihood ratio."
    )
    return [question.doubt("category", finding, "Give one of those values.", spans)]


def assay_left_out(question: CheckedQuestion) -> list[Doubt]:
    """A note that a category's posterior has no place for the assay."""
    if question.categories is None or not question.has_assay:
        return []
    finding = (
        "The assay's uncertainty does not enter this posterior. The scale has only a few values, each with its own "
        "likelihood ratio, whose counts already include the assay's errors."
    )
    return [Doubt("assay_left_out", finding)]


def empty_cells(question: CheckedQuestion) -> list[Doubt]:
    """A note where a count is 0, as the standard uncertainty of its rate is then 0 too."""
    x = question.points
    names = list[str](_CELLS)
    if question.categories is not None and question.data is not None:
        counts = np.array([group.between(x, x) for group in question.data.summary.ranked])
        limits = [group.values[group.censored != 0] for group in (question.data.diseased, question.data.nondiseased)]
        empty = (
            (counts == 0) & ~np.array([np.isin(x, of_group) for of_group in limits]) & np.isin(x, question.categories)
        )
        names = [f"results of the {name} group" for name in GROUPS]
    elif question.grid.verb == "accuracy":
        cells = _cells(question)
        is_decided = cells[::2] + cells[1::2] == _totals(question)
        empty = (cells == 0) & np.repeat(is_decided, 2, axis=0)
    else:
        return []
    if not (concerned := empty.any(axis=0)).any():
        return []
    where = f"At {with_unit(x[concerned][0], question.study.unit)} there"
    if concerned.sum() > 1:
        where = f"At {concerned.sum():,} of the {len(x):,} points there"
    elif len(x) == 1:
        where = question.study.kind.at_threshold(where) or "There"
    lacking = " or ".join(name for name, is_empty in zip(names, empty, strict=True) if is_empty.any())
    finding = f"{where} are no {lacking}. A {EMPTY_CELL}"
    return [question.doubt("empty_cell", finding, USE_THE_INTERVAL, runs(x, concerned))]
