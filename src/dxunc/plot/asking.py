"""Asking the engine for the numbers that a plot of a study needs."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from dxunc import checks, doubts
from dxunc.catalogue import QUESTIONS
from dxunc.design.asking import DRAWS
from dxunc.grid.axes import Grid
from dxunc.model.axes import POSITION
from dxunc.model.measures import Measures, verb_of
from dxunc.plot import ranges, style
from dxunc.plot.by_kind import plotted
from dxunc.plot.ranges import Option, Studies
from dxunc.questions import measures as selecting
from dxunc.questions.asking import Question
from dxunc.results.result import Result
from dxunc.text.doubt import Doubt
from dxunc.text.wording import option

INTERVAL: tuple[str, ...] = ("value", "lower", "upper")
_OF_THE_RANGE = ("outside", "between_groups", "turns_back", "undecided")


def need(name: str, given: object, expected: Any, source: str) -> None:
    """Refuse an argument that is not of the class which the `source` gives."""
    if not isinstance(given, expected):
        raise TypeError(f"{name} must be what {source}, but is {checks.short_repr(given)}.")


def listed(measures: Measures) -> list[Any]:
    """One measure or several, as a list."""
    if measures is None:
        raise TypeError(f"measure is missing. Name one, as in {option('measure', 'PPV')}.")
    return selecting.listed(measures)


def choose_verb(measures: Measures, names: Iterable[str | None]) -> str:
    """The question to ask. A built-in measure knows its verb; `x` or `rule_out` in the names tell a user's."""
    names = list(names)
    if "rule_out" in names or "rule_in" in names:
        return "zones"
    measure = next(iter(listed(measures)), "Se")
    verb = verb_of(measure)
    return "posterior" if not isinstance(measure, str) and "x" in names else verb


def default_axis(study: Studies, verb: str, measures: Measures, options: Mapping[str, Option]) -> str:
    """The threshold or result, unless only another axis was given more values than could be curves of their own."""
    arrays = {name: np.size(value) for name, value in options.items() if ranges.is_axis(value)}
    if verb == "zones":
        return max(arrays, key=arrays.__getitem__, default="rule_in")
    if POSITION[verb] not in arrays and max(arrays.values(), default=0) > len(style.SERIES):
        return max(arrays, key=arrays.__getitem__)
    return "x" if verb == "posterior" else plotted(ranges.each_study(study)[0]).usual_axis(measures, options)


def evaluate(
    verb: str,
    study: Studies,
    measures: Measures,
    fields: Iterable[str],
    options: Mapping[str, Option],
    axes: Mapping[str, Any] | None = None,
) -> Result:
    """Compute the fields that the plot draws, with the axes first and in their order. No warning is issued."""
    asked = dict(axes or {})
    asked |= {name: value for name, value in options.items() if name not in asked}
    methods = {options.get("method") or each.method for each in ranges.each_study(study)}
    if methods == {"montecarlo"} and asked.get("draws") is None:
        asked["draws"] = DRAWS
    return quietly(verb, study, measures=measures, fields=fields, **asked)


def quietly(question: str, study: Studies, **options: Option) -> Result:
    """The answer to a question of the catalogue, with no warning issued."""
    with doubts.held_back():
        return QUESTIONS[question].ask(study, **options)


def first_grid(result: Result) -> Grid:
    """The grid of a result's test, or of the first of two."""
    request = result.request
    return request.grids()[0] if isinstance(request, Question) else request.grid


def given(result: Result) -> dict[str, Any]:
    """The first value of each of a result's overrides, such as its threshold or its prior."""
    return {name: np.ravel(values)[0] for name, values in result.request.grid.overrides().items()}


def prevalence_of(result: Result) -> float:
    """The one prevalence that a result's probabilities rest on."""
    return float(np.ravel(first_grid(result).setting().prevalence)[0])


def announce(warnings: Iterable[Doubt], default_axes: Collection[str] = ()) -> None:
    """Issue the warnings, except about undefined points and about the far parts of a default range."""
    doubts.announce(
        doubt
        for doubt in warnings
        if doubt.kind != "undefined" and not (doubt.kind in _OF_THE_RANGE and doubt.axis in default_axes)
    )
