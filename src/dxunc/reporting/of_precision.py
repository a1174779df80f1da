"""The report of a nested precision study."""

import math

from dxunc import plot
from dxunc.lab.precision import UNGROUPED, Precision, PrecisionLevels, Variance
from dxunc.reporting import laboratory, markup
from dxunc.text.rounding import degrees, significant

_METHOD = (
    "Variance components come from a nested analysis of variance, and a negative one is set to 0. Their sums have "
    "Satterthwaite's degrees of freedom and chi-square intervals, as in CLSI EP05. A claim is verified as in CLSI "
    "EP15, and each material is screened for one outlier by Grubbs' test at the 1 % level. An outlier is kept. The "
    "results are taken to be normal, with the same imprecision throughout the study."
)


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


def _verdict(precision: Precision | PrecisionLevels) -> str:
    """Whether the claims hold, with and without any outlier."""
    materials = precision.materials
    if precision.verified is None:
        return "No claim was given, so this study estimates the imprecision and verifies nothing."
    verdict = "Verified: the imprecision is consistent with what was claimed."
    if not precision.verified:
        verdict = "Not verified: the imprecision exceeds what was claimed by more than chance allows."
    if outliers := [own.outlier for own in materials if own.outlier and own.outlier.without]:
        screened = [(own.outlier and own.outlier.without) or own for own in materials]
        named = f"outlier{'s' * (len(outliers) > 1)} ({', '.join(f'{own.value:g}' for own in outliers)})"
        holds = all(own.verified is not False for own in screened)
        same = "still " * (holds == precision.verified)
        verdict += f" Without the {named} it is {same}{'verified' if holds else 'not verified'}."
    return verdict


def content(precision: Precision | PrecisionLevels, digits: int | None) -> markup.Content:
    table, profile = precision.table(digits), markup.NOTHING
    if isinstance(precision, PrecisionLevels):
        profile = markup.side_by_side(markup.figure(plot.precision_profile, precision.profile, unit=precision.unit))
    named = [("" if own.material is None else f"{own.material}: ", own) for own in precision.materials]
    outliers = [name + own.outlier_text(digits) for name, own in named if own.outlier is not None]
    sections = {
        "Summary": markup.items(name + check.text(digits) for name, own in named for check in own.verifications)
        + markup.join(markup.paragraph(_sentences(own), "summary") for _, own in named)
        + markup.figure(plot.nested_precision, precision, size=(9, 3.4)),
        "Outliers": markup.items(outliers) or markup.paragraph("Grubbs' test found no outlier."),
        "Variance components": markup.table(table, caption=table.caption[-1:] if profile else ()) + profile,
        "Data": markup.items(f"{name}{own.design}." for name, own in named),
    }
    return laboratory.content("Precision study", [precision], _verdict(precision), sections, _METHOD)
