"""A study and its settings in words, for the captions of tables, plots and reports."""

from collections.abc import Iterable, Mapping

import numpy as np

from dxunc.grid.axes import Grid
from dxunc.model.arguments import ARGUMENT_TYPES, unused_fields
from dxunc.model.assay import Assay
from dxunc.model.axes import ANOTHER_ASSAY_AXES, ASSAY_SIZES, POSITION, RESIZING_AXES, has_outside_prevalence, prior_of
from dxunc.model.measures import Measure
from dxunc.model.study import GROUPS, Study
from dxunc.model.transform import BoxCox
from dxunc.text.rounding import plain


def with_unit(number: float, unit: str | None) -> str:
    return f"{plain(number)} {unit}" if unit else plain(number)


def method_name(method: str, study: Study) -> str:
    """A method as readers know it."""
    if method == "calibrated":
        return study.kind.calibrated_name
    return {"montecarlo": "Monte Carlo", "exact": "exact (Clopper and Pearson's)"}.get(method, method)


def _per_cent(numbers: str) -> str:
    """A fraction, or a range of them, in per cent."""
    return " to ".join(plain(100 * float(number)) for number in numbers.split(" to ")) + " %"


def assay_text(assay: Assay | None, given: Mapping[str, str] | None = None) -> str:
    """The assay in a line. `given` holds the text of any override."""
    given = given or {}
    if assay is None and given.keys().isdisjoint(ASSAY_SIZES):
        return "measurement uncertainty not given"
    assay = assay or Assay()
    b0, b1, percent, absolute = (given.get(name, plain(getattr(assay, name))) for name in ASSAY_SIZES[1:])
    b0, b1 = (given["u_m"], "0") if "u_m" in given else (b0, b1)
    count = given.get("n_qc", None if assay.n is None else plain(assay.n))
    source = "taken as exact" if count is None else f"from {count} control results"
    parts = []
    if assay.acts_on in ("each", None) and (b0, b1) != ("0", "0"):
        sizes = [text for text, size in ((f"SD {b0}", b0), (f"CV {_per_cent(b1)}", b1)) if size != "0"]
        added = " in quadrature" if len(sizes) > 1 and assay.form == "quadrature" else ""
        controls = f" {source}" if count else ""
        parts.append(f"imprecision {' plus '.join(sizes)}{added}{controls}, each result's own error")
    elif (b0, b1) != ("0", "0"):
        size = f"u_m {b0}" if b1 == "0" else f"b0 {b0}, b1 {b1}, {assay.form}"
        target = "the parameters" if assay.acts_on == "parameters" else "the measured value"
        parts.append(f"{size}, {source}, acting on {target} as one error that all results share")
    if sizes := [text for text, size in ((f"{percent} %", percent), (absolute, absolute)) if size != "0"]:
        parts.append(f"calibration u {' and '.join(sizes)}, shared by all results")
    return "; ".join(parts) or "u_m 0"


def _with_errors(grid: Grid, given: Mapping[str, str]) -> dict[str, str]:
    """The overrides' texts, each with its standard uncertainty if it has one."""
    errors = {name: error for name, error in (grid.parameters or {}).items() if error is not None}
    return {**given, **{name: f"{given[name]} (u {error.u:.3g})" for name, error in errors.items()}}


def _another_assay_text(given: Mapping[str, str]) -> str:
    words = {"bias_percent": "bias {} %", "bias_absolute": "bias {}"}
    words |= {"added_cv_percent": "added CV {} %", "added_sd": "added SD {}"}
    return ", ".join(text.format(given[name]) for name, text in words.items() if name in given)


def _parameters_text(grid: Grid, given: Mapping[str, str]) -> str:
    names = (name for name in grid.parameters or () if name not in (*POSITION.values(), *ANOTHER_ASSAY_AXES))
    return ", ".join(f"{name} {given[name]}" for name in names)


def _prevalence_text(study: Study, given: Mapping[str, str]) -> str:
    outside = study.outside_prevalence
    if (prior := prior_of(given)) is not None:
        return f"{prior}, where the test is used, exact"
    if outside is None:
        share = study.sample_prevalence
        resized = given.keys() & {"diseased_n", "nondiseased_n"}
        if "diseased_share" in given and study.design is not None:  # its weights make another prevalence of that
            resized = {"diseased_share"}
        return "from the sample" if resized else f"{given.get('diseased_share', f'{share:.3g}')}, from the sample"
    known = "exact" if outside.u is None else f"u {plain(outside.u)}"
    known = known if outside.n is None else f"n {plain(outside.n)}"
    return f"{plain(outside.value)}, from outside, {known}"


def at_sample_prevalence(grid: Grid, measures: Iterable[Measure]) -> dict[str, str]:
    """Words for each measure, such as PPV, whose value rests on the prevalence in the sample."""
    argument = ARGUMENT_TYPES[grid.verb]
    resting = (measure.name for measure in measures if "prevalence" not in unused_fields(measure.function, argument))
    return words_for_prevalence(grid, resting)


def words_for_prevalence(grid: Grid, names: Iterable[str]) -> dict[str, str]:
    """Words for each of these measures, if the prevalence is the sample's."""
    study = grid.study
    overrides = grid.overrides()
    if has_outside_prevalence(study, overrides):
        return {}
    is_resplit = not overrides.keys().isdisjoint(("diseased_share", "diseased_n", "nondiseased_n"))
    return dict.fromkeys(names, "the sample's" if is_resplit else f"the sample's, {study.sample_prevalence:.3g}")


def transform_text(transform: BoxCox) -> str:
    kind = "log" if transform.power == 0 else f"Box-Cox (power {transform.power:.3g})"
    return f"Groups are on the {kind} scale of x" + ("" if transform.scale == 1 else f" / {plain(transform.scale)}")


def study_lines(study: Study, grid: Grid | None = None) -> list[str]:
    """One line each for the groups, the transform, the prevalence and the assay, as a grid overrides them."""
    given = {}
    if grid is not None:
        for name, values in grid.overrides().items():
            ends = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
            given[name] = " to ".join(dict.fromkeys(map(plain, ends)))
        given = _with_errors(grid, given)
    resplit = not given.keys().isdisjoint(RESIZING_AXES)
    lines = []
    for name in GROUPS:
        group = getattr(study, name)
        n = given.get(f"{name}_n", plain(group.n))
        if resplit:
            n = f"its share of {given.get('n', plain(study.diseased.n + study.nondiseased.n))}"
        lines.append(f"{name.capitalize()}: {study.kind.group_text(name, given)}, n {n}")
    if study.transform is not None:
        lines.append(transform_text(study.transform))
    lines.append(f"Prevalence: {_prevalence_text(study, given)}")
    further = {
        "Design": "" if study.design is None else study.design.text(),
        "Assay": "" if "assay" in study.kind.fixed else assay_text(study.assay, given),
        "Measured with another assay": _another_assay_text(given),
        "Parameters": "" if grid is None else _parameters_text(grid, given),
        "Each point has its own": "" if grid is None else ", ".join(n for n in given if grid.axis_of(n) == "point"),
    }
    return [*lines, *(f"{heading}: {text}" for heading, text in further.items() if text)]


def rule(study: Study, threshold: float | None) -> str:
    """Which results are positive."""
    at = "the threshold" if threshold is None else with_unit(threshold, study.unit)
    if threshold is not None and threshold in study.grades:
        at = f"{plain(threshold)} ({study.grades[threshold]})"
    return study.kind.rule(study.direction, at)


def title(grid: Grid) -> str:
    """What was computed, and where."""
    study = grid.study
    position = grid.fixed.get(POSITION[grid.verb])
    of = f" of {study.measurand}" if study.measurand else ""
    if grid.verb == "posterior":
        at = "by result"
        if position is not None:
            at = study.kind.at_result(position, f"at a result of {with_unit(position, study.unit)}")
        return f"Posterior probability {at}" + (f" ({study.measurand})" if of else "")
    chosen = f", {study.kind.chosen_words}" if grid.at_chosen else ""
    return f"Accuracy{of}: {rule(study, position)}{chosen}"
