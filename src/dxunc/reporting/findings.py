"""What a study's report and its opening paragraph rest on: the study, the threshold and the computed numbers."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dxunc import checks, doubts
from dxunc.design.area import area_request, solve_area
from dxunc.design.asking import DRAWS
from dxunc.design.counted_curve import distinct_results, groups_of
from dxunc.design.threshold import BestThreshold, best_threshold
from dxunc.model.axes import ANOTHER_ASSAY_AXES, STUDY_AXES
from dxunc.model.measures import Measure, Measures, select
from dxunc.model.signatures import bind
from dxunc.model.study import Study
from dxunc.propagation.intervals import Fields
from dxunc.propagation.montecarlo import DEFAULT_DRAWS
from dxunc.results.estimate import Estimate
from dxunc.results.request import make_request
from dxunc.results.result import Result
from dxunc.text.doubt import Doubt
from dxunc.text.wording import option
from dxunc.verbs.calls import compute

Threshold = float | str | BestThreshold | None
_ALWAYS = ("Se", "Sp", "PPV", "NPV")


@dataclass(frozen=True)
class Settings:
    """The arguments of `dx.report` that apply to a study."""

    threshold: Threshold = None
    x: float | None = None
    measures: Measures = None
    digits: int | None = None
    level: float = 0.95
    method: str | None = None
    draws: int = DEFAULT_DRAWS
    seed: int = 0
    contour: bool | Measures = False
    overrides: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, value in {"threshold": self.threshold, "x": self.x, **self.overrides}.items():
            if name in (*STUDY_AXES, "points") and name not in ("prior", *ANOTHER_ASSAY_AXES):
                raise ValueError(f"A report describes the study as it is, and takes no {name}. Set that in the study.")
            if np.ndim(value) and name != "x":
                raise ValueError(f"{name} must be one number here, not a list.")

    @property
    def another_assay(self) -> dict[str, Any]:
        return {name: own for name, own in self.overrides.items() if name in ANOTHER_ASSAY_AXES}

    @property
    def parameters(self) -> dict[str, Any]:
        return {name: own for name, own in self.overrides.items() if name not in STUDY_AXES}

    @property
    def all_measures(self) -> list[Measure]:
        """Those that were asked for, those of the paragraph, and those of the maps."""
        every = (*select("accuracy", self.measures), *select("accuracy", _ALWAYS), *self.mapped)
        return list(
            {measure.name: next(own for own in every if own.name == measure.name) for measure in every}.values()
        )

    @property
    def mapped(self) -> tuple[Measure, ...]:
        """The measures that get a contour plot."""
        if isinstance(self.contour, bool | None):
            return select("accuracy", ["Se", "Sp"]) if self.contour else ()
        return select("accuracy", self.contour)

    def parameters_of(self, measure: Measure) -> dict[str, Any]:
        taken = bind("accuracy", [measure], self.parameters).parameters
        return {name: own for name, own in self.parameters.items() if name in taken}

    def ask(self, verb: str, study: Study, measures: Measures, **axes: Any) -> Result:
        return compute(make_request(verb, study, axes, measures, self.level, self.method, self.draws, self.seed))


class Subject(NamedTuple):
    """The `study` to report, with its prior and threshold. It is not the `given` one if a default family does not fit.

    `chosen` is the search that gave the threshold, if one did.
    """

    given: Study
    study: Study
    settings: Settings
    chosen: BestThreshold | None
    warnings: tuple[str, ...]


class Findings(NamedTuple):
    """The accuracy at one threshold, the same with any other assay, and the AUC.

    `counted_best` is the search of the counts, if it gives the threshold that was stated, or if the threshold was
    chosen from fitted families, which have no correction of their own.
    """

    subject: Subject
    accuracy: Result
    other_assay: Result | None
    area: Fields
    counted_best: BestThreshold | None
    warnings: tuple[Doubt, ...]


def is_yes_or_no(study: Study) -> bool:
    """Whether the results are only 0 and 1, so that there is no threshold to speak of."""
    scale = study.categories
    return study.is_table or (
        scale is not None and list(scale) == [0, 1] and study.direction == "higher" and study.threshold == 1
    )


def _default_misfit(study: Study) -> Doubt | None:
    """The doubt that a family which nobody named does not fit, as a whole or at the threshold."""
    if study.fit is None or study.is_empirical or study.fit.family_named:
        return None
    return next((doubt for doubt in doubts.of_study(study) if doubt.kind == "misfit"), None)


def _is_youdens(data: Study, threshold: float) -> bool:
    """Whether no threshold has a greater Youden's index in the data. A yes/no result has only one to choose."""
    x = np.append(distinct_results(data), threshold)
    se, fpr = (group.decided(x, data.direction)[0] / group.results.total for group in groups_of(data))
    return len(x) > 3 and bool((se - fpr)[-1] >= max((se - fpr).max() - 1e-12, 1e-9))


def search(study: Study, settings: Settings) -> BestThreshold:
    """The threshold of the greatest Youden's index."""
    method = None if study.is_empirical else settings.method
    with doubts.held_back():
        return best_threshold(study, level=settings.level, method=method, seed=settings.seed)


def prepare(study: Study, settings: Settings) -> Subject:
    """Settle the prior and the threshold, and count the results if a default family does not fit them."""
    if not isinstance(study, Study):
        raise TypeError(f"study must be a dx.Study, but is {checks.short_repr(study)}. Try dx.examples.fpg.")
    if (prior := settings.overrides.get("prior")) is not None:
        study = study.replace(prevalence=float(checks.probability("prior", prior)))
    threshold = next((own for own in (settings.threshold, study.threshold, settings.x) if own is not None), None)
    if isinstance(threshold, str):
        checks.choice("threshold", threshold, ["best"])
        counted = study.counted() or study
        threshold = search(counted if _default_misfit(study.replace(threshold=None)) else study, settings)
    if threshold is None:
        raise TypeError(
            f"threshold is missing, and the study has no default. Give {option('threshold')}, or "
            f"{option('threshold', 'best')} to choose it from the data."
        )
    chosen = threshold if isinstance(threshold, BestThreshold) else None
    study = study.replace(threshold=threshold if chosen is None else chosen.threshold)
    read = () if study.fit is None else study.fit.data.warnings
    if (misfit := _default_misfit(study)) is None:
        return Subject(study, study, settings, chosen, read)
    finding = (
        f"No family was named and the default one does not fit, so the results are counted instead. {misfit.finding}"
    )
    doubt = Doubt("counted_instead", finding, f"Name a {option('family')} to report its model.", mend=misfit.mend)
    settings = replace(settings, method=None if settings.method == "published" else settings.method)
    return Subject(study, (study.counted() or study).replace(fit=study.fit), settings, chosen, (*read, doubt))


def _accuracy(study: Study, at: float, settings: Settings) -> Result:
    """The result at the threshold. It is computed as an axis, so that the report's curve shares its compilation."""
    ask = partial(settings.ask, "accuracy", study, settings.all_measures, **settings.parameters)
    if not study.is_table and settings.method != "montecarlo":
        along = ask(threshold=[at])
        if not along.found:  # these doubts would speak of an axis
            grid = replace(along.request.grid, axes={}, fixed={**along.request.grid.fixed, "threshold": at})
            return Result(replace(along.request, grid=grid), {name: _first(own) for name, own in along.items()}, ())
    return ask()


def _first(estimate: Estimate) -> Estimate:
    fields = {name: values[0] for name, values in estimate.computed.items()}
    return Estimate.of(fields, estimate.measure, estimate.level, estimate.method, ())


def find(subject: Subject) -> Findings:
    """Compute the findings, without issuing their warnings."""
    study, settings, at = subject.study, subject.settings, subject.study.threshold
    assert at is not None
    accuracy, other, counted_best = _accuracy(study, at, settings), None, None
    if settings.another_assay:
        other = settings.ask("accuracy", study, settings.all_measures, **settings.parameters, **settings.another_assay)
    area = solve_area(
        area_request(study, at, settings.level, settings.method, min(settings.draws, DRAWS), settings.seed)
    )
    from_families = isinstance(settings.threshold, str) and not study.is_empirical
    if (data := study.counted()) and (from_families or (subject.chosen is None and _is_youdens(data, at))):
        counted_best = search(data, settings)
    found = [*map(Doubt.of, (*subject.warnings, *accuracy.warnings, *area.warnings))]
    for further in (own for own in (other, subject.chosen) if own is not None):
        found += new_doubts(further.warnings, found)
    return Findings(subject, accuracy, other, area.fields, counted_best, tuple(dict.fromkeys(found)))


def new_doubts(more: Iterable[str], said: Iterable[Doubt]) -> list[Doubt]:
    """Those of a kind that has not been said yet."""
    kinds = {own.kind for own in said} - {"other"}
    return [own for own in map(Doubt.of, more) if own.kind not in kinds]
