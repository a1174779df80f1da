"""Summaries of an empirical study's ROC curve, at every point of a grid: areas, and one rate at the other."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from dxunc.checks import Floats
from dxunc.design.answer import Solution
from dxunc.design.counted_curve import CountedCurve, distinct_results, groups_of, ranking_of
from dxunc.design.points import Indices, alike, at_points, flat, numbers
from dxunc.design.reported import Reported, remeasured_scatter, scatter
from dxunc.fitting.at_specificity import Errors, sensitivity_at
from dxunc.fitting.ranks import Area, placement_covariances, placement_dof, rank
from dxunc.grid.fingerprint import Selection
from dxunc.model.another_assay import AddedError, AnotherAssay
from dxunc.model.attributes import replace as with_fields
from dxunc.model.axes import CALIBRATION_AXES
from dxunc.model.measures import select
from dxunc.model.study import Study
from dxunc.model.survey import ratio
from dxunc.propagation.intervals import Fields
from dxunc.results.request import Request
from dxunc.text import rounding
from dxunc.verbs.calls import compute

_FEWEST_BEYOND = 5
"""With fewer results than this beyond a stated rate, a counted answer there gets a note."""


def by_assay(request: Request, assay: AnotherAssay | None) -> Iterator[tuple[Reported, Indices]]:
    """The results as each distinct assay of the grid reports them, and the points that have that assay."""
    gain, offset, added = assay or (1.0, 0.0, None)
    for own, points in alike(request, gain, offset, *(added or (0.0, 0.0))):
        yield Reported.of(request.grid.study, AnotherAssay(own[0], own[1], AddedError(*own[2:]))), points


class Placements(NamedTuple):
    """An area, the score of each group's distinct results whose mean moves it, and each group's variance of those."""

    value: float
    scores: tuple[Floats, Floats]
    variances: Floats
    undecided: float = 0.0


def placements(study: Study, low: float = 0.0, high: float = 1.0, *, whole: bool = True) -> Placements:
    """DeLong's placements for the AUC, or those for the mean Se between two specificities."""
    groups = groups_of(study)
    if not whole:
        value, of_steps, variances = CountedCurve.of(study).placements(1 - high, 1 - low)
        steps = (np.searchsorted(distinct_results(study), own.values) for own in groups)
        ill, well = (of[-2 - i if study.direction == "higher" else i] for of, i in zip(of_steps, steps, strict=True))
        return Placements(value, (ill, well), variances * (0 < value < 1))
    ranking, first = ranking_of(study), len(groups[0].values)
    area, (ill, well) = ranking.area(), ranking.placements()
    value, scores = float(area.value), (ill[:first], well[first:])
    # A group of one result has no spread to estimate, and gets the largest possible.
    each = [scatter(own, of) if own.n > 1 else value * (1 - value) for own, of in zip(groups, scores, strict=True)]
    return Placements(value, scores, np.array(each), float(area.undecided))


def group_sizes(request: Request) -> Floats:
    """A row for each group, with its size at each point."""
    setting = numbers(request)
    return np.array([flat(request, setting.diseased.n), flat(request, setting.nondiseased.n)])


def _totals(study: Study) -> Floats:
    """The numbers of results that were counted, as a column."""
    return np.array([[own.results.total] for own in groups_of(study)])


def effective_shares(study: Study) -> Floats:
    """Kish's size of each group's results and of its whole clusters, as shares of its number of results."""
    if (design := study.design) is None:
        return np.ones((2, 2, 1))
    inverse = np.array([design.spread(own)[:2] for own in (design.diseased, ~design.diseased)])
    return 1 / (inverse.T[..., None] * _totals(study))


def _area_variances(reported: Reported, found: Placements, sizes: Floats) -> tuple[Floats, Floats]:
    """An area's variance at each pair of sizes; and the same for its limits, widened by the design's guards."""
    study, expected, less_one = reported.sampled, reported.expected(found.scores), np.maximum(sizes - 1, 1)
    if study.design is None:
        parts = zip(groups_of(study), expected, groups_of(reported.study), found.scores, strict=True)
        kept = [1 if reported.carried is None else ratio(scatter(*own[:2]), scatter(*own[2:])) for own in parts]
        return ((found.variances * np.array(kept)) @ (1 / less_one),) * 2
    scale = np.sqrt(np.maximum(_totals(study) - 1, 1) / less_one)
    plain, guarded = np.einsum(
        "ip,kij,jp->kp", scale, placement_covariances(reported.by_row(expected), study.design), scale
    ).clip(0)
    return plain, np.maximum(plain, guarded)


def area(request: Request, low: Floats | float = 0.0, high: Floats | float = 1.0, *, whole: bool = True) -> Solution:
    """The AUC, or the mean Se between two specificities, with DeLong's uncertainty or that of the design."""
    study, setting = request.grid.study, numbers(request)
    sizes, (of_results, of_clusters) = group_sizes(request), effective_shares(study)
    low, high, b0, b1 = (flat(request, own) for own in (low, high, setting.assay.b0, setting.assay.b1))
    value, variance, guarded, measured, undecided = np.zeros((5, request.grid.size))
    imprecision = with_fields(setting.assay, n=None, **dict.fromkeys(CALIBRATION_AXES))
    for reported, among in by_assay(request, AnotherAssay(1.0, 0.0, setting.blur())):
        for ends in np.unique(np.c_[low[among], high[among]], axis=0):
            points = among[(low[among] == ends[0]) & (high[among] == ends[1])]
            found = placements(reported.study, *ends, whole=whole)
            value[points], undecided[points] = found.value, found.undecided
            variance[points], guarded[points] = _area_variances(reported, found, sizes[:, points])
            if setting.assay.acts_on == "each":
                assay = with_fields(imprecision, b0=b0[points], b1=b1[points])
                groups = zip(groups_of(study), reported.expected(found.scores), sizes * of_results, strict=True)
                measured[points] = sum(remeasured_scatter(group, own, assay) / n[points] for group, own, n in groups)
    dof, (ill, well) = _dof(study, sizes), sizes * of_clusters
    # Only the nondiseased within the range tell how the curve runs there.
    estimate = Area(value, np.sqrt(variance), undecided, ill, well * (high - low), np.sqrt(guarded), dof)
    if whole and (design := study.design) is not None and design.n_unverified:
        weights = design.weights * design.diseased, design.weights * ~design.diseased
        if strata := rank(design.values, design.censored, *weights, study.direction).area(design).strata:
            growth = sizes.sum(axis=0)[:, None] / design.n_results
            estimate = estimate._replace(strata=strata._replace(verified=strata.verified * growth))
    notes = (
        "A yes/no test has one point on its ROC curve, so the area is the mean of Se and Sp." * study.is_table,
        f"Censoring leaves the order of {rounding.percent(undecided.max())} of the pairs open; they count as ties."
        * bool(undecided.any()),
        "" if whole else _few_beyond("specificity", low, sizes[1]),
    )
    fields = _fields(value, np.sqrt(variance), ratio(measured, variance), dof, estimate.limits(request.level))
    return _solution(request, fields, method_words(study, is_area=True), *notes)


def method_words(study: Study, is_area: bool) -> str:
    """How the interval of an area is formed, or that of one rate at the other."""
    if not is_area:
        return "Wilson's, with the threshold's uncertainty"
    return "DeLong's" + " placements with the design's variance" * (study.design is not None) + ", on the logit scale"


def _dof(study: Study, sizes: Floats) -> Floats | float:
    """A design's degrees of freedom grow with its size."""
    if study.design is None:
        return math.inf
    return np.maximum(placement_dof(study.design) * sizes.sum(0) / _totals(study).sum(), 1)


def _fields(value: Floats, u: Floats, share: Floats, dof: Floats | float, limits: tuple[Floats, Floats]) -> Fields:
    """The fields of a summary of whose variance the imprecision holds a share."""
    share = np.minimum(share, 1)
    return Fields(value, u * np.sqrt(1 - share), u * np.sqrt(share), u, dof + 0 * u, *limits)


def _solution(request: Request, fields: Fields, method: str, *notes: str) -> Solution:
    """The fields of a summary of the counted curve, and the doubts that all of them share."""
    study = request.grid.study
    if not fields.u_combined.all():
        notes += ("The standard uncertainty is 0 only because the counts show no scatter here. Use the interval.",)
    if study.assay is not None and study.assay.acts_on != "each":
        notes += ("The assay adds nothing: its scatter is in the results, and an offset moves both groups alike.",)
    if request.simulation is not None:
        notes += ("The counted curve needs no Monte Carlo draws, so none were made.",)
    warnings = () if study.design is None else tuple(study.design.doubts(linearised=True))
    shaped = Fields(*(own.reshape(request.grid.shape) for own in fields))
    return Solution(shaped, None, warnings, tuple(filter(None, notes)), method)


def _few_beyond(name: str, rates: Floats, sizes: Floats) -> str:
    worst = np.argmin(beyond := sizes * (1 - rates))
    if beyond[worst] >= _FEWEST_BEYOND - 1e-9:
        return ""
    who = "nondiseased are false positives" if name == "specificity" else "diseased are false negatives"
    return (
        f"At a {name} of {rates[worst]:g}, only {beyond[worst]:.2g} of the {sizes[worst]:,.0f} {who}, so the data say "
        "little about the curve there."
    )


def _rates_with_errors(request: Request) -> list[list[Floats]]:
    found = compute(request).values()
    return [[own.value, own.u_measurement, own.u_combined, own.lower, own.upper] for own in found]


def _errors_at(request: Request, thresholds: Floats) -> tuple[Floats, Floats, Floats]:
    """What the accuracy measures say of Se and Sp at the thresholds, at the study's own size.

    That gives each rate's variance over that of a plain count, once from its uncertainty and once from its interval;
    the rates' correlation; and the imprecision's share of each one's variance.
    """
    study, setting = request.grid.study, numbers(request)
    is_own, plain = setting.assay.acts_on == "each", (np.ones((2, 2, len(thresholds))), np.zeros(len(thresholds)))
    is_plain = study.design is None and setting.blur() is None
    if is_plain and not is_own:
        return *plain, np.zeros((2, 1))
    changes: dict[str, float | None] = dict.fromkeys(CALIBRATION_AXES if is_own else (*CALIBRATION_AXES, "u_m"), 0.0)
    changes |= dict.fromkeys(("n", "prevalence", "diseased_n", "nondiseased_n"))
    rates = Selection.of("accuracy", select("accuracy", ["Se", "Sp", "J"]))
    asked = replace(request, selection=rates, simulation=None, method="calibrated", columns=None)
    points = np.arange(request.grid.size)
    found = np.array(at_points(_rates_with_errors, asked, points, threshold=thresholds, **changes))
    rate, measured, u, lower, upper = (found[:2, column] for column in range(5))
    if is_plain:
        return *plain, ratio(measured, u) ** 2
    u_of_j = found[2, 2]
    correlation = np.clip(ratio(u_of_j**2 - (u**2).sum(0), 2 * u.prod(0)), -1, 1)
    limit = np.where(rate > 0.5, lower, upper)
    totals = np.array([[own.n] for own in groups_of(study)])
    for_limits = ratio((limit - rate) ** 2 * totals, ndtri((1 + request.level) / 2) ** 2 * limit * (1 - limit))
    for_u = np.where(u > 0, ratio(u**2 * totals, rate * (1 - rate)), for_limits)
    return np.array([for_u, for_limits]), correlation, ratio(measured, u) ** 2 * is_own


def _threshold(study: Study, key: Floats, mirrored: bool) -> Floats:
    """A ranking's threshold in the results' own terms. It is infinite if no result is on its positive side."""
    sign = 1 if study.direction == "higher" else -1
    keys, key = (sign * distinct_results(study))[::sign], -key if mirrored else key
    after = np.clip(np.searchsorted(keys, key), 0, len(keys) - 1)
    before = np.maximum(after - 1, 0)
    nearest = np.where(abs(keys[before] - key) < abs(keys[after] - key), before, after)
    if mirrored:  # the key is the last negative result, unless it is censored just below the first positive one
        return sign * keys[np.minimum(nearest + (keys[nearest] <= key), len(keys) - 1)] + 0.0
    return sign * np.where(np.isfinite(key), keys[nearest], key) + 0.0  # a censored key is a hair beyond its limit


def rate_at(request: Request, name: str) -> tuple[Solution, Floats, Floats]:
    """One rate where the other, whose `name` is "specificity" or "sensitivity", is at least as stated.

    Also the threshold, and the stated rate as it is counted there.
    """
    study, setting, mirrored = request.grid.study, numbers(request), name == "sensitivity"
    stated, sizes = flat(request, request.grid.overrides()[name]), group_sizes(request)
    order = -1 if mirrored else 1
    rankings, (threshold, reached) = [], np.zeros((2, request.grid.size))
    for reported, points in by_assay(request, setting.another_assay):
        ranking = ranking_of(reported.study, _totals(study).ravel(), mirrored)
        rankings.append((ranking, points))
        key = sensitivity_at(ranking, stated[points], request.level).threshold
        threshold[points] = _threshold(reported.study, key, mirrored)
        counts = groups_of(reported.study)[not mirrored].decided(threshold[points], study.direction)
        reached[points] = np.where(np.isfinite(key), ratio(counts[not mirrored], sum(counts)), 1)
    ends = distinct_results(study)[[0, -1]]
    within = np.where(np.isfinite(threshold), threshold, np.clip(threshold, *ends))
    effects, correlation, shares = _errors_at(request, within)
    growth, found = sizes / _totals(study), np.zeros((5, request.grid.size))
    for ranking, points in rankings:
        errors = (Errors(own[::order, points], correlation[points], growth[::order, points]) for own in effects)
        plain, guarded = (sensitivity_at(ranking, stated[points], request.level, own) for own in errors)
        found[:, points] = plain.value, plain.u, plain.u_count, guarded.lower, guarded.upper
    value, u, u_count, lower, upper = found
    of_count = np.minimum(ratio(u_count, u) ** 2, 1)
    share = of_count * shares[::order][0] + (1 - of_count) * shares[::order][1]
    fields = _fields(value, u, share, _dof(study, sizes), (lower, upper))
    note = _few_beyond(name, stated, sizes[::order][1])
    return _solution(request, fields, method_words(study, is_area=False), note), threshold, reached
