"""The report of a nested precision study."""

import math

from dxunc import plot
from dxunc.lab.precision import UNGROUPED, Precision, PrecisionLevels, Variance
from dxunc.reporting import laboratory, markup
from dxunc.text.doubt import Doubt
from dxunc.text.rounding import degrees, significant

_METHOD = (
    "Variance components come from a nested analysis of variance, and a negative one is set to 0. Their sums have "
    "Satterthwaite's degrees of freedom and chi-square intervals, as in CLSI EP05. Over fewer than ten "
    "sites, days or runs a sum has the modified large-sample interval instead, which keeps its level. A claim "
    "is verified as in CLSI EP15, and each material is screened for one outlier by Grubbs' test at the 1 % "
    "level. The results are taken to be normal, with the same imprecision throughout the study."
)


def _with_unit(number: float, digits: int, precision: Precision) -> str:
    return f"{significant(number, digits)} {precision.unit or ''}".rstrip()


def _sd(line: Variance, precision: Precision) -> str:
    cv = f"; CV {significant(100 * line.cv, 3)} %" if math.isfinite(line.cv) else ""
    name = "SD" if line.component == UNGROUPED else f"{line.component} SD"
    return (
        f"The {name} was {_with_unit(line.sd, 3, precision)} "
        f"({100 * precision.level:g} % interval {significant(line.lower, 3)} to {significant(line.upper, 3)}{cv}; "
        f"{degrees(line.dof)} degrees of freedom)."
    )


def _sentences(precision: Precision) -> str:
    material = "" if precision.material is None else f" of {precision.material}"
    mean = f"The {precision.n:,} results{material} had a mean of {_with_unit(precision.mean, 4, precision)}."
    return " ".join(
        [
            mean,
            *(_sd(line, precision) for line in (precision.components[-1], *precision.sums[-1:])),
            precision.ep05_text(),
        ]
    ).rstrip()


def _verdict(precision: Precision | PrecisionLevels) -> str:
    """Whether the claims hold, with and without any outlier."""
    materials = precision.materials
    if precision.verified is None:
        return "No claim was given, so this study estimates the imprecision and verifies nothing."
    verdict = "Verified: the imprecision is consistent with what was claimed."
    if not precision.verified:
        verdict = "Not verified: the imprecision exceeds what was claimed by more than chance allows."
    if outliers := [one.outlier for one in materials if one.outlier and one.outlier.without]:
        screened = [(one.outlier and one.outlier.without) or one for one in materials]
        noun = "outliers" if len(outliers) > 1 else "outlier"
        named = f"{noun} ({', '.join(f'{outlier.value:g}' for outlier in outliers)})"
        holds = all(one.verified is not False for one in screened)
        same = "still " if holds == precision.verified else ""
        verdict += f" Without the {named} it is {same}{'verified' if holds else 'not verified'}."
    return verdict


def content(precision: Precision | PrecisionLevels, digits: int | None) -> markup.Content:
    table = precision.table(digits)
    profile = markup.NOTHING
    if isinstance(precision, PrecisionLevels):
        profile = markup.side_by_side(markup.figure(plot.precision_profile, precision.profile, unit=precision.unit))
    named = [("" if one.material is None else f"{one.material}: ", one) for one in precision.materials]
    outliers = [name + one.outlier_text(digits) for name, one in named if one.outlier is not None]
    outliers += [note for note in precision.notes if Doubt.of(note).kind == "dropped_outlier"]
    sections = {
        "Summary": markup.items(name + check.text(digits) for name, one in named for check in one.verifications)
        + markup.join(markup.paragraph(_sentences(one), "summary") for _, one in named)
        + markup.figure(plot.nested_precision, precision, size=(9, 3.4)),
        "Outliers": markup.items(outliers) or markup.paragraph("Grubbs' test found no outlier."),
        "Variance components": markup.table(table, caption=table.caption[-1:] if profile else ()) + profile,
        "Data": markup.items(f"{name}{one.design}." for name, one in named),
    }
    return laboratory.content("Precision study", [precision], _verdict(precision), sections, _METHOD)
