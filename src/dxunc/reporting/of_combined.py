"""The report of a rule of two tests: positive if both are, or if either is."""

from dxunc import plot
from dxunc.comparison.combine import Combination
from dxunc.plot.comparisons import ROW, each_alone
from dxunc.reporting import counts, markup, of_any_result, provenance, sections, sentences, wording
from dxunc.reporting.basis import basis
from dxunc.reporting.findings import is_yes_or_no
from dxunc.reporting.markup import Html
from dxunc.results.result import Result
from dxunc.text.doubt import Doubt
from dxunc.text.table import Table

_RULES = {"both": "both were", "either": "either was"}
_JOINT = "The two tests were counted together in each patient, so nothing is assumed about their independence."


def _test(name: str, alone: Result) -> str:
    """A test with its rule."""
    study = alone.study.replace(threshold=alone.request.grid.fixed["threshold"])
    return name if is_yes_or_no(study) else f"{name} ({sentences.rule(study)})"


def _paragraphs(combination: Combination, tests: list[Result], digits: int | None) -> list[str]:
    assert combination.rule is not None
    first, second = map(_test, combination.names, tests)
    rule = (
        f"{sentences.subjects(combination.study)} {first} and {second} were read together, as positive if "
        f"{_RULES[combination.rule]}. That rule had a sensitivity of "
        f"{sentences.share(combination['Se'], digits, combination.level)} and a specificity of "
        f"{sentences.share(combination['Sp'], digits)}."
    )
    alone = [
        f"Alone, {name} had a sensitivity of {sentences.share(test['Se'], digits)} and a specificity of "
        f"{sentences.share(test['Sp'], digits)}."
        for name, test in zip(combination.names, tests, strict=True)
    ]
    with_assay = sum(test.study.assay is not None for test in tests)
    assays = ("only, as no uncertainty of an assay was given", "and for one assay", "and for both assays")[with_assay]
    how = [
        basis(combination.study).in_brief(combination.method, with_effects=False),
        f"They allow for sampling {assays}.",
    ]
    return sentences.joined([rule, sentences.predictive(combination, digits), *alone], how)


def _beside_each(combination: Combination, tests: list[Result], digits: int | None) -> Html:
    results: dict[str, Result] = {f"Positive if {combination.rule}": combination}
    results |= {f"{name} alone": test for name, test in zip(combination.names, tests, strict=True)}
    rows = [[name, *(sentences.share(result[measure], digits) for measure in ROW)] for name, result in results.items()]
    title = f"The rule beside each test, with {100 * combination.level:g} % intervals"
    caption = [f"PPV and NPV are {sections.at_prevalence(combination)}"]
    return markup.table(Table(title, ("test", "sensitivity", "specificity", "PPV", "NPV"), rows), caption)


def content(combination: Combination, digits: int | None) -> markup.Content:
    """The page of one rule at one point. A grid, or a choice of measures, gets that of any result."""
    if combination.axes or not set(combination) >= set(ROW) or combination.request.columns is not None:
        return of_any_result.content(combination, digits)
    tests = each_alone(combination, ROW)
    warnings = list(combination.warnings)
    notes = list(map(Doubt.of, combination.notes))
    counted = counts.of_two_tests(combination.pairs, combination.names, combination.study)
    parts = {
        "Summary": sections.summary(_paragraphs(combination, tests, digits), warnings, notes)
        + _beside_each(combination, tests, digits)
        + markup.side_by_side(markup.figure(plot.combined, combination, size=(5, 4.8)), counted),
        "Data": provenance.data(combination.origin)
        + markup.outline(combination.contents().caption)
        + markup.remarks(sections.serious(warnings, notes), notes),
        "Accuracy of the rule": sections.measures(combination, combination, digits),
        "Method and assumptions": sections.method(
            combination, _JOINT, counted=wording.COUNTED_CELLS.format(cell="cell")
        ),
        wording.CHECKLIST: provenance.stard(threshold=True, flow=combination.origin, cross=counted),
    }
    title = "Two tests combined: {} and {}".format(*combination.names)
    return markup.Content(title, parts, warnings, combination.origin)
