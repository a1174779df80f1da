"""A table's markers, read a block at a time. One that would need a stop is left out, with the reason."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dxunc import checks
from dxunc.checks import Floats
from dxunc.comparison.source_table import as_table, column_name, survey_of, with_design
from dxunc.model.survey import Survey
from dxunc.reading import cells, frames, losses, noticing, pooling, results, strays, survey
from dxunc.reading.account import NO_VALUE
from dxunc.reading.conventions import Conventions
from dxunc.reading.groups import split_labels
from dxunc.reading.labels import Header, Labels, several
from dxunc.reading.sample import Sample
from dxunc.reading.table import DataTable
from dxunc.text.doubt import Doubt
from dxunc.text.stop import Stop
from dxunc.text.wording import option

_BLOCK = 2**15
"""Results in a block: few enough for its working arrays to stay in the processor's cache."""
_CHECKED = 20  # the first markers, which are checked against the table's other columns and its missing labels

TEXT = "text"
UNREADABLE = "unreadable"


class MarkerBlock(NamedTuple):
    """Some markers' results, a row for each marker, with NaN where one is missing."""

    names: NDArray[np.object_]
    values: Floats
    censored: NDArray[np.int8]

    def rows(self, which: NDArray[np.bool_]) -> "MarkerBlock":
        return self if which.all() else MarkerBlock(self.names[which], self.values[which], self.censored[which])


class Markers:
    """The columns to screen, and the rows that have a label of either group, with their `survey` if they have one.

    `left_out` gives the reason for each column that is not screened. `problems` holds the error or the stop of those
    that are markers all the same.
    """

    def __init__(
        self,
        data: pd.DataFrame | DataTable,
        values: object,
        label: object,
        diseased: Labels,
        nondiseased: Labels,
        design: Mapping[str, Any],
        direction: str,
    ) -> None:
        if label is None:
            raise ValueError(f"The column of labels is missing. Give {option('label')}.")
        data, design = with_design(data, design)
        self.label = column_name("label", label)
        self.left_out: dict[str, str] = {}
        self.problems: dict[str, ValueError] = {}
        self.warnings: list[Doubt] = []
        self._named = values is not None
        self._frame = data if isinstance(data, pd.DataFrame) else None
        self._plain: dict[str, int] = {}  # a DataFrame's numeric columns need no parsing, and are taken in bulk
        self.table, names = self._open(data, [column_name("values", name) for name in several(values)], design)
        heading = self.table.heading(self.label)
        if self._named and (heading in names or not several(values)):
            raise ValueError(
                f"{option('values')} is {checks.short_repr(values)}. Name markers, and not the label's column."
            )
        no_markers = survey.column_names({**design, "verified_by": None})  # a test may have decided on verification
        others = {heading, *(() if self._named else map(self.table.heading, no_markers))}
        self.names = [name for name in dict.fromkeys(names) if name not in others]
        self._only = self.names[0] if self._named and len(self.names) == 1 else None
        survey.drop_weightless(self.table, design)
        if self._only and survey.cutoffs_of(design["verified_by"]):  # a row without the result is in no stratum
            self.table.drop(np.isnan(self.table.results(self._only).values), NO_VALUE)
        ill, self._labelled = split_labels(
            self.table, self.label, diseased, nondiseased, design["verified_by"] is not None
        )
        self.ill = ill[self._labelled]
        self._kept = np.flatnonzero(self.table.with_rows_left_out()[1])[self._labelled]
        self._check_rows(ill, design)
        self.survey = self._survey(ill, design, direction)
        self.warnings += [] if self.survey is None else self.survey.doubts(linearised=True)

    def _open(self, data: object, named: list[str], design: Mapping[str, Any]) -> tuple[DataTable, list[str]]:
        """The table, and the headings of the columns that are asked for."""
        if self._frame is None:
            table = as_table(data, ())
            return table, list(map(table.heading, named)) or table.columns
        header = Header([frames.name_of(column) for column in self._frame.columns])
        places = [header.locate(frames.FRAME, name) for name in named] or range(len(header))
        chosen = {header.names[i]: i for i in places if header.names[i]}
        kinds = [kind.kind for kind in self._frame.dtypes]
        self._plain = {name: i for name, i in list(chosen.items())[_CHECKED:] if kinds[i] in "iufb"}
        parsed = [self.label, *survey.column_names(design), *(name for name in chosen if name not in self._plain)]
        return DataTable(frames.FRAME, frames.from_frame(self._frame, parsed), Conventions()), list(chosen)

    def _check_rows(self, ill: NDArray[np.bool_], design: Mapping[str, Any]) -> None:
        """The stops that concern every marker."""
        self.table.check_summaries()
        self.table.note(*pooling.check_patients(self.table, self._only, ill, design=design))
        if self._only is None and design["verified_by"] is None:
            for name in (first := self.names[:_CHECKED]):
                self.table.note(*noticing.partial_verification(self.table, name, max(len(first), 2)))

    def _survey(self, ill: NDArray[np.bool_], design: Mapping[str, Any], direction: str) -> Survey | None:
        sampled = survey.read_design(self.table, design)
        if sampled is None or not sampled.cutoffs or self._only is None:
            return survey_of(sampled, ill, self._labelled)
        sample = self.table.results(self._only)
        if direction == "auto":  # it says on which side of a cut-off an equal result falls
            lower = np.median(sample.values[ill]) < np.median(sample.values[self._labelled & ~ill])
            direction = "lower" if lower else "higher"
        return survey_of(sampled, ill, self._labelled, sample, direction)

    def blocks(self) -> Iterator[tuple[int, MarkerBlock]]:
        """The markers that can be ranked, each block with the number of columns that were read for it."""
        step = max(_BLOCK // len(self.ill), 1)
        has_units = self._only is None and pooling.has_units(self.table)
        for start in range(0, len(self.names), step):
            names = self.names[start : start + step]
            yield len(names), self._without_doubts(self._rankable(self._read(names, has_units)))

    def _read(self, names: list[str], has_units: bool) -> MarkerBlock:
        values = np.full((len(names), len(self.ill)), np.nan)
        censored = np.zeros(values.shape, np.int8)
        plain = np.array([name in self._plain for name in names])
        if self._frame is not None and plain.any():
            part = self._frame.iloc[:, [self._plain[name] for name in names if name in self._plain]]
            values[plain] = part.to_numpy(float, na_value=np.nan).T[:, self._kept]
            for row in np.flatnonzero(plain & np.isinf(values).any(axis=1)):
                self.table.note(*results.censor_infinite(names[row], Sample(values[row], censored[row])))
        for row in np.flatnonzero(~plain):
            try:
                sample = self.table.results(names[row])[self._labelled]
                self.table.note(*(pooling.check_units(self.table, names[row]) if has_units else ()))
                values[row] = sample.values
                censored[row] = sample.censored
            except ValueError as error:
                self._leave_out(names[row], error)
        return MarkerBlock(np.array(names, object), values, censored).rows(
            np.array([n not in self.left_out for n in names])
        )

    def _leave_out(self, name: str, problem: ValueError) -> None:
        if isinstance(problem, Stop):
            self.left_out[name] = problem.doubt.kind.replace("_", " ")
        elif self._named:
            raise problem from None
        else:
            self.left_out[name] = UNREADABLE if _seems_numeric(self.table.cells(name)) else TEXT
        if self.left_out[name] != TEXT:
            self.problems[name] = problem

    def _rankable(self, block: MarkerBlock) -> MarkerBlock:
        """The block without the markers that lack a group or never vary."""
        present = ~np.isnan(block.values)
        same = np.fmin.reduce(block.values, axis=1) == np.fmax.reduce(block.values, axis=1)
        sides = np.where(present, block.censored, np.nan) if same.any() else block.censored[:, :1]
        reasons = {
            "empty": ~present.any(axis=1),
            "no result in one group": ~(present[:, self.ill].any(axis=1) & present[:, ~self.ill].any(axis=1)),
            "constant": same & (np.fmin.reduce(sides, axis=1) == np.fmax.reduce(sides, axis=1)),
        }
        usable = np.ones(len(block.names), bool)
        for reason, which in reasons.items():
            self.left_out |= dict.fromkeys(block.names[which & usable], reason)
            usable &= ~which
        return block.rows(usable)

    def _without_doubts(self, block: MarkerBlock) -> MarkerBlock:
        """The block without the markers that hold a missing code, or lack far more results in one group."""
        measured = np.where(block.censored == 0, block.values, np.nan)
        ends = np.c_[np.fmin.reduce(measured, axis=1), np.fmax.reduce(measured, axis=1)].tolist()
        n_missing = np.isnan(block.values).sum(axis=1)
        rows = self.table.rows[self._labelled]
        for row, name in enumerate(block.names):
            try:
                if any(map(strays.is_code, ends[row])):
                    self.table.note(*strays.check_codes(measured[row], rows, self.table.word, name, by_column=True))
                if n_missing[row]:
                    self._check_missing(name, block.values[row])
            except Stop as problem:
                self._leave_out(name, problem)
        return block.rows(np.array([name not in self.left_out for name in block.names], bool))

    def _check_missing(self, name: str, values: Floats) -> None:
        column = losses.ResultColumn(name, values, values, set())
        if name not in self._plain:
            column = losses.ResultColumn(
                name, values, self.table.cells(name)[self._labelled], self.table.missing_codes(name)
            )
        for doubt in losses.check_missing(column, self.ill, np.ones(len(values), int), len(self.names)):
            if doubt.kind == "dropped":
                self.warnings.append(doubt)
            else:
                self.table.note(doubt)

    def coded(self) -> dict[str, int]:
        """How many results the missing codes took from each marker that had any."""
        counts = {name: self.table.n_coded(name) for name in self.names if name not in self._plain}
        return {name: count for name, count in counts.items() if count}


def _seems_numeric(column: NDArray[Any]) -> bool:
    """Whether a column that cannot be read is mostly results, or many different ones beside a few words."""
    texts = [text for text in map(cells.text_of, column[:1000]) if text.casefold() not in cells.MISSING]
    numbers = list(filter(cells.is_number, texts))
    words = {text for text in texts if not cells.is_number(text) and not cells.is_error(text)}
    return len(numbers) > len(texts) / 2 or not words or len(set(numbers)) > 3 >= len(words)
