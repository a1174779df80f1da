"""The arguments of `dx.report` that apply to a study, and the study that they settle."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from dxunc import checks
from dxunc.design.by_rule import is_rule
from dxunc.design.choice import choose
from dxunc.design.threshold import BestThreshold
from dxunc.model.axes import ANOTHER_ASSAY_AXES, PRIOR_AXES, STUDY_AXES, prior_of
from dxunc.model.measures import Measure, Measures, select
from dxunc.model.setting import choose_level
from dxunc.model.signatures import bind
from dxunc.model.study import Study
from dxunc.plot import asking, ranges
from dxunc.results.request import refuse_unused_draws
from dxunc.results.result import Result
from dxunc.text.wording import option

Threshold = float | str | BestThreshold | None
_EVERY_PAGE = ("digits", "level", "method", "draws", "seed")


@dataclass(frozen=True)
class Settings:
    """See `dx.report`. What was not given is None, or False for a switch."""

    threshold: Threshold | list[float] = None
    rule_out: float | str | None = None
    rule_in: float | str | None = None
    comparator: bool = False
    x: float | None = None
    measures: Measures = None
    digits: int | None = None
    level: float | None = None
    method: str | None = None
    draws: int | None = None
    seed: int | None = None
    contour: bool | Measures = False
    overrides: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, value in {"rule_out": self.rule_out, "rule_in": self.rule_in, **self.overrides}.items():
            if name in (*STUDY_AXES, "points") and name not in (*PRIOR_AXES, *ANOTHER_ASSAY_AXES):
                raise ValueError(f"A report describes the study as it is, and takes no {name}. Set that in the study.")
            if ranges.is_axis(value):
                raise ValueError(f"{name} must be one number here, not a list.")
        if self.overrides.keys() >= set(PRIOR_AXES):
            raise ValueError("prior and prevalence were both given, and mean the same. Leave one out.")

    @property
    def given(self) -> list[str]:
        """The names of the arguments that were given."""
        values = {each.name: getattr(self, each.name) for each in fields(self) if each.name != "overrides"}
        return [name for name, value in values.items() if value is not None and value is not False] + [*self.overrides]

    def only(self, page: str, *names: str) -> None:
        """Refuse any argument that the page does not take. It takes the method's and the named ones."""
        for name in self.given:
            if name not in (*_EVERY_PAGE, *names):
                flag = {"measures": "--measure"}.get(name)
                raise ValueError(f"{option(name, flag=flag)} has no meaning in the report of {page}. Leave it out.")

    @property
    def another_assay(self) -> dict[str, Any]:
        return {name: value for name, value in self.overrides.items() if name in ANOTHER_ASSAY_AXES}

    @property
    def parameters(self) -> dict[str, Any]:
        return {name: value for name, value in self.overrides.items() if name not in STUDY_AXES}

    def parameters_of(self, measure: Measure) -> dict[str, Any]:
        taken = bind("accuracy", [measure], self.parameters).parameters
        return {name: value for name, value in self.parameters.items() if name in taken}

    @property
    def mapped(self) -> tuple[Measure, ...]:
        """The measures that get a contour plot."""
        if isinstance(self.contour, bool | None):
            return select("accuracy", ["Se", "Sp"]) if self.contour else ()
        return select("accuracy", self.contour)

    def level_of(self, study: Study) -> float:
        return choose_level(study, self.level)

    def method_of(self, study: Study) -> str:
        return self.method or study.method or "calibrated"

    def beyond_proportions(self, study: Study) -> dict[str, Any]:
        """The level, method and seed for what has no exact limits, such as the AUC or the posterior."""
        method = self.method_of(study)
        options = {"level": self.level_of(study), "method": "calibrated" if method == "exact" else method}
        return options | {"seed": self.seed or 0} if method == "montecarlo" else options

    def ask(self, question: str, study: Study, measures: Measures, **axes: Any) -> Result:
        """A question's result, with no warning issued. The seed of a rule's bootstrap goes only to that rule."""
        options = {"level": self.level, "method": self.method}
        if self.method_of(study) == "exact" and question != "accuracy":
            options["method"] = "calibrated"
        if self.method_of(study) == "montecarlo":
            options["draws"] = self.draws
        if self.method_of(study) == "montecarlo" or any(map(is_rule, axes.values())):
            options["seed"] = self.seed
        return asking.quietly(question, study, measures=measures, **options, **axes)

    def check_draws(self, study: Study) -> None:
        """Refuse `draws` and `seed` where nothing is drawn. A rule's bootstrap takes a seed."""
        resamples = any(map(is_rule, (self.threshold, self.rule_out, self.rule_in)))
        refuse_unused_draws(self.method_of(study), self.draws, None if resamples else self.seed or None)

    def with_prior(self, study: Study) -> Study:
        """The study with any prior as its prevalence."""
        if not isinstance(study, Study):
            raise TypeError(f"study must be a dx.Study, but is {checks.short_repr(study)}. Try dx.examples.fpg.")
        self.check_draws(study)
        prior = prior_of(self.overrides)
        return study if prior is None else study.replace(prevalence=float(checks.probability("prior", prior)))

    def settled(self, study: Study) -> Study:
        """The study with its prior and its one threshold, which a rule may choose from the data."""
        study = self.with_prior(study)
        threshold = self.threshold
        if isinstance(threshold, str | BestThreshold):
            return choose(study, threshold, level=self.level_of(study), seed=self.seed)
        if ranges.is_axis(threshold):
            raise ValueError("threshold must be one number here, not a list.")
        if threshold is None and study.threshold is None:
            threshold = None if ranges.is_axis(self.x) else self.x
        if threshold is None and study.threshold is None:
            raise TypeError(
                f"threshold is missing, and the study has no default. Give {option('threshold')}, or "
                f"{option('threshold', 'best')} to choose it from the data."
            )
        # A study that remembers choosing this very number goes on saying so.
        return study if threshold is None else study.replace(threshold=threshold)
