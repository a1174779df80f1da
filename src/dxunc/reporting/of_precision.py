"""The report of a nested precision study."""

import math
from collections.abc import Sequence

from dxunc import plot
from dxunc.lab.precision import UNGROUPED, Precision, PrecisionLevels, Variance
from dxunc.lab.result import LabResult
from dxunc.reporting import markup, provenance
from dxunc.text.doubt import Doubt
from dxunc.text.rounding import degrees, significant

_METHOD = (
    "Variance components come from a nested analysis of variance, and a negative one is set to 0. Their sums have "
    "Satterthwaite's degrees of freedom and chi-square intervals, as in CLSI EP05. A claim is verified as in CLSI "
    "EP15, and each material is screened for one outlier by Grubbs' test at the 1 % level. An outlier is kept. The "
    "results are taken to be normal, with the same imprecision throughout the study."
)


def title(kind: str, result: LabResult) -> str:
    return f"{kind}: {result.subject}" if result.subject else kind


def _sd(own: Variance, precision: Precision) -> str:
    cv = f"; CV {significant(100 * own.cv, 3)} %" if math.isfinite(own.cv) else ""
    name = "SD" if own.component == UNGROUPED else f"{own.component} SD"
    return (
        f"The {name} was {significant(own.sd, 3)}{f' {precision.unit}' * bool(precision.unit)} "
        f"({100 * precision.level:g} % interval {significant(own.lower, 3)} to {significant(own.upper, 3)}{cv}; "
        f"{degrees(own.dof)} degrees of freedom)."
    )


def _sentences(own: Precision) -> str:
    material = "" if own.material is None else f" of {own.material}"
    mean = f"The {own.n:,} results{material} had a mean of {significant(own.mean, 4)}{f' {own.unit}' * bool(own.unit)}."
    return " ".join([mean, *(_sd(line, own) for line in (own.components[-1], *own.sums[-1:]))])


def _verdict(precision: Precision | PrecisionLevels, digits: int | None) -> str:
    """Whether the claims hold, with and without any outlier, and then each claim."""
    materials = precision.materials
    if precision.verified is None:
        return ""
    verdict = "Verified: the imprecision is consistent with what was claimed."
    if not precision.verified:
        verdict = "Not verified: the imprecision exceeds what was claimed by more than chance allows."
    if outliers := [own.outlier for own in materials if own.outlier and own.outlier.without]:
        screened = [(own.outlier and own.outlier.without) or own for own in materials]
        named = f"outlier{'s' * (len(outliers) > 1)} ({', '.join(f'{own.value:g}' for own in outliers)})"
        holds = all(own.verified is not False for own in screened)
        same = "still " * (holds == precision.verified)
        verdict += f" Without the {named} it is {same}{'verified' if holds else 'not verified'}."
    claims = (_prefix(own) + check.text(digits) for own in materials for check in own.verifications)
    return markup.paragraph(verdict, "verdict") + markup.items(claims)


def _prefix(own: Precision) -> str:
    return "" if own.material is None else f"{own.material}: "


def content(
    precision: Precision | PrecisionLevels, digits: int | None, command: Sequence[str] | None
) -> markup.Content:
    materials, profile = precision.materials, ""
    if isinstance(precision, PrecisionLevels):
        profile = markup.side_by_side(markup.figure(plot.precision_profile, precision.profile, unit=precision.unit))
    outliers = [_prefix(own) + own.outlier_text(digits) for own in materials if own.outlier is not None]
    warnings, notes = (
        [doubt for doubt in own if Doubt.of(doubt).kind != "outlier"] for own in (precision.warnings, precision.notes)
    )
    table = precision.table(digits)
    sections = {
        "Summary": _verdict(precision, digits)
        + markup.findings([*outliers, *warnings], "warnings")
        + "".join(markup.paragraph(_sentences(own), "summary") for own in materials)
        + markup.paragraph("" if outliers else "The Grubbs screen found no outlier.")
        + markup.figure(plot.nested_precision, precision, size=(9, 3.4)),
        "Variance components": markup.table(table, caption=table.caption[-1:] if profile else ()) + profile,
        "Data": provenance.data(precision.origin)
        + markup.items(f"{_prefix(own)}{own.design}." for own in materials)
        + markup.findings(notes, "notes"),
        "Method and assumptions": markup.paragraph(_METHOD),
        "To reproduce this report": provenance.command(command, precision.origin) if command else "",
    }
    return markup.Content(title("Precision study", precision), sections, precision.warnings)
