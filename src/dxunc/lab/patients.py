"""`misclassification`: from patients' results, or a study, to the share that an assay's error misclassifies."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dxunc import checks
from dxunc.checks import Floats
from dxunc.doubts import slipped_b1, warnings
from dxunc.grid.axes import make_grid
from dxunc.grid.group_curves import curves, landmarks
from dxunc.gum.amount import Amount, check_amount
from dxunc.lab import doubts
from dxunc.lab.classes import Misclassification
from dxunc.lab.crossing import Patients, class_edges, parts
from dxunc.lab.data_arguments import Column, Data, as_table, laboratory_method, origin_of
from dxunc.model.assay import Assay
from dxunc.model.direction import DIRECTIONS
from dxunc.model.empirical import Empirical
from dxunc.model.rounding_step import step_of_groups
from dxunc.model.study import Prevalence, Study, not_for_a_table
from dxunc.reading.origin import Origin
from dxunc.reading.pooling import check_patients
from dxunc.reading.strays import among as strays_among
from dxunc.reading.table import NO_VALUE, DataTable
from dxunc.text.doubt import Doubt, announce
from dxunc.text.stop import ACCEPTED, Accept, accepting, stop
from dxunc.text.wording import option

MOST_LIMITS = 20
FEW_RESULTS = 100
_NEGLIGIBLE = 0.01  # a share of all results
_UNCENSORED = "If the analyser's own numbers are at hand, use those."
_NOT_POOLING = ("repeated_id", "weights", "counts", "verification", "dropped")
Error = tuple[str, float, float, Floats, Floats]  # the arguments of `Patients.shares`


class _Source(NamedTuple):
    """The patients: counted groups or a study's families, each with its share; and what is said of them."""

    groups: Sequence[tuple[Any, float]]
    study: Study | None
    description: str
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    origin: Origin | None = None

    @property
    def is_counted(self) -> bool:
        return isinstance(self.groups[0][0], Empirical)

    def joined(self, name: str) -> NDArray[Any]:
        """An array of the counted groups, one after the other."""
        return np.concatenate([getattr(group, name) for group, _ in self.groups])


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
        if study.is_table:
            raise ValueError(not_for_a_table("assay"))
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
    source = _of_results(*as_table(data, {"value": values})) if study is None else _of_study(study)  # type: ignore[dict-item]
    step, notes = _step(source, resolution)
    edges = _edges(source, limits, step, direction, is_found=resolution is None)
    patients, more_notes = _patients(source, limits, edges)
    notes += [*more_notes, *_out_of_reach(patients, limits)]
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


def _of_results(table: DataTable, keys: Mapping[str, str]) -> _Source:
    column = keys["value"]
    sample = table.results(column)
    absent = np.isnan(sample.values)
    table.drop(absent, NO_VALUE)
    # Every result counts here, also the second of one patient: of the reader's doubts only pooling matters.
    with accepting(_NOT_POOLING):
        said = check_patients(table.copy(), column, np.zeros(len(table), bool))
    notes = doubts.as_stops(doubt for doubt in said if _kind(doubt) in ("pooled", "units"))
    for doubt in strays_among(sample.values[~absent], table.rows, table.word):
        notes += [doubt] if doubt.kind == "stray" else doubts.as_stops([doubt])  # one true result moves no share
    group = Empirical(sample.values[~absent], censored=sample.censored[~absent])
    description = f"{len(table):,} results"
    return _Source([(group, 1.0)], None, description, [*table.notes, *notes], table.warnings, origin_of(table, keys))


def _kind(doubt: Doubt) -> object:
    """The kind of a doubt, or of the stop that an accepted one was."""
    return doubt.ways[-1].changes["accept"] if doubt.kind == ACCEPTED else doubt.kind


def _of_study(study: Study) -> _Source:
    ill, well = study.diseased, study.nondiseased
    outside = study.prevalence.value if isinstance(study.prevalence, Prevalence) else study.prevalence
    prevalence = float(outside or ill.n / (ill.n + well.n))
    description = f"The study's two groups at a prevalence of {prevalence:.3g}"
    return _Source([(ill, prevalence), (well, 1 - prevalence)], study, description, study.accepted)


def _step(source: _Source, resolution: float | None) -> tuple[float | None, list[str]]:
    """The step to which results are rounded, if they are, and a note if it was found from them."""
    if resolution is not None:
        remedy = "Give the step of the reported results, such as 1 or 0.1."
        return checks.number(option("resolution"), resolution, least=0, remedy=remedy) or None, []
    if not source.is_counted:
        return None, []
    if not (step := step_of_groups(*(group for group, _ in source.groups))):
        return None, []
    finding = f"The results are rounded to steps of {step:.6g}, and so are those with the error."
    return step, [Doubt("resolution", finding, f"For another step give {option('resolution')}, or 0 for none.")]


def _edges(source: _Source, limits: Floats, step: float | None, direction: str, is_found: bool) -> Floats:
    """The classes' edges. Results that were converted from another unit have their steps where they themselves lie."""
    if not (step and is_found):
        return class_edges(limits, step, direction)
    measured = source.joined("censored") == 0
    values, counts = source.joined("values")[measured], source.joined("counts")[measured]
    edges = []
    for limit in limits[:, None]:
        origin = values[np.argmax(counts / (1 + abs(values - limit) / step) ** 2)]  # a common result near the limit
        is_whole = abs(origin / step - round(origin / step)) < 1e-6
        edges.append(class_edges(limit, step, direction, 0.0 if is_whole else origin))
    return np.concatenate(edges)


def _patients(source: _Source, limits: Floats, edges: Floats) -> tuple[Patients, list[str]]:
    return _counted(source, limits, edges) if source.is_counted else (_in_cells(source, edges), [])


def _counted(source: _Source, limits: Floats, edges: Floats) -> tuple[Patients, list[str]]:
    """The distinct results with their shares, and notes.

    A censored result is placed at its limit, where it is likeliest to change class. One that could be in either of
    two classes is left out.
    """
    values, censored, counts = map(source.joined, ("values", "censored", "counts"))
    weights = np.concatenate([share * group.counts / group.counts.sum() for group, share in source.groups])
    unknown = ((censored < 0) & (values > limits[0])) | ((censored > 0) & (values < limits[-1]))
    if unknown.all():
        raise ValueError("Every result is censored, and none has a known class. Check the limits and their unit.")
    nearest = edges[[0, -1]] + np.array([-1, 1]) * (1e-9 * abs(edges[[0, -1]]) + 1e-200)
    placed = np.select(
        [censored < 0, censored > 0], [np.minimum(values, nearest[0]), np.maximum(values, nearest[1])], values
    )
    distinct, index = np.unique(placed[~unknown], return_inverse=True)
    notes = []
    if (kept := (censored != 0) & ~unknown).any():
        finding = (
            f"{counts[kept].sum():,.0f} censored results are taken at their limits, which can only overstate how many "
            "change class."
        )
        matters = weights[kept & np.isin(values, limits)].sum() > _NEGLIGIBLE
        notes.append(
            stop("censored", finding, as_is="that bound is wanted", advice=_UNCENSORED) if matters else finding
        )
    if unknown.any():
        finding = f"{counts[unknown].sum():,.0f} censored results could be in either of two classes, and are left out."
        matters = weights[unknown].sum() > _NEGLIGIBLE
        notes.append(
            stop("censored", finding, as_is="the rest stand for all", advice=_UNCENSORED) if matters else finding
        )
    if counts.sum() < FEW_RESULTS:
        notes.append(f"Only {counts.sum():.0f} results: few lie near a limit, so the shares are rough.")
    return Patients(distinct, np.bincount(index, weights[~unknown]).astype(float), edges).condensed(), notes


def _in_cells(source: _Source, edges: Floats) -> Patients:
    """The families' probabilities in cells that are narrowest at each edge."""
    assert source.study is not None
    cuts = landmarks(source.study, np.linspace(-6, 6, 1001))
    offsets = np.ptp(np.quantile(cuts, [0.4, 0.6])) * np.geomspace(1e-5, 0.3, 150)
    near = (edges[:, None] + np.concatenate([-offsets, [0], offsets])).ravel()
    cuts = np.union1d(cuts, near[(near > cuts[0]) & (near < cuts[-1])])
    below = np.sum([share * curves(group, cuts, source.study.transform).cdf for group, share in source.groups], axis=0)
    return Patients((cuts[1:] + cuts[:-1]) / 2, np.diff([0, *below[1:-1], 1]).clip(0), edges)


def _of_groups(study: Study, limits: Floats, edges: Floats, error: Error) -> list[Doubt]:
    """Those of a study's warnings that concern the spread of its results, and not the diagnosis."""

    def counted(empirical: Study) -> str:
        with accepting("censored"):
            patients, _ = _patients(_of_study(empirical), limits, edges)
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
    return [stop("unit", finding, as_is="both are in one unit", advice="If the limit is in another unit, convert it.")]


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
