"""One number about a study with its uncertainty, and what the design questions share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dxunc import checks
from dxunc.analyses import describe, doubts
from dxunc.analyses.estimate import FIELDS
from dxunc.analyses.request import Request
from dxunc.checks import Floats
from dxunc.grid.curves import landmarks
from dxunc.grid.kernel import Task, call
from dxunc.model import simulation
from dxunc.model.setting import Setting
from dxunc.model.study import Study
from dxunc.propagation import montecarlo
from dxunc.propagation.intervals import Fields
from dxunc.text import rounding
from dxunc.text.table import Table, Tabular

DRAWS = 20_000
"""Each draw of a design question is a search or an integral, so there are fewer than for a measure."""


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

    def table(self, digits: int | None = None) -> Table:
        shown = rounding.Rounding(self.u_combined if self.u_combined >= 0 else abs(self.value) / 1e3, digits)
        kinds = (shown.value, *[shown.uncertainty] * 3, rounding.degrees, shown.value, shown.value)
        row = [self.name, *(kind(getattr(self, field)) for kind, field in zip(kinds, FIELDS, strict=True))]
        data = {"quantity": [self.name], **{field: [getattr(self, field)] for field in FIELDS}}
        return Table(self.title, list(data), [row], self.caption, (*self.warnings, *self.notes), data=data)


def caption(request: Request) -> tuple[str, ...]:
    return *describe.study_lines(request.grid.study, request.grid), request.method_text()


def notes(request: Request) -> tuple[str, ...]:
    """That no assay was given, and that the study makes the published interval doubtful, if so."""
    return doubts.notes(request.grid, request.method, {})


def answer_fields(request: Request, found: Fields, error: Fields | None, warnings: list[str]) -> dict[str, Any]:
    """All of an `Answer` but its name and title. The warnings are issued."""
    warnings = doubts.direction(request.grid) + warnings
    for message in warnings:
        checks.warn(message)
    numbers = {name: float(number) for name, number in found._asdict().items()} | {"numerical_error": error}
    return numbers | {"caption": caption(request), "warnings": tuple(warnings), "notes": notes(request)}


def search_points(study: Study, within: Any, count: int = 500) -> Floats:
    """Results to search among: each group's quantiles out to 6 SD, or those `within` (low, high) and its ends."""
    if not isinstance(study, Study):
        raise TypeError(f"study must be a dx.Study, but is {checks.brief(study)}. Try dx.examples.ogtt.")
    points = landmarks(study, np.linspace(-6, 6, count * 4 // 5))
    ends = points[[0, -1]] if within is None else checks.in_range("within", within)
    if ends.shape != (2,) or ends[0] >= ends[1]:
        raise ValueError(f"within must be (low, high), but is {checks.brief(within)}.")
    return np.union1d(points[(points > ends[0]) & (points < ends[1])], np.linspace(ends[0], ends[1], count // 3))


def simulated(
    key: Any, function: Callable[..., Array], request: Request, value: float, *shared: Any
) -> tuple[Fields, Fields, list[str]]:
    """Monte Carlo of `function(drawn setting, *shared)`: its fields, their errors, and any warning."""
    run = request.simulation
    assert run is not None

    def batch(setting: Setting, seed: Array, *shared: Any) -> list[Array]:
        parts = simulation.draw_parts(setting, montecarlo.batch_key(seed), run.batch_size)
        full = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (run.batch_size,)), parts)
        # A few hundred draws at a time, as each one spreads over a whole curve.
        return [jax.lax.map(lambda one: function(one, *shared), part, batch_size=250) for part in full]

    tally, task = montecarlo.Tally(request.level), Task((key, run.batch_size), batch)
    for number in range(run.batches):
        tally.add(*call(task, request.grid.setting(), montecarlo.batch_seed(run.seed, number), *shared))
    fields, error, _, invalid = jax.tree.map(float, tally.summary(np.asarray(value)))
    lost = f"{invalid:,.0f} of {run.draws:,} draws made a parameter impossible or had no answer, and are left out."
    return fields, error, [lost] if invalid else []
