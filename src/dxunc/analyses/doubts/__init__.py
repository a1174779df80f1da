"""The one set of doubts that every answer passes through: warnings where it may be wrong, notes where it is limited.

A route asks `warnings` and `notes` once about the whole of its question, and gives the warnings to `announce`.
The `Result` of `verbs.compute` does the asking itself, when its `.warnings` or `.notes` are first read.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence

from dxunc import checks
from dxunc.analyses.doubts.numbers import (
    direction,
    invalid_draws,
    no_assay,
    numerical_error,
    published_interval,
    undefined,
)
from dxunc.analyses.estimate import Estimate
from dxunc.grid.axes import Grid
from dxunc.model.study import Study
from dxunc.text.doubt import Doubt

__all__ = [
    "announce",
    "direction",
    "invalid_draws",
    "no_assay",
    "notes",
    "numerical_error",
    "published_interval",
    "undefined",
    "warnings",
]


def warnings(
    grid: Grid,
    found: Sequence[str] = (),
    *,
    whole_curve: bool = False,
    counted: Callable[[Study], str] | None = None,
) -> tuple[Doubt, ...]:
    """All the warnings about a question, each once.

    Args:
        grid: The study, and the points at which the answer stands.
        found: What the route itself found in its numbers. These come last.
        whole_curve: The answer belongs to no one threshold, as an AUC does, so the grid's is not judged.
        counted: Words for the same answer from the empirical study that it is given, such as "the best threshold
            is 7.1". It is called only if the family does not fit.
    """
    return tuple(dict.fromkeys([*direction(grid), *map(Doubt.of, found)]))


def notes(
    grid: Grid, method: str, estimates: Mapping[str, Estimate], *, whole_curve: bool = False
) -> tuple[Doubt, ...]:
    """All the notes about a question. `estimates` may be empty."""
    return *no_assay(grid), *published_interval(grid, method, estimates)


def announce(found: Iterable[Doubt]) -> tuple[Doubt, ...]:
    """Issue each doubt once as a `DxuncWarning`, and return them."""
    once = tuple(dict.fromkeys(found))
    for doubt in once:
        checks.warn(doubt)
    return once
