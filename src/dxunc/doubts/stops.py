"""The stops that a study or a question can meet. Those about a file are the reader's."""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import ParamSpec, TypeVar, cast

from dxunc.doubts import assay, inputs
from dxunc.doubts.by_kind import checks_of
from dxunc.grid.axes import Grid
from dxunc.model.attributes import replace
from dxunc.model.study import Study
from dxunc.text.doubt import Doubt
from dxunc.text.stop import Accept, accepting

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")


def takes_accept(function: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """Run a function that has the keyword `accept` with those kinds of stop accepted."""

    @functools.wraps(function)
    def run(*arguments: Arguments.args, **options: Arguments.kwargs) -> Answer:
        with accepting(cast(Accept, options.get("accept"))):
            return function(*arguments, **options)

    return run


def of_data(study: Study, direction_named: bool) -> list[Doubt]:
    """Stop if the data of a new study hold a stray, or clearly contradict a direction that nobody named."""
    grid = Grid("accuracy", replace(study, direction_in_doubt=not direction_named), {}, {})
    checks = checks_of(grid)
    question = checks.question(grid)
    return [*inputs.stray_results(question), *checks.direction_stop(question)]


def settled(grid: Grid, accepted: Iterable[Doubt] = ()) -> Grid:
    """Stop if a question can be read in two ways. Else give its grid, whose study has the notes of accepted stops."""
    study = grid.study
    checks = checks_of(grid)
    question = checks.question(grid)
    with accepting(study.accepted_kinds):
        notes = inputs.stray_results(question) if study.fit is None else []
        notes += [*checks.direction_stop(question), *(assay.large_cv(question) or assay.assay_size(question))]
    notes += accepted
    if not notes:
        return grid
    return dataclasses.replace(grid, study=replace(study, accepted=tuple(dict.fromkeys([*study.accepted, *notes]))))
