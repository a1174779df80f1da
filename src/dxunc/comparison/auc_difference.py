"""The difference of two areas under the ROC curve."""

from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from dxunc.checks import Floats
from dxunc.comparison import p_values
from dxunc.comparison.cells import SIDES
from dxunc.comparison.on_grid import JointGrid
from dxunc.comparison.pairs import Pairs
from dxunc.comparison.result import Found
from dxunc.comparison.two_tests import TwoTests
from dxunc.design.counted_curve import groups_of
from dxunc.design.counted_summaries import by_assay, effective_shares, placements
from dxunc.design.reported import place
from dxunc.fitting.ranks import placement_variance
from dxunc.model.another_assay import AnotherAssay
from dxunc.model.pipeline.budget import PARTS, Line
from dxunc.model.survey import ratio
from dxunc.propagation.intervals import Fields
from dxunc.results.request import Request

MANY_CLUSTERS = 100
"""From so many clusters in one stratum, the test is Obuchowski's, which takes the normal distribution and not t."""


def _row_scores(pairs: Pairs, test: int, request: Request) -> tuple[list[Floats], Floats]:
    """For each assay on a test's grid, how far each row draws its AUC; and which of the assays each point has."""
    results, scores, which = pairs.tests[test], list[Floats](), np.zeros(request.grid.size, int)
    weights = pairs.counts if pairs.survey is None else pairs.survey.weights
    for reported, points in by_assay(request, AnotherAssay(1.0, 0.0, request.grid.setting().blur())):
        expected, which[points] = reported.expected(placements(reported.study).scores), len(scores)
        scores.append(np.zeros(len(results)))
        for among, group, own in zip(
            (pairs.diseased, ~pairs.diseased), groups_of(request.grid.study), expected, strict=True
        ):
            rows = among & ~np.isnan(results.values)
            apart = own[place(group, results.values[rows], results.censored[rows])] - own[0]  # equal ones leave 0
            scores[-1][rows] = (
                (apart - np.average(apart, weights=weights[rows])) * weights[among].sum() / weights[rows].sum()
            )
    return scores, which.reshape(request.grid.shape)


def _u(pairs: Pairs, scores: Floats) -> float:
    """DeLong's standard uncertainty from the rows' scores, or that of their design."""
    if pairs.survey is not None:
        return float(np.sqrt(placement_variance(scores, pairs.survey)[0]))
    groups = (pairs.counts * own for own in (pairs.diseased, ~pairs.diseased))
    return float(np.sqrt(sum(own @ scores**2 / (own.sum() * max(own.sum() - 1, 1)) for own in groups)))


def _discord(tests: TwoTests, grid: JointGrid, requests: Sequence[Request]) -> Floats:
    """Twice 1 less the correlation of the two AUCs: 2 if they are independent, and exactly 0 if they rank alike."""
    if (pairs := tests.pairs) is None:
        return np.array(4.0 * (tests.studies[0].direction != tests.studies[1].direction) if tests.same_results else 2.0)
    (firsts, one), (seconds, other) = (_row_scores(pairs, test, requests[test]) for test in (0, 1))

    @cache
    def discord(i: int, j: int) -> float:
        first, second, both = (_u(pairs, own) for own in (firsts[i], seconds[j], firsts[i] - seconds[j]))
        return max(float(ratio(both**2 - (first - second) ** 2, first * second)), 0.0)

    return np.asarray(
        np.vectorize(discord)(grid.placed(0, requests[0].grid, one), grid.placed(1, requests[1].grid, other))
    )


def difference(tests: TwoTests, grid: JointGrid, requests: Sequence[Request], first: Fields, second: Fields) -> Found:
    """The first AUC less the second.

    The interval is symmetric, as in DeLong's test. Where a variance is 0 (a perfect separation, constant results, or
    two tests that rank alike) it says nothing, and the interval allows for the share z² / (n + z²) that the smallest
    group, of n results or clusters, may wholly have missed.
    """
    discord, level, smallest = _discord(tests, grid, requests), requests[0].level, np.array(np.inf)
    for test, request in enumerate(requests):
        setting, (_, shares) = request.grid.setting(), effective_shares(request.grid.study)
        for group, (share,) in zip((setting.diseased, setting.nondiseased), shares, strict=True):
            smallest = np.minimum(smallest, grid.placed(test, request.grid, group.n * share))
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
    if tests.pairs is not None and (survey := tests.pairs.survey) is not None:
        dof = np.where(survey.n_strata == 1 and survey.n_clusters >= MANY_CLUSTERS, np.inf, dof)
    value, u, dof = np.broadcast_arrays(first.value - second.value, u, dof)
    blind = (u == 0) | (first.u_combined == 0) | (second.u_combined == 0)
    limits = partial(_limits, value, u, np.where(blind, smallest, np.inf))
    fields = Fields(value, sampling, measurement, u, dof, *limits(p_values.radius_of(level, dof)))
    return Found(fields, partial(p_values.p_values, limits, value, dof, level), partial(_budget, fields, first, second))


def _limits(value: Floats, u: Floats, n: Floats, radius: Floats, _: object = None) -> tuple[Floats, Floats]:
    half = np.hypot(radius * u, radius**2 / (n + radius**2))
    return np.maximum(value - half, -1), np.minimum(value + half, 1)


def _budget(whole: Fields, first: Fields, second: Fields) -> dict[tuple[str, str], Line]:
    """A line for each part of each AUC. Their covariance is split evenly between the two tests."""
    lines = {}
    for part in PARTS:
        both, *each = (getattr(own, f"u_{part}") for own in (whole, first, second))
        for side, sign, u, other in zip(SIDES, (1, -1), each, each[::-1], strict=True):
            share: Any = ratio(both**2 + u**2 - other**2, 2 * whole.u_combined**2)
            lines[part, f"{side} AUC"] = Line(u, sign, u, share)
    return lines
