"""The difference of two areas under the ROC curve."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from dxunc.checks import Floats
from dxunc.comparison import p_values
from dxunc.comparison.cells import SIDES
from dxunc.comparison.two_tests import TwoTests
from dxunc.fitting.ranks import rank
from dxunc.model.pipeline.budget import PARTS, Line
from dxunc.model.survey import ratio
from dxunc.propagation.intervals import Fields


def _discord(tests: TwoTests) -> Floats:
    """Twice 1 less the correlation of the two AUCs: 2 if they are independent, and exactly 0 if they rank alike.

    For counted areas it follows from each patient's placements, as in DeLong's test.
    """
    pairs, directions = tests.pairs, [study.direction for study in tests.studies]
    if pairs is None:
        return np.array(4.0 * (directions[0] != directions[1]) if tests.same_results else 2.0)
    weights, influences = pairs.counts if pairs.survey is None else pairs.survey.weights, []
    for test, direction in zip(pairs.tests, directions, strict=True):
        ill, well = groups = [weights * own * ~np.isnan(test.values) for own in (pairs.diseased, ~pairs.diseased)]
        placements = rank(test.values, test.censored, ill, well, direction).placements()
        influence = 0
        for group, placed in zip(groups, placements, strict=True):
            size, apart = group.sum(), placed - placed[group.argmax()]  # so that equal placements leave exactly 0
            per = np.sqrt(group / (size * max(size - 1, 1))) if pairs.survey is None else group / size
            influence += per * (apart - apart @ group / size)
        influences.append(influence)
    each = np.array([*influences, influences[0] - influences[1]])
    first, second, both = np.sqrt((each**2).sum(axis=1) if pairs.survey is None else pairs.survey.variance(each))
    return np.maximum(ratio(both**2 - (first - second) ** 2, first * second), 0)


def difference(
    tests: TwoTests, first: Fields, second: Fields, smallest: Floats, level: float
) -> tuple[Fields, Callable[[], Floats]]:
    """The first AUC less the second, and a function that finds its p-value.

    The interval is symmetric, as in DeLong's test. Where a variance is 0 (a perfect separation, constant results, or
    two tests that rank alike) it says nothing, and the interval allows for the share z² / (n + z²) that the
    `smallest` group may wholly have missed.
    """
    discord = _discord(tests)
    sampling, measurement, u = (
        np.sqrt((one - other) ** 2 + discord * one * other) for one, other in zip(first[1:4], second[1:4], strict=True)
    )
    if tests.pairs is not None:  # a counted AUC's measurement part is its imprecision, which lies within sampling
        measurement = np.minimum(np.hypot(first.u_measurement, second.u_measurement), u)
        sampling = np.sqrt(u**2 - measurement**2)
    u, dof = np.hypot(sampling, measurement), np.minimum(first.dof, second.dof)
    if tests.pairs is None and not tests.same_results:
        with np.errstate(divide="ignore"):
            dof = 1 / sum(ratio(own.u_combined, u) ** 4 / own.dof for own in (first, second))
    value, u, dof = np.broadcast_arrays(first.value - second.value, u, dof)
    blind = (u == 0) | (first.u_combined == 0) | (second.u_combined == 0)
    limits = partial(_limits, value, u, np.where(blind, smallest, np.inf))
    fields = Fields(value, sampling, measurement, u, dof, *limits(p_values.radius_of(level, dof)))
    return fields, partial(p_values.p_values, limits, value, dof, level)


def _limits(value: Floats, u: Floats, n: Floats, radius: Floats, _: object = None) -> tuple[Floats, Floats]:
    half = np.hypot(radius * u, radius**2 / (n + radius**2))
    return np.maximum(value - half, -1), np.minimum(value + half, 1)


def budget(whole: Fields, first: Fields, second: Fields) -> dict[tuple[str, str], Line]:
    """A line for each part of each AUC. Their covariance is split evenly between the two tests."""
    lines = {}
    for part in PARTS:
        both, *each = (getattr(own, f"u_{part}") for own in (whole, first, second))
        for side, sign, u, other in zip(SIDES, (1, -1), each, each[::-1], strict=True):
            share: Any = ratio(both**2 + u**2 - other**2, 2 * whole.u_combined**2)
            lines[part, f"{side} AUC"] = Line(u, sign, u, share)
    return lines
