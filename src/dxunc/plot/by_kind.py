"""What the plots do differently for fitted families, for counted results and for a 2 x 2 table."""

import abc
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from dxunc.checks import Floats
from dxunc.design.counted_curve import CountedCurve, distinct_results
from dxunc.grid.group_curves import curves, landmarks
from dxunc.model.arguments import Rates, unused_fields
from dxunc.model.axes import PRIOR_AXES, prior_of
from dxunc.model.kinds import Counted, Families, Kind, TwoByTwo
from dxunc.model.measures import Measures, select
from dxunc.model.study import Study


class Plotted(abc.ABC):
    """A study as the plots take it.

    Attributes:
        check: The plot that stands beside the two groups when a study is made.
        whole_curve: The plot for a result of `dx.roc`, if there is a curve to draw.
        stepped_axes: The axes along which a measure jumps at each result.
        recall_form: How a precision-recall curve runs between its points.
        never_risks: Why such results cannot be predicted risks, whatever their range.
    """

    check: str
    whole_curve = "precision_recall"
    stepped_axes: tuple[str, ...] = ()
    recall_form: Literal["line", "pre"] = "line"
    never_risks = ""

    def __init__(self, study: Study) -> None:
        self.study = study

    @abc.abstractmethod
    def roc_curve(self) -> list[Floats]:
        """The false and the true positive rates along the study's own curve."""

    @abc.abstractmethod
    def thresholds(self, most: int) -> Floats:
        """At most so many thresholds along that curve, in rising order."""

    def basis(self, verb: str) -> str:
        """What a title says of where the numbers come from."""
        return ""

    def spread(self, group: Any, half_range: float) -> float:
        """A group's spread in the results' unit, given half the range of its middle 68 %."""
        return half_range

    def usual_axis(self, measures: Measures, options: Mapping[str, Any]) -> str:
        """What an accuracy measure is drawn against."""
        return "threshold"

    def usual_across(self, upwards: str) -> str:
        """What runs across a map of an accuracy measure."""
        return "threshold"


class _OfFamilies(Plotted):
    check = "qq"

    def roc_curve(self) -> list[Floats]:
        study = self.study
        x = landmarks(study, np.linspace(-5, 5, 200))
        ill, well = (curves(group, x, study.transform) for group in study.kind.families.values())
        return [well.sf, ill.sf] if study.sign > 0 else [well.cdf, ill.cdf]

    def thresholds(self, most: int) -> Floats:
        return landmarks(self.study, np.linspace(-3.2, 3.2, min(most, 300) // 2))

    def spread(self, group: Any, half_range: float) -> float:
        return float(group.sd) if self.study.transform is None else half_range


class _OfCounts(Plotted):
    check = "roc"
    stepped_axes = ("threshold", "rule_out", "rule_in")
    recall_form = "pre"

    def roc_curve(self) -> list[Floats]:
        curve = CountedCurve.of(self.study).thinned(2000)
        return [curve.nondiseased.rate, curve.diseased.rate]

    def thresholds(self, most: int) -> Floats:
        x = distinct_results(self.study)
        return x[np.unique(np.linspace(0, len(x) - 1, most).round().astype(int))]

    def basis(self, verb: str) -> str:
        is_smoothed = verb == "posterior" and self.study.categories is None
        return "smoothed from the data" if is_smoothed else "from the counts"


class _OfTable(_OfCounts):
    whole_curve = ""
    never_risks = "are yes or no"

    def usual_axis(self, measures: Measures, options: Mapping[str, Any]) -> str:
        """There is no threshold. So it is the prevalence if the measure depends on that, and else the size."""
        for name in PRIOR_AXES:
            if np.ndim(options.get(name, 0)):
                return name
        function = select("accuracy", measures)[0].function
        if function is select("accuracy", "NB")[0].function:
            return "risk"
        return "prior" if prior_of(options) is None and "prevalence" not in unused_fields(function, Rates) else "n"

    def usual_across(self, upwards: str) -> str:
        return "n" if upwards in PRIOR_AXES else "prior"


_OF_KIND: dict[type[Kind], type[Plotted]] = {Families: _OfFamilies, Counted: _OfCounts, TwoByTwo: _OfTable}


def plotted(study: Study) -> Plotted:
    return _OF_KIND[type(study.kind)](study)
