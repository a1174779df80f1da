"""The best threshold by a measure, freely or under a constraint: its own uncertainty, and every measure there."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from dxunc import checks
from dxunc.checks import Floats
from dxunc.design.answer import Answer, answer_fields
from dxunc.design.asking import DRAWS, how_many, question, refuse_given, search_range, standing_at
from dxunc.design.counted_threshold import CountedSearch
from dxunc.design.goal import BINDING, EDGE, Best, Constraint, Problem, Searcher, costs_of, pose_goal, usual_goal
from dxunc.design.model_threshold import FamilySearch
from dxunc.design.points import Numbers, fields_at, flat, on_grid, with_measures
from dxunc.model.measures import PUBLISHED, Measure, MeasureLike
from dxunc.model.study import GROUPS, Choice, Study
from dxunc.propagation.intervals import Fields
from dxunc.results.base import Contents
from dxunc.results.columns import Column, column, estimate_columns, plain
from dxunc.results.describe import at_sample_prevalence, with_unit
from dxunc.results.estimate import FIELDS, Estimate
from dxunc.results.request import Request
from dxunc.text import rounding
from dxunc.text.doubt import Doubt

_FLAGS = ("at_edge", "binding", "unique")
_OF_THE_SEARCH = ("at_edge", "not_unique", "infinite_optimum", "passed_over", "lost_resamples")
"""The kinds of doubt about the choice itself, which a study that takes the threshold keeps."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BestThreshold(Answer):
    """The threshold, and each measure there by its name, as in `best["Se"]`. The fields are those of the threshold.

    A threshold that was chosen from counts does better on them than on new results, so its measures are corrected
    for that. `optimum`, `se` and `sp` are the values before the correction, and `corrected`, `corrected_se` and
    `corrected_sp` those after it, which are None for families. `statement` says all this for a report.

    `at_edge` means that the measure still improves at the end of the search, and `alternatives` are other thresholds
    that do as well: a tuple, or on a grid an array of tuples. `binding` means that the constraint decides the answer.
    """

    optimum: Numbers
    at_edge: Numbers
    binding: Numbers
    alternatives: Any
    se: Numbers
    sp: Numbers
    statement: str
    corrected: Numbers
    corrected_se: Numbers
    corrected_sp: Numbers
    optimism: Sequence[Floats]  # how much higher Se and Sp are here than they will be in new patients
    _request: Request
    _given: Study
    _rule: str

    @property
    def threshold(self) -> Numbers:
        return self.value

    @property
    def unique(self) -> Numbers:
        return plain(~self.alternatives.astype(bool)) if self.axes else not self.alternatives

    @property
    def study(self) -> Study:
        """The study with this threshold. Whatever is asked there is corrected for the choice."""
        return self.applied_to(self._given)

    def applied_to(self, study: Study, rule: str | None = None) -> Study:
        """The same for a study of the same results, which may have another assay or prevalence."""
        if self.axes:
            raise ValueError(f"There is a best threshold for each {' and '.join(self.axes)}. Ask for one point.")
        if not all(_same_group(getattr(study, name), getattr(self._given, name)) for name in GROUPS):
            raise ValueError("This threshold was chosen from another study. Give its number, as best.threshold.")
        choice = Choice(self._rule if rule is None else rule, self.account(), *map(float, self.optimism))
        return study.replace(threshold=self.threshold, chosen=choice)

    def account(self) -> str:
        """The statement, and any doubt about the choice itself."""
        cautions = [doubt for doubt in (*self.warnings, *self.notes) if Doubt.of(doubt).kind in _OF_THE_SEARCH]
        return " ".join([self.statement, *cautions])

    @property
    def _usual(self) -> Sequence[Measure]:
        """The measures beside those of the search: TR28's eleven, or on a grid Se and Sp."""
        return PUBLISHED[:2] if self.axes else PUBLISHED

    def estimates(self) -> dict[str, Estimate]:
        optimism = None if self.corrected is None else self.optimism
        return super().estimates() | measures_at(self._request, self.threshold, optimism, self._usual)

    def contents(self) -> Contents:
        flags = {name: column(getattr(self, name)) for name in _FLAGS}
        rows = {name: estimate_columns(estimate) | flags for name, estimate in self.items()}
        printed = FIELDS
        if self.corrected is not None:
            printed = (*FIELDS, "as_counted")
            no_optimism = np.zeros(self.shape), np.zeros(self.shape)
            as_counted = cache(partial(measures_at, self._request, self.threshold, no_optimism, self._usual))
            for name, row in rows.items():
                row |= self._unrounded() if name == self.name else {"as_counted": _value_column(as_counted, name)}
        measures = [estimate.measure for name, estimate in self.items() if name != self.name]
        contents = Contents(self.title, self.caption, rows, (*printed, *_FLAGS), printed, "quantity", self.coordinates)
        return replace(contents, at_prevalence=at_sample_prevalence(self._request.grid, measures))

    def _unrounded(self) -> dict[str, Column]:
        """A counted threshold is one of the results, and rounding it would change the counts."""
        is_shifted = np.any(np.asarray(self.u_combined) > np.asarray(self.u_sampling))
        names = ("value",) if is_shifted else ("value", "lower", "upper")
        return {"as_counted": column(self.value)} | {name: column(getattr(self, name)) for name in names}


def _same_group(one: Any, other: Any) -> bool:
    return bool(getattr(one, "results", one) == getattr(other, "results", other))


def _value_column(estimates: Callable[[], dict[str, Estimate]], name: str) -> Column:
    return Column(
        lambda: estimates()[name].value, lambda index, digits: estimates()[name].shown("value", index, digits)
    )


def measures_at(
    request: Request, thresholds: Floats, optimism: Sequence[Floats] | None, usual: Sequence[Measure]
) -> dict[str, Estimate]:
    """The `usual` measures and the request's own at each point's threshold, with the optimism taken off Se and Sp."""
    measures = {measure.name: measure for measure in (*usual, *request.selection.given)}
    request = with_measures(request, list(measures.values()))
    missing = np.isnan(flat(request, thresholds))
    changes = {"threshold": np.where(missing, np.nanmin(thresholds), flat(request, thresholds))}
    if optimism is not None:
        changes |= {"diseased_shift": -flat(request, optimism[0]), "nondiseased_shift": flat(request, optimism[1])}
    estimates = {}
    by_measure = fields_at(request, np.arange(request.grid.size), FIELDS, **changes)
    for measure in measures.values():
        rows = np.where(missing, np.nan, by_measure[measure.name]).reshape(len(FIELDS), *request.grid.shape)
        arrays = dict(zip(FIELDS, rows, strict=True))
        estimates[measure.name] = Estimate.of(arrays, measure, request.level, request.method, request.grid.shape)
    return estimates


@question
def best_threshold(
    study: Study,
    measure: MeasureLike = "J",
    *,
    goal: str | None = None,
    constraint: Constraint | None = None,
    within: tuple[float, float] | None = None,
    level: float | None = None,
    method: str | None = None,
    draws: int | None = None,
    seed: int | None = None,
    **axes: Any,
) -> BestThreshold:
    """The threshold at which a measure is best, with the uncertainty of that threshold, and the measures there.

    An empirical study's is one of its results. Its uncertainty comes from a bootstrap, which draws whole clusters if
    there are any, and also corrects the measures for the choice.

    Args:
        study: The study.
        measure: A name, `expected_cost(...)`, or a function of `dx.Rates`.
        goal: "max" or "min". The default is "min" for ED, LR- and a cost, and "max" otherwise.
        constraint: Such as "Se>=0.95", or (measure, ">=", limit). The limit may be an array.
        within: The range to search. The default reaches 6 SD beyond both families, or over all results.
        level: The coverage probability of the intervals.
        method: For families, "calibrated" (the default) and "published" differentiate implicitly, and "montecarlo"
            searches in each draw.
        draws: The number of Monte Carlo draws, or the most resamples (20,000). Many distinct results get fewer.
        seed: Their seed.
        axes: Those of `dx.accuracy`, such as `prior`, `bias_percent` or the measure's parameters.
    """
    study.kind.need_measured("no threshold to choose")
    refuse_given("threshold", axes)
    options = axes | {"level": level, "method": method, "draws": draws, "seed": seed}
    searcher = searcher_of(study, search_range(within), draws, seed)
    request, problem = pose_goal(study, searcher, measure, goal, constraint, options)
    best, solution = searcher.best(request, problem)
    alternatives = _alternatives(request, best)
    aim = _aim(request, problem, measure)
    statement = _statement(request, aim, best, solution.fields)
    solution = solution._replace(
        warnings=(*solution.warnings, *_warnings(request, best)),
        notes=(Doubt("chosen", statement), *_ties(request, alternatives), *solution.notes),
    )
    inner = np.where(best.kind == EDGE, np.nan, best.threshold)
    at = None if np.isnan(inner).all() else standing_at(request, "threshold", inner)
    names = ("optimum", "se", "sp", "corrected", "corrected_se", "corrected_sp")
    numbers: dict[str, Numbers] = dict.fromkeys(names)
    numbers |= {name: on_grid(request, getattr(best, name)) for name in names if getattr(best, name) is not None}
    is_plain = within is None and goal in (None, usual_goal(request.selection.given[0]))
    return BestThreshold(
        title=f"Threshold of {aim}{_outcome(request, best)}",
        **answer_fields(request, "threshold", solution, at, partial(_counted_words, problem, searcher.within)),
        **numbers,
        optimism=best.optimism(),
        at_edge=on_grid(request, best.kind == EDGE),
        binding=on_grid(request, best.kind == BINDING),
        alternatives=on_grid(request, alternatives),
        statement=statement,
        _request=request,
        _given=study,
        _rule=_rule(request, measure, constraint) if is_plain else "",
    )


def searcher_of(
    study: Study, within: Floats | None = None, draws: int | None = None, seed: int | None = None
) -> Searcher:
    """The way to search this study's thresholds. None stands for a default."""
    way = CountedSearch if study.is_empirical else FamilySearch
    return way(within, DRAWS if draws is None else draws, seed or 0)


def _alternatives(request: Request, best: Best) -> Any:
    """For each point, a tuple of the other thresholds that do as well."""
    shape = request.grid.shape
    rows = np.broadcast_to(best.alternatives, (*shape, best.alternatives.shape[-1])).reshape(math.prod(shape), -1)
    return np.fromiter((tuple(np.unique(row[~np.isnan(row)]).tolist()) for row in rows), object, len(rows))


def _aim(request: Request, problem: Problem, measure: MeasureLike) -> str:
    """Words such as "the greatest Sp with Se at least 0.9"."""
    aim = f"the {'greatest' if problem.sense > 0 else 'least'} {request.names[0]}"
    costs = [
        f"{name.replace('_', ' ')} {'as stated' if np.ndim(cost) else rounding.plain(cost)}"
        for name, cost in costs_of(measure, request).items()
    ]
    if costs:
        aim += f" ({', '.join(costs)})"
    return aim + problem.condition(request)


def _rule(request: Request, measure: MeasureLike, constraint: Constraint | None) -> str:
    """The text from which `choose` makes the same choice, or "" if there is none."""
    costs = costs_of(measure, request)
    if request.grid.axes or request.grid.parameters or not isinstance(constraint, str | None):
        return ""
    if list(costs) == ["false_negative", "false_positive"]:
        rule = "best cost({:g},{:g})".format(*costs.values())
    elif isinstance(measure, str):
        rule = f"best {request.names[0]}".removesuffix(" J")
    else:
        return ""
    return rule if constraint is None else f"{rule} with {constraint}"


def _outcome(request: Request, best: Best) -> str:
    if request.grid.axes:
        return ""
    if best.is_corrected:
        return f": {request.names[0]} = {best.corrected:.3g}, corrected for the choice"
    return f": {request.names[0]} = {best.optimum:.4g}"


def _statement(request: Request, aim: str, best: Best, fields: Fields) -> str:
    source = "these data" if best.corrected is not None else "the families that describe these data"
    sentences = [f"The threshold was chosen from {source}, for {aim}."]
    if not request.grid.axes and np.isfinite(fields.lower + fields.upper):
        shown = rounding.Rounding(float(fields.upper - fields.lower) / 2, None).value
        ends = f"{shown(fields.lower)} to {shown(fields.upper)}"
        sentences.append(f"Its own {100 * request.level:g} % interval is {ends}.")
    if best.is_corrected:
        sentences.append(
            "It will do less well in new patients, and the measures are corrected for that by a bootstrap."
        )
    if best.is_corrected and not request.grid.axes:
        sentences.append(
            f"That gives a sensitivity of {100 * best.corrected_se:.1f} % and a specificity of "
            f"{100 * best.corrected_sp:.1f} %, where {100 * best.se:.1f} % and {100 * best.sp:.1f} % were counted."
        )
    return " ".join(sentences)


def _warnings(request: Request, best: Best) -> list[Doubt]:
    """The doubts that the measure, the constraint or the range that was named has no proper answer."""
    name = request.names[0]
    said = []
    if (missing := np.isnan(best.threshold)).any():
        finding = f"No threshold meets the constraint{how_many(request, missing)}, so the answer is NaN there."
        said.append(Doubt("unmet", finding))
    if (at_edge := (best.kind == EDGE) & ~missing).any():
        where = how_many(request, at_edge) or f", {best.threshold:.6g}{_calls(best)}"
        finding = f"The best {name} lies at the edge of the search{where}, so the threshold has no uncertainty to give."
        said.append(Doubt("at_edge", finding, "Add a constraint, or choose another measure or range."))
    if (is_infinite := np.isinf(best.optimum)).any():
        finding = (
            f"The best {name} is infinite{how_many(request, is_infinite)} only because a cell of the 2 x 2 table is "
            "empty there."
        )
        said.append(Doubt("infinite_optimum", finding, "Add a constraint, or choose another measure."))
    return said


def _calls(best: Best) -> str:
    """Words for a counted threshold that calls all results alike."""
    if best.corrected is None or best.se + best.sp != 1 or best.se * best.sp:
        return ""
    return ", where every result is positive" if best.se else ", where no result is positive"


def _ties(request: Request, alternatives: Any) -> list[Doubt]:
    if not (is_tied := alternatives.astype(bool)).any():
        return []
    listed = "other thresholds" if request.grid.axes else checks.listing((f"{x:.6g}" for x in alternatives[0]), 4)
    finding = (
        f"The best threshold is not unique{how_many(request, is_tied)}: {request.names[0]} is as good at {listed}."
    )
    return [Doubt("not_unique", finding)]


def _counted_words(problem: Problem, within: Floats | None, request: Request) -> str:
    best = CountedSearch(within).best(request, problem)[0]
    where = with_unit(float(best.threshold), request.grid.study.unit)
    return f"the best threshold is {where}, with Se {best.se:.3f} and Sp {best.sp:.3f}"
