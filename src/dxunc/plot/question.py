"""The question behind a plot: asking the engine, and showing its doubts in the picture."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from dxunc import checks, doubts
from dxunc.grid.axes import Grid, make_grid
from dxunc.model.arguments import Rates, unused_fields
from dxunc.model.axes import POSITION, STUDY_AXES
from dxunc.model.measures import MeasureLike, Measures, select, verb_of
from dxunc.model.study import Study
from dxunc.plot import ranges, style
from dxunc.results import describe
from dxunc.results.request import make_request
from dxunc.results.result import Result
from dxunc.text.doubt import Doubt
from dxunc.text.wording import option
from dxunc.verbs.calls import compute

DRAWS = 20_000
VERB_OPTIONS = ("level", "method", "draws", "seed")

INTERVAL = ("value", "lower", "upper")
_OF_THE_RANGE = ("outside", "between_groups", "turns_back", "undecided")
_SHADED = {
    "outside": "outside the data",
    "extrapolated": "outside the data",
    "between_groups": "far from both groups",
    "undecided": "censored results undecided",
    "empty_cell": "a count is 0",
    "turns_back": "the posterior turns back",
    "assay_breaks_model": "u_m too large for the model",
    "b1": "b1 of 50 % or more",
}
_CAPTIONED = {
    "misfit": "the model does not fit the data",
    "direction": "the direction looks reversed",
    "outside": "outside the data",
}


def choose_verb(measure: MeasureLike, names: Iterable[str | None]) -> str:
    """A built-in measure knows its verb; a user's is a posterior one if `x` is named."""
    verb = verb_of(measure)
    return "posterior" if not isinstance(measure, str) and "x" in names else verb


def choose_axis(study: Study, verb: str, measure: MeasureLike, axis: str | None) -> str:
    """The axis, by default the threshold or result. A 2 x 2 table has no threshold, but a prevalence and a size."""
    if verb == "accuracy" and getattr(study, "is_table", False):
        if axis == "threshold":
            raise ValueError(f"A 2 x 2 table has no threshold to vary. Use {option('vs', 'prevalence')}, or 'n'.")
        axis = axis or (
            "n" if "prevalence" in unused_fields(select(verb, [measure])[0].function, Rates) else "prevalence"
        )
    return checks.choice("axis", axis or POSITION[verb], (POSITION[verb], *STUDY_AXES))


def grid_of(study: Study, options: Mapping[str, ranges.Option], threshold: float = 1.0) -> Grid:
    """The study under the overrides among a plot's options."""
    overrides = {name: value for name, value in options.items() if name not in VERB_OPTIONS}
    return make_grid("accuracy", study, overrides | {"threshold": threshold})


def evaluate(
    verb: str,
    study: Study,
    measures: Measures,
    fields: Iterable[str],
    options: Mapping[str, ranges.Option],
    axes: Mapping[str, ArrayLike] | None = None,
) -> Result:
    """Run the engine for the fields that the plot draws, with the axes in their order."""
    axes = dict(axes or {})
    settings: dict[str, Any] = {"draws": DRAWS} | {name: options[name] for name in VERB_OPTIONS if name in options}
    fixed = {name: value for name, value in options.items() if name not in VERB_OPTIONS and name not in axes}
    request = make_request(verb, study, {**axes, **fixed}, measures, fields=fields, **settings)
    if extra := [name for name in request.grid.axes if name not in axes]:
        raise ValueError(f"{extra[0]} must be one number in this plot, as it is not one of its axes.")
    return compute(request)


def announce(found: Iterable[Doubt], default_axes: Collection[str] = ()) -> None:
    """Issue the warnings. Undefined points are just left out, and the far parts of a default range just shaded."""
    doubts.announce(
        doubt
        for doubt in found
        if doubt.kind != "undefined" and not (doubt.kind in _OF_THE_RANGE and doubt.axis in default_axes)
    )


def shade(ax: Axes, result: Result, across: str, up: str | None = None) -> None:
    """Hatch the parts of the axes that a doubt concerns, and name each kind once for the legend."""
    named, limits = set[str](), {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    shows_u = any(field.startswith("u_") for field in result.request.fields)  # an interval holds at an empty cell
    for doubt in (*result.warnings, *result.notes):
        if doubt.axis is None or doubt.axis not in (across, up) or (doubt.kind == "empty_cell" and not shows_u):
            continue
        words = _SHADED.get(doubt.kind, "doubtful")
        if words == _SHADED["outside"] and result.study.fit is None and not result.study.is_empirical:
            words = "far from both groups"
        for low, high in doubt.spans:
            if low < high:
                draw = ax.axvspan if doubt.axis == across else ax.axhspan
                draw(low, high, label="_" * (words in named) + words, **style.doubtful(doubt.kind))
                named.add(words)
    ax.set(**limits)


def context(result: Result, warnings: Iterable[Doubt] | None = None) -> str:
    """What a title must add: where the measure is taken, a method other than the default, a missing assay, doubts."""
    grid, study, parts = result.request.grid, result.study, []
    position = grid.fixed.get(POSITION[grid.verb])
    if position is not None and not study.is_table:
        noun = "threshold" if grid.verb == "accuracy" else "result"
        parts.append(f"at {noun} {describe.with_unit(position, study.unit)}")
    elif position is not None and grid.verb == "posterior":
        parts.append(f"after a {'positive' if position else 'negative'} result")
    if study.is_empirical:
        counted = grid.verb == "accuracy" or study.categories is not None
        parts.append("from the counts" if counted else "smoothed from the data")
    if result.method != ("calibrated" if study.is_empirical else "published"):
        parts.append({"montecarlo": "Monte Carlo"}.get(result.method, result.method) + " method")
    if doubts.no_assay(grid) and not study.is_table:
        parts.append("measurement uncertainty not given")
    return "; ".join([*cautions(result.warnings if warnings is None else warnings), *parts])


def cautions(found: Iterable[Doubt]) -> list[str]:
    """A few words for each warning about the whole picture, so that the picture carries it wherever it goes."""
    return [_CAPTIONED[doubt.kind] for doubt in found if doubt.kind in _CAPTIONED and doubt.axis is None]
