"""What a plan rests on: the study or the expected rates, the threshold, and Se and Sp there."""

from typing import NamedTuple

import numpy as np

from dxunc.checks import Floats
from dxunc.design.expected import RATE_OF, ExpectedRates, span
from dxunc.design.points import (
    Indices,
    Numbers,
    fields_at,
    numbers,
    on_grid,
    points_without,
    to_first_order,
    with_measures,
)
from dxunc.model.axes import ANOTHER_ASSAY_AXES, GROUP_AXES
from dxunc.results import describe
from dxunc.results.request import Request

_MOVE_RATES = ("threshold", "point", *ANOTHER_ASSAY_AXES, *(name for name in GROUP_AXES if not name.endswith("_n")))


class PlanBasis(NamedTuple):
    """The lines of a caption, and those of "threshold", "se" and "sp" that the plan rests on."""

    lines: list[str]
    numbers: dict[str, Numbers]


def rates_at(request: Request, points: Indices, **changes: None) -> Floats:
    """Se and Sp at some points, along a new first axis. A change to None drops an override."""
    request = to_first_order(with_measures(request, ["Se", "Sp"]), ("value",))
    return np.array([value for (value,) in fields_at(request, points, ["value"], **changes).values()])


def basis_of(request: Request, expected: ExpectedRates | None, whole_curve: bool = False) -> PlanBasis:
    grid = request.grid
    study = grid.study
    overrides = grid.overrides()
    stated = {name: on_grid(request, overrides[name]) for name in RATE_OF.values() if name in overrides}
    if expected is not None:
        return PlanBasis(expected.lines(overrides), stated)
    lines = describe.study_lines(study, grid)
    if whole_curve:
        return PlanBasis(lines, {})
    x = numbers(request).x
    if grid.verb == "posterior":
        return PlanBasis([*lines, f"At a result of {span(x)} {study.unit or ''}".strip()], {})
    se, sp = rates_at(request, points_without(request, *(name for name in grid.axes if name not in _MOVE_RATES)))
    rates = {"se": on_grid(request, se), "sp": on_grid(request, sp)} | stated
    rule = study.kind.at_threshold(f"{describe.rule(study, None if np.ndim(x) else float(x))}; ")
    lines.append(f"Rests on: {rule}Se {span(rates['se'])}, Sp {span(rates['sp'])}")
    return PlanBasis(lines, rates | study.kind.free({"threshold": on_grid(request, x)}))
