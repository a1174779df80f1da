"""A threshold whose target is asked of the lower limit, and not of the value.

The value's own target is raised until the limit meets the stated one. So the bootstrap repeats a plain choice.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from dxunc.checks import Floats
from dxunc.design.answer import Solution
from dxunc.design.goal import Best, Problem, Searcher
from dxunc.design.points import Indices, Mask, at_one_point, at_points, flat, group_sizes, narrow, with_grid
from dxunc.design.threshold import measures_at
from dxunc.results.estimate import Estimate
from dxunc.results.request import Request

_STEPS = np.linspace(0, 8, 25)  # of the log-odds, above the stated target
_MOST_RAISES = 40


def _constrained(request: Request, best: Best, is_corrected: bool) -> Estimate:
    """The request's last measure, which has the target, at the best thresholds."""
    request = replace(request, selection=request.selection.split()[-1])
    optimism = best.optimism() if is_corrected else None
    return measures_at(request, best.threshold, optimism, ())[request.names[0]]


def _lower_limits(searcher: Searcher, request: Request, points: Indices, targets: Floats) -> Floats:
    """The lower limit, before any correction, where the value just meets each target. It is NaN where none does."""

    def of_part(part: Request) -> Floats:
        try:
            best, _ = replace(searcher, draws=None).best(part, Problem(1.0, 1.0, part.grid.overrides()["raised"]))
        except ValueError:
            return np.array(np.nan)
        return _constrained(part, best, False).lower

    return np.asarray(at_points(of_part, request, points, raised=targets))


def _out_of_reach(searcher: Searcher, request: Request, trials: Floats, stated: float) -> ValueError:
    """The error at one point. It says how many patients would do, if they gave the same rates."""
    start = f"No threshold gives {request.names[-1]} a lower limit of {stated:g}"
    origin = np.zeros(1, int)
    lowers = _lower_limits(searcher, request, origin, trials)
    if np.isnan(lowers).all():
        return ValueError(f"{start}, nor even such a value. Choose a lower target.")
    # The surest threshold whose value lies clearly above the target: at the target itself no size would do.
    raised = trials[np.nanargmax(np.where((trials > stated) | np.isnan(lowers[1]), lowers, np.nan))]
    best, _ = searcher.best(request, Problem(1.0, 1.0, raised))
    start += f": it reaches {float(_constrained(request, best, True).lower):.3f}."
    sizes = group_sizes(request).ravel()

    def is_enough(_: Indices, totals: Floats) -> Mask:
        larger = with_grid(request, axes={"n": totals.ravel()})
        optimism = [part * sizes.sum() / totals.ravel() for part in best.optimism()]  # a like count of patients
        lower = measures_at(larger, best.threshold, optimism if best.corrected is not None else None, ())
        return np.asarray(lower[request.names[-1]].lower.reshape(totals.shape) >= stated)

    _, (total,) = narrow(is_enough, origin, sizes.sum() * np.geomspace(1, 1e4, 9), 12, whole=True)
    if np.isnan(total):
        return ValueError(f"{start} More patients would not help. Choose a lower target.")
    diseased, nondiseased = np.ceil(total * sizes / sizes.sum() - 1e-9)
    return ValueError(
        f"{start} With the same rates it would take about {diseased:,.0f} diseased and {nondiseased:,.0f} nondiseased "
        f"patients, where the study has {sizes[0]:,.0f} and {sizes[1]:,.0f}. Choose a lower target."
    )


def assured_search(searcher: Searcher, request: Request, target: Floats) -> tuple[Best, Solution]:
    """The best threshold whose corrected lower limit of the request's last measure meets the target, or NaN."""
    stated = flat(request, target)
    points = np.arange(len(stated))
    trials = np.c_[expit(logit(stated)[:, None] + _STEPS), np.ones(len(stated))]

    def meets(at: Indices, targets: Floats) -> Mask:
        return np.asarray(_lower_limits(searcher, request, at, targets) >= stated[at])

    raised = np.where(meets(points, stated), stated, narrow(meets, points, trials, 6)[1])
    # The correction lowers the limit a little, so the target may have to rise by a few more results.
    for _ in range(_MOST_RAISES):
        if not (raised <= 1).any():
            break
        try:
            limit = np.nan_to_num(raised, nan=2).reshape(request.grid.shape)
            best, solution = searcher.best(request, Problem(1.0, 1.0, limit))
        except ValueError:
            break
        deficit = stated - flat(request, _constrained(request, best, True).lower)
        if not (deficit > 1e-9).any():
            return best, solution
        value = flat(request, _constrained(request, best, False).value)
        raised = np.where(deficit > 1e-9, value + np.maximum(deficit / 4, 1e-9), raised)
    raise _out_of_reach(searcher, at_one_point(request, 0), trials[0], float(stated[0]))
