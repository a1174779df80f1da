"""Two tests in ROC space: compared, or combined by a rule."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from dxunc.comparison.combine import Combination
from dxunc.comparison.result import Comparison
from dxunc.model.axes import STUDY_AXES
from dxunc.plot import asking, roc_curve, style
from dxunc.plot.by_kind import plotted
from dxunc.plot.computed import Computed, cautions
from dxunc.results.estimate import Estimate
from dxunc.results.result import Result

ROW = ("Se", "Sp", "PPV", "NPV")
"""What is given of each test beside a rule. The plot asks for the same, and so shares the table's compilation."""

_RULES = {"both": ("positive if both are", "s"), "either": ("positive if either is", "D")}
_TESTS = ((style.BLUE, "-"), (style.ORANGE, "--"))


def _draw_cross(ax: Axes, se: Estimate, sp: Estimate, color: str, **look: Any) -> None:
    """A point in ROC space, with the intervals of its Se and Sp."""
    ax.hlines(se.value, 1 - sp.upper, 1 - sp.lower, color=color, linewidth=1)
    ax.vlines(1 - sp.value, se.lower, se.upper, color=color, linewidth=1)
    look = {"marker": "o", "markersize": 7, **look}
    ax.plot(1 - sp.value, se.value, linestyle="", color=color, markeredgecolor="white", **look)


def rocs(comparison: Comparison, *, ax: Axes | None = None) -> Axes:
    """Both tests' ROC curves. At single thresholds, Se and Sp are marked with their intervals if they were compared."""
    asking.need("comparison", comparison, Comparison, "dx.compare returns")
    ax = style.axes_or_new(ax)
    area = comparison.area_cells()
    for side, name, study, (color, dashes) in zip(
        ("first", "second"), comparison.names, comparison.studies, _TESTS, strict=True
    ):
        label = style.shortened(name) if area is None else f"AUC {area[side]}: {style.shortened(name)}"
        ax.plot(*plotted(study).roc_curve(), label=label, linewidth=1.8, color=color, linestyle=dashes)
        if "Se" in comparison and "Sp" in comparison and not comparison.shape:
            _draw_cross(ax, getattr(comparison["Se"], side), getattr(comparison["Sp"], side), color)
    summary = "" if area is None else "AUC difference {value} ({lower} to {upper}), p {p_value}".format(**area)
    if not comparison.as_measured:
        summary += "; the curves are as measured"
        if area is not None:
            summary += ", and the numbers under the other assay"
    return roc_curve.finish(ax, comparison.title, summary.removeprefix("; "), ())


def each_alone(combination: Combination, measures: Sequence[str]) -> list[Result]:
    """The accuracy of each of two combined tests by itself, at the same threshold and prevalence."""
    options = {"measures": measures, "level": combination.level, "method": combination.method}
    results = []
    for grid in combination.request.grids():
        given = {name: np.ravel(values)[0] for name, values in grid.overrides().items()}
        given = {name: value for name, value in given.items() if name in ("threshold", *STUDY_AXES)}
        results.append(asking.quietly("accuracy", grid.study, **options, **given))
    return results


def combined(combination: Combination, *, ax: Axes | None = None) -> Axes:
    """A rule of two tests in ROC space, beside each test's curve and its point alone. With no rule, both rules."""
    asking.need("combination", combination, Combination, "dx.combine returns")
    computed = Computed(combination)
    computed.check_only()
    suffixes = {rule: f"_{rule}" for rule in _RULES} if combination.rule is None else {combination.rule: ""}
    rates = {rule: computed.rows([f"Se{suffix}", f"Sp{suffix}"]) for rule, suffix in suffixes.items()}
    ax = style.axes_or_new(ax)
    tests = zip(combination.names, each_alone(combination, ROW), _TESTS, strict=True)
    for name, alone, (color, dashes) in tests:
        curve = plotted(alone.study).roc_curve()
        ax.plot(*curve, label=f"{style.shortened(name)} alone", linewidth=1.4, color=color, linestyle=dashes)
        _draw_cross(ax, alone["Se"], alone["Sp"], color)
    for rule, (se, sp) in rates.items():
        words, marker = _RULES[rule]
        _draw_cross(ax, combination[se], combination[sp], style.BLACK, marker=marker, markersize=9, label=words)
    subtitle = "; ".join([*cautions(combination.warnings), f"Se and Sp with {computed.level}intervals"])
    return roc_curve.finish(ax, computed.contents.title, subtitle, ())
