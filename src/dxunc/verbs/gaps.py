"""Missing entries among patients' results or points. The engine computes a stand-in, whose numbers are then blanked."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dxunc import checks, doubts
from dxunc.checks import Floats
from dxunc.doubts.withheld import NOTHING
from dxunc.grid.axes import Grid
from dxunc.grid.evaluate import watched
from dxunc.model.attributes import is_traced
from dxunc.results.estimate import Estimate
from dxunc.results.points import is_missing
from dxunc.results.result import Result
from dxunc.text.doubt import Doubt

if TYPE_CHECKING:
    import pandas as pd

Mask = NDArray[np.bool_]


def fill_gaps(x: ArrayLike | None) -> tuple[ArrayLike | None, Mask | None]:
    """The results with a stand-in for each NaN or masked one, and which those are, if there are any."""
    if x is None or is_traced(x):
        return x, None
    values = checks.numbers("x", x)
    if not np.ma.is_masked(x) and not np.isnan(values.min(initial=0)):  # the least is NaN if any is
        return x, None
    missing = np.isnan(values) | np.ma.getmaskarray(x) if np.ma.isMaskedArray(x) else np.isnan(values)
    if values.ndim != 1:
        return np.where(missing, np.nan, values), None
    given = values[~missing]
    typical = np.sort(given)[len(given) // 2] if given.size else 1.0
    return np.where(missing, typical, values), missing


def incomplete_points(grid: Grid) -> Mask | None:
    """Which points lack a number that is used, if any do."""
    gaps = [is_missing(values) for name, (_, values) in grid.coordinates.items() if grid.axis_of(name) == "point"]
    return np.logical_or.reduce(gaps) if np.any(gaps) else None


def no_answer(incomplete: Mask | None) -> list[Doubt]:
    """The note of the incomplete points, if there are any."""
    if incomplete is None:
        return []
    finding = f"{incomplete.sum():,} of the {len(incomplete):,} points lack a number, so they have no answer."
    return [Doubt("no_result", finding)]


def _replaced(blank: Mask, array: Floats, replacement: float = np.nan) -> Floats:
    changed = np.where(blank, replacement, array)
    changed.flags.writeable = False
    return changed


def _budget(whole: Callable[[], "pd.DataFrame"], blank: Mask) -> "pd.DataFrame":
    frame = whole()
    numbers = frame.columns.intersection(["x", "u", "coefficient", "contribution", "share"])
    frame.loc[np.resize(blank.ravel(), len(frame)), numbers] = np.nan
    return frame


def blanked(estimate: Estimate, blank: Mask, replacements: Mapping[str, float] = NOTHING) -> Estimate:
    """The estimate with these numbers in place of some fields, and with no budget, at the blank points."""
    computed = dict(estimate.computed)
    for name in computed.keys() & replacements.keys():
        computed[name] = _replaced(blank, computed[name], replacements[name])
    errors = estimate.numerical_error
    invalid = estimate.invalid_draws
    if errors is not None and invalid is not None:
        errors = errors._replace(**{name: _replaced(blank, getattr(errors, name)) for name in replacements})
        invalid = _replaced(blank, invalid)
    about = estimate.measure, estimate.level, estimate.method
    budget = partial(_budget, estimate.budget, blank)
    return Estimate.of(computed, *about, blank.shape, budget, estimate.fields, errors, invalid)


def _first(estimate: Estimate, *fields: str) -> Floats:
    return next(estimate.computed[name] for name in fields if name in estimate.computed)


def with_gaps(result: Result, missing_x: Mask | None) -> Result:
    """The result with NaN at the missing entries of its axis x, and at its incomplete points."""
    grid = result.request.grid
    gaps = {axis: mask for axis, mask in (("x", missing_x), ("point", incomplete_points(grid))) if mask is not None}
    if not gaps:
        return result
    blank = np.zeros(grid.shape, bool)
    for axis, missing in gaps.items():
        blank |= missing.reshape([-1 if name == axis else 1 for name in grid.axes])
    if missing_x is not None:
        grid = replace(grid, axes={**grid.axes, "x": np.where(missing_x, np.nan, grid.axes["x"])})
    estimates = {name: blanked(estimate, blank) for name, estimate in result.items()}
    warnings = [doubt for doubt in result.of_numbers if doubt.kind != "undefined"]
    if blank.all():
        warnings = []
    elif len(warnings) < len(result.of_numbers):  # count the undefined points again, without the stand-ins
        masks = {name: np.isnan(_first(e, watched(grid), *e.fields)) & ~blank for name, e in result.items()}
        warnings = [*doubts.undefined(grid, masks), *warnings]
    return Result(replace(result.request, grid=grid), estimates, warnings, no_answer(gaps.get("point")))
