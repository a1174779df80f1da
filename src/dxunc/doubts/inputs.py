"""Doubts about what was entered: stray results, the direction, and a group's spread."""

import math

import numpy as np
from numpy.typing import NDArray

from dxunc import checks
from dxunc.checks import Floats
from dxunc.doubts.observed import observed
from dxunc.doubts.question import Question
from dxunc.grid.axes import Grid
from dxunc.model.direction import OPPOSITE, side_of
from dxunc.model.study import GROUPS, Study
from dxunc.reading import strays
from dxunc.text.doubt import Doubt, Mend
from dxunc.text.rounding import plain
from dxunc.text.stop import stop
from dxunc.text.wording import option


def _place(study: Study, value: float) -> str:
    """Where a value stands in the user's data, or else in which group."""
    if study.fit is not None and study.fit.data.origin is not None:
        samples = study.fit.data.diseased, study.fit.data.nondiseased
        rows = [sample.rows[sample.values == value] for sample in samples if sample.rows is not None]
        if len(rows) == 2:
            return strays.rows_text(np.concatenate(rows), study.fit.data.origin.word)
    source = study if study.fit is None else study.fit.data
    names = [name for name in GROUPS if (getattr(source, name).values == value).any()]
    return "in both groups" if len(names) > 1 else f"in the {names[0]} group"


def stray_results(question: Question) -> list[Doubt]:
    """Stop for values that stand far apart from all other results.

    Data that came through the reader have met its stop for a missing code. A study file or an `Empirical` may not have.
    """
    study = question.study
    if (data := observed(study)) is None:
        return []
    codes = [value for value in data.summary.strays if strays.is_code(value) and study.fit is None]
    slips = [value for value in data.summary.strays if not strays.is_code(value)]
    others = question.between(data.summary.extent)
    notes = []
    for kind, values in {"missing_code": codes, "stray": slips}.items():
        if not values or kind in study.accepted_kinds:
            continue
        listed = " and ".join(f"{plain(value)} ({_place(study, value)})" for value in values)
        finding = f"The results hold {listed}, far from all the others ({others})."
        first = f"{values[0]:.15g}"
        ways = [] if study.fit is None else [Mend(f"{first} is to be left out", {"missing": first})]
        cause = "a code for no result" if kind == "missing_code" else "a slip in typing, or in another unit"
        advice = f"If it is {cause}, correct the data."
        notes.append(stop(kind, finding, ways, as_is="it is a true result", advice=advice))
    return notes


def _tendency(question: Question) -> tuple[float, bool]:
    """The AUC in the study's direction, at its best on the grid, and whether it is below 0.5 by more than chance."""
    study, data = question.study, question.data
    areas = np.array([shape.area for shape in question.shapes] if data is None else [data.summary.area])
    area = float(np.max(areas if study.sign > 0 else 1 - areas))
    if data is not None:
        return area, area < 0.5 and data.summary.clear
    m, n = study.diseased.n, study.nondiseased.n
    return area, 0.5 - area > 1.96 * math.sqrt((m + n + 1) / (12 * m * n))  # the rank-sum test


def _reversed_text(question: Question, area: float, clear: bool) -> str:
    if question.study.is_table:
        return "A positive result is less common among the diseased than among the nondiseased."
    tendency = side_of(OPPOSITE[question.study.direction])
    chance = "" if clear else ", though that may be chance"
    source = "" if question.data is None else ", counted"
    return (
        f"The direction is {question.study.direction!r}, but the diseased results tend to be {tendency}{chance} "
        f"(AUC {area:.2f}{source})."
    )


def unnamed_direction(question: Question) -> list[Doubt]:
    """Stop if nobody named the direction, and the diseased results clearly lie on the negative side."""
    study = question.study
    if not (study.direction_in_doubt or study.is_table) or "table" in question.grid.axes:
        return []
    if question.grid.verb == "posterior" and not study.is_table:  # which does not read the direction
        return []
    area, clear = _tendency(question)
    if not clear:
        return []
    if study.is_table:
        swapped = "If two counts were swapped, give them in their right places."
        return [stop("direction", _reversed_text(question, area, clear), as_is="the counts are right", advice=swapped)]
    finding = f"No direction was named, and the diseased results tend to be lower than the others (AUC {area:.2f})."
    ways = [Mend("low results are positive", {"direction": "lower"})]
    labels = "If the groups were swapped, check which one has the disease."
    return [stop("direction", finding, ways, as_is="high results are positive all the same", advice=labels)]


def direction(question: Question, clear: bool) -> list[Doubt]:
    """That the diseased results tend to lie on the negative side, at every point of the grid.

    It is `clear`, and a warning, unless the data could show as much by chance for a marker that tells nothing.
    """
    study = question.study
    if question.grid.verb == "posterior" or "direction" in study.accepted_kinds:
        return []
    if "table" in question.grid.axes:
        return [] if clear else _tables_reversed(question.grid)
    area, is_clear = _tendency(question)
    if area > 0.4995 or clear != is_clear:
        return []
    finding = _reversed_text(question, area, clear)
    if study.is_table:
        return [Doubt("direction", finding, "Check which count is which.")]
    other = OPPOSITE[study.direction]
    advice = f"Check which label means disease, or use {option('direction', other)}."
    mend = Mend(f"Call {side_of(other)} results positive", {"direction": other})
    return [Doubt("direction", finding, advice, mend=mend)]


def _tables(concerned: NDArray[np.bool_]) -> str:
    return f"{concerned.sum():,} of the {len(concerned):,} tables ({checks.listing(np.flatnonzero(concerned))})"


def _positive_shares(grid: Grid) -> Floats:
    return np.array([grid.given(f"{name}_rate") for name in GROUPS])


def _tables_reversed(grid: Grid) -> list[Doubt]:
    if not (concerned := np.less(*_positive_shares(grid))).any():
        return []
    finding = f"In {_tables(concerned)}, a positive result is less common among the diseased than among the others."
    return [Doubt("direction", finding, "Check which count is which.")]


def empty_cells_of_tables(grid: Grid) -> list[Doubt]:
    """A note for those of many 2 x 2 tables that have a count of 0."""
    if not (concerned := np.logical_or(*np.isin(_positive_shares(grid), (0, 1)))).any():
        return []
    finding = f"In {_tables(concerned)}, a count of 0 makes a standard uncertainty 0, infinite or too small."
    return [Doubt("empty_cell", finding, "Use the interval, which holds there too.")]


def missing_results(question: Question) -> list[Doubt]:
    """A note of the patients who have no result."""
    x = question.grid.axes.get("x")
    if x is None or not (count := len(x) - len(question.positions)):
        return []
    return [Doubt("no_result", f"{count:,} of the {len(x):,} results are missing, so their rows are undefined.")]


def below_zero(question: Question) -> list[Doubt]:
    """A warning for a normal group, typed in, whose SD exceeds its mean although both groups' means are positive.

    Standardised and logarithmic scales rightly have such groups, and are known by SDs near 1.
    """
    study = question.study
    groups = {name: getattr(study, name) for name in GROUPS}
    if study.is_empirical or study.transform is not None or question.data is not None or question.hypothetical:
        return []
    if min(group.mean for group in groups.values()) <= 0 or all(0.3 <= group.sd <= 3 for group in groups.values()):
        return []
    return [
        Doubt(
            "below_zero",
            f"The {name} group is normal with mean {plain(group.mean)} and SD {plain(group.sd)}, so "
            f"{50 * math.erfc(group.mean / group.sd / math.sqrt(2)):.0f} % of its results would be below 0.",
            "If results cannot be negative, check that the SD is not a variance or a slip, or use "
            f"{option('family', 'lognormal', python='dx.LogNormal')}.",
        )
        for name, group in groups.items()
        if group.family() == "normal" and group.sd > group.mean
    ]
