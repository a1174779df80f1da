"""What the design questions share before they have an answer: the request, with its targets, and the doubts."""

import functools
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from dxunc import checks, doubts
from dxunc.checks import Floats
from dxunc.design.expected import ExpectedRates
from dxunc.design.points import on_grid, to_first_order, with_grid
from dxunc.model.measures import Measures
from dxunc.model.study import Study
from dxunc.results.base import BaseResult
from dxunc.results.request import Request, make_request, refuse_unused_draws
from dxunc.results.several import Question, over_studies
from dxunc.text.doubt import Doubt
from dxunc.text.stop import accepting
from dxunc.text.wording import option

DRAWS = 20_000
"""Each draw of a design question is a search or an integral, so there are fewer than for a measure."""

MOST_POINTS = 1_000_000
"""The largest grid of a design question, unless it states a smaller one. Each point is a search or an integral."""

Counted = Callable[[Request], str]
"""Words for the answer to a request about an empirical study, to stand beside that of a model that does not fit."""

_ORDER = "order of the arguments"
_AXIS_OF = {"at": "threshold", "points": "point"}


def check_study(study: object, example: str = "ogtt", kinds: tuple[type, ...] = (Study,)) -> None:
    if not isinstance(study, kinds):
        raise TypeError(f"study must be a dx.Study, but is {checks.short_repr(study)}. Try dx.examples.{example}.")


def question(function: Question, kinds: tuple[type, ...] = (Study,)) -> Question:
    """Make a design question: it takes several studies and `accept`, and issues its answer's warnings.

    `pose` also learns which arguments were named, and in which order.
    """

    @functools.wraps(function)
    def ask(study: Study, *arguments: Any, **named: Any) -> Any:
        check_study(study, kinds=kinds)
        with accepting(named.pop("accept", None)):
            result = function(study, *arguments, **named, **{_ORDER: tuple(named)})
        doubts.announce(result.warnings)
        return result

    return over_studies(cast(Question, ask))


def planning_question(function: Question) -> Question:
    """A design question that also takes expected rates, or a pilot's comparison of two tests."""
    of_studies = question(function, (Study, ExpectedRates))

    @functools.wraps(function)
    def ask(study: Any, *arguments: Any, **named: Any) -> Any:
        if isinstance(study, ExpectedRates):
            study = study.at_prior(named)
        elif isinstance(study, BaseResult) and hasattr(study, "pairs"):
            study = ExpectedRates.of_comparison(cast(Any, study))
        return of_studies(study, *arguments, **named)

    return cast(Question, ask)


def pose(
    verb: str,
    study: Study,
    measures: Measures,
    options: Mapping[str, Any],
    targets: Mapping[str, Floats] | None = None,
    most_points: int = MOST_POINTS,
    resamples: bool = False,
    **settings: Any,
) -> Request:
    """The request for a question. `options` are the verbs' axes and settings; `targets` are the question's own.

    A target that is an array is one more axis of the grid. The axes stand in the order in which they were written.
    A question that `resamples` takes `draws` and `seed` under any method.
    """
    axes = {name: value for name, value in options.items() if value is not None}
    written = [_AXIS_OF.get(name, name) for name in axes.pop(_ORDER, ())]
    settings |= {name: axes.pop(name) for name in ("level", "method", "draws", "seed") if name in axes}
    draws, seed = (settings.get(name) if name in written else None for name in ("draws", "seed"))
    settings.setdefault("draws", DRAWS)
    request = make_request(verb, study, axes, measures, **settings)
    if not resamples:
        refuse_unused_draws(request.method, draws, seed or None)
    fixed = dict(request.grid.fixed)
    lines = dict(request.grid.axes)
    for name, value in (targets or {}).items():
        if value.ndim > 1 or value.size == 0:
            raise ValueError(f"{name} must be a number or a non-empty 1-D array, but has shape {value.shape}.")
        if name in (request.grid.parameters or ()):
            raise ValueError(f"The measure has a parameter {name}, which is also this question's target. Rename it.")
        if value.ndim:
            lines[name] = value.copy()
        else:
            fixed[name] = float(value)
    names = sorted(lines, key=lambda name: written.index(name) if name in written else -1)
    grid = replace(request.grid, fixed=fixed, axes={name: lines[name] for name in names})
    if grid.size > most_points:
        raise ValueError(
            f"The axes make a {grid.describe_size()}, and this question takes at most {most_points:,} points. Use "
            "shorter axes."
        )
    return replace(request, grid=grid)


def is_given(name: str, options: Mapping[str, Any]) -> bool:
    """Whether a call sets this axis, by its name or as a column of its `points`."""
    points = options.get("points")
    return options.get(name) is not None or (isinstance(points, Container) and name in points)


def refuse_given(name: str, options: Mapping[str, Any]) -> None:
    """Refuse a value for what the question is to find."""
    if is_given(name, options):
        raise ValueError(f"{option(name)} is what the question asks for. Leave it out.")


def search_range(within: tuple[float, float] | None) -> Floats | None:
    if within is None:
        return None
    ends = checks.in_range("within", within)
    if ends.shape != (2,) or ends[0] >= ends[1]:
        raise ValueError(f"{option('within')} must be a low and a high end, but is {checks.short_repr(within)}.")
    return ends


def standing_at(request: Request, name: str, solutions: ArrayLike) -> Request:
    """The request at the values that a search found for an override, so that the doubts can judge them."""
    values = np.unique(np.asarray(solutions, float)[np.isfinite(solutions)])
    if not len(values):
        return request
    fixed = {key: number for key, number in request.grid.fixed.items() if key != name}
    if len(values) == 1:
        return with_grid(request, fixed={**fixed, name: float(values[0])})
    return with_grid(request, fixed=fixed, axes={**request.grid.axes, name: values})


def _counted_words(counted: Counted, request: Request, study: Study) -> str:
    try:
        return counted(to_first_order(with_grid(request, study=study), request.columns))
    except ValueError:
        return "the question has no answer"


def doubts_of(
    request: Request,
    about_numbers: Sequence[str] = (),
    *,
    at: Request | None = None,
    whole_curve: bool = False,
    counted: Counted | None = None,
) -> tuple[tuple[Doubt, ...], tuple[Doubt, ...]]:
    """The warnings and the notes about an answer that stands `at` the request's points or others. None is issued."""
    words = None if counted is None or request.grid.axes else functools.partial(_counted_words, counted, request)
    grid = (at or request).grid
    warnings = doubts.warnings(grid, about_numbers, whole_curve=whole_curve, counted=words)
    notes = doubts.notes(grid, request.method, {}, whole_curve=whole_curve)
    # No design answer rests on the standard uncertainty of a measure at an empty cell.
    idle = ("empty_cell", "chosen") if whole_curve else ("empty_cell",)
    return warnings, tuple(note for note in notes if note.kind not in idle)


def as_found(doubt: Doubt) -> Doubt:
    """A doubt about a point that a search found. Nobody typed it, so it is not in a wrong unit."""
    return Doubt(doubt.kind, doubt.finding) if doubt.kind == "outside" else doubt


def stated(request: Request, name: str) -> str:
    """A target's value for a title, or words that point to its axis."""
    return f"{request.grid.fixed[name]:g}" if name in request.grid.fixed else "the stated value"


def how_many(request: Request, concerned: ArrayLike) -> str:
    """Words such as " at 3 of the 20 points" for a grid, and none for one point."""
    count = np.count_nonzero(on_grid(request, concerned))
    return f" at {count:,} of the {request.grid.size:,} points" if request.grid.axes else ""
