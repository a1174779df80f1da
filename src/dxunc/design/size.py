"""The sample size at which a measure's uncertainty meets a target."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dxunc import doubts
from dxunc.checks import Floats
from dxunc.design.answer import context
from dxunc.design.asking import doubts_of, how_many, question, standing_at
from dxunc.design.points import Indices, Numbers, flat, narrow, numbers, on_grid
from dxunc.design.targets import SampleSize, Target
from dxunc.model.measures import MeasureLike
from dxunc.model.study import Study
from dxunc.results.request import Request
from dxunc.text.doubt import Doubt
from dxunc.text.wording import option

_UNLIMITED = 1e15


def _least(target: Target, share: Floats, found_at: Callable[[Indices, Floats], Floats]) -> Floats:
    """The total from which on the target holds, or NaN. `share` is that of the diseased, and each group needs 2."""
    fewest = np.ceil(2 / np.minimum(share, 1 - share) - 1e-9)
    possible = target.points[target.holds(target.points, found_at(target.points, np.full(len(share), _UNLIMITED)))]
    trials = np.geomspace(1e6 * fewest[possible], fewest[possible], 13, axis=1)
    trials = np.c_[np.full(len(possible), _UNLIMITED), trials.clip(max=_UNLIMITED)]
    enough, _ = narrow(lambda at, n: target.holds(at, found_at(at, n)), possible, trials, 20, whole=True)
    n = np.full(len(share), np.nan)
    n[possible] = np.where(np.isnan(enough), fewest[possible], enough)
    return n


def _diseased_share(request: Request) -> Floats:
    setting = numbers(request)
    return flat(request, setting.diseased.n / (setting.diseased.n + setting.nondiseased.n))


def _total(target: Target) -> Floats:
    return _least(target, _diseased_share(target.request), lambda at, n: target.at(at, n=n))


def _with_sizes(target: Target, points: Indices, diseased: Floats, nondiseased: Floats) -> Floats:
    """What two sizes achieve. They take the place of a prevalence that only splits the total."""
    split = {"prevalence": None} if target.request.grid.study.prevalence is None else {}
    return target.at(points, diseased_n=diseased, nondiseased_n=nondiseased, **split)


def _diseased(target: Target, n: Floats) -> Floats:
    """The number of diseased among n: their share, rounded the other way only if that serves the target better."""
    exact = n * _diseased_share(target.request)
    nearest, points = np.round(exact), np.flatnonzero(np.isfinite(n))
    if target.request.grid.study.design is not None or not len(points):
        return nearest
    both = np.stack([nearest, nearest + np.sign(np.round(exact - nearest, 9))])[:, points]
    found = _with_sizes(target, points, both, n[points] - both)
    nearest[points] = np.where(target.holds(points, found[0]) | (found[0] <= found[1]), *both)
    return nearest


def _consecutive(target: Target) -> Floats | None:
    """The total of patients taken as they come, if their prevalence is not the sample's. Whole patients count."""
    grid = target.request.grid
    if grid.study.design is not None or (grid.study.prevalence is None and grid.given("prior") is None):
        return None
    share = flat(target.request, numbers(target.request).prevalence)

    def found_at(at: Indices, n: Floats) -> Floats:
        return _with_sizes(target, at, *(np.floor(n * own + 1e-9) for own in (share[at], 1 - share[at])))

    return _least(target, share, found_at)


def _why_unattainable(target: Target, floor: Floats, missed: Any) -> str:
    """What is left of the uncertainty in an unlimited sample. Each result's own error is not: it averages out."""
    request, least = target.request, np.min(floor, where=missed & np.isfinite(floor), initial=np.inf)
    if np.isinf(least):
        return f"The uncertainty is undefined{how_many(request, missed)}."
    if not least:
        return f"The target needs more than {_UNLIMITED:g} results. Choose a wider one."
    study, setting = request.grid.study, numbers(request)
    assay, at_threshold = setting.assay, target.curve is None
    is_shared = (np.any(assay.b0) or np.any(assay.b1)) and assay.acts_on in ("parameters", "value" * at_threshold)
    is_outside = study.prevalence is not None and request.grid.given("prior") is None and at_threshold
    causes = {
        ("measurement uncertainty", "improve the assay"): is_shared,
        ("the calibration's uncertainty", "improve the calibration"): at_threshold
        and (np.any(assay.u_cal_percent) or np.any(assay.u_cal_absolute)),
        ("the outside prevalence's uncertainty", "find a better estimate of the prevalence"): is_outside
        and (setting.prevalence_u > 0 or np.isfinite(setting.prevalence_n)),
        ("the uncertainty of the measure's parameters", "find better estimates of them"): setting.parameters.errors,
    }
    found = [own for own, present in causes.items() if present]
    found = found or [("what the results leave open, by censoring or by their range,", "choose another threshold or x")]
    what, remedies = zip(*found, strict=True)
    reading = (
        " That takes the assay's uncertainty for one error that all results share. Imprecision is each result's own "
        f"error, and more patients do reduce it: if that is what you have, give {option('acts_on', 'each')}."
    )
    return (
        f"{' with '.join(what).capitalize()} alone rules the target out"
        f"{how_many(request, missed)}: no sample gets below {least:.4g}. "
        f"{', or '.join(remedies).capitalize()}.{reading * bool(is_shared)}"
    )


def _slipped(target: Target) -> list[Doubt]:
    """The doubt if a target exceeds the measure's whole range, as one in per cent does."""
    low, high = (0, 1) if target.curve else target.request.selection.given[0].bounds
    size = np.max(target.request.grid.overrides()[target.kind])
    if target.kind == "relative" or size < high - low:
        return []
    finding = f"{option(target.kind)} is {size:g}, but {target.name} lies between {low:g} and {high:g}."
    return [Doubt("size", finding, f"If {size:g} % was meant, give {size / 100:g}.")]


def _counted_size(target: Target, request: Request) -> str:
    (n,) = _total(replace(target, request=request))
    return "no sample is enough" if np.isnan(n) else f"the sample size is {n:,.0f}"


def _whole(request: Request, sizes: Floats | None) -> Numbers:
    """Sizes as integers, unless some are missing."""
    if sizes is None or np.isnan(sizes).any():
        return on_grid(request, sizes) if sizes is not None and request.grid.axes else None
    return on_grid(request, np.ceil(sizes - 1e-9).astype(np.int64))


@question
def sample_size(
    study: Study,
    measure: MeasureLike,
    *,
    u: ArrayLike | None = None,
    relative: ArrayLike | None = None,
    width: ArrayLike | None = None,
    **options: Any,
) -> SampleSize:
    """The total n, in the study's proportions, from which on a measure meets one target.

    The target is a combined standard uncertainty `u`, a `relative` one, or an interval `width`, and may be an array.
    `measure` may also be "AUC"; or "Sp" with a stated `sensitivity`, or "Se" with a stated `specificity`.
    `options` are those of the verbs: `threshold` or `x`, `level`, `method`, and the other axes.
    """
    target = Target.of(study, measure, "n", {"u": u, "relative": relative, "width": width}, options)
    request, points, design = target.request, target.points, study.design
    floor, before = target.at(points, n=np.array([[_UNLIMITED], [_UNLIMITED / 100]]))
    target.check_defined(floor)
    floor = np.where(floor < before / 2, 0.0, floor)  # all that is left is sampling, which still falls
    n = _total(target)
    missed, diseased = np.isnan(n), _diseased(target, n)
    achieved = np.where(missed, np.nan, target.at(points, n=np.where(missed, _UNLIMITED, n)))
    at, is_curve = standing_at(request, "n", n), target.curve is not None
    counted = partial(_counted_size, target)
    warnings, notes = doubts_of(request, _slipped(target), at=at, whole_curve=is_curve, counted=counted)
    said: tuple[str, ...] = (*notes, _why_unattainable(target, floor, missed)) if missed.any() else notes
    clusters = tested = None
    if design is not None:
        said += ("The sizes count results with a label, sampled as in this study and with its design effect.",)
        clusters = n * design.n_clusters / design.n_results if "cluster" in design.columns else None
        tested = None if design.tested is None else n * (1 + design.n_unverified / design.n_results)
    sizes = {"n": n, "diseased_n": diseased, "nondiseased_n": n - diseased}
    further = {"consecutive_n": _consecutive(target), "clusters": clusters, "tested": tested}
    return SampleSize(
        attainable=on_grid(request, ~missed),
        achieved=on_grid(request, achieved),
        floor=on_grid(request, floor),
        title=f"Sample size for {target.text}",
        notes=said,
        warnings=doubts.announce(warnings),
        **{name: _whole(request, own) for name, own in (sizes | further).items()},
        **context(request, target.method),
    )
