"""The numbers that the report of a study at one threshold, and its opening paragraph, rest on."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dxunc import doubts
from dxunc.design.counted_curve import distinct_results, groups_of
from dxunc.design.threshold import BestThreshold, best_threshold
from dxunc.model.measures import Measure, select
from dxunc.model.study import Study
from dxunc.reporting.basis import ReportedArea, basis
from dxunc.reporting.settings import Settings
from dxunc.results.estimate import Estimate
from dxunc.results.result import Result
from dxunc.text.doubt import Doubt, unsaid

_ALWAYS = ("Se", "Sp", "PPV", "NPV")


class Findings(NamedTuple):
    """The accuracy at the study's threshold, the same with any other assay, and the AUC.

    `counted_best` is the search of the counts, if it gives the threshold that was stated, or if the threshold was
    chosen from fitted families, which have no correction of their own.
    """

    accuracy: Result
    other_assay: Result | None
    area: ReportedArea
    counted_best: BestThreshold | None
    warnings: tuple[Doubt, ...]


def is_yes_or_no(study: Study) -> bool:
    """Whether the results are only 0 and 1, so that there is no threshold to speak of."""
    scale = study.categories
    return scale is not None and set(scale) <= {0, 1} and study.direction == "higher" and study.threshold == 1


def tabulated(study: Study, settings: Settings) -> tuple[Measure, ...]:
    """The measures of the report's table. Exact limits exist only for the plain proportions."""
    is_exact = settings.method_of(study) == "exact"
    return select("accuracy", _ALWAYS if settings.measures is None and is_exact else settings.measures)


def all_measures(study: Study, settings: Settings) -> list[Measure]:
    """Those of the table, of the paragraph and of the maps, each once."""
    by_name: dict[str, Measure] = {}
    for measure in (*tabulated(study, settings), *select("accuracy", _ALWAYS), *settings.mapped):
        by_name.setdefault(measure.name, measure)
    return list(by_name.values())


def _is_youdens(data: Study, threshold: float) -> bool:
    """Whether no threshold has a greater Youden's index in the data. A yes/no result has only one to choose."""
    x = np.append(distinct_results(data), threshold)
    se, fpr = (group.decided(x, data.direction)[0] / group.results.total for group in groups_of(data))
    youden = se - fpr
    return len(x) > 3 and bool(youden[-1] >= max(youden.max() - 1e-12, 1e-9))


def _counted_best(study: Study, settings: Settings) -> BestThreshold | None:
    data = study.counted()
    if data is None or study.threshold is None:
        return None
    if study.chosen is None:
        is_wanted = _is_youdens(data, study.threshold)
    else:
        is_wanted = study.chosen.rule == "best" and not basis(study).is_corrected
    with doubts.held_back():
        return best_threshold(data, level=settings.level_of(study), seed=settings.seed) if is_wanted else None


def _accuracy(study: Study, settings: Settings) -> Result:
    """The result at the threshold. It is computed as an axis, so that the report's curve shares its compilation."""
    measures = all_measures(study, settings)
    if not is_yes_or_no(study) and study.chosen is None and settings.method_of(study) != "montecarlo":
        along = settings.ask("accuracy", study, measures, threshold=[study.threshold], **settings.parameters)
        if not along.of_numbers:  # these doubts would speak of an axis
            grid = along.request.grid
            point = replace(grid, axes={}, fixed={**grid.fixed, "threshold": float(grid.axes["threshold"][0])})
            estimates = {name: _first(estimate) for name, estimate in along.items()}
            return Result(replace(along.request, grid=point), estimates, ())
    return settings.ask("accuracy", study, measures, **settings.parameters)


def _first(estimate: Estimate) -> Estimate:
    fields = {name: values[0] for name, values in estimate.computed.items()}
    return Estimate.of(fields, estimate.measure, estimate.level, estimate.method, ())


def find(study: Study, settings: Settings) -> Findings:
    """Compute the findings of a settled study, without issuing their warnings."""
    accuracy = _accuracy(study, settings)
    other_assay = None
    if settings.another_assay:
        measures = all_measures(study, settings)
        other_assay = settings.ask("accuracy", study, measures, **settings.parameters, **settings.another_assay)
    area = basis(accuracy.study).area(settings)
    warnings = [*warnings_of_reading(study), *accuracy.warnings]
    warnings += unsaid(area.warnings, warnings)
    if other_assay is not None:
        warnings += unsaid(other_assay.warnings, warnings)
    return Findings(accuracy, other_assay, area, _counted_best(study, settings), tuple(dict.fromkeys(warnings)))


def warnings_of_reading(study: Study) -> list[Doubt]:
    return [] if study.fit is None else list(map(Doubt.of, study.fit.data.warnings))
