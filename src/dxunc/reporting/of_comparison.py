"""The report of a comparison of two tests."""

from dataclasses import replace

from dxunc import plot
from dxunc.comparison.result import Comparison
from dxunc.model.axes import ASSAY_SIZES
from dxunc.model.measures import KNOWN
from dxunc.model.study import Study
from dxunc.reporting import counts, markup, provenance, wording
from dxunc.reporting.sections import sampling
from dxunc.reporting.sentences import per_cent
from dxunc.text.rounding import p_phrase

_LABELS = {"AUC": "Area under the ROC curve"} | {name: measure.label for name, measure in KNOWN["accuracy"].items()}


def _method(comparison: Comparison) -> str:
    said = "Each difference is the first test's value less the second's; likelihood and odds ratios are divided."
    if all(study.is_empirical for study in comparison.studies):
        said += " The AUCs are compared by DeLong's method."
    else:
        said += " The errors of fitted families are carried through the model."
    if comparison.thresholds is not None:
        simulated = any(contrast.method == "montecarlo" for contrast in comparison.values())
        said += f" The measures at the thresholds have {'Monte Carlo' if simulated else 'score'} intervals."
    if comparison.paired:
        said += " The intervals allow for the agreement of the two tests in the same patients."
    if any(study.design is not None for study in comparison.studies):
        said += " Variances are those of the sampling design, by linearisation (for clustered AUCs, Obuchowski's)."
    return f"{said} A p-value is two-sided, agrees with its interval, and is not adjusted for the number of measures."


def _who(study: Study) -> str:
    ill, well = (f"{group.n:,.0f}" for group in (study.diseased, study.nondiseased))
    if study.design is None:
        return f"{ill} subjects with the disease and {well} without"
    return f"sample ({study.design.text()}; {ill} with the disease and {well} without)"


def _sentences(comparison: Comparison, digits: int | None) -> str:
    first, second = comparison.names
    sizes = list(map(_who, comparison.studies))
    who = f"the same {sizes[0]}" if comparison.paired else f"different subjects: {sizes[0]}; and {sizes[1]}"
    said = [f"Two tests, {first} and {second}, were compared in {who}."]
    if not comparison.as_measured or any("n" in request.grid.overrides() for request in comparison.requests):
        said.append("The estimates were projected to another assay or size of study, as stated under Data.")
    if area := comparison.area_cells(digits):
        said.append(
            f"The area under the ROC curve (AUC) was {area['first']} for {first} and {area['second']} for {second}, a "
            f"difference of {area['value']} ({100 * comparison.level:g} % interval {area['lower']} to {area['upper']}; "
            f"{p_phrase(area['p_value'])})."
        )
    if comparison.thresholds is None or comparison.shape:
        return " ".join(said)
    at = "At thresholds of {:g} and {:g}, the".format(*map(float, comparison.thresholds))
    for study in comparison.studies:
        at = study.kind.at_threshold(at)
    for name in (name for name in ("Se", "Sp") if name in comparison):
        contrast = comparison[name]
        difference = per_cent(
            float(contrast.value), float(contrast.lower), float(contrast.upper), digits, unit="percentage points"
        )
        rates = " and ".join(f"{100 * float(side.value):.1f} %" for side in (contrast.first, contrast.second))
        p = p_phrase(contrast.cells()["p_value"])
        said.append(f"{at or 'The'} {_LABELS[name].lower()} was {rates}, a difference of {difference}; {p}).")
        at = ""
    given = [request.grid.overrides().keys() & {*ASSAY_SIZES} for request in comparison.requests] or [set(), set()]
    count = sum(bool(study.assay or sizes) for study, sizes in zip(comparison.studies, given, strict=True))
    assays = (" only", " and for one assay", " and for both assays")[count]
    return " ".join([*said, f"The intervals at the thresholds allow for sampling{assays}."])


def content(comparison: Comparison, digits: int | None) -> markup.Content:
    pairs = counts.of_two_tests(comparison.pairs, comparison.names, comparison.studies[0])
    origin = comparison.origin
    table = comparison.display(digits)
    table = replace(table, rows=[[_LABELS.get(row[0], row[0]), *row[1:]] for row in table.rows])
    forest = markup.NOTHING
    if not comparison.shape:
        key = "; ".join(f"{name}: {_LABELS[name]}" for name in comparison if name != "AUC" and name in _LABELS)
        forest = markup.figure(plot.forest, comparison, size=(10, 2 + 0.25 * len(comparison)))
        forest += markup.paragraph(key, "small")
    sections = {
        "Summary": markup.paragraph(_sentences(comparison, digits), "summary")
        + markup.cautions(comparison.warnings, comparison.notes)
        + markup.side_by_side(markup.figure(plot.rocs, comparison, size=(5, 4.6)), pairs),
        "Data": provenance.data(origin)
        + markup.outline(table.caption)
        + markup.remarks(comparison.warnings, comparison.notes),
        "Differences": markup.table(table) + forest,
        "Method and assumptions": markup.paragraph(_method(comparison))
        + markup.items([wording.TRUE_STANDARD, sampling(comparison.studies[0])]),
        wording.CHECKLIST: provenance.stard(threshold=comparison.thresholds is not None, flow=origin, cross=pairs),
    }
    return markup.Content(comparison.title, sections, comparison.warnings, origin)
