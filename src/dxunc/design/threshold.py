"""The best threshold by a measure, freely or under a constraint, and its own uncertainty."""

import math
from dataclasses import dataclass
from functools import partial

from dxunc import checks
from dxunc.design.answer import DRAWS, Answer, Solution, answer_fields, rate_column, refuse_table, search_points
from dxunc.design.counted_threshold import Corrected, CountedSearch
from dxunc.design.goal import Best, Constraint, Goal, expected_cost
from dxunc.design.model_threshold import ModelSearch
from dxunc.model.measures import MeasureLike
from dxunc.model.study import Study
from dxunc.propagation.intervals import Fields
from dxunc.results.describe import with_unit
from dxunc.results.request import make_request
from dxunc.text import rounding

__all__ = ["BestThreshold", "best_threshold", "expected_cost"]


@dataclass(frozen=True, repr=False)
class BestThreshold(Answer):
    """The fields are those of the threshold. `optimum` is the measure there, and `se` and `sp` the two rates.

    `at_edge` means that the measure still improves at the end of the search, and `alternatives` are
    other thresholds that do as well. `binding` means that the constraint decides the threshold.

    A threshold that was chosen from counts does better on them than on new results. `corrected`, `corrected_se`
    and `corrected_sp` are what to expect on new ones. They are None for families.
    """

    optimum: float
    at_edge: bool
    binding: bool
    alternatives: tuple[float, ...]
    se: float = math.nan
    sp: float = math.nan
    corrected: float | None = None
    corrected_se: float | None = None
    corrected_sp: float | None = None

    @property
    def threshold(self) -> float:
        return self.value

    @property
    def unique(self) -> bool:
        return not self.alternatives

    def cells(self, digits: int | None) -> dict[str, str]:
        """A counted threshold is one of the results, and rounding it would change the counts."""
        exact = () if self.corrected is None else ("value",) if self.u_measurement else ("value", "lower", "upper")
        return super().cells(digits) | {name: rounding.plain(getattr(self, name)) for name in exact}

    def further(self, digits: int | None) -> dict[str, tuple[float, str | None]]:
        corrected = {"corrected": self.corrected, "corrected_Se": self.corrected_se, "corrected_Sp": self.corrected_sp}
        return {
            **{name: (getattr(self, name), None) for name in ("optimum", "at_edge", "binding", "unique")},
            "Se": rate_column(self.se, digits),
            "Sp": rate_column(self.sp, digits),
            **{name: (number, None) for name, number in corrected.items() if number is not None},
        }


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
) -> BestThreshold:
    """The threshold at which a measure is best, with the uncertainty of that threshold, and Se and Sp there.

    An empirical study's is one of its results. Its uncertainty comes from a bootstrap, which also corrects the
    measure for the choice.

    Args:
        study: The study.
        measure: A name, `expected_cost(...)`, or a function of `dx.Rates`.
        goal: "max" or "min". The default is "min" for ED, LR- and a cost, and "max" otherwise.
        constraint: Such as "Se>=0.95", or (measure, ">=", limit).
        within: The range to search. The default reaches 6 SD beyond both families, or over all results.
        level: The coverage probability of the interval.
        method: For families, "published" (the default) and "calibrated" differentiate implicitly, and "montecarlo"
            searches in each draw.
        draws: The number of Monte Carlo draws, or the most resamples. Many distinct results get fewer.
        seed: Their seed.
    """
    refuse_table(study, "no threshold to choose")
    aim = Goal.of(measure, goal, constraint)
    request_at = partial(
        make_request, "accuracy", study, measures=aim.measure, level=level, method=method, draws=draws, seed=seed
    )
    start = request_at({"threshold": 1.0})
    search = (
        CountedSearch(start, aim, within)
        if study.is_empirical
        else ModelSearch(start.grid.setting(), aim, search_points(study, within))
    )
    best = search.best()
    request, corrected = request_at({"threshold": best.threshold}), Corrected()
    if best.kind in ("edge", "flat"):
        solution = Solution(Fields(best.threshold, *[math.nan] * 6), method="counted" if study.is_empirical else None)
    elif isinstance(search, CountedSearch):
        solution, corrected = search.uncertainty(request, draws, seed)
    else:
        solution = search.uncertainty(request, best)
    solution = solution._replace(
        warnings=(*solution.warnings, *_cautions(aim, best, study)),
        notes=(*_correction(aim, corrected), *solution.notes),
    )
    extreme, name = "greatest" if aim.problem.sense > 0 else "least", aim.measure.name
    after = "" if math.isnan(corrected.optimum) else f", or {corrected.optimum:.3g} corrected for the choice"
    counted = partial(_counted_words, aim, within)
    return BestThreshold(
        name="threshold",
        title=f"Threshold of the {extreme} {name}{aim.condition}: {name} = {best.optimum:.4g}{after}",
        **answer_fields(request, solution, whole_curve=best.kind == "edge", counted=counted),
        optimum=best.optimum,
        at_edge=best.kind == "edge",
        binding=best.kind == "binding",
        alternatives=best.alternatives,
        se=best.se,
        sp=best.sp,
        corrected=corrected.optimum if study.is_empirical else None,
        corrected_se=corrected.se if study.is_empirical else None,
        corrected_sp=corrected.sp if study.is_empirical else None,
    )


def _cautions(goal: Goal, best: Best, study: Study) -> list[str]:
    name, said = goal.measure.name, []
    if best.kind == "edge":
        calls = {(0.0, 1.0): ", where no result is positive", (1.0, 0.0): ", where every result is positive"}
        said.append(
            f"The best {name} lies at the edge of the search, {best.threshold:.6g}"
            f"{calls.get((best.se, best.sp), '') * study.is_empirical}, so the threshold has no uncertainty to give. "
            "Add a constraint, or choose another measure or range."
        )
    if best.alternatives:
        listed = checks.listing((f"{point:.6g}" for point in best.alternatives), 4)
        said.append(f"The best threshold is not unique: {name} is as good at {listed}.")
    if math.isinf(best.optimum):
        said.append(
            f"The best {name} is infinite only because a cell of the 2 x 2 table is empty there. Add a constraint, "
            "or choose another measure."
        )
    return said


def _correction(goal: Goal, corrected: Corrected) -> list[str]:
    if math.isnan(corrected.se + corrected.sp):
        return []
    numbers = {goal.measure.name: rounding.significant(corrected.optimum, 3)}
    numbers |= {"Se": f"{corrected.se:.3f}", "Sp": f"{corrected.sp:.3f}"}
    return [
        "A threshold does better on the results that chose it than on new ones. On the results that each resample "
        f"left out, its choice gave {checks.listing(' '.join(pair) for pair in numbers.items())}."
    ]


def _counted_words(goal: Goal, within: tuple[float, float] | None, study: Study) -> str:
    best = CountedSearch(make_request("accuracy", study, {"threshold": 1.0}), goal, within).best()
    return f"the best threshold is {with_unit(best.threshold, study.unit)}, with Se {best.se:.3f} and Sp {best.sp:.3f}"
