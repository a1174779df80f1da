"""What a study's report and its opening paragraph rest on: the study, the threshold and the computed numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dxunc import checks, doubts
from dxunc.design.answer import DRAWS
from dxunc.design.area import area_request, solve_area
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


class Findings(NamedTuple):
    """The accuracy at one threshold, the same with any other assay, and the AUC.

    `given` is the study as it came. It is not that of `accuracy` if its default family had to be set aside. `best` is
    the search that gave the threshold, or unless `is_chosen`, one that would have given it.
    """

    given: Study
    accuracy: Result
    other_assay: Result | None
    area: Fields
    best: BestThreshold | None
    is_chosen: bool
    warnings: tuple[Doubt, ...]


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


def _search(study: Study, settings: Settings) -> BestThreshold:
    method = None if study.is_empirical else settings.method
    with doubts.held_back():
        return best_threshold(study, level=settings.level, method=method, seed=settings.seed)


def prepare(study: Study, settings: Settings) -> tuple[Study, BestThreshold | None]:
    """The study with its prior and its threshold, and the search that chose the threshold if one did."""
    if not isinstance(study, Study):
        raise TypeError(f"study must be a dx.Study, but is {checks.short_repr(study)}. Try dx.examples.fpg.")
    if (prior := settings.overrides.get("prior")) is not None:
        study = study.replace(prevalence=float(checks.probability("prior", prior)))
    threshold = next((own for own in (settings.threshold, study.threshold, settings.x) if own is not None), None)
    if isinstance(threshold, str):
        checks.choice("threshold", threshold, ["best"])
        counted = study.counted() or study
        threshold = _search(counted if _default_misfit(study.replace(threshold=None)) else study, settings)
    if threshold is None:
        raise TypeError(
            f"threshold is missing, and the study has no default. Give {option('threshold')}, or "
            f"{option('threshold', 'best')} to choose it from the data."
        )
    if isinstance(threshold, BestThreshold):
        return study.replace(threshold=threshold.threshold), threshold
    return study.replace(threshold=threshold), None


def to_report(study: Study, settings: Settings) -> tuple[Study, Settings, tuple[Doubt, ...]]:
    """The study itself; or if its default family does not fit, its counted results, with a warning that says so."""
    if (misfit := _default_misfit(study)) is None:
        return study, settings, ()
    finding = (
        f"No family was named and the default one does not fit, so the results are counted instead. {misfit.finding}"
    )
    method = None if settings.method == "published" else settings.method
    doubt = Doubt("counted_instead", finding, f"Name a {option('family')} to report its model.", mend=misfit.mend)
    return study.counted() or study, replace(settings, method=method), (doubt,)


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


def find(given: Study, best: BestThreshold | None, settings: Settings) -> Findings:
    """Compute the findings about a prepared study, without issuing their warnings."""
    study, settings, warnings = to_report(given, settings)
    at, measures, parameters = study.threshold, settings.all_measures, settings.parameters
    assert at is not None
    accuracy, other, is_chosen = _accuracy(study, at, settings), None, best is not None
    if settings.another_assay:
        other = settings.ask("accuracy", study, measures, **parameters, **settings.another_assay)
    area = solve_area(
        area_request(study, at, settings.level, settings.method, min(settings.draws, DRAWS), settings.seed)
    )
    if best is None and (data := study.counted()) is not None and _is_youdens(data, at):
        best = _search(data, settings)
    read = () if study.fit is None else study.fit.data.warnings
    found = map(Doubt.of, (*read, *warnings, *accuracy.warnings, *area.warnings))
    return Findings(given, accuracy, other, area.fields, best, is_chosen, tuple(dict.fromkeys(found)))
