"""Doubts about the assay: its size, and the way it is read."""

import numpy as np

from dxunc.checks import Floats
from dxunc.doubts.question import CheckedQuestion, FamilyQuestion, runs
from dxunc.model.assay import Assay, imprecision_at
from dxunc.model.kinds import ANOTHER_ASSAY_AXES, GROUPS
from dxunc.text.doubt import Doubt, Mend
from dxunc.text.rounding import plain
from dxunc.text.stop import stop
from dxunc.text.wording import option

_SLIPPED_B1 = 0.5
_LARGE_PART = 0.5
"""With u_m at this part of an SD, the SD's own 95 % interval reaches 0."""


def _coefficients(question: CheckedQuestion) -> dict[str, Floats]:
    """The values of b0 and b1, or of u_m in their place, by the names that the question has for them."""
    if (u_m := question.given("u_m")) is not None:
        return {"u_m": u_m}
    assay = question.study.assay
    given = {name: question.given(name) for name in ("b0", "b1")}
    return {name: np.array([getattr(assay, name, 0.0)]) if values is None else values for name, values in given.items()}


def slipped_b1(b1: float, verb: str = "is") -> list[Doubt]:
    """Stop for a b1 that hardly any assay has, and that was probably meant in per cent."""
    if b1 < _SLIPPED_B1:
        return []
    finding = f"The assay's CV {verb} {plain(100 * b1)} %: b1 is the CV as a fraction, and {verb} {plain(b1)}."
    ways = [Mend(f"{plain(b1)} % was meant", {"b1": float(f"{b1 / 100:.12g}")})]
    return [stop("large_cv", finding, ways, as_is="the CV is that large")]


def large_cv(question: CheckedQuestion) -> list[Doubt]:
    """`slipped_b1` for the study's b1, or for the greatest on an axis of it."""
    if (b1 := _coefficients(question).get("b1")) is None:
        return []
    return slipped_b1(float(b1.max()), "reaches" if len(b1) > 1 else "is")


def _u_m(assay: Assay | None, sizes: dict[str, Floats], x: Floats) -> Floats:
    form = "quadrature" if assay is None else assay.form
    return imprecision_at(x, sizes.get("u_m", sizes.get("b0", 0.0)), sizes.get("b1", 0.0), form)


def _parts_of_sd(question: CheckedQuestion, sd: float, values: dict[str, Floats]) -> Floats:
    """u_m over an SD, on the groups' scale. Along any axis it is greatest at an end."""
    x = values[question.position]
    scale = question.study.transform
    slope = 1.0 if scale is None else (x / scale.scale) ** scale.power / x
    return _u_m(question.study.assay, values, x) * (slope / sd)


def assay_breaks_model(question: FamilyQuestion) -> list[Doubt]:
    """A warning where u_m, put on a group's mean and SD as published, is a large part of that SD."""
    study = question.study
    sizes = _coefficients(question)
    position = question.position
    if getattr(study.assay, "acts_on", "parameters") != "parameters" or not question.ends.size:
        return []
    sd, name = min((float(getattr(shape, name).sd), name) for shape in question.shapes for name in GROUPS)
    worst = {key: values.max(keepdims=True) for key, values in sizes.items()}
    parts = _parts_of_sd(question, sd, worst | {position: question.ends})
    if (part := parts.max()) <= _LARGE_PART:
        return []
    worst[position] = question.ends[[parts.argmax()]]
    # The part concerned is told along the first axis that matters, with the others at their worst.
    varies = study.transform is not None or ("b1" in worst and worst["b1"].any())
    values = sizes | ({position: question.positions} if varies else {})
    axis = next((key for key in question.grid.axes if key in values), "")
    spans = runs(values[axis], _parts_of_sd(question, sd, worst | {axis: values[axis]}) > _LARGE_PART) if axis else []
    u_m = float(_u_m(study.assay, worst, worst[position])[0])
    where = "".join(f" Along {axis} that holds from {low:.4g} to {high:.4g}." for low, high in spans[:2])
    finding = (
        f"u_m {'reaches' if axis else 'is'} {u_m:.3g} at {plain(worst[position][0])}, which is {part:.2g} "
        f"times the {name} group's SD. The published model puts u_m on each group's mean and SD, and breaks down "
        f"beyond {_LARGE_PART:g} SD.{where}"
    )
    advice = (
        f"Give the assay {option('acts_on', 'each')} if it is an imprecision, or {option('acts_on', 'value')} if all "
        "results share it."
    )
    mend = Mend("Put the assay's error on the result", {"acts_on": "value"})
    if not axis:
        return [Doubt("assay_breaks_model", finding, advice, mend=mend)]
    return [question.doubt("assay_breaks_model", finding, advice, spans, axis, mend)]


def assay_size(question: CheckedQuestion) -> list[Doubt]:
    """Stop for a constant error that all results share, and that is wider than the results themselves.

    An imprecision of that size is impossible, and is refused.
    """
    study = question.study
    sizes = _coefficients(question)
    if study.assay is None or question.categories is not None:
        return []
    calibration = question.given("u_cal_absolute")
    least = study.assay.u_cal_absolute if calibration is None else calibration.min()
    if study.assay.acts_on != "each":
        least = max(least, sizes["u_m" if "u_m" in sizes else "b0"].min())
    if not least:
        return []
    span = question.bulk
    if least <= (span[1] - span[0]) / 2:
        return []
    finding = f"The assay's uncertainty is {plain(least)}, yet nearly all results lie within {question.between(span)}."
    advice = "If it is in another unit, give it as an SD in the unit of the results."
    return [stop("assay_size", finding, as_is="the assay is that uncertain", advice=advice)]


def no_assay(question: CheckedQuestion) -> list[Doubt]:
    """A note that no assay was given, unless none could enter."""
    is_uncertain = any(name in ANOTHER_ASSAY_AXES for name in question.grid.parameters or ())
    if question.has_assay or is_uncertain or "assay" in question.study.kind.fixed or question.categories is not None:
        return []
    return [Doubt("no_assay", "Measurement uncertainty was not given, so the intervals hold sampling only.")]


def only_divides(question: CheckedQuestion) -> list[Doubt]:
    """A note for an axis of the study's own imprecision, along which neither a value nor its limits change."""
    varied = [name for name in ("u_m", "b0", "b1") if question.grid.axis_of(name)]
    if not varied or question.study.acts_on() != "each":
        return []
    finding = (
        f"The axis {varied[0]} is the study's own imprecision, which its results already hold. So it only divides the "
        "variance between sampling and measurement, and the value and its whole uncertainty stay as they are."
    )
    noisier, shared = (option(name, flag=f"--axis {name}") for name in ("added_sd", "u_cal_percent"))
    advice = f"For a noisier assay, vary {noisier}; for an error that all results share, {shared}."
    return [Doubt("own_imprecision", finding, advice)]
