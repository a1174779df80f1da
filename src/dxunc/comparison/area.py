"""The difference of two areas under the ROC curve."""

from collections.abc import Callable
from functools import partial

import numpy as np

from dxunc.checks import Floats
from dxunc.comparison import inference
from dxunc.comparison.pairs import Pairs
from dxunc.propagation.intervals import Fields


def difference(
    first: Fields, second: Fields, pairs: Pairs | None, smallest: float, level: float
) -> tuple[Fields, Callable[[], Floats]]:
    """The first AUC less the second, and a function that finds its p-value.

    The interval is symmetric, as in DeLong's test. Where a variance is 0 (a perfect separation, constant results, or
    two tests that rank alike) it says nothing, and the interval allows for the share z² / (n + z²) that the
    `smallest` group may wholly have missed.
    """
    value = np.asarray(first.value - second.value)
    sampling = np.hypot(first.u_sampling, second.u_sampling) if pairs is None else pairs.u_area()
    measurement = np.hypot(first.u_measurement, second.u_measurement)
    u = np.hypot(sampling, measurement)
    weight = sum((own.u_combined / u) ** 4 / own.dof for own in (first, second)) if u else 0
    dof = np.asarray(1 / weight if weight else np.inf)
    blind = not (sampling and first.u_sampling and second.u_sampling)
    limits = partial(_limits, value, u, smallest if blind else np.inf)
    fields = Fields(value, sampling, measurement, u, dof, *limits(inference.radius_of(level, dof)))
    return fields, partial(inference.p_values, limits, value, dof, level)


def _limits(value: Floats, u: float, n: float, radius: Floats, _: object = None) -> tuple[Floats, Floats]:
    half = np.hypot(radius * u, radius**2 / (n + radius**2))
    return np.maximum(value - half, -1), np.minimum(value + half, 1)
