"""One counted rate at a stated value of the other, at every point of a grid.

A counted quantile has no useful gradient, so this question does not go through the engine.
"""

import math

import numpy as np
from scipy.special import ndtri

from dxunc.checks import Floats
from dxunc.design.answer import Solution
from dxunc.design.counted_curve import distinct_results, groups_of, ranking_of
from dxunc.design.points import each_point, fields_at, group_sizes, numbers, to_first_order, with_measures
from dxunc.design.reported import by_assay
from dxunc.fitting.at_specificity import ErrorFactors, sensitivity_at
from dxunc.fitting.ranks import placement_dof
from dxunc.model.axes import CALIBRATION_AXES
from dxunc.model.direction import next_number, side_of
from dxunc.model.study import Study
from dxunc.model.survey import ratio
from dxunc.propagation.intervals import Fields
from dxunc.questions.roc import curve_doubts
from dxunc.results.request import Request
from dxunc.text.doubt import Doubt
from dxunc.text.wording import option

METHOD = "Wilson's, with the threshold's uncertainty"
_FEWEST_BEYOND = 5
"""With fewer results than this beyond a stated rate, a counted answer there gets a note."""


def _totals(study: Study) -> Floats:
    """The numbers of results that were counted, as a column."""
    return np.array([[group.results.total] for group in groups_of(study)])


def _dof(study: Study, sizes: Floats) -> Floats | float:
    """A design's degrees of freedom grow with its size."""
    if study.design is None:
        return math.inf
    return np.maximum(placement_dof(study.design) * sizes.sum(0) / _totals(study).sum(), 1)


def few_beyond(request: Request, name: str) -> list[Doubt]:
    """A note if few results lie beyond the stated "specificity" or "sensitivity"."""
    rates = each_point(request, name)
    sizes = group_sizes(request)[int(name == "specificity")]
    worst = np.argmin(beyond := sizes * (1 - rates))
    if beyond[worst] >= _FEWEST_BEYOND - 1e-9:
        return []
    who = "nondiseased are false positives" if name == "specificity" else "diseased are false negatives"
    finding = (
        f"At a {name} of {rates[worst]:g}, only {beyond[worst]:.2g} of the {sizes[worst]:,.0f} {who}, so the data say "
        "little about the curve there."
    )
    return [Doubt("few_beyond", finding)]


def _errors_at(request: Request, thresholds: Floats) -> tuple[Floats, Floats, Floats]:
    """What the accuracy measures say of Se and Sp at the thresholds, at the study's own size.

    That gives each rate's variance over that of a plain count, once from its uncertainty and once from its interval;
    the rates' correlation; and the imprecision's share of each one's variance.

    A rate p that is counted in n results has the variance p (1 - p) / n, so the first ratio is n u² / (p (1 - p)). Its
    Wilson limit L solves (L - p)² = z² L (1 - L) / n, so the second is n (L - p)² / (z² L (1 - L)).
    """
    study = request.grid.study
    setting = numbers(request)
    is_own = setting.assay.acts_on == "each"
    plain = (np.ones((2, 2, len(thresholds))), np.zeros(len(thresholds)))
    is_plain = study.design is None and setting.blur() is None
    if is_plain and not is_own:
        return *plain, np.zeros((2, 1))
    changes: dict[str, float | None] = dict.fromkeys(CALIBRATION_AXES if is_own else (*CALIBRATION_AXES, "u_m"), 0.0)
    changes |= dict.fromkeys(("n", "diseased_share", "diseased_n", "nondiseased_n"))
    asked = to_first_order(with_measures(request, ["Se", "Sp", "J"]))
    names = "value", "u_measurement", "u_combined", "lower", "upper"
    se, sp, youden = fields_at(asked, np.arange(request.grid.size), names, threshold=thresholds, **changes).values()
    rate, measured, u, lower, upper = np.stack([se, sp], axis=1)
    if is_plain:
        return *plain, ratio(measured, u) ** 2
    u_of_j = youden[names.index("u_combined")]  # J = Se + Sp - 1, so its variance holds their covariance
    correlation = np.clip(ratio(u_of_j**2 - (u**2).sum(0), 2 * u.prod(0)), -1, 1)
    limit = np.where(rate > 0.5, lower, upper)
    totals = np.array([[group.n] for group in groups_of(study)])
    for_limits = ratio((limit - rate) ** 2 * totals, ndtri((1 + request.level) / 2) ** 2 * limit * (1 - limit))
    for_u = np.where(u > 0, ratio(u**2 * totals, rate * (1 - rate)), for_limits)
    return np.array([for_u, for_limits]), correlation, ratio(measured, u) ** 2 * is_own


def _threshold(study: Study, key: Floats, mirrored: bool) -> Floats:
    """A ranking's threshold in the results' own terms. It is infinite if no result is on its positive side."""
    sign = study.sign
    keys = (sign * distinct_results(study))[::sign]
    key = -key if mirrored else key
    after = np.clip(np.searchsorted(keys, key), 0, len(keys) - 1)
    before = np.maximum(after - 1, 0)
    nearest = np.where(abs(keys[before] - key) < abs(keys[after] - key), before, after)
    if mirrored:  # the key is the last negative result, unless it is censored just below the first positive one
        return sign * keys[np.minimum(nearest + (keys[nearest] <= key), len(keys) - 1)] + 0.0
    return sign * np.where(np.isfinite(key), keys[nearest], key) + 0.0  # a censored key is a hair beyond its limit


def _last_negative(study: Study, first_positive: Floats) -> Floats:
    """The result before each first positive one, which is the threshold of a strict direction."""
    keys = (study.sign * distinct_results(study))[:: study.sign]
    before = np.searchsorted(keys, study.sign * first_positive) - 1
    return study.sign * np.where(before < 0, next_number(keys[:1], -1), keys[before]) + 0.0


def counted_rate_at(request: Request, name: str) -> tuple[Solution, Floats, Floats]:
    """One rate where the other, whose `name` is "specificity" or "sensitivity", is at least as stated.

    Also the threshold, and the stated rate as it is counted there.
    """
    if request.simulation is not None:
        raise ValueError(
            f"A counted rate at a stated {name} has its limits in closed form, and draws nothing. Leave out "
            f"{option('method', 'montecarlo')}."
        )
    study = request.grid.study
    mirrored = name == "sensitivity"
    stated = each_point(request, name)
    sizes = group_sizes(request)
    order = -1 if mirrored else 1
    rankings = []
    threshold, reached = np.zeros((2, request.grid.size))
    for reported, points in by_assay(request):
        ranking = ranking_of(reported.study, _totals(study).ravel(), mirrored)
        rankings.append((ranking, points))
        key = sensitivity_at(ranking, stated[points], request.level).threshold
        threshold[points] = _threshold(reported.study, key, mirrored)
        counts = groups_of(reported.study)[not mirrored].decided(threshold[points], side_of(study.direction))
        reached[points] = np.where(np.isfinite(key), ratio(counts[not mirrored], sum(counts)), 1)
        if study.is_strict:
            threshold[points] = _last_negative(reported.study, threshold[points])
    ends = distinct_results(study)[[0, -1]]
    within = np.where(np.isfinite(threshold), threshold, np.clip(threshold, *ends))
    effects, correlation, shares = _errors_at(request, within)
    growth = sizes / _totals(study)
    rows = np.zeros((5, request.grid.size))
    for ranking, points in rankings:
        errors = (
            ErrorFactors(effect[::order, points], correlation[points], growth[::order, points]) for effect in effects
        )
        plain, guarded = (sensitivity_at(ranking, stated[points], request.level, kind) for kind in errors)
        rows[:, points] = plain.value, plain.u, plain.u_count, guarded.lower, guarded.upper
    value, u, u_count, lower, upper = rows
    of_count = np.minimum(ratio(u_count, u) ** 2, 1)
    # The imprecision's share of the variance: its share of each rate's, weighed by what that rate contributes.
    share = np.minimum(of_count * shares[::order][0] + (1 - of_count) * shares[::order][1], 1)
    fields = value, u * np.sqrt(1 - share), u * np.sqrt(share), u, _dof(study, sizes) + 0 * u, lower, upper
    shaped = Fields(*(field.reshape(request.grid.shape) for field in fields))
    warnings, notes = curve_doubts(request.grid, [], [u])
    return Solution(shaped, warnings, [*notes, *few_beyond(request, name)], METHOD), threshold, reached
