"""All that defines a computation, checked: the grid, the measures, the level, the method and the columns."""

import hashlib
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from dxunc import doubts
from dxunc._version import __version__
from dxunc.doubts.own_code import check_families
from dxunc.doubts.stops import settled
from dxunc.grid.axes import Along, Grid, make_grid
from dxunc.grid.fingerprint import Selection
from dxunc.model.attributes import replace
from dxunc.model.axes import POSITION, STUDY_AXES, check_imprecision
from dxunc.model.measures import Measure, Measures, select
from dxunc.model.setting import choose_level, choose_method
from dxunc.model.signatures import bind
from dxunc.model.study import METHODS as METHODS
from dxunc.model.study import Study
from dxunc.model.study_record import to_record
from dxunc.model.tables import Tables
from dxunc.propagation import montecarlo
from dxunc.results import describe, exact, points
from dxunc.results.estimate import Estimate
from dxunc.results.fields import FIELDS, check_fields, fields_behind
from dxunc.text.doubt import Doubt
from dxunc.text.wording import option

LAYOUT_VERSION = 1
"""The version of the layout that `Result.to_xarray` and sweep stores share."""


@dataclass(frozen=True)
class Request:
    """A verb's question. Its result takes its words and its doubts from here, so another question overrides those."""

    grid: Grid
    selection: Selection
    level: float
    method: str
    simulation: montecarlo.Simulation | None
    columns: tuple[str, ...] | None = None  # what `fields=` asked for

    @property
    def fields(self) -> tuple[str, ...]:
        """Those of the seven fields that the columns need."""
        return FIELDS if self.columns is None else fields_behind(self.columns, self.method)

    @property
    def names(self) -> list[str]:
        return [measure.name for measure in self.selection.measures]

    def method_text(self) -> str:
        run = self.simulation
        draws = "" if run is None else f" ({run.draws:,} draws, seed {run.seed})"
        name = describe.method_name(self.method, self.grid.study)
        name = name if self.grid.verb == "accuracy" else name.partition(" (")[0]
        return f"Method: {name}{draws}, {100 * self.level:g} % intervals"

    def title(self) -> str:
        return describe.title(self.grid)

    def caption(self) -> list[str]:
        return [*describe.study_lines(self.grid.study, self.grid), self.method_text()]

    def at_prevalence(self) -> dict[str, str]:
        """Words for each measure whose value rests on the prevalence in the sample."""
        return describe.at_sample_prevalence(self.grid, self.selection.measures)

    def warnings(self, about_numbers: Sequence[Doubt] = ()) -> tuple[Doubt, ...]:
        """All the warnings: those about the study and the points, and then those about the computed numbers."""
        return doubts.warnings(self.grid, about_numbers)

    def notes(self, about_numbers: Sequence[Doubt] = ()) -> tuple[Doubt, ...]:
        """All the notes, in the same order."""
        return self.notes_with({}, about_numbers)

    def notes_with(self, estimates: Mapping[str, Estimate], about_numbers: Sequence[Doubt]) -> tuple[Doubt, ...]:
        """The same once there are estimates, of which the note on the published interval says more."""
        return *doubts.notes(self.grid, self.method, estimates), *about_numbers

    def attributes(self) -> dict[str, Any]:
        """The attributes of a dataset or store."""
        run = self.simulation
        changes_no_number = {
            "poor_fit": None,
            "accepted": (),
            "direction_in_doubt": False,
            "method": None,
            "level": None,
        }
        study = replace(self.grid.study, **changes_no_number)
        errors = {name: vars(error) for name, error in (self.grid.parameters or {}).items() if error is not None}
        return {
            "format": "dxunc sweep",
            "format_version": LAYOUT_VERSION,
            "dxunc_version": __version__,
            "verb": self.grid.verb,
            "study": json.dumps(to_record(study, results=False), sort_keys=True),
            "fixed": json.dumps(dict(self.grid.fixed), sort_keys=True),
            "level": self.level,
            "method": self.method,
            **({"threshold_from": "the data"} if self.grid.at_chosen else {}),
            **({"uncertain": json.dumps(errors, sort_keys=True)} if errors else {}),
            **({"entries": _digest(self.grid.along)} if self.grid.along else {}),
            **({} if run is None else {"draws": run.draws, "seed": run.seed}),
        }


def _digest(along: Iterable[Along]) -> str:
    """What tells one set of points or tables from another."""
    used = (column.name.encode() + column.values.tobytes() for column in along if column.overrides)
    return hashlib.sha256(b"".join(used)).hexdigest()


def refuse_unused_draws(method: str, draws: int | None, seed: int | None) -> None:
    """Refuse `draws` or `seed` where nothing is drawn."""
    for name, value in {"draws": draws, "seed": seed}.items():
        if value is not None and method != "montecarlo":
            raise ValueError(
                f"{option(name, value)} is for Monte Carlo, and the method is {method!r}. Leave it out, or give "
                f"{option('method', 'montecarlo')}."
            )


def make_request(
    verb: str,
    study: Study | Tables,
    axes: Mapping[str, Any],
    measures: Measures = None,
    level: float | None = None,
    method: str | None = None,
    draws: int | None = None,
    seed: int | None = None,
    fields: Iterable[str] | None = None,
    allow_exact: bool = False,
    hold: Callable[[str, Sequence[Measure]], Selection] = Selection.of,
) -> Request:
    """Check a question's arguments, and stop if they can be read in two ways. None stands for a default.

    `allow_exact` is for a caller that forms exact limits itself, as `verbs.compute` does. `hold` traces the measures,
    for a caller whose measures take another argument than the verb's.
    """
    if "measure" in axes:
        raise TypeError("Unknown argument 'measure'. Give measures=[...].")
    if "field" in axes:
        raise TypeError("Unknown argument 'field'. Give fields=[...].")
    columns = {} if axes.get("points") is None else points.columns_of(axes["points"])
    filled = {name: points.with_stand_ins(column) for name, column in columns.items()}
    given = {name: value for name, value in axes.items() if value is not None}
    chosen, overrides, parameters = bind(verb, select(verb, measures), given | filled | given)
    usable = (POSITION[verb], *STUDY_AXES, *parameters)
    along = points.along_points(columns, usable, given) if columns else []
    overrides = {name: value for name, value in overrides.items() if name in given or name not in filled}
    grid = make_grid(verb, study, overrides, parameters, along, method)
    check_families(grid)
    grid = settled(grid, points.misnamed(columns, usable, given))
    if grid.study.assay is not None and grid.study.assay.acts_on == "each":
        check_imprecision(grid.study, grid.corners().overrides())
    level = choose_level(grid.study, level)
    may_be_exact = allow_exact and (verb == "accuracy" or method == "exact")  # a study's own method is for accuracy
    method = choose_method(grid.study, method, (*METHODS, "exact") if may_be_exact else METHODS)
    if method == "exact":
        chosen = select(verb, exact.proportions(grid)) if measures is None and verb == "accuracy" else chosen
        exact.check(grid, chosen)
    run = None
    if method == "montecarlo":
        run = montecarlo.plan(montecarlo.DEFAULT_DRAWS if draws is None else draws, 0 if seed is None else seed, level)
    asked = None if fields is None else tuple(check_fields(fields, method))
    return Request(grid, hold(verb, chosen), level, method, run, asked)
