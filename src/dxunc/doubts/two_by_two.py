"""Doubts about one 2 x 2 table or arrays of them: swapped counts, and counts of 0."""

import numpy as np
from numpy.typing import NDArray

from dxunc import checks
from dxunc.checks import Floats
from dxunc.doubts import counting
from dxunc.doubts.question import CheckedQuestion
from dxunc.text.doubt import Doubt
from dxunc.text.stop import stop

_REVERSED = "A positive result is less common among the diseased than among the nondiseased."


def _tables(concerned: NDArray[np.bool_]) -> str:
    return f"{concerned.sum():,} of the {len(concerned):,} tables ({checks.listing(np.flatnonzero(concerned))})"


def _positive_shares(question: CheckedQuestion) -> Floats:
    """Each group's share of positive results in each of many tables."""
    return np.array([question.given("diseased_rate"), question.given("nondiseased_rate")])


def swapped(question: CheckedQuestion) -> list[Doubt]:
    """Stop for a single table in which a positive result clearly speaks against disease."""
    if "table" in question.grid.axes or not question.tendency.is_clear:
        return []
    advice = "If two counts were swapped, give them in their right places."
    return [stop("direction", _REVERSED, as_is="the counts are right", advice=advice)]


def contradicted(question: CheckedQuestion, clear: bool) -> list[Doubt]:
    """That a positive result speaks against disease. Among many tables that is never `clear`, and only a note."""
    if not question.asks_direction:
        return []
    advice = "Check which count is which."
    if "table" not in question.grid.axes:
        return [Doubt("direction", _REVERSED, advice)] if question.is_reversed(clear) else []
    if clear or not (concerned := np.less(*_positive_shares(question))).any():
        return []
    finding = f"In {_tables(concerned)}, a positive result is less common among the diseased than among the others."
    return [Doubt("direction", finding, advice)]


def empty_cells(question: CheckedQuestion) -> list[Doubt]:
    """A note for the tables that have a count of 0."""
    if "table" not in question.grid.axes:
        return counting.empty_cells(question)
    if not (concerned := np.logical_or(*np.isin(_positive_shares(question), (0, 1)))).any():
        return []
    return [Doubt("empty_cell", f"In {_tables(concerned)}, a {counting.EMPTY_CELL}", counting.USE_THE_INTERVAL)]
