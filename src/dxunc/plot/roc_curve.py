"""The ROC curve: the model's, the counted one with its band, and the intervals at chosen thresholds."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from dxunc import checks, doubts
from dxunc.checks import Floats
from dxunc.design.counted_curve import CountedCurve, groups_of
from dxunc.grid.group_curves import curves, landmarks
from dxunc.model.study import Study
from dxunc.plot import question, ranges, style
from dxunc.plot.ranges import Option
from dxunc.results.result import Result


def _default_marks(study: Study, data: Study | None, options: Mapping[str, Option]) -> Floats:
    """Three thresholds along the curve, or those between the categories of a short scale."""
    if data is None:
        return np.quantile(landmarks(_moved(study, options), np.linspace(-5, 5, 200)), [0.35, 0.5, 0.65])
    if (categories := study.categories) is not None and len(categories) > 1:
        return categories[1:] if study.direction == "higher" else categories[:-1]
    both = np.sort(np.concatenate([group.quantile(np.linspace(0, 1, 101)) for group in groups_of(data)]))
    return np.unique(both[[60, 101, 141]])


def _moved(study: Study, options: Mapping[str, Option]) -> Study:
    """The study with any overridden mean or SD."""
    setting = question.grid_of(study, options).setting()
    return study.replace(diseased=setting.diseased, nondiseased=setting.nondiseased)


def _draw_model(ax: Axes, study: Study) -> None:
    x = landmarks(study, np.linspace(-5, 5, 200))
    tails = [curves(getattr(study, name), x, study.transform) for name in ("nondiseased", "diseased")]
    rates = (own.sf if study.direction == "higher" else own.cdf for own in tails)
    ax.plot(*rates, label="model", **style.PARTS["combined"])


def _draw_counted(ax: Axes, curve: CountedCurve, result: Result) -> None:
    """The counted curve and its band: in the lead for an empirical study, and else under the model's."""
    alone = result.study.is_empirical
    line = style.PARTS["combined"] if alone else {"color": style.ORANGE, "linewidth": 1.4, "zorder": 1.8}
    ax.plot(curve.nondiseased.rate, curve.diseased.rate, label="counted", **line)
    if not result.study.is_table:
        rates, colour = np.linspace(0, 1, 501), style.BLUE if alone else style.ORANGE
        words = f"its {100 * result.level:g} % band"
        ax.fill_between(rates, *curve.band(rates, result.level), color=colour, alpha=0.16, linewidth=0, label=words)


def _draw_marks(ax: Axes, result: Result) -> None:
    se, sp = result["Se"], result["Sp"]
    words = f"{100 * result.level:g} % intervals" + " at a threshold" * (not result.study.is_table)
    ax.hlines(se.value, 1 - sp.upper, 1 - sp.lower, color=style.BLUE, label=words)
    ax.vlines(1 - sp.value, se.lower, se.upper, color=style.BLUE)
    ax.plot(1 - sp.value, se.value, "o", color=style.BLUE, markersize=4, label="_thresholds")
    if result.study.is_table:
        return
    marks, last = result.axes["threshold"], np.full(2, np.inf)
    for index in np.argsort(marks):
        point = np.array([1 - sp.value[index], se.value[index]])
        if np.any(abs(point - last) > (0.12, 0.05)):  # a label that would cover the last one is left out
            where = point[0], point[1]
            ax.annotate(
                f"{marks[index]:.4g}", where, (7, -12), textcoords="offset points", fontsize=9, color=style.BLUE
            )
            last = point


def roc(study: Study, threshold: ArrayLike | None = None, *, ax: Axes | None = None, **options: Option) -> Axes:
    """The ROC curve, with the intervals of Se and Sp at one or more thresholds (by default the study's).

    A study with data shows the counted curve, under the model's if it has one. Its band holds the true curve at
    any one place with the probability `level`, but not everywhere at once.
    """
    data = ranges.observed(study, options)
    chosen = study.threshold if threshold is None else threshold
    marks = _default_marks(study, data, options) if chosen is None else checks.vector("threshold", chosen, 1)
    result = question.evaluate("accuracy", study, ["Se", "Sp"], question.INTERVAL, options, {"threshold": marks})
    grid, ax = result.request.grid, style.axes_or_new(ax)
    warnings = doubts.warnings(grid, result.found, whole_curve=chosen is None)
    question.announce(warnings)
    if not study.is_empirical:
        _draw_model(ax, _moved(study, options))
    if data is not None:
        curve = CountedCurve.of(data).thinned(2000)
        if study.is_empirical:
            setting = grid.setting()
            sizes = float(setting.diseased.n), float(setting.nondiseased.n)
            curve = CountedCurve(*(own._replace(n=n) for own, n in zip(curve, sizes, strict=True)))
        _draw_counted(ax, curve, result)
    _draw_marks(ax, result)
    ax.plot([0, 1], [0, 1], color=style.GREY, linestyle=":", linewidth=1)
    ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02), aspect="equal")
    reversed_test = any(doubt.kind == "direction" for doubt in warnings)
    style.legend(ax, loc="upper left" if reversed_test else "lower right")
    title = "ROC curve" + f" of {study.measurand}" * bool(study.measurand)
    return style.label(ax, title, "1 - specificity", "Sensitivity", question.context(result, warnings))
