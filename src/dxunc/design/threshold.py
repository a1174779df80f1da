"""The best threshold by a measure, freely or under a constraint, and its own uncertainty."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dxunc import checks
from dxunc.checks import Floats
from dxunc.design import counted_threshold, model_threshold
from dxunc.design.answer import Answer, answer_fields, rate_column
from dxunc.design.asking import DRAWS, how_many, question, refuse_given, refuse_table, search_range, standing_at
from dxunc.design.goal import BINDING, EDGE, FLAT, Best, Constraint, Problem, pose_goal
from dxunc.design.points import Numbers, on_grid
from dxunc.model.measures import MeasureLike
from dxunc.model.study import Study
from dxunc.propagation.intervals import Fields
from dxunc.results.columns import Column, column, plain
from dxunc.results.describe import with_unit
from dxunc.results.request import Request
from dxunc.text import rounding


@dataclass(frozen=True, repr=False)
class BestThreshold(Answer):
    """The fields are those of the threshold. `optimum` is the measure there, and `se` and `sp` the two rates.

    `at_edge` means that the measure still improves at the end of the search, and `alternatives` are other thresholds
    that do as well: a tuple, or on a grid an array of tuples. `binding` means that the constraint decides the answer.

    A threshold that was chosen from counts does better on them than on new results. `corrected`, `corrected_se`
    and `corrected_sp` are what to expect on new ones. They are None for families. `statement` says for a report how
    the threshold was chosen, and gives the corrected rates.
    """

    optimum: Numbers
    at_edge: Numbers
    binding: Numbers
    alternatives: Any
    se: Numbers = math.nan
    sp: Numbers = math.nan
    corrected: Numbers | None = None
    corrected_se: Numbers | None = None
    corrected_sp: Numbers | None = None
    statement: str = ""

    @property
    def threshold(self) -> Numbers:
        return self.value

    @property
    def unique(self) -> Numbers:
        return plain(~self.alternatives.astype(bool)) if self.axes else not self.alternatives

    def _further(self) -> tuple[dict[str, Column], tuple[str, ...]]:
        optimum = partial(column, shown=lambda own, _: rounding.significant(own, 4))
        flags = {name: column(getattr(self, name)) for name in ("at_edge", "binding", "unique")}
        found = {"optimum": optimum(self.optimum), **flags, "Se": rate_column(self.se), "Sp": rate_column(self.sp)}
        if self.corrected is not None:
            found["corrected"] = optimum(self.corrected)
            found |= {"corrected_Se": rate_column(self.corrected_se), "corrected_Sp": rate_column(self.corrected_sp)}
            # A counted threshold is one of the results, and rounding it would change the counts.
            is_shifted = np.any(np.asarray(self.u_combined) > np.asarray(self.u_sampling))
            unrounded = ("value",) if is_shifted else ("value", "lower", "upper")
            found |= {name: column(getattr(self, name)) for name in unrounded}
        return found, (*flags, "corrected", *["optimum"] * (not self.axes))


@question
def best_threshold(
    study: Study,
    measure: MeasureLike = "J",
    *,
    goal: str | None = None,
    constraint: Constraint | None = None,
    within: tuple[float, float] | None = None,
    level: float = 0.95,
    method: str | None = None,
    draws: int = DRAWS,
    seed: int = 0,
    **axes: Any,
) -> BestThreshold:
    """The threshold at which a measure is best, with the uncertainty of that threshold, and Se and Sp there.

    An empirical study's is one of its results. Its uncertainty comes from a bootstrap, which draws whole clusters if
    there are any, and also corrects the measure for the choice.

    Args:
        study: The study.
        measure: A name, `expected_cost(...)`, or a function of `dx.Rates`.
        goal: "max" or "min". The default is "min" for ED, LR- and a cost, and "max" otherwise.
        constraint: Such as "Se>=0.95", or (measure, ">=", limit). The limit may be an array.
        within: The range to search. The default reaches 6 SD beyond both families, or over all results.
        level: The coverage probability of the interval.
        method: For families, "published" (the default) and "calibrated" differentiate implicitly, and "montecarlo"
            searches in each draw.
        draws: The number of Monte Carlo draws, or the most resamples. Many distinct results get fewer.
        seed: Their seed.
        axes: Those of `dx.accuracy`, such as `prior`, `bias_percent` or the measure's parameters.
    """
    refuse_table(study, "no threshold to choose")
    refuse_given("threshold", axes)
    options, ends = axes | {"level": level, "method": method, "draws": draws, "seed": seed}, search_range(within)
    request, problem = pose_goal(study, measure, goal, constraint, options)
    if study.is_empirical:
        best, solution = counted_threshold.search(request, problem, ends, draws, seed)
    else:
        best, solution = model_threshold.search(request, problem, ends)
    is_open, shape = np.isin(best.kind, (EDGE, FLAT)), request.grid.shape
    rows = np.broadcast_to(best.alternatives, (*shape, best.alternatives.shape[-1])).reshape(math.prod(shape), -1)
    others = np.fromiter((tuple(np.unique(row[~np.isnan(row)]).tolist()) for row in rows), object, len(rows))
    name, extreme = request.names[0], "greatest" if problem.sense > 0 else "least"
    aim = f"the {extreme} {name}{problem.condition(request)}"
    solution = solution._replace(
        fields=Fields(best.threshold, *(np.where(is_open, np.nan, own) for own in solution.fields[1:])),
        warnings=(*solution.warnings, *_cautions(request, best, others)),
        notes=(*_correction(best), *solution.notes),
    )
    inner = np.where(best.kind == EDGE, np.nan, best.threshold)
    at = None if np.isnan(inner).all() else standing_at(request, "threshold", inner)
    names = ["optimum", "se", "sp", *(["corrected", "corrected_se", "corrected_sp"] if study.is_empirical else [])]
    return BestThreshold(
        name="threshold",
        title=f"Threshold of {aim}{_outcome(request, best)}",
        **answer_fields(request, solution, at, partial(_counted_words, problem, ends)),
        **{own: on_grid(request, getattr(best, own)) for own in names},
        at_edge=on_grid(request, best.kind == EDGE),
        binding=on_grid(request, best.kind == BINDING),
        alternatives=on_grid(request, others),
        statement=_statement(request, aim, best),
    )


def _is_corrected(request: Request, best: Best) -> bool:
    return not request.grid.axes and best.corrected is not None and not np.isnan(best.corrected_se + best.corrected_sp)


def _outcome(request: Request, best: Best) -> str:
    after = f", or {best.corrected:.3g} corrected for the choice" if _is_corrected(request, best) else ""
    return "" if request.grid.axes else f": {request.names[0]} = {best.optimum:.4g}{after}"


def _statement(request: Request, aim: str, best: Best) -> str:
    source = "these data" if request.grid.study.is_empirical else "the families that describe these data"
    said = f"The threshold was chosen from {source}, for {aim}, so it will do less well in new patients."
    if not _is_corrected(request, best):
        return said
    return (
        f"{said} Corrected for that by a bootstrap, a threshold chosen in this way has a sensitivity of "
        f"{100 * best.corrected_se:.1f} % and a specificity of {100 * best.corrected_sp:.1f} %, where "
        f"{100 * best.se:.1f} % and {100 * best.sp:.1f} % were counted at this one."
    )


def _cautions(request: Request, best: Best, alternatives: Any) -> list[str]:
    name, said, is_one = request.names[0], [], not request.grid.axes
    if (missing := np.isnan(best.threshold)).any():
        said.append(f"No threshold meets the constraint{how_many(request, missing)}, so the answer is NaN there.")
    if (at_edge := (best.kind == EDGE) & ~missing).any():
        calls = {(0.0, 1.0): ", where no result is positive", (1.0, 0.0): ", where every result is positive"}
        where = how_many(request, at_edge)
        if is_one:
            where = f", {best.threshold:.6g}"
            where += calls.get((float(best.se), float(best.sp)), "") * request.grid.study.is_empirical
        said.append(
            f"The best {name} lies at the edge of the search{where}, so the threshold has no uncertainty to give. "
            "Add a constraint, or choose another measure or range."
        )
    if (is_tied := alternatives.astype(bool)).any():
        listed = checks.listing((f"{point:.6g}" for point in alternatives[0]), 4) if is_one else "other thresholds"
        said.append(f"The best threshold is not unique{how_many(request, is_tied)}: {name} is as good at {listed}.")
    if (is_infinite := np.isinf(best.optimum)).any():
        said.append(
            f"The best {name} is infinite{how_many(request, is_infinite)} only because a cell of the 2 x 2 table is "
            "empty there. Add a constraint, or choose another measure."
        )
    return said


def _correction(best: Best) -> list[str]:
    if best.corrected is None or np.isnan(best.corrected_se + best.corrected_sp).all():
        return []
    return [
        "A threshold does better on the results that chose it than on new ones. The corrected numbers are what each "
        "resample's choice gave on the results that it left out. Report them beside the counted ones."
    ]


def _counted_words(problem: Problem, within: Floats | None, request: Request) -> str:
    best = counted_threshold.search(request, problem, within)[0]
    where = with_unit(float(best.threshold), request.grid.study.unit)
    return f"the best threshold is {where}, with Se {best.se:.3f} and Sp {best.sp:.3f}"
