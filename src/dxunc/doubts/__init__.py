"""The one set of doubts that every answer passes through: warnings where it may be wrong, notes where it is limited.

A route asks `warnings` and `notes` once about the whole of its question, and gives the warnings to `announce`.
The `Result` of `verbs.compute` does the asking itself, when its `.warnings` or `.notes` are first read.
"""

from collections.abc import Callable, Mapping, Sequence

from dxunc.doubts import assay
from dxunc.doubts.assay import slipped_b1
from dxunc.doubts.by_kind import checks_of
from dxunc.doubts.numbers import invalid_draws, numerical_error, published_interval, undefined
from dxunc.grid.axes import Grid
from dxunc.model.study import Study
from dxunc.results.estimate import Estimate
from dxunc.text.doubt import Doubt, announce, held_back

__all__ = [
    "announce",
    "held_back",
    "invalid_draws",
    "no_assay",
    "notes",
    "numerical_error",
    "of_study",
    "published_interval",
    "slipped_b1",
    "undefined",
    "warnings",
]


def warnings(
    grid: Grid,
    of_numbers: Sequence[str] = (),
    *,
    whole_curve: bool = False,
    counted: Callable[[Study], str] | None = None,
) -> tuple[Doubt, ...]:
    """All the warnings about a question, each once.

    Args:
        grid: The study, and the points at which the answer stands.
        of_numbers: What the route itself found in its numbers. These come last.
        whole_curve: The answer belongs to no one threshold, as an AUC does, so the grid's is not judged.
        counted: Words for the same answer from the empirical study that it is given, such as "the best threshold
            is 7.1". It is called only if the family does not fit.
    """
    told = [Doubt.of(message) for message in of_numbers]
    checks = checks_of(grid)
    question = checks.question(grid, whole_curve, {doubt.kind for doubt in told}, counted)
    said = [doubt for check in checks.warnings for doubt in check(question)]
    if any(doubt.kind == "category" for doubt in said):
        told = [doubt for doubt in told if doubt.kind != "undefined"]
    return tuple(dict.fromkeys([*said, *told]))


def of_study(study: Study) -> tuple[Doubt, ...]:
    """The warnings about a study before any question: at its own threshold if it has one, and else as a whole."""
    grid = Grid(
        "accuracy", study.under(None), {} if study.threshold is None else {"threshold": float(study.threshold)}, {}
    )
    return warnings(grid, whole_curve=study.threshold is None)


def no_assay(grid: Grid) -> list[Doubt]:
    """The note that no assay was given, by itself."""
    return assay.no_assay(checks_of(grid).question(grid))


def notes(
    grid: Grid, method: str, estimates: Mapping[str, Estimate], *, whole_curve: bool = False
) -> tuple[Doubt, ...]:
    """All the notes about a question. `estimates` may be empty."""
    checks = checks_of(grid)
    question = checks.question(grid, whole_curve)
    return (
        *([Doubt("chosen", grid.study.chosen.statement)] if grid.at_chosen and grid.study.chosen else []),
        *grid.study.accepted,
        *assay.no_assay(question),
        *(doubt for check in checks.notes for doubt in check(question)),
        *published_interval(grid, method, estimates),
    )
