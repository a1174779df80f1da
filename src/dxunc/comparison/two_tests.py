"""The two tests of a comparison, from a table or from two studies, and what their patients have in common."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import equinox as eqx
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dxunc import checks
from dxunc.comparison.pairs import Pairs
from dxunc.comparison.source_table import as_table, column_name, survey_of, with_design
from dxunc.fitting.fit import fit_groups
from dxunc.model.empirical import Empirical
from dxunc.model.study import GROUPS, Prevalence, Study
from dxunc.reading import survey
from dxunc.reading.groups import Groups, labelled_rows
from dxunc.reading.labels import Labels, several
from dxunc.reading.origin import Origin
from dxunc.reading.sample import Sample
from dxunc.reading.table import DataTable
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
class TwoTests:
    """Two studies. `pairs` holds their rows if they were counted in the same patients, or in one survey.

    Under `same_results` they are one set of results from one assay, which may be read at two thresholds.
    """

    studies: tuple[Study, Study]
    names: tuple[str, str]
    pairs: Pairs | None = None
    same_patients: bool = False
    same_results: bool = False
    origin: Origin | None = None
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def prevalences_differ(self) -> bool:
        first, second = (own.sample_prevalence if own.prevalence is None else own.prevalence for own in self.studies)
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
        one_assay = self.same_results and bool(studies[0].assay == studies[1].assay)
        return replace(self, studies=(studies[0], studies[1]), names=distinct, same_results=one_assay)


def _with_yes_no_threshold(study: Study) -> Study:
    """A test whose results are 0 and 1 needs no threshold: its direction says which is positive."""
    scale = study.categories
    if study.is_table or study.threshold not in (None, 0, 1) or scale is None or not np.isin(scale, (0, 1)).all():
        return study
    return study.replace(threshold=float(study.direction == "higher"))


def from_studies(studies: Sequence[object], *changes: Any) -> TwoTests:
    """Two studies, with the arguments of `TwoTests.changed`. Those with the same groups are paired."""
    if len(studies) != 2 or not isinstance(studies[0], Study) or not isinstance(studies[1], Study):
        kinds = checks.listing(type(own).__name__ for own in studies) or "nothing"
        raise TypeError(f"dx.compare takes two studies, or a table and its columns, but was given: {kinds}.")
    names = studies[0].measurand or "first", studies[1].measurand or "second"
    tests = TwoTests((studies[0], studies[1]), names, same_results=True).changed(*changes)
    first, second = tests.studies
    same = (eqx.tree_equal(getattr(first, own), getattr(second, own)) for own in (*GROUPS, "transform", "prevalence"))
    if all(same) and not first.is_table and first.design == second.design:
        pairs = _one_study(first) if first.is_empirical else None
        if pairs is not None or tests.same_results:
            note = "The two studies have the same groups, and are compared as the same patients."
            return replace(tests, pairs=pairs, same_patients=True, notes=(note,))
    return replace(tests, same_results=False, warnings=_shared_patients(first, second))


def _one_study(study: Study) -> Pairs:
    """An empirical study's results as those of both tests."""
    if (design := study.design) is not None:
        results = Sample(design.values, design.censored)
        return Pairs((results, results), design.diseased, np.ones(len(results)), design)
    ill, well = (getattr(study, name) for name in GROUPS)
    results = Sample(np.append(ill.values, well.values), np.append(ill.censored, well.censored))
    return Pairs((results, results), np.arange(len(results)) < len(ill.values), np.append(ill.counts, well.counts))


def _shared_patients(first: Study, second: Study) -> tuple[Doubt, ...]:
    """A warning if two studies that are compared as independent seem to have patients in common."""
    if not (_same_rows(first, second) or _same_group(first, second)):
        return ()
    finding = "The two studies seem to come from the same rows, but are compared as if their patients were different."
    advice = f"For two tests on the same patients, give the table itself and {option('values')}."
    return (Doubt("same_patients", finding, advice),)


def _same_group(first: Study, second: Study) -> bool:
    """Whether they have the same fitted groups, or one group's results, too many to be alike by chance."""
    if not first.is_empirical and all(eqx.tree_equal(getattr(first, own), getattr(second, own)) for own in GROUPS):
        return True
    one, other = (own if own.design is None else own.replace(design=None) for own in (first, second))
    groups = [(getattr(one.counted(), name, None), getattr(other.counted(), name, None)) for name in GROUPS]
    alike = [a for a, b in groups if isinstance(a, Empirical) and isinstance(b, Empirical) and a.results == b.results]
    return any(len(own.values) >= 5 for own in alike) or (len(alike) == 2 and not first.is_table)


def _same_rows(first: Study, second: Study) -> bool:
    """Whether they were fitted to two columns in the same rows of one file or DataFrame."""
    if first.fit is None or second.fit is None:
        return False
    one, other = first.fit.data, second.fit.data
    if not (one.origin and other.origin and one.measurand and other.measurand) or one.measurand == other.measurand:
        return False
    if one.origin.word != "row" or one.origin.sha256 != other.origin.sha256:
        return False
    for group in GROUPS:
        rows, others = (getattr(own, group).rows for own in (one, other))
        if rows is None or others is None or pd.Index(rows).isin(others).sum() < 0.8 * max(len(rows), len(others)):
            return False
    return True


def from_table(
    data: object,
    values: object,
    label: str | None,
    diseased: Labels,
    nondiseased: Labels,
    by: str | None,
    counts: str | None,
    design: Mapping[str, Any],
    directions: object,
) -> TwoTests:
    """Two columns of a table, or one column in two sets of rows. `design` names the columns of the sampling."""
    columns = [column_name("values", own) for own in several(values)]
    if label is None or len(columns) != (2 if by is None else 1):
        raise ValueError(
            f"Name the columns of the data: {option('label')}, and in {option('values')} two tests on the same "
            f"patients; or one test, with the column that divides the patients ({option('by')}). "
            f"The values named are: {checks.listing(map(repr, columns)) or 'none'}."
        )
    given = dict(zip(("first", "second") if by is None else ("value",), columns, strict=True))
    others = {"label": label, "by": by, "count": counts}
    roles = given | {role: column_name(role, own) for role, own in others.items() if own is not None}
    data, design = with_design(data, design)
    table = as_table(data, [*roles.values(), *survey.column_names(design)])
    headings, by = {role: table.heading(own) for role, own in roles.items()}, roles.get("by")
    if list(headings.values()).count(headings["label"]) > 1:
        raise ValueError(f"The column {label!r} is the label. Name other columns for the rest.")
    if by is not None:
        table.drop(table.labels(by) == "", f"with no {headings['by']}")
    rows = labelled_rows(table, columns, roles["label"], diseased, nondiseased, roles.get("count"), design, by=by)
    names, among = (table.heading(columns[0]), table.heading(columns[-1])), [np.ones(len(rows.ill), bool)] * 2
    if by is not None:
        names, half = _halves(table, by)
        columns, among = columns * 2, [np.repeat(own, rows.times) for own in (half, ~half)]
    first, second = map(_study, names, map(rows.groups, columns, among), two("directions", directions))
    pairs, results = None, [rows.results[column] for column in columns]
    # Two sets of patients are tied only by clusters and strata. Each has its own strata of verification.
    if by is None or (first.design is not None and first.design.tested is None):
        one, other = (
            replace(own, values=np.where(kept, own.values, np.nan))[rows.labelled]
            for own, kept in zip(results, among, strict=True)
        )
        sampled = survey_of(results[0].design, rows.ill, rows.labelled)
        pairs = Pairs((one, other), rows.ill[rows.labelled], np.ones(len(one)), sampled)
    origin = replace(table.origin, columns=headings | dict(rows.roles))
    return TwoTests((first, second), names, pairs, by is None, names[0] == names[1], origin, rows.warnings, table.notes)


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


def _study(name: str, groups: Groups, direction: str | None) -> Study:
    for group in GROUPS:
        if (size := len(getattr(groups, group))) < 2:
            raise ValueError(
                f"{name} has {size} {group} patient{'s' * (size != 1)} with every result, and a comparison needs at "
                "least 2. Check the columns, labels and filters."
            )
    return fit_groups(replace(groups, notes=(), warnings=()), "empirical", None, False, direction=direction or "higher")
