"""The two tests of a comparison, from a table or from two studies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dxunc import checks
from dxunc.comparison.pairs import Pairs
from dxunc.comparison.source_table import as_table, column_name
from dxunc.fitting.fit import fit_groups
from dxunc.model.study import GROUPS, Prevalence, Study
from dxunc.reading.groups import Groups, counts_of, lopsided, split_labels
from dxunc.reading.labels import Labels, several
from dxunc.reading.origin import Origin
from dxunc.reading.results import Sample
from dxunc.reading.table import NO_VALUE, DataTable
from dxunc.text.doubt import Doubt
from dxunc.text.wording import option


def two(name: str, given: object) -> list[Any]:
    """An argument for each test, from a pair or from one for both."""
    items = several(given.tolist() if isinstance(given, np.ndarray) else given) or [None]
    if len(items) > 2:
        axis = " A test's own may be an array, as in [array, 35]." * (name == "thresholds")
        raise ValueError(f"{name} holds {len(items)} items, but there are two tests. Give one for each.{axis}")
    return [items[0], items[-1]]


@dataclass(frozen=True, eq=False)
class Contenders:
    """Two studies. `groups` are their results in one order of patients, if those are the same."""

    studies: tuple[Study, Study]
    names: tuple[str, str]
    groups: tuple[Groups, Groups] | None = None
    origin: Origin | None = None
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def pairs(self) -> Pairs | None:
        first, second = self.studies
        return None if self.groups is None else Pairs(self.groups, (first.direction, second.direction))

    def prevalences_differ(self) -> bool:
        first, second = (
            own.diseased.n / (own.diseased.n + own.nondiseased.n) if own.prevalence is None else own.prevalence
            for own in self.studies
        )
        return bool(getattr(first, "value", first) != getattr(second, "value", second))

    def changed(self, directions: object, assays: object, prevalence: float | Prevalence | None, names: object) -> Self:
        """The tests with whatever was given in place of their own."""
        studies = []
        for study, direction, assay in zip(
            self.studies, two("directions", directions), two("assays", assays), strict=True
        ):
            changes = {"direction": direction, "assay": assay, "prevalence": prevalence}
            study = study.replace(**{name: own for name, own in changes.items() if own is not None})
            studies.append(_with_yes_no_threshold(study))
        first, second = self.names if names is None else map(str, two("names", names))
        distinct = (first, second) if first != second else (f"{first} (1)", f"{second} (2)")
        return replace(self, studies=(studies[0], studies[1]), names=distinct)


def _with_yes_no_threshold(study: Study) -> Study:
    """A test whose results are 0 and 1 needs no threshold."""
    scale = study.categories
    if study.threshold is not None or scale is None or not np.isin(scale, (0, 1)).all():
        return study
    return study.replace(threshold=float(study.direction == "higher"))


def from_studies(studies: Sequence[object]) -> Contenders:
    """Two studies of different patients."""
    if len(studies) != 2 or not isinstance(studies[0], Study) or not isinstance(studies[1], Study):
        kinds = checks.listing(type(own).__name__ for own in studies) or "nothing"
        raise TypeError(f"dx.compare takes two studies, or a table and its columns, but was given: {kinds}.")
    first, second = studies[0], studies[1]
    return Contenders(
        (first, second),
        (first.measurand or "first", second.measurand or "second"),
        warnings=_same_patients(first, second),
    )


def _same_patients(first: Study, second: Study) -> tuple[Doubt, ...]:
    """A warning if the studies seem to be two columns of the same rows."""
    if first.fit is None or second.fit is None:
        return ()
    one, other = first.fit.data, second.fit.data
    if not (one.origin and other.origin and one.measurand and other.measurand) or one.measurand == other.measurand:
        return ()
    if one.origin.word != "row" or one.origin.sha256 != other.origin.sha256:
        return ()
    for group in GROUPS:
        rows, others = (getattr(own, group).rows for own in (one, other))
        if rows is None or others is None or pd.Index(rows).isin(others).sum() < 0.8 * max(len(rows), len(others)):
            return ()
    finding = "The two studies seem to come from the same rows, but are compared as if their patients were different."
    advice = f"For two tests on the same patients, give the table itself and {option('values')}."
    return (Doubt("same_patients", finding, advice),)


def from_table(
    data: object,
    values: object,
    label: str | None,
    diseased: Labels,
    nondiseased: Labels,
    by: str | None,
    count: str | None,
) -> Contenders:
    """Two columns of a table, or one column in two sets of rows."""
    columns = [column_name("values", own) for own in several(values)]
    if label is None or len(columns) != (2 if by is None else 1):
        raise ValueError(
            f"Name the columns of the data: {option('label')}, and in {option('values')} two tests on the same "
            f"patients; or one test, with the column that divides the patients ({option('by')}). "
            f"The values named are: {checks.listing(map(repr, columns)) or 'none'}."
        )
    given = dict(zip(("first", "second") if by is None else ("value",), columns, strict=True))
    others = {"label": label, "by": by, "count": count}
    roles = given | {role: column_name(role, own) for role, own in others.items() if own is not None}
    table = as_table(data, roles.values())
    headings, by = {role: table.heading(own) for role, own in roles.items()}, roles.get("by")
    if list(headings.values()).count(headings["label"]) > 1:
        raise ValueError(f"The column {label!r} is the label. Name other columns for the rest.")
    if by is not None:
        table.drop(table.labels(by) == "", f"with no {headings['by']}")
    ill = split_labels(table, roles["label"], diseased, nondiseased)
    results = [table.results(column) for column in columns]
    counts = None if count is None else counts_of(table, roles["count"])
    absent = np.isnan(results[0].values) | np.isnan(results[-1].values)
    table.drop(absent, NO_VALUE)
    uneven = lopsided(table, absent, ill, counts)
    warnings = *(own for own in table.warnings if not (uneven and Doubt.of(own).kind == "dropped")), *uneven
    times = 1 if counts is None else counts[~absent]
    patients = np.repeat(np.flatnonzero(~absent), times)
    results, ill = [own[patients] for own in results], ill[patients]
    origin = replace(table.origin, columns=headings)
    if by is None:
        names = table.heading(columns[0]), table.heading(columns[1])
        first, second = (_groups(table, column, own, ill, origin) for column, own in zip(columns, results, strict=True))
    else:
        names, half = _halves(table, by)
        rows = np.repeat(half, times)
        first, second = (_groups(table, columns[0], results[0][own], ill[own], origin) for own in (rows, ~rows))
    studies = _study(first, names[0]), _study(second, names[1])
    return Contenders(studies, names, (first, second) if by is None else None, origin, warnings, table.notes)


def _halves(table: DataTable, by: str) -> tuple[tuple[str, str], NDArray[np.bool_]]:
    """The names of the two sets of patients, in alphabetical order, and which rows are the first's."""
    texts = table.value_labels(by)
    keys = np.array([texts.get(key, key) for key in table.labels(by)], object)
    spelling = dict(zip(keys[::-1], table.texts(by)[::-1], strict=True))
    if len(spelling) != 2:
        raise ValueError(
            f"The column {by!r} must divide the patients in two, but its labels are: "
            f"{checks.listing(map(repr, table.choices(by)))}. Keep two of them with a filter ({option('where')})."
        )
    first, second = (f"{table.heading(by)} {key if texts else spelling[key]}" for key in sorted(spelling))
    return (first, second), keys == min(spelling)


def _groups(table: DataTable, column: str, results: Sample, ill: NDArray[np.bool_], origin: Origin) -> Groups:
    heading = table.heading(column)
    origin = replace(origin, columns={"value": heading, "label": origin.columns["label"]})
    return Groups(results[ill], results[~ill], measurand=heading, origin=origin, unit=table.unit(column))


def _study(groups: Groups, name: str) -> Study:
    for group in GROUPS:
        if (size := len(getattr(groups, group))) < 2:
            raise ValueError(
                f"{name} has {size} {group} patient{'s' * (size != 1)} with every result, and a comparison needs at "
                "least 2. Check the columns, labels and filters."
            )
    return fit_groups(groups, "empirical", None, False)
