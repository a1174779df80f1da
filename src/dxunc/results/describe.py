"""A study and its settings in words, for the captions of tables, plots and reports."""

from collections.abc import Mapping

import numpy as np

from dxunc.grid.axes import Grid
from dxunc.model.assay import Assay
from dxunc.model.axes import POSITION
from dxunc.model.empirical import Empirical
from dxunc.model.study import GROUPS, Prevalence, Study
from dxunc.model.transform import BoxCox
from dxunc.text.rounding import plain


def with_unit(number: float, unit: str | None) -> str:
    return f"{plain(number)} {unit}" if unit else plain(number)


def assay_text(assay: Assay | None, given: Mapping[str, str] | None = None) -> str:
    """The assay in a line. `given` holds the text of any u_m, b0 or b1 that overrides it."""
    given = given or {}
    if assay is None and not given.keys() & {"u_m", "b0", "b1"}:
        return "measurement uncertainty not given"
    assay = assay or Assay()
    b0, b1 = given.get("b0", plain(assay.b0)), given.get("b1", plain(assay.b1))
    size = f"u_m {given.get('u_m', b0)}" if "u_m" in given or b1 == "0" else f"b0 {b0}, b1 {b1}, {assay.form}"
    source = "taken as exact" if assay.n is None else f"from {plain(assay.n)} control results"
    target = "the parameters" if assay.acts_on == "parameters" else "the measured value"
    return f"{size}, {source}, acting on {target}"


def _prevalence_text(study: Study, given: Mapping[str, str]) -> str:
    outside = study.prevalence
    if outside is None:
        share = study.diseased.n / (study.diseased.n + study.nondiseased.n)
        resized = given.keys() & {"diseased_n", "nondiseased_n"}
        return "from the sample" if resized else f"{given.get('prevalence', f'{share:.3g}')}, from the sample"
    outside = outside if isinstance(outside, Prevalence) else Prevalence(outside)
    known = "exact" if outside.u is None else f"u {plain(outside.u)}"
    known = known if outside.n is None else f"n {plain(outside.n)}"
    return f"{given.get('prevalence', plain(outside.value))}, from outside, {known}"


def transform_text(transform: BoxCox) -> str:
    kind = "log" if transform.power == 0 else f"Box-Cox (power {transform.power:.3g})"
    return f"Groups are on the {kind} scale of x" + ("" if transform.scale == 1 else f" / {plain(transform.scale)}")


def _results_text(group: Empirical) -> str:
    if group.qualitative:
        return "counted, {:,.0f} positive and {:,.0f} negative".format(*group.decided(1))
    marks = {-1: "<", 0: "", 1: ">"}
    index = np.searchsorted(np.cumsum(group.counts), np.array([0, 0.5, 1]) * group.results.total)
    low, median, high = (marks[group.censored[i]] + plain(group.values[i]) for i in index)
    censored = group.counts[group.censored != 0].sum()
    return f"empirical, median {median}, range {low} to {high}" + f", {censored:,.0f} censored" * bool(censored)


def study_lines(study: Study, grid: Grid | None = None) -> list[str]:
    """One line each for the groups, the transform, the prevalence and the assay, as a grid overrides them."""
    given = {}
    if grid is not None:
        given = {name: plain(value) for name, value in grid.fixed.items()}
        given |= {name: f"{plain(v.min())} to {plain(v.max())}" for name, v in grid.axes.items()}
    resplit = "n" in given or ("prevalence" in given and study.prevalence is None)
    lines = []
    for name in GROUPS:
        group = getattr(study, name)
        n = given.get(f"{name}_n", plain(group.n))
        if resplit:
            n = f"its share of {given.get('n', plain(study.diseased.n + study.nondiseased.n))}"
        if isinstance(group, Empirical):
            shape = _results_text(group)
        else:
            mean, sd = (given.get(f"{name}_{f}", plain(getattr(group, f))) for f in ("mean", "sd"))
            shape = f"{group.family()}, mean {mean}, SD {sd}"
        lines.append(f"{name.capitalize()}: {shape}, n {n}")
    if study.transform is not None:
        lines.append(transform_text(study.transform))
    lines.append(f"Prevalence: {_prevalence_text(study, given)}")
    assay = study.assay
    if assay is None and study.is_empirical and given.keys() & {"u_m", "b0", "b1"}:
        assay = Assay(acts_on="value")
    return lines if study.is_table else [*lines, f"Assay: {assay_text(assay, given)}"]


def rule(study: Study, threshold: float | None) -> str:
    """Which results are positive."""
    if study.is_table:
        return "positive or negative, as counted"
    at = "the threshold" if threshold is None else with_unit(threshold, study.unit)
    return f"positive at or {'above' if study.direction == 'higher' else 'below'} {at}"


def title(grid: Grid) -> str:
    """What was computed, and where."""
    study, position = grid.study, grid.fixed.get(POSITION[grid.verb])
    of = f" of {study.measurand}" if study.measurand else ""
    if grid.verb == "posterior":
        at = "by result" if position is None else f"at a result of {with_unit(position, study.unit)}"
        if study.is_table and position is not None:
            at = f"after a {'positive' if position else 'negative'} result"
        return f"Posterior probability {at}" + (f" ({study.measurand})" if of else "")
    return f"Accuracy{of}: {rule(study, position)}"
