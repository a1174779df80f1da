"""Doubts about what was entered: stray results, the direction, the assay's size, and the way of giving a prevalence."""

import numpy as np
from numpy.typing import NDArray

from dxunc import checks
from dxunc.checks import Floats
from dxunc.doubts.question import Question, runs
from dxunc.grid.axes import Grid
from dxunc.model.assay import Assay
from dxunc.model.study import GROUPS, Study
from dxunc.reading import strays
from dxunc.text.doubt import Doubt, Mend
from dxunc.text.rounding import plain
from dxunc.text.wording import option, phrase

_SLIPPED_B1 = 0.5
_LARGE_PART = 0.5
"""With u_m at this part of an SD, the SD's own 95 % interval reaches 0."""


def _place(study: Study, value: float) -> str:
    """Where a value stands in the user's data, or else in which group."""
    if study.fit is not None and study.fit.data.origin is not None:
        samples = study.fit.data.diseased, study.fit.data.nondiseased
        rows = [own.rows[own.values == value] for own in samples if own.rows is not None]
        if len(rows) == 2:
            return strays.rows_text(np.concatenate(rows), study.fit.data.origin.word)
    source = study if study.fit is None else study.fit.data
    names = [name for name in GROUPS if (getattr(source, name).values == value).any()]
    return "in both groups" if len(names) > 1 else f"in the {names[0]} group"


def stray_results(question: Question) -> list[Doubt]:
    """One warning for values that stand far apart from all other results."""
    if question.data is None or not (found := question.data.summary.strays):
        return []
    places = {value: _place(question.study, value) for value in found}
    return [strays.doubt(places, question.between(question.data.summary.extent))]


def direction(question: Question, clear: bool) -> list[Doubt]:
    """That the diseased results tend to lie on the negative side, at every point of the grid.

    It is `clear`, and a warning, unless the data could show as much by chance for a marker that tells nothing.
    """
    study, data = question.study, question.data
    if question.grid.verb != "accuracy":
        return []
    if "table" in question.grid.axes:
        return [] if clear else _tables_reversed(question.grid)
    areas = np.array([shape.area for shape in question.shapes] if data is None else [data.summary.area])
    best = float(np.max(areas if study.direction == "higher" else 1 - areas))
    if best > 0.4995:
        return []
    if clear != (data is None or data.summary.clear):
        return []
    if study.is_table:
        finding = "A positive result is less common among the diseased than among the nondiseased."
        return [Doubt("direction", finding, "Check which count is which.")]
    other = "lower" if study.direction == "higher" else "higher"
    finding = (
        f"The direction is {study.direction!r}, but the diseased results tend to be {other}"
        f"{'' if clear else ', though that may be chance'} (AUC {best:.2f}{'' if data is None else ', counted'})."
    )
    advice = f"Check which label means disease, or use {option('direction', other)}."
    return [Doubt("direction", finding, advice, mend=Mend(f"Call {other} results positive", {"direction": other}))]


def _tables(concerned: NDArray[np.bool_]) -> str:
    return f"{concerned.sum():,} of the {len(concerned):,} tables ({checks.listing(np.flatnonzero(concerned))})"


def _positive_shares(grid: Grid) -> Floats:
    return np.array([grid.given(f"{name}_rate") for name in GROUPS])


def _tables_reversed(grid: Grid) -> list[Doubt]:
    if not (concerned := np.less(*_positive_shares(grid))).any():
        return []
    finding = f"In {_tables(concerned)}, a positive result is less common among the diseased than among the others."
    return [Doubt("direction", finding, "Check which count is which.")]


def empty_cells_of_tables(grid: Grid) -> list[Doubt]:
    """A note for those of many 2 x 2 tables that have a count of 0."""
    if not (concerned := np.logical_or(*np.isin(_positive_shares(grid), (0, 1)))).any():
        return []
    finding = f"In {_tables(concerned)}, a count of 0 makes a standard uncertainty 0, infinite or too small."
    return [Doubt("empty_cell", finding, "Use the interval, which holds there too.")]


def _coefficients(question: Question) -> dict[str, Floats]:
    """The values of b0 and b1, or of u_m in their place, by the names that the question has for them."""
    if (u_m := question.given("u_m")) is not None:
        return {"u_m": u_m}
    assay = question.study.assay
    given = {name: question.given(name) for name in ("b0", "b1")}
    return {name: np.array([getattr(assay, name, 0.0)]) if own is None else own for name, own in given.items()}


def slipped_b1(b1: float, verb: str = "is") -> list[Doubt]:
    """A warning for a b1 that no assay has, and that was surely meant in per cent."""
    if b1 < _SLIPPED_B1:
        return []
    fraction = float(f"{b1 / 100:.12g}")
    finding = f"b1 {verb} {plain(b1)}, which is a CV of {plain(100 * b1)} %."
    advice = f"b1 is the CV as a fraction: for {plain(b1)} %, give {option('b1', fraction)}"
    advice += phrase(python=".", command=f" or --cv {plain(b1)}%.", page=".")
    return [Doubt("b1", finding, advice, mend=Mend(f"Read it as {plain(b1)} %", {"b1": fraction}))]


def per_cent_as_fraction(question: Question) -> list[Doubt]:
    """`slipped_b1` for the study's b1, or for the part of an axis of it."""
    if (b1 := _coefficients(question).get("b1")) is None:
        return []
    if "b1" not in question.grid.axes:
        return slipped_b1(float(b1[0]))
    found = slipped_b1(float(b1.max()), "reaches")
    return [question.doubt(own.kind, own.finding, own.advice, runs(b1, b1 >= _SLIPPED_B1), "b1") for own in found]


def _u_m(assay: Assay | None, sizes: dict[str, Floats], x: Floats) -> Floats:
    constant, proportional = sizes.get("u_m", sizes.get("b0", 0.0)), sizes.get("b1", 0.0) * abs(x)
    return constant + proportional if getattr(assay, "form", "") == "linear" else np.hypot(constant, proportional)


def _parts_of_sd(question: Question, sd: float, values: dict[str, Floats]) -> Floats:
    """u_m over an SD, on the groups' scale. Along any axis it is greatest at an end."""
    x, scale = values[question.position], question.study.transform
    slope = 1.0 if scale is None else (x / scale.scale) ** scale.power / x
    return _u_m(question.study.assay, values, x) * (slope / sd)


def assay_breaks_model(question: Question) -> list[Doubt]:
    """A warning where u_m, put on a group's mean and SD as published, is a large part of that SD."""
    study, sizes, position = question.study, _coefficients(question), question.position
    if not question.shapes or getattr(study.assay, "acts_on", "parameters") != "parameters" or not question.ends.size:
        return []
    sd, name = min((float(getattr(shape, name).sd), name) for shape in question.shapes for name in GROUPS)
    worst = {key: own.max(keepdims=True) for key, own in sizes.items()}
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
    advice = f"Give the assay {option('acts_on', 'value')}, which puts its error on the result."
    mend = Mend("Put the assay's error on the result", {"acts_on": "value"})
    if not axis:
        return [Doubt("assay_breaks_model", finding, advice, mend=mend)]
    return [question.doubt("assay_breaks_model", finding, advice, spans, axis, mend)]


def assay_exceeds_results(question: Question) -> list[Doubt]:
    """A warning for a constant uncertainty that is wider than the results, whose own scatter includes the assay's."""
    sizes = _coefficients(question)
    if question.categories is not None or not (least := sizes["u_m" if "u_m" in sizes else "b0"].min()):
        return []
    if question.shapes:
        span = question.shapes[0].span(2, 2)
    else:
        assert question.data is not None
        span = question.data.summary.extent
    if least <= (span[1] - span[0]) / 2:
        return []
    finding = f"The assay's uncertainty is {plain(least)}, yet nearly all results lie within {question.between(span)}."
    return [Doubt("assay_size", finding, "Give it as an SD in the unit of the results.")]


def missing_results(question: Question) -> list[Doubt]:
    """A note of the patients who have no result."""
    x = question.grid.axes.get("x")
    if x is None or not (count := len(x) - len(question.positions)):
        return []
    return [Doubt("no_result", f"{count:,} of the {len(x):,} results are missing, so their rows are undefined.")]


def resplit_prevalence(question: Question) -> list[Doubt]:
    """A note for one prevalence that re-splits the sample, where a patient's own prior was probably meant."""
    given = question.given("prevalence")
    if question.grid.verb != "posterior" or given is None or len(given) > 1 or question.study.prevalence is not None:
        return []
    value, sizes = float(given[0]), question.given("n")
    total = question.study.diseased.n + question.study.nondiseased.n if sizes is None else sizes.max()
    finding = (
        f"This prevalence re-splits the study, as if {value * total:,.0f} of its {total:,.0f} members had been "
        "diseased, and so changes the sampling uncertainty."
    )
    how = option("prevalence", value, python=f"study.replace(prevalence={plain(value)})")
    return [Doubt("resplit", finding, f"For a patient's own prior probability, use {how}.")]
