"""Doubts of empirical studies: censored results left open, empty cells, and scales of a few categories."""

import numpy as np

from dxunc import checks
from dxunc.checks import Floats
from dxunc.doubts.question import Question, runs
from dxunc.model.study import GROUPS
from dxunc.results.describe import with_unit
from dxunc.text.doubt import Doubt
from dxunc.text.rounding import plain

_CELLS = ("true positives", "false negatives", "false positives", "true negatives")


def _cells(question: Question) -> Floats | None:
    """The four counts at each threshold, if the question is about counted rates."""
    study = question.study
    if not study.is_empirical or question.grid.verb != "accuracy" or not question.points.size:
        return None
    return np.concatenate([getattr(study, name).decided(question.points, study.direction) for name in GROUPS])


def undecided(question: Question) -> list[Doubt]:
    """A warning for censored results that could lie on either side of a threshold."""
    groups = [getattr(question.study, name) for name in GROUPS]
    if not question.study.is_empirical or not any(group.censored.any() for group in groups):
        return []
    if (cells := _cells(question)) is None:
        return []
    left = np.array([group.results.total for group in groups])[:, None] - cells[::2] - cells[1::2]
    if not (concerned := left.any(axis=0)).any():
        return []
    worst = left[:, left.sum(axis=0).argmax()]
    counts = " and ".join(f"{count:,.0f} {name}" for count, name in zip(worst, GROUPS, strict=True) if count)
    points, spans = question.points[concerned], runs(question.points, concerned)
    finding = (
        f"{question.subject(points, spans)} beyond the measuring range: {'up to ' * (len(points) > 1)}{counts} "
        f"censored result{'s' * int(worst.sum() > 1)} could be positive or negative there. The value counts only the "
        "other results, and the interval allows for both extremes."
    )
    advice = "Choose a threshold within the measuring range."
    return [question.doubt("undecided", finding, advice, spans)]


def not_a_category(question: Question) -> list[Doubt]:
    """A warning for a result that is none of the values of a short scale."""
    if (known := question.categories) is None or (seen := np.isin(question.points, known)).all():
        return []
    spans, scale = runs(question.points, ~seen), checks.listing(map(plain, known), 12)
    finding = (
        f"{question.subject(question.points[~seen], spans)} off the study's scale ({scale}). Nobody had such a "
        "result, so it has no likelihood ratio."
    )
    return [question.doubt("category", finding, "Give one of those values.", spans)]


def assay_left_out(question: Question) -> list[Doubt]:
    """A note that a category's posterior has no place for the assay."""
    if question.categories is None or not question.has_assay:
        return []
    finding = (
        "The assay's uncertainty does not enter this posterior. The scale has only a few values, each with its own "
        "likelihood ratio, whose counts already include the assay's errors."
    )
    return [Doubt("assay_left_out", finding)]


def empty_cells(question: Question) -> list[Doubt]:
    """A note where a count is 0, as the standard uncertainty of its rate is then 0 too."""
    x, names = question.points, list[str](_CELLS)
    if question.categories is not None and question.data is not None:
        counts = np.array([tally.between(x, x) for tally in question.data.summary.tallies])
        limits = [own.values[own.censored != 0] for own in (question.data.diseased, question.data.nondiseased)]
        empty = (counts == 0) & ~np.array([np.isin(x, own) for own in limits]) & np.isin(x, question.categories)
        names = [f"results of the {name} group" for name in GROUPS]
    elif (cells := _cells(question)) is not None:
        empty = cells == 0
    else:
        return []
    if not (concerned := empty.any(axis=0)).any():
        return []
    where = f"At {with_unit(x[concerned][0], question.study.unit)} there"
    if concerned.sum() > 1:
        where = f"At {concerned.sum():,} of the {len(x):,} points there"
    elif question.study.is_table and len(x) == 1:
        where = "There"
    finding = (
        f"{where} are no {' or '.join(name for name, own in zip(names, empty, strict=True) if own.any())}. A count of "
        "0 makes a standard uncertainty 0, infinite or too small."
    )
    return [question.doubt("empty_cell", finding, "Use the interval, which holds there too.", runs(x, concerned))]
