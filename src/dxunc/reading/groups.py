"""Raw results, and the split of a table of labelled results into the two groups."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dxunc import checks
from dxunc.reading import cells, frames, noticing, pooling, survey
from dxunc.reading.checked_columns import MOST_RESULTS as MOST_RESULTS
from dxunc.reading.checked_columns import counts_of
from dxunc.reading.labels import Labels, Mask, classify, fold, name_rows, remedy
from dxunc.reading.origin import Origin
from dxunc.reading.sample import Codes, Design
from dxunc.reading.sample import Sample as Sample
from dxunc.reading.table import NO_LABEL, NO_VALUE, DataTable, keep_censored
from dxunc.text.doubt import Doubt
from dxunc.text.wording import option

_EMPTY = ("", " ", "NA", "N/A", "NaN", "NULL", ".")


@dataclass(frozen=True, eq=False)
class Groups:
    """The two groups' results, with what the reader had to say about the rows. `dx.fit` issues the `warnings`.

    With `verified_by`, the results that have no label are `unverified`.
    """

    diseased: Sample
    nondiseased: Sample
    notes: tuple[str, ...] = ()
    measurand: str | None = None
    warnings: tuple[str, ...] = ()
    origin: Origin | None = None
    unit: str | None = None
    unverified: Sample | None = None

    @property
    def design(self) -> Design | None:
        """The design of the diseased results. Its clusters, strata and columns are those of all."""
        return self.diseased.design

    @property
    def threshold(self) -> float | None:
        """1 for a yes/no result, which needs no other threshold; else None."""
        for own in (self.diseased, self.nondiseased, *filter(None, [self.unverified])):
            if own.censored.any() or not all(((x == 0) | (x == 1)).all() for x in (own.values[:100], own.values)):
                return None
        return 1.0

    def verification_strata(self, direction: str = "higher") -> tuple[Codes, Codes, Codes]:
        """For the diseased, the nondiseased and the unverified: the stratum that decided on each one's verification.

        A result at a cut-off falls on the side that `direction` calls positive.
        """
        if self.design is None or self.unverified is None:
            raise ValueError(f"The groups were read without {option('verified_by')}. Give it.")
        samples, cutoffs = (self.diseased, self.nondiseased, self.unverified), self.design.cutoffs
        names = list(self.design.verified_names)
        parts = [own.design.verified_by for own in samples if own.design and own.design.verified_by is not None]
        if cutoffs:
            edges = [f"{own:g}" for own in cutoffs]
            between = (f"results from {low} to {high}" for low, high in itertools.pairwise(edges))
            names = [f"results below {edges[0]}", *between, f"results above {edges[-1]}"]
            beyond = (np.nextafter(own.values, own.values + own.censored * 1e300) for own in samples)
            parts = [np.searchsorted(cutoffs, x, "right" if direction == "higher" else "left") for x in beyond]
        present, codes = np.unique(np.concatenate(parts), return_inverse=True)
        ill, well, unverified = np.split(codes, np.cumsum([len(own) for own in parts[:2]]))
        if len(empty := np.setdiff1d(unverified, np.r_[ill, well])):
            measured = f" For a measured result, give the cut-offs that decided, as in {option('verified_by', 4)}."
            raise ValueError(
                f"Nobody was verified among those with {checks.listing((names[i] for i in present[empty]), 4)}, so "
                "their share of disease is unknown and no correction is possible. Merge that stratum with a similar "
                f"one.{measured * (len(present) > 10)}"
            )
        return ill, well, unverified


def split_labels(
    table: DataTable, label: str, diseased: Labels, nondiseased: Labels = None, keep_unlabelled: bool = False
) -> Mask:
    """Drop the rows with no label, or with one of neither group, and say which of the rest are diseased."""
    if not keep_unlabelled:
        table.carry_down(label, once=True)
    codes, keys = table.label_codes(label)
    # A row that looks like a total, with a number that is no other row's label, is not a third group.
    total = table.looks_like_summary() & (np.bincount(codes) == 1)[codes] & (len(keys) > 3)
    codes = np.where(total, np.argmax(keys == ""), codes)
    try:
        groups = classify(codes, keys, diseased, nondiseased, table.rows, table.word, table.value_labels(label))
    except ValueError as error:  # a filter or a weight of 0 may have taken a whole group
        raise ValueError(f"{error} ({table.notes[0]})" if table.origin.dropped else str(error)) from None
    ill, well, absent = (pd.Index(keys, object).isin(own)[codes] for own in (*groups, [""]))
    table.record_labels(*([_spelling(table, label, codes, keys, key) for key in own[:20]] for own in groups))
    unlabelled = absent & (not keep_unlabelled)
    table.drop(unlabelled, NO_LABEL)
    table.drop(~(ill | well | absent)[~unlabelled], "with other labels")
    return ill[(ill | well | absent) & ~unlabelled]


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

    def groups(self, value: str, among: Mask | bool = True) -> Groups:
        """The groups of one column, in all the results or in some."""
        sample, heading = self.results[value], self.table.heading(value)
        return Groups(
            sample[among & self.ill],
            sample[among & self.labelled & ~self.ill],
            self.table.notes,
            heading,
            self.warnings,
            replace(self.table.origin, columns={"value": heading, **self.roles}),
            self.table.unit(value),
            sample[among & ~self.labelled] if "verified_by" in self.roles else None,
        )


def labelled_rows(
    table: DataTable,
    values: Sequence[str],
    label: str,
    diseased: Labels,
    nondiseased: Labels,
    count: str | None,
    design: Mapping[str, Any],
    sides: str | None = None,
    by: str | None = None,
) -> LabelledRows:
    """Keep the rows with a label and a result in each of the `values`. `by` divides the patients of a comparison."""
    partly_verified = design.get("verified_by") is not None
    _check_same_rows(table, values[0], label)
    survey.drop_weightless(table, design)
    ill = split_labels(table, label, diseased, nondiseased, partly_verified)
    labelled = table.labels(label) != "" if partly_verified else np.ones(len(table), bool)
    results = {value: table.results(value) for value in values}
    if sides is not None:
        results = {value: replace(own, censored=_sides(table, sides, own)) for value, own in results.items()}
    counts = None if count is None else counts_of(table, count)
    absent = np.any([np.isnan(own.values) for own in results.values()], axis=0)
    table.drop(absent, NO_VALUE)
    doubts = [*lopsided(table, absent[labelled], ill[labelled], None if counts is None else counts[labelled])]
    for value in values if counts is None else ():
        doubts += pooling.check_patients(table, value, ill[~absent], by=by, design=design)
    explained = any(Doubt.of(own).kind in ("dropped", "verification") for own in doubts)
    warnings = (*(own for own in table.warnings if not (explained and Doubt.of(own).kind == "dropped")), *doubts)
    if counts is None:
        noticing.note_counts(table, values[0], label)
    times = 1 if counts is None else counts[~absent]
    places, sampled = np.repeat(np.flatnonzero(~absent), times), survey.read_design(table, design, count)
    results = {value: replace(own[places], design=sampled) for value, own in results.items()}
    if count is not None:
        table.note(f"By the column {table.heading(count)!r} they hold {len(places):,} results.")
    roles = {role: table.heading(own) for role, own in (("label", label), ("by", by), ("count", count)) if own}
    if sampled is not None:
        roles |= sampled.columns
    if unverified := int((~labelled[places]).sum()):
        table.note(f"{unverified:,} results have no label, and count as tested but not verified.")
    return LabelledRows(table, results, ill[places], labelled[places], times, roles, warnings)


def split(
    table: DataTable,
    value: str,
    label: str,
    diseased: Labels,
    nondiseased: Labels = None,
    count: str | None = None,
    sides: str | None = None,
    design: Mapping[str, Any] | None = None,
) -> Groups:
    """The groups of a table. `count` is the column of a frequency table's counts, `sides` that of the censoring."""
    return labelled_rows(table, [value], label, diseased, nondiseased, count, design or {}, sides).groups(value)


def side_by_side(table: DataTable, diseased: str, nondiseased: str) -> Groups:
    """The groups of a table that has a column for each."""
    roles = {"diseased": table.heading(diseased), "nondiseased": table.heading(nondiseased)}
    if roles["diseased"] == roles["nondiseased"]:
        raise ValueError(f"diseased_column and nondiseased_column are both {diseased!r}. Name two columns.")
    ill, well = table.results(diseased), table.results(nondiseased)
    units = [unit for column in (diseased, nondiseased) if (unit := table.unit(column))]
    if len(set(map(fold, units))) > 1:
        raise ValueError(f"The two columns mix units, {' and '.join(units)}. Convert the results to one unit.")
    table.drop(np.isnan(ill.values) & np.isnan(well.values), NO_VALUE)
    ill, well = ill[~np.isnan(ill.values)], well[~np.isnan(well.values)]
    table.note(f"They hold {len(ill):,} results in {diseased!r} and {len(well):,} results in {nondiseased!r}.")
    origin = replace(table.origin, columns=roles)
    warnings = (*table.warnings, *noticing.counts_as_results(table, roles, ill, well))
    return Groups(ill, well, table.notes, None, warnings, origin, units[0] if units else None)


def from_arrays(
    values: object,
    labels: object,
    diseased: Labels,
    nondiseased: Labels = None,
    censored: object = None,
    counts: object = None,
    frame: pd.DataFrame | None = None,
    order: Labels = None,
    **design: Unpack[survey.DesignOptions],
) -> Groups:
    """Split results by label. With a `frame`, the other arguments may name its columns.

    `censored` holds -1, 0 or 1 for each result, or says what words stand for, as for `read_table`.
    """
    if labels is None:
        raise ValueError("labels is missing. Give one label for each value.")
    rules = isinstance(censored, dict) or (
        isinstance(censored, str | list | tuple)
        and all(isinstance(own, str) for own in censored)
        and "=" in str(censored)
    )
    given = {"values": values, "labels": labels, "counts": counts, "censored": None if rules else censored}
    columns, named = survey.as_arguments(design)
    table = frames.align(given | columns, frame, censored if rules else None, order)
    _check_plain(table, "values", values)
    if design.get("verified_by") is None:
        _check_plain(table, "labels", labels)
    sides, count = (name if given[name] is not None else None for name in ("censored", "counts"))
    groups = split(table, "values", "labels", diseased, nondiseased, count, sides, named)
    return replace(groups, measurand=None) if groups.measurand == "values" else groups


def _check_plain(table: DataTable, name: str, given: object) -> None:
    """Mistakes in a bare list or array, which are better named by position than as the cells of a column."""
    column = table.cells(name)
    if name == "values" and column.dtype.kind == "f" and np.isinf(column).any():
        where = name_rows(table.rows[np.isinf(column)], table.word)
        raise ValueError(f"values is infinite at {where}. Correct those results, or give their limit as censored.")
    if name == "labels" and isinstance(given, list) and (absent := table.labels(name) == "").any():
        raise ValueError(
            f"labels is missing at {name_rows(table.rows[absent], table.word)}. Complete the list; or give an array "
            "or a Series, whose results without a label are dropped."
        )


def _sides(table: DataTable, column: str, sample: Sample) -> NDArray[np.int8]:
    given = table.cells(column)
    flags = None if any(isinstance(own, bool | np.bool_ | str) for own in given[:1]) else table.results(column, False)
    if flags is None or not np.isin(flags.values[~np.isnan(sample.values)], (-1, 0, 1)).all():
        raise ValueError("censored must hold one of -1 (below the value), 0 (measured) or 1 (above) for each value.")
    return np.where(sample.censored, sample.censored, np.nan_to_num(flags.values)).astype(np.int8)


def _spelling(table: DataTable, label: str, codes: NDArray[np.intp], keys: NDArray[Any], key: str) -> str:
    """A label as the data first spell it, with its value label."""
    text = cells.text_of(table.cells(label)[np.argmax((keys == key)[codes])])
    return f"{text} ({table.value_labels(label)[key]})" if key in table.value_labels(label) else text


def lopsided(table: DataTable, absent: Mask, ill: Mask, counts: NDArray[np.int64] | None = None) -> tuple[str, ...]:
    """A warning if the groups' shares of missing results differ by more than chance would; a note if only a little."""
    if not absent.any():
        return ()
    well_kept, well_lost, ill_kept, ill_lost = np.bincount(2 * ill + absent, counts, 4).astype(int).tolist()
    n_ill, n_well = ill_kept + ill_lost, well_kept + well_lost
    if not n_ill or not n_well:
        return ()
    share, gap = (ill_lost + well_lost) / (n_ill + n_well), abs(ill_lost / n_ill - well_lost / n_well)
    if gap < 0.05 or ill_lost + well_lost < 3 or gap < 2.3 * math.sqrt(share * (1 - share) * (1 / n_ill + 1 / n_well)):
        return ()
    finding = (
        f"The rows dropped for a missing result fall mostly in one group: {ill_lost:,} of {n_ill:,} diseased and "
        f"{well_lost:,} of {n_well:,} nondiseased. That can bias every measure."
    )
    if gap < 0.15:
        table.note(finding)
        return ()
    return (Doubt("dropped", finding, keep_censored()),)


def _check_same_rows(table: DataTable, value: str, label: str) -> None:
    """Refuse an export in which a patient's label and result stand on separate rows."""
    column = table.cells(value)
    has_value = ~pd.isna(column) & (
        ~pd.Series(column, dtype=object).isin(_EMPTY).to_numpy() if column.dtype == object else True
    )
    if has_value.sum() > 0.98 * len(table) or "join" in table.origin.options:
        return
    has_label = table.labels(label) != ""
    orphans, donors = has_value & ~has_label, has_label & ~has_value
    if orphans.sum() < max(2, has_value.sum() / 2) or not donors.any():
        return

    def links(ids: Codes) -> bool:
        """Whether the rows of results mostly have the id of a row with a label."""
        results, labels = ids[orphans[: len(ids)]], ids[donors[: len(ids)]]
        known = set(labels) - {-1}
        return len(known) > len(labels) / 2 and sum(own in known for own in results) > len(results) / 2

    key = next((own.name for own in table.unnamed() if links(own.codes)), None)
    if key is not None or not (has_value & has_label).any():
        raise ValueError(
            f"In {table.name} the label {table.heading(label)!r} and the result {table.heading(value)!r} stand on "
            f"separate rows. Join each patient's rows by their id as they are read ({remedy('join', key or 'ID')})."
        )
