"""Missing entries in a list of patients' results. The engine computes a stand-in, whose numbers are then blanked."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dxunc import checks, doubts
from dxunc.checks import Floats
from dxunc.grid.evaluate import watched
from dxunc.model.attributes import is_traced
from dxunc.propagation.intervals import Fields
from dxunc.results.estimate import Estimate
from dxunc.results.result import Result

if TYPE_CHECKING:
    import pandas as pd

Mask = NDArray[np.bool_]


def fill_gaps(x: ArrayLike | None) -> tuple[ArrayLike | None, Mask | None]:
    """The results with a stand-in for each NaN or masked one, and which those are, if there are any."""
    if x is None or is_traced(x):
        return x, None
    values = checks.numbers("x", x)
    missing = np.isnan(values) | np.ma.getmaskarray(x) if np.ma.isMaskedArray(x) else np.isnan(values)
    if not missing.any():
        return x, None
    if values.ndim != 1:
        return np.where(missing, np.nan, values), None
    return np.where(missing, 1.0 if missing.all() else values[missing.argmin()], values), missing


def _blank(blank: Mask, array: Floats) -> Floats:
    found = np.where(blank, np.nan, array)
    found.flags.writeable = False
    return found


def _budget(whole: Callable[[], "pd.DataFrame"], blank: Mask) -> "pd.DataFrame":
    frame = whole()
    frame.loc[np.resize(blank.ravel(), len(frame)), ["x", "u", "coefficient", "contribution", "share"]] = np.nan
    return frame


def _blanked(estimate: Estimate, blank: Mask) -> Estimate:
    computed = {name: _blank(blank, array) for name, array in estimate.computed.items()}
    errors, invalid = estimate.numerical_error, estimate.invalid_draws
    if errors is not None and invalid is not None:
        errors, invalid = Fields(*(_blank(blank, own) for own in errors)), _blank(blank, invalid)
    budget, about = partial(_budget, estimate.budget, blank), (estimate.measure, estimate.level, estimate.method)
    return Estimate.of(computed, *about, blank.shape, budget, estimate.fields, errors, invalid)


def _first(estimate: Estimate, *fields: str) -> Floats:
    return next(estimate.computed[name] for name in fields if name in estimate.computed)


def with_gaps(result: Result, missing: Mask) -> Result:
    """The result with NaN at the missing entries of its axis x."""
    grid = result.request.grid
    along = missing.reshape([-1 if name == "x" else 1 for name in grid.axes])
    grid = replace(grid, axes={**grid.axes, "x": np.where(missing, np.nan, grid.axes["x"])})
    estimates = {name: _blanked(own, np.broadcast_to(along, grid.shape)) for name, own in result.items()}
    masks = {name: np.isnan(_first(own, watched(grid), *own.fields)) & ~along for name, own in result.items()}
    found = [*doubts.undefined(grid, masks), *(doubt for doubt in result.found if doubt.kind != "undefined")]
    return Result(replace(result.request, grid=grid), estimates, found)
