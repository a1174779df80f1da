"""One number about a study with its uncertainty, and what the design questions share."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dxunc import checks, doubts
from dxunc.checks import Floats
from dxunc.design.counted_curve import groups_of
from dxunc.grid.group_curves import landmarks
from dxunc.grid.kernel import Task, call
from dxunc.model.pipeline import simulation
from dxunc.model.setting import Setting
from dxunc.model.study import Study
from dxunc.propagation import montecarlo
from dxunc.propagation.intervals import Fields
from dxunc.results import describe
from dxunc.results.estimate import FIELDS
from dxunc.results.request import Request
from dxunc.text import rounding
from dxunc.text.doubt import Doubt
from dxunc.text.table import Table, Tabular

DRAWS = 20_000
"""Each draw of a design question is a search or an integral, so there are fewer than for a measure."""

Counted = Callable[[Study], str]
"""Words for a question's answer from an empirical study, to stand beside that of a model that does not fit."""


@dataclass(frozen=True, repr=False)
class Answer(Tabular):
    """The seven fields of one quantity. Under Monte Carlo `numerical_error` has their standard errors."""

    value: float
    u_sampling: float
    u_measurement: float
    u_combined: float
    dof: float
    lower: float
    upper: float
    numerical_error: Fields | None
    name: str
    title: str
    caption: tuple[str, ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]

    def further(self, digits: int | None) -> dict[str, tuple[float, str | None]]:
        """The columns after the fields: each one's number, and its text if a printed table shows it."""
        return {}

    def cells(self, digits: int | None) -> dict[str, str]:
        """The fields, rounded for reading."""
        scale = next((u for u in (self.u_combined, (self.upper - self.lower) / 4) if u > 0), abs(self.value) / 1e3)
        shown = rounding.Rounding(scale, digits)
        kinds = (shown.value, *[shown.uncertainty] * 3, rounding.degrees, shown.value, shown.value)
        return {field: kind(getattr(self, field)) for kind, field in zip(kinds, FIELDS, strict=True)}

    def table(self, digits: int | None = None) -> Table:
        further = self.further(digits)
        cells = (
            {"quantity": self.name} | self.cells(digits) | {name: text for name, (_, text) in further.items() if text}
        )
        data = {"quantity": [self.name], **{field: [getattr(self, field)] for field in FIELDS}}
        data |= {name: [number] for name, (number, _) in further.items()}
        notes = *self.warnings, *self.notes
        return Table(self.title, list(cells), [list(cells.values())], self.caption, notes, data=data)


def rate_column(rate: float, digits: int | None) -> tuple[float, str]:
    """A rate that stands beside an answer, with three decimals unless others were asked for."""
    return rate, rounding.Rounding(0.01, digits).value(rate)


class Solution(NamedTuple):
    """A quantity's fields, with what its own computation has to say. `method` replaces the caption's last line."""

    fields: Fields
    error: Fields | None = None
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    method: str | None = None


def check_study(study: Study) -> None:
    if not isinstance(study, Study):
        raise TypeError(f"study must be a dx.Study, but is {checks.short_repr(study)}. Try dx.examples.ogtt.")


def refuse_table(study: Study, lacks: str) -> None:
    """Refuse a question that needs measured results."""
    check_study(study)
    if study.is_table:
        raise ValueError(
            f"A 2 x 2 table has {lacks}: its results are already positive or negative. Make an empirical study "
            "from the measured results instead."
        )


def caption(request: Request, method: str | None = None) -> tuple[str, ...]:
    method = request.method_text() if method is None else f"Method: {method}, {100 * request.level:g} % interval"
    return *describe.study_lines(request.grid.study, request.grid), method


def _or_none(counted: Counted, study: Study) -> str:
    try:
        return counted(study)
    except ValueError:
        return "the question has no answer"


def doubts_of(
    request: Request, found: Sequence[str] = (), *, whole_curve: bool = False, counted: Counted | None = None
) -> tuple[tuple[Doubt, ...], tuple[Doubt, ...]]:
    """The warnings and the notes about an answer that stands at the request's point. None is issued yet."""
    words = None if counted is None else partial(_or_none, counted)
    warnings = doubts.warnings(request.grid, found, whole_curve=whole_curve, counted=words)
    notes = doubts.notes(request.grid, request.method, {}, whole_curve=whole_curve)
    # No design answer rests on the standard uncertainty of a measure at an empty cell.
    return warnings, tuple(note for note in notes if note.kind != "empty_cell")


def as_found(doubt: Doubt) -> Doubt:
    """A doubt about a point that a search found. Nobody typed it, so it is not in a wrong unit."""
    return Doubt(doubt.kind, doubt.finding) if doubt.kind == "outside" else doubt


def answer_fields(
    request: Request, solution: Solution, *, whole_curve: bool = False, counted: Counted | None = None
) -> dict[str, Any]:
    """All of an `Answer` but its name and title. The warnings are issued."""
    warnings, notes = doubts_of(request, solution.warnings, whole_curve=whole_curve, counted=counted)
    return {name: float(number) for name, number in solution.fields._asdict().items()} | {
        "numerical_error": solution.error,
        "caption": caption(request, solution.method),
        "warnings": doubts.announce(map(as_found, warnings)),
        "notes": (*solution.notes, *notes),
    }


def search_range(within: tuple[float, float]) -> Floats:
    ends = checks.in_range("within", within)
    if ends.shape != (2,) or ends[0] >= ends[1]:
        raise ValueError(f"within must be (low, high), but is {checks.short_repr(within)}.")
    return ends


def search_points(study: Study, within: tuple[float, float] | None, count: int = 500) -> Floats:
    """Results to search among: each group's quantiles out to 6 SD, or those `within` (low, high) and its ends."""
    check_study(study)
    points = landmarks(study, np.linspace(-6, 6, count * 4 // 5))
    if study.is_empirical:
        measured = np.concatenate([group.values[group.censored == 0] for group in groups_of(study)])
        ends = measured if len(measured) else points
        points = np.union1d(np.clip(points, ends.min(), ends.max()), [ends.min(), ends.max()])
    ends = points[[0, -1]] if within is None else search_range(within)
    return np.union1d(points[(points > ends[0]) & (points < ends[1])], np.linspace(ends[0], ends[1], count // 3))


def _batch(function: Callable[..., Array], size: int, setting: Setting, seed: Array, *shared: object) -> list[Array]:
    parts = simulation.draw_parts(setting, montecarlo.batch_key(seed), size)
    full = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (size,)), parts)
    # A few hundred draws at a time, as each one spreads over a whole curve.
    return [jax.lax.map(lambda one: function(one, *shared), part, batch_size=250) for part in full]


def simulated(
    key: Hashable, function: Callable[..., Array], request: Request, value: float, *shared: object
) -> Solution:
    """Monte Carlo of `function(drawn setting, *shared)`."""
    run = request.simulation
    assert run is not None
    tally = montecarlo.Tally(request.level)
    task = Task((key, run.batch_size), partial(_batch, function, run.batch_size), in_loops=True, quick_to_compile=True)
    for number in range(run.batches):
        tally.add(*call(task, request.grid.setting(), montecarlo.batch_seed(run.seed, number), *shared))
    fields, error, _, invalid = jax.tree.map(float, tally.summary(np.asarray(value)))
    lost = f"{invalid:,.0f} of {run.draws:,} draws made a parameter impossible or had no answer, and are left out."
    return Solution(fields, error, (Doubt("invalid_draws", lost),) if invalid else ())
