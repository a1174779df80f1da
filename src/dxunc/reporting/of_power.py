"""The report of a planned study: its size, its power, and what they rest on."""

from dxunc import plot
from dxunc.design.passing import Power
from dxunc.design.sample import SampleSize
from dxunc.reporting import markup

_POWER = (
    "The power is the chance that the interval which the planned study will report clears the goal, if the values "
    "above are the truth. For counted results it is a sum over the possible 2 x 2 tables, each weighed by its binomial "
    "chance. It rises with the size in a saw-tooth, so a sample size is the one from which on the power holds. The "
    "assurance is the power averaged over what a pilot study leaves open, by Jeffreys' beta distribution for a counted "
    "rate. The patients to enrol are so many that the groups are expected to reach their sizes; enrol until they do."
)
_WIDTH = (
    "The size is that at which a study with the estimates above meets the target. A real study's estimates will "
    "differ, so it will miss the target about half of the time."
)
_RIGHT = {"tp": ("diseased", "positive"), "tn": ("nondiseased", "negative")}


def _sentences(planned: Power) -> str:
    """The plan at one point, as a protocol would state it."""
    sizes = {group: getattr(planned, f"{group}_n") for group in ("diseased", "nondiseased")}
    patients = " and ".join(f"{size:,} {group}" for group, size in sizes.items() if size is not None)
    sentences = [f"A study of {patients} patients has a power of {100 * planned.power:.1f} % to show {planned.goal}."]
    for cell, least in planned.needed.items():
        group, result = _RIGHT[cell]
        count = "No count" if least is None else f"A count of at least {least:,}"
        sentences.append(f"{count} of {result} results among the {sizes[group]:,} {group} passes.")
    if planned.assurance is not None:
        sentences.append(f"Allowing for the pilot's own uncertainty, the chance is {100 * planned.assurance:.1f} %.")
    if planned.enrol is not None:
        sentences.append(f"It takes about {planned.enrol:,} patients to enrol, as they come.")
    return " ".join(sentences)


def _verdict(result: Power | SampleSize, planned: Power | None) -> str:
    if result.axes:
        return ""
    if isinstance(result, SampleSize) and not result.attainable:
        return "No sample is large enough for this target."
    return f"The study needs {result['n'].value:,.0f} patients." if planned is None else _sentences(planned)


def content(result: Power | SampleSize, digits: int | None) -> markup.Content:
    planned = result.planned if isinstance(result, SampleSize) else result
    verdict = _verdict(result, planned)
    summary = markup.paragraph(verdict, "verdict") if verdict else markup.NOTHING
    if planned is not None:
        summary += markup.paragraph(planned.statement, "summary")
    summary += markup.cautions(result.warnings, result.notes) + markup.table(result.display(digits))
    if len(result.axes) <= 2 and (planned is not None or result.axes):
        summary += markup.figure(plot.power, result)
    sections = {
        "Summary": summary,
        "What it rests on": markup.items(result.caption),
        "Notes": markup.remarks(
            result.warnings, (note for note in result.notes if not planned or note != planned.statement)
        ),
        "Method and assumptions": markup.paragraph(_WIDTH if planned is None else _POWER),
    }
    return markup.Content(result.title, sections, result.warnings, result.origin)
