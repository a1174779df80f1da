"""Asking the engine for the numbers that a plot of a study needs."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from dxunc import doubts
from dxunc.model.arguments import Rates, unused_fields
from dxunc.model.axes import POSITION, PRIOR_AXES, prior_of
from dxunc.model.measures import Measures, select, verb_of
from dxunc.model.study import Study
from dxunc.model.tables import Tables
from dxunc.plot import ranges, style
from dxunc.plot.ranges import Option, Studies
from dxunc.results.request import make_request
from dxunc.results.result import Result, ResultOfStudies
from dxunc.results.several import ask_each
from dxunc.text.doubt import Doubt
from dxunc.text.wording import option
from dxunc.verbs.calls import compute

DRAWS = 20_000
VERB_OPTIONS = ("level", "method", "draws", "seed")
INTERVAL = ("value", "lower", "upper")
_OF_THE_RANGE = ("outside", "between_groups", "turns_back", "undecided")


def listed(measures: Measures) -> list[Any]:
    """One measure or several, as a list."""
    if measures is None:
        raise TypeError(f"measure is missing. Name one, as in {option('measure', 'PPV')}.")
    return list(measures) if isinstance(measures, Iterable) and not isinstance(measures, str) else [measures]


def choose_verb(measures: Measures, names: Iterable[str | None]) -> str:
    """A built-in measure knows its verb. A user's measure is one of the posterior if `x` is among the names."""
    measure = next(iter(listed(measures)), "Se")
    verb = verb_of(measure)
    return "posterior" if not isinstance(measure, str) and "x" in names else verb


def default_axis(study: Studies, verb: str, measures: Measures, options: Mapping[str, Option]) -> str:
    """The threshold or result, unless only another axis was given more values than could be curves of their own.

    A 2 x 2 table has no threshold. Its axis is the prevalence if the measure depends on that, and else the size.
    """
    arrays = {name: np.size(value) for name, value in options.items() if ranges.is_axis(value)}
    if POSITION[verb] not in arrays and max(arrays.values(), default=0) > len(style.SERIES):
        return max(arrays, key=arrays.__getitem__)
    if verb == "posterior" or not ranges.each_study(study)[0].is_table:
        return POSITION[verb]
    for name in PRIOR_AXES:
        if name in arrays:
            return name
    if (function := select(verb, measures)[0].function) is select(verb, "NB")[0].function:
        return "risk"
    return "prior" if prior_of(options) is None and "prevalence" not in unused_fields(function, Rates) else "n"


def evaluate(
    verb: str,
    study: Studies,
    measures: Measures,
    fields: Iterable[str],
    options: Mapping[str, Option],
    axes: Mapping[str, Any] | None = None,
) -> Result:
    """Compute the fields that the plot draws, with the axes first and in their order. No warning is issued."""
    axes = dict(axes or {})
    settings: dict[str, Any] = {"draws": DRAWS} | {name: options[name] for name in VERB_OPTIONS if name in options}
    given = axes | {name: value for name, value in options.items() if name not in (*VERB_OPTIONS, *axes)}

    def ask(one: Study | Tables) -> Result:
        return compute(make_request(verb, one, given, measures, fields=fields, allow_exact=True, **settings))

    ranges.each_study(study)
    return ask(study) if isinstance(study, Study | Tables) else ResultOfStudies(ask_each(study, ask))


def announce(warnings: Iterable[Doubt], default_axes: Collection[str] = ()) -> None:
    """Issue the warnings, except about undefined points and about the far parts of a default range."""
    doubts.announce(
        doubt
        for doubt in warnings
        if doubt.kind != "undefined" and not (doubt.kind in _OF_THE_RANGE and doubt.axis in default_axes)
    )
