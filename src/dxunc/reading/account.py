"""Which rows of a table are still in use, and the account of those that are not."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dxunc.reading.labels import Mask, name_rows
from dxunc.reading.origin import Dropped, Origin
from dxunc.reading.raw_table import RawTable
from dxunc.text.doubt import Doubt, Mend
from dxunc.text.stop import stop

NO_VALUE = "with a missing value"
NO_LABEL = "with no label"
SUMMARY = "summary"
JOINED = "joined to another row of their id"


class RowsInUse:
    """The rows of a source. Each is either in use, or was dropped for a reason that `notes` gives."""

    def __init__(self, name: str, raw: RawTable, origin: Origin) -> None:
        self.name = name
        self._raw = raw
        self._origin = origin
        self._kept: NDArray[np.intp] | slice = slice(None)  # places in `raw`
        self._dropped = {reason: rows for reason, rows in raw.dropped.items() if len(rows)}
        self._dropped_places: dict[str, NDArray[np.intp]] = {}  # of the rows that `raw` still has, by reason
        self._notes = list(raw.notes)

    @property
    def rows(self) -> NDArray[Any]:
        """The source's numbers of the rows in use."""
        return self._raw.rows[self._kept]

    @property
    def word(self) -> str:
        """What messages call an element of `rows`."""
        return self._origin.word

    def __len__(self) -> int:
        return len(self._raw.rows if isinstance(self._kept, slice) else self._kept)

    def name_rows(self, which: Mask | NDArray[np.intp]) -> str:
        """Some of the rows in use, as a message names them."""
        return name_rows(self.rows[which], self.word)

    def drop(self, which: Mask, reason: str) -> None:
        """Take rows out of use, for a reason that completes "3 rows ..."."""
        if not which.any():
            return
        places = np.arange(len(self._raw.rows))[self._kept]
        rows = self.rows[which]
        if reason in self._dropped:
            rows = np.concatenate([self._dropped[reason], rows])
        earlier = self._dropped_places.get(reason, places[:0])
        self._dropped = self._dropped | {reason: np.sort(rows) if rows.dtype.kind == "i" else rows}
        self._dropped_places = self._dropped_places | {reason: np.r_[earlier, places[which]]}
        self._kept = places[~which]

    def note(self, *notes: str) -> None:
        self._notes = [*self._notes, *notes]

    def copy(self) -> Self:
        """The same table, which can change without changing this one. No method alters what they share."""
        return copy.copy(self)

    def with_rows_left_out(self) -> tuple[Self, Mask]:
        """The table with the patients who were filtered out or lack a result, and which of its rows are in use here."""
        used = np.zeros(len(self._raw.rows), bool)
        used[self._kept] = True
        no_patients = [self._dropped_places.get(reason, np.arange(0)) for reason in (SUMMARY, JOINED)]
        whole = self.copy()
        whole._kept = np.delete(np.arange(len(used)), np.concatenate(no_patients))
        return whole, used[whole._kept]

    def rows_dropped(self, reason: str) -> Self:
        """The table of the rows that were dropped for a reason."""
        dropped = self.copy()
        dropped._kept = np.sort(self._dropped_places.get(reason, np.arange(0)))
        return dropped

    def _among(self, rows: Sequence[Any]) -> Mask:
        return pd.Index(self.rows).isin(rows) if len(rows) else np.zeros(len(self), bool)

    def looks_like_summary(self) -> Mask:
        """Which rows in use may be summaries, though that is not sure enough to leave them out."""
        return self._among(self._raw.doubtful)

    def check_summaries(self) -> None:
        """Stop if a row in use may be a summary."""
        if not (doubtful := self.looks_like_summary()).any():
            return
        rows = pd.unique(self.rows[doubtful])
        finding = f"In {self.name}, {name_rows(rows)} may hold a summary or a target, and no result."
        ways = []
        advice = "If so, drop it from the DataFrame."
        if rows.dtype.kind in "iu":
            every = sorted({*rows.tolist(), *self._dropped.get(SUMMARY, rows).tolist()})
            ways = [Mend("it is no result", {"summary_rows": ",".join(map(str, every))})]
            advice = ""
        self.note(stop("summary", finding, ways, as_is="every row is a result", advice=advice))

    @property
    def origin(self) -> Origin:
        """The source, and the flow of its rows so far."""
        dropped = (Dropped(reason, len(rows), name_rows(rows, self.word)) for reason, rows in self._dropped.items())
        return replace(self._origin, rows_used=len(self), dropped=tuple(dropped))

    @property
    def notes(self) -> tuple[str, ...]:
        """How many rows are used, how many were dropped and why, and what was assumed or accepted.

        Bare arrays of which all was used need no account.
        """
        origin = self.origin
        account = f"Used {len(self):,} rows of {origin.name}; dropped {origin.rows_read - len(self):,}"
        if origin.dropped:
            account += ": " + "; ".join(f"{step.rows:,} {step.reason} ({step.where})" for step in origin.dropped)
        notes = [f"{account}."] if origin.dropped or self.word != "position" else []
        notes += self._notes
        if (hidden := self._among(self._raw.hidden)).any():
            notes.append(
                f"The sheet has hidden rows, and they were used: {self.name_rows(hidden)}. Delete any that are not "
                "data."
            )
        lost = sum(len(self._dropped.get(reason, ())) for reason in (NO_VALUE, NO_LABEL))
        if lost >= 3 and lost > 0.2 * (lost + len(self)):
            finding = f"{lost:,} of {lost + len(self):,} rows lack a result or a label, and were dropped."
            notes.append(Doubt("dropped", finding, "The answer is for patients like the rest."))
        return tuple(dict.fromkeys(notes))
