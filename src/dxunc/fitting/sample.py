"""Raw results: one group's sample, and the split of labelled results into the two groups."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dxunc import checks
from dxunc.checks import Floats

_NO_LABEL = {"", "na", "n/a", "nan", "#n/a", "<na>", "nat", ".", "?"}


@dataclass(frozen=True, eq=False)
class Sample:
    """Results, and for each -1 if it lies below its stated limit, 1 if above, and 0 if it was measured."""

    values: Floats
    censored: NDArray[np.int8]

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Any) -> "Sample":
        return Sample(self.values[rows], self.censored[rows])

    @property
    def measured(self) -> Floats:
        return self.values[self.censored == 0]

    @property
    def below(self) -> Floats:
        return self.values[self.censored < 0]

    @property
    def above(self) -> Floats:
        return self.values[self.censored > 0]


@dataclass(frozen=True, eq=False)
class Groups:
    """The two groups' results, with what the reader had to say about the rows."""

    diseased: Sample
    nondiseased: Sample
    notes: tuple[str, ...] = ()
    measurand: str | None = None


def fold(text: object) -> str:
    """Text without differences of letter case, spacing or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", str(text)).replace("\u200b", "").casefold().split())


def label_key(label: object) -> str:
    """The same key for 1, "1.0", " 1 " and TRUE, and for "Poor" and "poor "; "" for a missing label."""
    text = "" if label is None else fold(label)
    if re.fullmatch(r"[+-]?\d+([.,]\d*)?", text) and math.isfinite(number := float(text.replace(",", "."))):
        return f"{number + 0.0:.15g}"
    return {"true": "1", "false": "0"}.get(text, "" if text in _NO_LABEL else text)


def label_keys(labels: Any) -> NDArray[Any]:
    """`label_key` of each label."""
    codes, distinct = pd.factorize(np.asarray(labels, object), use_na_sentinel=True)
    return np.array([*map(label_key, distinct), ""], object)[codes]


def several(value: Any) -> list[Any]:
    """One item or many, as a list."""
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str | bytes) else [value]


def name_rows(rows: Sequence[int] | NDArray[Any], word: str = "row") -> str:
    more = f" and {len(rows) - 5:,} more" if len(rows) > 5 else ""
    return f"{word}{'s' * (len(rows) > 1)} {', '.join(str(row) for row in rows[:5])}{more}"


def classify(
    keys: NDArray[Any],
    diseased: Any,
    nondiseased: Any,
    rows: NDArray[Any],
    word: str = "row",
    aliases: Mapping[str, str] | None = None,
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Which labels mean diseased and which nondiseased. `aliases` maps a file's value labels to its codes."""
    counts, aliases = pd.Series(keys, dtype=object).value_counts(), aliases or {}
    words = {code: f" = {text}" for text, code in aliases.items()}
    found = checks.listing(f"{key!r}{words.get(key, '')} ({count:,})" for key, count in counts.items()) or "none"

    def chosen(name: str, labels: Any) -> list[str]:
        given = {label: aliases.get(label_key(label), label_key(label)) for label in several(labels)}
        for label, key in given.items():
            if key not in counts:
                raise ValueError(f"{name} is {label!r}, but no result has that label. The labels are: {found}.")
        return list(given.values())

    ill, well = chosen("diseased", diseased), chosen("nondiseased", nondiseased)
    if not ill:
        raise ValueError(f"diseased (--diseased) is missing. Name the label that means disease: {found}.")
    if set(ill) & set(well):
        raise ValueError(f"diseased and nondiseased both name the label {(set(ill) & set(well)).pop()!r}.")
    if not well:
        well = [key for key in counts.index if key not in ill]
        if not well:
            raise ValueError(f"The labels hold only one class: {found}. A study needs nondiseased results too.")
        if len(well) > 1:
            raise ValueError(
                f"There is a third label, {well[-1]!r}, in {name_rows(rows[keys == well[-1]], word)}. The labels "
                f"are: {found}. Correct it, or name the other group with nondiseased (--nondiseased) to leave "
                "the rest out."
            )
    series = pd.Series(keys, dtype=object)
    return series.isin(ill).to_numpy(), series.isin(well).to_numpy()


def from_arrays(values: Any, labels: Any, diseased: Any, nondiseased: Any, censored: Any) -> Groups:
    """Split results by label. Nothing is dropped, except labels left out by naming both groups."""
    numbers = checks.numbers("values", values)
    if numbers.ndim != 1 or np.shape(labels) != numbers.shape:
        raise ValueError(
            f"values has shape {numbers.shape} and labels {np.shape(labels)}. Give one label for each value."
        )
    positions, keys = np.arange(len(numbers)), label_keys(labels)
    for name, bad, what in (("values", ~np.isfinite(numbers), "NaN or infinite"), ("labels", keys == "", "missing")):
        if bad.any():
            where = name_rows(positions[bad], "position")
            raise ValueError(f"{name} is {what} at {where}. Drop those results, or read them with dx.read_groups.")
    flags = np.zeros(len(numbers)) if censored is None else np.asarray(censored)
    if flags.shape != numbers.shape or flags.dtype.kind not in "iuf" or not np.isin(flags, (-1, 0, 1)).all():
        raise ValueError("censored must hold one of -1 (below the value), 0 (measured) or 1 (above) for each value.")
    sample = Sample(numbers, flags.astype(np.int8))
    ill, well = classify(keys, diseased, nondiseased, positions, "position")
    other = len(sample) - ill.sum() - well.sum()
    return Groups(sample[ill], sample[well], (f"Left out {other:,} results with other labels.",) if other else ())
