"""Each subgroup's measures, over those of all patients."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from matplotlib.axes import Axes

from dxunc import checks
from dxunc.design.by_rule import is_rule
from dxunc.design.choice import choose
from dxunc.model.measures import RATIO, Measures
from dxunc.model.study import Study
from dxunc.plot import asking, forests, ranges, style
from dxunc.plot.computed import Computed, cautions
from dxunc.plot.ranges import Option
from dxunc.results.estimate import Estimate
from dxunc.results.several import ask_each, gathered
from dxunc.subgroups.result import Adjusted
from dxunc.text import rounding
from dxunc.text.doubt import Doubt, unsaid
from dxunc.text.stop import Stop
from dxunc.text.wording import option

ALL = "all patients"


class BySubgroup(NamedTuple):
    """Each subgroup's estimates by its label, and the answer for all patients if there can be one."""

    studies: Mapping[Any, Study]
    thresholds: Mapping[Any, float] | None
    parts: Mapping[Any, Mapping[str, Estimate]]
    adjusted: Adjusted | None
    warnings: Sequence[Doubt]
    notes: Sequence[Doubt]

    @classmethod
    def of(cls, adjusted: Adjusted) -> Self:
        return cls(adjusted.studies, adjusted.thresholds, adjusted.parts, adjusted, adjusted.warnings, adjusted.notes)

    @property
    def column(self) -> str:
        return getattr(self.studies, "column", "subgroup")

    @property
    def names(self) -> list[str]:
        return list(next(iter(self.parts.values())))

    @property
    def level(self) -> float:
        return next(iter(self.parts.values()))[self.names[0]].level

    def p_value(self, name: str) -> str:
        """The test of whether the subgroups differ in a measure, such as "p = 0.02"; or nothing if there is none."""
        test = None if self.adjusted is None else self.adjusted.differences.get(name)
        if test is None or np.isnan(test.p_value):
            return ""
        return rounding.p_phrase(rounding.p_value(float(test.p_value)))


def _at_thresholds(
    studies: Mapping[Any, Study], threshold: Option, options: Mapping[str, Option]
) -> Mapping[Any, Study]:
    """The studies with one threshold for all, one for each, or those that a rule chooses."""
    if threshold is None:
        return studies
    if is_rule(threshold):
        return choose(studies, threshold, **{name: options.get(name) for name in ("level", "seed", "prior")})
    thresholds = checks.in_range("threshold", threshold)
    if thresholds.shape not in ((), (len(studies),)):
        raise ValueError(
            f"{option('threshold')} has {thresholds.size} values. Give one for all, or one for each of: "
            f"{checks.listing(studies)}."
        )
    each = zip(studies.items(), np.broadcast_to(thresholds, len(studies)), strict=True)
    return {label: study.replace(threshold=float(place)) for (label, study), place in each}


def _each_alone(studies: Mapping[Any, Study], measures: list[Any], options: Mapping[str, Option]) -> BySubgroup:
    of_threshold = [measure for measure in measures if measure != "AUC"]
    if options.get("method") != "montecarlo":
        options = {name: value for name, value in options.items() if name != "seed"}

    def ask(study: Study) -> list[Any]:
        results = []
        if "AUC" in measures:
            method = None if options.get("method") == "exact" else options.get("method")
            results.append(asking.quietly("roc", study, measures="AUC", **{**options, "method": method}))
        if of_threshold:
            results.append(asking.quietly("accuracy", study, measures=of_threshold, **options))
        return results

    def told_once(results: list[Any]) -> list[Doubt]:
        """A doubt such as a misfit is told at the threshold, and not again for the AUC."""
        return [*unsaid(results[0].warnings, results[-1].warnings), *results[-1].warnings]

    answers = ask_each(studies, ask)
    parts = {label: {name: result[name] for result in each for name in result} for label, each in answers.items()}
    warnings = gathered({label: told_once(each) for label, each in answers.items()})
    notes = gathered({label: each[-1].notes for label, each in answers.items()})
    thresholds: Any = {label: study.threshold for label, study in studies.items()} if of_threshold else None
    return BySubgroup(studies, thresholds, parts, None, warnings, notes)


def ask_by_subgroup(
    studies: Mapping[Any, Study], threshold: Option, measures: Measures, usual: Sequence[str], **options: Option
) -> BySubgroup:
    """The AUC and, if there are thresholds, the `usual` measures; or those that are named. No warning is issued."""
    has_thresholds = threshold is not None or all(study.threshold is not None for study in ranges.each_study(studies))
    if measures is None:
        measures = ["AUC", *usual] if has_thresholds else ["AUC"]
    measures = asking.listed(measures)
    try:
        adjusted: Any = asking.quietly("adjusted", studies, threshold=threshold, measures=measures, **options)
    except Stop:
        raise
    except (ValueError, TypeError) as error:
        # An error in the arguments is met again just below. Any other only rules out the answer for all patients.
        reason = str(error).partition(". ")[0] if hasattr(studies, "column") else "The studies were given one by one"
        alone = _each_alone(_at_thresholds(studies, threshold, options), measures, options)
        note = Doubt("not_adjusted", f"There is no answer for all patients together. {reason}.")
        return alone._replace(studies=studies if threshold is None else alone.studies, notes=[*alone.notes, note])
    return BySubgroup.of(adjusted)


def _row(name: str, estimate: Estimate) -> forests.Row:
    index = (0,) * len(estimate.shape)
    text = "{} ({} to {})".format(*(estimate.shown(field, index) for field in asking.INTERVAL))
    value, lower, upper = (estimate.column(field).item() for field in asking.INTERVAL)
    return forests.Row(name, value, lower, upper, text)


def draw(answers: BySubgroup, names: Sequence[str], *, ax: Axes | None = None) -> Axes:
    """A block of rows for each named measure, under a heading that has the test of a difference."""
    ax = style.axes_or_new(ax)
    blank = np.nan, np.nan, np.nan
    rows: list[forests.Row] = []
    for name in names:
        p_value = answers.p_value(name)
        rows.append(forests.Row(name, *blank, f"for a difference, {p_value}" if p_value else ""))
        rows += [_row(str(label), part[name]) for label, part in answers.parts.items()]
        if answers.adjusted is not None:
            rows.append(_row(ALL, answers.adjusted[name]))
    first = next(iter(answers.parts.values()))
    if all(first[name].measure.bounds == RATIO for name in names):
        ax.set_xscale("log")
    forests.hold(ax, rows)
    if ax.get_xscale() == "log":
        style.plain_log_ticks(ax.xaxis)
    block = len(rows) // len(names)
    for start in range(0, len(rows), block):
        count = len(answers.parts)
        forests.draw_rows(ax, rows[start + 1 : start + 1 + count], None, start + 1)
        forests.draw_rows(ax, rows[start + 1 + count : start + block], None, start + 1 + count, style.BLACK)
        ax.axhline(start - 0.5, color=style.GREY, linewidth=0.6)
    said = cautions(answers.warnings)
    if answers.thresholds is not None:
        thresholds = list(map(rounding.plain, answers.thresholds.values()))
        said.append(
            f"at thresholds {', '.join(thresholds)}" if len({*thresholds}) > 1 else f"at threshold {thresholds[0]}"
        )
    across = f"Estimate, with {100 * answers.level:g} % interval"
    forests.label_rows(ax, rows, f"Accuracy by {answers.column}", across, "; ".join(said))
    for heading in ax.get_yticklabels()[::block]:
        heading.set_fontweight("bold")
    return ax


def subgroups(
    study: Mapping[Any, Study] | Adjusted,
    threshold: Option = None,
    measures: Measures = None,
    *,
    ax: Axes | None = None,
    **options: Option,
) -> Axes:
    """Each subgroup's measures with their intervals, over the adjusted answer for all patients.

    Args:
        study: The subgroups that `dx.fit` made, any mapping of studies, or one point of `dx.adjusted`.
        threshold: One for all, one for each, or a rule, as for `dx.adjusted`.
        measures: "AUC", and those of `dx.accuracy`. The default is the AUC, with Se and Sp if there are thresholds.
        options: `level`, `method` and the overrides.
    """
    if isinstance(study, Adjusted):
        computed = Computed(study, threshold=threshold, **options)
        computed.check_only()
        return draw(BySubgroup.of(study), computed.rows(measures), ax=ax)
    if isinstance(study, Study):
        raise ValueError(f"This plot is of subgroups, and there is one study. Give {option('subgroups')}.")
    for name, value in options.items():
        if ranges.is_axis(value):
            raise ValueError(f"{name} must be one number in this plot, as it is not one of its axes.")
    answers = ask_by_subgroup(study, threshold, measures, ["Se", "Sp"], **options)
    asking.announce(answers.warnings)
    return draw(answers, answers.names, ax=ax)
