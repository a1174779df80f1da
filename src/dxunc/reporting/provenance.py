"""Where a report's data came from, which reporting items it meets, and how to make it again."""

from collections.abc import Callable, Sequence

from dxunc.catalogue import flags
from dxunc.model.study import Study
from dxunc.reading.origin import Origin
from dxunc.reporting import markup, wording
from dxunc.reporting.markup import Html
from dxunc.storage import study_file
from dxunc.text.shell import command_line, shell
from dxunc.text.table import Table

_ROLES = {"value": "results", "label": "reference standard", "count": "number of patients"}
_ROLES |= {"first": "results", "second": "results", "cluster": "clusters", "verified_by": "decided who was verified"}


def origin_of(study: Study) -> Origin | None:
    return None if study.fit is None else study.fit.data.origin


def data(origin: Origin | None, reworded: Callable[[str], str] = str) -> Html:
    """The source, what was asked of the reader, and the flow from rows read to rows used.

    `reworded` puts the fixed words in other terms, and leaves the user's alone.
    """
    if origin is None:
        return markup.NOTHING
    about = {
        "Source": origin.name,
        "SHA-256 of the file": origin.sha256 or "",
        "Columns": "; ".join(f"{name} ({reworded(_ROLES.get(role, role))})" for role, name in origin.columns.items()),
        reworded("Label that means disease"): ", ".join(origin.diseased),
        reworded("Label that means no disease"): ", ".join(origin.nondiseased),
        "Filters": "; ".join(origin.filters) or "none",
        "Read with": "; ".join(f"{name.replace('_', ' ')} {text}" for name, text in origin.options.items()),
    }
    if not origin.dropped:
        return markup.facts(about)
    rows = [
        ("Read", f"{origin.rows_read:,}"),
        *((f"Left out: {reworded(step.reason)}", f"{step.rows:,}") for step in origin.dropped),
        ("Used", f"{origin.rows_used:,}"),
    ]
    return markup.facts(about) + markup.table(Table("From rows read to rows used", ("step", "rows"), rows))


def digests(study: Study) -> Html:
    """An empirical study's results, named but not given."""
    lines = {f"SHA-256 of the {name} results": group.digest for name, group in study.kind.measured.items()}
    return markup.facts(lines, "digests")


def stard(**held: object) -> Html:
    """The items of STARD 2015 that the report supplies, and those left to the author.

    Every report has its methods and estimates. `held` has what it shows, if anything, for other keys of `STARD`.
    """
    held |= {"methods": True, "estimates": True}
    has = [text for key, text in wording.STARD.items() if held.get(key)]
    lacks = [*wording.STARD_TO_ADD, *(wording.STARD[key] for key in ("flow", "cross") if not held.get(key))]
    return (
        markup.paragraph(wording.STARD_SOURCE, "small")
        + markup.subheading("This report supplies")
        + markup.items(has)
        + markup.subheading("The author must add")
        + markup.items(sorted(lacks, key=lambda text: int(text[:2].strip(" :"))))
    )


def command(words: Sequence[str], origin: Origin | None) -> Html:
    """A command line, and where to run it."""
    needs_file = origin is not None and origin.sha256 is not None
    where = ", in the folder that holds the data file" if needs_file else ""
    return markup.paragraph(f"Run this in {shell()}{where}.") + markup.code(command_line(words))


def reproduce(study: Study, settings: flags.Flags) -> Html:
    """The command that makes a study's report again: from its counts, its data file, its numbers or its study file."""
    source = flags.study_flags(study, method=settings.get("method"))
    is_in_a_file = "study" in source
    before = markup.NOTHING
    if is_in_a_file:
        before = _study_file(study)
    elif "rule_out" not in settings:
        rule = "" if study.chosen is None else study.chosen.rule
        source |= study.kind.free({"threshold": rule or study.threshold})
        if study.chosen is not None and not rule:
            before = markup.paragraph(wording.SEARCH_IN_PYTHON)
    words = flags.words_of("report", source | settings)
    return before + command([*words, "-o", "report.html"], None if is_in_a_file else origin_of(study))


def _study_file(study: Study) -> Html:
    if study.kind.measured:  # the file would hold the patients' results
        return markup.paragraph(wording.KEEP_THE_RESULTS)
    text = study_file.dumps(study)
    return (
        markup.paragraph(f"Save this as {flags.STUDY_FILE}. It holds the study's numbers and no raw data.")
        + markup.download(flags.STUDY_FILE, "application/toml", text)
        + markup.code(text)
    )
