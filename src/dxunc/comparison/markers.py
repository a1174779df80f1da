"""A table's markers, read a block at a time."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dxunc import checks
from dxunc.checks import Floats
from dxunc.comparison.source_table import as_table, column_name, survey_of, with_design
from dxunc.reading import cells, frames, pooling, survey
from dxunc.reading.groups import split_labels
from dxunc.reading.labels import Header, Labels, several
from dxunc.reading.results import Conventions
from dxunc.reading.table import DataTable
from dxunc.text.wording import option

_BLOCK = 2**15
"""Results in a block: few enough for its working arrays to stay in the processor's cache."""

TEXT, UNREADABLE = "text", "unreadable"


class Block(NamedTuple):
    """Some markers' results, a row for each marker, with NaN where one is missing."""

    names: NDArray[np.object_]
    values: Floats
    censored: NDArray[np.int8]


class Markers:
    """The columns to screen, and the rows that have a label of either group, with their `survey` if they have one.

    `left_out` gives the reason for each column that is of no use, and `errors` what the reader said of those that
    hold numbers and something else.
    """

    def __init__(
        self,
        data: pd.DataFrame | DataTable,
        values: object,
        label: object,
        diseased: Labels,
        nondiseased: Labels,
        design: Mapping[str, Any],
    ) -> None:
        if label is None:
            raise ValueError(f"The column of labels is missing. Give {option('label')}.")
        data, design = with_design(data, design)
        self._named, self._frame = values is not None, data if isinstance(data, pd.DataFrame) else None
        self.label, of_design = column_name("label", label), survey.column_names(design)
        self._plain: dict[str, int] = {}  # a DataFrame's numeric columns need no parsing, and are taken in bulk
        if self._frame is None:
            self.table = as_table(data, ())
            names = [self.table.heading(column_name("values", own)) for own in several(values)] or self.table.columns
        else:
            header = Header([frames.name_of(own) for own in self._frame.columns])
            places = [header.locate(frames.FRAME, column_name("values", own)) for own in several(values)]
            kinds = [own.kind for own in self._frame.dtypes]
            chosen = {header.names[i]: i for i in places or range(len(header)) if header.names[i]}
            names, self._plain = list(chosen), {name: i for name, i in chosen.items() if kinds[i] in "iufb"}
            parsed = [self.label, *of_design, *(name for name in names if name not in self._plain or len(names) == 1)]
            self.table = DataTable(frames.FRAME, frames.from_frame(self._frame, parsed), Conventions())
        heading = self.table.heading(self.label)
        if self._named and (heading in names or not several(values)):
            raise ValueError(
                f"{option('values')} is {checks.short_repr(values)}. Name markers, and not the label's column."
            )
        no_markers = survey.column_names({**design, "verified_by": None})  # a test may have decided on verification
        others = {heading, *(() if self._named else map(self.table.heading, no_markers))}
        self.names = [name for name in dict.fromkeys(names) if name not in others]
        survey.drop_weightless(self.table, design)
        partly_verified = design["verified_by"] is not None
        ill = split_labels(self.table, self.label, diseased, nondiseased, partly_verified)
        self._labelled = labelled = self.table.labels(self.label) != ""
        self.ill, self.survey = ill[labelled], survey_of(survey.read_design(self.table, design), ill, labelled)
        self._kept = np.flatnonzero(self.table.with_rows_left_out()[1])[labelled]
        only = self.names[0] if self._named and len(self.names) == 1 else None
        self.doubts = pooling.check_patients(self.table, only, ill, design=design)
        self.doubts += [] if self.survey is None else self.survey.doubts(linearised=True)
        self.left_out: dict[str, str] = {}
        self.errors: list[str] = []

    def blocks(self) -> Iterator[tuple[int, Block]]:
        """The markers that are numbers, each block with the number of columns that were read for it."""
        step = max(_BLOCK // len(self.ill), 1)
        for start in range(0, len(self.names), step):
            names = self.names[start : start + step]
            yield len(names), self._read(names)

    def _read(self, names: list[str]) -> Block:
        values, readable = np.empty((len(names), len(self.ill))), np.ones(len(names), bool)
        censored = np.zeros(values.shape, np.int8)
        plain = np.array([name in self._plain for name in names])
        if self._frame is not None and plain.any():
            part = self._frame.iloc[:, [self._plain[name] for name in names if name in self._plain]]
            values[plain] = part.to_numpy(float, na_value=np.nan).T[:, self._kept]
            for row in np.flatnonzero(plain & np.isinf(values).any(axis=1)):
                self._refuse(names[row], f"Column {names[row]!r} holds infinite results. Correct or remove them.")
                readable[row] = False
        for row in np.flatnonzero(~plain):
            try:
                sample = self.table.results(names[row])[self._labelled]
                values[row], censored[row] = sample.values, sample.censored
            except (ValueError, TypeError) as error:
                filled = [text for text in map(cells.text_of, self.table.cells(names[row])[:200]) if text]
                self._refuse(names[row], str(error), numeric=sum(map(cells.is_number, filled)) > len(filled) / 2)
                readable[row] = False
        return Block(np.array(names, object)[readable], values[readable], censored[readable])

    def _refuse(self, name: str, error: str, numeric: bool = True) -> None:
        if self._named:
            raise ValueError(error) from None
        self.left_out[name] = UNREADABLE if numeric else TEXT
        if numeric:
            self.errors.append(error)
