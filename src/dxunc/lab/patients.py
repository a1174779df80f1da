"""`misclassification`: from patients' results, or a study, to the share that an assay's error misclassifies."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from dxunc import checks
from dxunc.checks import Floats
from dxunc.doubts import slipped_b1, warnings
from dxunc.grid.axes import make_grid
from dxunc.gum.amount import Amount, check_amount
from dxunc.lab import doubts
from dxunc.lab.classes import Misclassification
from dxunc.lab.crossing import Patients, parts
from dxunc.lab.data_arguments import Column, Data, as_table, laboratory_method
from dxunc.lab.true_values import CountedResults, of_study
from dxunc.model.assay import Assay
from dxunc.model.direction import DIRECTIONS
from dxunc.model.empirical import Empirical
from dxunc.model.study import Study
from dxunc.reading.noticing import repeating_id
from dxunc.reading.pooling import changes_further_down, check_one_marker
from dxunc.reading.strays import among as strays_among
from dxunc.reading.table import NO_VALUE, DataTable
from dxunc.text.doubt import Doubt, announce
from dxunc.text.stop import Accept, accepting
from dxunc.text.wording import option

MOST_LIMITS = 20
Error = tuple[str, float, float, Floats, Floats]  # the arguments of `Patients.shares`


@laboratory_method
def misclassification(
    values: Column | Study,
    limits: ArrayLike | None = None,
    assay: Assay | None = None,
    *,
    bias: Amount | None = None,
    resolution: float | None = None,
    direction: str | None = None,
    data: Data = None,
    accept: Accept = None,
) -> Misclassification:
    """How many patients' results keep their class when an assay's error is added to them.

    The results in hand are taken as true, although they hold an error of their own. No diagnosis is needed.

    Args:
        values: A laboratory's patient results, or a study, whose two groups are mixed at its prevalence.
        limits: The decision limits. The default is a study's threshold.
        assay: The imprecision, a normal error of SD `assay.u(x)`. The default is a study's own.
        bias: Such as `percent(2)` or `-absolute(0.1)`.
        resolution: The step to which results are rounded before they meet a limit, such as 1 or 0.1. The default
            is that of the results in hand, and 0 means that they are not rounded.
        direction: "higher" (the default, or a study's own) and "below" put a result on a limit in the class above
            it; "lower" and "above" put it in the class below.
        data: A DataFrame, or what `dx.read_table` returns, whose column `values` names.
        accept: The kinds of stop at which to take the data as they are.

    Returns:
        The `.agreement` and the `.shares` from each class to each other. Its `.grid` tries other errors, and
        its `.permissible` finds the largest that keep a stated agreement.
    """
    study = values if isinstance(values, Study) else None
    if study is not None:
        study.kind.check_axis("assay")
        if study.design is not None and study.design.columns.keys() & {"weights", "verified_by"}:
            raise ValueError("misclassification counts each result once, but the study has weights. Give its results.")
        limits = study.threshold if limits is None else limits
        assay = study.assay if assay is None else assay
        direction = direction or study.direction
    if not isinstance(assay, Assay | None):
        raise TypeError(
            f"assay is {checks.short_repr(assay)}. Give a dx.Assay, such as dx.Assay(b1=0.02) for a CV of 2 %."
        )
    direction = checks.choice("direction", direction or "higher", DIRECTIONS)
    bias = Amount(0.0, True) if bias is None else check_amount("bias", bias, signed=True)
    limits = _check_limits(limits)
    source = _of_results(*as_table(data, {"value": values})) if study is None else of_study(study)  # type: ignore[dict-item]
    step, edges, notes = source.classes(limits, _check_resolution(resolution), direction)
    patients, of_censoring = source.patients(limits, edges)
    notes += [*of_censoring, *_out_of_reach(patients, limits)]
    if resolution:
        notes += _too_coarse(patients, resolution)
    if assay is None:
        notes.append("Measurement uncertainty was not given, so only a bias moves results.")
    spread = assay or Assay()
    notes += _slips(spread, bias, limits)
    error = spread.form, spread.b0, spread.b1, *parts(bias.size, bias.is_relative)
    misfits = [] if study is None else _of_groups(study, limits, edges, error)
    shares = patients.shares(*error)
    result = Misclassification(shares, limits, direction, step, assay, bias, patients, source.description)
    said = announce(map(Doubt.of, [*source.warnings, *misfits]))
    result = replace(result, origin=source.origin, warnings=said, notes=(*source.notes, *notes))
    return result if study is None else result.named(study.measurand, study.unit)


def _check_limits(limits: ArrayLike | None) -> Floats:
    if limits is None:
        raise ValueError(f"The decision limits are missing. Give {option('limits')}, such as 100 and 126.")
    ordered = np.unique(checks.vector(option("limits"), limits, 1, "limits"))
    if len(ordered) > MOST_LIMITS:
        raise ValueError(
            f"{option('limits')} holds {len(ordered):,} values. Give at most {MOST_LIMITS} decision limits."
        )
    return ordered


def _check_resolution(resolution: float | None) -> float | None:
    remedy = "Give the step of the reported results, such as 1 or 0.1."
    return None if resolution is None else checks.number(option("resolution"), resolution, least=0, remedy=remedy)


def _of_results(table: DataTable, keys: Mapping[str, str]) -> CountedResults:
    column = keys["value"]
    sample = table.results(column)
    absent = np.isnan(sample.values)
    table.drop(absent, NO_VALUE)
    sample = sample[~absent]
    # Every result counts here, also the second of one patient: of the reader's doubts only pooling matters.
    nobody = np.zeros(len(table), bool)
    notes = check_one_marker(table.copy(), column, nobody, repeating_id(table, nobody)) or changes_further_down(table)
    notes += strays_among(sample.values, table.rows, table.word)  # one true result moves no share, and gets a note
    groups = [(Empirical(sample.values, censored=sample.censored), 1.0)]
    origin = replace(table.origin, columns={"value": table.heading(column)})
    return CountedResults(groups, f"{len(table):,} results", [*table.notes, *notes], table.warnings, origin)


def _of_groups(study: Study, limits: Floats, edges: Floats, error: Error) -> list[Doubt]:
    """Those of a study's warnings that concern the spread of its results, and not the diagnosis."""

    def counted(empirical: Study) -> str:
        with accepting("censored"):
            patients, _ = of_study(empirical).patients(limits, edges)
        return f"{100 * float(patients.agreement(*error)):.1f} % keep their class"

    said = warnings(make_grid("accuracy", study, {"threshold": limits}), counted=counted)
    return [doubt for doubt in said if doubt.kind in ("misfit", "stray", "missing_code")]


def _out_of_reach(patients: Patients, limits: Floats) -> list[str]:
    """A note if the results do not reach a limit, and a stop if they reach none."""
    low, high = patients.values[[0, -1]]
    if not len(outside := limits[(limits < low) | (limits > high)]):
        return []
    named = checks.listing(f"{limit:g}" for limit in outside)
    finding = f"The results run from {low:.4g} to {high:.4g}, and do not reach the limit {named}."
    if len(outside) < len(limits):
        return [Doubt("outside", finding)]
    return doubts.maybe_other_unit(finding, "If the limit is in another unit, convert it.")


def _too_coarse(patients: Patients, resolution: float) -> list[str]:
    values = patients.values
    quartiles = values[np.searchsorted(np.cumsum(patients.weights / patients.weights.sum()), [0.25, 0.75])]
    is_finer = not np.allclose(values / resolution, np.round(values / resolution))
    if not ((is_finer and resolution > np.ptp(quartiles)) or (np.diff(patients.edges) == 0).any()):
        return []
    finding = f"The resolution is {resolution:g}, which is too coarse for these results and limits."
    return doubts.implausible(finding, "Give the step of the reported results, such as 0.1 for one decimal.")


def _slips(assay: Assay, bias: Amount, limits: Floats) -> list[str]:
    at = float(abs(limits).max())
    notes: list[str] = [*slipped_b1(float(assay.b1))]
    notes += doubts.too_large("The assay's b0", assay.b0 / at if at else 0)
    return notes + doubts.amounts({"bias": bias}, at)
