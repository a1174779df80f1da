"""What the reports for an accreditation file share: the verdict first, then the data, the method and an approval."""

from collections.abc import Mapping, Sequence
from typing import Any

from dxunc.reporting import markup, provenance

_SIGNED = ("Name", "Date", "Signature")


def content(
    kind: str,
    results: Sequence[Any],
    verdict: str,
    sections: Mapping[str, markup.Html],
    method: str,
    decides: bool = False,
) -> markup.Content:
    """The report of the first of `results`, which rests on the others. `sections` may add to "Summary" and "Data".

    Whoever signs a report that `decides` also writes their decision, which need not be to approve.
    """
    warnings = list(dict.fromkeys(doubt for result in results for doubt in result.warnings))
    notes = [note for result in results for note in result.notes if note not in warnings]
    origins = [origin for result in results if (origin := getattr(result, "origin", None)) is not None]
    measurand, unit = (getattr(results[0], name, None) for name in ("measurand", "unit"))
    subject = markup.facts({"Analyte": measurand or "not stated", "Unit": unit or "not stated"})
    sources = markup.join(dict.fromkeys(map(provenance.data, origins)))
    whole = {
        **{heading: section for heading, section in sections.items() if heading != "Data"},
        "Summary": markup.paragraph(verdict, "verdict")
        + subject
        + markup.cautions(warnings, notes)
        + sections["Summary"],
        "Data": sources + sections.get("Data", ""),
        "Notes": markup.remarks(warnings, notes),
        "Method and assumptions": markup.paragraph(method),
    }
    fields = ("Decision", *_SIGNED) if decides else _SIGNED
    whole["Decided by" if decides else "Approved by"] = markup.facts(dict.fromkeys(fields, " "), "approval")
    title = kind
    if measurand:
        title += f": {measurand}, in {unit}" if unit else f": {measurand}"
    return markup.Content(title, whole, warnings, next(iter(origins), None))
