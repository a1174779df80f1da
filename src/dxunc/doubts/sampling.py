"""Doubts of a study with a sampling design: few clusters, and what the design costs."""

import numpy as np

from dxunc.checks import Floats
from dxunc.doubts.question import CheckedQuestion
from dxunc.model.axes import has_outside_prevalence
from dxunc.text.doubt import Doubt


def too_few(question: CheckedQuestion) -> list[Doubt]:
    """A warning for few clusters; and for few verified patients, where the interval does not allow for that."""
    if (design := question.study.design) is None:
        return []
    smooth_posterior = question.grid.verb == "posterior" and question.categories is None
    return design.doubts(linearised=question.whole_curve or smooth_posterior)


def design_effect(question: CheckedQuestion) -> list[Doubt]:
    """A note of the design effects and effective sizes at the thresholds, or for a posterior of the prevalence."""
    study = question.study
    points = question.unbiased_points
    if study.design is None or not points.size:
        return []
    effects = study.design.effects(points[:: 1 + len(points) // 10_000], study.direction)
    if question.grid.verb == "posterior":
        effects = {"prevalence": effects["prevalence"]}
    if has_outside_prevalence(study, question.grid.overrides()):
        del effects["prevalence"]
    parts = [
        f"{name} {_span(effect.design_effect, '.2f')} "
        f"({effect.results:,} results count as {_span(effect.effective_size, ',.0f')})"
        for name, effect in effects.items()
    ]
    finding = f"Design effect, the variance over that of as many independent results: {', '.join(parts)}."
    return [Doubt("design_effect", finding)] if parts else []


def _span(numbers: Floats, form: str) -> str:
    ends = ("any number" if np.isinf(end) else format(end, form) for end in (np.min(numbers), np.max(numbers)))
    return " to ".join(dict.fromkeys(ends))
