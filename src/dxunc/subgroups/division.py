"""How a column divides the patients: by its labels, or into bands of its numbers."""

import itertools
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dxunc import checks
from dxunc.reading.cells import read_number
from dxunc.reading.labels import label_key, label_keys
from dxunc.text.wording import option, text_of

MOST_SUBGROUPS = 50
NOWHERE = -1
"""The place of a patient who has no value in the column."""


@dataclass(frozen=True)
class Division:
    """A column, and the labels of its subgroups. With `cuts` those are bands, and a value on a cut is in the higher."""

    column: str
    labels: tuple[str, ...]
    cuts: tuple[float, ...] | None = None

    @classmethod
    def of(cls, column: str, values: NDArray[Any], bands: ArrayLike | None) -> Self:
        """The division of a column that holds these values: numbers if there are `bands`, and otherwise labels."""
        if bands is not None:
            cuts = _checked_cuts(bands)
            ends = [text_of(cut) for cut in cuts]
            between = (f"{low} to under {high}" for low, high in itertools.pairwise(ends))
            return cls(column, (f"under {ends[0]}", *between, f"{ends[-1]} and over"), cuts)
        labels = sorted(set(values.tolist()) - {""})
        are_numbers = all(read_number(label) is not None for label in labels)
        if not 0 < len(labels) <= MOST_SUBGROUPS:
            example = option("bands", python="bands=[50, 70]", flag="--bands 50,70")
            cut = f", or cut its numbers into bands, as in {example}"
            raise ValueError(
                f"{option('subgroups')} is {column!r}, which has {len(labels):,} values. Name a column with at most "
                f"{MOST_SUBGROUPS}{cut if labels and are_numbers else ''}."
            )
        if are_numbers:
            labels.sort(key=lambda label: read_number(label) or 0.0)
        return cls(column, tuple(labels))

    def places(self, values: NDArray[Any]) -> NDArray[np.intp]:
        """The number of each value's subgroup, or `NOWHERE` where it is missing. Any other value is an error."""
        if self.cuts is not None:
            numbers = values.astype(float) if values.dtype.kind in "iuf" else self._numbers(values)
            return np.where(np.isnan(numbers), NOWHERE, np.searchsorted(self.cuts, numbers, side="right"))
        place_of = {label_key(label): place for place, label in enumerate(self.labels)} | {"": NOWHERE}
        keys = label_keys(values)
        if unknown := sorted(set(keys) - place_of.keys()):
            raise ValueError(
                f"The column {self.column!r} holds {checks.listing(map(repr, unknown), 4)}, but the subgroups are "
                f"{checks.listing(self.labels)}. Correct those values, or leave them empty."
            )
        return np.array([place_of[key] for key in keys], np.intp)

    def _numbers(self, values: NDArray[Any]) -> NDArray[np.float64]:
        """Values that may be text, as numbers."""
        numbers = np.full(len(values), np.nan)
        for index in np.flatnonzero(label_keys(values) != ""):
            if (number := read_number(values[index])) is None:
                raise ValueError(
                    f"The column {self.column!r} holds {values[index]!r}, and its bands need numbers. Correct that."
                )
            numbers[index] = number
        return numbers

    def filters(self, place: int) -> tuple[str, ...]:
        """The conditions for `where` that keep one subgroup."""
        if self.cuts is None:
            return (f"{self.column}={self.labels[place]}",)
        lower = [f"{self.column}>={text_of(self.cuts[place - 1])}"] if place > 0 else []
        upper = [f"{self.column}<{text_of(self.cuts[place])}"] if place < len(self.cuts) else []
        return (*lower, *upper)


def _checked_cuts(bands: ArrayLike) -> tuple[float, ...]:
    cuts = checks.vector(option("bands"), bands, 1, "cuts")
    if len(cuts) >= MOST_SUBGROUPS or (np.diff(cuts) <= 0).any():
        raise ValueError(
            f"{option('bands')} is {checks.short_repr(cuts.tolist())}. Give up to {MOST_SUBGROUPS - 1} cuts in rising "
            "order: 50 and 70 make the bands under 50, 50 to under 70, and 70 and over."
        )
    return tuple(cuts.tolist())
