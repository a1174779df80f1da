"""The results at which the posterior's interval does not settle a decision."""

import itertools
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dxunc import checks
from dxunc.analyses.request import Request, make_request
from dxunc.analyses.verbs import compute
from dxunc.checks import Floats
from dxunc.design.answer import DRAWS, caption, notes, search_points
from dxunc.design.targets import narrow
from dxunc.model.study import Study
from dxunc.text import rounding
from dxunc.text.table import Table, Tabular, by_column


@dataclass(frozen=True, repr=False)
class DecisionRanges(Tabular):
    """`ranges` are the (from, to) pairs of results whose interval holds `probability`, inside `searched`."""

    ranges: tuple[tuple[float, float], ...]
    probability: float
    searched: tuple[float, float]
    caption: tuple[str, ...]
    notes: tuple[str, ...]

    def table(self, digits: int | None = None) -> Table:
        columns = ("from", "to", "reaches_edge")
        records = [(low, high, low == self.searched[0] or high == self.searched[1]) for low, high in self.ranges]
        rows = [
            [*map(rounding.Rounding((high - low) / 10, digits).value, (low, high)), "yes" if edge else "no"]
            for low, high, edge in records
        ]
        title = f"Results at which the posterior's interval contains {self.probability:g}"
        return Table(title, columns, rows, self.caption, self.notes, 0, by_column(columns, records))


def decision_ranges(
    study: Study,
    probability: float = 0.5,
    *,
    within: tuple[float, float] | None = None,
    level: float = 0.95,
    method: str = "published",
    draws: int = DRAWS,
    seed: int = 0,
) -> DecisionRanges:
    """The ranges of x in which the posterior's interval contains a decision probability.

    There may be several, as the posterior can rise at both ends. The search reaches 6 SD beyond both
    groups unless `within` says otherwise.
    """
    probability = checks.number("probability", checks.probability("probability", probability))
    x = search_points(study, within, 120 if method == "montecarlo" else 500)

    def request(x: Any) -> Request:
        return make_request("posterior", study, {"x": x}, None, level, method, draws, seed)

    def passes(side: int, x: Floats) -> Any:
        estimate = compute(request(x))["posterior"]
        return estimate.upper >= probability if side else estimate.lower <= probability

    # Each limit is followed on its own, so a range narrower than the search's step is still found.
    cuts = {float(x[0]), float(x[-1])}
    for side in (0, 1):
        for i in np.flatnonzero(np.diff(passes(side, x))):
            cuts.add(sum(narrow(partial(passes, side), x[i], x[i + 1], 2 if method == "montecarlo" else 7)) / 2)
    pieces = list(itertools.pairwise(sorted(cuts)))
    middles = np.mean(pieces, axis=1)
    inside = passes(0, middles) & passes(1, middles)
    ranges = tuple(piece for piece, holds in zip(pieces, inside, strict=True) if holds)
    whole = request(x)
    said = f"Searched from {x[0]:.4g} to {x[-1]:.4g}{'' if ranges else ', and found none'}.", *notes(whole)
    return DecisionRanges(ranges, probability, (float(x[0]), float(x[-1])), caption(whole), said)
