"""The reports of a top-down budget and of a performance specification, for an accreditation file."""

import math

from dxunc import plot
from dxunc.design import Permissible
from dxunc.gum.amount import Amount
from dxunc.lab.classes import Misclassification
from dxunc.lab.result import LabResult
from dxunc.lab.specification import Specification
from dxunc.lab.topdown import TopDown
from dxunc.reporting import laboratory, markup
from dxunc.reporting.wording import ANOTHER_ASSAY
from dxunc.results import describe
from dxunc.text.rounding import degrees, significant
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
    return f"{amount.text(digits)} {result.unit}" if result.unit and not amount.is_relative else amount.text(digits)


def _table(result: Tabular, digits: int | None) -> markup.Html:
    table = result.table(digits)
    return markup.table(table, caption=table.caption)


def _verdict(result: TopDown, digits: int | None) -> str:
    judged = f"{_amount(result.judged, result, digits)} (k = {result.k:g})"
    if result.limit is None:
        return f"The expanded uncertainty is {judged}. No limit was given."
    limit = "any size" if math.isinf(result.limit.size) else _amount(result.limit, result, digits)
    verdict = "Acceptable" if result.acceptable else "Not acceptable"
    what = "expanded uncertainty of calibrator and bias" if result.limits_shared else "expanded uncertainty"
    return f"{verdict}: the {what} is {judged}, and {limit} is permissible."


def of_top_down(result: TopDown, digits: int | None) -> markup.Content:
    parts = {"imprecision": result.u_imp, "bias": result.u_bias, "calibrator": result.u_cal}
    absent = " or the ".join(name for name, amount in parts.items() if amount is None)
    whole = result.u_combined.size or math.inf
    shares = ", ".join(
        f"{name} {100 * (amount.size / whole) ** 2:.0f} %"
        for name, amount in parts.items()
        if amount is not None and not (name == "bias" and result.bias_ignored)
    )
    summary = f"The combined standard uncertainty is {_amount(result.u_combined, result, digits)}"
    if math.isfinite(result.u_combined.dof):
        summary += f", with {degrees(result.u_combined.dof)} degrees of freedom"
    summary += f". The shares of its variance are: {shares}."
    sections = {
        "Summary": markup.paragraph(summary, "summary") + markup.table(result.table(digits)),
        "What it rests on": markup.join(_table(source, digits) for source in result.basis),
    }
    verdict = _verdict(result, digits)
    if absent:
        verdict += f" It holds no uncertainty of the {absent}: none was given."
    worked_out = any(isinstance(source, Specification | Permissible) for source in result.basis)
    method = f"{_TOP_DOWN} {_BIAS_LIMIT if result.limits_shared else _LIMIT}" if worked_out else _TOP_DOWN
    return laboratory.content("Measurement uncertainty", [result, *result.basis], verdict, sections, method)


def _specified(result: Specification, digits: int | None) -> str:
    """The errors that are allowed. Where the stated one alone is too large, not even 0 of the other is."""

    def allowed(name: str, amount: Amount) -> str:
        if math.isinf(amount.size):
            return f"any {name}"
        return f"{'an' if name == 'SD' else 'a'} {name} of up to {_amount(amount, result, digits)}"

    ways = []
    too_large = []
    if result.imprecision is None:
        too_large.append("The stated bias is too large, even without imprecision.")
    else:
        ways.append(allowed("CV" if result.relative else "SD", result.imprecision))
    if result.bias is None:
        too_large.append("The stated imprecision is too large, even without a bias.")
    else:
        ways.append(f"{allowed('bias', result.bias)} either way")
    advice = f"may have {', or '.join(ways)}" if ways else "needs both errors smaller"
    return " ".join(
        [f"To keep {100 * result.agreement:g} % of results in their class, the assay {advice}.", *too_large]
    )


def of_specification(result: Specification, digits: int | None) -> markup.Content:
    verdict = _specified(result, digits)
    sections = {"Summary": markup.table(result.table(digits), caption=result.caption)}
    if isinstance(basis := result.basis, Misclassification):
        basis = basis.named(result.measurand, result.unit)
        limits = " and ".join(describe.with_unit(limit, result.unit) for limit in basis.limits)
        verdict += f" The classes are divided at {limits}."
        options = {"relative": result.relative, "agreement": result.agreement}
        sections["Summary"] += markup.figure(plot.misclassification, basis, size=(9, 4), **options)
        if basis.assay is not None or basis.bias.size:
            sections["The assay as it was stated"] = _table(basis, digits)
        else:
            sections["Data"] = markup.items(basis.table().caption[-3:-1])
    return laboratory.content(
        "Performance specification", [result, *filter(None, [basis])], verdict, sections, _AGREEMENT
    )


def _permitted(result: Permissible) -> str:
    """The answer in a sentence, if it is a single one about a measure's value."""
    if result.axes or (result.at_least is None and result.at_most is None):
        return ""
    level = f"at least {result.at_least:g}" if result.at_most is None else f"at most {result.at_most:g}"
    if not result.attainable:
        return f"No error is permissible: with the study's own assay, {result.measure} is not {level}."
    size = f"up to {significant(result.value, 3)}"
    error = ANOTHER_ASSAY[result.parameter].format(size, f"{size} {result.unit or ''}".rstrip())
    if result.parameter.startswith("bias"):
        error += " either way"
    allowed = "an error of any size" if math.isinf(result.value) else error
    return f"For {result.measure} to stay {level}, the assay may have {allowed}."


def of_permissible(result: Permissible, digits: int | None) -> markup.Content:
    method = "" if result.at_least is None and result.at_most is None else _OUTCOME
    sections = {"Summary": _table(result, digits)}
    return laboratory.content("Performance specification", [result], _permitted(result), sections, method)
