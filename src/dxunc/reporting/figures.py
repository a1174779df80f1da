"""Two figures that the report draws from numbers it already has, so that they cost no compilation."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from dxunc.model.study import Study
from dxunc.plot import question, ranges, style
from dxunc.reporting.sentences import assay_share
from dxunc.results.estimate import Estimate


def rates(study: Study, *, ax: Axes, **options: ranges.Option) -> Axes:
    """Se and Sp with their intervals, against the threshold."""
    count = 64 if options["method"] == "montecarlo" else 300
    axis = ranges.axis_points(study, "threshold", "partial", count, {}, steps=True)
    result = question.evaluate("accuracy", study, ["Se", "Sp"], question.INTERVAL, options, {"threshold": axis.values})
    step = style.STEPS[study.direction] if study.is_empirical else None
    for estimate, look in zip(result.values(), style.GROUP_STYLES.values(), strict=True):
        ax.plot(
            axis.values,
            estimate.value,
            label=estimate.measure.label,
            drawstyle=f"steps-{step}" if step else None,
            **look,
        )
        ax.fill_between(
            axis.values, estimate.lower, estimate.upper, step=step, color=look["color"], alpha=0.2, linewidth=0
        )
    style.set_scale(ax, "x", axis, study)
    if study.threshold is not None:
        style.mark(ax, study.threshold, "threshold")
    ax.set_ylim(-0.02, 1.02)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    question.shade(ax, result, "threshold")
    style.legend(ax)
    title = f"Sensitivity and specificity, with {100 * result.level:g} % intervals"
    return style.label(ax, title, style.axis_label(study, "threshold"), "", question.context(result))


def shares(estimates: list[Estimate], *, ax: Axes) -> Axes:
    """How each measure's variance divides between sampling and the assay."""
    assay, places = np.array([assay_share(own) for own in estimates]), np.arange(len(estimates))
    for part, words, width, left in (("measurement", "assay", assay, 0), ("sampling", "sampling", 1 - assay, assay)):
        look = {"color": style.PARTS[part]["color"], "hatch": style.HATCHES[part], "edgecolor": "white", "linewidth": 0}
        ax.barh(places, width, left=left, label=words, **look)
    ax.set_yticks(places, [own.measure.label for own in estimates], parse_math=False, fontsize=9)
    ax.set(xlim=(0, 1), ylim=(len(places) - 0.4, -1.7))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    style.legend(ax, loc="upper center", ncols=2)
    style.label(ax, "Where the uncertainty comes from", "Share of the variance", "")
    ax.yaxis.grid(False)
    return ax
