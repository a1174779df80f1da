"""The results at which the posterior's interval does not settle a decision."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dxunc import checks, doubts
from dxunc.checks import Floats
from dxunc.design.answer import DRAWS, as_found, caption, doubts_of, search_points
from dxunc.design.targets import narrow
from dxunc.model.study import Study
from dxunc.results.request import Request, make_request
from dxunc.text import rounding
from dxunc.text.doubt import Span
from dxunc.text.table import Table, Tabular, by_column
from dxunc.verbs.calls import compute

Ask = Callable[[ArrayLike], Request]
_LIMITS = ("lower", "upper")


@dataclass(frozen=True, repr=False)
class DecisionRanges(Tabular):
    """`ranges` are the (from, to) pairs of results whose interval holds `probability`, inside `searched`."""

    ranges: tuple[tuple[float, float], ...]
    probability: float
    searched: tuple[float, float]
    caption: tuple[str, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()

    def table(self, digits: int | None = None) -> Table:
        columns = ("from", "to", "reaches_edge")
        records = [(low, high, low == self.searched[0] or high == self.searched[1]) for low, high in self.ranges]
        rows = [[*_ends(low, high, digits), "yes" if edge else "no"] for low, high, edge in records]
        title = f"Results at which the posterior's interval contains {self.probability:g}"
        notes = *self.warnings, *self.notes
        return Table(title, columns, rows, self.caption, notes, 0, by_column(columns, records))


def _ends(low: float, high: float, digits: int | None) -> list[str]:
    """A range's ends to match its width; the values of a scale as they are."""
    exact = [rounding.plain(low), rounding.plain(high)]
    if digits is None and list(map(float, exact)) == [low, high]:
        return exact
    return list(map(rounding.Rounding((high - low) / 10, digits).value, (low, high)))


def _reaches(ask: Ask, probability: float, limit: str, x: Floats) -> NDArray[np.bool_]:
    """Where the "lower" or the "upper" limit lies on its own side of the probability."""
    found = getattr(compute(ask(x))["posterior"], limit)
    return np.asarray(found >= probability if limit == "upper" else found <= probability)


def _holds(ask: Ask, probability: float, x: Floats) -> NDArray[np.bool_]:
    return _reaches(ask, probability, "lower", x) & _reaches(ask, probability, "upper", x)


def _along(ask: Ask, probability: float, x: Floats, rounds: int) -> tuple[Span, ...]:
    """Each limit is followed on its own, so a range narrower than the search's step is still found."""
    cuts = {float(x[0]), float(x[-1])}
    for limit in _LIMITS:
        reaches = partial(_reaches, ask, probability, limit)
        cuts |= {sum(narrow(reaches, x[i], x[i + 1], rounds)) / 2 for i in np.flatnonzero(np.diff(reaches(x)))}
    pieces = list(itertools.pairwise(sorted(cuts)))
    return tuple(itertools.compress(pieces, _holds(ask, probability, np.mean(pieces, axis=1))))


def _find(
    study: Study, ask: Ask, probability: float, within: Span | None, coarse: bool
) -> tuple[Span, tuple[Span, ...]]:
    """The ends of the search, and the ranges. Those of a short scale run from one of its values to another."""
    x = search_points(study, within, 120 if coarse else 500)
    if (categories := study.categories) is None:
        return (float(x[0]), float(x[-1])), _along(ask, probability, x, 2 if coarse else 7)
    if within is not None and not len(categories := categories[(categories >= x[0]) & (categories <= x[-1])]):
        raise ValueError(f"within is {checks.short_repr(within)}, and holds none of the scale's values. Widen it.")
    edges = np.flatnonzero(np.diff(np.r_[False, _holds(ask, probability, categories), False]))
    ranges = zip(categories[edges[::2]].tolist(), categories[edges[1::2] - 1].tolist(), strict=True)
    return (float(categories[0]), float(categories[-1])), tuple(ranges)


def _counted_words(probability: float, within: Span | None, level: float, study: Study) -> str:
    _, ranges = _find(
        study,
        lambda x: make_request("posterior", study, {"x": x}, None, level, fields=_LIMITS),
        probability,
        within,
        False,
    )
    listed = checks.listing((f"from {low:.4g} to {high:.4g}" for low, high in ranges), 4)
    return f"the interval contains {probability:g} {listed or 'nowhere'}"


def decision_ranges(
    study: Study,
    probability: float = 0.5,
    *,
    within: tuple[float, float] | None = None,
    level: float = 0.95,
    method: str | None = None,
    draws: int = DRAWS,
    seed: int = 0,
) -> DecisionRanges:
    """The ranges of x in which the posterior's interval contains a decision probability.

    There may be several, as the posterior can rise at both ends. The search reaches 6 SD beyond both
    families, or over an empirical study's results, unless `within` says otherwise.
    """
    probability = checks.number("probability", checks.probability("probability", probability))

    def ask(x: ArrayLike) -> Request:
        return make_request("posterior", study, {"x": x}, None, level, method, draws, seed, _LIMITS)

    searched, ranges = _find(study, ask, probability, within, method == "montecarlo")
    counted = partial(_counted_words, probability, within, level)
    warnings, notes = doubts_of(ask(np.unique(ranges or searched)), whole_curve=not ranges, counted=counted)
    # The search goes far out on purpose, so a range that it finds there is marked, and is no fault of the input.
    far = [as_found(doubt) for doubt in warnings if doubt.kind in ("outside", "turns_back")]
    warnings = doubts.announce(doubt for doubt in warnings if doubt.kind not in ("outside", "turns_back"))
    where = f"from {searched[0]:.4g} to {searched[1]:.4g}"
    if study.is_table:
        where = "the negative result (0) and the positive one (1)"
    said = f"Searched {where}{'' if ranges else ', and found none'}.", *far, *notes
    return DecisionRanges(ranges, probability, searched, caption(ask(searched)), said, warnings)
