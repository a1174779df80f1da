"""Points that have no single value, though the engine computes one: it would be a wrong number."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dxunc.doubts import counting, position
from dxunc.doubts.numbers import where_on_grid
from dxunc.doubts.poles import poles
from dxunc.doubts.question import Question
from dxunc.grid.axes import Grid
from dxunc.grid.fingerprint import Selection
from dxunc.model.arguments import Rates, unused_fields
from dxunc.results.fields import FIELDS
from dxunc.text.doubt import Doubt

NOTHING = dict.fromkeys(FIELDS, np.nan)
ONLY_LIMITS = {name: np.nan for name in FIELDS if name not in ("lower", "upper")}


class Withheld(NamedTuple):
    """At the points of the `mask`, a measure's fields give way to the `replacements`.

    The `reason` is None where `doubts.warnings` tells it from the question alone.
    """

    measure: str
    mask: NDArray[np.bool_]
    replacements: Mapping[str, float]
    reason: Doubt | None


def withheld(grid: Grid, selection: Selection, method: str, level: float) -> Iterator[Withheld]:
    """All such points, for a first-order method. The published one keeps the posterior's tails, as the papers do."""
    for group, mask in counting.open_rates(grid).items():
        for measure in selection.measures:
            if Rates.moves[group].keys() - unused_fields(measure.function, Rates).keys():
                yield Withheld(measure.name, mask, ONLY_LIMITS, None)
    bounds = {measure.name: measure.bounds for measure in selection.measures}
    for name, mask in poles(grid, selection, method, level).items():
        finding = (
            f"{name} has a pole within its uncertainty at {where_on_grid(grid, mask)}: it divides by a number whose "
            "own interval includes 0. So it has no single value there, and may lie anywhere within its bounds."
        )
        reason = Doubt("pole", finding, "Report the divisor or the reciprocal instead, or get more data.")
        yield Withheld(name, mask, NOTHING | {"lower": bounds[name][0], "upper": bounds[name][1]}, reason)
    if method != "published" and (against := position.against_the_marker(Question(grid))) is not None:
        for name in bounds:
            yield Withheld(name, against[0], NOTHING, against[1])
