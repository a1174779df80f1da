"""The points of a plot's axis. Default ranges follow the study's data, or its families as in TR28's appendix."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from dxunc import checks
from dxunc.checks import Floats
from dxunc.design.by_rule import is_rule
from dxunc.design.counted_curve import distinct_results
from dxunc.grid.axes import make_grid
from dxunc.grid.group_curves import quantiles
from dxunc.model.assay import Assay
from dxunc.model.axes import ANOTHER_ASSAY_AXES, ASSAY_AXES, POSITION, PRIOR_AXES, STUDY_AXES, check_names
from dxunc.model.direction import ties_go_up
from dxunc.model.distribution import Distribution
from dxunc.model.empirical import Empirical
from dxunc.model.study import GROUPS, Study
from dxunc.plot import labels
from dxunc.plot.by_kind import plotted
from dxunc.text.wording import option

SPANS = ("partial", "full")
SIZES = ("n", "diseased_n", "nondiseased_n", "n_qc")
Studies = Study | Mapping[Any, Study]
Span = str | tuple[float, float]
Option = Any
"""The value of `level`, `method`, `draws`, `seed`, an override such as `threshold`, or a measure's parameter."""

_PARAMETERS = tuple(f"{group}_{field}" for group in GROUPS for field in ("mean", "sd"))
_MOST_STEPS = 700


def is_axis(value: Option) -> bool:
    return value is not None and np.ndim(value) > 0


def _is_number(value: Option) -> bool:
    """Whether a threshold is one number, and neither an axis nor a rule."""
    return not is_axis(value) and not is_rule(value)


def each_study(study: Studies) -> list[Study]:
    """The study, or those of a mapping."""
    return [one_study(each) for each in study.values()] if isinstance(study, Mapping) and study else [one_study(study)]


def one_study(study: object) -> Study:
    if isinstance(study, Mapping) and study and all(isinstance(each, Study) for each in study.values()):
        raise TypeError(f"This plot shows one study, but {len(study)} were given. Draw each on axes of its own.")
    if not isinstance(study, Study):
        raise TypeError(f"study must be a dx.Study, but is {checks.short_repr(study)}. Try dx.examples.ogtt.")
    return study


def observed(study: Study, options: Mapping[str, Option]) -> Study | None:
    """The empirical study of a study's data. There is none if an overridden mean or SD has changed the groups."""
    study = one_study(study)
    return None if any(options.get(name) is not None for name in _PARAMETERS) else study.counted()


def _results(study: Study, groups: Sequence[Distribution | Empirical], z: float, overlap: bool) -> tuple[float, float]:
    """Where both groups lie within z SD (on their normal scores), or where either does."""
    scores = np.linspace(-z, z, 41)
    finite = [results[np.isfinite(results)] for results in (quantiles(g, scores, study.transform) for g in groups)]
    lows, highs = zip(*((results[0], results[-1]) for results in finite if len(results)), strict=True)
    if not overlap:
        return min(lows), max(highs)
    low, high = sorted((max(lows), min(highs)))
    # Groups that barely meet, or do not, get a margin around the place where they come closest.
    margin = max(0.0, 0.2 * min(np.subtract(highs, lows)) - (high - low)) / 2
    return max(low - margin, min(lows)), high + margin


def _observed_results(data: Study, axis: str, full: bool) -> tuple[float, float]:
    """A range of results from the data's quantiles. It always holds both medians, and never leaves the data."""
    values = distinct_results(data)
    groups = data.diseased, data.nondiseased
    low, high = values[0], values[-1]
    if not full and data.categories is None:
        ends = [*_results(data, groups, 2.5, axis == "threshold"), *_results(data, groups, 0, False)]
        if min(ends) < max(ends):
            low = max(low, min(ends))
            high = min(high, max(ends))
    return (low, high) if low < high else (low - 0.1 * (abs(low) or 1), high + 0.1 * (abs(low) or 1))


def _spread(study: Study, group: Distribution | Empirical) -> tuple[float, float]:
    """A group's SD (for counts or after a transform, half the range of its middle 68 %), and a typical result."""
    low, high = _results(study, [group], 1, False)
    if low == high:  # most results are tied
        low, high = _observed_results(study, "x", False)
    return plotted(study).spread(group, (high - low) / 2), max(abs(low), abs(high))


def _assay_range(axis: str, assay: Assay, spread: float, level: float, full: bool) -> tuple[float, float]:
    """Errors of the assay that are a part of the nondiseased results' spread. Relative ones are taken at `level`."""
    scale = 100 / level if axis.endswith("_percent") else 1 / level if axis == "b1" else 1.0
    if axis in ASSAY_AXES:
        stated = assay.b0 + assay.b1 * level if axis == "u_m" else getattr(assay, axis) or 0.0
        return 0.0, float(max((0.5 if full else 0.15) * spread * scale, 1.25 * stated))
    is_bias = axis.startswith("bias")
    reach = spread * scale * (0.5 if is_bias else 1) * (2 if full else 1)
    decade = 10.0 ** math.floor(math.log10(reach))
    reach = decade * min((1, 2, 5, 10), key=lambda step: abs(math.log(step * decade / reach)))
    if axis.endswith("_percent"):
        reach = min(reach, 50.0 if full else 20.0)
    return -reach if is_bias else 0.0, reach


def default_range(study: Study, axis: str, span: str = "partial", **fixed: Option) -> tuple[float, float]:
    """The "partial" or "full" range of an axis. `fixed` are scalar overrides of the study.

    Thresholds and results follow the quantiles of the study's data if it has any, and else those of its families.
    """
    if axis in ("rule_out", "rule_in"):
        axis = "threshold"
    if axis not in (known := (*labels.ON_THE_SCALE, *STUDY_AXES, "risk")):
        remedy = f"For a measure's own parameter, give its range with {option('span', python='span=(low, high)')}."
        raise ValueError(f"{checks.unknown('axis', axis, known)} {remedy}")
    full = checks.choice("span", span, SPANS) == "full"
    data = observed(study, fixed)
    scalars = {name: value for name, value in fixed.items() if name in STUDY_AXES and not is_axis(value)}
    scalars = {name: value for name, value in scalars.items() if name not in ANOTHER_ASSAY_AXES}
    given = [fixed[name] for name in labels.ON_THE_SCALE if fixed.get(name) is not None] or [study.threshold]
    places = [checks.number("threshold", place) for place in given if place is not None and _is_number(place)]
    if axis != "threshold":
        check_varies(study, axis)
    setting = make_grid("accuracy", study, {**scalars, "threshold": 1.0}, method=fixed.get("method")).setting()
    groups = setting.diseased, setting.nondiseased
    if axis in POSITION.values():
        if data is None:
            low, high = _results(study, groups, 4 if full else 2.5, axis == "threshold")
        else:
            low, high = _observed_results(data, axis, full)
        return float(min([low, *places])), float(max([high, *places]))
    if axis == "n_qc":
        return 2.0 if full else 5.0, max(1000.0 if full else 200.0, getattr(study.assay, "n", None) or 0)
    if axis in (*ASSAY_AXES, *ANOTHER_ASSAY_AXES):
        overridden = study.groups | {name: getattr(setting, name) for name in study.kind.families}
        spread, level = _spread(study, overridden["nondiseased"])
        return _assay_range(axis, setting.assay, spread, abs(next(iter(places), 0)) or level, full)
    total = groups[0].n + groups[1].n
    if axis == "n":
        fewest = math.ceil(2 * total / min(group.n for group in groups) - 1e-9)
        return float(max(fewest, 20)), float(max((10 if full else 5) * max(fewest, 1000), total))
    prevalence = float(setting.prevalence)
    if axis == "risk":
        return 0.01, 0.99 if full else min(max(0.5, 2 * prevalence), 0.95)
    if axis in (*PRIOR_AXES, "diseased_share"):
        least = min(max(0.001, 2 / total), 0.5) if axis == "diseased_share" else 0.001
        return (least, 1 - least) if full else (min(max(least, 0.01), prevalence), max(0.5, prevalence))
    name, _, field = axis.partition("_")
    group = getattr(setting, name)
    factor = 2.0 if full else 1.5
    if field == "n":
        return max(min(5.0, group.n), 2.0), (10 if full else 5) * group.n
    if field == "sd":
        return group.sd / factor, group.sd * factor
    reach = (1 if full else 0.5) * group.sd
    return max(group.mean - reach, group.mean / factor) if group.positive else group.mean - reach, group.mean + reach


def check_varies(study: Study, axis: str) -> None:
    """Refuse an axis that the study does not have."""
    if axis in ("threshold", "rule_out", "rule_in"):
        study.kind.need_measured("no threshold to vary", f"Use {option('vs', 'prior')}, or 'n'.")
    if axis in STUDY_AXES and axis != "n_qc":  # whether that has a meaning depends on the other overrides
        check_names("accuracy", study, ["threshold", axis])


def is_logarithmic(axis: str, low: float, high: float) -> bool:
    return bool(low > 0 and high > (10 if axis in SIZES else 100) * low) and axis in (*SIZES, *labels.ON_THE_SCALE)


class Points(NamedTuple):
    """The points of an axis, and how to draw along it.

    A "symlog" scale is linear up to `linear_to` and logarithmic beyond. A counted measure is drawn in steps: "pre"
    holds a count up to a result, and "post" from it on. A short scale has only "categories", which may have `names`.
    `is_default` means that the user did not choose the range.
    """

    values: Floats
    scale: Literal["linear", "log", "symlog"] = "linear"
    linear_to: float = 1.0
    form: Literal["line", "pre", "post", "categories"] = "line"
    is_default: bool = False
    names: tuple[str, ...] = ()

    @property
    def step(self) -> Literal["pre", "post"] | None:
        return self.form if self.form == "pre" or self.form == "post" else None

    def evenly(self, count: int) -> Floats:
        """Points from the first value to the last, evenly spaced on the scale."""
        low = self.values.min()
        high = self.values.max()
        if self.scale != "symlog":
            return (np.geomspace if self.scale == "log" else np.linspace)(low, high, count)
        inner = np.sinh(np.linspace(np.arcsinh(low / self.linear_to), np.arcsinh(high / self.linear_to), count)[1:-1])
        return np.r_[low, inner * self.linear_to, high]


def _scaled(axis: str, values: Floats, data: Study | None) -> Points:
    """A log scale for a range of decades, or one along which most of the data would crowd into the first part."""
    low = np.nanmin(values)
    high = np.nanmax(values)
    if is_logarithmic(axis, low, high):
        return Points(values, "log")
    if data is None or data.categories is not None:
        return Points(values)
    results = np.concatenate([quantiles(getattr(data, name), np.linspace(-1.5, 1.5, 31)) for name in GROUPS])
    results = results[(results > max(low, 0)) & (results < high)]
    if not len(results) or np.median(results) - low > 0.1 * (high - low) or high < 10 * low:
        return Points(values)
    return Points(values, "log") if low > 0 else Points(values, "symlog", 10 ** np.round(np.log10(results.min())))


def given_points(axis: str, values: Floats, data: Study | None) -> Points:
    """Points that the user chose. `data` is the empirical study of any results."""
    data = data if axis in labels.ON_THE_SCALE else None
    points = _scaled(axis, values, data)
    if data is None or data.categories is None:
        return points
    grades = data.grades
    names = tuple(grades.get(value, f"{value:g}") for value in values) if grades else ()
    return points._replace(form="categories", names=names)


def axis_points(
    study: Studies, axis: str, span: Span, count: int, options: Mapping[str, Option], steps: bool = False
) -> Points:
    """An array given for the axis, or `count` points across a named span or (low, high). It serves all the studies.

    With `steps`, the thresholds of empirical studies also hold their results, so that each step is drawn where it is.
    """
    studies = each_study(study)
    for each in studies:
        check_varies(each, axis)
    data = observed(studies[0], options) if axis in labels.ON_THE_SCALE else None
    scales = [each.categories for each in studies] if data is not None else [None]
    is_short = all(scale is not None for scale in scales)
    if is_axis(options.get(axis)):
        points = given_points(axis, np.sort(checks.vector(axis, options[axis], 2, "points")), data)
        return points if is_short else points._replace(form="line")
    if isinstance(span, str):
        lows, highs = zip(*(default_range(each, axis, span, **options) for each in studies), strict=True)
    ends = checks.in_range("span", (min(lows), max(highs)) if isinstance(span, str) else span)
    if ends.shape != (2,) or ends[0] >= ends[1]:
        raise ValueError(f"span must be 'partial', 'full' or (low, high) with low below high, but is {span!r}.")
    if is_short:
        categories = np.unique(np.concatenate([scale for scale in scales if scale is not None]))
        if not len(inside := categories[(categories >= ends[0]) & (categories <= ends[1])]):
            listed = checks.listing((f"{value:g}" for value in categories), 12)
            raise ValueError(f"span is {span!r}, and holds none of the scale's values ({listed}). Widen it.")
        return given_points(axis, inside, data)._replace(scale="linear", is_default=isinstance(span, str))
    points = _scaled(axis, ends, data)._replace(is_default=isinstance(span, str))
    step_alike = all(axis in plotted(each).stepped_axes and each.direction == studies[0].direction for each in studies)
    if not (steps and axis == "threshold" and step_alike) or with_another_assay(options):
        return points._replace(values=points.evenly(count))
    results = np.unique(np.concatenate([distinct_results(each) for each in studies]))
    results = results[(results > ends[0]) & (results < ends[1])]
    results = results[:: math.ceil(len(results) / min(_MOST_STEPS, 2.4 * count)) or 1]
    values = np.union1d(points.evenly(count), results)
    return points._replace(values=values, form="pre" if ties_go_up(studies[0].direction) else "post")


def with_another_assay(options: Mapping[str, Option]) -> bool:
    return any(options.get(name) is not None for name in ANOTHER_ASSAY_AXES)
