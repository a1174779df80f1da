"""The report of a comparison of two tests."""

from collections.abc import Sequence
from dataclasses import replace

from dxunc import plot
from dxunc.comparison.result import Comparison
from dxunc.model.measures import BUILT_IN
from dxunc.reporting import markup, provenance, wording
from dxunc.reporting.sentences import per_cent
from dxunc.text.table import Table

_LABELS = {"AUC": "Area under the ROC curve"} | {name: own.label for name, own in BUILT_IN["accuracy"].items()}
_WHO = ("Both", "The first alone", "The second alone", "Neither")


def _p(text: str) -> str:
    return f"p {text[0]} {text[1:].strip()}" if text[0] == "<" else f"p = {text}"


def _sentences(comparison: Comparison, digits: int | None) -> str:
    first, second = comparison.names
    sizes = [
        f"{own.diseased.n:,.0f} subjects with the disease and {own.nondiseased.n:,.0f} without"
        for own in comparison.studies
    ]
    who = f"the same {sizes[0]}" if comparison.paired else f"different subjects: {sizes[0]}, and {sizes[1]}"
    area = comparison["AUC"].cells((0,) * len(comparison.shape), digits)
    said = [
        f"Two tests, {first} and {second}, were compared in {who}.",
        f"The area under the ROC curve (AUC) was {area['first']} for {first} and {area['second']} for {second}, a "
        f"difference of {area['value']} ({100 * comparison.level:g} % interval {area['lower']} to {area['upper']}; "
        f"{_p(area['p_value'])}).",
    ]
    if comparison.thresholds is None or comparison.shape:
        return " ".join(said)
    at = "At thresholds of {:g} and {:g}, the".format(*map(float, comparison.thresholds))
    for name in (name for name in ("Se", "Sp") if name in comparison):
        own = comparison[name]
        difference = per_cent(float(own.value), float(own.lower), float(own.upper), digits, unit="percentage points")
        rates = " and ".join(f"{100 * float(side.value):.1f} %" for side in (own.first, own.second))
        p = _p(own.cells()["p_value"])
        said.append(f"{at} {_LABELS[name].lower()} was {rates}, a difference of {difference}; {p}).")
        at = "The"
    assays = (" only", " and for one assay", " and for both assays")[
        sum(own.assay is not None for own in comparison.studies)
    ]
    return " ".join([*said, f"The intervals at the thresholds allow for sampling{assays}."])


def _pairs(comparison: Comparison) -> str:
    if comparison.pairs is None or comparison.shape:
        return ""
    rows = [[who, *(f"{count:,.0f}" for count in own)] for who, own in zip(_WHO, comparison.pairs.T, strict=True)]
    return markup.table(
        Table("The tests against the reference standard", ("positive by", "diseased", "nondiseased"), rows)
    )


def content(comparison: Comparison, digits: int | None, command: Sequence[str] | None) -> markup.Content:
    table, pairs, origin = comparison.table(digits), _pairs(comparison), comparison.origin
    table = replace(table, rows=[[_LABELS.get(row[0], row[0]), *row[1:]] for row in table.rows])
    supplied = ["methods", "estimates", *["threshold"] * (comparison.thresholds is not None)]
    forest = "" if comparison.shape else markup.figure(plot.forest, comparison, size=(8, 2 + 0.25 * len(comparison)))
    key = "; ".join(f"{name}: {_LABELS[name].lower()}" for name in comparison if name != "AUC" and name in _LABELS)
    sections = {
        "Summary": markup.paragraph(_sentences(comparison, digits), "summary")
        + markup.findings(comparison.warnings, "warnings")
        + markup.side_by_side(markup.figure(plot.rocs, comparison, size=(5, 4.6)), pairs),
        "Data": provenance.data(origin)
        + markup.items(line.strip() for line in table.caption)
        + markup.findings(comparison.notes, "notes"),
        "Differences": markup.table(table) + forest + markup.paragraph(forest and key, "small"),
        "Method and assumptions": markup.paragraph(wording.COMPARISON) + markup.items([wording.REFERENCE]),
        "Reporting checklist (STARD 2015)": provenance.stard(
            [*supplied, *["flow"] * bool(origin), *["cross"] * bool(pairs)]
        ),
        "To reproduce this report": provenance.command(command, origin) if command else "",
    }
    return markup.Content(comparison.title, sections, comparison.warnings)
