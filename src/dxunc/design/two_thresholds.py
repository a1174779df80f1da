"""The two thresholds that leave the smallest grey zone, given a target for ruling out and one for ruling in."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from operator import methodcaller
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dxunc import checks
from dxunc.design.answer import DesignResult, Solution, context
from dxunc.design.asking import as_found, doubts_of, how_many, pose, question, refuse_given, standing_at, stated
from dxunc.design.assured import assured_search
from dxunc.design.chosen_zones import ROLES, Cut, corrected, uncrossed
from dxunc.design.counted_threshold import CountedSearch
from dxunc.design.goal import EDGE, Best, Problem, Searcher
from dxunc.design.points import Numbers, flat, on_grid, with_measures
from dxunc.design.threshold import searcher_of
from dxunc.model.study import Study
from dxunc.propagation.intervals import Fields
from dxunc.questions.asking import Options
from dxunc.questions.zones import THRESHOLDS, zones_request
from dxunc.results.base import Contents
from dxunc.results.columns import column, estimate_columns
from dxunc.results.estimate import FIELDS, Estimate
from dxunc.results.request import Request
from dxunc.results.result import Result
from dxunc.text.doubt import Doubt
from dxunc.text.wording import option

_MOST_POINTS = 2_500


class _Aim(NamedTuple):
    """The measure that has the target, and the rate that is then made greatest."""

    measure: str
    greatest: str


_AIMS = {
    "rule_out": {"sensitivity": _Aim("Se", "Sp"), "npv": _Aim("NPV", "Sp")},
    "rule_in": {"specificity": _Aim("Sp", "Se"), "ppv": _Aim("PPV", "Se")},
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BestZones(DesignResult):
    """The thresholds `rule_out` and `rule_in`. By name it holds them with their intervals, and the measures of
    `dx.zones`, corrected for the choice. `zones` is that result itself, with a grid's points along one axis.
    """

    question = "design zones"

    rule_out: Numbers
    rule_in: Numbers
    zones: Result
    statement: str
    _thresholds: Mapping[str, Estimate]

    def estimates(self) -> dict[str, Estimate]:
        on_own_axes = methodcaller("reshape", self.shape)
        measures = {name: Estimate.gathered([one], on_own_axes, self.shape) for name, one in self.zones.items()}
        return {**self._thresholds, **measures}

    def contents(self) -> Contents:
        rows = {name: estimate_columns(estimate) for name, estimate in self.items()}
        if searcher_of(self.zones.study).resamples:  # rounding a counted threshold would change the counts
            for name in THRESHOLDS:
                rows[name]["value"] = column(getattr(self, name))
        contents = Contents(self.title, self.caption, rows, FIELDS, FIELDS, "quantity", self.coordinates)
        return replace(contents, at_prevalence=self.zones.contents().at_prevalence)


def _one_target(role: str, given: Mapping[str, Any]) -> str:
    named = [name for name in _AIMS[role] if given[name] is not None]
    if len(named) != 1:
        choices = " or ".join(option(name) for name in _AIMS[role])
        raise ValueError(f"{ROLES[role]} takes one target, but {len(named)} were given. Give {choices}.")
    return named[0]


def _search_one(
    searcher: Searcher, request: Request, role: str, targets: Mapping[str, str], assured: bool = False
) -> tuple[Best, Solution]:
    """The threshold of one role. It does not depend on the other's target, so that axis keeps only its first point."""
    target = targets[role]
    aim = _AIMS[role][target]
    others = {*targets.values()} - {target}
    region = tuple(slice(1) if name in others else slice(None) for name in request.grid.axes)
    request = with_measures(replace(request, grid=request.grid.part(region)), [aim.greatest, aim.measure])
    limit = request.grid.overrides()[target]
    return assured_search(searcher, request, limit) if assured else searcher.best(request, Problem(1.0, 1.0, limit))


def _counted_words(targets: Mapping[str, str], request: Request) -> str:
    low, high = (_search_one(CountedSearch(), request, role, targets)[0].threshold for role in THRESHOLDS)
    return f"the values meet the targets at {float(low):g} and {float(high):g}"


def _warnings(request: Request, role: str, best: Best) -> list[Doubt]:
    said = []
    if (missing := np.broadcast_to(np.isnan(best.threshold), request.grid.shape)).any():
        finding = (
            f"{ROLES[role]}: no threshold meets the target{how_many(request, missing)}, so the answer is NaN there."
        )
        said.append(Doubt("unmet", finding))
    if (at_edge := (best.kind == EDGE) & ~missing).any():
        finding = (
            f"{ROLES[role]}: the best threshold lies at the edge of the results{how_many(request, at_edge)}, so it "
            "calls all patients alike."
        )
        said.append(Doubt("at_edge", finding, "Choose another target."))
    return said


def _statement(searcher: Searcher, aims: str) -> str:
    if not searcher.resamples:
        return f"The thresholds were chosen from the families that describe these data, for {aims}."
    return (
        f"The thresholds were chosen from these data, for {aims}. They will do less well in new patients, and the "
        "measures are corrected for that by a bootstrap."
    )


def _zones(study: Study, request: Request, axes: Mapping[str, Any], cuts: list[Cut], notes: list[Doubt]) -> Result:
    """The zones at each point's thresholds. A grid's points go along one axis."""
    grid = request.grid
    given = {name: value for name, value in axes.items() if name in grid.fixed}
    if grid.axes:
        cuts = [Cut(*(flat(request, part) for part in cut)) for cut in cuts]
        varying = {name: flat(request, values) for name, values in grid.overrides().items() if np.ndim(values)}
        targets = [name for aims in _AIMS.values() for name in aims]
        given["points"] = {name: values for name, values in varying.items() if name not in targets}
    (given["points"] if grid.axes else given).update(rule_out=cuts[0].threshold, rule_in=cuts[1].threshold)
    run = request.simulation
    options = Options(request.level, request.method, run and run.draws, run and run.seed)
    return corrected(zones_request(study, given, None, options), cuts, notes).compute()


@question
def best_zones(
    study: Study,
    *,
    sensitivity: ArrayLike | None = None,
    specificity: ArrayLike | None = None,
    npv: ArrayLike | None = None,
    ppv: ArrayLike | None = None,
    assured: bool = False,
    level: float | None = None,
    method: str | None = None,
    draws: int | None = None,
    seed: int | None = None,
    **axes: Any,
) -> BestZones:
    """The thresholds that rule out and rule in the most patients, and the zones there, corrected for that choice.

    Args:
        study: The study.
        sensitivity: The least Se of ruling out. This and the next three may be arrays.
        specificity: The least Sp of ruling in.
        npv: In place of `sensitivity`, the least NPV of ruling out.
        ppv: In place of `specificity`, the least PPV of ruling in.
        assured: The targets are for the lower limits, and not for the values.
        level: The coverage probability of the intervals.
        method: As for `best_threshold`.
        draws: The same.
        seed: The same.
        axes: Those of `dx.accuracy`, such as `prior`.
    """
    study.kind.need_measured("no threshold to choose")
    for name in ("threshold", *THRESHOLDS):
        refuse_given(name, axes)
    if not isinstance(assured, bool | np.bool_):
        raise TypeError(f"assured must be True or False, but is {checks.short_repr(assured)}.")
    given: dict[str, Any] = {"sensitivity": sensitivity, "specificity": specificity, "npv": npv, "ppv": ppv}
    names = {role: _one_target(role, given) for role in THRESHOLDS}
    targets = {name: checks.probability(option(name), given[name]) for name in names.values()}
    options = axes | {"threshold": 1.0, "level": level, "method": method, "draws": draws, "seed": seed}
    searcher = searcher_of(study, None, draws or None, seed)
    request = pose("accuracy", study, "J", options, targets, _MOST_POINTS, searcher.resamples)
    cuts = []
    fields = []
    warnings = []
    notes = []
    for role in THRESHOLDS:
        best, solution = _search_one(searcher, request, role, names, assured)
        cuts.append(Cut(*(np.broadcast_to(part, request.grid.shape) for part in (best.threshold, *best.optimism()))))
        fields.append(solution.fields)
        warnings += [*solution.warnings, *_warnings(request, role, best)]
        notes += [note for note in map(Doubt.of, solution.notes) if note.kind != "same_counts"]
    cuts[1], merged = uncrossed(cuts[0], cuts[1], study)
    is_merged = (cuts[1].threshold != fields[1].value) & ~np.isnan(cuts[1].threshold)
    fields[1] = Fields(*(np.where(is_merged, *of_both) for of_both in zip(*fields, strict=True)))
    aims = (f"{_AIMS[role][name].measure} at least {stated(request, name)}" for role, name in names.items())
    words = " and ".join(aims) + (" by the lower limits" if assured else "")
    notes = [Doubt("chosen", _statement(searcher, words)), *merged, *dict.fromkeys(notes)]
    at = standing_at(request, "threshold", [cut.threshold for cut in cuts])
    all_warnings, of_study = doubts_of(request, warnings, at=at, counted=partial(_counted_words, names))
    return BestZones(
        rule_out=on_grid(request, cuts[0].threshold),
        rule_in=on_grid(request, cuts[1].threshold),
        zones=_zones(study, request, axes, cuts, notes),
        statement=notes[0],
        title=f"Zones for {words}",
        warnings=tuple(dict.fromkeys(map(as_found, all_warnings))),
        notes=(*notes, *of_study),
        _thresholds={role: Solution(fields[i]).estimate(request, role) for i, role in enumerate(THRESHOLDS)},
        **context(request, solution.method),
    )
