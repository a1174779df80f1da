"""The reports of a top-down budget and of a performance specification, for an accreditation file."""

import math
from collections.abc import Sequence

from dxunc import plot
from dxunc.design.targets import Permissible
from dxunc.gum.amount import Amount
from dxunc.lab.classes import Misclassification
from dxunc.lab.result import LabResult
from dxunc.lab.specification import Specification
from dxunc.lab.topdown import TopDown
from dxunc.reporting import markup, of_precision, provenance
from dxunc.text.rounding import degrees
from dxunc.text.table import Tabular

_TOP_DOWN = (
    "The standard uncertainties of the calibrator, the bias and the imprecision are taken as independent and added in "
    "quadrature, after Nordtest TR 537. The expanded uncertainty is k times that sum, and k = 2 covers about 95 %. "
    "Errors of sampling and of the sample's handling are not included."
)
_LIMIT = "A permissible imprecision allows an expanded uncertainty of k times itself."
_BIAS_LIMIT = "A permissible bias is held against the calibrator and the bias alone, which all results share."
_AGREEMENT = (
    "The patients' results are taken as true. A bias and a normal error are added to each, and the share that stays "
    "between the same decision limits is integrated exactly. The specification holds for patients like these."
)
_OUTCOME = (
    "The study's results are carried to another assay, which reports each with a bias or a further normal error. The "
    "specification is the error at which the measure's estimate reaches the stated level. It holds for patients like "
    "the study's, and does not allow for the estimate's own uncertainty."
)


def _amount(amount: Amount, result: LabResult, digits: int | None) -> str:
    return amount.text(digits) + f" {result.unit}" * bool(result.unit and not amount.is_relative)


def _table(result: Tabular, digits: int | None) -> str:
    table = result.table(digits)
    return markup.table(table, caption=table.caption)


def _doubts(results: Sequence[Tabular]) -> tuple[list[str], list[str]]:
    """The warnings and the notes of all the results."""
    tables = [own.table() for own in results]
    warnings = list(dict.fromkeys(doubt for table in tables for doubt in table.warnings))
    return warnings, [note for table in tables for note in table.notes if note not in warnings]


def of_top_down(result: TopDown, digits: int | None, command: Sequence[str] | None) -> markup.Content:
    warnings, notes = _doubts([result, *result.basis])
    expanded = f"{_amount(result.expanded, result, digits)} (k = {result.k:g})"
    verdict = f"The expanded uncertainty is {expanded}. No limit was given."
    if result.limit is not None:
        judged = "of calibrator and bias " * result.limits_shared
        limit = (
            "no size is too large"
            if math.isinf(result.limit.size)
            else f"{_amount(result.limit, result, digits)} is permissible"
        )
        verdict = (
            f"{'Acceptable' if result.acceptable else 'Not acceptable'}: the expanded uncertainty {judged}is "
            f"{_amount(result.judged, result, digits)} (k = {result.k:g}), and {limit}."
        )
    parts = {
        "imprecision": result.u_imp,
        "bias": None if result.bias_ignored else result.u_bias,
        "calibrator": result.u_cal,
    }
    whole, dof = result.u_combined.size or math.inf, result.u_combined.dof
    shares = ", ".join(f"{name} {100 * (own.size / whole) ** 2:.0f} %" for name, own in parts.items() if own)
    summary = (
        f"The combined standard uncertainty is {_amount(result.u_combined, result, digits)}"
        + f", with {degrees(dof)} degrees of freedom" * math.isfinite(dof)
        + f". Its variance divides into: {shares}."
    )
    origins = [own.origin for own in (result, *result.basis) if isinstance(own, LabResult) and own.origin is not None]
    worked_out = any(isinstance(own, Specification | Permissible) for own in result.basis)
    sections = {
        "Summary": markup.paragraph(verdict, "verdict")
        + markup.paragraph(summary, "summary")
        + markup.findings(warnings, "warnings"),
        "Budget": markup.table(result.table(digits)) + markup.findings(notes, "notes"),
        "What it rests on": "".join(_table(own, digits) for own in result.basis),
        "Data": "".join(map(provenance.data, origins)),
        "Method and assumptions": markup.paragraph(_TOP_DOWN)
        + markup.paragraph(_BIAS_LIMIT if result.limits_shared else _LIMIT * worked_out),
        "To reproduce this report": provenance.command(command, next(iter(origins), None)) if command else "",
    }
    return markup.Content(of_precision.title("Measurement uncertainty", result), sections, warnings)


def of_specification(result: Specification, digits: int | None, command: Sequence[str] | None) -> markup.Content:
    def allowed(name: str, amount: Amount | None) -> str:
        if amount is None or math.isinf(amount.size):
            return f"{'no' if amount is None else 'any'} {name}"
        return f"{'an' if name == 'SD' else 'a'} {name} of up to {_amount(amount, result, digits)}"

    verdict = (
        f"To keep {100 * result.agreement:g} % of results in their class, the assay may have "
        f"{allowed('CV' if result.relative else 'SD', result.imprecision)}, or {allowed('bias', result.bias)} "
        "either way."
    )
    warnings, notes = _doubts([result.basis or result])
    origin, stated = None, ""
    if isinstance(basis := result.basis, Misclassification):
        basis, origin = basis.named(result.measurand, result.unit), basis.origin
        stated = _table(basis, digits) + markup.figure(
            plot.misclassification, basis, result.agreement, relative=result.relative, size=(9, 4)
        )
    sections = {
        "Summary": markup.paragraph(verdict, "verdict")
        + markup.paragraph(" ".join(result.caption), "summary")
        + markup.findings(warnings, "warnings")
        + markup.table(result.table(digits)),
        "The assay as it was stated": stated,
        "Data": provenance.data(origin) + markup.findings(notes, "notes"),
        "Method and assumptions": markup.paragraph(_AGREEMENT),
        "To reproduce this report": provenance.command(command, origin) if command else "",
    }
    return markup.Content(of_precision.title("Performance specification", result), sections, warnings)


def of_permissible(result: Permissible, digits: int | None, command: Sequence[str] | None) -> markup.Content:
    table, (warnings, notes) = result.table(digits), _doubts([result])
    sections = {
        "Summary": markup.table(table, caption=table.caption) + markup.doubts(warnings, notes),
        "Method and assumptions": markup.paragraph(_OUTCOME * result.parameter.startswith(("bias", "added"))),
        "To reproduce this report": provenance.command(command, None) if command else "",
    }
    return markup.Content("Performance specification", sections, warnings)
