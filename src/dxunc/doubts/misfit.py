"""The doubt that the families do not fit the data, with the counted answer beside the model's."""

import numpy as np
from scipy import special

from dxunc.checks import Floats
from dxunc.doubts.observed import Observed, step_of
from dxunc.doubts.question import FamilyQuestion
from dxunc.grid import numpy_curves
from dxunc.model.distribution import Distribution
from dxunc.model.empirical import Empirical
from dxunc.model.study import GROUPS, Study
from dxunc.results.describe import with_unit
from dxunc.text.doubt import Doubt, Mend
from dxunc.text.wording import option

_MOST_POINTS = 16
_UNLIKELY = 0.005
"""The least probability of each tail of a count that still agrees with the model, shared among an axis's points."""
_NEGLIGIBLE = 0.05
"""A rate that is off by less than this part of itself, or of its complement, agrees however large the study."""


def _some_points(question: FamilyQuestion) -> Floats:
    """The points asked about, on the scale of the study's own results, and thinned if they are many."""
    points = question.unbiased_points
    return points if len(points) <= _MOST_POINTS else points[np.linspace(0, len(points) - 1, _MOST_POINTS).astype(int)]


def _positive_rate(study: Study, group: Distribution, x: Floats) -> Floats:
    below = numpy_curves.below(group, numpy_curves.transformed(x, study.transform))
    return 1 - below if study.sign > 0 else below


def _surprise(study: Study, group: Distribution, results: Empirical, x: Floats) -> Floats:
    """The binomial tail of each count, at the model's rate that is nearest to it within the results' rounding."""
    positive, negative = results.decided(x, study.direction)
    n = results.results.total
    ends = _positive_rate(study, group, x + np.array([[-0.5], [0.5]]) * step_of(results))
    rate = np.clip(positive / n, ends.min(axis=0), ends.max(axis=0))
    # Censored results that the threshold does not decide go to whichever side agrees better.
    at_least = np.where(positive > 0, special.betainc(positive, n - positive + 1, rate), 1)
    at_most = np.where(negative > 0, special.betainc(negative, n - negative + 1, 1 - rate), 1)
    matters = abs(positive / n - rate) > _NEGLIGIBLE * np.minimum(rate, 1 - rate)
    return np.where(matters, np.minimum(at_least, at_most), 1)


def _counts_disagree(question: FamilyQuestion, data: Observed) -> bool:
    """Whether a count at any threshold is too unlikely under the groups as they were fitted."""
    study = question.study
    x = _some_points(question)
    assert study.fit is not None
    tails = (_surprise(study, study.fit.candidates[name][0].group, getattr(data, name), x) for name in GROUPS)
    return bool(min(tail.min() for tail in tails) < _UNLIKELY / len(x))


def _rates(question: FamilyQuestion, data: Observed) -> str:
    """The model's Se and Sp and the counted ones, at the threshold where they differ most."""
    study = question.study
    x = _some_points(question)
    ill, well = (getattr(data, name).decided(x, study.direction) for name in GROUPS)
    correct = np.array([ill[0], well[1]])
    decided = np.array([np.add(*ill), np.add(*well)])
    shape = question.shapes[0]
    model = np.array([_positive_rate(study, shape.diseased, x), 1 - _positive_rate(study, shape.nondiseased, x)])
    counted = correct / np.maximum(decided, 1)
    i = np.where(decided > 0, abs(model - counted), 0).max(axis=0).argmax()
    parts = [
        f"{measure} is {model[row, i]:.3f} by the model but {counted[row, i]:.3f} counted "
        f"({correct[row, i]:,.0f} of {decided[row, i]:,.0f})"
        for row, measure in enumerate(("Se", "Sp"))
        if decided[row, i]
    ]
    return f"At {with_unit(x[i], study.unit)}, {', and '.join(parts)}." if parts else ""


def _posteriors(question: FamilyQuestion, data: Observed) -> str:
    """The model's posterior and the counted one where they differ most; nothing if all points are outside the data."""
    x = _some_points(question)
    prevalence = question.prevalence
    x = x[(x >= data.summary.extent[0]) & (x <= data.summary.extent[1])]
    if not x.size:
        return ""
    ill, well = data.nearest(x)
    weights = prevalence * ill / data.diseased.results.total, (1 - prevalence) * well / data.nondiseased.results.total
    model = question.shapes[0].posterior(x, prevalence)
    counted = weights[0] / (weights[0] + weights[1])
    i = np.nan_to_num(abs(model - counted)).argmax()
    as_sampled = abs(counted[i] - ill[i] / (ill[i] + well[i])) < 0.005
    return (
        f"At {with_unit(x[i], question.study.unit)}, the posterior is {model[i]:.2g} by the model but about "
        f"{counted[i]:.2g} counted: {ill[i]:,.0f} of the {ill[i] + well[i]:,.0f} nearest results are from the diseased "
        f"group{'' if as_sampled else f', and the prevalence is {prevalence:.3g}'}."
    )


def _areas(question: FamilyQuestion, counted: float) -> str:
    model = question.shapes[0].area
    if question.study.sign < 0:
        model, counted = 1 - model, 1 - counted
    return f"The AUC is {model:.3f} by the model but {counted:.3f} counted."


def _departure(study: Study, names: list[str]) -> str:
    families = [getattr(study, name).family() for name in names]
    scale = "" if study.transform is None else " after the transform"
    if len(names) == 2 and families[0] == families[1]:
        return f"neither group's results are {families[0]}{scale}"
    return " and ".join(f"the {n} results are not {family}{scale}" for n, family in zip(names, families, strict=True))


def _beside(question: FamilyQuestion, data: Observed) -> str:
    """The counted answer beside the model's, or the two AUCs if the question has none."""
    compare = _rates if question.grid.verb == "accuracy" else _posteriors
    return (question.points.size and compare(question, data)) or _areas(question, data.summary.area)


def misfit(question: FamilyQuestion) -> list[Doubt]:
    """One warning if a group departs from its family as a whole, or if the counts at a threshold disagree with it."""
    study = question.study
    data = question.data
    poor = question.poor
    at_thresholds = question.points.size and question.grid.verb == "accuracy"
    if not (poor or (at_thresholds and data is not None and _counts_disagree(question, data))):
        return []
    parts = [f"The model and the data disagree{f': {_departure(study, poor)}' if poor else ''}."]
    if data is not None:
        parts.append(_beside(question, data))
        if question.counted is not None and (empirical := study.counted()) is not None:
            parts.append(f"By counting, {question.counted(empirical)}.")
    elif study.poor_fit is not None and not question.hypothetical:
        parts.append(_areas(question, study.poor_fit.auc))
    how = f"{option('family', 'empirical')}, which counts the results and assumes no family."
    if study.fit is None:
        return [Doubt("misfit", " ".join(parts), f"Read the data again, with {how}")]
    return [Doubt("misfit", " ".join(parts), f"Use {how}", mend=Mend("Count the results", {"family": "empirical"}))]
