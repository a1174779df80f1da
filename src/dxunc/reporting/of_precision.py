"""The report of a nested precision study."""

import math
from collections.abc import Sequence

from dxunc import plot
from dxunc.lab.precision import Precision, PrecisionLevels, Variance
from dxunc.reporting import markup, provenance, wording
from dxunc.text.rounding import degrees, significant


def _sd(own: Variance, level: str = "") -> str:
    cv = f"; CV {significant(100 * own.cv, 3)} %" if math.isfinite(own.cv) else ""
    return f"{significant(own.sd, 3)} ({level}{significant(own.lower, 3)} to {significant(own.upper, 3)}{cv})"


def _sentences(own: Precision, digits: int | None) -> str:
    material = "" if own.material is None else f" of {own.material}"
    return " ".join(
        [
            f"The {own.n:,} results{material} had a mean of {significant(own.mean, 4)}.",
            f"The repeatability SD was {_sd(own.components[-1], f'{100 * own.level:g} % interval ')}, and the total SD",
            f"was {_sd(own.sums[-1])} with {degrees(own.dof)} degrees of freedom.",
            *(check.text(digits) for check in own.verifications),
        ]
    )


def content(
    precision: Precision | PrecisionLevels, digits: int | None, command: Sequence[str] | None
) -> markup.Content:
    table, materials = precision.table(digits), precision.materials
    factors = " and ".join(materials[0].labels)
    design = f"Imprecision was estimated by a nested analysis of variance, with results grouped by {factors}."
    profile = (
        [markup.figure(plot.precision_profile, precision.profile)] if isinstance(precision, PrecisionLevels) else []
    )
    sections = {
        "Summary": "".join(
            markup.paragraph(text, "summary") for text in (design, *(_sentences(own, digits) for own in materials))
        )
        + markup.findings(precision.warnings, "warnings")
        + markup.figure(plot.nested_precision, precision, size=(9, 4)),
        "Data": provenance.data(precision.origin)
        + markup.items(table.caption)
        + markup.findings(precision.notes, "notes"),
        "Variance components": markup.table(table) + markup.side_by_side(*profile),
        "Method and assumptions": markup.paragraph(wording.PRECISION),
        "To reproduce this report": provenance.command(command, precision.origin) if command else "",
    }
    return markup.Content("Precision study", sections, precision.warnings)
