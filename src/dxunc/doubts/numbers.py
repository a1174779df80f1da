"""Doubts about the computed numbers: undefined points, lost draws, and intervals that cover too little."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from dxunc import checks
from dxunc.grid.axes import Grid
from dxunc.model.study import GROUPS
from dxunc.results.estimate import Estimate
from dxunc.text.doubt import Doubt, Mend
from dxunc.text.wording import option, phrase

SMALL_GROUP = 30
LARGE_RELATIVE = 0.3
SKEWED_CV = 0.3


def undefined(grid: Grid, masks: Mapping[str, NDArray[np.generic]]) -> list[Doubt]:
    """One warning for all points at which a measure or its uncertainty is NaN, given each measure's mask of them."""
    concerned = {name: mask.astype(bool) for name, mask in masks.items() if mask.any()}
    if not concerned:
        return []
    anywhere = np.zeros(grid.shape, bool)
    for mask in concerned.values():
        anywhere |= mask
    return [
        Doubt("undefined", grid.study.kind.undefined_text(grid.verb, list(concerned), where_on_grid(grid, anywhere)))
    ]


def where_on_grid(grid: Grid, concerned: NDArray[np.bool_]) -> str:
    """How many points are concerned, and the first of them."""
    index = np.unravel_index(concerned.argmax(), grid.shape)
    point = {name: values[i] for (name, values), i in zip(grid.axes.items(), index, strict=True)} or grid.fixed
    where = ", ".join(f"{name} = {value:g}" for name, value in point.items())
    if grid.axes:
        return f"{concerned.sum():,} of {grid.size:,} points, first at {where}"
    return (grid.study.kind.at_threshold(where) or "these counts") if grid.verb == "accuracy" else where


def invalid_draws(estimates: Mapping[str, Estimate], draws: int) -> list[Doubt]:
    """One warning for Monte Carlo draws that gave no value."""
    most = max(
        float(np.max(e.invalid_draws, where=~np.isnan(e.computed["value"]), initial=0))
        for e in estimates.values()
        if e.invalid_draws is not None
    )
    if not most:
        return []
    finding = (
        f"{most:,.0f} of {draws:,} draws ({100 * most / draws:.2g} %, at the worst point) made a parameter "
        "impossible, such as an SD not above 0, or a measure infinite. The results are those of the other draws."
    )
    advice = phrase(python=".invalid_draws has the counts.", command="--field invalid_draws shows the counts.", page="")
    return [Doubt("invalid_draws", finding, advice)]


def numerical_error(estimates: Mapping[str, Estimate]) -> str:
    """The worst standard error of a Monte Carlo limit, for output that has no column for it."""
    worst = 0.0
    for e in estimates.values():
        assert e.numerical_error is not None
        error = np.fmax(e.numerical_error.lower, e.numerical_error.upper)
        width = e.computed["upper"] - e.computed["lower"]
        worst = np.nanmax(error / np.where(width > 0, width, 1), initial=worst)
    return f"The limits' numerical error is at most {100 * worst:.2g} % of an interval's width (--field error_lower)."


def _is_clipped(estimate: Estimate) -> bool:
    """Whether an uncertain limit lies on its bound, as far as the fields that were computed can tell."""
    fields = estimate.computed
    bounds = zip(("lower", "upper"), estimate.measure.bounds, strict=True)
    uncertain = fields.get("u_combined", np.ones(())) > 0
    return any(np.any((fields[name] == bound) & uncertain) for name, bound in bounds if name in fields)


def _is_vague(estimate: Estimate) -> bool:
    fields = estimate.computed
    known = estimate.measure.bounds[0] == 0 and fields.keys() >= {"value", "u_combined"}
    return known and bool(np.any(fields["u_combined"] > LARGE_RELATIVE * fields["value"]))


def published_interval(grid: Grid, method: str, estimates: Mapping[str, Estimate]) -> list[Doubt]:
    """One note if the interval is the published one, and may cover much less than its level."""
    if method != "published":
        return []
    reasons = []
    if clipped := [name for name, estimate in estimates.items() if _is_clipped(estimate)]:
        reasons.append(f"it is clipped for {checks.listing(clipped, 11)}")
    if large := [name for name, estimate in estimates.items() if _is_vague(estimate)]:
        reasons.append(f"the relative uncertainty is above {LARGE_RELATIVE * 100:g} % for {checks.listing(large, 11)}")
    setting = grid.corners().setting()
    for name in GROUPS:
        group = getattr(setting, name)
        if np.min(group.n) < SMALL_GROUP:
            reasons.append(f"the {name} group is small (n {np.min(group.n):.3g})")
        if group.positive and np.max(group.sd / group.mean) > SKEWED_CV:
            reasons.append(f"the {name} group is skewed (CV {np.max(group.sd / group.mean):.2g})")
    if setting.diseased.errors or setting.nondiseased.errors or (setting.transform and setting.transform.u_power):
        reasons.append("it ignores the fit's own covariance")
    if not reasons:
        return []
    finding = f"The published interval is doubtful here: {'; '.join(reasons)}."
    advice = f"Use {option('method', 'calibrated')}, which covers better."
    return [Doubt("published", finding, advice, mend=Mend("Use the better interval", {"method": "calibrated"}))]
