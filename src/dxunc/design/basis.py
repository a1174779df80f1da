"""What a plan rests on: the study or the expected rates, the threshold, and Se and Sp there."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dxunc.checks import Floats
from dxunc.design.expected import RATE_OF, ExpectedRates, span
from dxunc.design.points import Indices, Numbers, at_points, numbers, on_grid, points_without
from dxunc.grid.fingerprint import Selection
from dxunc.model.axes import ANOTHER_ASSAY_AXES, GROUP_AXES
from dxunc.model.measures import select
from dxunc.results import describe
from dxunc.results.request import Request
from dxunc.verbs.calls import compute

_MOVE_RATES = ("threshold", "point", *ANOTHER_ASSAY_AXES, *(name for name in GROUP_AXES if not name.endswith("_n")))


class Basis(NamedTuple):
    """The lines of a caption, and the numbers in them. Those that a question does not rest on are None."""

    lines: tuple[str, ...]
    threshold: Numbers = None
    se: Numbers = None
    sp: Numbers = None


def rates_at(request: Request, points: Indices, **changes: None) -> Floats:
    """Se and Sp at some points, along a new first axis. A change to None drops an override."""
    selection = Selection.of("accuracy", select("accuracy", ["Se", "Sp"]))
    request = replace(request, selection=selection, method="calibrated", simulation=None, columns=("value",))
    return np.array(at_points(lambda part: [rate.value for rate in compute(part).values()], request, points, **changes))


def basis_of(request: Request, expected: ExpectedRates | None, whole_curve: bool = False) -> Basis:
    grid = request.grid
    study = request.grid.study
    overrides = grid.overrides()
    stated = {name: on_grid(request, overrides[name]) for name in RATE_OF.values() if name in overrides}
    if expected is not None:
        return Basis(tuple(expected.lines(overrides)), None, **stated)
    lines = describe.study_lines(study, grid)
    if whole_curve:
        return Basis(tuple(lines))
    x = numbers(request).x
    if grid.verb == "posterior":
        return Basis((*lines, f"At a result of {span(x)} {study.unit or ''}".strip()))
    counted = rates_at(request, points_without(request, *(name for name in grid.axes if name not in _MOVE_RATES)))
    rates = {
        name: on_grid(request, np.broadcast_to(rate, grid.shape))
        for name, rate in zip(("se", "sp"), counted, strict=True)
    }
    rates |= stated
    rule = "" if study.is_table else f"{describe.rule(study, None if np.ndim(x) else float(x))}; "
    lines.append(f"Rests on: {rule}Se {span(rates['se'])}, Sp {span(rates['sp'])}")
    return Basis(tuple(lines), None if study.is_table else on_grid(request, x), **rates)
