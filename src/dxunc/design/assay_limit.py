"""The largest error of an assay at which a measure, or its uncertainty, still meets a target."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dxunc import checks
from dxunc.checks import Floats
from dxunc.design.answer import context
from dxunc.design.asking import doubts_of, how_many, question, standing_at
from dxunc.design.listed import Line, Listed, amount_line
from dxunc.design.points import Indices, Mask, Numbers, flat, narrow, numbers, on_grid, search_points
from dxunc.design.targets import OF_UNCERTAINTY, Target
from dxunc.model.assay import imprecision_at
from dxunc.model.axes import ADDED_AXES, ANOTHER_ASSAY_AXES, CALIBRATION_AXES, MOST_ADDED_CV
from dxunc.model.measures import MeasureLike
from dxunc.model.study import Study
from dxunc.results.columns import column
from dxunc.results.describe import with_unit
from dxunc.results.request import Request
from dxunc.text.wording import option

_OWN = ("u_m", "b0", "b1")
PARAMETERS = (*_OWN, *CALIBRATION_AXES, *ANOTHER_ASSAY_AXES)

PARAMETER_WORDS = {
    "bias_percent": "bias (%)",
    "bias_absolute": "bias",
    "added_cv_percent": "added CV (%)",
    "added_sd": "added SD",
    "u_cal_percent": "calibration uncertainty (%)",
    "u_cal_absolute": "calibration uncertainty",
}
"""What a reader calls an assay's parameters. The others go by their symbols."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Permissible(Listed):
    """The largest `value` of the assay's `parameter`: infinite if any will do, and None (or NaN) if even 0 is too much.

    A bias has the limits `negative` and `positive`, and `value` is the size that is permissible either way. Added
    imprecision has a `total`, with the study's own imprecision at the `threshold`. `dx.lab.top_down` takes the answer
    for a `measure` that is to stay `at_least` or `at_most` at a level as its limit. `floor` is the best that can be
    reached, and `achieved` what the answer gives, in the target's terms.
    """

    question = "design assay"

    attainable: Numbers
    achieved: Numbers
    floor: Numbers
    parameter: str
    value: Numbers
    negative: Numbers = None
    positive: Numbers = None
    total: Numbers = None
    threshold: Numbers = None
    measure: str = ""
    at_least: Numbers = None
    at_most: Numbers = None
    measurand: str | None = None
    unit: str | None = None

    def _lines(self) -> dict[str, Line]:
        name = self.parameter
        words = PARAMETER_WORDS.get(name, name)
        lines = {
            "attainable": ("Attainable", column(self.attainable)),
            name: amount_line(f"Largest {words}", self.value),
        }
        if name.startswith("bias"):
            lines[name] = amount_line(f"Largest {words}, either way", self.value)
            for side in ("negative", "positive"):
                lines[side] = amount_line(f"Largest {side} {words}", getattr(self, side))
        if name.startswith("added"):
            lines["total"] = amount_line("With the study's own imprecision", self.total)
        at_zero = f"no {words.removesuffix(' (%)')}" if name in PARAMETER_WORDS else f"{name} = 0"
        floor = f"{self.measure[:1].upper()}{self.measure[1:]} with {at_zero}"
        if self.at_least is None and self.at_most is None:
            floor = f"Floor, with {at_zero}"
        return lines | {"achieved": amount_line("Achieved", self.achieved), "floor": amount_line(floor, self.floor)}


def _check_meaning(target: Target, parameter: str) -> None:
    request = target.request
    if request.grid.verb == "posterior" and request.grid.study.categories is not None:
        raise ValueError(
            "On a short scale each value has its own posterior, which an assay's error does not move. Ask about a "
            "measure at a threshold instead."
        )
    if target.kind not in OF_UNCERTAINTY and parameter not in ANOTHER_ASSAY_AXES:
        raise ValueError(
            f"{parameter} moves no value, so {option(target.kind)} has no meaning for it. Choose a parameter of "
            f"another assay: {', '.join(ANOTHER_ASSAY_AXES)}."
        )
    if parameter in _OWN and numbers(request).assay.acts_on == "each":
        raise ValueError(
            f"{parameter} is this assay's imprecision, which is already in the study's results and widens no interval. "
            f"Give {option('parameter', 'u_cal_percent')} with this target, or added_cv_percent with "
            f"{option('at_least')}. For the papers' reading, give {option('method', 'published')}."
        )


def _trials(target: Target, parameter: str, side: int) -> Floats:
    """For each point, sizes from 0 to beyond any that an assay has. Errors that move the value need finer steps."""
    x = abs(flat(target.request, numbers(target.request).x))[:, None]
    spread = np.ptp(search_points(target.request.grid.study)) or np.where(x > 0, x, 1)
    if parameter not in ANOTHER_ASSAY_AXES:
        level = np.where(x > 0, x, 1)
        unit = {"b1": level, "u_cal_percent": level / 100}.get(parameter, 1 + 0 * x)
        return np.r_[0, np.geomspace(1e-16, 1e4, 31)] * spread / unit
    most = {"bias_percent": 1000 if side > 0 else 99.9, "added_cv_percent": MOST_ADDED_CV}.get(parameter, spread)
    return side * np.r_[0, np.geomspace(1e-7, 1e-3, 6, endpoint=False), np.geomspace(1e-3, 1, 25)] * (most + 0 * x)


def _limit(target: Target, parameter: str, side: int, possible: Mask) -> tuple[Floats, Floats]:
    """The last size on one side of 0 before the target is first missed, and what it achieves."""

    def holds(at: Indices, sizes: Floats) -> Mask:
        achieved = target.at(at, **{parameter: sizes})
        # A bias may carry the threshold to where a measure is undefined, which is no miss.
        return target.holds(at, achieved) | (np.isnan(achieved) & (target.kind not in OF_UNCERTAINTY))

    trials = _trials(target, parameter, side)
    limit = np.full(len(possible), np.nan)
    last, _ = narrow(holds, target.points[possible], trials[possible], 5 if target.request.simulation else 13)
    limit[possible] = np.where(np.isnan(last), side * np.inf, last)
    achieved = target.at(target.points, **{parameter: np.where(np.isfinite(limit), limit, trials[:, -1])})
    return limit + 0.0, np.where(possible, achieved, np.nan)


def _solve(target: Target, parameter: str) -> tuple[Floats, Floats, Floats]:
    """The limit on each side that the parameter has, what the nearer one achieves, and what 0 does."""
    floor = target.at(target.points, **{parameter: np.zeros(1)})
    target.check_defined(floor)
    possible = target.holds(target.points, floor)
    sides = (-1, 1) if parameter.startswith("bias") else (1,)
    limits, achieved = np.stack([_limit(target, parameter, side, possible) for side in sides], axis=1)
    return limits, achieved[np.nan_to_num(abs(limits)).argmin(axis=0), target.points], floor


def _notes(target: Target, parameter: str, value: Floats, floor: Floats) -> list[str]:
    request = target.request
    said = []
    words = PARAMETER_WORDS.get(parameter, parameter).removesuffix(" (%)")
    if (missed := np.isnan(value)).any():
        cause = "The study's own assay already rules"
        if target.kind in OF_UNCERTAINTY:
            is_only_error = parameter == "u_m" and not np.any(numbers(request).assay.u_cal_percent)
            rest = "" if is_only_error else ", with the assay's other errors,"
            cause = f"Sampling uncertainty{rest} alone rules"
        gives = "" if request.grid.axes else f": with the {words} at 0 it is {floor[0]:.4g}"
        said.append(f"{cause} the target out{how_many(request, missed)}{gives}.")
    if (unlimited := np.isinf(value)).any():
        where = how_many(request, unlimited)
        said.append(f"The target is met{where} whatever the {words} is, within what an assay could have.")
    if target.kind not in OF_UNCERTAINTY:
        said.append(f"The limit is for the estimate of {target.name}, and does not allow for its uncertainty.")
    return said


def _counted_limit(target: Target, parameter: str, request: Request) -> str:
    value = abs(_solve(replace(target, request=request), parameter)[0]).min()
    return "no assay is good enough" if np.isnan(value) else f"the largest {parameter} is {value:.4g}"


def _with_own(request: Request, parameter: str, added: Floats) -> Floats:
    """Added imprecision in quadrature with the study's own at the threshold, if its assay states one."""
    setting = numbers(request)
    assay = setting.assay
    x = abs(flat(request, setting.x))
    b0, b1 = (flat(request, part if assay.acts_on == "each" else 0.0) for part in (assay.b0, assay.b1))
    sd = imprecision_at(x, b0, b1, assay.form)
    return np.hypot(added, sd if parameter == "added_sd" else 100 * sd / np.where(x > 0, x, np.nan))


def _usual_parameter(study: Study, is_value: bool, method: str | None) -> str:
    """The error that bears on the target: a bias on a value, and on an uncertainty the one that all results share."""
    if is_value:
        return "bias_percent"
    return "u_cal_absolute" if study.acts_on(method) == "each" else "u_m"


@question
def permissible(
    study: Study,
    measure: MeasureLike,
    parameter: str | None = None,
    *,
    u: ArrayLike | None = None,
    relative: ArrayLike | None = None,
    width: ArrayLike | None = None,
    at_least: ArrayLike | None = None,
    at_most: ArrayLike | None = None,
    **options: Any,
) -> Permissible:
    """The largest error of an assay up to which a measure meets one target. The rest is as for `sample_size`.

    With `at_least` or `at_most` the target is for the measure's value, and the `parameter` is one of another assay:
    "bias_percent" (the default), "bias_absolute", "added_cv_percent" or "added_sd". That is an outcome-based
    performance specification. With `u`, `relative` or `width` it may also be "u_cal_absolute" (the default) or
    "u_cal_percent"; and where all results share the assay's error, as in the papers, "u_m" (the default), "b0" or "b1".

    >>> import dxunc as dx
    >>> round(dx.design.permissible(dx.examples.fpg, "Sp", "bias_percent", at_least=0.95).positive, 2)
    4.06
    """
    study.kind.need_measured("no assay")
    is_value = at_least is not None or at_most is not None
    if is_value and options.get("level") is not None:
        raise ValueError(
            f"{option('level', options['level'])} is for an interval, and this target is a value. Leave it out."
        )
    parameter = checks.choice(
        "parameter", parameter or _usual_parameter(study, is_value, options.get("method")), PARAMETERS
    )
    targets = {"u": u, "relative": relative, "width": width, "at_least": at_least, "at_most": at_most}
    target = Target.of(study, measure, parameter, targets, options)
    _check_meaning(target, parameter)
    request = target.request
    limits, achieved, floor = _solve(target, parameter)
    value = abs(limits).min(axis=0)
    is_curve = target.curve is not None
    at = standing_at(request, parameter, limits if np.isfinite(limits).any() else 0.0)
    counted = partial(_counted_limit, target, parameter)
    warnings, notes = doubts_of(request, at=at, whole_curve=is_curve, counted=counted)
    idle = ("no_assay", "published") if is_value else ()  # no interval bears on a value

    def optional(values: Floats) -> Numbers:
        return None if not request.grid.axes and np.isnan(values[0]) else on_grid(request, values)

    sides = dict(zip(("negative", "positive"), map(optional, limits), strict=True)) if len(limits) == 2 else {}
    fields = context(request, target.method)
    where = ""
    if is_value:
        fields[target.kind] = on_grid(request, request.grid.overrides()[target.kind])
        fields["caption"] = fields["caption"][:-1]  # without the line on the intervals' method
        where = "" if is_curve or np.ndim(x := numbers(request).x) else f" at {with_unit(float(x), study.unit)}"
    return Permissible(
        attainable=on_grid(request, ~np.isnan(value)),
        achieved=on_grid(request, achieved),
        floor=on_grid(request, floor),
        title=f"Permissible {PARAMETER_WORDS.get(parameter, parameter)} for {target.text}{where}",
        notes=(*_notes(target, parameter, value, floor), *(note for note in notes if note.kind not in idle)),
        warnings=warnings,
        parameter=parameter,
        value=optional(value),
        total=optional(_with_own(request, parameter, value)) if parameter in ADDED_AXES else None,
        threshold=None if is_curve else on_grid(request, numbers(request).x),
        measure=target.name,
        measurand=study.measurand,
        unit=study.unit,
        **sides | fields,
    )
