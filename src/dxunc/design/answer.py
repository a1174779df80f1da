"""The design questions' results: what they all hold, and one number about a study with its uncertainty."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike, NDArray

from dxunc import doubts
from dxunc.design.asking import Counted, as_found, doubts_of
from dxunc.design.points import Numbers, at_each_point, on_grid
from dxunc.grid.kernel import Task
from dxunc.model.pipeline import simulation
from dxunc.model.setting import Setting
from dxunc.propagation import montecarlo
from dxunc.propagation.intervals import Fields
from dxunc.results import describe
from dxunc.results.base import BaseResult, Contents
from dxunc.results.columns import Column, column, estimate_columns
from dxunc.results.estimate import FIELDS, Estimate, Quantity
from dxunc.results.request import Request
from dxunc.text import rounding
from dxunc.text.doubt import Doubt


@dataclass(frozen=True, repr=False, kw_only=True)
class DesignResult(BaseResult):
    """The grid of an answer, and the level of its intervals."""

    axes: Mapping[str, NDArray[Any]] = field(default_factory=dict, compare=False)
    coordinates: Mapping[str, tuple[str, NDArray[Any]]] = field(default_factory=dict, compare=False)
    level: float = field(default=math.nan, compare=False)


def context(request: Request, method: str | None = None) -> dict[str, Any]:
    """The fields of any answer that follow from its request. `method` replaces the words for the request's own."""
    grid = request.grid
    last_line = request.method_text() if method is None else f"Method: {method}, {100 * request.level:g} % interval"
    caption = *describe.study_lines(grid.study, grid), last_line
    return {"caption": caption, "axes": grid.labelled_axes, "coordinates": grid.coordinates, "level": request.level}


def stated(request: Request, name: str) -> str:
    """A target's value for a title, or words that point to its axis."""
    return f"{request.grid.fixed[name]:g}" if name in request.grid.fixed else "the stated value"


@dataclass(frozen=True, repr=False)
class Answer(DesignResult):
    """The seven fields of one quantity. Under Monte Carlo `numerical_error` has their standard errors."""

    value: Numbers
    u_sampling: Numbers
    u_measurement: Numbers
    u_combined: Numbers
    dof: Numbers
    lower: Numbers
    upper: Numbers
    numerical_error: Fields | None
    name: str
    title: str
    caption: tuple[str, ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def width(self) -> Numbers:
        """The interval's whole width."""
        return self.upper - self.lower

    def _further(self) -> tuple[dict[str, Column], tuple[str, ...]]:
        """The columns beside the fields, and those of them that a printed table leaves out."""
        return {}, ()

    def estimates(self) -> dict[str, Estimate]:
        arrays = {name: getattr(self, name) for name in FIELDS}
        method = "calibrated" if self.numerical_error is None else "montecarlo"
        return {self.name: Estimate.of(arrays, Quantity(self.name), self.level, method, self.shape)}

    def contents(self) -> Contents:
        further, unprinted = self._further()
        row = estimate_columns(self[self.name]) | further
        exported = list(dict.fromkeys([*FIELDS, *further]))
        printed = [name for name in exported if name not in unprinted]
        return Contents(self.title, self.caption, {self.name: row}, exported, printed, "quantity", self.coordinates)


def rate_column(rate: Numbers) -> Column:
    """A rate that stands beside an answer, with three decimals unless others were asked for."""
    return column(rate, lambda number, digits: rounding.Rounding(0.01, digits).value(number))


class Solution(NamedTuple):
    """A quantity's fields, with what its own computation has to say. `method` replaces the caption's last line."""

    fields: Fields
    error: Fields | None = None
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    method: str | None = None


def answer_fields(
    request: Request, solution: Solution, at: Request | None = None, counted: Counted | None = None
) -> dict[str, Any]:
    """All of an `Answer` but its name and title. One that stands `at` no threshold is about the whole curve."""
    warnings, notes = doubts_of(request, solution.warnings, at=at, whole_curve=at is None, counted=counted)
    shaped = partial(jax.tree.map, lambda array: on_grid(request, np.asarray(array, float)))
    return {
        **shaped(solution.fields)._asdict(),
        **context(request, solution.method),
        "numerical_error": shaped(solution.error),
        "warnings": doubts.announce(map(as_found, warnings)),
        "notes": (*solution.notes, *notes),
    }


OfDraws = Callable[..., Callable[[Setting], Array]]
"""Given one study's setting and further numbers, a quantity as a function of a draw from that setting."""


def _batch(of_draws: OfDraws, size: int, setting: Setting, further: tuple[Array, ...], seed: Array) -> list[Array]:
    parts = simulation.draw_parts(setting, montecarlo.batch_key(seed), size)
    full = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (size,)), parts)
    # A few hundred draws at a time, as each one spreads over a whole curve.
    return [jax.lax.map(of_draws(setting, *further), part, batch_size=250) for part in full]


def simulated(
    key: Hashable, of_draws: OfDraws, request: Request, setting: Setting, value: ArrayLike, *further: object
) -> Solution:
    """Monte Carlo of a quantity of families, whose estimate is `value`."""
    run = request.simulation
    assert run is not None
    task = Task((key, run.batch_size), partial(_batch, of_draws, run.batch_size), quick_to_compile=True)

    def draw(seed: NDArray[np.uint32]) -> list[montecarlo.Draws]:
        return [montecarlo.Draws(np.asarray(value), *at_each_point(task, (setting, further), seed, block=1))]

    ((fields, error, _, invalid),) = montecarlo.simulate(run, request.level, draw)
    most = np.max(np.where(np.isnan(value), 0, invalid))
    lost = f"{most:,.0f} of {run.draws:,} draws made a parameter impossible or had no answer, and are left out."
    return Solution(fields, error, (Doubt("invalid_draws", lost),) if most else ())
