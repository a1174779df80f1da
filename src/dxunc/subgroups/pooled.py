"""All subgroups as one counted study, on a scale where the ordinary questions judge each patient within their own.

Its sampling design is that of the whole data, so clusters that reach into several subgroups are allowed for.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from dxunc.checks import Floats
from dxunc.fitting.fit import fit_groups
from dxunc.model.direction import is_positive, ties_go_up
from dxunc.model.rounding_step import rounding_step
from dxunc.model.study import Choice, Study
from dxunc.reading.groups import Groups
from dxunc.subgroups.studies import Subgroups, samples_of
from dxunc.text.wording import option

_RELATIVE = {"u_cal_percent", "bias_percent", "added_cv_percent"}
_ABSOLUTE = {"u_cal_absolute", "bias_absolute", "added_sd"}


def whole_of(studies: Subgroups) -> Study:
    """The study of all the patients."""
    if studies.whole is None:
        raise ValueError(
            f"The same patients stand in several subgroups of {studies.column!r}, so one answer for all would count "
            f"them again. Give their id as {option('cluster')}."
        )
    return studies.whole


def _data(studies: Subgroups) -> Groups:
    fit = whole_of(studies).fit
    assert fit is not None
    return fit.data


def _all_results(studies: Subgroups) -> Floats:
    return np.concatenate([sample.values for sample in samples_of(_data(studies)).values()])


def _rescaled(studies: Subgroups, move: Callable[[Floats, Any], Floats], **fields: Any) -> Study:
    """The whole study with `move(results, places of their subgroups)` for its results."""
    whole = whole_of(studies)
    samples: dict[str, Any] = {
        name: replace(sample, values=move(sample.values, studies.division.places(np.asarray(sample.subgroup))))
        for name, sample in samples_of(_data(studies)).items()
    }
    data = replace(_data(studies), **samples)
    study = fit_groups(data, None, None, False, direction=whole.direction, prevalence=whole.prevalence, **fields)
    return study.replace(method=whole.method, level=whole.level, accepted=whole.accepted)


def _errors_in_use(study: Study, axes: Collection[str]) -> tuple[set[str], set[str]]:
    """The relative and the absolute errors that move all results, by their names."""
    assay = vars(study.assay) if study.assay is not None else {}
    present = {*axes, *(name for name, size in assay.items() if size)}
    is_shared = study.acts_on() != "each"
    relative = _RELATIVE | {"b1"} if is_shared else _RELATIVE
    absolute = _ABSOLUTE | {"b0", "u_m"} if is_shared else _ABSOLUTE
    return relative & present, absolute & present


def aligned(studies: Subgroups, thresholds: Floats, shares: Floats, axes: Collection[str]) -> Study:
    """The whole study, with each subgroup's results moved so that its threshold falls on a common one.

    A shift leaves an absolute error of the assay as it is, and a factor leaves a relative one. So the errors that are
    in use decide which it is. `shares` are the subgroups' shares of the diseased.
    """
    whole = whole_of(studies)
    common = float(thresholds[np.argmin(abs(thresholds - shares @ thresholds))])
    fields = {"threshold": common, "assay": whole.assay, "measurand": whole.measurand, "unit": whole.unit}
    relative, absolute = _errors_in_use(whole, axes)
    if (thresholds == common).all():
        study = _rescaled(studies, lambda results, places: results, **fields)
    elif relative and (absolute or thresholds.min() <= 0):
        other = option(min(absolute)) if absolute else "a threshold that is not above 0"
        raise ValueError(
            f"With a threshold for each subgroup, {option(min(relative))} does not go with {other}: one error would "
            "move the thresholds in two different ways. Give the errors all in per cent, or all in the unit."
        )
    elif relative:
        edges = _edges(_all_results(studies), thresholds, whole.direction)
        study = _rescaled(studies, lambda results, places: results / edges[places] * common, **fields)
    else:
        study = _rescaled(studies, lambda results, places: _shifted(results, thresholds[places], common), **fields)
    return study.replace(chosen=_choice(studies, thresholds))


def _shifted(results: Floats, thresholds: Floats, common: float) -> Floats:
    """The results at their distance from the common threshold. Rounding keeps equal distances equal in floats."""
    digits = 12 - int(np.log10(max(abs(common), abs(thresholds).max())))
    return np.where(results == thresholds, common, np.round(results - thresholds + common, digits))


def _edges(results: Floats, thresholds: Floats, direction: str) -> Floats:
    """Where each threshold lies before rounding: a reported 126 is anything from 125.5 on.

    A threshold stays where it is if that half step would change a result's class.
    """
    half_step = rounding_step(results) / 2
    edges = thresholds - half_step if ties_go_up(direction) else thresholds + half_step
    keeps_classes = [
        edge > 0 and (is_positive(results, edge, direction) == is_positive(results, threshold, direction)).all()
        for edge, threshold in zip(edges, thresholds, strict=True)
    ]
    return np.where(keeps_classes, edges, thresholds)


def group_shares(studies: Subgroups, group: str) -> Floats:
    """Each subgroup's share of one group's patients, weighted if the study is."""
    samples = [getattr(study.fit.data, group) for study in studies.values() if study.fit is not None]
    totals = np.array([len(sample) if sample.design is None else sample.design.weight.sum() for sample in samples])
    return totals / totals.sum()


def _choice(studies: Subgroups, thresholds: Floats) -> Choice | None:
    """The pooled optimism of the thresholds that were chosen from the data."""
    chosen = [
        study.chosen if study.threshold == threshold else None
        for study, threshold in zip(studies.values(), thresholds, strict=True)
    ]
    if not any(chosen):
        return None
    se_optimism = group_shares(studies, "diseased") @ [choice.se_optimism if choice else 0 for choice in chosen]
    sp_optimism = group_shares(studies, "nondiseased") @ [choice.sp_optimism if choice else 0 for choice in chosen]
    rule = next(choice.rule for choice in chosen if choice)
    statement = "Each subgroup's threshold was chosen from its own data."
    return Choice(rule, statement, float(se_optimism), float(sp_optimism))


@dataclass(frozen=True)
class WithinSubgroups:
    """The adjusted AUC as a measure of the curve of `side_by_side`, where subgroup k holds the x from k to k + 1.

    With d and n the groups' shares at each x of one subgroup, its AUC is Σ d (Σ n below + n / 2) / (Σ d Σ n). Weighing
    that by its share of the diseased, Σ d, leaves the sum below.
    """

    count: int

    def __call__(self, curve: Any) -> Array:
        is_in = jnp.floor(curve.x) == jnp.arange(self.count)[:, None]
        diseased = jnp.where(is_in, curve.diseased, 0)
        nondiseased = jnp.where(is_in, curve.nondiseased, 0)
        below = jnp.cumsum(nondiseased, axis=1) - nondiseased / 2
        return jnp.sum(jnp.sum(diseased * below, axis=1) / jnp.sum(nondiseased, axis=1))


def side_by_side(studies: Subgroups) -> Study:
    """The whole study, with the results of subgroup k in their order between k and k + 1."""
    distinct = np.unique(_all_results(studies))
    return _rescaled(
        studies, lambda results, places: places + (np.searchsorted(distinct, results) + 1) / (len(distinct) + 1)
    )
