"""The precision-recall curve: the positive predictive value against the sensitivity, over all thresholds."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from dxunc.model.direction import side_of
from dxunc.plot import asking, ranges, style
from dxunc.plot.by_kind import plotted
from dxunc.plot.computed import Computed, Source
from dxunc.plot.ranges import Option, Points
from dxunc.results.result import Result

_MOST_STEPS = 1000


def _draw_curve(ax: Axes, result: Result, look: Mapping[str, Any], name: str) -> None:
    """One study's curve with its band. The result of `dx.roc` has the study, its overrides and any AP."""
    study = result.study
    study = study.replace(direction=side_of(study.direction))  # so that each result is a step of the curve
    options = asking.given(result) | {"level": result.level, "method": result.method}
    curve = plotted(study)
    thresholds = curve.thresholds(64 if result.method == "montecarlo" else _MOST_STEPS)
    points = Points(thresholds[:: -study.sign], form=curve.recall_form)  # from that which calls fewest positive
    along = asking.evaluate("accuracy", study, ["Se", "PPV"], asking.INTERVAL, options, {"threshold": points.values})
    recall = along["Se"].value
    precision = [along["PPV"].column(field) for field in asking.INTERVAL]
    if points.step:  # the first precision holds from a recall of 0, as in the average precision's sum
        recall = np.r_[0, recall]
        precision = [np.r_[values[0], values] for values in precision]
    words = [name] if name else []
    if "AP" in result:
        average = result["AP"]
        shown = (average.shown(field, (0,) * len(average.shape)) for field in asking.INTERVAL)
        words.append("average precision {} ({} to {})".format(*shown))
    drawstyle = "steps-pre" if points.step else "default"
    value, lower, upper = precision
    ax.plot(recall, value, drawstyle=drawstyle, label=": ".join(words) or "the test", **look)
    colour = look["color"] if name else style.BLUE
    band = "" if name else f"{100 * result.level:g} % interval at each threshold"
    ax.fill_between(recall, lower, upper, step=points.step, color=colour, alpha=0.16, linewidth=0, label=band)
    prevalence = asking.prevalence_of(along)
    whose = "the sample's prevalence" if along.contents().at_prevalence else "the prevalence"
    chance = "" if name else f"no skill: {whose}, {prevalence:.3g}"
    ax.axhline(prevalence, label=chance, color=colour if name else style.GREY, linestyle=":", linewidth=1)


def precision_recall(study: Source, *, ax: Axes | None = None, **options: Option) -> Axes:
    """Precision (PPV) against recall (Se), with the average precision, which is the area under it.

    The curve depends on the prevalence: give `prior` for another than the study's. The band is the interval of the
    PPV at each threshold. `study` may be a study, a mapping of studies, or one point of `dx.roc`.
    """
    computed = Computed.of(study, "roc", ["AP"], asking.INTERVAL, options)
    computed.of_question("roc")
    for part in computed.parts:
        ranges.check_varies(part.study, "threshold")
    computed.check_only("study")
    parts = computed.labelled_parts()
    ax = style.axes_or_new(ax)
    looks = style.SERIES if len(parts) > 1 else [style.PARTS["combined"]]
    for (name, part), look in zip(parts.items(), looks, strict=False):
        _draw_curve(ax, part, look, name)
    ax.set(xlim=(0, 1.01), ylim=(0, 1.02))
    style.legend(ax)
    measurand = computed.study and computed.study.measurand
    title = f"Precision-recall curve of {measurand}" if measurand else "Precision-recall curve"
    return style.label(ax, title, "Recall (sensitivity)", "Precision (positive predictive value)", computed.subtitle())
