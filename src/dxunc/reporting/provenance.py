"""Where a report's data came from, which reporting items it meets, and how to make it again."""

import shlex
from collections.abc import Callable, Sequence

from dxunc.model.empirical import Empirical
from dxunc.model.families import FAMILIES
from dxunc.model.study import GROUPS, Prevalence, Study
from dxunc.reading.origin import Origin
from dxunc.reporting import markup, wording
from dxunc.reporting.markup import Html
from dxunc.storage import study_file
from dxunc.text.table import Table

_ROLES = {"value": "results", "label": "reference standard", "count": "number of patients"}
_ROLES |= {"cluster": "clusters", "verified_by": "decided who was verified"}
_REPEATED = ("missing", "censored")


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
    groups = {name: getattr(study, name) for name in GROUPS} if study.is_empirical and not study.is_table else {}
    return markup.facts({f"SHA-256 of the {name} results": group.digest for name, group in groups.items()}, "digests")


def stard(*supplied: str) -> Html:
    """The items of STARD 2015 that the report supplies, by their keys in `STARD`, and those left to the author."""
    has = [text for key, text in wording.STARD.items() if key in supplied]
    lacks = [*wording.STARD_TO_ADD, *(wording.STARD[key] for key in ("flow", "cross") if key not in supplied)]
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
    where = "Run this in the folder that holds the data file." if needs_file else ""
    return markup.paragraph(where) + markup.code(shlex.join(["dxunc", *words]))


def _flags(**values: object) -> list[str]:
    texts = {name: f"{own:.17g}" if isinstance(own, float) and own % 1 == 0 else own for name, own in values.items()}
    return [f"--{name.replace('_', '-')}={text}" for name, text in texts.items() if text is not None]


def _study_flags(study: Study) -> list[str]:
    """All of a study but its results."""
    prevalence = study.prevalence
    if isinstance(prevalence, Prevalence):
        words = _flags(prevalence=prevalence.value, prevalence_n=prevalence.n, prevalence_u=prevalence.u)
    else:
        words = _flags(prevalence=prevalence)
    if (assay := study.assay) is not None:
        words += _flags(b0=assay.b0, b1=assay.b1, n_qc=assay.n, form=assay.form, acts_on=assay.acts_on)
        calibration = {"%": assay.u_cal_percent, "abs": assay.u_cal_absolute}
        words += [f"--u-cal={size!r}{kind}" for kind, size in calibration.items() if size]
    for name in GROUPS:
        if isinstance(group := getattr(study, name), Empirical) and group.n != group.results.total:
            words += _flags(**{f"{name}_n": group.n})
    if not study.is_table:
        words += _flags(direction=study.direction, threshold=study.chosen.rule if study.chosen else study.threshold)
    return words + _flags(measurand=study.measurand, unit=study.unit)


def _reading_flags(origin: Origin) -> list[str]:
    columns = {(f"{role}_column" if role in GROUPS else role): name for role, name in origin.columns.items()}
    repeated = {name: origin.options[name].split(", ") for name in _REPEATED if name in origin.options}
    repeated |= {"diseased": [*origin.diseased], "nondiseased": [*origin.nondiseased], "where": [*origin.filters]}
    once = {name: text for name, text in origin.options.items() if name not in _REPEATED}
    several = [word for name, texts in repeated.items() for text in texts for word in _flags(**{name: text})]
    return _flags(data=origin.name, **columns, **once) + several


def _is_plain_fit(study: Study) -> bool:
    """Whether naming its families is enough to fit the study again."""
    if study.is_empirical or study.fit is None or study.transform is not None:
        return study.is_empirical
    groups = {name: getattr(study, name) for name in GROUPS}
    return all(type(g) in FAMILIES.values() and g == study.fit.candidates[name][0].group for name, g in groups.items())


def reproduce(study: Study, settings: Sequence[str]) -> Html:
    """The command that makes a study's report again: from its counts, its data file or its study file."""
    origin, rest = origin_of(study), [*settings, "-o", "report.html"]
    if isinstance(study.diseased, Empirical) and isinstance(study.nondiseased, Empirical) and study.is_table:
        cells = "tp={:.0f},fn={:.0f},fp={:.0f},tn={:.0f}".format(
            *study.diseased.decided(1), *study.nondiseased.decided(1)
        )
        return command(["report", "--counts", cells, *_study_flags(study), *rest], None)
    if origin is not None and origin.sha256 is not None and _is_plain_fit(study):
        family = ",".join(dict.fromkeys(getattr(study, name).family() for name in GROUPS))
        named = [] if study.is_empirical else ["--family", family]
        return command(["report", *_reading_flags(origin), *named, *_study_flags(study), *rest], origin)
    if study.is_empirical:
        words = "This report does not carry the results. Keep them in a study file, study.toml, with the digests above."
        return markup.paragraph(words) + command(
            ["report", "study.toml", *_flags(threshold=study.threshold), *rest], None
        )
    text = study_file.dumps(study)
    return (
        markup.paragraph("Save this as study.toml. It holds the study's numbers and no raw data.")
        + markup.download("study.toml", "application/toml", text)
        + markup.code(text)
        + command(["report", "study.toml", *rest], None)
    )
