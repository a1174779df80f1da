"""A study for each subgroup, from one reading of the data."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dxunc import checks
from dxunc.model.study import GROUPS, Study
from dxunc.reading.groups import Groups
from dxunc.reading.origin import Dropped
from dxunc.reading.sample import Sample
from dxunc.results.several import gathered
from dxunc.subgroups.division import NOWHERE, Division
from dxunc.text.doubt import Doubt, announce
from dxunc.text.wording import option, text_of


@dataclass(frozen=True, eq=False, repr=False)
class Subgroups(Mapping[str, Study]):
    """The studies of a column's subgroups, by their labels. Any question takes them in place of one study.

    Attributes:
        whole: The study of all the patients in them; None if the same patients stand in several.
        notes: What the reader and the fits had to say.
    """

    division: Division
    studies: Mapping[str, Study]
    whole: Study | None
    notes: tuple[str, ...] = ()

    @property
    def column(self) -> str:
        return self.division.column

    @property
    def bands(self) -> tuple[float, ...] | None:
        """The cuts between the bands, or None if the subgroups are the column's labels."""
        return self.division.cuts

    def __getitem__(self, label: str) -> Study:
        if label not in self.studies:
            raise KeyError(checks.unknown("subgroup", label, self.studies))
        return self.studies[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self.studies)

    def __len__(self) -> int:
        return len(self.studies)

    def replace(self, **changes: Any) -> "Subgroups":
        """A copy in which every study has these fields, such as `assay` or `threshold`."""
        studies = {label: study.replace(**changes) for label, study in self.items()}
        return replace(self, studies=studies, whole=None if self.whole is None else self.whole.replace(**changes))

    def __repr__(self) -> str:
        sizes = (f"{label} ({study.diseased.n:,.0f} + {study.nondiseased.n:,.0f})" for label, study in self.items())
        return f"<Studies by {self.column}, with their diseased + nondiseased: {checks.listing(sizes)}>"


def samples_of(data: Groups) -> dict[str, Sample]:
    """The data's samples, by the names of their fields."""
    return {name: sample for name in (*GROUPS, "unverified") if (sample := getattr(data, name)) is not None}


def fit_each(data: Groups, fit: Callable[[Groups], Study]) -> Subgroups:
    """Divide data that were read with `subgroups`, and fit each part. A warning or an error names its subgroup."""
    assert data.origin is not None
    column = data.origin.columns["subgroups"]
    values = np.concatenate([np.asarray(sample.subgroup) for sample in samples_of(data).values()])
    division = Division.of(column, values, data.bands)
    data = _of_all(data, division)
    studies = {}
    warnings = {}
    for place, label in enumerate(division.labels):
        part = _of_one(data, division, place)
        try:
            _check_both_groups(part, division)
            with checks.collecting() as warnings[label]:
                studies[label] = fit(part)
        except ValueError as error:
            if isinstance(doubt := getattr(error, "doubt", None), Doubt):
                raise type(error)(doubt.prefixed(f"For {column} {label}: ")) from None
            raise ValueError(f"For {column} {label}: {error}") from None
    announce(gathered(warnings))
    with checks.collecting():  # the parts have said what there is to say
        whole = None if data.patients_recur else fit(data)
    of_fits = {label: study.fit.notes[len(data.notes) :] if study.fit else () for label, study in studies.items()}
    return Subgroups(division, studies, whole, (*data.notes, *gathered(of_fits)))


def _kept(data: Groups, division: Division, keep: Callable[[Any], Any], reason: str) -> Groups:
    """The results whose places `keep` accepts. The other rows are accounted for by the reason."""
    assert data.origin is not None
    samples = samples_of(data)
    masks = {name: keep(division.places(np.asarray(sample.subgroup))) for name, sample in samples.items()}
    left_out = np.concatenate([np.asarray(sample.rows)[~masks[name]] for name, sample in samples.items()])
    rows = list(dict.fromkeys(left_out.tolist()))  # a row of a frequency table stands for many results
    steps = [Dropped(reason, len(rows), checks.listing(rows, 4))] if rows else []
    origin = replace(data.origin, rows_used=data.origin.rows_used - len(rows), dropped=(*data.origin.dropped, *steps))
    kept: dict[str, Any] = {name: sample[masks[name]] for name, sample in samples.items()}
    return replace(data, **kept, origin=origin)


def _of_all(data: Groups, division: Division) -> Groups:
    """The results that are in some subgroup."""
    kept = _kept(data, division, lambda places: places != NOWHERE, f"with no value of {division.column!r}")
    assert data.origin is not None and kept.origin is not None
    blank = data.origin.rows_used - kept.origin.rows_used
    note = f"Of the rows used, {blank:,} have no value of {division.column!r}, and are in no subgroup."
    bands = {} if division.cuts is None else {"bands": ",".join(map(text_of, division.cuts))}
    origin = replace(kept.origin, options=kept.origin.options | bands)
    return replace(kept, origin=origin, notes=(*kept.notes, note) if blank else kept.notes)


def _of_one(data: Groups, division: Division, place: int) -> Groups:
    """One subgroup's results, as if filters had chosen them."""
    kept = _kept(data, division, lambda places: places == place, "in other subgroups")
    assert kept.origin is not None
    origin = replace(
        kept.origin,
        columns={role: name for role, name in kept.origin.columns.items() if role != "subgroups"},
        options={name: text for name, text in kept.origin.options.items() if name != "bands"},
        filters=(*kept.origin.filters, *division.filters(place)),
    )
    return replace(kept, origin=origin, bands=None, patients_recur=False)


def _check_both_groups(part: Groups, division: Division) -> None:
    for name in GROUPS:
        if not len(getattr(part, name)):
            remedy = f"Leave it out with {option('where')}" if division.cuts is None else "Give wider bands"
            raise ValueError(f"Nobody in this subgroup is {name}, and a study needs both groups. {remedy}.")
