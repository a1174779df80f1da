"""The ROC curve: the model's, the counted one with its band, and the intervals at chosen thresholds."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy import special

from dxunc import checks, doubts
from dxunc.checks import Floats
from dxunc.design.counted_curve import CountedCurve, groups_of
from dxunc.grid.axes import make_grid
from dxunc.grid.group_curves import landmarks
from dxunc.model.axes import ADDED_AXES, GROUP_AXES
from dxunc.model.direction import ties_go_up
from dxunc.model.kinds import Counted, Families, TwoByTwo
from dxunc.model.study import Study
from dxunc.plot import asking, ranges, style
from dxunc.plot.by_kind import plotted
from dxunc.plot.computed import Computed, Source, cautions, circumstances
from dxunc.plot.ranges import Option
from dxunc.results.base import BaseResult
from dxunc.results.result import Result
from dxunc.results.several import ask_each
from dxunc.text.doubt import Doubt
from dxunc.text.table import printable

Look = Mapping[str, Any]
_MOST_MARKS = 12
_UNDER_A_MODEL: Look = {"color": style.ORANGE, "linewidth": 1.4, "zorder": 1.8}


def _default_marks(study: Study, data: Study | None, options: Mapping[str, Option]) -> Floats:
    """Three thresholds along the curve, or those between the categories of a short scale."""
    if data is None:
        return np.quantile(landmarks(_moved(study, options), np.linspace(-5, 5, 200)), [0.35, 0.5, 0.65])
    if (categories := study.categories) is not None and len(categories) > 1:
        return categories[1:] if ties_go_up(study.direction) else categories[:-1]
    both = np.sort(np.concatenate([group.quantile(np.linspace(0, 1, 101)) for group in groups_of(data)]))
    return np.unique(both[[60, 101, 141]])


def _moved(study: Study, options: Mapping[str, Option]) -> Study:
    """The study with any overridden mean or SD."""
    given = {name: value for name, value in options.items() if name in GROUP_AXES and not ranges.is_axis(value)}
    setting = make_grid("accuracy", study, given | {"threshold": 1.0}).setting()
    return study.replace(diseased=setting.diseased, nondiseased=setting.nondiseased)


def _other_assays_curve(study: Study, given: Mapping[str, Option]) -> list[Floats]:
    """The curve with added imprecision. A bias alone moves the thresholds along the curve, and not the curve.

    Straight lines join it to the corners, since the added error may carry results beyond any threshold that is tried.
    """
    x = landmarks(study, np.linspace(-5, 5, 200))
    x = np.r_[x[0] - np.ptp(x) * np.linspace(1, 0, 30) ** 2, x, x[-1] + np.ptp(x) * np.linspace(0, 1, 30) ** 2]
    x = x * (1 + given.get("bias_percent", 0) / 100) + given.get("bias_absolute", 0)
    x = x[x > 0] if study.transform is not None else x
    rates = asking.evaluate("accuracy", study, ["Se", "Sp"], ["value"], given, {"threshold": x})
    return [np.r_[0, rate[:: -study.sign], 1] for rate in (1 - rates["Sp"].value, rates["Se"].value)]


def _counted_curve(result: Result) -> CountedCurve:
    """The curve, with the sizes that its band takes: those of the question, or under a design the effective ones."""
    data = result.study
    curve = CountedCurve.of(data).thinned(2000)
    design = data.design
    setting = result.request.grid.setting()
    sizes: list[Any] = [np.ravel(group.n)[0] for group in (setting.diseased, setting.nondiseased)]
    if design is not None:
        x = landmarks(data, np.linspace(-3, 3, 61))[:: -data.sign]
        effects = design.effects(x, data.direction)
        tail = (1 + result.level) / 2
        for_student = (special.ndtri(tail) / special.stdtrit(design.dof, tail)) ** 2
        for index, (name, group) in enumerate(zip(("Se", "Sp"), groups_of(data), strict=True)):
            rates = group.decided(x, data.direction)[0] / group.results.total
            effective = np.interp(curve[index].rate, rates, np.minimum(effects[name].effective_size, 1e9))
            sizes[index] *= for_student * effective / group.results.total
    return CountedCurve(*(group._replace(n=n) for group, n in zip(curve, sizes, strict=True)))


def _draw_band(ax: Axes, curve: CountedCurve, result: Result, colour: str, labelled: bool) -> None:
    """The band of a counted curve.

    That of a noisier assay is not known. No one size stands for the error of partial verification, so that has none.
    """
    study = result.study
    if _is_noisier(result) or getattr(study.design, "tested", None) is not None:
        return
    of_what = "" if study.assay is None else ", of sampling"
    words = f"its {100 * result.level:g} % band{of_what}" if labelled else ""
    rates = np.linspace(0, 1, 501)
    ax.fill_between(rates, *curve.band(rates, result.level), color=colour, alpha=0.16, linewidth=0, label=words)


def _is_noisier(result: Result) -> bool:
    return any(map(asking.given(result).get, ADDED_AXES))


def _draw_families(ax: Axes, result: Result, look: Look, name: str) -> None:
    """The model's curve. A study that stands alone has that of any data under it."""
    given = asking.given(result)
    ax.plot(*plotted(_moved(result.study, given)).roc_curve(), label=name or "model", **look)
    if not name and (data := ranges.observed(result.study, given)) is not None:
        ax.plot(*plotted(data).roc_curve(), label="counted", **_UNDER_A_MODEL)
        _draw_band(ax, CountedCurve.of(data).thinned(2000), result, style.ORANGE, labelled=True)


def _draw_table(ax: Axes, result: Result, look: Look, name: str) -> None:
    """The counted points, joined by straight lines."""
    ax.plot(*plotted(result.study).roc_curve(), label=name or "counted", **look)


def _draw_counts(ax: Axes, result: Result, look: Look, name: str) -> None:
    _draw_table(ax, result, look, name)
    _draw_band(ax, _counted_curve(result), result, look["color"] if name else style.BLUE, labelled=not name)


def _draw_study(ax: Axes, result: Result, look: Look, name: str) -> None:
    """One study's curves and marks. Among several studies it has a `name` and its `look`, and only its first curve."""
    study = result.study
    if _is_noisier(result):
        curve = _other_assays_curve(study, asking.given(result))
        ax.plot(*curve, label=name or "with the other assay", **(look if name else style.PARTS["sampling"]))
    if not (name and _is_noisier(result)):
        draw = {Families: _draw_families, Counted: _draw_counts, TwoByTwo: _draw_table}[type(study.kind)]
        draw(ax, result, look if name else style.PARTS["combined"], name)
    words = f"{100 * result.level:g} % intervals{study.kind.at_threshold(' at a threshold')}"
    _draw_marks(ax, result, look["color"] if name else style.BLUE, "" if name else words)


def _draw_marks(ax: Axes, result: Result, colour: str, words: str) -> None:
    study = result.study
    marks = np.ravel(result.request.grid.overrides()["threshold"])
    kept = np.argsort(marks)[:: -(-len(marks) // _MOST_MARKS)]
    se, sp = ([np.ravel(result[name].column(field))[kept] for field in asking.INTERVAL] for name in ("Se", "Sp"))
    ax.hlines(se[0], 1 - sp[2], 1 - sp[1], color=colour, label=words)
    ax.vlines(1 - sp[0], se[1], se[2], color=colour)
    ax.plot(1 - sp[0], se[0], "o", color=colour, markersize=4, label="_thresholds")
    last = np.full(2, np.inf)
    for mark, x, y in zip(marks[kept], 1 - sp[0], se[0], strict=True):
        text = study.kind.at_threshold(printable(study.grades.get(mark, f"{mark:.4g}")))
        if text and np.any(abs((x, y) - last) > (0.12, 0.05)):  # a label that would cover the last one is left out
            ax.annotate(text, (x, y), (7, -12), textcoords="offset points", fontsize=9, color=colour, parse_math=False)
            last = np.array([x, y])


def _at_marks(study: Study, threshold: ArrayLike | None, options: Mapping[str, Option]) -> Result:
    chosen = study.threshold if threshold is None else threshold
    data = ranges.observed(study, options)
    marks = _default_marks(study, data, options) if chosen is None else checks.vector("threshold", chosen, 1)
    result = asking.evaluate("accuracy", study, ["Se", "Sp"], asking.INTERVAL, options, {"threshold": marks})
    result.warnings = doubts.warnings(result.request.grid, result.of_numbers, whole_curve=chosen is None)
    return result


def finish(ax: Axes, title: str, subtitle: str, warnings: Iterable[str]) -> Axes:
    """The square frame with its diagonal, and the legend on the side that the curves leave free."""
    ax.plot([0, 1], [0, 1], zorder=1.9, **style.DIAGONAL)
    ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02), aspect="equal")
    is_reversed = any(Doubt.of(warning).kind == "direction" for warning in warnings)
    style.legend(ax, loc="upper left" if is_reversed else "lower right")
    return style.label(ax, title, "1 - specificity", "Sensitivity", subtitle)


def roc(study: Source, threshold: ArrayLike | None = None, *, ax: Axes | None = None, **options: Option) -> Axes:
    """The ROC curve, with the intervals of Se and Sp at one or more thresholds (by default the study's).

    A study with data shows the counted curve, under the model's if it has one. Its band holds the true curve at
    any one place with the probability `level`, but not everywhere at once. A mapping of studies gives a curve each,
    and a result of `dx.accuracy` is marked at its own thresholds.
    """
    if isinstance(study, BaseResult):
        Computed(study, threshold=threshold, **options).rows(["Se", "Sp"])
        if not isinstance(study, Result):
            raise TypeError("roc takes a study, or a result of dx.accuracy. For a comparison use dx.plot.rocs.")
        parts = getattr(study, "parts", {"": study})
    else:
        ranges.each_study(study)
        if isinstance(study, Study):
            parts = {"": _at_marks(study, threshold, options)}
        else:
            parts = ask_each(study, lambda one: _at_marks(one, threshold, options))
        named = (
            doubt.prefixed(f"{name}: " if name != "" else "") for name, part in parts.items() for doubt in part.warnings
        )
        asking.announce(named)
    for part in parts.values():
        Computed(part).check_only("threshold")
    style.check_curves(len(parts))
    ax = style.axes_or_new(ax)
    warnings = [doubt for part in parts.values() for doubt in part.warnings]
    for (name, part), look in zip(parts.items(), style.SERIES, strict=False):
        _draw_study(ax, part, look, str(name))
    measurand, *others = {part.study.measurand for part in parts.values()}
    title = "ROC curves" if len(parts) > 1 else "ROC curve"
    if measurand and not others:
        title += f" of {measurand}"
    subtitle = "; ".join([*cautions(warnings), *circumstances(list(parts.values()))])
    return finish(ax, title, subtitle, warnings)
