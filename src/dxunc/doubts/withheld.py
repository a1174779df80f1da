"""Points that have no single value, though the engine computes one: it would be a wrong number."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dxunc.checks import Floats
from dxunc.doubts import counting, position
from dxunc.doubts.by_kind import checks_of
from dxunc.doubts.numbers import where_on_grid
from dxunc.doubts.poles import Limits, poles
from dxunc.grid import evaluate
from dxunc.grid.axes import Grid
from dxunc.grid.fingerprint import Selection
from dxunc.model.arguments import ARGUMENT_TYPES, Rates, unused_fields
from dxunc.model.measures import Measure, is_built_into_a_verb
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


def at_poles(grid: Grid, selection: Selection, kind: type, limits_of: Limits) -> Iterator[Withheld]:
    """The points at which a user's measure, of an argument of this `kind`, has a pole within its uncertainty."""
    keyed = zip(selection.keys, selection.given, strict=True)
    of_user = [(key, measure) for key, measure in keyed if not is_built_into_a_verb(measure)]
    for measure, mask in poles(grid, kind, of_user, limits_of):
        finding = (
            f"{measure.name} has a pole within its uncertainty at {where_on_grid(grid, mask)}: it divides by a number "
            "whose own interval includes 0. So it has no single value there, and may lie anywhere within its bounds."
        )
        reason = Doubt("pole", finding, "Report the divisor or the reciprocal instead, or get more data.")
        yield Withheld(measure.name, mask, only_bounds(measure), reason)


def only_bounds(measure: Measure) -> dict[str, float]:
    """The fields of a measure that may lie anywhere."""
    return NOTHING | {"lower": measure.bounds[0], "upper": measure.bounds[1]}


def withheld(grid: Grid, selection: Selection, method: str, level: float) -> Iterator[Withheld]:
    """All such points, for a first-order method. The published one keeps the posterior's tails, as the papers do."""
    for group, mask in counting.open_rates(grid).items():
        for measure in selection.measures:
            if Rates.moves[group].keys() - unused_fields(measure.function, Rates).keys():
                yield Withheld(measure.name, mask, ONLY_LIMITS, None)

    def limits_of(divisors: list[Measure]) -> Iterable[Mapping[str, Floats]]:
        return evaluate.estimate(grid, Selection.of(grid.verb, divisors), method, level, ("lower", "upper"))

    yield from at_poles(grid, selection, ARGUMENT_TYPES[grid.verb], limits_of)
    if method != "published" and (against := position.against_the_marker(checks_of(grid).question(grid))) is not None:
        for measure in selection.measures:
            yield Withheld(measure.name, against[0], NOTHING, against[1])
