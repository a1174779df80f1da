"""Doubts about where a threshold or result lies: outside the data or both groups, or where the posterior turns back."""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from dxunc.doubts.observed import Observed
from dxunc.doubts.question import Question, beyond, overlap
from dxunc.doubts.shape import FARTHEST
from dxunc.model.another_assay import AnotherAssay
from dxunc.model.study import GROUPS
from dxunc.text.doubt import Doubt, Span
from dxunc.text.wording import option

_MARGIN = 0.2  # a counted rate may be used this share of the data's range beyond it


def _extent(question: Question, data: Observed) -> Span:
    """The range of the data. A counted posterior is known only among the measured ones."""
    return data.summary.extent if question.shapes or question.grid.verb == "accuracy" else data.summary.measured


def _supported(question: Question) -> Span:
    """The results that the study can speak for. A family that fits, or a counted rate, reaches a little further."""
    data, shapes = question.data, question.shapes
    if data is None:
        return min(shape.reach[0] for shape in shapes), max(shape.reach[1] for shape in shapes)
    low, high = _extent(question, data)
    if shapes and not question.poor:
        return min(low, shapes[0].expected[0]), max(high, shapes[0].expected[1])
    if shapes or question.grid.verb == "posterior":
        return low, high
    if low > 0:
        return low * (low / high) ** _MARGIN, high * (high / low) ** _MARGIN
    return low - _MARGIN * (high - low), high + _MARGIN * (high - low)


def _turned(question: Question) -> list[Span]:
    single = question.grid.verb == "posterior" and len(question.shapes) == 1
    return question.shapes[0].turned(question.prevalence) if single else []


def _against(question: Question) -> list[Span]:
    """The results far from both groups at which the posterior runs against the marker, for all the grid's groups."""
    if question.grid.verb != "posterior" or not question.shapes:
        return []
    spans = beyond(_supported(question))
    for shape in question.shapes:
        spans = [part for span in spans for part in overlap(shape.turned(question.prevalence), span)]
    return spans


def against_the_marker(question: Question) -> tuple[NDArray[np.bool_], Doubt] | None:
    """The points at which a family's posterior is only an artefact of its tails, and the reason."""
    overrides = question.grid.overrides()
    spans = _against(question)
    another = AnotherAssay.of(overrides)
    if not spans or (another is None and not question.inside(spans).size):
        return None
    x = overrides["x"] if another is None else another.equivalent(overrides["x"])
    is_against = np.logical_or.reduce([np.asarray((x > low) & (x < high)) for low, high in spans])
    if not is_against.any():
        return None
    concerned = np.unique(np.broadcast_to(overrides["x"], is_against.shape)[is_against])
    spans = spans if another is None else [(concerned[0], concerned[-1])]
    finding = (
        f"{question.subject(concerned, spans)} {_far(question)}. The posterior is undefined there: it would run "
        "against the marker, only because one family's tail is the longer."
    )
    doubt = question.doubt("against_marker", finding, "Check that it is in the study's unit.", spans)
    return np.broadcast_to(is_against, question.grid.shape), doubt


def _far(question: Question) -> str:
    if question.data is None:
        return f"more than {FARTHEST:g} SD from both groups, which span {question.between(_supported(question))}"
    return f"outside the observed results ({question.between(_extent(question, question.data))})"


def outside(question: Question, told: Collection[str]) -> list[Doubt]:
    """A warning for points far from all results, but for those that have no answer, for a reason that is `told`."""
    if not question.points.size or question.categories is not None or question.study.is_table:
        return []
    spans = beyond(_supported(question))
    study = question.study
    concerned = question.inside(spans)
    if "against_marker" in told:
        concerned = concerned[~np.isin(concerned, question.inside(_against(question)))]
    if "undefined" in told and question.shapes and all(getattr(study, name).positive for name in GROUPS):
        concerned = concerned[concerned > 0]
    if not concerned.size:
        return []
    basis = "rests on the families' tails alone" if question.shapes else "has no data behind it"
    is_turned = np.isin(concerned, question.inside(_against(question))).any()
    turned = ", and the posterior turns back" if is_turned else ""
    finding = f"{question.subject(concerned, spans)} {_far(question)}. The answer there {basis}{turned}."
    return [question.doubt("outside", finding, "Check that it is in the study's unit.", spans)]


def between_groups(question: Question) -> list[Doubt]:
    """A warning for a patient's result in the gap between two groups. A threshold is well placed there."""
    if question.grid.verb != "posterior" or len(question.shapes) != 1:
        return []
    if not (concerned := question.inside(spans := question.shapes[0].gap)).size:
        return []
    finding = (
        f"{question.subject(concerned, spans)} between the groups, more than {FARTHEST:g} SD from both. The answer "
        "there rests on the families' tails alone."
    )
    return [question.doubt("between_groups", finding, "Take such a result as typical of neither group.", spans)]


def extrapolated(question: Question) -> list[Doubt]:
    """A note for points a little beyond the data of families that fit."""
    if question.data is None or not question.shapes:
        return []
    least, most = _supported(question)
    low, high = _extent(question, question.data)
    spans = [(least, low), (high, most)]
    if not (concerned := question.inside(spans)).size:
        return []
    finding = (
        f"{question.subject(concerned, spans)} a little outside the observed results "
        f"({question.between((low, high))}), so the answer there rests on the families' tails."
    )
    return [question.doubt("extrapolated", finding, "", spans)]


def turns_back(question: Question, borne_out: bool) -> list[Doubt]:
    """Where the posterior runs against the marker's tendency, other than at points that are `outside`.

    That is `borne_out`, and only a note, if there are data and the families fit them. Otherwise it is a warning.
    """
    if borne_out != (question.data is not None and not question.poor) or not (spans := _turned(question)):
        return []
    if not (concerned := question.inside(overlap(spans, _supported(question)))).size:
        return []
    shape = question.shapes[0]
    finding = (
        f"{question.subject(concerned, spans)} where the posterior turns back: it rises with "
        f"{'lower' if shape.area > 0.5 else 'higher'} results there, because one group's curve has the longer tail."
    )
    advice = "Do not take that as evidence unless both extremes can mean the same."
    if question.study.fit is not None:
        advice += f" Use {option('family', 'empirical')} to see what the data say."
    return [question.doubt("turns_back", finding, advice, spans)]
