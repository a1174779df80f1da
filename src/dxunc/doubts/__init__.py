"""The one set of doubts that every answer passes through: warnings where it may be wrong, notes where it is limited.

A route asks `warnings` and `notes` once about the whole of its question, and gives the warnings to `announce`.
The `Result` of `verbs.compute` does the asking itself, when its `.warnings` or `.notes` are first read.
"""

from collections.abc import Callable, Mapping, Sequence

from dxunc.doubts import assay, counting, inputs, misfit, position, sampling
from dxunc.doubts.assay import slipped_b1
from dxunc.doubts.numbers import invalid_draws, no_assay, numerical_error, published_interval, undefined
from dxunc.doubts.question import Question
from dxunc.grid.axes import Grid
from dxunc.model.study import Study
from dxunc.reading.strays import among as strays_among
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
    "strays_among",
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
    question = Question(grid, whole_curve)
    told = [Doubt.of(message) for message in of_numbers]
    said = [
        *inputs.below_zero(question),
        *inputs.direction(question, clear=True),
        *misfit.misfit(question, counted),
        *position.outside(question, told={doubt.kind for doubt in told}),
        *position.between_groups(question),
        *position.turns_back(question, borne_out=False),
        *counting.undecided(question),
        *counting.not_a_category(question),
        *sampling.too_few(question),
        *assay.assay_breaks_model(question),
    ]
    if any(doubt.kind == "category" for doubt in said):
        told = [doubt for doubt in told if doubt.kind != "undefined"]
    return tuple(dict.fromkeys([*said, *told]))


def of_study(study: Study) -> tuple[Doubt, ...]:
    """The warnings about a study before any question: at its own threshold if it has one, and else as a whole."""
    grid = Grid(
        "accuracy", study.under(None), {} if study.threshold is None else {"threshold": float(study.threshold)}, {}
    )
    return warnings(grid, whole_curve=study.threshold is None)


def notes(
    grid: Grid, method: str, estimates: Mapping[str, Estimate], *, whole_curve: bool = False
) -> tuple[Doubt, ...]:
    """All the notes about a question. `estimates` may be empty."""
    question = Question(grid, whole_curve)
    return (
        *([Doubt("chosen", grid.study.chosen.statement)] if grid.at_chosen and grid.study.chosen else []),
        *grid.study.accepted,
        *no_assay(grid),
        *assay.only_divides(question),
        *inputs.direction(question, clear=False),
        *position.extrapolated(question),
        *position.turns_back(question, borne_out=True),
        *(inputs.empty_cells_of_tables(grid) if "table" in grid.axes else counting.empty_cells(question)),
        *counting.assay_left_out(question),
        *sampling.design_effect(question),
        *inputs.missing_results(question),
        *published_interval(grid, method, estimates),
    )
