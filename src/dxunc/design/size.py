"""The sample size at which a measure's uncertainty meets a target, or from which a study has a power."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dxunc import checks
from dxunc.checks import Floats
from dxunc.design.answer import context
from dxunc.design.asking import doubts_of, how_many, planning_question, refuse_given, standing_at
from dxunc.design.basis import basis_of
from dxunc.design.expected import ExpectedRates
from dxunc.design.passing import UNDER_A_DESIGN, checked_dropout, no_prevalence_for_dropout
from dxunc.design.plan import pose_plan
from dxunc.design.points import Indices, Mask, flat, group_sizes, numbers, on_grid, size_from_which_on, whole_numbers
from dxunc.design.sample import SampleSize
from dxunc.design.size_for_power import size_for_power
from dxunc.design.targets import Target
from dxunc.model.axes import has_outside_prevalence
from dxunc.model.measures import Measures
from dxunc.model.study import Study
from dxunc.results.request import Request
from dxunc.text.wording import option

_UNLIMITED = 1e15


def _least(target: Target, share: Floats, achieved_at: Callable[[Indices, Floats], Floats]) -> Floats:
    """The total from which on the target holds, or NaN. `share` is that of the diseased, and each group needs 2."""
    fewest = np.ceil(2 / np.minimum(share, 1 - share) - 1e-9)
    possible = target.points[target.holds(target.points, achieved_at(target.points, np.full(len(share), _UNLIMITED)))]
    trials = np.geomspace(1e6 * fewest[possible], fewest[possible], 13, axis=1)
    trials = np.c_[np.full(len(possible), _UNLIMITED), trials.clip(max=_UNLIMITED)]
    n = np.full(len(share), np.nan)
    n[possible] = size_from_which_on(lambda at, total: target.holds(at, achieved_at(at, total)), possible, trials)
    return n


def _diseased_share(request: Request) -> Floats:
    diseased, nondiseased = group_sizes(request)
    return np.asarray(diseased / (diseased + nondiseased))


def _total(target: Target) -> Floats:
    return _least(target, _diseased_share(target.request), lambda at, n: target.at(at, n=n))


def _with_sizes(target: Target, points: Indices, diseased: Floats, nondiseased: Floats) -> Floats:
    """What two sizes achieve."""
    return target.at(points, diseased_n=diseased, nondiseased_n=nondiseased, diseased_share=None)


def _diseased(target: Target, n: Floats) -> Floats:
    """The number of diseased among n: their share, rounded the other way only if that serves the target better."""
    exact = n * _diseased_share(target.request)
    nearest = np.round(exact)
    points = np.flatnonzero(np.isfinite(n))
    if target.request.grid.study.design is not None or not len(points):
        return nearest
    both = np.stack([nearest, nearest + np.sign(np.round(exact - nearest, 9))])[:, points]
    achieved = _with_sizes(target, points, both, n[points] - both)
    nearest[points] = np.where(target.holds(points, achieved[0]) | (achieved[0] <= achieved[1]), *both)
    return nearest


def _consecutive(target: Target) -> Floats | None:
    """The total of patients taken as they come, if their prevalence is not the sample's. Whole patients count."""
    grid = target.request.grid
    if grid.study.design is not None or not has_outside_prevalence(grid.study, grid.overrides()):
        return None
    share = flat(target.request, numbers(target.request).prevalence)

    def achieved_at(at: Indices, n: Floats) -> Floats:
        return _with_sizes(target, at, np.floor(n * share[at] + 1e-9), np.floor(n * (1 - share[at]) + 1e-9))

    return _least(target, share, achieved_at)


def _why_unattainable(target: Target, floor: Floats, missed: Mask) -> str:
    """What is left of the uncertainty in an unlimited sample. Each result's own error is not: it averages out."""
    request = target.request
    least = np.min(floor, where=missed & np.isfinite(floor), initial=np.inf)
    if np.isinf(least):
        return f"The uncertainty is undefined{how_many(request, missed)}."
    if not least:
        return f"The target needs more than {_UNLIMITED:g} results. Choose a wider one."
    setting = numbers(request)
    assay = setting.assay
    at_threshold = target.curve is None
    moves_answer = assay.acts_on == "parameters" or (assay.acts_on == "value" and at_threshold)
    is_shared = (np.any(assay.b0) or np.any(assay.b1)) and moves_answer
    is_calibrated = at_threshold and (np.any(assay.u_cal_percent) or np.any(assay.u_cal_absolute))
    is_estimated = np.any(setting.prevalence_u > 0) or np.isfinite(setting.prevalence_n).any()
    is_outside = at_threshold and request.grid.study.prevalence is not None and is_estimated
    causes = {
        ("measurement uncertainty", "improve the assay"): is_shared,
        ("the calibration's uncertainty", "improve the calibration"): is_calibrated,
        ("the outside prevalence's uncertainty", "find a better estimate of the prevalence"): is_outside,
        ("the uncertainty of the measure's parameters", "find better estimates of them"): setting.parameters.errors,
    }
    present = [cause for cause, is_present in causes.items() if is_present]
    left_open = "what the results leave open, by censoring or by their range,", "choose another threshold or x"
    what, remedies = zip(*present or [left_open], strict=True)
    said = (
        f"{' with '.join(what).capitalize()} alone rules the target out{how_many(request, missed)}: no sample gets "
        f"below {least:.4g}. {', or '.join(remedies).capitalize()}."
    )
    if not is_shared:
        return said
    return (
        f"{said} That takes the assay's uncertainty for one error that all results share. Imprecision is each result's "
        f"own error, and more patients do reduce it: if that is what you have, give {option('acts_on', 'each')}."
    )


def _counted_size(target: Target, request: Request) -> str:
    (n,) = _total(replace(target, request=request))
    return "no sample is enough" if np.isnan(n) else f"the sample size is {n:,.0f}"


def _sizes(target: Target, n: Floats) -> dict[str, Floats | None]:
    """The total, its groups, and the further sizes that this study has."""
    grid = target.request.grid
    design = grid.study.design
    diseased = _diseased(target, n)
    sizes: dict[str, Floats | None] = {"n": n, "diseased_n": diseased, "nondiseased_n": n - diseased}
    sizes["consecutive_n"] = consecutive = _consecutive(target)
    if target.only_group is not None:
        other = "nondiseased_n" if target.only_group == "diseased" else "diseased_n"
        sizes |= {"n": sizes[f"{target.only_group}_n"], other: None}
    if design is not None and "cluster" in design.columns:
        sizes["clusters"] = n * design.n_clusters / design.n_results
    if design is not None and design.tested is not None:
        sizes["tested"] = consecutive = n * (1 + design.n_unverified / design.n_results)
    if (dropout := grid.overrides().get("dropout")) is not None:
        if target.only_group is not None and consecutive is None:
            raise no_prevalence_for_dropout()
        sizes["enrol"] = (n if consecutive is None else consecutive) / (1 - flat(target.request, dropout))
    return sizes


def _size_for_uncertainty(target: Target) -> SampleSize:
    request = target.request
    points = target.points
    floor, before = target.at(points, n=np.array([[_UNLIMITED], [_UNLIMITED / 100]]))
    target.check_defined(floor)
    floor = np.where(floor < before / 2, 0.0, floor)  # all that is left is sampling, which still falls
    n = _total(target)
    missed = np.isnan(n)
    achieved = np.where(missed, np.nan, target.at(points, n=np.where(missed, _UNLIMITED, n)))
    is_curve = target.curve is not None
    at = standing_at(request, "n", n)
    counted = partial(_counted_size, target)
    warnings, notes = ((), ()) if target.expected else doubts_of(request, at=at, whole_curve=is_curve, counted=counted)
    said: list[str] = [*notes]
    if missed.any():
        said.append(_why_unattainable(target, floor, missed))
    if request.grid.study.design is not None:
        said.append(UNDER_A_DESIGN)
    basis = basis_of(request, target.expected, is_curve)
    return SampleSize(
        attainable=on_grid(request, ~missed),
        achieved=on_grid(request, achieved),
        floor=on_grid(request, floor),
        title=f"Sample size for {target.text}",
        notes=tuple(said),
        warnings=warnings,
        **{name: whole_numbers(request, size) for name, size in _sizes(target, n).items() if size is not None},
        **basis.numbers,
        **context(request, target.method, basis.lines),
    )


@planning_question
def sample_size(
    study: Study | ExpectedRates,
    measure: Measures,
    *,
    u: ArrayLike | None = None,
    relative: ArrayLike | None = None,
    width: ArrayLike | None = None,
    power: ArrayLike | None = None,
    above: Any = None,
    below: Any = None,
    margin: Any = None,
    dropout: ArrayLike | None = None,
    **options: Any,
) -> SampleSize:
    """The total n, in the study's proportions, from which on a measure meets one target. A target may be an array.

    Args:
        study: A pilot study, or `dx.from_rates(...)`. For a power also a pilot's `dx.compare`.
        measure: A name or a function. For a power also a list of them. For an uncertainty also "AUC"; or "Sp" with a
            stated `sensitivity`, or "Se" with a stated `specificity`.
        u: The target, as a combined standard uncertainty.
        relative: Or as a relative one.
        width: Or as the interval's whole width.
        power: Or as the chance that the interval clears a goal.
        above: That goal. This and the next two are as for `power`.
        below: A goal for the upper limit.
        margin: One of non-inferiority.
        dropout: The share of enrolled patients who will give no result.
        options: Those of the verbs: `threshold` or `x`, `level`, `method`, and the other axes.
    """
    for name in ("n", "diseased_n", "nondiseased_n"):
        refuse_given(name, options)
    targets = {"u": u, "relative": relative, "width": width, "power": power}
    sides = {"above": above, "below": below, "margin": margin}
    goals = [name for name, bound in sides.items() if bound is not None]
    if goals and power is None:
        raise ValueError(
            f"{option(goals[0])} is a goal, and goes with a power. Give {option('power', 0.8)}, or another."
        )
    if power is None or any(targets[kind] is not None for kind in ("u", "relative", "width")):
        return _size_for_uncertainty(Target.of(study, measure, "n", targets, options, checked_dropout(dropout)))
    wanted = {"power": checks.probability(option("power"), power)} | checked_dropout(dropout)
    return size_for_power(pose_plan(study, measure, sides, options, wanted))
