"""Which checks each kind of study passes through, in the order in which their doubts are told."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from dxunc.doubts import assay, counting, direction, inputs, misfit, position, sampling, two_by_two
from dxunc.doubts.question import CheckedQuestion, CountedQuestion, FamilyQuestion
from dxunc.grid.axes import Grid
from dxunc.model.kinds import Counted, Families, TwoByTwo
from dxunc.text.doubt import Doubt

Check = Callable[[Any], list[Doubt]]


class Checks(NamedTuple):
    """The checks of one kind of study. Each takes a question of the class `question`."""

    question: type[CheckedQuestion]
    direction_stop: Check
    warnings: Sequence[Check]
    notes: Sequence[Check]


_OF_FAMILIES = Checks(
    FamilyQuestion,
    direction.unnamed,
    warnings=(
        inputs.below_zero,
        partial(direction.contradicted, clear=True),
        misfit.misfit,
        position.outside,
        position.between_groups,
        partial(position.turns_back, borne_out=False),
        assay.assay_breaks_model,
    ),
    notes=(
        assay.only_divides,
        partial(direction.contradicted, clear=False),
        position.extrapolated,
        partial(position.turns_back, borne_out=True),
        inputs.missing_results,
    ),
)
_OF_COUNTED = Checks(
    CountedQuestion,
    direction.unnamed,
    warnings=(
        partial(direction.contradicted, clear=True),
        position.outside,
        counting.undecided,
        counting.not_a_category,
        sampling.too_few,
    ),
    notes=(
        assay.only_divides,
        partial(direction.contradicted, clear=False),
        counting.empty_cells,
        counting.assay_left_out,
        sampling.design_effect,
        inputs.missing_results,
    ),
)
_OF_TABLES = Checks(
    CountedQuestion,
    two_by_two.swapped,
    warnings=(partial(two_by_two.contradicted, clear=True), counting.not_a_category),
    notes=(partial(two_by_two.contradicted, clear=False), two_by_two.empty_cells, inputs.missing_results),
)


def checks_of(grid: Grid) -> Checks:
    """Those of the grid's study."""
    return {Families: _OF_FAMILIES, Counted: _OF_COUNTED, TwoByTwo: _OF_TABLES}[type(grid.study.kind)]
