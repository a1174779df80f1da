"""Doubts about the direction of a test whose results were measured: the diseased lie on the negative side."""

from dxunc.doubts.question import CheckedQuestion
from dxunc.model.direction import OPPOSITE, side_of
from dxunc.text.doubt import Doubt, Mend
from dxunc.text.stop import stop
from dxunc.text.wording import option


def unnamed(question: CheckedQuestion) -> list[Doubt]:
    """Stop if nobody named the direction, and the diseased results clearly lie on the negative side."""
    if not question.study.direction_in_doubt or question.grid.verb == "posterior":  # which does not read the direction
        return []
    area, is_clear = question.tendency
    if not is_clear:
        return []
    finding = f"No direction was named, and the diseased results tend to be lower than the others (AUC {area:.2f})."
    ways = [Mend("low results are positive", {"direction": "lower"})]
    labels = "If the groups were swapped, check which one has the disease."
    return [stop("direction", finding, ways, as_is="high results are positive all the same", advice=labels)]


def contradicted(question: CheckedQuestion, clear: bool) -> list[Doubt]:
    """That the diseased results tend to lie on the negative side, at every point of the grid.

    It is `clear`, and a warning, unless the data could show as much by chance for a marker that tells nothing.
    """
    if not question.asks_direction or not question.is_reversed(clear):
        return []
    direction = question.study.direction
    other = OPPOSITE[direction]
    chance = "" if clear else ", though that may be chance"
    source = "" if question.data is None else ", counted"
    finding = (
        f"The direction is {direction!r}, but the diseased results tend to be {side_of(other)}{chance} "
        f"(AUC {question.tendency.area:.2f}{source})."
    )
    advice = f"Check which label means disease, or use {option('direction', other)}."
    mend = Mend(f"Call {side_of(other)} results positive", {"direction": other})
    return [Doubt("direction", finding, advice, mend=mend)]
