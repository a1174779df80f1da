"""Doubts about where a threshold or result lies: outside the data or both groups, or where the posterior turns back."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dxunc.doubts.question import CheckedQuestion, FamilyQuestion, beyond, overlap
from dxunc.doubts.shape import FARTHEST
from dxunc.model.another_assay import AnotherAssay
from dxunc.text.doubt import Doubt, Span
from dxunc.text.wording import option


def against_the_marker(question: CheckedQuestion) -> tuple[NDArray[np.bool_], Doubt] | None:
    """The points at which a family's posterior is only an artefact of its tails, and the reason."""
    overrides = question.grid.overrides()
    spans = question.against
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


def _as_reported(question: CheckedQuestion, spans: Sequence[Span]) -> list[Span]:
    """Spans of the study's own results, on the scale of the assay for which the thresholds or results are given."""
    gain, offset, _ = question.least_bias
    return [(float(gain * low + offset), float(gain * high + offset)) for low, high in spans]


def _reached(question: CheckedQuestion) -> Span:
    """The results that the study can speak for, as another assay would report and scatter them."""
    ends = np.array(_as_reported(question, [question.supported])[0])
    sd = question.least("added_sd")
    cv = question.least("added_cv_percent") / 100
    reach = FARTHEST * np.hypot(sd, cv * np.where(np.isfinite(ends), ends, 0))
    return float(ends[0] - reach[0]), float(ends[1] + reach[1])


def _range(question: CheckedQuestion, span: Span) -> str:
    (reported,) = _as_reported(question, [span])
    return question.between(reported) + ("" if reported == tuple(span) else " with the bias")


def _far(question: CheckedQuestion) -> str:
    if question.data is None:
        return f"more than {FARTHEST:g} SD from both groups, which span {_range(question, question.supported)}"
    return f"outside the observed results ({_range(question, question.extent)})"


def outside(question: CheckedQuestion) -> list[Doubt]:
    """A warning for points far from all results, but for those that have no answer, for a reason that was told."""
    if not question.points.size or question.categories is not None:
        return []
    spans = beyond(_reached(question))
    concerned = question.inside(spans)
    if not concerned.size:
        return []
    turned_points = question.inside(_as_reported(question, question.against))
    if "against_marker" in question.told:
        concerned = concerned[~np.isin(concerned, turned_points)]
    if "undefined" in question.told and all(group.positive for group in question.study.groups.values()):
        concerned = concerned[concerned > 0]
    if not concerned.size:
        return []
    is_turned = np.isin(concerned, turned_points).any()
    turned = ", and the posterior turns back" if is_turned else ""
    finding = f"{question.subject(concerned, spans)} {_far(question)}. The answer there {question.far_basis}{turned}."
    return [question.doubt("outside", finding, "Check that it is in the study's unit.", spans)]


def between_groups(question: FamilyQuestion) -> list[Doubt]:
    """A warning for a patient's result in the gap between two groups. A threshold is well placed there."""
    if question.grid.verb != "posterior" or len(question.shapes) != 1:
        return []
    spans = _as_reported(question, question.shapes[0].gap)
    if not (concerned := question.inside(spans)).size:
        return []
    finding = (
        f"{question.subject(concerned, spans)} between the groups, more than {FARTHEST:g} SD from both. The answer "
        "there rests on the families' tails alone."
    )
    return [question.doubt("between_groups", finding, "Take such a result as typical of neither group.", spans)]


def extrapolated(question: FamilyQuestion) -> list[Doubt]:
    """A note for points a little beyond the data of families that fit."""
    if question.data is None:
        return []
    least, most = question.supported
    low, high = question.extent
    spans = _as_reported(question, [(least, low), (high, most)])
    if not (concerned := question.inside(spans)).size:
        return []
    finding = (
        f"{question.subject(concerned, spans)} a little outside the observed results "
        f"({_range(question, (low, high))}), so the answer there rests on the families' tails."
    )
    return [question.doubt("extrapolated", finding, "", spans)]


def turns_back(question: FamilyQuestion, borne_out: bool) -> list[Doubt]:
    """Where the posterior runs against the marker's tendency, other than at points that are `outside`.

    That is `borne_out`, and only a note, if there are data and the families fit them. Otherwise it is a warning.
    """
    fits_data = question.data is not None and not question.poor
    if borne_out != fits_data or question.grid.verb != "posterior" or len(question.shapes) != 1:
        return []
    (shape,) = question.shapes
    spans = _as_reported(question, shape.turned(question.prevalence))
    (supported,) = _as_reported(question, [question.supported])
    if not (concerned := question.inside(overlap(spans, supported))).size:
        return []
    finding = (
        f"{question.subject(concerned, spans)} where the posterior turns back: it rises with "
        f"{'lower' if shape.area > 0.5 else 'higher'} results there, because one group's curve has the longer tail."
    )
    advice = "Do not take that as evidence unless both extremes can mean the same."
    if question.study.fit is not None:
        advice += f" Use {option('family', 'empirical')} to see what the data say."
    return [question.doubt("turns_back", finding, advice, spans)]
