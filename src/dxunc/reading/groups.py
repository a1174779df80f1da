"""Raw results, and the split of a table of labelled results into the two groups."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dxunc import checks
from dxunc.reading import cells, filters, losses, noticing, pooling, strays, survey
from dxunc.reading.account import NO_LABEL, NO_VALUE
from dxunc.reading.labels import Labels, Mask, classify, fold, label_key, remedy, several
from dxunc.reading.origin import Origin
from dxunc.reading.sample import Codes, Design
from dxunc.reading.sample import Sample as Sample
from dxunc.reading.table import MOST_RESULTS as MOST_RESULTS
from dxunc.reading.table import DataTable
from dxunc.text.doubt import Doubt
from dxunc.text.stop import accepting
from dxunc.text.wording import option, phrase

_EMPTY = ("", " ", "NA", "N/A", "NaN", "NULL", ".")


@dataclass(frozen=True, eq=False)
class Groups:
    """The two groups' results, with what the reader had to say about the rows. `dx.fit` issues the `warnings`.

    With `verified_by`, the results that have no label are `unverified`. `order` holds the grades of results that
    were words, from the lowest. `bands` cut the samples' `subgroup`, and `patients_recur` says that the same patients
    stand in several subgroups.
    """

    diseased: Sample
    nondiseased: Sample
    notes: tuple[str, ...] = ()
    measurand: str | None = None
    warnings: tuple[str, ...] = ()
    origin: Origin | None = None
    unit: str | None = None
    unverified: Sample | None = None
    order: tuple[str, ...] = ()
    bands: Any = None
    patients_recur: bool = False

    @property
    def design(self) -> Design | None:
        """The design of the diseased results. Its clusters, strata and columns are those of all."""
        return self.diseased.design

    @property
    def threshold(self) -> float | None:
        """1 for a yes/no result, which needs no other threshold; else None."""
        for sample in (self.diseased, self.nondiseased, *filter(None, [self.unverified])):
            first_then_all = sample.values[:100], sample.values
            if sample.censored.any() or not all(((x == 0) | (x == 1)).all() for x in first_then_all):
                return None
        return 1.0

    def verification_strata(self, direction: str = "higher") -> tuple[Codes, Codes, Codes]:
        """For the diseased, the nondiseased and the unverified: the stratum that decided on each one's verification.

        A result at a cut-off falls on the side that it would at a threshold with this `direction`.
        """
        if self.design is None or self.unverified is None:
            raise ValueError(f"The groups were read without {option('verified_by')}. Give it.")
        samples = self.diseased, self.nondiseased, self.unverified
        designs = [sample.design for sample in samples if sample.design]
        names = list(self.design.verified_names)
        parts = [design.verified_by for design in designs if design.verified_by is not None]
        if cutoffs := self.design.cutoffs:
            edges = [f"{cutoff:g}" for cutoff in cutoffs]
            between = (f"results from {low} to {high}" for low, high in itertools.pairwise(edges))
            names = [f"results below {edges[0]}", *between, f"results above {edges[-1]}"]
            beyond = (np.nextafter(sample.values, sample.values + sample.censored * 1e300) for sample in samples)
            parts = [
                np.searchsorted(cutoffs, x, "right" if direction in ("higher", "below") else "left") for x in beyond
            ]
        present, codes = np.unique(np.concatenate(parts), return_inverse=True)
        ill, well, unverified = np.split(codes, np.cumsum([len(part) for part in parts[:2]]))
        if len(empty := np.setdiff1d(unverified, np.r_[ill, well])):
            advice = "Merge that stratum with a similar one."
            if len(present) > 10:
                advice += f" For a measured result, give the cut-offs that decided, as in {option('verified_by', 4)}."
            raise ValueError(
                f"Nobody was verified among those with {checks.listing((names[i] for i in present[empty]), 4)}, so "
                f"their share of disease is unknown and no correction is possible. {advice}"
            )
        return ill, well, unverified


def split_labels(
    table: DataTable, label: str, diseased: Labels, nondiseased: Labels = None, keep_unlabelled: bool = False
) -> tuple[Mask, Mask]:
    """Drop the rows with no label, or with one of neither group. Returns which of the rest are diseased, and labelled.

    An empty label may itself be named as that of a group.
    """
    diseased, nondiseased = several(diseased), several(nondiseased)
    named = list(map(label_key, diseased + nondiseased))
    if "" in named and keep_unlabelled:
        raise ValueError(
            f"An empty label is named as a group's, but under {option('verified_by')} it means unverified."
        )
    if "" not in named and not keep_unlabelled:
        table.carry_down(label, once=True)
    codes, keys = table.label_codes(label)
    # A row that looks like a total, with a number that is no other row's label, is not a third group.
    alone = (np.bincount(codes, minlength=len(keys)) == 1) & ~pd.Index(keys, object).isin(named)
    total = table.looks_like_summary() & alone[codes] & (len(keys) > 3)
    codes = np.where(total, np.argmax(keys == ""), codes)
    try:
        groups = classify(codes, keys, diseased, nondiseased, table.rows, table.word, table.value_labels(label))
    except ValueError as error:  # a filter or a weight of 0 may have taken a whole group, or an encoding spoilt it
        context = [note for note in table.notes if "encoding" in note]
        context += table.notes[:1] if table.origin.dropped else ()
        raise ValueError(" ".join([str(error), *(f"({note})" for note in context)])) from None
    table.record_labels(*([_spelling(table, label, codes, keys, key) for key in group[:20]] for group in groups))
    ill, well = (pd.Index(keys, object).isin(group)[codes] for group in groups)
    empty = (keys == "")[codes] & ~(ill | well)
    kept = ill | well | (empty & keep_unlabelled)
    table.drop(empty & ~kept, NO_LABEL)
    table.drop(~kept[kept | ~empty], "with other labels")
    return ill[kept], ~empty[kept]


@dataclass(frozen=True)
class FurtherColumns:
    """The columns that a study has beside its results and labels.

    `count` and `out_of` are a frequency table's, `sides` holds the censoring as -1, 0 or 1, `by` divides the patients
    of a comparison, and `subgroups` those of a study, at `bands` if it holds numbers.
    """

    design: Mapping[str, Any]
    count: str | None = None
    out_of: str | None = None
    sides: str | None = None
    by: str | None = None
    subgroups: str | None = None
    bands: Any = None
    count_option: str = "counts"  # what Python users call `count` where they gave the data


@dataclass(frozen=True, eq=False)
class LabelledRows:
    """The results in one or more columns of the rows in use, each repeated `times` as a frequency table says.

    Only under `verified_by` can a result be without a label.
    """

    table: DataTable
    results: Mapping[str, Sample]
    ill: Mask
    labelled: Mask
    times: NDArray[np.int64] | int
    roles: Mapping[str, str]
    warnings: tuple[str, ...]
    bands: Any = None
    patients_recur: bool = False

    def groups(self, value: str, among: Mask | bool = True) -> Groups:
        """The groups of one column, in all the results or in some."""
        sample = self.results[value]
        heading = self.table.heading(value)
        return Groups(
            sample[among & self.ill],
            sample[among & self.labelled & ~self.ill],
            self.table.notes,
            heading,
            self.warnings,
            replace(self.table.origin, columns={"value": heading, **self.roles}),
            self.table.unit(value),
            sample[among & ~self.labelled] if "verified_by" in self.roles else None,
            self.table.order(value),
            self.bands,
            self.patients_recur,
        )


def labelled_rows(
    table: DataTable,
    values: Sequence[str],
    label: str,
    diseased: Labels,
    nondiseased: Labels,
    count: str | None,
    design: Mapping[str, Any],
    **others: Any,
) -> LabelledRows:
    """Keep the rows with a label and a result in each of the `values`, or stop if they can be read in two ways.

    `others` are further fields of `FurtherColumns`.
    """
    columns = FurtherColumns(design, count, **others)
    for value in values if label != "labels" else ():  # two Series may well have one name
        check_distinct(table, value, label)
    if "" not in several(nondiseased):
        _check_same_rows(table, values[0], label)
    survey.drop_weightless(table, design)
    ill, labelled = split_labels(table, label, diseased, nondiseased, design.get("verified_by") is not None)
    results = {value: _results(table, value, columns) for value in values}
    counts = None if count is None else table.counts(count)
    present = ~np.any([np.isnan(sample.values) for sample in results.values()], axis=0)
    subgroups = None
    if columns.subgroups is not None and columns.bands is None:
        subgroups = table.label_codes(columns.subgroups)[0][present]
    whole = table.copy()
    table.drop(~present, NO_VALUE)
    doubts = []
    with accepting(table.accepted):
        for value, sample in results.items():
            if count is not None:
                doubts += pooling.check_frequencies(table, value, count, design)
            else:
                doubts += pooling.check_patients(
                    table, value, ill[present], by=columns.by, design=design, subgroups=subgroups
                )
            heading = table.heading(value)
            measured = np.where(sample.censored == 0, sample.values, np.nan)
            doubts += strays.check_codes(measured, whole.rows, table.word, heading, by_column=len(results) > 1)
            column = losses.ResultColumn(heading, sample.values, whole.cells(value), table.missing_codes(value))
            doubts += losses.check_missing(column, ill, labelled * (1 if counts is None else counts), len(results))
        if counts is None:
            count_option = phrase(python=columns.count_option, command="count", page="count")
            doubts += noticing.unnamed_counts(table, values[0], label, count_option)
    table.note(*(doubt for doubt in doubts if doubt.kind != "dropped"))
    warnings = tuple(doubt for doubt in doubts if doubt.kind == "dropped") or table.warnings
    ids = None if subgroups is None else noticing.repeating_id(table, ill[present])
    recur = ids is not None and design.get("cluster") is None and noticing.recur_only_across(ids, subgroups)
    times = 1 if counts is None else counts[present]
    places = np.repeat(np.flatnonzero(present), times)
    if unverified := int((~labelled[places]).sum()):
        table.note(f"{unverified:,} results have no label, and count as tested but not verified.")
    results, roles = _expanded(table, results, places, columns)
    roles = {"label": table.heading(label), **roles}
    return LabelledRows(table, results, ill[places], labelled[places], times, roles, warnings, columns.bands, recur)


def _results(table: DataTable, value: str, columns: FurtherColumns) -> Sample:
    """A column's results in the rows in use, each with its censoring and its subgroup."""
    sample = table.results(value)
    if columns.sides is not None:
        sample = replace(sample, censored=_sides(table, columns.sides, sample))
    if columns.subgroups is None:
        return sample
    if columns.bands is None:
        return replace(sample, subgroup=table.spelled_labels(columns.subgroups))
    return replace(sample, subgroup=filters.as_numbers(table, columns.subgroups))


def _expanded(
    table: DataTable, results: Mapping[str, Sample], places: Codes, columns: FurtherColumns
) -> tuple[dict[str, Sample], dict[str, str]]:
    """The results at these places, one for each patient, with their design; and the columns' headings by role."""
    patients = columns.out_of or columns.count
    sampled = survey.read_design(table, columns.design, patients)
    if patients is not None:
        table.note(f"By the column {table.heading(patients)!r} they hold {len(places):,} results.")
    named = {role: getattr(columns, role) for role in ("by", "count", "out_of", "subgroups")}
    roles = {role: table.heading(name) for role, name in named.items() if name is not None}
    expanded = {value: replace(sample[places], design=sampled) for value, sample in results.items()}
    return expanded, roles | (sampled.columns if sampled else {})


def split(
    table: DataTable, value: str, label: str | None, diseased: Labels, nondiseased: Labels, columns: FurtherColumns
) -> Groups:
    """The groups of a table: by its labels, or without them by `count` diseased patients `out_of` so many."""
    if label is not None:
        return labelled_rows(table, [value], label, diseased, nondiseased, **vars(columns)).groups(value)
    assert columns.count is not None and columns.out_of is not None
    if columns.design.get("verified_by") is not None:
        raise ValueError(f"{option('out_of')} gives every patient a label, so none is unverified. Leave out one.")
    survey.drop_weightless(table, columns.design)
    sample = _results(table, value, columns)
    present = ~np.isnan(sample.values)
    table.drop(~present, NO_VALUE)
    n_diseased = table.counts(columns.count)
    totals = table.counts(columns.out_of)
    if (too_many := n_diseased > totals).any():
        raise ValueError(
            f"The column {table.heading(columns.count)!r} exceeds {table.heading(columns.out_of)!r} in "
            f"{table.name_rows(too_many)}. It must count the diseased among those patients."
        )
    ill = np.repeat(np.tile([True, False], len(table)), np.c_[n_diseased, totals - n_diseased].ravel())
    results, roles = _expanded(table, {value: sample}, np.repeat(np.flatnonzero(present), totals), columns)
    rows = LabelledRows(table, results, ill, np.ones(len(ill), bool), totals, roles, table.warnings, columns.bands)
    return rows.groups(value)


def side_by_side(table: DataTable, diseased: str, nondiseased: str) -> Groups:
    """The groups of a table that has a column for each."""
    roles = {"diseased": table.heading(diseased), "nondiseased": table.heading(nondiseased)}
    if roles["diseased"] == roles["nondiseased"]:
        raise ValueError(f"diseased_column and nondiseased_column are both {diseased!r}. Name two columns.")
    ill, well = table.results(diseased), table.results(nondiseased)
    units = [unit for column in (diseased, nondiseased) if (unit := table.unit(column))]
    if len(set(map(fold, units))) > 1:
        raise ValueError(f"The two columns mix units, {' and '.join(units)}. Convert the results to one unit.")
    doubts = _check_side_by_side(table, roles, ill, well)
    table.drop(np.isnan(ill.values) & np.isnan(well.values), NO_VALUE)
    ill, well = ill[~np.isnan(ill.values)], well[~np.isnan(well.values)]
    with accepting(table.accepted):
        table.note(*noticing.counts_as_results(table, roles, ill, well), *doubts)
    table.note(f"They hold {len(ill):,} results in {diseased!r} and {len(well):,} results in {nondiseased!r}.")
    origin = replace(table.origin, columns=roles)
    unit = units[0] if units else None
    return Groups(ill, well, table.notes, None, table.warnings, origin, unit, order=table.order(diseased))


def _check_side_by_side(table: DataTable, roles: Mapping[str, str], ill: Sample, well: Sample) -> list[Doubt]:
    """Stop for a missing code, or for marks mostly in one column. Those under its last result only fill it up."""
    values = np.r_[ill.values, well.values]
    written = np.concatenate([table.cells(heading).astype(object) for heading in roles.values()])
    above_a_result = [np.logical_or.accumulate(~np.isnan(sample.values[::-1]))[::-1] for sample in (ill, well)]
    patients = np.concatenate(above_a_result) & (~np.isnan(values) | pd.Series(written).isin(losses.MARKS).to_numpy())
    measured = np.where(np.r_[ill.censored, well.censored] == 0, values, np.nan)
    column = losses.ResultColumn(" and ".join(roles.values()), values, written, table.missing_codes(roles["diseased"]))
    with accepting(table.accepted):
        codes = strays.check_codes(measured, np.tile(table.rows, 2), table.word, "", by_column=False)
        return codes + losses.check_missing(column, np.arange(len(values)) < len(table), patients.astype(np.int64))


def check_distinct(table: DataTable, value: str, label: str) -> None:
    if (heading := table.heading(label)) == table.heading(value):
        raise ValueError(f"The column {heading!r} is named as both the result and the label. Name two columns.")


def _sides(table: DataTable, column: str, sample: Sample) -> NDArray[np.int8]:
    given = table.cells(column)
    flags = None if any(isinstance(cell, bool | np.bool_ | str) for cell in given[:1]) else table.results(column, False)
    if flags is None or not np.isin(flags.values[~np.isnan(sample.values)], (-1, 0, 1)).all():
        raise ValueError("censored must hold one of -1 (below the value), 0 (measured) or 1 (above) for each value.")
    return np.where(sample.censored, sample.censored, np.nan_to_num(flags.values)).astype(np.int8)


def _spelling(table: DataTable, label: str, codes: NDArray[np.intp], keys: NDArray[Any], key: str) -> str:
    """A label as the data first spell it, with its value label."""
    text = cells.text_of(table.cells(label)[np.argmax((keys == key)[codes])])
    return f"{text} ({table.value_labels(label)[key]})" if key in table.value_labels(label) else text


def _check_same_rows(table: DataTable, value: str, label: str) -> None:
    """Refuse an export in which a patient's label and result stand on separate rows."""
    column = table.cells(value)
    has_value = ~pd.isna(column) & (
        ~pd.Series(column, dtype=object).isin(_EMPTY).to_numpy() if column.dtype == object else True
    )
    if has_value.sum() > 0.98 * len(table) or "join" in table.origin.options:
        return
    has_label = table.labels(label) != ""
    orphans = has_value & ~has_label
    donors = has_label & ~has_value
    if orphans.sum() < max(2, has_value.sum() / 2) or not donors.any():
        return

    def links(ids: Codes) -> bool:
        """Whether the rows of results mostly have the id of a row with a label."""
        results = ids[orphans[: len(ids)]]
        labels = ids[donors[: len(ids)]]
        known = set(labels) - {-1}
        return len(known) > len(labels) / 2 and sum(patient in known for patient in results) > len(results) / 2

    key = next((column.name for column in table.unnamed() if links(column.codes)), None)
    if key is not None or not (has_value & has_label).any():
        raise ValueError(
            f"In {table.name} the label {table.heading(label)!r} and the result {table.heading(value)!r} stand on "
            f"separate rows. Join each patient's rows by their id as they are read ({remedy('join', key or 'ID')})."
        )
