"""What a page says and does differently for counted results and for fitted families."""

import abc
import re
from typing import NamedTuple

from dxunc.design.counted_curve import ranking_of
from dxunc.model.study import Study
from dxunc.plot import asking
from dxunc.reporting import wording
from dxunc.reporting.settings import Settings
from dxunc.text import rounding
from dxunc.text.doubt import Doubt


class ReportedArea(NamedTuple):
    value: float
    lower: float
    upper: float
    warnings: tuple[Doubt, ...] = ()


class ReportBasis(abc.ABC):
    """The way in which a study's groups are described.

    Attributes:
        default_method: The key of the default intervals in `wording.IN_BRIEF` and `wording.METHODS`.
        assumption: What that description takes for granted.
        correction: What to add after saying that a threshold was chosen, if the measures are corrected for that.
    """

    default_method: str
    assumption = ""
    correction = ""

    def __init__(self, study: Study) -> None:
        self.study = study

    def key(self, method: str) -> str:
        return self.default_method if method == "calibrated" else method

    @property
    def is_corrected(self) -> bool:
        """Whether the threshold was chosen from the study's data, and the measures there allow for that."""
        return self.study.chosen is not None and bool(self.correction)

    @abc.abstractmethod
    def area(self, settings: Settings) -> ReportedArea:
        """The AUC with its limits."""

    @abc.abstractmethod
    def in_brief(self, method: str, with_area: bool = False, with_effects: bool = True) -> str:
        """How the groups were described, and how the intervals were formed."""

    def _asked_area(self, **options: object) -> ReportedArea:
        result = asking.quietly("roc", self.study, measures="AUC", **options)
        auc = result["AUC"]
        return ReportedArea(float(auc.value), float(auc.lower), float(auc.upper), result.warnings)


class _Families(ReportBasis):
    default_method = "calibrated"
    assumption = wording.STATED_FAMILY

    def area(self, settings: Settings) -> ReportedArea:
        return self._asked_area(**settings.beyond_proportions(self.study), draws=settings.draws)

    def in_brief(self, method: str, with_area: bool = False, with_effects: bool = True) -> str:
        study = self.study
        model = " and ".join(dict.fromkeys(group.family() for group in study.groups.values()))
        if study.transform is not None:
            model += " after a transform"
        if (poor := study.poor_fit) is not None:
            model += f", which fits poorly: the counted AUC is {poor.auc if study.sign > 0 else 1 - poor.auc:.3f}"
        return f"The groups were modelled as {model}. Intervals are by {wording.IN_BRIEF[method]}."


class _Counts(ReportBasis):
    default_method = "counted"
    correction = ", and the values are corrected for that"

    def area(self, settings: Settings) -> ReportedArea:
        """It has DeLong's interval under any method, and for independent rows compiles nothing."""
        level = settings.level_of(self.study)
        if self.study.design is not None:
            return self._asked_area(level=level, method="calibrated")
        counted = ranking_of(self.study).area()
        lower, upper = counted.limits(level)
        return ReportedArea(float(counted.value), float(lower), float(upper))

    def in_brief(self, method: str, with_area: bool = False, with_effects: bool = True) -> str:
        how = wording.IN_BRIEF[self.key(method)]
        if with_area:
            how += ", and that of the AUC by DeLong's method"
        if with_area and self.study.design is not None:
            how += ", extended to the design"
        return f"The results were counted.{_design(self.study, with_effects)} Intervals are by {how}."


def _design(study: Study, with_effects: bool) -> str:
    """What the estimates and intervals allow for."""
    if (design := study.design) is None:
        return ""
    named = {name: f"“{column}”" for name, column in design.columns.items()}
    if re.fullmatch(r"[-\d., ]+", cuts := design.columns.get("verified_by", "")):
        named["verified_by"] = f"the result, divided at {cuts}"
    *others, last = (words.format(named[name]) for name, words in wording.DESIGN.items() if name in named)
    said = f" The analysis allows for {', '.join(others)} and {last}" if others else f" The analysis allows for {last}"
    if study.threshold is None or not with_effects:
        return f"{said}."
    effects = design.effects(study.threshold, study.direction)
    se, sp = (rounding.significant(float(effects[name].design_effect), 2) for name in ("Se", "Sp"))
    return f"{said}, with a design effect of {se} for the sensitivity and {sp} for the specificity."


def basis(study: Study) -> ReportBasis:
    return _Counts(study) if study.is_empirical else _Families(study)
