"""`misclassification`: from patients' results, or a study, to the share that an assay's error misclassifies."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from dxunc import checks
from dxunc.checks import Floats
from dxunc.doubts import slipped_b1, strays_among, warnings
from dxunc.grid.axes import make_grid
from dxunc.grid.group_curves import curves, landmarks
from dxunc.gum.amount import Amount, check_amount
from dxunc.lab import doubts
from dxunc.lab.classes import Misclassification
from dxunc.lab.crossing import Patients, class_edges, parts
from dxunc.lab.data_arguments import Column, Data, as_table, frame_first, origin_of
from dxunc.lab.result import announce
from dxunc.model.assay import Assay
from dxunc.model.distribution import Distribution
from dxunc.model.empirical import Empirical
from dxunc.model.study import DIRECTIONS, Prevalence, Study, not_for_a_table
from dxunc.reading.origin import Origin
from dxunc.reading.pooling import check_patients
from dxunc.reading.table import NO_VALUE, DataTable
from dxunc.text.doubt import Doubt
from dxunc.text.wording import option

MOST_LIMITS = 20
FEW_RESULTS = 100
Error = tuple[str, float, float, Floats, Floats]  # the arguments of `Patients.shares`


@dataclass
class _Source:
    """The patients' true values, with their description and the doubts about them."""

    patients: Patients
    description: str
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    origin: Origin | None = None


@frame_first
def misclassification(
    values: Column | Study,
    limits: ArrayLike | None = None,
    assay: Assay | None = None,
    *,
    bias: Amount | None = None,
    resolution: float | None = None,
    direction: str | None = None,
    data: Data = None,
) -> Misclassification:
    """How many patients' results keep their class when an assay's error is added to them.

    The results in hand are taken as true, although they hold an error of their own. No diagnosis is needed.

    Args:
        values: A laboratory's patient results, or a study, whose two groups are mixed at its prevalence.
        limits: The decision limits. The default is a study's threshold.
        assay: The imprecision, a normal error of SD `assay.u(x)`. The default is a study's own.
        bias: Such as `percent(2)` or `-absolute(0.1)`.
        resolution: The step to which results are rounded before they meet a limit, such as 1 or 0.1.
        direction: "higher" (the default, or a study's own) puts a result on a limit in the class above it,
            and "lower" in the class below.
        data: A DataFrame, or what `dx.read_table` returns, whose column `values` names.

    Returns:
        The `.agreement` and the `.shares` from each class to each other. Its `.grid` tries other errors, and
        its `.permissible` finds the largest that keep a stated agreement.
    """
    if isinstance(values, Study):
        if values.is_table:
            raise ValueError(not_for_a_table("assay"))
        if values.design is not None and values.design.columns.keys() & {"weights", "verified_by"}:
            raise ValueError("misclassification counts each result once, but the study has weights. Give its results.")
        limits = values.threshold if limits is None else limits
        assay, direction = values.assay if assay is None else assay, direction or values.direction
    if not isinstance(assay, Assay | None):
        raise TypeError(
            f"assay is {checks.short_repr(assay)}. Give a dx.Assay, such as dx.Assay(b1=0.02) for a CV of 2 %."
        )
    direction = checks.choice("direction", direction or "higher", DIRECTIONS)
    bias = Amount(0.0, True) if bias is None else check_amount("bias", bias, signed=True)
    if resolution is not None:
        remedy = "Give the step of the reported results, such as 1 or 0.1."
        resolution = checks.number(option("resolution"), resolution, above=0, remedy=remedy)
    limits = _check_limits(limits)
    edges = class_edges(limits, resolution, direction)
    if isinstance(values, Study):
        source = _of_study(values, limits, edges)
    else:
        table, keys = as_table(data, {"values": values})
        source = _of_results(table, keys["values"], limits, edges)
    notes = source.notes + ["Measurement uncertainty was not given, so only a bias moves results."] * (assay is None)
    spread, patients = assay or Assay(), source.patients
    error = spread.form, spread.b0, spread.b1, *parts(bias.size, bias.is_relative)
    shares = patients.shares(*error)
    found = _out_of_reach(patients, limits) or _rounding(patients, limits, resolution)
    found += _slips(spread, bias, limits)
    if isinstance(values, Study):
        found += _of_groups(values, limits, edges, error)
    said = announce([*source.warnings, *found])
    settings = limits, direction, resolution, assay, bias
    result = Misclassification(
        shares, *settings, patients, source.description, said, origin=source.origin, notes=tuple(notes)
    )
    return result.named(values.measurand, values.unit) if isinstance(values, Study) else result


def _check_limits(limits: ArrayLike | None) -> Floats:
    if limits is None:
        raise ValueError(f"The decision limits are missing. Give {option('limits')}, such as 100 and 126.")
    ordered = np.unique(checks.vector(option("limits"), limits, 1, "limits"))
    if len(ordered) > MOST_LIMITS:
        raise ValueError(
            f"{option('limits')} holds {len(ordered):,} values. Give at most {MOST_LIMITS} decision limits."
        )
    return ordered


def _observed(groups: Sequence[tuple[Empirical, float]], limits: Floats, edges: Floats, description: str) -> _Source:
    """Groups of results, each with its share of the patients.

    A censored result is placed at its limit, where it is likeliest to change class. One that could be in either of
    two classes is left out.
    """
    values, censored, counts = (
        np.concatenate([getattr(g, name) for g, _ in groups]) for name in ("values", "censored", "counts")
    )
    weights = np.concatenate([share * group.counts / group.counts.sum() for group, share in groups])
    unknown = ((censored < 0) & (values > limits[0])) | ((censored > 0) & (values < limits[-1]))
    if unknown.all():
        raise ValueError("Every result is censored, and none has a known class. Check the limits and their unit.")
    nearest = edges[[0, -1]] + np.array([-1, 1]) * (1e-9 * abs(edges[[0, -1]]) + 1e-200)
    placed = np.select(
        [censored < 0, censored > 0], [np.minimum(values, nearest[0]), np.maximum(values, nearest[1])], values
    )
    distinct, index = np.unique(placed[~unknown], return_inverse=True)
    source = _Source(
        Patients(distinct, np.bincount(index, weights[~unknown]).astype(float), edges).condensed(), description
    )
    if count := counts[(censored != 0) & ~unknown].sum():
        note = (
            f"{count:,.0f} censored results were taken at their limits, which can only overstate how many change class."
        )
        (source.warnings if np.isin(values[censored != 0], limits).any() else source.notes).append(note)
    if unknown.any():
        note = f"Left out {counts[unknown].sum():,.0f} censored results that could be in either of two classes."
        (source.warnings if weights[unknown].sum() > 0.01 else source.notes).append(note)
    if counts.sum() < FEW_RESULTS:
        source.notes.append(f"Only {counts.sum():.0f} results: few lie near a limit, so the shares are rough.")
    return source


def _of_results(table: DataTable, column: str, limits: Floats, edges: Floats) -> _Source:
    sample = table.results(column)
    absent = np.isnan(sample.values)
    table.drop(absent, NO_VALUE)
    group = Empirical(sample.values[~absent], censored=sample.censored[~absent])
    source = _observed([(group, 1.0)], limits, edges, f"{len(table):,} results")
    source.notes[:0], source.origin = table.notes, origin_of(table, {"values": column})
    mixed = [own for own in check_patients(table.copy(), column, np.zeros(len(table), bool)) if own.kind == "pooled"]
    source.warnings += [*table.warnings, *(mixed or strays_among(sample.values[~absent], table.rows, table.word))]
    return source


def _of_study(study: Study, limits: Floats, edges: Floats) -> _Source:
    """An empirical study's results, or else the groups' probabilities in cells that are narrowest at each edge."""
    ill, well = study.diseased, study.nondiseased
    outside = study.prevalence.value if isinstance(study.prevalence, Prevalence) else study.prevalence
    prevalence = float(outside or ill.n / (ill.n + well.n))
    description = f"The study's two groups at a prevalence of {prevalence:.3g}"
    if isinstance(ill, Empirical) and isinstance(well, Empirical):
        return _observed([(ill, prevalence), (well, 1 - prevalence)], limits, edges, description)
    assert isinstance(ill, Distribution) and isinstance(well, Distribution)
    cuts = landmarks(study, np.linspace(-6, 6, 1001))
    offsets = np.ptp(np.quantile(cuts, [0.4, 0.6])) * np.geomspace(1e-5, 0.3, 150)
    near = (edges[:, None] + np.concatenate([-offsets, [0], offsets])).ravel()
    cuts = np.union1d(cuts, near[(near > cuts[0]) & (near < cuts[-1])])
    below = (
        prevalence * curves(ill, cuts, study.transform).cdf + (1 - prevalence) * curves(well, cuts, study.transform).cdf
    )
    return _Source(Patients((cuts[1:] + cuts[:-1]) / 2, np.diff([0, *below[1:-1], 1]).clip(0), edges), description)


def _of_groups(study: Study, limits: Floats, edges: Floats, error: Error) -> list[str]:
    """Those of a study's doubts that concern the spread of its results, and not the diagnosis."""

    def counted(empirical: Study) -> str:
        return f"{100 * float(_of_study(empirical, limits, edges).patients.agreement(*error)):.1f} % keep their class"

    found = warnings(make_grid("accuracy", study, {"threshold": limits}), counted=counted)
    return [doubt for doubt in found if doubt.kind in ("misfit", "stray", "missing_code")]


def _out_of_reach(patients: Patients, limits: Floats) -> list[str]:
    low, high = patients.values[[0, -1]]
    if not len(outside := limits[(limits < low) | (limits > high)]):
        return []
    named = checks.listing(f"{limit:g}" for limit in outside)
    finding = f"The results run from {low:.4g} to {high:.4g}, and do not reach the limit {named}."
    return [Doubt("outside", finding, "Is it in another unit?")]


def _rounding(patients: Patients, limits: Floats, resolution: float | None) -> list[str]:
    values, weights = patients.values, patients.weights / patients.weights.sum()
    if len(values) < 2:
        return []
    if resolution is None:
        step = float(f"{np.diff(values).min():.6g}")
        if not (on_limit := weights[np.isin(values, limits)].sum()):
            return []
        finding = f"{100 * on_limit:.2g} % of the results lie exactly on a limit, and any error moves half of those."
        advice = f"If they are reported in steps of {step:g}, give {option('resolution', step)}."
        return [Doubt("resolution", finding, advice)]
    quartiles = values[np.searchsorted(np.cumsum(weights), [0.25, 0.75])]
    is_finer = not np.allclose(values / resolution, np.round(values / resolution))
    if (is_finer and resolution > np.ptp(quartiles)) or (np.diff(patients.edges) == 0).any():
        finding = f"The resolution is {resolution:g}, which is too coarse for these results and limits."
        return [Doubt("size", finding, "Give the step of the reported results, such as 0.1 for one decimal.")]
    return []


def _slips(assay: Assay, bias: Amount, limits: Floats) -> list[str]:
    at = float(abs(limits).max())
    spread = list(slipped_b1(float(assay.b1)))
    return [
        *(spread or doubts.too_large("The assay's b0", assay.b0 / at if at else 0)),
        *doubts.amounts({"bias": bias}, at),
    ]
